"""Making grids fine enough, draw by draw.

Each draw is worked out on three grids, each with half the step of the last. A smooth figure's
error goes with the square of the step, so two of them extrapolate to a far better one, and the
two extrapolations show how good that is. Where they do not agree better than the figures
themselves, as beside an atom, the finest figure stands, with its distance from the next as error.

Half of a difference counts for a mean. All of it counts for a chance or a quantile, whose error
falls only with the step where the density jumps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indexer

# Extrapolations may agree by chance, so they are trusted to take off no more than all but this.
_LEFT = 0.02
# A figure is measured against at least this share of the usual draw's.
SMALL = 1e-2
#: The tolerance of what is extrapolated and held to nothing, as the variance is.
ANY = 1e100


class Requirement(NamedTuple):
    """How good one array of a result must be. Small figures are measured by the ``floor``."""

    tolerance: float
    is_mean: bool
    floor: Callable[[Sequence[Array]], Array | float]


def extrapolated(
    work: Callable[[Indexer, int], Sequence[Array]],
    kinds: Sequence[Requirement],
    first: Sequence[Array] = (),
) -> tuple[list[Array], float]:
    """The arrays, and their error as a share of what is allowed.

    ``work`` gives arrays (row, ...) of some draws, or of the mixture of all as one row, after
    so many halvings. An array that follows the last kind is a further error of the first. The
    grids refuse to grow past their limits. ``first`` is the result of no halving, if known.
    """
    coarse, middle = first or work(slice(None), 0), work(slice(None), 1)
    floors = [np.maximum(kind.floor(middle), 1e-280) for kind in kinds]
    result, excess = [x.copy() for x in middle[: len(kinds)]], np.zeros(len(middle[0]))
    left, halvings = np.arange(len(excess)), 2
    while True:
        fine = work(slice(None) if len(left) == len(excess) else left, halvings)
        excess[left] = 0
        for n, kind in enumerate(kinds):
            allowed = kind.tolerance * np.maximum(abs(fine[n]), floors[n]) * (1 + kind.is_mean)
            result[n][left], error = best(coarse[n], middle[n], fine[n], allowed)
            if n == 0 and len(fine) > len(kinds):
                error = np.maximum(error, worst(fine[-1] / allowed))
            excess[left] = np.maximum(excess[left], error)
        if not (failed := ~(excess[left] <= 1)).any():
            return result, float(excess.max())
        coarse, middle = ([x[failed] for x in arrays] for arrays in (middle, fine))
        left, halvings = left[failed], halvings + 1


def worst(errors: Array) -> Array:
    return errors.reshape(len(errors), -1).max(axis=1)


def best(
    coarse: Array, middle: Array, fine: Array, allowed: Array, left: float = _LEFT
) -> tuple[Array, Array]:
    """The figures, and each row's error as a share of what is ``allowed``."""
    with np.errstate(invalid="ignore"):
        last, first = (np.where(a == b, 0, a - b) for a, b in ((fine, middle), (middle, coarse)))
    plain = worst(abs(last) / allowed)
    extrapolated = worst(np.maximum(abs(4 * last - first) / 3, left * abs(last)) / allowed)
    better = (extrapolated < plain).reshape(-1, *[1] * (fine.ndim - 1))
    return np.where(better, np.maximum(fine + last / 3, 0), fine), np.fmin(plain, extrapolated)


def usual(values: Array) -> Array:
    """The median over the rows, with anything infinite as 0."""
    return np.median(np.where(np.isfinite(values), values, 0), axis=0)
