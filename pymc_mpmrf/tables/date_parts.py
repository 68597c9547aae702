"""Building dates from columns of year, month and day, where a year need not start in January."""

import calendar
import re

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .columns import Column, names_of
from .dates import from_parts
from .names import speaks_of
from .options import AmbiguousInput, Options, Stated
from .timing import Time

_OCTOBER = 10
# The order of the rows shows where a year starts, if the month changes so often within the years.
_FEWEST_CHANGES = 11


def days_of(parts: list[Column]) -> pd.DatetimeIndex:
    """The dates given by columns of calendar year, month and day; NaT for an impossible one."""
    return from_parts(*map(_numbers, parts))


def _numbers(part: Column) -> Array:
    return part.raw if part.is_number else np.full(len(part), np.nan)


def are_calendar_years(column: Column) -> bool:
    return all(re.fullmatch(r"(1[89]|2[01])\d\d", cell) for cell in column.sample)


def by_month_and_day(parts: list[Column], stated: Stated) -> Time:
    year, month, day = map(_numbers, parts)
    first = _first_by_order(year, month) or _first_by_name(parts, stated)
    starts, notes = _start_years(parts[0], first, year[(month == 2) & (day == 29)])
    if (days := from_parts(starts + (month < first), month, day)).hasnans:
        raise AmbiguousInput(
            f"Row {parts[0].lines[days.isna()][0]} names no real day; correct it.",
            [("Or use the years alone", {"date": parts[0].name})],
        )
    return Time(days, tuple(parts), notes=notes)


def by_day_of_year(year: Column, day: Column, stated: Stated) -> Time | None:
    """Date the rows from a column of years and one of days of the year (1 to 366).

    Returns None if the columns do not hold those.
    """
    counts_days = day.is_whole and day.raw.min() > 0 and 53 < day.raw.max() <= 366
    if not counts_days or not are_calendar_years(year):
        return None
    turns = abs(np.diff(day.raw))[abs(np.diff(year.raw)) == 1]
    if len(year) > 365 and len(turns) and (turns == 1).all():
        raise ValueError(
            f"Column {year.name!r} changes where {day.name!r} does not start again, so the two "
            "count from different months. Replace them with a column of dates."
        )
    first = _first_by_name([year, day], stated)
    starts, notes = _start_years(year, first, year.raw[day.raw == 366])
    days = from_parts(starts, first, 1) + pd.to_timedelta(day.raw - 1, "D")
    return None if days.hasnans else Time(days.as_unit("s"), (year, day), notes=notes)


def _first_by_order(year: Array, month: Array) -> int | None:
    """The month in which the years start, judged by the rows' order; None if January or unclear."""
    changes = np.flatnonzero((np.diff(year) == 0) & (np.diff(month) != 0))
    for first in range(1, 13) if len(changes) >= _FEWEST_CHANGES else ():
        forward = (month[changes + 1] - first) % 12 > (month[changes] - first) % 12
        if forward.all() or not forward.any():
            return first if first > 1 else None
    return None


def _first_by_name(parts: list[Column], stated: Stated) -> int:
    """The month in which the years start, judged by the name of the column of years.

    A water year starts in October. A fiscal year has no customary start, so the user is asked.
    """
    if speaks_of(name := parts[0].name, "water"):
        return _OCTOBER
    if speaks_of(name, "fiscal") and stated.date is None:
        as_calendar: Options = {"date": ",".join(names_of(parts))}
        raise AmbiguousInput(
            f"Does {name!r} start on 1 January? If not, add a column of dates.",
            [("Use the years alone", {"date": name}), ("It starts on 1 January", as_calendar)],
        )
    return 1


def _start_years(year: Column, first: int, leap_years: Array) -> tuple[Array, tuple[str, ...]]:
    """The calendar year in which each row's year starts, and a note if that is not in January.

    A year is named for its end, as in the USA, unless its leap days show that it is named for its
    start, as in Britain. ``leap_years`` are those of the rows that have such a day.
    """
    if first == 1:
        return _numbers(year), ()
    by_start = len(leap_years) > 0 and bool(((leap_years + (first > 2)) % 4 == 0).all())
    starts = _numbers(year) - (not by_start)
    start = f"1 {calendar.month_name[first]} {starts[0]:.0f}"
    return starts, (f"In {year.name!r}, the year {year.labels[0]} is taken to start on {start}.",)
