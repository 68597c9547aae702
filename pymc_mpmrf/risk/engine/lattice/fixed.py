"""The tail on a lattice that is the model itself, so that only its length is to be found."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.threads import Mapper
from ...losses import Losses
from ..tolerances import error_budget, refuse_noise
from ..transform.grid import Grid, fast_size, lattice_moment
from .tail import EachDraw, Predictive, Tail, TailSource, tasks

# On a lattice that is the model itself, wrap-around and rounding both stay near 1e-13.
_EXACT_TILT, _EXACT_FILL = 30.0, 0.3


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


def _lengthen(grid: Grid, levels: Array, tolerance: float, source: TailSource) -> Tail:
    result = Tail.blank(source.rows, len(levels), source.losses.counts.lam.shape[1])
    # Level 0 has no quantile to find: its TVaR is the mean.
    asked = np.tile(np.where(levels > 0, levels, np.nan), (source.rows, 1))
    if (levels == 0).any():
        means = source.losses.counts.lam * lattice_moment(source.losses.severities, grid, 1)
        means = means if source.rows > 1 else means.mean(axis=0, keepdims=True)
        result.var[:, levels == 0], result.contribution[:, levels == 0] = 0, means[:, None]
    while len(rows := np.flatnonzero(~np.isnan(asked).all(axis=1))):
        grid.check(source.losses.severities)
        (tail,) = source.on([grid], rows, asked[rows], error_budget(levels, 1e-11))
        refuse_noise(tail, asked[rows], tolerance)
        result.adopt(rows, tail, ~np.isnan(tail.var))
        asked[rows] = np.where(np.isnan(tail.var), asked[rows], np.nan)
        grid = replace(grid, size=2 * grid.size)
    return result
