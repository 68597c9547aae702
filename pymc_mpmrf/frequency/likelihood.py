"""The log-pmf of a table of counts, and its gradient.

It is the node-edge factorisation of Cossette et al., arXiv 2412.00607: the product of the vertices'
Poisson probabilities, and of each edge's factor w from `pairs`.

Throughout, ``counts`` is (period, vertex) with NaN for missing. ``lam`` is (period, vertex) and
``alpha`` is (period, edge), or either has one row that serves every period.
"""

import math
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.elementary import log_factorial
from .gaps import add_gap_terms
from .pairs import BOUND_SLACK, LANES, evaluate, get, impossible, new_lanes, put
from .small_counts import add_small_edges


@kernel
def admissible(lam: Array, alpha: Array, links: Array) -> bool:
    """Whether one row of rates and of correlations is a legal set of parameters."""
    if len(lam) != len(links) + 1 or len(alpha) != len(links):
        raise ValueError("lam needs one entry per vertex of the tree, and alpha one per edge.")
    legal = True
    for rate in lam:
        legal &= 0 < rate < np.inf
    for link in range(len(links)):
        u, v, value = lam[links[link, 0]], lam[links[link, 1]], alpha[links[link, 2]]
        legal &= (value >= 0) & (value * value * max(u, v) <= min(u, v) * (1 + 2 * BOUND_SLACK))
    return legal


@kernel(reorder=True)
def vertex_terms(counts: Array, lam: Array) -> tuple[Array, Array]:
    """The Poisson log-pmf of each period's observed counts, and its derivative by ``lam``."""
    periods, width = counts.shape
    logp, by_lam = np.empty(periods), np.empty((periods, width))
    log_lam, inverse = np.zeros(width), np.zeros(width)
    for period in range(periods):
        row, total = period if len(lam) > 1 else 0, 0.0
        for vertex in range(width if row == period else 0):
            log_lam[vertex], inverse[vertex] = math.log(lam[row, vertex]), 1.0 / lam[row, vertex]
        illegal, factorials = 0, 0.0
        for vertex in range(width):
            x = counts[period, vertex]
            whole = (x >= 0) & (x < np.inf) & (x == np.floor(x))
            total += x * log_lam[vertex] - lam[row, vertex] if whole else 0.0
            by_lam[period, vertex] = x * inverse[vertex] - 1.0 if whole else 0.0
            illegal += (x == x) & (not whole)
        # This loop cannot vectorise, and would stop the last from doing so.
        for vertex in range(width):
            x = counts[period, vertex]
            factorials += log_factorial(x) if x > 1 else 0.0
        logp[period] = -np.inf if illegal else total - factorials
    return logp, by_lam


@kernel
def observed_terms(
    counts: Array, lam: Array, alpha: Array, links: Array
) -> tuple[Array, Array, Array]:
    """The log-pmf and its derivatives, ignoring dependence that passes through missing vertices."""
    if counts.shape[1] != lam.shape[1]:
        raise ValueError("The counts need one column per vertex of the tree.")
    if len(lam) not in (1, len(counts)) or len(alpha) not in (1, len(counts)):
        raise ValueError("lam and alpha need one row, or one for each row of counts.")
    logp, by_lam = vertex_terms(counts, lam)
    for row in range(max(len(lam), len(alpha)) if len(counts) else 0):
        if not admissible(lam[min(row, len(lam) - 1)], alpha[min(row, len(alpha) - 1)], links):
            logp[row : row + 1 if max(len(lam), len(alpha)) > 1 else len(logp)] = -np.inf
    by_alpha = np.zeros((len(counts), len(links)))
    left, tabled = np.ones(len(links), np.bool_), len(lam) == len(alpha) == 1 and len(counts) > 3
    for term in logp:
        tabled &= term > -np.inf
    if tabled:
        left = add_small_edges(counts, lam, alpha, links, logp, by_lam, by_alpha)
        if not left.any():
            return logp, by_lam, by_alpha
    lanes, owners, filled = new_lanes(), np.empty((LANES, 4), np.uint32), np.int64(0)
    for period in range(len(counts)):
        if logp[period] == -np.inf:
            continue
        lam_row, alpha_row = period if len(lam) > 1 else 0, period if len(alpha) > 1 else 0
        for link in range(len(links)):
            u, v = np.uint32(links[link, 0]), np.uint32(links[link, 1])
            edge = np.uint32(links[link, 2])
            x, y = counts[period, u], counts[period, v]
            if math.isnan(x + y) or not left[link]:
                continue
            put(lanes, filled, x, y, lam[lam_row, u], lam[lam_row, v], alpha[alpha_row, edge])
            lane = np.uint32(filled)
            owners[lane, 0], owners[lane, 1], owners[lane, 2], owners[lane, 3] = period, u, v, edge
            filled += 1
            if filled == LANES:
                _collect(lanes, owners, filled, logp, by_lam, by_alpha)
                filled = np.int64(0)
    if filled:
        _collect(lanes, owners, filled, logp, by_lam, by_alpha)
    return logp, by_lam, by_alpha


