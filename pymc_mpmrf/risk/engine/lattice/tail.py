"""VaR and the contributions to TVaR on one given grid.

With q the VaR at level κ, and b the share of any atom at q that completes the level, vertex v has

    (E[X_v] − E[X_v; S < q] − b·E[X_v; S = q]) / (1 − κ).

That is Euler's allocation of TVaR (Acerbi and Tasche 2002, Journal of Banking and Finance 26;
Cossette et al., arXiv 2412.00607). It needs only what lies below VaR, so no tail is cut off.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Array, floats
from ....core.threads import over_draws
from ...losses import Losses
from ..moments import tail_estimate
from ..problem import TailProblem
from ..solver import Estimate
from ..tolerances import out_of_reach, scale_of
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


class Tail(NamedTuple):
    """VaR, the TVaR contributions and the grid's diagnostics, by (draw, confidence level).

    ``var`` is NaN where the grid was too short. ``reach`` is the length of grid that was needed,
    ``mass`` the probability at VaR, ``noise`` the relative rounding error, and ``error`` the whole
    estimated relative error. ``odd`` is the least fraction of a severity's mass on odd grid points,
    and ``rough`` the mass beside VaR that the step is too coarse to resolve.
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
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def cells(self, asked: Array) -> "Tail":
        """A copy with the (draw, level) axes flattened, keeping where ``asked`` is not NaN."""
        return Tail(*(array[~np.isnan(asked)] for array in self))

    def fill(self, where: Any, cells: Sequence[Array]) -> None:
        """Write ``cells``, one array per field or none, at a mask (draw, level) or an index."""
        for array, values in zip(self, cells, strict=False):
            array[where] = values

    def distance(self, other: "Tail") -> tuple[Array, Array]:
        """The relative difference from another tail in VaR, and the largest in a contribution.

        Infinite contributions are left out.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = abs(other.contribution - self.contribution) / scale_of(self.contribution)
            var = np.where(self.var == other.var, 0, abs(other.var - self.var) / self.var)
        settled = (self.contribution == other.contribution) | np.isinf(self.contribution)
        return var, np.where(settled, 0, parts).max(axis=-1)

    def refuse_noise(self, asked: Array, tolerance: float) -> None:
        if (noisy := self.noise > 0.9 * tolerance).any():
            raise out_of_reach(asked[noisy].max(), tolerance, "more digits than a float has")

    def estimate(
        self,
        problem: TailProblem,
        solver: str,
        discretize: str,
        moments: tuple[Array, Array] | None = None,
    ) -> Estimate:
        grid = {
            "discretize": discretize,
            "step": float(self.step.max()),
            "size": int(self.size.max()),
        }
        return tail_estimate(
            problem, solver, (self.var, self.contribution, self.error), grid, moments
        )


def asked_of(cells: Array, levels: Array) -> tuple[Array, Array]:
    """Unpack flat (draw, level) indices into draws and a table of the confidence ``levels``.

    The table is NaN where a level was not asked for in that row.
    """
    rows, which = np.unique(cells // len(levels), return_inverse=True)
    asked = np.full((len(rows), len(levels)), np.nan)
    asked[which, cells % len(levels)] = levels[cells % len(levels)]
    return rows, asked


class EachDraw:
    """Computes VaR and the TVaR contributions of each draw separately, in a row per draw."""

    def __init__(self, losses: Losses) -> None:
        self.losses, self.rows = losses, len(losses)

    def behind(self, row: int) -> Losses:
        """The loss model of the single draw whose results are in this ``row``."""
        return self.losses.take(slice(row, row + 1))

    def at_zero(self) -> tuple[Array, Array]:
        """P(S = 0) and E[X_v], for each row of results."""
        return self.losses.chance_of_nothing(), self.losses.expected()

    def on(self, grids: list[Grid], rows: Array, levels: Array, budget: float) -> list[Tail]:
        """VaR and TVaR contributions of draws ``rows`` on each grid; a NaN in ``levels`` skips.

        ``grids`` is one grid, or a mean-preserving one and the same with twice the step.
        """
        losses = self.losses if len(rows) == self.rows else self.losses.take(rows)
        found = np.empty((len(grids), *levels.shape, RECORD))
        below = np.empty((len(grids), *levels.shape, losses.counts.lam.shape[1]))
        odd = np.empty((len(rows), 1))
        for here, on_grids in inversions(losses, grids, budget, windowed=True):
            odd[here, 0] = on_grids[0].law.odd
            for n, inversion in enumerate(on_grids):
                found[n, here], below[n, here] = inversion.each(floats(levels[here]))
        expected = losses.counts.lam * lattice_moment(losses.severities, grids[0], 1)
        return [
            _assemble(grid, levels, found[n], below[n], expected, odd)
            for n, grid in enumerate(grids)
        ]


class Predictive:
    """Computes VaR and the TVaR contributions of the mixture of all the draws, in one row."""

    rows = 1

    def __init__(self, losses: Losses) -> None:
        self.losses = losses

    def behind(self, row: int) -> Losses:
        return self.losses

    def at_zero(self) -> tuple[Array, Array]:
        nothing, expected = self.losses.chance_of_nothing(), self.losses.expected()
        return nothing.mean(keepdims=True), expected.mean(axis=0, keepdims=True)

    def on(self, grids: list[Grid], rows: Array, levels: Array, budget: float) -> list[Tail]:
        """VaR and TVaR contributions on each grid, from the average of the draws' transforms."""
        losses, wanted, lam = self.losses, floats(levels[0]), self.losses.counts.lam
        sums = _added(over_draws(partial(_sums, grids, budget), tasks(losses)))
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
    """Split the draws into chunks for parallel work, in the same way on every machine.

    The chunks depend on the portfolio alone, so that the results do too.
    """
    rows, columns = losses.severities.shape
    if losses.counts.hits is not None:
        return losses.chunks(_MIXTURES_AT_ONCE)
    return losses.chunks(500 if rows == 1 else min(max(2500 // columns, 20), 250))


def _sums(grids: list[Grid], budget: float, losses: Losses) -> list[Array]:
    """Sum over draws the claims' mass on odd grid points, then the total's transform per grid."""

    def of_chunk(on_grids: list[Inversion]) -> list[Array]:
        law = on_grids[0].law
        odd = law.odd.mean(keepdims=True) * len(law.rates)
        return [odd, *(inversion.summed() for inversion in on_grids)]

    chunks = inversions(losses, grids, budget, windowed=False)
    return _added(of_chunk(each) for _, each in chunks)


def _added(lists: Iterable[list[Array]]) -> list[Array]:
    """Add up lists of arrays one list at a time. A shorter array counts as padded with zeros."""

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


def over_sources(work: Callable[[TailSource], Tail], losses: Losses, pooled: bool) -> Tail:
    """VaR and TVaR contributions by ``work``: of the draws' mixture if ``pooled``, else of each."""
    if pooled:
        return work(Predictive(losses))
    return Tail.stack(over_draws(work, map(EachDraw, tasks(losses))))
