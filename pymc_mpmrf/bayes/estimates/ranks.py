"""Fitting the occurrences' dependence to the amounts' ranks, where it is too strong for the model.

Two gauges on one river may have amounts that are closer than any loadings allow. The likelihood
would then narrow their severities, which makes the amounts look closer, and their largest events
would come out far too small. With ranks in the place of the severities' own chances, each severity
is fitted to its amounts alone. That is the pseudo-likelihood of Genest, Ghoudi and Rivest (1995),
Biometrika 82.
"""

import numpy as np
from scipy import special, stats

from ...core.arrays import Array
from ...frequency.occurrences import FEWEST_OCCURRENCES, Occurrences
from ..recorded import Amounts

# The loadings' bound allows 0.9 if every covered vertex is hit, and otherwise less.
_CLOSE = 0.8


def rank_chances(amounts: Amounts) -> Array:
    """Each amount's empirical log survival probability: log(rank from the top / (n + 1)).

    Ranks are within its vertex, and ties share theirs. A censored amount gets the share that
    reached it.
    """
    result = np.empty(len(amounts.vertex))
    for vertex in np.unique(amounts.vertex):
        members = amounts.vertex == vertex
        middle, last = (
            stats.rankdata(-amounts.excess[members], rule) for rule in ("average", "max")
        )
        result[members] = np.where(amounts.censored[members], last, middle) / (members.sum() + 1)
    return np.log(result)


def are_too_close(seen: Occurrences, amounts: Amounts, source: Array, ends: Array) -> bool:
    """Whether two neighbours' amounts in the same occurrences are too correlated for the model.

    That is, their normal scores correlate above `_CLOSE`. ``source`` has the amounts' rows in the
    events' table, and ``ends`` (edge, 2) the pairs of neighbours.
    """
    scores = np.full(max(seen.source.max(initial=0), source.max(initial=0)) + 1, np.nan)
    scores[source] = special.ndtri_exp(rank_chances(amounts))
    scores = scores[seen.source]
    for pair in ends:
        first, second = (np.flatnonzero((seen.vertex == v) & np.isfinite(scores)) for v in pair)
        _, ours, theirs = np.intersect1d(
            seen.occurrence[first], seen.occurrence[second], return_indices=True
        )
        if len(ours) >= FEWEST_OCCURRENCES:
            (x, both), (_, y) = np.cov(scores[first[ours]], scores[second[theirs]])
            if both > _CLOSE * np.sqrt(x * y) > 0:
                return True
    return False
