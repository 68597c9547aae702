"""Figures at given totals, read off the whole law.

A reader is told whether the lattice is ``exact``: the model itself, not an approximation to it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError
from .density import HEAD_FILL, Density, head_grid, over_density
from .grid import largest_size, lattice_moment
from .losses import Losses
from .search import on_atoms

# Probabilities are good to about this, in absolute terms.
RESOLUTION = 1e-11


def _between(values: Array, places: Array) -> Array:
    """Linear interpolation along axis 1. A place on the lattice uses that point alone."""
    low = np.floor(places + 1e-7).astype(int)
    weight = np.where(places - low > 1e-7, places - low, 0).reshape(-1, *[1] * (values.ndim - 2))
    return np.where(
        weight > 0, values[:, low] * (1 - weight) + values[:, low + 1] * weight, values[:, low]
    )


def read_exceedance(at: Array, exact: bool, losses: Losses, density: Density) -> Array:
    """P(S > x) and E[(S − x)+], as (row, x, 2)."""
    step, above = density.grid.step, 1 - density.cdf
    places, smooth = at / step, not exact and not len(losses.severities.atoms)
    chance = _between(above, np.maximum(places - 0.5, 0) if smooth else np.floor(places + 1e-7))
    limited = step * np.pad(above.cumsum(axis=1), ((0, 0), (1, 0)))
    mean = (losses.counts.lam * lattice_moment(losses.severities, density.grid, 1)).sum(axis=1)
    premium = np.maximum(mean[:, None] - _between(limited, places), 0)
    return np.stack([chance, premium], axis=-1)


def read_conditional_mean(at: Array, exact: bool, losses: Losses, density: Density) -> Array:
    """E[X_v | S = x], as (row, x, vertex). NaN where x is impossible or lost in rounding."""
    totals = density.allocation.sum(axis=-1, keepdims=True)
    amounts = np.arange(totals.shape[1])[:, None] * density.grid.step
    means = density.allocation / np.where(density.clear[..., None] & (totals > 0), totals, np.nan)
    means = means * amounts
    means[:, 0] = 0
    places = at / density.grid.step
    off_lattice = exact & (abs(places - np.round(places)) > 1e-7)
    return np.where(off_lattice[:, None], np.nan, _between(means, places))


def at_amounts(
    losses: Losses,
    amounts: Array,
    read: Callable[..., Array],
    *,
    allocate: bool,
    tolerance: float,
    step: float | None,
    method: str,
) -> Array:
    """Figures (row, amount, ...) at positive amounts: on a given lattice, or to a tolerance."""
    severities = losses.severities

    def on(step: float, method: str, at: Array, exact: bool) -> Array:
        points = int(at.max() / step) + 3
        grid = head_grid(losses, step, points, method)
        return over_density(losses, grid, points, allocate, partial(read, at, exact))

    if step is not None:
        return on(step, method, amounts, True)
    unit = severities.unit
    if (
        severities.is_discrete
        and unit
        and amounts.max() / unit < HEAD_FILL * largest_size(severities) - 8
    ):
        return on(unit, "round", amounts, True)
    step, pending = on_atoms(amounts.max() / 256, severities), np.arange(len(amounts))
    result = on(step, "mean", amounts, False)
    while len(pending):
        at = amounts[pending]
        step = min(step / 2, on_atoms(at.max() / 256, severities))
        try:
            finer = on(step, "mean", at, False)
        except GridError:
            raise GridError(
                f"A tolerance of {tolerance:g} at the amount {at.max():g} would need too large a "
                "grid. Use a larger tolerance, or give a step."
            ) from None
        # A share may tend to 0, at an atom, so it is also measured against the total.
        floor = (
            0.1 * tolerance * at[:, None] if allocate else RESOLUTION * np.c_[np.ones(len(at)), at]
        )
        close = np.isclose(result[:, pending], finer, tolerance, floor, equal_nan=True)
        result[:, pending] = finer
        pending = pending[~(close.all(axis=(0, 2)) & (at >= 128 * step))]
    return result
