"""Continuous SciPy severities with no closed form here, whose moments are found numerically."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Array, Indexer, floats
from ..core.messages import muted, warn
from .base import as_block, part
from .calling import at_rows, to_median
from .new_style import NewStyle
from .panels import Curve
from .scipy_law import SciPyLaw, has_own
from .table import Table
from .table_cache import TableCache

# A table with more relative error than this is made again from the density, and the better kept.
_DOUBTFUL = 1e-10
# Up to this many laws have one table, which their parts share. A thread tabulates fewer at once.
_SHARED, _AT_ONCE = 4096, 512


@dataclass(frozen=True)
class Tabulated(SciPyLaw):
    """Any continuous SciPy family, tabulated as piecewise polynomials. Jumps in its cdf are atoms.

    The moments come from the table too. SciPy's own may be finite where the true ones are not.
    """

    inherited: Table | None = None
    #: For a part of a block: that block's cache, and these laws' numbers on it.
    source: tuple[TableCache, Array] | None = None

    @cached_property
    def _flat(self) -> dict[str, Array]:
        return {n: np.broadcast_to(p, (*self.shape, 1)).ravel() for n, p in self.parameters.items()}

    def _of(self, laws: Array) -> dict[str, Array]:
        return {name: values[laws] for name, values in self._flat.items()}

    def _curve(self, method: str, laws: Array) -> Curve:
        return lambda x, law: at_rows(self.family, method, x, self._of(laws[law]))

    @cached_property
    def _range(self) -> tuple[Array, Array, Array]:
        """Each support's lower and upper end, and the distance from the lower to the median."""
        low, high = (
            floats(np.broadcast_to(end, math.prod(self.shape)).copy())
            for end in self.family.support(**self._flat)
        )
        cache, laws = self._source
        if len(new := np.flatnonzero(np.isnan(cache.spreads[laws]))):
            with np.errstate(all="ignore"), muted():
                cache.spreads[laws[new]] = to_median(self.family, low[new], self._of(new))
        # The spread only guides the first panels.
        spread = cache.spreads[laws]
        otherwise = np.where(np.isinf(high), np.maximum(low, 1.0), high - low)
        return (
            low,
            high,
            np.where((spread > 1e-12 * low) & (spread < high - low), spread, otherwise),
        )

    @cached_property
    def _source(self) -> tuple[TableCache, Array]:
        size = math.prod(self.shape)
        return self.source or (TableCache(size), np.arange(size))

    @cached_property
    def _table(self) -> Table:
        if self.inherited is not None:
            return self.inherited
        cache, laws = self._source
        # A call of a new-style variable evaluates all its laws, however few are wanted.
        at_once = len(laws) if isinstance(self.family, NewStyle) else _AT_ONCE
        table = cache.table(laws, partial(self._tabulate, self._range), at_once)
        return table if has_own(self.family, "_cdf", "_sf") else self._checked(table)

    def _tabulate(self, whole: tuple[Array, ...], laws: Array) -> Table:
        ranges = [part[laws] for part in whole]
        with np.errstate(all="ignore"), muted():
            # SciPy would integrate the density anew for each amount: slowly, and wrongly far out.
            if not has_own(self.family, "_cdf", "_sf"):
                return Table.from_density(self._curve("pdf", laws), *ranges)
            table = Table.from_survival(self._curve("sf", laws), *ranges)
            doubt = table.doubt()
            again = np.flatnonzero((doubt > _DOUBTFUL) & np.isinf(ranges[1]))
            if not (len(again) and has_own(self.family, "_pdf")):
                return table
            other = Table.from_density(
                self._curve("pdf", laws[again]), *(part[again] for part in ranges)
            )
            better = (
                (other.doubt() < doubt[again])
                & (abs(_found(other) - 1) < 1e-7)
                & ~_overlooked(other)
            )
        chosen = np.arange(len(laws))
        chosen[again[better]] = len(laws) + np.flatnonzero(better)
        return Table.joined([table, other]).take(chosen).bare()

    def _checked(self, table: Table) -> Table:
        if (abs((found := _found(table)) - 1) > 1e-6).any():
            raise ValueError(
                f"The density of the severity {self.family.name} adds up to "
                f"{found[abs(found - 1).argmax()]:.7g}, as far as it can be found. Give the law a "
                "_cdf or _sf too; a jump in that is a mass at one amount."
            )
        if _overlooked(table).any():
            warn(
                f"A mass of {1 - found.min():.1g} was not found in the density of the severity "
                f"{self.family.name}. If it lies far out, the capital is too low. Give the law a "
                "_cdf or _sf too."
            )
        return table

    def take(self, rows: Indexer, columns: Indexer) -> "Tabulated":
        taken, size = super().take(rows, columns), math.prod(self.shape)
        laws = part(np.arange(size).reshape(*self.shape, 1), rows, columns).ravel()
        cache, indices = self._source
        table = None if size > _SHARED and self.inherited is None else self._table.take(laws)
        return replace(taken, inherited=table, source=(cache, indices[laws]))

    def _from_table(self, figure: Callable[[Array], Array], x: Array) -> Array:
        x = as_block(x)
        shape = np.broadcast_shapes(x.shape, (*self.shape, 1))
        # One law may serve several rows or columns of points, which are then all its own.
        shared = [axis for axis in (0, 1) if self.shape[axis] < shape[axis]]
        order = [*(axis for axis in (0, 1) if axis not in shared), *shared, 2]
        grouped = np.broadcast_to(x, shape).transpose(order)
        result = figure(grouped.reshape(math.prod(self.shape), -1))
        return result.reshape(grouped.shape).transpose(np.argsort(order))

    def survival(self, x: Array) -> Array:
        return self._from_table(self._table.survival, x)

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self._from_table(partial(self._table.limited_moment, order=order), x)

    def moment(self, order: int) -> Array:
        return self.limited_moment(np.array([np.inf]), order)

    def error(self, x: Array, order: int) -> Array:
        return self._from_table(partial(self._table.error, order=order), x)

    def typical(self) -> Array:
        low, _, spread = self._range
        return (low + 2 * spread).reshape(*self.shape, 1)

    def atoms(self, above: float = 0.0) -> Array:
        amounts = np.unique(self._table.jumps()[1])
        return amounts[amounts > above]

    def masses(self, top: float) -> tuple[Array, Array]:
        _, amounts, masses = self._table.jumps()
        return amounts[amounts <= top], masses[amounts <= top]


def _found(table: Table) -> Array:
    """The total probability that the table holds above the start of each support."""
    return table.panels.ends[0][table.first]


def _overlooked(table: Table) -> Array:
    """Whether a table lacks more probability than its errors explain, as if it missed a spike."""
    missing = 1 - _found(table)
    return missing > 1e-9 + table.panels.error[table.first] - abs(missing)
