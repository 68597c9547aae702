"""Reading each row's time of day, from its date's cell or from a separate column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..core.arrays import Array
from .columns import Column
from .names import ends_with, speaks_of
from .timing import DAY, Time

_TIME = r"(?i)(?:^|[T ,_])(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)?"
_ONLY_TIME = r"\d{1,2}:\d\d(:\d\d)?( ?[apAP][mM])?"


def seconds_of(cells: pa.Array) -> Array:
    found = pc.extract_regex(cells, _TIME)
    parts = (pc.utf8_lpad(pc.struct_field(found, part).fill_null(""), 1, "0") for part in "hms")
    hour, minute, second = (part.cast(pa.int64()).to_numpy() for part in parts)
    half = pc.utf8_lower(pc.struct_field(found, "half").fill_null(""))
    morning, later = (np.asarray(pc.equal(half, word)) for word in ("am", "pm"))
    return np.where(morning | later, hour % 12 + 12 * later, hour) * 3600 + minute * 60 + second


def with_clock(time: Time, columns: list[Column]) -> Time:
    """Add the time of day to the rows' dates, if one of the ``columns`` holds it.

    Such a column has times like 13:30, or numbers of hours that go evenly round the clock.
    """
    for column in columns:
        if column.is_label and not speaks_of(column.name, "site"):
            spelled = all(re.fullmatch(_ONLY_TIME, cell) for cell in column.sample)
            hourly = column.is_number and _goes_round(column)
            if spelled or (hourly and len(time.keys) > 1.5 * time.keys.nunique()):
                return clocked(time, column)
    return time


def at_local_midnight(time: Time) -> Time:
    """Correct the dates of local midnights that, written in UTC, fall late on the day before.

    Summer time gives them away: there are two times of day, an hour apart.
    """
    hours, sizes = np.unique((np.asarray(time.clock) - 1) % DAY + 1, return_counts=True)
    if len(hours) != 2 or np.ptp(hours) != 3600 or hours[0] < 20 * 3600 or sizes.min() < 5:
        return time
    note = (
        f"The times are {hours[0] / 3600:g}:00 and an hour later, as local midnights are in UTC "
        "where the time zone has summer time. Each is dated by the day that it starts."
    )
    days = time.keys + pd.to_timedelta(np.sign(np.asarray(time.clock)), "D")
    return replace(time, keys=days.as_unit("s"), clock=None, notes=(*time.notes, note))


def _hours(column: Column) -> Array:
    """The seconds since midnight, from a column of hours or of times written like 1330."""
    values = np.nan_to_num(column.raw).astype("int64")
    return values * 3600 if values.max() <= 24 else values // 100 * 3600 + values % 100 * 60


def _goes_round(column: Column) -> bool:
    times = np.unique(_hours(column))
    even = (np.diff(times) * len(times) == DAY).all() and 0 <= times[0] < times[-1] <= DAY
    return bool(even) and (len(times) == 24 or ends_with(column.name, "hour"))


def clocked(time: Time, column: Column) -> Time:
    spelled = any(":" in cell for cell in column.sample)
    if not spelled and not column.is_number:
        raise ValueError(
            f"Column {column.name!r} holds no hours; leave it out of date= (--date-column)."
        )
    clock = seconds_of(pa.array(column.labels))[column.codes] if spelled else _hours(column)
    return replace(time, spent=(*time.spent, column), clock=clock)
