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

from ...core.compiling import Array
from ...core.messages import GridError
from ...severity.blocks import Severities
from .grid import Grid, fast_size, largest_size, lattice_moment
from .losses import Losses
from .tail import EachDraw, Mapper, Predictive, Tail, tasks

_PILOT_DRAWS = 12
# On a lattice that is the model itself, wrap-around and rounding both stay near 1e-13.
_EXACT_TILT, _EXACT_FILL = 30.0, 0.3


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
    severities, tilt = losses.severities, 6 - np.log(tolerance)
    span = 4 * severities.typical * (1 + float(np.median(losses.draws.lam.sum(axis=1))))
    smooth = not len(severities.atoms)
    grid = Grid(on_atoms(span / 512, severities), 512, "mean", tilt, min(0.7, 11 / tilt), smooth)
    if len(losses) > _PILOT_DRAWS:
        pilot = (
            Predictive(losses.spread(5 * _PILOT_DRAWS))
            if pooled
            else EachDraw(losses.spread(_PILOT_DRAWS))
        )
        grid = _start_from(_refine(pilot, grid, levels, tolerance), grid, severities, tolerance)
    if pooled:
        return _refine(Predictive(losses, mapper), grid, levels, tolerance)
    return Tail.stack(mapper(partial(_refine_each, grid, levels, tolerance), tasks(losses)))


def _start_from(pilot: Tail, grid: Grid, severities: Severities, tolerance: float) -> Grid:
    used = pilot.step > 0
    if not used.any():
        return grid
    step = pilot.step[used]
    ideal = np.minimum(
        step * np.sqrt(0.8 * tolerance / np.maximum(pilot.error[used], tolerance / 16)),
        0.9 * var_tolerance(tolerance) * pilot.var[used],
    )
    # Levels far below the highest get grids of their own later.
    near_top = (pilot.reach >= pilot.reach.max(axis=1, keepdims=True) / 2)[used]
    chosen = on_atoms(float(np.quantile(ideal[near_top], 0.1)), severities)
    span = 1.1 * np.quantile(pilot.reach.max(axis=1), 0.9) / grid.fill
    size = fast_size(span / chosen)
    return replace(grid, step=chosen, size=size) if size <= largest_size(severities) else grid


def _refine_each(grid: Grid, levels: Array, tolerance: float, losses: Losses) -> Tail:
    return _refine(EachDraw(losses), grid, levels, tolerance)


def _without_grid(source: EachDraw | Predictive, levels: Array) -> tuple[Tail, Array]:
    """The levels at which VaR is 0, in closed form, and a mask of those left to do."""
    nothing, expected = source.at_zero()
    result = Tail.blank(source.rows, len(levels), expected.shape[1])
    free = levels <= nothing[:, None] * (1 + 1e-15)
    result.var[free] = 0
    result.contribution[free] = (expected[:, None] / (1 - levels[:, None]))[free]
    return result, ~free


def _slack(levels: Array, tolerance: float) -> float:
    """How much error the shortcuts may put in the cdf."""
    inner = levels[levels > 0]
    return 0.01 * tolerance * float(np.minimum(inner, 1 - inner).min(initial=0.5))


@dataclass
class _Search:
    """Each row's grid, as doublings of a starting grid's step and size."""

    start: Grid
    most: int
    step: Array
    size: Array
    # How often the grid was too short, until it first was not; −1 from then on.
    misses: Array

    def grid(self, step: int, size: int) -> Grid:
        points = 4 * int(np.ceil(self.start.size * 2.0**size / 4))
        return replace(self.start, step=self.start.step * 2.0**step, size=points)

    def lengthen(self, rows: Array) -> None:
        searching = self.misses[rows] >= 0
        self.misses[rows] += searching
        self.step[rows] += np.where(searching, np.minimum(self.misses[rows], 8), 0)
        self.size[rows] += ~searching

    def sharpen(self, rows: Array, halvings: Array, reach: Array) -> None:
        steps = 1.1 * reach / self.start.fill / (self.start.step * 2.0 ** self.step[rows])
        doublings = np.ceil(np.log2(steps / self.start.size))
        # Try the largest grid there is before giving up.
        room = np.floor(np.log2(self.most / self.start.size)) - doublings
        halvings = np.maximum(np.minimum(halvings, room), 1)
        self.step[rows] -= halvings.astype(int)
        smallest = np.ceil(np.log2(128 / self.start.size))
        self.size[rows] = np.maximum(doublings + halvings, smallest)
        self.misses[rows] = -1


