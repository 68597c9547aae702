"""What the engine needs to know about the law of one claim's amount, and layers of such a law.

A `Law` stands for a block of laws with a row per draw and a column per vertex; either may have
length 1 and serve all. Its methods return (row, column, point).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.compiling import Array


class Law(ABC):
    """A law on [0, ∞)."""

    #: Whether all the mass is on atoms.
    _is_discrete = False

    @property
    def _shape(self) -> tuple[int, int]:
        return 1, 1

    def _take(self, rows: Any, columns: Any) -> "Law":
        """The part of the block that two indexers, each keeping its axis, select."""
        return self

    @abstractmethod
    def _survival(self, x: Array) -> Array:
        """P(B > x)."""

    @abstractmethod
    def _limited(self, x: Array, order: int = 1) -> Array:
        """E[min(B, x) ** order] for finite x ≥ 0."""

    @abstractmethod
    def _moment(self, order: int) -> Array:
        """E[B ** order], which may be infinite."""

    @abstractmethod
    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        """One amount for each (row, column) pair."""

    def _typical(self) -> Array:
        """A finite size in the unit of the amounts, from which the search for a grid starts."""
        return self._moment(1)

    def _atoms(self) -> Array:
        """Amounts with positive probability: enough to show their lattice, and the largest."""
        return np.zeros(0)


def part(block: Array, rows: Any, columns: Any) -> Array:
    """Index a (row, column, 1) array, leaving an axis of length 1 to serve all."""
    block = block[rows] if block.shape[0] > 1 else block
    return block[:, columns] if block.shape[1] > 1 else block


def cells(block: Array, rows: Array, columns: Array) -> Array:
    """The entries of a (row, column, 1) array at pairs of indices."""
    return block[rows * (block.shape[0] > 1), columns * (block.shape[1] > 1), 0]


@dataclass(frozen=True)
class Layer(Law):
    """min(max(B − deductible, 0), limit)."""

    base: Law
    deductible: Array
    limit: Array

    @property
    def _is_discrete(self) -> bool:  # type: ignore[override]
        return self.base._is_discrete

    @property
    def _shape(self) -> tuple[int, int]:
        return self.base._shape[0], max(self.base._shape[1], self.limit.shape[1])

    def _take(self, rows: Any, columns: Any) -> "Layer":
        deductible, limit = part(self.deductible, rows, columns), part(self.limit, rows, columns)
        return Layer(self.base._take(rows, columns), deductible, limit)

    def _survival(self, x: Array) -> Array:
        return self.base._survival(self.deductible + x) * (x < self.limit)

    def _limited(self, x: Array, order: int = 1) -> Array:
        top = self.deductible + np.minimum(x, self.limit)
        return self._above_deductible([self.base._limited(top, n + 1) for n in range(order)])

    def _moment(self, order: int) -> Array:
        capped = np.isfinite(self.limit)
        top = self.deductible + np.where(capped, self.limit, 0)
        whole = [
            np.where(capped, self.base._limited(top, n + 1), self.base._moment(n + 1))
            for n in range(order)
        ]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(whole[-1]), np.inf, self._above_deductible(whole))

    def _above_deductible(self, moments: list[Array]) -> Array:
        """The layer's highest moment, from the base's moments up to the layer's top."""
        paid = [m - self.base._limited(self.deductible, n + 1) for n, m in enumerate(moments)]
        return np.maximum(paid[0] if len(paid) == 1 else paid[1] - 2 * self.deductible * paid[0], 0)

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        amounts = self.base._sample(rng, rows, columns) - cells(self.deductible, rows, columns)
        return np.clip(amounts, 0, cells(self.limit, rows, columns))

    def _typical(self) -> Array:
        return np.minimum(self.base._typical(), self.limit)

    def _atoms(self) -> Array:
        inner = self.base._atoms()
        shifted = [inner[inner > start] - start for start in np.unique(self.deductible)]
        # An integer law lists only its first and last atoms, so its spacing goes in as well.
        spacing = np.diff(inner[:2])
        return np.unique(np.concatenate([*shifted, spacing, self.limit[np.isfinite(self.limit)]]))
