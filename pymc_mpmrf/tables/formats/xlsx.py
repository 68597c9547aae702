"""Excel workbooks."""

import datetime
import io
import zipfile

from ...core.messages import listing, muted
from ..options import AmbiguousInput, Stated
from .base import INVISIBLE, Format, Rows, as_damage, check_size, rows_of


def _is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def _read(content: bytes, stated: Stated, notes: list[str]) -> Rows:
    import openpyxl

    tables: dict[str, Rows] = {}
    with as_damage("xlsx workbook"), muted():
        # A cell's markup takes several times the room of its text.
        check_size(
            sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(content)).infolist()) // 5, 0
        )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        named = [
            p for p in book.worksheets if p.title.casefold() == (stated.sheet or "").casefold()
        ]
        for page in named or book.worksheets:
            page.reset_dimensions()
            lines, rows, values, cells = [], [], [], 0
            for line, own in enumerate(page.iter_rows(values_only=True), 1):
                check_size(0, cells := cells + len(own))
                if any(row := [_cell_text(value) for value in own]):
                    lines.append(line)
                    rows.append(row)
                    values.append(own)
            if sum(sum(map(bool, row)) > 1 for row in rows) > 1 or (named and rows):
                tables[page.title] = rows_of(lines, rows, None)._replace(values=values)
    if len(tables) != 1 or (stated.sheet is not None and not named):
        raise AmbiguousInput(
            f"{len(tables)} of its sheets hold a table. Name one of {listing(book.sheetnames)} "
            "with sheet= (--sheet).",
            [(f"The sheet {name!r}", {"sheet": name}) for name in tables],
        )
    return tables.popitem()[1]


def _cell_text(value: object) -> str:
    """For finding the header, and for a column that mixes numbers with text."""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        # The exponent keeps 1.234 from being read as a grouped 1234.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else " ".join(str(value).translate(INVISIBLE).split())


XLSX = Format(_is_workbook, _read)
