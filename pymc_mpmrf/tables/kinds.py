"""Deciding whether a table holds counts, daily values or claims."""

import numpy as np
import pandas as pd

from .columns import Column, site_codes
from .date_parts import are_calendar_years
from .names import identifies, is_quantity, speaks_of, words
from .options import AmbiguousInput
from .steps import Step
from .subdaily import daily_rules
from .timing import Time
from .variables import memory

# The largest plausible variance-to-mean ratio of counts: in general, and in a column that is named
# like an amount.
_MOST_DISPERSION, _MOST_IF_NAMED = 300, 3
# Counts per period above these may be totals of money: in general, and in a column that is named
# like a count. A large book does have thousands of claims a year.
_MOST_EVENTS, _MOST_IF_COUNT = 10_000, 100_000
# Events on a larger share of the days may be a daily record with gaps.
_DENSEST = 0.15
_MEASURED = ("precipitation", "rain", "flow")
_MEANINGS = {
    "counts": "Each row has the numbers of events in a period",
    "daily": "Each row is a day's measurement, and absent days are missing",
    "claims": "Each row is one claim or event, with its amount",
}


def _either(question: str, *kinds: str) -> AmbiguousInput:
    return AmbiguousInput(question, [(_MEANINGS.get(kind, ""), {"kind": kind}) for kind in kinds])


def find_kind(time: Time, step: Step, site: Column | None, numeric: list[Column]) -> str:
    if step is Step.SUBDAILY:
        # Hours that are bare numbers may be the numbers of sites.
        hours = [c for c in time.spent[1:][-1:] if c.is_number and site is None]
        sites = [("", {"vertex": c.name}) for c in hours]
        question = "Its rows are hourly, or at another step shorter than a day."
        first = next((c for c in numeric if c.is_number and not c.is_constant), None)
        order = np.lexsort((time.moments, site_codes(site, len(time.keys))))
        values = np.zeros(0) if first is None else first.raw[order][first.is_known[order]]
        raise AmbiguousInput(
            question, [*daily_rules(values), *sites, *_either("", "claims").choices]
        )
    if step is Step.WEEKS:
        raise _either("Its rows are weekly, or several days apart.", "counts", "claims")
    if step is Step.DAY or (step is Step.IRREGULAR and time.is_dated):
        return "daily" if step is Step.DAY else "claims"
    numeric = [c for c in numeric if c.is_number and not c.counts_rows]
    numeric = [c for c in numeric if not speaks_of(c.name, "exposure", "identifier")]
    named = all(speaks_of(c.name, "money", *_MEASURED) for c in numeric)
    amounts = [c for c in numeric if _holds_amounts(c, site, named, step)]
    if not amounts:
        return "counts"
    if step is Step.IRREGULAR and time.has_days:
        return "claims"
    raise _either(
        f"Column {amounts[0].name!r} looks like amounts, not numbers of events. A period's total "
        "or its largest value is neither a count nor a claim, and cannot be fitted.",
        "claims",
        "counts",
    )


def _holds_amounts(column: Column, site: Column | None, named: bool, step: Step) -> bool:
    """Whether a column looks like amounts, not counts of events.

    A stray fraction is not enough: it is taken for an error among counts, and reported as one.
    """
    is_money = column.is_text and (column.numerals.currencies or column.numerals.powers)
    if is_money or (column.numbers % 1 > 0).sum() > max(0.2 * np.count_nonzero(column.numbers), 1):
        return True
    is_count = speaks_of(column.name, "count")
    if len(column.numbers) < 2 or (is_count and column.numbers.mean() < _MOST_IF_COUNT):
        return False
    if named and step is Step.IRREGULAR:
        return True
    sites = site_codes(site, len(column))
    groups = pd.Series(column.numbers).groupby(sites[column.is_known])
    # From one period to the next, so that growth does not count.
    dispersion = (groups.diff() ** 2 / 2 / groups.transform("mean")).mean()
    doubted = named or groups.median().max() > _MOST_EVENTS
    return bool(dispersion > (_MOST_IF_NAMED if doubted else _MOST_DISPERSION))


