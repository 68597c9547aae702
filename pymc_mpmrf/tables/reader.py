"""One reader for files of counts, daily values and claims."""

import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.messages import listing, one_of
from . import names as roles
from .cells import is_numeric, missing_words, parse_numbers
from .formats.base import FileOptions
from .screening import merge_days, without_codes, without_total
from .sheets import Sheet, read_sheet

KINDS = ("counts", "daily", "claims")
# A header's names are stripped, so this one is free.
_EVENT = " event"
_NAME_IN_TITLE = re.compile(r"\W*(?:station|site|gauge)(?: name)? ?[:=] ?(.+)", re.IGNORECASE)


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


def read_files(
    files: Any, *, kind: str | None = None, exclude: Iterable[str] = (), **options: Any
) -> Found:
    """Read and join files of one kind. The options are those of `Events.read`."""
    one_of("kind", kind, (None, *KINDS))
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Name at least one file, and each file once.")
    parts = []
    for path in paths:
        try:
            parts.append(_read_one(path, kind, **options))
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
    if len({(part.kind, "vertex" in part.layout) for part in parts}) > 1:
        kinds = ", ".join(f"{part.files[0]} holds {part.kind}" for part in parts)
        raise ValueError(f"The files differ in kind or layout ({kinds}); read each kind apart.")
    found = parts[0] if len(parts) == 1 else _joined(parts)
    return _without(found, [exclude] if isinstance(exclude, str) else list(exclude))


def read_labelled(path: Path, *, periods: bool) -> pd.DataFrame:
    """A small table with periods or vertices in its first column, and numbers or text after."""
    try:
        sheet, missing = read_sheet(path, FileOptions(), []), missing_words(None)
        table = sheet.cells.iloc[:, 1:]
        numeric = [name for name, column in table.items() if is_numeric(column, missing)]
        numbers = parse_numbers(table[numeric], None, sheet.separator, missing, [])
        table = table.mask(table == "").assign(**without_codes(numbers, [], []))
        labels = sheet.cells.iloc[:, 0]
        return table.set_axis(_period_labels(labels) if periods else list(labels))
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _read_one(
    path: Path,
    kind: str | None,
    *,
    date: str | None = None,
    vertex: str | None = None,
    columns: Iterable[str] | None = None,
    occurrence: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Any = None,
) -> Found:
    notes: list[str] = []
    missing = [missing] if isinstance(missing, str | int | float) else missing
    page, words = read_sheet(path, FileOptions(encoding, sheet), notes), missing_words(missing)
    cells, events = _distinct(page.cells), None
    if occurrence is not None:
        if kind not in (None, "claims"):
            raise ValueError(
                f"A column of events is for claims, not {kind}; leave one of them out."
            )
        kind, events = "claims", cells[roles.named(cells, occurrence)]
        if (events == "").any():
            raise ValueError(
                f"Column {events.name!r} is empty in row {events.index[events == ''][0]}. Name "
                "that claim's event, with a label of its own if it was alone."
            )
        # The dates may be the events' labels too.
        named_date = date is not None and roles.named(cells, date) == events.name
        cells = (
            cells
            if named_date or roles.is_just(str(events.name), "date")
            else cells.drop(columns=events.name)
        )
    dates, spent = roles.find_dates(cells, date, date_format, notes)
    no_dates = roles.ask("the dates", "date= (--date-column) and date_format=", cells)
    if dates is None and kind == "daily":
        raise no_dates
    keys, spent = (dates, spent) if dates is not None else _periods(cells, date, notes)
    by_year = dates is None and bool(spent) and bool(keys.isin(range(1800, 2201)).all())
    if dates is None and kind == "claims" and not by_year:
        raise no_dates
    rest = cells.drop(columns=list(set(spent)))
    numeric = [name for name, column in rest.items() if is_numeric(column, words)]
    text = [name for name in rest if name not in numeric]
    site = roles.named(cells, vertex) if vertex else roles.find_site(rest, text, numeric)
    if columns is None:
        numeric = [name for name in numeric if name != site and not _counts_rows(name, rest[name])]
        wanted = roles.find_values(rest, numeric, site is not None, dates is not None)
    else:
        wanted = [
            roles.named(cells, name)
            for name in ([columns] if isinstance(columns, str) else columns)
        ]
        site = site or (roles.find_site(rest, text, wanted) if len(wanted) == 1 else None)
    if site is not None and len(wanted) > 1:
        raise roles.ask(f"the values of each {site!r}", "columns= (--column), once only", wanted)
    if unused := [name for name in rest if name not in (*wanted, site)]:
        notes.append(f"Values are from {listing(wanted)}; not used: {listing(unused, 4)}.")
    values = without_codes(
        parse_numbers(cells[wanted], decimal, page.separator, words, notes), missing, notes
    )
    values = values if columns is not None else without_total(values, notes)
    sites = None if site is None else _site_names(cells[site], notes)
    if kind is None and by_year and roles.are_claims(keys, sites, values):
        kind = "claims"
        notes.append("Each row is read as one claim, of which only the year is known.")
    if kind is None:
        kind = (
            "counts"
            if dates is None
            else roles.find_kind(dates, "" if sites is None else sites.values, values)
        )
    if (
        sites is None
        and len(wanted) == 1
        and roles.is_quantity(wanted[0], "precipitation", "rain", "value")
    ):
        values.columns = [_station_name(page, path)]
    found = _shaped(Found(kind, values, notes, [path.name]), keys, sites)
    if events is not None:
        found.table[_EVENT], found.layout["occurrence"] = events.to_numpy(dtype=object), _EVENT
    return found


