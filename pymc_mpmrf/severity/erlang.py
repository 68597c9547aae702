"""Mixed Erlang severities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..core.arrays import Array
from ..core.labels import Values
from .base import AmountLaw, Severity, as_block
from .discrete import checked_weights


@dataclass(frozen=True)
class ErlangLaw(AmountLaw):
    """A mixture, by ``weights``, of Erlang distributions of shapes 1, 2, ... and one ``rate``."""

    weights: Array
    rate: float

    def mix(self, term: Callable[[int], Array]) -> Array:
        total = sum(w * term(k) for k, w in enumerate(self.weights, 1) if w > 0)
        return as_block(total)

    def survival(self, x: Array) -> Array:
        return self.mix(lambda k: special.gammaincc(k, self.rate * x))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        y = self.rate * x
        below = self.mix(lambda k: special.poch(k, order) * special.gammainc(k + order, y))
        return below / self.rate**order + x**order * self.survival(x)

    def density(self, x: Array) -> Array:
        return self.mix(lambda k: stats.gamma.pdf(x, k, scale=1 / self.rate))

    def moment(self, order: int) -> Array:
        return self.mix(lambda k: special.poch(k, order)) / self.rate**order

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return rng.gamma(1 + rng.choice(len(self.weights), len(rows), p=self.weights)) / self.rate


class MixedErlang(Severity):
    """A mixture of Erlang laws with one rate.

    If every vertex has one, with any rates, the results involve no discretisation.

    Parameters
    ----------
    weights : array_like
        The probabilities of the shapes 1, 2, 3, ...
    rate : float
        The rate of each exponential phase, in events per unit of amount.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.MixedErlang([0.7, 0.3], rate=0.1)
    <MixedErlang severity: shapes up to 2, rate 0.1, mean 13>
    """

    _law: ErlangLaw

    def __init__(self, weights: Values, rate: float) -> None:
        weights = checked_weights(weights, "weights")
        if np.ndim(rate) or not 0 < rate < np.inf:
            raise ValueError(f"rate must be one positive number; got {rate!r}.")
        super().__init__(ErlangLaw(weights, float(rate)))

    def __repr__(self) -> str:
        law = self._law
        return (
            f"<MixedErlang severity: shapes up to {len(law.weights)}, rate {law.rate:g}, "
            f"mean {law.moment(1).item():g}>"
        )


@dataclass(frozen=True)
class Phases(AmountLaw):
    """The distribution of the number of exponential phases, at a faster ``rate``, in one claim.

    An Erlang law of shape k and rate β has a negative binomial number: k successes of chance
    β/rate. See the appendix of Cossette et al., arXiv 2412.00607.
    """

    law: ErlangLaw
    rate: float

    @property
    def is_discrete(self) -> bool:
        return True

    def survival(self, x: Array) -> Array:
        # More than n phases: fewer than k of the first n fast phases ended an original phase.
        n, chance = np.floor(x).astype(int), self.law.rate / self.rate
        return self.law.mix(lambda k: special.bdtr(np.minimum(k - 1, n), n, chance))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        edges = np.arange(np.max(x) + 2)
        pieces = np.diff(edges**order) * self.survival(edges[:-1]).ravel()
        return np.interp(
            np.reshape(x, (1, 1, -1)) ** order, edges**order, np.r_[0, pieces.cumsum()]
        )

    def moment(self, order: int) -> Array:
        mean = self.law.moment(1) * self.rate
        return mean if order == 1 else self.law.moment(2) * self.rate**2 - mean

    def atoms(self, above: float = 0.0) -> Array:
        return np.floor([above]) + 1
