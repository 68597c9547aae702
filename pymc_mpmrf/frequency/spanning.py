"""The posterior over spanning trees.

Given the rates, the likelihood of a tree is a product over its edges. Each pair's share of
alpha_max has a logit-normal prior and is integrated out by the trapezoid rule, which leaves a
weight per pair. The matrix-tree theorem then sums over the trees.

A pair uses the periods in which both its ends were observed. That omits the dependence that
passes through missing vertices, which `draw_tree` restores by importance weights.

This is Bayesian averaging over trees, as in Meilă and Jaakkola (2006), Statistics and Computing 16,
with a uniform prior on the d^(d − 2) trees of d vertices. ``counts`` is (period, vertex), ``lam``
(period or 1, vertex), and ``log_weights`` (vertex, vertex).
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from .gaps import add_gap_terms
from .pairs import LANES, evaluate, get, new_lanes, put
from .structure import links_from_edges

# Nodes reach this many prior standard deviations, or until the integrand is this many logs down.
_REACH, _NEGLIGIBLE = 12.0, 10.0


@kernel
def tree_sum(log_weights: Array) -> tuple[float, Array]:
    """The log of the sum over trees of the product of edge weights, and each edge's probability.

    Vertices are eliminated one by one in log space. Nothing is subtracted from a weight, so they
    may differ by any number of orders of magnitude. Only the lower triangles are used.

    The sum is a cofactor of the Laplacian: the product of the pivots d_k = Σ_i w_ki, where removing
    k adds w_ki·w_kj/d_k to w_ij. Pivots are summed as in Grassmann, Taksar and Heyman (1985),
    Operations Research 33. An edge's probability is the result's derivative by its log weight.
    """
    size, weights = len(log_weights), log_weights.copy()
    filled, total = np.empty(size * size * size // 6 + 1), 0.0
    used = 0
    for k in range(size - 1, 0, -1):
        top = weights[k, :k].max()
        degree = top + math.log(np.exp(weights[k, :k] - top).sum())
        total += degree
        for i in range(k):
            for j in range(i):
                fill = weights[k, i] + weights[k, j] - degree
                weights[i, j] = np.logaddexp(weights[i, j], fill)
                filled[used] = math.exp(fill - weights[i, j])
                used += 1
        for i in range(k):
            weights[k, i] -= degree
    chance = np.zeros((size, size))
    for k in range(1, size):
        used, through = used - k * (k - 1) // 2, 0.0
        for i in range(k):
            for j in range(i):
                part = chance[i, j] * filled[used + i * (i - 1) // 2 + j]
                chance[i, j] -= part
                chance[k, i] += part
                chance[k, j] += part
                through += part
        for i in range(k):
            chance[k, i] = max(chance[k, i] + math.exp(weights[k, i]) * (1 - through), 0.0)
    return total, chance


@kernel
def _spacing(periods: int, spread: float) -> float:
    """The quadrature's step, in prior sds, over logit(an edge's correlation / its upper bound).

    A period's information about that logit is at most 1/2.
    """
    return 1.25 / math.sqrt(1 + spread * spread * periods / 2)


@kernel
def _pair(counts: Array, lam: Array, u: int, v: int) -> Array:
    """The data of vertices u and v in the periods in which both were observed.

    Each row is (period, count x, count y, rate of x, rate of y, alpha_max).
    """
    rows, found = np.empty((len(counts), 6)), 0
    for period in range(len(counts)):
        x, y, row = counts[period, u], counts[period, v], period if len(lam) > 1 else 0
        if not math.isnan(x + y):
            low, high = min(lam[row, u], lam[row, v]), max(lam[row, u], lam[row, v])
            rows[found, 0], rows[found, 1], rows[found, 2] = period, x, y
            rows[found, 3], rows[found, 4] = lam[row, u], lam[row, v]
            rows[found, 5] = math.sqrt(low / high)
            found += 1
    return rows[:found]


@kernel
def _evaluate_at(pair: Array, logits: Array, lanes: Array, values: Array, slopes: Array) -> None:
    """Fill ``values`` with two vertices' log-likelihood ratio to independence, at ``logits``.

    Each logit is of their correlation over its upper bound. ``slopes`` is filled with each period's
    derivatives by the two log rates.
    """
    values[:] = 0.0
    shares = 1 / (1 + np.exp(-np.minimum(logits, 25.0)))
    node, row, filled, left = 0, 0, 0, len(logits) * len(pair)
    for share in shares:
        for t in range(len(pair)):
            put(lanes, filled, pair[t, 1], pair[t, 2], pair[t, 3], pair[t, 4], share * pair[t, 5])
            filled, left = filled + 1, left - 1
            if filled < LANES and left:
                continue
            evaluate(lanes)
            for i in range(filled):
                log_w, by_x, by_y, by_alpha = get(lanes, i)
                pull = (
                    0.5
                    * by_alpha
                    * shares[node]
                    * pair[row, 5]
                    * np.sign(pair[row, 4] - pair[row, 3])
                )
                values[node] += log_w
                slopes[node, row, 0] = by_x * pair[row, 3] + pull
                slopes[node, row, 1] = by_y * pair[row, 4] - pull
                row += 1
                if row == len(pair):
                    node, row = node + 1, 0
            filled = 0


@kernel
def _integrand(
    pair: Array, mean: float, spread: float, nodes: Array, lanes: Array, slopes: Array
) -> tuple[Array, int, int]:
    """The log of prior × likelihood for two vertices' correlation, and the index range computed.

    At each node, logit(correlation / its bound) is mean + spread·node. Other nodes are negligible.
    """
    values, logits, centre = np.empty(len(nodes)), mean + spread * nodes, len(nodes) // 2
    low, high, stride = centre, centre, max(len(nodes) // 12, 3)
    start, stop = centre - stride, centre + stride + 1
    while start < stop:
        _evaluate_at(pair, logits[start:stop], lanes, values[start:stop], slopes[start:stop])
        values[start:stop] -= 0.5 * nodes[start:stop] ** 2
        low, high = min(low, start), max(high, stop)
        floor = values[low:high].max() - _NEGLIGIBLE
        if high < len(nodes) and not values[high - 1] < floor:
            start, stop = high, min(high + stride, len(nodes))
        elif low > 0 and not values[low] < floor:
            start, stop = max(low - stride, 0), low
        else:
            start = stop
    return values, low, high


@kernel
def _nodes(periods: int, spread: float) -> Array:
    step = _spacing(periods, min(spread, 20.0) if spread > 0 else 0.0)
    return np.arange(-int(_REACH / step), int(_REACH / step) + 1) * step


@kernel
def pair_weights(
    counts: Array, lam: Array, mean: float, spread: float
) -> tuple[Array, Array, Array]:
    """Each pair's log marginal likelihood ratio as an edge, and its derivatives: lower triangles.

    ``mean`` and ``spread`` give the normal prior of logit(correlation / its bound). The derivatives
    are by those two, (u, v, 2), and by the log rates of u and v, (u, v, row of ``lam``, 2).
    """
    periods, width = counts.shape
    nodes, lanes = _nodes(periods, spread), new_lanes()
    slopes = np.empty((len(nodes), periods, 2))
    constant = math.log((nodes[1] - nodes[0]) / math.sqrt(2 * np.pi))
    weights, by_prior = np.zeros((width, width)), np.zeros((width, width, 2))
    by_rates = np.zeros((width, width, len(lam), 2))
    for u in range(width):
        for v in range(u):
            pair = _pair(counts, lam, u, v)
            values, low, high = _integrand(pair, mean, spread, nodes, lanes, slopes)
            top = values[low:high].max()
            mass = np.exp(values[low:high] - top)
            total = mass.sum()
            weights[u, v] = top + math.log(total) + constant
            for node in range(low, high):
                chance, z = mass[node - low] / total, nodes[node]
                by_prior[u, v, 0] += chance * z / spread
                by_prior[u, v, 1] += chance * (z * z - 1) / spread
                for t in range(len(pair) if chance > 1e-7 else 0):
                    row = int(pair[t, 0]) if len(lam) > 1 else 0
                    by_rates[u, v, row, 0] += chance * slopes[node, t, 0]
                    by_rates[u, v, row, 1] += chance * slopes[node, t, 1]
    return weights, by_prior, by_rates


@kernel
def averaged_log_ratio(counts: Array, lam: Array, prior: Array) -> tuple[Array, Array, Array]:
    """The counts' log-likelihood averaged over all trees, less that of independent counts.

    ``prior`` is [[mean, sd]] of the normal prior on logit(an edge's correlation / its upper bound).
    Returns that difference (1,), and its derivatives by the rates ``lam`` and by ``prior``.
    """
    width, by_lam, by_prior = counts.shape[1], np.zeros(lam.shape), np.zeros((1, 2))
    if width < 2:
        return np.zeros(1), by_lam, by_prior
    if not (
        lam.min() > 1e-100 and lam.max() < 1e100 and np.isfinite(prior).all() and prior[0, 1] > 0
    ):
        return np.full(1, -np.inf), by_lam, by_prior
    weights, prior_slopes, rate_slopes = pair_weights(counts, lam, prior[0, 0], prior[0, 1])
    total, chance = tree_sum(weights)
    for u in range(width):
        for v in range(u):
            by_prior[0, 0] += chance[u, v] * prior_slopes[u, v, 0]
            by_prior[0, 1] += chance[u, v] * prior_slopes[u, v, 1]
            for row in range(len(lam)):
                by_lam[row, u] += chance[u, v] * rate_slopes[u, v, row, 0] / lam[row, u]
                by_lam[row, v] += chance[u, v] * rate_slopes[u, v, row, 1] / lam[row, v]
    return np.full(1, total - (width - 2) * math.log(width)), by_lam, by_prior


@kernel
def _pick(weights: Array, rng: np.random.Generator) -> int:
    running = np.cumsum(weights)
    return min(np.searchsorted(running, rng.random() * running[-1], side="right"), len(weights) - 1)


@kernel
def random_tree(log_weights: Array, rng: np.random.Generator) -> Array:
    """The ends (edge, 2) of a tree drawn in proportion to its weight.

    An edge is picked by its probability of being in the tree, its ends are merged, and so on. That
    is exact: all trees have equally many edges, and given one the rest span the contracted graph.
    """
    size = len(log_weights)
    part, ends = np.arange(size), np.empty((size - 1, 2), np.int64)
    for edge in range(size - 1):
        merged = np.full((size - edge, size - edge), -np.inf)
        for u in range(size):
            for v in range(u):
                a, b = max(part[u], part[v]), min(part[u], part[v])
                merged[a, b] = np.logaddexp(merged[a, b], log_weights[u, v])
        between, chance = tree_sum(merged)[1], np.zeros(size * size)
        for u in range(size):
            for v in range(u):
                a, b = max(part[u], part[v]), min(part[u], part[v])
                chance[u * size + v] = between[a, b] * math.exp(log_weights[u, v] - merged[a, b])
        u, v = divmod(_pick(chance, rng), size)
        ends[edge, 0], ends[edge, 1] = v, u
        a, b = max(part[u], part[v]), min(part[u], part[v])
        for vertex in range(size):
            part[vertex] = b if part[vertex] == a else part[vertex] - (part[vertex] > a)
    return ends


@kernel
def _random_share(
    pair: Array,
    mean: float,
    spread: float,
    nodes: Array,
    lanes: Array,
    slopes: Array,
    rng: np.random.Generator,
) -> float:
    """Draw one edge's correlation, as a fraction of its upper bound, from its posterior.

    Draws from the quadrature's histogram are corrected to the true density by a short run of the
    independence sampler: Tierney (1994), Annals of Statistics 22.
    """
    values, low, high = _integrand(pair, mean, spread, nodes, lanes, slopes)
    mass, tries = np.exp(values[low:high] - values[low:high].max()), 12
    points, ratios, rough = np.empty(tries), np.empty(tries), np.empty(tries)
    for n in range(tries):
        node = low + _pick(mass, rng)
        points[n] = nodes[node] + (rng.random() - 0.5) * (nodes[1] - nodes[0])
        rough[n] = values[node]
    _evaluate_at(pair, mean + spread * points, lanes, ratios, slopes)
    ratios -= 0.5 * points**2 + rough
    kept = 0
    for n in range(1, tries):
        kept = n if math.log(rng.random()) < ratios[n] - ratios[kept] else kept
    return 1 / (1 + math.exp(-min(mean + spread * points[kept], 25.0)))


@kernel
def draw_tree(
    counts: Array, lam: Array, mean: float, spread: float, candidates: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draw a tree from its posterior given the rates, by sampling-importance-resampling.

    Returns its edges (edge, 2), their correlations as fractions of their upper bounds (edge,), and
    the log weights of all the ``candidates``. With no count missing, every weight is 1.
    """
    periods, width = counts.shape
    weights = pair_weights(counts, lam, mean, spread)[0]
    nodes = _nodes(periods, spread)
    lanes = new_lanes()
    slopes, alpha = np.empty((len(nodes), periods, 2)), np.empty((len(lam), width - 1))
    ends, shares = np.empty((candidates, width - 1, 2), np.int64), np.empty((candidates, width - 1))
    importance = np.empty(candidates)
    for n in range(candidates):
        ends[n] = random_tree(weights, rng)
        for edge in range(width - 1):
            u, v = ends[n, edge, 0], ends[n, edge, 1]
            pair = _pair(counts, lam, u, v)
            shares[n, edge] = _random_share(pair, mean, spread, nodes, lanes, slopes, rng)
            for row in range(len(lam)):
                ratio = lam[row, u] / lam[row, v]
                alpha[row, edge] = shares[n, edge] * math.sqrt(min(ratio, 1 / ratio))
        logp = np.zeros(periods)
        by_lam = np.zeros(counts.shape)
        by_alpha = np.zeros((periods, width - 1))
        add_gap_terms(counts, lam, alpha, links_from_edges(ends[n]), logp, by_lam, by_alpha)
        importance[n] = logp.sum()
    chosen = _pick(np.exp(importance - importance.max()), rng)
    return ends[chosen], shares[chosen], importance
