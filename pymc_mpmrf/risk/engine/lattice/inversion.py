"""Quantiles and allocations straight from the transform, with no inverse FFT.

The inverse DFT of a tilted law is a geometric series in j, so the cdf at one point, and a vertex's
expected loss below it, are dot products over frequencies: see `Basis`. Two shortcuts of our own are
taken, each only as far as a bound keeps its error in the cdf below the ``budget``:

- high frequencies are dropped where the severities' moduli show that they cannot matter;
- the grid starts at an ``origin`` x where P(S ≤ x) ≤ exp(s·x)·E[exp(−s·S)] shows that nothing
  lies below (Chernoff 1952, Annals of Mathematical Statistics 23).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....core.compiling import kernel
from ....core.messages import GridError
from ..transform.compound import real_log_transform, size_biased, total_transform
from ..transform.grid import Grid
from ..transform.occurrence import CHERNOFF, OccurrenceLaw, bands_of

# The columns of a quantile's record.
INDEX, BELOW, MASS, NOISE, ORIGIN, ROUGH = range(6)
RECORD = 6
_MOST_SUMS = 2**24
# The values of ψ, or of the parts, that are held at once: few enough to stay in the cache.
_CELLS_AT_ONCE = 2**15
_LEAST_BLOCK = 64


class Basis(NamedTuple):
    """The Fourier coefficients of a grid, which turn a transform into a pmf or a cdf.

    With z_k = exp((tilt + 2πik)/size), ``point`` times z_k^j gives the pmf at j, and ``running``
    times (z_k^j − z_k^i) gives its sum from i to below j.
    """

    roots: Array
    point: Array
    running: Array
    bands: Array
    rate: float
    trusted: int


def basis_of(grid: Grid) -> Basis:
    size, rate = grid.size, grid.tilt / grid.size
    angles = np.arange(size // 2 + 1) * (2j * np.pi / size)
    roots = np.exp(angles)
    point = np.r_[1, np.full(size // 2 - 1, 2.0), 1] / size
    roots = np.r_[roots, roots[-2:0:-1].conj()]
    return Basis(
        roots, point, point / np.expm1(rate + angles), bands_of(size), rate, int(grid.fill * size)
    )


@dataclass(frozen=True)
class Inversion:
    """Inverts some draws' transforms of the total on one grid, from each ``origin`` (row,) up."""

    law: OccurrenceLaw
    factor_shape: Array
    basis: Basis
    budget: float
    origin: Array

    @classmethod
    def of(
        cls, law: OccurrenceLaw, factor_shape: Array, basis: Basis, budget: float, windowed: bool
    ) -> "Inversion":
        origin = _origins(law.damped(), factor_shape, basis.rate, budget) * windowed
        return cls(law, factor_shape, basis, budget, origin)

    @cached_property
    def frequencies(self) -> Array:
        """How many frequencies each row needs, judged from bounds on its transform alone."""
        return _frequencies(
            self.law.ceiling(), self.factor_shape, self.basis, self.origin, self.budget
        )

    def each(self, levels: Array) -> tuple[Array, Array]:
        """Each draw's VaR at confidence ``levels`` (draw, level), and vertices' losses below it.

        Returns (draw, level, 6): VaR's lattice index, the mass below and at it, rounding error,
        grid origin and roughness. Then each vertex's expected loss outside the tail, in steps.
        """
        found = np.zeros((*levels.shape, RECORD))
        below = np.zeros((*levels.shape, self.law.rates.shape[1]))
        events = self.law.rates.sum(axis=1)
        for rows, law, total, biased, used in self._transforms():
            weights = _weights_of_rows(
                total,
                biased,
                used,
                self.basis,
                self.origin[rows],
                events[rows],
                levels[rows],
                found[rows],
            )
            for start, parts in _parts_in_blocks(law, used):
                _add_below(parts, weights, start, used, below[rows])
        return found, below

    def summed(self) -> Array:
        """Transforms summed over draws, (frequency, 1 + vertex): the total's, then allocations'.

        Only the frequencies that matter to some row are there.
        """
        width = self.law.rates.shape[1]
        sums = np.zeros((1 + width, 0), complex)
        for _, law, total, biased, used in self._transforms():
            if (most := used.max()) * width > _MOST_SUMS:
                raise GridError(
                    "The predictive allocation would need too many frequencies for this many "
                    "vertices (over 256 MiB a thread). Use a larger tolerance (--tolerance), or in "
                    "Python a larger step."
                )
            if most > sums.shape[1]:
                sums = np.pad(sums, ((0, 0), (0, most - sums.shape[1])))
            sums[0, :most] += total[:, :most].sum(axis=0)
            for start, parts in _parts_in_blocks(law, used):
                _add_parts(parts, biased, start, sums[1:])
        return sums.T

    def take(self, rows: slice) -> "Inversion":
        shape, origin = self.factor_shape[rows], self.origin[rows]
        return Inversion(self.law.take(rows), shape, self.basis, self.budget, origin)

    def on_lattice(self, allocate: bool) -> tuple[Array, Array]:
        """Each row's distribution on the grid's accurate points, by inverse FFT, and its rounding.

        The distribution is (row, 1 or 1 + vertex, point) from the row's origin: the pmf, then
        E[X_v; S = point] in steps. The rounding error (row, 2) is that of the pmf and of the cdf at
        the origin, and grows with the tilt.
        """
        basis, (count, width) = self.basis, self.law.rates.shape
        size, growth = len(basis.roots), np.exp(basis.rate * np.arange(basis.trusted + 1))
        values, noise = np.empty((count, 1 + width * allocate, len(growth))), np.empty((count, 2))
        for rows, law, total, biased, used in self._transforms():
            most = int(used.max())
            transforms = np.empty((len(total), values.shape[1], most), complex)
            transforms[:, 0] = total[:, :most]
            for start, parts in _parts_in_blocks(law, used) if allocate else ():
                block = slice(start, start + parts.shape[2])
                transforms[:, 1:, block] = parts * biased[:, None, block]
            if self.origin[rows].any():
                transforms *= basis.roots[np.outer(self.origin[rows], np.arange(most)) % size][
                    :, None
                ]
            for column in range(values.shape[1]):
                values[rows, column] = (
                    fft.irfft(transforms[:, column], size)[:, : len(growth)] * growth
                )
            rounding = 1.2e-16 * (10 + law.rates.sum(axis=1))
            noise[rows, 0] = 4 * rounding * abs(total).sum(axis=1) / size
            noise[rows, 1] = rounding * abs(total[:, 0])
        return values, noise

    def _transforms(self) -> Iterator[tuple[slice, OccurrenceLaw, Array, Array, Array]]:
        """Yield (draws, occurrence law, total's transform, size-biased one, frequencies used)."""
        needed = self.frequencies
        cells = max(int(needed.max()), _LEAST_BLOCK * self.law.rates.shape[1])
        stride = max(_CELLS_AT_ONCE // cells, 1)
        for start in range(0, len(needed), stride):
            rows = slice(start, start + stride)
            law = self.law if stride >= len(needed) else self.law.take(rows)
            shape, origin = self.factor_shape[rows], self.origin[rows]
            psi = law.psi(needed[rows])
            total, biased, used = _compounded(
                psi, needed[rows], shape, self.basis, origin, self.budget
            )
            yield rows, law, total, biased, used


def _parts_in_blocks(law: OccurrenceLaw, used: Array) -> Iterator[tuple[int, Array]]:
    stride, most = max(_CELLS_AT_ONCE // law.rates.size, _LEAST_BLOCK), int(used.max())
    for start in range(0, most, stride):
        yield start, law.parts(start, np.minimum(used, start + stride))


@kernel
def _origins(damped: Array, factor_shape: Array, rate: float, budget: float) -> Array:
    """For each row, a lattice point below which the total has a probability under ``budget``."""
    origin = np.empty(len(damped), np.int64)
    for row in range(len(damped)):
        log_transform = real_log_transform(damped[row], factor_shape[row])
        origin[row] = int(max((math.log(budget) - log_transform) / (CHERNOFF * rate), 0.0))
    return origin


@kernel
def _frequencies(
    ceiling: Array, factor_shape: Array, basis: Basis, origin: Array, budget: float
) -> Array:
    """How many Fourier terms keep the cdf's error below ``budget``; term k weighs at most 2/k."""
    bands = basis.bands
    needed = np.full(len(ceiling), bands[0])
    for row in range(len(ceiling)):
        growth, dropped = basis.rate * (origin[row] + basis.trusted), 0.0
        for band in range(len(bands) - 2, -1, -1):
            bound = real_log_transform(ceiling[row, band], factor_shape[row])
            weight = 2.0 * (bands[band + 1] - bands[band]) / bands[band]
            dropped += weight * math.exp(min(bound + growth, 0.0))
            if not dropped < budget:
                needed[row] = bands[band + 1]
                break
    return needed


@kernel
def _compounded(
    psi: Array, needed: Array, factor_shape: Array, basis: Basis, origin: Array, budget: float
) -> tuple[Array, Array, Array]:
    """The transform of S, the size-biased one for allocations, and each row's frequency count.

    The count is of the frequencies that matter. Both transforms are scaled to a grid that starts at
    ``origin``.
    """
    total, biased, used = np.zeros_like(psi), np.zeros_like(psi), needed.copy()
    for row in range(len(psi)):
        # The bound is cautious, so the values themselves get two more cuts, each within the budget.
        allowed = budget * math.exp(-basis.rate * basis.trusted)
        floor = math.log(allowed / (2 + 2 * math.log(needed[row])))
        shape, shift = factor_shape[row], basis.rate * origin[row]
        for k in range(needed[row]):
            value = total_transform(psi[row, k], shape, shift, floor)
            if value != 0:
                total[row, k], biased[row, k] = value, value * size_biased(psi[row, k], shape)
        for k in range(needed[row] - 1, 0, -1):
            allowed -= 2.0 / k * (abs(total[row, k].real) + abs(total[row, k].imag))
            if not allowed > 0:
                break
            total[row, k], biased[row, k], used[row] = 0.0, 0.0, k
    return total, biased, used


@kernel
def _dot(terms: Array, roots: Array, index: int) -> float:
    """The real part of Σ terms[k]·exp(2πik·index/size)."""
    total, turn, stride = 0.0, np.uint64(0), np.uint64(index % len(roots))
    size = np.uint64(len(roots))
    for term in terms:
        total += term.real * roots[turn].real - term.imag * roots[turn].imag
        turn += stride
        turn = turn - size if turn >= size else turn
    return total


@kernel
def _roughness(total: Array, basis: Basis, origin: int, index: int) -> float:
    """The pmf's largest fourth difference near a point, which measures detail finer than a step."""
    terms, pmf = total * basis.point[: len(total)], np.zeros(7)
    for n in range(max(3 - index, 0), 7):
        point = index + n - 3
        pmf[n] = math.exp(basis.rate * point) * _dot(terms, basis.roots, origin + point)
    most = 0.0
    for n in range(3):
        most = max(most, abs(pmf[n] - 4 * (pmf[n + 1] + pmf[n + 3]) + 6 * pmf[n + 2] + pmf[n + 4]))
    return most


@kernel
def find_quantiles(
    total: Array, basis: Basis, origin: int, events: float, levels: Array, found: Array
) -> None:
    """Find the quantiles at ``levels`` by bisection, from a total loss's Fourier transform.

    ``found`` (level, 6) gets each one's lattice index (−1 if the grid is too short), the mass below
    and at it, rounding error, grid origin and roughness. A level that is NaN is skipped.
    """
    terms = total * basis.running[: len(total)]
    base = _dot(terms, basis.roots, origin)
    # Rounding in ψ grows with the number of events, and undoing the tilt magnifies it.
    rounding = 1.2e-16 * (10.0 + events) * abs(total[0])
    for level in range(len(levels)):
        found[level, INDEX], found[level, ORIGIN] = -1.0, origin
        if math.isnan(levels[level]):
            continue
        low, high, below, reached = 0, basis.trusted + 1, 0.0, np.nan
        while high - low > 1:
            middle = (low + high) // 2
            growth = math.exp(basis.rate * middle)
            cdf = growth * _dot(terms, basis.roots, origin + middle) - base
            if cdf >= levels[level] - min(rounding * growth, 1e-6 * levels[level]):
                high, reached = middle, cdf
            else:
                low, below = middle, cdf
        if not math.isnan(reached):
            found[level, INDEX], found[level, BELOW] = origin + low, below
            found[level, MASS] = reached - below
            found[level, NOISE] = rounding * math.exp(basis.rate * high)
            found[level, ROUGH] = _roughness(total, basis, origin, low)


@kernel
def below_weights(basis: Basis, levels: Array, found: Array, count: int) -> Array:
    """Weights (level, frequency) whose dot product with a transform sums it up to the quantile.

    Of the atom at the quantile, the share that completes the level counts as outside.
    """
    weights, size = np.zeros((len(levels), count), np.complex128), len(basis.roots)
    for level in range(len(levels)):
        index, origin = int(found[level, INDEX]), int(found[level, ORIGIN])
        if index < 0:
            continue
        share = min((levels[level] - found[level, BELOW]) / found[level, MASS], 1.0)
        growth, top, bottom = math.exp(basis.rate * (index - origin)), 0, 0
        top_stride, bottom_stride = index % size, origin % size
        for k in range(count):
            running = basis.running[k]
            upper = growth * basis.roots[top] * (running + share * basis.point[k])
            weights[level, k] = upper - running * basis.roots[bottom]
            top, bottom = top + top_stride, bottom + bottom_stride
            top, bottom = top - size * (top >= size), bottom - size * (bottom >= size)
    return weights


@kernel
def _weights_of_rows(
    total: Array,
    biased: Array,
    used: Array,
    basis: Basis,
    origin: Array,
    events: Array,
    levels: Array,
    found: Array,
) -> Array:
    """Write each draw's VaR to ``found``; return Fourier weights for vertices' losses below it."""
    weights = np.empty((len(total), levels.shape[1], used.max()), np.complex128)
    for row in range(len(total)):
        count = used[row]
        find_quantiles(total[row, :count], basis, origin[row], events[row], levels[row], found[row])
        plain = below_weights(basis, levels[row], found[row], count)
        for level in range(len(plain)):
            for k in range(count):
                weights[row, level, k] = plain[level, k] * biased[row, k]
    return weights


@kernel(reorder=True)
def _add_below(parts: Array, weights: Array, start: int, used: Array, below: Array) -> None:
    for row in range(len(parts)):
        count = min(used[row] - start, parts.shape[2])
        for level in range(weights.shape[1]):
            weight = weights[row, level, start:]
            for vertex in range(parts.shape[1]):
                part, total = parts[row, vertex], 0.0
                for k in range(count):
                    total += part[k].real * weight[k].real - part[k].imag * weight[k].imag
                below[row, level, vertex] += total


@kernel
def _add_parts(parts: Array, biased: Array, start: int, sums: Array) -> None:
    for row in range(len(parts)):
        factor = biased[row, start:]
        for vertex in range(parts.shape[1]):
            part, out = parts[row, vertex], sums[vertex, start:]
            for k in range(len(part)):
                out[k] += part[k] * factor[k]
