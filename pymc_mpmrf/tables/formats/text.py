"""Delimited and aligned text: encodings and separators."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from .base import INVISIBLE, FileOptions, Format, Row, Rows, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")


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


def _text_rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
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


def _read(content: bytes, options: FileOptions, notes: list[str]) -> Rows:
    text = _decoded(content, options.encoding, notes)
    text = unicodedata.normalize("NFC", text).translate(INVISIBLE)
    separator = _separator(text)
    check_size(0, text.count("\n") + (text.count(separator) if separator != " " else 0))
    return Rows(list(_text_rows(text, separator, strict=True)), separator)


TEXT = Format(lambda content: True, _read)
