"""Finding the column that gives each row's site or line of business."""

import re
from collections.abc import Collection

import numpy as np

from ..core.arrays import Array
from ..core.messages import listing
from .columns import Column, groupings, names_of
from .date_labels import dated_labels, follows_the_calendar, name_periods, recur_each_year
from .mixing import check_not_variables, is_unit
from .names import ends_with, identifies, is_only_of, speaks_of
from .options import NONE, AmbiguousInput, Stated
from .steps import Step, step_of
from .timing import Time

_ANSWERS = "y n yes no true false open closed reopened settled pending"
# A series has a row for at least this share of the times that any has.
_THINNEST = 0.02


def find_site(
    free: list[Column], time: Time, stated: Stated, numeric: list[Column], marks: Array
) -> Column | None:
    """The column that gives each row's site or line, or None if the table has no such column.

    ``numeric`` are the columns that may hold values. ``marks`` has each row's sum of those, which
    tells a copied row from a new one.
    """
    labels = groupings(c for c in free if not is_unit(c) and numeric != [c])
    texts = [c for c in labels if time.has_days and not c.is_number and "" not in c.labels]
    dated = {c: dated_labels(c.labels, c.codes, time.days) for c in texts}
    periods = [c for c in texts if name_periods(dated[c])]
    labels = [c for c in labels if c not in periods or is_only_of(c.name, "site")]
    if stated.kind != "claims" and step_of(time, None, marks) is not Step.IRREGULAR:
        site, is_series = _of_one_series(labels, numeric), True
    elif stated.kind != "claims" and (keys := _keys(labels, time, marks)):
        site, is_series = _one_of([c for c in keys if speaks_of(c.name, "site")] or keys), True
    else:
        site, is_series = _of_claims(labels, numeric), False
        unnamed = dated.get(site) if site and not speaks_of(site.name, "site") else None
        timed = unnamed is not None and (follows_the_calendar(unnamed) or recur_each_year(unnamed))
        if site and (timed or site in periods):
            raise AmbiguousInput(
                f"Column {site.name!r} has {listing(site.labels, 4)}, which follow from the date. "
                "Are those periods or seasons, or are they lines?",
                [("They are not lines", {"vertex": NONE}), ("They are", {"vertex": site.name})],
            )
    if site is not None:
        check_not_variables(site, stated, numeric, is_series and time.is_dated)
    return site


def _one_of(candidates: list[Column], doubtful: bool = False) -> Column | None:
    if len(candidates) > 1 or (doubtful and candidates):
        choices = [("", {"vertex": c.name}) for c in candidates]
        raise AmbiguousInput(
            f"Does {' or '.join(map(repr, names_of(candidates)))} hold the site or line?",
            [*choices, ("None does", {"vertex": NONE})],
        )
    return next(iter(candidates), None)


def _of_one_series(labels: list[Column], numeric: list[Column]) -> Column | None:
    """Find the column that names the site, if any, in a table with about one row for each time.

    It is a column named like a site. Failing that, if there is just one ``numeric`` column, any
    text whose labels follow each other in blocks is a doubtful candidate.
    """
    texts = [c for c in labels if not c.is_number and not ends_with(c.name, "code", "flag")]
    in_turn = [c for c in labels if np.count_nonzero(np.diff(c.codes)) < c.distinct]
    worded = [c for c in texts if speaks_of(c.name, "site")]
    if worded := worded or [c for c in in_turn if is_only_of(c.name, "site")]:
        return _one_of(worded)
    in_turn = [column for column in in_turn if column in texts]
    return _one_of(in_turn, doubtful=True) if len(numeric) == 1 else None


def _keys(labels: list[Column], time: Time, marks: Array) -> list[Column]:
    """The columns that split the rows into groups, each of which is a regular time series."""

    def is_key(column: Column) -> bool:
        filled = len(column) / column.distinct / time.distinct
        # A column of values may happen to differ wherever the periods repeat.
        unsure = column.is_number and not time.is_dated and not speaks_of(column.name, "site")
        least = 0.7 if unsure else _THINNEST
        return filled > least and step_of(time, column.codes, marks) is not Step.IRREGULAR

    return [*filter(is_key, labels)]


def _of_claims(labels: list[Column], numeric: list[Column]) -> Column | None:
    others = [c for c in numeric if not (identifies(c.name) or c.counts_rows or c.is_empty)]
    texts = [c for c in labels if not c.is_number]
    numbered = [c for c in labels if len(others) <= 2 or speaks_of(c.name, "identifier")]
    worded = [c for c in texts if speaks_of(c.name, "site")]
    worded = worded or [c for c in numbered if is_only_of(c.name, "site")]
    if plain := [c for c in worded if is_only_of(c.name, "site") or not _is_code(c)]:
        return _one_of(plain)
    if len(others) > 1:
        return None
    full = [c for c in texts if c.sample.count("") < 0.1 * len(c.sample)]
    full = [c for c in full if not speaks_of(c.name, "flag")]
    return _one_of(full, doubtful=any(map(_is_code, full)))


def _is_code(column: Column) -> bool:
    """Whether a column looks like a claim's status or code, and so may not give its line."""
    answers = {label.casefold() for label in column.labels} <= set(_ANSWERS.split())
    return answers or ends_with(column.name, "code")


def find_name(
    free: list[Column], ahead: list[Column], numeric: list[Column], shared: Collection[str]
) -> Column | None:
    """The constant column that names a file's only site, or None if there is none.

    Columns that differ between files are preferred to the ``shared`` ones. ``ahead`` are the
    columns before the dates, where a station's number usually stands.
    """
    single = len([c for c in numeric if not speaks_of(c.name, "identifier")]) == 1
    ranks: dict[Column, tuple[bool, ...]] = {}
    for column in (c for c in free if c.is_constant and re.search(r"\w", c.labels[0])):
        name, is_number = column.name, column.is_number
        if numeric == [column] or (is_number and not (column.is_whole and column.raw[0] > 0)):
            continue
        is_name = len(column.labels[0]) > 1 or column in ahead or not ahead
        describes = is_number or is_unit(column) or speaks_of(name, "flag", "variable")
        if speaks_of(name, "site") and (not is_number or ahead or is_only_of(name, "site")):
            ranks[column] = False, name in shared, not speaks_of(name, "station"), is_number
        elif is_number and ahead and (identifies(name) or column in ahead):
            ranks[column] = False, name in shared, True, True
        elif single and is_name and not describes:
            ranks[column] = True, name in shared, True, False
    # A station's identifier may have letters in it, and then outranks a code that stands beside it.
    for column in (c for c in free if ranks and c.is_constant and identifies(c.name)):
        if column in ahead and column.labels[0] and ranks.get(column, [True])[0]:
            ranks[column] = False, column.name in shared, True, False
    return min(ranks, key=ranks.__getitem__, default=None)
