"""From a file's bytes to a table of text: encodings, separators, and finding the header."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.messages import listing
from .dates import looks_like_date
from .screening import TOTAL

MAX_BYTES = 200 * 2**20
MAX_CELLS = 25_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys((0xA0, 0x202F), " ")
_PERIOD = re.compile(r"\d{4}(\.0+|[-/ ]?[QM]?\d{1,2})?", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass
class Sheet:
    """Cells as trimmed text, indexed by their line in the file, and the lines above the header."""

    cells: pd.DataFrame
    title: list[str]
    separator: str | None


def read_sheet(path: Path, encoding: str | None, sheet: str | None, notes: list[str]) -> Sheet:
    if path.is_dir():
        raise ValueError("It is a folder; name the files in it, such as folder/*.csv.")
    with path.open("rb") as file:
        # A pipe has no size to ask for.
        content = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    _check_size(max(path.stat().st_size, len(content)), 0)
    if content.startswith(b"PK\x03\x04"):
        return _framed(_workbook_rows(content, sheet), None, notes)
    text = unicodedata.normalize("NFC", _decoded(content, encoding, notes)).translate(_INVISIBLE)
    separator = _separator(text)
    _check_size(0, text.count("\n") + (text.count(separator) if separator != " " else 0))
    return _framed(list(_text_rows(text, separator, strict=True)), separator, notes)


def _check_size(size: int, cells: int) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        raise ValueError(
            f"It is past the limit of {MAX_BYTES // 2**20} MiB and {MAX_CELLS:,} cells a file. "
            "Split it, or load it with pandas and use Events.from_daily or Events.from_claims."
        )


def _decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    head = content[:2000]
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and marked is None and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = marked or encoding
    if chosen is None and (b"\0" in head or head.startswith(b"%PDF")):
        raise ValueError("It is neither text nor an xlsx workbook; save it as CSV or xlsx.")
    try:
        return content.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding; try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
    # Western text has single accents. Longer runs are another script, or UTF-8 with a bad byte.
    if chosen or re.search(
        rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", content
    ):
        raise ValueError(
            f"Row {row} is not valid {chosen or 'UTF-8'}. Save the file as UTF-8, or name its "
            "encoding with encoding= (--encoding), such as cp1251 or gbk."
        )
    notes.append("Not UTF-8, so read as Windows-1252. If names look wrong, give --encoding.")
    return content.decode("cp1252")


def _text_rows(text: str, separator: str, strict: bool) -> Any:
    lines = (
        line.strip(" ") if separator == " " else line for line in io.StringIO(text, newline=None)
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            cells = [" ".join(cell.split()) for cell in cells]
            if strict and reader.line_num - start > 20:
                raise csv.Error("a quotation mark is never closed")
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Row {start} cannot be split into cells ({error}); mend it."
            ) from None


def _separator(text: str) -> str:
    """The first separator that splits most lines alike, and the header too."""
    sample = text[:400_000]
    for separator in _SEPARATORS:
        widths = [len(cells) for _, cells in islice(_text_rows(sample, separator, False), 300)]
        tail = widths[len(widths) // 2 :]
        if tail and sum(width > 1 for width in tail) > 0.7 * len(tail):
            if separator == "," and _commas_are_decimal(sample):
                continue
            return separator
    return ","


def _commas_are_decimal(sample: str) -> bool:
    """Whether spaces separate the cells, as in "2020-01-01 3,5 0,2" under "date a b"."""
    lines = [line.strip() for line in sample.splitlines() if line.strip()][:300]
    spaced = {len(line.split()) for line in lines[len(lines) // 2 : -1]}
    between_digits = not re.search(r"\D,|,\D", "\n".join(lines[len(lines) // 2 :]))
    headers = {len(line.split()) for line in lines[: len(lines) // 2] if "," not in line}
    return len(spaced) == 1 and min(spaced) > 1 and between_digits and spaced <= headers


def _workbook_rows(content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        book = None
        if unpacked <= 5 * MAX_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError):
        raise ValueError("It is not a sound xlsx workbook; unpack it, or save it again.") from None
    _check_size(unpacked // 5, 0)
    assert book is not None
    tables: dict[str, list[Row]] = {}
    for page in book.worksheets:
        if sheet is None or page.title.casefold() == sheet.casefold():
            page.reset_dimensions()
            rows, cells = [], 0
            for line, values in enumerate(page.iter_rows(values_only=True), 1):
                _check_size(0, cells := cells + len(values))
                if any(row := [_cell_text(value) for value in values]):
                    rows.append((line, row))
            if sum(sum(map(bool, row)) > 1 for _, row in rows) > 1:
                tables[page.title] = rows
    if len(tables) != 1:
        raise ValueError(
            f"{len(tables)} of its sheets hold a table. Name one of {listing(book.sheetnames)} "
            "with sheet= (--sheet)."
        )
    return tables.popitem()[1]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        # The exponent keeps 1.234 from being read as a grouped 1234.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else " ".join(str(value).translate(_INVISIBLE).split())


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _header_place(rows: list[Row]) -> int:
    """The header is the last full line before the run of dates or periods, or else the first."""
    sample = [cells for _, cells in rows[:400]]
    body = sample[len(sample) // 2 :]
    width = Counter(map(_filled, body)).most_common(1)[0][0]
    full = [n for n, cells in enumerate(sample) if _filled(cells) >= max(width - 1, min(width, 2))]
    for test, columns in (
        (looks_like_date, range(max(map(len, body)))),
        (_PERIOD.fullmatch, range(2)),
    ):
        for column in columns:
            keyed = [column < len(cells) and bool(test(cells[column])) for cells in sample]
            if sum(keyed[len(sample) // 2 :]) > 0.6 * len(body):
                runs = (n for n in range(len(keyed)) if keyed[n] and _filled(sample[n]) > width / 2)
                first = next(runs, 0)
                above = [n for n in full if n < first and not _is_data(sample[n], column)]
                if above:
                    return (
                        above[-2] if len(above) > 1 and _is_units(sample[above[-1]]) else above[-1]
                    )
                if test is looks_like_date:
                    raise ValueError("It has no header; add a first row that names the columns.")
    return full[0]


def _is_data(cells: list[str], column: int) -> bool:
    """Whether a row with no readable key is data all the same, so that its error gets raised."""
    return column < len(cells) and bool(re.match(r"\d", cells[column]))


def _is_units(cells: list[str]) -> bool:
    units = r"|[-=+]+|[(\[].*[)\]]|mm|in|cm|m3/s|m³/s|mm/d(ay)?|eur|usd|gbp|[€$£]|units?|y+.m+.d+"
    return all(re.fullmatch(units, cell, re.IGNORECASE) for cell in cells)


def _framed(rows: list[Row], separator: str | None, notes: list[str]) -> Sheet:
    if len(rows) < 2:
        raise ValueError("It holds no table; a header and at least one row are needed.")
    place = _header_place(rows)
    header, body = rows[place][1], rows[place + 1 :]
    header = [header[0].lstrip("# "), *header[1:]]
    kept, skipped = [], []
    for number, (line, cells) in enumerate(body):
        first = next(filter(None, cells))
        footer = number >= len(body) - 10 and (
            TOTAL.fullmatch(first.rstrip(":")) or _is_remark(cells, len(header), separator)
        )
        if (
            footer
            or (first.startswith("#") and (not first[1:2].isalnum() or len(cells) != len(header)))
            or cells == rows[place][1]
            or (number == 0 and _is_units(cells))
        ):
            skipped.append(line)
        elif any(cells[len(header) :]) or (separator is not None and len(cells) < _needed(header)):
            raise ValueError(
                f"Row {line} has {len(cells)} cells under a header of {len(header)}. Mend the row: "
                "keep a separator for each empty cell, and quote a cell that holds the separator."
            )
        else:
            kept.append((line, (cells + [""] * (len(header) - len(cells)))[: len(header)]))
    if skipped:
        notes.append(
            f"Row {listing(skipped)} is a remark, total or repeated header, and is left out."
        )
    if not kept:
        raise ValueError("It has a header but no rows of data.")
    lines, values = zip(*kept, strict=True)
    table = pd.DataFrame(list(values), list(lines), header, dtype=object)
    used = [bool(name) or (table.iloc[:, n] != "").any() for n, name in enumerate(header)]
    title = [" ".join(filter(None, cells)) for _, cells in rows[:place]]
    return Sheet(table.loc[:, used], title, separator)


def _needed(header: list[str]) -> int:
    return max(n for n, name in enumerate(header) if name) + 1


def _is_remark(cells: list[str], width: int, separator: str | None) -> bool:
    """A line of prose under the table: it starts with a word and has no cell that is a number."""
    words = [cell for cell in cells if cell]
    sparse = len(words) == 1 or len(cells) != width or separator == " "
    data = any(
        looks_like_date(w) or re.fullmatch(r"[-+\d., ]*\d", w)
        for w in words[: 1 if separator == " " else None]
    )
    return sparse and not data and not words[0][0].isdigit()
