"""A cache of simulated periods, shared by all the risk measures and covers of one portfolio.

Most claims are below every attachment, and a quota share or a stop loss sees only their sum. So
those are added up, which leaves a few entries a period: quick to work on, and small to keep.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...severity.payoff import WHOLE
from .claims import Claims
from .terms import Clause

# The entries that all the draws may keep together: about 300 MB.
_MOST_ENTRIES = 2**24


def floor_of(clauses: Sequence[Clause], for_largest: bool) -> float:
    """The size up to which occurrences can be added together without changing what covers pay.

    With ``for_largest``, each period's largest occurrence under the covers (the OEP) must not
    change either.
    """

    def floor(clause: Clause) -> float:
        if clause.each != WHOLE:
            return 0.0 if clause.each.slopes[0] else clause.each.first_bend
        in_time = clause.is_running and clause.is_aggregate
        reorders = for_largest and not clause.covered.all()
        return 0.0 if in_time or reorders else np.inf

    return min(map(floor, clauses), default=np.inf)


class KeptPeriods:
    """A cache of each draw's simulated claims, with the small claims added together.

    ``width`` is the number of vertices, doubled if they have attritional losses too.
    """

    def __init__(self, draws: int, vertices: int, width: int) -> None:
        self._room, self._vertices, self._width = _MOST_ENTRIES / draws, vertices, width
        self._kept: dict[int, tuple[float, list[Claims]]] = {}

    def of(self, row: int, floor: float, fresh: Iterator[Claims]) -> Iterator[Claims]:
        """Yield one draw's claims, with the occurrences up to ``floor`` added together.

        They come from the cache if they can, and otherwise from the simulation ``fresh``.
        """
        if row in self._kept and self._kept[row][0] <= floor:
            yield from self._kept[row][1]
            return
        chunks, entries = [], 0
        for claims in fresh:
            yield (claims := self._summed(claims, floor) if floor else claims)
            entries += len(claims.amount)
            chunks += [claims] if entries <= self._room else []
        if entries <= self._room:
            self._kept[row] = floor, chunks

    def _summed(self, claims: Claims, floor: float) -> Claims:
        """Replace the occurrences up to ``floor`` by one sum for each period and vertex.

        The largest of them in each period stays separate, for the OEP.
        """
        listed = claims.amount * (claims.vertex < self._vertices)
        sizes = np.bincount(claims.occurrence, listed, len(claims.period))
        small, largest = sizes * (sizes <= floor), np.zeros(claims.periods)
        np.maximum.at(largest, claims.period, small)
        is_kept = (sizes > 0) & ((sizes > floor) | (small == largest[claims.period]))
        stays, kept = np.flatnonzero(is_kept), np.flatnonzero(is_kept[claims.occurrence])
        rest = claims.amount.copy()
        rest[kept] = 0
        sums = claims.by_period(rest, self._width).ravel()
        period, vertex = np.divmod(np.arange(len(sums)), self._width)
        occurrence = np.r_[is_kept.cumsum()[claims.occurrence[kept]] - 1, len(stays) + period]
        return Claims(
            claims.periods,
            np.r_[claims.period[stays], np.arange(claims.periods)].astype(np.int32),
            np.r_[claims.time[stays], np.zeros(claims.periods)],
            occurrence.astype(np.int32),
            np.r_[claims.vertex[kept], self._width + vertex].astype(np.int32),
            np.r_[claims.amount[kept], sums],
        )
