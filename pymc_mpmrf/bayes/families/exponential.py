"""Exponential excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..lazy import Tensor, pm, pt
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class Exponential(Family):
    title = "exponential"
    parameters = ("scale",)
    has_shape = False

    def build(self, b: "Builder") -> Tensor:
        scale, (vertex, excess) = self.size(b, "scale", np.mean), self.survival_data(b)
        self.observe(b, pm.Exponential, scale=scale)
        return -excess / scale[vertex]

    def inverse_survival(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        return -b.prior("scale")[vertex] * pt.log(chance)

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        return excess.mean(keepdims=True), np.array([len(excess)])

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.expon(scale=draws["scale"], loc=threshold)
