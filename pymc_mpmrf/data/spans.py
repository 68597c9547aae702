"""Which periods a record of claims covers, and in which of them each claim falls."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from ..tables.names import ends_with
from .periods import Calendar, local_days

#: A stretch without claims is taken to be outside the record if this many were to be expected.
IMPLAUSIBLE = 7
_MOST_YEARS = 10**6
Span = tuple[Any, Any]


class Periods(NamedTuple):
    """``row`` is each claim's place among the ``names``, or −1. ``partial`` ones have no count."""

    names: pd.Index
    row: Array
    partial: Array


def are_years(column: pd.Series) -> bool:
    """Whether a column of dates has only years: the calendar's, or numbered from the start."""
    if not pd.api.types.is_numeric_dtype(column) or not (column % 1 == 0).all():
        return False
    # Without that word, numbers that start late may be a spreadsheet's days.
    latest_start = _MOST_YEARS if ends_with(str(column.name), "year") else 2200
    return bool(0 <= column.min() <= latest_start and column.max() <= _MOST_YEARS)


def first_days(years: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(
        (years.to_numpy("int64") - 1970).astype("datetime64[Y]").astype("datetime64[s]")
    )


def span_options(dates: pd.Series, whole: Span | None) -> dict[str, Any]:
    """``start`` and ``end``, where the rows that were left out reach into other years."""
    options = {}
    for name, own, outer in zip(
        ("start", "end"), (dates.min(), dates.max()), whole or (), strict=False
    ):
        if getattr(own, "year", own) != getattr(outer, "year", outer):
            options[name] = outer
    # Numbered years start at 1, whichever has the first row.
    numbered = (
        are_years(dates) and whole is not None and "start" in options and _are_numbered(*whole)
    )
    return options | ({"start": min(whole[0], 1)} if numbered and whole else {})


def by_years(dates: pd.DatetimeIndex, calendar: Calendar, span: Span, notes: list[str]) -> Periods:
    """A year without a row had no claim."""
    years = dates.to_numpy().astype("datetime64[Y]").astype("int64") + 1970
    numbered, own = _are_numbered(years.min(), years.max()), (years.min(), years.max())
    # Claims in every year from 72 on leave none to be expected in the 71 before.
    if numbered and (own[0] < 5 or len(np.unique(years)) <= own[1] - own[0] or own[0] == own[1]):
        own = min(own[0], 1), own[1]
    first, last = (
        year if given is None else _year(given, n)
        for n, (year, given) in enumerate(zip(own, span, strict=True))
    )
    if calendar != Calendar.of("year", None) or first is None or last is None:
        raise ValueError(
            "These claims have only a year, so the periods are whole calendar years. Leave out "
            "period and season, and let start and end be years."
        )
    if numbered and span[1] is None:
        notes.append(
            f"The years are {first} to {last:,}, and one without a row had no loss. If the table "
            "stands for more years, give their number as end= (--end)."
        )
    inside = _kept((years >= first) & (years <= last), notes)
    names = calendar.names(np.arange(first, last + 1))
    return Periods(names, np.where(inside, years - first, -1), np.zeros(len(names), bool))


def _are_numbered(first: int, last: int) -> bool:
    return first < 1000 or last > 2200


def _year(given: object, is_end: int) -> int | None:
    """None for a day within a year."""
    if str(given).isdigit() and int(str(given)) <= _MOST_YEARS:
        return int(str(given))
    day = _day(given)
    return day.year if (day.is_year_end if is_end else day.is_year_start) else None


def by_days(
    dates: pd.DatetimeIndex, calendar: Calendar, span: Span, max_missing: float, notes: list[str]
) -> Periods:
    """``span`` is the first and last day, where given."""
    codes, dates = dates.factorize()
    first, last = (
        own if given is None else _day(given)
        for given, own in zip(span, (dates.min(), dates.max()), strict=True)
    )
    inside = (dates >= first) & (dates <= last) & calendar.covers(dates)
    _kept(inside[codes], notes)
    days = calendar.days(pd.DatetimeIndex([first, last]))
    periods, length = np.unique(calendar.number(days), return_counts=True)
    # Claims do not say when the record began, but a long silence at either end does.
    daily_rate = inside.sum() / max(((days >= first) & (days <= last)).sum(), 1)
    absent, names = np.zeros(len(periods)), calendar.names(periods)
    for end, given, outside in ((0, span[0], days < first), (-1, span[1], days > last)):
        absent[end] += outside.sum() * (
            given is not None or outside.sum() * daily_rate > IMPLAUSIBLE
        )
    if (partial := absent > max_missing * length).any():
        notes.append(
            f"The record covers only part of {listing(names[partial])}, whose counts are missing. "
            "Give start and end (--start, --end) if it does cover them."
        )
    if (short := (absent > 0) & ~partial).any():
        notes.append(
            f"The record lacks up to {absent[short].max():.0f} of the days of "
            f"{listing(names[short])}, whose counts are taken as they are."
        )
    row = np.where(inside, np.searchsorted(periods, calendar.number(dates)), -1)
    return Periods(names, row[codes], partial)


def _kept(inside: Array, notes: list[str]) -> Array:
    if not inside.any():
        raise ValueError("No claim falls between start and end, in season; check those options.")
    if not inside.all():
        notes.append(
            f"{(~inside).sum():,} amounts fall outside the dates or season and are left out."
        )
    return inside


def _day(given: object) -> pd.Timestamp:
    try:
        return local_days([given], "")[0]
    except ValueError:
        raise ValueError(
            f"start and end are whole dates, like 2012-01-31; got {given!r}."
        ) from None
