"""One file, read in the way that the user's options and its own evidence decide."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.messages import listing
from .calendars import FEWEST_MONTHS, unfolded
from .columns import Column, columns_of, named, names_of
from .files import File, sheet_of
from .names import is_quantity
from .options import Stated
from .readings import Reading, reading_of
from .screening import without_codes, without_total
from .shaping import Found, shaped
from .sheets import Sheet
from .times import find_time
from .values import check_positive, numbers_of

_NAME_IN_TITLE = re.compile(r"\W*(?:station|site|gauge)(?: name)? ?[:=] ?(.+)", re.IGNORECASE)


class Source:
    """A file, which may be read in several ways before one is settled on."""

    def __init__(self, file: File, real: list[float]) -> None:
        self.file, self._real = file, real
        self._sheets: dict[object, Sheet] = {}
        self._last: tuple[object, Sheet, list[Column]] | None = None

    def table(self, stated: Stated) -> tuple[Sheet, list[Column]]:
        if (form := (stated.sheet, stated.header, stated.transpose)) not in self._sheets:
            self._sheets[form] = sheet_of(self.file, stated)
        key: tuple[object, ...] = form, stated.where, stated.missing, stated.zero, stated.decimal
        shape = stated.kind, stated.date, stated.date_format, stated.columns
        # Only a table with many columns can be a calendar, whose shape depends on these too.
        key += shape if len(self._sheets[form].names) > FEWEST_MONTHS else ()
        if self._last is None or self._last[0] != key:
            sheet = unfolded(_filtered(self._sheets[form], stated), stated)
            self._last = key, sheet, columns_of(sheet, stated)
        return self._last[1:]

    def forget(self) -> None:
        self._sheets, self._last = {}, None

    def read(self, stated: Stated, shared: Collection[str]) -> tuple[Reading, Found]:
        sheet, columns = self.table(stated)
        reading = reading_of(columns, stated, shared)
        site, wanted, kind = reading.site, reading.values, reading.kind
        notes = [*sheet.notes, *reading.time.notes]
        if unused := listing(names_of(reading.unused), 4):
            notes.append(f"Values are from {listing(names_of(wanted))}; not used: {unused}.")
        values = numbers_of(wanted, kind, site is not None, sheet.separator, stated, notes)
        values = without_codes(values, stated.missing, notes, kind, self._real)
        if kind in ("daily", "subdaily"):
            check_positive(values)
        values = values if stated.columns is not None else without_total(values, notes)
        if site is None and len(wanted) == 1 and _says_only_what(wanted[0]):
            matches = filter(None, map(_NAME_IN_TITLE.fullmatch, sheet.title))
            values.columns = [next((match[1] for match in matches), self.file.stem)]
        found = shaped(reading, values, notes, self.file.name)
        if kind == "claims":
            dates = found.table[found.layout["date"]]
            found.span = self._span(stated, reading) or (dates.min(), dates.max())
        return reading, found

    def _span(self, stated: Stated, reading: Reading) -> tuple[Any, Any] | None:
        """A filter on perils or samples leaves the record as long as it was."""
        sheet = self._sheets[stated.sheet, stated.header, stated.transpose]
        if not stated.where or any(stated.filters(column.name) for column in reading.time.spent):
            return None
        with suppress(ValueError):
            time = find_time(columns_of(sheet, stated), stated, [])
            keys = time.keys if time.is_dated and reading.time.is_dated else time.years
            return None if keys is None else (keys.min(), keys.max())
        return None


def _says_only_what(column: Column) -> bool:
    return is_quantity(column.name, "precipitation", "rain", "value") or column.name.startswith(
        "column "
    )


def _filtered(sheet: Sheet, stated: Stated) -> Sheet:
    if not stated.where:
        return sheet
    columns, kept = columns_of(sheet, stated), np.ones(len(sheet.lines), bool)
    for name, wanted in stated.where.items():
        column, chosen = named(columns, name), []
        for value in wanted:
            same = [n for n, label in enumerate(column.labels) if _key(label) == _key(value)]
            if not same:
                raise ValueError(
                    f"No row has {value!r} in {column.name!r}; it has {listing(column.labels, 12)}."
                )
            chosen += same
        kept &= np.isin(column.codes, chosen)
    if not kept.any():
        raise ValueError("No row meets all the conditions of where= (--where); leave one out.")
    note = f"{kept.sum():,} of the {len(kept):,} rows are kept, by {listing(stated.where)}."
    return replace(sheet.take(kept), notes=[*sheet.notes, note])


def _key(label: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", " ".join(label.split()).casefold())
