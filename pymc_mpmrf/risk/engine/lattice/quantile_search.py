"""Choosing the grid.

Every draw is computed on a grid and on one twice as coarse, and their difference measures the
error of the finer. Discretisation errs by adding variance: at most step²/4 a claim, to which the
coarser grid adds step² for each claim on an odd point. With half the mass on odd points, the error
is thus at most half the difference. A step too coarse to resolve a law leaves little there; the
error then falls in proportion to the step, and 4/3 of the difference is taken.

Two grids can agree on mass that neither can place, so roughness in the pmf at VaR counts as error
too. If atoms are its cause, `near_atoms` takes over.

A draw that misses the tolerance moves to a better grid and is checked again. A pilot on a few draws
picks a start that most will accept. Levels in one class share that start, and then go their own
ways, so that no level's answer depends on which others were asked for.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....core.threads import Mapper, one_blas_thread
from ...losses import Losses
from ..atoms.lattice_span import LatticeSpan, lattice_span_of
from ..tolerances import error_budget, out_of_reach, refuse_noise, var_tolerance
from ..transform.grid import Grid, fast_size, largest_searched_size
from .near_atoms import tail_near_atoms
from .tail import EachDraw, Predictive, Tail, TailSource, scale_of, tasks, var_is_zero

_PILOT_DRAWS = 12
# A mixture needs more draws to show its spread, and they cost it less.
_PILOT_MIXTURE = 5 * _PILOT_DRAWS
# The first grid has this many points, and spans this many times the mean total.
_FIRST_SIZE, _FIRST_SPAN = 512, 4
_LEAST_SIZE = 128
# Wrap-around stays this many powers of e below the tolerance.
_TILT_MARGIN = 6
# The trusted share of a grid, and the most that undoing the tilt may magnify rounding, as a log.
_MOST_FILL, _MOST_GROWTH = 0.7, 11
# A grid is made this much longer than it was seen to need.
_SPARE = 1.1
# The most halvings at once for TVaR's error and for VaR's, whose estimates are rough when large.
_MOST_FOR_TVAR, _MOST_FOR_VAR = 3, 5
_MOST_DOUBLINGS = 8
# Their cost hardly grows with the grid, while a second try doubles it.
_AIM_OF_MIXTURES = 0.5
_CLASSES = np.r_[0.99, 0.995, 1 - 10.0 ** -np.arange(3, 16)]
# The mass on a smooth law's point doubles with the step. This far from that, it is a spike.
_SPIKE = 0.12


class _Goal(NamedTuple):
    """``careful`` is False where the tail only serves to choose another grid."""

    tolerance: float
    budget: float
    careful: bool


def by_classes(levels: Array, work: Callable[[Array], Tail]) -> Tail:
    """The tails that ``work`` gives for each class of levels, put together."""
    classes = np.array([_class_of(level) for level in levels])
    groups = [np.flatnonzero(classes == one) for one in np.unique(classes)]
    return Tail.side_by_side(
        [work(levels[group]) for group in groups], np.concatenate(groups).argsort()
    )


def _class_of(level: float) -> float:
    """The customary level that stands for this one, and is at least as extreme."""
    if 0 < level < 0.01:
        return float(10 ** np.floor(np.log10(level)))
    return float(_CLASSES[min(np.searchsorted(_CLASSES, level - 1e-16), len(_CLASSES) - 1)])


def automatic(
    losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper
) -> Tail:
    """The tail of the undiscretised model, within the tolerance."""
    work = partial(_of_one_class, losses, lattice_span_of(losses), tolerance, pooled, mapper)
    return by_classes(levels, work)


def locate(losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper) -> Tail:
    """A tail from which to choose another grid. It takes no care over atoms."""
    work = partial(
        _of_one_class, losses, lattice_span_of(losses), tolerance, pooled, mapper, careful=False
    )
    return by_classes(levels, work)


def _of_one_class(
    losses: Losses,
    lattice_span: LatticeSpan,
    tolerance: float,
    pooled: bool,
    mapper: Mapper,
    levels: Array,
    careful: bool = True,
) -> Tail:
    severities, tilt = losses.severities, _TILT_MARGIN - np.log(tolerance)
    span = _FIRST_SPAN * severities.typical * (1 + float(np.median(losses.counts.lam.sum(axis=1))))
    fill, smooth = min(_MOST_FILL, _MOST_GROWTH / tilt), not len(severities.atoms)
    grid = Grid(lattice_span.step(span / _FIRST_SIZE), _FIRST_SIZE, "mean", tilt, fill, smooth)
    standard = np.array([_class_of(levels[0])])
    goal = _Goal(tolerance, error_budget(standard, tolerance), careful)
    if len(losses) > _PILOT_DRAWS:
        pilot = (
            Predictive(losses.spread(_PILOT_MIXTURE))
            if pooled
            else EachDraw(losses.spread(_PILOT_DRAWS))
        )
        # The levels that were asked for may be within reach though their class's is not.
        with suppress(GridError), one_blas_thread():
            found = _refine(grid, standard, goal._replace(careful=False), pilot)
            grid = _start_from(found, grid, losses, lattice_span, tolerance)
    if pooled:
        return _refine(grid, levels, goal, Predictive(losses, mapper))
    return Tail.stack(mapper(partial(_refine, grid, levels, goal), map(EachDraw, tasks(losses))))


def _start_from(
    pilot: Tail, grid: Grid, losses: Losses, lattice_span: LatticeSpan, tolerance: float
) -> Grid:
    """A grid that about nine in ten of the pilot's draws would have accepted."""
    used = pilot.step > 0
    if not used.any():
        return grid
    step = pilot.step[used]
    # The error goes with the square of the step. Aim a little under the tolerance, and trust
    # that law for at most two doublings.
    aim = 0.8 if losses.counts.hits is None else _AIM_OF_MIXTURES
    ideal = np.minimum(
        step * np.sqrt(aim * tolerance / np.maximum(pilot.error[used], tolerance / 16)),
        0.9 * var_tolerance(tolerance) * pilot.var[used],
    )
    chosen = lattice_span.step(float(np.quantile(ideal, 0.1)))
    span = _SPARE * np.quantile(pilot.reach.max(axis=1), 0.9) / grid.fill
    size = fast_size(span / chosen)
    return (
        replace(grid, step=chosen, size=size)
        if size <= largest_searched_size(losses.severities)
        else grid
    )


