"""Gamma excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder
    from ..distributions.graph import Tensor


class Gamma(Family):
    title = "gamma"
    parameters = ("shape", "scale")
    sizes = ("mean", "scale")

    def build(self, b: "Builder") -> "Tensor":
        import pymc as pm
        import pytensor.tensor as pt

        # The mean and the shape are nearly independent in the posterior; the scale is not.
        mean, shape = b.size("mean", np.mean, "mean excess"), b.positive_shape("shape", 1.0)
        scale = pm.Deterministic(b.spec.sampled_name("scale"), mean / shape, dims="vertex")

        def logp(count: "Tensor", average: "Tensor", of_logs: "Tensor") -> "Tensor":
            constant = pt.gammaln(shape) + shape * pt.log(scale)
            return count * ((shape - 1) * of_logs - average / scale - constant)

        b.observe(
            lambda at, excess: pm.Gamma("excess", shape[at], 1 / scale[at], observed=excess),
            lambda excess: (excess.mean(), np.log(excess).mean()),
            logp,
        )
        vertex, excess = b.passed()
        return pm.math.log(pt.gammaincc(shape[vertex], excess / scale[vertex]))

    def log_density(self, excess: Array, **draws: Array) -> Array:
        shape, scale = draws["shape"], draws["scale"]
        constant = special.gammaln(shape) + shape * np.log(scale)
        return (shape - 1) * np.log(excess) - excess / scale - constant

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        return np.log(special.gammaincc(draws["shape"], excess / draws["scale"]))

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Two with the same arithmetic and geometric means."""
        mean, geometric = excess.mean(), np.exp(np.log(excess).mean())
        larger = mean * (1 + np.sqrt(max(1 - (geometric / mean) ** 2, 0)))
        return np.array([larger, geometric * (geometric / larger)]), np.full(2, len(excess) / 2)

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.gamma(a=draws["shape"], scale=draws["scale"], loc=threshold)
