"""Finding stray dates: a few mistyped or placeholder dates that would stretch a record's span.

The rule is our own. The outermost dates are strays if the gap that parts them from the rest is over
half a year, about twice any gap within the rest, and long enough to have held many dates at the
rate beside it. A sparse or a seasonal record has long gaps of its own, and so has no strays.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import counted, listing, plain
from ..tables.options import AmbiguousInput, Options
from .timeline import Timeline

# Strays are at most this share of the dates, and their gap could hold _ROOM times as many.
_FEW, _ROOM = 0.25, 10
_SHORTEST_GAP, _TIMES_ANY_OTHER = 180, 1.9
# The rate beside a gap is the lower of two: that of the nearest dates, for a book that grows from
# nothing; and that of so many dates and at least so many days, for one whose claims come in bursts.
_NEAREST_DATES, _NEARBY_DATES, _NEARBY_DAYS = 4, 30, 730


class StrayDates(AmbiguousInput):
    """The error that asks about dates far from the rest. Its first choice drops their rows."""


def far_from_the_rest(dates: pd.DatetimeIndex, room: int = _ROOM) -> tuple[Array, Array]:
    """Two masks of stray dates: those far before the rest, and those far after.

    The gap beside the strays must be long enough to hold ``room`` times their number of dates.
    """
    days = dates.to_numpy().astype("datetime64[D]").astype("int64")
    distinct, sizes = np.unique(days, return_counts=True)
    first = _first_sound(distinct, sizes, room)
    last = -_first_sound(-distinct[::-1], sizes[::-1], room)
    return days < first, days > last


def _first_sound(days: Array, sizes: Array, room: int) -> int:
    """The first of the distinct, rising ``days`` that is not a stray far before the rest.

    ``sizes`` has each day's number of rows. The gap after any strays must be long enough to hold
    over ``room`` times their number of dates.
    """
    # Many rows on one day, as of a placeholder or a storm, count as a usual day's.
    weights, gaps = np.minimum(sizes, np.median(sizes)), np.diff(days)
    few = _FEW * weights.sum()
    start, stop = np.searchsorted(weights.cumsum(), [few, weights.sum() - few], "right")
    for first in np.flatnonzero(gaps[:start] > _SHORTEST_GAP)[::-1] + 1:
        if len(inner := gaps[first:stop]) < 2:
            continue
        reach = max(first + _NEARBY_DATES, np.searchsorted(days, days[first] + _NEARBY_DAYS))
        lasts, gap = np.minimum([first + _NEAREST_DATES, reach], stop), gaps[first - 1]
        rate = min(weights[first:last].sum() / (days[last] - days[first]) for last in lasts)
        expected = rate * (gap - np.median(inner))
        # A few gaps, as within one season, say little of the longest that is usual.
        times = _TIMES_ANY_OTHER * max(_NEARBY_DATES / weights[first : stop + 1].sum(), 1)
        if gap > times * inner.max() and expected > room * (weights[:first].sum() + 0.5):
            return int(days[first])
    return int(days[0])


def stray_question(strays: pd.Series, rest: str, choices: Sequence[Options]) -> StrayDates:
    """The error that asks whether claims dated far from the rest belong to the record.

    ``strays`` are their dates as text, by row, and ``rest`` is the others' span in words. The
    ``choices``, if any, are the options that leave them out and that keep them.
    """
    rows = dict.fromkeys(zip(strays.index, strays, strict=True))
    named = [f"{date} in row {plain(row)!r}" for row, date in rows][:6]
    more = ", ..." if len(rows) > len(named) else ""
    return StrayDates(
        f"The claims run from {rest}, but for {counted(len(rows), 'row')} far from the rest: "
        f"{', '.join(named)}{more}. Such a date stretches the record "
        "over periods without claims, which changes the capital greatly. Correct a date that is "
        "mistyped or stands for unknown, or state the record's span.",
        zip(("Leave those rows out", "Those dates are right"), choices, strict=False),
    )


def stray_day_notes(days: pd.DatetimeIndex) -> list[str]:
    """A note on stray dates among daily values, where they only add periods that are missing."""
    return _notes(days[np.logical_or(*far_from_the_rest(days))].astype(str))


def stray_period_notes(periods: pd.Index) -> list[str]:
    """A note on any period in a table of counts that lies far from the others."""
    if (timeline := Timeline.of(periods)) is None:
        return []
    months = (timeline.months - 12 * 1970).astype("datetime64[M]").astype("datetime64[s]")
    # Periods come at even steps, so a few absent ones are no chance.
    far = far_from_the_rest(pd.DatetimeIndex(months), room=2)
    return _notes(periods[np.logical_or(*far)].astype(str))


def _notes(strays: pd.Index) -> list[str]:
    if strays.empty:
        return []
    return [
        f"{listing(strays)} lies far from the other dates, and so decides when the record begins "
        "or ends. If it is mistyped, correct it."
    ]
