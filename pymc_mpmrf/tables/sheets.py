"""From a file to a table of text: finding the header, and leaving out what is not data."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core.messages import listing
from .dates import looks_like_date
from .formats import FORMATS
from .formats.base import MAX_BYTES, FileOptions, Row, check_size
from .screening import TOTAL

_PERIOD = re.compile(r"\d{4}(\.0+|[-/ ]?[QM]?\d{1,2})?", re.IGNORECASE)


@dataclass
class Sheet:
    """Cells as trimmed text, indexed by their line in the file, and the lines above the header."""

    cells: pd.DataFrame
    title: list[str]
    separator: str | None


def read_sheet(path: Path, options: FileOptions, notes: list[str]) -> Sheet:
    if path.is_dir():
        raise ValueError("It is a folder; name the files in it, such as folder/*.csv.")
    with path.open("rb") as file:
        # A pipe has no size to ask for.
        content = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    check_size(max(path.stat().st_size, len(content)), 0)
    form = next(form for form in FORMATS if form.recognises(content))
    return _framed(*form.read(content, options, notes), notes)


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
