"""The transforms of the severities at low frequencies only, at a cost free of the grid's size.

A large portfolio has a grid of many thousand points, of which a claim's mass covers a few
hundred, and needs a few hundred frequencies. So each law goes, keeping its mean, onto *knots*:
every point at first, then points further and further apart. A matrix product gives the transform.
The check on every other knot measures this coarsening too.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.compiling import kernel
from ...severity.blocks import Severities
from .transform.grid import Grid
from .transform.occurrence import CHERNOFF, bands_of
from .transform.spectrum import Spectrum, by_pieces

# The knots are every point of a head, and then half as many to each doubling of the amount. The
# head grows with the grid, so that a finer step also means finer knots.
_LEAST_HEAD, _POINTS_PER_HEAD = 128, 1024
# Below this size the FFT is as fast, and so it is past this many knot-frequencies a point.
LEAST_SIZE, _MOST_WORK = 6000, 45
# Past this size the knots' waves would take too much memory.
MOST_SIZE = 2**20


def _knots(size: int, head: int, frequencies: int) -> Array:
    """Lattice points, an odd number, of which every other one is even and the last ends the grid.

    They are close enough that their own pattern lies past the ``frequencies`` that matter.
    """
    knots, start, spacing = [np.arange(head)], head, 2
    while start < size:
        stop = size if 2 * spacing * frequencies > size else 2 * start
        knots.append(
            np.add.outer(np.arange(start, stop - spacing, 2 * spacing), [0, spacing]).ravel()
        )
        start, spacing = stop, 2 * spacing
    return np.concatenate([*knots, [size]])


class _Level:
    """The constants of every knot, or of every other one."""

    def __init__(self, grid: Grid, knots: Array, head: int, stride: int) -> None:
        self.stride = stride
        self.size = grid.size // stride
        self.knots = knots[:-1:stride] // stride
        self.per_width = 1 / (np.diff(knots[::stride]) * grid.step)
        self.decay = np.exp(self.knots * (-grid.tilt / self.size))
        self.damping, self.bands = self.decay**CHERNOFF, bands_of(self.size)
        self.angles = self.bands * (2 * np.pi / self.size)
        near = np.arange(head // stride)
        self.at_bands = (self.decay[near, None] * np.exp(-1j * np.outer(near, self.angles))).view(
            float
        )
        self._waves = np.empty((2, len(self.knots), 0))

    def transforms(self, mass: Array, count: int) -> Array:
        """(law, 2, frequency), from the masses (law, knot)."""
        if self._waves.shape[2] < 2 * count:
            turns = np.outer(self.knots, np.arange(count)) % self.size / self.size
            plain = self.decay[:, None] * np.exp(-2j * np.pi * turns)
            self._waves = np.stack([plain, self.knots[:, None] * plain]).view(float)
        result = np.empty((len(mass), 2, 2 * count))
        np.matmul(mass, self._waves[..., : 2 * count], out=result.swapaxes(0, 1))
        return result.view(complex)


class Sparse:
    """Transforms on a grid's knots, and on every other knot."""

    def __init__(self, grid: Grid, frequencies: int, least_head: int = _LEAST_HEAD) -> None:
        head = max(least_head, 2 ** int(np.log2(max(grid.size // _POINTS_PER_HEAD, 1))))
        knots = _knots(grid.size, head, frequencies)
        self._points, self._levels = (
            knots * grid.step,
            [_Level(grid, knots, head, n) for n in (1, 2)],
        )
        self.points = len(knots)
        self._most = min(frequencies, _MOST_WORK * grid.size // len(knots))

    def unbounded(self, severities: Severities, counts: Sequence[int]) -> list[Spectrum]:
        """The fine and the halved spectrum at so many frequencies, with no bound on the others."""
        shape, points, spectra = severities.shape, self._points, []
        (limited,) = by_pieces(severities, len(points), lambda law: (law.limited_moment(points),))
        for level, count in zip(self._levels, counts, strict=True):
            mass = _masses(limited.reshape(-1, len(points)), level.stride, level.per_width)
            values = level.transforms(mass, count).reshape(*shape, 2, count)
            damped = np.clip(mass @ level.damping, 0, 1).reshape(shape)
            odd = mass[:, 1::2].sum(axis=1).reshape(shape).min(axis=1)
            spectra.append(Spectrum(values, np.ones((*shape, 0)), damped, odd, severities.column))
        return spectra

    def spectra(
        self, severities: Severities, needed: Callable[[Spectrum, int], int]
    ) -> list[Spectrum] | None:
        """The fine and the halved spectrum, or None if they need too many frequencies.

        ``needed`` gives that number from the bounds of the fine (0) or the halved (1) spectrum.
        """
        shape, spectra = severities.shape, []
        points = self._points
        (limited,) = by_pieces(severities, len(points), lambda law: (law.limited_moment(points),))
        for number, level in enumerate(self._levels):
            mass = _masses(limited.reshape(-1, len(self._points)), level.stride, level.per_width)
            head = len(level.at_bands)
            peaks = _envelope(
                mass,
                level.decay,
                head,
                (mass[:, :head] @ level.at_bands).view(complex),
                level.angles,
            )
            damped = np.clip(mass @ level.damping, 0, 1).reshape(shape)
            odd = mass[:, 1::2].sum(axis=1).reshape(shape).min(axis=1)
            unknown = np.empty((*shape, 2, 0), complex)
            bounds = Spectrum(unknown, peaks.reshape(*shape, -1), damped, odd, severities.column)
            if (count := needed(bounds, number)) > self._most:
                return None
            spectra.append(
                bounds._replace(values=level.transforms(mass, count).reshape(*shape, 2, count))
            )
        return spectra


@kernel
def _masses(limited: Array, stride: int, per_width: Array) -> Array:
    mass = np.empty((len(limited), len(per_width)))
    for law in range(len(limited)):
        above = 1.0
        for knot in range(len(per_width)):
            rise = (
                limited[law, np.uint64(stride * knot + stride)]
                - limited[law, np.uint64(stride * knot)]
            )
            mass[law, knot], above = above - rise * per_width[knot], rise * per_width[knot]
    return mass


@kernel(reorder=True)
def _envelope(mass: Array, decay: Array, head: int, at_edges: Array, angles: Array) -> Array:
    """A bound on each transform's modulus between neighbouring angles.

    The mass past the head counts in full. For the head, the better of two bounds is taken:

    - Its squared modulus is known at the angles, and bends by at most twice its variance.
    - Its pmf is a stack of flat runs whose heights add up to half its total variation. A run of
      n points has a modulus of at most sin(min(n·angle, π)/2)/sin(angle/2). That is concave in
      n, so the mean length bounds the stack.
    """
    peaks, sines = np.empty((len(mass), len(angles) - 1)), np.sin(angles / 2)
    for law in range(len(mass)):
        total, first, second, height, before, rest = 0.0, 0.0, 0.0, 1e-300, 0.0, 0.0
        for j in range(head):
            value = abs(mass[law, j]) * decay[j]
            total, first, second = total + value, first + j * value, second + j * j * value
            height, before = height + max(value - before, 0.0), value
        for j in range(head, len(decay)):
            rest += mass[law, np.uint64(j)] * decay[np.uint64(j)]
        squares = at_edges[law].real ** 2 + at_edges[law].imag ** 2
        for band in range(len(angles) - 1):
            bend = (total * second - first * first) * (angles[band + 1] - angles[band]) ** 2 / 4
            known = math.sqrt(max(squares[band], squares[band + 1]) + abs(bend))
            runs = height * math.sin(min(total / height * angles[band], np.pi) / 2) / sines[band]
            peaks[law, band] = min(min(known, runs) + abs(rest), 1.0)
    return peaks
