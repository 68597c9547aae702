"""Choosing the splice point between a severity's body and tail, and spreading out tied amounts.

A GPD reads a gap above its threshold as a light tail, and a heap there as a heavy one. Rounded
amounts leave both, so both are removed before it is fitted. Both rules are our own. The tail's
n^(2/3) amounts grow in number and shrink as a share of all, as a consistent tail estimate needs.
"""

import numpy as np

from ...core.arrays import Array

# So many equal amounts, with no others, are a fixed benefit.
_FIXED = 5
# A heap is a spike if its neighbours are this many times closer than its size accounts for.
_SPIKE = 5


def splice_point(excess: Array) -> float:
    """Choose the splice point: just below the largest n^(2/3) of n sorted excesses, at most half.

    A spike of equal amounts in that tail, such as a standard reserve, goes to the body if enough
    amounts lie above it.
    """
    values, times = np.unique(excess, return_counts=True)
    large = max(min(round(len(excess) ** (2 / 3)), len(excess) // 2), 1)
    first = max(int(np.searchsorted(values, excess[-large])), 1)
    if len(values) == 1:
        return float(values[0] if len(excess) >= _FIXED else values[0] / 2)
    above, point = len(excess) - times.cumsum(), values[first - 1 : first + 1].mean()
    heaps = (times >= max(3, large / 15)) & (above >= max(5, large / 4))
    for heap in np.flatnonzero(heaps).tolist():
        reach = min(times[heap], above[heap] // 3)
        # Amounts a little above it may have been rounded down to it, so the tail starts past them.
        past = int(np.searchsorted(values, excess[-above[heap] + reach - 1]))
        usual = (values[past] - values[heap]) / (above[heap] - above[past])
        room = (values[heap + 1] - values[max(heap - 1, 0)]) / 2
        if heap >= first and _SPIKE * room < times[heap] * usual:
            point = values[min(past, len(values) - 2) :][:2].mean()
    return float(point)


def untied(amounts: Array, start: float) -> Array:
    """Spread tied amounts, all above ``start``, over the interval that would round to them.

    Within an interval the survival function is a power law, fixed by its two ends. The order is
    kept.
    """
    values, which, times = np.unique(amounts, return_inverse=True, return_counts=True)
    if times.max(initial=1) == 1:
        return amounts
    ends = np.r_[start, (values[1:] + values[:-1]) / 2, 0]
    ends[-1] = 2 * values[-1] - max(ends[-2], values[-1] / 2)
    passing = np.r_[times[::-1].cumsum()[::-1], 0] + 0.5
    rank = np.empty(len(amounts))
    rank[np.argsort(which, kind="stable")] = np.arange(len(amounts), 0, -1)
    spread = np.exp(np.interp(-np.log(rank), -np.log(passing), np.log(ends)))
    return np.where(times[which] > 1, spread, amounts)
