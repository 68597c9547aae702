"""What is to be fitted: the user's data and options, checked and in the tree's order."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats
from ..core.labels import Values, coordinate, label_index, places_in
from ..core.messages import listing, one_of, plain
from ..data.empty_periods import with_empty_periods_as
from ..data.events import Events, events_of, record_of
from ..data.occurrences import occurrences_of
from ..frequency.counts import count_table
from ..frequency.occurrences import Occurrences
from ..frequency.sectors import OWN_NAMES, VOLATILE
from ..frequency.structure import correlations
from ..frequency.tree import Tree, as_tree, heaviest, index_of
from ..risk.portfolio import Portfolio, loss_model_of
from .components.covariates import Design, aligned
from .estimates.levels import Drift
from .estimates.ranks import are_too_close
from .families import FAMILIES
from .options import UNNAMED, Dependence, ModelOptions
from .recorded import Amounts, Passed, Recorded, drift_of

MAX_AVERAGED_VERTICES = 100
TREE_NAMES = ("estimated", "average", "independent")


@dataclass(frozen=True)
class Spec:
    """``counts`` are those that inform the fit, and ``severity`` the user's fixed laws, if any.

    ``constants`` are what the family took from the data before sampling, each (vertex, ...).
    ``reasons`` say why this model was chosen, if it was.
    """

    events: Events
    counts: pd.DataFrame
    design: Design
    tree: Tree
    options: ModelOptions
    severity: Any = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, Array] = field(default_factory=dict)
    reasons: tuple[str, ...] | None = None
    drift: Drift | None = None

    @property
    def has_amounts(self) -> bool:
        return self.options.family is not None or self.severity is not None

    @cached_property
    def values(self) -> Array:
        return floats(self.counts.to_numpy(dtype=float))

    @cached_property
    def places(self) -> Array:
        """The column of the events' counts that each of the tree's vertices is."""
        return index_of(self.tree).vertices.order(self.events.counts.columns, "counts")

    @cached_property
    def rows(self) -> Array:
        """The row of the events' counts that each fitted period is."""
        return self.events.counts.index.get_indexer(self.counts.index)

    @property
    def volatile(self) -> Array:
        """The places of the vertices with a factor of their own, which are off the tree."""
        return np.array(self.options.own_factors, int)

    @property
    def calm(self) -> Array:
        """Those of the others."""
        return np.setdiff1d(np.arange(len(self.tree.vertices)), self.volatile)

    @property
    def open_edges(self) -> Array:
        """Which edges may share events."""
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
        return bool(self.design.varies or self.drift or partial)

    @cached_property
    def sizes(self) -> Array:
        """`Drift.sizes`, or ones. A last row, their average, serves amounts of no known period."""
        if self.drift is None or self.drift.sizes is None:
            return np.ones((len(self.events.counts) + 1, len(self.places)))
        return np.vstack([self.drift.sizes, np.exp(self.drift.restated_level)])

    @property
    def amounts_drift(self) -> bool:
        return self.drift is not None and self.drift.amounts is not None

    @cached_property
    def amounts(self) -> Amounts:
        """Those that inform the severity, restated for the period at risk if they drift."""
        own = self.recorded
        return Amounts(own.vertex, own.excess / self.sizes[own.row, own.vertex], own.censored)

    @cached_property
    def excesses(self) -> list[Array]:
        return self.by_vertex(self.amounts.excess)

    @cached_property
    def floors(self) -> Array:
        """`Recorded.floors`, restated likewise."""
        return self.recorded.floors / self.sizes[:-1]

    @cached_property
    def passed(self) -> Passed:
        """Claims at one limit are listed once, unless each has its own occurrence."""
        if self.options.occurrences and not self.options.by_ranks:
            return Passed(self.amounts, np.ones(len(self.amounts.vertex)), np.zeros((0, 0), int))
        return self.recorded.passed(self.amounts, self.floors)

    def by_vertex(self, values: Array) -> list[Array]:
        """One value for each of `amounts`, split like `excesses`."""
        return np.split(values, np.searchsorted(self.recorded.vertex, range(1, len(self.places))))

    @cached_property
    def occurrences(self) -> Occurrences | None:
        """None if the data have none that can be used, unless the model needs them."""
        try:
            return _occurrences(self.events, self.counts, self.design)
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
        coords |= {"mode": tuple(range(self.drift.basis.paths.shape[1]))} if self.drift else {}
        if len(self.volatile):
            coords[VOLATILE] = tuple(coords["vertex"][place] for place in self.volatile)
        return coords | (
            {"covariate": tuple(self.design.matrix)} if len(self.design.matrix) else {}
        )

    @cached_property
    def shown(self) -> Array:
        """Each fitted (period, vertex)'s relative exposure, times about the share that it shows."""
        return self.design.relative_exposure * self.recorded.rough_shares()[self.rows]

    @property
    def rough_multiplier(self) -> Array:
        """What is known of the rates' multiples before sampling, (period or 1, vertex or 1)."""
        if not self.varies:
            return self.design.relative_exposure
        return self.shown * (self.drift.rough_rates[self.rows] if self.drift else 1)

    @property
    def residuals(self) -> pd.DataFrame:
        """The counts less what moves their rates, so that this is not taken for dependence."""
        return (
            self.design.residuals(self.counts, self.rough_multiplier)
            if self.varies
            else self.counts
        )

    @property
    def typical_rates(self) -> Array:
        """Each vertex's mean count at its mean exposure, kept above 0."""
        exposure = np.isfinite(self.values) * self.rough_multiplier
        return (np.nansum(self.values, axis=0) + 0.5) / exposure.sum(axis=0)

    def places_of(self, vertices: pd.Series) -> Array:
        """The position in the tree of each of the events' vertex labels."""
        return self.places.argsort()[places_in(self.events.counts.columns, vertices)]

    def needed(self, variables: Collection[str]) -> set[str]:
        """Those of the model's variables that the results are made from."""
        names = {"lam", "alpha", "factor", "factor_shape", "effect", "hit", "loading"}
        names |= set(OWN_NAMES)
        names |= set(self.options.family.parameters if self.options.family else ())
        if self.options.dependence is Dependence.AVERAGE:
            names |= {"share_mean", "share_spread"}
        return names & set(variables) | self.of_drift(variables)

    def of_drift(self, variables: Collection[str]) -> set[str]:
        """Those of them that only a fit with drift has."""
        ends = "_modes", "_trend", "_walk_sd", "amount_level", "amount_noise_sd"
        own = {name for name in variables if name.startswith("base_") or name.endswith(ends)}
        return own if self.drift else set()

    def sampled_name(self, name: str) -> str:
        """What drifts keeps its name for the period at risk, and is sampled as its base."""
        family = self.options.family
        is_size = family is not None and self.amounts_drift and name in family.sizes
        return f"base_{name}" if is_size or (self.drift and name == "lam") else name

    def severity_draws(self, posterior: xr.Dataset) -> dict[str, Array]:
        """The fitted family's parameters for `excesses`, each (chain, draw, vertex, ...)."""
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
        drift = ["drift in the rates" + " and amounts," * self.amounts_drift] * bool(self.drift)
        names = " and ".join(listing([self.tree.vertices[place]]) for place in self.volatile)
        own = [
            f"own factors for {names}" if len(self.volatile) > 1 else f"an own factor for {names}"
        ]
        drivers = [*own * bool(names), *self.design.drivers(), *drift]
        return self.options.describe(drivers, self.severity is not None)

    def uncapped(self, posterior: xr.Dataset, level: Array | None = None) -> Portfolio:
        """`portfolio_of` without limits, and by default with the severity of `excesses`."""
        severity, family = self.severity, self.options.family
        if family is not None:
            draws = self.severity_draws(posterior) | dict(self.constants)
            if level is not None:
                draws = family.rescaled(draws, level.reshape(draws[family.parameters[0]].shape))
            severity = family.law(self.thresholds, **draws)
        return Portfolio.from_posterior(posterior, self.tree, severity)

    def portfolio_of(self, posterior: xr.Dataset, level: Array | None = None) -> Portfolio:
        """The portfolio of every draw in the period at risk, at the mean exposure and covariates.

        ``level`` (row, vertex) takes the place of the posterior's "amount_level".
        """
        if level is None and self.amounts_drift:
            level = posterior["amount_level"].transpose("chain", "draw", "vertex").values
        portfolio = self.uncapped(posterior, level)
        capped = self.has_amounts and np.isfinite(self.limits).any()
        return portfolio.layer(limit=self.limits) if capped else portfolio


