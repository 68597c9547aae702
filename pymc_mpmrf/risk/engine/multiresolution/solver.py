"""A position's figures by FFT, to a tolerance."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ....core.arrays import Array, Indexer
from ....severity.payoff import WHOLE, Ramp
from ... import at_totals
from ...accuracy import Accuracy
from ...covers.compound_form import Route
from ...tvar import tail_risk
from ..adaptive import ANY, SMALL, Kind, refined, usual
from ..laplace import solver as direct_figures
from ..laplace.trial import TooRough
from ..tolerances import RESOLUTION, negligible_rate, var_tolerance
from .grid import Fineness, Ladder
from .risk_measures import Figures, exceedance_of, figures_of
from .survival import Curves, added

# A cover's chances are measured against at least this.
_RARE = 1e-3
# The compounding's share of the tolerance, where ladders take the rest.
_COMPOUNDING = 0.5


def _with_quantiles(
    route: Route,
    work: Callable[[Route, Indexer, int], list[Array]],
    tolerance: float,
    others: Sequence[Kind] = (),
) -> tuple[list[Array], float]:
    """`refined`, for work whose first array has quantiles. The ladders reach down to the least."""
    while True:
        first, finest = work(route, slice(None), 0), min(route.scale.claim, route.scale.detail)
        least = first[0].min(initial=np.inf, where=first[0] > 0)
        if route.has_attachment or least >= finest or finest < 1e-30 * route.scale.claim:
            break
        route = route.down_to(max(least, finest / 100) / 2)
    # Just past an attachment, a quantile is a small difference of large amounts.
    least = route.has_attachment * min(route.scale.claim, usual(first[0]).max() or np.inf)
    kind = Kind(var_tolerance(tolerance), False, lambda x: np.fmax(SMALL * usual(x[0]), least / 10))
    return refined(partial(work, route), [kind, *others], first)


def _means(route: Route, tolerance: float, place: int) -> Kind:
    """Each vertex's, of which only the sum is shown."""
    least = route.scale.claim * RESOLUTION / tolerance
    return Kind(tolerance, True, lambda found: np.maximum(usual(found[place]).mean(), least))


