"""VaR and the contributions to TVaR on one given grid.

A tail expectation is the mean less the part below VaR, so the grid need not cover the tail.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial, reduce

import numpy as np

from ....core.arrays import Array, floats
from ....core.threads import Mapper, threaded
from ...losses import Losses
from ..transform.grid import Grid, lattice_moment
from .batches import inversions
from .inversion import (
    BELOW,
    INDEX,
    MASS,
    NOISE,
    ORIGIN,
    RECORD,
    ROUGH,
    Inversion,
    basis_of,
    below_weights,
    find_quantiles,
)

_MIXTURES_AT_ONCE = 32


def var_is_zero(levels: Array, nothing: Array) -> Array:
    """Whether VaR is 0, as (row, level), from each row's chance of no loss."""
    return levels <= nothing[:, None] * (1 + 1e-15)


def scale_of(contribution: Array) -> Array:
    """What a contribution's error is measured against: itself, unless rounding swamps it."""
    finite = np.where(np.isfinite(contribution), contribution, 0).sum(axis=-1, keepdims=True)
    return np.maximum(abs(contribution), 1e-7 * finite)


@dataclass
class Tail:
    """Figures for each (row, level). ``var`` is NaN where the grid stopped short.

    ``reach`` is the length of grid that was needed, ``mass`` the probability at VaR, ``noise``
    the relative rounding error, and ``error`` the whole estimated relative error. ``odd`` is
    that of the `OccurrenceLaw`, and ``rough`` the mass beside VaR that the step cannot place.
    """

    var: Array
    contribution: Array
    reach: Array
    mass: Array
    noise: Array
    step: Array
    size: Array
    error: Array
    odd: Array
    rough: Array

    @classmethod
    def blank(cls, rows: int, levels: int, width: int) -> "Tail":
        var, contribution = np.full((rows, levels), np.nan), np.full((rows, levels, width), np.nan)
        return cls(var, contribution, *np.zeros((8, rows, levels)))

    @classmethod
    def stack(cls, parts: Iterable["Tail"]) -> "Tail":
        parts = list(parts)
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def side_by_side(cls, parts: Sequence["Tail"], order: Array) -> "Tail":
        """Tails of the same rows at different levels, with the levels taken in ``order``."""
        joined = (np.concatenate([getattr(p, f.name) for p in parts], axis=1) for f in fields(cls))
        return cls(*(array[:, order] for array in joined))

    def put(self, row: int, level: int, cell: "Tail") -> None:
        for field in fields(self):
            getattr(self, field.name)[row, level] = getattr(cell, field.name)[0, 0]

    def adopt(self, rows: Array, other: "Tail", chosen: Array) -> None:
        """Copy the ``chosen`` cells of ``other``, whose rows are our ``rows``."""
        row, level = np.nonzero(chosen)
        for field in fields(self):
            getattr(self, field.name)[rows[row], level] = getattr(other, field.name)[row, level]

    def distance(self, other: "Tail") -> tuple[Array, Array]:
        """The relative differences in VaR, and the largest among the finite contributions."""
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = abs(other.contribution - self.contribution) / scale_of(self.contribution)
            var = np.where(self.var == other.var, 0, abs(other.var - self.var) / self.var)
        settled = (self.contribution == other.contribution) | np.isinf(self.contribution)
        return var, np.where(settled, 0, parts).max(axis=-1)


class EachDraw:
    """The tail of each draw's own loss: a row of results per draw."""

    def __init__(self, losses: Losses) -> None:
        self.losses, self.rows = losses, len(losses)

    def behind(self, row: int) -> Losses:
        """The draws of which a row of results is the mixture."""
        return self.losses.take(slice(row, row + 1))

    def at_zero(self) -> tuple[Array, Array]:
        """P(S = 0) and E[X_v], for each row of results."""
        return self.losses.chance_of_nothing(), self.losses.expected()

    def on(self, grids: list[Grid], rows: Array, levels: Array, budget: float) -> list[Tail]:
        """The figures of some ``rows`` at ``levels`` (row, level), where NaN skips a level.

        ``grids`` is one grid, or a mean-preserving one and its half.
        """
        losses = self.losses if len(rows) == self.rows else self.losses.take(rows)
        found = np.empty((len(grids), *levels.shape, RECORD))
        below = np.empty((len(grids), *levels.shape, losses.counts.lam.shape[1]))
        odd = np.empty((len(rows), 1))
        for here, on_grids in inversions(
            losses, grids, budget, windowed=True, level=np.nanmin(levels)
        ):
            odd[here, 0] = on_grids[0].law.odd
            for n, inversion in enumerate(on_grids):
                found[n, here], below[n, here] = inversion.each(floats(levels[here]))
        expected = losses.counts.lam * lattice_moment(losses.severities, grids[0], 1)
        return [
            _assemble(grid, levels, found[n], below[n], expected, odd)
            for n, grid in enumerate(grids)
        ]


