"""A total's law near the amounts of interest, in two parts: smooth mass on a grid, and atoms.

Two grids that agree at one amount prove nothing, since both may hold unplaced mass there. So, by a
test of our own, they are compared over a *window* about it. Mass that a step cannot place spreads
twice as far on the coarser grid, wherever it lies, and makes the difference of the cdfs swing by a
sixth of itself or more. Reading the cdf within such mass errs by at most half of it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....severity.base import SAME
from ...losses import Losses
from ..atoms.discrete_measure import ATOM, SMALL_CLAIMS, DiscreteMeasure
from ..transform.grid import CELLS_AT_ONCE, Grid
from .batches import inversions

# Wrap-around stays under 1e-12, and the trusted quarter of the grid magnifies rounding 1,000 times.
TILT, FILL, BUDGET = 28.0, 0.25, 1e-13
SWING = 3.0
_WINDOW_POINTS = 33
_MOST_ALLOCATED = 2**26


@dataclass(frozen=True)
class LocalLaw:
    """The total's distribution on a stretch of a grid, with any atoms kept at their true totals.

    ``cells`` is (draw, column, point) from each draw's ``origin``. Its columns are the probability,
    and perhaps each vertex's amount times that. ``noise`` (draw, 2) is the rounding error of the
    pmf and of the cdf at the origin. There are ``atoms`` only if it holds a single draw.
    """

    grid: Grid
    origin: Array
    cells: Array
    noise: Array
    atoms: DiscreteMeasure | None = None

    @property
    def top(self) -> Array:
        """The largest total that each row's stretch of the grid covers."""
        return (self.origin + self.cells.shape[2] - 2) * self.grid.step

    def row(self, row: int) -> "LocalLaw":
        here = slice(row, row + 1)
        return LocalLaw(self.grid, self.origin[here], self.cells[here], self.noise[here])

    def with_atoms(self, terms: DiscreteMeasure) -> "LocalLaw":
        """A copy with the atoms ``terms`` moved off their grid points to their true totals."""
        cells, (_, columns, points) = self.cells.copy(), self.cells.shape
        index = terms.point - self.origin[0]
        inside = (index >= 0) & (index < points)
        on_lattice = np.c_[terms.mass, terms.weights[:, columns:]]
        np.subtract.at(cells[0].T, index[inside], on_lattice[inside, :columns])
        # Whatever lies below the origin is part of the budget.
        terms = terms.take(np.flatnonzero(index >= 0)[np.argsort(terms.total[index >= 0])])
        return replace(self, cells=cells, atoms=terms._replace(weights=terms.weights[:, :columns]))

    def noise_at(self, amount: float) -> Array:
        steps = np.maximum(amount / self.grid.step - self.origin, 0)
        return self.noise * np.exp(self.grid.tilt / self.grid.size * steps)[:, None]

    @cached_property
    def _running(self) -> Array:
        return np.pad(self.cells.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    @cached_property
    def _area(self) -> Array:
        return self._running[:, :1].cumsum(axis=2) * self.grid.step

    def read(self, values: Array, places: Array) -> Array:
        """Interpolate ``values`` (row, column, point) linearly at ``places``, in steps from 0."""
        local = np.clip(places - self.origin[:, None], 0, values.shape[2] - 1)[:, None]
        low = np.minimum(local.astype(int), values.shape[2] - 2)
        left, right = (np.take_along_axis(values, low + n, 2) for n in (0, 1))
        return left + (local - low) * (right - left)

    def smooth_below(self, amounts: Array) -> Array:
        """P(S ≤ x), then any E[X_v; S ≤ x], without the exact atoms: (draw, column, amount x).

        Each grid point's mass is spread evenly over its step.
        """
        return self.read(self._running, amounts / self.grid.step + 0.5)

    def atoms_below(self, amounts: Array) -> Array:
        """P(S ≤ x), then any E[X_v; S ≤ x], from the exact atoms alone: (1, column, amount x).

        Atoms with small continuous claims on top are left out: the caller knows if they exceed x.
        """
        if self.atoms is None:
            return np.zeros((1, 1, len(amounts)))
        atoms = self.atoms.take(self.atoms.kind == ATOM)
        running = np.pad(atoms.weights.cumsum(axis=0), ((1, 0), (0, 0)))
        return running[np.searchsorted(atoms.total * (1 - SAME), amounts, "right")].T[None]

    def below(self, amounts: Array) -> Array:
        return self.smooth_below(amounts) + self.atoms_below(amounts)

    def shortfall(self, amount: float) -> Array:
        """The mean by which the total falls short of an amount, E[(amount − S)+], as (row,).

        Splitting an atom between two points does not change it, unless the amount lies between
        them.
        """
        result = self.read(self._area, np.array([amount / self.grid.step])).ravel()
        if self.atoms is None:
            return result
        totals = np.where(
            self.atoms.kind == SMALL_CLAIMS, self.atoms.point * self.grid.step, self.atoms.total
        )
        return result + self.atoms.mass @ np.maximum(amount - totals, 0)


def local_laws(
    losses: Losses, grids: list[Grid], *, allocate: bool, windowed: bool = True
) -> Iterator[tuple[slice, list[LocalLaw]]]:
    """Yield slices of draws, each with the total's distribution on each of one or two grids.

    A second grid has twice the step of the first.
    """
    width = losses.counts.lam.shape[1]
    if allocate and width * grids[0].size > _MOST_ALLOCATED:
        raise GridError(
            f"Allocations of {width:,} vertices on {grids[0].size:,} points would pass the limit "
            "of 1 GiB. Use a larger tolerance (--tolerance), or in Python a larger step."
        )
    stride = max(CELLS_AT_ONCE // (grids[0].size * (1 + width * allocate)), 1)
    for chunk, on_grids in inversions(losses, grids, BUDGET, windowed=windowed, allocate=allocate):
        for start in range(0, len(on_grids[0].origin), stride):
            found = []
            for grid, inversion in zip(grids, on_grids, strict=True):
                part = inversion.take(slice(start, start + stride))
                cells, noise = part.on_lattice(allocate)
                cells[:, 1:] *= grid.step
                found.append(LocalLaw(grid, part.origin, cells, noise))
            first = chunk.start + start
            yield slice(first, first + len(found[0].origin)), found


def half_window(amount: float, step: float, claims: float) -> int:
    """Half the width, in steps, over which two grids are compared around ``amount``.

    It is more than the lattice blurs a sum of this many ``claims``.
    """
    return 4 + int(1.5 * math.sqrt(min(claims / 4, amount / step)))


def reach(step: float, half: int) -> float:
    """How far off a total can be, and still be blurred to within ``half`` steps of an amount."""
    return 8 * step * half


def window(amount: float, step: float, half: int) -> Array:
    """Evenly spaced amounts, from ``half`` steps below ``amount`` to as many above it."""
    return amount + step * half * np.linspace(-1, 1, _WINDOW_POINTS)
