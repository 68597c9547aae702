"""The errors that a tolerance allows in each figure, and the error raised if it cannot be met."""

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError

#: Chances are good to about this in absolute terms, and amounts to so many claims.
LEAST_CHANCE, LEAST_CHANCE_UNDER_COVERS = 1e-11, 1e-9
_CLASSES = np.r_[0.99, 0.995, 1 - 10.0 ** -np.arange(3, 16)]


def class_of(level: float) -> float:
    """The nearest standard confidence level (0.99, 0.995, 0.999, ...) at least as extreme."""
    if 0 < level < 0.01:
        return float(10 ** np.floor(np.log10(level)))
    return float(_CLASSES[min(np.searchsorted(_CLASSES, level - 1e-16), len(_CLASSES) - 1)])


def negligible_rate(tolerance: float, levels: Array) -> float:
    """The rate of the very largest occurrences that may be lumped together without harming TVaR."""
    return max(0.1 * tolerance * (1 - levels.max()), 1e-11)


def var_tolerance(tolerance: float) -> float:
    """The looser tolerance for VaR that goes with one for TVaR: 1e-3 goes with 1e-4.

    VaR's error is of first order in the lattice step, and TVaR's of second order.
    """
    return max(0.1 * tolerance**0.5, tolerance)


def error_budget(levels: Array, tolerance: float) -> float:
    """The absolute error that Fourier shortcuts may add to the cdf, at these confidence levels."""
    inner = levels[levels > 0]
    return 0.01 * tolerance * float(np.minimum(inner, 1 - inner).min(initial=0.5))


def var_is_zero(levels: Array, nothing: Array) -> Array:
    """Whether VaR is 0, as (row, level), from each row's chance of no loss (row,)."""
    return levels <= nothing[:, None] * (1 + 1e-15)


def scale_of(contribution: Array) -> Array:
    """The denominator of each contribution's relative error: its size, or 1e-7 of their sum.

    The larger is used, since rounding swamps a tiny contribution. Vertices are the last axis.
    """
    finite = np.where(np.isfinite(contribution), contribution, 0).sum(axis=-1, keepdims=True)
    return np.maximum(abs(contribution), 1e-7 * finite)


def exceedance_values(
    chance: Array, premium: Array, least: float = LEAST_CHANCE
) -> dict[str, Array]:
    """A dict of P(S > x), set to 0 below ``least``, and of the stop-loss premium E[(S − x)+]."""
    chance = np.where(chance < least, 0, np.minimum(chance, 1))
    return {"probability": chance, "stop_loss": np.maximum(premium, 0)}


def out_of_reach(level: float, tolerance: float, need: str) -> GridError:
    return GridError(
        f"A tolerance of {tolerance:g} at kappa = {level:.15g} would need {need}. Use a larger "
        "tolerance (--tolerance) or a less extreme level."
    )
