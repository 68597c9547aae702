"""Observed occurrences on flat arrays: what was hit together, and what could have been seen."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Array

#: With fewer occurrences than this, they are not checked, and are fitted only on request.
FEWEST_OCCURRENCES = 20


@dataclass(frozen=True)
class Occurrences:
    """The observed occurrences: which vertices each hit, and which were unobserved at the time.

    ``gaps`` (pattern, vertex) marks the unobserved vertices of each *pattern*. Each occurrence has
    a ``period`` and a ``pattern``. Each hit has an ``occurrence``, a ``vertex`` and the ``source``
    row of its amount. A *spell* is the share of a period spent in one pattern: ``spells`` is
    (spell, 2), its period and pattern, in rising order, and ``shares`` (spell,). ``days`` is the
    length of a period if occurrences were formed by a window, and else 0.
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
        """The cosine similarity n_uv/√(n_u·n_v) of the vertices' hits, as (vertex, vertex).

        n_uv occurrences hit both vertices, and n_u hit u. Each pair counts only the occurrences in
        which both were observed.
        """
        shape = len(self.period), self.gaps.shape[1]
        hits = sparse.csr_array((np.ones(len(self.vertex)), (self.occurrence, self.vertex)), shape)
        alone = hits.T @ (~self.gaps[self.pattern]).astype(float)
        return (hits.T @ hits).toarray() / np.sqrt(np.maximum(alone * alone.T, 1))

    def patterns_at(self, period: Array, time: Array) -> Array:
        """The pattern of gaps at each ``time`` (0 to 1) in a period; −1 if nothing is seen."""
        periods = self.spells[:, 0]
        before = np.r_[0, self.shares.cumsum()]
        ends = periods + np.minimum(before[1:] - before[np.searchsorted(periods, periods)], 1)
        spell = np.minimum(np.searchsorted(ends, period + time, "right"), len(periods) - 1)
        inside = (periods[spell] == period) & (period + time < ends[spell])
        return np.where(inside, self.spells[spell, 1], -1)
