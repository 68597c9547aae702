"""The notes in which a record of claims asks about its breaks."""

import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing, plain
from .breaks import Jump, Silence, find_silences, starts_low
from .record import Source
from .spans import IMPLAUSIBLE
from .timeline import Timeline


def unexplained(counts: pd.DataFrame, expected: Array, source: Source) -> list[Silence]:
    """The silences of vertices whose start or end does not say that they were on risk then."""
    if (timeline := Timeline.of(counts.index)) is None or timeline.is_catalogue:
        return []
    return [
        silence
        for silence in find_silences(counts.to_numpy(float), expected, timeline)
        if not (silence.is_first and source.starts and source.starts[silence.place] is not None)
        and not (silence.is_last and source.ends and source.ends[silence.place] is not None)
    ]


def silence_notes(counts: pd.DataFrame, expected: Array, source: Source) -> list[str]:
    notes, totals = [], counts.sum(axis=1, skipna=False)
    if holes := totals.median() > 2 * IMPLAUSIBLE and (totals == 0).any():
        notes.append(
            f"There is no claim at all in {listing(totals.index[totals == 0])}. That counts as 0; "
            "if the record has a hole there, give it an exposure of 0."
        )
    for place, rows, is_first, is_last in unexplained(counts, expected, source):
        vertex, (first, last) = plain(counts.columns[place]), counts.index[rows[[0, -1]]]
        if is_first or is_last:
            verb, name = ("open later", "start") if is_first else ("close", "end")
            question = (
                f"Did it {verb}? Give its date with {name}={{{vertex!r}: ...}} (--{name} "
                "VERTEX=DATE), or the record's own if it did not."
            )
        elif holes and not totals.iloc[rows].any():
            continue
        else:
            question = "If it was not on risk then, give it an exposure of 0."
        stretch = f"in {first}" if len(rows) == 1 else f"from {first} to {last}"
        notes.append(
            f"{vertex!r} has no claims {stretch}, which is too long for chance and counts as 0. "
            + question
        )
    return notes


def low_start_notes(counts: pd.DataFrame) -> list[str]:
    if not starts_low(counts):
        return []
    return [
        f"{counts.index[0]} has far fewer claims than the periods after it, and counts as whole. "
        "If the record covers only part of it, give start= (--start) to leave it out."
    ]


def jump_notes(jumps: list[Jump], vertices: pd.Index) -> list[str]:
    return [
        f"The smallest amount of {plain(vertices[place])!r} is {before:,.6g} before {period}, and "
        f"{after:,.6g} from then on. Did its reporting threshold change? Give each period's with "
        "threshold= (--threshold FILE)."
        for place, period, before, after in jumps
    ]
