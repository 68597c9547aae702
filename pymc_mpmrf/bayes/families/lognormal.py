"""Lognormal excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder
    from ..distributions.graph import Tensor


class LogNormal(Family):
    title = "lognormal"
    parameters = ("sigma", "median")
    sizes = ("median",)

    def build(self, b: "Builder") -> "Tensor":
        import pymc as pm

        median, sigma = b.size("median", np.median, "median excess"), b.positive_shape("sigma", 0.6)
        mu = pm.math.log(median)

        def logp(count: "Tensor", mean: "Tensor", variance: "Tensor") -> "Tensor":
            squares = (variance + (mean - mu) ** 2) / sigma**2
            return -count * (squares / 2 + pm.math.log(sigma * np.sqrt(2 * np.pi)) + mean)

        b.observe(
            lambda at, excess: pm.LogNormal("excess", mu[at], sigma[at], observed=excess),
            lambda excess: (np.log(excess).mean(), np.log(excess).var()),
            logp,
        )
        vertex, excess = b.passed()
        return pm.math.log(
            pm.math.erfc(pm.math.log(excess / median[vertex]) / sigma[vertex] / 2**0.5) / 2
        )

    def log_density(self, excess: Array, **draws: Array) -> Array:
        z = (np.log(excess) - np.log(draws["median"])) / draws["sigma"]
        return -(z**2) / 2 - np.log(draws["sigma"] * np.sqrt(2 * np.pi)) - np.log(excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        return special.log_ndtr(-np.log(excess / draws["median"]) / draws["sigma"])

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Two whose logarithms have the same mean and variance."""
        logs = np.log(excess)
        return np.exp(logs.mean() + logs.std() * np.array([-1, 1])), np.full(2, len(excess) / 2)

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.lognorm(s=draws["sigma"], scale=draws["median"], loc=threshold)
