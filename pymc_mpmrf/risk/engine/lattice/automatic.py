"""The solver for a total that simply sums the claims, on a lattice that it chooses per draw."""

from ...accuracy import Accuracy
from ..moments import error_from_means
from ..problem import ExceedanceProblem, Problem, SharingProblem, TailProblem
from ..solver import Estimate, Solver
from .amount_search import LatticeMeasure, to_tolerance
from .conditional_mean import ConditionalMean
from .exceedance import Exceedance
from .quantile_search import automatic_tail


def suits_a_lattice(problem: Problem) -> bool:
    match problem:
        case TailProblem(of_var=False) | ExceedanceProblem(largest=False) | SharingProblem():
            return problem.plain is not None
    return False


def measure_of(problem: Problem, tolerance: float) -> LatticeMeasure:
    return (ConditionalMean if isinstance(problem, SharingProblem) else Exceedance)(tolerance)


class AutomaticLattice(Solver):
    name = "automatic lattice"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool:
        return accuracy.step is None and suits_a_lattice(problem)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        losses, points, tolerance = problem.plain, problem.points, accuracy.tolerance
        assert losses is not None
        if not isinstance(problem, TailProblem):
            measure = measure_of(problem, tolerance)
            figures, error = to_tolerance(losses, points, measure)
            return Estimate(measure.values(figures), error, self.name)
        tail = automatic_tail(losses, points, tolerance, problem.pooled)
        # A mean that is only roughly known takes its part of the tolerance.
        passed_on = error_from_means(losses, points, tail.contribution, problem.pooled).max(axis=-1)
        if passed_on.max() <= tolerance / 2 < (tail.error + passed_on).max() / 2:
            tail = automatic_tail(losses, points, tolerance / 2, problem.pooled)
        return tail.estimate(problem, self.name, "mean")
