"""Exponential excesses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder
    from ..distributions.graph import Tensor


class Exponential(Family):
    title = "exponential"
    parameters = ("scale",)
    has_shape = False

    def build(self, b: "Builder") -> "Tensor":
        import pymc as pm

        scale = b.size("scale", np.mean, "mean excess")
        b.observe(
            lambda at, excess: pm.Exponential("excess", scale=scale[at], observed=excess),
            lambda excess: (excess.mean(),),
            lambda count, mean: -count * (pm.math.log(scale) + mean / scale),
        )
        vertex, excess = b.passed()
        return -excess / scale[vertex]

    def log_density(self, excess: Array, **draws: Array) -> Array:
        return -np.log(draws["scale"]) - excess / draws["scale"]

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        return -excess / draws["scale"]

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        return excess.mean(keepdims=True), np.array([len(excess)])

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.expon(scale=draws["scale"], loc=threshold)
