"""The lognormal severity, with its limited moments in closed form."""

import numpy as np
from scipy import special

from ..core.arrays import Array
from .closed_form import ClosedForm


class LogNormalLaw(ClosedForm):
    def standard_limited(self, y: Array, order: int) -> Array:
        """E[min(Y, y)^k] = exp(k²s²/2)·Φ(z − k·s) + y^k·Φ(−z), with z = log(y)/s."""
        s = self.parameters["s"]
        with np.errstate(divide="ignore"):
            z = np.log(y) / s
        return np.exp((order * s) ** 2 / 2) * special.ndtr(z - order * s) + y**order * special.ndtr(
            -z
        )

    def standard_moments(self) -> tuple[Array, Array]:
        s = self.parameters["s"]
        return np.exp(s**2 / 2), np.exp(2 * s**2)