def _refine(source: EachDraw | Predictive, start: Grid, levels: Array, tolerance: float) -> Tail:
    result, pending = _without_grid(source, levels)
    search = _Search(
        start, largest_size(source.losses.severities), *np.zeros((3, source.rows), int)
    )
    slack, by_height = _slack(levels, tolerance), levels.argsort()[::-1]
    while len(open_rows := np.flatnonzero(pending.any(axis=1))):
        step, size = search.step[open_rows[0]], search.size[open_rows[0]]
        rows = open_rows[(search.step[open_rows] == step) & (search.size[open_rows] == size)]
        grid, asked = search.grid(step, size), np.where(pending[rows], levels, np.nan)
        if grid.size > search.most or not 1e-280 < grid.step < 1e280:
            raise _out_of_reach(
                np.nanmax(asked), tolerance, f"a grid of over {search.most:,} points"
            )
        fine, halvings = _checked(source, grid, rows, asked, slack, tolerance)
        result.adopt(rows, fine, halvings == 0)
        pending[rows] &= halvings != 0
        # The highest level left decides a row's next grid.
        left = np.flatnonzero(pending[rows].any(axis=1))
        target = by_height[pending[rows[left]][:, by_height].argmax(axis=1)]
        needed, reach = halvings[left, target], fine.reach[left, target]
        short = np.isnan(needed)
        search.lengthen(rows[left[short]])
        search.sharpen(rows[left[~short]], needed[~short], reach[~short])
    return result


def _checked(
    source: EachDraw | Predictive,
    grid: Grid,
    rows: Array,
    asked: Array,
    slack: float,
    tolerance: float,
) -> tuple[Tail, Array]:
    """The tail with its error, and how often to halve the step: NaN if the grid is too short."""
    fine, coarse = source.on([grid, grid.halved()], rows, asked, slack)
    _refuse_noise(fine, asked, tolerance)
    var_error, error = fine.distance(coarse)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Two lattices can agree by sharing the point nearest to VaR, so the step counts too.
        snap = np.minimum(fine.mass / (1 - asked) / 8, 0.5) * grid.step
        error = error / (4 * np.clip(fine.odd, 3 / 16, 1 / 2))
        fine.error = np.fmax(error, snap / fine.contribution.sum(axis=-1)) + fine.noise
        var_error = np.maximum(var_error, grid.step / fine.var)
        halvings = np.maximum(
            np.clip(np.ceil(np.log2(fine.error / tolerance) / 2), 0, 3),
            np.clip(np.ceil(np.log2(var_error / var_tolerance(tolerance))), 0, 5),
        )
    return fine, np.where(np.isnan(fine.var + coarse.var), np.nan, np.nan_to_num(halvings, nan=5))


def _refuse_noise(tail: Tail, asked: Array, tolerance: float) -> None:
    if (noisy := tail.noise > 0.9 * tolerance).any():
        raise _out_of_reach(asked[noisy].max(), tolerance, "more digits than a float has")


def _out_of_reach(level: float, tolerance: float, need: str) -> GridError:
    return GridError(
        f"A tolerance of {tolerance:g} at kappa = {level:.15g} would need {need}. Use a larger "
        "tolerance or a less extreme level."
    )


def on_lattice(
    losses: Losses, levels: Array, grid: Grid, tolerance: float, pooled: bool, mapper: Mapper
) -> Tail:
    """The tail of the model discretised at the grid's step, which is lengthened as needed."""
    work = partial(_lengthen, grid, levels, tolerance)
    if pooled:
        return work(Predictive(losses, mapper))
    return Tail.stack(mapper(work, map(EachDraw, tasks(losses))))


def exact_grid(step: float, method: str, reach: float) -> Grid:
    return Grid(
        step, fast_size(1.05 * reach / step / _EXACT_FILL), method, _EXACT_TILT, _EXACT_FILL
    )


def _lengthen(grid: Grid, levels: Array, tolerance: float, source: EachDraw | Predictive) -> Tail:
    result = Tail.blank(source.rows, len(levels), source.losses.draws.lam.shape[1])
    # Level 0 has no quantile to find: its TVaR is the mean.
    asked = np.tile(np.where(levels > 0, levels, np.nan), (source.rows, 1))
    means = source.losses.draws.lam * lattice_moment(source.losses.severities, grid, 1)
    result.var[:, levels == 0] = 0
    result.contribution[:, levels == 0] = (means if source.rows > 1 else means.mean(axis=0))[
        ..., None, :
    ]
    while len(rows := np.flatnonzero(~np.isnan(asked).all(axis=1))):
        grid.check(source.losses.severities)
        (tail,) = source.on([grid], rows, asked[rows], _slack(levels, 1e-11))
        _refuse_noise(tail, asked[rows], tolerance)
        result.adopt(rows, tail, ~np.isnan(tail.var))
        asked[rows] = np.where(np.isnan(tail.var), asked[rows], np.nan)
        grid = replace(grid, size=2 * grid.size)
    return result