class Predictive:
    """The tail of the mixture of all the draws: one row of results."""

    rows = 1

    def __init__(self, losses: Losses, mapper: Mapper = threaded) -> None:
        self.losses, self._mapper = losses, mapper

    def behind(self, row: int) -> Losses:
        return self.losses

    def at_zero(self) -> tuple[Array, Array]:
        nothing, expected = self.losses.chance_of_nothing(), self.losses.expected()
        return nothing.mean(keepdims=True), expected.mean(axis=0, keepdims=True)

    def on(self, grids: list[Grid], rows: Array, levels: Array, budget: float) -> list[Tail]:
        """The mixture's transform is the average of the draws' own."""
        losses, wanted, lam = self.losses, floats(levels[0]), self.losses.counts.lam
        sums = _added(self._mapper(partial(_sums, grids, budget, np.nanmin(wanted)), tasks(losses)))
        odd, *averages = (total / len(losses) for total in sums)
        expected = (lam * lattice_moment(losses.severities, grids[0], 1)).mean(axis=0)[None]
        tails, events = [], losses.counts.footprints().lam.sum(axis=1).mean()
        for grid, average in zip(grids, averages, strict=True):
            basis, found = basis_of(grid), np.zeros((len(wanted), RECORD))
            find_quantiles(average[:, 0].copy(), basis, 0, events, wanted, found)
            below = (below_weights(basis, wanted, found, len(average)) @ average[:, 1:]).real
            tails.append(_assemble(grid, levels, found[None], below[None], expected, odd))
        return tails


def tasks(losses: Losses) -> list[Losses]:
    """Chunks that depend on the portfolio alone, so that every machine gives the same numbers."""
    rows, columns = losses.severities.shape
    if losses.counts.hits is not None:
        return losses.chunks(_MIXTURES_AT_ONCE)
    return losses.chunks(500 if rows == 1 else min(max(2500 // columns, 20), 250))


def _sums(grids: list[Grid], budget: float, level: float, losses: Losses) -> list[Array]:
    """Over the rows: the share of odd mass, then `Inversion.summed` for each grid."""

    def of_chunk(on_grids: list[Inversion]) -> list[Array]:
        law = on_grids[0].law
        odd = law.odd.mean(keepdims=True) * len(law.rates)
        return [odd, *(inversion.summed() for inversion in on_grids)]

    chunks = inversions(losses, grids, budget, windowed=False, level=level)
    return _added(of_chunk(each) for _, each in chunks)


def _added(lists: Iterable[list[Array]]) -> list[Array]:
    """Running sums of arrays that may differ in length, so that few are held at a time."""

    def add(first: Array, second: Array) -> Array:
        longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
        longer[: len(shorter)] += shorter
        return longer

    return reduce(lambda sums, parts: list(map(add, sums, parts)), lists)


def _assemble(
    grid: Grid, levels: Array, found: Array, below: Array, expected: Array, odd: Array
) -> Tail:
    index = np.where(found[..., INDEX] < 0, np.nan, found[..., INDEX])
    contribution = (expected[:, None] - grid.step * below) / (1 - levels[..., None])
    # A vertex that never pays has only rounding to show.
    contribution = np.where(expected[:, None] == 0, 0.0, contribution)
    if grid.interpolate:
        # The lattice's cdf at j is the continuous one at j + 1/2.
        with np.errstate(invalid="ignore", divide="ignore"):
            index = np.maximum(index - 0.5 + (levels - found[..., BELOW]) / found[..., MASS], 0)
    reach = (index + 2 - found[..., ORIGIN]) * grid.step
    noise = found[..., NOISE] / np.minimum(levels, 1 - levels)
    step, size = np.full(index.shape, grid.step), np.full(index.shape, float(grid.size))
    mass, odd = found[..., MASS], odd + np.zeros(index.shape)
    return Tail(
        index * step,
        contribution,
        reach,
        mass,
        noise,
        step,
        size,
        noise.copy(),
        odd,
        found[..., ROUGH],
    )


TailSource = EachDraw | Predictive
