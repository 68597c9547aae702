"""Lines that open after a record of claims begins, or close before it ends."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, places_in
from ..core.messages import listing, plain
from .periods import Calendar, index_of_days
from .spans import Periods, Span, edge_of

_NAMES, _OPEN, _CLOSED = ("start", "end"), "open", "closed"


class Lines(NamedTuple):
    """The ``periods`` as each vertex has them, and `Source.starts` and `Source.ends`."""

    periods: Periods
    starts: list[int | None]
    ends: list[int | None]


def own_edges(span: Span, vertices: pd.Index, by_year: bool) -> list[dict[int, Any]]:
    """The starts and the ends that were given for single vertices, by their places.

    An end may be one of the words "open" and "closed", which stays as it is.
    """
    axis, edges = Axis.of("vertex", list(vertices)), list[dict[int, Any]]([{}, {}])
    for is_end, given in enumerate(span):
        for vertex, own in given.items() if isinstance(given, Mapping | pd.Series) else ():
            is_word = is_end and str(own).lower() in (_OPEN, _CLOSED)
            edge = own.lower() if is_word else edge_of(own, by_year, is_end)
            edges[is_end][axis.place(vertex, _NAMES[is_end])] = edge
    return edges


def whole_span(span: Span, edges: list[dict[int, Any]], width: int) -> Span:
    """The record's own first and last day, or None where they are to be told from the claims.

    A vertex that is not named, or whose end is a word, may go on past the dates of the others.
    """

    def outer(end: int) -> Any:
        if not isinstance(span[end], Mapping | pd.Series):
            return span[end]
        dates = [edge for edge in edges[end].values() if not isinstance(edge, str)]
        return (min, max)[end](dates) if len(dates) == width else None

    return outer(0), outer(1)


def on_risk(
    rows: pd.DataFrame,
    vertices: pd.Index,
    periods: Periods,
    edges: list[dict[int, Any]],
    calendar: Calendar,
    max_missing: float,
    notes: list[str],
) -> Lines:
    """Outside its own span a vertex's counts are missing, and its claims are left out."""
    names, (size, width) = periods.names, (len(periods.names), len(vertices))
    starts: list[int | None] = [None] * width
    ends = starts.copy()
    if not any(edges):
        return Lines(periods, starts, ends)
    moments, period, when = _moments(rows, periods, calendar)
    column, row = places_in(vertices, rows["vertex"]), periods.row.copy()
    length, absent = np.bincount(period), np.zeros((size, width))
    words = {place: edge for place, edge in edges[1].items() if isinstance(edge, str)}
    edges = [edges[0], {place: edge for place, edge in edges[1].items() if place not in words}]
    for is_end, name in enumerate(_NAMES):
        for place, edge in edges[is_end].items():
            vertex = plain(vertices[place])
            outside, lost = ((x > edge) if is_end else (x < edge) for x in (moments, when))
            beyond = _is_beyond(edge, moments, calendar) and edge != periods.span[is_end]
            if beyond or outside.all():
                if_open = " For a line that is still on risk, give the word open." if is_end else ""
                raise ValueError(
                    f"The {name} of {vertex!r} is outside the record, {names[0]} to {names[-1]}. "
                    f"Correct it, or give every vertex its {name}.{if_open}"
                )
            absent[:, place] += np.bincount(period, outside) / length
            lost = lost & (column == place) & (row >= 0)
            row[lost] = -1
            if dropped := int((lost & (rows["amount"] != 0).to_numpy()).sum()):
                side = "after" if is_end else "before"
                notes.append(f"{dropped:,} claims of {vertex!r} are {side} its {name}: left out.")
            if not is_end:
                starts[place] = int(period[~outside][0])
            else:
                closes_early = (outside & (moments <= periods.span[1])).any()
                ends[place] = int(period[~outside][-1]) if closes_early else size
    for place, word in words.items():
        ends[place] = size if word == _OPEN else size - 1
    notes += _end_notes(ends, [*edges[1]], vertices, names)
    for place in edges[0].keys() & edges[1].keys():
        if edges[1][place] < edges[0][place]:
            raise ValueError(
                f"The end of {plain(vertices[place])!r} is before its start; correct one."
            )
    for at, place in np.argwhere((absent > 0) & (absent < 1) & ~periods.partial):
        outcome = "is missing" if absent[at, place] > max_missing else "is taken as it is"
        notes.append(
            f"{plain(vertices[place])!r} was on risk for {1 - absent[at, place]:.0%} of "
            f"{names[at]}, whose count {outcome}."
        )
    partial = periods.partial | (absent > max_missing)
    return Lines(periods._replace(row=row, partial=partial), starts, ends)


def _end_notes(
    ends: list[int | None], dated: list[int], vertices: pd.Index, periods: pd.Index
) -> list[str]:
    """Which lines are out of the period at risk, and which ``dated`` ones are still in it."""
    notes = [
        f"{plain(vertices[place])!r} closed in {periods[row]}, so it has no losses after that. If "
        "only its record ends there, give it an exposure of 0 instead."
        for place, row in enumerate(ends)
        if row is not None and row < len(periods)
    ]
    if with_record := [vertices[place] for place in dated if ends[place] == len(periods)]:
        notes.append(
            f"The end of {listing(with_record)} is the record's own, so it counts as still open, "
            "and is in the next period's capital. Did it close then? Give the word closed as its "
            f"end= (--end VERTEX={_CLOSED}), or the word open if it did not."
        )
    return notes


def _moments(
    rows: pd.DataFrame, periods: Periods, calendar: Calendar
) -> tuple[pd.Index, Array, pd.Index]:
    """The record's days, the row of each one's period, and each claim's day. Or else its years."""
    if not isinstance(periods.span[0], pd.Timestamp):
        return periods.names, np.arange(len(periods.names)), periods.names[periods.row]
    days = calendar.days(index_of_days(periods.span))
    return days, pd.factorize(calendar.number(days))[0], pd.DatetimeIndex(rows["date"])


def _is_beyond(edge: Any, moments: pd.Index, calendar: Calendar) -> bool:
    """Whether it is in a period before the record's first, or after its last."""
    three = [moments[0], edge, moments[-1]]
    first, own, last = (
        calendar.number(index_of_days(three)) if isinstance(edge, pd.Timestamp) else three
    )
    return not first <= own <= last
