"""A rough fit, before sampling, of how rates and amounts move over time, to detrend amounts."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.messages import warn
from ...data.recording import MATURE
from ...data.timeline import timeline_of
from ..components.drift import Drift
from ..components.effect import summed_terms
from ..lazy import pm
from ..spec import Spec
from .levels import AmountLevels, Basis, amount_levels, rate_signal

_PRIOR_DRAWS = 100


def with_quick_fit(spec: Spec) -> Spec:
    """Add to the `Spec` any drift asked for, and estimates of the amounts' scale by period."""
    periods, basis, drifts = spec.events.counts.index, None, list[Drift]()
    if spec.options.drift:
        if len((timeline := timeline_of(periods, "leave drift out")).months) < 2:
            raise ValueError(
                "drift needs two periods or more. Use a shorter period, or leave it out."
            )
        basis, shown = Basis.of(timeline, len(spec.places)), spec.recorded.rough_shares()
        counts = np.full(shown.shape, np.nan)
        counts[spec.rows], shown[spec.rows] = spec.values, spec.shown
        drifts += [Drift.of("rates", periods, basis, rate_signal(basis, counts, shown))]
    can_move = spec.options.family is not None and (spec.recorded.row >= 0).any()
    if (others := spec.effects_on("amounts")) and not can_move:
        raise ValueError(
            f"The amounts cannot have {others[0].words()[0]}: that needs a fitted severity, and "
            "amounts whose periods are known. Fit a family such as severity='gpd' (--severity gpd)."
        )
    levels = _amount_levels(spec, basis) if can_move and (basis or others) else None
    if basis and levels:
        drifts += [Drift.of("amounts", periods, basis, levels.signal, levels.restated)]
    return replace(spec, effects=(*spec.effects, *drifts), levels=levels)


def _amount_levels(spec: Spec, basis: Basis | None) -> AmountLevels:
    """Estimate the amounts' scale in each period, from those that are comparable between periods.

    Those are the amounts above the highest threshold, in periods whose claims are mostly reported.
    """
    claims, terms = spec.recorded, _prior_terms(spec) if spec.effects_on("amounts") else None
    above = claims.excess - claims.floors.max(axis=0)[claims.vertex]
    used = (claims.row >= 0) & (above > 0) & (claims.developed[claims.row, claims.vertex] >= MATURE)
    if terms is not None and (outside := ~np.isin(claims.row, spec.rows)).any():
        used &= ~outside
        warn(
            f"{outside.sum():,} amounts are from no period that has a fitted count, so they enter "
            "the severity as if the effects on the amounts were at their means. If such a period "
            "was unusual, leave it out of the record."
        )
    cells, shape = (claims.row[used], claims.vertex[used]), claims.developed.shape
    return amount_levels(cells, np.log(above[used]), claims.censored[used], shape, basis, terms)


def _prior_terms(spec: Spec) -> Array:
    """Prior draws (vertex, period, draw) of the effects on the amounts, centred over periods."""
    from ..backend.evaluating import NO_COMPILER
    from ..builder import Builder

    with Builder(spec).model:
        term = summed_terms(spec.effects_on("amounts"), spec.counts.index)
    drawn = pm.draw(term, _PRIOR_DRAWS, random_seed=0, mode=NO_COMPILER).T
    terms = np.zeros((len(spec.places), len(spec.events.counts), _PRIOR_DRAWS))
    terms[:, spec.rows] = drawn - drawn.mean(axis=1, keepdims=True)
    return terms
