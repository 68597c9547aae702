"""The log-densities as plain PyTensor graphs, which are the definitions that the kernels match.

No graph grows with the tree. Shapes are those of `frequency.likelihood`, with ``lam`` and
``alpha`` already broadcast to a row per period.
"""

from typing import TypeAlias

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ...frequency.pairs import BOUND_SLACK, SNAP, TINY

Tensor: TypeAlias = pt.TensorVariable


def _log_factorial(n: Tensor) -> Tensor:
    return pt.gammaln(pt.maximum(n, 0) + 1.0)


def _remainder(share: Tensor) -> Tensor:
    """1 − ``share``, with a tiny positive number in place of 0 and the gradient unchanged."""
    rest = 1 - share
    snapped = rest - disconnected_grad(pt.switch(rest > SNAP, 0.0, rest))
    return pt.maximum(snapped, -TINY / 2) + TINY


class _Edges:
    """The thinning parameters (period, link) of each edge, and which periods are ``possible``."""

    def __init__(self, counts: Tensor, lam: Tensor, alpha: Tensor, links: Tensor) -> None:
        self.parent, self.child = links[:, 0], links[:, 1]
        self.seen = ~pt.isnan(counts)
        whole = (counts >= 0) & (counts < np.inf) & pt.eq(counts, pt.floor(counts))
        self.counts = pt.switch(whole, counts, 0.0)
        positive = (lam > 0) & (lam < np.inf)
        self.lam = pt.switch(positive, lam, 1.0)
        above = self.lam[:, self.parent]
        below = self.lam[:, self.child]
        alpha = alpha[:, links[:, 2]]
        self.common = (pt.maximum(alpha, -TINY / 2) + TINY) * pt.sqrt(above * below)
        self.down, self.up = self.common / above, self.common / below
        x, y = self.counts[:, self.parent], self.counts[:, self.child]
        forced = ((1 - self.down <= SNAP) & (x > y)) | ((1 - self.up <= SNAP) & (y > x))
        forced &= self.seen[:, self.parent] & self.seen[:, self.child]
        legal = (alpha >= 0) & (pt.maximum(self.down, self.up) <= 1 + BOUND_SLACK)
        self.possible = pt.all(positive & (whole | ~self.seen), axis=1) & pt.all(
            legal & ~forced, axis=1
        )


def complete_logp(counts: Tensor, lam: Tensor, alpha: Tensor, links: Tensor) -> Tensor:
    """Each period's log-probability of counts with none missing.

    It has a Poisson term for each vertex, and for each edge the factor of `frequency.pairs`.
    """
    edges = _Edges(counts, lam, alpha, links)
    counts, lam = edges.counts, edges.lam
    x, y = counts[:, edges.parent, None], counts[:, edges.child, None]
    k = pt.arange(pt.max(pt.concatenate([pt.minimum(x, y).ravel(), [0.0]])).astype("int64") + 1)
    # These terms hold the data alone, so they fold to a constant.
    ways = _log_factorial(x) - _log_factorial(x - k) + _log_factorial(y) - _log_factorial(y - k)
    ways = pt.switch(k <= pt.minimum(x, y), ways - _log_factorial(k), -np.inf)
    terms = (
        ways
        + pt.maximum(x - k, 0) * pt.log(_remainder(edges.down))[..., None]
        + pt.maximum(y - k, 0) * pt.log(_remainder(edges.up))[..., None]
        + k * pt.log(edges.down / lam[:, edges.child])[..., None]
    )
    top = disconnected_grad(terms.max(axis=-1))
    factors = edges.common + top + pt.log(pt.exp(terms - top[..., None]).sum(axis=-1))
    vertices = counts * pt.log(lam) - lam - _log_factorial(counts)
    return pt.switch(edges.possible, vertices.sum(axis=1) + factors.sum(axis=1), -np.inf)


