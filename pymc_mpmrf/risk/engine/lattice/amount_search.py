"""Figures at given totals: the search for each one's grid.

An amount's grids follow from that amount and its own draw alone, so that an answer does not depend
on what else was asked. They come from one grid, on which nearby amounts meet and share the work.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....core.threads import threaded
from ...losses import Losses
from ..atoms.discrete_measure import DiscreteMeasure
from ..atoms.enumeration import Enumeration
from ..atoms.lattice_span import LatticeSpan, lattice_span_of
from ..transform.grid import Grid, largest_searched_size, largest_size
from .local_law import FILL, TILT, LocalLaw, half_window, local_laws, reach
from .tail import tasks

# The first grid has from one to two times this many steps up to the amount.
_FIRST_STEPS = 256
# Sizes are this times a power of two, which leaves the first grid room for a window.
_LEAST_SIZE = 160
_MOST_HALVINGS = 4


class Checked(NamedTuple):
    """Figures (row, figure), and each row's error as a multiple of what is allowed."""

    figures: Array
    excess: Array


class LatticeMeasure(ABC):
    """How to read one kind of figure off a draw's law."""

    allocate: ClassVar[bool]

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance

    @abstractmethod
    def on_own_lattice(self, losses: Losses, local: LocalLaw, amount: float) -> Array:
        """The figures, where the lattice is the model itself."""

    @abstractmethod
    def from_grids(self, losses: Losses, pair: "Pair") -> Checked:
        """The figures and their error, from the grids alone."""

    @abstractmethod
    def with_atoms(self, one: Losses, pair: "Pair") -> Checked:
        """The same for one row, with the atoms near the amount listed."""

    def without_grid(self, losses: Losses, row: int, amounts: Array) -> dict[int, Array]:
        """One row's figures at those of the amounts, by place, that need no grid."""
        return {}


