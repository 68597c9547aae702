"""Interpreting a table: its kind, and which columns hold the times, sites and values.

Each choice is made only if the evidence leaves one possibility. Otherwise `AmbiguousInput` lists
the possibilities.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..core.arrays import Array
from ..core.labels import EVENT_TABLE
from ..core.messages import listing
from .columns import Column, is_none, joined, named, names_of, parts_of, site_codes
from .kinds import check_claims, check_daily, check_no_rates, find_kind
from .mixing import check_no_total, check_repeats, check_units, check_versions, is_multiplier
from .names import speaks_of
from .options import AmbiguousInput, Stated
from .sites import find_name, find_site
from .steps import Step, step_of
from .times import find_time
from .timing import Time
from .variables import find_values

_WORDS = {"daily": "Daily values", "subdaily": "Readings within the day"}


@dataclass(frozen=True)
class Reading:
    kind: str
    time: Time
    site: Column | None
    values: list[Column]
    event: Column | None
    unused: list[Column]
    claim: Column | None = None

    @property
    def groups(self) -> Array:
        return site_codes(self.site, len(self.time.keys))

    def describe(self) -> str:
        kind = _WORDS.get(self.kind, self.kind.capitalize())
        each = ", each a vertex" if len(self.values) > 1 else ""
        site = "" if self.site is None else f" by {self.site.name!r}"
        when = f", dated by {self.time.spent[0].name!r}" if self.time.spent else ""
        return f"{kind} in {listing(names_of(self.values), 4)}{each}{site}{when}"


def reading_of(columns: list[Column], stated: Stated, shared: Collection[str]) -> Reading:
    """Work out a table's kind, and which of its columns hold the times, sites and values.

    ``shared`` names the columns that have one and the same value in all the files.
    """
    if sorted(names_of(columns)) == sorted(EVENT_TABLE) and stated.kind in (None, "claims"):
        # Our own table of simulated events.
        roles = dict(zip(("date", "occurrence", "vertex", "columns"), EVENT_TABLE, strict=True))
        stated = stated.adding(
            {name: roles[name] for name in roles if getattr(stated, name) is None}
        )
    wanted, site, event = _stated_parts(columns, stated)
    claim = None if stated.claim is None else named(columns, stated.claim)
    taken = [*wanted, *filter(None, [site, claim])]
    time = find_time(columns, stated, taken + ([event] if event and not event.is_date else []))
    taken += parts_of(columns, stated.vertex) if site and stated.vertex else []
    taken += [part for name in stated.columns or () for part in parts_of(columns, name)]
    spent = {*taken, *time.spent, event}
    free = [c for c in columns if c not in spent]
    numeric = wanted or [c for c in free if c.is_number and not stated.filters(c.name)]
    check_no_rates(time, free, numeric)
    _check_time(time, stated, free)
    marks = np.nan_to_num(sum((c.raw for c in numeric if c.is_number), np.zeros(len(time.keys))))
    if stated.vertex is None and len(wanted) <= 1:
        is_dated = time.is_dated or time.is_simulated
        ahead = columns[: columns.index(time.spent[0]) + 1] if is_dated else []
        site = find_site(free, time, stated, numeric, marks)
        site = site or find_name(free, ahead, numeric, shared)
    free, groups = [c for c in free if c is not site], None if site is None else site.codes
    step = Step.IRREGULAR if stated.kind == "claims" else step_of(time, groups, marks)
    if step is Step.IRREGULAR:
        check_versions(free, time, site, stated, numeric)
    elif step is Step.DAY:
        check_repeats(free, time, site, stated)
    kind = stated.kind or find_kind(time, step, site, [c for c in numeric if c is not site])
    unfiltered = [c for c in free if not stated.filters(c.name)]
    values = wanted or find_values(unfiltered, time, site, kind, stated)
    if site is not None and values[0].is_number:
        check_no_total(site, time, values[0], stated)
    if stated.kind is None and time.is_dated and kind in ("claims", "daily"):
        (check_claims if kind == "claims" else check_daily)(values, time, site)
    if time.vague is not None and kind != "claims":
        raise ValueError(f"The date in row {time.vague} has no day; supply it or drop the row.")
    unused = [c for c in free if c not in values]
    check_units([*unused, *filter(None, [site])], values, stated, columns)
    return Reading(kind, time, site, values, event, unused, claim)


def _stated_parts(
    columns: list[Column], stated: Stated
) -> tuple[list[Column], Column | None, Column | None]:
    """The columns of values, of sites and of events, as far as the user named them."""
    parts = dict.fromkeys(tuple(parts_of(columns, name)) for name in stated.columns or ())
    wanted = [_with_multiplier(group, stated) for group in parts]
    no_site = stated.vertex is None or is_none(columns, stated.vertex)
    site = None if no_site else joined(parts_of(columns, str(stated.vertex)), stated)
    if site in wanted:
        raise ValueError(f"{stated.vertex!r} is named for both values and sites; choose one.")
    if site is not None and len(wanted) > 1:
        raise ValueError(
            f"Each {site.name!r} has one column of values. Name it with columns= (--column), once "
            "only; or leave out vertex= (--vertex-column), so that each column is a vertex."
        )
    return wanted, site, None if stated.occurrence is None else named(columns, stated.occurrence)


def _with_multiplier(parts: tuple[Column, ...], stated: Stated) -> Column:
    """A column of amounts, joined to its column of multipliers if it has one: "25" and "K"."""
    if len(parts) == 1:
        return parts[0]
    if len(parts) > 2 or not is_multiplier(parts[1]):
        raise ValueError(
            f"Give each of {listing(names_of(parts))} an entry in columns=, or a --column of its "
            "own. A comma joins only an amount to a column with its K, M or B."
        )
    amount, letter = parts
    cells = pa.array((amount.text + " " + letter.text.str.strip("0")).str.strip(), pa.string())
    return Column(amount.name, amount.given, cells, amount.lines, stated)


def _check_time(time: Time, stated: Stated, free: list[Column]) -> None:
    needs_clock = stated.kind == "subdaily" and stated.daily != "running"
    if needs_clock and time.is_dated and time.clock is None:
        raise ValueError(
            "It has no times of day. Name their column after the date's, as in date='day,hour' "
            "(--date-column day,hour)."
        )
    is_timed = time.has_days if stated.kind == "claims" else time.is_dated
    if stated.kind not in (None, "counts") and not is_timed:
        years = [c for c in free if c.is_whole and not speaks_of(c.name, "identifier", "event")]
        times = "dates or years" if stated.kind == "claims" else "dates"
        raise AmbiguousInput(
            f"No column holds {times} that can be read. "
            "Name it with date= (--date-column) and give its spelling with date_format= "
            "(--date-format); or name the columns of the year, month and day, with commas between.",
            [("", {"date": c.name}) for c in years if stated.date is None],
        )
