"""Capital and exceedance by the `model` route."""

from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....core.threads import Mapper
from ....severity.mapped import mapped
from ....severity.payoff import NOTHING, WHOLE
from ...losses import Losses
from ..adaptive import SMALL
from ..lattice.tail import Tail, scale_of, var_is_zero
from ..multiresolution.risk_measures import RiskMeasures
from ..tolerances import LEAST_CHANCE_UNDER_COVERS, negligible_rate, var_tolerance
from .bromwich import FILL, BromwichContour
from .search import planned
from .totals import Totals
from .trial import ContourMeasure, Declined, LaplaceModel, Resolution

# One span serves amounts that are this far apart.
_SPREAD = 3
_FEWEST_DRAWS = 64


def is_worth_trying(losses: Losses) -> bool:
    """For the gross loss. Its set-up pays only if many draws share it."""
    return len(losses) >= _FEWEST_DRAWS


def gross_tail(
    losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper
) -> Tail:
    model = LaplaceModel.gross(losses, mapper)
    (var, parts, *_), excess, resolution = _tail(model, levels, tolerance, pooled, False)
    tail = Tail.blank(*parts.shape)
    tail.var, tail.contribution, tail.error[:] = var, parts, excess * tolerance
    tail.size[:] = model.sizes.points * 2 ** (resolution.halvings + 2)
    tail.step[:] = model.first_level(resolution.span)[0] / tail.size
    return tail


class _Tail(ContourMeasure):
    """VaR, the contributions to TVaR, the means, the shares of VaR, and second moments."""

    def __init__(
        self, levels: Array, nothing: Array, tolerance: float, of_var: bool, is_gross: bool
    ) -> None:
        super().__init__(tolerance, negligible_rate(tolerance, levels))
        self.levels, self.of_var, self.is_gross = levels, of_var, is_gross
        self.free = var_is_zero(levels, nothing)

    def read(
        self, totals: Totals, contour: BromwichContour, places: Array, rows: Array
    ) -> list[Array]:
        free, tail, mean = self.free[rows], 1 - self.levels[:, None], totals.whole[:, 1:]
        var = contour.quantiles(totals.smooth[:, 0], places, totals.atoms[:, 0], self.levels)
        is_atom = (abs(places - var[..., None]) < 1e-14 * contour.span) & (
            totals.atoms[:, :1] > 1e-12
        )
        var = np.where(free, 0, np.where(is_atom.any(axis=2), is_atom @ places, var))
        above, atom = totals.above(contour, places, var), totals.at(is_atom)
        # Of an atom at VaR, the share that completes the level is in the tail.
        own = atom[..., 1:] / np.maximum(atom[..., :1], 1e-300)
        parts = above[..., 1:] + own * (tail - above[..., :1])
        parts = np.where(free[..., None], mean[:, None], parts) / tail
        share = np.zeros((*var.shape, 1))
        if self.of_var:
            share = np.where(atom[..., :1] > 0, own, contour.density(totals.smooth[:, 1:], var))
            share *= ~free[..., None] / np.maximum(share.sum(axis=2, keepdims=True), 1e-300)
        return [var, np.maximum(parts, 0), mean, share, totals.square]

    def allowed(self, figures: list[Array]) -> list[Array]:
        var, parts, mean, share, _ = map(np.abs, figures)
        loose = var_tolerance(self.tolerance)
        each = scale_of(parts)
        if not self.is_gross:
            # A cover may leave a vertex next to nothing.
            each = np.maximum(parts, SMALL * parts.mean(axis=2, keepdims=True))
        means = np.maximum(mean, mean.mean(axis=1, keepdims=True))
        sizes = loose * var, self.tolerance * each, self.tolerance * means
        return [*(x + 1e-280 for x in sizes), loose * np.maximum(share, 0.1 / mean.shape[1])]

    def stretch(self, figures: list[Array], span: float) -> Array:
        highest = figures[0].max(axis=1) / span
        return np.select([np.isnan(highest), (highest > 0) & (highest < FILL / 4)], [1.5, 0.4], 1)


def risk(
    model: LaplaceModel, levels: Array, tolerance: float, pooled: bool, of_var: bool
) -> tuple[RiskMeasures, float]:
    """With the estimated relative error."""
    found, excess, _ = _tail(model, levels, tolerance, pooled, of_var)
    var, parts, mean, share, square = found
    if not model.covered.all():
        among = _others(model).covariance_with_total
        square = square + (among.mean(axis=0) if pooled else among)
    covariance = square - mean * mean.sum(axis=1, keepdims=True)
    share = share if of_var else share[..., :0]
    return RiskMeasures(var, parts, share, mean, covariance), excess * tolerance


def _tail(
    model: LaplaceModel, levels: Array, tolerance: float, pooled: bool, of_var: bool
) -> tuple[list[Array], float, Resolution]:
    nothing, scale = model.losses.chance_of_nothing(), model.scale
    nothing = np.full(len(nothing), nothing.mean()) if pooled else nothing
    measure = _Tail(levels, nothing, tolerance, of_var, not model.covered.any())
    return planned(model, measure, 2 * scale.period + 16 * scale.claim, pooled)


def _others(model: LaplaceModel) -> Losses:
    """The occurrences of the claims that are not covered, with no shared factor."""
    losses, payoffs = model.losses, [NOTHING if on else WHOLE for on in model.covered]
    counts = replace(losses.counts, factor_shape=np.full(len(losses), np.inf))
    return Losses(counts, mapped(losses.severities, payoffs))


class _Exceedance(ContourMeasure):
    """The chances and the stop-loss premiums."""

    def __init__(self, amounts: Array, tolerance: float, floor: float) -> None:
        super().__init__(tolerance, floor / 10)
        self.amounts, self.floor = amounts, floor

    def read(
        self, totals: Totals, contour: BromwichContour, places: Array, rows: Array
    ) -> list[Array]:
        at, atoms = self.amounts + np.zeros((len(rows), 1)), totals.atoms[:, 0]
        mass, mean = 1 - atoms.sum(axis=1), totals.whole[:, 1:].sum(axis=1) - atoms @ places
        premium = contour.stop_loss(totals.smooth[:, 0], mass, mean, at)
        premium += atoms @ np.maximum(places[:, None] - self.amounts, 0)
        return [totals.above(contour, places, at)[..., 0], premium]

    def allowed(self, figures: list[Array]) -> list[Array]:
        floors = self.floor * np.stack([np.ones(len(self.amounts)), self.amounts])[:, None]
        return list(np.maximum(self.tolerance * np.stack(figures), floors))

    def stretch(self, figures: list[Array], span: float) -> Array:
        return np.ones(len(figures[0]))


def exceedance(
    model: LaplaceModel, amounts: Array, tolerance: float, floor: float = LEAST_CHANCE_UNDER_COVERS
) -> Array:
    """The chance and the stop-loss premium, (row, amount, 2). A chance under the floor is 0."""
    if amounts.min() <= 0:
        raise Declined
    result, left = np.empty((len(model.losses), len(amounts), 2)), np.ones(len(amounts), bool)
    while left.any():
        own = left & (amounts > amounts[left].max() / _SPREAD)
        measure = _Exceedance(amounts[own], tolerance, floor)
        found = planned(model, measure, amounts[own].max() / (0.8 * FILL), False)[0]
        result[:, own], left = np.dstack(found), left & ~own
    result[result[..., 0] < floor, 0] = 0
    return np.clip(result, 0, [1, np.inf])
