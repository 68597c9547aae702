"""VaR, TVaR and other risk measures, as integrals of a piecewise linear survival function."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....frequency.moments import product
from ....severity.payoff import Payoff
from .survival import LinearSurvival

# A chance that is the level up to rounding reaches it.
_FUZZ = 1 + 1e-10


class RiskMeasures(NamedTuple):
    """VaR, its allocation and that of TVaR, and the moments of a total.

    ``var`` is (row, level), ``contribution`` to TVaR and ``share`` of VaR (row, level, vertex), and
    ``expected`` and ``covariance`` with the total (row, vertex).

    ``jump_error`` is how far VaR may be off because an atom is beside it. The density jumps there,
    which two lattices can smooth alike.
    """

    var: Array
    contribution: Array
    share: Array
    expected: Array
    covariance: Array
    jump_error: Array


def _past(law: LinearSurvival) -> Array:
    """E[X_v; total past each point], (row, vertex, point)."""
    paid = law.mass * ((law.x[:-1] + law.x[1:]) / 2)
    past = np.pad(paid[..., ::-1].cumsum(axis=2)[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    return past + law.rest[..., :1]


def _quantiles(x: Array, above: Array, tail: Array) -> tuple[Array, Array, Array]:
    """The quantiles at ``tail`` probabilities of the survival function ``above``, linear in ``x``.

    Also returns the interval of ``x`` that holds each, and the fraction of it above the quantile.
    """
    rows, end = (
        np.arange(len(above))[:, None],
        (above[:, None] > tail[..., None] * _FUZZ).sum(axis=2),
    )
    cell = (end - 1).clip(0, len(x) - 2)
    mass = np.maximum(above[rows, cell] - above[rows, cell + 1], 1e-300)
    inside = np.where(end > 0, np.clip((tail - above[rows, cell + 1]) / mass, 0, 1), 1)
    return x[cell + 1] - inside * (x[cell + 1] - x[cell]), cell, inside


def _jump_error(law: LinearSurvival, tail: Array, payoff: Payoff) -> Array:
    x, above = law.x, law.above.sum(axis=1)
    near = (_quantiles(x, above, tail[None])[1][..., None] + np.arange(-3, 4)).clip(0, len(x) - 2)
    mass = -np.diff(above)[np.arange(len(above))[:, None, None], near]
    is_atom = np.diff(x)[near] == 0
    unplaced = (mass * ~is_atom).max(axis=2) * (is_atom & (mass > 0)).any(axis=2) / 2
    high, low = (_quantiles(x, above, np.maximum(tail + n * unplaced, 0))[0] for n in (-1, 1))
    return (payoff(high) - payoff(low)) / 2


def risk_measures_of(law: LinearSurvival, levels: Array, payoff: Payoff) -> RiskMeasures:
    """VaR, its and TVaR's allocations, and moments of ``payoff(total)``, at confidence levels."""
    jump_error, law = _jump_error(law, 1 - levels, payoff), law.mapped(payoff)
    x, whole, tail = law.x, law.above.sum(axis=1), 1 - levels
    (var, cell, inside), rows = _quantiles(x, whole, tail[None]), np.arange(len(whole))[:, None]
    masses, past = law.mass.swapaxes(1, 2), _past(law).swapaxes(1, 2)
    mass, pays = masses[rows, cell], var > 0
    paid = past[rows, cell + 1] + mass * (inside * (x[cell + 1] + var) / 2)[..., None]
    # Shares belong to the cells' middles. An atom has its own, and lends them to no neighbour.
    middle, width = (x[:-1] + x[1:]) / 2, np.diff(x)
    other = np.clip(cell + np.where(var > middle[cell], 1, -1), 0, len(width) - 1)
    smooth = (width[cell] > 0) & (width[other] > 0) & masses[rows, other].any(axis=2)
    apart = np.where(smooth & (other != cell), middle[other] - middle[cell], np.inf)
    here, beside = (_shares(masses[rows, at]) for at in (cell, other))
    share = (here + (beside - here) * ((var - middle[cell]) / apart)[..., None]) * pays[..., None]
    expected, square = past[:, 0], law.moment(2)[..., 0]
    with np.errstate(invalid="ignore"):
        covariance = square - product(expected, expected.sum(axis=1, keepdims=True))
    covariance = np.where(np.isinf(square), np.inf, covariance)
    return RiskMeasures(var, paid / tail[:, None], share, expected, covariance, jump_error)


def _shares(mass: Array) -> Array:
    return mass / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)


def shares_at(law: LinearSurvival, amounts: Array) -> Array:
    """E[X_v | S = x] / x at these ``amounts`` x, (draw, x, vertex), for a total S without atoms.

    The shares are 0 at a total so far out that its density is rounding.
    """
    above, middle = law.above.sum(axis=1), (law.x[:-1] + law.x[1:]) / 2
    cell = np.searchsorted(middle, amounts).clip(1, len(middle) - 1)
    through = ((amounts - middle[cell - 1]) / (middle[cell] - middle[cell - 1]))[:, None]
    low, high = (_shares(law.mass[..., at].swapaxes(1, 2)) for at in (cell - 1, cell))
    chance = law.survival(amounts).sum(axis=1) / above[:, :1]
    return (low + through * (high - low)) * (np.minimum(chance, 1 - chance) > 1e-7)[..., None]


def exceedance_of(law: LinearSurvival, amounts: Array) -> Array:
    """P(total > x) and E[(total − x)+] at ``amounts`` (x,), as (row, x, 2)."""
    whole = law.summed(1)
    premium = np.maximum(whole.moment(1) - whole.limited_moment(amounts), 0)
    return np.stack([whole.survival(amounts)[:, 0].clip(0, 1), premium[:, 0]], axis=2)
