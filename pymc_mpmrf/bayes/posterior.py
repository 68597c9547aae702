"""Quantities derived from a fit's posterior, in NumPy."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats
from ..frequency import moments
from ..frequency.footprints import SimulatedHits, simulate_hits
from ..frequency.parameters import CountParameters
from .components.effect import Component, flat, rows_of
from .components.recording import recorded_shares
from .spec import Spec

# The rates (row, period, vertex) that are worked out at once.
_CELLS_AT_ONCE = 2**18


def multiples(posterior: xr.Dataset, effects: Iterable[tuple[Component, pd.DataFrame]]) -> Array:
    """The factor by which some effects multiply the forecast period's rates or amounts.

    Each effect comes with its data for the periods wanted. The result broadcasts to (draw, period,
    vertex).
    """
    logs = (effect.value(posterior, data) - effect.reference(posterior) for effect, data in effects)
    return np.exp(sum(logs, np.zeros((1, 1, 1))))


def with_tail_odds(posterior: xr.Dataset, times: Array) -> xr.Dataset:
    """The posterior with the odds of an amount being in the GPD tail scaled by ``times``."""
    level = posterior["tail_level"].transpose("chain", "draw")
    return posterior.assign(tail_level=level + np.log(times).reshape(level.shape))


def period_rates(spec: Spec, posterior: xr.Dataset, with_factor: bool) -> Callable[[int], Array]:
    """The function that gives one draw's rates of recorded events, (period or 1, vertex)."""
    effects = [(effect, rows_of(effect, spec.counts.index)) for effect in spec.effects_on("rates")]
    shown, stride = recorded_shares(spec, posterior), max(_CELLS_AT_ONCE // spec.values.size, 1)

    @lru_cache(8)
    def some_rates(chain: int, start: int) -> Array:
        some = posterior.isel(chain=[chain], draw=slice(start, start + stride))
        rates = flat(some, "lam")[:, None] * multiples(some, effects)
        return (
            rates * flat(some, "factor")[..., None]
            if with_factor and spec.options.shared_factor
            else rates
        )

    def rates(row: int) -> Array:
        chain, draw = divmod(int(row), posterior.sizes["draw"])
        found = some_rates(chain, draw - draw % stride)[draw % stride]
        return floats(found * shown(row)[spec.rows] if spec.varies else found.copy())

    return rates


def period_alpha(draws: CountParameters, row: int, rates: Array) -> Array:
    """The edges' correlations (period, edge) in draw ``row``, at the ``rates`` (period, vertex).

    Each stays the same fraction of its upper bound, which depends on the rates at the edge's ends.
    The occurrence model uses a smooth form of that rule.
    """
    one = draws.take(np.full(len(rates), row))
    return one.scaled(rates / one.lam).alpha


def replicate(
    spec: Spec, posterior: xr.Dataset, draws: CountParameters, rows: Array, rng: np.random.Generator
) -> Array:
    """Simulate the counts (row, period, vertex) for each draw in ``rows``, with new factors."""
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
) -> SimulatedHits:
    """Simulate the fitted periods' occurrences for each draw in ``rows``, as the vertices hit.

    A hit's ``row`` numbers the simulated periods of all those draws, one draw after another.
    """
    periods, rates_of = len(spec.values), period_rates(spec, posterior, with_factor=False)
    parts, first, number = [], 0, 0
    # One round of simulation must keep to one tree.
    for some in np.split(rows, len(rows) if len(draws.links) > 1 else 1):
        cells = draws.take(np.repeat(some, periods))
        if spec.varies:
            cells = cells.scaled(np.concatenate([rates_of(row) for row in some]) / cells.lam)
        factors = moments.factors(rng, cells, 1)[:, 0]
        hits = simulate_hits(rng, replace(cells, lam=cells.lam * factors, links=cells.links[:1]))
        parts.append(hits._replace(row=hits.row + first, occurrence=hits.occurrence + number))
        first, number = first + len(cells), number + hits.occurrence.max(initial=0) + 1
    return SimulatedHits(*map(np.concatenate, zip(*parts, strict=True)))


def by_cell(spec: Spec, records: int, hits: SimulatedHits, amounts: Array | None) -> Array:
    """Sum simulated ``amounts`` by (replicate, period, vertex); if None, count the ``hits``."""
    cell = hits.row * spec.values.shape[1] + hits.vertex
    return np.bincount(cell, amounts, records * spec.values.size).reshape(-1, *spec.values.shape)


def edge_probabilities(posterior: xr.Dataset) -> pd.DataFrame:
    """The share of draws in which each pair of vertices is an edge, as a symmetric matrix."""
    names = posterior["vertex"].to_index()
    matrix = np.zeros((len(names), len(names)))
    matrix[np.triu_indices(len(names), 1)] = flat(posterior, "linked").mean(axis=0)
    return pd.DataFrame(matrix + matrix.T, names, names)


def by_draw_and_period(spec: Spec, posterior: xr.Dataset, name: str, values: Array) -> xr.Dataset:
    """Label ``values`` (row, period) by chain, draw and period, as a Dataset for ArviZ."""
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "period": list(spec.coords["period"]),
    }
    values = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return xr.Dataset({name: (tuple(coords), values)}, coords)
