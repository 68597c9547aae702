"""Notes that ask the user about breaks in a record of claims, such as a line that stops."""

import pandas as pd

from ..core.arrays import Array
from ..core.messages import plain
from .breaks import Jump, Silence, find_silences, starts_low
from .record import Source
from .timeline import Timeline


def unexplained(counts: pd.DataFrame, expected: Array, source: Source) -> list[Silence]:
    """The long runs without claims at a vertex's start or end, where no such date was stated."""
    if (timeline := Timeline.of(counts.index)) is None or timeline.is_catalogue:
        return []
    return [
        silence
        for silence in find_silences(counts.to_numpy(float), expected, timeline)
        if not (stated := source.starts if silence.is_first else source.ends)
        or stated[silence.place] is None
    ]


def silence_notes(counts: pd.DataFrame, expected: Array, source: Source) -> list[str]:
    notes = []
    for column, rows, is_first in unexplained(counts, expected, source):
        vertex, (first, last) = plain(counts.columns[column]), counts.index[rows[[0, -1]]]
        stretch = f"in {first}" if len(rows) == 1 else f"from {first} to {last}"
        question = (
            f"Did it open later? Give its first day as start={{{vertex!r}: ...}} (--start "
            "VERTEX=DATE), or the record's own if it did not."
            if is_first
            else f"Did it close? Give its last day as end={{{vertex!r}: ...}} (--end VERTEX=DATE), "
            "or the word open if it did not."
        )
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
        f"The smallest amount of {plain(vertices[column])!r} is {before:,.6g} before {period}, and "
        f"{after:,.6g} from then on. Did its reporting threshold change? Give each period's with "
        "threshold= (--threshold FILE)."
        for column, period, before, after in jumps
    ]
