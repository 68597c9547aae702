"""The transforms of the discretised severities.

The mean-preserving lattice of step h puts (2·L(jh) − L(jh − h) − L(jh + h))/h on point j, where
L(x) = E[min(claim, x)] (Gerber 1982, Insurance: Mathematics and Economics 1). A severity is cut off
at the end of the grid and left defective, since a claim that large cannot be part of a total that
lies on the grid.

Exponential tilting weights point j by exp(−tilt·j/size) before the FFT, which damps whatever wraps
around by exp(−tilt) (Grübel and Hermesmeier 1999, ASTIN Bulletin 29).
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....core.compiling import kernel
from ....severity.base import AmountLaw
from ....severity.blocks import Severities
from ....severity.lattice import lattice_survival
from .grid import CELLS_AT_ONCE, Grid
from .occurrence import CHERNOFF, bands_of


class Spectrum(NamedTuple):
    """The discretised severities' Fourier transforms, with axes (draw, distinct severity, ...).

    ``values[r, c, 0]`` is the transform of the pmf and ``values[r, c, 1]`` that of j·pmf. ``peaks``
    bounds the modulus of the first in each band of frequencies, and ``damped`` is the first at a
    real point, for a Chernoff bound. ``odd`` (draw,) is the least fraction of a severity's mass on
    odd grid points. ``column`` is each vertex's severity.
    """

    values: Array
    peaks: Array
    damped: Array
    odd: Array
    column: Array

    @classmethod
    def unbounded(cls, values: Array, column: Array) -> "Spectrum":
        """A spectrum of ``values`` (row, column, 2, frequency) alone, with placeholder bounds."""
        return cls(values, np.zeros(1), np.zeros(1), np.zeros(1), column)


def by_pieces(
    severities: Severities, points: int, work: Callable[[AmountLaw], Sequence[Array]]
) -> list[Array]:
    """Apply ``work`` to a few severities at a time, and join its arrays (row, column, ...)."""
    stride = max(CELLS_AT_ONCE // (severities.shape[0] * points), 1)
    (_, first), *others = severities.blocks
    if not others and first.shape[1] <= stride:
        return list(work(first))
    whole: list[Array] = []
    start = 0
    for _, block in severities.blocks:
        for column in range(0, block.shape[1], stride):
            law = block.take(slice(None), slice(column, column + stride))
            pieces = work(law)
            whole = whole or [np.empty(severities.shape + p.shape[2:], p.dtype) for p in pieces]
            for array, piece in zip(whole, pieces, strict=True):
                array[:, start : start + law.shape[1]] = piece
            start += law.shape[1]
    return whole


class SeverityFFT:
    """Discretises severities on a grid, and transforms them at every frequency by FFT."""

    def __init__(self, grid: Grid) -> None:
        exponent = np.arange(grid.size) * (-grid.tilt / grid.size)
        self.grid, self._tilt, self._damping = grid, np.exp(exponent), np.exp(CHERNOFF * exponent)
        self._points, self._bands = np.arange(grid.size + 1) * grid.step, bands_of(grid.size)

    @cached_property
    def _halving(self) -> tuple[Array, Array, Array]:
        angles = (self.grid.tilt + 2j * np.pi * np.arange(self.grid.size // 4 + 1)) / self.grid.size
        return np.cosh(angles), -np.sinh(angles), bands_of(self.grid.size // 2)

    def spectra(
        self, severities: Severities, halved: bool = False, kept: int | None = None
    ) -> list[Spectrum]:
        """The severities' Fourier transforms and, if ``halved``, also those at twice the step.

        Only the first ``kept`` frequencies are stored. The bounds cover all of them.
        """
        work = partial(self._transforms, halved, kept)
        odd, *arrays = by_pieces(severities, self.grid.size, work)
        return [
            Spectrum(values, peaks, np.clip(damped, 0, 1), odd.min(axis=1), severities.column)
            for values, peaks, damped in zip(arrays[::3], arrays[1::3], arrays[2::3], strict=True)
        ]

    def _transforms(self, halved: bool, kept: int | None, law: AmountLaw) -> list[Array]:
        """The mass fraction on odd points; then per grid the FFT, its bounds and a damped sum."""
        grid = self.grid
        if grid.method == "mean":
            curve, scale = law.limited_moment(self._points), 1 / grid.step
        else:
            curve, scale = lattice_survival(law, grid.step, grid.size, grid.method), 1.0
        tilted, (even, odd) = _tilted(np.ascontiguousarray(curve), scale, self._tilt, self._damping)
        values = fft.rfft(tilted)
        found = [odd / np.maximum(even + odd, 1e-300)]
        found += [np.ascontiguousarray(values[..., :kept]), _peaks(values, self._bands), even + odd]
        if halved:
            cosh, sinh, bands = self._halving
            values, spread = _halved(values, cosh, sinh), np.cosh(CHERNOFF * grid.tilt / grid.size)
            found += [
                np.ascontiguousarray(values[..., :kept]),
                _peaks(values, bands),
                even + spread * odd,
            ]
        return found


@kernel
def _tilted(curve: Array, scale: float, tilt: Array, damping: Array) -> tuple[Array, Array]:
    """The tilted pmf and j·pmf, and the damped mass on the even and on the odd points.

    ``curve`` is the survival function on the grid or, if one point longer, the limited mean.
    """
    rows, columns, size = curve.shape[0], curve.shape[1], len(tilt)
    tilted, damped = np.empty((rows, columns, 2, size)), np.empty((2, rows, columns))
    for row in range(rows):
        for column in range(columns):
            line, pmf, biased = curve[row, column], tilted[row, column, 0], tilted[row, column, 1]
            if len(line) > size:
                pmf[0] = 1.0 - (line[1] - line[0]) * scale
                for j in range(size - 1):
                    pmf[j + 1] = ((line[j + 1] - line[j]) - (line[j + 2] - line[j + 1])) * scale
            else:
                pmf[0] = 1.0 - line[0]
                for j in range(size - 1):
                    pmf[j + 1] = line[j] - line[j + 1]
            damped[0, row, column], damped[1, row, column] = _alternate_dots(pmf, damping)
            for j in range(size):
                pmf[j] *= tilt[j]
                biased[j] = pmf[j] * j
    return tilted, damped


@kernel(reorder=True)
def _alternate_dots(first: Array, second: Array) -> tuple[float, float]:
    even, odd = 0.0, 0.0
    for j in range(len(first)):
        even += first[j] * second[j] * (1 - (j & 1))
        odd += first[j] * second[j] * (j & 1)
    return even, odd


@kernel
def _halved(values: Array, cosh: Array, sinh: Array) -> Array:
    """The transforms after each odd point has given half its mass to either neighbour.

    The value at −z, which is the mirrored frequency, separates the even points from the odd.
    """
    result, last = np.empty((*values.shape[:3], len(cosh)), np.complex128), values.shape[3] - 1
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            plain, biased, out = values[row, column, 0], values[row, column, 1], result[row, column]
            for k in range(len(cosh)):
                mirror = np.uint64(last - k)
                odd = (plain[k] - plain[mirror].conjugate()) * 0.5
                odd_biased = (biased[k] - biased[mirror].conjugate()) * 0.5
                out[0, k] = plain[k] + (cosh[k] - 1.0) * odd
                out[1, k] = (biased[k] + (cosh[k] - 1.0) * odd_biased + sinh[k] * odd) * 0.5
    return result


@kernel
def _peaks(values: Array, bands: Array) -> Array:
    peaks = np.empty((values.shape[0], values.shape[1], len(bands) - 1))
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            for band in range(len(bands) - 1):
                part, most = values[row, column, 0, bands[band] : bands[band + 1]], 0
                # Positive floats are ordered as their bits are, and integer maxima vectorise.
                for k in range(len(part)):
                    square = part[k].real * part[k].real + part[k].imag * part[k].imag
                    most = max(most, int(np.float64(square).view(np.int64)))
                peaks[row, column, band] = np.sqrt(np.int64(most).view(np.float64))
    return peaks
