"""Severities on a lattice, and their transforms.

A severity is cut off at the end of the grid and left defective, since a claim that large cannot
be part of a total that lies on the grid. Point j is weighted by exp(−tilt·j/size) before the FFT,
which damps whatever wraps around by exp(−tilt).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..frequency.jit import Array, kernel
from ..frequency.problems import GridError
from .laws import Law
from .severity import Severities

MAX_SIZE = 2**23
# Grid points times distinct severities, for one draw. Each takes 16 bytes.
MAX_CELLS = 2**26
# The same, for the draws that one thread holds at once: small enough to stay in the cache.
CELLS_AT_ONCE = 2**17
# Where, in steps past j, an amount starts to count as more than j. Atoms on the lattice stay put.
CUTS = {"floor": 1 - 1e-7, "round": 0.5, "ceil": 1e-7}
METHODS = ("mean", *CUTS)
# The lower tail is bounded by the transform at this multiple of the tilt.
CHERNOFF = 6.0


@dataclass(frozen=True)
class Grid:
    """``size`` points ``step`` apart. Only the first ``fill`` of them are trusted.

    ``interpolate`` says that the lattice stands for a continuous law, whose VaR is off it.
    """

    step: float
    size: int
    method: str
    tilt: float
    fill: float
    interpolate: bool = False

    def check(self, severities: Severities) -> None:
        if self.size > (most := largest_size(severities)):
            raise GridError(
                f"A step of {self.step:.6g} needs a grid of {self.size:,} points, past the limit "
                f"of {most:,} for this portfolio. Use a larger step, or let it be chosen for you."
            )

    def rows_at_once(self, severities: Severities) -> int:
        """How many draws share one round of FFTs. Fixed severities need only one round."""
        rows, columns = severities.shape
        return max(CELLS_AT_ONCE // (columns * self.size), 1) if rows > 1 else 2**62


def largest_size(severities: Severities) -> int:
    return min(MAX_SIZE, MAX_CELLS // severities.shape[1])


def fast_size(points: float) -> int:
    """A size of at least ``points`` that the FFT likes, even when halved twice."""
    if points > 4 * MAX_SIZE:
        return int(min(points, 1e18))
    return 4 * fft.next_fast_len(max(int(np.ceil(points / 4)), 16), real=True)


class Spectrum(NamedTuple):
    """The severities' transforms, with axes (row, column, ...).

    ``values[r, c, 0]`` is the transform of the pmf and ``values[r, c, 1]`` that of j·pmf.
    ``peaks[r, c, b]`` is the largest modulus of the first from frequency ``bands[b]`` to the next
    band, and ``damped`` is the first at the real point CHERNOFF·tilt.
    """

    values: Array
    bands: Array
    peaks: Array
    damped: Array
    column: Array


def survival(law: Law, step: float, size: int, method: str) -> Array:
    """P(the discretised amount > j steps) for j below ``size``."""
    if method == "mean":
        return np.diff(law._limited(np.arange(size + 1) * step)) / step
    return law._survival((np.arange(size) + CUTS[method]) * step)


def spectrum(severities: Severities, grid: Grid) -> Spectrum:
    """Discretise, tilt and transform every severity."""
    (rows, columns), size = severities.shape, grid.size
    values = np.empty((rows, columns, 2, size // 2 + 1), complex)
    damped, start = np.empty((rows, columns)), 0
    ramp = np.arange(size) * (-grid.tilt / size)
    tilt, damping = np.exp(ramp), np.exp(CHERNOFF * ramp)
    stride = max(CELLS_AT_ONCE // (rows * size), 1)
    for _, block in severities.blocks:
        for first in range(0, block._shape[1], stride):
            law = block._take(slice(None), slice(first, first + stride))
            here = slice(start, start := start + law._shape[1])
            above = np.ascontiguousarray(survival(law, grid.step, size, grid.method))
            tilted, damped[:, here] = _tilted(above, tilt, damping)
            values[:, here] = fft.rfft(tilted)
    bands = np.unique(
        np.geomspace(8, size // 2 + 1, int(4 * np.log2(size))).round().astype(np.int64)
    )
    return Spectrum(values, bands, _peaks(values, bands), damped, severities.column)


@kernel(reorder=True)
def _tilted(above: Array, tilt: Array, damping: Array) -> tuple[Array, Array]:
    rows, columns, size = above.shape
    tilted, damped = np.empty((rows, columns, 2, size)), np.empty((rows, columns))
    for row in range(rows):
        for column in range(columns):
            left, plain, biased = above[row, column], tilted[row, column, 0], tilted[row, column, 1]
            plain[0], biased[0], total = 1.0 - left[0], 0.0, 1.0 - left[0]
            for j in range(size - 1):
                mass = left[j] - left[j + 1]
                plain[j + 1] = mass * tilt[j + 1]
                biased[j + 1] = mass * tilt[j + 1] * (j + 1)
                total += mass * damping[j + 1]
            damped[row, column] = min(max(total, 0.0), 1.0)
    return tilted, damped


@kernel
def _peaks(values: Array, bands: Array) -> Array:
    peaks = np.empty((values.shape[0], values.shape[1], len(bands) - 1))
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            for band in range(len(bands) - 1):
                most = 0.0
                for value in values[row, column, 0, bands[band] : bands[band + 1]]:
                    most = max(most, value.real**2 + value.imag**2)
                peaks[row, column, band] = np.sqrt(most)
    return peaks


def lattice_moment(severities: Severities, grid: Grid, order: int) -> Array:
    """A moment of each discretised severity, (row or 1, vertex), with what lies past the grid.

    Past the grid and the atoms, the sum over the lattice is the midpoint rule for an integral.
    """
    on_lattice = severities.is_discrete and severities.unit == grid.step
    if on_lattice or (order == 1 and grid.method == "mean"):
        return severities.mean if order == 1 else severities.square
    reach = severities.atoms.max(initial=0) / grid.step + 2
    size = int(max(grid.size, min(reach, largest_size(severities))))
    shift = (0.5 - CUTS.get(grid.method, 0.5)) * grid.step
    weights, end = np.diff((np.arange(size + 1) * grid.step) ** order), size * grid.step - shift

    def moment(law: Law) -> Array:
        past = [law._moment(n + 1) - law._limited(np.array([end]), n + 1) for n in range(order)]
        if order == 2:
            past[1] = past[1] + 2 * shift * np.where(np.isinf(past[0]), 0, past[0])
        on_grid = np.empty(past[0].shape)
        for row, column in np.ndindex(law._shape):
            one = law._take(slice(row, row + 1), slice(column, column + 1))
            on_grid[row, column] = survival(one, grid.step, size, grid.method).ravel() @ weights
        return on_grid + past[-1]

    return severities.by_vertex(moment)
