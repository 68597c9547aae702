"""A deductible and a limit on each claim."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indexer
from .base import AmountLaw, cells, part


@dataclass(frozen=True)
class Layer(AmountLaw):
    """min(max(B − deductible, 0), limit)."""

    base: AmountLaw
    deductible: Array
    limit: Array

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape[0], max(self.base.shape[1], self.limit.shape[1])

    def take(self, rows: Indexer, columns: Indexer) -> "Layer":
        deductible, limit = part(self.deductible, rows, columns), part(self.limit, rows, columns)
        return Layer(self.base.take(rows, columns), deductible, limit)

    def survival(self, x: Array) -> Array:
        return self.base.survival(self.deductible + x) * (x < self.limit)

    def limited(self, x: Array, order: int = 1) -> Array:
        top = self.deductible + np.minimum(x, self.limit)
        return self._above_deductible([self.base.limited(top, n + 1) for n in range(order)])

    def moment(self, order: int) -> Array:
        capped = np.isfinite(self.limit)
        top = self.deductible + np.where(capped, self.limit, 0)
        whole = [
            np.where(capped, self.base.limited(top, n + 1), self.base.moment(n + 1))
            for n in range(order)
        ]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(whole[-1]), np.inf, self._above_deductible(whole))

    def _above_deductible(self, moments: list[Array]) -> Array:
        """The layer's highest moment, from the base's moments up to the layer's top."""
        paid = [m - self.base.limited(self.deductible, n + 1) for n, m in enumerate(moments)]
        return np.maximum(paid[0] if len(paid) == 1 else paid[1] - 2 * self.deductible * paid[0], 0)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        amounts = self.base.sample(rng, rows, columns) - cells(self.deductible, rows, columns)
        return np.clip(amounts, 0, cells(self.limit, rows, columns))

    def typical(self) -> Array:
        return np.minimum(self.base.typical(), self.limit)

    def atoms(self) -> Array:
        inner = self.base.atoms()
        shifted = [inner[inner > start] - start for start in np.unique(self.deductible)]
        # An integer law lists only its first and last atoms, so its spacing goes in as well.
        spacing = np.diff(inner[:2])
        return np.unique(np.concatenate([*shifted, spacing, self.limit[np.isfinite(self.limit)]]))
