"""`change`: the portfolios that lie between two fits, each with some parts of the later one."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.batch import Batch
from ..core.messages import listing
from ..data.events import record_of
from ..data.timeline import Timeline
from ..decisions.change import LINES, Ends, waterfall
from ..risk.losses import Losses
from ..risk.model import LossModel
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from ..severity.blocks import Severities
from .at_risk import Scenario, portfolio_in, stated_data
from .capital import Capital
from .parameter_groups import excesses_at
from .view import FitView, fitted_of

_STEPS = "exposure", "rates", "ordinary amounts", "tails", "dependence", "attritional losses"
_EXPOSURE, _RATES, _ORDINARY, _TAILS, _DEPENDENCE, _ATTRITIONAL = _STEPS
# The draws of the steps. An occurrence model's cost some dozens of times as much.
_DRAWS, _OCCURRENCE_DRAWS = 1000, 150
# Two fits whose usual amounts differ by this factor in every line are taken to differ in unit.
_OTHER_UNIT = 8
# The words that join the parts of a model's description.
_JOINTS = r"(?:, (?:and |plus )?|(?<!rates) and | with )"


def as_last_recorded(fit: FitView, at: Scenario) -> Scenario:
    """With the last period's exposure and covariates, where they are needed and not given."""
    spec = fitted_of(fit).spec
    if at.exposure is None and (table := spec.exposure.data) is not None:
        at = replace(at, exposure=table.where(table > 0).ffill().iloc[-1])
    if at.covariates is None and len(spec.covariates.columns):
        at = replace(at, covariates={name: x.iloc[-1] for name, x in spec.covariates.items()})
    return at


class _Side:
    """One fit's part in the steps, at so many ``draws``. Its vertices are known by their text."""

    def __init__(self, capital: Capital, draws: int) -> None:
        self.capital, self.fitted = capital, fitted_of(capital.fit)
        self.spec, self.rows = self.fitted.spec, self.fitted.losses.evenly(draws)
        self.model = self.model_with(None)
        is_open = self.model.losses.expected().any(axis=0)
        self.places = {str(v): n for n, v in enumerate(self.spec.tree.vertices) if is_open[n]}

    def model_with(self, excess_times: Array | None) -> LossModel:
        """``excess_times`` (draw, vertex) multiplies the excesses over the thresholds."""
        every = None
        if excess_times is not None:
            every = np.ones(self.fitted.losses.counts.lam.shape)
            every[self.rows] = excess_times
        whole = portfolio_in(self.fitted, self.capital.at, excess_times=every)
        batch = Batch({"draw": len(self.rows)}, xr.Coordinates())
        return loss_model_of(whole).take(self.rows, batch)

    @cached_property
    def usual_excess(self) -> Array:
        return excesses_at(portfolio_of(self.model), self.spec, 0.5)

    @property
    def exposure(self) -> Array:
        """That of the period at risk, (vertex,)."""
        own = self.spec.exposure
        stated = next(x for effect, x in stated_data(self.spec, self.capital.at) if effect is own)
        return stated.to_numpy()[0]


class _Between:
    """The lines that both sides have, with some parts of the earlier fit and some of the later."""

    def __init__(self, old: _Side, new: _Side) -> None:
        self.sides, self.lines = (old, new), [name for name in old.places if name in new.places]
        if not self.lines:
            raise ValueError(
                f"The fits have no line in common: one has {listing(old.places)}, and the other "
                f"{listing(new.places)}. Give a line the same label in both."
            )
        self.places = [np.array([side.places[name] for name in self.lines]) for side in self.sides]
        self._is_fitted = all(side.spec.options.family for side in self.sides)
        self._exposures = np.ones((2, len(self.lines)))
        if all(side.spec.exposure.data is not None for side in self.sides):
            self._exposures = np.stack([old.exposure[self.places[0]], new.exposure[self.places[1]]])
        self._laws = {(n, n): side.model.severities for n, side in enumerate(self.sides)}
        if self._is_fitted:
            self._add_mixed_laws()

    def _add_mixed_laws(self) -> None:
        """Each side's laws at the other's median, by the sides of (ordinary amounts, tails)."""
        usual = [
            side.usual_excess[:, own] for side, own in zip(self.sides, self.places, strict=True)
        ]
        _check_unit(np.median(usual[1] / usual[0], axis=0))
        for tails, side in enumerate(self.sides):
            times = np.ones(side.usual_excess.shape)
            times[:, self.places[tails]] = usual[1 - tails] / usual[tails]
            self._laws[1 - tails, tails] = side.model_with(times).severities

    @property
    def steps(self) -> list[str]:
        """Those that can change anything."""
        can_matter = {
            _EXPOSURE: np.ptp(self._exposures, axis=0).any(),
            _ORDINARY: self.sides[0].spec.has_amounts,
            _TAILS: self._is_fitted,
            _ATTRITIONAL: any(side.model.attritional for side in self.sides),
        }
        return [step for step in _STEPS if can_matter.get(step, True)]

    def __call__(self, taken: Collection[str]) -> Portfolio:
        """Each name below is 1 if that step is taken, and so picks its side."""
        exposure, rates, ordinary, tails, dependence, small = (int(s in taken) for s in _STEPS)
        tails = tails if self._is_fitted else ordinary
        # The other lines of the side with the dependence keep their events, and lose nothing.
        model, own = self.sides[dependence].model, self.places[dependence]
        counts, kept = model.losses.counts, np.isin(np.arange(len(model.tree.vertices)), own)
        growth, times = self._exposures[exposure] / self._exposures, np.ones(counts.lam.shape)
        lam = self.sides[rates].model.losses.counts.lam[:, self.places[rates]]
        times[:, own] = lam * growth[rates] / counts.lam[:, own]
        laws = _moved(self._laws[ordinary, tails], self.places[tails], own, len(kept))
        if (totals := self.sides[small].model.attritional) is not None:
            means = np.zeros((*totals.shapes.shape, len(kept)))
            means[..., own] = totals.means[..., self.places[small]] * growth[small]
            totals = replace(totals, means=means)
        model = replace(model, losses=Losses(counts.scaled(times), laws), attritional=totals)
        return portfolio_of(model.with_amounts_times(1.0 * kept[None]))


