"""Choosing the `Fineness` of ladders.

Every draw is worked out twice, the second time with twice the step. The error falls with the square
of the step, so it is about a third of the difference; half of it is counted. Where a density jumps,
the error in a chance or a quantile falls only with the step, so there all of it is counted.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...core.arrays import Array, Indexer
from .ladder import Fineness

_PILOT_DRAWS, _MOST_AT_ONCE = 12, 3
# The pilot aims at this share of what is allowed, since other draws will be harder.
_AIM = 0.6
Result = TypeVar("Result")


def refined(
    work: Callable[[Indexer, Fineness], Result],
    excess: Callable[[Result, Result], float],
    rows: int,
    least: float,
) -> tuple[Result, float]:
    """The result, and its error as a share of what is allowed.

    ``work`` gives that of some rows, and ``excess`` the error of a finer result from a coarser.
    The ladders refuse to grow past their limits.
    """
    pilot = np.linspace(0, rows - 1, _PILOT_DRAWS).round().astype(int)
    stages: list[tuple[Indexer, float]] = [(pilot, _AIM)] if rows > 2 * _PILOT_DRAWS else []
    halvings = 1
    for chosen, aim in [*stages, (slice(None), 1.0)]:
        coarse = work(chosen, Fineness(halvings - 1, least))
        while not (error := excess(fine := work(chosen, Fineness(halvings, least)), coarse)) <= aim:
            more = np.nan_to_num(np.ceil(np.log2(error / aim) / 2), nan=1)
            halvings += (more := int(np.clip(more, 1, _MOST_AT_ONCE)))
            coarse = fine if more == 1 else work(chosen, Fineness(halvings - 1, least))
    return fine, error


def apart(fine: Array, coarse: Array, floor: Array | float, order: int = 1) -> float:
    """The largest error, relative to each figure or to the ``floor`` if that is more.

    ``order`` is 2 for a mean of some function, and 1 for a chance or a quantile.
    """
    with np.errstate(invalid="ignore"):
        error = abs(fine - coarse) / order / np.maximum(abs(fine), np.maximum(floor, 1e-280))
    return float(np.where(fine == coarse, 0, error).max(initial=0))


def usual(values: Array) -> Array:
    """The median over the rows, with anything infinite as 0."""
    return np.median(np.where(np.isfinite(values), values, 0), axis=0)


def least_for(tolerance: float, chance: float) -> float:
    """The tail that may be lumped together, when figures depend on totals with this chance."""
    return max(0.01 * tolerance * chance, 1e-11)
