"""The log-pmf of counts, integrating out the rates' gamma multipliers F, G and g.

F is shared by all vertices, G by the volatile (overdispersed) ones, and g is one such vertex's own.

Given F and G, a volatile count is Poisson plus negative binomial, which is Delaporte's law. Its
pgf exp(μ·(z − 1))·((1 − q)/(1 − q·z))^k gives a recursion of positive terms:

    (n + 1)·p(n + 1) = μ·p(n) + k·s(n),    s(n) = q·(p(n) + s(n − 1)).

F and G are integrated by a rule of our own. If a factor x drives events at the rate m, the
integrand is a mixture of Gamma(k + i, k + m) densities. In v = √((k + m)·x) each of those has a
deviation near 1/2, so the trapezoid rule needs only one step. Near 0, v falls double exponentially
with the rule's variable, since a small k puts a pole there. It is good to about seven digits.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from .likelihood import log_pmf, mixed_log_pmf
from .parameters import CountParameters

_STEP, _NEGLIGIBLE = 0.35, 20.0
# The rule's variable ends here, and so far past the last component's centre.
_LOWEST, _MARGIN = -7.0, 4.0


def marginal_log_pmf(
    counts: Array, lam: Array, alpha: Array, draws: CountParameters, row: int
) -> Array:
    """Each period's log-probability of its counts, with one draw's gamma factors integrated out.

    The result is (period,), and the arrays are as in `likelihood`.
    """
    if draws.own is None:
        return mixed_log_pmf(counts, lam, alpha, draws.links_of(row), draws.factor_shape[row])
    own, rates = draws.own.take(slice(row, row + 1)), lam + np.zeros(counts.shape)
    found = counts[:, own.places]
    shown = rates[:, own.places] * np.isfinite(found)
    parts = np.stack([shown * weight for weight in (own.shared, own.joint, own.weight)])
    # The tree sees a volatile vertex as one without events.
    calm = counts.copy()
    calm[:, own.places], rates[:, own.places] = 0, 1e-100
    shapes = np.minimum(np.r_[draws.factor_shape[row], own.shapes[0]], 1e12)
    volatile = np.ascontiguousarray(np.nan_to_num(found))
    return _integrated(calm, rates, alpha, draws.links_of(row), volatile, parts, shapes)


@kernel
def _node(u: float, shape: float, rate: float) -> tuple[float, float]:
    """The gamma factor's value at the quadrature point ``u``, and the log of its weight.

    ``rate`` is the rate of the events that the factor drives.
    """
    inner = u - math.exp(-u - 2)
    root = np.logaddexp(0.0, inner)
    log_root = inner if inner < -30 else math.log(root)
    log_slope = math.log1p(math.exp(-u - 2)) - np.logaddexp(0.0, -inner) - log_root
    log_x = 2 * log_root - math.log(shape + rate)
    # Stirling's series, where the exact constant would cancel.
    if shape > 1e3:
        constant = 0.5 * math.log(shape / (2 * np.pi)) - 1 / (12 * shape)
    else:
        constant = shape * (math.log(shape) - 1) - math.lgamma(shape)
    density = constant + shape * (log_x - math.expm1(log_x))
    return max(math.exp(log_x), 1e-30), density + math.log(2 * _STEP) + log_slope


@kernel
def _all_nodes(shape: float, rate: float, found: float) -> tuple[Array, Array]:
    """A gamma factor's quadrature nodes and log-weights, enough for up to ``found`` events."""
    if rate == 0:
        return np.ones(1), np.zeros(1)
    lowest = math.sqrt(shape) - _MARGIN if shape > 36 else _LOWEST
    points = np.arange(lowest, math.sqrt(shape + found) + _MARGIN, _STEP)
    values, weights = np.empty(len(points)), np.empty(len(points))
    for n in range(len(points)):
        values[n], weights[n] = _node(points[n], shape, rate)
    return values, weights


@kernel
def _add_delaporte(count: int, means: Array, rate: float, shape: float, logs: Array) -> None:
    """Add to ``logs`` the count's Delaporte log-probability at each of the Poisson ``means``."""
    odds = rate / (shape + rate)
    now, past = np.ones(len(means)), np.zeros(len(means))
    for n in range(count):
        inverse = 1.0 / (n + 1)
        for i in range(len(means)):
            past[i] = odds * (now[i] + past[i])
            now[i] = ((means[i] + 1e-20) * now[i] + shape * past[i]) * inverse
        for i in range(len(means) if n % 8 == 7 else 0):
            if not 1e-100 < now[i] < 1e100:
                logs[i], past[i], now[i] = logs[i] + math.log(now[i]), past[i] / now[i], 1.0
    for i in range(len(means)):
        logs[i] += math.log(now[i]) - means[i] - shape * math.log1p(rate / shape)


@kernel
def _integrated(
    calm: Array, lam: Array, alpha: Array, links: Array, found: Array, parts: Array, shapes: Array
) -> Array:
    """Each period's log-probability of its counts, integrated over the rates' gamma multipliers.

    ``calm`` has the tree's counts and ``found`` the overdispersed vertices'. ``parts`` (3, period,
    vertex) splits the latter's rates by multiplier: that of all vertices, of those, and of each
    alone. The first one's quadrature nodes go outward from near the peak.
    """
    total = np.full(len(calm), -np.inf)
    for t in range(len(calm)):
        joint, joint_weights = _all_nodes(shapes[1], parts[1, t].sum(), found[t].sum())
        rate, seen = parts[0, t].sum(), 0.0
        for vertex in range(calm.shape[1]):
            if calm[t, vertex] >= 0:
                rate, seen = rate + lam[t, vertex], seen + calm[t, vertex]
        centre, row = math.sqrt(shapes[0] + seen + parts[0, t].sum()), t if len(alpha) > 1 else 0
        for direction in (1, -1):
            u = centre + min(direction, 0) * _STEP
            while u > _LOWEST:
                factor, term = _node(u, shapes[0], rate)
                logs = joint_weights.copy()
                for v in range(found.shape[1]):
                    means = parts[0, t, v] * factor + parts[1, t, v] * joint
                    _add_delaporte(int(found[t, v]), means, parts[2, t, v], shapes[2 + v], logs)
                term += logs.max() + math.log(np.exp(logs - logs.max()).sum())
                rates = lam[t : t + 1] * factor
                term += log_pmf(calm[t : t + 1], rates, alpha[row : row + 1], links)[0][0]
                total[t] = np.logaddexp(total[t], term)
                if not term > total[t] - _NEGLIGIBLE:
                    break
                u += direction * _STEP
    return total
