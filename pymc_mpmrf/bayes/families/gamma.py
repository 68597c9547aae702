"""Gamma excesses."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class Gamma(Family):
    title = "gamma"

    def build(self, b: "Builder") -> None:
        import pymc as pm

        # The mean and the shape are nearly independent in the posterior; the scale is not.
        mean, shape = b.size("mean", np.mean, "mean excess"), b.positive_shape("shape", 1.0)
        scale = pm.Deterministic("scale", mean / shape, dims="vertex")
        vertex, excess = b.excesses()
        pm.Gamma("excess", shape[vertex], 1 / scale[vertex], observed=excess)

    def law(self, draws: Callable[[str], Array], threshold: Array) -> Frozen:
        return stats.gamma(a=draws("shape"), scale=draws("scale"), loc=threshold)
