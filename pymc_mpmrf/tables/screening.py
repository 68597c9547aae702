"""Numbers that are not data: missing-value codes, and a column that totals the others."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import listing, plain

_NINES = sorted({10.0**whole - 10.0**-part for whole in range(2, 10) for part in range(4)})
_NEGATIVE_CODES = [-round(code, 3) for code in _NINES] + [-8888.0, -32768.0, -32767.0]
_POSITIVE_CODES = [round(code, 3) for code in _NINES if code >= 999] + [32767.0]
TOTAL = re.compile(r"(grand[ _]?)?(totals?|sum|summe|gesamt)", re.IGNORECASE)


def as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table as floats, or an error at the first cell that is neither a number nor empty."""
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise ValueError(f"The column {repeated} appears twice; give each its own name.")
    values = np.empty(table.shape)
    for place, (name, column) in enumerate(table.items()):
        cells = column if pd.api.types.is_numeric_dtype(column) else column.astype(object)
        values[:, place] = (
            pd.to_numeric(cells, errors="coerce").astype("Float64").to_numpy(float, na_value=np.nan)
        )
        if (wrong := ~np.isfinite(values[:, place]) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} has {plain(column[wrong].iloc[0])!r} in row "
                f"{row_name(column.index[wrong][0])}, which is not a finite number. Correct it, "
                "or leave it empty if it is missing."
            )
    return pd.DataFrame(values, table.index, table.columns)


def row_name(label: Hashable) -> str:
    return f"{label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else repr(plain(label))


def without_codes(
    table: pd.DataFrame, missing: Iterable[Any] | None, notes: list[str]
) -> pd.DataFrame:
    """Turn missing-value codes into NaN: those given, and the customary ones.

    A run of nines from 999 up is a code if it towers over the other values. Among them, 999 is
    taken as real, and a longer run is asked about. An empty list, or "none", says all are real.
    """
    given = pd.Series(
        [] if missing is None else np.atleast_1d(np.array(missing, object)), dtype=object
    )
    found = table.isin([*pd.to_numeric(given, errors="coerce").dropna(), *_NEGATIVE_CODES])
    if missing is None or (len(given) and "none" not in set(given)):
        suspect = table.isin(_POSITIVE_CODES)
        found |= suspect & (table > 2 * table.mask(suspect | found).max().fillna(0))
        if len(unclear := np.argwhere((suspect & ~found & (table >= 9999)).to_numpy())):
            row, column = unclear[0]
            code = f"{table.iloc[row, column]:.12g}"
            raise ValueError(
                f"Column {table.columns[column]!r} has {code} in row {row_name(table.index[row])}"
                f", which may be an amount or a missing-value code. Say which: missing=[{code}] "
                f"(--missing {code}), or missing=['none'] (--missing none)."
            )
    if found.any(axis=None):
        codes = ", ".join(f"{code:.12g}" for code in np.unique(table.to_numpy()[found.to_numpy()]))
        notes.append(f"{found.sum().sum():,} cells hold the code {codes} and count as missing.")
    return table.mask(found)


def without_total(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out a column that is the sum of the others, which would count every loss twice."""
    if table.shape[1] < 2:
        return table
    whole = table.sum(axis=1)
    for name, column in table.items():
        named, rest = bool(TOTAL.fullmatch(str(name).strip())), whole - column
        # A total may have been rounded apart from its parts.
        adds_up = np.isclose(column, rest, rtol=2e-3)[table.notna().all(axis=1)]
        several = (table.drop(columns=[name]) > 0).any().sum() > 1 and (column > 0).sum() >= 10
        if len(adds_up) and adds_up.mean() > 0.95 and (named or several):
            notes.append(f"Column {name!r} is the sum of the others and is left out.")
            return table.drop(columns=[name])
        if named:
            raise ValueError(
                f"Column {name!r} is named like a total but is not the sum of the others. Name "
                "the columns to use with columns= (--column), with it or without."
            )
    return table


def merge_days(table: pd.DataFrame) -> pd.DataFrame:
    """One row per date. A date may repeat only if its values agree."""
    if table.index.is_unique:
        return table.sort_index()
    by_day = table.groupby(level=0)
    low, high = by_day.min(), by_day.max()
    if len(conflicts := np.argwhere((low < high).to_numpy())):
        row, column = conflicts[0]
        raise ValueError(
            f"Site {table.columns[column]!r} has both {low.iloc[row, column]:g} and "
            f"{high.iloc[row, column]:g} on {row_name(low.index[row])}. Keep one value a day: "
            "remove the wrong row, or add readings within a day up first."
        )
    return high
