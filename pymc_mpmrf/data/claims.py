"""Counting claims, from long tables and wide ones."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import label_index, places_in
from ..core.messages import listing, plain
from ..tables.names import identifies, speaks_of
from ..tables.options import EMPTY
from ..tables.screening import as_numbers, without_codes, without_total
from ..tables.timing import DAY
from .periods import local_days
from .record import SUMMED
from .spans import Periods, are_years, first_days


class Layout(NamedTuple):
    """The names of the columns of a table of claims, as given to `Events.from_claims`."""

    date: Hashable
    vertex: Hashable | None
    amount: Hashable | None
    columns: list[Hashable] | None
    occurrence: Hashable | None


def claim_rows(
    claims: pd.DataFrame,
    layout: Layout,
    missing: Iterable[float | str] | None,
    real: list[float],
    notes: list[str],
) -> tuple[pd.DataFrame, pd.Index]:
    """Convert a long or wide table to a row per claim and vertex, and list the vertices in order.

    The columns are "date", "vertex", "amount", "unsure" and, if known, "occurrence". A row is
    unsure if the table does not say whether the vertex was hit at all.
    """
    date, vertex, amount, columns, occurrence = layout
    if not isinstance(claims, pd.DataFrame) or claims.empty:
        raise ValueError("claims must be a DataFrame with at least one row.")
    if date not in claims.columns and (
        date == claims.index.name or isinstance(claims.index, pd.DatetimeIndex)
    ):
        claims = claims.rename_axis(date).reset_index()
    if vertex is None and amount is None and columns is None and {"line", "amount"} <= set(claims):
        vertex, amount = "line", "amount"
    for name in (date, vertex, amount, occurrence, *(() if columns is None else columns)):
        if name is not None and name not in claims.columns:
            raise ValueError(
                f"claims has no column {name!r}; it has {listing(claims.columns, 12)}."
            )
    when = first_days(claims[date]) if are_years(claims[date]) else claims[date]
    days = local_days(when, f"Column {date!r}", claims.index)
    events = None if occurrence is None else _events(claims[occurrence])
    if vertex is None:
        names = [amount] if amount is not None else columns
        table = (
            claims.drop(columns=[n for n in (date, occurrence) if n is not None])
            if names is None
            else claims[list(names)]
        )
        if names is None and (
            odd := [n for n in table if identifies(str(n)) or speaks_of(str(n), "exposure")]
        ):
            raise ValueError(
                f"{listing(odd)} does not look like a coverage; list those in columns= (--column)."
            )
        table = without_codes(numbers := as_numbers(table), missing, notes, "claims", real)
        table = without_total(table, notes) if names is None else table
        if EMPTY not in np.atleast_1d(np.array(missing, object)).tolist():
            table = _without_misses(table, numbers[table.columns].isna(), notes)
        return _from_wide(
            table, days, np.arange(1, len(table) + 1) if events is None else events, notes
        )
    if amount is None:
        raise ValueError("A long table needs its column of amounts too, as amount= (--column).")
    if (blank := claims[vertex].isna()).any():
        row = plain(claims.index[blank][0])
        raise ValueError(f"Column {vertex!r} is empty in row {row!r}; fill it or drop the row.")
    paid = without_codes(as_numbers(claims[[amount]]), missing, notes, "claims", real)[
        amount
    ].to_numpy()
    codes, distinct = pd.factorize(claims[vertex])
    lines = np.asarray(distinct.to_numpy(dtype=object))
    labels = pd.Categorical.from_codes(codes, pd.Index(lines, object, tupleize_cols=False))
    rows = pd.DataFrame({"date": days, "vertex": labels, "amount": paid, "unsure": False})
    rows = rows if events is None else rows.assign(occurrence=events)
    if nil := int((paid == 0).sum()):
        notes.append(f"{nil:,} claims of amount 0 are not counted as events.")
    if unknown := int(np.isnan(paid).sum()):
        notes.append(
            f"{unknown:,} claims have no amount; they count, but do not inform severities."
        )
    # Sorted, so that the order of the rows cannot matter.
    vertices = sorted(
        set(lines), key=lambda v: (0, v, "") if isinstance(v, int) else (1, 0, str(v))
    )
    return rows.set_axis(claims.index), label_index(vertices)


def _events(column: pd.Series) -> Array:
    if (blank := column.isna() | (column.astype(object) == "")).any():
        raise ValueError(
            f"Column {column.name!r} is empty in row {plain(column.index[blank][0])!r}. Name that "
            "claim's event, with a label of its own if it was alone."
        )
    return column.to_numpy()


def _without_misses(table: pd.DataFrame, empty: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Read a wide table's ``empty`` cells as 0 (coverage not hit), if it has no zeros at all.

    A cell that held a missing-value code stays unknown.
    """
    if not empty.any(axis=None) or (table == 0).any(axis=None):
        return table
    notes.append("The table has no zeros, so an empty cell is read as a coverage not hit.")
    return table.mask(empty.to_numpy(), 0)


def _from_wide(
    table: pd.DataFrame, days: pd.DatetimeIndex, events: Array, notes: list[str]
) -> tuple[pd.DataFrame, pd.Index]:
    if blank := int(table.isna().sum().sum()):
        notes.append(
            f"{blank:,} cells are unknown rather than 0, so their periods' counts are missing."
        )
    paid, width = table.to_numpy().ravel(), table.shape[1]
    vertex = np.tile(table.columns.to_numpy(dtype=object), len(table))
    rows = {"date": days.repeat(width), "vertex": vertex, "amount": paid, "unsure": np.isnan(paid)}
    rows["occurrence"] = events.repeat(width)
    return pd.DataFrame(rows).set_axis(table.index.repeat(width)), table.columns


def count_claims(
    rows: pd.DataFrame, floors: pd.DataFrame, periods: Periods
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Count the claims above the thresholds ``floors`` (period, vertex), and list those claims."""
    (names, row, partial, _), amount = periods, rows["amount"].to_numpy()
    column, width = places_in(floors.columns, rows["vertex"]), floors.shape[1]
    level, cell = floors.to_numpy()[row, column], row * width + column
    unsure = (rows["unsure"].to_numpy() | (np.isnan(amount) & (level > 0))) & (row >= 0)
    hit = np.flatnonzero(~(amount <= level) & ~unsure & (row >= 0))
    counts = np.bincount(cell[hit], minlength=floors.size).astype(float)
    counts[cell[unsure]] = np.nan
    table = pd.DataFrame(
        np.where(partial, np.nan, counts.reshape(-1, width)), names, floors.columns
    )
    days = pd.DatetimeIndex(rows["date"]).as_unit("s").asi8 // DAY
    # By vertex, date and amount, so that the order of the rows cannot matter.
    size = np.nan_to_num(np.log(amount[hit]) / 100, nan=0.49).clip(-0.49, 0.49)
    key = (column * (np.ptp(days) + 1) + days - days.min())[hit] + size
    # Rows mostly come in the order of their dates, which a stable sort then profits from.
    near = np.argsort(column[hit].astype(np.min_scalar_type(width)), kind="stable")
    hit = hit[near[np.argsort(key[near], kind="stable")]]
    events = rows.iloc[hit].assign(period=names[row[hit]]).reset_index(drop=True)
    return table, events.filter(["date", "period", "vertex", "amount", "occurrence", SUMMED])
