"""Checks for a column that shows a table's rows to mix variables, samples or units."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from .cells import CURRENCIES
from .columns import Column, groupings, pairs
from .names import is_only_of, is_quantity, speaks_of, unit_in
from .options import NONE, AmbiguousInput, Options, Stated
from .screening import TOTAL
from .timing import Time
from .variables import has_no_tail, has_tail

_MOST_SHOWN = 4


def _only(column: Column) -> list[tuple[str, Options]]:
    """Options to offer that each keep only the rows with one value of a column, likeliest first."""
    labels = [*filter(None, column.labels[:200])]
    # Oasis gives negative numbers to statistics of the samples, such as their mean.
    labels.sort(key=lambda label: (not speaks_of(label, "precipitation", "rain"), label[0] == "-"))
    return [(f"Only {label!r}", {"where": {column.name: label}}) for label in labels[:_MOST_SHOWN]]


def _names_variables(column: Column, is_series: bool) -> bool:
    """Whether a column's labels name measured variables, not sites or lines.

    Wind and snow count as variables in a time series, but as perils among claims.
    """
    roles = ("precipitation", "other", "flow") if is_series else ("money", "exposure")
    measured = sum(speaks_of(label, *roles) for label in column.labels[:200])
    # R and pandas call a melted table's column of names "variable", whatever they are.
    worded = is_only_of(column.name, "variable") and column.name != "variable"
    plainly = is_series and any(is_quantity(label, "rain", *roles) for label in column.labels[:200])
    named = worded or plainly or measured > max(column.distinct / 2, 1)
    return named and not speaks_of(column.name, "site")


def check_not_variables(
    site: Column, stated: Stated, numeric: list[Column], is_series: bool
) -> None:
    unlike, values = False, [c for c in numeric if c is not site]
    if is_series and len(values) == 1 and site.distinct <= 30 and not speaks_of(site.name, "site"):
        known = values[0].is_known
        groups = [values[0].raw[known & (site.codes == n)] for n in range(site.distinct)]
        unlike = any(map(has_tail, groups)) and any(map(has_no_tail, groups))
    if (unlike or _names_variables(site, is_series)) and not stated.filters(site.name):
        raise AmbiguousInput(
            f"Column {site.name!r} has {listing(site.labels, 4)}. Are those sites or lines, or "
            "different things?",
            [*_only(site), ("They are sites or lines", {"vertex": site.name})],
        )


def is_unit(column: Column) -> bool:
    """Whether a column gives each row's unit, its currency, or a multiplier such as K or M."""
    if column.is_date or column.is_number:
        return not column.is_date and is_only_of(column.name, "currency")
    cells = set(column.sample) - {""}
    worded = is_only_of(column.name, "unit") and max(map(len, column.sample)) <= 6
    known = len({*CURRENCIES.split(), *"$€£"} & cells) > 1 or {"K", "M"} <= cells <= {*"KMBH0"}
    return worded or known or speaks_of(column.name, "currency")


def is_multiplier(column: Column) -> bool:
    letters = {label.upper() for label in column.labels[:20]} - {"", "0"}
    return bool(letters) and letters <= {*"KMB"}


def check_units(
    others: list[Column], values: list[Column], stated: Stated, columns: list[Column]
) -> None:
    if all(unit_in(column.name).isupper() for column in values):
        return
    for column in (c for c in others if is_unit(c) and not stated.filters(c.name)):
        if len(units := [*filter(None, column.labels)]) > 1:
            every = "They are all in one unit already", {"where": {column.name: column.labels}}
            after = {a: b for a, b in pairwise(columns) if b in others and is_multiplier(b)}
            names = [f"{c.name},{after[c].name}" if c in after else c.name for c in values]
            scaled = [("The letter multiplies the amount before it", {"columns": names})]
            raise AmbiguousInput(
                f"Column {column.name!r} has {listing(units)}, which cannot be added up. Convert "
                "the amounts to one unit, or keep one.",
                [*(scaled if any(c in after for c in values) else []), *_only(column), every],
            )


