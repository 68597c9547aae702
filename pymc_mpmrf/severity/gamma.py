"""The gamma severity, with its limited moments in closed form."""

from scipy import special

from ..core.arrays import Array
from .closed_form import ClosedForm


class GammaLaw(ClosedForm):
    def standard_limited(self, y: Array, order: int) -> Array:
        """E[min(Y, y)^k] = Γ(a + k)/Γ(a)·P(a + k, y) + y^k·(1 − P(a, y)); P is ``gammainc``."""
        a = self.parameters["a"]
        below = special.poch(a, order) * special.gammainc(a + order, y)
        return below + y**order * special.gammaincc(a, y)

    def standard_moments(self) -> tuple[Array, Array]:
        a = self.parameters["a"]
        return a, a * (a + 1)
