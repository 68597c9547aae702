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
from ...distortion import distorted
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
from .savings import savings
from .steadying import Steadying, differences
from .unsampled import ROUGHLY, ExactCovers, one_period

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
            return self._layers(problem, accuracy)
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
        """Its error is TVaR's relative standard error. With ``of_var``, TVaR is carried whole."""
        programme, levels, of_var = problem.programme, problem.points, problem.of_var

        def read(totals: Array) -> tuple[Array, ...]:
            own, others = totals.swapaxes(0, 1)
            tails = [jackknife.tail(x, levels, of_var) for x in (own, others)]
            steady = Steadying.of(sums := totals.sum(axis=2), tails[0], tails[1], levels)
            covariance = _both(*map(jackknife.covariance, (own, others)))
            return _both(*tails), covariance, (differences(sums) != 0).sum(), *steady

        keep, endless = _with_control(programme, programme.control), programme.endless
        covers, periods = ExactCovers(programme, self.delegate), count
        mean, mean_error = self._expected(programme, accuracy)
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
            steadied = Steadying(*steady).given(by_row(apart))
            tails[:, 2:, :, 1] = jackknife.with_error(steadied).swapaxes(0, 1)
        parts = exact["VaR"][..., None] * exact["share"] if of_var else exact["contribution"]
        known = np.dstack([exact["VaR"], exact["contribution"].sum(axis=2), parts])
        figures, errors = _best(tails, known, bool(endless.any()), slice(1, 2))
        known = np.c_[exact["covariance"].sum(axis=1), exact["covariance"]]
        covariance = _best(covariance, known, bool(endless.any()), slice(1))[0][:, 1:]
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
        values = {"VaR": var, "contribution": tvar[..., None] if of_var else parts, "share": share}
        values |= {"expected": mean, "covariance": np.where(endless, np.inf, covariance)}
        named = {"VaR": errors[..., 0], "TVaR": errors[..., 1], "contribution": errors[..., 2:]}
        error = float((errors[..., 1] / np.maximum(tvar, 1e-300)).max())
        return self._estimate(values, named | {"mean": mean_error}, count, error)

    def _expected(self, programme: Programme, accuracy: Accuracy) -> tuple[Array, Array]:
        """E[X_v], and the standard error of their sum. Net and ceded add up to gross."""
        gross, covers = (
            np.hstack([p.expected() for p in programme.parts]),
            ExactCovers(programme, self.delegate),
        )
        ceded = covers.ceded_mean(accuracy)
        if ceded is not None and (programme.side is Side.CEDED or np.isfinite(ceded).all()):
            mean = ceded if programme.side is Side.CEDED else np.maximum(gross - ceded, 0)
            return mean, np.zeros(len(mean))

        def read(totals: Array) -> Array:
            apart = totals[:, 0] - totals[:, 1]
            return jackknife.with_error(jackknife.means(np.c_[apart, apart.sum(axis=1)]))

        keep, count = _with_control(programme, programme.in_proportion), programme.count(0)
        found = np.stack(list(programme.each_draw(count, keep, read)))
        mean = np.maximum(product(programme.far_share, gross) + found[:, 0, :-1], 0)
        return mean, np.hypot(found[:, 1, -1], covers.unseen(count, every=True))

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
            return _both(*(jackknife.tail(own[:, None], levels, False)[..., 0] for own in totals.T))

        keep = partial(_largest, programme, programme.control)
        found = np.stack(list(programme.each_draw(count, keep, read)))
        var, error = _best(found, exact["VaR"], False, slice(None))
        # Where no period differs from its control, one still might have.
        unseen = found[:, 1] / np.sqrt(count * (1 - levels))
        return self._estimate({"VaR": var}, {"VaR": np.hypot(error, unseen)}, count)

    def _layers(self, problem: LayersProblem, accuracy: Accuracy) -> Estimate:
        programme, payoffs, distortion = problem.programme, problem.payoffs, problem.distortion
        control, count = programme.control, programme.count(0)
        is_open = any(payoff.slopes[-1] for payoff in payoffs)
        if is_open and programme.side is Side.LAST and (endless := programme.endless).any():
            raise ValueError(
                "This cover has no limit and can only be simulated, but the claims at "
                f"{listing(compress(programme.labels, endless.any(axis=0)))} have no variance in "
                "some draws, so its price would not settle. Give it a limit."
            )
        weight = partial(distorted, distortion) if distortion else None

        def figures(totals: Array) -> Array:
            # An aggregate deductible leaves a total that is exactly an attachment, but for
            # rounding.
            paid = [payoff(totals * (1 - 1e-11)) for payoff in payoffs]
            found = np.concatenate([jackknife.exceedance(own, np.zeros(1)) for own in paid], axis=1)
            prices = [np.stack([jackknife.price(own, weight) for own in paid], 1)] if weight else []
            return np.dstack([found, *prices])

        def keep(claims: Claims) -> Array:
            return _with_control(programme, control)(claims).sum(axis=2)

        exact = self.delegate(replace(problem, programme=control, allocate=False), accuracy)
        each = programme.each_draw(count, keep, lambda totals: _both(*map(figures, totals.T)))
        found, unseen = np.stack(list(each)), self._unseen_by_layers(problem, accuracy, count)
        values, errors = {}, {}
        for n, name in enumerate(unseen):
            # Only the control reaches past the largest period.
            heavy = n > 0 and is_open and bool(programme.far_share.any())
            known = exact[name].reshape(found.shape[0], -1)
            values[name], error = _best(found[..., n], known, heavy, slice(None))
            errors[name] = np.hypot(error, unseen[name])
        values["probability"] = np.minimum(values["probability"], 1)
        return self._estimate(
            values | {n: values[n][..., None] for n in values if n == "price"}, errors, count
        )

    def _unseen_by_layers(
        self, problem: LayersProblem, accuracy: Accuracy, count: int
    ) -> dict[str, Array]:
        """For each of its figures, (row, payoff or 1)."""
        programme, covers = problem.programme, ExactCovers(problem.programme, self.delegate)
        if programme.side is Side.LAST:
            alone = replace(problem, programme=programme.alone, distortion=None)
            bound = self.delegate(alone, ROUGHLY)
            chance, mean = (
                np.minimum(bound["probability"], 1 / count),
                1.5 * one_period(bound, count),
            )
        else:
            chance, mean = np.full((1, 1), 1 / count), 1.5 * covers.unseen(count)[:, None]
        if (lost := covers.lost_to_aggregate_terms(accuracy)) is not None:
            steepest = np.array([max(payoff.slopes) for payoff in problem.payoffs])
            mean = np.minimum(mean, lost[:, None] * steepest + accuracy.tolerance * mean)
        unseen = {"probability": chance, "mean": mean}
        if problem.distortion is not None:
            # A payment of that mean, which comes once in all the periods or more seldom.
            size = np.maximum(count * mean, np.nan_to_num(programme.largest_limit, posinf=0) / 2)
            unseen["price"] = size * distorted(problem.distortion, mean / np.maximum(size, 1e-300))
        return unseen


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
