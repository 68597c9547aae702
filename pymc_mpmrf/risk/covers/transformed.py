"""A position's figures by FFT, to a tolerance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...core.arrays import Array, Indexer
from ...severity.ramp import WHOLE, Ramp
from .. import at_totals
from ..accuracy import Accuracy
from ..engine.curves import Curves, added
from ..engine.ladder import Fineness, Ladder
from ..engine.limits import var_tolerance
from ..engine.reading import Figures, exceedance_of, figures_of
from ..engine.refining import apart, least_for, refined, usual
from ..tvar import tail_risk
from .route import Route

# A figure is measured against at least this share of the usual draw's, summed over the vertices.
_SMALL = 1e-2
# Chances are good to about this in absolute terms, and amounts to so many claims.
_RESOLUTION = 1e-9


def risk(route: Route, levels: Array, tolerance: float, pooled: bool) -> tuple[Figures, float]:
    """Without the shares of VaR, and with the estimated relative error."""
    own_share = 1.0 if route.is_plain else 0.5

    def work(rows: Indexer, fineness: Fineness) -> tuple[Figures, float]:
        if route.period != WHOLE:
            return _read(route.take(rows).totals(fineness), route.period, levels, pooled), 0.0
        accuracy = Accuracy(max(own_share * tolerance, 1e-10), None, "mean")
        found = tail_risk(route.take(rows).losses(fineness), levels, accuracy, pooled=pooled)
        return found.figures(), float(found.record["error"])

    def excess(first: tuple[Figures, float], second: tuple[Figures, float]) -> float:
        (fine, engine), coarse, least = first, second[0], route.size * _RESOLUTION / tolerance
        whole = usual(fine.contribution.sum(axis=2))
        floor = np.maximum(_SMALL * whole / fine.expected.shape[1], least / (1 - levels))
        mean = fine.expected.sum(axis=1)
        return max(
            (apart(fine.contribution, coarse.contribution, floor[:, None], 2) + engine) / tolerance,
            apart(mean, coarse.expected.sum(axis=1), np.fmax(_SMALL * usual(mean), least), 2)
            / tolerance,
            _var_excess(fine, coarse, _SMALL * whole, tolerance),
        )

    least = least_for(tolerance, 1 - levels.max())
    if route.is_plain and route.period == WHOLE:
        return work(slice(None), Fineness(0, least))
    (figures, _), error = refined(work, excess, len(route), least)
    return figures, error * tolerance


def _var_excess(fine: Figures, coarse: Figures, floor: Array | float, tolerance: float) -> float:
    errors = (apart(fine.var, other, floor) for other in (coarse.var, fine.var + fine.blur))
    return max(errors) / var_tolerance(tolerance)


def _read(ladder: Ladder, ramp: Ramp, levels: Array, pooled: bool) -> Figures:
    if pooled:
        total = reduce(added, ladder.map(lambda curves: curves.summed(0).mapped(ramp)))
        return figures_of(total.times(1 / len(ladder.losses)), levels)
    chunks = ladder.map(lambda curves: figures_of(curves.mapped(ramp), levels))
    return Figures(*map(np.concatenate, zip(*chunks, strict=True)))


def shares_of_var(route: Route, levels: Array, tolerance: float, pooled: bool) -> Array:
    """E[X_v | S = VaR] over VaR, as (row, level, vertex), to the tolerance that VaR has."""

    def work(rows: Indexer, fineness: Fineness) -> Figures:
        # Only the period's own ladder may stop at VaR.
        ladder = route.take(rows).totals(fineness)
        if route.period == WHOLE:
            ladder = replace(ladder, fineness=replace(fineness, least=(1 - levels.max()) / 4))
        return _read(ladder, route.period, levels, pooled)

    def excess(fine: Figures, coarse: Figures) -> float:
        error = apart(fine.share, coarse.share, 0.1 / fine.share.shape[2])
        return max(error / var_tolerance(tolerance), _var_excess(fine, coarse, 0, tolerance))

    return refined(work, excess, len(route), least_for(tolerance, 1 - levels.max()))[0].share


def exceedance(route: Route, amounts: Array, tolerance: float, largest: bool) -> Array:
    """The chance and the stop-loss premium (row, amount, 2), of the total or the ``largest``."""
    if route.is_plain and route.period == WHOLE and not largest:
        return at_totals.exceedance(route.parts[0], amounts, Accuracy(tolerance, None, "mean"))

    def read(curves: Curves) -> Array:
        return exceedance_of(curves.mapped(route.period), amounts)

    def work(rows: Indexer, fineness: Fineness) -> Array:
        if largest:
            return read(route.take(rows).largest(fineness))
        return np.concatenate(list(route.take(rows).totals(fineness).map(read)))

    def excess(fine: Array, coarse: Array) -> float:
        least = _RESOLUTION / tolerance * np.c_[1 + 0 * amounts, np.maximum(amounts, route.size)]
        return apart(fine, coarse, np.maximum(_SMALL * usual(fine), least)) / tolerance

    figures = refined(work, excess, len(route), 1e-10)[0]
    figures[figures[..., 0] < _RESOLUTION, 0] = 0
    return figures


def largest_quantiles(route: Route, levels: Array, tolerance: float) -> Array:
    """Of the period's largest occurrence, (row, level), to the tolerance that VaR has."""

    def work(rows: Indexer, fineness: Fineness) -> Figures:
        return figures_of(route.take(rows).largest(fineness), levels)

    def excess(fine: Figures, coarse: Figures) -> float:
        return _var_excess(fine, coarse, _SMALL * usual(fine.var).max(), tolerance)

    return refined(work, excess, len(route), (1 - levels.max()) / 4)[0].var


def layers(route: Route, ramps: Sequence[Ramp], tolerance: float) -> Array:
    """For each function of the total, its chance of being above 0 and its mean: (row, ramp, 2)."""

    def read(curves: Curves) -> Array:
        whole = curves.summed(1).mapped(route.period)
        return np.hstack([exceedance_of(whole.mapped(ramp), np.zeros(1)) for ramp in ramps])

    def work(rows: Indexer, fineness: Fineness) -> Array:
        if is_whole:
            losses = route.take(rows).losses(fineness)
            return np.c_[1 - losses.chance_of_nothing(), losses.expected().sum(axis=1)][:, None]
        return np.concatenate(list(route.take(rows).totals(fineness, ramps).map(read)))

    def excess(fine: Array, coarse: Array) -> float:
        allowed = np.array([var_tolerance(tolerance), tolerance])
        least = _RESOLUTION / allowed * [1, route.size]
        floor = np.maximum(usual(fine).max(axis=0) * [1e-3, 0.1], least)
        return max(
            apart(fine[..., n], coarse[..., n], floor[n], n + 1) / allowed[n] for n in range(2)
        )

    is_whole = route.period == WHOLE and list(ramps) == [WHOLE]
    if is_whole and route.is_plain:
        return work(slice(None), Fineness(0, 0.0))
    return refined(work, excess, len(route), 1e-10)[0]


def expected(route: Route, tolerance: float) -> Array:
    """E[X_v], (row, vertex)."""
    return risk(route, np.zeros(1), tolerance, False)[0].expected