def change_between(old: Capital, new: Capital) -> pd.DataFrame:
    """The waterfall at the later one's level and by its measure. Its ``attrs`` have the ends."""
    check_alike(old.fit, new.fit)
    fits = [fitted_of(own.fit) for own in (old, new)]
    most = _OCCURRENCE_DRAWS if any(own.spec.options.occurrences for own in fits) else _DRAWS
    draws = min(most, *(len(own.losses) for own in fits))
    between = _Between(before := _Side(old, draws), after := _Side(new, draws))
    figures = replace(old, stated_measure=new.measure).lead["predictive"], new.lead["predictive"]
    if not np.isfinite(figures).all():
        raise ValueError("One fit's TVaR is infinite. Compare by measure='VaR' (--measure VaR).")
    have_other_lines = before.places.keys() != after.places.keys()
    ends = Ends(portfolio_of(before.model), portfolio_of(after.model), figures, have_other_lines)
    table = waterfall(ends, between.steps, between, new.levels[-1], new.measure)
    shown = [step for step in _STEPS if step != _ATTRITIONAL or step in between.steps]
    table = table.reindex([*shown, LINES], fill_value=0.0)
    table.attrs = {
        "old": float(figures[0]),
        "new": float(figures[1]),
        "spans": (old.span, new.span),
        "kappa": new.levels[-1],
        "measure": new.measure,
        "notes": _differences(before, after, between.places),
    }
    return table


def _moved(severities: Severities, source: Array, target: Array, width: int) -> Severities:
    """With the laws of the ``source`` places at the ``target`` ones. Any others get the first."""
    places = np.full(width, source[0])
    places[target] = source
    if np.array_equal(places, np.arange(len(severities.column))):
        return severities
    return Severities(
        tuple((np.array([v]), severities.law_at(own)) for v, own in enumerate(places))
    )


def _period_of(fit: FitView) -> tuple[int, str]:
    """The months of a period, and its season."""
    events = fit.events
    timeline = Timeline.of(events.counts.index)
    season = record_of(events).source.period.partition(" (")[2]
    return 12 if timeline is None else timeline.length, f" ({season}" if season else ""


def check_alike(old: FitView, new: FitView) -> None:
    """Refuse two fits whose figures cannot be compared."""
    if fitted_of(old).spec.has_amounts != fitted_of(new).spec.has_amounts:
        raise ValueError(
            "The fits have different units: one counts events, and the other has amounts. Fit both "
            "with a severity, or both without."
        )
    if (before := _period_of(old)) != (after := _period_of(new)):
        raise ValueError(
            f"The fits have different periods: {before[0]} months{before[1]} in the earlier, and "
            f"{after[0]}{after[1]} in the later. Fit both with the same season and period= "
            "(--period)."
        )


def _check_unit(ratios: Array) -> None:
    """``ratios`` (line,) are the later fit's median excesses over the earlier one's."""
    if ratios.min() > _OTHER_UNIT or ratios.max() < 1 / _OTHER_UNIT:
        raise ValueError(
            f"The fits seem to have different units: the later one's usual amounts are "
            f"{np.median(ratios):,.3g} times the earlier one's. Fit both in one unit."
        )


def _differences(old: _Side, new: _Side, places: list[Array]) -> list[str]:
    """Sentences on what changed besides the data, which the steps take in without saying so."""
    notes, (before, after) = [], (re.split(_JOINTS, side.spec.describe()) for side in (old, new))
    parts = [
        f"{verb} {', '.join(found)}"
        for verb, own, other in (("gained", after, before), ("lost", before, after))
        if (found := [part for part in own if part not in other])
    ]
    if parts:
        notes.append(f"The model changed: it {', and '.join(parts)}.")
    before, after = (side.fitted.settings["priors"] for side in (old, new))
    laws = [
        {name: prior[:2] for name, prior in side.spec.default_priors.items()} for side in (old, new)
    ]
    changed = [
        name
        for name in before.keys() & after.keys()
        if laws[0].get(name) != laws[1].get(name)
        or (before[name] != after[name] and name in old.fitted.own_priors | new.fitted.own_priors)
    ]
    if changed:
        notes.append(f"The priors of {listing(sorted(changed), 12)} changed.")
    for name in ("thresholds", "limits"):
        first, second = (
            getattr(side.spec, name)[own] for side, own in zip((old, new), places, strict=True)
        )
        if not np.allclose(first, second):
            notes.append(f"The {name} changed, which moves the rates and the amounts.")
    for side, other, verb in ((old, new, "went"), (new, old, "came")):
        if lines := [name for name in side.places if name not in other.places]:
            notes.append(f"The line {listing(lines)} {verb}.")
    return notes
