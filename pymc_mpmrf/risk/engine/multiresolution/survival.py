"""The whole law of a total and of who pays it, as piecewise-linear survival functions.

The device is our own. Give each total, whole, to one vertex, with a chance that is the vertex's
expected share of it. That keeps the total's law and every E[X_v; total], and so all the
allocations. It also survives a cover that acts on the total and is shared in proportion. If the
totals are those of occurrences, the vertices become independent lines, which the rest of the engine
can compound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Array, Indexer, floats
from ....core.compiling import kernel
from ....frequency.moments import product
from ....frequency.parameters import CountParameters
from ....frequency.sectors import OwnFactors
from ....severity.base import SAME, AmountLaw, rounded_like
from ....severity.blocks import Severities
from ....severity.payoff import WHOLE, Payoff
from ...losses import Losses


@dataclass(frozen=True)
class LinearSurvival(AmountLaw):
    """A total's distribution, split among the vertices, as piecewise linear survival functions.

    ``above`` (row, vertex, point) is the probability or the rate of a total above each of ``x``.
    The points rise from 0, and an atom is a point given twice. ``rest`` (row, vertex, 2) is the
    part of the first two moments that lies beyond the last point.
    """

    x: Array
    above: Array
    rest: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.above.shape[0], self.above.shape[1]

    @cached_property
    def is_discrete(self) -> bool:  # type: ignore[override]
        wide = np.flatnonzero(np.diff(self.x) > 0)
        smooth = ((row[:, wide] != row[:, wide + 1]).any() for row in self.above)
        return not (self.rest.any() or any(smooth))

    @property
    def mass(self) -> Array:
        return self.above[..., :-1] - self.above[..., 1:]

    def take(self, rows: Indexer, columns: Indexer) -> "LinearSurvival":
        rows = rows if self.shape[0] > 1 else slice(None)
        columns = columns if self.shape[1] > 1 else slice(None)
        return LinearSurvival(self.x, self.above[rows][:, columns], self.rest[rows][:, columns])

    def _cell(self, x: Array, side: str = "right") -> tuple[Array, Array]:
        """The interval between grid points that holds each amount, and the fraction through it."""
        cell = np.searchsorted(self.x, x, side).clip(1, len(self.x) - 1) - 1  # type: ignore[call-overload]
        width = self.x[cell + 1] - self.x[cell]
        through = np.where(width > 0, (x - self.x[cell]) / np.where(width > 0, width, 1), 1)
        return cell, through.clip(0, 1)

    def _at(self, cell: Array, through: Array) -> Array:
        left = self.above.take(cell, axis=2)
        return left + through * (self.above.take(cell + 1, axis=2) - left)

    def survival(self, x: Array) -> Array:
        return self._at(*self._cell(x * (1 + SAME)))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        assert x.ndim == 1
        cell, through = self._cell(x)
        if order == 2:
            low, high = np.minimum(self.x[:-1, None], x), np.minimum(self.x[1:, None], x)
            inside = np.where(np.arange(len(low))[:, None] == cell, through, 1)
            return self.mass @ (
                inside * (low**2 + low * high + high**2) / 3 + (1 - inside) * high**2
            )
        return _areas(self.x, floats(self.above), cell, through)

    def moment(self, order: int) -> Array:
        low, high = self.x[:-1], self.x[1:]
        powers = (low + high) / 2 if order == 1 else (low**2 + low * high + high**2) / 3
        return (self.above @ np.diff(np.r_[0, powers, 0]) + self.rest[..., order - 1])[..., None]

    def typical(self) -> Array:
        """The median of the positive totals, as a typical size, since the mean may be infinite."""
        half = (self.above > self.above[..., :1] / 2).sum(axis=2, keepdims=True)
        return self.x[half.clip(0, len(self.x) - 1)]

    def atoms(self, above: float = 0.0) -> Array:
        cells = np.flatnonzero((np.diff(self.x) == 0) & (self.x[1:] > above))
        return self.x[cells[(self.above[..., cells] > self.above[..., cells + 1]).any(axis=(0, 1))]]

    def masses(self, top: float) -> tuple[Array, Array]:
        cells, above = np.flatnonzero(np.diff(self.x) == 0), self.above.ravel()
        amounts = np.r_[0, self.x[cells]]
        masses = np.r_[1 - above[0], above[cells] - above[cells + 1]]
        kept = (amounts <= top) & (masses > 0)
        return amounts[kept], masses[kept]

    def on(self, x: Array) -> "LinearSurvival":
        """The same distribution on the finer points ``x``, which must list each atom twice."""
        if len(x) >= len(self.x) and np.array_equal(x[: len(self.x)], self.x):
            above = np.pad(self.above, ((0, 0), (0, 0), (0, len(x) - len(self.x))))
            return LinearSurvival(x, above, self.rest)
        first = np.r_[x[:-1] == x[1:], False]
        (cell, through), (before, up_to) = self._cell(x), self._cell(x, "left")
        above = self._at(np.where(first, before, cell), np.where(first, up_to, through))
        return LinearSurvival(x, above, self.rest)

    def mapped(self, payoff: Payoff) -> "LinearSurvival":
        """The distribution of ``payoff(total)``, shared among the vertices as the total is."""
        if payoff == WHOLE:
            return self
        knots = np.array([knot for knot in payoff.knots if knot < self.x[-1]])
        near = abs(knots[:, None] - self.x).min(axis=1) <= SAME * knots
        whole = self.on(np.sort(np.r_[self.x, knots[~near]]))
        x, above = payoff(whole.x), whole.above
        # What is an end of a flat stretch up to rounding belongs to it.
        for knot, value in zip(payoff.knots, payoff.values, strict=True):
            x[abs(whole.x - knot) <= SAME * knot] = value
        if payoff.jumps:
            # No total lies within a jump.
            at = np.flatnonzero((payoff.steps > 0) & (np.array(payoff.knots) < self.x[-1]))
            past = np.searchsorted(whole.x, np.take(payoff.knots, at) * (1 + SAME), "right")
            x = np.insert(x, past, (payoff.values + payoff.steps)[at])
            above = np.insert(above, past, above[..., past - 1], axis=2)
        x = np.r_[x, x[-1] * 1.001 + (x[-1] == 0)]
        kept = np.r_[np.diff(x) > 0, True] | np.r_[False, np.diff(x) > 0]
        above = np.pad(above, ((0, 0), (0, 0), (0, 1)))[..., kept]
        rest = product(self.rest, payoff.slopes[-1] ** np.array([1, 2]))
        return LinearSurvival(x[kept], floats(above), rest)

    def times(self, factor: float) -> "LinearSurvival":
        return LinearSurvival(self.x, self.above * factor, self.rest * factor)

    def summed(self, axis: int) -> "LinearSurvival":
        """The survival functions summed over the draws (axis 0) or the vertices (axis 1)."""
        above, rest = (values.sum(axis=axis, keepdims=True) for values in (self.above, self.rest))
        return LinearSurvival(self.x, above, rest)

    def as_lines(self, factor_shape: Array, own: OwnFactors | None = None) -> Losses:
        """Turn these occurrence rates by size into a portfolio of one compound line per vertex.

        The lines are independent but for gamma multipliers of their rates: one of ``factor_shape``,
        and any of their ``own``. The arrays may be large, so they become the severities in place.
        """
        counts = CountParameters.unlinked(self.above[..., 0], factor_shape, own)
        for values in (self.above, self.rest):
            values /= counts.lam[..., None]
        return Losses(counts, Severities(((np.arange(self.shape[1]), self),)))


@kernel
def _areas(x: Array, above: Array, cell: Array, through: Array) -> Array:
    """Integrate each survival function ``above`` from 0 to a fraction ``through`` bin ``cell``."""
    result, running = np.empty((above.shape[0], above.shape[1], len(cell))), np.zeros(len(x))
    width = through * (x[cell + 1] - x[cell])
    for row in range(above.shape[0]):
        for column in range(above.shape[1]):
            curve, out, total = above[row, column], result[row, column], 0.0
            for n in range(cell.max()):
                total += (curve[n] + curve[n + 1]) * (x[n + 1] - x[n]) / 2
                running[n + 1] = total
            for n in range(len(cell)):
                at = np.uint64(cell[n])
                fall = curve[at + np.uint64(1)] - curve[at]
                out[n] = running[at] + width[n] * (curve[at] + fall * through[n] / 2)
    return result


def from_atoms(amounts: Array, masses: Array) -> LinearSurvival:
    """The discrete distribution with ``masses`` (row, vertex, amount) at positive ``amounts``.

    The amounts may repeat.
    """
    amounts, which = np.unique(rounded_like(amounts, amounts, 14), return_inverse=True)
    cells = np.zeros((*masses.shape[:2], 2 * len(amounts) + 1))
    np.add.at(cells.T, 2 * which + 1, masses.T)
    x = np.r_[0, amounts.repeat(2), amounts.max(initial=1) * 1.001]
    return from_cells(x, cells, np.zeros((*masses.shape[:2], 2)))


def from_cells(x: Array, mass: Array, rest: Array) -> LinearSurvival:
    above = np.zeros((*mass.shape[:2], len(x)))
    np.cumsum(mass[..., ::-1], axis=2, out=above[..., -2::-1])
    return LinearSurvival(x, above, rest)


def _common(several: Sequence[LinearSurvival]) -> Array:
    """The union of several distributions' points, with every atom's point given twice."""
    longest = max((law.x for law in several), key=len)
    if all(np.array_equal(longest[: len(c.x)], c.x) for c in several):
        return longest
    twice = np.concatenate([c.x[1:][np.diff(c.x) == 0] for c in several])
    return np.sort(np.r_[np.unique(np.concatenate([c.x for c in several])), np.unique(twice)])


def joined(several: Sequence[LinearSurvival], axis: int) -> LinearSurvival:
    """Concatenate distributions on common points, along the draws (0) or the vertices (1)."""
    x, rest = _common(several), np.concatenate([law.rest for law in several], axis)
    above, start = np.zeros((*rest.shape[:2], len(x))), 0
    for law in several:
        part = law.above if np.array_equal(x[: len(law.x)], law.x) else law.on(x).above
        end = start + part.shape[axis]
        above.swapaxes(0, axis)[start:end, :, : part.shape[2]], start = part.swapaxes(0, axis), end
    return LinearSurvival(x, above, rest)


def added(first: LinearSurvival, second: LinearSurvival) -> LinearSurvival:
    x = _common([first, second])
    return LinearSurvival(x, first.on(x).above + second.on(x).above, first.rest + second.rest)
