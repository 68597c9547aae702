"""The total loss's whole pmf on a lattice, by inverse FFT of its exponentially tilted transform."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....core.messages import GridError
from ....core.threads import over_draws
from ....severity.base import SAME
from ...losses import Losses
from ..atoms.enumeration import Enumeration, atomic_chance
from ..transform.clusters import under_one_factor
from ..transform.compound import compounded
from ..transform.grid import Grid, fast_size
from ..transform.laws import occurrence_laws
from ..transform.spectrum import SeverityFFT
from .local_law import BUDGET, FILL, TILT


@dataclass(frozen=True)
class Density:
    """The total's ``pmf`` (row, point) on a lattice, with its allocation to the vertices.

    ``allocation`` is E[X_v; S = point] as (row, point, vertex or 0). ``jump`` (row, point) is the
    rate of jumps of each size in the compound Poisson form.
    """

    grid: Grid
    pmf: Array
    jump: Array
    allocation: Array

    @property
    def cdf(self) -> Array:
        return np.minimum(self.pmf.cumsum(axis=1), 1)


def head_grid(losses: Losses, step: float, points: int, method: str) -> Grid:
    """A grid long enough that its first ``points`` are accurate to rounding error."""
    grid = Grid(step, fast_size(points / FILL), method, TILT, FILL)
    grid.check(losses.severities)
    return grid


def over_density(
    losses: Losses,
    grid: Grid,
    points: int,
    allocate: bool,
    read: Callable[[Losses, Density], Array],
) -> Array:
    """Compute the `Density` of each chunk of draws, apply ``read``, and join the results.

    Only a few chunks are in memory at once.
    """
    width = losses.counts.lam.shape[1] if allocate else 0
    if width * grid.size > 2**26:
        raise GridError(
            f"Allocations of {width:,} vertices on {grid.size:,} points would pass the limit of "
            "1 GiB. Use a larger step, or a shorter range of totals."
        )
    rows = min(grid.rows_at_once(losses), max(2**20 // (grid.size * (width + 2)), 1))

    transformer = SeverityFFT(grid)

    def work(chunk: Losses) -> Array:
        return read(chunk, _density(chunk, transformer, points, width))

    return np.concatenate(list(over_draws(work, losses.chunks(rows))))


def _density(losses: Losses, transformer: SeverityFFT, points: int, width: int) -> Density:
    draws, grid = losses.counts, transformer.grid
    (law,) = occurrence_laws(losses, transformer, BUDGET, bool(width))
    law, shape = under_one_factor(law, draws)
    every = np.full(len(draws), grid.size // 2 + 1)
    psi = law.psi(every)
    total, biased = compounded(psi, shape)
    parts = law.parts(0, every) if width else np.empty((len(draws), 0, every[0]), complex)
    parts *= biased[:, None]
    growth = np.exp(np.arange(points) * (grid.tilt / grid.size))
    pmf, jump, allocation = (fft.irfft(t)[..., :points] * growth for t in (total, psi, parts))
    rounding = 2.3e-16 * (10 + law.rates.sum(axis=1)) * abs(total).mean(axis=1)
    wrapped = np.exp(-grid.tilt) * abs(1 - pmf.sum(axis=1))
    noise = rounding[:, None] * growth + wrapped[:, None]
    pmf = np.where(pmf > noise, pmf, 0)
    allocation = np.maximum(allocation.swapaxes(1, 2), 0) * (pmf > 0)[..., None] * grid.step
    return Density(grid, pmf, jump, allocation)


def with_atoms_in_place(losses: Losses, density: Density) -> Density:
    """The density with each atom moved whole to the first lattice point at or above it.

    A mean-preserving lattice would put part of it on the point below, so the cdf would rise early.
    """
    step, (_, points, width) = density.grid.step, density.allocation.shape
    cells, top = np.dstack([density.pmf, density.allocation]), points * step
    for row in range(len(losses)):
        one = losses.take(slice(row, row + 1))
        if atomic_chance(one, top) < 1e-12:
            continue
        terms = Enumeration(step, bool(width), least=1e-14, room=2**15).between(one, 0, top)
        moved = np.ceil(terms.total / step * (1 - SAME)).astype(int)
        taken = np.c_[terms.mass, terms.weights[:, 1 + width :]]
        for at, weights in ((terms.point, -taken), (moved, terms.weights[:, : 1 + width])):
            np.add.at(cells[row], at[at < points], weights[at < points])
    cells = np.maximum(cells, 0)
    return replace(density, pmf=cells[..., 0], allocation=cells[..., 1:])
