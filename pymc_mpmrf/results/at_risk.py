"""The portfolio of a stated period."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.forecast import Levels, levels_in
from ..bayes.posterior import effects, flat
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.events import record_of
from ..data.timeline import Timeline, timeline_of
from ..frequency.tree import index_of
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from .before_fall import earlier_levels, with_earlier_dispersion
from .fitted import Fitted


@dataclass(frozen=True)
class Scenario:
    """The period at risk, by the arguments of `Fit.portfolio_at`, and that of `Portfolio.over`."""

    exposure: Mapping[Hashable, float] | pd.Series | float | None = None
    covariates: Mapping[str, object] | pd.Series | None = None
    period: Hashable | None = None
    horizon: int = 1

    def describe(self) -> str:
        """Its exposure and covariates in words; empty if none were stated."""
        parts = []
        if self.exposure is not None:
            each = self.exposure.items() if hasattr(self.exposure, "items") else ()
            listed = ", ".join(f"{vertex} {value:g}" for vertex, value in each)
            parts.append(f"exposure {listed or self.exposure}")
        for name, value in () if self.covariates is None else self.covariates.items():
            parts.append(f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}")
        return "; ".join(parts)


def portfolio_in(fitted: Fitted, at: Scenario, *, before_fall: bool = False) -> Portfolio:
    """With ``before_fall``, the claims are as they were before `Fitted.falls`."""
    spec, posterior, vertices = fitted.spec, fitted.posterior, index_of(fitted.spec.tree).vertices
    row, levels = len(spec.events.counts), Levels(np.ones((1, 1)), None)
    if at.period is not None:
        row, levels = _in_period(fitted, at.period)
    at, idle = _as_recorded(spec, at, row)
    rates = levels.rates * spec.design.multiplier_at(
        at.exposure, at.covariates, effects(posterior), vertices
    )
    amounts = levels.amounts
    if before_fall:
        exposure = spec.design.multiplier_at(at.exposure, at.covariates, None, vertices)
        rates, amounts = earlier_levels(
            fitted, rates, exposure, amounts, lambda period: _in_period(fitted, period)[1].amounts
        )
    portfolio = fitted.reference if amounts is None else spec.portfolio_of(posterior, amounts)
    if (rates != 1).any():
        model = loss_model_of(portfolio)
        portfolio = portfolio_of(model.with_counts(model.losses.counts.scaled(rates)))
    if before_fall:
        model = loss_model_of(portfolio)
        steadier = with_earlier_dispersion(fitted, model.losses.counts)
        portfolio = portfolio_of(model.with_counts(steadier))
    idle = idle | np.isin(spec.places, record_of(spec.events).source.off_risk(row))
    if idle.all():
        raise ValueError(f"No vertex was on risk in {at.period!r}. Ask for another period.")
    if idle.any():
        portfolio = portfolio.without(*compress(spec.tree.vertices, idle))
    return with_grain(portfolio.over(at.horizon), spec)


def with_grain(portfolio: Portfolio, spec: Spec) -> Portfolio:
    """The portfolio, which now refuses any cover on a loss that the fitted amounts do not show."""
    grain = record_of(spec.events).grain()
    # A severity of the user's own is of single claims, whatever the record's amounts are.
    grain = grain if spec.options.family else grain._replace(summed=())
    return portfolio_of(replace(loss_model_of(portfolio), grain=grain))


def amounts_level(fitted: Fitted, at: Scenario) -> Array:
    """The period's level of amounts, as a multiple of that of `Spec.amounts`: (vertex,)."""
    if not fitted.spec.amounts_drift:
        return np.ones(len(fitted.spec.places))
    own = None if at.period is None else _in_period(fitted, at.period)[1].amounts
    return np.median(flat(fitted.posterior, "amount_level") if own is None else own, axis=0)


def _in_period(fitted: Fitted, period: Hashable) -> tuple[int, Levels]:
    """Its row of the record, or the row past the last for a later one."""
    spec, labels = fitted.spec, fitted.spec.events.counts.index
    if spec.drift is None and period in labels:
        return labels.get_loc(period), Levels(np.ones((1, 1)), None)
    timeline = timeline_of(labels, "leave period out")
    month = timeline.month_of(period)
    row = int(np.r_[timeline.months == month, True].argmax())
    if spec.drift is None:
        return row, Levels(np.ones((1, 1)), None)
    return row, levels_in(spec, fitted.posterior, timeline, month, fitted.settings["random_seed"])


def _as_recorded(spec: Spec, at: Scenario, row: int) -> tuple[Scenario, Array]:
    """A fitted period's own exposure and covariates, unless stated; and where it had none."""
    design, idle = spec.design, np.zeros(len(spec.places), bool)
    if row not in spec.rows:
        return at, idle
    own = int((spec.rows == row).argmax())
    if at.exposure is None and design.exposure is not None:
        exposure, idle = design.relative_exposure[own] * design.mean_exposure, design.off_risk[own]
        at = replace(at, exposure=pd.Series(exposure, design.exposure.columns))
    if at.covariates is None and design.covariates is not None:
        at = replace(at, covariates={name: x.iloc[own] for name, x in design.covariates.items()})
    return at, idle


def period_name(spec: Spec, at: Scenario) -> str | None:
    """None if the labels do not say, or if stated covariates may stand for any period."""
    if at.period is not None:
        return str(at.period)
    timeline = Timeline.of(spec.events.counts.index)
    if timeline is None or timeline.is_catalogue:
        return None
    given: dict[Any, Any] = {} if at.covariates is None else dict(at.covariates.items())
    is_next = given.keys() == {"trend"} and np.isclose(given["trend"], next(timeline.later()) / 12)
    return str(timeline.following) if spec.drift or not given or is_next else None


def span_words(spec: Spec, at: Scenario) -> str:
    """Such as "2025", "the 12 months from 2025-01" or "one period"."""
    unit, _, season = record_of(spec.events).source.period.partition(" (")
    timeline, name = Timeline.of(spec.events.counts.index), period_name(spec, at)
    if unit == "period" and timeline is not None and not timeline.is_numbered:
        unit = {1: "month", 3: "quarter", 12: "year"}.get(timeline.length, unit)
    season = f" ({season}" * bool(season)
    if name is None:
        return (f"one {unit}" if at.horizon == 1 else f"{at.horizon} {unit}s") + season
    if unit == "water year" or timeline is None or timeline.is_numbered:
        name = f"{unit} {name}"
    if at.horizon == 1:
        return name + season * unit.endswith("year")
    return f"the {at.horizon} {unit}s{season} from {name}"