def risk(route: Route, levels: Array, tolerance: float, pooled: bool) -> tuple[Figures, float]:
    """Without the shares of VaR, and with the estimated relative error."""
    if route.is_plain and route.period == WHOLE:
        found = tail_risk(route.parts[0], levels, Accuracy(tolerance, None, "mean"), pooled=pooled)
        return found.figures(), float(found.record["error"])
    if (direct := route.direct) is not None:
        with suppress(TooRough):
            return direct_figures.risk(direct, levels, tolerance, pooled, False)
    compounding = max(_COMPOUNDING * tolerance, 1e-10) * (route.period == WHOLE)
    least, own = route.scale.claim * RESOLUTION / tolerance, max(tolerance - compounding, 1e-10)

    def work(route: Route, rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = route.take(rows), Fineness(halvings, negligible_rate(tolerance, levels))
        if compounding:
            accuracy = Accuracy(compounding, None, "mean")
            x = tail_risk(some.losses(fineness), levels, accuracy, pooled=pooled).figures()
        else:
            x = _read(some.totals(fineness), route.period, levels, pooled)
        return [x.var, x.contribution, x.expected, x.covariance, x.blur + 0 * x.var]

    def floor_of(found: Sequence[Array]) -> Array:
        return np.maximum(SMALL * usual(found[1]).mean(axis=1), least / (1 - levels))[:, None]

    kinds = [
        Kind(own, True, floor_of),
        _means(route, tolerance, 2),
        Kind(ANY, True, lambda _: 1.0),
    ]
    (var, parts, mean, covariance), excess = _with_quantiles(route, work, tolerance, kinds)
    figures = Figures(var, parts, np.zeros((*var.shape, 0)), mean, covariance)
    return figures, excess * own + compounding


def _read(ladder: Ladder, ramp: Ramp, levels: Array, pooled: bool) -> Figures:
    if pooled:
        total = reduce(added, ladder.map(lambda curves: curves.summed(0)))
        return figures_of(total.times(1 / len(ladder.losses)), levels, ramp)
    chunks = ladder.map(lambda curves: figures_of(curves, levels, ramp))
    return Figures(*map(np.concatenate, zip(*chunks, strict=True)))


def shares_of_var(route: Route, levels: Array, tolerance: float, pooled: bool) -> Array:
    """E[X_v | S = VaR] over VaR, as (row, level, vertex), to the tolerance that VaR has."""

    def work(route: Route, rows: Indexer, halvings: int) -> list[Array]:
        ladder = route.take(rows).totals(Fineness(halvings, negligible_rate(tolerance, levels)))
        if route.period == WHOLE:
            # Only the period's own ladder may stop at VaR.
            ladder = replace(ladder, fineness=Fineness(halvings, (1 - levels.max()) / 4))
        found = _read(ladder, route.period, levels, pooled)
        return [found.var, found.share, np.asarray(found.blur)]

    shares = Kind(var_tolerance(tolerance), False, lambda found: 0.1 / found[1].shape[2])
    share = _with_quantiles(route, work, tolerance, [shares])[0][1]
    return share / np.maximum(share.sum(axis=2, keepdims=True), 1e-300)


def exceedance(route: Route, amounts: Array, tolerance: float, largest: bool) -> Array:
    """The chance and the stop-loss premium (row, amount, 2), of the total or the ``largest``."""
    if route.is_plain and route.period == WHOLE and not largest:
        return at_totals.exceedance(route.parts[0], amounts, Accuracy(tolerance, None, "mean"))

    def read(curves: Curves) -> Array:
        return exceedance_of(curves.mapped(route.occurrence if largest else route.period), amounts)

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = route.take(rows), Fineness(halvings, RESOLUTION / 10)
        chunks = [read(some.largest(fineness))] if largest else some.totals(fineness).map(read)
        return list(np.moveaxis(np.concatenate(list(chunks)), 2, 0))

    if not route.has_attachment:
        route = route.down_to(amounts.min(initial=np.inf, where=amounts > 0))
    least = RESOLUTION / tolerance
    sizes = least * np.maximum(amounts, route.scale.claim)
    kinds = [
        Kind(tolerance, False, lambda found: np.maximum(SMALL * usual(found[0]), least)),
        Kind(tolerance, True, lambda found: np.maximum(SMALL * usual(found[1]), sizes)),
    ]
    chance, premium = refined(work, kinds)[0]
    return np.dstack([np.where(chance < RESOLUTION, 0, np.minimum(chance, 1)), premium])


def largest_quantiles(route: Route, levels: Array, tolerance: float) -> Array:
    """Of the period's largest occurrence, (row, level), to the tolerance that VaR has."""

    def work(route: Route, rows: Indexer, halvings: int) -> list[Array]:
        curves = route.take(rows).largest(Fineness(halvings, (1 - levels.max()) / 4))
        found = figures_of(curves, levels, route.occurrence)
        return [found.var, np.asarray(found.blur)]

    return _with_quantiles(route, work, tolerance)[0][0]


def layers(route: Route, ramps: Sequence[Ramp], tolerance: float, for_means: bool) -> Array:
    """For each function of the total, its chance of being above 0 and its mean: (row, ramp, 2).

    The means are held to the tolerance only ``for_means``.
    """
    route = route.down_to(min(ramp.first_bend for ramp in ramps))

    def read(curves: Curves) -> Array:
        whole = curves.summed(1).mapped(route.period)
        return np.hstack([exceedance_of(whole.mapped(ramp), np.zeros(1)) for ramp in ramps])

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = route.take(rows), Fineness(halvings, RESOLUTION)
        if is_whole:
            losses = some.losses(fineness)
            return [1 - losses.chance_of_nothing()[:, None], losses.expected().sum(axis=1)[:, None]]
        return list(np.moveaxis(np.concatenate(list(some.totals(fineness).map(read))), 2, 0))

    is_whole = route.period == WHOLE and list(ramps) == [WHOLE]
    if is_whole and route.is_plain:
        return np.dstack(work(slice(None), 0))
    least = route.scale.claim * RESOLUTION / tolerance
    kinds = [
        Kind(var_tolerance(tolerance), False, lambda _: _RARE),
        Kind(tolerance if for_means else ANY, True, lambda x: np.fmax(usual(x[1]).max(), least)),
    ]
    chance, mean = refined(work, kinds)[0]
    return np.dstack([np.where(chance < RESOLUTION, 0, np.minimum(chance, 1)), mean])


def expected(route: Route, tolerance: float) -> Array:
    """E[X_v], (row, vertex)."""
    if route.is_plain and route.period == WHOLE:
        return route.parts[0].expected()

    def work(rows: Indexer, halvings: int) -> list[Array]:
        some, fineness = route.take(rows), Fineness(halvings, RESOLUTION)
        if route.period == WHOLE:
            return [some.losses(fineness).expected()]
        chunks = some.totals(fineness).map(lambda curves: curves.mapped(route.period).moment(1))
        return [np.concatenate(list(chunks))[..., 0]]

    return refined(work, [_means(route, tolerance, 0)])[0][0]
