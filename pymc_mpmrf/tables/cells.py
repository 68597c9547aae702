"""Parsing cells as numbers in their usual spellings. An ambiguous one is never guessed."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from ..core.arrays import Array

_MISSING = "na n/a n.a. nan null none nil missing m - -- --- – — ? . * ** *** #n/a #na <na> nd"
MISSING_WORDS = frozenset(["", *_MISSING.split()])
_ERRORS = "#n/a #div/0! #value! #ref! #name? #num! #null! #spill! #calc! #getting_data"
ERROR_WORDS = frozenset(_ERRORS.split())
TRACE = frozenset(["t", "tr", "trace"])
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "kr.": "kr"}
#: The commonest currencies. Any other three capitals need a space, or they start a reference.
CURRENCIES = "USD EUR GBP JPY CHF CAD AUD NZD CNY INR DKK SEK NOK PLN CZK HUF BRL MXN ZAR"
_CODES = CURRENCIES.replace(" ", "|")
_CURRENCY = r"[A-Z]{0,2}\$|[€£¥₹]"
_DECORATED = re.compile(
    rf"(?:(?P<before>{_CURRENCY}|[A-Z]{{3}}(?= )|{_CODES}|kr\.?) ?)?"
    r"(?P<sign>-?)(?P<number>.*?)"
    rf"(?: ?mm|(?<=\d) ?(?P<power>[kKmMB]|bn|mn))?"
    rf"(?: ?(?P<after>{_CURRENCY}|(?<= )[A-Z]{{3}}|kr\.?))?(?: +#.*)?"
)
_POWERS = {"k": 3, "m": 6, "mn": 6, "b": 9, "bn": 9}
_WORKBOOK = re.compile(r"-?\d\.\d{16}e[-+]\d+")


def _spelling(point: str, group: str) -> str:
    point, group = re.escape(point), re.escape(group)
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    return rf"^[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$"


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def _parts(cell: str) -> tuple[str, str, str]:
    """Split a cell into its bare number, its currency and any multiplier such as K or M."""
    cell = unicodedata.normalize("NFKC", " ".join(cell.split())).replace("−", "-").removeprefix("'")
    negative = cell.startswith("-") or (cell[:1], cell[-1:]) == ("(", ")")
    found = _DECORATED.fullmatch(cell.strip("()").removeprefix("-"))
    assert found is not None
    number = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", found["number"]).strip()
    currency = found["before"] or found["after"] or ""
    sign = "-" if negative or found["sign"] else ""
    return sign + number, _SIGNS.get(currency, currency), found["power"] or ""


def looks_numeric(cells: Iterable[str], words: frozenset[str]) -> bool:
    """Whether some distinct cells are meant to be numbers, though a few may be faulty."""
    filled = [cell for cell in cells if cell.casefold() not in words]
    shape = r"(?!\d\d?:\d\d)[-+<>]?[.,]?\d[^A-Za-z]*([eE][-+]?\d+)?\D{0,3}$"
    return 2 * sum(bool(re.match(shape, _parts(cell)[0])) for cell in filled) >= len(filled)


def missing_words(missing: Iterable[object] | None) -> frozenset[str]:
    """The words that mark a missing cell: the usual ones and the user's, in lower case.

    A number that marks a missing cell is found later, by its value.
    """
    return MISSING_WORDS | {str(word).casefold() for word in missing or ()}


def matching(cells: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(cells, pattern))


def _bytes_of(text: pa.Array) -> tuple[Array, bytes]:
    """The offset at which each cell of a text column starts, and the bytes of all its cells."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, "int32")[text.offset : text.offset + len(text) + 1]
    return starts - starts[0], b"" if data is None else data[starts[0] : starts[-1]].to_pybytes()


