"""The whole law of the total on a lattice, by the full inverse FFT, and figures read off it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from ...core.compiling import Array, threaded
from ...core.messages import GridError
from .grid import Grid, fast_size, largest_size, lattice_moment
from .losses import Losses
from .search import on_atoms
from .spectrum import Dense
from .sweep import Draw, full_transforms

_TILT, _FILL = 28.0, 0.25
# A ratio is given only where its denominator is this many times the rounding noise.
_CLEAR_OF_NOISE = 1e4
# Probabilities are good to about this, in absolute terms.
RESOLUTION = 1e-11


@dataclass(frozen=True)
class Density:
    """Arrays (row, point), with ``allocation`` E[X_v; S = point] as (row, point, vertex or 0).

    ``clear`` marks where the pmf is well above rounding, and ``jump`` is the rate of jumps of
    each size in the compound Poisson form.
    """

    grid: Grid
    pmf: Array
    clear: Array
    jump: Array
    allocation: Array

    @property
    def cdf(self) -> Array:
        return np.minimum(self.pmf.cumsum(axis=1), 1)


def head_grid(losses: Losses, step: float, points: int, method: str) -> Grid:
    """A grid whose first ``points`` are good to rounding."""
    grid = Grid(step, fast_size(points / _FILL), method, _TILT, _FILL)
    grid.check(losses.severities)
    return grid


def over_density(
    losses: Losses,
    grid: Grid,
    points: int,
    allocate: bool,
    read: Callable[[Losses, Density], Array],
) -> Array:
    """Join what ``read`` takes from each chunk's density. Only a few chunks are held at once."""
    width = losses.draws.lam.shape[1] if allocate else 0
    if width * grid.size > 2**26:
        raise GridError(
            f"Allocations of {width:,} vertices on {grid.size:,} points would pass the limit of "
            "1 GiB. Use a larger step, or a shorter range of totals."
        )
    rows = min(grid.rows_at_once(losses.severities), max(2**20 // (grid.size * (width + 2)), 1))

    dense = Dense(grid)

    def work(chunk: Losses) -> Array:
        return read(chunk, _density(chunk, dense, points, width))

    return np.concatenate(list(threaded(work, losses.chunks(rows))))


def _density(losses: Losses, dense: Dense, points: int, width: int) -> Density:
    draws, grid, (transforms,) = losses.draws, dense.grid, dense.spectra(losses.severities)
    psi, total = np.empty((2, len(draws), grid.size // 2 + 1), complex)
    parts = np.empty((len(draws), width, grid.size // 2 + 1), complex)
    for row in range(len(draws)):
        values = transforms.values[row if len(transforms.values) > 1 else 0]
        parameters = draws.lam[row], draws.alpha[row], draws.links_of(row), draws.factor_shape[row]
        full_transforms(
            Draw(values, transforms.column, *parameters), psi[row], total[row], parts[row]
        )
    growth = np.exp(np.arange(points) * (grid.tilt / grid.size))
    pmf, jump, allocation = (fft.irfft(t)[..., :points] * growth for t in (total, psi, parts))
    rounding = 2.3e-16 * (10 + draws.lam.sum(axis=1)) * abs(total).mean(axis=1)
    wrapped = np.exp(-grid.tilt) * abs(1 - pmf.sum(axis=1))
    noise = rounding[:, None] * growth + wrapped[:, None]
    pmf = np.where(pmf > noise, pmf, 0)
    allocation = np.maximum(allocation.swapaxes(1, 2), 0) * (pmf > 0)[..., None] * grid.step
    if grid.method == "mean":
        # Masses are second differences of a limited mean, and carry its rounding.
        noise = noise * min(1 + losses.severities.typical / grid.step, points) ** 0.5
    return Density(grid, pmf, pmf > _CLEAR_OF_NOISE * noise, jump, allocation)


def _between(values: Array, places: Array) -> Array:
    """Linear interpolation along axis 1. A place on the lattice uses that point alone."""
    low = np.floor(places + 1e-7).astype(int)
    weight = np.where(places - low > 1e-7, places - low, 0).reshape(-1, *[1] * (values.ndim - 2))
    return np.where(
        weight > 0, values[:, low] * (1 - weight) + values[:, low + 1] * weight, values[:, low]
    )


def read_exceedance(at: Array, smooth: bool, losses: Losses, density: Density) -> Array:
    """P(S > x) and E[(S − x)+], as (row, x, 2)."""
    step, above = density.grid.step, 1 - density.cdf
    places = at / step
    chance = _between(above, np.maximum(places - 0.5, 0) if smooth else np.floor(places + 1e-7))
    limited = step * np.pad(above.cumsum(axis=1), ((0, 0), (1, 0)))
    mean = (losses.draws.lam * lattice_moment(losses.severities, density.grid, 1)).sum(axis=1)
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
        flag = exact if allocate else not exact and not len(severities.atoms)
        grid = head_grid(losses, step, points, method)
        return over_density(losses, grid, points, allocate, partial(read, at, flag))

    if step is not None:
        return on(step, method, amounts, True)
    unit = severities.unit
    if (
        severities.is_discrete
        and unit
        and amounts.max() / unit < _FILL * largest_size(severities) - 8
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
