"""The portfolio that a fit gives for the period at risk, at a stated exposure and covariates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.components.effect import Component, Stated
from ..bayes.components.exposure import Exposure
from ..bayes.posterior import flat, multiples, with_tail_odds
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import muted, plain
from ..data.events import record_of
from ..data.timeline import Timeline, timeline_of
from ..frequency.tree import index_of
from ..risk.grain import Floor
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from .before_fall import earlier_levels, with_earlier_dispersion
from .fitted import Fitted


@dataclass(frozen=True)
class Scenario:
    """The period to forecast: its exposure, covariates, label and length in periods."""

    exposure: Mapping[Hashable, float] | pd.Series | float | None = None
    covariates: Mapping[str, object] | pd.Series | None = None
    period: Hashable | None = None
    horizon: int = 1

    def describe(self) -> str:
        """The scenario's exposure and covariates in words; empty if none were stated."""
        parts = []
        if self.exposure is not None:
            each = self.exposure.items() if hasattr(self.exposure, "items") else ()
            listed = ", ".join(f"{vertex} {value:g}" for vertex, value in each)
            parts.append(f"exposure {listed or self.exposure}")
        for name, value in () if self.covariates is None else self.covariates.items():
            parts.append(f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}")
        return "; ".join(parts)


def portfolio_in(
    fitted: Fitted, at: Scenario, *, before_fall: bool = False, excess_times: Array | None = None
) -> Portfolio:
    """The portfolio of all the fit's draws, for the period at risk ``at``.

    With ``before_fall``, claims are as many and as large as before any unexplained recent fall in
    the data. ``excess_times`` (draw, vertex) multiplies a fitted severity's excesses over the
    threshold, under the same limits.
    """
    spec, posterior = fitted.spec, fitted.posterior
    at = _as_recorded(spec, at)
    data = stated_data(spec, at)
    rates = multiples(posterior, (pair for pair in data if pair[0].on == "rates"))[:, 0]
    amounts = _amounts_level(fitted, data)
    exposure = multiples(posterior, (pair for pair in data if isinstance(pair[0], Exposure)))[:, 0]
    if before_fall:

        def amounts_in(period: Hashable) -> Array | None:
            return _amounts_level(fitted, stated_data(spec, replace(at, period=period)))

        rates, amounts = earlier_levels(fitted, rates, exposure, amounts, amounts_in)
    is_reference = amounts is None or np.array_equal(amounts, flat(posterior, "amount_level"))
    if excess_times is not None:
        amounts, is_reference = excess_times * (1 if amounts is None else amounts), False
    odds = multiples(posterior, (pair for pair in data if pair[0].on == "tails")).ravel()
    if (odds != 1).any():
        posterior, is_reference = with_tail_odds(posterior, odds), False
    portfolio = fitted.reference if is_reference else spec.portfolio_of(posterior, amounts)
    if (rates != 1).any():
        model = loss_model_of(portfolio)
        portfolio = portfolio_of(model.with_counts(model.losses.counts.scaled(rates)))
    if before_fall:
        model = loss_model_of(portfolio)
        steadier = with_earlier_dispersion(fitted, model.losses.counts)
        portfolio = portfolio_of(model.with_counts(steadier))
    if spec.attritional is not None:
        month = next((x["month"].item() for effect, x in data if effect is spec.drift), None)
        small = spec.attritional.at_risk(spec, posterior, exposure, month)
        portfolio = portfolio_of(replace(loss_model_of(portfolio), attritional=small))
    idle = is_closed(spec, at)
    for stated in (x for effect, x in data if isinstance(effect, Exposure)):
        idle = idle | (stated.to_numpy()[0] == 0)
    if idle.all():
        raise ValueError(f"No vertex was on risk in {plain(at.period)!r}. Ask for another period.")
    if idle.any():
        portfolio = portfolio.without(*compress(spec.tree.vertices, idle))
    return with_grain(portfolio.over(at.horizon), spec)


def is_closed(spec: Spec, at: Scenario) -> Array:
    """A mask of the vertices that have closed, or have not yet opened, in the period at risk."""
    return spec.closed_in(_row_of(spec, at.period))


def with_grain(portfolio: Portfolio, spec: Spec) -> Portfolio:
    """Mark a portfolio with its data's thresholds, and whether amounts are per claim or event.

    The portfolio then refuses any cover or damage curve on a loss that those amounts do not show.
    """
    grain = record_of(spec.events).grain()
    # A severity of the user's own is of single claims, whatever the record's amounts are.
    grain = grain if spec.options.family else grain._replace(summed=())
    pairs = zip(spec.tree.vertices, spec.thresholds.tolist(), strict=True)
    grain = grain._replace(
        floors=tuple(Floor(*pair) for pair in pairs if pair[1] > 0 and spec.has_amounts)
    )
    return portfolio_of(replace(loss_model_of(portfolio), grain=grain))


