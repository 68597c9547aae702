"""Counting claims, from long tables and wide ones."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import label_index
from ..core.messages import listing, plain
from ..tables.names import identifies, speaks_of
from ..tables.screening import as_numbers, without_codes, without_total
from .periods import Calendar, local_days

# A stretch without claims is taken to be outside the record if this many were to be expected.
_IMPLAUSIBLE = 7


class Layout(NamedTuple):
    """The columns that `Events.from_claims` was told of."""

    date: Hashable
    vertex: Hashable | None
    amount: Hashable | None
    columns: list[Hashable] | None
    occurrence: Hashable | None


def claim_rows(
    claims: pd.DataFrame,
    layout: Layout,
    missing: Iterable[float] | None,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.Index]:
    """Rows of date, vertex, amount, "unsure" and any occurrence, and the vertices in order.

    A row is unsure if the table does not say whether the vertex was hit at all.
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
    when = (
        claims[date].astype(int).astype(str) + "-01-01" if are_years(claims[date]) else claims[date]
    )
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
                f"{listing(odd)} does not look like a coverage; list those in columns=."
            )
        table = without_codes(as_numbers(table), missing, notes)
        table = without_total(table, notes) if names is None else table
        return _from_wide(
            table, days, np.arange(1, len(table) + 1) if events is None else events, notes
        )
    if amount is None:
        raise ValueError("A long table needs amount= too, naming the column of amounts.")
    if (blank := claims[vertex].isna()).any():
        row = plain(claims.index[blank][0])
        raise ValueError(f"Column {vertex!r} is empty in row {row!r}; fill it or drop the row.")
    paid = without_codes(as_numbers(claims[[amount]]), missing, notes)[amount].to_numpy()
    lines = claims[vertex].to_numpy(dtype=object)
    rows = pd.DataFrame({"date": days, "vertex": lines, "amount": paid, "unsure": False})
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


def are_years(column: pd.Series | pd.Index) -> bool:
    """Whether a column of dates has only calendar years, as numbers."""
    return pd.api.types.is_numeric_dtype(column) and bool(column.isin(range(1800, 2201)).all())


def whole_years(
    rows: pd.DataFrame, calendar: Calendar, span: tuple[object, object]
) -> tuple[object, object]:
    """The first and last day of a record whose claims have only a year."""
    first, last = rows["date"].min(), rows["date"].max() + pd.offsets.YearEnd()
    first, last = (
        own if day is None else _day(day) for own, day in zip((first, last), span, strict=True)
    )
    if calendar != Calendar.of("year", None) or not (first.is_year_start and last.is_year_end):
        raise ValueError(
            "These claims have only a year, so the periods are whole calendar years. Leave out "
            "period and season, and let start and end be a year's first and last day."
        )
    return first, last


def _events(column: pd.Series) -> Array:
    if (blank := column.isna() | (column.astype(object) == "")).any():
        raise ValueError(
            f"Column {column.name!r} is empty in row {plain(column.index[blank][0])!r}. Name that "
            "claim's event, with a label of its own if it was alone."
        )
    return column.to_numpy()


def _from_wide(
    table: pd.DataFrame, days: pd.DatetimeIndex, events: Array, notes: list[str]
) -> tuple[pd.DataFrame, pd.Index]:
    if (blank := int(table.isna().sum().sum())) and not (table == 0).any(axis=None):
        notes.append("The table has no zeros, so an empty cell is read as a coverage not hit.")
        table = table.fillna(0)
    elif blank:
        notes.append(
            f"{blank:,} cells are empty rather than 0, so their periods' counts are missing."
        )
    paid, width = table.to_numpy().ravel(), table.shape[1]
    vertex = np.tile(table.columns.to_numpy(dtype=object), len(table))
    rows = {"date": days.repeat(width), "vertex": vertex, "amount": paid, "unsure": np.isnan(paid)}
    rows["occurrence"] = events.repeat(width)
    return pd.DataFrame(rows).set_axis(table.index.repeat(width)), table.columns


