"""What a tolerance allows, and what is said when it cannot be met."""

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError
from .lattice.tail import Tail

#: Under covers, chances are good to about this in absolute terms, and amounts to so many claims.
LEAST_CHANCE_UNDER_COVERS = 1e-9


def negligible_rate(tolerance: float, levels: Array) -> float:
    """Of the largest occurrences, which may be lumped together."""
    return max(0.1 * tolerance * (1 - levels.max()), 1e-11)


def var_tolerance(tolerance: float) -> float:
    """VaR's error is of first order in the step and TVaR's of second: 1e-3 goes with 1e-4."""
    return max(0.1 * tolerance**0.5, tolerance)


def error_budget(levels: Array, tolerance: float) -> float:
    """How much error the shortcuts may put in the cdf."""
    inner = levels[levels > 0]
    return 0.01 * tolerance * float(np.minimum(inner, 1 - inner).min(initial=0.5))


def refuse_noise(tail: Tail, asked: Array, tolerance: float) -> None:
    if (noisy := tail.noise > 0.9 * tolerance).any():
        raise out_of_reach(asked[noisy].max(), tolerance, "more digits than a float has")


def out_of_reach(level: float, tolerance: float, need: str) -> GridError:
    return GridError(
        f"A tolerance of {tolerance:g} at kappa = {level:.15g} would need {need}. Use a larger "
        "tolerance or a less extreme level."
    )
