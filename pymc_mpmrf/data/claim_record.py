"""From the rows of a table of claims to a `Record`: the steps behind `Events.from_claims`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.labels import Values
from ..core.messages import listing, plain
from ..tables.options import Options
from .breaks import find_jumps
from .claims import count_claims
from .inflation import Claims, Inflation, inflated
from .limits import at_limit, capped, check_sums, limits_of, pile_notes, piles
from .lines import dates_by_vertex, on_risk, whole_span
from .occurrences import by_event
from .peaks import site_values
from .periods import Calendar
from .questions import jump_notes, low_start_notes, silence_notes
from .record import Record, Source
from .recording import (
    Development,
    cells_of,
    developed_shares,
    period_thresholds,
    threshold_notes,
    young_notes,
)
from .spans import Periods, Span, by_days, by_years
from .stray_dates import far_from_the_rest, stray_question
from .timeline import Timeline


@dataclass(frozen=True)
class Terms:
    """The options of `Events.from_claims`. ``by_year`` says that the claims have only a year."""

    calendar: Calendar
    span: Span
    max_missing: float
    by_year: bool
    by_event: bool
    threshold: Values | None
    limit: Values | None
    inflation: Inflation | None
    development: Development | None


def claim_record(rows: pd.DataFrame, vertices: pd.Index, terms: Terms, notes: list[str]) -> Record:
    """Build a `Record` of counts and amounts from the rows and vertices that `claim_rows` gives."""
    if terms.by_event and terms.limit is not None:
        check_sums(rows, limits_of(terms.limit, pd.Series(0.0, vertices)))
    edges = dates_by_vertex(terms.span, vertices, terms.by_year)
    span = whole_span(terms.span, edges, len(vertices))
    _ask_about_strays(rows, vertices, terms, edges, span)
    rows = by_event(rows, notes, terms.by_year) if terms.by_event else rows
    periods, source = _periods(rows, vertices, terms, edges, span, notes)
    cells = np.where(periods.partial, np.nan, np.zeros(len(vertices)))
    floors = _floors(terms.threshold, pd.DataFrame(cells, periods.names, vertices))
    counts, amounts = count_claims(rows, floors, periods)
    amounts = amounts.drop(columns="date") if terms.by_year else amounts
    developed = (
        None if terms.development is None else developed_shares(terms.development, counts, notes)
    )
    notes += silence_notes(
        counts, np.ones(counts.shape) if developed is None else developed.to_numpy(), source
    )
    by_period = _is_by_period(terms.threshold, vertices)
    if (timeline := Timeline.of(counts.index)) and not timeline.is_catalogue and not by_period:
        notes += low_start_notes(counts) if terms.span[0] is None else []
        notes += jump_notes(jumps := [*find_jumps(amounts, vertices, timeline)], vertices)
        source = replace(source, jumped=[jump.place for jump in jumps])
    limits = None if terms.limit is None else limits_of(terms.limit, floors.max())
    notes += pile_notes(piled := piles(amounts, vertices, limits), vertices)
    if limits is not None:
        amounts["censored"] = at_limit(amounts, limits)
    if terms.inflation is not None:
        claims = Claims(counts, amounts, floors)
        counts, amounts, floors = inflated(
            claims, terms.inflation, terms.calendar, by_period, notes
        )
    why = "" if terms.inflation is None else " after inflation"
    if limits is not None:
        amounts = capped(amounts, limits_of(limits, floors.max(), why), why, notes)
    if terms.threshold is not None and len(empty := vertices[~vertices.isin(amounts["vertex"])]):
        raise ValueError(f"{listing(empty)} has no claim above its threshold{why}; lower it.")
    floors = _in_use(floors, counts, amounts) if by_period else floors
    lowest = floors.min()
    notes += threshold_notes(floors)
    notes += [] if developed is None else young_notes(amounts, developed)
    return Record(
        counts,
        amounts,
        None if terms.threshold is None else lowest,
        notes=tuple(notes),
        source=replace(source, piled=tuple(piled), inflated=terms.inflation is not None),
        limits=limits,
        developed=developed,
        floors=floors if (floors > lowest).any(axis=None) else None,
    )


def _periods(
    rows: pd.DataFrame,
    vertices: pd.Index,
    terms: Terms,
    edges: list[dict[int, Any]],
    span: Span,
    notes: list[str],
) -> tuple[Periods, Source]:
    periods = _within(span, pd.DatetimeIndex(rows["date"]), terms, notes)
    lines = on_risk(rows, vertices, periods, edges, terms.calendar, terms.max_missing, notes)
    return lines.periods, Source(
        "claims", str(terms.calendar), starts=lines.starts, ends=lines.ends
    )


def _within(span: Span, dates: pd.DatetimeIndex, terms: Terms, notes: list[str]) -> Periods:
    if terms.by_year:
        return by_years(dates, terms.calendar, span, notes)
    developing = terms.development is not None and not isinstance(terms.development, str)
    return by_days(dates, terms.calendar, span, terms.max_missing, developing, notes)


def _ask_about_strays(
    rows: pd.DataFrame, vertices: pd.Index, terms: Terms, edges: list[dict[int, Any]], span: Span
) -> None:
    """Ask the user if a few outlying dates would set a start or end that was not stated."""
    dates = pd.DatetimeIndex(rows["date"])
    far = [mask & (span[end] is None) for end, mask in enumerate(far_from_the_rest(dates))]
    if not (strays := far[0] | far[1]).any():
        return

    def text(when: Any) -> str:
        day = np.datetime64(when, "Y" if terms.by_year else "D")
        return str(day.astype(int) + 1970 if terms.by_year else day)

    rest = [str(end).split()[0] for end in _within(span, dates[~strays], terms, []).span]
    whole = text(dates.to_numpy().min()), text(dates.to_numpy().max())
    asked = [end for end in (0, 1) if far[end].any()]

    def stating(days: Sequence[str]) -> Options:
        """The start and end options for these days; by vertex, if the user's were by vertex."""
        return {
            ("start", "end")[end]: days[end]
            if (given := terms.span[end]) is None
            else dict.fromkeys(map(plain, vertices), days[end])
            | {v: str(x) for v, x in given.items()}
            for end in asked
        }

    has_words = any(isinstance(edge, str) for end in asked for edge in edges[end].values())
    choices = () if has_words else (stating(rest), stating(whole))
    texts = pd.Series([*map(text, dates[strays].to_numpy())], rows.index[strays])
    raise stray_question(texts, " to ".join(rest), choices)


