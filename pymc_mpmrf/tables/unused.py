"""Checks that no unused column changes what a table's rows mean.

Each looks in the values for evidence that a column does. The column is then used, or the user is
asked. The cut-offs are our own, set so that ordinary flags and references raise no question.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.arrays import Array
from ..core.messages import counted, listing
from .columns import Column, follows, pairs
from .dates import covered_days, from_parts
from .names import ends_with, identifies, is_quantity, is_weight, speaks_of
from .options import AmbiguousInput, Options, Stated
from .readings import Reading
from .timing import Time

# A flag has no more labels than this, and events are among so large a share of the days.
_MOST_LABELS, _TOP = 16, 0.05
_LONGEST_DRY_SPELL = 90
Choices = list[tuple[str, Options]]


def check_unused(
    reading: Reading, values: pd.DataFrame, stated: Stated, notes: list[str]
) -> pd.DataFrame:
    """Check the unused columns, and return the values with totals over several days made missing.

    A column that looks like weights, a quality flag or a change of site raises a question.
    """
    columns = [c for c in reading.unused if not (stated.settles(c.name) or c.is_constant)]
    if columns and reading.kind == "daily":
        # The sites are laid end to end, so that one number stands for a site's day.
        days = reading.time.numbers + reading.groups * 10**7
        for column in list(columns):
            if (covered := _in_totals(column, values, days, notes)) is not None:
                values = values.mask(covered)
                columns.remove(column)
    for column in columns:
        doubts = [*_weights(column, reading, values)]
        if reading.kind == "claims":
            doubts += _historic_rows(column, reading)
        elif reading.kind != "counts":
            doubts += [
                *_site_changes(column, reading, values),
                *_quality_flags(column, reading, values),
            ]
        for question, choices in doubts:
            harmless = f"{column.name!r} does not matter", {"ignore": [column.name]}
            raise AmbiguousInput(f"Column {column.name!r} {question}", [*choices, harmless])
    return values


def _is_flag(column: Column) -> bool:
    return len(set(column.sample)) <= _MOST_LABELS and column.distinct <= _MOST_LABELS


def _without(column: Column, marked: list[int], what: str) -> Choices:
    kept = [label for n, label in enumerate(column.labels) if n not in marked]
    # What is left of it must not name the site.
    return [(what, {"where": {column.name: kept}, "ignore": [column.name]})]


def _in_totals(column: Column, values: pd.DataFrame, days: Array, notes: list[str]) -> Array | None:
    """A mask of the values covered by totals over several days, if a column gives their lengths.

    The lengths are in days or hours, and the days before each total have no value. Returns None for
    any other column.
    """
    if not column.is_whole or not len(column.numbers) or column.numbers.min() < 1:
        return None
    lengths = np.nan_to_num(column.raw) / (1 if (column.numbers % 24).any() else 24)
    if not 0 < (long := (lengths > 1) & column.is_known).mean() < 0.5:
        return None
    covered = np.zeros(values.shape, bool)
    for position, known in enumerate(values.notna().to_numpy().T):
        order = np.flatnonzero(known)[np.argsort(days[known], kind="stable")]
        waited, is_total = np.diff(days[order]), long[order[1:]]
        matches = np.mean(waited[is_total] >= lengths[order[1:]][is_total]) if is_total.any() else 0
        if matches > max(0.5, 3 * np.mean(waited[~is_total] > 1) if not is_total.all() else 1):
            covered[:, position] = covered_days(days, lengths * (long & known))
    if not covered.any():
        return None
    notes.append(
        f"{column.name!r} shows {counted(long.sum(), 'total')} over several days. Those "
        f"{covered.any(axis=1).sum():,} days are missing."
    )
    return covered


def _quality_flags(
    column: Column, reading: Reading, values: pd.DataFrame
) -> Iterator[tuple[str, Choices]]:
    """Yield a question for each flag that marks the largest values, or a long run of zeros."""
    if not _is_flag(column):
        return
    sizes, sites = np.bincount(column.codes), reading.groups
    order = np.lexsort((reading.time.moments, sites))
    rare = np.flatnonzero(sizes <= _TOP * len(values)).tolist()
    for name, series in values.items():
        ranks = series.groupby(sites).rank(method="max", ascending=False, pct=True).to_numpy()
        for label in rare if rare and not _is_measurement(column, series) else ():
            shares = np.sort(ranks[(column.codes == label) & series.notna().to_numpy()])
            half = (len(shares) + 1) // 2
            if not half or (share := shares[half - 1]) > _TOP:
                continue
            if special.bdtrc(half - 1, len(shares), share) * len(rare) * values.shape[1] < 0.01:
                yield (
                    f"has {column.labels[label]!r} in {counted(sizes[label], 'row')}, among the "
                    f"largest of {name!r}, which become the events. Are those values sound?",
                    _without(column, [label], "Those values are missing"),
                )
        for label, length in _idle_runs(column.codes[order], series.to_numpy()[order], reading):
            yield (
                f"has {column.labels[label]!r} for {length:,} rows on end, in which {name!r} is "
                "always 0. Was it measured then?",
                _without(column, [label], "Those values are missing"),
            )


def _is_measurement(column: Column, values: pd.Series) -> bool:
    """Whether a column of a few numbers or classes moves with the values, as mean wind with gusts.

    The lowest values are left out, since a code for the kind of rain is 0 on every dry day.
    """
    levels = column.raw if column.is_number else values.groupby(column.codes).transform("median")
    both = pd.DataFrame({"levels": levels, "values": values})[values > values.min()]
    least = 0.3 if column.is_number else 0.8
    return column.distinct >= 4 and abs(both.corr("spearman").iloc[0, 1]) > least


def _idle_runs(codes: Array, values: Array, reading: Reading) -> Iterator[tuple[int, int]]:
    """Yield each label that seems to mean "not measured", with the length of its longest run.

    Its values are all 0, but so are many others; a label for dry days would mark every 0.
    """
    starts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    lengths, known = np.diff(np.r_[starts, len(codes)]), np.isfinite(values)
    a_day = reading.time.distinct / len(np.unique(reading.time.numbers))
    for label in np.unique(codes[starts[lengths > _LONGEST_DRY_SPELL * a_day]]):
        marked, others = values[known & (codes == label)], values[known & (codes != label)]
        is_idle = len(marked) > _LONGEST_DRY_SPELL and not marked.any()
        if is_idle and (others == 0).sum() > len(others) / 5:
            yield label, lengths[codes[starts] == label].max()


def _site_changes(
    column: Column, reading: Reading, values: pd.DataFrame
) -> Iterator[tuple[str, Choices]]:
    """Yield a question if a column's labels follow one another in time, as two stations' would."""
    site = reading.site
    if not column.is_label or ends_with(column.name, "flag") or speaks_of(column.name, "period"):
        return
    if "" in column.labels or (site is not None and follows(column, site.codes)):
        return
    blocks = pairs(reading.groups, column.codes)
    rows = pd.DataFrame({"day": reading.time.numbers, "site": reading.groups}).groupby(blocks)
    days = rows["day"].agg(["min", "max"]).assign(site=rows["site"].first())
    days = days.sort_values(["site", "min"])
    if (days["min"] <= days.groupby("site")["max"].shift()).any():
        return
    tops = values.iloc[:, 0].groupby(blocks).quantile(0.98)[days["max"] - days["min"] >= 364]
    tops = tops.groupby(days["site"])
    is_year = column.is_number and np.nanmin(column.raw) > 1800 and np.nanmax(column.raw) < 2200
    if identifies(column.name) or ((tops.max() > 3 * tops.min()).any() and not is_year):
        both = column.name if site is None or site.is_constant else f"{site.name},{column.name}"
        yield (
            f"has {listing(column.labels, 4)}, one after the other. Are those different sites?",
            [("They are different sites", {"vertex": both})],
        )


def _weights(
    column: Column, reading: Reading, values: pd.DataFrame
) -> Iterator[tuple[str, Choices]]:
    """Yield a question if a column seems to weight the rows: chances, rates or claim counts."""
    time, known = reading.time, column.is_number and column.is_known.all()
    if not known or column.raw.min() < 0:
        return
    weights, by_period = column.raw, not time.is_dated and follows(column, time.numbers)
    if by_period:
        weights = weights[np.unique(time.numbers, return_index=True)[1]]
    are_chances = weights.max() < 1 and weights.sum() < 1.005
    if by_period and _is_catalogue(time):
        # With one row a year, any column has one value a year.
        few = len(column) > 1.2 * len(weights) and _is_flag(column) and weights.min() > 0
        is_tally = (np.bincount(time.numbers)[time.numbers] == column.raw).all()
        found = are_chances or (few and not is_tally)
    else:
        found = are_chances and weights.sum() > 0.995
    if reading.kind == "claims" and time.is_years and column.raw.max() < 1 and len(column) >= 20:
        # The larger an event, the lower its rate.
        ranks = pd.DataFrame({"rate": column.raw, "size": values.sum(axis=1).to_numpy()})
        found |= ranks[:20_000].corr("spearman").iloc[0, 1] < -0.7
    # Nothing in their values tells other weights from any other positive numbers.
    found |= reading.kind in ("claims", "counts") and is_weight(column.name, time.is_years)
    is_count = column.is_whole and is_quantity(column.name, "count")
    if found:
        question = (
            f"looks like weights or rates, from {weights.min():g} to {weights.max():g}. Every "
            "period and row counts alike here, so the figures would be wrong. Simulate years by "
            "those weights, as pandas' sample does, and read that table."
        )
        yield question, []
    elif reading.kind == "claims" and is_count and weights.max() > 1:
        question = (
            f"is up to {weights.max():g}, so a row may stand for several claims. Give each claim "
            "a row, or read this column as counts."
        )
        yield question, []


def _is_catalogue(time: Time) -> bool:
    """Whether the years are simulated ones, numbered unlike calendar years of 2 or 4 digits."""
    if time.years is None or time.distinct < 10:
        return False
    first, last = time.years.min(), time.years.max()
    return bool(last > 2100 if first > 1000 else first <= 1 or last > 100)


def weighted_span(reading: Reading, notes: list[str]) -> tuple[Any, Any] | None:
    """The first and last period of a simulated catalogue in which each has the weight 1 / n.

    Returns None if no column holds such a weight.
    """
    years = reading.time.keys.year if reading.time.is_dated else reading.time.years
    for column in (c for c in reading.unused if c.is_constant and c.is_number):
        if years is None or years.min() > 1000 or not 1e-6 <= (weight := column.raw[0]) < 1:
            continue
        # Oasis writes six decimals, so 0.000333 is of 3,000 periods.
        if abs((count := round(1 / weight)) * weight - 1) > 1e-9:
            rounded = (round(count, -digits) for digits in range(len(str(count)) - 1, 0, -1))
            count = next((n for n in rounded if abs(1 / n - weight) <= 5e-7), count)
        if years.max() <= count and (is_weight(column.name, False) or count < 1.2 * years.max()):
            notes.append(f"{column.name!r} is {weight:g}, so the table has {count:,} periods.")
            ends = np.array([min(years.min(), 1), count])
            return tuple(from_parts(ends, [1, 12], [1, 31]) if reading.time.is_dated else ends)
    return None


def _historic_rows(column: Column, reading: Reading) -> Iterator[tuple[str, Choices]]:
    """Yield a question if a label marks a few rows long before the rest, like historic floods."""
    if not _is_flag(column):
        return
    days, marked = reading.time.days, list[int]()
    order = pd.Series(days).groupby(column.codes).median().sort_values().index.tolist()
    for rank, label in enumerate(order[:-1], 1):
        labelled, later = days[column.codes == label], days[np.isin(column.codes, order[rank:])]
        early, is_minority = (labelled < later.min()).sum(), 2 * len(later) > len(days)
        if is_minority and early > len(labelled) / 2 and is_outside(labelled.min(), later, early):
            marked = order[:rank]
    if (rows := np.isin(column.codes, marked)).any():
        yield (
            f"has {listing(column.labels[n] for n in marked)} in {counted(rows.sum(), 'row')}, "
            "long before the rest, as historic events are. The years between would count as years "
            "without an event.",
            _without(column, marked, "The record is without them"),
        )


def is_outside(edge: float, times: Array, found: int) -> bool:
    """Whether ``found`` stray rows before or after a data set are too sparse to be part of it.

    They reach to the time ``edge``. The data set's ``times`` give the rate at which rows are due.
    """
    distinct, beyond = len(np.unique(times)), max(times.min() - edge, edge - times.max())
    expected = beyond * distinct / max(np.ptp(times), 1)
    return distinct >= 10 and expected > max(7, 4 * found)
