"""Covariances, the pgf and draws of the count law, on flat arrays with a row per draw.

The formulas without a shared factor or hits are those of Cossette et al., arXiv 2412.00607. A
vertex v takes each event of its parent with the chance θ_v = α·√(λ_v/λ_parent), and has its own at
the rate ζ_v = λ_v − θ_v·λ_parent. With a product over v's children c,

    log pgf(t) = Σ_v ζ_v·(η_v − 1),  η_v = t_v·Π_c (1 − θ_c + θ_c·η_c).

The amounts' moments ``mean`` and ``square`` are (row or 1, vertex or 1).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.threads import for_rows
from .footprints import summed_hits
from .intensity import even_nodes, given_intensity, nodes
from .parameters import CountParameters
from .sectors import mixed_exponent

#: For one row and some intensities, the mean amount at each covered vertex, (node, vertex).
MeansGiven = Callable[[int, Array], Array]
_ROUNDING = 1e-15
# The intensities that products of two amounts are summed over. With finite variances all but 1e-3
# lies below _FAR, so more than that beyond it means a sum that has no end.
_LOWEST, _FAR, _HIGHEST = -6.5, 14.0, 24.0


@kernel(inline=True)
def thinning(lam: Array, alpha: Array, links: Array, link: int) -> tuple[float, float, float]:
    """An edge's P(child has a parent's event), the converse, and the child's unshared rate."""
    parent, child = lam[links[link, 0]], lam[links[link, 1]]
    common = min(alpha[links[link, 2]] * np.sqrt(parent * child), parent, child)
    return min(common / parent, 1.0), min(common / child, 1.0), child - common


@kernel
def exponent(points: Array, lam: Array, alpha: Array, links: Array) -> float:
    """The plain tree model's log-pgf of the counts at ``points`` (vertex,); overwrites them."""
    total = 0.0
    for link in range(len(links) - 1, -1, -1):
        down, _, innovation = thinning(lam, alpha, links, link)
        total += innovation * (points[links[link, 1]] - 1.0)
        points[links[link, 0]] *= 1.0 + down * (points[links[link, 1]] - 1.0)
    return total + lam[0] * (points[0] - 1.0)


@kernel
def _exponents(points: Array, lam: Array, alpha: Array, links: Array) -> Array:
    result = np.empty(len(lam), points.dtype)
    for row in range(len(lam)):
        tree = links[row if len(links) > 1 else 0]
        result[row] = exponent(points[row], lam[row], alpha[row], tree)
    return result


def plain_log_pgf(draws: CountParameters, points: Array) -> Array:
    """The counts' log-pgf (draw,) at ``points`` (draw or 1, vertex), without gamma mixing."""
    kind = np.result_type(points, float)
    points = np.array(np.broadcast_to(points, draws.lam.shape), dtype=kind, order="C")
    if draws.hits is None:
        return _exponents(points, draws.lam, draws.alpha, draws.links)
    result = np.empty(len(draws), kind)
    for row, (hit, loading) in enumerate(zip(*draws.hits, strict=True)):
        z, weights = nodes(hit, loading, _ROUNDING)
        given = 1 + given_intensity(hit, loading, z[:, None]) * (points[row] - 1)
        result[row] = plain_log_pgf(draws.by_node(row, weights), given).sum()
    return result


def log_pgf(draws: CountParameters, points: Array) -> Array:
    """The counts' log-pgf with the gamma factors, shape (row,), at points (row or 1, vertex)."""
    each = [mixed_exponent(plain_log_pgf(s, points), s.factor_shape) for s in draws.sectors()]
    return np.sum(each, axis=0)


@kernel
def _path_sums(weights: Array, alpha: Array, links: Array) -> Array:
    """For each vertex, Σ over the others of weight × product of correlations along the path."""
    below, beside = weights.copy(), np.zeros_like(weights)
    for row in range(len(weights)):
        tree = links[row if len(links) > 1 else 0]
        # A child's earlier and later siblings are summed apart: no subtraction, no cancelling.
        earlier, later = np.empty(len(tree)), beside[row]
        for link in range(len(tree) - 1, -1, -1):
            parent, child, edge = tree[link]
            earlier[link] = below[row, parent]
            below[row, parent] += _times(alpha[row, edge], below[row, child])
        for link in range(len(tree)):
            parent, child, edge = tree[link]
            later[child] = _times(alpha[row, edge], earlier[link] + later[parent])
            later[parent] += _times(alpha[row, edge], below[row, child])
    return beside