def specify(
    data: Any,
    tree: Any,
    severity: Any,
    exposure: Any,
    covariates: Any,
    priors: Mapping[str, Any] | None,
    splice: Values | None = None,
    own_factors: Any = None,
    empty_periods: str | None = None,
    **options: Any,
) -> Spec:
    """From the arguments of `fit`. ``options`` are the other fields of `ModelOptions`."""
    if isinstance(tree, str):
        one_of("tree, unless it is a Tree or None,", tree, TREE_NAMES)
        dependence, given = Dependence(tree), None
    elif tree is None:
        dependence, given = Dependence.ESTIMATED, None
    else:
        dependence, given = Dependence.GIVEN, as_tree(tree)
    table = count_table(data, None if given is None else given.vertices)
    events = data if isinstance(data, Events) else Events(table)
    if record := with_empty_periods_as(record_of(events), empty_periods, exposure):
        table = count_table(events := events_of(record), None if given is None else given.vertices)
    counts, design = aligned(table, exposure, covariates)
    counts = count_table(counts)
    if options.get("occurrences"):
        counts = counts if design.varies else _with_part_periods(events, counts)
        given = _tree_of_hits(events, counts, design) if given is None else given
        if not given.edges:
            raise ValueError(
                "occurrences=True (--occurrences) needs two vertices or more; with one, leave it "
                "out."
            )
    if by_correlation := given is None:
        given = heaviest(counts, correlations)
    assert given is not None
    if dependence is Dependence.AVERAGE and len(given.vertices) > MAX_AVERAGED_VERTICES:
        raise ValueError(
            f"tree='average' weighs every pair, so its limit is {MAX_AVERAGED_VERTICES} vertices; "
            f"these data have {len(given.vertices)}. Use tree='estimated' (--tree estimated)."
        )
    volatile = volatile_places(own_factors, given)
    if dependence is Dependence.AVERAGE and len(given.vertices) - len(volatile) <= 1:
        dependence = Dependence.ESTIMATED
    counts.columns = label_index(given.vertices)
    name, fixed = (
        (_family_name(severity, events), None) if isinstance(severity, str) else (None, severity)
    )
    if fixed is not None:
        _check_fixed(Portfolio(given, 1, 0, fixed), events.thresholds)
    if name in FAMILIES and options.get("pool_shape", UNNAMED) is UNNAMED:
        options["pool_shape"] = FAMILIES[name].pooled_by_default
    chosen = ModelOptions(dependence, name, own_factors=volatile, **options)
    spec = Spec(events, counts, design, given, chosen, fixed, dict(priors or {}))
    _check_truncation(spec)
    if chosen.drift:
        parts = spec.recorded, spec.rows, spec.values, design.relative_exposure
        spec = replace(spec, drift=drift_of(record_of(events), *parts, chosen.family is not None))
    if by_correlation and (spec.varies or volatile):
        # What moves the rates is known only now.
        spec = replace(spec, tree=_calm_tree(spec))
    if chosen.occurrences and chosen.family is not None:
        assert spec.occurrences is not None
        found = spec.occurrences, spec.amounts, spec.recorded.source, index_of(spec.tree).ends
        spec = replace(spec, options=replace(chosen, by_ranks=are_too_close(*found)))
    return _with_constants(spec, splice)


