"""What `Events` holds, in the form that the rest of the package works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import places_in
from ..core.messages import listing, plain


@dataclass(frozen=True)
class Source:
    """Where the events came from. ``period`` is in words.

    The fields of the ``calendar``, the ``gap`` and the ``window`` are for daily values. ``piled``
    are the places of the vertices whose largest amounts look like a limit.
    """

    kind: str = "counts"
    period: str = "period"
    gap: int = 1
    files: Sequence[str] = ()
    calendar: Sequence[Any] | None = None
    window: int | None = None
    piled: Sequence[int] = ()


@dataclass(frozen=True)
class Record:
    """The attributes of `Events`, and their source."""

    counts: pd.DataFrame
    amounts: pd.DataFrame | None
    thresholds: pd.Series | None
    daily: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    source: Source = Source()
    limits: pd.Series | None = None

    def known_rows(self) -> list[Array]:
        """For each vertex, the places in ``amounts`` of its known amounts, in the order of time."""
        if self.amounts is None:
            return [np.zeros(0, int)] * self.counts.shape[1]
        known = self.amounts.reset_index(drop=True).dropna(subset="amount")
        known = known.sort_values("date", kind="stable") if "date" in known else known
        places = places_in(self.counts.columns, known["vertex"])
        rows = known.index.to_numpy()[np.argsort(places, kind="stable")]
        return np.split(rows, np.bincount(places, minlength=self.counts.shape[1]).cumsum()[:-1])

    def excesses(self) -> list[Array]:
        """Those amounts less the threshold."""
        amounts = np.zeros(0) if self.amounts is None else self.amounts["amount"].to_numpy()
        floors = np.zeros(self.counts.shape[1]) if self.thresholds is None else self.thresholds
        return [
            amounts[rows] - floor for rows, floor in zip(self.known_rows(), floors, strict=True)
        ]

    def censored(self) -> list[Array]:
        """Which of those are only known to be at least so large."""
        if self.limits is None or self.amounts is None:
            return [np.zeros(len(rows), bool) for rows in self.known_rows()]
        return [self.amounts["censored"].to_numpy(bool)[rows] for rows in self.known_rows()]

    def facts(self) -> dict[str, str]:
        """What was understood, by topic."""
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
            facts["Thresholds"] = _range(self.thresholds)
        if self.limits is not None:
            facts["Limits"] = _range(self.limits).replace("inf", "none")
        facts["Events"] = (
            f"{counts.sum().sum():,.0f}; {_range(counts.mean(), 3)} a period at each vertex"
        )
        if self.amounts is not None and "occurrence" in self.amounts and len(self.amounts):
            count = self.amounts["occurrence"].nunique()
            rule = f", by a window of {self.source.window} days" if self.source.window else ""
            width = len(self.amounts) / max(count, 1)
            facts["Occurrences"] = f"{count:,}{rule}; one hits {width:,.1f} vertices on average"
        return facts

    def lines(self) -> list[str]:
        """The facts and the notes, to print under a heading."""
        facts = [f"  {topic}: {fact}" for topic, fact in self.facts().items()]
        return [*facts, *(f"  Note: {note}" for note in self.notes)]


def _range(values: pd.Series, digits: int = 6) -> str:
    low, high = (
        f"{value:,.{max(digits, len(f'{value:.0f}'))}g}" for value in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"
