"""Covariances, the pgf and draws of the count law, on flat arrays with a row per draw."""

import numpy as np
from scipy.special import log1p

from ..core.arrays import Array
from ..core.compiling import kernel
from .parameters import CountParameters


@kernel(inline=True)
def thinning(lam: Array, alpha: Array, links: Array, link: int) -> tuple[float, float, float]:
    """The chances that an event passes down a link and up it, and the child's own rate."""
    parent, child = lam[links[link, 0]], lam[links[link, 1]]
    common = min(alpha[links[link, 2]] * np.sqrt(parent * child), parent, child)
    return min(common / parent, 1.0), min(common / child, 1.0), child - common


@kernel
def exponent(points: Array, lam: Array, alpha: Array, links: Array) -> float:
    """The log of the plain model's pgf at ``points`` (vertex,), which are overwritten."""
    total = 0.0
    for link in range(len(links) - 1, -1, -1):
        down, _, own = thinning(lam, alpha, links, link)
        total += own * (points[links[link, 1]] - 1.0)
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
    """The log-pgf without the shared factor, shape (row,), at points (row or 1, vertex)."""
    kind = np.result_type(points, float)
    points = np.array(np.broadcast_to(points, draws.lam.shape), dtype=kind, order="C")
    return _exponents(points, draws.lam, draws.alpha, draws.links)


def pgf(draws: CountParameters, points: Array) -> Array:
    """The pgf, shape (row,), at points (row or 1, vertex)."""
    psi, shape = plain_log_pgf(draws, points), draws.factor_shape
    finite = np.where(np.isfinite(shape), shape, 1.0)
    mixed = np.where(psi.real >= finite, np.inf, -finite * log1p(-psi / finite))
    return np.exp(np.where(np.isfinite(shape), mixed, psi))


@kernel
def _path_sums(weights: Array, alpha: Array, links: Array) -> Array:
    """For each vertex, the sum over the others of their weight times alpha along the path."""
    below, beside = weights.copy(), np.zeros_like(weights)
    for row in range(len(weights)):
        tree = links[row if len(links) > 1 else 0]
        # A child's earlier and later siblings are summed apart: no subtraction, no cancelling.
        earlier, later = np.empty(len(tree)), np.zeros(weights.shape[1])
        for link in range(len(tree) - 1, -1, -1):
            parent, child, edge = tree[link]
            earlier[link] = below[row, parent]
            below[row, parent] += _times(alpha[row, edge], below[row, child])
        for link in range(len(tree)):
            parent, child, edge = tree[link]
            later[child] = _times(alpha[row, edge], earlier[link] + later[parent])
            later[parent] += _times(alpha[row, edge], below[row, child])
        beside[row] = later
    return beside


@kernel(inline=True)
def _times(alpha: float, weight: float) -> float:
    """No dependence stays none, even with an infinite mean."""
    return alpha * weight if alpha > 0 else 0.0


def product(first: Array, second: Array) -> Array:
    """A product in which 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        return np.where((first == 0) | (second == 0), 0.0, first * second)


def covariance_with_total(draws: CountParameters, mean: Array, square: Array) -> Array:
    """Cov(X_v, S), shape (row, vertex), from the amounts' first two moments, in linear time."""
    weights, expected = np.sqrt(draws.lam) * mean, draws.lam * mean
    paths = product(weights, _path_sums(weights, draws.alpha, draws.links))
    shared = product(1 / draws.factor_shape, expected.sum(axis=1))
    return draws.lam * square + paths + product(expected, shared[:, None])


def covariance(draws: CountParameters, mean: Array, square: Array) -> Array:
    """Cov(X_u, X_v), shape (row, vertex, vertex)."""
    count, width = draws.lam.shape
    rows, paths = np.arange(count), np.zeros((count, width, width))
    paths[:, 0, 0] = 1
    for parent, child, edge in np.moveaxis(draws.links, 0, -1):
        reach = paths[rows, parent] * draws.alpha[rows, edge][:, None]
        paths[rows, child], paths[rows, :, child] = reach, reach
        paths[rows, child, child] = 1
    root = np.sqrt(draws.lam)
    scale = root[:, :, None] * root[:, None, :]
    counts = scale * (paths + scale / draws.factor_shape[:, None, None])
    result = product(counts, product(mean[:, :, None], mean[:, None, :]))
    own = draws.lam * square + product(1 / draws.factor_shape[:, None], (draws.lam * mean) ** 2)
    result[:, np.arange(width), np.arange(width)] = own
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
    lam = draws.lam[:, None] * factors(rng, draws, size)[..., None]
    return thin(rng, lam, draws.alpha[:, None], draws.links)


def factors(rng: np.random.Generator, draws: CountParameters, size: int) -> Array:
    """The shared factor of ``size`` periods for each draw, shape (row, size)."""
    result, mixed = np.ones((len(draws), size)), np.isfinite(draws.factor_shape)
    shape = draws.factor_shape[mixed, None]
    result[mixed] = np.maximum(rng.gamma(shape, 1 / shape, (len(shape), size)), 1e-100)
    return result
