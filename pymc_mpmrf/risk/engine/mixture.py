"""The law of an occurrence that has an intensity: a weighted sum of sweeps, one for each node."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .grid import CELLS_AT_ONCE
from .losses import Losses
from .occurrence import OccurrenceLaw
from .spectrum import Dense
from .sweep import TreeSweep


@dataclass(frozen=True)
class Mixture(OccurrenceLaw):
    """The sums themselves, since the nodes' spectra would take far more memory."""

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

    def take(self, rows: slice) -> "Mixture":
        return Mixture(*(array[rows] for array in vars(self).values()))

    def ceiling(self) -> Array:
        return self.bounds

    def damped(self) -> Array:
        return self.at_real_point

    def psi(self, used: Array) -> Array:
        return np.ascontiguousarray(self.exponent[:, : used.max()])

    def parts(self, start: int, used: Array) -> Array:
        return self.by_vertex[..., start : used.max()].copy()


def mixtures(
    losses: Losses, dense: Dense, slack: float, *, halved: bool, kept: int | None, allocate: bool
) -> list[OccurrenceLaw]:
    """The law on the grid and, if asked, on its half. It has parts only if ``allocate``."""
    grid, width = dense.grid, losses.counts.lam.shape[1]
    stride, rows = max(CELLS_AT_ONCE // (width * grid.size), 1), []
    for row in range(len(losses)):
        nodes, sums = losses.by_intensity(row, grid.step * grid.size, slack), []
        for chunk in nodes.chunks(stride):
            for level, spectrum in enumerate(dense.spectra(chunk.severities, halved, kept)):
                sweep = TreeSweep.of(chunk.counts, spectrum)
                used = np.full(len(chunk), spectrum.values.shape[-1])
                parts = sweep.parts(0, used) if allocate else np.zeros((1, 0, 0), complex)
                terms = [
                    x.sum(axis=0) for x in (sweep.ceiling(), sweep.damped(), sweep.psi(used), parts)
                ]
                if level < len(sums):
                    sums[level] = [a + b for a, b in zip(sums[level], terms, strict=True)]
                else:
                    sums.append(terms)
        rows.append(sums)
    # The misses would dilute the share of odd mass, so it is that of the severities themselves.
    odd = np.broadcast_to(dense.spectra(losses.severities, kept=0)[0].odd, len(losses))
    events = losses.counts.footprints().lam
    return [
        Mixture(events, odd, *map(np.stack, zip(*level, strict=True)))
        for level in zip(*rows, strict=True)
    ]
