"""Finding which of a file's first rows is the header."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .cells import MISSING_WORDS
from .dates import looks_like_date
from .formats.base import Rows
from .options import AmbiguousInput

_HEAD = 2000
_PERIOD = re.compile(r"\d{4}(\.0+|[-/ ]?[QM]?\d{1,2})?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_REMARK = re.compile(r"(#(?!\w)|//|%|!)")
_UNITS = r"|#? ?[-=+]+|[(\[].*[)\]]|mm|in|cm|m[3³]/s|mm/d(ay)?|eur|usd|gbp|[€$£]|units?|y+.m+.d+"
Cells = list[str]


class Header(NamedTuple):
    """A file's header: the column ``names``, and the ``title`` lines above them.

    ``end`` is the index of the row after it, and ``raw`` has its cells as the file has them.
    """

    names: Cells
    end: int
    raw: Cells
    title: list[str]


def find_header(rows: Rows, stated: int | None, notes: list[str]) -> Header:
    head = rows.listed(np.arange(min(max(_HEAD, (stated or 0) + 50), len(rows.lines))))
    lines = rows.lines[: len(head)].tolist()
    if stated and stated not in lines[:-1]:
        raise ValueError(
            f"Line {stated} is empty or has no row under it; check header= (--header-row)."
        )
    body = _body(head if not stated else head[lines.index(stated) + 1 :])
    width = Counter(map(len, body)).most_common(1)[0][0]
    position, first = (
        (lines.index(stated), 0) if stated else _locate(head, body, width, rows.separator)
    )
    key = _key(body, width)
    if position is None and stated is None and key is not None and key[0] == _NUMBER.fullmatch:
        raise AmbiguousInput(
            f"Is row {lines[first]} the header, or is there no header? It looks like the rest.",
            [("It is the header", {"header": lines[first]}), ("It is data", {"header": 0})],
        )
    if position is None or stated == 0:
        notes.append("It has no header, so the columns are numbered.")
        most = max(map(len, head[first:])) if rows.separator != " " else width
        names = [f"column {n + 1}" for n in range(min(most, width + 1))]
        return Header(names, first, [], _title(head[:first]))
    names = _names(head[position], body, width, rows.separator)
    return Header(names, position + 1, head[position], _title(head[:position]))


def _title(above: list[Cells]) -> list[str]:
    return [" ".join(filter(None, cells)) for cells in above]


def _filled(cells: Cells) -> int:
    return sum(map(bool, cells))


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell)


def _body(head: list[Cells]) -> list[Cells]:
    """A sample of rows that are surely data: the last in ``head`` to hold a number or a date."""
    rows = [cells for cells in head if not _REMARK.match(cells[0])] or head
    later = rows[len(rows) // 2 :]
    valued = [cells for cells in later[-300:] if any(map(_is_value, cells))] or later
    return valued[-max(len(rows) // 4, 8) :]


def _names(cells: Cells, body: list[Cells], width: int, separator: str | None) -> Cells:
    """The column names in a header row, split or shifted if need be to match the data rows."""
    first = cells[0].lstrip("#%! ")
    names = [first, *cells[1:]] if first or not cells[0] or len(cells) <= width else cells[1:]
    used = max(n + 1 for row in body for n, cell in enumerate(row) if cell)
    if len(names) >= used or separator is None:
        return names
    for pattern in (r"\s*[,;|]\s*", r"\s+"):
        split = re.split(pattern, names[0])
        if len(names) == 1 and max(used - 1, 2) <= len(split) <= width:
            names = [name.strip('"') for name in split]
    # R writes no name above its row names.
    whole = sum(len(row) == len(names) + 1 and bool(row[-1]) for row in body) > 0.8 * len(body)
    return ["", *names] if whole and len({row[0] for row in body}) == len(body) else names


def _locate(
    head: list[Cells], body: list[Cells], width: int, separator: str | None
) -> tuple[int | None, int]:
    """The index of the header row, or None if no row surely is one, and of the first data row.

    The header is the last full line before the run of dates or periods, or else of numbers.
    """
    filled = Counter(map(_filled, body)).most_common(1)[0][0]

    def is_full(position: int) -> bool:
        names = _names(head[position], body, width, separator)
        # Remarks, and blocks of facts about the station, are split in their own way.
        in_block = (
            position >= 2 and len({len(row) for row in head[position - 2 : position + 1]}) == 1
        )
        if abs(len(names) - width) > 1 and _REMARK.match(head[position][0]):
            return False
        if in_block and _filled(names) > max(map(len, body)):
            return False
        if len(names) > width and _are_facts(head, position):
            return False
        # pandas leaves the cell above its index empty.
        over_index = len(names) == width == 2 and not names[0]
        return over_index or _filled(names) >= max(filled - 1, min(filled, 2))

    def is_keyed(row: Cells) -> bool:
        keyed = column < len(row) and test(row[column]) and _filled(row) > filled / 2
        return bool(keyed and not _REMARK.match(row[0]) and not _names_numbers(row, body))

    if (key := _key(body, width)) is None:
        return next((n for n in range(len(head)) if is_full(n)), 0), 0
    test, column = key

    def starts_data(row: Cells, below: Cells) -> bool:
        return is_keyed(row) and (_is_data(below, column, body) or is_keyed(below))

    first = next(n for n, row in enumerate(head) if row in body or starts_data(row, head[n + 1]))
    numbered = test == _NUMBER.fullmatch and all(map(_is_value, head[first][1:]))
    numbered = numbered and not (first and _names_figures(head[first - 1], head[first:]))
    if numbered and _may_be_data(head[first], head[first + 1 :]) is False and is_full(first):
        return first, first
    above = [n for n in range(first) if is_full(n) and not _is_data(head[n], column, body)]
    if above:
        has_units = len(above) > 1 and is_units(head[above[-1]], head[above[-2]])
        return above[-2 if has_units else -1], first
    is_header = test == _NUMBER.fullmatch and _may_be_data(head[first], head[first + 1 :]) is False
    return first if is_header else None, first


def _names_figures(row: Cells, later: list[Cells]) -> bool:
    """Whether a row is a header of distinct words, above ``later`` rows of a label and numbers."""
    is_words = len({*filter(None, row)}) == len(later[0]) and not any(map(_is_value, row))
    return is_words and not all(_is_value(cells[0]) for cells in later[1:] or later)


def _are_facts(head: list[Cells], position: int) -> bool:
    """Whether a row is part of a block of metadata: lines of a topic, a key and a value."""
    topics = [row[0] for row in head[: position + 6] if len(row) == 3 and not _is_value(row[0])]
    return len(head[position]) == 3 and len(topics) >= 5 and len({*topics}) <= 0.7 * len(topics)


def _key(body: list[Cells], width: int) -> tuple[Callable[[str], object], int] | None:
    """A test that recognises a data row's date, period or number, and the column to apply it to."""
    tests = (looks_like_date, width), (_PERIOD.fullmatch, min(width, 2)), (_NUMBER.fullmatch, width)
    for test, columns in tests:
        for column in range(columns):
            if sum(column < len(row) and bool(test(row[column])) for row in body) > 0.6 * len(body):
                return test, column
    return None