@kernel(inline=True)
def _times(alpha: float, weight: float) -> float:
    """An edge's correlation times a weight; 0 if the former is, even for an infinite weight."""
    return alpha * weight if alpha > 0 else 0.0


def product(first: Array, second: Array) -> Array:
    """A product in which 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        return np.where((first == 0) | (second == 0), 0.0, first * second)


def _through_footprints(
    draws: CountParameters,
    mean: Array,
    square: Array,
    means: MeansGiven | None,
    summed: Callable[[CountParameters, Array], Array],
) -> Array:
    """Each draw's covariances of the vertices' total losses due to occurrences that they share.

    An occurrence's normal intensity is integrated by quadrature. ``summed`` adds up the covariances
    from the count parameters and mean amounts (node, vertex) at its nodes.
    """
    assert draws.hits is not None
    chance, loading = draws.hits

    def one(row: int) -> Array:
        z, weights = even_nodes(np.sort(loading[row])[-2:], 1e-9, _LOWEST, _HIGHEST)
        if means is None:
            hit = given_intensity(chance[row], loading[row], z[:, None])
            amounts = product(hit, mean[row % len(mean)])
        else:
            amounts = means(row, z)
        near, far = (
            summed(draws.by_node(row, weights[at]), amounts[at]) for at in (z < _FAR, z >= _FAR)
        )
        endless = np.isinf(square[row % len(square)]).any() & (far > 1e-3 * near)
        return np.where(endless, np.inf, near + far)

    return np.stack(list(for_rows(one, len(draws))))


def _apart(draws: CountParameters) -> CountParameters:
    """The parameters with no dependence along the tree, so that only the shared factor remains."""
    return replace(draws.independent(), factor_shape=draws.factor_shape)


def _with_others(draws: CountParameters, mean: Array) -> Array:
    weights = np.sqrt(draws.lam) * mean
    return product(weights, _path_sums(weights, draws.alpha, draws.links))


def _with_each(draws: CountParameters, mean: Array) -> Array:
    """The covariances (vertex, vertex) of total losses due to shared events, with 0 diagonal.

    They are summed over ``draws``, which differ only in their rates. ``mean`` is the mean amount.
    """
    weights, endless = np.sqrt(draws.lam) * mean, np.isinf(mean).any(axis=0)
    products = np.nan_to_num(weights, posinf=0).T @ np.nan_to_num(weights, posinf=0)
    products[np.outer(endless, weights.any(axis=0)) | np.outer(weights.any(axis=0), endless)] = (
        np.inf
    )
    np.fill_diagonal(products, 0)
    return product(_paths(draws.take(slice(1)))[0], products)


def covariance_with_total(
    draws: CountParameters, mean: Array, square: Array, means: MeansGiven | None = None
) -> Array:
    """Cov(X_v, S), (draw, vertex), of each vertex's total loss with their sum, in linear time.

    ``mean`` and ``square`` are the amounts' first two moments. If amounts depend on an occurrence's
    intensity, ``means`` gives their means at each intensity.
    """
    if draws.hits is not None:
        return covariance_with_total(_apart(draws), mean, square) + _through_footprints(
            draws, mean, square, means, lambda *given: _with_others(*given).sum(axis=0)
        )
    paths, expected = _with_others(draws, mean), draws.lam * mean
    return draws.lam * square + paths + through_factors(draws, expected)


def through_factors(draws: CountParameters, expected: Array) -> Array:
    """What gamma mixing adds to Cov(vertex's loss, total), given the ``expected`` losses."""
    result = np.zeros(expected.shape)
    for weights, shape in draws.sector_weights():
        driven = product(weights, expected)
        result += product(driven, product(1 / shape, driven.sum(axis=1))[:, None])
    return result


def factor_variance(draws: CountParameters) -> Array:
    """The variance of the gamma factors' multiple of each vertex's rate, (row, vertex or 1)."""
    return np.sum([w**2 / shape[:, None] for w, shape in draws.sector_weights()], axis=0)


def _paths(draws: CountParameters) -> Array:
    """The product of the edges' correlations along each path, (draw, vertex, vertex)."""
    count, width = draws.lam.shape
    rows, paths = np.arange(count), np.zeros((count, width, width))
    paths[:, 0, 0] = 1
    for parent, child, edge in np.moveaxis(draws.links, 0, -1):
        reach = paths[rows, parent] * draws.alpha[rows, edge][:, None]
        paths[rows, child], paths[rows, :, child] = reach, reach
        paths[rows, child, child] = 1
    return paths


def covariance(
    draws: CountParameters, mean: Array, square: Array, means: MeansGiven | None = None
) -> Array:
    """The covariances (draw, vertex, vertex) of the vertices' total losses, sums of amounts B.

    Outside the occurrence model it is E[B_u]·E[B_v]·(√(λ_u·λ_v)·Π α + λ_u·λ_v/k), for the edges'
    correlations α along the path and the gamma factor's shape k. A variance is λ·E[B²] +
    (λ·E[B])²/k. With several factors, in which v has the weights w_v, 1/k is Σ w_u·w_v/k.
    """
    if draws.hits is not None:
        shared = _through_footprints(draws, mean, square, means, _with_each)
        return covariance(_apart(draws), mean, square) + shared
    paths, root, width = _paths(draws), np.sqrt(draws.lam), draws.lam.shape[1]
    scale = root[:, :, None] * root[:, None, :]
    mixed = sum(w[:, :, None] * w[:, None] / k[:, None, None] for w, k in draws.sector_weights())
    counts = scale * (paths + scale * mixed)
    result = product(counts, product(mean[:, :, None], mean[:, None, :]))
    variances = draws.lam * square + product(factor_variance(draws), (draws.lam * mean) ** 2)
    result[:, np.arange(width), np.arange(width)] = variances
    return result


def correlation(covariances: Array) -> Array:
    """Correlations from covariances (..., n, n); NaN where a variance is 0 or infinite."""
    spread = np.sqrt(np.einsum("...ii->...i", covariances))
    spread = np.where((spread > 0) & np.isfinite(spread), spread, np.nan)
    return covariances / spread[..., :, None] / spread[..., None, :]


def thin(rng: np.random.Generator, lam: Array, alpha: Array, links: Array) -> Array:
    """Counts by binomial thinning, for ``lam`` (row, n, vertex) and ``alpha`` (row, n, edge)."""
    rows, counts = np.arange(len(lam)), np.empty(lam.shape, dtype=np.int64)
    counts[..., 0] = rng.poisson(lam[..., 0])
    for parent, child, edge in np.moveaxis(links, 0, -1):
        above, below = lam[rows, :, parent], lam[rows, :, child]
        common = np.minimum(alpha[rows, :, edge] * np.sqrt(above * below), np.minimum(above, below))
        passed = rng.binomial(counts[rows, :, parent], common / above)
        counts[rows, :, child] = passed + rng.poisson(below - common)
    return counts


def simulate(rng: np.random.Generator, draws: CountParameters, size: int) -> Array:
    """``size`` periods of counts for each draw, shape (row, size, vertex)."""
    if draws.hits is not None:
        return summed_hits(rng, draws, factors(rng, draws, size), None).astype(np.int64)
    lam = draws.lam[:, None] * factors(rng, draws, size)
    return thin(rng, lam, draws.alpha[:, None], draws.links)


def factors(rng: np.random.Generator, draws: CountParameters, size: int) -> Array:
    """Draw the factors that multiply the rates in ``size`` periods: (row, size, vertex or 1)."""

    def gammas(shapes: Array) -> Array:
        result, mixed = np.ones((*shapes.shape, size)), np.isfinite(shapes)
        shape = shapes[mixed][:, None]
        result[mixed] = np.maximum(rng.gamma(shape, 1 / shape, (len(shape), size)), 1e-100)
        return result

    shared = gammas(draws.factor_shape)
    if draws.own is None:
        return shared[..., None]
    return draws.own.mixed(shared, gammas(draws.own.shapes), draws.lam.shape[1]).swapaxes(1, 2)
