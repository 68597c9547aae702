"""A tape of scalar operations, run forward for its values and backward for its gradient.

Step n has a `Code` and three operands, which are places in one array, and writes to the place
``first + n``. One compiled loop thus serves every model.
"""

import math
from enum import IntEnum

import numpy as np

from ...core.arrays import Array
from ...core.compiling import kernel


class Code(IntEnum):
    """The names are those of PyTensor's scalar Ops, but for the last two."""

    Add, Sub, Mul, TrueDiv, Neg, Pow, Sqr, Sqrt, Reciprocal, Abs = range(10)
    Exp, Expm1, Log, Log1p, Sigmoid, Softplus, Tanh, GammaLn, Erf, Erfc = range(10, 20)
    Maximum, Minimum, Switch, LT, GT, LE, GE, EQ, NEQ, AND, OR, Invert = range(20, 32)
    IsNan, IsInf = 32, 33
    #: A place that a kernel fills, and a link from its term to a parameter by a score.
    Given, Link = 34, 35


@kernel(brief=True)
def forward(steps: Array, x: Array, first: int, start: int, stop: int) -> None:
    for n in range(start, stop):
        code, a, b = steps[n, 0], x[steps[n, 1]], x[steps[n, 2]]
        if code == Code.Add:
            y = a + b
        elif code == Code.Mul:
            y = a * b
        elif code == Code.Sub:
            y = a - b
        elif code == Code.TrueDiv:
            y = a / b
        elif code == Code.Switch:
            y = b if a else x[steps[n, 3]]
        elif code >= Code.Given:
            continue
        elif code >= Code.LT:
            y = 1.0 if _holds(code, a, b) else 0.0
        else:
            y = _function(code, a, b)
        x[np.uint64(first + n)] = y


@kernel
def _holds(code: int, a: float, b: float) -> bool:
    if code == Code.LT or code == Code.GT:
        return a < b if code == Code.LT else a > b
    if code == Code.LE or code == Code.GE:
        return a <= b if code == Code.LE else a >= b
    if code == Code.EQ or code == Code.NEQ:
        return a == b if code == Code.EQ else a != b
    if code == Code.AND or code == Code.OR:
        return (a != 0) & (b != 0) if code == Code.AND else (a != 0) | (b != 0)
    if code == Code.Invert:
        return a == 0
    return math.isnan(a) if code == Code.IsNan else math.isinf(a)


@kernel
def _function(code: int, a: float, b: float) -> float:
    if code == Code.Exp:
        return math.exp(a)
    if code == Code.Log:
        return math.log(a)
    if code == Code.Neg:
        return -a
    if code == Code.Sqr:
        return a * a
    if code == Code.Sqrt:
        return math.sqrt(a)
    if code == Code.Pow:
        return a**b
    if code == Code.Reciprocal:
        return 1 / a
    if code == Code.Abs:
        return abs(a)
    if code == Code.Expm1:
        return math.expm1(a)
    if code == Code.Log1p:
        return math.log1p(a)
    if code == Code.Sigmoid:
        return 1 / (1 + math.exp(-a))
    if code == Code.Softplus:
        return a if a > 40 else math.log1p(math.exp(a))
    if code == Code.Tanh:
        return math.tanh(a)
    if code == Code.GammaLn:
        return math.lgamma(a)
    if code == Code.Erf or code == Code.Erfc:
        return math.erf(a) if code == Code.Erf else math.erfc(a)
    return a if math.isnan(a) or (a >= b if code == Code.Maximum else a <= b) else b


@kernel(brief=True)
def backward(steps: Array, x: Array, first: int, result: int, size: int) -> Array:
    """The gradient of the place ``result`` by the first ``size`` places."""
    by = np.zeros(len(x))
    by[result] = 1.0
    for n in range(len(steps) - 1, -1, -1):
        code, i, j, k = steps[n, 0], steps[n, 1], steps[n, 2], steps[n, 3]
        out = np.uint64(first + n)
        g = by[i] if code == Code.Link else by[out]
        # A branch that was not taken may hold NaN.
        if g == 0:
            continue
        if code == Code.Add:
            by[i] += g
            by[j] += g
        elif code == Code.Mul:
            by[i] += g * x[j]
            by[j] += g * x[i]
        elif code == Code.Link:
            by[j] += g * x[k]
        elif code == Code.Sub:
            by[i] += g
            by[j] -= g
        elif code == Code.TrueDiv:
            by[i] += g / x[j]
            by[j] -= g * x[out] / x[j]
        elif code == Code.Switch:
            by[j if x[i] else k] += g
        elif code == Code.Maximum or code == Code.Minimum:
            by[i if x[out] == x[i] else j] += g
        elif code == Code.Pow:
            by[i] += g * x[j] * x[i] ** (x[j] - 1)
            by[j] += g * x[out] * math.log(x[i]) if x[out] else 0.0
        elif code < Code.Maximum:
            by[i] += g * _slope(code, x[i], x[out])
    gradient = np.empty(size)
    for place in range(size):
        gradient[place] = by[place]
    return gradient


@kernel
def _slope(code: int, a: float, y: float) -> float:
    if code == Code.Exp or code == Code.Expm1:
        return y if code == Code.Exp else y + 1
    if code == Code.Log or code == Code.Log1p:
        return 1 / a if code == Code.Log else 1 / (1 + a)
    if code == Code.Neg:
        return -1.0
    if code == Code.Sqr:
        return 2 * a
    if code == Code.Sqrt:
        return 0.5 / y
    if code == Code.Reciprocal:
        return -y * y
    if code == Code.Abs:
        return 1.0 if a > 0 else -1.0 if a < 0 else 0.0
    if code == Code.Sigmoid or code == Code.Softplus:
        return y / (1 + math.exp(a)) if code == Code.Sigmoid else 1 / (1 + math.exp(-a))
    if code == Code.Tanh:
        return 1 - y * y
    if code == Code.GammaLn:
        return _digamma(a)
    return (2 if code == Code.Erf else -2) / math.sqrt(math.pi) * math.exp(-a * a)


@kernel
def _digamma(x: float) -> float:
    """For x > 0, by the recurrence and then Stirling's series. numba has no such function."""
    total = 0.0 if x > 0 else math.nan
    while 0 < x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series
