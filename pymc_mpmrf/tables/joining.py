"""Joining the tables of several files into one."""

import re
from collections import defaultdict
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..core.messages import counted, listing
from .file_lines import as_lines
from .options import AmbiguousInput, Stated
from .shaping import Found, side_by_side
from .units import check_same_units

_YEARS = re.compile(r"[ _.-]*(?<!\d)(?:19|20)\d\d(?!\d)")


def joined(parts: list[Found], stated: Stated) -> Found:
    if len({(part.kind, "vertex" in part.layout) for part in parts}) > 1:
        kinds = ", ".join(f"{part.files[0]} holds {part.kind}" for part in parts)
        raise ValueError(f"The files differ in kind or layout ({kinds}); read each kind apart.")
    check_same_units(parts)
    notes = [f"{part.files[0]}: {note}" for part in parts for note in part.notes]
    files = [part.files[0] for part in parts]
    if (kind := parts[0].kind) == "claims":
        _check_constants(parts, "one book")
        return _claims(as_lines(parts, stated, notes), notes, files, stated)
    by_sites = defaultdict(list)
    for part in parts:
        by_sites[tuple(part.table)].append(part)
    tables = {sites: iter(_told_apart(group, notes)) for sites, group in by_sites.items()}
    in_order = [next(tables[tuple(part.table)]) for part in parts]
    return Found(kind, side_by_side(in_order, kind), notes, files)


def _told_apart(parts: list[Found], notes: list[str]) -> list[pd.DataFrame]:
    """The tables of files with the same columns, renamed if they prove to be different sites."""
    same = [part.table for part in parts]
    if len(parts) == 1:
        return same
    titles, stems, *folders = zip(*(part.own_names or ("", "") for part in parts), strict=False)
    sites, bare = listing(parts[0].table), [_YEARS.sub("", stem) or stem for stem in stems]
    if parts[0].table.shape[1] > 1 and all(stems) and _disagree(parts):
        raise AmbiguousInput(
            f"{listing(p.files[0] for p in parts)} disagree on {sites}. If each file is a site, "
            "which column holds its values?",
            [("", {"columns": [name]}) for name in parts[0].table.columns[:4]],
        )
    # Files whose titles name one station are of that one, even if they disagree.
    is_one = parts[0].table.shape[1] == 1 and not (all(titles) and len({*titles}) == 1)
    if is_one and (len({*titles} - {""}) > 1 or _disagree(parts) or _differ_in_level(parts, bare)):
        for names in (titles, bare, stems, *folders[:1]):
            groups = [[p for p, n in zip(parts, names, strict=True) if n == x] for x in {*names}]
            if all(names) and len(groups) > 1 and not any(map(_disagree, groups)):
                notes.append(f"The files differ in {sites}, so their names tell the sites.")
                return [p.table.set_axis([n], axis=1) for p, n in zip(parts, names, strict=True)]
    _check_constants(parts, sites)
    notes.append(f"{listing(p.files[0] for p in parts)} are joined as {sites}.")
    return same


def _check_constants(parts: list[Found], what: str) -> None:
    """Ask about an unused column that has one value in each file, and not the same in all."""
    for name in parts[0].constants:
        if len(labels := {p.constants[name]: p.files[0] for p in parts if name in p.constants}) > 1:
            raise AmbiguousInput(
                f"{listing(labels.values(), 3)} would be joined as {what}, but differ in "
                f"{name!r}: {listing(labels, 3)}. Are they different sites or lines?",
                [("They are", {"vertex": name}), (f"{name!r} does not matter", {"ignore": [name]})],
            )


def _disagree(parts: list[Found]) -> bool:
    """Whether the files' values usually differ where their times overlap, as two sites' would."""
    values = pd.concat([part.table.iloc[:, 0].dropna() for part in parts])
    times = values.groupby(level=0).agg(["min", "max", "size"])
    times = times[(times["size"] > 1) & (times["max"] != 0)]
    return len(times) >= 3 and bool((times["min"] < times["max"]).mean() > 0.5)


def _differ_in_level(parts: list[Found], names: list[str]) -> bool:
    """Whether files' values differ so much in size that they must be from different sites.

    The files in ``parts`` are grouped by ``names``, one for each. Among groups with about a year of
    daily values or more, one's 98th percentile must be over 3 times another's.
    """
    values = pd.concat([part.table.iloc[:, 0] for part in parts], keys=names).groupby(level=0)
    tops = values.quantile(0.98)[values.count() >= 330]
    return bool(tops.max() > 3 * tops.min())


def _claims(parts: list[Found], notes: list[str], files: list[str], stated: Stated) -> Found:
    first, tables = parts[0], [part.table for part in parts]
    if len({part.layout["date"] for part in parts}) > 1:
        raise ValueError("Some files have dates and others only years; give them all the same.")
    layout, whole = dict(first.layout), True
    if "columns" in layout:
        names = list(dict.fromkeys(name for part in parts for name in part.layout["columns"]))
        if any(1 < len(part.layout["columns"]) < len(names) for part in parts):
            raise ValueError("The files of claims have different coverages; give them the same.")
        whole = all(len(part.layout["columns"]) == len(names) for part in parts)
        others = [name for name in first.table if name not in first.layout["columns"]]
        tables = [table.reindex(columns=[*names, *others], fill_value=0.0) for table in tables]
        layout["columns"] = names
    rows = [f"{row} of {part.files[0]}" for part in parts for row in part.table.index]
    # A row that one file has twice is shared only as often as another has it too.
    nth = [t.groupby([*t], dropna=False, observed=True).cumcount() for t in tables]
    table = pd.concat(tables).set_axis(rows)
    shared = table.assign(**{" nth": np.concatenate(nth)}).duplicated().to_numpy()
    if shared.sum() > 2 and stated.repeats is None:
        raise AmbiguousInput(
            f"{shared.sum():,} claims are in more than one file, so the extracts seem to overlap.",
            [("They count once", {"repeats": "drop"}), ("They are distinct", {"repeats": "keep"})],
        )
    if stated.repeats == "drop":
        notes.append(f"Left out as copies from another file: {counted(shared.sum(), 'row')}.")
        table = table[~shared]
    references = {}
    for name in parts[0].references:
        by_file = [(p.files[0], p.references[name]) for p in parts if name in p.references]
        each = pd.concat(x.set_axis([f"{n} of {file}" for n in x.index]) for file, x in by_file)
        references[name] = each.drop(table.index.symmetric_difference(rows), errors="ignore")
    firsts, lasts = zip(*(part.span for part in parts if part.span), strict=True)
    span = min(firsts), max(lasts)
    return Found("claims", table, notes, files, layout, whole, span, references=references)


def without(found: Found, exclude: list[str]) -> Found:
    if not exclude:
        return found
    long = "vertex" in found.layout
    wide = found.layout.get("columns", list(found.table))
    present = list(found.table["vertex"].unique()) if long else wide
    exclude = [name if name in present else normalize("NFC", str(name)) for name in exclude]
    if unknown := [name for name in exclude if name not in present]:
        raise ValueError(f"Cannot exclude {listing(unknown)}; there are {listing(present, 20)}.")
    if long:
        return replace(found, table=found.table[~found.table["vertex"].isin(exclude)])
    layout = found.layout and found.layout | {"columns": [n for n in wide if n not in exclude]}
    return replace(found, table=found.table.drop(columns=exclude), layout=layout)
