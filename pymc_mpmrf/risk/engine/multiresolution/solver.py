"""The solver for covers that act on one sum of claims, and for the largest occurrence.

It does not need the total's distribution to be smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ....core.arrays import Array, Indexer
from ....core.messages import GridError
from ....severity.payoff import NOTHING, WHOLE, Payoff
from ...accuracy import Accuracy
from ...covers.programme import Programme
from ...distortion import distorted
from ..adaptive import ANY, SMALL, Requirement, extrapolated, median_of_draws
from ..problem import (
    ExceedanceProblem,
    LargestProblem,
    LayersProblem,
    Problem,
    SavingsProblem,
    SharingProblem,
    TailProblem,
)
from ..scale import Scale
from ..solver import Estimate, Solver, names_of
from ..tolerances import (
    LEAST_CHANCE_UNDER_COVERS,
    exceedance_values,
    negligible_rate,
    var_tolerance,
)
from .compounding import Compounding
from .grid import Fineness, MultiresolutionGrid
from .pricing import CUTS, LargeClaims, prices_of, settled
from .risk_measures import RiskMeasures, exceedance_of, risk_measures_of, shares_at
from .survival import LinearSurvival, added

_LEAST = LEAST_CHANCE_UNDER_COVERS
# A cover's chances are measured against at least this.
_RARE = 1e-3
# The share of the tolerance for another solver that compounds the occurrences.
_COMPOUNDING = 0.5
# The error that a price's far tail may have, however small the tolerance.
_PAST_THE_CUT = 1e-3
_TAIL = "VaR", "contribution", "expected", "covariance"


class Multiresolution(Solver):
    name = "multiresolution"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool:
        form = problem.programme.form
        if accuracy.step or form is None or form.has_two_sums:
            return False
        match problem:
            case ExceedanceProblem(largest=True) | LargestProblem():
                # A cover on the period's total leaves no one occurrence a loss of its own.
                return form.period == WHOLE
            case SharingProblem():
                return form.attritional is not None
        return not isinstance(problem, SavingsProblem)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        form, tolerance = problem.programme.form, accuracy.tolerance
        assert form is not None
        model = Compounding(form, Scale.of(form))
        match problem:
            case TailProblem(of_var=True):
                tail = self.delegate(replace(problem, of_var=False), accuracy)
                values = tail.values | {"share": _shares_of_var(model, problem, tolerance)}
                whole = replace(tail, values=values, solver=self.name)
                return replace(whole, solver=names_of(tail, whole))
            case TailProblem():
                values, error = self._tail(model, problem, tolerance)
            case ExceedanceProblem():
                values, error = _exceedance(model, problem, tolerance)
            case LargestProblem():
                values, error = _largest(model, problem.points, tolerance)
            case SharingProblem():
                values, error = _sharing(model, problem.points, tolerance)
            case LayersProblem():
                values, error = _layers(model, problem, tolerance)
            case _:
                values, error = _expected(model, tolerance)
        return Estimate(values, error, self.name)

    def _tail(
        self, model: Compounding, problem: TailProblem, tolerance: float
    ) -> tuple[dict[str, Array], float]:
        levels, period = problem.points, model.form.period
        # Once the occurrences are independent lines, their sum is a plain total.
        becomes_plain = period == WHOLE and not model.form.adds_claims
        compounding = max(_COMPOUNDING * tolerance, 1e-10) * becomes_plain
        least, on_grid = _least_amount(model, tolerance), max(tolerance - compounding, 1e-10)

        def work(model: Compounding, rows: Indexer, halvings: int) -> list[Array]:
            some, fineness = (
                model.take(rows),
                Fineness(halvings, negligible_rate(tolerance, levels)),
            )
            if becomes_plain:
                lines = Programme.gross(some.losses(fineness), some.form.attritional)
                found = self.delegate(replace(problem, programme=lines), Accuracy(compounding))
                return [found[name] for name in _TAIL]
            x = _read(some.totals(fineness), period, levels, problem.pooled)
            return [x.var, x.contribution, x.expected, x.covariance, x.jump_error]

        def floor_of(found: Sequence[Array]) -> Array:
            return np.maximum(SMALL * median_of_draws(found[1]).mean(axis=1), least / (1 - levels))[
                :, None
            ]

        others = [
            Requirement(on_grid, True, floor_of),
            _for_means(model, tolerance, 2),
            Requirement(ANY, True, lambda _: 1.0),
        ]
        figures, excess = _with_quantiles(model, work, tolerance, others)
        return dict(zip(_TAIL, figures, strict=True)), excess * on_grid + compounding


def _with_quantiles(
    model: Compounding,
    work: Callable[[Compounding, Indexer, int], list[Array]],
    tolerance: float,
    others: Sequence[Requirement] = (),
) -> tuple[list[Array], float]:
    """Refine grids until the arrays of ``work``, VaR first, meet their tolerances.

    Returns the arrays, and their largest error as a fraction of that allowed.
    """
    claim, has_attachment = model.scale.claim, model.form.has_attachment
    while True:
        first, finest = work(model, slice(None), 0), min(claim, model.scale.detail)
        least = first[0].min(initial=np.inf, where=first[0] > 0)
        if has_attachment or least >= finest or finest < 1e-30 * claim:
            break
        model = model.down_to(max(least, finest / 100) / 2)
    # Just past an attachment, a quantile is a small difference of large amounts.
    least = has_attachment * min(claim, median_of_draws(first[0]).max() or np.inf)
    quantiles = Requirement(
        var_tolerance(tolerance),
        False,
        lambda x: np.fmax(SMALL * median_of_draws(x[0]), least / 10),
    )
    return extrapolated(partial(work, model), [quantiles, *others], first)


def _least_amount(model: Compounding, tolerance: float) -> float:
    """The floor on the denominator of a mean's relative error, as rounding swamps smaller means."""
    return model.scale.claim * _LEAST / tolerance


