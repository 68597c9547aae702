"""The search for a lattice on which P(S > x), E[(S − x)+] or E[X_v | S = x] is accurate enough.

An amount x's grids follow from that amount and its own draw alone, so that an answer does not
depend on what else was asked. Steps and sizes go by powers of two, so that nearby amounts share the
work. `local_law` says how the error is estimated.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....core.threads import over_draws
from ...losses import Losses
from ..adaptive import Attempt, refine
from ..atoms.discrete_measure import DiscreteMeasure
from ..atoms.enumeration import Enumeration
from ..atoms.lattice_span import LatticeSpan, lattice_span_of
from ..transform.grid import Grid, largest_searched_size
from .local_law import FILL, TILT, LocalLaw, half_window, local_laws, reach
from .tail import asked_of, tasks

# The first grid has from one to two times this many steps up to the amount.
_FIRST_STEPS = 256
# Sizes are this times a power of two, which leaves the first grid room for a window.
_LEAST_SIZE = 160
_MOST_HALVINGS = 4


class Checked(NamedTuple):
    """A risk measure's values (draw, value), and each draw's error over the error allowed."""

    figures: Array
    excess: Array


class LatticeMeasure(ABC):
    """A risk measure at an amount x, such as P(S > x), read off the total S's law on a lattice."""

    allocate: ClassVar[bool]

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance

    @abstractmethod
    def values(self, figures: Array) -> dict[str, Array]:
        """Name the quantities in ``figures`` (draw, amount, quantity), such as "probability"."""

    @abstractmethod
    def on_own_lattice(self, losses: Losses, local: LocalLaw, amount: float) -> Array:
        """The risk measure at a total of ``amount``, taking the discretised model as exact."""

    @abstractmethod
    def from_grids(self, losses: Losses, pair: "Pair") -> Checked:
        """The risk measure on a fine grid, with its error from a coarse one and no exact atoms."""

    @abstractmethod
    def with_atoms(self, one: Losses, pair: "Pair") -> Checked:
        """The risk measure at ``pair.amount`` and its error, for the single draw ``one``.

        The total's atoms near that amount are enumerated exactly, not blurred by the grids.
        """

    def without_grid(self, losses: Losses, row: int, amounts: Array) -> dict[int, Array]:
        """The risk measure in draw ``row`` at those ``amounts`` that need no grid, by index."""
        return {}


