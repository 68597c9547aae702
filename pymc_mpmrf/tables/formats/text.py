"""Reading delimited or space-aligned text files, and detecting their encoding and separator."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import islice, starmap

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import csv as arrow_csv

from ...core.arrays import Array
from ..options import Stated
from .base import INVISIBLE, MAX_CELLS, Format, Rows, check_size

# UTF-32's marks come first, since one of them starts with one of UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_NOT_WESTERN = rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]"
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
# The number of lines searched for titles and headers, and of rows converted to arrays at once.
_HEAD, _AT_ONCE = 2000, 20_000
_CELLS = pa.list_(pa.string())


def decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    head = content[:2000]
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and marked is None and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = marked or encoding
    if chosen is None and b"\0" in head:
        raise ValueError("It is neither text nor a format that we know; save it as CSV or xlsx.")
    try:
        return content.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding; try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
    # Western text has single accents. Longer runs are another script, or UTF-8 with a bad byte.
    if chosen or re.search(_NOT_WESTERN, content):
        raise ValueError(
            f"Row {row} is not valid {chosen or 'UTF-8'}. Save the file as UTF-8, or name its "
            "encoding with encoding= (--encoding), such as cp1251 or gbk."
        )
    notes.append("Not UTF-8, so read as Windows-1252. For another, give encoding= (--encoding).")
    return content.decode("cp1252")


def _records(text: str, separator: str) -> Iterator[tuple[list[str], list[str]]]:
    """Yield each CSV record's cells, split by RFC 4180, and the lines of text that it spans."""
    spanned: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.StringIO(text):
            # A remark's quotation marks need not pair up. Within a cell, # starts no remark.
            is_remark = not spanned and line.startswith("#") and line.count('"') % 2
            line = line.replace('"', "") if is_remark and not _is_row(line, separator) else line
            spanned.append(line.replace("\t", " ").strip(" ") if separator == " " else line)
            yield spanned[-1]

    for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
        yield cells, spanned
        spanned = []


def _is_row(line: str, separator: str) -> bool:
    """Whether a line that starts with # is data, as with the claim number #104, not a comment."""
    return separator != " " and bool(re.match(rf"#\w\S*?{re.escape(separator)}", line))


