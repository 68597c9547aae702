"""Severities with all their mass on atoms."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.compiling import Array
from ..core.labels import Axis, numeric
from ..core.messages import GridError
from .base import Law, cells
from .quadrature import SciPyLaw

_MAX_TABLE = 2**25


def checked_weights(weights: Any, what: str) -> Array:
    """Probabilities that are sound up to rounding, which is then removed."""
    weights = numeric(weights, what)
    if weights.ndim != 1 or not (weights >= 0).all():
        raise ValueError(f"{what} must be a flat list of numbers from 0 up, with none missing.")
    if not abs(weights.sum() - 1) <= 1e-8:
        raise ValueError(
            f"{what} add up to {weights.sum():.10g}; divide by their sum to make it 1."
        )
    return weights / weights.sum()


class Discrete(Law):
    """A severity with finitely many values: a pmf, or an empirical sample.

    Results are exact if the values share a lattice on which the portfolio fits.

    Parameters
    ----------
    values
        Amounts from 0 up. They may repeat.
    probabilities
        One per value. By default the values are equally likely, as in a sample.

    Examples
    --------
    >>> Discrete([5, 10, 10, 25])
    <Discrete severity: 3 values from 5 to 25, mean 12.5>
    """

    _is_discrete = True

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        if isinstance(values, pd.Series) and isinstance(probabilities, pd.Series):
            order = Axis.of("value", list(values.index)).order(probabilities.index, "probabilities")
            probabilities = probabilities.iloc[order]
        labelled = isinstance(values, pd.Series) and len(values) > 1
        values = numeric(values, "values")
        if labelled and probabilities is None and abs(values.sum() - 1) < 1e-8:
            raise ValueError("This Series looks like a pmf; write Discrete(pmf.index, pmf).")
        if values.ndim != 1 or not len(values):
            raise ValueError("values must be a flat list of at least one amount.")
        if len(wrong := np.flatnonzero(~((values >= 0) & np.isfinite(values)))):
            raise ValueError(
                f"values has {values[wrong[0]]:g} at position {wrong[0]}; amounts are finite "
                "numbers from 0 up, so correct or remove it."
            )
        even = np.full(len(values), 1 / len(values))
        weights = even if probabilities is None else checked_weights(probabilities, "probabilities")
        if len(weights) != len(values):
            raise ValueError(f"{len(values)} values have {len(weights)} probabilities; pair them.")
        self._values, merged = np.unique(values[weights > 0], return_inverse=True)
        self._weights = np.bincount(merged, weights[weights > 0])
        self._above = np.r_[1, np.cumsum(self._weights[::-1])[-2::-1], 0]

    def _survival(self, x: Array) -> Array:
        return self._above[np.searchsorted(self._values, _as_block(x), "right")]

    def _limited(self, x: Array, order: int = 1) -> Array:
        passed = np.searchsorted(self._values, _as_block(x), "right")
        below = np.r_[0, np.cumsum(self._weights * self._values**order)]
        return below[passed] + x**order * self._above[passed]

    def _moment(self, order: int) -> Array:
        return np.full((1, 1, 1), self._weights @ self._values**order)

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return rng.choice(self._values, len(rows), p=self._weights)

    def _atoms(self) -> Array:
        return self._values

    def __repr__(self) -> str:
        return (
            f"<Discrete severity: {len(self._values)} values from {self._values[0]:g} to "
            f"{self._values[-1]:g}, mean {self._moment(1).item():g}>"
        )


def _as_block(x: Array) -> Array:
    return np.reshape(x, (1,) * (3 - np.ndim(x)) + np.shape(x))


class Integers(SciPyLaw):
    """One of SciPy's discrete families, from a table of its pmf that is as long as needed."""

    _is_discrete = True

    @property
    def _first(self) -> Array:
        return np.broadcast_to(self.family.support(**self.parameters)[0], (*self._shape, 1))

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

    def _survival(self, x: Array) -> Array:
        return self._look_up(x, 1)[0]

    def _limited(self, x: Array, order: int = 1) -> Array:
        above, below = self._look_up(x, order)
        return below + x**order * above

    def _moment(self, order: int) -> Array:
        with np.errstate(all="ignore"):
            mean, variance = self.family.stats(**self.parameters, moments="mv")
        moment = mean if order == 1 else variance + mean**2
        return np.where(np.isnan(moment), np.inf, moment)

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        # SciPy would truncate a fractional loc.
        standard = Integers(self.family, self.parameters | {"loc": np.zeros((1, 1, 1))})
        shift = np.broadcast_to(self.parameters["loc"], (*self._shape, 1))
        return SciPyLaw._sample(standard, rng, rows, columns) + cells(shift, rows, columns)

    def _typical(self) -> Array:
        mean = self._moment(1)
        return np.where(np.isfinite(mean), mean, self._first + 1)

    def _atoms(self) -> Array:
        first = np.unique(self._first)
        return np.r_[first[0], first + 1, first[-1] + np.ceil(100 * self._typical().max())]
