"""Turning a file's rows into named columns, without the remarks and totals around the data."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from ..core.arrays import Array
from ..core.messages import listing
from .cells import MISSING_WORDS
from .dates import looks_like_date
from .formats.base import DECODED, UNIT_OF, Rows, Unsound, check_size
from .header import Header, find_header, is_units
from .options import UnknownLayout
from .screening import TOTAL

# How many last rows are searched for a total or a remark with numbers, and for other remarks.
_FOOTER, _LONGEST_FOOTER = 10, 300


@dataclass(frozen=True)
class Sheet:
    """A file's table as named columns, each of trimmed text, floats, integers or timestamps.

    ``lines`` has each row's line number in the file, and ``title`` the lines above the header. A
    name is empty where the header has none.
    """

    names: list[str]
    cells: list[pa.Array]
    lines: Array
    notes: list[str]
    title: Sequence[str] = ()
    separator: str | None = None
    unsound: Sequence[tuple[str, Unsound]] = ()
    is_decoded: bool = False
    units: dict[str, str] = field(default_factory=dict)

    def take(self, kept: Array, *notes: str) -> "Sheet":
        cells = [column.filter(kept) for column in self.cells]
        return replace(self, cells=cells, lines=self.lines[kept], notes=[*self.notes, *notes])

    def transposed(self) -> "Sheet":
        """Transpose a sheet with a column per period: its first column becomes the header."""
        kept = [n for n, name in enumerate(self.names) if n and re.match(r"X?\d", name)]
        if not kept:
            raise ValueError("No column is named for a period; leave out transpose= (--transpose).")
        joined = stacked([self.cells[n] for n in kept])
        size = len(self.lines)
        rows = [joined.take(np.arange(n, len(joined), size)) for n in range(size)]
        periods = pa.array([self.names[n].removeprefix("X") for n in kept])
        others = [name for n, name in enumerate(self.names) if n and n not in kept]
        notes = [f"The column {listing(others)} is no period, and is left out."] if others else []
        names = ["period", *self.cells[0].cast(pa.string()).fill_null("").to_pylist()]
        if unsound := [cell.refusal(n) for n, cell in self.unsound if re.match(r"X?\d", n)]:
            raise unsound[0]
        lines = np.array(kept) + 1
        return Sheet(names, [periods, *rows], lines, self.notes + notes, (), self.separator)


def stacked(columns: list[pa.Array]) -> pa.Array:
    """Concatenate columns into one, as text if their types differ."""
    mixed = len({column.type for column in columns}) > 1
    return pa.concat_arrays([c.cast(pa.string()).fill_null("") if mixed else c for c in columns])


def typed(table: pa.Table, notes: list[str]) -> Sheet:
    if not len(table):
        raise ValueError("It has no rows of data.")
    names = [" ".join(name.split()) for name in table.column_names]
    cells = [_plain(column.combine_chunks()) for column in table.columns]
    lines = np.arange(1, len(table) + 1)
    about = table.schema.metadata or {}
    units = {name: about.get((UNIT_OF + name).encode(), b"").decode() for name in names}
    return Sheet(names, cells, lines, notes, is_decoded=DECODED.encode() in about, units=units)


def _plain(cells: pa.Array) -> pa.Array:
    kinds, kind = pa.types, cells.type
    if kinds.is_dictionary(kind):
        return _plain(cells.dictionary_decode())
    if kinds.is_timestamp(kind) or kinds.is_date(kind):
        local = pc.local_timestamp(cells) if getattr(kind, "tz", None) else cells
        return local.cast(pa.timestamp("s"), safe=False)
    if kinds.is_integer(kind):
        return cells
    if kinds.is_floating(kind) or kinds.is_decimal(kind):
        # Widened directly, a single-precision 19.7 would pass a threshold of 19.7.
        exact = cells.cast(pa.string()) if kind == pa.float32() or kinds.is_decimal(kind) else cells
        return exact.cast(pa.float64())
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    except pa.ArrowException:
        values = (v.decode("latin-1") if isinstance(v, bytes) else v for v in cells.to_pylist())
        return pa.array(["" if value is None else str(value).strip() for value in values])


def sheet_from_rows(rows: Rows, stated: int | None, notes: list[str]) -> Sheet:
    """Make a sheet of named columns from a file's rows, by finding the header and the data.

    ``stated`` is the header's line number, 0 for no header, or None to look for it.
    """
    if len(rows.lines) < 2:
        raise ValueError("It holds no table; a header and at least one row are needed.")
    header = find_header(rows, stated, notes)
    check_size(0, len(rows.lines) * len(header.names))
    body = np.arange(header.end, len(rows.lines))
    kept = _data_rows(rows, header, body, rows.column(0, body), notes)
    if not len(kept):
        raise ValueError("It has a header but no rows of data.")
    names, cells, beside = [], [], []
    for position, name in enumerate(header.names):
        filled = np.count_nonzero(pc.binary_length(text := rows.column(position, kept)))
        if name or 2 * filled > len(kept):
            names.append(name)
            cells.append(
                text if rows.values is None else _as_typed(text, rows.values, kept, position)
            )
            beside.append(pc.binary_length(text).to_numpy() > 0)
        elif filled:
            notes.append(f"Column {position + 1} has no name and few cells, and is left out.")
    if not names:
        raise UnknownLayout("No column has a name; give their line with header= (--header-row).")
    top = rows.lines[header.end - 1] if header.end else 0
    below = [cell for cell in rows.unsound if cell.line > top and cell.place < len(header.names)]
    unsound = [(header.names[cell.place], cell) for cell in below]
    sheet = Sheet(names, cells, rows.lines[kept], notes, header.title, rows.separator, unsound)
    return sheet if (used := np.any(beside, axis=0)).all() else sheet.take(used)


def _data_rows(rows: Rows, header: Header, body: Array, first: pa.Array, notes: list[str]) -> Array:
    """The indices of the rows that are data, without remarks, totals and repeated headers.

    Only the first and last rows, and those with an odd width or first cell, are examined.
    """
    widths, names = rows.widths()[body], header.names
    marked = pc.or_(pc.starts_with(first, "#"), pc.equal(first, (header.raw or ["#"])[0]))
    odd = np.asarray(marked) | (widths != len(names))
    prose = len(body) - _closing_lines(rows, body, names)
    odd[:1], odd[-_FOOTER:], odd[prose:] = True, True, True
    needed = max((n for n, name in enumerate(names) if name), default=len(names) - 1) + 1
    # Without a header, a last column of flags need not reach every row.
    # Nor need remarks that stand beyond a gap in the header.
    usual = int(np.median(widths)) if len(widths) else 0
    needed = min(needed, usual) if not header.raw or names[usual : usual + 1] == [""] else needed
    skipped, remarks = [], []
    for number, cells in zip(np.flatnonzero(odd).tolist(), rows.listed(body[odd]), strict=True):
        start, line = next(filter(None, cells)), rows.lines[body[number]]
        is_last, is_total = number >= len(body) - _FOOTER, TOTAL.fullmatch(start.rstrip(":"))
        closes = is_last and (is_total or _is_remark(cells, len(names), rows.separator))
        footer = number >= prose or closes
        comment = start.startswith("#") and (not start[1:2].isalnum() or len(cells) != len(names))
        extra = [cell for cell in cells[len(names) :] if cell]
        if footer or comment or cells == header.raw or (not number and is_units(cells, header.raw)):
            skipped.append(number)
        elif extra and _is_prose(extra, cells[len(names) - 1], rows.separator):
            remarks.append(line)
        elif extra or (rows.separator is not None and len(cells) < needed):
            raise UnknownLayout(
                f"Row {line} has {len(cells)} cells under a header of {len(names)}. Mend the row: "
                "keep a separator for each empty cell, and quote a cell that holds the separator. "
                "If the header is on another line, give it with header= (--header-row)."
            )
    if skipped:
        lines = listing(rows.lines[body[skipped]])
        notes.append(f"Row {lines} is a remark, total or repeated header, and is left out.")
    if remarks:
        notes.append(f"The remark beside row {listing(remarks)} is left out.")
    return np.delete(body, skipped)


def _closing_lines(rows: Rows, body: Array, names: list[str]) -> int:
    """The number of rows of prose that end a dated table: words, with no date or number."""
    last = rows.listed(body[-_LONGEST_FOOTER:])
    for count, cells in enumerate(reversed(last)):
        # R numbers these rows too.
        filled = [c for c in cells[not names[0] :] if c.casefold() not in MISSING_WORDS]
        if not filled or any(looks_like_date(c) or re.match(r"\W*\d", c) for c in filled):
            is_dated = any(map(looks_like_date, cells))
            return count if is_dated and rows.separator != " " else 0
    return 0


def _is_prose(extra: list[str], last: str, separator: str | None) -> bool:
    """Whether cells past the header's end are a remark, and not the rest of a split cell."""
    if separator is None or extra[0].startswith("#"):
        return True
    return not re.search(r"[^\W\d_]", last) and bool(re.match(r"[^\d]*[^\W\d_]{2}", extra[0]))


def _is_remark(cells: list[str], width: int, separator: str | None) -> bool:
    """Whether a row under the table is prose: it starts with a word, and no cell is a number."""
    words = [cell for cell in cells if cell]
    sparse = len(words) == 1 or len(cells) != width or separator == " "
    ends_in_number = len(words) == width and re.fullmatch(r"[-+\d.,]*\d", words[-1])
    telling = words[:1] if separator == " " and not ends_in_number else words
    data = any(looks_like_date(w) or re.fullmatch(r"[-+\d., ]*\d", w) for w in telling)
    return sparse and not data and not words[0][0].isdigit()


def _as_typed(text: pa.Array, values: Sequence[Any], kept: Array, column: int) -> pa.Array:
    """A workbook's column as typed numbers or dates if it holds nothing else, or else as text."""
    cells = [values[n][column] if x else None for n, x in zip(kept, text.to_pylist(), strict=True)]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {datetime.datetime}:
        return _plain(pa.array(cells))
    numeric = kinds and kinds <= {int, float}
    return pa.array(np.array(cells, float), from_pandas=True) if numeric else text
