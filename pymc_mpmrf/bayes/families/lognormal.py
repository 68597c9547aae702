"""Lognormal excesses."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class LogNormal(Family):
    title = "lognormal"

    def build(self, b: "Builder") -> None:
        import pymc as pm

        median, sigma = b.size("median", np.median, "median excess"), b.positive_shape("sigma", 0.6)
        vertex, excess = b.excesses()
        pm.LogNormal("excess", pm.math.log(median)[vertex], sigma[vertex], observed=excess)

    def law(self, draws: Callable[[str], Array], threshold: Array) -> Frozen:
        return stats.lognorm(s=draws("sigma"), scale=draws("median"), loc=threshold)
