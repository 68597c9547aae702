"""The Laplace-inversion solver for a smooth total, gross or under a per-occurrence cover."""

import numpy as np

from ....severity.mapped import mapped
from ....severity.payoff import NOTHING, WHOLE
from ...accuracy import Accuracy
from ...losses import Losses
from ..moments import error_from_means, tail_estimate
from ..problem import ExceedanceProblem, Problem, TailProblem
from ..scale import Scale
from ..solver import Declined, Estimate, Solver
from ..tolerances import LEAST_CHANCE, LEAST_CHANCE_UNDER_COVERS, exceedance_values
from .bromwich import FILL
from .measures import ExceedanceOnContour, TailOnContour
from .search import searched
from .trial import LaplaceModel

# One span serves amounts that are this far apart.
_SPREAD = 3
# For a plain total its set-up pays only if so many draws share it, or so many laws.
_FEWEST_DRAWS, _FEWEST_LAWS = 64, 256


class Laplace(Solver):
    name, joins_levels = "Laplace", True

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool:
        form = problem.programme.form
        if accuracy.step or form is None or len(form.parts) > 1 or form.period != WHOLE:
            return False
        if form.occurrence.jumps:
            return False
        match problem:
            case TailProblem() | ExceedanceProblem(largest=False) if form.has_two_sums:
                return True
            case TailProblem() | ExceedanceProblem(largest=False) if form.attritional is not None:
                return True
            case TailProblem(of_var=False, plain=Losses() as losses):
                return _is_quicker(losses)
            case TailProblem(of_var=False):
                # Past an attachment, the total is sure to be rough.
                return not form.has_attachment
            case ExceedanceProblem(largest=False, plain=Losses() as losses):
                return len(losses) >= _FEWEST_DRAWS
        return False

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        form = problem.programme.form
        assert form is not None
        covered = ~form.beside & (not form.adds_claims)
        scale = Scale.of(form)
        model = LaplaceModel(form.parts[0], covered, form.occurrence, scale, form.attritional)
        if isinstance(problem, TailProblem):
            return self._tail(problem, model, accuracy.tolerance)
        return self._exceedance(problem, model, accuracy.tolerance)

    def _tail(self, problem: TailProblem, model: LaplaceModel, tolerance: float) -> Estimate:
        losses, levels, pooled = model.losses, problem.points, problem.pooled
        nothing, is_plain = losses.chance_of_nothing(), problem.plain is not None
        nothing = nothing * (model.attritional is None)
        nothing = np.full(len(nothing), nothing.mean()) if pooled else nothing
        measure = TailOnContour(levels, nothing, tolerance, problem.of_var, is_plain)
        span = 2 * model.scale.period + 16 * model.scale.claim
        (var, parts, mean, share, square), error, usual = searched(model, measure, span, pooled)
        if is_plain:
            if not error_from_means(losses, levels, parts, pooled).max() < tolerance / 20:
                raise Declined
            size = model.sizes.points * 2 ** (usual.halvings + 2)
            step = float(model.first_level(usual.span)[0] / size)
            record = {"discretize": "mean", "step": step, "size": size}
            return tail_estimate(problem, self.name, (var, parts, error), record)
        if not model.covered.all():
            among = _others(model).covariance_with_total
            square = square + (among.mean(axis=0) if pooled else among)
        covariance = square - mean * mean.sum(axis=1, keepdims=True)
        values = {"VaR": var, "contribution": parts, "expected": mean, "covariance": covariance}
        return Estimate(values | ({"share": share} if problem.of_var else {}), error, self.name)

    def _exceedance(self, problem: Problem, model: LaplaceModel, tolerance: float) -> Estimate:
        if (amounts := problem.points).min() <= 0:
            raise Declined
        # For a rough answer, a few draws' tiny chances must not send all to a slower solver.
        is_rough = problem.plain is None or tolerance >= 0.01
        least = LEAST_CHANCE_UNDER_COVERS if is_rough else LEAST_CHANCE
        figures, left = np.empty((2, len(model.losses), len(amounts))), np.ones(len(amounts), bool)
        errors = []
        while left.any():
            near = left & (amounts > amounts[left].max() / _SPREAD)
            measure = ExceedanceOnContour(amounts[near], tolerance, least)
            found, error, _ = searched(model, measure, amounts[near].max() / (0.8 * FILL), False)
            figures[..., near], left = found, left & ~near
            errors.append(error)
        return Estimate(exceedance_values(figures[0], figures[1], least), max(errors), self.name)


def _is_quicker(losses: Losses) -> bool:
    """Whether Laplace inversion should be quicker than a lattice for this portfolio.

    A lattice needs FFTs for every severity: in each draw, and at each intensity.
    """
    rows, columns = losses.shape
    if losses.counts.hits is not None and not len(losses.severities.atoms):
        return True
    return rows == len(losses) and (rows >= _FEWEST_DRAWS or rows * columns >= _FEWEST_LAWS)


def _others(model: LaplaceModel) -> Losses:
    """The portfolio of only the claims that are not covered, with no factors on its rates."""
    losses, payoffs = model.losses, [NOTHING if on else WHOLE for on in model.covered]
    return Losses(losses.counts.without_factors(), mapped(losses.severities, payoffs))