def volatile_places(labels: Any, tree: Tree) -> tuple[int, ...]:
    if isinstance(labels, bool):
        raise TypeError("own_factors is a list of vertices. In Python, auto=True chooses them.")
    vertices = index_of(tree).vertices
    is_one = isinstance(labels, str) or not isinstance(labels, Iterable)
    labels = [] if labels is None else [labels] if is_one else labels
    return tuple({vertices.place(label, "own_factors") for label in labels})


def _calm_tree(spec: Spec) -> Tree:
    """The correlation tree of the calm vertices. The others hang on its first."""
    labels, calm = spec.tree.vertices, spec.calm if len(spec.calm) else spec.volatile[:1]
    tree = heaviest(spec.residuals.iloc[:, calm], correlations)
    hanging = [(labels[calm[0]], labels[place]) for place in spec.volatile if place not in calm]
    return Tree([*tree.edges, *hanging], labels)


def _check_truncation(spec: Spec) -> None:
    if record_of(spec.events).floors is None:
        return
    remedy = "or give the highest threshold for all periods"
    if spec.options.occurrences:
        raise ValueError(
            "A threshold that changes does not go with occurrences=True (--occurrences), since it "
            f"changes which vertices an occurrence seems to hit. Fit the counts, {remedy}."
        )
    if not spec.has_amounts:
        raise ValueError(
            "Where the threshold changes, the severity says how many claims it hid. Fit one, "
            f"{remedy}."
        )


