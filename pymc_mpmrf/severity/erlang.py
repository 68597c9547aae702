"""Mixed Erlang severities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..core.compiling import Array
from .base import Law
from .discrete import checked_weights


class MixedErlang(Law):
    """A mixture of Erlang laws with one rate.

    If every vertex has one, with any rates, the results involve no discretisation.

    Parameters
    ----------
    weights
        The probabilities of the shapes 1, 2, 3, ...
    rate
        The rate of each exponential phase, in events per unit of amount.

    Examples
    --------
    >>> MixedErlang([0.7, 0.3], rate=0.1)
    <MixedErlang severity: shapes up to 2, rate 0.1, mean 13>
    """

    def __init__(self, weights: Any, rate: float) -> None:
        self._weights = checked_weights(weights, "weights")
        if np.ndim(rate) or not 0 < rate < np.inf:
            raise ValueError(f"rate must be one positive number; got {rate!r}.")
        self._rate = float(rate)

    def _mix(self, term: Any) -> Array:
        total = sum(w * term(k) for k, w in enumerate(self._weights, 1) if w > 0)
        return np.reshape(total, (1,) * (3 - np.ndim(total)) + np.shape(total))

    def _survival(self, x: Array) -> Array:
        return self._mix(lambda k: special.gammaincc(k, self._rate * x))

    def _limited(self, x: Array, order: int = 1) -> Array:
        y = self._rate * x
        below = self._mix(lambda k: special.poch(k, order) * special.gammainc(k + order, y))
        return below / self._rate**order + x**order * self._survival(x)

    def _moment(self, order: int) -> Array:
        return self._mix(lambda k: special.poch(k, order)) / self._rate**order

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return (
            rng.gamma(1 + rng.choice(len(self._weights), len(rows), p=self._weights)) / self._rate
        )

    def __repr__(self) -> str:
        return (
            f"<MixedErlang severity: shapes up to {len(self._weights)}, rate {self._rate:g}, "
            f"mean {self._moment(1).item():g}>"
        )


@dataclass(frozen=True)
class Phases(Law):
    """How many exponential phases of a faster ``rate`` make up one mixed Erlang amount."""

    law: MixedErlang
    rate: float
    _is_discrete = True

    def _survival(self, x: Array) -> Array:
        # More than n phases: fewer than k of the first n each ended one of the law's own.
        n, chance = np.floor(x).astype(int), self.law._rate / self.rate
        return self.law._mix(lambda k: special.bdtr(np.minimum(k - 1, n), n, chance))

    def _limited(self, x: Array, order: int = 1) -> Array:
        edges = np.arange(np.max(x) + 2)
        pieces = np.diff(edges**order) * self._survival(edges[:-1]).ravel()
        return np.interp(
            np.reshape(x, (1, 1, -1)) ** order, edges**order, np.r_[0, pieces.cumsum()]
        )

    def _moment(self, order: int) -> Array:
        mean = self.law._moment(1) * self.rate
        return mean if order == 1 else self.law._moment(2) * self.rate**2 - mean

    def _sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        shape = 1 + rng.choice(len(self.law._weights), len(rows), p=self.law._weights)
        return shape + rng.negative_binomial(shape, self.law._rate / self.rate)

    def _atoms(self) -> Array:
        return np.ones(1)
