"""Lines of business that open after a record of claims begins, or close before it ends."""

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
    """The ``periods``, and the index of each line's first and last on risk; None if unstated."""

    periods: Periods
    starts: list[int | None]
    ends: list[int | None]


def dates_by_vertex(span: Span, vertices: pd.Index, by_year: bool) -> list[dict[int, Any]]:
    """The start dates and the end dates given for single vertices, each keyed by vertex index.

    An end may be one of the words "open" and "closed", which is kept as a word.
    """
    axis, edges = Axis.of("vertex", list(vertices)), list[dict[int, Any]]([{}, {}])
    for is_end, given in enumerate(span):
        for vertex, value in given.items() if isinstance(given, Mapping | pd.Series) else ():
            is_word = is_end and str(value).lower() in (_OPEN, _CLOSED)
            edge = value.lower() if is_word else edge_of(value, by_year, is_end)
            edges[is_end][axis.place(vertex, _NAMES[is_end])] = edge
    return edges


def whole_span(span: Span, edges: list[dict[int, Any]], width: int) -> Span:
    """The first and last day of all the claims data; None for one to be inferred from the claims.

    ``span`` is the user's start and end. Where one is given by vertex, ``edges`` has its dates by
    index, and the outermost is used only if all ``width`` vertices have one (not "open"/"closed").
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
    """Apply each line's start and end dates, ``edges``: no counts or claims outside them."""
    names, (size, width) = periods.names, (len(periods.names), len(vertices))
    starts: list[int | None] = [None] * width
    ends = starts.copy()
    if not any(edges):
        return Lines(periods, starts, ends)
    moments, period, when = _moments(rows, periods, calendar)
    column, row = places_in(vertices, rows["vertex"]), periods.row.copy()
    length, absent = np.bincount(period), np.zeros((size, width))
    words = {line: edge for line, edge in edges[1].items() if isinstance(edge, str)}
    edges = [edges[0], {line: edge for line, edge in edges[1].items() if line not in words}]
    for is_end, name in enumerate(_NAMES):
        for line, edge in edges[is_end].items():
            vertex = plain(vertices[line])
            outside, lost = ((x > edge) if is_end else (x < edge) for x in (moments, when))
            beyond = _is_beyond(edge, moments, calendar) and edge != periods.span[is_end]
            if beyond or outside.all():
                if_open = " For a line that is still on risk, give the word open." if is_end else ""
                raise ValueError(
                    f"The {name} of {vertex!r} is outside the record, {names[0]} to {names[-1]}. "
                    f"Correct it, or give every vertex its {name}.{if_open}"
                )
            absent[:, line] += np.bincount(period, outside) / length
            lost = lost & (column == line) & (row >= 0)
            row[lost] = -1
            if dropped := int((lost & (rows["amount"] != 0).to_numpy()).sum()):
                side = "after" if is_end else "before"
                notes.append(f"{dropped:,} claims of {vertex!r} are {side} its {name}: left out.")
            if not is_end:
                starts[line] = int(period[~outside][0])
            else:
                closes_early = (outside & (moments <= periods.span[1])).any()
                ends[line] = int(period[~outside][-1]) if closes_early else size
    for line, word in words.items():
        ends[line] = size if word == _OPEN else size - 1
    notes += _end_notes(ends, [*edges[1]], vertices, names)
    for line in edges[0].keys() & edges[1].keys():
        if edges[1][line] < edges[0][line]:
            raise ValueError(
                f"The end of {plain(vertices[line])!r} is before its start; correct one."
            )
    for at, line in np.argwhere((absent > 0) & (absent < 1) & ~periods.partial):
        outcome = "is missing" if absent[at, line] > max_missing else "is taken as it is"
        notes.append(
            f"{plain(vertices[line])!r} was on risk for {1 - absent[at, line]:.0%} of "
            f"{names[at]}, whose count {outcome}."
        )
    partial = periods.partial | (absent > max_missing)
    return Lines(periods._replace(row=row, partial=partial), starts, ends)


def _end_notes(
    ends: list[int | None], dated: list[int], vertices: pd.Index, periods: pd.Index
) -> list[str]:
    """Notes on the lines that closed, and on those whose stated end is the record's last day.

    ``dated`` has the indices of the lines whose end was given as a date.
    """
    notes = [
        f"{plain(vertices[line])!r} closed in {periods[row]}, so it has no losses after that. If "
        "only its record ends there, give it an exposure of 0 instead."
        for line, row in enumerate(ends)
        if row is not None and row < len(periods)
    ]
    if with_record := [vertices[line] for line in dated if ends[line] == len(periods)]:
        notes.append(
            f"The end of {listing(with_record)} is the record's own, so it counts as still open, "
            "and is in the next period's capital. Did it close then? Give the word closed as its "
            f"end= (--end VERTEX={_CLOSED}), or the word open if it did not."
        )
    return notes


def _moments(
    rows: pd.DataFrame, periods: Periods, calendar: Calendar
) -> tuple[pd.Index, Array, pd.Index]:
    """The record's days, the index of each day's period, and each claim's day.

    If the claims have only years, years take the place of days.
    """
    if not isinstance(periods.span[0], pd.Timestamp):
        return periods.names, np.arange(len(periods.names)), periods.names[periods.row]
    days = calendar.days(index_of_days(periods.span))
    return days, pd.factorize(calendar.number(days))[0], pd.DatetimeIndex(rows["date"])


def _is_beyond(edge: Any, moments: pd.Index, calendar: Calendar) -> bool:
    """Whether a start or end date lies before the record's first period, or after its last."""
    three = [moments[0], edge, moments[-1]]
    first, period, last = (
        calendar.number(index_of_days(three)) if isinstance(edge, pd.Timestamp) else three
    )
    return not first <= period <= last
