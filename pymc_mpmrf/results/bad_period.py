"""What a period as bad as the VaR looks like, beside the mean period and the worst on record."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import plain
from ..risk.measures.event_table import period_figures
from ..risk.positions import holding_of
from .capital import Capital
from .statistics import period_amounts, sums_by_cell
from .view import fitted_of

# The bad periods to simulate, the fewest that are of use, and the most claims to simulate in all.
_BAD, _FEWEST_BAD, _CLAIMS = 1000, 20, 2e7
_BATCHES = 10


class BadPeriod(NamedTuple):
    """A ``table`` of a bad period's counts and losses, from ``size`` simulated periods.

    ``giant_share`` is the part of a bad period's excess over the median total that its largest
    event usually explains. ``worst`` is the label of the worst period on record, if that is known,
    and ``has_gaps`` says that the record shows only part of that period's losses.
    """

    table: pd.DataFrame
    size: int
    giant_share: float
    worst: object
    has_gaps: bool


def bad_period(capital: Capital) -> BadPeriod | None:
    """Simulate periods, and describe the bad ones beside the mean and the worst on record.

    The bad periods are those past the predictive VaR or, if VaR is the headline measure, as many on
    both sides of it. The result is None if the book has too many claims to simulate enough of them.
    """
    holding = holding_of(capital.portfolio)
    tail, spec = 1 - capital.levels[-1], fitted_of(capital.fit).spec
    claims = sum(part.counts.lam.sum(axis=1).mean() for part in holding.programme.parts)
    if (size := min(math.ceil(_BAD / tail), int(_CLAIMS / (claims + 1)))) * tail < _FEWEST_BAD:
        return None
    events, largest, losses = period_figures(holding, size, spec.options.occurrences)
    figures = np.column_stack([totals := losses.sum(axis=1), events, largest, losses])

    def bad_rows(periods: Array) -> Array:
        count = round(len(periods) * tail)
        worst_first = periods[np.argsort(-periods[:, 0], kind="stable")]
        return worst_first[count // 2 * (capital.measure == "VaR") :][:count]

    bad = bad_rows(figures)
    columns = {"mean": _usual(figures), "bad": _usual(bad)}
    # A heavy tail leaves a simulated mean in doubt, and the means of the losses are known.
    expected = capital.positions["gross"].predictive["expected"].values
    columns["mean"][[0, *range(3, figures.shape[1])]] = expected.sum(), *expected
    # The periods are in the order of the draws, so the batches see the noise of both.
    batches = [_usual(bad_rows(batch)) for batch in np.array_split(figures, _BATCHES)]
    columns["bad_error"] = np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)
    is_like_record = capital.at.horizon == 1 and not capital.outside.curves
    worst, recorded = _worst_on_record(spec) if is_like_record else (None, np.zeros(0))
    columns["worst"] = np.r_[recorded, np.full(figures.shape[1] - len(recorded), np.nan)]
    names = {
        "figure": ["total", "events", "largest", *["loss"] * losses.shape[1]],
        "vertex": pd.Series([None] * 3 + list(holding.tree.vertices), dtype=object),
    }
    excess = np.maximum(bad[:, 0] - np.median(totals), 1e-300)
    share = np.median((bad[:, 2] - np.median(largest)) / excess)
    table, has_gaps = pd.DataFrame(names | columns), bool(np.isnan(recorded[3:]).any())
    return BadPeriod(table, len(bad), float(np.clip(share, 0, 1)), worst, has_gaps)


def _usual(periods: Array) -> Array:
    """The column means of simulated periods, but the median of column 2, the largest event."""
    means = periods.mean(axis=0)
    means[2] = np.median(periods[:, 2])
    return means


def _worst_on_record(spec: Spec) -> tuple[object, Array]:
    """The label of the period with the largest recorded total, and that period's figures.

    They are its total, its number of events, its largest event and each vertex's loss. A period
    with gaps competes with what it does show, and a vertex's loss that is not fully known is NaN.
    """
    losses = period_amounts(spec, every=True) if spec.has_amounts else spec.values
    if losses is None or not np.isfinite(losses).any():
        return None, np.zeros(0)
    shown, events, largest = np.nan_to_num(losses), spec.values, np.ones(len(losses))
    if spec.has_amounts and (claims := spec.events.amounts) is not None:
        shown, listed = sums_by_cell(spec, claims)
        claims = claims.assign(row=spec.counts.index.get_indexer(claims["period"]))
        if spec.options.occurrences:
            claims = claims.groupby(["row", "occurrence"], as_index=False)["amount"].sum()
        largest = claims.groupby("row")["amount"].max().reindex(range(len(losses))).to_numpy()
        events = np.fmax(events, listed)
    if (small := spec.attritional) is not None:
        totals = np.where(small.data.notna().any(), small.data, 0)
        losses, shown = losses + totals, shown + np.nan_to_num(totals)
    row = int(shown.sum(axis=1).argmax())
    by_vertex = np.where(spec.closed_in(spec.rows[row]), 0, losses[row])
    figures = np.r_[shown[row].sum(), np.nansum(events[row]), largest[row], by_vertex]
    return plain(spec.counts.index[row]), figures