def without_refunds(rows: pd.DataFrame, negative: str, notes: list[str]) -> pd.DataFrame:
    refunds = rows[rows["amount"] < 0]
    if len(refunds) and negative == "error":
        raise ValueError(
            f"{refunds['vertex'].iloc[0]!r} has the negative amount {refunds['amount'].iloc[0]:g} "
            f"in row {plain(refunds.index[0])!r}. Net recoveries against their claims, or leave "
            "them out with negative='drop' (--negative drop)."
        )
    if len(refunds):
        notes.append(f"{len(refunds):,} negative amounts are left out.")
    return rows[~(rows["amount"] < 0)]


def count_claims(
    rows: pd.DataFrame,
    thresholds: pd.Series,
    calendar: Calendar,
    span: tuple[object, object],
    max_missing: float,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts and the table of events. ``span`` is the first and last day, where given."""
    dates = pd.DatetimeIndex(rows["date"])
    first, last = (
        own if given is None else _day(given)
        for given, own in zip(span, (dates.min(), dates.max()), strict=True)
    )
    inside = (dates >= first) & (dates <= last) & calendar.covers(dates)
    if not inside.any():
        raise ValueError("No claim falls between start and end, in season; check those options.")
    if not inside.all():
        notes.append(
            f"{(~inside).sum():,} amounts fall outside the dates or season and are left out."
        )
    rows, days = rows[inside], calendar.days(pd.DatetimeIndex([first, last]))
    periods, length = np.unique(calendar.number(days), return_counts=True)
    names, amount = calendar.names(periods), rows["amount"].to_numpy()
    row = np.searchsorted(periods, calendar.number(dates[inside]))
    column = thresholds.index.get_indexer(label_index(rows["vertex"]))
    level = thresholds.to_numpy()[column]
    unsure = rows["unsure"].to_numpy() | (np.isnan(amount) & (level > 0))
    hit = ~(amount <= level) & ~unsure
    counts = np.zeros((len(periods), len(thresholds)))
    np.add.at(counts, (row[hit], column[hit]), 1)
    counts[row[unsure], column[unsure]] = np.nan
    # Claims do not say when the record began, but a long silence at either end does.
    daily_rate = rows["date"].nunique() / max(((days >= first) & (days <= last)).sum(), 1)
    absent = np.zeros(len(periods))
    for end, given, outside in ((0, span[0], days < first), (-1, span[1], days > last)):
        absent[end] += outside.sum() * (
            given is not None or outside.sum() * daily_rate > _IMPLAUSIBLE
        )
    if (partial := absent > max_missing * length).any():
        counts[partial] = np.nan
        notes.append(
            f"The record covers only part of {listing(names[partial])}, whose counts are missing. "
            "Give start and end (--start, --end) if it does cover them."
        )
    table = pd.DataFrame(counts, names, thresholds.index)
    notes.extend(_silences(table))
    events = rows[hit].drop(columns="unsure").assign(period=names[row[hit]], place=column[hit])
    events = events.sort_values(["place", "date", "amount"], ignore_index=True)
    return table, events.filter(["date", "period", "vertex", "amount", "occurrence"])


def _day(given: object) -> pd.Timestamp:
    try:
        return local_days([given], "")[0]
    except ValueError:
        raise ValueError(
            f"start and end are whole dates, like 2012-01-31; got {given!r}."
        ) from None


def _silences(counts: pd.DataFrame) -> list[str]:
    """Notes on stretches without claims that are too long to be chance."""
    notes, totals = [], counts.sum(axis=1, skipna=False)
    if totals.median() > 2 * _IMPLAUSIBLE and (totals == 0).any():
        notes.append(
            f"There is no claim at all in {listing(totals.index[totals == 0])}. That counts as 0; "
            "if the record has a hole there, give it an exposure of 0."
        )
    for vertex, column in counts.items():
        active = np.flatnonzero(column.dropna() > 0)
        if len(active):
            silent = max(active[0], column.count() - 1 - active[-1])
            if silent * column.sum() / (active[-1] - active[0] + 2) > 3 * _IMPLAUSIBLE:
                notes.append(
                    f"{vertex!r} has no claims in {silent} periods at one end of the record. They "
                    "count as 0; if it was not on risk then, give an exposure of 0 for them."
                )
    return notes
