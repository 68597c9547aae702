"""The grid, its limits, and the moments of severities on it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....core.messages import GridError
from ....severity.base import AmountLaw
from ....severity.blocks import Severities
from ....severity.lattice import CUTS, lattice_survival
from ...losses import Losses

MAX_SIZE = 2**23
# Grid points times distinct severities, for one draw: if all frequencies are held, at 16 bytes
# each, and if only those that matter are, when time is the limit.
MAX_CELLS, MAX_CELLS_IN_TURN = 2**26, 2**30
# The same, for the draws that one thread holds at once: small enough to stay in the cache.
CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Grid:
    """An FFT lattice of ``size`` points ``step`` apart, accurate on the first fraction ``fill``.

    ``interpolate`` says that it stands for a continuous distribution, whose VaR lies between
    points.
    """

    step: float
    size: int
    method: str
    tilt: float
    fill: float
    interpolate: bool = False

    def halved(self) -> "Grid":
        """The grid of every other point, which has twice the step and half the size.

        It is trusted a little further, since its quantiles may be higher.
        """
        return replace(self, step=2 * self.step, size=self.size // 2, fill=self.fill + 0.04)

    def check(self, severities: Severities) -> None:
        if self.size > (most := largest_size(severities)):
            raise GridError(
                f"A step of {self.step:.6g} needs a grid of {self.size:,} points, past the limit "
                f"of {most:,} for this portfolio. Use a larger step, or a lower level or upper end."
            )

    def rows_at_once(self, losses: Losses) -> int:
        """How many draws share one round of FFTs. Fixed severities need only one round."""
        rows, columns = losses.shape
        return max(CELLS_AT_ONCE // (columns * self.size), 1) if rows > 1 else 2**62


def largest_size(severities: Severities) -> int:
    return min(MAX_SIZE, MAX_CELLS // severities.shape[1])


def largest_searched_size(severities: Severities) -> int:
    return min(MAX_SIZE, MAX_CELLS_IN_TURN // severities.shape[1])


def fast_size(points: float) -> int:
    """A size of at least ``points`` for which the FFT is fast, even when it is halved twice."""
    if points > 4 * MAX_SIZE:
        return int(min(points, 1e18))
    return 4 * fft.next_fast_len(max(int(np.ceil(points / 4)), 16), real=True)


def lattice_moment(severities: Severities, grid: Grid, order: int) -> Array:
    """A moment of each discretised severity, (row or 1, vertex), with what lies past the grid.

    Far out, and past the atoms, the sum over the lattice is the midpoint rule for an integral.
    """
    on_lattice = severities.is_discrete and severities.unit == grid.step
    if on_lattice or (order == 1 and grid.method == "mean"):
        return severities.mean if order == 1 else severities.square
    reach = severities.atoms.max(initial=0) / grid.step + 2
    size = int(max(min(grid.size, 2**14), min(reach, largest_size(severities))))
    shift = (0.5 - CUTS.get(grid.method, 0.5)) * grid.step
    weights, end = np.diff((np.arange(size + 1) * grid.step) ** order), size * grid.step - shift

    def moment(law: AmountLaw) -> Array:
        past = [
            law.moment(n + 1) - law.limited_moment(np.array([end]), n + 1) for n in range(order)
        ]
        if order == 2:
            past[1] = past[1] + 2 * shift * np.where(np.isinf(past[0]), 0, past[0])
        on_grid = np.empty(past[0].shape)
        for row, column in np.ndindex(law.shape):
            one = law.take(slice(row, row + 1), slice(column, column + 1))
            on_grid[row, column] = (
                lattice_survival(one, grid.step, size, grid.method).ravel() @ weights
            )
        return on_grid + past[-1]

    return severities.by_vertex(moment)


def lattice_means_given(losses: Losses, grid: Grid, row: int, z: Array) -> Array:
    """Each vertex's mean discretised claim in draw ``row``, given each latent intensity ``z``.

    Far out, the lattice only shifts the amounts.
    """
    means = losses.means_given(row, z)
    if grid.method == "mean":
        return means
    size = min(grid.size, 2**12)
    end = np.array([(size - 0.5 + CUTS[grid.method]) * grid.step])

    def shift(law: AmountLaw) -> Array:
        on_grid = lattice_survival(law, grid.step, size, grid.method).sum(axis=2, keepdims=True)
        return on_grid * grid.step - law.limited_moment(end)

    return means + losses.given(row, z, end.item()).by_vertex(shift)
