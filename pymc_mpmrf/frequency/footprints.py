"""Simulating occurrences: each reaches a subtree, its footprint, and hits some vertices in it.

The footprints are the MPMRF's common shocks, drawn by thinning each event down the tree. The hits
and their amounts follow the copula of `intensity`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.arrays import Array
from .parameters import CountParameters

_COVERED_AT_ONCE = 2**21


class SimulatedHits(NamedTuple):
    """Simulated hits, as parallel arrays with an entry for each vertex that an occurrence hit.

    ``row`` is the row of the parameters, and ``chance`` the probability of a larger amount, given a
    hit. Occurrences are numbered across the rows, and those that hit nothing leave their numbers
    unused.
    """

    row: Array
    occurrence: Array
    vertex: Array
    chance: Array

    def take(self, chosen: Array) -> "SimulatedHits":
        return SimulatedHits(*(part[chosen] for part in self))


def simulate_hits(rng: np.random.Generator, draws: CountParameters) -> SimulatedHits:
    """Simulate one period's hits for each row of parameters, ignoring the gamma factors.

    All the rows must have the same tree.
    """
    (links,), rates = draws.links, draws.footprints().lam
    rows = np.arange(len(draws))
    new = np.repeat(rows, rng.poisson(rates[:, 0]))
    # For each vertex, the numbers of the footprints that cover it, and their rows.
    covered, count = {0: (np.arange(len(new)), new)}, len(new)
    for parent, child, edge in links.tolist():
        above, below = rates[:, parent], rates[:, child]
        common = np.minimum(draws.alpha[:, edge] * np.sqrt(above * below), np.minimum(above, below))
        number, row = covered[parent]
        passed = rng.random(len(row)) < (common / above)[row]
        new = np.repeat(rows, rng.poisson(below - common))
        covered[child] = np.r_[number[passed], count + np.arange(len(new))], np.r_[row[passed], new]
        count += len(new)
    sizes = np.cumsum([len(numbers) for numbers, _ in covered.values()])
    if draws.hits is None:
        number, row = (np.concatenate(part) for part in zip(*covered.values(), strict=True))
        vertices = np.repeat(list(covered), np.diff(sizes, prepend=0))
        return SimulatedHits(row, number, vertices, 1 - rng.random(len(row)))
    noises, parts = np.split(rng.standard_normal(sizes[-1]), sizes[:-1]), []
    z = rng.standard_normal(count)
    for (vertex, (number, row)), noise in zip(covered.items(), noises, strict=True):
        hit, loading = (np.ascontiguousarray(values[:, vertex]) for values in draws.hits)
        y = loading[row] * z[number] + np.sqrt(1 - loading**2)[row] * noise
        # Most are misses, which need no chance.
        kept = np.flatnonzero(y >= -special.ndtri(hit)[row])
        chance = np.minimum(special.ndtr(-y[kept]) / hit[row[kept]], 1)
        parts.append((row[kept], number[kept], np.full(len(kept), vertex), chance))
    return SimulatedHits(*map(np.concatenate, zip(*parts, strict=True)))


def summed_hits(
    rng: np.random.Generator,
    draws: CountParameters,
    factors: Array,
    amounts: Callable[[SimulatedHits], Array] | None,
) -> Array:
    """Simulate occurrences; sum their ``amounts`` by (draw, period, vertex), or if None count hits.

    ``factors`` (draw, period, vertex or 1) multiply the rates.
    """
    (count, size, _), width = factors.shape, draws.lam.shape[1]
    totals = np.empty((count * size, width))
    stride = max(int(_COVERED_AT_ONCE / (width + draws.footprints().lam.sum(axis=1).max())), 1)
    # A chunk must keep to one tree.
    span = size if len(draws.links) > 1 else count * size
    for first in range(0, count * size, max(span, 1)):
        for start in range(first, first + span, stride):
            cells = np.arange(start, min(start + stride, first + span))
            chunk = draws.take(cells // size)
            chunk = replace(
                chunk, lam=chunk.lam * factors[np.divmod(cells, size)], links=chunk.links[:1]
            )
            hits = simulate_hits(rng, chunk)
            weights = amounts and amounts(hits._replace(row=cells[hits.row] // size))
            sums = np.bincount(hits.row * width + hits.vertex, weights, len(cells) * width)
            totals[cells] = sums.reshape(-1, width)
    return totals.reshape(count, size, width)
