"""The time of each row of a table: its day and time of day, or its period."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..core.arrays import Array
from .columns import Column
from .dates import from_parts

DAY = 86_400
PARTS = ("year", "month", "day")


def days_to(times: pd.Index) -> Array:
    """The number of days from 1970 to each date, or to about the middle of each year given."""
    if times.dtype.kind == "i":
        return (times.to_numpy() - 1970) * 365 + 182
    return times.to_numpy().astype("M8[D]").astype("int64")


@dataclass(frozen=True)
class Time:
    """The date or period of each row (``keys``), and the columns used to find it (``spent``).

    ``clock`` has the seconds since midnight, if the table has them. ``vague`` is the first line
    whose date has no day. ``is_simulated`` says that a catastrophe model's periods replaced nominal
    dates.
    """

    keys: pd.Index
    spent: tuple[Column, ...]
    clock: Array | None = None
    notes: tuple[str, ...] = ()
    vague: int | None = None
    is_simulated: bool = False

    @property
    def is_dated(self) -> bool:
        return isinstance(self.keys, pd.DatetimeIndex)

    @cached_property
    def years(self) -> pd.Index | None:
        """Each row's year, or None if the periods are not years. 2001/02 counts as 2002."""
        if self.is_dated or not self.spent:
            return None
        labels = pd.Series(self.keys.unique().astype(str))
        parts = labels.str.extract(r"^(\d{4})[-/](?:\d\d)?(\d\d)$").astype(float)
        if ((parts[0] + 1) % 100 == parts[1]).all() and len(parts) > 1:
            return pd.Index(parts[0].astype("int64") + 1)[self.numbers]
        whole = pd.api.types.is_integer_dtype(self.keys) and self.first_days is None
        return self.keys if whole and self.keys.min() >= 0 and self.keys.max() <= 10**6 else None

    @property
    def is_years(self) -> bool:
        return self.years is not None

    @cached_property
    def first_days(self) -> pd.DatetimeIndex | None:
        """The first day of each row's month or quarter, or None if the periods are neither."""
        if self.is_dated:
            return None
        form = r"^((?:1[89]|20)\d\d)[- ]?(?:M?(0[1-9]|1[0-2])|Q([1-4]))$"
        parts = pd.Series(self.keys.unique().astype(str)).str.extract(form).astype(float)
        days = from_parts(parts[0], parts[1].fillna(3 * parts[2] - 2), 1)
        return None if days.hasnans else days[self.numbers]

    @cached_property
    def numbers(self) -> Array:
        """Each row's day counted from 1970 or, without dates, an integer code for its period."""
        if self.is_dated:
            return self.keys.as_unit("s").asi8 // DAY
        return pd.factorize(self.keys)[0]

    @property
    def has_days(self) -> bool:
        return self.is_dated or self.is_years or self.first_days is not None

    @cached_property
    def days(self) -> Array:
        """About how many days from 1970 each row is, if it `has_days`."""
        starts = next(keys for keys in (self.years, self.first_days, self.keys) if keys is not None)
        return days_to(starts)

    @cached_property
    def moments(self) -> Array:
        return self.numbers if self.clock is None else self.numbers * DAY + self.clock

    @cached_property
    def codes(self) -> Array:
        return pd.factorize(self.moments)[0]

    @property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1