def _distinct(cells: pd.DataFrame) -> pd.DataFrame:
    """Columns may share a name only if they are flags, which are never used."""
    repeated = cells.columns.duplicated()
    if wrong := [name for name in cells.columns[repeated] if not roles.speaks_of(name, "flag")]:
        raise ValueError(f"The header has {listing(wrong)} twice; give each column its own name.")
    return cells.loc[:, ~repeated]


def _counts_rows(name: str, column: pd.Series) -> bool:
    numbered = roles.is_row_number(column)
    if not name and not numbered:
        raise ValueError("A column of numbers has no name in the header; name it or remove it.")
    return numbered and (not name or column.astype(float).min() <= 1)


def _periods(cells: pd.DataFrame, date: str | None, notes: list[str]) -> tuple[pd.Index, list[str]]:
    """The period of each row of a table without dates, and the columns that give it."""
    names = [roles.named(cells, date)] if date else [
        name for name in cells
        if roles.words(name) and roles.speaks_of(roles.words(name)[-1], "period", "date")
    ]  # fmt: skip
    first = cells.iloc[:, 0]
    numbers = pd.to_numeric(first, errors="coerce")
    labels = numbers.isna().all() or numbers.between(1800, 2200).all() or roles.is_row_number(first)
    if not names and (not first.name or (labels and first.is_unique)):
        names = [first.name]
    if sum(bool(re.fullmatch(r"(19|20)\d\d", name)) for name in cells) >= max(
        cells.shape[1] - 1, 3
    ):
        raise ValueError(
            "Its columns look like years; put periods in rows and vertices in columns."
        )
    if not names:
        notes.append("No column names the periods, so the rows are numbered.")
        return pd.RangeIndex(1, len(cells) + 1, name="period"), []
    if (blank := (cells[names] == "").any(axis=1)).any():
        raise ValueError(
            f"Row {cells.index[blank][0]} has no period; fill it in or remove the row."
        )
    joined = cells[names[0]]
    if 0 < (odd := ~joined.str.match(r"\d")).sum() < len(joined) / 2:
        raise ValueError(
            f"Row {joined.index[odd][0]} has the period {joined[odd].iloc[0]!r}, unlike the rest. "
            "Remove the row if it is a total, or correct it."
        )
    for name in names[1:]:
        joined = joined + "-" + cells[name].str.zfill(2)
    return _period_labels(joined), names


def _period_labels(text: pd.Series) -> pd.Index:
    whole = text.str.fullmatch(r"\d{1,15}([.,]0+)?").all()
    labels = text.str.replace(r"[.,]0+$", "", regex=True).astype("int64") if whole else text
    return pd.Index(list(labels), name="period")


def _site_names(column: pd.Series, notes: list[str]) -> pd.Series:
    """Names that differ only in case or a final stop are one, under the commonest spelling."""
    if (column == "").any():
        row = column.index[column == ""][0]
        raise ValueError(f"Column {column.name!r} is empty in row {row}; fill it or drop the row.")
    commonest: dict[str, str] = {}
    meant = {}
    for name in column.value_counts().index:
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        meant[name] = commonest.setdefault(key, name)
        if meant[name] != name:
            notes.append(f"{name!r} is taken to be {meant[name]!r}.")
    return column.map(meant).astype(object)


def _station_name(page: Sheet, path: Path) -> str:
    matches = filter(None, map(_NAME_IN_TITLE.fullmatch, page.title))
    return next((match[1] for match in matches), path.stem)


def _shaped(found: Found, keys: pd.Index, sites: pd.Series | None) -> Found:
    values = found.table
    if found.kind == "claims":
        if sites is None:
            # No coverage has an empty name, so that one is free for the dates.
            found.layout = {"date": "", "columns": list(values)}
            found.table = values.assign(**{"": keys})
        else:
            found.layout = {"vertex": "vertex", "amount": "amount"}
            table = {
                "date": keys,
                "vertex": sites.to_numpy(),
                "amount": values.iloc[:, 0].to_numpy(),
            }
            found.table = pd.DataFrame(table, values.index)
        return found
    if found.kind == "counts" and isinstance(keys, pd.DatetimeIndex):
        keys = pd.Index(list(keys.strftime("%Y-%m-%d")), name="period")
    values = values.set_axis(keys)
    pieces = [values] if sites is None else [
        part.set_axis([name], axis=1) for name, part in values.groupby(sites.to_numpy())
    ]  # fmt: skip
    found.table = _side_by_side(pieces, found.kind)
    if found.kind == "counts" and found.table.size > values.size and 0 < values.min(axis=None) < 4:
        raise ValueError(
            "Some sites have no row in some periods, and no count is 0. Add those rows, with 0 "
            "where there was no event and NA where the count is not known."
        )
    return found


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


def _joined(parts: list[Found]) -> Found:
    first, tables = parts[0], [part.table for part in parts]
    notes = [f"{part.files[0]}: {note}" for part in parts for note in part.notes]
    files = [part.files[0] for part in parts]
    if first.kind != "claims":
        return Found(first.kind, _side_by_side(tables, first.kind), notes, files)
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
    return Found("claims", pd.concat(tables).set_axis(rows), notes, files, layout, whole)


def _without(found: Found, exclude: list[str]) -> Found:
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
    elif exclude:
        found.table = found.table.drop(columns=exclude)
        if found.layout:
            found.layout["columns"] = [name for name in present if name not in exclude]
    return found
