"""Each recorded occurrence's loss at every vertex, with missing amounts imputed.

Where a vertex was not observed, or its amount is not known, the occurrence takes the amount of the
one that was nearest in size elsewhere: nearest-neighbour hot-deck imputation. An occurrence that
gaps could have hidden altogether counts for 1 over its chance of being seen (Horvitz and Thompson
1952, Journal of the American Statistical Association 47).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..bayes.spec import Spec
from ..core.arrays import Array
from ..frequency.occurrences import Occurrences

_CELLS_AT_ONCE = 2**22


class ObservedLosses(NamedTuple):
    """The recorded occurrences' ``amounts`` (occurrence, vertex), with the gaps imputed.

    Each occurrence has a ``period`` and a ``weight``. For each period, ``observed`` is the share of
    its time in which any vertex was observed, and ``noticed`` the share of its occurrences that
    would have been seen.
    """

    amounts: sparse.csc_array
    period: Array
    weight: Array
    observed: Array
    noticed: Array

    @classmethod
    def of(cls, spec: Spec, level: Array) -> "ObservedLosses":
        """Collect a fit's recorded occurrences, restated at the claim sizes of the period at risk.

        ``level`` (vertex,) multiplies the amounts' detrended excesses over their thresholds.
        """
        seen, events = spec.occurrences, spec.events.amounts
        assert seen is not None
        assert events is not None
        amounts = np.full(len(events), np.nan if spec.has_amounts else 1.0)
        if spec.has_amounts:
            vertex, excess, _ = spec.amounts
            restated = spec.thresholds[vertex] + level[vertex] * excess
            amounts[spec.recorded.source] = np.minimum(restated, spec.limits[vertex])
        weight, noticed = _chances(seen)
        period, pattern = seen.spells.T
        observed, noticed = (
            np.bincount(period, seen.shares * share, len(spec.counts))
            for share in (1, noticed[pattern])
        )
        return cls(_filled(seen, amounts[seen.source]), seen.period, weight, observed, noticed)


def _table(seen: Occurrences, values: Array) -> sparse.csc_array:
    shape = len(seen.period), seen.gaps.shape[1]
    return sparse.csc_array((values, (seen.occurrence, seen.vertex)), shape)


def _chances(seen: Occurrences) -> tuple[Array, Array]:
    """Each occurrence's weight, and the share of occurrences seen under each pattern of gaps.

    The weight is 1 over the chance that the occurrence was seen.
    """
    hits, shown = _table(seen, np.ones(len(seen.vertex))).tocsr(), (~seen.gaps.T).astype(float)
    time = np.bincount(seen.spells[:, 1], seen.shares, len(seen.gaps)) / seen.shares.sum()
    weights, noticed, stride = [], np.zeros(len(time)), max(_CELLS_AT_ONCE // len(time), 1)
    for start in range(0, hits.shape[0], stride):
        visible = hits[start : start + stride] @ shown > 0
        weights.append(1 / (visible @ time))
        noticed += weights[-1] @ visible
    weight = np.concatenate(weights)
    return weight, noticed / weight.sum()


def _filled(seen: Occurrences, amounts: Array) -> sparse.csc_array:
    """The table (occurrence, vertex) of amounts, with gaps and unknown amounts imputed.

    ``amounts`` has one for each hit, and is NaN where that is not known.
    """
    table, known = _table(seen, amounts), np.nan_to_num(amounts)
    if not (seen.gaps.any() or np.isnan(amounts).any()):
        return table
    count, width = table.shape
    times = np.bincount(seen.pattern, minlength=len(seen.gaps)) @ ~seen.gaps
    means = np.bincount(seen.vertex, known, width) / np.maximum(times, 1)
    totals = np.bincount(seen.occurrence, known, count)
    usual = (~seen.gaps @ means)[seen.pattern]
    usual -= np.bincount(seen.occurrence, means[seen.vertex] * np.isnan(amounts), count)
    columns, rng = [], np.random.default_rng(0)
    for vertex in range(width):
        column, absent = table[:, [vertex]].toarray()[:, 0], seen.gaps[seen.pattern, vertex]
        unknown, given = np.isnan(column), ~absent & ~np.isnan(column)
        # The other vertices' total, against what is usual for those that were observed.
        size = (totals - np.nan_to_num(column)) / np.maximum(usual - means[vertex] * given, 1e-300)
        for wanted, donors in ((absent, given & (size > 0)), (unknown, given & (column > 0))):
            pool = np.flatnonzero(donors if donors.any() else given)
            column[wanted] = column[_nearest(size, pool, wanted, rng)] if len(pool) else 0
        columns.append(sparse.csc_array(column[:, None]))
    return sparse.hstack(columns, "csc")


def _nearest(size: Array, pool: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """For each ``wanted`` occurrence, pick a donor from the ``pool`` that is next in size.

    The next larger or the next smaller is picked at random, and ties are broken at random.
    """
    rank = np.lexsort((rng.random(len(size)), size)).argsort()
    pool = pool[rank[pool].argsort()]
    position = np.searchsorted(rank[pool], rank[wanted]) - rng.integers(2, size=wanted.sum())
    return pool[position.clip(0, len(pool) - 1)]