def _names_numbers(row: Cells, body: list[Cells]) -> bool:
    """Whether a row starts with a word where the body's rows start with numbers or dates."""
    is_word = re.search(r"[^\W\d_]{4}", row[0]) and not _is_value(row[0])
    return bool(is_word) and all(_is_value(cells[0]) for cells in body)


def _is_data(cells: Cells, column: int, body: list[Cells]) -> bool:
    """Whether a row is faulty data, to be reported, though ``column`` has no date or number."""
    key = cells[column].casefold() if column < len(cells) else ""
    if key and key in {*MISSING_WORDS, "unknown"}:
        return any(map(_is_value, cells))
    return key[:1].isdigit() and not _names_numbers(cells, body)


def _may_be_data(first: Cells, later: list[Cells]) -> bool | None:
    """False if the first row is a header, such as of station numbers; None if it may be data."""
    apart = []
    for position, cell in enumerate(first):
        column = [
            int(row[position]) for row in later if position < len(row) and row[position].isdecimal()
        ]
        is_word = not _is_value(cell) and cell.casefold() not in MISSING_WORDS
        if is_word and len(column) > len(later) / 2:
            return False
        if cell.isdecimal():
            apart.append(int(cell) > 5 * max(column, default=0) + 50)
    return False if not first[0] or (apart and all(apart)) else None


def is_units(cells: Cells, header: Cells) -> bool:
    """Whether a row under the header holds only units, such as "mm" or "EUR".

    Cells that repeat the header are skipped, since a merged name stands in both rows.
    """
    unmerged = (cell for n, cell in enumerate(cells) if header[n : n + 1] != [cell])
    return all(re.fullmatch(_UNITS, cell, re.IGNORECASE) for cell in unmerged)
