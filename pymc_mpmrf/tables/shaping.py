"""Reshaping an interpreted file into the table of counts, daily values or claims for `Events`."""

import re
from dataclasses import dataclass, field, replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import CONTROL, listing
from .cells import ERROR_WORDS
from .columns import Column
from .options import Stated
from .readings import Reading
from .references import check_reference
from .repeats import by_claim
from .screening import merge_days
from .subdaily import by_day
from .times import find_time
from .timing import DAY

# Names for added columns. A header's names never start with a space, so these cannot clash.
_CLAIM, _VALUED, _EVENT, _DATE, _YEAR = " claim", " valued", " event", " date", " year"


@dataclass
class Found:
    """The table read from one or more files, in the form that `Events` takes for its ``kind``.

    ``layout`` has the column options for ``Events.from_claims``. ``rows_are_whole`` is False where
    each file has one kind of loss (building, contents), so a joined row is only part of an event.
    """

    kind: str
    table: pd.DataFrame
    notes: list[str]
    files: list[str]
    layout: dict[str, Any] = field(default_factory=dict)
    rows_are_whole: bool = True
    #: The first and last date of the claims, those that were filtered out included.
    span: tuple[Any, Any] | None = None
    #: What may tell one file from another: its title's station, its name and its folders'; the
    #: unused columns with one value; and the rows of those that may be claims' numbers.
    own_names: tuple[str, ...] = ()
    constants: dict[str, str] = field(default_factory=dict)
    references: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: The units or currencies that the file gives for its values.
    units: list[str] = field(default_factory=list)


def shaped(
    reading: Reading, values: pd.DataFrame, stated: Stated, notes: list[str], file: str
) -> Found:
    if reading.site is None:
        values = values.set_axis(_printable(list(values), notes), axis=1)
    sites = None if reading.site is None else _site_names(reading.site, notes)
    if reading.kind == "claims":
        table, layout = _claims(reading, values, sites, stated, notes)
        return Found("claims", table, notes, [file], layout)
    kind, keys = "counts" if reading.kind == "counts" else "daily", reading.time.keys
    if kind == "counts" and reading.time.is_dated:
        keys = pd.Index(list(keys.strftime("%Y-%m-%d")), name="period")
    clock = reading.time.clock
    seconds = reading.time.numbers * DAY + (0 if clock is None else clock)
    values = values.set_axis(seconds if reading.kind == "subdaily" else keys)
    groups = () if sites is None else values.groupby(sites.to_numpy())
    pieces = [part.set_axis([name], axis=1) for name, part in groups] or [values]
    if reading.kind == "subdaily":
        pieces = by_day(pieces, stated.daily, clock is not None and clock.max() == DAY, notes)
    table = side_by_side(pieces, kind)
    if kind == "counts" and table.size > values.size and 0 < values.min(axis=None) < 4:
        raise ValueError(
            "Some sites have no row in some periods, and no count is 0. Add those rows, with 0 "
            "where there was no event and NA where the count is not known."
        )
    return Found(kind, table, notes, [file])


def _filled(column: Column, remedy: str) -> None:
    if (row := column.first_blank) is not None:
        raise ValueError(f"Column {column.name!r} is empty in row {row}. {remedy}")


def _printable(names: list[str], notes: list[str], distinct: bool = True) -> list[str]:
    """The names without control characters, which a saved fit, plot or workbook cannot hold."""
    clean = [" ".join(CONTROL.sub("", x).split()) if CONTROL.search(x) else x for x in names]
    if changed := [name for name, cleaned in zip(names, clean, strict=True) if cleaned != name]:
        if "" in clean or (distinct and len({*clean}) < len(clean)):
            raise ValueError(
                f"Without its control characters, the name {listing(changed)} is empty or the same "
                "as another. Rename it."
            )
        notes.append(f"Control characters are left out of the name {listing(changed)}.")
    return clean


