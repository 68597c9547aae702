"""The interface by which the engine uses a severity, the distribution of one claim's amount B.

An `AmountLaw` stands for a block of distributions with a row per draw and a column per vertex; an
axis of length 1 is broadcast. Its methods return (row, column, point). Amounts ``x`` are (point,)
or (row or 1, column or 1, point). For pairs, ``rows``, ``columns`` and ``chance`` are (pair,).
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Indexer

#: Amounts that differ by less than this share are the same: 0.1 + 0.2 is 0.3.
SAME = 1e-13


class AmountLaw(ABC):
    """A block of claim-amount distributions on [0, ∞): a row per draw and a column per vertex."""

    @property
    def is_discrete(self) -> bool:
        """Whether the distribution is discrete, with all its probability on atoms."""
        return False

    @property
    def has_inverse(self) -> bool:
        """Whether `inverse_survival` has a closed form, and so is quicker than bisection."""
        return False

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1

    def take(self, rows: Indexer, columns: Indexer) -> "AmountLaw":
        """The distributions in these rows and columns. Each indexer must keep its axis."""
        return self

    @abstractmethod
    def survival(self, x: Array) -> Array:
        """The survival function P(B > x) of the claim amount B."""

    @abstractmethod
    def limited_moment(self, x: Array, order: int = 1) -> Array:
        """E[min(B, x) ** k] = ∫ k·t^(k − 1)·P(B > t) dt from 0 to a finite x, for the order k."""

    @abstractmethod
    def moment(self, order: int) -> Array:
        """The raw moment E[B ** order] of the claim amount B, which may be infinite."""

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        """Draw one amount for each (row, column) pair. All severities from users support this."""
        raise NotImplementedError

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        """For each (row, column) pair, the least amount x with P(B > x) ≤ ``chance``."""
        result = np.empty(len(chance))
        key = rows * (self.shape[0] > 1) * self.shape[1] + columns * (self.shape[1] > 1)
        order = np.argsort(key, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(key) else ():
            one = self.take(rows[at[:1]], columns[at[:1]])
            top = reach_of(one, float(chance[at].min()))
            result[at] = bisected(one, as_block(chance[at]), None, 1e-30 * top, top, 52).ravel()
        return result

    def typical(self) -> Array:
        """A finite, typical claim amount, from which the search for a grid starts."""
        return self.moment(1)

    def error(self, x: Array, order: int) -> Array:
        """A bound on the error of `limited_moment`, or of `moment` where x is infinite.

        It is infinite for a moment that is given as infinite but may not be.
        """
        return np.zeros((1, 1, 1))

    def density(self, x: Array) -> Array:
        """The density of the distribution's continuous part, which leaves out any atoms."""
        return np.zeros(as_block(x).shape)

    def atoms(self, above: float = 0.0) -> Array:
        """The amounts over ``above`` that have positive probability in the block, ascending.

        A distribution on an unbounded lattice lists enough atoms to show the step, and one far
        atom.
        """
        return np.zeros(0)

    def masses(self, top: float) -> tuple[Array, Array]:
        """The atoms of a single distribution up to ``top``, and their probabilities."""
        return np.zeros(0), np.zeros(0)


def reach_of(law: AmountLaw, chance: float) -> float:
    """An amount (at most about 1e250) that no distribution exceeds with more than this chance."""
    top = float(law.typical().max()) or 1.0
    while top < 1e250 and law.survival(np.array([top])).max() > chance:
        top *= 4
    return top


def bisected(
    law: AmountLaw, chances: Array, enough: Array | None, bottom: float, top: float, rounds: int
) -> Array:
    """The amounts at which the survival function falls to ``chances``, by log-scale bisection.

    The search stops early once that function is above ``enough`` at all the amounts.
    """
    high, ratio = np.full(np.broadcast_shapes(chances.shape, (*law.shape, 1)), top), bottom / top
    settled = law.survival(np.array([top])) > chances
    for _ in range(rounds):
        ratio **= 0.5
        found = law.survival(lower := high * ratio)
        high = np.where(past := found <= chances, lower, high)
        if enough is not None and (settled := settled | (past & (found > enough))).all():
            break
    return high


class Severity:
    """The base of the public severity classes. It wraps an `AmountLaw` to hide its methods."""

    def __init__(self, law: AmountLaw) -> None:
        self._law = law


def law_of(severity: Severity) -> AmountLaw:
    return severity._law


def rounded_like(values: Array, like: Array, digits: int) -> Array:
    """Round ``values`` at the place of the last of ``digits`` significant digits of ``like``.

    This removes floating-point error, so that amounts which should be equal are.
    """
    decimals = digits - 1 - np.floor(np.log10(np.maximum(like, 1e-280)))
    scale = 10.0 ** abs(decimals)
    return np.where(
        decimals > 0, np.round(values * scale) / scale, np.round(values / scale) * scale
    )


def as_block(x: ArrayLike) -> Array:
    """Add leading axes of length 1, so that ``x`` has the three axes (row, column, point)."""
    return np.reshape(x, (1,) * (3 - np.ndim(x)) + np.shape(x))


def part(block: Array, rows: Indexer, columns: Indexer) -> Array:
    """Select rows and columns of a (row, column, 1) array; an axis of length 1 is left as it is."""
    block = block[rows] if block.shape[0] > 1 else block
    return block[:, columns] if block.shape[1] > 1 else block


def cells(block: Array, rows: Array, columns: Array) -> Array:
    """The entries of a (row, column, 1) array at pairs of indices."""
    height, width, _ = block.shape
    if height == width == 1:
        return np.full(np.shape(rows), block.item())
    return block.take(columns if height == 1 else rows if width == 1 else rows * width + columns)


#: A SciPy family with its parameters set. SciPy has no public type for it.
Frozen = Any
