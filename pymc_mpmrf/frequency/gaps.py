"""Summing missing counts out of the pmf.

In each period the tree shrinks. A missing vertex with nothing observed beyond it drops. One that
merely lies on a path joins its neighbours by a *bridge*, with alpha the product along the path.
One where three or more such paths meet is a *hub*, and its count is summed over a window that
widens until the mass at its ends is below rounding.

The hubs are summed out by the sum-product algorithm: Kschischang, Frey and Loeliger (2001), IEEE
Transactions on Information Theory 47. The bridges are our own, and exact: any two vertices are
bivariate Poisson, with that product as their correlation. Shapes are those of `likelihood`.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.elementary import exp, log_factorial
from .pairs import LANES, evaluate, get, impossible, new_lanes, put
from .structure import neighbours, root_at

# Joined hubs cost the product of their windows. This is reached at counts of a few thousand.
MAX_HUB_PAIRS = 2_000_000
_TOO_LARGE = (
    "Two neighbouring hubs of the tree are missing in the same period, and their counts are too "
    "large (thousands) to sum over together. Use shorter periods, or leave that period out."
)


@kernel
def add_gap_terms(
    counts: Array,
    lam: Array,
    alpha: Array,
    links: Array,
    logp: Array,
    by_lam: Array,
    by_alpha: Array,
) -> None:
    """Add the dependence that passes through missing vertices to ``logp`` and its derivatives."""
    width = counts.shape[1]
    start, adjacent = neighbours(links)
    rooted, paths, lanes = np.empty_like(links), np.empty(width, np.int64), new_lanes()
    # Per vertex: the nearest kept vertex above, the product of alpha up to it, and the
    # derivative by the log of that product.
    above, product, by_product = np.empty(width, np.int64), np.empty(width), np.empty(width)
    bridged, rooted_at = np.empty(width, np.int64), -1
    for period in range(len(counts)):
        x, root, missing = counts[period], -1, 0
        for vertex in range(width):
            missing += math.isnan(x[vertex])
            paths[vertex], by_product[vertex] = 0 if math.isnan(x[vertex]) else 2, 0.0
            root = vertex if root < 0 and paths[vertex] else root
        if missing == 0 or width - missing < 2 or not math.isfinite(logp[period]):
            continue
        if root != rooted_at:
            root_at(root, start, adjacent, rooted)
            rooted_at = root
        # A vertex stays if it is observed or if two paths lead down from it to observations.
        for row in range(len(rooted) - 1, -1, -1):
            paths[rooted[row, 0]] += paths[rooted[row, 1]] > 0
        edge_alpha, bridges = alpha[period if len(alpha) > 1 else 0], 0
        for row in range(len(rooted)):
            parent, child, edge = rooted[row, 0], rooted[row, 1], links[rooted[row, 2], 2]
            kept = paths[parent] > 1
            above[child] = parent if kept else above[parent]
            product[child] = _floored(edge_alpha[edge]) * (1.0 if kept else product[parent])
            if paths[child] > 1 and math.isnan(x[parent] + x[child]):
                bridged[bridges] = child
                bridges += 1
        if not bridges:
            continue
        rates = lam[period if len(lam) > 1 else 0]
        logp[period] += _sum_out(
            x, rates, bridged[:bridges], above, product, lanes, by_lam[period], by_product
        )
        for row in range(len(rooted) - 1, -1, -1):
            parent, child, edge = rooted[row, 0], rooted[row, 1], links[rooted[row, 2], 2]
            by_alpha[period, edge] += by_product[child] / _floored(edge_alpha[edge])
            if paths[parent] == 1:
                by_product[parent] += by_product[child]


@kernel(inline=True)
def _floored(alpha: float) -> float:
    """An edge's correlation, raised to at least 1e-30 so it can be divided out of a product."""
    return max(alpha, 1e-30)


