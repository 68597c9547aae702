"""The error from losses that a simulation never sampled, judged from the covers' exact figures.

The periods themselves cannot show a layer that none of them reached. But a cover pays at most what
it would alone, and that has an exact mean U and an exact chance p of being positive. Of n periods
about n·p reach it, so one more or fewer moves its simulated mean by U/(1 + n·p). That is all of U
for a remote layer, and next to nothing for a working one. The device is our own.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ....severity.payoff import WHOLE
from ...accuracy import Accuracy
from ...covers.compound_form import Side
from ...covers.programme import Programme
from ..problem import LayersProblem, MeansProblem
from ..solver import Estimate, Solve

#: An accuracy that is enough to estimate the size of an error.
ROUGHLY = Accuracy(1e-2)


def one_period(alone: Estimate, count: int) -> Array:
    """How far one more period that reaches a cover would move its simulated mean, (draw, payoff).

    That is U/(1 + count·p) for its exact mean U and chance p of paying in ``alone``; 0 if U = ∞.
    """
    return np.nan_to_num(alone["mean"], posinf=0) / (1 + count * alone["probability"])


@dataclass(frozen=True)
class ExactCovers:
    programme: Programme
    solve: Solve

    def _once(self, problem: MeansProblem | LayersProblem, accuracy: Accuracy) -> Estimate:
        programme = problem.programme
        if (key := (type(problem), programme.terms, accuracy)) not in programme.known:
            programme.known[key] = self.solve(problem, accuracy)
        return programme.known[key]

    def ceded_mean(self, accuracy: Accuracy) -> Array | None:
        """The exact mean ceded loss (draw, vertex); None if any cover can only be simulated."""
        each = [self.programme.up_to(n) for n in range(len(self.programme.clauses))]
        if not each or not all(cover.has_one_sum for cover in each):
            return None
        return np.sum([self._once(MeansProblem(c), accuracy)["expected"] for c in each], 0)

    def _paid(self, programme: Programme, accuracy: Accuracy) -> Array | None:
        """The exact mean payment of all the covers together, (draw,), or None if it is unknown.

        If ``programme`` asks for its last cover's payment, only the earlier covers are counted.
        """
        each = [programme.up_to(n) for n in range(len(programme.clauses))]
        total = np.zeros(len(programme))
        for cover in each[: -1 if programme.side is Side.LAST else None]:
            if not cover.has_one_sum:
                return None
            if (paid := cover.known.get((cover.terms, accuracy))) is None:
                paid = self._once(MeansProblem(cover), accuracy)["expected"].sum(axis=1)
            total = total + paid
        return total

    def _ceded_by_control(self, accuracy: Accuracy) -> Array | None:
        """The mean ceded under the control variate's simpler covers less the real ones, (draw,)."""
        if (ours := self._paid(self.programme, accuracy)) is None or np.isinf(ours).any():
            return None
        theirs = self._paid(self.programme.control, accuracy)
        return None if theirs is None else theirs - ours

    def mean_over_control(self, accuracy: Accuracy) -> Array | None:
        """The mean net or ceded loss less its control variate's, (draw,); None unless exact."""
        programme, more = self.programme, self._ceded_by_control(accuracy)
        if more is None or programme.side is Side.NET:
            return more
        if programme.control is not programme.in_proportion:
            return -more
        return self._paid(programme, accuracy) - programme.expected(in_proportion=True).sum(axis=1)

    def lost_to_aggregate_terms(self, accuracy: Accuracy) -> Array | None:
        """The mean recovery that aggregate deductibles and limits take off the covers, (draw,).

        It is None unless the simulation's control variate is the same covers without those terms.
        No period's difference from the control then has the other sign.
        """
        programme, control = self.programme, self.programme.control
        if len(programme.clauses) != len(control.clauses) or control is programme.in_proportion:
            return None
        if any(clause.each.jumps for clause in programme.clauses):
            return None
        more = self._ceded_by_control(accuracy)
        return None if more is None else np.maximum(more, 0)

    def _alone(self, every: bool) -> list[Estimate]:
        """Each cover's exact mean payment and chance of paying, if it were the only cover.

        Unless ``every``, they start at the first cover that the control variate simplifies.
        """
        programme, control = self.programme, self.programme.control
        kept = 0 if every or control is programme.in_proportion else len(control.clauses)
        first = min(
            [kept, *(n for n, clause in enumerate(programme.clauses) if clause.is_aggregate)]
        )
        each = (programme.up_to(n).alone for n in range(first, len(programme.clauses)))
        return [self._once(LayersProblem(one, payoffs=(WHOLE,)), ROUGHLY) for one in each]

    def unseen(self, count: int, every: bool = False) -> Array:
        """The error in a simulated mean from losses too rare for ``count`` periods, (row,)."""
        each = (one_period(alone, count)[:, 0] for alone in self._alone(every))
        return sum(each, np.zeros(len(self.programme)))
