"""Finding the columns that give each row's period, in a table that has no dates."""

import re

import numpy as np
import pandas as pd

from ..core.messages import listing
from .columns import Column, names_of
from .dates import is_month
from .names import ends_with, is_just, words
from .options import AmbiguousInput
from .timing import PARTS, Time


def find_periods(columns: list[Column], first: Column) -> Time:
    """Each row's period, from the columns that name periods or else by numbering the rows."""
    years_across = sum(bool(re.fullmatch(r"X?(19|20)\d\d", c.name)) for c in columns)
    if years_across >= max(0.6 * len(columns), 3):
        choice = "Periods in columns, vertices in rows", {"transpose": True}
        raise AmbiguousInput("Its columns look like years.", [choice])
    found = [c for c in columns if ends_with(c.name, "period", "date")]
    years = [c for c in found if ends_with(c.name, "year")]
    if any(not other.cells.equals(years[0].cells) for other in years[1:]):
        years = [c for c in years if is_just(c.name, "year")] or years
        if len(years) > 1:
            raise which_time("the year of the event", names_of(years))
    if years:
        prefix = words(years[0].name)[:-1]
        found = [
            c for c in found if words(c.name)[:-1] == prefix and not (prefix and "" in c.labels)
        ]
        # A day is no period, and a numbered year has no calendar to place it in.
        found = [years[0], *(c for c in found if not ends_with(c.name, "year", "day"))]
    if not found and first in columns:
        in_range = first.is_number and bool(((first.raw >= 1800) & (first.raw <= 2200)).all())
        spelled = all(re.fullmatch(r"\d{4}\D.*", cell) for cell in first.sample)
        unique = first.distinct == len(first) and (not first.is_number or first.counts_rows)
        is_period = not first.given or unique or spelled or (in_range and first.is_whole)
        found = [first] if is_period else []
    if not found:
        note = "No column names the periods, so the rows are numbered."
        return Time(pd.RangeIndex(1, len(first) + 1, name="period"), (), notes=(note,))
    return labelled(found, columns)


def labelled(parts: list[Column], columns: list[Column]) -> Time:
    for part in parts:
        if (row := part.first_blank) is not None:
            alone = f"Or go by {parts[0].name!r} alone", {"date": parts[0].name}
            raise AmbiguousInput(
                f"Row {row} has no period in {part.name!r}; fill it in or remove the row.",
                [] if part is parts[0] else [alone],
            )
    first = parts[0]
    odd = np.array([not label[0].isdigit() for label in first.labels])[first.codes]
    if 0 < odd.sum() < len(first) / 2:
        raise ValueError(
            f"Row {first.lines[odd][0]} has the period {first.text[odd].iloc[0]!r}, unlike "
            "the rest. Remove the row if it is a total, or correct it."
        )
    codes, labels = first.codes, pd.Index(first.labels, object)
    for part in parts[1:]:
        codes, labels = pd.factorize(labels[codes] + "-" + part.text.str.zfill(2).to_numpy())
    months = [c for c in columns if not c.is_number and all(map(is_month, c.sample))]
    others = [c for c in columns if c not in parts and (spells_a_date(c) or is_just(c.name, "day"))]
    return Time(period_labels(pd.Series(labels, dtype=object))[codes], (*parts, *others, *months))


def period_labels(text: pd.Series) -> pd.Index:
    whole = text.str.fullmatch(r"\d{1,15}([.,]0+)?").all()
    labels = text.str.replace(r"[.,]0+$", "", regex=True).astype("int64") if whole else text
    return pd.Index(list(labels), name="period")


def spells_a_date(column: Column) -> bool:
    for part, (low, high) in zip(PARTS, ((1800, 2200), (1, 12), (1, 31)), strict=True):
        if ends_with(column.name, part) and words(column.name)[-1] != "mm" and column.is_whole:
            return len(values := column.numbers) > 0 and bool(
                low <= values.min() <= values.max() <= high
            )
    return False


def which_time(what: str, candidates: list[str]) -> AmbiguousInput:
    choices = [("", {"date": name}) for name in candidates]
    return AmbiguousInput(f"Which of {listing(candidates, 20)} holds {what}?", choices)
