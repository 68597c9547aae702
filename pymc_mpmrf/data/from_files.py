"""Building `Events` from the table that was read from the user's files."""

from typing import TYPE_CHECKING, Any

from ..core.messages import listing
from ..tables.options import NONE, Options
from ..tables.shaping import Found
from .spans import span_options
from .stray_dates import StrayDates, stray_period_notes

if TYPE_CHECKING:
    from .events import Events

_ONLY_FOR = {
    "daily": {"quantile", "threshold", "gap", "window", "period", "season", "max_missing"},
    "claims": {"threshold", "period", "season", "start", "end", "negative", "max_missing"}
    | {"limit", "inflation", "development"},
    "counts": set(),
}


def from_table(kind: type["Events"], options: dict[str, Any], found: Found) -> "Events":
    if found.kind != "daily" and options.get("window") == "auto":
        options = {name: value for name, value in options.items() if name != "window"}
    if stray := sorted(set(options) - _ONLY_FOR[found.kind]):
        raise ValueError(
            f"The data were read as {found.kind}, to which {listing(stray)} does not apply. "
            "Leave it out, or say what the data are with kind= (--kind)."
        )
    if found.kind == "counts":
        events = kind(found.table)
        events.notes = tuple(stray_period_notes(events.counts.index))
    elif found.kind == "daily":
        events = kind.from_daily(found.table, missing=[NONE], **options)
    else:
        options = span_options(found.table[found.layout["date"]], found.span) | options
        events = kind.from_claims(found.table, missing=[NONE], **found.layout, **options)
    if not found.rows_are_whole and "occurrence" not in found.layout and events.amounts is not None:
        events.amounts = events.amounts.drop(columns="occurrence")
    return events


def lacking(kind: type["Events"], options: dict[str, Any], found: Found) -> Options:
    """The options that must be added for a table to give `Events`; an error if none would do."""
    needed: Options = {}
    if (
        found.kind == "daily"
        and options.get("quantile") is None
        and options.get("threshold") is None
    ):
        needed = {"quantile": 0.98}
    elif found.kind == "claims" and "negative" not in options:
        amounts = found.table[found.layout.get("columns", ["amount"])]
        needed = {"negative": "drop"} if (amounts < 0).any(axis=None) else {}
    try:
        from_table(kind, options | needed, found)
    except StrayDates as question:
        needed |= question.choices[0][1] if question.choices else {}
    return needed
