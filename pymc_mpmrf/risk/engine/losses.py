"""Counts and severities together, on flat arrays: what the engine works on."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Indexer, floats
from ...frequency import moments
from ...frequency.parameters import CountParameters
from ...severity.blocks import Severities


@dataclass(frozen=True)
class Losses:
    """A row per draw of the parameters."""

    counts: CountParameters
    severities: Severities

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, rows: Indexer) -> "Losses":
        return Losses(self.counts.take(rows), self.severities.take(rows))

    def spread(self, count: int) -> "Losses":
        """At most ``count`` rows, evenly spaced."""
        return self.take(np.unique(np.linspace(0, len(self) - 1, count).round().astype(int)))

    def chunks(self, rows: int) -> list["Losses"]:
        if rows >= len(self):
            return [self]
        return [self.take(slice(start, start + rows)) for start in range(0, len(self), rows)]

    def alone(self, vertex: int) -> "Losses":
        """One vertex as a portfolio of its own."""
        lam, links = floats(self.counts.lam[:, [vertex]]), np.zeros((1, 0, 3), np.int64)
        draws = CountParameters(lam, np.zeros((len(self), 0)), links, self.counts.factor_shape)
        return Losses(draws, self.severities.only(vertex))

    def expected(self) -> Array:
        """E[X_v], (row, vertex)."""
        return self.counts.lam * self.severities.mean

    def covariance_with_total(self) -> Array:
        """Cov(X_v, S), (row, vertex)."""
        amounts = self.severities
        return moments.covariance_with_total(self.counts, amounts.mean, amounts.square)

    def chance_of_nothing(self) -> Array:
        """P(S = 0), (row,)."""
        return moments.pgf(self.counts, 1 - self.severities.paying)
