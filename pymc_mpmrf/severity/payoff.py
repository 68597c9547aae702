"""The functions that contracts apply to an amount."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .base import SAME, tidy


@dataclass(frozen=True)
class Payoff:
    """Continuous, never falling, 0 at 0, and with one slope from each of the ``knots`` on."""

    knots: tuple[float, ...] = (0.0,)
    slopes: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, knots: ArrayLike, slopes: ArrayLike) -> "Payoff":
        """Without the knots that change nothing, or that only rounding keeps apart."""
        at, rise = np.asarray(knots, float), np.asarray(slopes, float)
        kept = np.isfinite(at) & (np.r_[at[1:], np.inf] > at * (1 + SAME))
        at, rise = tidy(at[kept], at[kept], 15), np.where(rise[kept] < 1e-14, 0, rise[kept])
        rise = tidy(rise, rise, 14)
        kept = np.r_[True, rise[1:] != rise[:-1]]
        return cls(tuple(at[kept].tolist()), tuple(rise[kept].tolist()))

    @classmethod
    def layer(cls, attachment: float, limit: float) -> "Payoff":
        return cls.of([0, attachment, attachment + limit], [0, 1, 0])

    @property
    def is_straight(self) -> bool:
        return len(self.knots) == 1

    @property
    def first_bend(self) -> float:
        return np.inf if self.is_straight else self.knots[1]

    @cached_property
    def values(self) -> Array:
        """At the knots."""
        values = np.r_[0, (np.diff(self.knots) * self.slopes[:-1]).cumsum()]
        return tidy(values, np.maximum(values, np.array(self.knots) * max(self.slopes)), 15)

    def __call__(self, x: Array) -> Array:
        piece = np.searchsorted(self.knots, x, "right") - 1
        return self.values[piece] + np.take(self.slopes, piece) * (x - np.take(self.knots, piece))

    def times(self, factor: float) -> "Payoff":
        return Payoff.of(self.knots, factor * np.array(self.slopes))

    def plus(self, other: "Payoff", factor: float = 1.0) -> "Payoff":
        """With so many times another added. The caller knows that the sum never falls."""
        knots = np.union1d(self.knots, other.knots)
        return Payoff.of(knots, self._slopes_at(knots) + factor * other._slopes_at(knots))

    def after(self, inner: "Payoff") -> "Payoff":
        """This function of that one's result."""
        knots, slopes = [], []
        for start, low, high, slope in zip(
            inner.knots, inner.values, [*inner.values[1:], np.inf], inner.slopes, strict=True
        ):
            within = [k for k in self.knots if slope and low * (1 + SAME) < k < high * (1 - SAME)]
            knots += [start, *(start + (knot - low) / slope for knot in within)]
            slopes += [*(slope * self._slopes_at(np.array([low * (1 + SAME), *within])))]
        return Payoff.of(knots, slopes)

    def multiple_of(self, other: "Payoff") -> float | None:
        """The factor by which it is that other, which is not 0, if there is one."""
        factor, knots = max(self.slopes) / max(other.slopes), np.union1d(self.knots, other.knots)
        apart = abs(self._slopes_at(knots) - factor * other._slopes_at(knots))
        return factor if apart.max() < 1e-12 else None

    def _slopes_at(self, x: Array) -> Array:
        return np.take(self.slopes, np.searchsorted(self.knots, x, "right") - 1)


WHOLE, NOTHING = Payoff(), Payoff(slopes=(0.0,))
