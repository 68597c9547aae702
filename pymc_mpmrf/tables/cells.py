"""Numbers in their usual spellings. An ambiguous one is asked about, never guessed."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..core.messages import one_of

_MISSING = "na n/a n.a. nan null none nil missing m - -- --- – — ? . * ** *** #n/a #na <na> nd"
MISSING_WORDS = frozenset(["", *_MISSING.split()])
_TRACE = frozenset(["t", "tr", "trace"])
_DECORATION = re.compile(
    r"^(?:[$€£¥]|[A-Z]{3} )|(?:[$€£¥]| [A-Z]{3}| ?mm| kr\.?)$|(?<=\d)[ '’](?=\d{3}\b)"
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _spelling(point: str, group: str) -> re.Pattern[str]:
    point, group = re.escape(point), re.escape(group)
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+){_EXPONENT}")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_WORKBOOK = re.compile(r"-?\d\.\d{16}e[-+]\d+")


def _bare(cell: str) -> str:
    """Without currency, units or spaces between thousands, and with an ordinary minus."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    sign = "-" if cell.startswith("-") or (cell[:1], cell[-1:]) == ("(", ")") else ""
    return sign + _DECORATION.sub("", cell.strip("()").removeprefix("-")).strip()


def is_numeric(column: pd.Series, missing: frozenset[str]) -> bool:
    """Whether a column is meant to hold numbers, though some cells may be faulty."""
    filled = [cell for cell in column.unique()[:500] if cell.casefold() not in missing]
    numbers = sum(
        bool(re.match(r"[-+<>]?[.,]?\d[^A-Za-z]*([eE][-+]?\d+)?\D{0,3}$", _bare(c))) for c in filled
    )
    return 2 * numbers >= len(filled)


def missing_words(missing: Iterable[object] | None) -> frozenset[str]:
    return MISSING_WORDS | {str(word).casefold() for word in missing or ()}


def parse_numbers(
    cells: pd.DataFrame,
    decimal: str | None,
    separator: str | None,
    missing: frozenset[str],
    notes: list[str],
) -> pd.DataFrame:
    """The cells as floats. The decimal mark is decided for the whole table at once."""
    codes, spelled = pd.factorize(cells.to_numpy().ravel())
    values, bare = np.full(len(spelled), np.nan), {}
    for place, cell in enumerate(spelled):
        if cell.casefold() in missing:
            continue
        if cell.casefold() in _TRACE:
            values[place] = 0
            notes.append(f"{cell!r} is read as a trace, which is 0.")
        elif _WORKBOOK.fullmatch(cell):
            values[place] = float(cell)
        else:
            bare[place] = _bare(cell)

    def where(place: int) -> str:
        row, column = divmod(int(np.argmax(codes == place)), cells.shape[1])
        return f"Column {cells.columns[column]!r} has {spelled[place]!r} in row {cells.index[row]}"

    fits = {
        mark: {p for p, c in bare.items() if form.fullmatch(c)} for mark, form in _SPELLINGS.items()
    }
    if decimal is None:
        point, comma = len(fits["."] - fits[","]), len(fits[","] - fits["."])
        decimal = "," if comma > point else "."
        # 1.024 beside 839 may well be a thousand and twenty-four.
        grouped = separator == ";" or any(re.fullmatch(r"\d{3}", cell) for cell in bare.values())
        doubtful = [p for p, c in bare.items() if "," in c or ("." in c and grouped)]
        if doubtful and not point and not comma and doubtful[0] in fits["."]:
            raise ValueError(
                f"{where(doubtful[0])}, whose mark may be decimal or may group thousands. Give "
                "the decimal mark with decimal= (--decimal), as '.' or ','."
            )
    one_of("decimal", decimal, _SPELLINGS)
    for place, cell in bare.items():
        if place not in fits[decimal]:
            raise ValueError(
                f"{where(place)}, which is not a number with the decimal mark {decimal!r}. Correct "
                "it, or declare it a missing value with missing= (--missing)."
            )
        values[place] = float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))
    return pd.DataFrame(values[codes].reshape(cells.shape), cells.index, cells.columns)
