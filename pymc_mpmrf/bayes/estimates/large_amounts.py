"""Estimates, for each period, of the share of amounts that are large and of their size.

An amount is large if, once restated, it exceeds its vertex's splice point. Each estimate (a
`Signal`) is a period's score over its information, summed over the vertices, which is about normal
around the true effect.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ...core.arrays import Array
from ...data.recording import MATURE
from ..components.drift import Drift
from ..spec import Spec
from .levels import Signal

# The GPD shape for which the size's score is exact. It only sets how far a rank moves the scale.
_USUAL_SHAPE = 0.5


def with_large_amounts(spec: Spec) -> Spec:
    """Add to the `Spec` a drift in the share of large amounts, if a spliced severity drifts."""
    if spec.drift is None or spec.splices is None or not spec.amounts_move:
        return spec
    drift = Drift.of("tails", spec.events.counts.index, spec.drift.basis, signals(spec)[0])
    return replace(spec, effects=(*spec.effects, drift))


def signals(spec: Spec) -> tuple[Signal, Signal]:
    """Estimate by period the log-odds that an amount is large, and the log scale of large ones.

    With a share p of large amounts, each amount scores 1 − p or −p. A large one whose rank among
    them is u, from 0 to 1, scores (1 + ξ)/ξ·(1 − (1 − u)^ξ) − 1, as under a GPD of the shape ξ.
    """
    claims, excess = spec.recorded, spec.comparable
    used = (
        (claims.row >= 0)
        & (claims.developed[claims.row, claims.vertex] >= MATURE)
        & np.isfinite(excess)
    )
    large, (share, size) = (
        excess > spec.constants["knots"][claims.vertex, -1],
        np.zeros((2, len(used))),
    )
    for members in spec.by_vertex(np.arange(len(used))):
        if len(tail := members[(used & large)[members]]) > 1:
            members = members[used[members]]
            share[members] = large[members] - len(tail) / len(members)
            above = 1 - (stats.rankdata(excess[tail]) - 0.5) / len(tail)
            score = (1 + 1 / _USUAL_SHAPE) * -(above**_USUAL_SHAPE)
            size[tail] = score - score.mean()
    return _signal(spec, share, used), _signal(spec, size, used & large)


def _signal(spec: Spec, scores: Array, used: Array) -> Signal:
    """Combine the amounts' ``scores`` into one estimate for each period, common to all vertices.

    An amount's information is the mean square of its vertex's scores.
    """
    claims, periods = spec.recorded, len(spec.events.counts)
    row, vertex, scores = claims.row[used], claims.vertex[used], scores[used]
    each = np.bincount(vertex, scores**2)[vertex] / np.bincount(vertex)[vertex]
    total, information = (np.bincount(row, x, periods).astype(float) for x in (scores, each))
    measured = np.divide(total, information, np.zeros(periods), where=information > 0)
    if spec.options.occurrences and scores.any():
        # The amounts of one occurrence are large together, which is no effect of their period.
        names = spec.events.amounts["occurrence"].iloc[claims.source[used]]  # type: ignore[index]
        joint = pd.Series(scores).groupby([row, pd.factorize(names)[0]]).sum()
        information /= max((joint**2).sum() / (scores**2).sum(), 1)
    return Signal(measured[:, None], information[:, None])
