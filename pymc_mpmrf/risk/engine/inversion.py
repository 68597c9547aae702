"""Quantiles and allocations straight from the transform, with no inverse FFT.

The cdf at one point, and a vertex's expected loss below it, are dot products over frequencies.
Two shortcuts are taken, each only as far as a bound keeps its error in the cdf below ``slack``:

- high frequencies are dropped where the severities' moduli show that they cannot matter;
- the grid starts at ``origin`` rather than 0 where Chernoff's bound shows nothing lies below.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.compiling import Array, kernel
from ...core.messages import GridError
from .grid import Grid
from .spectrum import CHERNOFF, Spectrum
from .sweep import (
    BLOCK,
    Draw,
    real_log_transform,
    size_biased,
    sweep_down,
    sweep_up,
    total_transform,
    workspace,
)

# The columns of a quantile's record.
INDEX, BELOW, MASS, NOISE, ORIGIN = range(5)
_MOST_SUMS = 2**24
_TOO_WIDE = (
    "The predictive allocation would need too many frequencies for this many vertices (over "
    "256 MiB a thread). Use a larger tolerance or step."
)


class Basis(NamedTuple):
    """What inversion needs of a grid. With z_k = exp((tilt + 2πik)/size), ``point`` times z_k^j
    gives the pmf at j, and ``running`` times (z_k^j − z_k^i) gives its sum from i to below j."""

    roots: Array
    point: Array
    running: Array
    rate: float
    trusted: int


def basis_of(grid: Grid) -> Basis:
    size, rate = grid.size, grid.tilt / grid.size
    angles = np.arange(size // 2 + 1) * (2j * np.pi / size)
    roots = np.exp(angles)
    point = np.r_[1, np.full(size // 2 - 1, 2.0), 1] / size
    roots = np.r_[roots, roots[-2:0:-1].conj()]
    return Basis(roots, point, point / np.expm1(rate + angles), rate, int(grid.fill * size))


@kernel
def draw_of(spectrum: Spectrum, parameters: tuple, row: int) -> Draw:
    lam, alpha, links, factor_shape = parameters
    values = spectrum.values[row if len(spectrum.values) > 1 else 0]
    tree = links[row if len(links) > 1 else 0]
    return Draw(values, spectrum.column, lam[row], alpha[row], tree, factor_shape[row])


@kernel
def _frequencies(
    draw: Draw, spectrum: Spectrum, row: int, basis: Basis, origin: int, slack: float
) -> int:
    """How many frequencies keep the error below ``slack``. Frequency k weighs at most 2/k."""
    peaks, bands = spectrum.peaks[row if len(spectrum.peaks) > 1 else 0], spectrum.bands
    points, dropped = np.empty(len(draw.lam)), 0.0
    for band in range(len(bands) - 2, -1, -1):
        bound = real_log_transform(draw, peaks[:, band], points)
        weight = 2.0 * (bands[band + 1] - bands[band]) / bands[band]
        dropped += weight * math.exp(min(bound + basis.rate * (origin + basis.trusted), 0.0))
        if not dropped < slack:
            return bands[band + 1]
    return bands[0]


@kernel
def _origin(draw: Draw, spectrum: Spectrum, row: int, basis: Basis, slack: float) -> int:
    """A lattice point below which the total has a probability under ``slack``."""
    damped = spectrum.damped[row if len(spectrum.damped) > 1 else 0]
    log_transform = real_log_transform(draw, damped, np.empty(len(draw.lam)))
    return int(max((math.log(slack) - log_transform) / (CHERNOFF * basis.rate), 0.0))


@kernel
def frequencies_needed(
    spectrum: Spectrum, parameters: tuple, basis: Basis, slack: float, windowed: bool
) -> int:
    """The most frequencies that any row will read."""
    most = 0
    for row in range(len(parameters[0])):
        draw = draw_of(spectrum, parameters, row)
        origin = _origin(draw, spectrum, row, basis, slack) * windowed
        most = max(most, _frequencies(draw, spectrum, row, basis, origin, slack))
    return most


@kernel
def _transforms(
    draw: Draw, spectrum: Spectrum, row: int, basis: Basis, origin: int, slack: float, work: Array
) -> tuple[Array, Array]:
    """The transform of S and the one that allocations need, as far as they matter.

    Both are scaled to a grid that starts at ``origin``.
    """
    used = _frequencies(draw, spectrum, row, basis, origin, slack)
    total, own, psi = (
        np.zeros(used, np.complex128),
        np.zeros(used, np.complex128),
        np.empty(BLOCK, np.complex128),
    )
    # The bound is cautious, so the values themselves get two more cuts, each within the slack.
    allowed = slack * math.exp(-basis.rate * basis.trusted)
    floor = math.log(allowed / (2 + 2 * math.log(used)))
    for start in range(0, used, BLOCK):
        count = min(BLOCK, used - start)
        sweep_up(draw, start, count, work, psi)
        for k in range(count):
            value = total_transform(psi[k], draw.factor_shape, basis.rate * origin, floor)
            if value != 0:
                total[start + k] = value
                own[start + k] = value * size_biased(psi[k], draw.factor_shape)
    while used > 1:
        allowed -= 2.0 / (used - 1) * (abs(total[used - 1].real) + abs(total[used - 1].imag))
        if not allowed > 0:
            break
        used -= 1
    return total[:used], own[:used]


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
def find_quantiles(
    total: Array, basis: Basis, origin: int, events: float, levels: Array, found: Array
) -> None:
    """Fill a record for each level that is not NaN. Its INDEX is −1 if the grid is too short."""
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


@kernel
def below_weights(basis: Basis, levels: Array, found: Array, count: int) -> Array:
    """(level, frequency): what turns a transform into its sum over the totals outside the tail.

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
def _parts(draw: Draw, own: Array, start: int, work: Array) -> Array:
    """The transforms of E[X_v; S = j], in steps, for the block of frequencies from ``start``."""
    count = min(BLOCK, len(own) - start)
    sweep_up(draw, start, count, work, np.empty(BLOCK, np.complex128))
    parts = sweep_down(draw, start, count, work)
    for vertex in range(len(draw.lam)):
        for k in range(count):
            parts[vertex, k] *= draw.lam[vertex] * own[np.uint64(start + k)]
    return parts


