"""Which periods a record of claims covers, and in which of them each claim falls."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from ..tables.names import ends_with
from .periods import Calendar, index_of_days, local_days

# A stretch without claims is taken to be outside the record if this many were to be expected.
_IMPLAUSIBLE = 7
_MOST_YEARS = 10**6
_ONLY_YEARS = (
    "These claims have only a year, so the periods are whole calendar years. Leave out period and "
    "season, and let start and end be years."
)
# The number of dates near an end of the record from which the claim rate there is estimated.
_NEARBY = 30
Span = tuple[Any, Any]


class Periods(NamedTuple):
    """The periods of a record of claims (``names``), and each claim's index among them (``row``).

    ``row`` is −1 for a claim outside the record. ``partial`` (period, vertex or 1) marks the
    periods that are too incomplete to have a count. ``span`` is the record's first and last day, or
    year: as stated, or else as far as the claims show.
    """

    names: pd.Index
    row: Array
    partial: Array
    span: Span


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
    """The ``start`` and ``end`` options that keep a filtered table as long as the ``whole`` file.

    Each is given only if the rows that were filtered out reach into another year.
    """
    options = {}
    for name, kept, outer in zip(
        ("start", "end"), (dates.min(), dates.max()), whole or (), strict=False
    ):
        if getattr(kept, "year", kept) != getattr(outer, "year", outer):
            options[name] = outer
    # Numbered years start at 1, whichever has the first row.
    numbered = (
        are_years(dates) and whole is not None and "start" in options and _are_numbered(*whole)
    )
    return options | ({"start": min(whole[0], 1)} if numbered and whole else {})


def by_years(dates: pd.DatetimeIndex, calendar: Calendar, span: Span, notes: list[str]) -> Periods:
    """The periods of claims that are dated only by year. A year without a row had no claim."""
    years = dates.to_numpy().astype("datetime64[Y]").astype("int64") + 1970
    numbered, extent = _are_numbered(years.min(), years.max()), (years.min(), years.max())
    # Claims in every year from 72 on leave none to be expected in the 71 before.
    if numbered and (
        extent[0] < 5 or len(np.unique(years)) <= extent[1] - extent[0] or extent[0] == extent[1]
    ):
        extent = min(extent[0], 1), extent[1]
    first, last = (
        year if given is None else _year(given, n)
        for n, (year, given) in enumerate(zip(extent, span, strict=True))
    )
    if calendar != Calendar.of("year", None):
        raise ValueError(_ONLY_YEARS)
    if numbered and span[1] is None:
        notes.append(
            f"The years are {first} to {last:,}, and one without a row had no loss. If the table "
            "stands for more years, give their number as end= (--end)."
        )
    inside = _kept((years >= first) & (years <= last), notes)
    names = calendar.names(np.arange(first, last + 1))
    row = np.where(inside, years - first, -1)
    return Periods(names, row, np.zeros((len(names), 1), bool), (first, last))


def _are_numbered(first: int, last: int) -> bool:
    return first < 1000 or last > 2200


def edge_of(given: object, by_year: bool, is_end: int) -> int | pd.Timestamp:
    """Parse a stated start or end: as a year if the claims have only years, or else as a day."""
    return _year(given, is_end) if by_year else _day(given)


def _year(given: object, is_end: int) -> int:
    if str(given).isdigit() and int(str(given)) <= _MOST_YEARS:
        return int(str(given))
    day = _day(given)
    if not (day.is_year_end if is_end else day.is_year_start):
        raise ValueError(_ONLY_YEARS)
    return day.year


def by_days(
    dates: pd.DatetimeIndex,
    calendar: Calendar,
    span: Span,
    max_missing: float,
    developing: bool,
    notes: list[str],
) -> Periods:
    """The periods of claims that are dated by day, marking those only partly recorded.

    ``span`` is the first and last day, where given. If the last period is known to be still
    ``developing``, that explains a lack of claims at its end.
    """
    codes, dates = dates.factorize()
    first, last = (
        observed if given is None else _day(given)
        for given, observed in zip(span, (dates.min(), dates.max()), strict=True)
    )
    inside = (dates >= first) & (dates <= last) & calendar.covers(dates)
    _kept(inside[codes], notes)
    days = calendar.days(index_of_days([first, last]))
    periods, length = np.unique(calendar.number(days), return_counts=True)
    # Claims do not say when the record began, but a long silence at either end does.
    silent = _silent_days(dates[inside], np.bincount(codes)[inside], days, len(periods))
    absent, names = np.zeros(len(periods)), calendar.names(periods)
    absent[0] += silent[0] if span[0] is None else (days < first).sum()
    absent[-1] += silent[1] * (not developing) if span[1] is None else (days > last).sum()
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
    first = days[silent[0]] if span[0] is None else first
    last = days[-1 - silent[1]] if span[1] is None else last
    return Periods(names, row[codes], partial[:, None], (first, last))


def _silent_days(
    dates: pd.DatetimeIndex, sizes: Array, days: pd.DatetimeIndex, periods: int
) -> list[int]:
    """The numbers of ``days`` before the first claim and after the last; 0 if within chance.

    ``sizes`` has the number of claims on each of the distinct ``dates``. One storm brings many
    claims, so the dates are what is counted, unless each stands for a month or more. The rule is
    our own: a Poisson process leaves a stretch empty with the chance exp(−expected).
    """
    weight, (months, grain) = 1.0, _grain(dates)
    if 32 * grain > len(days) / periods:
        return [0, 0]
    first, last = dates.min(), dates.max()
    if grain:
        first, last = (
            pd.Timestamp(np.datetime64(int(month), "M"))
            for month in (months.min() // grain * grain, (months.max() // grain + 1) * grain)
        )
        last -= pd.Timedelta(days=1)
        # Minus the log of a negative binomial's chance of 0.
        ratio = max(sizes.var() / sizes.mean(), 1.001)
        weight = max(sizes.mean() * np.log(ratio) / (ratio - 1), 1.0)
    covered, found = days[(days >= first) & (days <= last)], []
    for outside, edge in ((days < first, first), (days > last, last)):
        # A book that moves has another rate at each end. Whole years keep the seasons fair.
        apart = [abs((x - edge).days.to_numpy()) for x in (dates, covered)]
        reach = 365 * max(np.sort(apart[0])[:_NEARBY][-1] // 365 + 1, 2)
        (count, length), silent = ((x < reach).sum() for x in apart), int(outside.sum())
        found.append(silent * bool(silent * weight * count / max(length, 1) > _IMPLAUSIBLE))
    return found


def _grain(dates: pd.DatetimeIndex) -> tuple[Array, int]:
    """Each date's month from 1970, and how many months a date stands for (0 for exact days)."""
    months = dates.to_numpy().astype("datetime64[M]").astype(int)
    if len(dates) < 4 or not (dates.is_month_end.all() or dates.day.nunique() == 1):
        return months, 0
    return months, int(np.gcd.reduce([12, *(months - months.min())]))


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
