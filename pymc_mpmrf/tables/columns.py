"""A table's columns, and what the cells of each show about its type and role."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..core.arrays import Array
from ..core.messages import listing, nearest_of
from .cells import ERROR_WORDS, TRACE, Numerals, looks_numeric, missing_words
from .dates import looks_like_date
from .names import speaks_of
from .options import NONE, Stated, folded
from .screening import is_customary_code
from .sheets import Sheet

_SAMPLE = 300


class Column:
    """One column of a file, with facts about its cells that are worked out when first needed.

    ``given`` is its name in the header, and ``name`` is that name made unique.
    """

    def __init__(
        self, name: str, given: str, cells: pa.Array, lines: Array, stated: Stated
    ) -> None:
        self.name, self.given, self.cells, self.lines = name, given, cells, lines
        self.is_text, self._stated = pa.types.is_string(cells.type), stated

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def _coded(self) -> pa.DictionaryArray:
        return self.cells.dictionary_encode(null_encoding="encode")

    @cached_property
    def codes(self) -> Array:
        """For each row, the position of its cell among the column's distinct `labels`."""
        return self._coded.indices.to_numpy().astype("int64")

    @property
    def distinct(self) -> int:
        return len(self._coded.dictionary)

    @cached_property
    def labels(self) -> list[str]:
        """The distinct cells as text, in the order of the file."""
        return _texts(self._coded.dictionary)

    @property
    def text(self) -> pd.Series:
        return pd.Series(np.array(self.labels, object)[self.codes], self.lines, object, self.name)

    @cached_property
    def sample(self) -> list[str]:
        rows = np.unique(np.linspace(0, len(self) - 1, _SAMPLE).astype(int))
        return _texts(self.cells.take(rows))

    @cached_property
    def is_date(self) -> bool:
        is_typed = pa.types.is_timestamp(self.cells.type)
        return bool(is_typed or np.mean([*map(looks_like_date, self.sample)]) > 0.6)

    @property
    def _words(self) -> frozenset[str]:
        """The words that may stand in place of a number: missing, zero, trace or error."""
        stated = (*(self._stated.missing or ()), *(self._stated.zero or ()))
        return missing_words(stated) | TRACE | ERROR_WORDS

    @property
    def first_blank(self) -> int | None:
        """The file's line number of the first empty cell, or None if no cell is empty."""
        return int(self.text.eq("").idxmax()) if "" in self.labels else None

    @cached_property
    def is_number(self) -> bool:
        if not self.is_text:
            return not pa.types.is_timestamp(self.cells.type)
        cells = set(self.sample) - {""} or set(_texts(self._coded.dictionary[:_SAMPLE]))
        return looks_numeric(cells, self._words)

    @cached_property
    def numerals(self) -> Numerals:
        return Numerals(self.cells, self._words)

    @cached_property
    def raw(self) -> Array:
        """The cells as floats, with missing-value codes left in; NaN for what is no number."""
        if not self.is_text:
            return self.cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        point, comma = self.numerals.votes
        return self.numerals.values(self._stated.decimal or ("," if comma > point else "."))

    @cached_property
    def is_known(self) -> Array:
        return np.isfinite(self.raw) & ~is_customary_code(self.raw)

    @cached_property
    def numbers(self) -> Array:
        """The column's finite numbers, without customary missing-value codes such as -999."""
        return self.raw[self.is_known]

    @cached_property
    def is_whole(self) -> bool:
        return self.is_number and bool((self.numbers == np.round(self.numbers)).all())

    @property
    def is_constant(self) -> bool:
        return len(set(self.sample)) == 1 and self.distinct == 1

    @property
    def is_empty(self) -> bool:
        return self.is_constant and not self.labels[0]

    @cached_property
    def is_label(self) -> bool:
        """Whether the column could group the rows, as a site's name, number or latitude can."""
        if self.is_date or self.is_constant or self.sample.count("") >= len(self.sample) / 2:
            return False
        if self.is_number and not self.is_whole and len(set(self.sample)) > len(self.sample) / 10:
            return False
        return self.distinct <= len(self) / 2

    @cached_property
    def counts_rows(self) -> bool:
        unique = self.is_whole and len(self) > 4 and len(set(self.sample)) == len(self.sample)
        return unique and bool((np.diff(np.sort(self.raw)) == 1).all())

    @property
    def sort(self) -> str:
        if self.is_empty:
            return "empty"
        return "dates" if self.is_date else "numbers" if self.is_number else "text"


