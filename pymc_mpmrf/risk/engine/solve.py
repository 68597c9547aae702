"""The solvers in order of preference, and the call that picks among them."""

from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ..accuracy import Accuracy
from .closed_form import ClosedForm
from .laplace.solver import Laplace
from .lattice.automatic import AutomaticLattice
from .lattice.erlang import Erlang
from .lattice.fixed import FixedLattice
from .multiresolution.solver import Multiresolution
from .problem import Problem, TailProblem
from .simulation.solver import Simulation
from .solver import Declined, Estimate
from .tolerances import class_of

_USUAL = 0.01, 0.999


def solve(problem: Problem, accuracy: Accuracy) -> Estimate:
    """Solve a problem, giving each confidence level or amount to the first solver that can."""
    found, solved, groups = [], [], _groups(problem, accuracy)
    if len(groups) > 1 and _USUAL[0] <= problem.points.min() <= problem.points.max() <= _USUAL[1]:
        first = next(s for s in SOLVERS if np.any(s.supports(problem, accuracy)))
        with suppress(Declined):
            if first.joins_levels:
                return first.solve(problem, accuracy)
    for left in groups:
        for solver in SOLVERS:
            served = np.broadcast_to(solver.supports(problem.at(left), accuracy), len(left))
            with suppress(Declined):
                if served.any():
                    found.append(solver.solve(problem.at(left[served]), accuracy))
                    solved.append(left[served])
                    left = left[~served]
            if not len(left):
                break
        else:
            raise NotImplementedError(f"No solver supports this {type(problem).__name__}.")
    return Estimate.joined(found, np.concatenate(solved).argsort())


# The exact ones, then the quickest for a smooth total, then ever more general ones.
SOLVERS = [
    kind(solve)
    for kind in (
        ClosedForm,
        Erlang,
        FixedLattice,
        Laplace,
        AutomaticLattice,
        Multiresolution,
        Simulation,
    )
]


def _groups(problem: Problem, accuracy: Accuracy) -> list[Array]:
    """Split the problem's confidence levels or amounts into index groups that are solved together.

    An extreme level must not cost a usual one its exact solver, or change its grid.
    """
    classes = np.zeros(len(problem.points))
    is_split = isinstance(problem, TailProblem) and not problem.of_var and accuracy.step is None
    if is_split and problem.plain is not None:
        classes = np.array([class_of(level) for level in problem.points])
    return [np.flatnonzero(classes == one) for one in np.unique(classes)]
