"""SciPy's continuous laws that have no closed form here."""

from functools import cached_property

import numpy as np

from ..core.arrays import Array
from .scipy_law import SciPyLaw

# Survival probabilities at the ends of the quadrature's panels, closing in on both tails.
_PANELS = np.r_[1 - np.geomspace(1e-13, 0.5, 120)[:-1], np.geomspace(0.5, 1e-13, 280)]
_PANELS = np.unique(np.r_[1, _PANELS, np.linspace(0.02, 0.98, 49)])[::-1]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Continuous(SciPyLaw):
    """Any continuous family, by Gauss's rule between quantiles and a power law beyond the last.

    The moments come from the same rule. SciPy's own may be finite where the true ones are not.
    """

    @cached_property
    def _knots(self) -> Array:
        with np.errstate(all="ignore"):
            knots = self.family.isf(_PANELS, **self.parameters)
        return np.maximum.accumulate(np.where(np.isfinite(knots), knots, 0), axis=-1)

    def _panel(self, low: Array, high: Array, order: int) -> Array:
        total, half = np.zeros(np.broadcast_shapes(low.shape, high.shape)), (high - low) / 2
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            x = low + half * (1 + node)
            total += weight * order * x ** (order - 1) * self.survival(x)
        return total * half

    def _up_to_knots(self, order: int) -> Array:
        panels = self._panel(self._knots[..., :-1], self._knots[..., 1:], order)
        return np.concatenate([self._knots[..., :1] ** order, panels], axis=-1).cumsum(axis=-1)

    def _beyond_knots(self, x: Array | float, order: int) -> Array:
        last, before = self._knots[..., -1:], self._knots[..., -61:-60]
        index = np.log(_PANELS[-61] / _PANELS[-1]) / np.maximum(np.log(last / before), 1e-16)
        # The index is measured, so one this near the order is taken to be on it.
        gap = np.where(abs(index - order) < 1e-4, -1e-12, index - order)
        reach = np.log(np.maximum(x / last, 1))
        return order * _PANELS[-1] * last**order * -np.expm1(-gap * reach) / gap

    def limited(self, x: Array, order: int = 1) -> Array:
        shape = np.broadcast_shapes(self._knots[..., :1].shape, np.shape(x))
        x, knots = (
            np.broadcast_to(x, shape),
            np.broadcast_to(self._knots, (*shape[:2], len(_PANELS))),
        )
        panel = np.empty(shape, dtype=int)
        for cell in np.ndindex(shape[:2]):
            panel[cell] = np.maximum(np.searchsorted(knots[cell], x[cell], "right") - 1, 0)
        whole = np.take_along_axis(
            np.broadcast_to(self._up_to_knots(order), knots.shape), panel, -1
        )
        inside = np.clip(x, knots[..., :1], knots[..., -1:])
        rest = self._panel(np.take_along_axis(knots, panel, -1), inside, order)
        return np.where(x < inside, x**order, whole + rest + self._beyond_knots(x, order))

    def moment(self, order: int) -> Array:
        return self._up_to_knots(order)[..., -1:] + self._beyond_knots(np.inf, order)
