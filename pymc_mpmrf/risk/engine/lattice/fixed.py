"""The solver on a lattice with a fixed step, so that only the lattice's length must be found.

Its step is the user's own, or the unit of which all discrete amounts are multiples.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError, warn
from ....frequency.moments import covariance_with_total
from ...accuracy import TOLERANCE, Accuracy
from ...covers.programme import Programme
from ...losses import Losses
from ..adaptive import Attempt, refine
from ..problem import Problem, TailProblem
from ..solver import Estimate, Solve, Solver, declining
from ..tolerances import error_budget
from ..transform.grid import Grid, fast_size, largest_size, lattice_means_given, lattice_moment
from .amount_search import on_given_lattice, size_for
from .automatic import measure_of, suits_a_lattice
from .quantile_search import automatic_tail
from .tail import Tail, TailSource, asked_of, over_sources

# Wrap-around and rounding both stay near 1e-13.
_TILT, _FILL = 30.0, 0.3
# A step of the user's own is called too coarse past this relative error.
_COARSE = 5e-3


class FixedLattice(Solver):
    name = "fixed lattice"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool | Array:
        if (losses := problem.plain) is None or not suits_a_lattice(problem):
            return False
        if accuracy.step is not None:
            return True
        if not losses.severities.is_discrete or (unit := losses.severities.unit) is None:
            return False
        if isinstance(problem, TailProblem):
            return True
        return size_for(problem.points / unit) <= largest_size(losses.severities)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        losses, is_given = problem.plain, accuracy.step is not None
        assert losses is not None
        step, method = accuracy.step or losses.severities.unit, accuracy.discretize
        assert step is not None
        if not isinstance(problem, TailProblem):
            check_step(losses, accuracy, self.delegate)
            measure = measure_of(problem, accuracy.tolerance)
            found = on_given_lattice(
                losses, problem.points, measure, step, method if is_given else "round"
            )
            return Estimate(measure.values(found), np.nan if is_given else 0.0, self.name)
        if not is_given:
            with declining():
                tail = _tail(problem, losses, step, "round", accuracy.tolerance)[0]
            return tail.estimate(problem, self.name, "exact")
        tail, grid = _tail(problem, losses, step, method, accuracy.tolerance)
        tail.error[:], tail.step[:] = self._error_of(tail, problem, step), step
        grid = replace(grid, size=max(grid.size, 2**12))
        mean, square = (lattice_moment(losses.severities, grid, order) for order in (1, 2))
        given = partial(lattice_means_given, losses, grid)
        moments = (
            losses.counts.lam * mean,
            covariance_with_total(losses.counts, mean, square, given),
        )
        return tail.estimate(problem, self.name, method, moments)

    def _error_of(self, tail: Tail, problem: TailProblem, step: float) -> Array | float:
        """The relative error (row, level) that the step causes, against the undiscretised model."""
        try:
            truth = self.delegate(problem, Accuracy(TOLERANCE))
        except GridError:
            warn(f"The error that step={step:g} causes could not be measured for this portfolio.")
            return np.nan
        true = tail._replace(var=truth["VaR"], contribution=truth["contribution"])
        var_error, error = true.distance(tail)
        if (worse := np.maximum(error, var_error / 10)).max() > _COARSE:
            warn(
                f"step={step:g} is too coarse: it moves contributions to TVaR by up to "
                f"{error.max():.1%} and VaR by up to {var_error.max():.1%}. Use a smaller step, or "
                "leave it out to have one chosen."
            )
        return worse


def check_step(losses: Losses, accuracy: Accuracy, solve: Solve) -> None:
    """Warn if the user gave a step that is too coarse, going by the tail of a few draws."""
    if accuracy.step is not None:
        sample = losses.spread(3)
        with suppress(GridError):
            solve(TailProblem(Programme.gross(sample), sample.given_a_loss(0.9)), accuracy)


def _tail(
    problem: TailProblem, losses: Losses, step: float, method: str, tolerance: float
) -> tuple[Tail, Grid]:
    """VaR and the TVaR contributions on a lattice of this step, and the first grid tried.

    That grid is likely to be long enough, and is refused at once if it is too long.
    """
    highest, pooled = problem.points.max(keepdims=True), problem.pooled
    reach = automatic_tail(losses.spread(12), highest, 0.05, pooled, careful=False).reach
    grid = Grid(step, fast_size(1.05 * np.median(reach) / step / _FILL), method, _TILT, _FILL)
    grid.check(losses.severities)
    return over_sources(partial(_lengthened, grid, problem.points, tolerance), losses, pooled), grid


def _lengthened(first: Grid, levels: Array, tolerance: float, source: TailSource) -> Tail:
    losses = source.losses
    result = Tail.blank(source.rows, len(levels), losses.counts.lam.shape[1])
    # Level 0 has no quantile to find: its TVaR is the mean.
    if (levels == 0).any():
        means = losses.counts.lam * lattice_moment(losses.severities, first, 1)
        means = means if source.rows > 1 else means.mean(axis=0, keepdims=True)
        result.var[:, levels == 0], result.contribution[:, levels == 0] = 0, means[:, None]

    def attempt(size: int, cells: Array) -> Iterator[Attempt]:
        grid, (rows, asked) = replace(first, size=size), asked_of(cells, levels)
        grid.check(losses.severities)
        (tail,) = source.on([grid], rows, asked, error_budget(levels, 1e-11))
        tail.refuse_noise(asked, tolerance)
        tail = tail.cells(asked)
        yield Attempt(cells, tail, dict.fromkeys(cells[np.isnan(tail.var)].tolist(), 2 * size))

    pending = np.isnan(result.var)
    result.fill(pending, refine(attempt, {first.size: np.flatnonzero(pending).tolist()}))
    return result
