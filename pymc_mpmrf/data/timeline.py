"""Placing a record's periods in time from their labels, and naming the periods that follow."""

import math
import numbers
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing, plain

_MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
# More numbered years than this are a model's simulated ones, whose order means nothing.
_LONGEST_NUMBERED = 200


def _read(label: Hashable) -> tuple[int, str]:
    """Parse a period's label into its first month, counted from the year 0, and its unit.

    The unit is "year", "quarter" or "month", or "" if the label is not understood.
    """
    text = str(label).removesuffix(" 00:00:00")
    if match := re.fullmatch(r"(\d{4})-?(0[1-9]|1[0-2])(-\d\d)?", text):
        return 12 * int(match[1]) + int(match[2]) - 1, "month"
    if match := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        return 12 * int(match[1]) + 3 * (int(match[2]) - 1), "quarter"
    if match := re.fullmatch(r"(\d{1,4})(?:\.0)?|(\d{4})[/-](?:\d\d){1,2}", text):
        return 12 * int(match[1] or match[2]), "year"
    return 0, ""


@dataclass(frozen=True)
class Timeline:
    """A record's periods placed in time; their ``labels`` may be in any order.

    ``months`` has each period's first month, counted from the year 0.
    """

    labels: pd.Index
    months: Array
    unit: str

    @classmethod
    def of(cls, labels: pd.Index) -> "Timeline | None":
        """The timeline of these labels; None unless they are all years, quarters or months."""
        months, units = zip(*map(_read, labels), strict=True)
        if len(set(units)) > 1 or not units[0] or len(set(months)) < len(months):
            return None
        return cls(labels, np.array(months), units[0])

    @property
    def years(self) -> Array:
        return self.months / 12

    @property
    def order(self) -> Array:
        """The indices that sort the periods from the earliest to the latest."""
        return np.argsort(self.months)

    @cached_property
    def length(self) -> int:
        """The length of one period in months. Labels like dates may be a quarter or year apart."""
        apart = math.gcd(*np.diff(np.sort(self.months)).tolist())
        return apart if self.unit == "month" and apart in (3, 6, 12) else _MONTHS_IN[self.unit]

    @property
    def per_year(self) -> int:
        return len(self._season)

    @property
    def is_numbered(self) -> bool:
        return bool(self.months.min() < 12_000)

    @property
    def is_catalogue(self) -> bool:
        return self.is_numbered and len(self.months) > _LONGEST_NUMBERED

    @cached_property
    def _season(self) -> set[int]:
        """The months of the year in which a period starts. A short record may not show them all."""
        whole = self.months[0] + np.arange(0, 12, self.length)
        return set(((self.months if np.ptp(self.months) >= 12 else whole) % 12).tolist())

    def later(self) -> Iterator[int]:
        """Yield the first month of each period after the record, skipping those out of season."""
        months = count(self.months.max() + self.length, self.length)
        return (int(month) for month in months if month % 12 in self._season)

    @property
    def following(self) -> Hashable:
        """The label of the period after the record's last."""
        year, month = divmod(next(self.later()), 12)
        if self.unit != "year":
            return (
                f"{year}-Q{month // 3 + 1}" if self.unit == "quarter" else f"{year}-{month + 1:02}"
            )
        last = self.labels[self.months.argmax()]
        if split := re.fullmatch(r"\d{4}([/-])(\d+)", str(last)):
            return f"{year}{split[1]}{str(year + 1)[-len(split[2]) :]}"
        return year if isinstance(last, numbers.Real) else str(year)

    def month_of(self, period: Hashable) -> int:
        """The first month, counted from the year 0, of a period in the record or after it."""
        month, unit = _read(period)
        is_later = month > self.months.max() and month % 12 in self._season
        if unit != self.unit or not (month in self.months or is_later):
            first, last = (plain(self.labels[row]) for row in self.order[[0, -1]])
            raise ValueError(
                f"The period {plain(period)!r} is neither in the record, {first!r} to {last!r}, "
                f"nor a later one such as {self.following!r}."
            )
        return month


def timeline_of(periods: pd.Index, otherwise: str) -> Timeline:
    """The timeline of the periods, or an error with the remedy ``otherwise`` if there is none."""
    if (timeline := Timeline.of(periods)) is None:
        raise ValueError(
            f"The periods {listing(periods, 3)} do not say when they are. Label them like 2020, "
            f"2020-Q1 or 2020-01, or {otherwise}."
        )
    return timeline


def times_of(periods: pd.Index) -> list[float]:
    """The time at which each period starts, in years: 2020.25 for 2020-Q2."""
    timeline = timeline_of(periods, "give their times with --covariates")
    whole = timeline.unit == "year"
    return (timeline.months // 12 if whole else timeline.years).tolist()