def _is_by_period(threshold: Any, vertices: pd.Index) -> bool:
    """Whether thresholds are given by period: a DataFrame, or a Series labelled by periods.

    A Series that names any vertex is taken to be by vertex.
    """
    if not isinstance(threshold, pd.Series):
        return isinstance(threshold, pd.DataFrame)
    named = set(map(str, threshold.index)) & set(map(str, vertices))
    return not named and len(threshold) > 0 and Timeline.of(threshold.index) is not None


def _floors(threshold: Any, cells: pd.DataFrame) -> pd.DataFrame:
    """The threshold of each period and vertex."""
    if _is_by_period(threshold, cells.columns):
        # A file's labels are text.
        labels = {str(label): label for label in cells.index}
        return period_thresholds(threshold.rename(index=labels), cells)
    levels = site_values(0 if threshold is None else threshold, cells.columns, "threshold")
    return pd.DataFrame(np.tile(levels, (len(cells), 1)), cells.index, cells.columns)


def _in_use(floors: pd.DataFrame, counts: pd.DataFrame, amounts: pd.DataFrame) -> pd.DataFrame:
    """The thresholds, with a vertex's lowest in each period that has no count and no amount.

    Such a period must not decide the vertex's lowest or highest threshold.
    """
    used = counts.notna().to_numpy(copy=True)
    used[cells_of(counts, amounts)] = True
    return floors.where(used, floors.where(used).min(), axis=1)
