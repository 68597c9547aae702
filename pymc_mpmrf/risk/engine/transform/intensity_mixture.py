"""The distribution of an occurrence whose amounts all depend on one latent intensity Z.

Given Z the amounts are independent, so ψ = Σ w_n·ψ(· | Z = z_n) over the nodes of
`frequency.intensity`, and so is each part. Each term is one run of message passing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ....core.arrays import Array
from ....severity.blocks import Severities
from ...losses import Losses
from .grid import Grid
from .message_passing import MessagePassing
from .occurrence import OccurrenceLaw
from .spectrum import Spectrum

# Nodes times vertices times points: few enough to stay in the cache.
_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class IntensityMixture(OccurrenceLaw):
    """An occurrence's transforms, already summed over the quadrature nodes of its intensity.

    Only the sums are stored, since the nodes' spectra would take far more memory.
    """

    events: Array
    odd_share: Array
    bounds: Array
    at_real_point: Array
    exponent: Array
    by_vertex: Array

    @property
    def rates(self) -> Array:
        return self.events

    @property
    def odd(self) -> Array:
        return self.odd_share

    def take(self, rows: slice) -> "IntensityMixture":
        return IntensityMixture(*(array[rows] for array in vars(self).values()))

    def ceiling(self) -> Array:
        return self.bounds

    def damped(self) -> Array:
        return self.at_real_point

    def psi(self, used: Array) -> Array:
        return np.ascontiguousarray(self.exponent[:, : used.max()])

    def parts(self, start: int, used: Array) -> Array:
        return self.by_vertex[..., start : used.max()].copy()


def mixtures(
    losses: Losses,
    grid: Grid,
    spectra: Callable[[Severities], list[Spectrum]],
    budget: float,
    allocate: bool,
) -> list[OccurrenceLaw]:
    """An occurrence's transforms, averaged over its latent intensity, per result of ``spectra``."""
    stride, rows = max(_CELLS_AT_ONCE // (losses.counts.lam.shape[1] * grid.size), 1), []
    for row in range(len(losses)):
        chunks = losses.by_intensity(row, grid.step * grid.size, budget).chunks(stride)
        terms = (
            [_summed(chunk, s, allocate) for s in spectra(chunk.severities)] for chunk in chunks
        )
        rows.append(reduce(_added, terms))
    # The misses would dilute the share of odd mass, so it is that of the severities themselves.
    odd = np.broadcast_to(spectra(losses.severities)[0].odd, len(losses))
    events = losses.counts.footprints().lam
    return [
        IntensityMixture(events, odd, *map(np.stack, zip(*level, strict=True)))
        for level in zip(*rows, strict=True)
    ]


def _summed(nodes: Losses, spectrum: Spectrum, allocate: bool) -> list[Array]:
    messages, used = (
        MessagePassing.of(nodes.counts, spectrum),
        np.full(len(nodes), spectrum.values.shape[-1]),
    )
    parts = messages.parts(0, used) if allocate else np.zeros((1, 0, 0), complex)
    return [
        x.sum(axis=0) for x in (messages.ceiling(), messages.damped(), messages.psi(used), parts)
    ]


def _added(first: list[list[Array]], second: list[list[Array]]) -> list[list[Array]]:
    return [list(map(np.add, *pair)) for pair in zip(first, second, strict=True)]
