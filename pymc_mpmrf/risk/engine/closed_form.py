"""The solver for what has a closed form: expected losses, and questions about the amount 0.

P(S > 0) is 1 less the counts' pgf at each claim's chance of costing nothing. By Wald's identity,
E[X_v] = λ_v·E[claim]. Given S = 0, every vertex's loss is 0.
"""

import numpy as np

from ...core.arrays import Array
from ...severity.payoff import WHOLE
from ..accuracy import Accuracy
from .problem import ExceedanceProblem, LayersProblem, MeansProblem, Problem, SharingProblem
from .solver import Estimate, Solver
from .tolerances import exceedance_values


class ClosedForm(Solver):
    name = "closed form"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool | Array:
        match problem:
            case Problem(plain=None):
                return False
            case ExceedanceProblem(largest=False) if accuracy.step is None:
                return problem.points <= 0
            case SharingProblem():
                return problem.points <= 0
            case LayersProblem():
                return problem.payoffs == (WHOLE,) and problem.distortion is None
        return isinstance(problem, MeansProblem)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        losses = problem.plain
        assert losses is not None
        expected, each = losses.expected(), np.ones(len(problem.points))
        if isinstance(problem, MeansProblem):
            return Estimate({"expected": expected}, 0.0, self.name)
        if isinstance(problem, SharingProblem):
            payment = np.zeros((len(losses), len(each), expected.shape[1]))
            return Estimate({"payment": payment}, 0.0, self.name)
        chance = np.outer(1 - losses.chance_of_nothing(), each)
        mean = np.outer(expected.sum(axis=1), each)
        if isinstance(problem, LayersProblem):
            return Estimate({"probability": chance, "mean": mean}, 0.0, self.name)
        return Estimate(exceedance_values(chance, mean), 0.0, self.name)
