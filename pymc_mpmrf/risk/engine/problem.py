"""The problems that the engine can solve. Each lists the values that its `Estimate` holds."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...severity.payoff import Payoff
from ..covers.programme import Programme
from ..distortion import Distortion
from ..losses import Losses


@dataclass(frozen=True)
class Problem:
    """A question about each draw's total loss S under covers, at confidence levels or amounts."""

    programme: Programme
    points: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def plain(self) -> Losses | None:
        """The portfolio whose claims simply add up to the total S, or None if there is none."""
        return None if self.programme.form is None else self.programme.form.plain

    def at(self, indices: Array) -> Self:
        return replace(self, points=self.points[indices])


@dataclass(frozen=True)
class TailProblem(Problem):
    """Asks for VaR and the allocation of TVaR, at the confidence levels in ``points``.

    The values are "VaR" (draw, level), each vertex's "contribution" to TVaR (draw, level, vertex),
    E[X_v] as "expected" and Cov(X_v, S) as "covariance", both (draw, vertex), and with ``of_var``
    each vertex's "share" of VaR. If ``pooled``, there is one row, for the mixture of all the draws.
    """

    pooled: bool = False
    of_var: bool = False


@dataclass(frozen=True)
class ExceedanceProblem(Problem):
    """Asks for P(S > x) as "probability" and E[(S − x)+] as "stop_loss", both (row, amount x).

    With ``largest``, S is the period's largest occurrence.
    """

    largest: bool = False


class SharingProblem(Problem):
    """Asks for each vertex's conditional mean E[X_v | S = x], as "payment" (row, x, vertex)."""


class LargestProblem(Problem):
    """Asks for the "VaR" (draw, confidence level) of the period's largest occurrence."""


@dataclass(frozen=True)
class LayersProblem(Problem):
    """Asks, for each payoff f of the total S, for P(f(S) > 0) and E[f(S)].

    These are "probability" and "mean", both (row, payoff). They must meet the tolerance only if
    ``for_chances`` and ``for_means`` are set. With a ``distortion`` there is also the "price" (row,
    payoff, 1), or (row, payoff, vertex) to ``allocate`` that of a plain total.
    """

    payoffs: tuple[Payoff, ...] = ()
    for_means: bool = True
    for_chances: bool = True
    distortion: Distortion | None = None
    allocate: bool = False
    #: How many payoffs, at the end of the list, need no price.
    unpriced: int = 0


class SavingsProblem(Problem):
    """Asks how much each further cover lowers the net TVaR, as "saved" (row, level, cover)."""


class MeansProblem(Problem):
    """Asks for each vertex's expected loss E[X_v], as "expected" (row, vertex)."""