def _without_grid(source: TailSource, levels: Array) -> tuple[Tail, Array]:
    """The levels at which VaR is 0, in closed form, and a mask of those left to do."""
    nothing, expected = source.at_zero()
    result = Tail.blank(source.rows, len(levels), expected.shape[1])
    free = var_is_zero(levels, nothing)
    result.var[free] = 0
    result.contribution[free] = (expected[:, None] / (1 - levels[:, None]))[free]
    return result, ~free


@dataclass(frozen=True)
class _Verdict:
    """What a grid did for each (row, level): it was ``short``, or its step needs ``halvings``.

    Where it has found VaR but left it ``among_atoms``, the rest is for `near_atoms`.
    """

    tail: Tail
    short: Array
    halvings: Array
    among_atoms: Array

    @property
    def accepted(self) -> Array:
        return ~self.short & ((self.halvings == 0) | self.among_atoms)


class _Search:
    """Each row's grid, as doublings of a starting grid's step and size.

    Until a row's VaR has been ``located``, a short grid gets a larger step, which costs nothing.
    After that the step is what the tolerance needs, and a short grid gets more points.
    """

    def __init__(self, start: Grid, most: int, rows: int) -> None:
        self.start, self.most = start, most
        self.step, self.size, self.misses = np.zeros((3, rows), int)
        self.located = np.zeros(rows, bool)

    def next_group(self, rows: Array) -> tuple[Array, Grid]:
        """Those of these rows that share the first one's grid, and that grid."""
        step, size = self.step[rows[0]], self.size[rows[0]]
        points = 4 * int(np.ceil(self.start.size * 2.0**size / 4))
        grid = replace(self.start, step=self.start.step * 2.0**step, size=points)
        return rows[(self.step[rows] == step) & (self.size[rows] == size)], grid

    def lengthen(self, rows: Array) -> None:
        lost, located = rows[~self.located[rows]], rows[self.located[rows]]
        self.misses[lost] += 1
        self.step[lost] += np.minimum(self.misses[lost], _MOST_DOUBLINGS)
        self.size[located] += 1

    def sharpen(self, rows: Array, halvings: Array, reach: Array) -> None:
        steps = _SPARE * reach / self.start.fill / (self.start.step * 2.0 ** self.step[rows])
        doublings = np.ceil(np.log2(steps / self.start.size))
        # Try the largest grid there is before giving up.
        room = np.floor(np.log2(self.most / self.start.size)) - doublings
        halvings = np.maximum(np.minimum(halvings, room), 1)
        self.step[rows] -= halvings.astype(int)
        smallest = np.ceil(np.log2(_LEAST_SIZE / self.start.size))
        self.size[rows] = np.maximum(doublings + halvings, smallest)
        self.located[rows] = True


