"""The severity of claims that are multiplied by a constant factor."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indexer
from .base import SAME, AmountLaw, cells, part, rounded_like


@dataclass(frozen=True)
class Scaled(AmountLaw):
    """The distribution of a claim times a positive ``factor``, of shape (draw, vertex, 1)."""

    base: AmountLaw
    factor: Array

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.maximum(self.base.shape, self.factor.shape[:2]).tolist()
        return rows, columns

    def take(self, rows: Indexer, columns: Indexer) -> "Scaled":
        return Scaled(self.base.take(rows, columns), part(self.factor, rows, columns))

    def _before(self, x: Array) -> Array:
        """The amounts divided by the factor. A single factor leaves them flat, which is quicker."""
        return x / (self.factor.item() if self.factor.size == 1 else self.factor)

    def survival(self, x: Array) -> Array:
        return self.base.survival(self._before(x * (1 + SAME)))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self.base.limited_moment(self._before(x), order) * self.factor**order

    def moment(self, order: int) -> Array:
        return self.base.moment(order) * self.factor**order

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return self.base.sample(rng, rows, columns) * cells(self.factor, rows, columns)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        return self.base.inverse_survival(chance, rows, columns) * cells(self.factor, rows, columns)

    def typical(self) -> Array:
        return self.base.typical() * self.factor

    def error(self, x: Array, order: int) -> Array:
        return self.base.error(self._before(x), order) * self.factor**order

    def density(self, x: Array) -> Array:
        return self.base.density(self._before(x)) / self.factor

    def atoms(self, above: float = 0.0) -> Array:
        found = [np.zeros(0)]
        if len(self.base.atoms(above / self.factor.max())):
            for row, factors in enumerate(self.factor[..., 0]):
                rows = slice(row, row + 1) if len(self.factor) > 1 else slice(None)
                for one in np.unique(factors):
                    law = self.base.take(rows, factors == one if len(factors) > 1 else slice(None))
                    found.append(law.atoms(above / one) * one)
        amounts = np.concatenate(found)
        return np.unique(rounded_like(amounts, amounts, 15))

    def masses(self, top: float) -> tuple[Array, Array]:
        amounts, masses = self.base.masses(top / self.factor.item() * (1 + SAME / 2))
        amounts = amounts * self.factor.item()
        return rounded_like(amounts, amounts, 15), masses
