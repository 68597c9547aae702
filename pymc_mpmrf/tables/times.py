"""Finding the columns that give each row's date or period."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..core.messages import counted
from .cells import matching
from .clocks import at_local_midnight, clocked, seconds_of, with_clock
from .columns import Column, is_none, names_of, parts_of
from .date_parts import are_calendar_years, by_day_of_year, by_month_and_day, days_of
from .dates import CLOCK, parse_dates
from .names import ends_with, identifies, is_just, speaks_of, words
from .options import Stated
from .period_columns import find_periods, labelled, spells_a_date, which_time
from .timing import DAY, PARTS, Time

_NO_DAY = r"^(\d{4})[-/.](\d\d?)(?:[-/.]00?)?$"
_WITH_HOUR = r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:[0-5]\d)?"


def find_time(columns: list[Column], stated: Stated, taken: list[Column]) -> Time:
    """Each row's date or period, from the columns that the user named or that look like dates.

    ``taken`` are the columns to which the user gave another role.
    """
    if stated.date is not None:
        time = _as_stated(columns, stated)
    else:
        free = [c for c in columns if c not in taken]
        time = _simulated_periods(columns) or _dates(free, stated) or find_periods(free, columns[0])
    if not time.is_dated:
        return time
    free = [c for c in columns if c not in taken and c not in time.spent]
    spelling = [c for c in free if c.is_date or spells_a_date(c)]
    time = replace(time, spent=(*time.spent, *spelling))
    if time.clock is not None:
        return at_local_midnight(time)
    return with_clock(time, [c for c in free if c not in spelling])


def _simulated_periods(columns: list[Column]) -> Time | None:
    """The numbered periods of a catastrophe model's table, or None for any other table.

    The years and dates in such a table are only nominal.
    """
    periods = [c for c in columns if words(c.name) == ["period"] and c.is_whole][:1]
    years = [c for c in columns if is_just(c.name, "year") and c.is_whole]
    if not periods or not years:
        return None
    weighted = any(words(c.name) == ["period", "weight"] for c in columns)
    of_events = any(identifies(c.name) and speaks_of(c.name, "event") for c in columns)
    # An accounting period rises with the calendar's years.
    year, period = years[0].raw, periods[0].raw
    unrelated = of_events and (not np.ptp(year) or np.corrcoef(year, period)[0, 1] < 0.5)
    numbered = period.max() > max(53, 2 * period.min())
    if not weighted and not (numbered and (year.min() < 1000 or unrelated)):
        return None
    time = labelled(periods, columns)
    return replace(time, spent=(*time.spent, *years), is_simulated=True)


def _as_stated(columns: list[Column], stated: Stated) -> Time:
    if is_none(columns, str(stated.date)):
        return Time(pd.RangeIndex(1, len(columns[0]) + 1, name="period"), ())
    first, *rest = parts = parts_of(columns, str(stated.date))
    if rest and first.is_date:
        return clocked(_from_column(first, stated), rest[0])
    if len(parts) >= 3:
        time = by_month_and_day(parts[:3], stated)
        return clocked(time, parts[3]) if len(parts) > 3 else time
    if not rest and (first.is_date or stated.date_format or _has_hours(first)):
        return _from_column(first, stated)
    found = by_day_of_year(first, rest[0], stated) if rest else _serial(first)
    return found or labelled(parts, columns)


def _dates(columns: list[Column], stated: Stated) -> Time | None:
    dated = [c for c in columns if c.is_date] or [c for c in columns if _has_hours(c)][:1]
    by_name = [c for c in columns if speaks_of(c.name, "date")]
    if stated.date_format is not None and not dated:
        dated = by_name or columns[:1]
    if len(dated) > 1:
        # One date for all the rows says when the file was made.
        dated = [c for c in dated if not c.is_constant] or dated
        if not any(speaks_of(c.name, "event") for c in dated):
            dated = [c for c in dated if is_just(c.name, "date")] or dated
    if any(not other.cells.equals(dated[0].cells) for other in dated[1:]):
        return _day_between(dated, stated)
    if dated:
        return _from_column(dated[0], stated)
    sets: dict[str, dict[str, Column]] = defaultdict(dict)
    for column in columns:
        for part in (part for part in PARTS if ends_with(column.name, part)):
            sets[" ".join(words(column.name)[:-1])].setdefault(part, column)
    # A water year goes with the calendar's months and days.
    sets[""] = sets["water"] | sets[""]
    whole = {
        prefix: [found_parts[p] for p in PARTS]
        for prefix, found_parts in sets.items()
        if len(found_parts) == 3
    }
    sound = [whole[""]] if "" in whole else [p for p in whole.values() if not days_of(p).hasnans]
    if len(sound) > 1:
        raise which_time("the date of the event", [",".join(names_of(parts)) for parts in sound])
    if sound:
        return by_month_and_day(sound[0], stated)
    years = [c for c in columns if is_just(c.name, "year")]
    years += [c for c in columns if ends_with(c.name, "year") or is_just(c.name, "water")]
    days = [c for c in columns if ends_with(c.name, "day", "yday")] if years else []
    found = chain((by_day_of_year(years[0], day, stated) for day in days), map(_serial, by_name))
    return next(filter(None, found), None) or _by_contents(columns, stated)


def _day_between(dated: list[Column], stated: Stated) -> Time:
    """Date the rows by the one plain date column, if two others are its start and end; else ask."""
    plain = [c for c in dated if c.is_text and not re.search(CLOCK, c.sample[0])]
    if len(plain) == 1 and len(dated) == 3:
        with suppress(ValueError):
            days = {column: _from_column(column, stated) for column in dated}
            if all(abs(time.numbers - days[plain[0]].numbers).max() <= 1 for time in days.values()):
                return days[plain[0]]
    raise which_time("the date of the event", names_of(dated))


def _by_contents(columns: list[Column], stated: Stated) -> Time | None:
    """Date the rows by three adjacent columns whose values are year, month and day, if any are."""
    for three in (columns[n : n + 3] for n in range(len(columns) - 2)):
        for year, month, day in (three, three[::-1]):
            whole = are_calendar_years(year) and month.is_whole and day.is_whole
            if whole and month.distinct >= 6 and day.distinct >= 25:
                # In a year that is not the calendar's, 29 February may seem not to exist.
                real = days_of([year, month, day]).notna() | ((month.raw == 2) & (day.raw == 29))
                if real.all():
                    return by_month_and_day([year, month, day], stated)
    return None


def _has_hours(column: Column) -> bool:
    return all(re.fullmatch(_WITH_HOUR, cell) for cell in column.sample) and not column.is_constant


def _from_column(column: Column, stated: Stated) -> Time:
    what, clock = f"Column {column.name!r}", None
    if pa.types.is_timestamp(column.cells.type):
        if column.cells.null_count:
            row = column.lines[np.asarray(column.cells.is_null())][0]
            raise ValueError(f"{what} has no date in row {row}; supply it or drop the row.")
        stamps = pd.DatetimeIndex(column.cells.to_numpy(zero_copy_only=False))
        clock = stamps.to_numpy().astype("int64") % DAY
        return Time(stamps.normalize(), (column,), clock if np.ptp(clock) else None)
    if stated.date_format == "%s" and column.is_number and np.isfinite(column.raw).all():
        seconds = pa.array(column.raw.clip(-1e11, 1e11).astype("int64"), pa.timestamp("s"))
        stamped = Column(column.name, column.given, seconds, column.lines, stated)
        return replace(_from_column(stamped, stated), spent=(column,))
    cells = pa.array(column.labels, pa.string())
    if _has_hours(column) and stated.date_format is None:
        after = (cell[8:].ljust(4, "0") if cell.isdigit() else 0 for cell in column.labels)
        hours = np.array([*map(int, after)])
        cells, clock = pc.utf8_slice_codeunits(cells, 0, 8), hours // 100 * 3600 + hours % 100 * 60
    elif any(re.search(CLOCK, cell) for cell in column.sample):
        # A format may have the time anywhere, so it sees the whole cell.
        clock = seconds_of(cells)
        cells = cells if stated.date_format else pc.replace_substring_regex(cells, CLOCK, "")
    notes: tuple[str, ...] = ()
    line = None
    if stated.date_format is None and (vague := matching(cells, _NO_DAY)[column.codes]).any():
        cells = pa.array([re.sub(_NO_DAY, _first_day, cell) for cell in cells.to_pylist()])
        line, rows = int(column.lines[vague][0]), counted(vague.sum(), "row")
        notes = (f"An unknown day or month is taken as the first, in {rows} from row {line}.",)
    coded = cells.dictionary_encode()
    codes, first = coded.indices.to_numpy()[column.codes], np.zeros(len(coded.dictionary), int)
    first[codes[::-1]] = column.lines[::-1]
    distinct = pd.Series(coded.dictionary.to_pylist(), first, object)
    days = parse_dates(distinct, what, stated.date_format)
    clock = clock[column.codes] if clock is not None and np.ptp(clock) else None
    return Time(days[codes], (column,), clock, notes, line)


def _first_day(date: re.Match[str]) -> str:
    return f"{date[1]}-{max(int(date[2]), 1):02d}-01"


def _serial(column: Column) -> Time | None:
    """Read a column as a spreadsheet's serial day numbers; None if it does not look like them.

    Numbered years start low, and a spreadsheet's days do not.
    """
    if not all(re.fullmatch(r"\d{3,5}(\.\d+)?", cell) for cell in column.sample):
        return None
    earliest = 100 if speaks_of(column.name, "date") else 15_000
    in_range = earliest <= column.raw.min() and 3000 < column.raw.max() < 60_000
    if not in_range or speaks_of(column.name, "period", "identifier"):
        return None
    days = pd.DatetimeIndex(pd.to_datetime(np.floor(column.raw), unit="D", origin="1899-12-30"))
    clock = np.round(column.raw % 1 * DAY / 60).astype("int64") * 60
    note = f"Column {column.name!r} is read as spreadsheet day numbers, from 1900."
    return Time(days, (column,), clock if np.ptp(clock) else None, (note,))
