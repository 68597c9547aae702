"""What the covers' exact figures say of the periods that a simulation did not meet.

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

#: Enough for the size of an error.
ROUGHLY = Accuracy(1e-2)


def one_period(alone: Estimate, count: int) -> Array:
    """U/(1 + n·p) of a `LayersProblem`, (row, payoff). A mean with no end has no such error."""
    return np.nan_to_num(alone["mean"], posinf=0) / (1 + count * alone["probability"])


@dataclass(frozen=True)
class ExactCovers:
    programme: Programme
    solve: Solve

    def _once(self, problem: MeansProblem | LayersProblem, accuracy: Accuracy) -> Estimate:
        own = problem.programme
        if (key := (type(problem), own.terms, accuracy)) not in own.known:
            own.known[key] = self.solve(problem, accuracy)
        return own.known[key]

    def ceded_mean(self, accuracy: Accuracy) -> Array | None:
        """(row, vertex), or None unless each cover has a compound form."""
        each = [self.programme.up_to(n) for n in range(len(self.programme.clauses))]
        if not each or not all(cover.has_one_sum for cover in each):
            return None
        return np.sum([self._once(MeansProblem(own), accuracy)["expected"] for own in each], 0)

    def _paid(self, programme: Programme, accuracy: Accuracy) -> Array | None:
        """The same over the vertices, (row,). For one cover's side, it is of those before."""
        each = [programme.up_to(n) for n in range(len(programme.clauses))]
        total = np.zeros(len(programme))
        for own in each[: -1 if programme.side is Side.LAST else None]:
            if not own.has_one_sum:
                return None
            if (paid := own.known.get((own.terms, accuracy))) is None:
                paid = self._once(MeansProblem(own), accuracy)["expected"].sum(axis=1)
            total = total + paid
        return total

    def _ceded_by_control(self, accuracy: Accuracy) -> Array | None:
        """How much more its covers pay on average, (row,)."""
        if (ours := self._paid(self.programme, accuracy)) is None or np.isinf(ours).any():
            return None
        theirs = self._paid(self.programme.control, accuracy)
        return None if theirs is None else theirs - ours

    def mean_over_control(self, accuracy: Accuracy) -> Array | None:
        """The net or ceded mean less the control's, (row,), if that is exact."""
        own, more = self.programme, self._ceded_by_control(accuracy)
        if more is None or own.side is Side.NET:
            return more
        if own.control is not own.in_proportion:
            return -more
        return self._paid(own, accuracy) - own.expected(in_proportion=True).sum(axis=1)

    def lost_to_aggregate_terms(self, accuracy: Accuracy) -> Array | None:
        """The mean that they take off the covers, (row,), if the control differs in no more.

        No period's difference then has the other sign.
        """
        own, control = self.programme, self.programme.control
        if len(own.clauses) != len(control.clauses) or control is own.in_proportion:
            return None
        if any(clause.each.jumps for clause in own.clauses):
            return None
        more = self._ceded_by_control(accuracy)
        return None if more is None else np.maximum(more, 0)

    def _alone(self, every: bool) -> list[Estimate]:
        """The figures of ``every`` cover alone, or of those from the first unlike the control's."""
        own, control = self.programme, self.programme.control
        kept = 0 if every or control is own.in_proportion else len(control.clauses)
        first = min([kept, *(n for n, clause in enumerate(own.clauses) if clause.is_aggregate)])
        each = (own.up_to(n).alone for n in range(first, len(own.clauses)))
        return [self._once(LayersProblem(one, payoffs=(WHOLE,)), ROUGHLY) for one in each]

    def unseen(self, count: int, every: bool = False) -> Array:
        """The error of a simulated mean that its periods cannot show, (row,)."""
        each = (one_period(alone, count)[:, 0] for alone in self._alone(every))
        return sum(each, np.zeros(len(self.programme)))
