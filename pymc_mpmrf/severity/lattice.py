"""Discretising a severity onto an evenly spaced lattice.

With L(x) = E[min(B, x)] and a step h, "mean" gives P(more than j steps) = (L(jh + h) − L(jh))/h.
This is local matching of the first moment: Gerber (1982), Insurance: Mathematics and Economics 1.
"""

import numpy as np

from ..core.arrays import Array
from .base import SAME, AmountLaw

# Where, in steps past j, an amount starts to count as more than j.
CUTS = {"floor": 1.0, "round": 0.5, "ceil": 0.0}
METHODS = ("mean", *CUTS)


def lattice_survival(law: AmountLaw, step: float, size: int, method: str) -> Array:
    """P(the discretised amount > j steps) for j below ``size``, as (row, column, j)."""
    if method == "mean":
        return np.diff(law.limited_moment(np.arange(size + 1) * step)) / step
    # An atom on the lattice stays put, on whichever side rounding has left it.
    nudge = {"floor": 1 - 2 * SAME, "round": 1, "ceil": 1 + 2 * SAME}[method]
    return law.survival((np.arange(size) + CUTS[method]) * (step * nudge))
