"""Observed occurrences on flat arrays: what was hit together, and what could have been seen."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Array

#: Fewer are not checked, and are fitted only on request.
FEWEST_OCCURRENCES = 20


@dataclass(frozen=True)
class Occurrences:
    """``gaps`` (pattern, vertex) marks, for each pattern, the vertices that were not observed.

    Each occurrence has a ``period`` and a ``pattern``. Each hit has an ``occurrence``, a ``vertex``
    and the ``source`` row of its amount. A *spell* is the share of a period spent in one pattern:
    ``spells`` is (spell, 2), its period and pattern, in rising order, and ``shares`` (spell,).
    ``days`` is the length of a period if occurrences were formed by a window, and else 0.
    """

    gaps: Array
    period: Array
    pattern: Array
    occurrence: Array
    vertex: Array
    source: Array
    spells: Array
    shares: Array
    days: float

    def together(self) -> Array:
        """How often two vertices are hit together, over the root of how often each is hit.

        Each pair counts only the occurrences in which both were observed. This is the cosine
        similarity n_uv/√(n_u·n_v), as (vertex, vertex).
        """
        shape = len(self.period), self.gaps.shape[1]
        hits = sparse.csr_array((np.ones(len(self.vertex)), (self.occurrence, self.vertex)), shape)
        alone = hits.T @ (~self.gaps[self.pattern]).astype(float)
        return (hits.T @ hits).toarray() / np.sqrt(np.maximum(alone * alone.T, 1))

    def patterns_at(self, period: Array, time: Array) -> Array:
        """The pattern at times from 0 to 1 within these periods; −1 where nothing is observed."""
        own = self.spells[:, 0]
        before = np.r_[0, self.shares.cumsum()]
        ends = own + np.minimum(before[1:] - before[np.searchsorted(own, own)], 1)
        spell = np.minimum(np.searchsorted(ends, period + time, "right"), len(own) - 1)
        inside = (own[spell] == period) & (period + time < ends[spell])
        return np.where(inside, self.spells[spell, 1], -1)
