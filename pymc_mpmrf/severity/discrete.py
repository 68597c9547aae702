"""A severity with finitely many values."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, Values, numeric
from .base import AmountLaw, Severity, as_block


def checked_weights(weights: Values, what: str) -> Array:
    """Check that the weights are probabilities up to rounding, and rescale them to sum to 1."""
    weights = numeric(weights, what)
    if weights.ndim != 1 or not (weights >= 0).all():
        raise ValueError(f"{what} must be a flat list of numbers from 0 up, with none missing.")
    if not abs(weights.sum() - 1) <= 1e-8:
        raise ValueError(
            f"{what} add up to {weights.sum():.10g}; divide by their sum to make it 1."
        )
    return weights / weights.sum()


class DiscreteLaw(AmountLaw):
    """A finite distribution: distinct ascending ``values`` with probabilities ``weights``."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, merged = np.unique(values[weights > 0], return_inverse=True)
        self.weights = np.bincount(merged, weights[weights > 0])
        self._above = np.r_[1, np.cumsum(self.weights[::-1])[-2::-1], 0]
        self._below = {n: np.r_[0, np.cumsum(self.weights * self.values**n)] for n in (1, 2)}

    def survival(self, x: Array) -> Array:
        return self._above[np.searchsorted(self.values, as_block(x), "right")]

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        count = np.searchsorted(self.values, as_block(x), "right")
        return self._below[order][count] + x**order * self._above[count]

    def moment(self, order: int) -> Array:
        return np.full((1, 1, 1), self.weights @ self.values**order)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return rng.choice(self.values, len(rows), p=self.weights)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        return self.values[np.searchsorted(-self._above[1:], -chance)]

    def atoms(self, above: float = 0.0) -> Array:
        return self.values[self.values > above]

    def masses(self, top: float) -> tuple[Array, Array]:
        return self.values[self.values <= top], self.weights[self.values <= top]

    @property
    def is_discrete(self) -> bool:
        return True


class Discrete(Severity):
    """A severity with finitely many values: a pmf, or an empirical sample.

    Results are exact if the values share a lattice on which the portfolio fits.

    Parameters
    ----------
    values : array_like
        Amounts from 0 up. They may repeat.
    probabilities : array_like, optional
        One per value. By default the values are equally likely, as in a sample.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.Discrete([5, 10, 10, 25])
    <Discrete severity: 3 values from 5 to 25, mean 12.5>
    """

    _law: DiscreteLaw

    def __init__(self, values: Any, probabilities: Values | None = None) -> None:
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
            raise ValueError(
                f"{len(values)} values have {len(weights)} probabilities; give one for each value."
            )
        super().__init__(DiscreteLaw(values, weights))

    def __repr__(self) -> str:
        values, mean = self._law.values, self._law.moment(1).item()
        return (
            f"<Discrete severity: {len(values)} values from {values[0]:g} to {values[-1]:g}, "
            f"mean {mean:g}>"
        )
