"""The Monte Carlo solver, for covers that no transform method can handle to the tolerance.

Each draw has its own stream of random numbers, so that any two sets of covers meet the same
periods. The control variate is the loss under simpler covers, which is solved exactly. A result is

    exact(control) + simulated(real covers) − simulated(control)

(Glasserman 2004, Monte Carlo Methods in Financial Engineering, section 4.1, with a coefficient of
1). That takes out most of the noise, and all that comes from a heavy tail.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.messages import warn
from ....frequency.moments import product
from ...accuracy import Accuracy
from ...covers.claims import Claims
from ...covers.compound_form import Side
from ...covers.programme import Programme
from ..problem import (
    ExceedanceProblem,
    LargestProblem,
    LayersProblem,
    Problem,
    SavingsProblem,
    TailProblem,
)
from ..scale import Scale
from ..solver import Estimate, Solver
from . import jackknife
from .controls import stack_with_control, steadier_estimate, with_control
from .layers import layers
from .quantile_error import var_errors
from .savings import savings
from .steadying import ControlRegression, differences
from .unsampled import ExactCovers

# A loss too rare to be simulated is taken to be at most this many claims, or else TVaR.
_LARGE = 30
# A larger relative standard error gets a warning.
_ROUGH = 0.02


class Simulation(Solver):
    name = "simulation"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool:
        kinds = TailProblem | ExceedanceProblem | LargestProblem | LayersProblem | SavingsProblem
        return accuracy.step is None and isinstance(problem, kinds)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        if isinstance(problem, LayersProblem):
            count = problem.programme.count(0)
            return self._estimate(*layers(problem, accuracy, self.delegate, count), count)
        pooled = isinstance(problem, TailProblem) and problem.pooled
        level = 0 if isinstance(problem, ExceedanceProblem) else problem.points.max()
        count = problem.programme.count(level, pooled)
        if isinstance(problem, SavingsProblem):
            saved, error = savings(problem, accuracy, self.delegate, count)
            return self._estimate({"saved": saved}, {"saved": error}, count)
        exact = self.delegate(replace(problem, programme=problem.programme.control), accuracy)
        if isinstance(problem, TailProblem):
            return self._tail(problem, exact, count, accuracy)
        if isinstance(problem, ExceedanceProblem):
            return self._exceedance(problem, exact, count)
        return self._largest(problem, exact, count)

    def _estimate(
        self, values: dict[str, Array], errors: dict[str, Array], count: int, error: float = np.nan
    ) -> Estimate:
        return Estimate(values, error, self.name, {"periods": count}, errors)

    def _tail(
        self, problem: TailProblem, exact: Estimate, count: int, accuracy: Accuracy
    ) -> Estimate:
        """Simulate VaR, TVaR and the allocation. The error is TVaR's relative standard error.

        With ``of_var``, the "contribution" is the whole TVaR, not split by vertex.
        """
        programme, levels, of_var = problem.programme, problem.points, problem.of_var

        def read(totals: Array) -> tuple[Array, ...]:
            ours, others = totals.swapaxes(0, 1)
            tails = [jackknife.tail(x, levels, of_var) for x in (ours, others)]
            steady = ControlRegression.of(sums := totals.sum(axis=2), tails[0], tails[1], levels)
            covariance = stack_with_control(*map(jackknife.covariance, (ours, others)))
            found = stack_with_control(*tails)
            found[1::2, :, 0] = np.maximum(found[1::2, :, 0], var_errors(sums, levels))
            return found, covariance, (differences(sums) != 0).sum(), *steady

        keep, endless = with_control(programme, programme.control), programme.endless
        covers, periods = ExactCovers(programme, self.delegate), count
        mean, mean_error = self._expected(programme, count, accuracy)
        lost = covers.lost_to_aggregate_terms(accuracy)
        if problem.pooled:
            found = [read(np.concatenate(list(programme.each_draw(count, keep, lambda x: x))))]
            mean, endless = mean.mean(axis=0, keepdims=True), endless.any(axis=0, keepdims=True)
            mean_error = np.sqrt((mean_error**2).sum(keepdims=True)) / len(programme)
            periods *= len(programme)
        else:
            found = list(programme.each_draw(count, keep, read))
        tails, covariance, differing, *steady = map(np.stack, zip(*found, strict=True))

        def by_row(values: Array) -> Array:
            return values.mean(keepdims=True) if problem.pooled else values

        if (apart := covers.mean_over_control(accuracy)) is not None:
            steadied = ControlRegression(*steady).given(by_row(apart))
            tails[:, 2:, :, 1] = jackknife.with_error(steadied).swapaxes(0, 1)
        parts = exact["VaR"][..., None] * exact["share"] if of_var else exact["contribution"]
        known = np.dstack([exact["VaR"], exact["contribution"].sum(axis=2), parts])
        figures, errors = steadier_estimate(tails, known, bool(endless.any()), slice(1, 2))
        known = np.c_[exact["covariance"].sum(axis=1), exact["covariance"]]
        covariance = steadier_estimate(covariance, known, bool(endless.any()), slice(1))[0][:, 1:]
        unseen = _unseen(figures, programme) / periods
        if lost is None:
            unseen[..., 1] = np.maximum(unseen[..., 1], by_row(covers.unseen(periods))[:, None])
        else:
            # The exact means are good to the tolerance, and no better.
            floor = (
                accuracy.tolerance * np.nan_to_num(mean, posinf=0).sum(axis=1) * (1 - levels.max())
            )
            unseen[..., 1] = (by_row(lost) / (1 + differing) + floor)[:, None]
        errors = np.hypot(errors, unseen / (1 - levels)[:, None])
        var, tvar, parts = figures[..., 0], figures[..., 1], figures[..., 2:]
        _warn_if_rough(errors[..., 1], tvar, count)
        whole = parts.sum(axis=2, keepdims=True)
        share = parts / np.where(np.isfinite(whole) & (whole > 0), whole, 1)
        parts = np.where(np.isfinite(whole), product(share, tvar[..., None]), parts)
        if of_var:
            # A vertex's part of VaR moves with the whole of it.
            errors[..., 2:] = np.maximum(errors[..., 2:], share * errors[..., :1])
        values = {"VaR": var, "contribution": tvar[..., None] if of_var else parts, "share": share}
        values |= {"expected": mean, "covariance": np.where(endless, np.inf, covariance)}
        named = {"VaR": errors[..., 0], "TVaR": errors[..., 1], "contribution": errors[..., 2:]}
        error = float((errors[..., 1] / np.maximum(tvar, 1e-300)).max())
        return self._estimate(values, named | {"mean": mean_error}, count, error)

    def _expected(
        self, programme: Programme, count: int, accuracy: Accuracy
    ) -> tuple[Array, Array]:
        """Vertices' mean net or ceded losses (adding to gross), and their sum's standard error."""
        gross, covers = programme.expected(), ExactCovers(programme, self.delegate)
        ceded = covers.ceded_mean(accuracy)
        if ceded is not None and (programme.side is Side.CEDED or np.isfinite(ceded).all()):
            mean = ceded if programme.side is Side.CEDED else np.maximum(gross - ceded, 0)
            return mean, np.zeros(len(mean))

        def read(totals: Array) -> Array:
            apart = totals[:, 0] - totals[:, 1]
            return jackknife.with_error(jackknife.means(np.c_[apart, apart.sum(axis=1)]))

        keep = with_control(programme, programme.in_proportion)
        found = np.stack(list(programme.each_draw(count, keep, read)))
        mean = np.maximum(programme.expected(in_proportion=True) + found[:, 0, :-1], 0)
        return mean, np.hypot(found[:, 1, -1], covers.unseen(count, every=True))

    def _exceedance(self, problem: ExceedanceProblem, exact: Estimate, count: int) -> Estimate:
        programme, control, amounts = problem.programme, problem.programme.control, problem.points
        assert control.form is not None

        def keep(claims: Claims) -> Array:
            if problem.largest:
                return _largest(programme, control, claims)
            return with_control(programme, control)(claims).sum(axis=2)

        def read(totals: Array) -> Array:
            return stack_with_control(*(jackknife.exceedance(x, amounts) for x in totals.T))

        found = np.stack(list(programme.each_draw(count, keep, read, problem.largest)))
        heavy = bool(programme.endless.any())
        chance, chance_error = steadier_estimate(
            found[..., 0], exact["probability"], False, slice(None)
        )
        premium, premium_error = steadier_estimate(
            found[..., 1], exact["stop_loss"], heavy, slice(None)
        )
        unseen = np.maximum(amounts, Scale.of(control.form).claim) / count
        unseen = np.maximum(unseen, ExactCovers(programme, self.delegate).unseen(count)[:, None])
        errors = {
            "probability": np.hypot(chance_error, 1 / count),
            "stop_loss": np.hypot(premium_error, unseen),
        }
        values = {"probability": np.minimum(chance, 1), "stop_loss": premium}
        return self._estimate(values, errors, count)

    def _largest(self, problem: Problem, exact: Estimate, count: int) -> Estimate:
        programme, levels = problem.programme, problem.points

        def read(totals: Array) -> Array:
            found = stack_with_control(
                *(jackknife.tail(x[:, None], levels, False)[..., 0] for x in totals.T)
            )
            found[1::2] = np.maximum(found[1::2], var_errors(totals, levels))
            return found

        keep = partial(_largest, programme, programme.control)
        found = np.stack(list(programme.each_draw(count, keep, read, for_largest=True)))
        var, error = steadier_estimate(found, exact["VaR"], False, slice(None))
        # Where no period differs from its control, one still might have.
        unseen = found[:, 1] / np.sqrt(count * (1 - levels))
        return self._estimate({"VaR": var}, {"VaR": np.hypot(error, unseen)}, count)


def _unseen(figures: Array, programme: Programme) -> Array:
    """The size of a loss too rare to be simulated, for the errors of VaR, TVaR and its allocation.

    Those are the ``figures``. Such a loss may be as likely as one period, and cost half a limit.
    """
    finite = np.where(np.isinf(figures), 0, figures)
    tvar, claim = finite[..., 1:2], programme.usual_claim
    size = np.minimum(programme.largest_limit, np.maximum(tvar, _LARGE * claim)) / 2
    return size * np.where(tvar > 0, finite / np.maximum(tvar, 1e-300), 1)


def _warn_if_rough(error: Array, tvar: Array, count: int) -> None:
    if (rough := float(np.median(error / np.maximum(tvar, 1e-300)))) > _ROUGH:
        warn(
            f"This TVaR comes from {count:,} simulated periods a draw, and has a standard error "
            f"of {rough:.1%}, which widens its band. Give reinsure more periods= "
            "(--simulated-periods)."
        )


def _largest(programme: Programme, control: Programme, claims: Claims) -> Array:
    is_claim = claims.vertex < len(programme.labels)
    each = (one.amounts(claims, True) * is_claim for one in (programme, control))
    return np.stack([claims.largest(amounts) for amounts in each], 1)
