"""Tables with a column for each day of the month, or for each month of the year."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ..core.arrays import Array
from .columns import Column, columns_of
from .dates import is_month, month_number
from .options import AmbiguousInput, Stated
from .sheets import Sheet, stacked
from .times import find_time
from .timing import Time

_DAYS, FEWEST_MONTHS = 31, 6


def unfolded(sheet: Sheet, stated: Stated) -> Sheet:
    """Reshape a table with a column for each day or month into one with a row for each.

    Any other table is returned as it is.
    """
    columns = columns_of(sheet, stated)
    chosen = {name.casefold() for name in stated.columns or ()}
    for runs, unfold in ((_day_runs(columns), _by_day), (_month_run(columns), _by_month)):
        used = [column for run in runs.values() for column in run]
        rest = [column for column in columns if column not in used]
        if not used or not rest or any(column.name.casefold() in chosen for column in used):
            continue
        time = find_time(rest, stated, [])
        if (found := unfold(time, next(iter(runs.values())), stated)) is not None:
            return _long(sheet, runs, [c for c in rest if c not in time.spent], stated, *found)
    return sheet


def _day_runs(columns: list[Column]) -> dict[str, list[Column]]:
    """Each set of columns numbered 1 to 31, keyed by the rest of their name.

    The first set, which is one of numbers if there is any, has the key "value".
    """
    numbered: dict[str, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        if found := re.fullmatch(r"(\D*?)[ _.]?(\d\d?)(st|nd|rd|th)?", column.given):
            numbered[found[1]][int(found[2])] = column
    days = range(1, _DAYS + 1)
    runs = [(stem, by_day) for stem, by_day in numbered.items() if sorted(by_day) == [*days]]
    runs.sort(key=lambda run: run[1][1].sort != "numbers")
    return {
        stem if n else "value": [by_day[d] for d in days] for n, (stem, by_day) in enumerate(runs)
    }


def _month_run(columns: list[Column]) -> dict[str, list[Column]]:
    months = [column for column in columns if is_month(column.name)]
    return {"value": months} if len(months) >= FEWEST_MONTHS else {}


def _by_day(time: Time, run: list[Column], stated: Stated) -> tuple[pa.Array, Array] | None:
    """The date of each cell in 31 columns of days, and whether that date exists.

    Returns None if the columns are not days: sites would have numbers on 30 February too.
    """
    firsts = pd.DatetimeIndex(time.keys) if time.is_dated else time.first_days
    if firsts is None or (firsts.day != 1).any() or stated.kind not in (None, "daily"):
        return None
    exists = np.arange(_DAYS)[:, None] < firsts.days_in_month.to_numpy()
    spare = np.concatenate([c.raw[c.is_known & ~real] for c, real in zip(run, exists, strict=True)])
    if stated.kind is None and len(np.unique(spare)) > 1:
        return None
    if stated.kind is None and (len(spare) or exists.all()):
        raise AmbiguousInput(
            "Its columns are numbered from 1 to 31. Are they days of the month, or sites?",
            [("They are days", {"kind": "daily"}), ("They are sites", {"kind": "counts"})],
        )
    days = firsts.to_numpy().astype("datetime64[D]") + np.arange(_DAYS)[:, None]
    return pa.array(days.ravel().astype("datetime64[s]")), exists


def _by_month(time: Time, run: list[Column], stated: Stated) -> tuple[pa.Array, Array] | None:
    numbers = [month_number(column.name) for column in run]
    if time.years is None or numbers != sorted(numbers) or stated.kind not in (None, "counts"):
        return None
    if stated.kind is None:
        raise AmbiguousInput(
            "Its columns are named for months. A month's total or its largest value cannot be "
            "fitted; only a number of events can.",
            [("Each cell is the number of events in a month", {"kind": "counts"})],
        )
    periods = [f"{year}-{number:02d}" for number in numbers for year in time.years]
    return pa.array(periods), np.ones((len(run), len(time.years)), bool)


def _long(
    sheet: Sheet,
    runs: dict[str, list[Column]],
    others: list[Column],
    stated: Stated,
    times: pa.Array,
    exists: Array,
) -> Sheet:
    """The sheet with each run of day or month columns stacked into one column.

    ``times`` has each cell's date and ``exists`` whether it is real; both go column by column.
    """
    row, position = np.nonzero(exists.T)
    cells = position * len(sheet.lines) + row
    values = [stacked([column.cells for column in run]).take(cells) for run in runs.values()]
    when = stated.date or ("period" if pa.types.is_string(times.type) else "date")
    return replace(
        sheet,
        names=[*(column.given for column in others), when, *runs],
        cells=[*(column.cells.take(row) for column in others), times.take(cells), *values],
        lines=sheet.lines[row],
        notes=[*sheet.notes, "The columns for days or months are read as one, named 'value'."],
    )
