"""VaR, TVaR and exceedance probabilities, from the total loss's inverted Laplace transform."""

import numpy as np

from ....core.arrays import Array
from ..adaptive import SMALL
from ..tolerances import negligible_rate, scale_of, var_is_zero, var_tolerance
from .bromwich import FILL, BromwichContour
from .totals import Totals
from .trial import ContourMeasure


class TailOnContour(ContourMeasure):
    """Finds VaR, the allocations of VaR and TVaR, and moments, from a Laplace transform."""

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
        at_var = atom[..., 1:] / np.maximum(atom[..., :1], 1e-300)
        parts = above[..., 1:] + at_var * (tail - above[..., :1])
        parts = np.where(free[..., None], mean[:, None], parts) / tail
        share = np.zeros((*var.shape, 1))
        if self.of_var:
            share = np.where(atom[..., :1] > 0, at_var, contour.density(totals.smooth[:, 1:], var))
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


class ExceedanceOnContour(ContourMeasure):
    """Reads exceedance probabilities and stop-loss premiums off a Laplace transform."""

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
