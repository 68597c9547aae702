"""A cache of tabulated survival functions, so that slices of a block of severities share them."""

import threading
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.threads import threaded
from .table import Table

# About 400 MB, or 50,000 usual laws. Any further table is made whenever it is needed.
_MOST_PANELS = 2**21


class TableCache:
    """The tables of ``size`` distributions, each made when first needed. Threads may share it."""

    def __init__(self, size: int) -> None:
        #: From each support's start to the median, or NaN until that is known.
        self.spreads = np.full(size, np.nan)
        self._tables: list[Table] = []
        # Each law's table, or −1, and its position in that table.
        self._where = np.full((2, size), -1)
        self._room, self._lock = _MOST_PANELS, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """Pickle as an empty cache, so that a task sent to another machine stays small."""
        return TableCache, (len(self.spreads),)

    def table(self, laws: Array, make: Callable[[Array], Table], at_once: int) -> Table:
        """One table of the distributions numbered ``laws``, making those that are not cached.

        ``make`` tabulates those at some positions in ``laws``, up to ``at_once`` of them.
        """
        with self._lock:
            home, slot = self._where[:, laws]
        homes, missing = np.unique(home[home >= 0]), np.flatnonzero(home < 0)
        kept = [np.flatnonzero(home == n) for n in homes]
        tables = [self._tables[n].take(slot[at]) for n, at in zip(homes, kept, strict=True)]
        new = np.array_split(missing, -(-len(missing) // at_once)) if len(missing) else []
        made = threaded(make, new, "Integrating the severities") if len(new) > 1 else map(make, new)
        for at, table in zip(new, made, strict=True):
            tables.append(table)
            self._keep(laws[at], table)
        return Table.joined(tables).take(np.concatenate(kept + new).argsort())

    def _keep(self, laws: Array, table: Table) -> None:
        with self._lock:
            if len(table.panels.law) <= self._room:
                self._room -= len(table.panels.law)
                self._where[0, laws], self._where[1, laws] = len(self._tables), np.arange(len(laws))
                self._tables.append(table.bare())
