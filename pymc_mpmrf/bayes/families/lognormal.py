"""Lognormal excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..lazy import Tensor, pm, pt
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class LogNormal(Family):
    title = "lognormal"
    parameters = ("sigma", "median")
    sizes = ("median",)

    def build(self, b: "Builder") -> Tensor:
        median, sigma = self.size(b, "median", np.median), self.positive_shape(b, "sigma")
        self.observe(b, pm.LogNormal, mu=pt.log(median), sigma=sigma)
        vertex, excess = self.survival_data(b)
        return pt.log(pt.erfc(pt.log(excess / median[vertex]) / sigma[vertex] / 2**0.5) / 2)

    def inverse_survival(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        score = 2**0.5 * pt.erfcinv(2 * chance)
        return b.prior("median")[vertex] * pt.exp(b.prior("sigma")[vertex] * score)

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Two weighted excesses whose logs have the same mean and variance as all of them."""
        logs = np.log(excess)
        return np.exp(logs.mean() + logs.std() * np.array([-1, 1])), np.full(2, len(excess) / 2)

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.lognorm(s=draws["sigma"], scale=draws["median"], loc=threshold)
