"""SciPy's new random variables, such as ``make_distribution``, ``Mixture`` and ``truncate``.

Their parameters cannot be read or sliced. So each is wrapped as a classic SciPy family whose one
parameter, ``which``, is an index into the variable's flattened array of distributions.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .base import Frozen


def is_new_style(law: object) -> bool:
    return not isinstance(law, type) and all(
        hasattr(law, name) for name in ("ccdf", "iccdf", "support")
    )


class NewStyle:
    """An adapter that gives a new-style SciPy random variable the methods of a classic family."""

    def __init__(self, variable: Frozen) -> None:
        self.variable, self.name = variable, type(variable).__name__
        self.is_discrete = any(
            kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__
        )
        self._shape = np.broadcast_shapes(*map(np.shape, variable.support()))

    @property
    def parameters(self) -> dict[str, Array]:
        return {
            "which": np.arange(math.prod(self._shape)).reshape(self._shape),
            "loc": np.zeros(()),
        }

    def _picked(self, values: ArrayLike, which: Array) -> Array:
        return np.broadcast_to(values, self._shape).ravel()[np.asarray(which, int)]

    def _call(self, method: Callable[[Array], Array], x: ArrayLike, which: Array) -> Array:
        """Evaluate ``method`` at each ``x`` for the distribution that ``which`` selects.

        Each point goes in its distribution's column, since a call evaluates all the distributions.
        """
        x, which = np.broadcast_arrays(x, which)
        column, size = which.ravel().astype(int), math.prod(self._shape)
        order = np.argsort(column, kind="stable")
        row = np.empty_like(column)
        row[order] = np.arange(len(column)) - np.searchsorted(column[order], column[order])
        points = np.full((row.max(initial=0) + 1, size), 0.5)
        points[row, column] = x.ravel()
        return (
            method(points.reshape(-1, *self._shape)).reshape(-1, size)[row, column].reshape(x.shape)
        )

    def support(self, which: Array, loc: Array) -> tuple[Array, Array]:
        low, high = self.variable.support()
        return self._picked(low, which), self._picked(high, which)

    def sf(self, x: Array, which: Array, loc: Array) -> Array:
        return self._call(self.variable.ccdf, x, which)

    def isf(self, chance: ArrayLike, which: Array, loc: Array) -> Array:
        return self._call(self.variable.iccdf, chance, which)

    def pdf(self, x: Array, which: Array, loc: Array) -> Array:
        return self._call(self.variable.pdf, x, which)

    def pmf(self, x: Array, which: Array) -> Array:
        return self._call(self.variable.pmf, x, which)

    def stats(self, which: Array, loc: Array, moments: str) -> tuple[Array, Array]:
        return self._picked(self.variable.mean(), which), self._picked(
            self.variable.variance(), which
        )

    def rvs(self, which: Array, loc: Array, size: int, random_state: np.random.Generator) -> Array:
        if not self._shape:
            return self.variable.sample(size, rng=random_state)
        return self.isf(1 - random_state.random(size), which, loc)
