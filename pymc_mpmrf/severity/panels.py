"""Piecewise polynomial approximations of a survival function or density, with their error.

Each panel is halved until the last Chebyshev coefficients, which measure its error, are negligible
or are the function's own noise. The nodes include both ends, so no kink or jump can hide there.
Many laws are worked on at once, with the panels of all in one flat list.

This is adaptive piecewise Chebyshev interpolation, as in Pachón, Platte and Trefethen (2010), IMA
Journal of Numerical Analysis 30. The series is summed by Clenshaw's recurrence, and integrated term
by term as in Clenshaw and Curtis (1960), Numerische Mathematik 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..core.arrays import Array, floats
from ..core.compiling import kernel

#: A function of points (row, point), and of the number of the law that each row belongs to.
Curve = Callable[[Array, Array], Array]

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
# One more than the nodes, so that a density's integral fits.
TERMS = _DEGREE + 2
_FROM_VALUES = np.pad(
    np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T, ((0, 0), (0, 1))
).copy()
_RELATIVE, _ABSOLUTE = 1e-13, 1e-12
# Below this, an error that halving does not reduce is taken for noise.
_NOISE = 1e-9
_MOST_HALVINGS, _MOST_PANELS = 200, 2**17


class Panels(NamedTuple):
    """Intervals that each carry a Chebyshev series, sorted by distribution and then by amount.

    ``law`` is the distribution's index, and ``error`` the error of the function's values.
    ``coefficients`` is (panel, term), and the others are (panel,).
    """

    law: Array
    left: Array
    width: Array
    error: Array
    coefficients: Array

    @property
    def ends(self) -> tuple[Array, Array]:
        """Each interval's polynomial, evaluated at the interval's left end and at its right end."""
        return self.coefficients @ (-1.0) ** np.arange(TERMS), self.coefficients @ np.ones(TERMS)


def fit_panels(curve: Curve, low: Array, spread: Array, end: Array, is_density: bool) -> Panels:
    """Approximate ``curve`` by piecewise polynomials, from each distribution's ``low`` to ``end``.

    The first panels double in width from ``spread``, and are then halved until they are accurate.
    """
    law, left, right = _ladder(low, spread, end)
    # The values just inside the support leave out any mass on its ends.
    first, last = np.maximum(np.nextafter(low, np.inf), 1e-280 * spread), np.nextafter(end, 0)
    done, before = [], None
    for halvings in range(_MOST_HALVINGS + 1):
        width = right - left
        x = left[:, None] + width[:, None] * ((1 + _NODES) / 2)
        if is_density:
            # At a pole, a value nearer the start would outweigh even the narrowest panel.
            x[:, 0] += 1e-15 * width * (left == low[law])
        np.clip(x, first[law, None], last[law, None], out=x)
        coefficients, least, most = _fitted(floats(curve(x, law)))
        error = abs(coefficients[:, _DEGREE - 1]) + abs(coefficients[:, _DEGREE])
        # As a probability, and weighted as the second moment weighs it.
        chance = error * width if is_density else error
        weighted = chance * np.maximum(right / (low + spread)[law], 1) ** 2
        good = (error <= _RELATIVE * most) | (weighted <= _ABSOLUTE)
        good |= error * width <= 2 * np.spacing(right) * (most - least)
        if not is_density:
            # A power of x at the very start takes endless halvings, and soon has no area.
            good |= (left == low[law]) & (error * width <= 1e-14 * spread[law])
        if before is not None:
            stalled = (~good & (error > before / 4) & (chance < _NOISE)).reshape(2, -1).all(axis=0)
            good |= np.tile(stalled, 2)
        good |= halvings == _MOST_HALVINGS
        good |= np.bincount(law)[law] > _MOST_PANELS
        done.append([part[good] for part in (law, left, width, error, coefficients)])
        if good.all():
            break
        law, left, right, error = (part[~good] for part in (law, left, right, error))
        middle = (left + right) / 2
        law, before = np.tile(law, 2), np.tile(error, 2)
        left, right = np.r_[left, middle], np.r_[middle, right]
    law, left, width, error, coefficients = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort((left, law))
    return Panels(law[order], left[order], width[order], error[order], coefficients[order])


def _ladder(low: Array, spread: Array, end: Array) -> tuple[Array, Array, Array]:
    counts = 1 + np.maximum(np.ceil(np.log2((end - low) / spread) - 1e-9), 0).astype(int)
    law = np.arange(len(low)).repeat(counts)
    rung = np.arange(len(law)) - (counts.cumsum() - counts)[law]
    left = low[law] + spread[law] * 2.0 ** (rung - 1) * (rung > 0)
    right = np.where(rung == counts[law] - 1, end[law], low[law] + spread[law] * 2.0**rung)
    return law, left, right


@kernel
def _fitted(values: Array) -> tuple[Array, Array, Array]:
    """Chebyshev coefficients, minimum and maximum of each row of ``values``; NaN and ∞ are 0."""
    count = len(values)
    coefficients, least, most = np.empty((count, TERMS)), np.empty(count), np.empty(count)
    finite = np.empty(_DEGREE + 1)
    for panel in range(count):
        low, high = np.inf, -np.inf
        for node in range(_DEGREE + 1):
            finite[node] = values[panel, node] if np.isfinite(values[panel, node]) else 0.0
            low, high = min(low, finite[node]), max(high, finite[node])
        for term in range(TERMS):
            total = 0.0
            for node in range(_DEGREE + 1):
                total += finite[node] * _FROM_VALUES[node, term]
            coefficients[panel, term] = total
        least[panel], most[panel] = low, high
    return coefficients, least, most


@kernel
def integrate(
    law: Array, left: Array, width: Array, coefficients: Array, order: int
) -> tuple[Array, Array]:
    """Integrate order·x^(order − 1) times the polynomials, from each distribution's first panel.

    Returns the integral's coefficients, which are ``order`` more, and for each panel the sum of
    their absolute values.
    """
    count, terms = coefficients.shape
    result, sizes = np.empty((count, terms + order)), np.empty(count)
    # With the first coefficient doubled, one recurrence serves all the terms.
    plain, weighted, before = np.zeros(terms + 3), np.zeros(terms + 3), 0.0
    integrand = plain if order == 1 else weighted
    for panel in range(count):
        half = width[panel] / 2
        for term in range(terms):
            plain[term] = coefficients[panel, term]
        plain[0] *= 2
        if order == 2:
            for term in range(terms + 1):
                around = plain[abs(term - 1)] + plain[term + 1]
                weighted[term] = 2 * (left[panel] + half) * plain[term] + half * around
        start = end = size = 0.0
        for term in range(terms + order - 1, 0, -1):
            value = (integrand[term - 1] - integrand[term + 1]) * half / (2 * term)
            result[panel, term] = value
            start, end, size = value - start, end + value, size + abs(value)
        if panel and law[panel] != law[panel - 1]:
            before = 0.0
        result[panel, 0], sizes[panel] = before + start, size + abs(before + start)
        before += start + end
    return result, sizes


@kernel
def sums_before(values: Array, law: Array) -> Array:
    """For each entry, the sum of the earlier ``values`` with the same (sorted) index ``law``."""
    result = np.zeros(len(values))
    for panel in range(1, len(values)):
        if law[panel] == law[panel - 1]:
            result[panel] = result[panel - 1] + values[panel - 1]
    return result


@kernel
def evaluate(
    x: Array, first: Array, stop: Array, left: Array, width: Array, coefficients: Array
) -> Array:
    """Evaluate the piecewise Chebyshev series at ``x``, (distribution, point).

    Each distribution's points lie within its panels, which run from ``first`` to ``stop``.
    """
    result = np.empty(x.shape)
    for law in range(len(x)):
        starts, panel = left[first[law] : stop[law]], first[law]
        for i in range(x.shape[1]):
            point = x[law, i]
            if not left[panel] <= point < left[panel] + width[panel]:
                panel = first[law] + max(np.searchsorted(starts, point, side="right") - 1, 0)
            twice, near, far = 4 * (point - left[panel]) / width[panel] - 2, 0.0, 0.0
            for term in range(coefficients.shape[1] - 1, 0, -1):
                near, far = twice * near + (coefficients[panel, term] - far), near
            result[law, i] = twice / 2 * near + (coefficients[panel, 0] - far)
    return result