@kernel(reorder=True)
def _add_below(draw: Draw, own: Array, weights: Array, work: Array, below: Array) -> None:
    for start in range(0, len(own), BLOCK):
        parts = _parts(draw, own, start, work)
        for level in range(len(weights)):
            block = weights[level, start : start + BLOCK]
            for vertex in range(len(draw.lam)):
                total = 0.0
                for k in range(len(block)):
                    total += (
                        parts[vertex, k].real * block[k].real
                        - parts[vertex, k].imag * block[k].imag
                    )
                below[level, vertex] += total


@kernel
def invert_each(
    spectrum: Spectrum, parameters: tuple, basis: Basis, levels: Array, slack: float
) -> tuple[Array, Array]:
    """Records (row, level, 5), and the expected steps outside the tail (row, level, vertex)."""
    rows, width = parameters[0].shape
    found, below = np.zeros((rows, levels.shape[1], 5)), np.zeros((rows, levels.shape[1], width))
    work = workspace(width)
    for row in range(rows):
        draw = draw_of(spectrum, parameters, row)
        origin = _origin(draw, spectrum, row, basis, slack)
        total, own = _transforms(draw, spectrum, row, basis, origin, slack, work)
        find_quantiles(total, basis, origin, draw.lam.sum(), levels[row], found[row])
        if found[row, :, INDEX].max() >= 0:
            weights = below_weights(basis, levels[row], found[row], len(own))
            _add_below(draw, own, weights, work, below[row])
    return found, below


@kernel
def sum_over_draws(spectrum: Spectrum, parameters: tuple, basis: Basis, slack: float) -> Array:
    """The sums over rows of the transforms, (frequency, 1 + vertex): S first, then its parts.

    Only the frequencies that matter to some row are there.
    """
    rows, width = parameters[0].shape
    sums, work = np.zeros((0, 1 + width), np.complex128), workspace(width)
    for row in range(rows):
        draw = draw_of(spectrum, parameters, row)
        total, own = _transforms(draw, spectrum, row, basis, np.int64(0), slack, work)
        if len(total) * width > _MOST_SUMS:
            raise GridError(_TOO_WIDE)
        if len(total) > len(sums):
            sums = np.concatenate(
                (sums, np.zeros((len(total) - len(sums), 1 + width), np.complex128))
            )
        for start in range(0, len(own), BLOCK):
            parts = _parts(draw, own, start, work)
            for k in range(start, min(start + BLOCK, len(own))):
                sums[k, 0] += total[k]
                for vertex in range(width):
                    sums[k, 1 + vertex] += parts[vertex, k - start]
    return sums
