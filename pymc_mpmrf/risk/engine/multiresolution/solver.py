"""A position's figures by FFT, to a tolerance."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ....core.arrays import Array, Indexer
from ....severity.payoff import WHOLE, Payoff
from ... import at_totals
from ...accuracy import Accuracy
from ...covers.compound_form import CompoundForm
from ...tvar import tail_risk
from ..adaptive import ANY, SMALL, Requirement, extrapolated, usual
from ..laplace import solver as direct_figures
from ..laplace.trial import Declined
from ..tolerances import LEAST_CHANCE_UNDER_COVERS, negligible_rate, var_tolerance
from .grid import Fineness, MultiresolutionGrid
from .risk_measures import RiskMeasures, exceedance_of, risk_measures_of
from .survival import LinearSurvival, added

# A cover's chances are measured against at least this.
_RARE = 1e-3
# The compounding's share of the tolerance, where grids take the rest.
_COMPOUNDING = 0.5


def _with_quantiles(
    form: CompoundForm,
    work: Callable[[CompoundForm, Indexer, int], list[Array]],
    tolerance: float,
    others: Sequence[Requirement] = (),
) -> tuple[list[Array], float]:
    """`extrapolated`, for work whose first array has quantiles. The grids reach the least."""
    while True:
        first, finest = work(form, slice(None), 0), min(form.scale.claim, form.scale.detail)
        least = first[0].min(initial=np.inf, where=first[0] > 0)
        if form.has_attachment or least >= finest or finest < 1e-30 * form.scale.claim:
            break
        form = form.down_to(max(least, finest / 100) / 2)
    # Just past an attachment, a quantile is a small difference of large amounts.
    least = form.has_attachment * min(form.scale.claim, usual(first[0]).max() or np.inf)
    kind = Requirement(
        var_tolerance(tolerance), False, lambda x: np.fmax(SMALL * usual(x[0]), least / 10)
    )
    return extrapolated(partial(work, form), [kind, *others], first)


def _means(form: CompoundForm, tolerance: float, place: int) -> Requirement:
    """Each vertex's, of which only the sum is shown."""
    least = form.scale.claim * LEAST_CHANCE_UNDER_COVERS / tolerance
    return Requirement(tolerance, True, lambda found: np.maximum(usual(found[place]).mean(), least))


