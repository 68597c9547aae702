"""Elementary functions in plain arithmetic. Unlike libm's, loops over these vectorise.

They reduce the argument, as in Cody and Waite (1980), Software Manual for the Elementary Functions,
and sum a Taylor series: exp(n·log 2 + r) = 2^n·exp(r), and log m = 2·artanh((m − 1)/(m + 1)) for a
mantissa m. `log1p_over` follows Theorem 4 of Goldberg (1991), ACM Computing Surveys 23.
"""

import math

import numpy as np

from .compiling import kernel

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH = tuple(2 / n for n in range(21, 0, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_LOG_FACTORIAL = np.array([math.lgamma(n + 1) for n in range(4096)])


@kernel(inline=True)
def log(x: float) -> float:
    """The logarithm of a positive, finite, normal number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return float(exponent * _LN2_HIGH + (s * series + exponent * _LN2_LOW))


@kernel(inline=True)
def log1p_over(u: float) -> float:
    """log(1 + u) / u for u > -1, which is 1 at 0."""
    rounded = 1.0 + u
    # Dividing by what was really added cancels the rounding of the sum.
    return 1.0 if rounded == 1.0 else log(rounded) / (rounded - 1.0)


@kernel(inline=True)
def _exp_parts(x: float) -> tuple[float, float]:
    """Split exp(x) into (p, q), where exp(x) = p * (1 + q) and p is a power of two."""
    x = min(max(x, -708.0), 709.0)
    twos = np.floor(x * 1.4426950408889634 + 0.5)
    rest = (x - twos * _LN2_HIGH) - twos * _LN2_LOW
    series = 0.0
    for coefficient in _EXP:
        series = series * rest + coefficient
    return float(np.int64((np.int64(twos) + 1023) << 52).view(np.float64)), series * rest


@kernel(inline=True)
def exp(x: float) -> float:
    """exp(x) for x up to 709, and 0 where it would be subnormal."""
    power, rest = _exp_parts(x)
    return power + power * rest if x > -708.0 else 0.0


@kernel(inline=True)
def expm1(x: float) -> float:
    """exp(x) - 1 for x up to 709."""
    power, rest = _exp_parts(x)
    return (power - 1.0) + power * rest


@kernel(inline=True)
def log_factorial(n: float) -> float:
    """log(n!), from a table where it can. This one does not vectorise."""
    return _LOG_FACTORIAL[int(n)] if 0 <= n < _LOG_FACTORIAL.size else math.lgamma(n + 1.0)
