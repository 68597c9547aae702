"""The factor that an edge contributes to the pmf, and its gradient.

For counts x and y at the ends of an edge, put c = alpha·sqrt(λu·λv), a = λu − c, b = λv − c. Then

    w = p(x, y) / (p(x)·p(y)) = e^c · Σ_k (a/λu)^(x−k)·(b/λv)^(y−k)·(c/(λu·λv))^k
                                          · x!·y! / ((x−k)!·(y−k)!·k!),

where k is the number of events the two share. Consecutive terms have a simple ratio, so the sum
takes no exponential, and the gradient needs only the mean of k. The joint p is the bivariate
Poisson law with a common shock: Holgate (1964), Biometrika 51.

Pairs are worked in *lanes*: one flat buffer with a block of LANES numbers per quantity. Fixed
offsets prove to the compiler that the blocks do not overlap, so every loop vectorises.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiling import kernel
from ..core.elementary import log, log_factorial

LANES = 64
_X, _Y, _LAM_X, _LAM_Y, _ALPHA, _LOG_W, _BY_X, _BY_Y, _BY_ALPHA = range(0, 9 * LANES, LANES)
_A, _B, _C, _RATIO, _START, _TERM, _SUM, _MOMENT = range(9 * LANES, 17 * LANES, LANES)

# At either end of alpha's range one of a, b, c is 0. This share of the rate stands in for it:
# too small to change the value, yet the one-sided gradient comes out right.
TINY = 1e-100
# A remainder below this share of the rate is rounding in alpha_max, and counts as 0.
SNAP = 1e-14
# For the same reason, alpha may pass its bound by this much.
BOUND_SLACK = 1e-12


@kernel
def new_lanes() -> Array:
    """A buffer for evaluating `LANES` pairs of counts at once; unused lanes are harmless."""
    lanes = np.zeros(17 * LANES)
    lanes[_LAM_X:_ALPHA] = 1.0
    return lanes


@kernel(inline=True)
def put(lanes: Array, i: int, x: float, y: float, lam_x: float, lam_y: float, alpha: float) -> None:
    """Load an edge's two counts, rates and correlation into slot ``i`` of the work buffer."""
    lane = np.uint32(i)
    lanes[_X + lane], lanes[_Y + lane], lanes[_ALPHA + lane] = x, y, alpha
    lanes[_LAM_X + lane], lanes[_LAM_Y + lane] = lam_x, lam_y


@kernel(inline=True)
def get(lanes: Array, i: int) -> tuple[float, float, float, float]:
    """Slot ``i``'s log p(x, y)/(p(x)·p(y)), and its slopes in both rates and the correlation."""
    lane = np.uint32(i)
    return lanes[_LOG_W + lane], lanes[_BY_X + lane], lanes[_BY_Y + lane], lanes[_BY_ALPHA + lane]


@kernel(inline=True)
def impossible(lanes: Array, i: int) -> bool:
    """Whether the two counts in slot ``i`` have probability 0, which is computed as tiny."""
    lane = np.uint32(i)
    x, y = lanes[_X + lane], lanes[_Y + lane]
    return bool(
        ((lanes[_A + lane] < 1e-20 * lanes[_LAM_X + lane]) & (x > y))
        | ((lanes[_B + lane] < 1e-20 * lanes[_LAM_Y + lane]) & (y > x))
    )


