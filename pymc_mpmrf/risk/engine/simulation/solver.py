"""The solver for a position that has no compound form, or whose form is too rough.

Each draw has its own stream of random numbers, whatever the covers, so that two programmes meet the
same periods. A control variate meets them too: a programme that another solver reaches. A figure is

    exact(control) + simulated(programme) − simulated(control)

(Glasserman 2004, Monte Carlo Methods in Financial Engineering, section 4.1, with a coefficient of
1). That takes out most of the noise, and all that comes from a heavy tail.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ....core.arrays import Array
from ....core.messages import listing, warn
from ....frequency.moments import product
from ...accuracy import Accuracy
from ...covers.claims import Claims
from ...covers.compound_form import Side
from ...covers.programme import Programme
from ..problem import (
    ExceedanceProblem,
    LargestProblem,
    LayersProblem,
    MeansProblem,
    Problem,
    TailProblem,
)
from ..scale import Scale
from ..solver import Estimate, Solver
from . import jackknife

# A loss too rare to be simulated is taken to be at most this many claims, or else TVaR.
_LARGE = 30
# A larger relative standard error gets a warning.
_ROUGH = 0.02


class Simulation(Solver):
    name = "simulation"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool:
        kinds = TailProblem | ExceedanceProblem | LargestProblem | LayersProblem
        return accuracy.step is None and isinstance(problem, kinds)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        if isinstance(problem, LayersProblem):
            return self._layers(problem)
        pooled = isinstance(problem, TailProblem) and problem.pooled
        level = 0 if isinstance(problem, ExceedanceProblem) else problem.points.max()
        count = problem.programme.count(level, pooled)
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
        """Its error is TVaR's relative standard error. With ``of_var``, TVaR is carried whole."""
        programme, levels, of_var = problem.programme, problem.points, problem.of_var

        def read(totals: Array) -> tuple[Array, Array]:
            own, others = totals.swapaxes(0, 1)
            tails = _both(*(jackknife.tail(x, levels, of_var) for x in (own, others)))
            return tails, _both(*map(jackknife.covariance, (own, others)))

        keep, endless = _with_control(programme, programme.control), programme.endless
        mean, mean_error = self._expected(programme, accuracy)
        if problem.pooled:
            found = [read(np.concatenate(list(programme.each_draw(count, keep, lambda x: x))))]
            mean, endless = mean.mean(axis=0, keepdims=True), endless.any(axis=0, keepdims=True)
            mean_error = np.sqrt((mean_error**2).sum(keepdims=True)) / len(programme)
        else:
            found = list(programme.each_draw(count, keep, read))
        tails, covariance = map(np.stack, zip(*found, strict=True))
        parts = exact["VaR"][..., None] * exact["share"] if of_var else exact["contribution"]
        known = np.dstack([exact["VaR"], exact["contribution"].sum(axis=2), parts])
        figures, errors = _best(tails, known, bool(endless.any()), slice(1, 2))
        known = np.c_[exact["covariance"].sum(axis=1), exact["covariance"]]
        covariance = _best(covariance, known, bool(endless.any()), slice(1))[0][:, 1:]
        beyond = count * (len(programme) if problem.pooled else 1) * (1 - levels)
        errors = np.hypot(errors, _unseen(figures, programme) / beyond[:, None])
        var, tvar, parts = figures[..., 0], figures[..., 1], figures[..., 2:]
        _warn_if_rough(errors[..., 1], tvar, count)
        whole = parts.sum(axis=2, keepdims=True)
        share = parts / np.where(np.isfinite(whole) & (whole > 0), whole, 1)
        parts = np.where(np.isfinite(whole), product(share, tvar[..., None]), parts)
        values = {"VaR": var, "contribution": tvar[..., None] if of_var else parts, "share": share}
        values |= {"expected": mean, "covariance": np.where(endless, np.inf, covariance)}
        named = {"VaR": errors[..., 0], "TVaR": errors[..., 1], "contribution": errors[..., 2:]}
        error = float((errors[..., 1] / np.maximum(tvar, 1e-300)).max())
        return self._estimate(values, named | {"mean": mean_error}, count, error)

    def _ceded_mean(self, programme: Programme, accuracy: Accuracy) -> Array | None:
        """Means add up, so it is enough that each cover by itself has a compound form."""
        each = [
            replace(programme, clauses=programme.clauses[: n + 1], side=Side.LAST)
            for n in range(len(programme.clauses))
        ]
        if not each or not all(cover.has_one_sum for cover in each):
            return None
        return np.sum([self.delegate(MeansProblem(own), accuracy)["expected"] for own in each], 0)

    def _expected(self, programme: Programme, accuracy: Accuracy) -> tuple[Array, Array]:
        """E[X_v], and the standard error of their sum. Net and ceded add up to gross."""
        gross = np.hstack([part.expected() for part in programme.parts])
        if (key := (programme.clauses, accuracy)) not in programme.means:
            programme.means[key] = self._ceded_mean(programme, accuracy)
        ceded = programme.means[key]
        if ceded is not None and (programme.side is Side.CEDED or np.isfinite(ceded).all()):
            mean = ceded if programme.side is Side.CEDED else np.maximum(gross - ceded, 0)
            return mean, np.zeros(len(mean))

        def read(totals: Array) -> Array:
            apart = totals[:, 0] - totals[:, 1]
            return jackknife.with_error(jackknife.means(np.c_[apart, apart.sum(axis=1)]))

        keep = _with_control(programme, programme.in_proportion)
        found = np.stack(list(programme.each_draw(programme.count(0), keep, read)))
        mean = np.maximum(product(programme.far_share, gross) + found[:, 0, :-1], 0)
        return mean, found[:, 1, -1]

    def _exceedance(self, problem: ExceedanceProblem, exact: Estimate, count: int) -> Estimate:
        programme, control, amounts = problem.programme, problem.programme.control, problem.points
        assert control.form is not None

        def keep(claims: Claims) -> Array:
            if problem.largest:
                return _largest(programme, control, claims)
            return _with_control(programme, control)(claims).sum(axis=2)

        def read(totals: Array) -> Array:
            return _both(*(jackknife.exceedance(own, amounts) for own in totals.T))

        found = np.stack(list(programme.each_draw(count, keep, read)))
        heavy = bool(programme.endless.any())
        chance, chance_error = _best(found[..., 0], exact["probability"], False, slice(None))
        premium, premium_error = _best(found[..., 1], exact["stop_loss"], heavy, slice(None))
        unseen = np.maximum(amounts, Scale.of(control.form).claim) / count
        errors = {
            "probability": np.hypot(chance_error, 1 / count),
            "stop_loss": np.hypot(premium_error, unseen),
        }
        values = {"probability": np.minimum(chance, 1), "stop_loss": premium}
        return self._estimate(values, errors, count)

    def _largest(self, problem: Problem, exact: Estimate, count: int) -> Estimate:
        programme, levels = problem.programme, problem.points

        def read(totals: Array) -> Array:
            return _both(*(jackknife.tail(own[:, None], levels, False)[..., 0] for own in totals.T))

        keep = partial(_largest, programme, programme.control)
        found = np.stack(list(programme.each_draw(count, keep, read)))
        var, error = _best(found, exact["VaR"], False, slice(None))
        # Where no period differs from its control, one still might have.
        unseen = found[:, 1] / np.sqrt(count * (1 - levels))
        return self._estimate({"VaR": var}, {"VaR": np.hypot(error, unseen)}, count)

    def _layers(self, problem: LayersProblem) -> Estimate:
        programme, payoffs = problem.programme, problem.payoffs
        count, width = programme.count(0), len(programme.labels)
        if any(payoff.slopes[-1] for payoff in payoffs) and (endless := programme.endless).any():
            raise ValueError(
                "This cover has no limit and can only be simulated, but the claims at "
                f"{listing(compress(programme.labels, endless.any(axis=0)))} have no variance in "
                "some draws, so its price would not settle. Give it a limit."
            )

        def read(totals: Array) -> Array:
            # An aggregate deductible leaves a total that is exactly an attachment, but for
            # rounding.
            paid = (payoff(totals * (1 - 1e-11)) for payoff in payoffs)
            found = [jackknife.exceedance(own, np.zeros(1)) for own in paid]
            return jackknife.with_error(np.concatenate(found, axis=1))

        def keep(claims: Claims) -> Array:
            return claims.by_period(programme.amounts(claims), width).sum(axis=1)

        figures, errors = np.stack(list(programme.each_draw(count, keep, read)), axis=1)
        errors = np.hypot(errors, np.array([1, programme.usual_claim]) / count)
        values, named = ({"probability": x[..., 0], "mean": x[..., 1]} for x in (figures, errors))
        return self._estimate(values, named, count)


