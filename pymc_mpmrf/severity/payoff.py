"""Payoffs: the piecewise linear functions by which contracts turn a loss into a payment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .base import SAME, rounded_like


@dataclass(frozen=True)
class Payoff:
    """A non-decreasing, piecewise linear payment as a function of the loss, which is 0 at 0.

    Each of the ``slopes`` applies from its knot on. The function is continuous unless it has
    ``jumps``: one for each knot, paid once the loss exceeds that knot.
    """

    knots: tuple[float, ...] = (0.0,)
    slopes: tuple[float, ...] = (1.0,)
    jumps: tuple[float, ...] = ()

    @classmethod
    def of(cls, knots: ArrayLike, slopes: ArrayLike, jumps: ArrayLike = 0.0) -> "Payoff":
        """Build a payoff, dropping knots that change nothing or that differ only by rounding."""
        at, rise = np.asarray(knots, float), np.asarray(slopes, float)
        kept = np.isfinite(at) & (np.r_[at[1:], np.inf] > at * (1 + SAME))
        steps = np.diff(np.cumsum(np.broadcast_to(jumps, at.shape))[kept], prepend=0)
        at, rise = rounded_like(at[kept], at[kept], 15), np.where(rise[kept] < 1e-14, 0, rise[kept])
        rise, steps = (
            rounded_like(rise, rise, 14),
            np.where(steps > 1e-12 * at, rounded_like(steps, steps, 14), 0),
        )
        kept = np.r_[True, rise[1:] != rise[:-1]] | (steps > 0)
        at, rise, steps = at[kept], rise[kept], steps[kept] if steps.any() else steps[:0]
        return cls(tuple(at.tolist()), tuple(rise.tolist()), tuple(steps.tolist()))

    @classmethod
    def layer(cls, attachment: float, limit: float, franchise: bool = False) -> "Payoff":
        """The payoff of the layer ``limit`` in excess of ``attachment``.

        A franchise pays the whole loss, up to the limit, once the loss exceeds the attachment.
        """
        if franchise:
            knots = [0, attachment, max(attachment, limit)]
            return cls.of(knots, [0, 1, 0], [0, min(attachment, limit), 0])
        return cls.of([0, attachment, attachment + limit], [0, 1, 0])

    @property
    def is_straight(self) -> bool:
        return len(self.knots) == 1

    @property
    def first_bend(self) -> float:
        return np.inf if self.is_straight else self.knots[1]

    @cached_property
    def steps(self) -> Array:
        """The payment's jump at each knot, which is 0 where it is continuous."""
        return np.array(self.jumps or np.zeros(len(self.knots)))

    @cached_property
    def values(self) -> Array:
        """The payment at each knot, before any jump there."""
        values = np.r_[0, (np.diff(self.knots) * self.slopes[:-1] + self.steps[:-1]).cumsum()]
        return rounded_like(values, np.maximum(values, np.array(self.knots) * max(self.slopes)), 15)

    @property
    def most(self) -> float:
        """The largest payment; infinite without a limit."""
        return np.inf if self.slopes[-1] else float(self.values[-1] + self.steps[-1])

    def __call__(self, x: Array) -> Array:
        piece = np.searchsorted(self.knots, x, "right") - 1
        start = np.take(self.knots, piece)
        paid = self.values[piece] + np.take(self.slopes, piece) * (x - start)
        return paid + self.steps[piece] * (x > start * (1 + SAME)) if self.jumps else paid

    def times(self, factor: float) -> "Payoff":
        return Payoff.of(self.knots, factor * np.array(self.slopes), factor * self.steps)

    def plus(self, other: "Payoff", factor: float = 1.0) -> "Payoff":
        """This payoff plus ``factor`` times ``other``. The sum must be non-decreasing."""
        knots = np.union1d(self.knots, other.knots)
        slopes = self.rise_at(knots)[0] + factor * other.rise_at(knots)[0]
        jumps = np.zeros(len(knots))
        jumps[knots.searchsorted(self.knots)] += self.steps
        jumps[knots.searchsorted(other.knots)] += factor * other.steps
        return Payoff.of(knots, slopes, jumps)

    def after(self, inner: "Payoff") -> "Payoff":
        """The composition of two payoffs: this one applied to what ``inner`` pays."""
        knots, slopes, jumps = [], [], []
        ends = inner.values, inner.values + inner.steps, [*inner.values[1:], np.inf]
        for start, slope, before, low, high in zip(inner.knots, inner.slopes, *ends, strict=True):
            within = [k for k in self.knots if slope and low * (1 + SAME) < k < high * (1 - SAME)]
            knots += [start, *(start + (knot - low) / slope for knot in within)]
            slopes += [*(slope * self.rise_at(np.array([low * (1 + SAME), *within]))[0])]
            steps = self.rise_at(np.array([low, *within]))[1] * bool(slope)
            jumps += [steps[0] + np.ptp(self(np.array([before, low]))), *steps[1:]]
        return Payoff.of(knots, slopes, jumps)

    def multiple_of(self, other: "Payoff") -> float | None:
        """The factor c for which this payoff is c times the non-zero ``other``, or None."""
        knots = np.union1d(self.knots, other.knots)
        ours, theirs = (one.rise_at(knots) / [[1], [knots[-1] or 1]] for one in (self, other))
        factor = ours.max() / theirs.max()
        return float(factor) if abs(ours - factor * theirs).max() < 1e-12 else None

    def rise_at(self, x: Array) -> Array:
        """The payoff's slope just above each amount, and its jump there: (2, amount)."""
        at_knot = abs(x[:, None] - self.knots) <= SAME * x[:, None]
        slopes = np.take(self.slopes, np.searchsorted(self.knots, x, "right") - 1)
        return np.stack([slopes, at_knot @ self.steps])


WHOLE, NOTHING = Payoff(), Payoff(slopes=(0.0,))
