"""The standard error of a simulated VaR, allowing for a nearby jump in the quantile function.

The jackknife moves VaR by a few ranks, and so misses a gap between atoms that another seed would
cross. But the rank of the true VaR among the simulated totals is binomial whatever their law (David
and Nagaraja 2003, Order Statistics, chapter 7). Each replicate here shifts the rank by that much.
A shift is the sum, with random signs, of how many more periods than usual each group of periods has
in the tail, so that a programme and its control shift together as far as their tails agree.
"""

import numpy as np

from ....core.arrays import Array
from .jackknife import largest_first

_GROUPS = 64
_SIGNS = np.random.default_rng(0).choice([-1, 1], (256, _GROUPS))
# About the largest of those 256 shifts, in standard deviations.
_REACH = 3.0


def var_errors(totals: Array, levels: Array) -> Array:
    """Standard errors (2, level) of simulated VaR, and of its difference from a control variate's.

    ``totals`` (period, 2) has the loss, then the control. ``levels`` are confidence levels.
    """
    direct, control = (_moves(column, levels) for column in totals.T)
    moves = np.stack([direct, direct - control])
    return np.maximum(np.sqrt((moves**2).mean(axis=2)), abs(moves).max(axis=2) / _REACH)


def _moves(totals: Array, levels: Array) -> Array:
    """How far VaR moves under random shifts of its rank among ``totals``, (level, shift)."""
    # No shift more than trebles a rank.
    ranked, moves = largest_first(totals, int(3 * len(totals) * (1 - levels.min())) + 2), []
    for level in levels:
        rank = min(int(len(totals) * (1 - level) * (1 + 1e-12)), len(totals) - 1)
        in_tail = np.bincount(ranked[:rank] % _GROUPS, minlength=_GROUPS)
        shifted = (rank + _SIGNS @ (in_tail - in_tail.mean())).round().astype(int)
        moves.append(
            (totals[ranked.take(shifted, mode="clip")] - totals[ranked[rank]]) * (level > 0)
        )
    return np.array(moves)
