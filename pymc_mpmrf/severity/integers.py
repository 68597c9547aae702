"""SciPy's discrete families."""

import numpy as np

from ..core.arrays import Array
from ..core.messages import GridError
from .base import AmountLaw, cells
from .scipy_law import SciPyLaw

_MAX_TABLE = 2**25


class Integers(SciPyLaw):
    """One of SciPy's discrete families, from a table of its pmf that is as long as needed."""

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def _first(self) -> Array:
        return np.broadcast_to(self.family.support(**self.parameters)[0], (*self.shape, 1))

    def _table(self, reach: float) -> Array:
        """The pmf from the first atom on, until it passes ``reach`` or holds all the mass."""
        standard = {name: value for name, value in self.parameters.items() if name != "loc"}
        first, size = np.round(self._first - self.parameters["loc"]), 256
        while True:
            if size * first.size > _MAX_TABLE:
                raise GridError(
                    f"The {self.family.name} severity spreads over more than {size // 2:,} "
                    "integers. Use a larger unit of money, or a continuous law."
                )
            pmf = self.family.pmf(first + np.arange(size), **standard)
            ended = (pmf[..., -1] * size < 1e-19) & (pmf.sum(axis=-1) > 0.5)
            if size > reach + 1 or ended.all():
                return pmf
            size *= 4

    def _look_up(self, x: Array, order: int) -> tuple[Array, Array]:
        """P(B > x) and E[B ** order; B ≤ x]."""
        pmf = self._table(float(np.max(x)))
        size = pmf.shape[-1]
        passed = np.clip(np.floor(x - self._first) + 1, 0, size).astype(int)
        rest = np.where(pmf[..., -1:] * size < 1e-19, 0, 1 - pmf.sum(axis=-1, keepdims=True))
        rest = np.where(rest + pmf.sum(axis=-1, keepdims=True) < 0.5, 1, np.maximum(rest, 0))
        above = np.concatenate([pmf, rest], axis=-1)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        weighted = pmf * (self._first + np.arange(size)) ** order
        below = np.concatenate([0 * rest, weighted], axis=-1).cumsum(axis=-1)
        return np.take_along_axis(above, passed, -1), np.take_along_axis(below, passed, -1)

    def survival(self, x: Array) -> Array:
        return self._look_up(x, 1)[0]

    def limited(self, x: Array, order: int = 1) -> Array:
        above, below = self._look_up(x, order)
        return below + x**order * above

    def moment(self, order: int) -> Array:
        with np.errstate(all="ignore"):
            mean, variance = self.family.stats(**self.parameters, moments="mv")
        moment = mean if order == 1 else variance + mean**2
        return np.where(np.isnan(moment), np.inf, moment)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        # SciPy would truncate a fractional loc.
        standard = Integers(self.family, self.parameters | {"loc": np.zeros((1, 1, 1))})
        shift = np.broadcast_to(self.parameters["loc"], (*self.shape, 1))
        return SciPyLaw.sample(standard, rng, rows, columns) + cells(shift, rows, columns)

    def typical(self) -> Array:
        mean = self.moment(1)
        return np.where(np.isfinite(mean), mean, self._first + 1)

    def density(self, x: Array) -> Array:
        return AmountLaw.density(self, x)

    def atoms(self, above: float = 0.0) -> Array:
        first = np.unique(self._first)
        first = first + np.maximum(np.floor(above - first) + 1, 0)
        return np.unique(np.r_[first, first + 1, first.max() + np.ceil(100 * self.typical().max())])

    def masses(self, top: float) -> tuple[Array, Array]:
        pmf = self._table(top).ravel()
        amounts = self._first.item() + np.arange(len(pmf))
        return amounts[(amounts <= top) & (pmf > 0)], pmf[(amounts <= top) & (pmf > 0)]
