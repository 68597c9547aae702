"""Quantities derived from a fit's posterior, in NumPy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats
from ..frequency import moments
from ..frequency.footprints import Struck, strike
from ..frequency.parameters import CountParameters
from ..risk.portfolio import Portfolio, loss_model_of
from .recorded import Amounts
from .spec import Spec


def flat(posterior: xr.Dataset, name: str) -> Array:
    """A variable with its chains and draws as one leading axis."""
    values = posterior[name].transpose("chain", "draw", ...).values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def effects(posterior: xr.Dataset) -> Array | None:
    return flat(posterior, "effect") if "effect" in posterior else None


def period_rates(spec: Spec, posterior: xr.Dataset, with_factor: bool) -> Callable[[int], Array]:
    """The function that gives one draw's rates, (period or 1, vertex)."""
    lam, effect = flat(posterior, spec.sampled_name("lam")), effects(posterior)
    modes = flat(posterior, "rate_modes") if spec.drift else np.zeros(0)
    shown = recorded_shares(spec, posterior) if spec.varies else None
    factor = (
        flat(posterior, "factor")
        if with_factor and spec.options.shared_factor
        else np.ones((len(lam), 1))
    )

    def rates(row: int) -> Array:
        multiplier = spec.design.multiplier(None if effect is None else effect[row : row + 1])[0]
        if shown is not None:
            multiplier = multiplier * shown(row)[spec.rows]
        if spec.drift is not None:
            multiplier = multiplier * np.exp(
                spec.drift.path(spec.drift.rates, modes[row], spec.rows)
            )
        return floats(lam[row] * multiplier * factor[row, :, None])

    return rates


def recorded_shares(spec: Spec, posterior: xr.Dataset) -> Callable[[int], Array]:
    """The function that gives the share of the events which each (period, vertex) shows."""
    if not spec.is_truncated:
        return lambda _: spec.recorded.developed
    chances, cells = np.exp(threshold_chances(spec, posterior)), spec.passed.at_cell
    return lambda row: spec.recorded.developed * chances[row % len(chances), cells]


def threshold_chances(spec: Spec, posterior: xr.Dataset) -> Array:
    """The log-chances (row or 1, amount) of passing `Spec.passed`, and then 0."""
    family, amounts = spec.options.family, spec.passed.amounts
    if family is None:
        return np.r_[fixed_chances(spec, amounts), 0][None]
    terms_of = family_terms(spec, posterior)
    parts = [
        family.log_survival(amounts.excess[amounts.vertex == place], **terms_of(slice(None), place))
        for place in range(len(spec.places))
    ]
    return np.pad(np.hstack(parts), ((0, 0), (0, 1)))


def fixed_chances(spec: Spec, amounts: Amounts) -> Array:
    """The log-chance that the user's own severities give of passing each of these."""
    severities = loss_model_of(Portfolio(spec.tree, 1, 0, spec.severity)).severities
    chances = np.ones(len(amounts.vertex))
    for place in np.unique(amounts.vertex).tolist():
        own = amounts.vertex == place
        sizes = amounts.excess[own] + spec.thresholds[place]
        chances[own] = severities.law_at(place).survival(sizes).ravel()
        if not chances[own].all():
            raise ValueError(
                f"{spec.tree.vertices[place]!r} has the amount {sizes.max():g}, which its fixed "
                "severity does not allow. Correct one of them, or fit a family."
            )
    return np.log(np.minimum(chances, 1))


def period_alpha(draws: CountParameters, row: int, rates: Array) -> Array:
    """One draw's alpha (period, edge) at ``rates`` (period, vertex): `CountParameters.scaled`."""
    one = draws.take(np.full(len(rates), row))
    return one.scaled(rates / one.lam).alpha


def replicate(
    spec: Spec, posterior: xr.Dataset, draws: CountParameters, rows: Array, rng: np.random.Generator
) -> Array:
    """A simulated record (row, period, vertex) for each of some draws, with fresh factors."""
    if draws.hits is not None:
        return by_cell(spec, len(rows), replicate_hits(spec, posterior, draws, rows, rng), None)
    rates_of, chosen = period_rates(spec, posterior, with_factor=False), draws.take(rows)
    rates, alpha = chosen.lam[:, None], chosen.alpha[:, None]
    if spec.varies:
        rates = np.stack([rates_of(row) for row in rows])
        alpha = np.stack([period_alpha(draws, *pair) for pair in zip(rows, rates, strict=True)])
    factors = moments.factors(rng, chosen, len(spec.values))
    return moments.thin(rng, rates * factors, alpha, chosen.links)


def replicate_hits(
    spec: Spec, posterior: xr.Dataset, draws: CountParameters, rows: Array, rng: np.random.Generator
) -> Struck:
    """The same, hit by hit. A hit's ``row`` counts through the periods of all the records."""
    periods, rates_of = len(spec.values), period_rates(spec, posterior, with_factor=False)
    parts, first, number = [], 0, 0
    # One round of simulation must keep to one tree.
    for some in np.split(rows, len(rows) if len(draws.links) > 1 else 1):
        cells = draws.take(np.repeat(some, periods))
        if spec.varies:
            cells = cells.scaled(np.concatenate([rates_of(row) for row in some]) / cells.lam)
        factors = moments.factors(rng, cells, 1)[:, 0]
        hits = strike(rng, replace(cells, lam=cells.lam * factors, links=cells.links[:1]))
        parts.append(hits._replace(row=hits.row + first, occurrence=hits.occurrence + number))
        first, number = first + len(cells), number + hits.occurrence.max(initial=0) + 1
    return Struck(*map(np.concatenate, zip(*parts, strict=True)))


def by_cell(spec: Spec, records: int, hits: Struck, amounts: Array | None) -> Array:
    """The totals of the hits' amounts, or their counts: (record, period, vertex)."""
    cell = hits.row * spec.values.shape[1] + hits.vertex
    return np.bincount(cell, amounts, records * spec.values.size).reshape(-1, *spec.values.shape)


def edge_probabilities(posterior: xr.Dataset) -> pd.DataFrame:
    """The share of draws in which each pair is an edge, as a symmetric matrix."""
    names = posterior["vertex"].to_index()
    matrix = np.zeros((len(names), len(names)))
    matrix[np.triu_indices(len(names), 1)] = flat(posterior, "linked").mean(axis=0)
    return pd.DataFrame(matrix + matrix.T, names, names)


def family_terms(spec: Spec, posterior: xr.Dataset) -> Callable[[slice, int], dict[str, Array]]:
    """The function that gives `Family.log_density` its arguments, for some draws and a vertex."""
    draws = {n: a.reshape(-1, *a.shape[2:]) for n, a in spec.severity_draws(posterior).items()}

    def terms(rows: slice, vertex: int) -> dict[str, Array]:
        own = {name: values[rows, vertex, None] for name, values in draws.items()}
        return own | {name: values[vertex] for name, values in spec.constants.items()}

    return terms


def by_draw_and_period(spec: Spec, posterior: xr.Dataset, name: str, values: Array) -> xr.Dataset:
    """``values`` (row, period) as a group for ArviZ."""
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "period": list(spec.coords["period"]),
    }
    values = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return xr.Dataset({name: (tuple(coords), values)}, coords)