@kernel
def _sum_out(
    x: Array,
    lam: Array,
    bridged: Array,
    above: Array,
    product: Array,
    lanes: Array,
    by_lam: Array,
    by_product: Array,
) -> float:
    """The log-pmf term for one period's dependence through the counts missing (NaN) from ``x``.

    Each vertex v in ``bridged``, top down, is joined to ``above[v]`` with the correlation
    ``product[v]``. Missing ends are summed out. Derivatives add to ``by_lam`` and ``by_product``.
    """
    low, size = np.zeros(len(x)), np.ones(len(x), np.int64)
    lowest, highest = 0.0, 0.0
    for vertex in bridged:
        for end in (vertex, above[vertex]):
            if not math.isnan(x[end]):
                low[end] = x[end]
                surprise = math.sqrt(x[end]) - math.sqrt(lam[end])
                lowest, highest = min(lowest, surprise), max(highest, surprise)
    # On the square-root scale a Poisson count has a standard deviation of 1/2.
    reach = 3.4
    while True:
        for vertex in bridged:
            if math.isnan(x[vertex]):
                centre = math.sqrt(lam[vertex])
                low[vertex] = np.floor(max(centre + 0.7 * lowest - reach, 0.0) ** 2)
                top = (centre + 0.7 * highest + reach) ** 2
                size[vertex] = min(top - low[vertex], MAX_HUB_PAIRS) + 1
        terms, first = _bridge_terms(lam, bridged, above, product, low, size, lanes)
        total, posterior = _pass_messages(x, lam, bridged, above, low, size, terms, first)
        spill = 0.0
        for bridge, vertex in enumerate(bridged):
            if math.isnan(x[vertex]):
                spill += posterior[bridge, size[vertex] - 1]
                spill += posterior[bridge, 0] * (low[vertex] > 0)
        if not spill > 1e-13:
            break
        reach *= 1.5
    for bridge, vertex in enumerate(bridged):
        forbidden = 0.0
        for pair in range(first[bridge], first[bridge + 1]):
            weight = terms[pair, 0]
            by_lam[above[vertex]] += weight * terms[pair, 1]
            by_lam[vertex] += weight * terms[pair, 2]
            by_product[vertex] += weight * terms[pair, 3] * product[vertex]
            forbidden += weight * terms[pair, 4]
        total = -np.inf if forbidden > 1e-6 else total
        if math.isnan(x[vertex]):
            for h in range(size[vertex]):
                by_lam[vertex] += posterior[bridge, h] * ((low[vertex] + h) / lam[vertex] - 1.0)
    return total


@kernel
def _bridge_terms(
    lam: Array, bridged: Array, above: Array, product: Array, low: Array, size: Array, lanes: Array
) -> tuple[Array, Array]:
    """Tabulate log p(x, y)/(p(x)·p(y)), its three derivatives and whether p(x, y) is 0.

    The pairs are each v in ``bridged`` and ``above[v]``, with the correlation ``product[v]``. Each
    count takes ``size`` values from ``low``. Returns the table and ``first``: pair b has the rows
    ``first[b]:first[b + 1]``, with v's count running fastest.
    """
    first = np.zeros(len(bridged) + 1, np.int64)
    for bridge, vertex in enumerate(bridged):
        if size[vertex] * size[above[vertex]] > MAX_HUB_PAIRS:
            raise ValueError(_TOO_LARGE)
        first[bridge + 1] = first[bridge] + size[vertex] * size[above[vertex]]
    terms, done, filled = np.empty((first[-1], 5)), 0, 0
    for vertex in bridged:
        top = above[vertex]
        for g in range(size[top]):
            for h in range(size[vertex]):
                x, y = low[top] + g, low[vertex] + h
                put(lanes, filled, x, y, lam[top], lam[vertex], product[vertex])
                filled += 1
                if filled == LANES or done + filled == len(terms):
                    evaluate(lanes)
                    for i in range(filled):
                        row = done + i
                        terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3] = get(lanes, i)
                        terms[row, 4] = impossible(lanes, i)
                    done, filled = done + filled, 0
    return terms, first


@kernel
def _pass_messages(
    x: Array,
    lam: Array,
    bridged: Array,
    above: Array,
    low: Array,
    size: Array,
    terms: Array,
    first: Array,
) -> tuple[float, Array]:
    """Sum out the counts missing from ``x`` by sum-product; return the log sum and the posteriors.

    Those are of the count of each v in ``bridged``. Column 0 of ``terms`` has the log factors that
    join v to ``above[v]``, by pair of counts, and is replaced by each pair's posterior.
    """
    slot, widest = np.empty(len(x), np.int64), 0
    for vertex in range(len(x)):
        slot[vertex], widest = -1, max(widest, size[vertex])
    belief, total = np.zeros((len(bridged), widest)), 0.0
    for bridge, vertex in enumerate(bridged):
        if math.isnan(x[vertex]):
            slot[vertex], log_lam = bridge, math.log(lam[vertex])
            for h in range(size[vertex]):
                count = low[vertex] + h
                belief[bridge, h] = count * log_lam - lam[vertex] - log_factorial(count)
    for bridge in range(len(bridged) - 1, -1, -1):
        top, width = above[bridged[bridge]], size[bridged[bridge]]
        for g in range(size[top]):
            row, message = first[bridge] + g * width, -np.inf
            for h in range(width):
                message = max(message, terms[row + h, 0] + belief[bridge, h])
            if width == 1:
                terms[row, 0] = 1.0
            else:
                mass = 0.0
                for h in range(width):
                    terms[row + h, 0] = exp(terms[row + h, 0] + belief[bridge, h] - message)
                    mass += terms[row + h, 0]
                for h in range(width):
                    terms[row + h, 0] /= mass
                message += math.log(mass)
            if slot[top] < 0:
                total += message
            else:
                belief[slot[top], g] += message
    posterior = np.zeros_like(belief)
    for bridge, vertex in enumerate(bridged):
        top, width = above[vertex], size[vertex]
        for g in range(size[top]):
            row = first[bridge] + g * width
            weight = posterior[slot[top], g] if slot[top] >= 0 else 1
            for h in range(width):
                terms[row + h, 0] *= weight
                posterior[bridge, h] += terms[row + h, 0]
    return total, posterior