def _with_constants(spec: Spec, splice: Values | None) -> Spec:
    family = spec.options.family
    if splice is not None and not (family and family.has_splice):
        raise ValueError(
            "splice= (--splice) needs severity='spliced' (--severity spliced). Add that, or leave "
            "it out."
        )
    if family is None:
        return spec
    whole = spec.by_vertex(~spec.amounts.censored | family.has_splice)
    if bare := [v for v, own in zip(spec.tree.vertices, whole, strict=True) if not own.any()]:
        below = " below its limit" * (spec.events.limits is not None)
        raise ValueError(
            f"Vertex {listing(bare)} has no amounts{below} to fit a severity to. Leave it out, "
            "or fit the counts alone with severity=None (--severity none). In Python you can also "
            "give fixed severities."
        )
    return replace(spec, constants=family.constants(spec, splice))


def _occurrences(events: Events, counts: pd.DataFrame, design: Design) -> Occurrences:
    return occurrences_of(record_of(events), counts, np.broadcast_to(design.off_risk, counts.shape))


def _with_part_periods(events: Events, counts: pd.DataFrame) -> pd.DataFrame:
    """With the periods that have too few days for any count, whose days still have occurrences."""
    every = counts.reindex(events.counts.index)
    return every.iloc[np.unique(_occurrences(events, every, Design()).spells[:, 0])]


def _tree_of_hits(events: Events, counts: pd.DataFrame, design: Design) -> Tree:
    weights = _occurrences(events, counts, design).together()
    # `heaviest` puts the columns in an order of its own, which this row follows.
    places = pd.DataFrame([range(len(weights))], columns=counts.columns)
    return heaviest(places, lambda row: weights[np.ix_(*[row[0].astype(int)] * 2)].round(12))


def _family_name(severity: str, events: Events) -> str | None:
    if severity != "auto":
        return severity
    if events.amounts is None:
        return None
    return "lognormal" if events.thresholds is None else "gpd"


def _check_fixed(portfolio: Portfolio, thresholds: pd.Series | None) -> None:
    if loss_model_of(portfolio).counts.batch.sizes:
        raise ValueError("A fixed severity has one value of each parameter per vertex, not draws.")
    # A law of the excess, taken for one of the amount, would leave the thresholds out.
    for vertex, threshold in () if thresholds is None else thresholds[thresholds > 0].items():
        place = index_of(portfolio.tree).vertices.place(vertex, "thresholds")
        law = loss_model_of(portfolio).severities.law_at(place)
        if law.survival(np.array([0.9 * threshold])).item() < 0.99:
            raise ValueError(
                f"The severity of {vertex!r} has amounts below its threshold of {threshold:g}. A "
                "fixed severity is of the whole amount, so in Python, shift it with "
                "loc=events.thresholds."
            )