@dataclass(frozen=True)
class Pair:
    """The total's distribution near an ``amount``, on a fine grid and on one of twice the step.

    They are compared over a window of ``half`` steps on either side of the amount.
    """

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
        """Enumerate the atoms of draw ``one``'s total near the amount: fine grid, then coarse."""
        step, lead = self.fine.grid.step, self.half // 2 + 4
        span = self.amount - reach(step, self.half), self.amount + reach(step, self.half)
        fine, coarse = (
            replace(enumeration, step=n * step, lead=2 * lead // n).between(one, *span)
            for n in (1, 2)
        )
        return fine, coarse

    def is_rough(self, has_atoms: bool) -> Array:
        """Whether the total's pmf has a spike near the amount, so that exact atoms may help."""
        step = self.fine.grid.step
        points = np.round(self.amount / step) + np.arange(-self.half - 2, self.half + 3)
        pmf = self.fine.read(self.fine.cells[:, :1], points)[:, 0]
        bumps = abs(np.diff(pmf, 2)).max(axis=1)
        if has_atoms:
            # The lattice blurs an atom of many claims, and the coarser one blurs it more.
            coarse = self.coarse.read(self.coarse.cells[:, :1], points / 2)[:, 0] / 2
            bumps = np.maximum(bumps, abs(pmf - coarse).max(axis=1))
        return bumps > 0.02 * pmf.max(axis=1)


def on_given_lattice(
    losses: Losses, amounts: Array, measure: LatticeMeasure, step: float, method: str
) -> Array:
    """The risk ``measure`` (draw, amount, value), with claims discretised at this ``step``."""
    sizes = size_for(amounts / step)

    def work(chunk: Losses) -> Array:
        result: dict[int, list[Array]] = {index: [] for index in range(len(amounts))}
        for size in np.unique(sizes):
            grid = Grid(step, int(size), method, TILT, FILL)
            grid.check(chunk.severities)
            for rows, (local,) in local_laws(
                chunk, [grid], allocate=measure.allocate, windowed=False
            ):
                for index in np.flatnonzero(sizes == size).tolist():
                    result[index].append(
                        measure.on_own_lattice(chunk.take(rows), local, amounts[index])
                    )
        return np.stack([np.concatenate(parts) for parts in result.values()], axis=1)

    return np.concatenate(list(over_draws(work, tasks(losses))))


def size_for(points: Array) -> Array:
    """The grid sizes whose accurate part reaches a little past these numbers of points."""
    doublings = np.ceil(np.log2(np.minimum(points + 4, 1e15) / FILL / _LEAST_SIZE))
    return _LEAST_SIZE * 2 ** np.maximum(doublings, 0).astype(int)


def to_tolerance(losses: Losses, amounts: Array, measure: LatticeMeasure) -> tuple[Array, float]:
    """The risk ``measure`` (draw, amount, value) on lattices refined to suit, and its error."""
    lattice_span = lattice_span_of(losses)
    searches = (_Search(chunk, amounts, measure, lattice_span) for chunk in tasks(losses))
    figures, excess = zip(*over_draws(_Search.run, searches), strict=True)
    return np.concatenate(figures), max(excess) * measure.tolerance


class _Setting(NamedTuple):
    """A grid to try: its step, as ``halvings`` of the claims' common unit (or of 1), and size."""

    halvings: int
    size: int


class _Search:
    """The search for an accurate enough grid for each draw at each amount.

    Its cells are the flat indices of (row, amount).
    """

    def __init__(
        self, losses: Losses, amounts: Array, measure: LatticeMeasure, lattice_span: LatticeSpan
    ) -> None:
        self.losses, self.amounts, self.measure = losses, amounts, measure
        self.lattice_span, self.base = lattice_span, lattice_span.spacing or 1.0
        self.most = largest_searched_size(losses.severities)
        self.claims = losses.most_claims()

    def run(self) -> tuple[Array, float]:
        """The risk measure (draw, amount, value), and its largest error over the error allowed."""
        losses, count, known = self.losses, len(self.amounts), dict[int, Array]()
        for row in range(len(losses)) if len(losses.severities.atoms) else ():
            found = self.measure.without_grid(losses, row, self.amounts)
            known |= {row * count + at: figures for at, figures in found.items()}
        cells = np.setdiff1d(np.arange(len(losses) * count), list(known))
        halvings = -np.floor(np.log2(self.amounts / self.base / _FIRST_STEPS))[cells % count]
        size = int(size_for(np.array(2 * _FIRST_STEPS - 4)))
        first = {_Setting(int(n), size): cells[halvings == n].tolist() for n in np.unique(halvings)}
        figures, excess = refine(self._attempt, first) or np.zeros((2, 0))
        known |= zip(cells.tolist(), figures, strict=True)
        whole = np.array([known[cell] for cell in sorted(known)])
        return whole.reshape(len(losses), count, -1), float(excess.max(initial=0))

    def _attempt(self, setting: _Setting, cells: Array) -> Iterator[Attempt]:
        grid = Grid(self.base * 2.0**-setting.halvings, setting.size, "mean", TILT, FILL)
        rows, asked = asked_of(cells, self.amounts)
        if grid.size > self.most or grid.step < 1e-280:
            raise GridError(
                f"A tolerance of {self.measure.tolerance:g} at the amount {np.nanmax(asked):.15g} "
                "would need too large a grid: the total's distribution changes too sharply there. "
                "Use a larger tolerance (--tolerance) or another amount; or in Python, give a "
                "step."
            )
        group = self.losses if len(rows) == len(self.losses) else self.losses.take(rows)
        for here, (fine, coarse) in local_laws(
            group, [grid, grid.halved()], allocate=self.measure.allocate
        ):
            part, wanted = group.take(here), ~np.isnan(asked[here])
            for n in np.flatnonzero(wanted.any(axis=0)).tolist():
                amount, flat = float(self.amounts[n]), rows[here] * len(self.amounts) + n
                half = half_window(amount, grid.step, self.claims)
                pair = Pair(fine, coarse, amount, half, self.lattice_span)
                yield self._judged(setting, part, flat, wanted[:, n], pair)

    def _judged(
        self, setting: _Setting, part: Losses, cells: Array, wanted: Array, pair: Pair
    ) -> Attempt:
        """The risk measure at one amount in the ``wanted`` draws; a better grid where it fails."""
        amount, fine = pair.amount, pair.fine
        short = np.minimum(fine.top, pair.coarse.top) < amount + (pair.half + 4) * fine.grid.step
        figures, excess = self.measure.from_grids(part, pair)
        failed = wanted & ~short & ~(excess <= 1)
        has_atoms = bool(len(self.losses.severities.atoms))
        rough = failed & pair.is_rough(has_atoms) if failed.any() else failed
        for n in np.flatnonzero(rough).tolist():
            here = slice(n, n + 1)
            figures[here], excess[here] = self.measure.with_atoms(part.take(here), pair.row(n))
        better = dict.fromkeys(
            cells[wanted & short].tolist(), setting._replace(size=2 * setting.size)
        )
        # With nothing in the lower half, the next grid may start above 0 and be no longer.
        floating = fine.smooth_below(np.array([amount / 2]))[:, 0, 0] < 1e-11
        for n in np.flatnonzero(failed & ~(excess <= 1)).tolist():
            # A halving takes the error to a quarter, or to a half where the law is rough.
            needed = np.ceil(np.log2(excess[n]) / (1 if rough[n] else 2))
            room = int(np.log2(self.most / setting.size))
            halvings = int(max(min(np.fmin(needed, _MOST_HALVINGS), room), 1))
            size = setting.size * 2 ** (0 if floating[n] else halvings)
            better[int(cells[n])] = _Setting(setting.halvings + halvings, size)
        return Attempt(cells[wanted], [figures[wanted], excess[wanted]], better)