@dataclass(frozen=True)
class Pair:
    """Profiles on a grid and on its half, an amount, its window's half-width, and the span."""

    fine: LocalLaw
    coarse: LocalLaw
    amount: float
    half: int
    lattice_span: LatticeSpan

    def row(self, row: int) -> "Pair":
        return replace(self, fine=self.fine.row(row), coarse=self.coarse.row(row))

    def listed(
        self, one: Losses, enumeration: Enumeration
    ) -> tuple[DiscreteMeasure, DiscreteMeasure]:
        """The terms near the amount on each grid, with dust followed equally far on both."""
        step, lead = self.fine.grid.step, self.half // 2 + 4
        span = self.amount - reach(step, self.half), self.amount + reach(step, self.half)
        fine, coarse = (
            replace(enumeration, step=n * step, lead=2 * lead // n).between(one, *span)
            for n in (1, 2)
        )
        return fine, coarse

    def is_rough(self, has_atoms: bool) -> Array:
        """Whether the pmf near the amount has a spike, so that listing the atoms may help."""
        step = self.fine.grid.step
        places = np.round(self.amount / step) + np.arange(-self.half - 2, self.half + 3)
        pmf = self.fine.read(self.fine.cells[:, :1], places)[:, 0]
        bumps = abs(np.diff(pmf, 2)).max(axis=1)
        if has_atoms:
            # The lattice blurs an atom of many claims, and the coarser one blurs it more.
            coarse = self.coarse.read(self.coarse.cells[:, :1], places / 2)[:, 0] / 2
            bumps = np.maximum(bumps, abs(pmf - coarse).max(axis=1))
        return bumps > 0.02 * pmf.max(axis=1)


def on_given_lattice(
    losses: Losses, amounts: Array, measure: LatticeMeasure, step: float, method: str
) -> Array:
    """Figures (row, amount, figure) of the model discretised at this step."""
    sizes = _doublings(amounts / step + 4)

    def work(chunk: Losses) -> Array:
        result: dict[int, list[Array]] = {place: [] for place in range(len(amounts))}
        for size in np.unique(sizes):
            grid = Grid(step, _LEAST_SIZE * 2 ** int(size), method, TILT, FILL)
            grid.check(chunk.severities)
            for rows, (local,) in local_laws(
                chunk, [grid], allocate=measure.allocate, windowed=False
            ):
                for place in np.flatnonzero(sizes == size).tolist():
                    result[place].append(
                        measure.on_own_lattice(chunk.take(rows), local, amounts[place])
                    )
        return np.stack([np.concatenate(parts) for parts in result.values()], axis=1)

    return np.concatenate(list(threaded(work, tasks(losses))))


def to_tolerance(losses: Losses, amounts: Array, measure: LatticeMeasure) -> Array:
    """Figures (row, amount, figure) of the undiscretised model, at positive amounts."""
    severities, lattice_span = losses.severities, lattice_span_of(losses)
    unit = severities.unit if severities.is_discrete else None
    exact = np.zeros(len(amounts), bool)
    if unit is not None:
        exact = _LEAST_SIZE * 2.0 ** _doublings(amounts / unit + 4) <= largest_size(severities)
    parts = []
    if unit is not None and exact.any():
        parts.append(on_given_lattice(losses, amounts[exact], measure, unit, "round"))
    if not exact.all():
        searches = (
            _Search(chunk, amounts[~exact], measure, lattice_span) for chunk in tasks(losses)
        )
        parts.append(np.concatenate(list(threaded(_Search.run, searches))))
    return np.concatenate(parts, axis=1)[:, np.argsort(~exact, kind="stable").argsort()]


def _doublings(points: Array) -> Array:
    """Of the least size, for a grid that is trusted over so many points."""
    return np.maximum(np.ceil(np.log2(np.minimum(points, 1e15) / FILL / _LEAST_SIZE)), 0).astype(
        int
    )


class _Search:
    """For each (row, amount), the step and the size of its next grid, as powers of two."""

    def __init__(
        self, losses: Losses, amounts: Array, measure: LatticeMeasure, lattice_span: LatticeSpan
    ) -> None:
        self.losses, self.amounts, self.measure, self.lattice_span = (
            losses,
            amounts,
            measure,
            lattice_span,
        )
        self.base, shape = lattice_span.spacing or 1.0, (len(losses), len(amounts))
        first = np.floor(np.log2(amounts / self.base / _FIRST_STEPS)).astype(int)
        self.step = np.broadcast_to(first, shape).copy()
        self.size = np.full(shape, _doublings(np.array(2 * _FIRST_STEPS)))
        self.pending = np.ones(shape, bool)
        self.found: dict[tuple[int, int], Array] = {}
        self.claims = (losses.counts.lam * losses.severities.paying).sum(axis=1)

    def run(self) -> Array:
        rows, places = self.pending.shape
        for row in range(rows) if len(self.losses.severities.atoms) else ():
            for place, figures in self.measure.without_grid(self.losses, row, self.amounts).items():
                self._accept(row, place, figures)
        while self.pending.any():
            # The coarsest first, so that those that are refined can join the others.
            step = self.step[self.pending].max()
            size = self.size[self.pending & (self.step == step)].min()
            self._try(step, size, self.pending & (self.step == step) & (self.size == size))
        return np.array(
            [[self.found[row, place] for place in range(places)] for row in range(rows)]
        )

    def _accept(self, row: int, place: int, figures: Array) -> None:
        self.found[row, place], self.pending[row, place] = figures, False

    def _try(self, step: int, size: int, cells: Array) -> None:
        grid = Grid(self.base * 2.0**step, _LEAST_SIZE * 2 ** int(size), "mean", TILT, FILL)
        if grid.size > largest_searched_size(self.losses.severities) or grid.step < 1e-280:
            raise GridError(
                f"A tolerance of {self.measure.tolerance:g} at the amount "
                f"{self.amounts[cells.any(axis=0)].max():.15g} would need too large a grid: the "
                "law changes too sharply there. Use a larger tolerance or another amount, or give "
                "a step."
            )
        rows = np.flatnonzero(cells.any(axis=1))
        group = self.losses if len(rows) == len(self.losses) else self.losses.take(rows)
        for here, (fine, coarse) in local_laws(
            group, [grid, grid.halved()], allocate=self.measure.allocate
        ):
            part, own = group.take(here), rows[here]
            for place in np.flatnonzero(cells[own].any(axis=0)).tolist():
                amount = float(self.amounts[place])
                half = half_window(amount, grid.step, float(self.claims.max()))
                self._judge(
                    part,
                    own,
                    place,
                    cells[own, place],
                    Pair(fine, coarse, amount, half, self.lattice_span),
                )

    def _judge(
        self,
        part: Losses,
        rows: Array,
        place: int,
        wanted: Array,
        pair: Pair,
    ) -> None:
        """Accept one amount's figures in the ``wanted`` rows, or choose their next grids."""
        amount, fine = pair.amount, pair.fine
        short = np.minimum(fine.top, pair.coarse.top) < amount + (pair.half + 4) * fine.grid.step
        figures, excess = self.measure.from_grids(part, pair)
        failed = wanted & ~short & ~(excess <= 1)
        has_atoms = bool(len(self.losses.severities.atoms))
        rough = failed & pair.is_rough(has_atoms) if failed.any() else failed
        for n in np.flatnonzero(rough).tolist():
            here = slice(n, n + 1)
            figures[here], excess[here] = self.measure.with_atoms(part.take(here), pair.row(n))
        # With nothing in the lower half, the next grid may start above 0 and be no longer.
        floating = fine.smooth_below(np.array([amount / 2]))[:, 0, 0] < 1e-11
        for n in np.flatnonzero(wanted).tolist():
            if short[n]:
                self.size[rows[n], place] += 1
            elif excess[n] <= 1:
                self._accept(rows[n], place, figures[n])
            else:
                # A halving takes the error to a quarter, or to a half where the law is rough.
                self._sharpen(rows[n], place, excess[n] ** (1 if rough[n] else 0.5), floating[n])

    def _sharpen(self, row: int, place: int, factor: float, floating: bool) -> None:
        room = (
            int(np.log2(largest_searched_size(self.losses.severities) / _LEAST_SIZE))
            - self.size[row, place]
        )
        wanted = np.nan_to_num(np.ceil(np.log2(factor)), nan=_MOST_HALVINGS)
        halvings = int(max(min(wanted, _MOST_HALVINGS, room), 1))
        self.step[row, place] -= halvings
        self.size[row, place] += 0 if floating else halvings
