"""SciPy's continuous laws: closed forms for the usual families, quadrature for any other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..core.compiling import Array, floats, kernel
from ..core.elementary import expm1, log1p_over
from .base import Law, cells, part

# Survival probabilities at the ends of the quadrature's panels, closing in on both tails.
_PANELS = np.r_[1 - np.geomspace(1e-13, 0.5, 120)[:-1], np.geomspace(0.5, 1e-13, 280)]
_PANELS = np.unique(np.r_[1, _PANELS, np.linspace(0.02, 0.98, 49)])[::-1]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class SciPyLaw(Law):
    """A SciPy family with named parameters, each of shape (row or 1, column or 1, 1)."""

    family: Any
    parameters: dict[str, Array]

    @property
    def _shape(self) -> tuple[int, int]:
        rows, columns, _ = np.broadcast_shapes(*(p.shape for p in self.parameters.values()))
        return rows, columns

    def _take(self, rows: Any, columns: Any) -> "SciPyLaw":
        taken = {name: part(values, rows, columns) for name, values in self.parameters.items()}
        return replace(self, parameters=taken)

    def _survival(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.sf(x, **self.parameters)

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        chosen = {name: cells(values, rows, columns) for name, values in self.parameters.items()}
        return self.family.rvs(**chosen, size=len(rows), random_state=rng)

    def _typical(self) -> Array:
        return self.family.isf(0.25, **self.parameters)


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
            total += weight * order * x ** (order - 1) * self._survival(x)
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

    def _limited(self, x: Array, order: int = 1) -> Array:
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

    def _moment(self, order: int) -> Array:
        return self._up_to_knots(order)[..., -1:] + self._beyond_knots(np.inf, order)


class _ClosedForm(Continuous):
    """A family whose standard form, with loc 0 and scale 1, has formulas."""

    def _standard_limited(self, y: Array) -> Array:
        raise NotImplementedError

    def _standard_moments(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _limited(self, x: Array, order: int = 1) -> Array:
        return self._limited_mean(x) if order == 1 else super()._limited(x, order)

    def _limited_mean(self, x: Array) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        return np.minimum(x, loc) + scale * self._standard_limited(np.maximum(x - loc, 0) / scale)

    def _moment(self, order: int) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        first, second = self._standard_moments()
        if order == 1:
            return loc + scale * first
        return loc**2 + 2 * loc * scale * np.where(np.isinf(first), 0, first) + scale**2 * second


class Pareto(_ClosedForm):
    """The generalised Pareto law, and the exponential as its case of shape 0."""

    @property
    def _tail_shape(self) -> Array:
        return self.parameters.get("c", np.zeros((1, 1, 1)))

    def _survival(self, x: Array) -> Array:
        # SciPy's own is several times slower, which a fine lattice feels.
        y = np.maximum(x - self.parameters["loc"], 0) / self.parameters["scale"]
        shape = np.where(self._tail_shape == 0, 1e-100, self._tail_shape)
        with np.errstate(divide="ignore"):
            return np.exp(np.log1p(np.maximum(shape * y, -1)) / -shape)

    def _limited_mean(self, x: Array) -> Array:
        blocks = self._tail_shape, self.parameters["loc"], self.parameters["scale"]
        x = np.reshape(x, (1,) * (3 - np.ndim(x)) + np.shape(x))
        shape = np.broadcast_shapes(x.shape, *(block.shape for block in blocks))
        result = np.empty(shape)
        flat = [floats(np.broadcast_to(block, (*shape[:2], 1)).ravel()) for block in blocks]
        points = x[0] if x.shape[:2] == (1, 1) else np.broadcast_to(x, shape).reshape(-1, shape[2])
        _pareto_limited(floats(points), *flat, result.reshape(-1, shape[2]))
        return result

    def _standard_moments(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            first = 1 / np.maximum(1 - self._tail_shape, 0)
            return first, 2 * first / np.maximum(1 - 2 * self._tail_shape, 0)


@kernel
def _pareto_limited(x: Array, shape: Array, loc: Array, scale: Array, result: Array) -> None:
    """E[min(B, x)], in a form with no special case at shapes 0 and 1."""
    for law in range(len(shape)):
        points, out = x[law if len(x) > 1 else 0], result[law]
        xi, start, size = shape[law], loc[law], scale[law]
        power = xi - 1.0 if xi != 1.0 else 1e-100
        for i in range(len(points)):
            y = max(points[i] - start, 0.0) / size
            hazard = y * log1p_over(xi * y) if xi * y > -1.0 else 1e100
            out[i] = min(points[i], start) + size * expm1(power * hazard) / power


class Gamma(_ClosedForm):
    def _standard_limited(self, y: Array) -> Array:
        a = self.parameters["a"]
        return a * special.gammainc(a + 1, y) + y * special.gammaincc(a, y)

    def _standard_moments(self) -> tuple[Array, Array]:
        a = self.parameters["a"]
        return a, a * (a + 1)


class LogNormal(_ClosedForm):
    def _standard_limited(self, y: Array) -> Array:
        s = self.parameters["s"]
        with np.errstate(divide="ignore"):
            z = np.log(y) / s
        return np.exp(s**2 / 2) * special.ndtr(z - s) + y * special.ndtr(-z)

    def _standard_moments(self) -> tuple[Array, Array]:
        s = self.parameters["s"]
        return np.exp(s**2 / 2), np.exp(2 * s**2)


# By class, since a user's own family may carry any name.
CLOSED_FORMS = {
    "genpareto_gen": Pareto,
    "expon_gen": Pareto,
    "gamma_gen": Gamma,
    "erlang_gen": Gamma,
    "lognorm_gen": LogNormal,
}
