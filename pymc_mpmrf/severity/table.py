"""Survival functions stored as piecewise polynomials, whose limited moments follow exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array, Indexer, floats
from .base import SAME, rounded_like
from .far_tail import FarTail, probe
from .panels import TERMS, Curve, Panels, evaluate, fit_panels, integrate, sums_before

# A jump of less probability than this is not treated as an atom.
_LEAST_ATOM = 1e-6
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Table:
    """Tabulated survival functions: 1 below ``low``, then polynomial pieces, then a Pareto tail.

    Each distribution's pieces are ``panels[first:stop]``. Amounts are (distribution, point).
    """

    panels: Panels
    first: Array
    stop: Array
    low: Array
    tail: FarTail
    # The coefficients of the limited moments and of their errors, shared by all that `take` makes.
    _curves: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, panels: Panels, low: Array, tail: FarTail) -> "Table":
        bounds = np.searchsorted(panels.law, np.arange(len(low) + 1))
        return cls(panels, bounds[:-1], bounds[1:], low, tail)

    @classmethod
    def from_survival(cls, survival: Curve, low: Array, high: Array, spread: Array) -> "Table":
        tail = _tail(survival, low, high, spread, is_density=False)
        panels = fit_panels(survival, low, spread, tail.end, is_density=False)
        # A panel that has shrunk to a point is a jump, which is put at its start.
        jumps = panels.width <= SAME * panels.left
        before, after = (end[jumps] for end in panels.ends)
        panels.coefficients[jumps] = 0.0
        panels.coefficients[jumps, 0] = after
        atoms = (before - after > _LEAST_ATOM) & (panels.left > low[panels.law])[jumps]
        if atoms.any():
            _start_at_jumps(
                panels, np.flatnonzero(jumps)[atoms], survival, (before + after)[atoms] / 2
            )
        return cls.of(panels, low, tail)

    @classmethod
    def from_density(cls, density: Curve, low: Array, high: Array, spread: Array) -> "Table":
        """Tabulate by integrating densities from the right, so the far tail keeps its digits."""
        tail = _tail(density, low, high, spread, is_density=True)
        law, left, width, error, coefficients = fit_panels(
            density, low, spread, tail.end, is_density=True
        )
        # Each panel from its own start.
        integral = floats(
            integrate(np.arange(len(law)), left, width, coefficients, 1)[0][:, :TERMS]
        )

        def from_here_on(values: Array) -> Array:
            return values + sums_before(values[::-1].copy(), law[::-1].copy())[::-1]

        above = from_here_on(integral.sum(axis=1)) + tail.height[law]
        survival = -integral
        survival[:, 0] += above
        total = above[np.searchsorted(law, np.arange(len(low)))]
        # Mass that was not found may lie anywhere, so it counts in proportion.
        error = from_here_on(error * width) + abs(total - 1)[law] * above
        error += (tail.height * tail.doubt)[law]
        return cls.of(Panels(law, left, width, error, survival), low, tail)

    def take(self, laws: Array) -> "Table":
        tail = FarTail(*(part[laws] for part in self.tail))
        return replace(
            self, first=self.first[laws], stop=self.stop[laws], low=self.low[laws], tail=tail
        )

    def bare(self) -> "Table":
        """A compact copy of this table of survival functions, without cached integrals.

        A slice of a table keeps all its parent's polynomial pieces; the copy has only those in use.
        """
        counts = self.stop - self.first
        law = np.arange(len(counts)).repeat(counts)
        if len(law) and (self.first[1:] == self.stop[:-1]).all():
            kept: Indexer = slice(self.first[0], self.stop[-1])
        else:
            kept = np.arange(len(law)) + (self.stop - counts.cumsum())[law]
        return Table.of(Panels(law, *(part[kept] for part in self.panels[1:])), self.low, self.tail)

    @classmethod
    def joined(cls, tables: Sequence["Table"]) -> "Table":
        tables = [table.bare() for table in tables]
        starts = np.cumsum([0, *(len(table.low) for table in tables[:-1])])
        moved = (
            table.panels._replace(law=table.panels.law + start)
            for table, start in zip(tables, starts, strict=True)
        )
        return cls.of(
            Panels(*map(np.concatenate, zip(*moved, strict=True))),
            np.concatenate([table.low for table in tables]),
            FarTail(*map(np.concatenate, zip(*(table.tail for table in tables), strict=True))),
        )

    def survival(self, x: Array) -> Array:
        inside = np.clip(self._at(x, self.panels.coefficients), 0, 1)
        beyond = np.where(x < self.tail.end[:, None], inside, self.tail.survival(x.T).T)
        return np.where(x < self.low[:, None], 1.0, beyond)

    def limited_moment(self, x: Array, order: int) -> Array:
        """E[min(B, x) ** order], for any x up to infinity."""
        result = np.minimum(x, self.low[:, None]) ** order
        result += self._at(x, self._integrals(order)[0])
        if (x > self.tail.end[:, None]).any():
            result += self.tail.limited_moment(x.T, order).T
        return result

    def error(self, x: Array, order: int) -> Array:
        return self._at(x, self._integrals(order)[1]) + self.tail.error(x.T, order).T

    def doubt(self) -> Array:
        """The relative error with which the fitted polynomials give each distribution's moments.

        It is the larger of the errors in the first and in the second moment.
        """
        whole = np.full((len(self.low), 1), np.inf)
        errors = np.hstack([self.error(whole, n) for n in (1, 2)])
        moments = np.nan_to_num(np.hstack([self.limited_moment(whole, n) for n in (1, 2)]))
        return np.where(np.isinf(errors).any(axis=1), np.inf, (errors / moments).max(axis=1))

    def jumps(self) -> tuple[Array, Array, Array]:
        """Each atom's distribution index, amount and probability, the support's ends included."""
        table = self.bare()
        panels, (start, end) = table.panels, table.panels.ends
        law, is_first = panels.law, np.diff(panels.law, prepend=-1) > 0
        fall = np.where(is_first, 1.0, np.roll(end, 1)) - start
        final = end[table.stop - 1] - self.tail.height
        inner = np.flatnonzero(
            (fall > _LEAST_ATOM) & ((panels.width <= SAME * panels.left) | is_first)
        )
        top = np.flatnonzero(final > _LEAST_ATOM)
        left = panels.left[inner]
        amounts = np.where(is_first[inner], left, rounded_like(left, left, 15))
        return (
            np.r_[law[inner], top],
            np.r_[amounts, self.tail.end[top]],
            np.r_[fall[inner], final[top]],
        )

    def _at(self, x: Array, coefficients: Array) -> Array:
        inside = floats(np.clip(x, self.low[:, None], self.tail.end[:, None]))
        return evaluate(
            inside,
            self.first.copy(),
            self.stop.copy(),
            self.panels.left,
            self.panels.width,
            coefficients,
        )

    def _integrals(self, order: int) -> tuple[Array, Array]:
        """Series for the integral from ``low`` of order·x^(order − 1)·S(x), and for its error."""
        if order not in self._curves:
            law, left, width, error, curve = self.panels
            values, sizes = integrate(law, left, width, curve, order)
            errors, _ = integrate(law, left, width, error.reshape(-1, 1), order)
            # Just inside a wide panel, its terms nearly cancel.
            errors[:, 0] += _ROUNDING * sizes
            self._curves[order] = values, errors
        return self._curves[order]


def _start_at_jumps(panels: Panels, chosen: Array, survival: Curve, halfway: Array) -> None:
    """Move the ``chosen`` intervals' starts to the exact float where ``survival`` jumps."""
    low, end = panels.left[chosen], (panels.left + panels.width)[chosen]
    high = end
    while (np.nextafter(low, np.inf) < high).any():
        middle = (low + high) / 2
        fallen = survival(middle[:, None], panels.law[chosen])[:, 0] < halfway
        low, high = np.where(fallen, low, middle), np.where(fallen, middle, high)
    panels.left[chosen], panels.width[chosen] = high, np.maximum(end - high, np.spacing(high))


def _tail(curve: Curve, low: Array, high: Array, spread: Array, is_density: bool) -> FarTail:
    tail, endless = FarTail.none(high.copy()), np.flatnonzero(np.isinf(high))
    if len(endless):
        found = probe(
            lambda x, law: curve(x, endless[law]), low[endless], spread[endless], is_density
        )
        for whole, part in zip(tail, found, strict=True):
            whole[endless] = part
    return tail
