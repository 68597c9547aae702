"""Inversion of a Laplace transform L from a few of its values, with no lattice.

The trapezoidal rule on a Bromwich contour s_k = (tilt + 2πik)/span gives the Fourier series

    f(x) ≈ (1/span)·Re Σ w_k·σ_k·L(s_k)·exp(s_k·x),    w_0 = 1, w_k = 2

(Abate and Whitt 1992, Queueing Systems 10). Dividing L by s or s² gives the cdf or its integral.
Periods with few occurrences make f rough near 0, where a sharp cut would ring far out. The spectral
filter σ instead smooths f locally, and leaves a smooth stretch as it is (Gottlieb and Shu 1997,
SIAM Review 39).
"""

import cmath
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ....core.arrays import Array
from ....core.compiling import kernel

#: The share of the span that may be read.
FILL = 0.7


def spectral_filter(count: int, tilt: float) -> Array:
    """Low-pass weights (count,) that fall like a normal cdf from 1 to 0, within 2e-9 at the ends.

    The filter is even, since a kink at frequency 0 would smooth far and wide. It is shifted by the
    tilt, so that what it smooths is the untilted distribution.
    """
    score = 12 / count * (np.arange(count) - 0.5j * tilt / np.pi)
    return (special.ndtr(6 - score) - special.ndtr(-6 - score)) / (1 - 2 * special.ndtr(-6))


@dataclass(frozen=True)
class BromwichContour:
    """The ``count`` complex points at which a Laplace transform is evaluated, and its inversion.

    The inversion is valid for amounts up to `FILL` of ``span``. Aliasing (wrap-around) is
    subtracted as if all the probability wrapped. The error left is exp(−``tilt``) of the tail.
    """

    span: float
    count: int
    tilt: float

    @cached_property
    def points(self) -> Array:
        return (self.tilt + 2j * np.pi * np.arange(self.count)) / self.span

    @cached_property
    def _weights(self) -> Array:
        return (
            np.r_[1, np.full(self.count - 1, 2)]
            * spectral_filter(self.count, self.tilt)
            / self.span
        )

    @cached_property
    def _wrapped(self) -> float:
        return 1 / np.expm1(self.tilt)

    def density(self, transforms: Array, amounts: Array, order: int = 0) -> Array:
        """Invert Laplace transforms to densities, integrated ``order`` times.

        ``transforms`` is (row, distribution, value) and ``amounts`` (row, amount). The result is
        (row, amount, distribution).
        """
        waves = np.exp(amounts[..., None] * self.points) * (self._weights / self.points**order)
        return waves.conj().view(float) @ transforms[..., : self.count].view(float).swapaxes(1, 2)

    def above(self, transforms: Array, masses: Array, amounts: Array) -> Array:
        """The mass above each amount, given the total ``masses`` (row, distribution).

        The result is shaped like that of `density`.
        """
        return masses[:, None] * (1 + self._wrapped) - self.density(transforms, amounts, 1)

    def stop_loss(self, transform: Array, mass: Array, mean: Array, amounts: Array) -> Array:
        """E[(S − x)+] as (row, amount), from S's Laplace transform (row, value), mass and mean."""
        short, mass = self.density(transform[:, None], amounts, 2)[..., 0], mass[:, None]
        gap = mean[:, None] - mass * (amounts + self.span * self._wrapped)
        return short + gap * (1 + self._wrapped)

    def quantiles(self, transform: Array, places: Array, atoms: Array, levels: Array) -> Array:
        """The quantiles (row, level) of a distribution, or NaN where the span is too short.

        Its smooth part has the Laplace ``transform`` (row, value). It also has ``atoms`` (row,
        atom) at the amounts ``places`` (atom,).
        """
        terms = transform[:, : self.count] * (self._weights / self.points)
        targets = levels + self._wrapped * (1 - atoms.sum(axis=1, keepdims=True))
        below = np.pad(atoms.cumsum(axis=1), ((0, 0), (1, 0)))
        return self.span * _crossings(terms, self.tilt, places / self.span, below, targets)


@kernel
def _crossings(terms: Array, tilt: float, places: Array, below: Array, levels: Array) -> Array:
    """Where each row's cdf (Fourier series plus atoms) reaches each level, as a share of span."""
    found = np.empty(levels.shape)
    for row in range(len(terms)):
        for n in range(levels.shape[1]):
            low, high, middle, under, over, first, last = 0.0, FILL, FILL, 0.0, np.nan, 0, 0
            for _ in range(22):
                count = 0
                while count < len(places) and places[count] <= middle:
                    count += 1
                value = _series(terms[row], tilt, middle) + below[row, count] - levels[row, n]
                if value >= 0:
                    high, over, last = middle, value, count
                else:
                    low, under, first = middle, value, count
                middle = (low + high) / 2
            # A sharp total's contributions feel even a tiny error here.
            between = high - (high - low) * over / (over - under)
            found[row, n] = places[first] if last > first else between
    return found


@kernel(inline=True)
def _series(terms: Array, tilt: float, x: float) -> float:
    turn, whole = cmath.exp(2j * np.pi * x), len(terms) // 4 * 4
    # Horner's rule on every fourth term, so that no product waits for the last.
    stride, a, b, c, d = (turn * turn) * (turn * turn), 0j, 0j, 0j, 0j
    for k in range(len(terms) - 1, whole - 1, -1):
        a = a * turn + terms[k]
    for k in range(whole - 4, -1, -4):
        a, b = a * stride + terms[k], b * stride + terms[k + 1]
        c, d = c * stride + terms[k + 2], d * stride + terms[k + 3]
    total = a + turn * (b + turn * (c + turn * d))
    return total.real * np.exp(tilt * x)
