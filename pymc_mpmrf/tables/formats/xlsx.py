"""Excel workbooks."""

import datetime
import io
import zipfile

from ...core.messages import listing
from .base import INVISIBLE, MAX_BYTES, FileOptions, Format, Row, Rows, check_size


def _read(content: bytes, options: FileOptions, notes: list[str]) -> Rows:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        book = None
        if unpacked <= 5 * MAX_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError):
        raise ValueError("It is not a sound xlsx workbook; unpack it, or save it again.") from None
    check_size(unpacked // 5, 0)
    assert book is not None
    tables: dict[str, list[Row]] = {}
    for page in book.worksheets:
        if options.sheet is None or page.title.casefold() == options.sheet.casefold():
            page.reset_dimensions()
            rows, cells = [], 0
            for line, values in enumerate(page.iter_rows(values_only=True), 1):
                check_size(0, cells := cells + len(values))
                if any(row := [_cell_text(value) for value in values]):
                    rows.append((line, row))
            if sum(sum(map(bool, row)) > 1 for _, row in rows) > 1:
                tables[page.title] = rows
    if len(tables) != 1:
        raise ValueError(
            f"{len(tables)} of its sheets hold a table. Name one of {listing(book.sheetnames)} "
            "with sheet= (--sheet)."
        )
    return Rows(tables.popitem()[1], None)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        # The exponent keeps 1.234 from being read as a grouped 1234.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else " ".join(str(value).translate(INVISIBLE).split())


XLSX = Format(lambda content: content.startswith(b"PK\x03\x04"), _read)