def _with_control(programme: Programme, control: Programme) -> Callable[[Claims], Array]:
    """Totals (period, the programme's or its control's, vertex)."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, control)], axis=1
    )


def _both(own: Array, control: Array) -> Array:
    """From replicates: the figure and its error, then those of its difference from the control."""
    return np.concatenate([jackknife.with_error(own), jackknife.with_error(own - control)])


def _best(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """Through the control, or directly where that has less noise in the figures that ``judge``."""
    own, own_error, difference, error = found.swapaxes(0, 1)
    direct = (own_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    figures = np.where(direct, own, np.maximum(exact + difference, 0))
    return figures, np.where(direct, own_error, error)


def _unseen(figures: Array, programme: Programme) -> Array:
    """What no simulated period showed may still be as likely as one, and cost half a limit."""
    finite = np.where(np.isinf(figures), 0, figures)
    tvar, claim = finite[..., 1:2], programme.usual_claim
    size = np.minimum(programme.largest_limit, np.maximum(tvar, _LARGE * claim)) / 2
    return size * np.where(tvar > 0, finite / np.maximum(tvar, 1e-300), 1)


def _warn_if_rough(error: Array, tvar: Array, count: int) -> None:
    if (rough := float(np.median(error / np.maximum(tvar, 1e-300)))) > _ROUGH:
        warn(
            f"This TVaR comes from {count:,} simulated periods a draw, and has a standard error "
            f"of {rough:.1%}, which widens its band. Give reinsure more periods=, and fewer draws "
            "with Portfolio.thin; on the command line, use --simulated-periods."
        )


def _largest(programme: Programme, control: Programme, claims: Claims) -> Array:
    return np.stack([claims.largest(one.amounts(claims, True)) for one in (programme, control)], 1)