def _swallows_rows(cells: list[str], spanned: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really rows caught between two stray quotation marks."""
    try:
        trimmed = [re.sub(r'" +(?=[,;|\t\n]|$)', '"', line) for line in spanned]
        list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # Two ditto marks parse as valid quoting, but the cell then starts with a separator or newline.
    whole = all(line.count(separator) >= len(cells) - 1 > 0 for line in spanned)
    shapes = {re.sub(r"\d+", "0", line.partition(separator)[0]) for line in spanned}
    return whole and len(shapes) == 1 and any(c.startswith(("\n", separator)) for c in cells)


def _by_python(text: str, separator: str, first: int) -> Iterator[tuple[Array, pa.ListArray]]:
    """Parse text with Python's tolerant csv module, yielding chunks of line numbers and rows."""
    lines, rows, start = list[int](), list[list[str]](), first
    with suppress(csv.Error):
        for cells, spanned in _records(text + "\nend", separator):
            if len(spanned) > 1 and _swallows_rows(cells, spanned, separator):
                break
            if len(rows) == _AT_ONCE:
                yield np.array(lines), pa.array(rows, _CELLS)
                lines, rows = [], []
            lines.append(start)
            rows.append(cells)
            start += len(spanned)
    if start != first + text.count("\n") + 2:
        raise ValueError(
            f"Row {start} cannot be split into cells: a quotation mark is never closed in its own "
            f"cell, or a cell has over {csv.field_size_limit():,} characters. Mend it."
        )
    yield np.array(lines[:-1], int), pa.array(rows[:-1], _CELLS)


def _by_arrow(text: str, separator: str, first: int) -> tuple[Array, list[pa.Array]] | None:
    """Parse text with Arrow's fast reader, into line numbers and trimmed columns.

    Returns None unless every row is one line long and all have the same width.
    """
    quotes, first_line = text.count('"'), text[: text.find("\n")] if "\n" in text else text
    if separator == " " or not separator.isascii() or not first_line or len(first_line) > 10**5:
        return None
    if quotes % 2 or (quotes and (' "' in text or "#" in text)):
        return None
    names = [str(n) for n in range(len(next(csv.reader([first_line], delimiter=separator))))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if len(table) != text.count("\n") + (text[-1] != "\n"):
        return None
    columns = [_tidy(column.combine_chunks()) for column in table.columns]
    filled = np.asarray(reduce(pc.max_element_wise, map(pc.binary_length, columns))) > 0
    kept = columns if filled.all() else [column.filter(filled) for column in columns]
    return first + np.flatnonzero(filled), kept


def _tidy(cells: pa.Array) -> pa.Array:
    """The cells with surrounding spaces removed, and inner runs of spaces reduced to one."""
    raw = cells.buffers()[2].to_pybytes() if len(cells) else b""
    if b" " in raw or b"\n" in raw or b"\t" in raw or not raw.isascii():
        cells = pc.utf8_trim_whitespace(cells)
        if b"  " in raw or b"\n" in raw or b"\t" in raw:
            cells = pc.replace_substring_regex(cells, r"\s+", " ")
    return cells


def _trimmed(lines: Array, rows: pa.ListArray) -> tuple[Array, pa.ListArray]:
    """The line numbers and rows, with the spaces in cells tidied and empty rows dropped."""
    cells, starts = _tidy(rows.flatten()), rows.offsets.to_numpy()
    filled = np.diff(np.r_[0, pc.binary_length(cells).to_numpy().cumsum()][starts]) > 0
    rows = pa.ListArray.from_arrays(starts, cells)
    return (lines, rows) if filled.all() else (lines[filled], rows.filter(filled))


def _separator(first: list[str]) -> str:
    """Guess the separator from a file's ``first`` lines: one that splits most of the later ones."""
    head = [line for line in first if line.strip()]
    head = [line for line in head if not re.match(r"#(?!\w)", line)] or head
    text = "".join(head)
    for separator in (mark for mark in _SEPARATORS if mark in text.replace("\t", "\t ")):
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(cells for cells, _ in _records(text, separator))
        tail = [row for row in rows[len(rows) // 2 :] if re.search(r"\d", "".join(row))]
        tail = tail[-max(len(rows) // 4, 8) :]
        if tail and sum(len(row) > 1 for row in tail) > 0.7 * len(tail):
            if separator == "," and _commas_are_decimal(head):
                continue
            return " " if separator == "\t" and _spaces_split_too(rows, tail[-1]) else separator
    return ","


def _spaces_split_too(rows: list[list[str]], last: list[str]) -> bool:
    """Whether spaces as well as tabs separate the cells, judging by the header and a last row."""
    cells = " ".join(last).split()
    if len(cells) == len(last) or not all(re.fullmatch(r"[-+.\d]+", cell) for cell in cells):
        return False
    named = (row for row in rows if re.search(r"[^\W\d]", "".join(row)))
    return any(len(row) != len(last) and len(" ".join(row).split()) == len(cells) for row in named)


def _commas_are_decimal(head: list[str]) -> bool:
    """Whether commas are decimal marks and spaces separate cells, as in "2020-01-01 3,5 0,2"."""
    lines = [line.strip() for line in head[:300]]
    spaced = {len(line.split()) for line in lines[len(lines) // 2 : -1]}
    between_digits = not re.search(r"\D,|,\D", "\n".join(lines[len(lines) // 2 :]))
    headers = {len(line.split()) for line in lines[: len(lines) // 2] if "," not in line}
    return len(spaced) == 1 and min(spaced) > 1 and between_digits and spaced <= headers


def _read(content: bytes, stated: Stated, notes: list[str]) -> Rows:
    text = decoded(content, stated.encoding, notes)
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text)
        for code, plain in INVISIBLE.items():
            text = text.replace(chr(code), plain or "")
    text = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\n")
    first = [line[0] for line in islice(re.finditer(r".*\n|.+", text[:2_000_000]), _HEAD)]
    separator = _NAMED.get(stated.separator or "", stated.separator) or _separator(first)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"separator is one character, 'tab' or 'space'; got {separator!r}.")
    if len(text) > MAX_CELLS:
        check_size(0, text.count("\n") + (text.count(separator) if separator != " " else 0))
    head = "".join(first)
    whole = head.endswith("\n") and head.count('"') % 2 == 0
    rest = _by_arrow(text[len(head) :], separator, 1 + head.count("\n")) if whole else None
    chunks = _by_python(head if rest else text, separator, 1)
    lines, cells = zip(*starmap(_trimmed, chunks), strict=True)
    later, columns = rest or (np.zeros(0, int), [])
    return Rows(np.concatenate([*lines, later]), pa.concat_arrays(cells), separator, None, columns)


TEXT = Format(lambda content: True, _read, lambda stated: (stated.encoding, stated.separator))
