"""VaR and the contributions to TVaR on one given grid.

A tail expectation is the mean less the part below VaR, so the grid need not cover the tail.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from ..frequency.jit import Array, floats, threaded
from .inversion import (
    BELOW,
    INDEX,
    MASS,
    NOISE,
    ORIGIN,
    basis_of,
    find_quantiles,
    invert_each,
    sum_over_draws,
)
from .lattice import Grid, lattice_moment, spectrum
from .losses import Losses

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass
class Tail:
    """Figures for each (row, level). ``var`` is NaN where the grid stopped short.

    ``reach`` is the length of grid that was needed, ``mass`` the probability at VaR, ``noise``
    the relative rounding error, and ``error`` the whole estimated relative error.
    """

    var: Array
    contribution: Array
    reach: Array
    mass: Array
    noise: Array
    step: Array
    size: Array
    error: Array

    @classmethod
    def blank(cls, rows: int, levels: int, width: int) -> "Tail":
        var, contribution = np.full((rows, levels), np.nan), np.full((rows, levels, width), np.nan)
        return cls(var, contribution, *np.zeros((6, rows, levels)))

    @classmethod
    def stack(cls, parts: Iterable["Tail"]) -> "Tail":
        parts = list(parts)
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def adopt(self, rows: Array, other: "Tail", chosen: Array) -> None:
        """Copy the ``chosen`` cells of ``other``, whose rows are our ``rows``."""
        row, level = np.nonzero(chosen)
        for field in fields(self):
            getattr(self, field.name)[rows[row], level] = getattr(other, field.name)[row, level]

    def distance(self, other: "Tail") -> tuple[Array, Array]:
        """The relative differences in VaR, and the largest among the finite contributions."""
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = abs(other.contribution - self.contribution) / abs(self.contribution)
            var = np.where(self.var == other.var, 0, abs(other.var - self.var) / self.var)
        settled = (self.contribution == other.contribution) | np.isinf(self.contribution)
        return var, np.where(settled, 0, parts).max(axis=-1)


def _parameters(losses: Losses) -> tuple[Array, ...]:
    draws = losses.draws
    return draws.lam, draws.alpha, draws.links, draws.factor_shape


class EachDraw:
    """The tail of each draw's own loss: a row of results per draw."""

    def __init__(self, losses: Losses) -> None:
        self.losses, self.rows = losses, len(losses)

    def at_zero(self) -> tuple[Array, Array]:
        """P(S = 0) and E[X_v], for each row of results."""
        return self.losses.chance_of_nothing(), self.losses.expected()

    def on(self, grid: Grid, rows: Array, levels: Array, slack: float) -> Tail:
        """The figures of some ``rows`` at ``levels`` (row, level); NaN skips a level."""
        losses = self.losses if len(rows) == self.rows else self.losses.take(rows)
        basis, stride = basis_of(grid), min(grid.rows_at_once(losses.severities), len(rows))
        parts = [
            invert_each(
                spectrum(chunk.severities, grid),
                _parameters(chunk),
                basis,
                floats(levels[number * stride : (number + 1) * stride]),
                slack,
            )
            for number, chunk in enumerate(losses.chunks(stride))
        ]
        found, below = map(np.concatenate, zip(*parts, strict=True))
        expected = losses.draws.lam * lattice_moment(losses.severities, grid, 1)
        return _assemble(grid, levels, found, below, expected)


class Predictive:
    """The tail of the mixture of all the draws: one row of results."""

    rows = 1

    def __init__(self, losses: Losses, mapper: Mapper = threaded) -> None:
        self.losses, self._mapper = losses, mapper

    def at_zero(self) -> tuple[Array, Array]:
        nothing, expected = self.losses.chance_of_nothing(), self.losses.expected()
        return nothing.mean(keepdims=True), expected.mean(axis=0, keepdims=True)

    def on(self, grid: Grid, rows: Array, levels: Array, slack: float) -> Tail:
        losses, wanted = self.losses, floats(levels[0])

        def average(asked: Array, found: Array) -> list[Array]:
            work = partial(_sums, grid, asked, found, slack)
            return [s / len(losses) for s in _added(self._mapper(work, losses.chunks(250)))]

        found, below = (
            np.zeros((len(wanted), 5)),
            np.zeros((len(wanted), losses.draws.lam.shape[1])),
        )
        total = average(wanted[:0], found)[0]
        find_quantiles(total, basis_of(grid), 0, losses.draws.lam.sum(axis=1).mean(), wanted, found)
        if (found[:, INDEX] >= 0).any():
            below = average(wanted, found)[1]
        expected = losses.draws.lam * lattice_moment(losses.severities, grid, 1)
        return _assemble(grid, levels, found[None], below[None], expected.mean(axis=0)[None])


def _sums(grid: Grid, levels: Array, found: Array, slack: float, losses: Losses) -> list[Array]:
    basis = basis_of(grid)
    return _added(
        sum_over_draws(spectrum(c.severities, grid), _parameters(c), basis, levels, found, slack)
        for c in losses.chunks(grid.rows_at_once(losses.severities))
    )


def _added(pairs: Iterable[Any]) -> list[Array]:
    """Running sums, so that only one transform is held at a time."""
    sums: list[Any] = [0, 0]
    for first, second in pairs:
        sums = [sums[0] + first, sums[1] + second]
    return sums


def _assemble(grid: Grid, levels: Array, found: Array, below: Array, expected: Array) -> Tail:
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
    return Tail(
        index * step, contribution, reach, found[..., MASS], noise, step, size, noise.copy()
    )
