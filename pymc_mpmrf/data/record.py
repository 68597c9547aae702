"""What `Events` holds, in the form that the rest of the package works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import places_in
from ..core.messages import listing, plain
from ..risk.grain import Grain
from .recording import cells_of, representative

#: The column of ``amounts`` that says how many of an event's claims each row is the sum of.
SUMMED = "summed_claims"
SUMMED_NOTE = "Claims at one vertex in one event are added up, and count as one."


@dataclass(frozen=True)
class Source:
    """How a record was made: its kind of data, its files, and its ``period`` in words.

    ``calendar`` (the fields of a `Calendar`), ``gap`` and ``window`` are for daily values.
    ``piled`` has the indices of the vertices whose largest amounts look like a limit, and
    ``jumped`` of those whose smallest amounts jump. ``starts`` and ``ends`` have the first and last
    row in which each vertex was on risk, or None if that was not stated. A vertex that is still
    open ends past the last row.
    """

    kind: str = "counts"
    period: str = "period"
    gap: int = 1
    files: Sequence[str] = ()
    calendar: Sequence[Any] | None = None
    window: int | None = None
    piled: Sequence[int] = ()
    jumped: Sequence[int] = ()
    starts: Sequence[int | None] = ()
    ends: Sequence[int | None] = ()
    inflated: bool = False
    window_is_chosen: bool = False

    def off_risk(self, row: int) -> list[int]:
        """The indices of the vertices that had not yet opened in this period, or had closed."""
        return [
            vertex
            for vertex, (start, end) in enumerate(zip(self.starts, self.ends, strict=True))
            if row < (start or 0) or (end is not None and row > end)
        ]


@dataclass(frozen=True)
class Record:
    """The internal form of `Events`: its counts, amounts and other attributes, and their source.

    Two more tables are shaped like the counts. ``developed`` is the share of claims reported so
    far, if that was stated. ``floors`` has the thresholds if they change with the period;
    ``thresholds`` are then the lowest.
    """

    counts: pd.DataFrame
    amounts: pd.DataFrame | None
    thresholds: pd.Series | None
    daily: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    source: Source = Source()
    limits: pd.Series | None = None
    developed: pd.DataFrame | None = None
    floors: pd.DataFrame | None = None

    def usable(self) -> Array:
        """A mask of the rows of ``amounts`` that are used to fit the severity."""
        assert self.amounts is not None
        known = self.amounts["amount"].notna().to_numpy()
        if self.developed is None:
            return known
        return known & representative(self.amounts, self.developed)[0]

    def known_rows(self) -> list[Array]:
        """For each vertex, the positions of its usable rows of ``amounts``, in time order."""
        if self.amounts is None:
            return [np.zeros(0, int)] * self.counts.shape[1]
        known = self.amounts.reset_index(drop=True)[self.usable()]
        known = known.sort_values("date", kind="stable") if "date" in known else known
        vertices = places_in(self.counts.columns, known["vertex"])
        rows = known.index.to_numpy()[np.argsort(vertices, kind="stable")]
        return np.split(rows, np.bincount(vertices, minlength=self.counts.shape[1]).cumsum()[:-1])

    def excesses(self) -> list[Array]:
        """For each vertex, its usable amounts minus its threshold, in time order."""
        amounts = np.zeros(0) if self.amounts is None else self.amounts["amount"].to_numpy()
        floors = np.zeros(self.counts.shape[1]) if self.thresholds is None else self.thresholds
        return [
            amounts[rows] - floor for rows, floor in zip(self.known_rows(), floors, strict=True)
        ]

    def censored(self) -> list[Array]:
        """For each vertex, a mask of its usable amounts that are censored at the limit."""
        if self.limits is None or self.amounts is None:
            return [np.zeros(len(rows), bool) for rows in self.known_rows()]
        return [self.amounts["censored"].to_numpy(bool)[rows] for rows in self.known_rows()]

    def grain(self) -> Grain:
        """The vertices where an amount sums claims, and where an occurrence has several amounts."""
        if (rows := self.amounts) is None or "occurrence" not in rows:
            return Grain()
        # A fit that an earlier release saved has the note, but not the column.
        is_sum = rows.get(SUMMED, pd.Series(2 * (SUMMED_NOTE in self.notes), rows.index)) > 1
        keys = rows.filter(["occurrence", "vertex", "period"])
        is_part = keys.duplicated() & rows["occurrence"].notna()
        return Grain(*(tuple(rows["vertex"][mask].unique()) for mask in (is_sum, is_part)))

    def part(self, rows: Array, columns: Array) -> "Record":
        """The record cut down to its first periods and some vertices, chosen by two masks.

        The notes and the signs of limits and jumps are dropped, so the part raises no questions.
        """
        counts, developed, floors = (
            None if table is None else table.loc[rows, columns]
            for table in (self.counts, self.developed, self.floors)
        )
        assert counts is not None
        thresholds, limits = (
            x if x is None else x[columns] for x in (self.thresholds, self.limits)
        )
        if floors is not None:
            thresholds = floors.min()
            floors = floors if (floors > thresholds).any(axis=None) else None
        amounts = self.amounts
        if amounts is not None:
            amounts = amounts[np.minimum(*cells_of(counts, amounts)) >= 0]
        starts, ends = ([*compress(x, columns)] for x in (self.source.starts, self.source.ends))
        source = replace(self.source, piled=(), jumped=(), starts=starts, ends=ends)
        daily = None if self.daily is None else self.daily.loc[:, columns]
        return Record(counts, amounts, thresholds, daily, (), source, limits, developed, floors)

    def facts(self) -> dict[str, str]:
        """A summary of the record for the user, as text by topic, such as its periods and gaps."""
        counts, gaps = self.counts, self.counts.isna()
        kind = {"daily": "daily values"}.get(self.source.kind, self.source.kind)
        files = self.source.files
        span = f"{plain(counts.index[0])} to {plain(counts.index[-1])}" if len(counts) else "none"
        facts = {
            "Table": f"{kind}, from {listing(files, 4)}" if files else kind,
            "Vertices": f"{counts.shape[1]}: {listing(counts.columns, 10)}",
            "Periods": f"{len(counts)}, by {self.source.period}: {span}",
            "Gaps": (
                f"{gaps.sum().sum():,} of {gaps.size:,} counts are missing, in "
                f"{gaps.any(axis=1).sum()} periods; the fit sums them out"
                if gaps.any(axis=None)
                else "none"
            ),
        }
        if self.thresholds is not None:
            every = self.thresholds if self.floors is None else pd.Series(self.floors.values.flat)
            facts["Thresholds"] = _range(every) + ("" if self.floors is None else ", by period")
        if self.limits is not None:
            facts["Limits"] = _range(self.limits).replace("inf", "none")
        facts["Events"] = (
            f"{counts.sum().sum():,.0f}; {_range(counts.mean(), 3)} a period at each vertex"
        )
        if self.amounts is not None and "occurrence" in self.amounts and len(self.amounts):
            count = self.amounts["occurrence"].nunique()
            rule = f", by a window of {self.source.window} days" if self.source.window else ""
            rule += ", chosen from the lags between sites" if self.source.window_is_chosen else ""
            width = len(self.amounts) / max(count, 1)
            facts["Occurrences"] = f"{count:,}{rule}; one hits {width:,.1f} vertices on average"
        return facts

    def lines(self) -> list[str]:
        """The record's summary and notes, as indented lines to print under a heading."""
        facts = [f"  {topic}: {fact}" for topic, fact in self.facts().items()]
        return [*facts, *(f"  Note: {note}" for note in self.notes)]


def _range(values: pd.Series, digits: int = 6) -> str:
    low, high = (
        f"{value:,.{max(digits, len(f'{value:.0f}'))}g}" for value in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"
