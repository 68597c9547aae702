"""Figures from the `Curves` of a period's total."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...frequency.moments import product
from .curves import Curves


class Figures(NamedTuple):
    """``var`` is (row, level), ``contribution`` to TVaR and ``share`` of VaR (row, level, vertex),
    and ``expected`` and ``covariance`` with the total (row, vertex)."""

    var: Array
    contribution: Array
    share: Array
    expected: Array
    covariance: Array


def _past(curves: Curves) -> Array:
    """E[X_v; total past each point], (row, vertex, point)."""
    paid = curves.mass * ((curves.x[:-1] + curves.x[1:]) / 2)
    past = np.pad(paid[..., ::-1].cumsum(axis=2)[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    return past + curves.rest[..., :1]


def figures_of(curves: Curves, levels: Array) -> Figures:
    x, whole, tail = curves.x, curves.above.sum(axis=1), 1 - levels
    rows = np.arange(len(whole))[:, None]
    end = (whole[:, None] > (tail * (1 + 1e-10))[:, None]).sum(axis=2)
    pays, cell = end > 0, np.maximum(end - 1, 0)
    masses, past = curves.mass.swapaxes(1, 2), _past(curves).swapaxes(1, 2)
    mass = masses[rows, cell]
    inside = np.clip((tail - whole[rows, cell + 1]) / np.maximum(mass.sum(axis=2), 1e-300), 0, 1)
    inside = np.where(pays, inside, 1)
    var = (x[cell + 1] - inside * (x[cell + 1] - x[cell])) * pays
    paid = past[rows, cell + 1] + mass * (inside * (x[cell + 1] + var) / 2)[..., None]
    # Shares belong to the cells' middles. An atom has its own, and lends them to no neighbour.
    middle, width = (x[:-1] + x[1:]) / 2, np.diff(x)
    other = np.clip(cell + np.where(var > middle[cell], 1, -1), 0, len(width) - 1)
    smooth = (width[cell] > 0) & (width[other] > 0) & masses[rows, other].any(axis=2)
    apart = np.where(smooth & (other != cell), middle[other] - middle[cell], np.inf)
    own, beside = (_shares(masses[rows, at]) for at in (cell, other))
    share = (own + (beside - own) * ((var - middle[cell]) / apart)[..., None]) * pays[..., None]
    expected, square = past[:, 0], curves.moment(2)[..., 0]
    with np.errstate(invalid="ignore"):
        covariance = square - product(expected, expected.sum(axis=1, keepdims=True))
    covariance = np.where(np.isinf(square), np.inf, covariance)
    return Figures(var, paid / tail[:, None], share, expected, covariance)


def _shares(mass: Array) -> Array:
    return mass / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)


def exceedance_of(curves: Curves, amounts: Array) -> Array:
    """P(total > x) and E[(total − x)+], as (row, x, 2)."""
    whole = curves.summed(1)
    premium = np.maximum(whole.moment(1) - whole.limited(amounts), 0)
    return np.stack([whole.survival(amounts)[:, 0].clip(0, 1), premium[:, 0]], axis=2)


def largest_of(rates: Curves, factor_shape: Array) -> Curves:
    """From the rates of occurrences, minus the log of the cdf of a period's largest."""
    whole, mixed = rates.summed(1), np.isfinite(factor_shape)
    above, shape = whole.above.copy(), factor_shape[mixed, None, None]
    above[mixed] = shape * np.log1p(above[mixed] / shape)
    return Curves(whole.x, above, whole.rest)
