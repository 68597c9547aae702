"""The base class of severity families whose limited moments have closed forms."""

from abc import abstractmethod

import numpy as np

from ..core.arrays import Array
from .scipy_law import SciPyLaw


class ClosedForm(SciPyLaw):
    """A SciPy family with closed-form moments for its standard variable Y (loc 0, scale 1)."""

    @abstractmethod
    def standard_limited(self, y: Array, order: int) -> Array:
        """The limited moment E[min(Y, y) ** order] of the standard variable Y."""

    @abstractmethod
    def standard_moments(self) -> tuple[Array, Array]:
        """The moments E[Y] and E[Y²] of the standard variable Y."""

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        y = np.maximum(x - loc, 0) / scale
        mean = scale * self.standard_limited(y, 1)
        if order == 1:
            return np.minimum(x, loc) + mean
        return np.minimum(x, loc) ** 2 + 2 * loc * mean + scale**2 * self.standard_limited(y, 2)

    def moment(self, order: int) -> Array:
        loc, scale = self.parameters["loc"], self.parameters["scale"]
        first, second = self.standard_moments()
        if order == 1:
            return loc + scale * first
        return loc**2 + 2 * loc * scale * np.where(np.isinf(first), 0, first) + scale**2 * second
