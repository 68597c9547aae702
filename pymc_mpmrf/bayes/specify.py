"""From the arguments of `fit` to a `Spec`: the checks, and the estimates that precede sampling."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.labels import Values, label_index
from ..core.messages import listing, one_of
from ..data.empty_periods import with_empty_periods_as
from ..data.events import Events, events_of, record_of
from ..frequency.counts import count_table
from ..frequency.structure import correlations
from ..frequency.tree import Tree, as_tree, heaviest, index_of
from ..risk.portfolio import Portfolio, loss_model_of
from .components.amount_covariates import AmountCovariates
from .components.attritional import AttritionalTotals
from .components.covariates import Covariates
from .components.drift import Drift
from .components.effect import Component, Effect
from .components.evidence import Evidence
from .components.exposure import Exposure, with_exposure
from .components.own_effect import OwnEffect
from .estimates.large_amounts import with_large_amounts
from .estimates.quick_fit import with_quick_fit
from .estimates.ranks import are_too_close
from .estimates.tree import calm_tree, tree_of_hits
from .families import FAMILIES
from .options import UNNAMED, Dependence, ModelOptions
from .spec import Spec, occurrences_in

#: The kinds of effect that a file may hold.
COMPONENTS = Exposure, Covariates, AmountCovariates, Drift, OwnEffect
MAX_AVERAGED_VERTICES = 100
TREE_NAMES = ("estimated", "average", "independent")


def specify(
    data: Any,
    tree: Any = None,
    severity: Any = "auto",
    priors: Mapping[str, Any] | None = None,
    splice: Values | None = None,
    own_factors: Any = None,
    empty_periods: str | None = None,
    exposure: Any = None,
    covariates: Any = None,
    amount_covariates: Any = None,
    effects: Iterable[Effect] = (),
    attritional: Any = None,
    evidence: Any = None,
    **options: Any,
) -> Spec:
    """Check the arguments of `fit`, and make the `Spec` with its estimates before sampling.

    ``options`` are the other fields of `ModelOptions`.
    """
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
    counts, exposure = with_exposure(table, exposure)
    counts = count_table(counts)
    parts = effects_of(events, counts.index, exposure, covariates, amount_covariates, effects)
    if options.get("occurrences"):
        counts = counts if parts else _with_part_periods(events, counts)
        given = tree_of_hits(events, counts, exposure) if given is None else given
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
    spec = Spec(events, counts, given, chosen, fixed, dict(priors or {}), effects=parts)
    _check_truncation(spec)
    if attritional is not None:
        spec = replace(spec, attritional=AttritionalTotals.of(attritional, spec))
    if evidence is not None:
        spec = replace(spec, evidence=Evidence.of(evidence, spec))
    spec = with_quick_fit(spec)
    if by_correlation and (spec.varies or volatile):
        # What moves the rates is known only now.
        spec = replace(spec, tree=calm_tree(spec))
    if chosen.occurrences and chosen.family is not None:
        assert spec.occurrences is not None
        found = spec.occurrences, spec.amounts, spec.recorded.source, index_of(spec.tree).ends
        spec = replace(spec, options=replace(chosen, by_ranks=are_too_close(*found)))
    return with_large_amounts(_with_constants(spec, splice))


def volatile_places(labels: Any, tree: Tree) -> tuple[int, ...]:
    if isinstance(labels, bool):
        raise TypeError("own_factors is a list of vertices. In Python, auto=True chooses them.")
    vertices = index_of(tree).vertices
    is_one = isinstance(labels, str) or not isinstance(labels, Iterable)
    labels = [] if labels is None else [labels] if is_one else labels
    return tuple({vertices.place(label, "own_factors") for label in labels})


def effects_of(
    events: Events,
    periods: pd.Index,
    exposure: Exposure,
    covariates: Any = None,
    amount_covariates: Any = None,
    effects: Iterable[Effect] = (),
) -> tuple[Component, ...]:
    """The effects that a user named, with their data in the fitted ``periods``."""
    parts: list[Component] = [] if exposure.data is None else [exposure]
    tables = (Covariates, covariates), (AmountCovariates, amount_covariates)
    parts += [kind.of(table, periods) for kind, table in tables if table is not None]
    listed = [effects] if isinstance(effects, Effect | type) else effects or ()
    parts += [OwnEffect.of(effect, periods, events.counts.index) for effect in listed]
    seen: dict[Any, pd.Series] = {}
    for name, column in (
        x for p in parts if p.covariates is not None for x in p.covariates.items()
    ):
        if (seen.setdefault(name, column).to_numpy() != column.to_numpy()).any():
            raise ValueError(f"Two covariates are called {name!r}, with other values. Rename one.")
    return tuple(parts)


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
    if bare := [v for v, usable in zip(spec.tree.vertices, whole, strict=True) if not usable.any()]:
        below = "" if spec.events.limits is None else " below its limit"
        raise ValueError(
            f"Vertex {listing(bare)} has no amounts{below} to fit a severity to. Leave it out, "
            "or fit the counts alone with severity=None (--severity none). In Python you can also "
            "give fixed severities."
        )
    return replace(spec, constants=family.constants(spec, splice))


def _with_part_periods(events: Events, counts: pd.DataFrame) -> pd.DataFrame:
    """The counts, plus the periods with too few days for a count but with usable occurrences."""
    every = counts.reindex(events.counts.index)
    return every.iloc[np.unique(occurrences_in(events, every, Exposure()).spells[:, 0])]


def _family_name(severity: str, events: Events) -> str | None:
    if severity != "auto":
        return severity
    if events.amounts is None:
        return None
    return "lognormal" if events.thresholds is None else "gpd"


def _check_fixed(portfolio: Portfolio, thresholds: pd.Series | None) -> None:
    if loss_model_of(portfolio).counts.batch.sizes:
        raise ValueError("A fixed severity has one value of each parameter per vertex, not draws.")
    # A severity of the excess, mistaken for one of the whole amount, would omit the threshold.
    for vertex, threshold in () if thresholds is None else thresholds[thresholds > 0].items():
        position = index_of(portfolio.tree).vertices.place(vertex, "thresholds")
        severity = loss_model_of(portfolio).severities.law_at(position)
        if severity.survival(np.array([0.9 * threshold])).item() < 0.99:
            raise ValueError(
                f"The severity of {vertex!r} has amounts below its threshold of {threshold:g}. A "
                "fixed severity is of the whole amount, so in Python, shift it with "
                "loc=events.thresholds."
            )
