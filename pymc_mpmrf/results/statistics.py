"""The statistics that the checks take of a record, real or simulated."""

import numpy as np
import pandas as pd

from ..bayes.problems import Kind
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.events import record_of

FEWEST_PERIODS = 5


def usable_amounts(spec: Spec) -> Array:
    """The events' amounts as recorded, with NaN for those that did not inform the severity."""
    assert spec.events.amounts is not None
    amounts = spec.events.amounts["amount"].to_numpy()
    return np.where(record_of(spec.events).usable(), amounts, np.nan)


def period_amounts(spec: Spec, *, every: bool = False) -> Array | None:
    """Each period's total at each vertex; NaN where some of its amounts are not known.

    The amounts of recent periods that are still developing count as unknown, unless ``every`` is
    true.
    """
    events = spec.events.amounts
    if not spec.has_amounts or events is None or "period" not in events:
        return None
    keep = np.isfinite(events["amount"].to_numpy() if every else usable_amounts(spec))
    totals, found = sums_by_cell(spec, events[keep])
    return np.where(found == spec.values, totals, np.nan) if found.any() else None


def sums_by_cell(spec: Spec, events: pd.DataFrame) -> Array:
    """The sum of these events' known amounts, and the events' number, each as (period, vertex)."""
    row, column = spec.counts.index.get_indexer(events["period"]), spec.places_of(events["vertex"])
    cells, sums = (row[row >= 0], column[row >= 0]), np.zeros((2, *spec.values.shape))
    np.add.at(sums[0], cells, events["amount"].fillna(0).to_numpy()[row >= 0])
    np.add.at(sums[1], cells, 1)
    return sums


def total_statistics(
    values: Array, expected: Array, variance: Kind, largest: Kind
) -> dict[Kind, Array]:
    """The variance and the maximum of the periods' totals, in each record.

    Totals are centred on what is expected, so that gaps and trends do not count as spread.
    ``values`` is (row, period, vertex) and ``expected`` (period, vertex). Each result is (row,).
    """
    totals = (values - expected).sum(axis=2) + expected.sum(axis=1).mean()
    return {variance: totals.var(axis=1, ddof=1), largest: totals.max(axis=1)}


def count_statistics(
    counts: Array, expected: Array, seen: Array, links: Array
) -> dict[Kind, Array]:
    """The checks' statistics of counts (row, period, vertex), in time linear in the vertices.

    The dispersion is every vertex's, (row, vertex), for the checks to take its extremes. It is the
    variance of the Pearson residuals, (count − μ)/√μ. Their correlations are averaged over the
    pairs on the tree, and over those off it. ``expected`` μ and ``seen`` are (period, vertex), and
    ``links`` is (row or 1, edge, 3).
    """
    result = total_statistics(counts, expected, Kind.COUNT_VARIANCE, Kind.LARGEST_COUNT)
    size = seen.sum(axis=0)
    residuals = (counts - expected) / np.sqrt(np.where(seen, expected, 1))
    residuals = (residuals - residuals.sum(axis=1, keepdims=True) / size) * seen
    squares = (residuals**2).sum(axis=1)
    dispersion = np.where(size >= FEWEST_PERIODS, squares / np.maximum(size - 1, 1), 1)
    standard = residuals / np.sqrt(np.maximum(squares, 1e-9) / size)[:, None]

    def on_edges(values: Array) -> Array:
        above, below = (np.take_along_axis(values, links[:, None, :, end], 2) for end in (0, 1))
        return (above * below).sum(axis=(1, 2))

    def on_all_pairs(values: Array) -> Array:
        return (values.sum(axis=2) ** 2 - (values**2).sum(axis=2)).sum(axis=1) / 2

    present = seen[None].astype(float)
    on, on_pairs = on_edges(standard), on_edges(present)
    off, off_pairs = on_all_pairs(standard) - on, on_all_pairs(present) - on_pairs
    for kind, total, pairs in ((Kind.ON_TREE, on, on_pairs), (Kind.OFF_TREE, off, off_pairs)):
        if pairs.min() > 0:
            result[kind] = total / pairs
    return result | {Kind.HIGHEST_DISPERSION: dispersion}