def risk(
    form: CompoundForm, levels: Array, tolerance: float, pooled: bool
) -> tuple[RiskMeasures, float]:
    """Without the shares of VaR, and with the estimated relative error."""
    if form.is_plain and form.period == WHOLE:
        found = tail_risk(form.parts[0], levels, Accuracy(tolerance, None, "mean"), pooled=pooled)
        return found.figures(), float(found.record["error"])
    if (direct := form.direct) is not None:
        with suppress(Declined):
            return direct_figures.risk(direct, levels, tolerance, pooled, False)
    compounding = max(_COMPOUNDING * tolerance, 1e-10) * (form.period == WHOLE)
    least, own = (
        form.scale.claim * LEAST_CHANCE_UNDER_COVERS / tolerance,
        max(tolerance - compounding, 1e-10),
    )

    def work(form: CompoundForm, rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = form.take(rows), Fineness(halvings, negligible_rate(tolerance, levels))
        if compounding:
            accuracy = Accuracy(compounding, None, "mean")
            x = tail_risk(some.losses(fineness), levels, accuracy, pooled=pooled).figures()
        else:
            x = _read(some.totals(fineness), form.period, levels, pooled)
        return [x.var, x.contribution, x.expected, x.covariance, x.jump_error + 0 * x.var]

    def floor_of(found: Sequence[Array]) -> Array:
        return np.maximum(SMALL * usual(found[1]).mean(axis=1), least / (1 - levels))[:, None]

    kinds = [
        Requirement(own, True, floor_of),
        _means(form, tolerance, 2),
        Requirement(ANY, True, lambda _: 1.0),
    ]
    (var, parts, mean, covariance), excess = _with_quantiles(form, work, tolerance, kinds)
    figures = RiskMeasures(var, parts, np.zeros((*var.shape, 0)), mean, covariance)
    return figures, excess * own + compounding


def _read(grid: MultiresolutionGrid, payoff: Payoff, levels: Array, pooled: bool) -> RiskMeasures:
    if pooled:
        total = reduce(added, grid.map(lambda law: law.summed(0)))
        return risk_measures_of(total.times(1 / len(grid.losses)), levels, payoff)
    chunks = grid.map(lambda law: risk_measures_of(law, levels, payoff))
    return RiskMeasures(*map(np.concatenate, zip(*chunks, strict=True)))


def shares_of_var(form: CompoundForm, levels: Array, tolerance: float, pooled: bool) -> Array:
    """E[X_v | S = VaR] over VaR, as (row, level, vertex), to the tolerance that VaR has."""

    def work(form: CompoundForm, rows: Indexer, halvings: int) -> list[Array]:
        grid = form.take(rows).totals(Fineness(halvings, negligible_rate(tolerance, levels)))
        if form.period == WHOLE:
            # Only the period's own grid may stop at VaR.
            grid = replace(grid, fineness=Fineness(halvings, (1 - levels.max()) / 4))
        found = _read(grid, form.period, levels, pooled)
        return [found.var, found.share, np.asarray(found.jump_error)]

    shares = Requirement(var_tolerance(tolerance), False, lambda found: 0.1 / found[1].shape[2])
    share = _with_quantiles(form, work, tolerance, [shares])[0][1]
    return share / np.maximum(share.sum(axis=2, keepdims=True), 1e-300)


def exceedance(form: CompoundForm, amounts: Array, tolerance: float, largest: bool) -> Array:
    """The chance and the stop-loss premium (row, amount, 2), of the total or the ``largest``."""
    if form.is_plain and form.period == WHOLE and not largest:
        return at_totals.exceedance(form.parts[0], amounts, Accuracy(tolerance, None, "mean"))

    def read(law: LinearSurvival) -> Array:
        return exceedance_of(law.mapped(form.occurrence if largest else form.period), amounts)

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = form.take(rows), Fineness(halvings, LEAST_CHANCE_UNDER_COVERS / 10)
        chunks = [read(some.largest(fineness))] if largest else some.totals(fineness).map(read)
        return list(np.moveaxis(np.concatenate(list(chunks)), 2, 0))

    if not form.has_attachment:
        form = form.down_to(amounts.min(initial=np.inf, where=amounts > 0))
    least = LEAST_CHANCE_UNDER_COVERS / tolerance
    sizes = least * np.maximum(amounts, form.scale.claim)
    kinds = [
        Requirement(tolerance, False, lambda found: np.maximum(SMALL * usual(found[0]), least)),
        Requirement(tolerance, True, lambda found: np.maximum(SMALL * usual(found[1]), sizes)),
    ]
    chance, premium = extrapolated(work, kinds)[0]
    return np.dstack(
        [np.where(chance < LEAST_CHANCE_UNDER_COVERS, 0, np.minimum(chance, 1)), premium]
    )


def largest_quantiles(form: CompoundForm, levels: Array, tolerance: float) -> Array:
    """Of the period's largest occurrence, (row, level), to the tolerance that VaR has."""

    def work(form: CompoundForm, rows: Indexer, halvings: int) -> list[Array]:
        law = form.take(rows).largest(Fineness(halvings, (1 - levels.max()) / 4))
        found = risk_measures_of(law, levels, form.occurrence)
        return [found.var, np.asarray(found.jump_error)]

    return _with_quantiles(form, work, tolerance)[0][0]


def layers(
    form: CompoundForm, payoffs: Sequence[Payoff], tolerance: float, for_means: bool
) -> Array:
    """For each function of the total, its chance of being above 0 and its mean: (row, payoff, 2).

    The means are held to the tolerance only ``for_means``.
    """
    form = form.down_to(min(payoff.first_bend for payoff in payoffs))

    def read(law: LinearSurvival) -> Array:
        whole = law.summed(1).mapped(form.period)
        return np.hstack([exceedance_of(whole.mapped(payoff), np.zeros(1)) for payoff in payoffs])

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = form.take(rows), Fineness(halvings, LEAST_CHANCE_UNDER_COVERS)
        if is_whole:
            losses = some.losses(fineness)
            return [1 - losses.chance_of_nothing()[:, None], losses.expected().sum(axis=1)[:, None]]
        return list(np.moveaxis(np.concatenate(list(some.totals(fineness).map(read))), 2, 0))

    is_whole = form.period == WHOLE and list(payoffs) == [WHOLE]
    if is_whole and form.is_plain:
        return np.dstack(work(slice(None), 0))
    least = form.scale.claim * LEAST_CHANCE_UNDER_COVERS / tolerance
    kinds = [
        Requirement(var_tolerance(tolerance), False, lambda _: _RARE),
        Requirement(
            tolerance if for_means else ANY, True, lambda x: np.fmax(usual(x[1]).max(), least)
        ),
    ]
    chance, mean = extrapolated(work, kinds)[0]
    return np.dstack([np.where(chance < LEAST_CHANCE_UNDER_COVERS, 0, np.minimum(chance, 1)), mean])


def expected(form: CompoundForm, tolerance: float) -> Array:
    """E[X_v], (row, vertex)."""
    if form.is_plain and form.period == WHOLE:
        return form.parts[0].expected()

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = form.take(rows), Fineness(halvings, LEAST_CHANCE_UNDER_COVERS)
        if form.period == WHOLE:
            return [some.losses(fineness).expected()]
        chunks = some.totals(fineness).map(lambda law: law.mapped(form.period).moment(1))
        return [np.concatenate(list(chunks))[..., 0]]

    return extrapolated(work, [_means(form, tolerance, 0)])[0][0]