@kernel
def evaluate(lanes: Array) -> None:
    """Compute log p(x, y)/(p(x)·p(y)) and its gradient for each pair of counts in the buffer."""
    large = 0
    for i in range(LANES):
        x, y, lam_x, lam_y = lanes[_X + i], lanes[_Y + i], lanes[_LAM_X + i], lanes[_LAM_Y + i]
        c = max(lanes[_ALPHA + i], TINY) * math.sqrt(lam_x * lam_y)
        a = lam_x - c if lam_x - c > SNAP * lam_x else TINY * lam_x
        b = lam_y - c if lam_y - c > SNAP * lam_y else TINY * lam_y
        ratio = c / (a * b)
        lanes[_A + i], lanes[_B + i], lanes[_C + i], lanes[_RATIO + i] = a, b, c, ratio
        lanes[_START + i], lanes[_MOMENT + i], lanes[_LOG_W + i] = 0.0, 0.0, c
        lanes[_TERM + i], lanes[_SUM + i] = 1.0, 1.0
        large += (min(x, y) > 30.0) | (ratio * x * y > 1e5)
    if large:
        _sum_from_mode(lanes)
    else:
        _sum_from_zero(lanes)
    for i in range(LANES):
        x, y, a, b, c = lanes[_X + i], lanes[_Y + i], lanes[_A + i], lanes[_B + i], lanes[_C + i]
        per_x, per_y, start = 1.0 / lanes[_LAM_X + i], 1.0 / lanes[_LAM_Y + i], lanes[_START + i]
        lanes[_LOG_W + i] += (
            (x - start) * log(a * per_x) + (y - start) * log(b * per_y) + log(lanes[_SUM + i])
        )
        beyond = lanes[_MOMENT + i] / lanes[_SUM + i]
        by_a, by_b = ((x - start) - beyond) / a, ((y - start) - beyond) / b
        by_log_c = c * (1.0 - by_a - by_b) + (start + beyond)
        lanes[_BY_X + i] = by_a + (0.5 * by_log_c - x) * per_x
        lanes[_BY_Y + i] = by_b + (0.5 * by_log_c - y) * per_y
        lanes[_BY_ALPHA + i] = by_log_c / max(lanes[_ALPHA + i], TINY)


@kernel
def _sum_from_zero(lanes: Array) -> None:
    """Sum each buffered pair's bivariate Poisson series over shared events, upward from 0.

    This is for small counts, where no term can overflow. Two terms a pass halve the memory traffic.
    """
    k, live = 0.0, 1
    while live:
        live, first_share, second_share = 0, 1.0 / (k + 1.0), 1.0 / (k + 2.0)
        for i in range(LANES):
            x, y, ratio = lanes[_X + i] - k, lanes[_Y + i] - k, lanes[_RATIO + i]
            first = lanes[_TERM + i] * (x * y * ratio * first_share)
            second = first * ((x - 1.0) * (y - 1.0) * second_share) * ratio
            lanes[_TERM + i] = second
            lanes[_SUM + i] += first + second
            lanes[_MOMENT + i] += (k + 1.0) * first + (k + 2.0) * second
            live += second > 1e-17 * lanes[_SUM + i]
        k += 2.0


@kernel
def _sum_from_mode(lanes: Array) -> None:
    """Sum each pair's bivariate Poisson series from its largest term, in about √count steps."""
    for i in range(LANES):
        x, y, inverse = lanes[_X + i], lanes[_Y + i], 1.0 / lanes[_RATIO + i]
        # The smaller root of (x - k)(y - k) = (k + 1) / ratio.
        spread = (x - y) ** 2 + inverse * (2.0 * (x + y) + inverse + 4.0)
        root = 2.0 * (x * y - inverse) / (x + y + inverse + math.sqrt(spread))
        start = min(max(np.ceil(root), 0.0), min(x, y))
        lanes[_START + i] = start
        lanes[_LOG_W + i] += start * log(lanes[_C + i] / (lanes[_LAM_X + i] * lanes[_LAM_Y + i]))
    for i in range(LANES):
        x, y, start = lanes[_X + i], lanes[_Y + i], lanes[_START + i]
        lanes[_LOG_W + i] += (log_factorial(x) - log_factorial(x - start)) + (
            log_factorial(y) - log_factorial(y - start) - log_factorial(start)
        )
    for direction in (1.0, -1.0):
        lanes[_TERM : _TERM + LANES] = 1.0
        offset, live = 0.0, 1
        while live:
            live = 0
            offset += direction
            for i in range(LANES):
                k = lanes[_START + i] + (offset if direction > 0 else offset + 1.0)
                rise = (lanes[_X + i] - k + 1.0) * (lanes[_Y + i] - k + 1.0) * lanes[_RATIO + i]
                top, bottom = (rise, k) if direction > 0 else (k, rise)
                term = lanes[_TERM + i] * (top / bottom)
                # Subnormal numbers are slow, and a finished lane must stay finished.
                term = term if term > 1e-250 else 0.0
                lanes[_TERM + i] = term
                lanes[_SUM + i] += term
                lanes[_MOMENT + i] += offset * term
                live += term > 1e-17 * lanes[_SUM + i]
