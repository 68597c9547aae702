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
from .statistics import period_amounts
from .view import fitted_of

# The bad periods to simulate, the fewest that are of use, and the most claims to simulate in all.
_BAD, _FEWEST_BAD, _CLAIMS = 1000, 20, 2e7
_BATCHES = 10


class BadPeriod(NamedTuple):
    """A ``table`` of a bad period's counts and losses, from ``size`` simulated periods.

    ``giant_share`` is the part of a bad period's excess over the median total that its largest
    event usually explains. ``worst`` is the label of the worst period on record, if that is known.
    """

    table: pd.DataFrame
    size: int
    giant_share: float
    worst: object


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
    worst, recorded = (None, np.zeros(0)) if capital.outside.curves else _worst_on_record(spec)
    columns["worst"] = np.r_[recorded, np.full(figures.shape[1] - len(recorded), np.nan)]
    names = {
        "figure": ["total", "events", "largest", *["loss"] * losses.shape[1]],
        "vertex": pd.Series([None] * 3 + list(holding.tree.vertices), dtype=object),
    }
    excess = np.maximum(bad[:, 0] - np.median(totals), 1e-300)
    share = np.median((bad[:, 2] - np.median(largest)) / excess)
    return BadPeriod(pd.DataFrame(names | columns), len(bad), float(np.clip(share, 0, 1)), worst)


def _usual(periods: Array) -> Array:
    """The column means of simulated periods, but the median of column 2, the largest event."""
    means = periods.mean(axis=0)
    means[2] = np.median(periods[:, 2])
    return means


def _worst_on_record(spec: Spec) -> tuple[object, Array]:
    """The label of the recorded period with the largest total, and that period's figures.

    They are its total, its number of events, its largest event and each vertex's loss.
    """
    losses = period_amounts(spec, every=True) if spec.has_amounts else spec.values
    if losses is not None and (small := spec.attritional) is not None:
        losses = losses + np.where(small.data.notna().any(), small.data, 0)
    if losses is None or not np.isfinite(totals := losses.sum(axis=1)).any():
        return None, np.zeros(0)
    period, largest = spec.counts.index[row := int(np.nanargmax(totals))], 1.0
    if spec.has_amounts and (amounts := spec.events.amounts) is not None:
        claims = amounts[amounts["period"] == period]
        sizes = (
            claims.groupby("occurrence")["amount"].sum()
            if spec.options.occurrences
            else claims["amount"]
        )
        largest = sizes.max()
    return plain(period), np.r_[totals[row], spec.values[row].sum(), largest, losses[row]]
