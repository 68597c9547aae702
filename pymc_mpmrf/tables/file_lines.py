"""Finding the line of business of each file of claims, where no column tells the lines apart."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from .date_labels import dated_labels, follows_the_calendar, name_periods
from .options import Stated
from .shaping import Found
from .timing import days_to


def as_lines(parts: list[Found], stated: Stated, notes: list[str]) -> list[Found]:
    """Name each file's single vertex, so that yearly extracts join and different lines do not.

    If every file gives the same name, the names of the files or of their folders may tell the lines
    apart, provided that the files cover the same time and share no claims.
    """
    given = [part.layout.get("columns") or [*part.table["vertex"].unique()] for part in parts]
    is_named = stated.vertex and "vertex" in parts[0].layout
    if is_named or any(len(each) > 1 for each in given) or not all(p.own_names for p in parts):
        return parts
    days = [days_to(pd.Index(part.table[part.layout["date"]])) for part in parts]
    names = _without_periods([each[0] for each in given], days)
    shared = pd.concat(part.table.drop_duplicates() for part in parts).duplicated().sum()
    if len({*names}) == 1 and shared <= 2 and not (stated.vertex or stated.claim):
        for level in zip(*(part.own_names[1:] for part in parts), strict=False):
            stems = _without_periods([*level], days)
            if len({*stems}) > 1 and not follows_the_calendar(_by_row(stems, days)):
                names = stems
                break
    if len({*names}) == 1 or names != [each[0] for each in given]:
        notes.append(f"By their names and dates, the files hold {listing(dict.fromkeys(names))}.")
    return [_renamed(part, name) for part, name in zip(parts, names, strict=True)]


def _by_row(names: list[str], days: list[Array]) -> pd.Series:
    return dated_labels(names, np.arange(len(days)).repeat([*map(len, days)]), np.concatenate(days))


def _without_periods(names: list[str], days: list[Array]) -> list[str]:
    """The files' names without any part that names a period: "fire" for "fire_2016"."""
    if name_periods(labels := _by_row(names, days)):
        return ["claims"] * len(names)
    bare = [re.sub(r"[ _.-]*\d+", "", name).strip(" _.-") for name in names]
    groups = labels.groupby(_by_row(bare, days).to_numpy())
    dated = {stem for stem, group in groups if name_periods(group) or follows_the_calendar(group)}
    return [
        stem if stem and stem in dated else name for stem, name in zip(bare, names, strict=True)
    ]


def _renamed(part: Found, name: str) -> Found:
    part = replace(part, references={n: x.assign(site=name) for n, x in part.references.items()})
    if "vertex" in part.layout:
        return replace(part, table=part.table.assign(vertex=name))
    table = part.table.rename(columns={part.layout["columns"][0]: name})
    return replace(part, table=table, layout=part.layout | {"columns": [name]})
