"""A deductible and a limit on each claim."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Indexer
from .base import SAME, AmountLaw, cells, part, rounded_like

# The relative rounding of a limited mean, and the share of a lattice cell's mean that it may be.
_ROUNDING, _HARMLESS = 2e-15, 1e-8
_FEWEST_POINTS = 32


@dataclass(frozen=True)
class Layer(AmountLaw):
    """The distribution of the payment min(max(B − d, 0), limit) on a claim B with deductible d.

    ``deductible`` and ``limit`` are (1, column or 1, 1). If D(k) is the rise of B's kth limited
    moment across the layer, the payment's moments are D(1) and D(2) − 2·d·D(1).
    """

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

    @property
    def _start(self) -> Array:
        """The deductible, raised a little so that a claim equal to it up to rounding pays 0."""
        return self.deductible * (1 + SAME)

    @cached_property
    def _reached(self) -> Array:
        return self.survival(np.zeros(1)) > 0

    def survival(self, x: Array) -> Array:
        x = x * (1 + SAME)
        return self.base.survival(self._start + x) * (x < self.limit)

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        # A grid may reach far past the limits, where nothing changes.
        if x.ndim == 1 and (past := x >= self.limit.max()).sum() > 1:
            needed = self.limited_moment(np.r_[x[~past], self.limit.max()], order)
            return needed[..., np.where(past, -1, (~past).cumsum() - 1)]
        top = self.deductible + np.minimum(x, self.limit)
        found = self._above_deductible([self.base.limited_moment(top, n + 1) for n in range(order)])
        is_grid = order == 1 and x.ndim == 1 and len(x) > _FEWEST_POINTS
        return self._without_rounding(found, top) if is_grid else found

    def _without_rounding(self, means: Array, top: Array) -> Array:
        """The limited ``means`` at the claim amounts ``top``, with cancellation error removed.

        A remote layer's mean is a small difference of large ones, and a fine lattice would turn
        their rounding into mass. So the midpoint rule for the survival function's integral takes
        the place of each rise that it matches to within that rounding.
        """
        rounding = _ROUNDING * self.base.limited_moment(self.deductible)
        if not (self._reached & (rounding > _HARMLESS * np.diff(means[..., :2]))).any():
            return means
        rises = np.diff(means)
        areas = self.base.survival((top[..., :-1] + top[..., 1:]) / 2) * np.diff(top)
        rises = np.where(abs(areas - rises) <= rounding, areas, rises)
        return np.concatenate([means[..., :1], rises], axis=2).cumsum(axis=2)

    def moment(self, order: int) -> Array:
        capped = np.isfinite(self.limit)
        top = self.deductible + np.where(capped, self.limit, 0)
        whole = [
            np.where(capped, self.base.limited_moment(top, n + 1), self.base.moment(n + 1))
            for n in range(order)
        ]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(whole[-1]), np.inf, self._above_deductible(whole))

    def _above_deductible(self, moments: list[Array]) -> Array:
        """The payment's moment of order ``len(moments)``, from the claim's limited moments.

        Those ``moments`` are limited at the top of the layer.
        """
        paid = [m - self.base.limited_moment(self.deductible, n + 1) for n, m in enumerate(moments)]
        moment = paid[0] if len(paid) == 1 else paid[1] - 2 * self.deductible * paid[0]
        return np.where(self._reached, np.maximum(moment, 0), 0)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        amounts = self.base.sample(rng, rows, columns) - cells(self.deductible, rows, columns)
        return np.clip(amounts, 0, cells(self.limit, rows, columns))

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        amounts = self.base.inverse_survival(chance, rows, columns) - cells(
            self.deductible, rows, columns
        )
        return np.clip(amounts, 0, cells(self.limit, rows, columns))

    def typical(self) -> Array:
        return np.minimum(self.base.typical(), self.limit)

    def error(self, x: Array, order: int) -> Array:
        top = self.deductible + np.minimum(x, self.limit)
        # A remote layer is a small difference of large moments.
        lost = (
            4e-16
            * self.base.limited_moment(self.deductible, 1)
            * (order * self.deductible) ** (order - 1)
        )
        return np.where(self._reached, self.base.error(top, order) + lost, 0)

    def density(self, x: Array) -> Array:
        return self.base.density(self.deductible + x) * ((x > 0) & (x < self.limit))

    def atoms(self, above: float = 0.0) -> Array:
        found = []
        for deductible, limit in np.unique(
            np.c_[self.deductible.ravel(), self.limit.ravel()], axis=0
        ):
            paid = _paid(self.base.atoms(deductible * (1 + SAME) + above), deductible)
            found += [paid[paid < limit], [limit] if np.isfinite(limit) else []]
        amounts = np.unique(np.concatenate(found))
        return amounts[amounts > above]

    def masses(self, top: float) -> tuple[Array, Array]:
        deductible, limit = self.deductible.item(), self.limit.item()
        reach = deductible + min(top, limit)
        amounts, masses = self.base.masses(reach * (1 + SAME))
        start = self._start.item()
        paid = np.where(amounts > start, np.minimum(_paid(amounts, deductible), limit), 0)
        # What the base's atoms do not account for of the mass at 0 and at the limit.
        ends = np.array([start, reach * (1 + SAME)])
        beyond_start, beyond_limit = self.base.survival(ends).ravel()
        nothing = 1 - beyond_start - masses[amounts <= start].sum()
        paid, masses = np.r_[0, paid, limit], np.r_[nothing, masses, beyond_limit]
        kept = (paid <= top) & (masses > 0)
        return paid[kept], masses[kept]


def _paid(amounts: Array, deductible: float) -> Array:
    """The amounts less the deductible, rounded so that 1000000.1 less 1000000 is exactly 0.1."""
    return rounded_like(amounts - deductible, amounts, 15) if deductible else amounts