@kernel
def _collect(
    lanes: Array, owners: Array, filled: int, logp: Array, by_lam: Array, by_alpha: Array
) -> None:
    evaluate(lanes)
    for i in range(filled):
        period = owners[i, 0]
        log_w, by_u, by_v, by_alpha[period, owners[i, 3]] = get(lanes, i)
        by_lam[period, owners[i, 1]] += by_u
        by_lam[period, owners[i, 2]] += by_v
        logp[period] += -np.inf if impossible(lanes, i) else log_w


@kernel
def log_pmf(counts: Array, lam: Array, alpha: Array, links: Array) -> tuple[Array, Array, Array]:
    """Each period's log-probability of its observed counts, and the derivatives of that.

    Returns arrays of shape (period,), (period, vertex) and (period, edge).
    """
    logp, by_lam, by_alpha = observed_terms(counts, lam, alpha, links)
    gaps = 0
    for period in range(len(counts)):
        for vertex in range(counts.shape[1]):
            gaps += math.isnan(counts[period, vertex])
    # Without dependence, nothing passes through a missing vertex.
    if gaps and alpha.any():
        add_gap_terms(counts, lam, alpha, links, logp, by_lam, by_alpha)
    return logp, by_lam, by_alpha


def log_pmf_for(counts: Array) -> Any:
    """The log-pmf kernel to use for these counts: `log_pmf`, or a lighter one if none is missing.

    The lighter one, `observed_terms`, compiles in a third of the time.
    """
    return log_pmf if np.isnan(counts).any() else observed_terms


@kernel
def mixed_log_pmf(counts: Array, lam: Array, alpha: Array, links: Array, shape: float) -> Array:
    """The log-probabilities when a Gamma(shape, shape) factor multiplies each period's rates.

    The factor is integrated out by the trapezoid rule in its logarithm, outward from near the
    peak. The integrand's curvature there is at most ``shape`` + the total count, which sets a
    step good to about ten digits.
    """
    if shape == np.inf:
        return log_pmf(counts, lam, alpha, links)[0]
    periods, width = counts.shape
    rates, centre, step = np.empty((periods, width)), np.empty(periods), np.empty(periods)
    for period in range(periods):
        found, expected = shape, shape
        for vertex in range(width):
            if counts[period, vertex] >= 0:
                found += counts[period, vertex]
                expected += lam[period if len(lam) > 1 else 0, vertex]
        centre[period], step[period] = math.log(found / expected), 0.85 / math.sqrt(found + 8)
    total = np.full(periods, -np.inf)
    for direction in (1, -1):
        node, live = min(direction, 0), True
        while live:
            log_factor = centre + node * step
            for period in range(periods):
                factor = math.exp(max(log_factor[period], -60.0))
                for vertex in range(width):
                    rates[period, vertex] = lam[period if len(lam) > 1 else 0, vertex] * factor
            terms = log_pmf(counts, rates, alpha, links)[0]
            live = False
            for period in range(periods):
                term = terms[period] + shape * (log_factor[period] - math.expm1(log_factor[period]))
                total[period] = np.logaddexp(total[period], term)
                live |= term > total[period] - 26.0
            node += direction
    # Stirling's series, where the exact constant would cancel.
    if shape > 1e3:
        return total + np.log(step) + 0.5 * math.log(shape / (2 * np.pi)) - 1 / (12 * shape)
    return total + np.log(step) + shape * (math.log(shape) - 1) - math.lgamma(shape)
