"""Reading Excel workbooks (xlsx), by ECMA-376 part 1, section 18.3."""

import datetime
import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from functools import cache
from itertools import repeat
from typing import Any

from ...core.messages import listing, muted
from ..options import AmbiguousInput, Stated, folded
from .base import INVISIBLE, Format, Rows, Unsound, as_damage, check_size, rows_of

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NO_VALUE = (
    "is a formula with no stored value. Open the workbook in a spreadsheet program, recalculate "
    "it and save it; or if the column is of no use, give ignore= (--ignore)."
)
_SHARED = (
    "is merged with another cell, so its number may be each one's or their total. Unmerge the "
    "cells, and give each its own."
)
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
Lines = dict[int, list[object]]


def _is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def _read(content: bytes, stated: Stated, notes: list[str]) -> Rows:
    import openpyxl
    from openpyxl.reader.excel import ExcelReader

    tables, unsound = dict[str, Rows](), list[Unsound]()
    with as_damage("xlsx workbook"), muted():
        archive = zipfile.ZipFile(io.BytesIO(content))
        # A cell's markup takes several times the room of its text.
        check_size(sum(item.file_size for item in archive.infolist()) // 5, 0)
        if _STRICT.search(archive.read("xl/workbook.xml")):
            content = _transitional(archive)
        never_opened = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        (reader := ExcelReader(io.BytesIO(content), read_only=True, data_only=True)).read()
        book, parts = reader.wb, {page.name: to.target for page, to in reader.parser.find_sheets()}
        named = [p for p in book.worksheets if folded(p.title) == folded(stated.sheet or "")]
        written = cache(lambda: openpyxl.load_workbook(io.BytesIO(content), read_only=True))
        for page in named or book.worksheets:
            # Read-only sheets do not list their merged cells, and the others fill every one in.
            markup = archive.read(parts[page.title])
            formulas = written()[page.title] if _FORMULA.search(markup) else None
            lines, unsound = _values(page, formulas, never_opened)
            unsound += _fill_merged(lines, markup)
            rows = [[*map(_cell_text, values)] for values in lines.values()]
            if sum(sum(map(bool, row)) > 1 for row in rows) > 1 or (named and rows):
                found = rows_of([*lines], rows, None)
                tables[page.title] = found._replace(values=[*lines.values()], unsound=unsound)
    if unsound and not tables:
        raise unsound[0].refusal()
    if len(tables) != 1 or (stated.sheet is not None and not named):
        raise AmbiguousInput(
            f"{len(tables)} of its sheets hold a table. Name one of {listing(book.sheetnames)} "
            "with sheet= (--sheet).",
            [(f"The sheet {name!r}", {"sheet": name}) for name in tables],
        )
    return tables.popitem()[1]


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Rewrite a Strict Open XML workbook with the usual namespaces, which openpyxl needs."""
    usual = rb"http://schemas.openxmlformats.org/\1/2006/"
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name in archive.namelist():
            copy.writestr(name, _STRICT.sub(usual, archive.read(name)))
    return content.getvalue()


def _values(page: Any, formulas: Any, never_opened: bool) -> tuple[Lines, list[Unsound]]:
    """A worksheet's non-empty rows by line number, and its formulas that have no stored result.

    Libraries that write a formula store nothing for its result, or 0.
    """
    for each in filter(None, (page, formulas)):
        each.reset_dimensions()
    lines, results, cells, size = Lines(), [], 0, 0
    written = repeat(()) if formulas is None else formulas.iter_rows()
    for line, (row, as_written) in enumerate(zip(page.iter_rows(), written, strict=False), 1):
        values = [cell.value for cell in row]
        # A repeated text is stored once.
        size += sum(len(value) for value in values if isinstance(value, str))
        check_size(size, cells := cells + len(row))
        if any(map(_cell_text, values)):
            lines[line] = values
        for column, cell in enumerate(as_written):
            if cell.data_type == "f" and row[column].data_type != "str":
                results.append((line, column, values[column]))
    all_zero = never_opened and not any(value for *_, value in results)
    return lines, [Unsound(n, p, _NO_VALUE) for n, p, value in results if value is None or all_zero]


def _fill_merged(lines: Lines, markup: bytes) -> list[Unsound]:
    """Copy each merged cell's value down its rows, in place; return those that hold numbers."""
    from openpyxl.utils import range_boundaries

    numbers, unsound = [*lines], []
    for cells in _MERGED.findall(markup):
        column, top, last, bottom = range_boundaries(cells.decode())
        index = column - 1
        if len(lines.get(top, ())) <= index:
            continue
        if last > column and isinstance(lines[top][index], int | float):
            unsound.append(Unsound(top, index, _SHARED, True))
        for line in numbers[bisect_right(numbers, top) : bisect_left(numbers, bottom + 1)]:
            lines[line] += [None] * (column - len(lines[line]))
            lines[line][index] = value = lines[top][index]
            if isinstance(value, int | float):
                unsound.append(Unsound(line, index, _SHARED, True))
    return unsound


def _cell_text(value: object) -> str:
    """A workbook's cell as text, for finding the header and for columns of mixed types."""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        # The exponent keeps 1.234 from being read as a grouped 1234.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else " ".join(str(value).translate(INVISIBLE).split())


XLSX = Format(_is_workbook, _read, lambda stated: stated.sheet)