def _site_names(column: Column, notes: list[str]) -> pd.Categorical:
    """Each row's site; names that differ only in case or a final stop take the commonest form."""
    _filled(column, "Fill it in, or drop the row.")
    if errors := [label for label in column.labels if label.casefold() in ERROR_WORDS]:
        row = column.text.index[column.text == errors[0]][0]
        raise ValueError(f"Column {column.name!r} has the error {errors[0]} in row {row}; mend it.")
    commonest: dict[str, str] = {}
    meant = _printable(column.labels, notes, distinct=False)
    for code in np.argsort(-np.bincount(column.codes), kind="stable"):
        name = meant[code]
        meant[code] = commonest.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
        if meant[code] != name:
            notes.append(f"{name!r} is taken to be {meant[code]!r}.")
    return pd.Categorical(meant)[column.codes]


def _claims(
    reading: Reading,
    values: pd.DataFrame,
    sites: pd.Categorical | None,
    stated: Stated,
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    keys, layout = reading.time.keys, dict[str, Any]()
    if reading.time.years is not None:
        keys = reading.time.years
        notes.append("Each row is read as one claim, of which only the year is known.")
    elif reading.time.first_days is not None:
        keys = reading.time.first_days
        notes.append("Each row is read as one claim, on the first day of its month or quarter.")
    when = _YEAR if reading.time.is_years else _DATE
    if sites is None:
        table, layout = values.assign(**{when: keys}), {"date": when, "columns": list(values)}
    else:
        table = pd.DataFrame({when: keys, "vertex": sites, "amount": values.iloc[:, 0]})
        layout = {"date": when, "vertex": "vertex", "amount": "amount"}
    if reading.event is not None:
        _filled(reading.event, "Name that claim's event, with a label of its own if it was alone.")
        table[_EVENT], layout["occurrence"] = reading.event.text.to_numpy(), _EVENT
    if reading.claim is not None:
        _filled(reading.claim, "Give the row its claim's number.")
        table[_CLAIM], table[_VALUED] = (
            reading.claim.text.to_numpy(),
            _valuation_days(reading, stated),
        )
    return table, layout


def _valuation_days(reading: Reading, stated: Stated) -> Array:
    """Each row's valuation day, the latest of its dates, which orders the rows of one claim."""
    others = [c for c in [*reading.time.spent[1:], *reading.unused] if c.is_date]
    others = [c for c in others if stated.repeats == "last" and "" not in c.labels]
    days = [find_time([c], replace(stated, date=None), []).days for c in others]
    return np.max([reading.time.days, *days], axis=0)


def with_claims_joined(found: Found, stated: Stated) -> Found:
    """Merge the rows of each claim into one, if the user named a column of claim numbers.

    An unused column that looks like claim numbers raises a question first.
    """
    for name, rows in found.references.items():
        check_reference(name, rows)
    if _CLAIM not in found.table:
        return found
    keys = [_CLAIM, "vertex"] if "vertex" in found.layout else [_CLAIM]
    amounts, last = found.layout.get("columns", ["amount"]), stated.repeats == "last"
    table = found.table.sort_values([_VALUED, found.layout["date"]], kind="stable")
    table = by_claim(table, keys, found.layout["date"], amounts, last)
    found.notes.append(
        f"{len(found.table):,} rows make {len(table):,} claims, by {stated.claim!r}. Each has its "
        f"first date, and {'the amount of its latest row' if last else 'the sum of its amounts'}."
    )
    return replace(found, table=table.drop(columns=[_CLAIM, _VALUED]))


def side_by_side(pieces: list[pd.DataFrame], kind: str) -> pd.DataFrame:
    """Join tables by date or period and by site; a cell given twice must agree with itself."""
    by_site: dict[str, list[pd.Series]] = {}
    for piece in pieces:
        for name, column in piece.items():
            by_site.setdefault(name, []).append(column)
    merged = []
    for name, parts in by_site.items():
        column = (pd.concat(parts) if len(parts) > 1 else parts[0]).to_frame(name)
        if kind == "counts" and column.index.has_duplicates:
            period = listing(column.index[column.index.duplicated()].unique())
            raise ValueError(
                f"{name!r} has the period {period} twice; keep one row a period. If each row is a "
                "claim, say so with kind='claims' (--kind claims)."
            )
        merged.append(merge_days(column) if kind == "daily" else column)
    table = pd.concat(merged, axis=1, sort=kind == "daily")
    dated = (re.fullmatch(r"\d+|\d{4}-(\d\d|Q\d|\d\d-\d\d)", str(x)) for x in table.index[:500])
    return table.sort_index() if all(dated) else table
