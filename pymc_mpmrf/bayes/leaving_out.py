"""A fit without one claim or one period, or with a prior scaled: as weights, or as a new `Spec`.

A draw's log-weight is minus the log-likelihood of what is left out. It keeps what was estimated
before sampling, which a new `Spec` estimates again, the splice points apart.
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


def claim_scores(spec: Spec, posterior: xr.Dataset, place: int) -> Array:
    """What the amount at this place in `Spec.amounts` adds to the log-likelihood, (row,).

    Its count adds the log of its period's rate, as it would if the vertices were independent.
    """
    family, (vertex, excess, censored) = spec.options.family, spec.amounts.take(np.array([place]))
    assert family is not None
    terms, row = family_terms(spec, posterior)(slice(None), vertex.item()), spec.recorded.row[place]
    scores = (family.log_survival if censored.item() else family.log_density)(excess, **terms)[:, 0]
    if row not in spec.rows:
        return scores
    # The chance of passing a raised threshold cancels between the amount's density and the rate.
    period = spec.events.counts.index[[row]]
    effects = ((effect, rows_of(effect, period)) for effect in spec.effects_on("rates"))
    rates = flat(posterior, "lam") * multiples(posterior, effects)[:, 0]
    return scores + np.log(rates[:, vertex.item()])


def other_period_scores(spec: Spec, posterior: xr.Dataset) -> Array:
    """The log-likelihood (row, fitted period) of what the pointwise one leaves out.

    Those are the level of a period's amounts, its large amounts and its attritional totals.
    """
    scores = np.zeros((len(flat(posterior, "lam")), len(spec.rows)))

    def path(on: str) -> Array:
        pairs = ((effect, rows_of(effect, spec.counts.index)) for effect in spec.effects_on(on))
        return sum((effect.value(posterior, data) for effect, data in pairs), np.zeros(1))

    def of_signal(signal: Signal, path: Array | float, noise: str) -> Array:
        measured = signal.measured - (signal.weights * signal.measured).sum(axis=0)
        loading = flat(posterior, noise)[:, None, None]
        return _one_factor(measured[spec.rows] - path, signal.precision[spec.rows], loading)

    if spec.levels is not None and "amount_noise_sd" in posterior:
        centre = flat(posterior, "amount_centre")[:, None] if "amount_centre" in posterior else 0
        scores += of_signal(spec.levels.signal, path("amounts") - centre, "amount_noise_sd")
    if spec.effects_on("tails"):
        share, size = signals(spec)
        scores += of_signal(share, path("tails"), "tail_noise_sd")
        scores += of_signal(size, 0.0, "tail_size_sd")
    if spec.attritional is not None:
        residual, own, shared = spec.attritional.residuals(spec, posterior)
        seen = np.isfinite(residual)
        scores += _one_factor(np.nan_to_num(residual), seen / own**2, shared)
        scores -= (seen * np.log(own)).sum(axis=2)
    return scores


def _one_factor(residual: Array, precision: Array, loading: Array) -> Array:
    """Normal cells (row, period, vertex) with one factor a period, by Sherman and Morrison."""
    widened = 1 + (precision * loading**2).sum(axis=2)
    pull = (precision * loading * residual).sum(axis=2)
    return (pull**2 / widened - np.log(widened) - (precision * residual**2).sum(axis=-1)) / 2


def without_claim(spec: Spec, place: int) -> Spec:
    """As if the amount at this place in `Spec.amounts` had not happened."""
    record, row = record_of(spec.events), spec.recorded.row[place]
    assert record.amounts is not None
    is_it = np.arange(len(record.amounts)) == spec.recorded.source[place]
    counts, fitted, vertex = record.counts.copy(), spec.counts.copy(), spec.amounts.vertex[place]
    if row >= 0:
        counts.iloc[row, spec.places[vertex]] -= 1
        fitted.iloc[np.flatnonzero(spec.rows == row), vertex] -= 1
    return _again(replace(spec, counts=fitted), counts, record.amounts[~is_it])


def without_period(spec: Spec, period: Hashable) -> Spec:
    """As if nothing were known of this period."""
    record = record_of(spec.events)
    counts, amounts = record.counts.astype(float), record.amounts
    counts.loc[period] = np.nan
    if amounts is not None and "period" in amounts:
        amounts = amounts[amounts["period"] != period]
    effects = tuple(replace(own, data=own.data.drop(index=period)) for own in spec.effects)  # type: ignore[type-var]
    small = spec.attritional and replace(spec.attritional, data=spec.attritional.data.drop(period))
    spec = replace(spec, counts=spec.counts.drop(index=period), effects=effects, attritional=small)
    return _again(spec, counts, amounts)


def _again(spec: Spec, counts: pd.DataFrame, amounts: pd.DataFrame | None) -> Spec:
    """With this record, and with the levels estimated from it."""
    amounts = None if amounts is None else amounts.reset_index(drop=True)
    events = events_of(replace(record_of(spec.events), counts=counts, amounts=amounts))
    named = tuple(effect for effect in spec.effects if not isinstance(effect, Drift))
    bare = with_quick_fit(replace(spec, events=events, effects=named, levels=None))
    # A fit from before the large amounts had a drift must not gain one.
    return with_large_amounts(bare) if spec.effects_on("tails") else bare