def _odd_rows(text: pa.Array) -> Array:
    """The rows whose cell is not plainly a number made of digits, points and commas."""
    starts, data = _bytes_of(text)
    if data.translate(None, b"0123456789.,"):
        return np.flatnonzero(~matching(text, r"^-?\d[\d.,]*$"))
    lengths = np.diff(starts)
    short = np.flatnonzero(lengths <= 1)
    return short[~matching(text.take(short), r"\d")]


class Numerals:
    """A column of text parsed as numbers, with either a decimal point or a decimal comma.

    ``words`` maps each word such as "NA" to its rows; ``currencies`` and ``powers`` (K, M, B) map
    each to its first row. Only cells that are not plain numbers are parsed in Python.
    """

    def __init__(self, text: pa.Array, words: frozenset[str]) -> None:
        self.words: dict[str, Array] = {}
        self.currencies: dict[str, int] = {}
        self.powers: dict[str, int] = {}
        self._fits: dict[str, Array] = {}
        self._is_word, self._exact, self._power = np.zeros((3, len(text)), "int8")
        self.bare, odd = text, _odd_rows(text)
        if len(odd):
            self._read_odd(odd, words)

    def _read_odd(self, odd: Array, words: frozenset[str]) -> None:
        coded = self.bare.take(odd).dictionary_encode()
        codes, bare, marks = coded.indices.to_numpy(), [], []
        firsts = odd[np.unique(codes, return_index=True)[1]].tolist()
        for code, cell in enumerate(coded.dictionary.to_pylist()):
            is_word, exact = cell.casefold() in words, bool(_WORKBOOK.fullmatch(cell))
            number, currency, power = (cell, "", "") if is_word or exact else _parts(cell)
            if is_word:
                self.words[cell] = odd[codes == code]
            for found, key in ((self.currencies, currency), (self.powers, power)):
                if key and re.match(r"-?[.,]?\d", number):
                    found.setdefault(key, firsts[code])
            bare.append("0" if is_word else number)
            marks.append((is_word, exact, _POWERS.get(power.lower(), 0)))
        self._is_word[odd], self._exact[odd], self._power[odd] = np.array(marks)[codes].T
        mask = np.zeros(len(self.bare), bool)
        mask[odd] = True
        self.bare = pc.replace_with_mask(self.bare, mask, pa.array(bare, pa.string()).take(codes))

    @cached_property
    def _plain(self) -> Array | None:
        """The column as floats if every cell is a number without a comma, or else None.

        This shortcut saves matching each cell against a pattern.
        """
        if _bytes_of(self.bare)[1].translate(None, b"0123456789.-"):
            return None
        try:
            return self.bare.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None

    def fits(self, decimal: str) -> Array:
        """A mask of the cells that are valid numbers under this decimal mark."""
        if decimal == "." and self._plain is not None:
            return np.ones(len(self.bare), bool)
        if decimal not in self._fits:
            self._fits[decimal] = matching(self.bare, _SPELLINGS[decimal]) | (self._exact > 0)
        return self._fits[decimal]

    @cached_property
    def votes(self) -> Array:
        """About how many cells parse only with a decimal point, and how many only with a comma."""
        some = matching(self.bare[:1000], _SPELLINGS[","])
        if self._plain is not None and not some.all():
            return np.array([(~some).mean() * len(self.bare), 0])
        point, comma = self.fits("."), self.fits(",")
        return np.array([(point & ~comma).sum(), (comma & ~point).sum()])

    def values(self, decimal: str) -> Array:
        """The column as floats under this decimal mark; NaN where a cell is not a number."""
        if decimal == "." and self._plain is not None:
            values = self._plain.copy()
        else:
            tidy = pc.replace_substring(self.bare, "," if decimal == "." else ".", "")
            text = pc.if_else(self._exact > 0, self.bare, pc.replace_substring(tidy, ",", "."))
            text = pc.if_else(self.fits(decimal), text, "nan")
            values = text.cast(pa.float64()).to_numpy().copy()
        values[self._is_word > 0], scaled = np.nan, self._power > 0
        values[scaled] = (values[scaled] * 10.0 ** self._power[scaled]).round(6)
        return values
