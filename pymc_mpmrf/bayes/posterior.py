"""Quantities derived from a fit's posterior, in NumPy."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats
from ..frequency import moments
from ..frequency.parameters import CountParameters
from .spec import Spec


def flat(posterior: xr.Dataset, name: str) -> Array:
    """A variable with its chains and draws as one leading axis."""
    values = posterior[name].transpose("chain", "draw", ...).values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def effects(posterior: xr.Dataset) -> Array | None:
    return flat(posterior, "effect") if "effect" in posterior else None


def period_rates(spec: Spec, posterior: xr.Dataset, with_factor: bool) -> Callable[[int], Array]:
    """The function that gives one draw's rates, (period or 1, vertex)."""
    lam, effect = flat(posterior, "lam"), effects(posterior)
    factor = (
        flat(posterior, "factor")
        if with_factor and spec.options.shared_factor
        else np.ones((len(lam), 1))
    )

    def rates(row: int) -> Array:
        multiplier = spec.design.multiplier(None if effect is None else effect[row : row + 1])[0]
        return floats(lam[row] * multiplier * factor[row, :, None])

    return rates


def period_alpha(draws: CountParameters, row: int, rates: Array) -> Array:
    """One draw's alpha in each period: the same shares of that period's bounds."""
    one = draws.take(np.full(len(rates), row))
    return one.scaled(rates / one.lam).alpha


def replicate(
    spec: Spec, posterior: xr.Dataset, draws: CountParameters, rows: Array, rng: np.random.Generator
) -> Array:
    """A simulated record (row, period, vertex) for each of some draws, with fresh factors."""
    rates_of, chosen = period_rates(spec, posterior, with_factor=False), draws.take(rows)
    rates, alpha = chosen.lam[:, None], chosen.alpha[:, None]
    if spec.design.varies:
        rates = np.stack([rates_of(row) for row in rows])
        alpha = np.stack([period_alpha(draws, *pair) for pair in zip(rows, rates, strict=True)])
    factors = moments.factors(rng, chosen, len(spec.values))
    return moments.thin(rng, rates * factors[..., None], alpha, chosen.links)


def edge_probabilities(posterior: xr.Dataset) -> pd.DataFrame:
    """The share of draws in which each pair is an edge, as a symmetric matrix."""
    names = posterior["vertex"].to_index()
    matrix = np.zeros((len(names), len(names)))
    matrix[np.triu_indices(len(names), 1)] = flat(posterior, "linked").mean(axis=0)
    return pd.DataFrame(matrix + matrix.T, names, names)