def stated_data(spec: Spec, at: Scenario) -> list[tuple[Component, pd.DataFrame]]:
    """Pair each effect of the model with its data for the period at risk.

    It raises an error if the scenario lacks an exposure or a covariate that the model needs.
    """
    given = dict(at.covariates.items()) if isinstance(at.covariates, Mapping | pd.Series) else {}
    has_exposure, wanted = spec.exposure.data is not None, list(spec.covariates)
    if set(given) != set(wanted) or (at.exposure is None and has_exposure):
        needs = ["exposure=..."] if has_exposure else []
        needs += ["covariates={" + ", ".join(f"{n!r}: ..." for n in wanted) + "}"] if wanted else []
        raise ValueError(
            "This fit changes with the period, so say which period the risk is for: "
            f"fit.portfolio_at({', '.join(needs)}), or --at-exposure and --at NAME=VALUE."
            if needs
            else "This fit has no covariates; leave them out."
        )
    effects = (
        spec.effects if has_exposure or at.exposure is None else (spec.exposure, *spec.effects)
    )
    stated = Stated(at.period, at.exposure, given, index_of(spec.tree).vertices)
    return [(effect, effect.data_at(stated)) for effect in effects]


def _amounts_level(fitted: Fitted, data: list[tuple[Component, pd.DataFrame]]) -> Array | None:
    """The multiplier of claim sizes in the period that ``data`` describes, (draw, vertex).

    It is None if the model's amounts do not change from period to period.
    """
    if not fitted.spec.amounts_move:
        return None
    times = multiples(fitted.posterior, (pair for pair in data if pair[0].on == "amounts"))[:, 0]
    return flat(fitted.posterior, "amount_level") * times


def amounts_level(fitted: Fitted, at: Scenario) -> Array:
    """Each vertex's median multiplier of claim sizes, from those fitted to the scenario's."""
    spec = fitted.spec
    at = _as_recorded(spec, at)
    # The portfolio itself has warned of any extrapolation.
    with muted():
        level = _amounts_level(fitted, stated_data(spec, at))
    return np.ones(len(spec.places)) if level is None else np.median(level, axis=0)


def _row_of(spec: Spec, period: Hashable) -> int:
    """The period's row in the record, or the row past the last if it is later or is None."""
    if period is None:
        return len(spec.events.counts)
    if period in (labels := spec.events.counts.index):
        return labels.get_loc(period)
    timeline = timeline_of(labels, "leave period out")
    return int(np.r_[timeline.months == timeline.month_of(period), True].argmax())


def _as_recorded(spec: Spec, at: Scenario) -> Scenario:
    """Fill a scenario for a fitted period with that period's exposure and covariates.

    Stated values are kept. A vertex that was off risk then gets an exposure of 0.
    """
    exposure, row = spec.exposure, _row_of(spec, at.period)
    if row not in spec.rows:
        return at
    index = int((spec.rows == row).argmax())
    at = replace(at, period=spec.counts.index[index])
    if at.exposure is None and exposure.data is not None:
        values = np.where(exposure.off_risk[index], 0, exposure.relative[index] * exposure.mean)
        at = replace(at, exposure=pd.Series(values, exposure.data.columns))
    if at.covariates is None:
        at = replace(at, covariates={name: x.iloc[index] for name, x in spec.covariates.items()})
    return at


def period_name(spec: Spec, at: Scenario) -> str | None:
    """The label of the period at risk, as text.

    It is None if the record's labels do not tell, or if the stated covariates may stand for any
    period.
    """
    if at.period is not None:
        return str(at.period)
    timeline = Timeline.of(spec.events.counts.index)
    if timeline is None or timeline.is_catalogue:
        return None
    given: dict[Any, Any] = {} if at.covariates is None else dict(at.covariates.items())
    is_next = given.keys() == {"trend"} and np.isclose(given["trend"], next(timeline.later()) / 12)
    return str(timeline.following) if spec.drift or not given or is_next else None


def span_words(spec: Spec, at: Scenario) -> str:
    """The period at risk in words: "2025", "the 12 months from 2025-01" or "one period"."""
    unit, _, season = record_of(spec.events).source.period.partition(" (")
    timeline, name = Timeline.of(spec.events.counts.index), period_name(spec, at)
    if unit == "period" and timeline is not None and not timeline.is_numbered:
        unit = {1: "month", 3: "quarter", 12: "year"}.get(timeline.length, unit)
    season = f" ({season}" if season else ""
    if name is None:
        return (f"one {unit}" if at.horizon == 1 else f"{at.horizon} {unit}s") + season
    if unit == "water year" or timeline is None or timeline.is_numbered:
        name = f"{unit} {name}"
    if at.horizon == 1:
        return name + season if unit.endswith("year") else name
    return f"the {at.horizon} {unit}s{season} from {name}"
