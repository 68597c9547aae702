"""Reading a catastrophe model's event loss table.

The other names of the columns are those of the Open Results Data standard's moment table (MELT),
of Moody's RMS, of the R packages eltr and tailloss, and of CLIMADA.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array, check_room
from ..core.messages import listing, plain, warn
from .named_columns import VERTEX, NamedColumns, TableOrFile, spelling
from .options import folded

_PATTERNS = {
    "event": "event|eventid|id|scenario",
    "rate": "(event|annual)?(rate|frequency)",
    "loss": "loss|meanloss|mean|expectedloss|perspvalue|positionvalue|atevent",
    "vertex": f"{VERTEX}|summaryid",
    "sd": "sd|sdloss|std|stdev|stddev|standarddeviation",
    "independent sd": "sdlossind|stddevi|stddevindependent|sdevi",
    "correlated sd": "sdlosscor|stddevc|stddevcorrelated|sdevc",
    "maximum": "maximum|maxloss|expvalue|exposurevalue|exp",
    "sample type": "sampletype",
}
_SD_PARTS = ["independent sd", "correlated sd"]
_LAYOUT = (
    "An event table has a row for each event, or for each event and vertex, with the columns "
    "'event', 'rate' and 'loss', and optionally 'vertex', 'sd' and 'maximum'. A table of simulated "
    "years has no rates: give each of its rows an event number, and 1 over the number of years."
)


class EventLossTable(NamedTuple):
    """A catastrophe model's events: yearly rates (event,) and mean losses (event, vertex).

    ``sd`` has the losses' standard deviations, or is None if they are certain. ``maximum`` has
    their upper bounds, or is None if none is stated.
    """

    vertices: list[Hashable]
    rates: Array
    losses: Array
    sd: Array | None
    maximum: Array | None


def read_event_table(source: TableOrFile, vertex: Hashable | None) -> EventLossTable:
    """Read and check an event loss table, from a file or a DataFrame.

    ``vertex`` is the label to give to the table's only vertex, if it has just one.
    """
    named = NamedColumns.of(source, "The event table", _PATTERNS, ("event", "vertex"))
    named = _with_one_sample_type(named)
    table = named.table
    uncertainty = ["sd"] if "sd" in table else [name for name in _SD_PARTS if name in table]
    amounts = ["loss", *uncertainty, *(["maximum"] if uncertainty and "maximum" in table else [])]
    keys = ["event", "vertex"] if "vertex" in table else ["event"] if "event" in table else []
    named.require([*keys, "rate", *amounts], _LAYOUT)
    for name in ("rate", *amounts):
        is_sound = table[name].between(0, np.inf, "left")
        named.refuse(~is_sound, f"the {name} is negative or infinite. Correct it.")
    if not uncertainty:
        _warn_of_unread_sd(named)

    event = pd.factorize(table["event"])[0] if keys else np.arange(len(table))
    vertex_index, labels = _vertices(named, vertex)
    rates = _rate_of_each(named, event)
    _refuse_repeats(named, event * len(labels) + vertex_index)
    if not (table["rate"] * table["loss"]).any():
        raise ValueError(f"{named.title} has no event with a rate and a loss above 0.")
    check_room(len(rates) * len(labels), "The event table")

    def by_event(values: "pd.Series[float]") -> Array:
        cells = np.zeros((len(rates), len(labels)))
        cells[event, vertex_index] = values
        return cells

    # The vendors add the two parts, and not their squares.
    sd, maximum = table[uncertainty].sum(axis=1), None
    if not sd.any():
        return EventLossTable(labels, rates, by_event(table["loss"]), None, None)
    named.refuse((sd > 0) & (table["loss"] == 0), "a loss of 0 can have no sd. Correct one.")
    if "maximum" in table:
        # Rounding in a file may put the sd just past the most that a bounded loss can have.
        widest = table["loss"] * (table["maximum"] - table["loss"])
        named.refuse(
            (sd > 0) & (sd**2 > 1.02 * widest),
            "no loss from 0 to this maximum has this mean and this sd. Correct the row, or drop "
            "the column of maxima to leave the losses unbounded.",
        )
        maximum = by_event(table["maximum"])
    return EventLossTable(labels, rates, by_event(table["loss"]), by_event(sd), maximum)


def _with_one_sample_type(named: NamedColumns) -> NamedColumns:
    """Keep only the rows of sample type 2, if the table has any.

    An Open Results Data table may list each event twice, and only those rows have the losses'
    spread.
    """
    kinds = named.table.get("sample type")
    return (
        named
        if kinds is None or not (kinds == 2).any()
        else named._replace(table=named.table[kinds == 2])
    )


def _warn_of_unread_sd(named: NamedColumns) -> None:
    like_sd = "sd.*|.*sd|.*st(an)?d(ard)?(dev.*)?|.*variance|cv"
    if unread := [name for name in named.table if re.fullmatch(like_sd, spelling(name))]:
        warn(
            f"{named.title}'s column {listing(unread)} is not read, so each loss is taken as "
            "certain. If it is the loss's standard deviation, name it 'sd'."
        )


def _vertices(named: NamedColumns, stated: Hashable | None) -> tuple[Array, list[Hashable]]:
    """The index of each row's vertex, and the labels of the vertices."""
    if "vertex" not in named.table:
        return np.zeros(len(named.table), int), ["event table" if stated is None else stated]
    vertex_index, labels = pd.factorize(named.table["vertex"])
    alike = pd.Series(labels, [folded(str(label)).rstrip(".") for label in labels])
    if len(twice := alike[alike.index.duplicated(keep=False)]):
        raise ValueError(
            f"{named.title} has the vertices {listing(twice)}. If they are one, spell it one way; "
            "if not, give them names that differ by more."
        )
    if stated is not None and len(labels) > 1:
        raise ValueError(
            f"{named.title} has its own vertices, {listing(labels)}, so it cannot all go to "
            f"{stated!r}. Name no vertex for it, or relabel its rows."
        )
    return vertex_index, [*map(plain, labels)] if stated is None else [stated]


def _rate_of_each(named: NamedColumns, event: Array) -> Array:
    given, first = named.table["rate"].to_numpy(), np.unique(event, return_index=True)[1]
    if len(wrong := np.flatnonzero(~np.isclose(given, given[first][event], 1e-9, 0))):
        row, earlier = wrong[0], first[event[wrong[0]]]
        raise ValueError(
            f"{named.where(row)}: the event {plain(named.table['event'].iloc[row])!r} has the rate "
            f"{given[row]:g}, and in {named.row_word} {named.table.index[earlier]} it has "
            f"{given[earlier]:g}. An event has one rate; give different events different labels."
        )
    return given[first]


def _refuse_repeats(named: NamedColumns, cell: Array) -> None:
    """Refuse a table with two rows for one event and vertex, such as gross and net losses."""
    if not (is_repeat := pd.Series(cell).duplicated()).any():
        return
    rows = named.table[cell == cell[row := int(is_repeat.argmax())]]
    differing = [name for name in rows if name not in _PATTERNS and rows[name].nunique() > 1]
    remedy = (
        f"The rows differ in {listing(differing)}. If those are parts of the book, name that "
        "column 'vertex'; if they are views of one loss, keep the rows of one."
        if differing
        else "Keep one row, or add them up."
    )
    raise ValueError(
        f"{named.where(row)}: the event {plain(rows['event'].iloc[0])!r} has a loss already, in "
        f"{named.row_word} {rows.index[0]}. {remedy}"
    )
