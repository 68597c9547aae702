"""The burning cost: what reinsurance covers would have paid on the recorded claims."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, label_index, places_in
from ..core.messages import listing, warn
from ..risk.covers.claims import Claims, payments
from ..risk.covers.ordering import arranged
from ..risk.covers.terms import Clause, stages
from ..risk.grain import Grain
from .record import Record


def burning_cost(record: Record, given: Sequence[Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Apply covers to the recorded claims: gross, ceded and net by period, and each cover's share.

    These are two tables. A figure that rests on a missing count or amount is NaN.
    """
    counts = record.counts
    grain = record.grain()
    covers, clauses = arranged(given, Axis.of("vertex", list(counts.columns)), Grain(grain.summed))
    if grain.split:
        # A clause on one vertex takes an occurrence for a claim, which here it is not.
        clauses = [
            replace(clause, unit=1) if cover.per == "occurrence" else clause
            for cover, clause in zip(covers.values(), clauses, strict=True)
        ]
    needing = [name for name, clause in zip(covers, clauses, strict=True) if clause.unit]
    claims, unknown = _claims(record, needing)
    gross, *paid = (
        claims.by_period(amounts, counts.shape[1]).sum(axis=1)
        for amounts in (claims.amount, *payments(claims, clauses))
    )
    pairs = zip(covers, paid, _bearing_on(clauses), strict=True)
    each = {name: np.where(unknown[:, mask].any(axis=1), np.nan, x) for name, x, mask in pairs}
    gross, ceded = np.where(unknown.any(axis=1), np.nan, gross), np.sum([*each.values()], axis=0)
    sides = {"gross": gross, "ceded": ceded, "net": np.maximum(gross - ceded, 0)}
    periods = counts.index.rename("period") if counts.index.nlevels == 1 else counts.index
    return pd.DataFrame(sides, periods), pd.DataFrame(each, periods)


def partly_recorded(record: Record) -> list[Any]:
    """The periods in which claims are still unreported, or were hidden by a higher threshold."""
    short = np.zeros(len(record.counts), bool)
    if record.developed is not None:
        short |= (record.developed < 1).any(axis=1).to_numpy()
    if record.floors is not None:
        short |= (record.floors > record.floors.min()).any(axis=1).to_numpy()
    return list(record.counts.index[short])


def warn_if_partial(record: Record) -> None:
    if periods := partly_recorded(record):
        warn(
            f"The burning cost is too low in {listing(periods)}: claims are still to come, or a "
            "higher threshold hid some. Leave those periods out of any average."
        )


def _bearing_on(clauses: Sequence[Clause]) -> list[Array]:
    """For each reinsurance cover, a mask of the vertices whose claims may change what it pays."""
    found: list[Array] = []
    for stage in stages(clauses):
        earlier = [
            mask for mask, c in zip(found, clauses, strict=False) if c.unit or c.is_aggregate
        ]
        found += [
            np.any([c.covered, *(mask for mask in earlier if (mask & c.covered).any())], axis=0)
            for c in stage
        ]
    return found


def _claims(record: Record, needing: list[str]) -> tuple[Claims, Array]:
    """The record's claims, and a mask (period, vertex) of where a count or an amount is missing.

    ``needing`` names the covers that need occurrences. An occurrence falls in the period of its
    first claim, and without dates the rows are taken to be in time order.
    """
    counts, rows = record.counts, record.amounts
    if rows is None or "period" not in rows or rows["period"].isna().any():
        raise ValueError(
            "A burning cost needs each claim's amount and period, which these data lack. Read a "
            "table of claims, or give amounts a column 'period'."
        )
    if needing and ("occurrence" not in rows or rows["occurrence"].isna().any()):
        raise ValueError(
            f"The cover {listing(needing)} acts on occurrences, and these data do not say which "
            "claims belong together. Name the column of events with occurrence= "
            "(--occurrence-column), or use per='claim' if each claim is an event of its own."
        )
    rows = rows.sort_values("date", kind="stable") if "date" in rows else rows
    period = counts.index.get_indexer(label_index(rows["period"]))
    rows, period = rows[period >= 0], period[period >= 0]
    vertex, amount = places_in(counts.columns, rows["vertex"]), rows["amount"].to_numpy(float)
    found = np.zeros(counts.shape)
    np.add.at(found, (period, vertex), np.where(np.isnan(amount), np.nan, 1))
    occurrence = np.arange(len(rows))
    if "occurrence" in rows and rows["occurrence"].notna().all():
        # Daily peaks may straddle two periods. Other labels may come again in another.
        keys = ["occurrence", "period"] if record.daily is None else ["occurrence"]
        occurrence = rows.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    first = np.unique(occurrence, return_index=True)[1]
    when = period[first], first / (len(rows) + 1)
    claims = Claims(len(counts), *when, occurrence, vertex, np.nan_to_num(amount))
    return claims, found != counts.to_numpy(float)
