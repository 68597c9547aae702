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
    """The first frequency of each band of a grid, and the end of the last."""
    edges = np.geomspace(8, size // 2 + 1, int(3 * np.log2(size / 8)))
    return np.unique(edges.round().astype(np.int64))


class OccurrenceLaw(ABC):
    """The laws of some rows, on one grid. ``used`` (row,) is how many frequencies each needs."""

    @property
    @abstractmethod
    def rates(self) -> Array:
        """The expected events (row, vertex), with which the rounding in ψ grows."""

    @property
    @abstractmethod
    def odd(self) -> Array:
        """The least share of an amount's mass on the grid's odd points, (row or 1,)."""

    @abstractmethod
    def take(self, rows: slice) -> "OccurrenceLaw":
        """The laws of some of the rows."""

    @abstractmethod
    def ceiling(self) -> Array:
        """A bound on the real part of ψ in each of `bands_of`, (row, band). 0 is always valid."""

    @abstractmethod
    def damped(self) -> Array:
        """ψ at the real point CHERNOFF·tilt, (row,)."""

    @abstractmethod
    def psi(self, used: Array) -> Array:
        """ψ as (row, frequency). A row may be anything finite past its own ``used``."""

    @abstractmethod
    def parts(self, start: int, used: Array) -> Array:
        """The parts from frequency ``start`` on, as (row, vertex, frequency), filled like ψ."""
