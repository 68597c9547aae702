"""Piecewise polynomials that follow a law's survival function or density, with their error.

Each panel is halved until the last Chebyshev coefficients, which measure its error, are negligible
or are the function's own noise. The nodes include both ends, so no kink or jump can hide there.
Many laws are worked on at once, with the panels of all in one flat list.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..core.arrays import Array
from ..core.compiling import kernel

#: A function of points, and of the number of the law that each belongs to.
Curve = Callable[[Array, Array], Array]

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_FROM_VALUES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
# Three integrals must fit: from the density to the second limited moment.
TERMS = _DEGREE + 4
_RELATIVE, _ABSOLUTE = 1e-13, 1e-12
# Below this, an error that halving does not reduce is taken for noise.
_NOISE = 1e-9
_MOST_HALVINGS, _MOST_PANELS = 200, 2**17


def _operator(change: Callable[[Array], Array]) -> Array:
    return np.array([np.pad(change(unit), (0, TERMS))[:TERMS] for unit in np.eye(TERMS)])


#: Coefficients times these are those of the integral from −1, and of the product with the variable.
INTEGRAL = _operator(partial(chebyshev.chebint, lbnd=-1))
TIMES_VARIABLE = _operator(chebyshev.chebmulx)


class Panels(NamedTuple):
    """Sorted by ``law`` and then from left to right. ``error`` is that of the function's values."""

    law: Array
    left: Array
    width: Array
    error: Array
    coefficients: Array

    @property
    def ends(self) -> tuple[Array, Array]:
        """The values at the left and at the right."""
        return self.coefficients @ (-1.0) ** np.arange(TERMS), self.coefficients.sum(axis=1)


def follow(curve: Curve, low: Array, spread: Array, end: Array, is_density: bool) -> Panels:
    """Panels from each law's ``low`` to its ``end``, which start as doublings of ``spread``."""
    law, left, right = _ladder(low, spread, end)
    # The values just inside the support leave out any mass on its ends.
    first, last = np.maximum(np.nextafter(low, np.inf), 1e-280 * spread), np.nextafter(end, 0)
    done, before = [], None
    for halvings in range(_MOST_HALVINGS + 1):
        width = right - left
        x = left[:, None] + width[:, None] * ((1 + _NODES) / 2)
        x = np.clip(x, first[law, None], last[law, None])
        values = curve(x.ravel(), law.repeat(len(_NODES))).reshape(x.shape)
        values = np.nan_to_num(values, posinf=0)
        coefficients = values @ _FROM_VALUES
        error = abs(coefficients[:, -2:]).sum(axis=1)
        # As a probability, and weighted as the second moment weighs it.
        chance = error * width if is_density else error
        weighted = chance * np.maximum(right / (low + spread)[law], 1) ** 2
        good = (error <= _RELATIVE * values.max(axis=1)) | (weighted <= _ABSOLUTE)
        good |= error * width <= 2 * np.spacing(right) * np.ptp(values, axis=1)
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
    padded = np.pad(coefficients[order], ((0, 0), (0, TERMS - len(_NODES))))
    return Panels(law[order], left[order], width[order], error[order], padded)


def _ladder(low: Array, spread: Array, end: Array) -> tuple[Array, Array, Array]:
    counts = 1 + np.maximum(np.ceil(np.log2((end - low) / spread) - 1e-9), 0).astype(int)
    law = np.arange(len(low)).repeat(counts)
    rung = np.arange(len(law)) - (counts.cumsum() - counts)[law]
    left = low[law] + spread[law] * 2.0 ** (rung - 1) * (rung > 0)
    right = np.where(rung == counts[law] - 1, end[law], low[law] + spread[law] * 2.0**rung)
    return law, left, right


@kernel
def sums_before(values: Array, law: Array) -> Array:
    """The sum over the earlier panels of the same law."""
    result = np.zeros(len(values))
    for panel in range(1, len(values)):
        if law[panel] == law[panel - 1]:
            result[panel] = result[panel - 1] + values[panel - 1]
    return result


@kernel
def evaluate(
    x: Array, first: Array, stop: Array, left: Array, width: Array, coefficients: Array
) -> Array:
    """At points (law, point) within the panels from each law's ``first`` to its ``stop``."""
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
