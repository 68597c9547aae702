"""The severity: a family that is fitted to the excesses, or the user's fixed laws."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...risk.portfolio import Portfolio, loss_model_of
from ..lazy import Tensor, pm, pt
from ..recorded import Amounts
from ..spec import Spec

if TYPE_CHECKING:
    from ..builder import Builder


def observe_amounts(b: "Builder") -> Tensor | None:
    """Add the severity's priors and likelihood, allowing for censoring and raised thresholds.

    The result is the log survival probability at the amounts where other terms need it, such as
    limits and raised thresholds (`Spec.survival_points`). It may be None if they need none.
    """
    spec = b.spec
    if spec.options.family is None:
        return (
            b.data("log_chances", fixed_chances(spec, spec.survival_points.amounts))
            if spec.is_truncated
            else None
        )
    chances, times = spec.options.family.build(b), spec.survival_points.times
    if len(places := np.flatnonzero(times > 0)):
        claims, chance = times[places].astype(int), pt.exp(chances[b.data("at_limit", places)])
        pm.Binomial("censored", b.data("claims", claims), chance, observed=b.data("capped", claims))
    if len(places := np.flatnonzero(times < 0)):
        # These claims are known to have passed, which divides their density by that chance.
        claims = b.data("claims", -times[places])
        pm.CustomDist(
            "above_threshold",
            *(claims, chances[b.data("raised", places)]),
            dist=lambda claims, chances, size: pm.DiracDelta.dist(claims, size=size),
            logp=lambda value, claims, chances: -value * chances,
            class_name="Given",
            observed=b.data("observed_above_threshold", -times[places]),
        )
    return chances


def fixed_chances(spec: Spec, amounts: Amounts) -> Array:
    """The log survival probability of each of these amounts under the user's fixed severities."""
    severities = loss_model_of(Portfolio(spec.tree, 1, 0, spec.severity)).severities
    chances = np.ones(len(amounts.vertex))
    for vertex in np.unique(amounts.vertex).tolist():
        members = amounts.vertex == vertex
        sizes = amounts.excess[members] + spec.thresholds[vertex]
        chances[members] = severities.law_at(vertex).survival(sizes).ravel()
        if not chances[members].all():
            raise ValueError(
                f"{spec.tree.vertices[vertex]!r} has the amount {sizes.max():g}, which its fixed "
                "severity does not allow. Correct one of them, or fit a family."
            )
    return np.log(np.minimum(chances, 1))


def family_terms(spec: Spec, posterior: xr.Dataset) -> Callable[[slice, int], dict[str, Array]]:
    """A function from a slice of draws and a vertex to the severity's parameters, by name."""
    draws = {n: a.reshape(-1, *a.shape[2:]) for n, a in spec.severity_draws(posterior).items()}

    def terms(rows: slice, vertex: int) -> dict[str, Array]:
        fitted = {name: values[rows, vertex, None] for name, values in draws.items()}
        return fitted | {name: values[vertex] for name, values in spec.constants.items()}

    return terms
