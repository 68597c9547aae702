"""What a fit would say if the record had ended before an unexplained fall in its claims.

The fit takes a fall partly for a lower level and partly for chance, so both are undone. This stands
in for a second fit, which a saved one could not run.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..data.breaks import dispersion
from ..data.timeline import timeline_of
from ..frequency.moments import covariance_with_total, through_factors
from ..frequency.parameters import CountParameters
from .fitted import Fitted

# The factors' variance is divided by at most this.
_MOST_STEADYING = 1e4


def earlier_levels(
    fitted: Fitted,
    rates: Array,
    exposure: Array,
    amounts: Array | None,
    amounts_in: Callable[[Hashable], Array | None],
) -> tuple[Array, Array | None]:
    """Raise the multipliers of claim ``rates`` and ``amounts`` to what they were before a fall.

    A fall is an unexplained recent drop in claims. A rate is drawn from its gamma posterior, given
    the earlier counts alone. ``amounts_in`` gives the amounts' multiplier in a past period.
    """
    spec, lam = fitted.spec, fitted.losses.counts.lam
    rng, rates = np.random.default_rng(fitted.settings["random_seed"]), rates * np.ones(lam.shape)
    usual = np.isfinite(spec.values) * spec.shown
    for fall in fitted.falls:
        found, weight = np.nansum(spec.values[fall.before], axis=0), usual[fall.before].sum(axis=0)
        earlier = rng.gamma(found + 0.5, size=lam.shape) / np.maximum(weight, 1e-9) * exposure / lam
        falling = (weight > 0) & (fall.place is None or np.arange(len(found)) == fall.place)
        rates = _higher(rates, earlier, falling)
        if amounts is not None:
            then = amounts_in(spec.counts.index[fall.before[len(fall.before) // 2]])
            assert then is not None
            amounts = _higher(amounts, then, falling)
    return rates, amounts


def _higher(first: Array, second: Array, allowed: Array) -> Array:
    """For each ``allowed`` vertex, the set of draws with the higher median; else the first."""
    return np.where(allowed & (np.median(second, axis=0) > np.median(first, axis=0)), second, first)


def with_earlier_dispersion(fitted: Fitted, counts: CountParameters) -> CountParameters:
    """Shrink the rates' gamma factors, so the total count varies no more than before claims fell.

    Each draw takes its own dispersion φ·n/χ²(n), for the φ of those earlier periods and its n
    degrees of freedom.
    """
    spec, timeline = fitted.spec, timeline_of(fitted.spec.counts.index, "")
    months, rows = timeline.months, timeline.order
    rows = rows[months[rows] <= min(months[fall.before].max() for fall in fitted.falls)]
    usual = (np.isfinite(spec.values) * spec.shown * spec.typical_rates).sum(axis=1)[rows]
    found = np.nansum(spec.values[rows], axis=1)
    if not counts.has_factors or (freedom := (len(rows) - 1) * 2 / 3) < 1:
        return counts
    rng = np.random.default_rng([fitted.settings["random_seed"], 1])
    ratio = dispersion(found, usual) * freedom / rng.chisquare(freedom, len(counts))
    mean, ones = counts.lam.sum(axis=1), np.ones(counts.lam.shape)
    of_tree = covariance_with_total(counts.without_factors(), ones, ones).sum(axis=1) / mean
    of_factors = through_factors(counts, counts.lam).sum(axis=1) / mean**2
    allowed = np.maximum((ratio - of_tree) / found.mean(), of_factors / _MOST_STEADYING)
    times = np.maximum(of_factors / allowed, 1)
    own_factors = counts.own and counts.own._replace(shapes=counts.own.shapes * times[:, None])
    return replace(counts, factor_shape=counts.factor_shape * times, own=own_factors)
