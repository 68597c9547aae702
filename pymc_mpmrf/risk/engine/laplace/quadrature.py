"""Quadrature for E[g(W)] ≈ Σ weight_j·P(W = point j), W an occurrence's claims under a cover.

The rule is our own. Each *level* of its grid has four times the step of the last, and hands over to
the next by a smooth partition of unity. A point's weight is the mean of g over its cell. So every
figure's error goes with the square of the step, even where g bends, and can be extrapolated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import fft, special

from ....core.arrays import Array
from ....severity.base import AmountLaw
from ....severity.payoff import Payoff

RATIO = 4
# Claims end where a level does, so half as much again is room enough for their sums.
_ROOM, _TILT = 1.5, 18.0


class Moment(IntEnum):
    """Indexes the moments of W, an occurrence's claims under a cover, found with its transform.

    They count only the values of W that lie within the quadrature grid.
    """

    #: The means of W, of f(W), of its square, and of f(W) under a tilt by the other claims.
    REACHED, KEPT, SQUARE, TILTED = range(4)
    #: The rate of the occurrences that cost exactly the `plateau`'s amount.
    ATOM = 4


@dataclass(frozen=True)
class GridLevel:
    """One lattice of ``points`` steps up to ``end``. Any finer level below it ends at ``low``."""

    low: float
    end: float
    points: int
    is_last: bool

    @property
    def step(self) -> float:
        return self.end / self.points

    @property
    def size(self) -> int:
        return int(_ROOM * self.points)

    @cached_property
    def amounts(self) -> Array:
        return np.arange(self.points + 1) / self.points * self.end

    @cached_property
    def _damping(self) -> Array:
        return np.exp(np.arange(self.points) * (-_TILT / self.size))

    def transforms(self, limited: Array) -> Array:
        """FFTs of claims with these limited means, plain and size-biased: (..., 2, frequency)."""
        mass = -np.diff(np.diff(limited) / self.step, prepend=1)[..., None, :]
        return fft.rfft(
            mass * np.stack([self._damping, self._damping * self.amounts[:-1]]), self.size
        )

    def weights(self, payoff: Payoff, points: Array) -> Array:
        """Quadrature weights that turn the law of a loss W into Laplace transforms of payoff(W).

        The shape is (3, value, lattice point); the values are the arguments ``points``, then each
        moment. The three weigh the tilted E[X_v; W]: of covered vertices for the log-transform, of
        those for their allocations, and of the vertices not covered.
        """
        at, edges = self.amounts[:-1], np.r_[0, self.amounts[:-1] + self.step / 2]
        reached = _taper(at, self.end)
        share = (reached - _taper(at, self.low) * (self.low > 0)) * (at > 0)
        plain, paid = np.diff(integrals(payoff, points, edges)) / self.step
        result = np.zeros((3, len(points) + len(Moment), len(at)), complex)
        result[:, : len(points)] = plain - 1, paid, plain - 1
        moments, kept = result[:, len(points) :], _averages(payoff, payoff, edges)
        moments[1, Moment.SQUARE] = _averages(lambda w: payoff(w) ** 2, payoff, edges)
        moments[1, Moment.KEPT] = moments[1, Moment.TILTED] = moments[2, Moment.SQUARE] = kept
        moments[1, Moment.ATOM] = np.diff(np.clip(edges, *plateau(payoff)[1:])) / self.step
        result *= share
        result[:2, :, 1:] /= at[1:]
        moments[1, Moment.REACHED] = reached * self.is_last
        return result / self._damping


def grid_levels(first: float, top: float, points: int) -> list[GridLevel]:
    """Ever coarser grid levels: the first ends at ``first``, and the last at or past ``top``."""
    count = max(int(np.ceil(np.log(top / first) / np.log(RATIO) - 1e-9)), 0) + 1
    ends = first * float(RATIO) ** np.arange(count)
    return [
        GridLevel(end / RATIO * (n > 0), end, points, n == count - 1) for n, end in enumerate(ends)
    ]


def plateau(payoff: Payoff) -> tuple[float, float, float]:
    """The payment, start and end of the payoff's only flat stretch; zeros if there is none.

    There is also none if that stretch starts at 0, or if there are several.
    """
    flat, ends = np.flatnonzero(np.array(payoff.slopes) == 0), [*payoff.knots, np.inf]
    if len(flat) != 1 or not flat[0]:
        return 0.0, 0.0, 0.0
    return payoff.values[flat[0]], ends[flat[0]], ends[flat[0] + 1]


def square_beyond(law: AmountLaw, end: float) -> Array:
    """E[X·(X − 0.75·end)] over the claims X that are too large for the last grid level.

    That level fades out between half of its ``end`` and the end, and 0.75·end is the middle.
    """
    nodes, weights = special.roots_jacobi(3, 2, 2)
    at = end * (0.75 + nodes / 4)
    first, second = (
        law.moment(n) - law.limited_moment(at, n) + at**n * law.survival(at) for n in (1, 2)
    )
    return np.maximum(second - 0.75 * end * first, 0) @ (weights / weights.sum())[:, None]


def _taper(amounts: Array, end: float) -> Array:
    """A grid level's weight, falling smoothly from 1 at half of its ``end`` to 0 at the end."""
    x = np.clip(2 - 2 * amounts / (end or 1), 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def _averages(function: Callable[[Array], Array], payoff: Payoff, edges: Array) -> Array:
    """The mean over each cell of a function that is quadratic between the payoff's knots."""
    cuts = np.union1d(edges, np.minimum(payoff.knots, edges[-1]))
    low, high = cuts[:-1], cuts[1:]
    areas = (function(low) + 4 * function((low + high) / 2) + function(high)) * (high - low) / 6
    return np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)


def integrals(payoff: Payoff, points: Array, edges: Array) -> Array:
    """The integrals of exp(−s·f) and f·exp(−s·f) for the payoff f, from 0 to each edge.

    The shape is (2, point s, edge).
    """
    s, total = points[:, None], np.zeros((2, len(points), len(edges)), complex)
    widths = np.diff([*payoff.knots, np.inf])
    for knot, width, start, slope in zip(
        payoff.knots, widths, payoff.values, payoff.slopes, strict=True
    ):
        lengths, which = np.unique(np.clip(edges - knot, 0, width), return_inverse=True)
        plain, paid = lengths + 0 * s, 0 * s
        if slope:
            fall = np.expm1(-s * slope * lengths)
            plain = -fall / (s * slope)
            paid = (plain - lengths * (1 + fall)) / s
        total += (np.exp(-s * start) * np.stack([plain, paid + start * plain]))[..., which]
    return total
