"""The generalised Pareto law.

With the cumulative hazard H = log(1 + ξ·y)/ξ and I(n) = (exp((n·ξ − 1)·H) − 1)/(n·ξ − 1), the
standard law has S = exp(−H), and the limited moments I(1) and 2·(I(2) − I(1))/ξ.
"""

import numpy as np
from scipy import special

from ..core.arrays import Array, floats
from ..core.compiling import kernel
from ..core.elementary import expm1, log1p_over
from .base import as_block, cells
from .closed_form import ClosedForm


class GPDLaw(ClosedForm):
    """The generalised Pareto law, and the exponential as its case of shape 0."""

    @property
    def _tail_shape(self) -> Array:
        return self.parameters.get("c", np.zeros((1, 1, 1)))

    @property
    def _nonzero_shape(self) -> Array:
        """The tail shape ξ with 0 replaced by 1e-100, so that formulas can divide by it."""
        return np.where(self._tail_shape == 0, 1e-100, self._tail_shape)

    @property
    def has_inverse(self) -> bool:
        return True

    def survival(self, x: Array) -> Array:
        # SciPy's own is several times slower, which a fine lattice feels.
        y = np.maximum(x - self.parameters["loc"], 0) / self.parameters["scale"]
        shape = self._nonzero_shape
        with np.errstate(divide="ignore"):
            return np.exp(np.log1p(np.maximum(shape * y, -1)) / -shape)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        shape = cells(self._nonzero_shape, rows, columns)
        loc, scale = (cells(self.parameters[name], rows, columns) for name in ("loc", "scale"))
        with np.errstate(divide="ignore", over="ignore"):
            return loc + scale * (np.expm1(-shape * np.log(chance)) / shape)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        if "c" not in self.parameters:
            return super().sample(rng, rows, columns)
        return self.inverse_survival(1 - rng.random(len(rows)), rows, columns)

    def standard_limited(self, y: Array, order: int) -> Array:
        shape = self._nonzero_shape
        with np.errstate(all="ignore"):
            hazard = np.minimum(np.log1p(np.maximum(shape * y, -1)) / shape, 1e100)
            first, second = (hazard * special.exprel((n * shape - 1) * hazard) for n in (1, 2))
            # Two forms of one integral, each used away from the shape at which it is 0 / 0.
            by_parts = (second - y * np.exp((shape - 1) * hazard)) / (1 - shape)
            return (
                first
                if order == 1
                else 2 * np.where(shape < 0.5, by_parts, (second - first) / shape)
            )

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        if order == 2:
            return super().limited_moment(x, order)
        x = floats(as_block(x))
        blocks = self._tail_shape, self.parameters["loc"], self.parameters["scale"]
        parameters = np.empty((3, *np.broadcast(x[..., :1], *blocks).shape))
        parameters[0], parameters[1], parameters[2] = blocks
        return _gpd_limited(x, parameters)

    def standard_moments(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            first = 1 / np.maximum(1 - self._tail_shape, 0)
            return first, 2 * first / np.maximum(1 - 2 * self._tail_shape, 0)


@kernel
def _gpd_limited(x: Array, parameters: Array) -> Array:
    """The generalised Pareto's E[min(B, x)], in a form with no special case at shapes 0 and 1."""
    _, rows, columns, _ = parameters.shape
    result = np.empty((rows, columns, x.shape[2]))
    for row in range(rows):
        for column in range(columns):
            points, out = x[row % x.shape[0], column % x.shape[1]], result[row, column]
            xi, start, size = parameters[:, row, column, 0]
            power = xi - 1.0 if xi != 1.0 else 1e-100
            for i in range(len(points)):
                y = max(points[i] - start, 0.0) / size
                hazard = y * log1p_over(xi * y) if xi * y > -1.0 else 1e100
                out[i] = min(points[i], start) + size * expm1(power * hazard) / power
    return result
