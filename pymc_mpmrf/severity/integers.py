"""Severities from SciPy's discrete families, such as the Poisson or the negative binomial."""

from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.messages import GridError
from .base import SAME, AmountLaw, cells
from .new_style import NewStyle
from .scipy_law import SciPyLaw, has_own
from .series import is_whole, summed_moments

_MAX_TABLE = 2**25


class Integers(SciPyLaw):
    """One of SciPy's discrete families, from a table of its pmf that is as long as needed."""

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def _first(self) -> Array:
        return np.broadcast_to(self.family.support(**self.parameters)[0], (*self.shape, 1))

    def _pmf(self, size: int) -> Array:
        standard = {name: value for name, value in self.parameters.items() if name != "loc"}
        first = np.round(self._first - self.parameters["loc"])
        return self.family.pmf(first + np.arange(size), **standard)

    def _table(self, reach: float) -> Array:
        """The pmf from the lowest value on, until it passes ``reach`` or holds all the mass."""
        size = 256
        while True:
            if size * self._first.size > _MAX_TABLE:
                raise GridError(
                    f"The {self.family.name} severity spreads over more than {size // 2:,} "
                    "integers. Use a larger unit of money, or a continuous law."
                )
            pmf = self._pmf(size)
            if size > reach + 1 or self._ended(pmf).all():
                return pmf
            size *= 4

    def _ended(self, pmf: Array) -> Array:
        last = self.family.support(**self.parameters)[1]
        return is_whole(pmf)[..., None] | (self._first + pmf.shape[-1] > last)

    def _look_up(self, x: Array, order: int) -> tuple[Array, Array]:
        """The survival function P(B > x) and the partial moment E[B ** order; B ≤ x]."""
        pmf = self._table(float(np.max(x)))
        size = pmf.shape[-1]
        count = np.clip(np.floor(x * (1 + SAME) - self._first) + 1, 0, size).astype(int)
        rest = np.where(self._ended(pmf), 0, np.maximum(1 - pmf.sum(axis=-1, keepdims=True), 0))
        above = np.concatenate([pmf, rest], axis=-1)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        weighted = pmf * (self._first + np.arange(size)) ** order
        below = np.concatenate([0 * rest, weighted], axis=-1).cumsum(axis=-1)
        return np.take_along_axis(above, count, -1), np.take_along_axis(below, count, -1)

    def survival(self, x: Array) -> Array:
        return self._look_up(x, 1)[0]

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        above, below = self._look_up(x, order)
        return below + x**order * above

    def moment(self, order: int) -> Array:
        return self._moments[order - 1]

    def error(self, x: Array, order: int) -> Array:
        return np.where(np.isinf(x), self._moments[order + 1], 0)

    @cached_property
    def _moments(self) -> Array:
        """The first two moments, then their errors.

        They are summed here if the family has no formula, since SciPy's generic sum stops early.
        """
        result = np.zeros((4, *self.shape, 1))
        if has_own(self.family, "_stats", "_munp") and not isinstance(self.family, NewStyle):
            with np.errstate(all="ignore"):
                mean, variance = self.family.stats(**self.parameters, moments="mv")
            result[0], result[1] = mean, variance + mean**2
            return np.where(np.isnan(result), np.inf, result)
        for row, column in np.ndindex(self.shape):
            one = self.take(slice(row, row + 1), slice(column, column + 1))
            result[:, row, column, 0] = summed_moments(
                one._pmf, one._first.item(), self.family.name
            )
        return result

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        # SciPy would truncate a fractional loc.
        standard = Integers(self.family, self.parameters | {"loc": np.zeros((1, 1, 1))})
        shift = np.broadcast_to(self.parameters["loc"], (*self.shape, 1))
        return SciPyLaw.sample(standard, rng, rows, columns) + cells(shift, rows, columns)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        first = cells(self._first, rows, columns)
        return first + np.maximum(
            np.round(super().inverse_survival(chance, rows, columns) - first), 0
        )

    def typical(self) -> Array:
        mean = self.moment(1)
        return np.where(np.isfinite(mean), mean, self._first + 1)

    def density(self, x: Array) -> Array:
        return AmountLaw.density(self, x)

    def atoms(self, above: float = 0.0) -> Array:
        first = np.unique(self._first)
        first = first + np.maximum(np.floor(above * (1 + SAME) - first) + 1, 0)
        return np.unique(np.r_[first, first + 1, first.max() + np.ceil(100 * self.typical().max())])

    def masses(self, top: float) -> tuple[Array, Array]:
        pmf = self._table(top).ravel()
        amounts = self._first.item() + np.arange(len(pmf))
        kept = (amounts <= top * (1 + SAME)) & (pmf > 0)
        return amounts[kept], pmf[kept]
