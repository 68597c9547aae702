"""Converting the columns of values to numbers, and asking about any ambiguous cell."""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from .cells import ERROR_WORDS, TRACE, matching
from .columns import Column
from .options import EMPTY, NONE, AmbiguousInput, Stated

_MOST_WORDS = 12
_NOTHING, _DASHES = {"nil", "none"}, {"-", "--", "---", "–", "—"}


def numbers_of(
    columns: list[Column], kind: str, long: bool, separator: str | None, stated: Stated
) -> tuple[pd.DataFrame, list[str]]:
    """The columns as a table of floats, and notes on any traces that were read as 0.

    The decimal mark is decided for the whole table at once.
    """
    if dated := [c for c in columns if not c.is_text and not c.is_number]:
        raise ValueError(f"Column {dated[0].name!r} holds dates, not values; name another.")
    texts, traces = [column for column in columns if column.is_text], list[str]()
    decimal = stated.decimal or _decimal(texts, separator)
    _check_currencies(texts)
    values = {c.name: _read(c, decimal, kind) if c.is_text else c.raw for c in columns}
    # In a wide table of claims with no zeros, whatever is not a number is a coverage not hit.
    has_misses = not long and len(columns) > 1 and not any((v == 0).any() for v in values.values())
    unclear = kind == "counts" or (kind == "claims" and not has_misses)
    doubtful = ERROR_WORDS - {"#n/a"} | (_DASHES | _NOTHING if unclear else set())
    if not unclear:
        doubtful |= {"#n/a"} if kind == "claims" else _NOTHING
    zeros, missing = ({str(w).casefold() for w in x or ()} for x in (stated.zero, stated.missing))
    as_numbers = pd.to_numeric(pd.Series(sorted(zeros), dtype=object), errors="coerce").dropna()
    for name in values if len(as_numbers) else ():
        values[name] = np.where(np.isin(values[name], as_numbers), 0, values[name])
    for column in texts:
        for word, rows in column.numerals.words.items():
            if (key := word.casefold()) in missing - zeros:
                continue
            if key in zeros | TRACE:
                values[column.name][rows] = 0
                traces += [word] if key in TRACE else []
            elif key in doubtful:
                raise AmbiguousInput(
                    f"{_cell(column, rows[0])}. Is that 0, or not known?",
                    [("It is 0", {"zero": [word]}), ("It is not known", {"missing": [word]})],
                )
    notes = [f"{word!r} is read as a trace, which is 0." for word in dict.fromkeys(traces)]
    return pd.DataFrame(values, columns[0].lines), notes


def said_unknown(columns: list[Column], stated: Stated) -> Array:
    """A mask (row, column) of the cells with a spreadsheet error or a word stated as missing."""
    words = ERROR_WORDS | {str(word).casefold() for word in stated.missing or ()} - {NONE}
    said = np.full((len(columns[0]), len(columns)), EMPTY in words)
    for position, column in enumerate(columns):
        for word, rows in column.numerals.words.items() if column.is_text else ():
            said[rows, position] |= word.casefold() in words
    return said


def _cell(column: Column, row: int) -> str:
    cell = column.cells[row].as_py()
    return f"Column {column.name!r} has {cell!r:.80} in row {column.lines[row]}"


def _decimal(texts: list[Column], separator: str | None) -> str:
    point, comma = sum((column.numerals.votes for column in texts), np.zeros(2))
    if point or comma:
        return "," if comma > point else "."
    # 1.024 beside 839 may well be a thousand and twenty-four.
    grouped = separator == ";" or any(matching(c.numerals.bare, r"^\d{3}$").any() for c in texts)
    for column in texts:
        marked = matching(column.numerals.bare, r"^[^e]*[,.][^e]*$" if grouped else ",")
        if (doubtful := marked & column.numerals.fits(".")).any():
            raise AmbiguousInput(
                f"{_cell(column, int(doubtful.argmax()))}, whose mark may be decimal or may group "
                "thousands.",
                [(f"The decimal mark is {mark!r}", {"decimal": mark}) for mark in ".,"],
            )
    return "."


def _read(column: Column, decimal: str, kind: str) -> Array:
    numerals = column.numerals
    if not (sound := numerals.fits(decimal)).all():
        cells = column.cells.filter(~sound).unique().to_pylist()
        choices = [("It is not known", {"missing": cells}), ("It is 0", {"zero": cells})]
        others = f" So too for {listing(cells[1:])}." if len(cells) > 1 else ""
        raise AmbiguousInput(
            f"{_cell(column, int(sound.argmin()))}, which is not a number with the decimal mark "
            f"{decimal!r}. Correct it, or say what it is.{others}",
            choices if len(cells) <= _MOST_WORDS else [],
        )
    if numerals.powers and kind != "claims":
        raise ValueError(
            f"{_cell(column, min(numerals.powers.values()))}. A letter means thousands or millions "
            "only in claims; here it may be a flag or a unit, so remove it."
        )
    return numerals.values(decimal)


def _check_currencies(texts: list[Column]) -> None:
    found = {name: (c, row) for c in reversed(texts) for name, row in c.numerals.currencies.items()}
    if len(found) > 1:
        first, second = sorted(found.values(), key=lambda cell: cell[1])[:2]
        raise ValueError(
            f"The amounts are in the currencies {listing(found)}, which cannot be added up. "
            f"{_cell(*first)}; {_cell(*second)}. Convert them to one."
        )
