"""From a reading to the table that `Events` takes for its kind, and several such tables as one."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..core.messages import listing
from .columns import Column
from .readings import Reading
from .screening import merge_days
from .steps import usual_step
from .timing import DAY

# A header's names are stripped, so these are free.
_EVENT, _DATE, _YEAR = " event", " date", " year"


@dataclass
class Found:
    """A table in the form that `Events` takes for its kind, and from_claims's column options.

    Where each file has one coverage, a row of the joined table is not the whole of an event.
    """

    kind: str
    table: pd.DataFrame
    notes: list[str]
    files: list[str]
    layout: dict[str, Any] = field(default_factory=dict)
    rows_are_whole: bool = True
    #: The first and last date of the claims, those that were filtered out included.
    span: tuple[Any, Any] | None = None


def shaped(reading: Reading, values: pd.DataFrame, notes: list[str], file: str) -> Found:
    sites = None if reading.site is None else _site_names(reading.site, notes)
    if reading.kind == "claims":
        table, layout = _claims(reading, values, sites, notes)
        return Found("claims", table, notes, [file], layout)
    kind, keys = "counts" if reading.kind == "counts" else "daily", reading.time.keys
    if kind == "counts" and reading.time.is_dated:
        keys = pd.Index(list(keys.strftime("%Y-%m-%d")), name="period")
    values = values.set_axis(reading.time.moments if reading.kind == "subdaily" else keys)
    pieces = [values] if sites is None else [
        part.set_axis([name], axis=1) for name, part in values.groupby(sites.to_numpy())
    ]  # fmt: skip
    if reading.kind == "subdaily":
        pieces = _by_day(pieces, bool(reading.time.clock.max() == DAY), notes)  # type: ignore[union-attr]
    table = _side_by_side(pieces, kind)
    if kind == "counts" and table.size > values.size and 0 < values.min(axis=None) < 4:
        raise ValueError(
            "Some sites have no row in some periods, and no count is 0. Add those rows, with 0 "
            "where there was no event and NA where the count is not known."
        )
    return Found(kind, table, notes, [file])


def _filled(column: Column, remedy: str) -> None:
    if (row := column.first_blank) is not None:
        raise ValueError(f"Column {column.name!r} is empty in row {row}. {remedy}")


def _site_names(column: Column, notes: list[str]) -> pd.Categorical:
    """Names that differ only in case or a final stop are one, under the commonest spelling."""
    _filled(column, "Fill it in, or drop the row.")
    commonest: dict[str, str] = {}
    meant = list(column.labels)
    for place in np.argsort(-np.bincount(column.codes), kind="stable"):
        name = column.labels[place]
        meant[place] = commonest.setdefault(
            unicodedata.normalize("NFKC", name).casefold().rstrip("."), name
        )
        if meant[place] != name:
            notes.append(f"{name!r} is taken to be {meant[place]!r}.")
    return pd.Categorical(meant)[column.codes]


def _claims(
    reading: Reading, values: pd.DataFrame, sites: pd.Categorical | None, notes: list[str]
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
        columns = {when: keys, "vertex": sites, "amount": values.iloc[:, 0].to_numpy()}
        table = pd.DataFrame(columns, values.index)
        layout = {"date": when, "vertex": "vertex", "amount": "amount"}
    if reading.event is not None:
        _filled(reading.event, "Name that claim's event, with a label of its own if it was alone.")
        table[_EVENT], layout["occurrence"] = reading.event.text.to_numpy(), _EVENT
    return table, layout


def _by_day(pieces: list[pd.DataFrame], ends_at_24: bool, notes: list[str]) -> list[pd.DataFrame]:
    """Daily sums of readings that are indexed by their second. A day needs every one of its own."""
    days, incomplete = [], 0
    for name, series in (item for piece in pieces for item in piece.items()):
        step = usual_step(series.index.to_numpy())
        if not step or DAY % step:
            raise ValueError(
                f"The readings of {name!r} are {step / 60:g} minutes apart, which does not divide "
                "a day. Add them up yourself."
            )
        rows = series.dropna().rename("value").rename_axis("moment").reset_index().drop_duplicates()
        groups = rows.groupby((rows["moment"] - ends_at_24) // DAY)
        whole = (groups["moment"].nunique() == DAY // step) & (groups.size() == DAY // step)
        incomplete += int((~whole).sum())
        # Rounding undoes that of the sum, which could take a total past an equal threshold.
        sums = groups["value"].sum().round(9)[whole]
        if sums.empty and len(rows):
            raise ValueError(
                f"No day has all {DAY // step} readings of {name!r}, each once. If the rows mix "
                "sites or variables, use vertex= (--vertex-column) or where= (--where)."
            )
        dates = pd.DatetimeIndex(
            sums.index.to_numpy().astype("datetime64[D]").astype("datetime64[s]")
        )
        days.append(sums.set_axis(dates).to_frame(name))
    notes.append(
        f"Readings are added up by day. {incomplete:,} days lack some, or have one twice, and "
        "are missing."
    )
    return days


def _side_by_side(pieces: list[pd.DataFrame], kind: str) -> pd.DataFrame:
    """Join tables by date or period and by site; a cell given twice must agree with itself."""
    by_site: dict[str, list[pd.Series]] = {}
    for piece in pieces:
        for name, column in piece.items():
            by_site.setdefault(name, []).append(column)
    merged = []
    for name, parts in by_site.items():
        column = pd.concat(parts).to_frame(name)
        if kind == "counts" and column.index.has_duplicates:
            period = listing(column.index[column.index.duplicated()].unique())
            raise ValueError(
                f"{name!r} has the period {period} twice; keep one row a period. If each row is a "
                "claim, say so with kind='claims' (--kind claims)."
            )
        merged.append(merge_days(column) if kind == "daily" else column)
    table = pd.concat(merged, axis=1, sort=kind == "daily")
    in_time = all(
        re.fullmatch(r"\d+|\d{4}-(\d\d|Q\d|\d\d-\d\d)", str(label)) for label in table.index[:500]
    )
    return table.sort_index() if in_time else table


def joined(parts: list[Found]) -> Found:
    first, tables = parts[0], [part.table for part in parts]
    notes = [f"{part.files[0]}: {note}" for part in parts for note in part.notes]
    files = [part.files[0] for part in parts]
    if first.kind != "claims":
        return Found(first.kind, _side_by_side(tables, first.kind), notes, files)
    if len({part.layout["date"] for part in parts}) > 1:
        raise ValueError("Some files have dates and others only years; give them all the same.")
    layout, whole = dict(first.layout), True
    if "columns" in layout:
        names = list(dict.fromkeys(name for part in parts for name in part.layout["columns"]))
        if any(1 < len(part.layout["columns"]) < len(names) for part in parts):
            raise ValueError(
                "The claims files have different coverages; give them the same columns."
            )
        whole = all(len(part.layout["columns"]) == len(names) for part in parts)
        others = [layout[role] for role in ("date", "occurrence") if role in layout]
        tables = [table.reindex(columns=[*names, *others], fill_value=0.0) for table in tables]
        layout["columns"] = names
    distinct = pd.concat([table.drop_duplicates() for table in tables])
    if (shared := distinct.duplicated().sum()) > 2:
        raise ValueError(
            f"{shared:,} claims are in more than one file, so the extracts seem to overlap. Trim "
            "them, or join them in one file if the claims are distinct."
        )
    rows = [
        f"{row} of {name}" for name, table in zip(files, tables, strict=True) for row in table.index
    ]
    firsts, lasts = zip(*(part.span for part in parts if part.span), strict=True)
    table, span = pd.concat(tables).set_axis(rows), (min(firsts), max(lasts))
    return Found("claims", table, notes, files, layout, whole, span)


def without(found: Found, exclude: list[str]) -> Found:
    if not exclude:
        return found
    long = "vertex" in found.layout
    present = (
        list(found.table["vertex"].unique())
        if long
        else found.layout.get("columns", list(found.table))
    )
    if unknown := [name for name in exclude if name not in present]:
        raise ValueError(
            f"Cannot exclude {listing(unknown)}; the data have {listing(present, 20)}."
        )
    if long:
        found.table = found.table[~found.table["vertex"].isin(exclude)]
    else:
        found.table = found.table.drop(columns=exclude)
        if found.layout:
            found.layout["columns"] = [name for name in present if name not in exclude]
    return found
