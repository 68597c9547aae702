"""Leaving one claim or one period out of a fit, by importance weights or by a new `Spec`.

A draw's log-weight is minus the log-likelihood of what is left out. Weighting keeps whatever was
estimated before sampling. A new `Spec` estimates all that again, except the splice points.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..data.events import events_of, record_of
from .components.drift import Drift
from .components.effect import flat, rows_of
from .components.severity import family_terms
from .estimates.large_amounts import signals, with_large_amounts
from .estimates.levels import Signal
from .estimates.quick_fit import with_quick_fit
from .posterior import multiples
from .spec import Spec


def claim_scores(spec: Spec, posterior: xr.Dataset, position: int) -> Array:
    """The log-likelihood of the claim at this ``position`` in `Spec.amounts`, for each draw.

    Its count adds the log of its period's rate, as it would if the vertices were independent.
    """
    family, (vertex, excess, censored) = (
        spec.options.family,
        spec.amounts.take(np.array([position])),
    )
    assert family is not None
    terms, row = (
        family_terms(spec, posterior)(slice(None), vertex.item()),
        spec.recorded.row[position],
    )
    scores = (family.log_survival if censored.item() else family.log_density)(excess, **terms)[:, 0]
    if row not in spec.rows:
        return scores
    # The chance of passing a raised threshold cancels between the amount's density and the rate.
    period = spec.events.counts.index[[row]]
    effects = ((effect, rows_of(effect, period)) for effect in spec.effects_on("rates"))
    rates = flat(posterior, "lam") * multiples(posterior, effects)[:, 0]
    return scores + np.log(rates[:, vertex.item()])


def other_period_scores(spec: Spec, posterior: xr.Dataset) -> Array:
    """Each period's log-likelihood terms that the pointwise log-likelihood omits, (draw, period).

    They are for its mean log amount, its large amounts' share and size, and its attritional totals.
    """
    scores = np.zeros((len(flat(posterior, "lam")), len(spec.rows)))

    def path(on: str) -> Array:
        pairs = ((effect, rows_of(effect, spec.counts.index)) for effect in spec.effects_on(on))
        return sum((effect.value(posterior, data) for effect, data in pairs), np.zeros(1))

    def of_signal(signal: Signal, path: Array | float, noise: str) -> Array:
        measured = signal.measured - (signal.weights * signal.measured).sum(axis=0)
        loading = flat(posterior, noise)[:, None, None]
        return _one_factor_logp(measured[spec.rows] - path, signal.precision[spec.rows], loading)

    if spec.levels is not None and "amount_noise_sd" in posterior:
        centre = flat(posterior, "amount_centre")[:, None] if "amount_centre" in posterior else 0
        scores += of_signal(spec.levels.signal, path("amounts") - centre, "amount_noise_sd")
    if spec.effects_on("tails"):
        share, size = signals(spec)
        scores += of_signal(share, path("tails"), "tail_noise_sd")
        scores += of_signal(size, 0.0, "tail_size_sd")
    if spec.attritional is not None:
        residual, own_sd, shared_sd = spec.attritional.residuals(spec, posterior)
        seen = np.isfinite(residual)
        scores += _one_factor_logp(np.nan_to_num(residual), seen / own_sd**2, shared_sd)
        scores -= (seen * np.log(own_sd)).sum(axis=2)
    return scores


def _one_factor_logp(residual: Array, precision: Array, loading: Array) -> Array:
    """The log-likelihood (row, period) of normal residuals that share one factor in each period.

    ``residual`` is (row, period, vertex). The factor is integrated out by the Sherman-Morrison
    formula, and the terms in the ``precision`` alone are left out.
    """
    widened = 1 + (precision * loading**2).sum(axis=2)
    pull = (precision * loading * residual).sum(axis=2)
    return (pull**2 / widened - np.log(widened) - (precision * residual**2).sum(axis=-1)) / 2


def without_claim(spec: Spec, position: int) -> Spec:
    """The `Spec` as if the claim at this ``position`` in `Spec.amounts` had not happened."""
    record, row = record_of(spec.events), spec.recorded.row[position]
    assert record.amounts is not None
    left_out = np.arange(len(record.amounts)) == spec.recorded.source[position]
    counts, fitted, vertex = record.counts.copy(), spec.counts.copy(), spec.amounts.vertex[position]
    if row >= 0:
        counts.iloc[row, spec.places[vertex]] -= 1
        fitted.iloc[np.flatnonzero(spec.rows == row), vertex] -= 1
    return _with_record(replace(spec, counts=fitted), counts, record.amounts[~left_out])


def without_period(spec: Spec, period: Hashable) -> Spec:
    """The `Spec` as if this period's counts, amounts and other data were unknown."""
    record = record_of(spec.events)
    counts, amounts = record.counts.astype(float), record.amounts
    counts.loc[period] = np.nan
    if amounts is not None and "period" in amounts:
        amounts = amounts[amounts["period"] != period]
    effects = tuple(replace(effect, data=effect.data.drop(index=period)) for effect in spec.effects)  # type: ignore[type-var]
    small = spec.attritional and replace(spec.attritional, data=spec.attritional.data.drop(period))
    spec = replace(spec, counts=spec.counts.drop(index=period), effects=effects, attritional=small)
    return _with_record(spec, counts, amounts)


def _with_record(spec: Spec, counts: pd.DataFrame, amounts: pd.DataFrame | None) -> Spec:
    """The `Spec` with these counts and amounts, and their movement over time re-estimated."""
    amounts = None if amounts is None else amounts.reset_index(drop=True)
    events = events_of(replace(record_of(spec.events), counts=counts, amounts=amounts))
    named = tuple(effect for effect in spec.effects if not isinstance(effect, Drift))
    bare = with_quick_fit(replace(spec, events=events, effects=named, levels=None))
    # A fit from before the large amounts had a drift must not gain one.
    return with_large_amounts(bare) if spec.effects_on("tails") else bare
