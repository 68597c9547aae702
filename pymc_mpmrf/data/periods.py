"""Assigning dates to periods (years, quarters or months), and matching tables by period."""

import calendar
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, label_index, numeric
from ..core.messages import listing, one_of, plain
from ..tables.dates import parse_dates
from ..tables.timing import DAY

PERIODS = ("year", "water_year", "quarter", "month")
MAX_YEARS = 20_000


@dataclass(frozen=True)
class Calendar:
    """A division of time into periods, keeping only the months from ``first`` to ``last``.

    A year that runs over New Year is named for the one it ends in.
    """

    period: str
    first: int
    last: int

    @classmethod
    def of(cls, period: str, season: tuple[int, int] | None) -> "Calendar":
        one_of("period", period, PERIODS)
        if season is None:
            season = (10, 9) if period == "water_year" else (1, 12)
        if np.shape(season) != (2,) or not all(month in range(1, 13) for month in season):
            raise ValueError(
                f"season is its first and last month, such as (4, 10); got {season!r}."
            )
        if period == "quarter" and (season[0] % 3, season[1] % 3) != (1, 0):
            raise ValueError(
                f"The season {season} cuts through a quarter; use period='month' (--period month)."
            )
        return cls(period, int(season[0]), int(season[1]))

    def covers(self, dates: pd.DatetimeIndex) -> Array:
        return self.has_month(dates.month)

    def has_month(self, months: Any) -> Array:
        """Whether each month, numbered from 1, is in season."""
        return np.asarray((months - self.first) % 12 <= (self.last - self.first) % 12)

    def number(self, dates: pd.DatetimeIndex) -> Array:
        """An integer for each date's period, rising with time."""
        year, month = np.asarray(dates.year, dtype=int), np.asarray(dates.month, dtype=int)
        if self.period == "month":
            return 12 * year + month - 1
        if self.period == "quarter":
            return 4 * year + (month - 1) // 3
        wraps = self.first > self.last or self.period == "water_year"
        return year + (wraps & (month >= (self.first if self.first > self.last else 10)))

    def names(self, numbers: Array) -> pd.Index:
        if self.period == "month":
            return pd.Index([f"{n // 12}-{n % 12 + 1:02d}" for n in numbers], name="period")
        if self.period == "quarter":
            return pd.Index([f"{n // 4}-Q{n % 4 + 1}" for n in numbers], name="period")
        return pd.Index(np.asarray(numbers, dtype="int64"), name="period")

    def days(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Every day in season of every period from the first date's to the last's."""
        if dates.max().year - dates.min().year > MAX_YEARS:
            raise ValueError(f"The dates span over {MAX_YEARS:,} years; check the first and last.")
        ends = np.array([dates.min(), dates.max()], dtype="datetime64[D]")
        year = np.timedelta64(370, "D")
        days = np.arange(ends[0] - year, ends[1] + year, np.timedelta64(1, "D"))
        days = pd.DatetimeIndex(days.astype("datetime64[s]"))
        numbers, (low, high) = self.number(days), self.number(pd.DatetimeIndex(ends))
        return days[(numbers >= low) & (numbers <= high) & self.covers(days)]

    def __str__(self) -> str:
        name = self.period.replace("_", " ")
        if (self.first, self.last) == (1, 12):
            return name
        return f"{name} ({calendar.month_name[self.first]} to {calendar.month_name[self.last]})"


def labelled_like(table: pd.DataFrame, periods: pd.Index, what: str) -> pd.DataFrame:
    """The table with its index in the same form as ``periods``; an error if a period repeats."""
    if table.index.has_duplicates:
        raise ValueError(
            f"{what} repeats the period {listing(table.index[table.index.duplicated()])}."
        )
    if isinstance(table.index, pd.PeriodIndex) and not isinstance(periods, pd.PeriodIndex):
        years = isinstance(periods[0], numbers.Integral)
        table = table.set_axis(
            table.index.year if years else table.index.astype(str).str.replace("Q", "-Q")
        )
    return table


def by_period(table: pd.DataFrame, periods: pd.Index, what: str) -> pd.DataFrame:
    """The table's rows for these periods, matched by label."""
    table = labelled_like(table, periods, what)
    if len(absent := periods[~periods.isin(table.index)]):
        raise ValueError(
            f"{what} has nothing for the period {listing(absent)}. Give a pandas object indexed "
            f"like the counts; its index has {listing(table.index, 3)}."
        )
    return table.loc[periods]


def by_period_and_vertex(given: Any, counts: pd.DataFrame, what: str) -> pd.DataFrame:
    """A table shaped like ``counts``, from a column for each vertex or one Series for all."""
    if isinstance(given, pd.DataFrame):
        vertices = Axis.of("vertex", list(counts.columns))
        values = np.asarray(vertices.arrange(by_period(given, counts.index, what), what))
    else:
        column = by_period(pd.Series(given).to_frame(), counts.index, what)
        values = np.broadcast_to(numeric(column, what), counts.shape)
    return pd.DataFrame(values, counts.index, label_index(counts.columns))


def index_of_days(days: Iterable[pd.Timestamp]) -> pd.DatetimeIndex:
    """An index of these days in seconds, since pandas 2's nanoseconds span only 1677 to 2262."""
    return pd.DatetimeIndex(np.array([day.asm8 for day in days], "datetime64[s]"))


def recorded_season(dates: pd.DatetimeIndex) -> tuple[int, int] | None:
    """The first and last month of the season to which a record of several years is confined.

    Returns None if the record covers the whole year, or several separate stretches of it.
    """
    seen = np.isin(np.arange(1, 13), dates.month)
    starts, ends = seen & ~np.roll(seen, 1), seen & ~np.roll(seen, -1)
    if starts.sum() != 1 or (dates.max() - dates.min()).days < 366:
        return None
    return int(starts.argmax()) + 1, int(ends.argmax()) + 1


def local_days(values: Any, what: str, rows: pd.Index | None = None) -> pd.DatetimeIndex:
    """The calendar day of each date, time or text, in its local time zone.

    Text whose order of day and month is ambiguous raises an error.
    """
    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        if isinstance(index, pd.RangeIndex):
            raise ValueError(f"{what} holds row numbers, not dates; use set_index on the dates.")
        text = pd.Series(index.astype(object), rows).map(str).str.strip()
        index = parse_dates(text, what)
    if index.hasnans:
        row = np.argmax(index.isna()) if rows is None else rows[np.argmax(index.isna())]
        raise ValueError(f"{what} has no date in row {plain(row)!r}; supply it or drop the row.")
    seconds = index.tz_localize(None).as_unit("s").asi8
    return pd.DatetimeIndex((seconds // DAY * DAY).view("datetime64[s]"), name="date")
