"""Why the capital changed between two fits, from portfolios that mix the parts of both."""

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
# The draws used for each step. A draw of an occurrence model costs dozens of times as much.
_DRAWS, _OCCURRENCE_DRAWS = 1000, 150
# Two fits whose usual amounts differ by this factor in every line are taken to differ in unit.
_OTHER_UNIT = 8
# The words that join the parts of a model's description.
_JOINTS = r"(?:, (?:and |plus )?|(?<!rates) and | with )"


def as_last_recorded(fit: FitView, at: Scenario) -> Scenario:
    """Fill in the last recorded exposure and covariates, where the scenario lacks them."""
    spec = fitted_of(fit).spec
    if at.exposure is None and (table := spec.exposure.data) is not None:
        at = replace(at, exposure=table.where(table > 0).ffill().iloc[-1])
    if at.covariates is None and len(spec.covariates.columns):
        at = replace(at, covariates={name: x.iloc[-1] for name, x in spec.covariates.items()})
    return at


class _Side:
    """The earlier or the later fit of a waterfall, thinned to ``draws`` draws.

    Its vertices are matched with the other fit's by the text of their labels.
    """

    def __init__(self, capital: Capital, draws: int) -> None:
        self.capital, self.fitted = capital, fitted_of(capital.fit)
        self.spec, self.rows = self.fitted.spec, self.fitted.losses.evenly(draws)
        self.model = self.model_with(None)
        is_open = self.model.losses.expected().any(axis=0)
        self.places = {str(v): n for n, v in enumerate(self.spec.tree.vertices) if is_open[n]}

    def model_with(self, excess_times: Array | None) -> LossModel:
        """This fit's thinned loss model for its period at risk, with any scaling of amounts.

        ``excess_times`` (draw, vertex) multiplies the excesses over the thresholds.
        """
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
        """Each vertex's exposure in the period at risk, (vertex,)."""
        exposure = self.spec.exposure
        stated = next(
            x for effect, x in stated_data(self.spec, self.capital.at) if effect is exposure
        )
        return stated.to_numpy()[0]


class _Between:
    """Makes portfolios of two fits' common lines, with some parts from each of the fits."""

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
        """Add each fit's severities, rescaled to the other fit's median excess.

        Their key is (the fit that gives the ordinary amounts, the fit that gives the tails).
        """
        usual = [
            side.usual_excess[:, columns]
            for side, columns in zip(self.sides, self.places, strict=True)
        ]
        _check_unit(np.median(usual[1] / usual[0], axis=0))
        for tails, side in enumerate(self.sides):
            times = np.ones(side.usual_excess.shape)
            times[:, self.places[tails]] = usual[1 - tails] / usual[tails]
            self._laws[1 - tails, tails] = side.model_with(times).severities

    @property
    def steps(self) -> list[str]:
        """The steps of the waterfall that can change the capital between these two fits."""
        can_matter = {
            _EXPOSURE: np.ptp(self._exposures, axis=0).any(),
            _ORDINARY: self.sides[0].spec.has_amounts,
            _TAILS: self._is_fitted,
            _ATTRITIONAL: any(side.model.attritional for side in self.sides),
        }
        return [step for step in _STEPS if can_matter.get(step, True)]

    def __call__(self, taken: Collection[str]) -> Portfolio:
        """A portfolio with the later fit's rates, tails, etc. if ``taken``, else the earlier's."""
        # Each is 1 if that step is taken, and so indexes the fit that gives that part.
        exposure, rates, ordinary, tails, dependence, small = (int(s in taken) for s in _STEPS)
        tails = tails if self._is_fitted else ordinary
        # The other lines of the side with the dependence keep their events, and lose nothing.
        model, columns = self.sides[dependence].model, self.places[dependence]
        counts, kept = model.losses.counts, np.isin(np.arange(len(model.tree.vertices)), columns)
        growth, times = self._exposures[exposure] / self._exposures, np.ones(counts.lam.shape)
        lam = self.sides[rates].model.losses.counts.lam[:, self.places[rates]]
        times[:, columns] = lam * growth[rates] / counts.lam[:, columns]
        laws = _moved(self._laws[ordinary, tails], self.places[tails], columns, len(kept))
        if (totals := self.sides[small].model.attritional) is not None:
            means = np.zeros((*totals.shapes.shape, len(kept)))
            means[..., columns] = totals.means[..., self.places[small]] * growth[small]
            totals = replace(totals, means=means)
        model = replace(model, losses=Losses(counts.scaled(times), laws), attritional=totals)
        return portfolio_of(model.with_amounts_times(1.0 * kept[None]))


def change_between(old: Capital, new: Capital) -> pd.DataFrame:
    """Split the change from the old VaR or TVaR to the new by cause: exposure, rates and so on.

    Both are at the new one's confidence level and measure, and are in ``attrs`` as "old" and "new".
    """
    check_alike(old.fit, new.fit)
    fits = [fitted_of(side.fit) for side in (old, new)]
    most = _OCCURRENCE_DRAWS if any(side.spec.options.occurrences for side in fits) else _DRAWS
    draws = min(most, *(len(side.losses) for side in fits))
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
    """Severities for ``width`` vertices, with those of the ``source`` indices at ``target``.

    Any other vertex gets the first source's severity.
    """
    places = np.full(width, source[0])
    places[target] = source
    if np.array_equal(places, np.arange(len(severities.column))):
        return severities
    return Severities(
        tuple((np.array([v]), severities.law_at(origin)) for v, origin in enumerate(places))
    )


def _period_of(fit: FitView) -> tuple[int, str]:
    """The length of the fit's period in months, and its season in words, if it has one."""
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
    """Refuse two fits whose amounts seem to be in different units.

    ``ratios`` (line,) are the later fit's median excesses over the earlier one's.
    """
    if ratios.min() > _OTHER_UNIT or ratios.max() < 1 / _OTHER_UNIT:
        raise ValueError(
            f"The fits seem to have different units: the later one's usual amounts are "
            f"{np.median(ratios):,.3g} times the earlier one's. Fit both in one unit."
        )


def _differences(old: _Side, new: _Side, places: list[Array]) -> list[str]:
    """Notes on how two fits differ besides their data: model, priors, thresholds and lines.

    The waterfall's steps include the effects of these differences without naming them.
    """
    notes, (before, after) = [], (re.split(_JOINTS, side.spec.describe()) for side in (old, new))
    parts = [
        f"{verb} {', '.join(found)}"
        for verb, words, other in (("gained", after, before), ("lost", before, after))
        if (found := [part for part in words if part not in other])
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
            getattr(side.spec, name)[at] for side, at in zip((old, new), places, strict=True)
        )
        if not np.allclose(first, second):
            notes.append(f"The {name} changed, which moves the rates and the amounts.")
    for side, other, verb in ((old, new, "went"), (new, old, "came")):
        if lines := [name for name in side.places if name not in other.places]:
            notes.append(f"The line {listing(lines)} {verb}.")
    return notes
