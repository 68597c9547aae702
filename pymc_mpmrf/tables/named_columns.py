"""Tables whose columns are found by their names: event tables, damage curves and experts' views."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..core.labels import numeric
from ..core.messages import listing, plain
from .options import AmbiguousInput, Stated
from .reader import read_side_file
from .values import numbers_of

TableOrFile: TypeAlias = pd.DataFrame | str | os.PathLike[str]
#: The names of a column of vertices, as `spelling` gives them.
VERTEX = "vertex|line|lob|lobname|lineofbusiness|site|gauge|station"


def spelling(name: object) -> str:
    """A column's name in lower case, without separators or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", str(name).casefold())


class NamedColumns(NamedTuple):
    """A ``table`` whose recognised columns have standard names.

    Messages call it by its ``title``, and call each of its rows a ``row_word``: "row" or "line".
    """

    table: pd.DataFrame
    title: str
    row_word: str

    @classmethod
    def of(
        cls, source: TableOrFile, title: str, patterns: Mapping[str, str], labels: Collection[str]
    ) -> "NamedColumns":
        """Read a file or DataFrame, and give standard names to the columns it recognises.

        ``patterns`` maps each standard name to a regular expression for a column's `spelling`.
        Those columns are read as numbers, except the ones in ``labels``.
        """
        if isinstance(source, pd.DataFrame):
            table = source.reset_index(drop=not any(source.index.names)).set_axis(source.index)
            names = _known(table.columns, patterns, title)
            numbers = {
                ours: numeric(table[name], f"{title}'s column {name!r}")
                for name, ours in names.items()
                if ours not in labels
            }
            return cls(table.rename(columns=names).assign(**numbers), title, "row")
        (columns, separator), title = read_side_file(Path(source)), Path(source).name
        names = _known([column.name for column in columns], patterns, title)
        numeric_columns = [c for c in columns if c.name in names and names[c.name] not in labels]
        table = pd.DataFrame(index=columns[0].lines)
        try:
            if numeric_columns:
                table = numbers_of(numeric_columns, "claims", True, separator, Stated())[0]
        except AmbiguousInput as ambiguity:
            raise ValueError(f"{title}: {ambiguity.question} Write plain numbers.") from None
        except ValueError as error:
            raise ValueError(f"{title}: {error}") from None
        for column in (column for column in columns if column.name not in table):
            codes, texts = pd.factorize(np.array([x or None for x in column.labels], object))
            table[column.name] = pd.Categorical.from_codes(codes[column.codes], texts)
        in_order = table[[column.name for column in columns]]
        return cls(in_order.rename(columns=names), title, "line")

    def require(self, names: Collection[str], layout: str) -> None:
        """Refuse a table without these columns, or with an empty cell in one of them."""
        if absent := [name for name in names if name not in self.table]:
            raise ValueError(
                f"{self.title} has no column {listing(absent)}; it has "
                f"{listing(self.table.columns, 12)}. {layout}"
            )
        if self.table.empty:
            raise ValueError(f"{self.title} has no rows. {layout}")
        for name in names:
            self.refuse(self.table[name].isna(), f"the cell of {name!r} is empty. Fill it in.")

    def refuse_others(self, known: Collection[str], layout: str) -> None:
        """Refuse a column of numbers that is not ``known``, since it would be ignored."""
        for name in self.table.columns.difference(list(known)):
            if self.table[name].dropna().astype(str).str.fullmatch(r"[-\d.,% ]+").any():
                raise ValueError(f"{self.title} has the unknown column {name!r}. {layout}")

    def where(self, position: int) -> str:
        """The words with which a message about the row at this position starts."""
        return f"{self.title}, {self.row_word} {plain(self.table.index[position])}"

    def refuse(self, is_wrong: "pd.Series[bool]", fault: str) -> None:
        """Raise an error that names the first wrong row and its ``fault``, if any is wrong."""
        if is_wrong.any():
            raise ValueError(f"{self.where(int(np.argmax(is_wrong)))}: {fault}")


def _known(given: Collection[str], patterns: Mapping[str, str], title: str) -> dict[str, str]:
    """A map from each column name that matches one of the ``patterns`` to its standard name."""
    names: dict[str, str] = {}
    for ours, pattern in patterns.items():
        found = [name for name in given if re.fullmatch(pattern, spelling(name))]
        if len(found) > 1 and list(given).count(ours) != 1:
            raise ValueError(
                f"{title} has the columns {listing(found)}, each of which could be the {ours}. "
                f"Name the one that is {ours!r}."
            )
        names |= {ours if len(found) > 1 else name: ours for name in found}
    return names
