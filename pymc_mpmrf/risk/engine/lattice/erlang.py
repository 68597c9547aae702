"""Exact figures when every severity is mixed Erlang.

Each amount is then a random number of exponential phases at the fastest of the rates. The total
number of phases lives on the integers, and given that number the total loss is gamma.
"""

from functools import partial, reduce

import numpy as np
from scipy import optimize, special

from ....core.arrays import Array
from ....severity.blocks import Severities
from ....severity.erlang import ErlangLaw, Phases
from ...losses import Losses
from ..transform.grid import fast_size, largest_size
from .density import Density, head_grid, over_density
from .local_law import FILL
from .tail import Tail


def as_phases(losses: Losses) -> tuple[Losses, float] | None:
    """The portfolio that counts phases, and their rate; None unless all are mixed Erlang.

    Amounts that share an intensity are mixed Erlang only on average.
    """
    blocks = [(at, law) for at, law in losses.severities.blocks if isinstance(law, ErlangLaw)]
    if len(blocks) < len(losses.severities.blocks) or losses.counts.hits is not None:
        return None
    rate = max(law.rate for _, law in blocks)
    return Losses(
        losses.counts, Severities(tuple((at, Phases(law, rate)) for at, law in blocks))
    ), rate


def _phases_needed(amount: float) -> int:
    """More phases than this add up to ``amount`` or less with a chance below 1e-18."""
    return int(amount + 9 * np.sqrt(amount) + 40)


def _at_most(phases: Array, amount: float) -> Array:
    return np.where(phases > 0, special.gammainc(np.maximum(phases, 1), amount), 1.0)


def _quantile(pmf: Array, level: float, top: float) -> float:
    def excess(amount: float) -> float:
        return pmf @ _at_most(np.arange(len(pmf)), amount) - level

    return 0.0 if level <= pmf[0] else optimize.brentq(excess, 0, top, xtol=1e-300, rtol=1e-14)


def erlang_tail(phases: Losses, rate: float, levels: Array, rough: Tail, pooled: bool) -> Tail:
    """Polish a ``rough`` tail, whose VaR tells how many phases can matter."""
    top = 1.05 * rough.var.max() * rate + 1
    points = _phases_needed(top)
    grid, counts = head_grid(phases, 1.0, points, "round"), np.arange(points)

    def figures(pmf: Array, allocation: Array, expected: Array) -> Array:
        result = np.empty((len(levels), 1 + len(expected)))
        for row, level in zip(result, levels, strict=True):
            row[0] = _quantile(pmf, level, top)
            row[1:] = (expected - _at_most(counts + 1, row[0]) @ allocation) / (1 - level)
        return result / rate

    def each(chunk: Losses, density: Density) -> Array:
        return np.stack(list(map(figures, density.pmf, density.allocation, chunk.expected())))

    def summed(chunk: Losses, density: Density) -> Array:
        return np.c_[density.pmf.sum(axis=0), density.allocation.sum(axis=0)][None]

    if pooled:
        sums = reduce(
            np.add,
            (over_density(c, grid, points, True, summed).sum(axis=0) for c in phases.chunks(64)),
        )
        mixture = sums / len(phases)
        found = figures(mixture[:, 0], mixture[:, 1:], phases.expected().mean(axis=0))[None]
    else:
        found = over_density(phases, grid, points, True, each)
    result = Tail.blank(*rough.contribution.shape)
    result.var, result.contribution, result.error = found[..., 0], found[..., 1:], rough.noise
    result.size[:] = grid.size
    return result


def erlang_reaches(phases: Losses, rate: float, amounts: Array) -> Array:
    """Whether each amount's phases fit on a grid."""
    sizes = [fast_size(_phases_needed(amount * rate) / FILL) for amount in amounts]
    return np.array(sizes) <= largest_size(phases.severities)


def erlang_exceedance(phases: Losses, rate: float, amounts: Array) -> Array:
    """P(S > x) and E[(S − x)+], as (row, x, 2)."""
    points = _phases_needed(amounts.max() * rate)
    read = partial(_read_exceedance, amounts * rate, rate)
    return over_density(phases, head_grid(phases, 1.0, points, "round"), points, False, read)


def _read_exceedance(amounts: Array, rate: float, phases: Losses, density: Density) -> Array:
    counts, mean = np.arange(density.pmf.shape[1]), phases.expected().sum(axis=1)
    figures = []
    for amount in amounts:
        above = np.maximum(1 - density.pmf @ _at_most(counts, amount), 0)
        limited = density.pmf @ (counts * _at_most(counts + 1, amount)) + amount * above
        figures.append([above, np.maximum(mean - limited, 0) / rate])
    return np.moveaxis(np.array(figures), -1, 0)
