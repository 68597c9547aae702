"""Choosing the grid.

Every draw is computed on a grid and on one twice as coarse, and their difference measures the
error of the finer. Discretisation errs by adding variance: at most step²/4 a claim, to which the
coarser grid adds step² for each claim on an odd point. With half the mass on odd points, the error
is thus at most half the difference. A step too coarse to resolve a law leaves little there; the
error then falls in proportion to the step, and 4/3 of the difference is taken.

A draw that misses the tolerance moves to a better grid and is checked again. A
pilot on a few draws picks a start that most will accept.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError
from ...core.threads import Mapper
from ...severity.blocks import Severities
from .grid import Grid, fast_size, largest_size
from .losses import Losses
from .tail import EachDraw, Predictive, Tail, TailSource, tasks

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


def var_tolerance(tolerance: float) -> float:
    """VaR's error is of first order in the step and TVaR's of second: 1e-3 goes with 1e-4."""
    return max(0.1 * tolerance**0.5, tolerance)


def on_atoms(step: float, severities: Severities) -> float:
    """The largest step up to ``step`` that, halved often enough, puts the atoms on the lattice."""
    unit = severities.unit
    return step if unit is None else unit * 2.0 ** np.floor(np.log2(step / unit))


def automatic(
    losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper
) -> Tail:
    """The tail of the undiscretised model, within the tolerance."""
    severities, tilt = losses.severities, _TILT_MARGIN - np.log(tolerance)
    span = _FIRST_SPAN * severities.typical * (1 + float(np.median(losses.counts.lam.sum(axis=1))))
    smooth = not len(severities.atoms)
    step, fill = on_atoms(span / _FIRST_SIZE, severities), min(_MOST_FILL, _MOST_GROWTH / tilt)
    grid = Grid(step, _FIRST_SIZE, "mean", tilt, fill, smooth)
    if len(losses) > _PILOT_DRAWS:
        pilot = (
            Predictive(losses.spread(_PILOT_MIXTURE))
            if pooled
            else EachDraw(losses.spread(_PILOT_DRAWS))
        )
        grid = _start_from(_refine(pilot, grid, levels, tolerance), grid, severities, tolerance)
    if pooled:
        return _refine(Predictive(losses, mapper), grid, levels, tolerance)
    return Tail.stack(mapper(partial(_refine_each, grid, levels, tolerance), tasks(losses)))


def _start_from(pilot: Tail, grid: Grid, severities: Severities, tolerance: float) -> Grid:
    """A grid that about nine in ten of the pilot's draws would have accepted."""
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
    # Levels far below the highest get grids of their own later.
    near_top = (pilot.reach >= pilot.reach.max(axis=1, keepdims=True) / 2)[used]
    chosen = on_atoms(float(np.quantile(ideal[near_top], 0.1)), severities)
    span = _SPARE * np.quantile(pilot.reach.max(axis=1), 0.9) / grid.fill
    size = fast_size(span / chosen)
    return replace(grid, step=chosen, size=size) if size <= largest_size(severities) else grid


def _refine_each(grid: Grid, levels: Array, tolerance: float, losses: Losses) -> Tail:
    return _refine(EachDraw(losses), grid, levels, tolerance)


def _without_grid(source: TailSource, levels: Array) -> tuple[Tail, Array]:
    """The levels at which VaR is 0, in closed form, and a mask of those left to do."""
    nothing, expected = source.at_zero()
    result = Tail.blank(source.rows, len(levels), expected.shape[1])
    free = levels <= nothing[:, None] * (1 + 1e-15)
    result.var[free] = 0
    result.contribution[free] = (expected[:, None] / (1 - levels[:, None]))[free]
    return result, ~free


def slack_for(levels: Array, tolerance: float) -> float:
    """How much error the shortcuts may put in the cdf."""
    inner = levels[levels > 0]
    return 0.01 * tolerance * float(np.minimum(inner, 1 - inner).min(initial=0.5))


@dataclass(frozen=True)
class _Verdict:
    """What a grid did for each (row, level): it was ``short``, or its step needs ``halvings``."""

    tail: Tail
    short: Array
    halvings: Array

    @property
    def accepted(self) -> Array:
        return ~self.short & (self.halvings == 0)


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


def _refine(source: TailSource, start: Grid, levels: Array, tolerance: float) -> Tail:
    result, pending = _without_grid(source, levels)
    search = _Search(start, largest_size(source.losses.severities), source.rows)
    slack = slack_for(levels, tolerance)
    while len(open_rows := np.flatnonzero(pending.any(axis=1))):
        rows, grid = search.next_group(open_rows)
        asked = np.where(pending[rows], levels, np.nan)
        if grid.size > search.most or not 1e-280 < grid.step < 1e280:
            raise _out_of_reach(
                np.nanmax(asked), tolerance, f"a grid of over {search.most:,} points"
            )
        verdict = _judged(source, grid, rows, asked, slack, tolerance)
        result.adopt(rows, verdict.tail, verdict.accepted)
        pending[rows] &= ~verdict.accepted
        # The highest level left decides a row's next grid.
        left = np.flatnonzero(pending[rows].any(axis=1))
        cells = left, np.where(pending[rows[left]], levels, -1).argmax(axis=1)
        short, halvings, reach = (
            verdict.short[cells],
            verdict.halvings[cells],
            verdict.tail.reach[cells],
        )
        search.lengthen(rows[left[short]])
        search.sharpen(rows[left[~short]], halvings[~short], reach[~short])
    return result


def _judged(
    source: TailSource, grid: Grid, rows: Array, asked: Array, slack: float, tolerance: float
) -> _Verdict:
    fine, coarse = source.on([grid, grid.halved()], rows, asked, slack)
    refuse_noise(fine, asked, tolerance)
    var_error, difference = fine.distance(coarse)
    with np.errstate(divide="ignore", invalid="ignore"):
        # From 1/2 to 4/3 of the difference, as the module's docstring derives.
        error = difference / (4 * np.clip(fine.odd, 3 / 16, 1 / 2))
        # Two lattices can agree by sharing the point nearest to VaR, so the step counts too.
        snap = np.minimum(fine.mass / (1 - asked) / 8, 0.5) * grid.step
        fine.error = np.fmax(error, snap / fine.contribution.sum(axis=-1)) + fine.noise
        var_error = np.maximum(var_error, grid.step / fine.var)
        # A halving takes TVaR's error to a quarter, and VaR's to a half.
        halvings = np.maximum(
            np.clip(np.ceil(np.log2(fine.error / tolerance) / 2), 0, _MOST_FOR_TVAR),
            np.clip(np.ceil(np.log2(var_error / var_tolerance(tolerance))), 0, _MOST_FOR_VAR),
        )
    short = np.isnan(fine.var + coarse.var)
    return _Verdict(fine, short, np.nan_to_num(halvings, nan=_MOST_FOR_VAR))


def refuse_noise(tail: Tail, asked: Array, tolerance: float) -> None:
    if (noisy := tail.noise > 0.9 * tolerance).any():
        raise _out_of_reach(asked[noisy].max(), tolerance, "more digits than a float has")


def _out_of_reach(level: float, tolerance: float, need: str) -> GridError:
    return GridError(
        f"A tolerance of {tolerance:g} at kappa = {level:.15g} would need {need}. Use a larger "
        "tolerance or a less extreme level."
    )
