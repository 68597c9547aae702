"""Counts and severities together, on flat arrays: what the engine works on."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, Indexer, floats
from ..frequency import moments
from ..frequency.footprints import SimulatedHits, simulate_hits, summed_hits
from ..frequency.intensity import nodes
from ..frequency.parameters import CountParameters
from ..frequency.sectors import mixed_exponent
from ..severity.blocks import Severities
from ..severity.conditional import given_intensities
from ..severity.mapped import mapped
from ..severity.payoff import Payoff

#: Each occurrence's period, and then each claim's occurrence, vertex and amount.
Occurred = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Losses:
    """A portfolio's count parameters and severities, with a row for each posterior draw."""

    counts: CountParameters
    severities: Severities

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of draws and of distinct severity laws that the engine transforms."""
        if self.counts.hits is None:
            return self.severities.shape
        return len(self), self.counts.lam.shape[1]

    @property
    def is_fixed(self) -> bool:
        """Whether every draw clearly has the same parameters, as with an event table."""
        counts = self.counts
        if (
            counts.hits
            or counts.has_factors
            or max(self.severities.shape[0], len(counts.links)) > 1
        ):
            return False
        return not (np.ptp(counts.lam, axis=0).any() or np.ptp(counts.alpha, axis=0).any())

    def take(self, rows: Indexer) -> Self:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return replace(self, counts=self.counts.take(rows), severities=self.severities.take(rows))

    def mapped(self, payoffs: Sequence[Payoff]) -> "Losses":
        """The same losses with each claim replaced by its vertex's payoff of that claim."""
        return Losses(self.counts, mapped(self.severities, payoffs))

    def grown(self, factors: Array) -> "Losses":
        """The losses with more or less business: each vertex's rate times its factor."""
        return Losses(self.counts.scaled(factors), self.severities)

    def margins(self) -> "Losses":
        """Losses with each vertex's marginal rate and severity; the dependence may differ."""
        return self

    def spread(self, count: int) -> "Losses":
        """The losses of at most ``count`` evenly spaced draws."""
        return self.take(self.evenly(count))

    def evenly(self, count: int) -> Array:
        """The row numbers of at most ``count`` evenly spaced draws."""
        return np.unique(np.linspace(0, len(self) - 1, count).round().astype(int))

    def chunks(self, rows: int) -> list["Losses"]:
        if rows >= len(self):
            return [self]
        return [self.take(slice(start, start + rows)) for start in range(0, len(self), rows)]

    def alone(self, vertex: int) -> "Losses":
        """The losses of one vertex, as a one-vertex portfolio."""
        lam, links = floats(self.counts.lam[:, [vertex]]), np.zeros((1, 0, 3), np.int64)
        shape, own_factors = (
            self.counts.factor_shape,
            self.counts.own and self.counts.own.only(vertex),
        )
        draws = CountParameters(lam, np.zeros((len(self), 0)), links, shape, own=own_factors)
        return Losses(draws, self.severities.only(vertex))

    def expected(self) -> Array:
        """Each vertex's mean loss E[X_v], (row, vertex)."""
        return self.counts.lam * self.severities.mean

    @cached_property
    def covariance_with_total(self) -> Array:
        """The covariance of each vertex's loss with the total, Cov(X_v, S): (row, vertex)."""
        amounts = self.severities
        return moments.covariance_with_total(
            self.counts, amounts.mean, amounts.square, self.means_given
        )

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """A cache in which solvers keep work for later questions about the same draws."""
        return {}

    def by_intensity(self, row: int, top: float, budget: float) -> "Losses":
        """One draw as a sum of plain MPMRF models, by quadrature over events' latent intensity.

        The intensity drives which vertices an event hits, and how hard. The result has a row for
        each node. Up to the amount ``top``, the error in the cdf of the total is about ``budget``.
        """
        if self.counts.hits is None:
            return self.take(slice(row, row + 1))
        hit, loading = (values[row] for values in self.counts.hits)
        z, weights = nodes(hit, loading, budget / max(self.counts.lam[row].sum(), 1))
        # The panels' error goes with the fourth power of their width.
        fineness = float(np.clip(10 * budget**0.25, 0.03, 0.15))
        return Losses(self.counts.by_node(row, weights), self.given(row, z, top, fineness))

    def given(
        self, row: int, z: Array, top: float | None = None, fineness: float = 0.1
    ) -> Severities:
        """One draw's severities given an event's latent intensity, a row for each in ``z``."""
        assert self.counts.hits is not None
        hit, loading = (values[row] for values in self.counts.hits)
        return given_intensities(
            self.severities.take(slice(row, row + 1)), hit, loading, z, top, fineness
        )

    def means_given(self, row: int, z: Array) -> Array:
        return self.given(row, z).by_vertex(lambda law: law.moment(1))

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        """Each vertex's total in simulated periods, (row, period, vertex)."""
        if self.counts.hits is None:
            return self.severities.totals(rng, moments.simulate(rng, self.counts, size))
        return summed_hits(
            rng, self.counts, moments.factors(rng, self.counts, size), self.amounts_of
        )

    def occurred(self, rng: np.random.Generator, periods: int) -> Occurred:
        """Simulate the occurrences and claims of this number of periods, from the first draw."""
        draws = self.counts.take(np.zeros(periods, int))
        hits = simulate_hits(
            rng, replace(draws, lam=draws.lam * moments.factors(rng, draws, 1)[:, 0])
        )
        period = np.zeros(hits.occurrence.max(initial=-1) + 1, int)
        period[hits.occurrence] = hits.row
        return (
            period,
            hits.occurrence,
            hits.vertex,
            self.amounts_of(hits._replace(row=0 * hits.row)),
        )

    def amounts_of(self, hits: SimulatedHits) -> Array:
        return self.severities.inverse_survival(hits.chance, hits.row, hits.vertex)

    def paying_rate(self) -> Array:
        """The rate of occurrences that cost something, (row,)."""
        counts, paying = self.counts, self.severities.paying
        if counts.hits is None:
            return -moments.plain_log_pgf(counts, 1 - paying)
        # The amounts of 0 are the lowest, so they act as misses.
        paying = np.maximum(paying, 1e-100)
        hits = counts.hits._replace(chance=counts.hits.chance * paying)
        return -moments.plain_log_pgf(
            replace(counts, lam=counts.lam * paying, hits=hits), np.zeros((1, 1))
        )

    def sectors(self) -> list["Losses"]:
        """Split the losses into independent portfolios that have one gamma factor each."""
        return [Losses(counts, self.severities) for counts in self.counts.sectors()]

    def cluster_rate(self) -> Array:
        """−log P(total = 0) by draw: without gamma factors, the rate of events with a loss."""
        each = [mixed_exponent(-s.paying_rate(), s.counts.factor_shape) for s in self.sectors()]
        return -np.sum(each, axis=0)

    def chance_of_nothing(self) -> Array:
        """The probability that a period's total loss is 0, (row,)."""
        return np.exp(-self.cluster_rate())

    def most_claims(self) -> float:
        """The expected number of claims that cost something, in the draw that has most."""
        return float((self.counts.lam * self.severities.paying).sum(axis=1).max())

    def given_a_loss(self, level: float) -> Array:
        """Convert a quantile level among the periods with a loss to one among all periods.

        The result has the shape (1,). It keeps a quantile above 0 where losses are rare.
        """
        nothing = min(float(self.chance_of_nothing().max()), 1 - 1e-6)
        return np.array([nothing + (1 - nothing) * level])
