"""Families whose limited mean and moments have formulas."""

import numpy as np

from ..core.arrays import Array
from .quadrature import Continuous


class ClosedForm(Continuous):
    """A family whose standard form, with loc 0 and scale 1, has formulas."""

    def standard_limited(self, y: Array) -> Array:
        raise NotImplementedError

    def standard_moments(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def limited(self, x: Array, order: int = 1) -> Array:
        return self.limited_mean(x) if order == 1 else super().limited(x, order)

    def limited_mean(self, x: Array) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        return np.minimum(x, loc) + scale * self.standard_limited(np.maximum(x - loc, 0) / scale)

    def moment(self, order: int) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        first, second = self.standard_moments()
        if order == 1:
            return loc + scale * first
        return loc**2 + 2 * loc * scale * np.where(np.isinf(first), 0, first) + scale**2 * second
