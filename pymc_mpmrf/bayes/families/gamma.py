"""Gamma excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..lazy import Tensor, pm, pt
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class Gamma(Family):
    title = "gamma"
    parameters = ("shape", "scale")
    sizes = ("mean", "scale")

    def build(self, b: "Builder") -> Tensor:
        # The mean and the shape are nearly independent in the posterior; the scale is not.
        mean, shape = self.size(b, "mean", np.mean), self.positive_shape(b, "shape")
        scale = pm.Deterministic(b.spec.sampled_name("scale"), mean / shape, dims="vertex")
        self.observe(b, pm.Gamma, alpha=shape, beta=1 / scale)
        vertex, excess = self.survival_data(b)
        return pt.log(pt.gammaincc(shape[vertex], excess / scale[vertex]))

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Two weighted excesses with the same arithmetic and geometric means as all of them."""
        mean, geometric = excess.mean(), np.exp(np.log(excess).mean())
        larger = mean * (1 + np.sqrt(max(1 - (geometric / mean) ** 2, 0)))
        return np.array([larger, geometric * (geometric / larger)]), np.full(2, len(excess) / 2)

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.gamma(a=draws["shape"], scale=draws["scale"], loc=threshold)