def _refine(start: Grid, levels: Array, goal: _Goal, source: TailSource) -> Tail:
    result, pending = _without_grid(source, levels)
    most = largest_searched_size(source.losses.severities)
    searches = [_Search(start, most, source.rows) for _ in levels]

    def attempt(rows: Array, grid: Grid, columns: Iterable[int]) -> None:
        asked = np.where(pending[rows] & np.isin(range(len(levels)), list(columns)), levels, np.nan)
        if grid.size > most or not 1e-280 < grid.step < 1e280:
            raise out_of_reach(np.nanmax(asked), goal.tolerance, f"a grid of over {most:,} points")
        verdict = _judged(source, grid, rows, asked, goal)
        for n, column in np.argwhere(verdict.accepted & verdict.among_atoms & goal.careful):
            draws, var = source.behind(rows[n]), verdict.tail.var[n, column]
            verdict.tail.put(
                n, column, tail_near_atoms(draws, levels[column], var, grid, goal.tolerance)
            )
        result.adopt(rows, verdict.tail, verdict.accepted)
        pending[rows] &= ~verdict.accepted
        for column in columns:
            left, short = pending[rows, column], verdict.short[:, column]
            searches[column].lengthen(rows[left & short])
            cells = left & ~short, column
            searches[column].sharpen(
                rows[cells[0]], verdict.halvings[cells], verdict.tail.reach[cells]
            )

    if pending.any():
        attempt(np.arange(source.rows), start, range(len(levels)))
    for column, search in enumerate(searches):
        while len(open_rows := np.flatnonzero(pending[:, column])):
            attempt(*search.next_group(open_rows), [column])
    return result


def _judged(source: TailSource, grid: Grid, rows: Array, asked: Array, goal: _Goal) -> _Verdict:
    tolerance, losses = goal.tolerance, source.losses
    fine, coarse = source.on([grid, grid.halved()], rows, asked, goal.budget)
    refuse_noise(fine, asked, tolerance)
    var_error, difference = fine.distance(coarse)
    with np.errstate(divide="ignore", invalid="ignore"):
        # From 1/2 to 4/3 of the difference, as the module's docstring derives.
        error = difference / (4 * np.clip(fine.odd, 3 / 16, 1 / 2))
        # Two lattices can agree by sharing the point nearest to VaR, so the step counts too.
        snap = np.minimum(fine.mass / (1 - asked) / 8, 0.5) * grid.step
        fine.error = np.fmax(error, snap / fine.contribution.sum(axis=-1)) + fine.noise
        var_error = np.maximum(var_error, grid.step / fine.var)
        spike = abs(coarse.mass / 2 - fine.mass) > _SPIKE * fine.mass
        unplaced = np.maximum(fine.rough * _leverage(losses, fine), spike * fine.mass) / (1 - asked)
        among_atoms = (unplaced > tolerance / 2) & (var_error <= var_tolerance(tolerance))
        among_atoms &= bool(len(losses.severities.atoms))
        # With one vertex, the order of the totals within a step cannot matter.
        if goal.careful and losses.counts.lam.shape[1] > 1:
            fine.error = np.fmax(fine.error, unplaced)
        fine.error[among_atoms] = tolerance
        # A halving takes TVaR's error to a quarter, and VaR's to a half.
        halvings = np.maximum(
            np.clip(np.ceil(np.log2(fine.error / tolerance) / 2), 0, _MOST_FOR_TVAR),
            np.clip(np.ceil(np.log2(var_error / var_tolerance(tolerance))), 0, _MOST_FOR_VAR),
        )
    short = np.isnan(fine.var + coarse.var)
    if grid.interpolate:
        # A sharp total's tail probability feels even a small error in VaR, so its square-law
        # part is taken off.
        fine.var += np.nan_to_num(fine.var - coarse.var) / 3
    return _Verdict(fine, short, np.nan_to_num(halvings, nan=_MOST_FOR_VAR), among_atoms)


def _leverage(losses: Losses, tail: Tail) -> Array:
    """How many times its contribution a vertex may pay in a period at VaR, at most.

    That is the whole of VaR, or else a few of its own large claims more than usual.
    """
    large = losses.severities.square / losses.severities.mean
    scale = scale_of(tail.contribution)
    most = np.fmin(tail.var[..., None], scale + 5 * large.max(axis=0))
    return np.where(tail.contribution == 0, 1, np.fmax(most / scale, 1)).max(axis=-1)
