"""Grouping events into occurrences, and noting which vertices were observed during each."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import label_index
from ..core.messages import plain, whole_number
from ..frequency.occurrences import Occurrences
from .periods import Calendar
from .record import SUMMED, SUMMED_NOTE, Record

# Claims of one label that are further apart may be of two events that share it.
_LONGEST_EVENT = pd.Timedelta(days=183)


def by_window(events: pd.DataFrame, window: Any) -> Array:
    """Each peak's occurrence number, from 1, grouping peaks that are close in time.

    Peaks less than ``window`` days after an occurrence's first belong to it. A day that would bring
    a site its second peak starts a new occurrence.
    """
    window, numbers = whole_number("window", window), np.empty(len(events), np.int64)
    days = events["date"].to_numpy().astype("datetime64[D]").astype(int)
    sites, order = pd.factorize(events["vertex"])[0], np.argsort(days, kind="stable")
    number, first = 0, 0
    struck: set[int] = set()
    for peaks in np.split(order, np.flatnonzero(np.diff(days[order])) + 1):
        day, today = days[peaks[0]], set(sites[peaks].tolist())
        if not number or day - first >= window or struck & today:
            number, first, struck = number + 1, day, set()
        numbers[peaks], struck = number, struck | today
    return numbers


def by_event(rows: pd.DataFrame, notes: list[str], by_year: bool = False) -> pd.DataFrame:
    """Add up each occurrence's claims at each vertex, and date them by its first claim.

    Where claims have only a year, a label may recur in another year, as a catalogue's events do.
    """
    if by_year and (rows.groupby("occurrence")["date"].nunique() > 1).any():
        years = rows["date"].to_numpy().astype("datetime64[Y]").astype("int64") + 1970
        rows = rows.assign(occurrence=[*map("{} in {}".format, rows["occurrence"], years)])
    dates = rows.groupby("occurrence", sort=False)["date"]
    first, last = dates.transform("min"), dates.transform("max")
    if (long := (last - first > _LONGEST_EVENT).to_numpy()).any():
        raise ValueError(
            f"The event {plain(rows['occurrence'][long].iloc[0])!r} has claims from "
            f"{first[long].iloc[0]:%Y-%m-%d} to {last[long].iloc[0]:%Y-%m-%d}. If its label was "
            "used again, give each event its own; if it is one event, give its claims one date."
        )
    groups = rows.assign(date=first, unknown=rows["amount"].isna(), **{SUMMED: rows["amount"] != 0})
    groups = groups.groupby(["occurrence", "vertex"], sort=False, as_index=False, observed=True)
    added = groups.agg(
        {"date": "first", "amount": "sum", "unknown": "any", "unsure": "any", SUMMED: "sum"}
    )
    if (added[SUMMED] > 1).any():
        notes.append(SUMMED_NOTE)
    else:
        del added[SUMMED]
    added["unsure"] &= ~(added["amount"] > 0)
    return added.assign(amount=added["amount"].mask(added.pop("unknown")))


def occurrences_of(record: Record, counts: pd.DataFrame, off_risk: Array) -> Occurrences:
    """The record's occurrences in the periods of ``counts``, with the vertices in its order.

    ``off_risk`` (period, vertex) marks the cells to take as not observed, whatever the data say.
    """
    events = _checked(record)
    period = counts.index.get_indexer(label_index(events["period"]))
    vertex = counts.columns.get_indexer(label_index(events["vertex"]))
    label = pd.factorize(events["occurrence"])[0]
    if record.daily is None or record.source.calendar is None:
        _check_counts(counts, period, vertex)
        unseen = counts.isna().to_numpy() | off_risk
        periods, shares, moment = np.arange(len(counts)), np.ones(len(counts)), period
    else:
        periods, shares, unseen, moment = _days(record, counts, events["date"])
        unseen |= off_risk[periods] | (periods < 0)[:, None]
    (kept,) = np.nonzero((moment >= 0) & ~unseen[moment, vertex])
    _, occurrence = np.unique(label[kept], return_inverse=True)
    # An occurrence is seen as on the day of most of its peaks.
    votes = pd.DataFrame({"occurrence": occurrence, "moment": moment[kept]}).value_counts(
        sort=False
    )
    main = votes.sort_index().sort_values(ascending=False, kind="stable").reset_index()
    main = main.drop_duplicates("occurrence").sort_values("occurrence")["moment"].to_numpy()
    missed = unseen[main]
    missed[occurrence, vertex[kept]] = False
    live = ~unseen.all(axis=1)
    gaps, pattern = _distinct(np.r_[missed, unseen[live]])
    spells, spell = np.unique(
        np.c_[periods[live], pattern[len(main) :]], axis=0, return_inverse=True
    )
    return Occurrences(
        gaps,
        periods[main],
        pattern[: len(main)],
        occurrence,
        vertex[kept],
        kept,
        spells,
        np.bincount(spell.ravel(), shares[live]),
        float(np.mean(1 / shares)) if record.source.window else 0.0,
    )


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of a boolean table, and which of them each row is."""
    which = pd.factorize(np.array([row.tobytes() for row in np.packbits(rows, axis=1)], object))[0]
    return rows[np.unique(which, return_index=True)[1]], which


