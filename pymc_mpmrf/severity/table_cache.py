"""The tables of a block of laws: each is made when first needed, and kept for other parts."""

import threading
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.threads import threaded
from .table import Table

# About 400 MB, or 50,000 usual laws. Any further table is made whenever it is needed.
_MOST_PANELS = 2**21


class TableCache:
    """For ``size`` laws. Threads may share it."""

    def __init__(self, size: int) -> None:
        #: From each support's start to the median, or NaN until that is known.
        self.spreads = np.full(size, np.nan)
        self._tables: list[Table] = []
        # Each law's table, or −1, and its place in that.
        self._where = np.full((2, size), -1)
        self._room, self._lock = _MOST_PANELS, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """A task for another machine travels light."""
        return TableCache, (len(self.spreads),)

    def table(self, laws: Array, make: Callable[[Array], Table], at_once: int) -> Table:
        """``make`` tabulates the laws at some positions in ``laws``, up to ``at_once`` of them."""
        with self._lock:
            home, place = self._where[:, laws]
        homes, missing = np.unique(home[home >= 0]), np.flatnonzero(home < 0)
        kept = [np.flatnonzero(home == n) for n in homes]
        tables = [self._tables[n].take(place[own]) for n, own in zip(homes, kept, strict=True)]
        new = np.array_split(missing, -(-len(missing) // at_once)) if len(missing) else []
        made = threaded(make, new, "Integrating the severities") if len(new) > 1 else map(make, new)
        for own, table in zip(new, made, strict=True):
            tables.append(table)
            self._keep(laws[own], table)
        return Table.joined(tables).take(np.concatenate(kept + new).argsort())

    def _keep(self, laws: Array, table: Table) -> None:
        with self._lock:
            if len(table.panels.law) <= self._room:
                self._room -= len(table.panels.law)
                self._where[0, laws], self._where[1, laws] = len(self._tables), np.arange(len(laws))
                self._tables.append(table.bare())
