"""Reading one file, as the user's options and the file's own contents decide."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import counted, listing
from .calendars import FEWEST_MONTHS, unfolded
from .cells import MISSING_WORDS
from .columns import Column, columns_of, named, names_of
from .date_labels import dated_labels, name_years
from .files import File, format_of, sheet_of, with_partitions
from .names import identifies, is_only_of, is_quantity, speaks_of
from .options import NONE, Stated, folded
from .readings import Reading, reading_of
from .references import may_be_reference
from .repeats import check_repeated_rows, repeated_rows
from .screening import UNKNOWN, check_negatives, without_codes, without_total
from .shaping import Found, shaped
from .sheets import Sheet
from .subdaily import check_not_running
from .times import find_time
from .units import units_of
from .unused import check_unused, is_outside, weighted_span
from .values import numbers_of, said_unknown
from .variables import note_indicators

_NAME_IN_TITLE = re.compile(r"(?i)\W*(?:station|site|gauge)(?: name ?[:=]?| ?[:=]) ?(.+)")


class Source:
    """One input file, with its parsed sheets cached so that several readings can be tried.

    ``partitioned`` says that the files read with it lie in several folders, whose names may then
    hold columns, as in line=fire.
    """

    def __init__(self, file: File, real: list[float], partitioned: bool) -> None:
        self.file, self._real, self._partitioned = file, real, partitioned
        self._heeds = format_of(file).heeds
        self._sheets: dict[object, Sheet] = {}
        self._last: tuple[object, Sheet, list[Column]] | None = None

    def table(self, stated: Stated) -> tuple[Sheet, list[Column]]:
        if (form := self._form(stated)) not in self._sheets:
            sheet = sheet_of(self.file, stated)
            self._sheets[form] = with_partitions(sheet, self.file) if self._partitioned else sheet
        key: tuple[object, ...] = form, stated.where, stated.missing, stated.zero, stated.decimal
        key += stated.ignore, stated.repeats
        shape = stated.kind, stated.date, stated.date_format, stated.columns
        # Only a table with many columns can be a calendar, whose shape depends on these too.
        key += shape if len(self._sheets[form].names) > FEWEST_MONTHS else ()
        if self._last is None or self._last[0] != key:
            sheet = unfolded(_filtered(self._sheets[form], stated), stated)
            sheet = _without_copies(sheet, stated) if stated.repeats == "drop" else sheet
            columns = columns_of(sheet, stated)
            ignored = {named(columns, name) for name in stated.ignore or ()}
            if len(ignored) == len(columns):
                raise ValueError("ignore= (--ignore) names every column; leave some out of it.")
            self._last = key, sheet, [column for column in columns if column not in ignored]
        return self._last[1:]

    def _form(self, stated: Stated) -> tuple[object, ...]:
        return self._heeds(stated), stated.header, stated.transpose

    def forget(self) -> None:
        self._sheets, self._last = {}, None

    def read(self, stated: Stated, shared: Collection[str]) -> tuple[Reading, Found]:
        sheet, columns = self.table(stated)
        try:
            reading = reading_of(columns, stated, shared)
        except ValueError:
            _check_sound(sheet, columns, [])
            raise
        labels = [*reading.time.spent, *filter(None, [reading.site, reading.event, reading.claim])]
        # Nothing shows what a column of formulas without values would have been.
        if stated.columns is None and reading.site is None:
            labels += [c for c in reading.unused if c.is_empty]
        _check_sound(sheet, labels, reading.values)
        site, wanted, kind = reading.site, reading.values, reading.kind
        notes = [*sheet.notes, *reading.time.notes]
        if unused := listing(names_of(reading.unused), 4):
            notes.append(f"Values are from {listing(names_of(wanted))}; not used: {unused}.")
        numbers, traces = numbers_of(wanted, kind, site is not None, sheet.separator, stated)
        notes += traces
        missing = (*(stated.missing or ()), NONE) if sheet.is_decoded else stated.missing
        values = without_codes(numbers, missing, notes, kind, self._real)
        if kind in ("daily", "subdaily"):
            check_negatives(values, missing, may_be_zero=True)
        if kind == "daily" and stated.kind is None and not sheet.is_decoded:
            check_not_running(values, reading.time.moments, reading.groups)
        values = values if stated.columns is not None else without_total(values, notes)
        if kind == "claims" and stated.repeats is None:
            every = columns_of(sheet, stated) if stated.ignore else columns
            check_repeated_rows(every, reading, values, notes)
        values = check_unused(reading, values, stated, notes)
        if kind == "claims" and site is None:
            said = numbers.notna() | said_unknown(wanted, stated)
            values = values.mask(values.isna() & said[values.columns], UNKNOWN)
        matches = filter(None, map(_NAME_IN_TITLE.fullmatch, sheet.title))
        title = next((match[1] for match in matches), "")
        if site is None and len(wanted) == 1 and _says_only_what(wanted[0]):
            values.columns = [title or self.file.stem]
        found = shaped(reading, values, stated, notes, self.file.name)
        found.units = units_of(reading, sheet, notes)
        if kind == "counts" and stated.columns is None:
            note_indicators(found.table, notes)
        unsettled = [c for c in reading.unused if not stated.settles(c.name)]
        is_line = site and kind == "claims" and is_only_of(site.name, "site")
        if not site or not (is_line or speaks_of(site.name, "station") or identifies(site.name)):
            found.own_names = title, self.file.stem, *self.file.folders[:3]
            found.constants = {c.name: c.labels[0] for c in unsettled if _may_name_a_site(c)}
        if kind == "claims":
            dates = found.table[found.layout["date"]]
            span = weighted_span(reading, notes) or self._span(stated, reading)
            found.span = span or (dates.min(), dates.max())
            # Only a column that is named for lines sets one file's claims apart from another's.
            found.constants = {n: x for n, x in found.constants.items() if is_only_of(n, "site")}
            if reading.claim is None and reading.event is None:
                for c in filter(may_be_reference, unsettled):
                    if not name_years(dated_labels(c.labels, c.codes, reading.time.days)):
                        found.references[c.name] = _reference(c, reading, values, stated)
        return reading, found

    def _span(self, stated: Stated, reading: Reading) -> tuple[Any, Any] | None:
        """The first and last date of the file before ``where`` filtered it; None if not needed.

        Keeping only some perils or samples must not shorten the record.
        """
        sheet = self._sheets[self._form(stated)]
        if not stated.where or any(stated.filters(column.name) for column in reading.time.spent):
            return None
        with suppress(ValueError):
            time = find_time(columns_of(sheet, stated), stated, [])
            dated = time.is_dated and reading.time.is_dated
            keys, kept = (t.keys if dated else t.years for t in (time, reading.time))
            return None if keys is None or kept is None else _unfiltered_span(keys, kept)
        return None


def _unfiltered_span(every: pd.Index, kept: pd.Index) -> tuple[Any, Any]:
    """The first and last time of a record, counting the rows that a filter left out.

    Rows before the ``kept`` ones do not count if they are too sparse to have been part of the
    record.
    """
    times, kept_times = (keys.to_numpy().astype("int64") for keys in (every, kept))
    early = is_outside(times.min(), kept_times, len(np.unique(times[times < kept_times.min()])))
    return (kept if early else every).min(), every.max()


def _check_sound(sheet: Sheet, labels: list[Column], values: list[Column]) -> None:
    lines = set(sheet.lines.tolist()) if sheet.unsound else set()
    as_values, as_labels = ({c.given for c in group} for group in (values, labels))
    for name, cell in sheet.unsound:
        # A formula that is alone in its row is not among the lines, and may be a total.
        is_data = cell.line in lines or (not cell.may_label and cell.line < sheet.lines[-1])
        if is_data and (name in as_values or (name in as_labels and not cell.may_label)):
            raise cell.refusal(name)


def _reference(
    column: Column, reading: Reading, values: pd.DataFrame, stated: Stated
) -> pd.DataFrame:
    site = "" if reading.site is None else reading.site.text
    rows = pd.DataFrame({"label": column.text, "site": site, "day": reading.time.days})
    if stated.repeats != "keep":
        return rows
    return rows[~rows.assign(amount=values.sum(axis=1)).duplicated()]


def _may_name_a_site(column: Column) -> bool:
    """Whether a column holds a single value that is not a flag, a period or a date."""
    if not column.is_constant or column.is_date or speaks_of(column.name, "flag", "period"):
        return False
    label = column.labels[0]
    return len(label) > 1 - identifies(column.name) and label.casefold() not in MISSING_WORDS


def _without_copies(sheet: Sheet, stated: Stated) -> Sheet:
    copies = repeated_rows(columns_of(sheet, stated))
    return sheet.take(~copies, f"Left out as copies of others: {counted(copies.sum(), 'row')}.")


def _says_only_what(column: Column) -> bool:
    unnamed = column.name.startswith("column ")
    return unnamed or is_quantity(column.name, "precipitation", "rain", "value")


def _filtered(sheet: Sheet, stated: Stated) -> Sheet:
    if not stated.where:
        return sheet
    columns, kept = columns_of(sheet, stated), np.ones(len(sheet.lines), bool)
    for name, wanted in stated.where.items():
        keys = [*map(_key, (column := named(columns, name)).labels)]
        if absent := [value for value in wanted if _key(value) not in keys]:
            has = listing(column.labels, 12)
            raise ValueError(f"No row has {absent[0]!r} in {column.name!r}; it has {has}.")
        kept &= np.isin(keys, [*map(_key, wanted)])[column.codes]
    if not kept.any():
        raise ValueError("No row meets all the conditions of where= (--where); leave one out.")
    note = f"{kept.sum():,} of the {len(kept):,} rows are kept, by {listing(stated.where)}."
    return sheet.take(kept, note)


def _key(label: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", folded(label))