def check_no_rates(time: Time, free: list[Column], numeric: list[Column]) -> None:
    """Refuse an event loss table: it has no times, but a rate and an amount in each row."""
    named = any(speaks_of(c.name, "period") or are_calendar_years(c) for c in time.spent)
    if named or time.distinct < len(time.keys) or (time.has_days and not time.is_years):
        return
    rates = [c for c in free if c.is_number and c.raw.min() >= 0 and 0 < np.median(c.raw) < 0.5]
    rates = [c for c in rates if c.distinct > 1 or "rate" in words(c.name)]
    losses = [c for c in numeric if c.is_number and c.raw.max() > 1 and not identifies(c.name)]
    of_events = len(free) <= 3 or any(speaks_of(c.name, "event") for c in [*time.spent, *free])
    if rates and of_events and any(_holds_amounts(c, None, False, Step.PERIOD) for c in losses):
        raise ValueError(
            f"It looks like an event loss table, with each event's rate in {rates[0].name!r} and "
            "no dates. Such a table is no record, and needs no fit. Add it to one with "
            "--event-table, or in Python read it with Portfolio.from_event_table."
        )


def check_claims(values: list[Column], time: Time, site: Column | None) -> None:
    """Ask the user if rows that were taken for claims look like counts, or a series with gaps."""
    counted = [c for c in values if len(c.numbers)]
    small = all(c.is_whole and (c.numbers < 20).mean() > 0.5 for c in counted)
    if values[0] in counted and small and all(is_quantity(c.name, "count") for c in counted):
        question = f"Column {values[0].name!r} looks like numbers of events, on irregular dates."
        raise _either(question, "counts", "claims")
    days = time.numbers - time.numbers.min()
    cells = pd.Series(days if site is None else days * site.distinct + site.codes).value_counts()
    if len(cells) <= 20:
        return
    if (usual := cells.median()) > 1 and (cells == usual).mean() > 0.9:
        raise _either(
            f"Nearly every day has {usual:.0f} rows, as readings within a day or at several sites "
            "would. If so, name the column of hours as in date='day,hour' (--date-column "
            "day,hour), or that of sites with vertex= (--vertex-column).",
            "claims",
        )
    dense = len(cells) > _DENSEST * days.max() * (1 if site is None else site.distinct)
    measured = dense and all(speaks_of(c.name, *_MEASURED) for c in values)
    idle = cells.max() == 1 and np.all([c.raw == 0 for c in values], axis=0).mean() > 0.3
    if measured or (idle and not all(speaks_of(c.name, "money") for c in values)):
        question = (
            "It looks like a record of measurements with many days absent, or hours. Were they not "
            "observed, or without an event?"
        )
        raise _either(question, "daily", "subdaily", "claims")


def check_daily(values: list[Column], time: Time, site: Column | None) -> None:
    """Ask the user if rows that were taken for daily values look like claims on most days.

    Unlike rain, claims are never 0; unlike flows, one day's is unrelated to the next day's.
    """
    if any((c.numbers <= 0).any() or len(c.numbers) < 30 for c in values):
        return
    sites = site_codes(site, len(time.keys))
    order = np.lexsort((time.numbers, sites))
    # Sites of different sizes must not pass for values that follow one another.
    ranks = (pd.Series(c.raw).groupby(sites).rank(pct=True).to_numpy() for c in values)
    irregular = (np.diff(time.numbers[order])[np.diff(sites[order]) == 0] != 1).mean() > 0.02
    if all(speaks_of(c.name, "loss") for c in values) or irregular:
        series = (ranked[order][np.isfinite(ranked[order])] for ranked in ranks)
        if all(memory(ranked) < 0.1 + 2 / np.sqrt(len(ranked)) for ranked in series):
            found = "It has a row for most days, but its values are never 0 and vary at random."
            raise _either(f"{found} Are they claims, or daily measurements?", "claims", "daily")
