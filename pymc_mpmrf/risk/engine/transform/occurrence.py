"""The law of one occurrence: all that the engine needs to know of the dependence.

Occurrences come as a Poisson process, and each brings an amount to every vertex. If R is their
sum, ψ(z) = rate·(E[z^R] − 1) is the log-transform of the period's total, and a vertex's *part*
is rate·E[amount at v · z^R]. The parts add up to z·ψ'(z). Amounts are in steps of the grid, and z
runs over its tilted frequencies. A shared factor is no concern of this law; see `compound`.
"""

from abc import ABC, abstractmethod

import numpy as np

from ....core.arrays import Array

# The lower tail is bounded by the transform at this multiple of the tilt.
CHERNOFF = 6.0


def bands_of(size: int) -> Array:
    """Split a grid's frequencies into geometric bands: each band's start, then the last's end."""
    edges = np.geomspace(8, size // 2 + 1, int(3 * np.log2(size / 8)))
    return np.unique(edges.round().astype(np.int64))


class OccurrenceLaw(ABC):
    """The distribution of one occurrence in some draws (rows), as transforms on one grid.

    In its methods, ``used`` (row,) is how many frequencies each row needs.
    """

    @property
    @abstractmethod
    def rates(self) -> Array:
        """The expected number of events (row, vertex). The rounding error in ψ grows with it."""

    @property
    @abstractmethod
    def odd(self) -> Array:
        """The least share of any severity's mass that is on odd grid points, (row or 1,)."""

    @abstractmethod
    def take(self, rows: slice) -> "OccurrenceLaw":
        """The occurrence's distribution in only these draws (rows)."""

    @abstractmethod
    def ceiling(self) -> Array:
        """A bound (draw, frequency band) on the log-transform's real part. 0 is always valid."""

    @abstractmethod
    def damped(self) -> Array:
        """The log-transform (draw,) at a multiple of the grid's tilt, for a Chernoff bound."""

    @abstractmethod
    def psi(self, used: Array) -> Array:
        """The log-transform ψ, (row, frequency). Past a row's ``used`` it need only be finite."""

    @abstractmethod
    def parts(self, start: int, used: Array) -> Array:
        """Transforms of rate·E[vertex's amount; total], (draw, vertex, frequency) from ``start``.

        Past a row's ``used``, any finite value will do.
        """
