"""What the engine can be asked. Each problem says which values its `Estimate` has."""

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
    """A question about a programme's total S in each draw, at some levels or amounts (point,)."""

    programme: Programme
    points: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def plain(self) -> Losses | None:
        """The portfolio whose claims add up to S, if there is one."""
        return None if self.programme.form is None else self.programme.form.plain

    def at(self, places: Array) -> Self:
        return replace(self, points=self.points[places])


@dataclass(frozen=True)
class TailProblem(Problem):
    """At levels: "VaR" (row, level), and each vertex's "contribution" to TVaR (row, level, vertex).

    It also has E[X_v] as "expected" and Cov(X_v, S) as "covariance", both (row, vertex), and with
    ``of_var`` each vertex's "share" of VaR. If ``pooled``, the one row is the draws' mixture.
    """

    pooled: bool = False
    of_var: bool = False


@dataclass(frozen=True)
class ExceedanceProblem(Problem):
    """At amounts x: P(S > x) as "probability" and E[(S − x)+] as "stop_loss", both (row, x).

    With ``largest``, S is the period's largest occurrence.
    """

    largest: bool = False


class SharingProblem(Problem):
    """At amounts x: E[X_v | S = x] as "payment" (row, x, vertex)."""


class LargestProblem(Problem):
    """At levels: the "VaR" (row, level) of the period's largest occurrence."""


@dataclass(frozen=True)
class LayersProblem(Problem):
    """For each payoff f: P(f(S) > 0) as "probability" and E[f(S)] as "mean", both (row, payoff).

    They are held to the tolerance only ``for_chances`` and ``for_means``. With a ``distortion``, it
    also has the "price" (row, payoff, 1), or (row, payoff, vertex) to ``allocate`` a plain total's.
    """

    payoffs: tuple[Payoff, ...] = ()
    for_means: bool = True
    for_chances: bool = True
    distortion: Distortion | None = None
    allocate: bool = False
    #: So many last payoffs need no price.
    unpriced: int = 0


class SavingsProblem(Problem):
    """At levels: the fall in the net TVaR that each cover adds, as "saved" (row, level, cover)."""


class MeansProblem(Problem):
    """E[X_v] as "expected" (row, vertex)."""