def _for_means(model: Compounding, tolerance: float, index: int) -> Requirement:
    """The accuracy to ask of the vertices' expected losses, as a grid is refined.

    They are at position ``index`` among the arrays that each grid yields. Users see only their sum,
    so a small one's error is taken relative to the average over the vertices.
    """
    least = _least_amount(model, tolerance)
    return Requirement(
        tolerance, True, lambda found: np.maximum(median_of_draws(found[index]).mean(), least)
    )


def _read(grid: MultiresolutionGrid, payoff: Payoff, levels: Array, pooled: bool) -> RiskMeasures:
    if pooled:
        total = reduce(added, grid.map(lambda law: law.summed(0)))
        return risk_measures_of(total.times(1 / len(grid.losses)), levels, payoff)
    chunks = grid.map(lambda law: risk_measures_of(law, levels, payoff))
    return RiskMeasures(*map(np.concatenate, zip(*chunks, strict=True)))


def _shares_of_var(model: Compounding, problem: TailProblem, tolerance: float) -> Array:
    """E[X_v | S = VaR] over VaR, as (row, level, vertex), to the tolerance that VaR has."""
    levels, period = problem.points, model.form.period

    def work(model: Compounding, rows: Indexer, halvings: int) -> list[Array]:
        grid = model.take(rows).totals(Fineness(halvings, negligible_rate(tolerance, levels)))
        if period == WHOLE:
            # Only the period's own grid may stop at VaR.
            grid = replace(grid, fineness=Fineness(halvings, (1 - levels.max()) / 4))
        found = _read(grid, period, levels, problem.pooled)
        return [found.var, found.share, found.jump_error]

    shares = Requirement(var_tolerance(tolerance), False, lambda found: 0.1 / found[1].shape[2])
    share = _with_quantiles(model, work, tolerance, [shares])[0][1]
    return share / np.maximum(share.sum(axis=2, keepdims=True), 1e-300)


def _sharing(
    model: Compounding, amounts: Array, tolerance: float
) -> tuple[dict[str, Array], float]:
    """E[X_v | S = x] for a total with a density, and its error; NaN if lost in rounding."""

    def work(rows: Indexer, halvings: int) -> list[Array]:
        grid = model.take(rows).totals(Fineness(halvings, _LEAST))
        return [np.concatenate(list(grid.map(partial(shares_at, amounts=amounts))))]

    floor = 0.1 / model.form.beside.size
    (share,), excess = extrapolated(work, [Requirement(tolerance, False, lambda _: floor)])
    with np.errstate(invalid="ignore"):
        share = share / share.sum(axis=2, keepdims=True)
    return {"payment": share * amounts[:, None]}, excess * tolerance


def _exceedance(
    model: Compounding, problem: ExceedanceProblem, tolerance: float
) -> tuple[dict[str, Array], float]:
    form, amounts, largest = model.form, problem.points, problem.largest

    def read(law: LinearSurvival) -> Array:
        return exceedance_of(law.mapped(form.occurrence if largest else form.period), amounts)

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = model.take(rows), Fineness(halvings, _LEAST / 10)
        chunks = [read(some.largest(fineness))] if largest else some.totals(fineness).map(read)
        return list(np.moveaxis(np.concatenate(list(chunks)), 2, 0))

    if not form.has_attachment:
        model = model.down_to(amounts.min(initial=np.inf, where=amounts > 0))
    least = _LEAST / tolerance
    sizes = least * np.maximum(amounts, model.scale.claim)
    requirements = [
        Requirement(
            tolerance, False, lambda found: np.maximum(SMALL * median_of_draws(found[0]), least)
        ),
        Requirement(
            tolerance, True, lambda found: np.maximum(SMALL * median_of_draws(found[1]), sizes)
        ),
    ]
    (chance, premium), excess = extrapolated(work, requirements)
    return exceedance_values(chance, premium, _LEAST), excess * tolerance


