"""What is to be fitted: the user's data and options, checked and in the tree's order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..core.arrays import Array, floats
from ..core.labels import coordinate, label_index
from ..core.messages import listing, one_of, plain
from ..data.events import Events
from ..frequency.counts import count_table
from ..frequency.structure import correlations
from ..frequency.tree import Tree, as_tree, heaviest, index_of
from ..risk.portfolio import Portfolio, loss_model_of
from .design import Design, aligned

# SciPy's family, and the posterior variable behind each of its parameters.
FAMILIES: dict[str, tuple[Any, dict[str, str]]] = {
    "gpd": (stats.genpareto, {"c": "shape", "scale": "scale"}),
    "exponential": (stats.expon, {"scale": "scale"}),
    "lognormal": (stats.lognorm, {"s": "sigma", "scale": "median"}),
    "gamma": (stats.gamma, {"a": "shape", "scale": "scale"}),
}
MAX_AVERAGED_VERTICES = 100


@dataclass(frozen=True)
class Spec:
    """``dependence`` is "given" or "estimated" for one tree, "average" or "independent".

    ``severity`` is the name of a family to fit, or else the user's fixed severities or None.
    """

    events: Events
    counts: pd.DataFrame
    design: Design
    tree: Tree
    dependence: str
    severity: Any
    shared_factor: bool
    pool_shape: bool
    priors: Mapping[str, Any] = field(default_factory=dict)

    @property
    def family(self) -> str | None:
        return self.severity if isinstance(self.severity, str) else None

    @cached_property
    def values(self) -> Array:
        return floats(self.counts.to_numpy(dtype=float))

    @cached_property
    def places(self) -> Array:
        """The column of the events' counts that each of the tree's vertices is."""
        return index_of(self.tree).vertices.order(self.events.counts.columns, "counts")

    @cached_property
    def excesses(self) -> list[Array]:
        excesses = self.events._excesses()
        return [excesses[place] for place in self.places]

    @property
    def thresholds(self) -> Array:
        given = self.events.thresholds
        return np.zeros(len(self.places)) if given is None else given.to_numpy()[self.places]

    @property
    def coords(self) -> dict[str, Any]:
        coords = {**self.tree.coords, "period": coordinate([plain(p) for p in self.counts.index])}
        return coords | (
            {"covariate": tuple(self.design.matrix)} if len(self.design.matrix) else {}
        )

    def severity_of(self, posterior: xr.Dataset) -> Any:
        """The severity of every draw, as `Portfolio` takes it."""
        if self.family is None:
            return self.severity
        family, names = FAMILIES[self.family]
        order = list(self.tree.coords["vertex"])
        values = {
            key: posterior[name].sel(vertex=order).transpose("chain", "draw", ...)
            for key, name in names.items()
        }
        return family(**{key: array.values for key, array in values.items()}, loc=self.thresholds)


def specify(
    data: Any,
    tree: Any = None,
    severity: Any = "auto",
    shared_factor: bool = False,
    exposure: Any = None,
    covariates: Any = None,
    pool_shape: bool = False,
    priors: Mapping[str, Any] | None = None,
) -> Spec:
    dependence = "estimated" if tree is None else tree if isinstance(tree, str) else "given"
    if isinstance(tree, str):
        one_of("tree, unless it is a Tree or None,", tree, ("average", "independent"))
    given = as_tree(tree) if dependence == "given" else None
    table = count_table(data, None if given is None else given.vertices)
    events = data if isinstance(data, Events) else Events(table)
    counts, design = aligned(table, exposure, covariates)
    counts = count_table(counts)
    if given is None:
        given = heaviest(design.residuals(counts) if design.varies else counts, correlations)
    if dependence == "average" and len(given.vertices) > MAX_AVERAGED_VERTICES:
        raise ValueError(
            f"tree='average' weighs every pair, so its limit is {MAX_AVERAGED_VERTICES} vertices; "
            f"these data have {len(given.vertices)}. Use one estimated tree."
        )
    if dependence == "average" and len(given.vertices) == 1:
        dependence = "estimated"
    counts.columns = label_index(given.vertices)
    severity = _severity(severity, events, given)
    spec = Spec(
        events,
        counts,
        design,
        given,
        dependence,
        severity,
        bool(shared_factor),
        bool(pool_shape),
        dict(priors or {}),
    )
    if pool_shape and spec.family in (None, "exponential"):
        raise ValueError(
            "pool_shape needs a fitted severity with a shape: gpd, lognormal or gamma."
        )
    if spec.family and (
        bare := [v for v, e in zip(given.vertices, spec.excesses, strict=True) if not len(e)]
    ):
        raise ValueError(
            f"Vertex {listing(bare)} has no amounts to fit a severity to. Leave it out, give fixed "
            "severities, or fit the counts alone with severity=None."
        )
    return spec


def _severity(severity: Any, events: Events, tree: Tree) -> Any:
    if not isinstance(severity, str):
        portfolio = Portfolio(tree, 1, 0, severity)
        if loss_model_of(portfolio).counts.batch.sizes:
            raise ValueError(
                "A fixed severity has one value of each parameter per vertex, not draws."
            )
        if severity is not None and events.thresholds is not None:
            _check_above(portfolio, events.thresholds)
        return severity
    one_of("severity, if a name,", severity, ("auto", *FAMILIES))
    if severity != "auto":
        return severity
    if events.amounts is None:
        return None
    return "lognormal" if events.thresholds is None else "gpd"


def _check_above(portfolio: Portfolio, thresholds: pd.Series) -> None:
    """A law of the excess, taken for one of the amount, would leave the thresholds out."""
    for vertex, threshold in thresholds[thresholds > 0].items():
        place = index_of(portfolio.tree).vertices.place(vertex, "thresholds")
        law = loss_model_of(portfolio).severities.law_at(place)
        if law.survival(np.array([0.9 * threshold])).item() < 0.99:
            raise ValueError(
                f"The severity of {vertex!r} has amounts below its threshold of {threshold:g}. A "
                "fixed severity is of the whole amount, so shift it with loc=events.thresholds."
            )
