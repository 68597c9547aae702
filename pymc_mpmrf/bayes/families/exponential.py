"""Exponential excesses."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder


class Exponential(Family):
    title = "exponential"
    has_shape = False

    def build(self, b: "Builder") -> None:
        import pymc as pm

        scale, (vertex, excess) = b.size("scale", np.mean, "mean excess"), b.excesses()
        pm.Exponential("excess", scale=scale[vertex], observed=excess)

    def law(self, draws: Callable[[str], Array], threshold: Array) -> Frozen:
        return stats.expon(scale=draws("scale"), loc=threshold)
