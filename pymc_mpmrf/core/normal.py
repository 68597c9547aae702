"""The normal law's cdf and its inverse in plain arithmetic, so that loops over them vectorise.

Both are polynomials, fitted to SciPy's functions on import, and good to about 1e-13. The cdf's is a
Chebyshev interpolant of the scaled complementary error function, in the variable of Shepherd and
Laframboise (1981), Mathematics of Computation 36. The inverse's is our own: it interpolates
−Φ⁻¹(p)/√(−log p), which is bounded and smooth in log(−log p).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .arrays import Array
from .compiling import kernel
from .elementary import exp, log

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# The tail's polynomial is in (x − _PIVOT)/(x + _PIVOT), which maps [0, ∞) to [−1, 1).
_PIVOT = 5.0
# The inverse's is in log(−log p), from p = 1/2 to the least number that a float holds.
_LOW, _HIGH = math.log(math.log(2)), math.log(750)


def _fitted(function: Callable[[Array], Array], degree: int) -> tuple[tuple[float, ...], ...]:
    """The even and odd coefficients, highest first, of a Chebyshev fit to a function on [−1, 1].

    In one loop there would be too many for the compiler to unroll, and so to vectorise.
    """
    points = chebyshev.chebpts1(degree + 1)
    powers = chebyshev.cheb2poly(chebyshev.chebfit(points, function(points), degree))
    return tuple(powers[-2::-2].tolist()), tuple(powers[::-2].tolist())


def _scaled_tail(w: Array) -> Array:
    x = _PIVOT * (1 + w) / (1 - w)
    return special.erfcx(x / math.sqrt(2)) / 2 * (x + _PIVOT)


def _scaled_score(w: Array) -> Array:
    depth = np.exp(_LOW + (w + 1) / 2 * (_HIGH - _LOW))
    return -special.ndtri_exp(-depth) / np.sqrt(depth)


_TAIL_EVEN, _TAIL_ODD = _fitted(_scaled_tail, 19)
_SCORE_EVEN, _SCORE_ODD = _fitted(_scaled_score, 25)


@kernel(inline=True)
def scaled_tail(x: float) -> float:
    """Φ(−x)·exp(x²/2), for x from 0 up."""
    inverse = 1.0 / (x + _PIVOT)
    w, even, odd = (x - _PIVOT) * inverse, 0.0, 0.0
    for coefficient in _TAIL_EVEN:
        even = even * (w * w) + coefficient
    for coefficient in _TAIL_ODD:
        odd = odd * (w * w) + coefficient
    return (even + w * odd) * inverse


@kernel(inline=True)
def cdf_and_density(x: float) -> tuple[float, float]:
    bell = exp(-0.5 * x * x)
    tail = bell * scaled_tail(abs(x))
    return (tail if x < 0 else 1.0 - tail), bell / ROOT_TWO_PI


@kernel(inline=True)
def log_cdf_and_slope(x: float) -> tuple[float, float]:
    """log Φ(x) and its derivative, accurate however far into the tail x is."""
    scaled, bell = scaled_tail(abs(x)), exp(-0.5 * x * x)
    inner = scaled if x < 0 else 1.0 - bell * scaled
    value = log(inner) - (0.5 * x * x if x < 0 else 0.0)
    return value, (1.0 if x < 0 else bell) / (inner * ROOT_TWO_PI)


@kernel(inline=True)
def upper_score(log_chance: float) -> float:
    """The y with log Φ(−y) = log_chance, for chances from 1e-320 to 1 − 1e-15."""
    high = log_chance > -0.6931471805599453
    depth = min(-(log(max(1.0 - exp(log_chance), 1e-15)) if high else log_chance), 750.0)
    w, even, odd = (2.0 * log(depth) - _LOW - _HIGH) / (_HIGH - _LOW), 0.0, 0.0
    for coefficient in _SCORE_EVEN:
        even = even * (w * w) + coefficient
    for coefficient in _SCORE_ODD:
        odd = odd * (w * w) + coefficient
    y = (even + w * odd) * math.sqrt(depth)
    return -y if high else y