def check_no_total(site: Column, time: Time, values: Column, stated: Stated) -> None:
    """Ask the user about a site that is the sum of the other sites, or is named like a total."""
    amounts = pd.Series(np.where(values.is_known, values.raw, 0))
    sums = amounts.groupby([site.codes, time.codes], sort=False).sum()
    whole = sums.groupby(level=1).transform("sum")
    shares, overall = sums / whole, sums.groupby(level=0).sum() / amounts.sum()
    # For each label, whether at nearly every time it equals the rest, or is at least as large.
    times = np.count_nonzero(np.bincount(time.codes, amounts))
    equals = (abs(shares - 0.5) < 5e-4).groupby(level=0).sum() > 0.95 * times
    covers = (shares > 0.4995).groupby(level=0).sum() > 0.95 * times
    labels = pd.Series(site.labels, dtype=object)
    found = labels.str.match(r"(?i)all\b(?! other)") & (covers | (abs(overall - 0.5) < 5e-4))
    found |= (equals & (site.distinct > 2 and times >= 10)) | labels.map(TOTAL.fullmatch).notna()
    totals = labels[found].tolist()
    if 0 < len(totals) < site.distinct and not stated.filters(site.name):
        without = f"Without {listing(totals)}", {"where": {site.name: labels[~found].tolist()}}
        raise AmbiguousInput(
            f"Column {site.name!r} has {listing(totals)}. Is that the sum of the others?",
            [without, ("It is a vertex like the rest", {"where": {site.name: site.labels}})],
        )


def check_repeats(free: list[Column], time: Time, site: Column | None, stated: Stated) -> None:
    """Ask the user if a series has several rows for one time that differ in a column of text.

    The extra rows may be a second variable, or another site.
    """
    cells = time.codes if site is None else pairs(time.codes, site.codes)
    texts = (c for c in free if not c.is_number and not stated.filters(c.name))
    for column in groupings(texts) if cells.max() + 1 < len(cells) else ():
        if pairs(cells, column.codes).max() + 1 == len(cells):
            question = f"Rows of one time differ in {column.name!r}: {listing(column.labels, 4)}."
            sites = [] if site or stated.vertex else [("", {"vertex": column.name})]
            raise AmbiguousInput(question, [*_only(column), *sites])


def check_versions(
    free: list[Column], time: Time, site: Column | None, stated: Stated, numeric: list[Column]
) -> None:
    """Ask the user if a column suggests that rows of one time and site are versions of one loss.

    Such versions are different variables or samples. Otherwise each row is a separate claim.
    """
    values = [c for c in numeric if c is not site]
    columns = groupings(c for c in free if values != [c] and not stated.filters(c.name))
    if stated.kind == "claims" and stated.vertex is not None:
        # That says that parts of a claim may be added up, and not that samples of one may.
        numbered = [c for c in columns if all(re.search(r"\d", label) for label in c.sample)]
        numbered = [c for c in numbered if not speaks_of(c.name, "site")]
        columns = [c for c in columns if c in numbered or _names_variables(c, False)]
    cells = time.codes if site is None else pairs(time.codes, site.codes)
    for column in columns:
        if _names_variables(column, False) or _repeats_rows(column, cells):
            choices = _only(column)
            if site is None and stated.vertex is None:
                position = 0 if speaks_of(column.name, "site") else len(choices)
                choices.insert(position, ("", {"vertex": column.name}))
            vertex = NONE if site is None else site.name
            every = {"kind": "claims", "vertex": vertex, "ignore": [column.name]}
            raise AmbiguousInput(
                f"Column {column.name!r} has {listing(column.labels, 4)} for the same time, so the "
                "rows may mix variables, samples or sites.",
                [*choices, ("Every row is a claim of its own", every)],
            )


def _repeats_rows(column: Column, cells: Array) -> bool:
    """Whether most groups of rows (``cells``) have several of a column's values, equally often."""
    both = pairs(cells, column.codes)
    sizes, pair_sizes = np.bincount(cells), np.bincount(both)
    present = np.bincount(cells, 1 / pair_sizes[both]).round()
    even = np.bincount(cells, pair_sizes[both] * present[cells] != sizes[cells]) == 0
    complete = present >= (column.distinct if column.is_number else 2)
    return len(sizes) >= 5 and bool((even & complete)[cells].mean() > 0.8)