def _largest(model: Compounding, levels: Array, tolerance: float) -> tuple[dict[str, Array], float]:
    def work(model: Compounding, rows: Indexer, halvings: int) -> list[Array]:
        law = model.take(rows).largest(Fineness(halvings, (1 - levels.max()) / 4))
        found = risk_measures_of(law, levels, model.form.occurrence)
        return [found.var, found.jump_error]

    (var,), excess = _with_quantiles(model, work, tolerance)
    return {"VaR": var}, excess * var_tolerance(tolerance)


def _layers(
    model: Compounding, problem: LayersProblem, tolerance: float
) -> tuple[dict[str, Array], float]:
    payoffs, period, distortion = problem.payoffs, model.form.period, problem.distortion
    wholes = [payoff.after(period) for payoff in payoffs]
    model, left = _ending(model.down_to(min(payoff.first_bend for payoff in payoffs)), wholes)
    left = CUTS[-1] / 10 if distortion and left < np.inf else left

    def read(some: Compounding, law: LinearSurvival, rows: slice) -> list[Array]:
        whole = law.summed(1)
        paid = (whole.mapped(payoff) for payoff in wholes)
        found = [*np.moveaxis(np.hstack([exceedance_of(one, np.zeros(1)) for one in paid]), 2, 0)]
        if distortion is None:
            return found
        large = LargeClaims.of(some.take(rows), whole.moment(1)[:, 0, 0])
        law, large = (law, large) if problem.allocate else (whole, large.summed())
        priced = [*wholes[: len(wholes) - problem.unpriced], *[NOTHING] * problem.unpriced]
        prices = [prices_of(law, payoff, distortion, large) for payoff in priced]
        # The middle cut comes first, since the grids are judged by it.
        return [*found, *np.stack(prices, axis=2).swapaxes(0, 1)[[1, 0, 2]]]

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = model.take(rows), Fineness(halvings, left)
        if period == WHOLE and payoffs == (WHOLE,) and distortion is None:
            total = some.lattices(fineness)
            return [total.paying[:, None], total.expected().sum(axis=1)[:, None]]
        chunks = some.totals(fineness).map_rows(partial(read, some))
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    least, of_means = _least_amount(model, tolerance), tolerance if problem.for_means else ANY

    def floor_of(found: Sequence[Array]) -> Array:
        return np.fmax(median_of_draws(found[2]).sum(axis=1).max() / 10**problem.allocate, least)

    requirements = [
        Requirement(
            var_tolerance(tolerance) if problem.for_chances else ANY, False, lambda _: _RARE
        ),
        Requirement(of_means, True, lambda found: np.fmax(median_of_draws(found[1]).max(), least)),
        *(Requirement(limit, True, floor_of) for limit in (tolerance, ANY, ANY) if distortion),
    ]
    (chance, mean, *prices), excess = extrapolated(work, requirements)
    values = {"probability": exceedance_values(chance, mean, _LEAST)["probability"], "mean": mean}
    if distortion is None:
        return values, excess * tolerance
    # No grid shows a chance below the last cut, whatever the distortion makes of it.
    allowed, unseen = max(tolerance, _PAST_THE_CUT), distorted(distortion, np.array(CUTS[-1]))
    floor = np.maximum(floor_of([chance, mean, *prices]), unseen * model.scale.claim / allowed)
    values["price"], error = settled(np.stack([prices[1], prices[0], prices[2]]), floor)
    if not error <= allowed:
        raise GridError(
            f"This price rests on chances below {CUTS[1]:g}, and is known only to {error:.1g} of "
            "itself. Use a larger tolerance (--tolerance) or a milder distortion."
        )
    return values, max(excess * tolerance, error)


def _ending(model: Compounding, payoffs: Sequence[Payoff]) -> tuple[Compounding, float]:
    """The model with grids shortened for these payoffs, and the probability they may leave out.

    Past the last knot of a capped payoff of the period's sum, all totals pay alike, so the grids
    may end there. What lies past the end is shared only roughly among the vertices, which would
    matter if any vertex's claim rate had a gamma multiplier of its own.
    """
    occurrence = model.form.occurrence
    if any(payoff.most == np.inf for payoff in payoffs):
        return model, _LEAST
    has_own = any(part.counts.own for part in model.form.parts)
    if occurrence != WHOLE and (has_own or occurrence.most == np.inf):
        return model, _LEAST
    straight = 1.05 * max(payoff.knots[-1] for payoff in (occurrence, *payoffs))
    return replace(model, scale=model.scale._replace(straight=straight)), np.inf


def _expected(model: Compounding, tolerance: float) -> tuple[dict[str, Array], float]:
    period = model.form.period

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = model.take(rows), Fineness(halvings, _LEAST)
        if period == WHOLE:
            return [some.lattices(fineness).expected()]
        chunks = some.totals(fineness).map(lambda law: law.mapped(period).moment(1))
        return [np.concatenate(list(chunks))[..., 0]]

    (expected,), excess = extrapolated(work, [_for_means(model, tolerance, 0)])
    return {"expected": expected}, excess * tolerance
