"""What is to be fitted: the user's data and options, checked and in the tree's order."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..core.arrays import Array, floats
from ..core.labels import coordinate, places_in
from ..core.messages import listing, plain
from ..data.events import Events, record_of
from ..data.occurrences import occurrences_of
from ..frequency.occurrences import Occurrences
from ..frequency.sectors import OWN_NAMES, VOLATILE
from ..frequency.tree import Tree, index_of
from ..risk.portfolio import Portfolio
from .components.attritional import AttritionalTotals
from .components.drift import Drift
from .components.effect import Component
from .components.evidence import Evidence
from .components.exposure import Exposure
from .estimates.levels import AmountLevels
from .options import Dependence, ModelOptions
from .priors import DEFAULTS, Prior
from .recorded import Amounts, Recorded, SurvivalPoints


@dataclass(frozen=True)
class Spec:
    """Everything that defines a fit before sampling: the data, the tree, the options and priors.

    ``counts`` are those that inform the fit, and ``severity`` the user's fixed distributions, if
    any. ``constants`` are what the severity family took from the data before sampling, each
    (vertex, ...). ``reasons`` say why this model was chosen, if it was chosen automatically.
    ``levels`` are the amounts' levels by period, if any effect moves them. ``priors`` are the
    user's replacements for the ``default_priors``.
    """

    events: Events
    counts: pd.DataFrame
    tree: Tree
    options: ModelOptions
    severity: Any = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, Array] = field(default_factory=dict)
    reasons: tuple[str, ...] | None = None
    effects: tuple[Component, ...] = ()
    levels: AmountLevels | None = None
    default_priors: Mapping[str, Prior] = field(default_factory=lambda: DEFAULTS)
    attritional: AttritionalTotals | None = None
    evidence: Evidence | None = None
    #: The powers to which some priors are raised, in a fit that tests their weight.
    powers: Mapping[str, float] = field(default_factory=dict)

    def effects_on(self, quantity: str) -> list[Component]:
        """The effects on "rates", "amounts" or "tails" (the odds that an amount is large)."""
        return [effect for effect in self.effects if effect.on == quantity]

    @cached_property
    def exposure(self) -> Exposure:
        return next((effect for effect in self.effects if isinstance(effect, Exposure)), Exposure())

    @property
    def drift(self) -> Drift | None:
        """The drift of the rates, which every fit with drift has."""
        return next((effect for effect in self.effects if isinstance(effect, Drift)), None)

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """All the effects' covariates in the fitted periods, each once."""
        tables = [effect.covariates for effect in self.effects if effect.covariates is not None]
        columns = {name: column.array for table in tables for name, column in table.items()}
        return pd.DataFrame(columns, self.counts.index)

    @property
    def has_amounts(self) -> bool:
        return self.options.family is not None or self.severity is not None

    @cached_property
    def values(self) -> Array:
        return floats(self.counts.to_numpy(dtype=float))

    @cached_property
    def places(self) -> Array:
        """For each of the tree's vertices, the position of its column in the events' counts."""
        return index_of(self.tree).vertices.order(self.events.counts.columns, "counts")

    @cached_property
    def rows(self) -> Array:
        """For each fitted period, the position of its row in the events' counts."""
        return self.events.counts.index.get_indexer(self.counts.index)

    @property
    def volatile(self) -> Array:
        """The positions of the vertices modelled as volatile, that is with overdispersed counts.

        Each has a random gamma multiplier of its own on its rate, and shares no events with others.
        """
        return np.array(self.options.own_factors, int)

    @property
    def calm(self) -> Array:
        """The positions of the vertices whose rates have no gamma multiplier of their own."""
        return np.setdiff1d(np.arange(len(self.tree.vertices)), self.volatile)

    @property
    def open_edges(self) -> Array:
        """A mask of the tree's edges that may share events: neither end is overdispersed."""
        return ~np.isin(index_of(self.tree).ends, self.volatile).any(axis=1)

    @cached_property
    def recorded(self) -> Recorded:
        return Recorded.of(record_of(self.events), self.places)

    @property
    def is_truncated(self) -> bool:
        return bool(self.recorded.floors.any())

    @cached_property
    def varies(self) -> bool:
        """Whether the rates of recorded events differ between periods."""
        partial = self.is_truncated or (self.recorded.developed < 1).any()
        return bool(self.effects_on("rates") or partial)

    @cached_property
    def sizes(self) -> Array:
        """The amounts' estimated scale by (period, vertex), as a multiple of the forecast period's.

        It is 1 if no drift or covariate moves the amounts. An extra last row, the periods' average,
        serves the amounts whose period is unknown.
        """
        if self.levels is None:
            return np.ones((len(self.events.counts) + 1, len(self.places)))
        return np.vstack([self.levels.sizes, np.exp(self.levels.restated)])

    @property
    def amounts_move(self) -> bool:
        return self.levels is not None

    @property
    def moves(self) -> bool:
        """Whether the rates or the amounts differ between periods."""
        return self.varies or self.amounts_move

    @cached_property
    def amounts(self) -> Amounts:
        """The excesses that the severity is fitted to, rescaled to the forecast period."""
        recorded = self.recorded
        return Amounts(
            recorded.vertex,
            recorded.excess / self.sizes[recorded.row, recorded.vertex],
            recorded.censored,
        )

    @cached_property
    def excesses(self) -> list[Array]:
        return self.by_vertex(self.amounts.excess)

    @cached_property
    def floors(self) -> Array:
        """Each (period, vertex)'s threshold less the lowest, rescaled to the forecast period."""
        return self.recorded.floors / self.sizes[:-1]

    @property
    def lowest_limits(self) -> Array:
        """Each vertex's policy limit as an excess, detrended, in the period where it is least."""
        return (self.limits - self.thresholds) / self.sizes.max(axis=0)

    @property
    def comparable(self) -> Array:
        """The excesses of `amounts` made comparable between periods.

        Each is capped at its vertex's lowest limit, and is NaN if any period's threshold would hide
        it.
        """
        vertex, excess, _ = self.amounts
        excess = np.minimum(excess, self.lowest_limits[vertex])
        return np.where(excess > self.floors.max(axis=0)[vertex], excess, np.nan)

    @cached_property
    def survival_points(self) -> SurvivalPoints:
        """The amounts at which the likelihood needs the severity's survival probability.

        They are the limits and raised thresholds, once each, or every amount if the dependence
        within occurrences is fitted to the amounts themselves.
        """
        if self.options.occurrences and not self.options.by_ranks:
            # An occurrence's own term has the chance of its censored amounts.
            assert self.occurrences is not None
            apart = self.amounts.censored & ~np.isin(self.recorded.source, self.occurrences.source)
            return SurvivalPoints(self.amounts, apart * 1.0, np.zeros((0, 0), int))
        return self.recorded.survival_points(self.amounts, self.floors)

    def by_vertex(self, values: Array) -> list[Array]:
        """Split an array with one value for each of `amounts` into one array for each vertex."""
        return np.split(values, np.searchsorted(self.recorded.vertex, range(1, len(self.places))))

    @cached_property
    def occurrences(self) -> Occurrences | None:
        """The occurrences in the fitted periods, or None if the data have no usable ones.

        If the model needs occurrences, their absence raises an error instead.
        """
        try:
            return occurrences_in(self.events, self.counts, self.exposure)
        except ValueError:
            if self.options.occurrences:
                raise
            return None

    @property
    def thresholds(self) -> Array:
        given = self.events.thresholds
        return np.zeros(len(self.places)) if given is None else given.to_numpy()[self.places]

    @property
    def limits(self) -> Array:
        given = self.events.limits
        return np.full(len(self.places), np.inf) if given is None else given.to_numpy()[self.places]

    @property
    def splices(self) -> Array | None:
        knots = self.constants.get("knots")
        return None if knots is None else self.thresholds + knots[:, -1]

    @property
    def coords(self) -> dict[str, Any]:
        coords = {**self.tree.coords, "period": coordinate([plain(p) for p in self.counts.index])}
        coords |= self.options.family.coords if self.options.family else {}
        coords |= {dim: labels for effect in self.effects for dim, labels in effect.coords.items()}
        coords |= {"view": tuple(range(len(self.evidence.views)))} if self.evidence else {}
        volatile = tuple(coords["vertex"][i] for i in self.volatile)
        return coords | ({VOLATILE: volatile} if volatile else {})

    @cached_property
    def shown(self) -> Array:
        """Exposure over its mean, times the rough share of events recorded: (period, vertex)."""
        return self.exposure.relative * self.recorded.rough_shares()[self.rows]

    @property
    def rough_multiplier(self) -> Array:
        """A rough estimate, before sampling, of each period's rate over the base rate.

        It has the exposure, the share recorded and any drift, as (period or 1, vertex or 1).
        """
        if not self.varies:
            return self.exposure.relative
        return self.shown * (self.drift.rough[self.rows] if self.drift else 1)

    @property
    def typical_rates(self) -> Array:
        """Each vertex's mean count at its mean exposure, kept above 0."""
        exposure = np.isfinite(self.values) * self.rough_multiplier
        return (np.nansum(self.values, axis=0) + 0.5) / exposure.sum(axis=0)

    def places_of(self, vertices: pd.Series) -> Array:
        """The position in the tree of each of the events' vertex labels."""
        return self.places.argsort()[places_in(self.events.counts.columns, vertices)]

    def closed_in(self, row: int) -> Array:
        """A mask of the vertices that had closed, or not yet opened, in this row of the record."""
        return np.isin(self.places, record_of(self.events).source.off_risk(row))

    def needed(self, variables: Collection[str]) -> set[str]:
        """The names among the model's ``variables`` that are needed to compute the results."""
        names = {"lam", "alpha", "factor", "factor_shape", "hit", "loading"}
        names |= {*OWN_NAMES, "attritional_mean", "attritional_sd", "attritional_loading"}
        names |= set(self.options.family.parameters if self.options.family else ())
        if self.options.dependence is Dependence.AVERAGE:
            names |= {"share_mean", "share_spread"}
        return names & set(variables) | self.of_effects(variables)

    def of_effects(self, variables: Collection[str]) -> set[str]:
        """The names among the model's ``variables`` that are needed to evaluate the effects."""
        ends = "effect", "_modes", "_trend", "_walk_sd", "_level", "_centre", "_noise_sd", "_drift"
        found = {name for name in variables if name.startswith("base_") or name.endswith(ends)}
        return {name for name in found if self.effects and not name.startswith("standard_")}

    def sampled_name(self, name: str) -> str:
        """The name under which a parameter is sampled: "base_" is put before one that moves.

        The plain name is then kept for the parameter's value in the period at risk.
        """
        family = self.options.family
        is_size = family is not None and self.amounts_move and name in family.sizes
        return f"base_{name}" if is_size or (self.drift and name == "lam") else name

    def severity_draws(self, posterior: xr.Dataset) -> dict[str, Array]:
        """The severity's parameters for the detrended amounts, each (chain, draw, vertex, ...)."""
        names = self.options.family.parameters if self.options.family else ()
        order = list(self.tree.coords["vertex"])
        return {
            n: posterior[self.sampled_name(n)]
            .sel(vertex=order)
            .transpose("chain", "draw", "vertex", ...)
            .values
            for n in names
        }

    def describe(self) -> str:
        names = " and ".join(listing([self.tree.vertices[i]]) for i in self.volatile)
        factors = "own factors" if len(self.volatile) > 1 else "an own factor"
        drivers = [f"{factors} for {names}"] if names else []
        drivers += [part for effect in self.effects for part in effect.words()]
        text = self.options.describe(drivers, self.severity is not None)
        text = text.replace("rates, drift in the amounts", "rates and amounts,")
        others = {"attritional losses": self.attritional, "experts' views": self.evidence}
        more = " and ".join(name for name, given in others.items() if given)
        return f"{text}, plus {more}" if more else text

    def uncapped(self, posterior: xr.Dataset, level: Array | None = None) -> Portfolio:
        """The portfolio of every draw, without the policy limits on the amounts.

        ``level`` (draw, vertex) multiplies the excesses; without it they are as fitted (detrended).
        """
        severity, family = self.severity, self.options.family
        if family is not None:
            draws = self.severity_draws(posterior) | dict(self.constants)
            if level is not None:
                draws = family.rescaled(draws, level.reshape(draws[family.parameters[0]].shape))
            if level is not None and "tail_level" in posterior:
                draws = _with_tail_shifts(draws, posterior)
            severity = family.law(self.thresholds, **draws)
        return Portfolio.from_posterior(posterior, self.tree, severity)

    def portfolio_of(self, posterior: xr.Dataset, level: Array | None = None) -> Portfolio:
        """The portfolio of every draw in the forecast period, at the mean exposure and covariates.

        ``level`` (draw, vertex) replaces the posterior's multiplier of the amounts, "amount_level".
        """
        if level is None and self.amounts_move:
            level = posterior["amount_level"].transpose("chain", "draw", "vertex").values
        portfolio = self.uncapped(posterior, level)
        capped = self.has_amounts and np.isfinite(self.limits).any()
        return portfolio.layer(limit=self.limits) if capped else portfolio


def _with_tail_shifts(draws: dict[str, Array], posterior: xr.Dataset) -> dict[str, Array]:
    """Shift a spliced severity's tail probability and tail scale to the period at risk."""
    share, size = (
        posterior[name].transpose("chain", "draw").values[..., None]
        for name in ("tail_level", "tail_size_level")
    )
    chance = special.expit(special.logit(draws["tail_probability"]) + share)
    return draws | {"tail_probability": chance, "scale": draws["scale"] * np.exp(size)}


def occurrences_in(events: Events, counts: pd.DataFrame, exposure: Exposure) -> Occurrences:
    """The occurrences in the periods of ``counts``, at the vertices that were on risk."""
    off_risk = np.broadcast_to(exposure.off_risk, counts.shape)
    return occurrences_of(record_of(events), counts, off_risk)
