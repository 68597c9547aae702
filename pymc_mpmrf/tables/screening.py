"""Screening out numbers that are not data: missing-value codes, and a column of totals."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import numeric
from ..core.messages import listing, plain
from .options import NONE, AmbiguousInput

_NINES = sorted({10.0**whole - 10.0**-part for whole in range(2, 10) for part in range(4)})
_NEGATIVE_CODES = [-round(code, 3) for code in _NINES] + [-8888.0, -32768.0, -32767.0]
_NEGATIVE_CODES += [-(2.0**31), 1 - 2.0**31]
_POSITIVE_CODES = [round(code, 3) for code in _NINES if code >= 999]
_POSITIVE_CODES += [32767.0, 65535.0, 2.0**31 - 1]
_SHORT_CODES = [9.99, 9.999, *(round(code, 3) for code in _NINES if code < 999)]
# Fill values such as 1e20 and 9.97e36.
_FILL = 1e19
#: The reader's own fill value, which keeps an unknown claim apart from an empty cell.
UNKNOWN = 1e100
TOTAL = re.compile(r"(grand[ _]?)?(totals?|sum|summe|gesamt)", re.IGNORECASE)
# Just under half of 9999, the least code that is doubted among larger claims.
_SMALL = 4999
_IS_REAL = "It is real", {"missing": [NONE]}


def as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table as floats, or an error at the first cell that is neither a number nor empty."""
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise ValueError(f"The column {repeated} appears twice; give each its own name.")
    values = np.empty(table.shape)
    for position, (name, column) in enumerate(table.items()):
        cells = column if pd.api.types.is_numeric_dtype(column) else column.astype(object)
        values[:, position] = numeric(pd.to_numeric(cells, errors="coerce"), str(name))
        if (wrong := ~np.isfinite(values[:, position]) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} has {plain(column[wrong].iloc[0])!r} in row "
                f"{row_name(column.index[wrong][0])}, which is not a finite number. Correct it, "
                "or leave it empty if it is missing."
            )
    return pd.DataFrame(values, table.index, table.columns)


def row_name(label: Hashable) -> str:
    return f"{label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else repr(plain(label))


def is_customary_code(values: Array) -> Array:
    found, odd = abs(values) >= _FILL, np.flatnonzero((values >= 999) | (values < 0))
    found[odd] |= pd.Index(_NEGATIVE_CODES + _POSITIVE_CODES).unique().get_indexer(values[odd]) >= 0
    return found


