"""A faster way to the edge factors of `pairs`, for small counts with constant parameters.

Whatever depends on the parameters alone is computed once an edge, and the lanes are periods.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.elementary import log
from .pairs import TINY

_LANES, _VECTOR = 128, 16
_X, _Y, _SEEN, _SUM, _MOMENT, _BY_X, _BY_Y, _BY_ALPHA = range(0, 8 * _LANES, _LANES)
# No term overflows within these limits.
_MOST_COUNT, _MOST_RATIO = 39, 1e4


@kernel
def add_small_edges(
    counts: Array,
    lam: Array,
    alpha: Array,
    links: Array,
    logp: Array,
    by_lam: Array,
    by_alpha: Array,
) -> Array:
    """Add log p(x, y)/(p(x)·p(y)) to ``logp``, with gradients, for edges whose counts are small.

    The parameters are one legal row each. A count is a whole number from 0, or is missing. Shapes
    are those of `likelihood`. Returns a mask (link,) of the edges left to do.
    """
    periods, width = counts.shape
    left, lanes, most = np.ones(len(links), np.bool_), np.zeros(8 * _LANES), np.zeros(width)
    for period in range(periods):
        for vertex in range(width):
            count = counts[period, vertex]
            most[vertex] = count if count > most[vertex] else most[vertex]
    for link in range(len(links)):
        u, v, edge = np.uint32(links[link, 0]), np.uint32(links[link, 1]), np.uint32(links[link, 2])
        lam_x, lam_y, edge_alpha = lam[0, u], lam[0, v], max(alpha[0, edge], TINY)
        c = edge_alpha * math.sqrt(lam_x * lam_y)
        a, b = lam_x - c, lam_y - c
        inside = a > 1e-6 * lam_x and b > 1e-6 * lam_y and c < _MOST_RATIO * a * b
        if not inside or max(most[u], most[v]) > _MOST_COUNT:
            continue
        left[link] = False
        for start in range(0, periods, _LANES):
            size = min(periods - start, _LANES)
            for i in range(size):
                x, y = counts[np.uint32(start + i), u], counts[np.uint32(start + i), v]
                seen = x + y >= 0
                x, y = (x, y) if seen else (0.0, 0.0)
                lanes[_X + i], lanes[_Y + i], lanes[_SEEN + i] = x, y, seen
            _evaluate(lanes, size, min(most[u], most[v]), lam_x, lam_y, edge_alpha, c)
            for i in range(size):
                row = np.uint32(start + i)
                logp[row] += lanes[_SUM + i]
                by_lam[row, u] += lanes[_BY_X + i]
                by_lam[row, v] += lanes[_BY_Y + i]
                by_alpha[row, edge] = lanes[_BY_ALPHA + i]
    return left


@kernel
def _evaluate(
    lanes: Array, size: int, top: float, lam_x: float, lam_y: float, alpha: float, c: float
) -> None:
    """Compute an edge's log p(x, y)/(p(x)·p(y)) and gradient for ``size`` periods, in ``lanes``.

    The series is summed by Horner's rule from its term ``top``, and the log overwrites the sum.
    """
    a, b, used = lam_x - c, lam_y - c, (size + _VECTOR - 1) // _VECTOR * _VECTOR
    # Three terms a pass save memory traffic. Those past the last are 0.
    k, ratio = 3 * np.ceil(top / 3), c / (a * b)
    for i in range(used):
        lanes[_SUM + i], lanes[_MOMENT + i] = 1.0, k
    while k > 0:
        shares = ratio / k, ratio / (k - 1), ratio / (k - 2)
        for i in range(used):
            x, y, total, moment = lanes[_X + i], lanes[_Y + i], lanes[_SUM + i], lanes[_MOMENT + i]
            for n in range(3):
                step = (x - (k - 1 - n)) * (y - (k - 1 - n)) * shares[n]
                total, moment = 1.0 + step * total, (k - 1 - n) + step * moment
            lanes[_SUM + i], lanes[_MOMENT + i] = total, moment
        k -= 3
    log_a, log_b = log(a / lam_x), log(b / lam_y)
    per_a, per_b, per_x, per_y, per_alpha = 1 / a, 1 / b, 1 / lam_x, 1 / lam_y, 1 / alpha
    for i in range(used):
        x, y, seen = lanes[_X + i], lanes[_Y + i], lanes[_SEEN + i]
        shared = lanes[_MOMENT + i] / lanes[_SUM + i]
        by_a, by_b = (x - shared) * per_a, (y - shared) * per_b
        by_log_c = seen * c * (1.0 - by_a - by_b) + shared
        lanes[_SUM + i] = seen * c + x * log_a + y * log_b + log(lanes[_SUM + i])
        lanes[_BY_X + i] = by_a + (0.5 * by_log_c - x) * per_x
        lanes[_BY_Y + i] = by_b + (0.5 * by_log_c - y) * per_y
        lanes[_BY_ALPHA + i] = by_log_c * per_alpha