def _texts(cells: pa.Array) -> list[str]:
    if pa.types.is_floating(cells.type):
        return ["" if x is None or x != x else f"{x:.15g}" for x in cells.to_pylist()]
    return cells.cast(pa.string()).fill_null("").to_pylist()


def columns_of(sheet: Sheet, stated: Stated) -> list[Column]:
    """The sheet's columns, each with a unique name.

    A repeated name gets a number, as in "rain (2)", and an empty one becomes "column 3" or the
    like.
    """
    names: list[str] = []
    seen: Counter[str] = Counter()
    for position, given in enumerate(sheet.names):
        again, seen[given] = seen[given], seen[given] + 1
        name = f"{given} ({again + 1})" if again else given
        names.append(name if given else f"column {position + 1}")
    parts = zip(names, sheet.names, sheet.cells, strict=True)
    return [Column(*each, sheet.lines, stated) for each in parts]


def named(columns: Sequence[Column], name: str) -> Column:
    """The column with this name, ignoring letter case; an error unless there is exactly one."""
    found = [c for c in columns if c.name == name]
    found = found or [c for c in columns if folded(c.name) == folded(name)]
    if len(found) != 1:
        fault, names = "several columns" if found else "no column", names_of(columns)
        raise ValueError(
            f"It has {fault} named {name!r}; its columns are {listing(names, 40)}. "
            f"{nearest_of(name, names)}".rstrip()
        )
    return found[0]


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def site_codes(site: Column | None, rows: int) -> Array:
    """An integer code for each row's site; all 0 if there is no column of sites."""
    return np.zeros(rows, int) if site is None else site.codes


def pairs(first: Array, second: Array) -> Array:
    """Combine two arrays of integer codes into one, with a code for each distinct pair."""
    return pd.factorize(first * (second.max(initial=0) + 1) + second)[0]


def follows(column: Column, groups: Array) -> bool:
    """Whether a column is constant within each group of rows."""
    last = np.zeros(groups.max() + 1, "int64")
    last[groups] = column.codes
    return bool((last[groups] == column.codes).all())


def groupings(columns: Iterable[Column]) -> list[Column]:
    """The columns that could group the rows, keeping one of any that group them alike.

    A station's number and its name, for example, give the same groups.
    """
    kept: list[Column] = []
    labels = [column for column in columns if column.is_label]
    labels.sort(key=lambda c: (not speaks_of(c.name, "site"), c.is_number, not c.is_whole))
    for column in labels:
        if not any(c.distinct == column.distinct and follows(column, c.codes) for c in kept):
            kept.append(column)
    return kept


def is_none(columns: Sequence[Column], name: str) -> bool:
    return name.casefold() == NONE and all(c.name.casefold() != NONE for c in columns)


def parts_of(columns: Sequence[Column], names: str) -> list[Column]:
    """The columns that ``names`` refers to: one name, or several separated by commas."""
    is_one = any(column.name.casefold() == names.casefold() for column in columns)
    return [named(columns, name) for name in ([names] if is_one else names.split(","))]


def joined(parts: list[Column], stated: Stated) -> Column:
    """Join several columns into one column of labels, as latitude and longitude name a site."""
    if len(parts) == 1:
        return parts[0]
    texts = [pa.array(part.text, pa.string()) for part in parts]
    name = ",".join(names_of(parts))
    return Column(name, name, pc.binary_join_element_wise(*texts, " "), parts[0].lines, stated)
