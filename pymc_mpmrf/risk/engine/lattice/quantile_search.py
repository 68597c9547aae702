"""The search for a lattice on which VaR and TVaR meet the tolerance. The estimate is our own.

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

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....core.threads import one_blas_thread
from ...losses import Losses
from ..adaptive import Attempt, refine
from ..atoms.lattice_span import LatticeSpan, lattice_span_of
from ..tolerances import class_of, error_budget, out_of_reach, scale_of, var_is_zero, var_tolerance
from ..transform.grid import Grid, fast_size, largest_searched_size
from .near_atoms import tail_near_atoms
from .tail import EachDraw, Predictive, Tail, TailSource, asked_of, over_sources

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
# The mass on a smooth law's point doubles with the step. This far from that, it is a spike.
_SPIKE = 0.12


class _Goal(NamedTuple):
    """The accuracy that a search must reach, and whether it must be ``careful`` about atoms.

    ``budget`` is the error that the inversion's approximations may add to the cdf.
    """

    tolerance: float
    budget: float
    careful: bool


def automatic_tail(
    losses: Losses, levels: Array, tolerance: float, pooled: bool = False, careful: bool = True
) -> Tail:
    """VaR and the TVaR contributions of the undiscretised model, on grids found by search.

    The confidence ``levels`` must round up to one standard level. ``pooled`` mixes the draws into
    one. Unless ``careful`` about atoms, the result serves only to choose another grid.
    """
    severities, lattice_span = losses.severities, lattice_span_of(losses)
    tilt = _TILT_MARGIN - np.log(tolerance)
    span = _FIRST_SPAN * severities.typical * (1 + float(np.median(losses.counts.lam.sum(axis=1))))
    fill, smooth = min(_MOST_FILL, _MOST_GROWTH / tilt), not len(severities.atoms)
    grid = Grid(lattice_span.step(span / _FIRST_SIZE), _FIRST_SIZE, "mean", tilt, fill, smooth)
    standard = np.array([class_of(levels[0])])
    goal = _Goal(tolerance, error_budget(standard, tolerance), careful)
    if len(losses) > _PILOT_DRAWS:
        pilot = (
            Predictive(losses.spread(_PILOT_MIXTURE))
            if pooled
            else EachDraw(losses.spread(_PILOT_DRAWS))
        )
        # The levels that were asked for may be within reach though their class's is not.
        with suppress(GridError), one_blas_thread():
            found = _search(grid, standard, goal._replace(careful=False), pilot)
            grid = _start_from(found, grid, losses, lattice_span, tolerance)
    return over_sources(partial(_search, grid, levels, goal), losses, pooled)


def _start_from(
    pilot: Tail, grid: Grid, losses: Losses, lattice_span: LatticeSpan, tolerance: float
) -> Grid:
    """A grid accurate enough for about nine in ten draws of ``pilot``, a trial run on a few."""
    used = pilot.step > 0
    if not used.any():
        return grid
    step = pilot.step[used]
    # The error goes with the square of the step. Aim a little under the tolerance, and trust
    # that law for at most two doublings.
    ideal = np.minimum(
        step * np.sqrt(0.8 * tolerance / np.maximum(pilot.error[used], tolerance / 16)),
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
    """VaR and TVaR contributions where VaR is 0, and a mask of the (draw, level) left to do."""
    nothing, expected = source.at_zero()
    result = Tail.blank(source.rows, len(levels), expected.shape[1])
    free = var_is_zero(levels, nothing)
    result.var[free] = 0
    result.contribution[free] = (expected[:, None] / (1 - levels[:, None]))[free]
    return result, ~free


class _Setting(NamedTuple):
    """A grid to try for VaR, as doublings of the first grid's ``step`` and ``size``.

    ``column`` indexes its confidence level, or is −1 for all. Until VaR is ``located``, a short
    grid gets a larger step, at no cost. Then the tolerance sets the step, and it gets more points.
    """

    column: int = -1
    step: int = 0
    size: int = 0
    misses: int = 0
    located: bool = False

    def grid(self, start: Grid) -> Grid:
        points = 4 * math.ceil(start.size * 2.0**self.size / 4)
        return replace(start, step=start.step * 2.0**self.step, size=points)

    def longer(self, column: int) -> "_Setting":
        if self.located:
            return self._replace(size=self.size + 1)
        misses = self.misses + 1
        return _Setting(column, self.step + min(misses, _MOST_DOUBLINGS), self.size, misses)

    def finer(self, column: int, halvings: int, reach: float, start: Grid, most: int) -> "_Setting":
        steps = _SPARE * reach / start.fill / (start.step * 2.0**self.step)
        doublings = math.ceil(math.log2(steps / start.size))
        # Try the largest grid there is before giving up.
        halvings = max(min(halvings, math.floor(math.log2(most / start.size)) - doublings), 1)
        size = max(doublings + halvings, math.ceil(math.log2(_LEAST_SIZE / start.size)))
        return _Setting(column, self.step - halvings, size, 0, True)


def _search(start: Grid, levels: Array, goal: _Goal, source: TailSource) -> Tail:
    result, pending = _without_grid(source, levels)
    most = largest_searched_size(source.losses.severities)

    def attempt(setting: _Setting, cells: Array) -> Iterator[Attempt]:
        grid, (rows, asked) = setting.grid(start), asked_of(cells, levels)
        if grid.size > most or not 1e-280 < grid.step < 1e280:
            raise out_of_reach(np.nanmax(asked), goal.tolerance, f"a grid of over {most:,} points")
        tail, *verdicts = _judged(source, grid, rows, asked, goal)
        short, halvings, among_atoms = (verdict[~np.isnan(asked)] for verdict in verdicts)
        tail, better, (row, column) = tail.cells(asked), {}, np.divmod(cells, len(levels))
        for n in np.flatnonzero(~short & among_atoms & goal.careful).tolist():
            given = source.behind(row[n]), levels[column[n]], tail.var[n], grid, goal.tolerance
            tail.fill([n], tail_near_atoms(*given))
        for n in np.flatnonzero(short | (halvings > 0) & ~among_atoms).tolist():
            better[int(cells[n])] = (
                setting.longer(int(column[n]))
                if short[n]
                else setting.finer(int(column[n]), int(halvings[n]), tail.reach[n], start, most)
            )
        yield Attempt(cells, tail, better)

    result.fill(pending, refine(attempt, {_Setting(): np.flatnonzero(pending).tolist()}))
    return result


def _judged(
    source: TailSource, grid: Grid, rows: Array, asked: Array, goal: _Goal
) -> tuple[Tail, Array, Array, Array]:
    """Compute VaR and the TVaR contributions on a grid, and check them at twice the step.

    Returns them, and for each draw and confidence level ``asked``: whether the grid was too short,
    the halvings that its step needs, and whether VaR was found but lies among atoms.
    """
    tolerance, losses = goal.tolerance, source.losses
    fine, coarse = source.on([grid, grid.halved()], rows, asked, goal.budget)
    fine.refuse_noise(asked, tolerance)
    var_error, difference = fine.distance(coarse)
    with np.errstate(divide="ignore", invalid="ignore"):
        # From 1/2 to 4/3 of the difference, as the module's docstring derives.
        error = difference / (4 * np.clip(fine.odd, 3 / 16, 1 / 2))
        # Two lattices can agree by sharing the point nearest to VaR, so the step counts too.
        snap = np.minimum(fine.mass / (1 - asked) / 8, 0.5) * grid.step
        fine.error[:] = np.fmax(error, snap / fine.contribution.sum(axis=-1)) + fine.noise
        var_error = np.maximum(var_error, grid.step / fine.var)
        spike = abs(coarse.mass / 2 - fine.mass) > _SPIKE * fine.mass
        unplaced = np.maximum(fine.rough * _leverage(losses, fine), spike * fine.mass) / (1 - asked)
        among_atoms = (unplaced > tolerance / 2) & (var_error <= var_tolerance(tolerance))
        among_atoms &= bool(len(losses.severities.atoms))
        # With one vertex, the order of the totals within a step cannot matter.
        if goal.careful and losses.counts.lam.shape[1] > 1:
            fine.error[:] = np.fmax(fine.error, unplaced)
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
        fine.var[:] += np.nan_to_num(fine.var - coarse.var) / 3
    return fine, short, np.nan_to_num(halvings, nan=_MOST_FOR_VAR), among_atoms


def _leverage(losses: Losses, tail: Tail) -> Array:
    """The largest ratio of a vertex's loss, in a period at VaR, to its TVaR contribution.

    That loss is at most the whole of VaR, or a few of its large claims more than its contribution.
    """
    large = losses.severities.square / losses.severities.mean
    scale = scale_of(tail.contribution)
    most = np.fmin(tail.var[..., None], scale + 5 * large.max(axis=0))
    return np.where(tail.contribution == 0, 1, np.fmax(most / scale, 1)).max(axis=-1)
