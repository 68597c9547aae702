"""Moving a law onto a lattice."""

import numpy as np

from ..core.arrays import Array
from .base import AmountLaw

# Where, in steps past j, an amount starts to count as more than j. Atoms on the lattice stay put.
CUTS = {"floor": 1 - 1e-7, "round": 0.5, "ceil": 1e-7}
METHODS = ("mean", *CUTS)


def lattice_survival(law: AmountLaw, step: float, size: int, method: str) -> Array:
    """P(the discretised amount > j steps) for j below ``size``."""
    if method == "mean":
        return np.diff(law.limited(np.arange(size + 1) * step)) / step
    return law.survival((np.arange(size) + CUTS[method]) * step)
