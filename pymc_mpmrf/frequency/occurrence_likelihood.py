"""The log-likelihood of occurrences and its gradient, by running a `schedule` forward and back.

Occurrences are a marked Poisson process: the log-rate of each, less the number expected to be
visible. A shared factor is integrated out. The amounts' own densities are left to their family.

The parameters are one vector: the rates (group, vertex), alpha (group, edge), hit, loading, the
factor's variance, and the log-chance of a larger amount for each amount. The schedule has a
censored amount's place as its complement ~place, and such a hit's whole factor is taken here.

With n occurrences of the rates r, Λ expected, and a gamma factor of variance v, a period's term is

    Σ log r + Σ_{j<n} log(1 + j·v) − (n + 1/v)·log(1 + v·Λ),

which is Σ log r − Λ at v = 0. The gradient is reverse-mode differentiation, written out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.elementary import exp, log, log1p_over
from ..core.normal import ROOT_TWO_PI, log_cdf_and_slope, upper_score
from .intensity import MAX_LOADING
from .schedule import SUM

# The nodes reach this many deviations below the faintest hit's intensity, and up to _HIGHEST.
_DEVIATIONS, _HIGHEST = 4.8, 6.0
# The sections of the steps.
_SIZES, _LINKS, _SLOTS, _STARTS, _TERMS, _PERIOD, _OCCURRENCE, _VERTEX, _AMOUNT = range(9)
_TOPS, _PASSES, _EXPECTED, _FIRST_OF_KIND = range(9, 13)


class _Parameters(NamedTuple):
    lam: Array
    alpha: Array
    hit: Array
    loading: Array
    variance: Array
    log_chance: Array


class _Flows(NamedTuple):
    """The rates at which occurrences reach each vertex, and their chances θ of crossing each edge.

    ``rate`` is of all that reach a vertex, hit or not, and ``own`` of those that start there. Both
    are (group of periods, vertex). ``theta`` is flat, by group, direction and lower vertex.
    """

    rate: Array
    own: Array
    theta: Array


@kernel(inline=True)
def _section(steps: Array, section: int) -> Array:
    return steps[steps[section] : steps[section + 1]]


@kernel
def _split(vector: Array, width: int, groups: int) -> _Parameters:
    rates, start = groups * width, groups * (2 * width - 1)
    return _Parameters(
        vector[:rates].reshape(groups, width),
        vector[rates:start].reshape(groups, width - 1),
        vector[start : start + width],
        vector[start + width : start + 2 * width],
        vector[start + 2 * width : start + 2 * width + 1],
        vector[start + 2 * width + 1 :],
    )


@kernel
def _nodes(hit: Array, loading: Array) -> tuple[Array, Array]:
    """Quadrature nodes and log-weights for an occurrence's standard normal intensity.

    The relative error is bounded as in `intensity`: by 3e-7 for three vertices and 3e-4 for ten.
    From 24 on the bound is 4%, which only an occurrence that hits nearly all of them comes near.
    """
    precision, lowest = 1.0, 0.0
    for v in range(len(hit)):
        noise = 1.0 - loading[v] ** 2
        precision += loading[v] ** 2 / noise
        lowest = min(
            lowest, loading[v] * upper_score(math.log(hit[v])) - _DEVIATIONS * math.sqrt(noise)
        )
    lowest = max(lowest, -_HIGHEST)
    step = min(0.9 + 0.05 * len(loading), 2.1) / math.sqrt(precision)
    # The step is rounded to a fixed set of values, since the gradient takes the nodes as fixed.
    step = 2.0 ** (math.floor(6 * math.log2(step) + 0.5) / 6)
    # A multiple of the processor's vector width: a loop's remainder costs as much as the rest.
    count = 8 * int((_HIGHEST - lowest) / step / 8 + 1.125)
    z, log_weights = np.empty(count), np.empty(count)
    for k in range(count):
        z[k] = step * (k + math.floor(lowest / step))
        log_weights[k] = math.log(step / ROOT_TWO_PI) - 0.5 * z[k] * z[k]
    return z, log_weights


@kernel
def _flows(given: _Parameters, links: Array) -> _Flows:
    groups, width = given.lam.shape
    flows = _Flows(
        np.empty((groups, width)), np.empty((groups, width)), np.full(2 * groups * width, 0.5)
    )
    for group in range(groups):
        rate, slot = flows.rate[group], 2 * group * width
        for vertex in range(width):
            rate[vertex] = flows.own[group, vertex] = given.lam[group, vertex] / given.hit[vertex]
        for link in range(width - 1):
            parent, child, edge = links[3 * link], links[3 * link + 1], links[3 * link + 2]
            common = given.alpha[group, edge] * math.sqrt(rate[parent] * rate[child])
            flows.own[group, child] -= common
            flows.theta[slot + child] = min(common / rate[parent], 1 - 1e-15)
            flows.theta[slot + width + child] = min(common / rate[child], 1 - 1e-15)
    return flows


@kernel
def _pull_flows(
    given: _Parameters, links: Array, flows: _Flows, pulled: _Flows, out: _Parameters
) -> None:
    """Backpropagate to the rates, edge correlations and hit chances, whose gradient is ``out``.

    ``pulled`` has the derivatives by ``flows``: by the rates of occurrences starting at a vertex,
    and by the logs of their rates of reaching it and of their chances of crossing an edge.
    """
    groups, width = given.lam.shape
    for group in range(groups):
        rate, by_log, slot = flows.rate[group], pulled.rate[group], 2 * group * width
        for link in range(width - 1):
            parent, child, edge = links[3 * link], links[3 * link + 1], links[3 * link + 2]
            down, up = pulled.theta[slot + child], pulled.theta[slot + width + child]
            common = down + up - pulled.own[group, child] * (rate[child] - flows.own[group, child])
            out.alpha[group, edge] = common / given.alpha[group, edge]
            by_log[parent] += common / 2 - down
            by_log[child] += common / 2 - up
        for vertex in range(width):
            total = by_log[vertex] + pulled.own[group, vertex] * rate[vertex]
            out.lam[group, vertex] = total / given.lam[group, vertex]
            out.hit[vertex] -= total / given.hit[vertex]


@kernel
def _first_rows(given: _Parameters, z: Array, rows: Array) -> Array:
    """Fill the first ``rows`` with each vertex's log-chances of a miss and of a hit, by intensity.

    Each is log Φ(±(loading·z + c)/s) at an occurrence's intensity z. Returns the slopes in c.
    """
    width = len(given.hit)
    slopes = np.empty((2 * width, len(z)))
    for row in range(2 * width):
        loading, score = given.loading[row % width], -upper_score(math.log(given.hit[row % width]))
        scale = (-1.0 if row < width else 1.0) / math.sqrt(1 - loading * loading)
        for k in range(len(z)):
            rows[row, k], slope = log_cdf_and_slope((loading * z[k] + score) * scale)
            slopes[row, k] = slope * scale
    return slopes


@kernel(reorder=True)
def _pull_first_rows(
    given: _Parameters, z: Array, slopes: Array, pulled: Array, out: _Parameters
) -> None:
    width = len(given.hit)
    for row in range(2 * width):
        vertex, level, tilt = row % width, 0.0, 0.0
        for k in range(len(z)):
            level += pulled[row, k] * slopes[row, k]
            tilt += pulled[row, k] * slopes[row, k] * z[k]
        loading, score = given.loading[vertex], -upper_score(math.log(given.hit[vertex]))
        out.hit[vertex] += level * ROOT_TWO_PI * math.exp(0.5 * score * score)
        out.loading[vertex] += (tilt + loading * score * level) / (1 - loading * loading)


@kernel(inline=True)
def _gather(rows: Array, terms: Array, start: int, stop: int, total: Array) -> None:
    for n in range(start, stop):
        row, sign = np.uint64(max(terms[n], ~terms[n])), 1.0 if terms[n] >= 0 else -1.0
        for k in range(len(total)):
            total[k] += sign * rows[row, k]


@kernel(inline=True)
def _scatter(rows: Array, terms: Array, start: int, stop: int, total: Array) -> None:
    for n in range(start, stop):
        row, sign = np.uint64(max(terms[n], ~terms[n])), 1.0 if terms[n] >= 0 else -1.0
        for k in range(len(total)):
            rows[row, k] += sign * total[k]


@kernel(reorder=True)
def _forward(steps: Array, theta: Array, weights: Array, rows: Array, quiet: Array) -> Array:
    """Fill ``rows`` with the log-chances, by intensity, that an occurrence spares each branch.

    ``steps`` lists the sums to take, and ``theta`` the chances of crossing into a branch of the
    tree. ``quiet`` gets the chance of no hit once there. Returns the chance of some hit once there,
    integrated over the intensity with the quadrature ``weights``.
    """
    slots, starts, terms = (
        _section(steps, _SLOTS),
        _section(steps, _STARTS),
        _section(steps, _TERMS),
    )
    first, total, visible = len(rows) - len(slots), np.empty(len(weights)), np.zeros(len(rows))
    for n in range(len(slots)):
        total[:] = 0.0
        _gather(rows, terms, starts[n], starts[n + 1], total)
        row = np.uint64(first + n)
        if slots[n] == SUM:
            for k in range(len(total)):
                rows[row, k] = total[k]
            continue
        passing, some = theta[slots[n]], 0.0
        for k in range(len(total)):
            total[k] = exp(total[k])
        for k in range(len(total)):
            quiet[row, k] = total[k]
            some += weights[k] * (1.0 - total[k])
        for k in range(len(total)):
            rows[row, k] = log(1.0 - passing + passing * total[k])
        visible[row] = some
    return visible


@kernel(reorder=True)
def _backward(
    steps: Array,
    theta: Array,
    weights: Array,
    quiet: Array,
    by_visible: Array,
    pulled: Array,
    by_theta: Array,
) -> None:
    slots, starts, terms = (
        _section(steps, _SLOTS),
        _section(steps, _STARTS),
        _section(steps, _TERMS),
    )
    first, total = len(pulled) - len(slots), np.empty(len(weights))
    for n in range(len(slots) - 1, -1, -1):
        row = np.uint64(first + n)
        if slots[n] == SUM:
            for k in range(len(total)):
                total[k] = pulled[row, k]
        else:
            passing, change, direct = theta[slots[n]], 0.0, by_visible[row]
            for k in range(len(total)):
                value = quiet[row, k]
                ratio = pulled[row, k] * passing / (1.0 - passing + passing * value)
                change += ratio * (value - 1.0)
                total[k] = value * (ratio - direct * weights[k])
            by_theta[slots[n]] += change
        _scatter(pulled, terms, starts[n], starts[n + 1], total)


@kernel
def _scores(given: _Parameters, vertex: Array, amount: Array) -> tuple[Array, Array]:
    """Each hit's Gaussian copula score, and minus its slope in the amount's log survival."""
    y, slope, log_hit = np.empty(len(vertex)), np.empty(len(vertex)), np.empty(len(given.hit))
    for v in range(len(log_hit)):
        log_hit[v] = math.log(given.hit[v])
    for n in range(len(y)):
        slope[n] = log_hit[vertex[n]] + given.log_chance[max(amount[n], ~amount[n])]
    for n in range(len(y)):
        y[n] = upper_score(slope[n])
    for n in range(len(y)):
        slope[n] = ROOT_TWO_PI * exp(slope[n] + 0.5 * y[n] * y[n])
    return y, slope


@kernel
def _quadratics(steps: Array, given: _Parameters, y: Array) -> Array:
    """Each occurrence's coefficients (3, occurrence) of a + b·z − c·z², in its normal intensity z.

    That is the Gaussian copula's log-likelihood of its uncensored amounts, of normal scores ``y``.
    """
    occurrence, vertex = _section(steps, _OCCURRENCE), _section(steps, _VERTEX)
    amount, loading = _section(steps, _AMOUNT), given.loading
    inverse, constant = np.empty(len(loading)), np.empty(len(loading))
    for u in range(len(loading)):
        inverse[u] = 1.0 / (1.0 - loading[u] ** 2)
        constant[u] = math.log(given.hit[u] * math.sqrt(inverse[u]))
    result = np.zeros((3, len(_section(steps, _PERIOD))))
    for n in range(len(y)):
        i, v = np.uint64(occurrence[n]), np.uint64(vertex[n])
        if amount[n] >= 0:
            result[0, i] += constant[v] + 0.5 * y[n] * y[n] * (1.0 - inverse[v])
            result[1, i] += y[n] * loading[v] * inverse[v]
            result[2, i] += 0.5 * (inverse[v] - 1.0)
    return result


@kernel
def _pull_quadratics(
    steps: Array, given: _Parameters, y: Array, slope: Array, moments: Array, out: _Parameters
) -> None:
    """Add the uncensored amounts' part of the gradient to ``out``.

    It follows from the first two posterior ``moments`` of each occurrence's intensity.
    """
    occurrence, vertex = _section(steps, _OCCURRENCE), _section(steps, _VERTEX)
    amount, loadings, hit = _section(steps, _AMOUNT), given.loading, given.hit
    by_chances, by_loading, by_log_hit = out.log_chance, out.loading, np.zeros(len(hit))
    inverse = 1.0 / (1.0 - loadings * loadings)
    for n in range(len(y)):
        i, v = np.uint64(occurrence[n]), np.uint64(vertex[n])
        if amount[n] >= 0:
            loading, scale, first, second = loadings[v], inverse[v], moments[0, i], moments[1, i]
            by_chance = ((y[n] - loading * first) * scale - y[n]) * slope[n]
            misfit = y[n] * y[n] - 2 * y[n] * loading * first + loading * loading * second
            by_chances[np.uint64(amount[n])] = by_chance
            by_log_hit[v] += 1.0 + by_chance
            by_loading[v] += scale * (loading * (1 - second - misfit * scale) + y[n] * first)
    for u in range(len(hit)):
        out.hit[u] += by_log_hit[u] / hit[u]


@kernel
def _add_censored(y: float, loading: float, z: Array, total: Array) -> None:
    """Add log P(a censored amount's normal score > y) to ``total``, at each intensity ``z``."""
    scale = 1.0 / math.sqrt(1 - loading * loading)
    for k in range(len(z)):
        total[k] += log_cdf_and_slope((loading * z[k] - y) * scale)[0]


@kernel
def _pull_censored(y: float, loading: float, z: Array, weights: Array) -> tuple[float, float]:
    """Differentiate Σ weights·log Φ((loading·z − y)/√(1 − loading²)) by −y and the loading."""
    scale, level, tilt = 1.0 / math.sqrt(1 - loading * loading), 0.0, 0.0
    for k in range(len(z)):
        slope = weights[k] * log_cdf_and_slope((loading * z[k] - y) * scale)[1]
        level, tilt = level + slope, tilt + slope * (z[k] - loading * y)
    return level * scale, tilt * scale**3


@kernel(reorder=True)
def _occurrences(
    steps: Array,
    given: _Parameters,
    z: Array,
    log_weights: Array,
    rows: Array,
    pulled: Array,
    logp: Array,
    out: _Parameters,
) -> None:
    """Add to ``logp`` each occurrence's log-likelihood of hits and misses, over intensities z."""
    starts, terms = (
        _section(steps, _STARTS)[len(_section(steps, _SLOTS)) :],
        _section(steps, _TERMS),
    )
    period, first_of_kind = _section(steps, _PERIOD), _section(steps, _FIRST_OF_KIND)
    vertex, amount = _section(steps, _VERTEX), _section(steps, _AMOUNT)
    (y, slope), censored = _scores(given, vertex, amount), np.flatnonzero(amount < 0)
    owner, quadratics = _section(steps, _OCCURRENCE)[censored], _quadratics(steps, given, y)
    shared, density, pooled = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    moments, masses, start = np.empty((2, len(period))), np.empty(len(period)), 0
    for kind in range(len(first_of_kind) - 1):
        for k in range(len(z)):
            shared[k], pooled[k] = log_weights[k], 0.0
        _gather(rows, terms, starts[kind], starts[kind + 1], shared)
        for i in range(np.uint64(first_of_kind[kind]), np.uint64(first_of_kind[kind + 1])):
            linear, square, stop = quadratics[1, i], quadratics[2, i], start
            for k in range(len(z)):
                density[k] = shared[k] + z[k] * (linear - square * z[k])
            while stop < len(owner) and owner[stop] == i:
                _add_censored(y[censored[stop]], given.loading[vertex[censored[stop]]], z, density)
                stop += 1
            most, mass, first, second = density[0], 0.0, 0.0, 0.0
            # It only keeps exp in range, for which every fourth node is enough.
            for k in range(3, len(z), 4):
                most = max(most, density[np.uint64(k)])
            for k in range(len(z)):
                density[k] = value = exp(density[k] - most)
                mass, first, second = mass + value, first + value * z[k], second + value * z[k] ** 2
            for k in range(len(z)):
                pooled[k] += density[k] / mass
            moments[0, i], moments[1, i], masses[i] = first / mass, second / mass, mass
            quadratics[0, i] += most
            while start < stop:
                n, v, start = censored[start], vertex[censored[start]], start + 1
                by_score, by_loading = _pull_censored(y[n], given.loading[v], z, density)
                out.log_chance[~amount[n]] = by_score / mass * slope[n]
                out.hit[v] += by_score / mass * slope[n] / given.hit[v]
                out.loading[v] += by_loading / mass
        _scatter(pulled, terms, starts[kind], starts[kind + 1], pooled)
    for i in range(len(period)):
        masses[i] = quadratics[0, i] + log(masses[i])
    for i in range(len(period)):
        logp[period[i]] += masses[i]
    _pull_quadratics(steps, given, y, slope, moments, out)


@kernel
def _coverings(steps: Array, flows: _Flows, logp: Array, pulled: _Flows) -> None:
    """Add to ``logp`` the log-rate of occurrences that reach all the vertices each one hit."""
    (groups, width), tops, passes = (
        flows.rate.shape,
        _section(steps, _TOPS),
        _section(steps, _PASSES),
    )
    for period in range(len(logp)):
        group = period % groups
        for v in range(width):
            top, passed, slot = (
                tops[period * width + v],
                passes[period * width + v],
                2 * group * width + v,
            )
            if top:
                logp[period] += top * math.log(flows.rate[group, v])
            if passed:
                logp[period] += passed * math.log(flows.theta[slot])
            pulled.rate[group, v] += top
            pulled.theta[slot] += passed


@kernel
def _unseen(
    steps: Array,
    shares: Array,
    variance: float,
    flows: _Flows,
    visible: Array,
    logp: Array,
    pulled: _Flows,
) -> tuple[Array, float]:
    """Add to ``logp`` the log-chance that each period had no occurrences besides those seen.

    Returns its derivatives by ``visible``, the chances that an occurrence hits an observed vertex,
    and by the ``variance`` of the rates' gamma multiplier.
    """
    entries, groups = _section(steps, _EXPECTED), len(flows.rate)
    expected, found, by_variance = np.zeros(len(logp)), np.zeros(len(logp)), 0.0
    for n in range(len(shares)):
        row, period, v = entries[3 * n], entries[3 * n + 1], entries[3 * n + 2]
        expected[period] += shares[n] * flows.own[period % groups, v] * visible[row]
    if variance > 0:
        for period in _section(steps, _PERIOD):
            logp[period] += math.log1p(found[period] * variance)
            by_variance += found[period] / (1 + found[period] * variance)
            found[period] += 1
    for period in range(len(logp)):
        mean, grown = expected[period], 1 + found[period] * variance
        damped = mean * log1p_over(mean * variance)
        logp[period] -= grown * damped
        # From here on it is the derivative by the expected number.
        expected[period] = -grown / (1 + mean * variance)
        if variance > 0:
            by_variance += (damped + mean * expected[period]) / variance
    by_visible = np.zeros(len(visible))
    for n in range(len(shares)):
        row, period, v = entries[3 * n], entries[3 * n + 1], entries[3 * n + 2]
        by_visible[row] += expected[period] * shares[n] * flows.own[period % groups, v]
        pulled.own[period % groups, v] += expected[period] * shares[n] * visible[row]
    return by_visible, by_variance


@kernel
def _is_sound(given: _Parameters) -> bool:
    for v in range(len(given.hit)):
        if not (1e-300 < given.hit[v] <= 1 and 0 <= given.loading[v] <= MAX_LOADING):
            return False
    for value in given.log_chance:
        if not -np.inf < value <= 0:
            return False
    return bool(0 <= given.variance[0] < np.inf)


@kernel
def by_period(shares: Array, parameters: Array, steps: Array) -> tuple[Array, Array]:
    """Each period's log-likelihood of its occurrences, and the sum's gradient by ``parameters``.

    ``parameters`` is (1, entry). ``shares`` and ``steps`` are the data, as a `Schedule` has them.
    """
    width, groups, periods = (
        steps[steps[_SIZES]],
        steps[steps[_SIZES] + 1],
        steps[steps[_SIZES] + 2],
    )
    logp, gradient = np.zeros(periods), np.zeros(parameters.shape)
    given, out = _split(parameters[0], width, groups), _split(gradient[0], width, groups)
    if not _is_sound(given):
        return np.full(periods, -np.inf), gradient
    links, (z, log_weights) = _section(steps, _LINKS), _nodes(given.hit, given.loading)
    flows, weights = _flows(given, links), np.exp(log_weights)
    by_flows = _Flows(
        np.zeros((groups, width)), np.zeros((groups, width)), np.zeros(len(flows.theta))
    )
    # One allocation, which the allocator then keeps for the next call.
    tables = np.empty((3, 2 * width + len(_section(steps, _SLOTS)), len(z)))
    rows, quiet, pulled = tables[0], tables[1], tables[2]
    pulled[:] = 0.0
    slopes = _first_rows(given, z, rows)
    visible = _forward(steps, flows.theta, weights, rows, quiet)
    _occurrences(steps, given, z, log_weights, rows, pulled, logp, out)
    _coverings(steps, flows, logp, by_flows)
    by_visible, out.variance[0] = _unseen(
        steps, shares, given.variance[0], flows, visible, logp, by_flows
    )
    _backward(steps, flows.theta, weights, quiet, by_visible, pulled, by_flows.theta)
    _pull_first_rows(given, z, slopes, pulled, out)
    _pull_flows(given, links, flows, by_flows, out)
    return logp, gradient