def gapped_logp(counts: Tensor, lam: Tensor, alpha: Tensor, links: Tensor) -> Tensor:
    """Each period's log-probability of counts with some missing, by the sum-product algorithm.

    A scan passes messages over every vertex's count up the tree. JAX needs the range of counts to
    follow from the data alone. The result is NaN if a missing vertex's rate is too large for that
    range.
    """
    edges = _Edges(counts, lam, alpha, links[::-1])
    most = (pt.sqrt(edges.counts.max()) + 5) ** 2
    n = pt.arange(most.astype("int64")).astype("float64")
    gain = n[None, :] - n[:, None]
    evidence = pt.eq(edges.counts.T[..., None], n) | ~edges.seen.T[..., None]

    def poisson(count: Tensor, rate: Tensor) -> Tensor:
        log_pmf = pt.maximum(count, 0) * pt.log(rate) - rate - _log_factorial(count)
        return pt.exp(log_pmf) * (count >= 0)

    def pass_up(parent: Tensor, child: Tensor, *rest: Tensor) -> tuple[Tensor, Tensor]:
        down, stay, innovation = (value[:, None, None] for value in rest[:3])
        belief, total = rest[3:]
        # [k, g]: of g events at the parent, k pass down.
        passed = _log_factorial(n) - _log_factorial(n[:, None]) - _log_factorial(gain)
        passed = passed + n[:, None] * pt.log(down) + pt.maximum(gain, 0) * pt.log(stay)
        given_passed = (poisson(gain, innovation) * belief[child][:, None, :]).sum(axis=2)
        message = (pt.exp(pt.switch(gain >= 0, passed, -np.inf)) * given_passed[..., None]).sum(
            axis=1
        )
        joined = belief[parent] * message
        size = disconnected_grad(joined.max(axis=1))
        return belief[parent].set(joined / size[:, None]), total + pt.log(size)

    innovation = edges.lam[:, edges.child] * _remainder(edges.up)
    steps = [edges.parent, edges.child, edges.down.T, _remainder(edges.down).T, innovation.T]
    start = [evidence.astype("float64"), pt.zeros_like(edges.counts[:, 0])]
    beliefs, totals = pytensor.scan(pass_up, steps, start, return_updates=False)
    logp = totals[-1] + pt.log((beliefs[-1, 0] * poisson(n, edges.lam[:, :1])).sum(axis=1))
    covered = pt.all(edges.seen | ((pt.sqrt(edges.lam) + 3.5) ** 2 < most), axis=1)
    return pt.switch(edges.possible, pt.switch(covered, logp, np.nan), -np.inf)


def gpd_hazard(reduced: Tensor, shape: Tensor) -> Tensor:
    """The GPD's cumulative hazard log(1 + ξ·y)/ξ, at excesses y in units of the scale."""
    u = shape * reduced
    # The series keeps the value and the gradient right at shape 0.
    small = abs(u) < 1e-4
    # A draw from the prior may end below a limit or a threshold, which is then never passed.
    safe = pt.switch(small, 1.0, pt.maximum(u, np.float64(-1 + 1e-15)))
    return reduced * pt.switch(small, 1 - u / 2 + u**2 / 3 - u**3 / 4, pt.log1p(safe) / safe)


def gpd_log_density(excess: Tensor, scale: Tensor, shape: Tensor) -> Tensor:
    """The generalised Pareto log-density of each excess: −log(scale) − (1 + shape)·`gpd_hazard`."""
    inside = (shape * excess / scale > -1) & (excess >= 0)
    hazard = gpd_hazard(pt.switch(inside, excess / scale, 0.0), shape)
    return pt.switch(inside, -pt.log(scale) - (1 + shape) * hazard, -np.inf)


def gpd_logp(excess: Tensor, parameters: Tensor, starts: Tensor) -> Tensor:
    """Each vertex's generalised Pareto log-likelihood. ``parameters`` has rows (scale, shape).

    Vertex v has ``excess[starts[v]:starts[v + 1]]``.
    """
    vertex = pt.searchsorted(starts, pt.arange(excess.shape[0]), side="right") - 1
    terms = gpd_log_density(excess, parameters[vertex, 0], parameters[vertex, 1])
    return pt.zeros_like(parameters[:, 0])[vertex].inc(terms)