def _days(
    record: Record, counts: pd.DataFrame, dates: pd.Series
) -> tuple[Array, Array, Array, Array]:
    """Look-up arrays for the days of a daily record, by the periods and sites of ``counts``.

    They are each day's period, 1 over that period's number of days, the sites that were not
    observed on that day, and for each of the events' ``dates`` the index of its day.
    """
    assert record.daily is not None
    assert record.source.calendar is not None
    calendar = Calendar(*record.source.calendar)
    days = calendar.days(pd.DatetimeIndex(record.daily.index))
    numbers, which, length = np.unique(
        calendar.number(days), return_inverse=True, return_counts=True
    )
    periods = counts.index.get_indexer(calendar.names(numbers))[which]
    present = record.daily.notna().set_axis(record.counts.columns, axis=1)
    unseen = ~present.reindex(days, fill_value=False).to_numpy(bool)
    return (
        periods,
        1 / length[which],
        unseen[:, record.counts.columns.get_indexer(counts.columns)],
        days.get_indexer(dates),
    )


def _checked(record: Record) -> pd.DataFrame:
    events = record.amounts
    if events is None or not {"occurrence", "period"} <= set(events):
        raise ValueError(
            "These data do not say which events belong together. Use daily values, a wide table of "
            "claims, or a long one with occurrence= (--occurrence-column) naming its column of "
            "events; a shared date is not enough. Amounts of your own need the columns "
            "'occurrence' and 'period'."
        )
    for fault, wrong in (
        (
            "no occurrence or no period; fill it in",
            events[["occurrence", "period"]].isna().any(axis=1),
        ),
        (
            "a vertex that its occurrence has already hit; add the two up, or give each "
            "occurrence its own label",
            events.duplicated(["occurrence", "vertex"]),
        ),
    ):
        if wrong.any():
            raise ValueError(f"Row {plain(events.index[wrong][0])!r} of amounts has {fault}.")
    if (
        record.daily is None
        and (spread := events.groupby("occurrence")["period"].nunique() > 1).any()
    ):
        raise ValueError(
            f"The occurrence {plain(spread.idxmax())!r} is in several periods. Give each "
            "occurrence its own label and one period."
        )
    return events


def _check_counts(counts: pd.DataFrame, period: Array, vertex: Array) -> None:
    found = np.zeros(counts.shape)
    np.add.at(found, (period[period >= 0], vertex[period >= 0]), 1)
    if len(wrong := np.argwhere(abs(found - counts.to_numpy(dtype=float)) > 0)):
        row, column = wrong[0]
        raise ValueError(
            f"{plain(counts.columns[column])!r} has {counts.iloc[row, column]:g} events in period "
            f"{plain(counts.index[row])!r}, but {found[row, column]:g} rows of amounts. "
            "Occurrences need a row for each event, with NaN for an amount that is not known."
        )
