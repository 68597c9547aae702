"""The words that a record's owner would use for its vertices and its periods."""

from typing import NamedTuple

from ..core.messages import counted, plain
from .events import Events, record_of
from .timeline import Timeline

_VERTEX_NOUNS = {"claims": ("line", "lines"), "daily": ("site", "sites")}


class Nouns(NamedTuple):
    """What messages call a vertex, several, and a period, such as "line", "lines" and "year"."""

    vertex: str
    vertices: str
    period: str

    @classmethod
    def of(cls, events: Events) -> "Nouns":
        source, timeline = record_of(events).source, Timeline.of(events.counts.index)
        period = source.period.partition(" (")[0]
        if period == "period" and timeline is not None and not timeline.is_numbered:
            period = {1: "month", 3: "quarter", 12: "year"}.get(timeline.length, period)
        return cls(*_VERTEX_NOUNS.get(source.kind, ("site or line", "sites or lines")), period)


def extent_of(events: Events) -> str:
    """The size of a record in its owner's words, such as "4 lines, 2010 to 2024"."""
    nouns, (length, width) = Nouns.of(events), events.counts.shape
    span, timeline = counted(length, nouns.period), Timeline.of(events.counts.index)
    if timeline is not None and not timeline.is_numbered and length > 1:
        span = " to ".join(str(plain(timeline.labels[row])) for row in timeline.order[[0, -1]])
    return f"{counted(width, nouns.vertex, nouns.vertices)}, {span}"
