"""Figures from simulated periods, with the delete-a-group jackknife's standard errors.

Each figure has a leading axis of *replicates*: first from all the periods, then with one of G
groups left out at a time. Its variance is (G − 1) times theirs (Kott 2001, Journal of Official
Statistics 17).
"""

from collections.abc import Callable
from itertools import chain

import numpy as np

from ....core.arrays import Array

_GROUPS = 16


def _kept(periods: Array) -> Array:
    return periods % _GROUPS != np.arange(-1, _GROUPS)[:, None]


def _sizes(count: int) -> Array:
    return count - np.r_[0, np.bincount(np.arange(count) % _GROUPS, minlength=_GROUPS)]


def means(values: Array) -> Array:
    """The jackknife replicates (replicate, figure) of the means of ``values`` (period, figure)."""
    groups = np.stack([values[n::_GROUPS].sum(axis=0) for n in range(_GROUPS)])
    whole = groups.sum(axis=0)
    return np.vstack([whole, whole - groups]) / _sizes(len(values))[:, None]


def covariance(losses: Array) -> Array:
    """Jackknife replicates of the total's variance, then of each vertex's covariance with it.

    ``losses`` is (period, vertex).
    """
    centred = np.c_[losses.sum(axis=1), losses]
    centred -= centred.mean(axis=0)
    return means(centred * centred[:, :1])


def largest_first(values: Array, count: int) -> Array:
    """The indices of the ``count`` largest values and any ties, from the largest down."""
    cut = max(len(values) - count, 0)
    top = np.flatnonzero(values >= np.partition(values, cut)[cut])
    return top[np.argsort(-values[top], kind="stable")]


def tail(losses: Array, levels: Array, of_var: bool) -> Array:
    """Jackknife replicates of VaR, TVaR and each vertex's part of TVaR (of VaR if ``of_var``).

    ``losses`` is (period, vertex), and the result (replicate, confidence level, 2 + vertex).
    """
    totals, sizes = losses.sum(axis=1), _sizes(len(losses))
    # Rounding must not decide among equal totals, since it goes with who has them.
    needed = int(1.8 * len(totals) * (1 - levels.min())) + 64
    ranked, found = largest_first(totals.astype(np.float32), needed), []
    for level in levels:
        beyond = sizes[:, None] * (1 - level)
        # The periods about VaR that show its shares.
        near = min(2 * np.sqrt(beyond[0, 0]), beyond[0, 0] / 2)
        top = ranked[: int(1.2 * (beyond[0, 0] + near)) + 64]
        kept, worst = _kept(top), losses[top]
        rank = kept.cumsum(axis=1)
        at = np.minimum((rank <= beyond * (1 + 1e-12)).sum(axis=1), len(top) - 1)
        var = totals[top[at]][:, None] * (level > 0)
        parts = (kept * np.clip(beyond - rank + 1, 0, 1)) @ worst / beyond
        tvar = parts.sum(axis=1, keepdims=True)
        if of_var:
            parts = (kept & (abs(rank - beyond) <= near + 1)) @ worst
            parts *= var / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        found.append(np.hstack([var, tvar, parts]))
    return np.stack(found, axis=1)


def exceedance(totals: Array, amounts: Array) -> Array:
    """Jackknife replicates of P(S > x) and E[(S − x)+], (replicate, amount, 2).

    A total that is above x only by rounding does not count as exceeding it.
    """
    figures = (np.c_[totals > x * (1 + 1e-10), np.maximum(totals - x, 0)] for x in amounts)
    return np.stack([means(values) for values in figures], axis=1)


def price(totals: Array, weight: Callable[[Array], Array]) -> Array:
    """Jackknife replicates of the distortion price ∫ weight(P(S > x)) dx of simulated totals."""
    values, which = np.unique(totals, return_inverse=True)
    cells = np.arange(len(totals)) % _GROUPS * len(values) + which
    groups = np.bincount(cells, minlength=_GROUPS * len(values)).reshape(_GROUPS, -1)
    whole, widths = groups.sum(axis=0), np.diff(values, prepend=0)
    each = (counts[::-1].cumsum()[::-1] for counts in chain([whole], (whole - g for g in groups)))
    return np.array([weight(reaching / reaching[0]) @ widths for reaching in each])


def with_error(replicates: Array) -> Array:
    """Stack the full-sample figure and its jackknife standard error, from the replicates."""
    return np.stack([replicates[0], np.sqrt((_GROUPS - 1) * replicates[1:].var(axis=0))])