def without_codes(
    table: pd.DataFrame,
    missing: Iterable[Any] | None,
    notes: list[str],
    kind: str = "daily",
    real: Iterable[float] = (),
) -> pd.DataFrame:
    """Turn missing-value codes into NaN: those in ``missing``, and those that cannot be real.

    A value that may be a code or real is asked about, unless it is among the ``real`` ones. "none"
    in ``missing`` says that all other values are real, and an empty list that the positive ones
    are.
    """
    given = [] if missing is None else np.atleast_1d(np.array(missing, object)).tolist()
    values, trusted = table.to_numpy(), NONE in given
    found = np.isin(values, pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").dropna())
    found |= (abs(values) >= _FILL) & np.isfinite(values)
    if (values < 0).any() and not (trusted and kind == "claims"):
        codes = np.isin(values, _NEGATIVE_CODES) & ~found
        # Beside other refunds, −99.99 may be one too.
        refunds = kind == "claims" and ((values < 0) & ~codes & ~found).any()
        if refunds and missing is None and codes.any():
            row, column = np.argwhere(codes)[0].tolist()
            raise _unclear(table, row, column, "a refund")
        found |= codes
    if not trusted and (missing is None or given):
        for column in range(values.shape[1]):
            found[:, column] |= _positive_codes(table, column, found[:, column], kind, set(real))
    if len(noted := values[found & ((values < UNKNOWN) | (kind != "claims"))]):
        listed = ", ".join(f"{code:.12g}" for code in np.unique(noted))
        notes.append(f"{len(noted):,} cells hold the code {listed} and count as missing.")
    return table.mask(found) if found.any() else table


def _positive_codes(
    table: pd.DataFrame, position: int, found: Array, kind: str, real: set[float]
) -> Array:
    """A mask of one column's positive missing-value codes, such as 9999 far above the rest.

    A genuine extreme is neither a run of nines nor repeated. Doubtful values are asked about.
    """
    column = table.iloc[:, position].to_numpy()
    # Beside many large claims no small one is in doubt, and sorting them all would be slow.
    large = kind == "claims" and len(np.unique(column[~found & (column > _SMALL)][:999])) > 200
    amounts, times = np.unique(column[~found & (column > _SMALL * large)], return_counts=True)
    long_run = np.isin(amounts, _POSITIVE_CODES)
    suspect = (long_run | np.isin(amounts, _SHORT_CODES)) & ~np.isin(amounts, list(real))
    rest, others, certain = amounts[~suspect], times[~suspect], []
    top = rest[-1] if len(rest) else 0.0

    def ambiguity(amount: float) -> AmbiguousInput:
        return _unclear(table, int(np.argmax(column == amount)), position, "an amount")

    for at in np.flatnonzero(suspect):
        amount, count, is_long = amounts[at], times[at], long_run[at]
        near = others[np.searchsorted(rest, amount / 2) :].max(initial=1)
        frequent = kind != "claims" and count >= 5 * near and amount > 0.5 * top
        stands_out = kind != "claims" or amount > top or count > 2 * near
        if amount > (2 if is_long else 5) * top and (is_long or len(rest) >= 5):
            if count == 1 and (kind == "claims" or not is_long):
                raise ambiguity(amount)
            certain.append(amount)
        elif frequent or (is_long and amount >= 9999 and stands_out):
            raise ambiguity(amount)
    # Several codes may stand together above the gap.
    for size in range(1, min(5, len(rest) - 9)):
        commonest = rest[-size:][others[-size:].argmax()]
        # A round figure among claims is a benefit or a limit.
        is_round = kind == "claims" and float(f"{commonest:.2g}") == commonest
        repeated = others[-size:].max() >= (3 if kind == "claims" else 2) and not is_round
        if repeated and rest[-size] > 5 * rest[-size - 1] and top not in real:
            raise ambiguity(top if others[-1] > 1 else commonest)
    return np.isin(column, certain)


def _unclear(table: pd.DataFrame, row: int, column: int, what: str) -> AmbiguousInput:
    code = float(f"{table.iloc[row, column]:.15g}")
    code = int(code) if code.is_integer() else code
    return AmbiguousInput(
        f"Column {table.columns[column]!r} has {code} in row {row_name(table.index[row])}, which "
        f"may be {what} or a missing-value code. Say which.",
        [("It is a code", {"missing": [code]}), _IS_REAL],
    )


def check_negatives(
    table: pd.DataFrame, missing: Iterable[Any] | None, may_be_zero: bool = False
) -> None:
    """Ask the user about a negative value that looks like a code, not a measurement.

    Levels below a datum take many values, and rounding errors are tiny, but a code stands alone.
    Some services write −1 for a trace or a dry day, and others for no reading. ``may_be_zero`` adds
    the choice of reading it as 0, for which only the file reader has an option.
    """
    values = table.to_numpy()
    if not (values < 0).any() or (missing is not None and NONE in np.array(missing, object)):
        return
    below = np.unique(values[values < -1e-3 * np.nanmax(abs(values))])
    for site, column in enumerate(values.T if len(below) else ()):
        levels, times = np.unique(column[np.isfinite(column)], return_counts=True)
        if not len(levels) or levels[0] > below[-1]:
            continue
        # Rain is often 0, and a level passes it by.
        few = len(below) <= (10 if times[levels == 0].sum() > times.sum() / 10 else 2)
        if (
            few
            or len(levels) == 1
            or (times[0] > 1 and levels[1] - levels[0] > np.ptp(levels[1:]) / 2)
        ):
            row, code = int(np.argmax(column == levels[0])), f"{levels[0]:.15g}"
            zero = [("It is 0", {"zero": [code]})] if may_be_zero else []
            raise AmbiguousInput(
                f"Column {table.columns[site]!r} has {code} in row {row_name(table.index[row])}, "
                "which is negative, like a code. Is that 0, or not known?",
                [*zero, ("It is not known", {"missing": [code]}), _IS_REAL],
            )


def without_total(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out a column that is the sum of the others, which would count every loss twice."""
    if table.shape[1] < 2:
        return table
    values = table.to_numpy()
    complete = values[np.isfinite(values).all(axis=1)]
    whole, hits = complete.sum(axis=1), (values > 0).sum(axis=0)
    used = np.count_nonzero(hits)
    for name, column, positive in zip(table, complete.T, hits, strict=True):
        named = bool(TOTAL.fullmatch(str(name).strip()))
        # A total may have been rounded apart from its parts.
        adds_up, several = (
            np.isclose(column, whole - column, rtol=2e-3),
            used > 2 and positive >= 10,
        )
        if len(adds_up) and adds_up.mean() > 0.95 and (named or several):
            notes.append(f"Column {name!r} is the sum of the others and is left out.")
            return table.drop(columns=[name])
        if named:
            parts = [other for other in table if other != name]
            raise AmbiguousInput(
                f"Column {name!r} is named like a total but is not the sum of the others. Name "
                "the columns to use with columns= (--column).",
                [("Without it", {"columns": parts}), ("It alone", {"columns": [name]})],
            )
    return table


def merge_days(table: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of each date into one, or raise an error if their values conflict."""
    if table.index.is_unique:
        return table.sort_index()
    by_day = table.groupby(level=0)
    low, high = by_day.min(), by_day.max()
    if len(conflicts := np.argwhere((low < high).to_numpy())):
        row, column = conflicts[0]
        raise ValueError(
            f"Site {table.columns[column]!r} has both {low.iloc[row, column]:g} and "
            f"{high.iloc[row, column]:g} on {row_name(low.index[row])}. Keep one value a day: "
            "remove the wrong row. If they are a file's readings within a day, or its claims, read "
            "it with kind='subdaily' (--kind subdaily) or kind='claims' (--kind claims)."
        )
    return high
