"""The one loop that refines a grid, and Richardson extrapolation on top of it.

A *cell* is whatever gets a grid of its own: a draw, or a draw at one level or amount. A *setting*
describes a grid. A solver says how to try a setting on some cells and what to try next where that
fails, and `refine` does the rest.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Indexer
from ...core.messages import GridError

# Extrapolations may agree by chance, so at least this share of the error is taken to remain.
_LEFT = 0.02
# A figure is measured against at least this share of the usual draw's.
SMALL = 1e-2
#: The tolerance of a figure that is extrapolated but never checked, such as the variance.
ANY = 1e100


class Attempt(NamedTuple):
    """The result of trying one grid on some ``cells`` (draws, or draws at one level or amount).

    ``values`` are arrays (cell, ...). They are accepted, except for the cells that ``better`` maps
    to a setting to try next.
    """

    cells: Array
    values: Sequence[Array]
    better: Mapping[int, Any]


def refine(
    attempt: Callable[[Any, Array], Iterable[Attempt]],
    first: Mapping[Any, Iterable[int]],
    most_tries: int = 500,
) -> list[Array]:
    """Try better grids until every cell is accepted, and return the values in order of cell.

    The result is empty if there are no cells.

    ``first`` has the cells that start at each setting. The least setting is tried first, so that
    the cells which it passes on can join those that wait. ``attempt`` gets its cells in rising
    order, and raises `GridError` at a setting that is past its limits.
    """
    pending, done = defaultdict(list, {n: list(members) for n, members in first.items()}), []
    tries = Counter[int]()
    while pending:
        setting = min(pending)
        waiting = np.sort(pending.pop(setting))
        for cells, values, better in attempt(setting, waiting) if len(waiting) else ():
            kept = ~np.isin(cells, list(better)) if better else slice(None)
            done.append([array[kept] for array in (cells, *values)])
            tries.update(better.keys())
            for cell, other in better.items():
                if tries[cell] >= most_tries:
                    raise GridError(
                        f"None of {most_tries} grids met the tolerance. Use a larger tolerance "
                        "(--tolerance)."
                    )
                pending[other].append(cell)
    cells, *values = map(np.concatenate, zip(*done, strict=True)) if done else [np.zeros(0)]
    return [array[cells.argsort()] for array in values]


class Requirement(NamedTuple):
    """The tolerance for one array's error, relative to its size or to ``floor`` if that is larger.

    The error is the difference between two grids, halved if the array holds expected values
    (``is_mean``). A chance's or quantile's falls only with the step where the density jumps.
    """

    tolerance: float
    is_mean: bool
    floor: Callable[[Sequence[Array]], Array | float]


def extrapolated(
    work: Callable[[Indexer, int], Sequence[Array]],
    requirements: Sequence[Requirement],
    first: Sequence[Array] = (),
) -> tuple[list[Array], float]:
    """Halve a grid's step until Richardson extrapolation of ``work`` meets the ``requirements``.

    ``work(draws, halvings)`` gives arrays (draw, ...), or one row for the mixture of all draws.
    Each has a requirement, and any extra array is a further error of the first. ``first`` is the
    result of no halving, if known.

    Returns the extrapolated arrays, and their largest error as a fraction of the error allowed.
    """
    coarse, middle = first or work(slice(None), 0), work(slice(None), 1)
    floors, count = [np.maximum(one.floor(middle), 1e-280) for one in requirements], len(middle[0])

    def attempt(halvings: int, rows: Array) -> Iterator[Attempt]:
        nonlocal coarse, middle
        fine = work(slice(None) if len(rows) == count else rows, halvings)
        allowed = [
            one.tolerance * np.maximum(abs(found), floor) * (1 + one.is_mean)
            for one, found, floor in zip(requirements, fine, floors, strict=False)
        ]
        figures, errors = zip(*map(richardson, coarse, middle, fine, allowed), strict=True)
        further = [worst(error / allowed[0]) for error in fine[len(allowed) :]]
        excess = np.max([*errors, *further], axis=0)
        failed = ~(excess <= 1)
        coarse, middle = ([x[failed] for x in arrays] for arrays in (middle, fine))
        yield Attempt(rows, [excess, *figures], dict.fromkeys(rows[failed].tolist(), halvings + 1))

    excess, *figures = refine(attempt, {2: range(count)})
    return figures, float(excess.max())


def worst(errors: Array) -> Array:
    """The largest error in each row of an array (row, ...)."""
    return errors.reshape(len(errors), -1).max(axis=1)


def richardson(
    coarse: Array, middle: Array, fine: Array, allowed: Array, left: float = _LEFT
) -> tuple[Array, Array]:
    """Richardson extrapolation of figures (row, ...) computed at the steps 4h, 2h and h.

    Returns the best estimate, and each row's error as a share of the error ``allowed``.

    A smooth figure errs by c·h², which f(h) + (f(h) − f(2h))/3 takes off (Grübel and Hermesmeier
    2000, ASTIN Bulletin 30). Its distance from the same at 2h is its error. Where that is no less
    than |f(h) − f(2h)|, as beside an atom, f(h) stands with that difference as its error.
    """
    with np.errstate(invalid="ignore"):
        last, first = (np.where(a == b, 0, a - b) for a, b in ((fine, middle), (middle, coarse)))
    plain = worst(abs(last) / allowed)
    extrapolated = worst(np.maximum(abs(4 * last - first) / 3, left * abs(last)) / allowed)
    better = (extrapolated < plain).reshape(-1, *[1] * (fine.ndim - 1))
    return np.where(better, np.maximum(fine + last / 3, 0), fine), np.fmin(plain, extrapolated)


def median_of_draws(values: Array) -> Array:
    """The median over the draws (rows), counting infinite values as 0."""
    return np.median(np.where(np.isfinite(values), values, 0), axis=0)
