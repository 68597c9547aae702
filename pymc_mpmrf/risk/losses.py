"""Counts and severities together, on flat arrays: what the engine works on."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, Indexer, floats
from ..frequency import moments
from ..frequency.footprints import Struck, strike, summed_hits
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
    """A row per draw of the parameters."""

    counts: CountParameters
    severities: Severities

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the amounts' distinct laws, as the engine transforms them."""
        if self.counts.hits is None:
            return self.severities.shape
        return len(self), self.counts.lam.shape[1]

    @property
    def is_fixed(self) -> bool:
        """Whether all the rows are plainly the same, as an event table's are beside a fit."""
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
        """With each vertex's payoff of its claims in their place."""
        return Losses(self.counts, mapped(self.severities, payoffs))

    def grown(self, factors: Array) -> "Losses":
        """With each vertex's business multiplied by its factor."""
        return Losses(self.counts.scaled(factors), self.severities)

    def margins(self) -> "Losses":
        """Losses whose rates and severities are each vertex's own, whatever their dependence."""
        return self

    def spread(self, count: int) -> "Losses":
        """At most ``count`` rows, evenly spaced."""
        return self.take(self.evenly(count))

    def evenly(self, count: int) -> Array:
        """The places of the rows that `spread` keeps."""
        return np.unique(np.linspace(0, len(self) - 1, count).round().astype(int))

    def chunks(self, rows: int) -> list["Losses"]:
        if rows >= len(self):
            return [self]
        return [self.take(slice(start, start + rows)) for start in range(0, len(self), rows)]

    def alone(self, vertex: int) -> "Losses":
        """One vertex as a portfolio of its own."""
        lam, links = floats(self.counts.lam[:, [vertex]]), np.zeros((1, 0, 3), np.int64)
        shape, own = self.counts.factor_shape, self.counts.own and self.counts.own.only(vertex)
        draws = CountParameters(lam, np.zeros((len(self), 0)), links, shape, own=own)
        return Losses(draws, self.severities.only(vertex))

    def expected(self) -> Array:
        """E[X_v], (row, vertex)."""
        return self.counts.lam * self.severities.mean

    @cached_property
    def covariance_with_total(self) -> Array:
        """Cov(X_v, S), (row, vertex)."""
        amounts = self.severities
        return moments.covariance_with_total(
            self.counts, amounts.mean, amounts.square, self.means_given
        )

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """Where a solver may leave work that the next question about these draws would repeat."""
        return {}

    def by_intensity(self, row: int, top: float, budget: float) -> "Losses":
        """One draw as a sum of the paper's models, with a row for each node of the intensity.

        Up to ``top``, the sum errs in the cdf of the total by about ``budget``.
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
        """One draw's amounts at the covered vertices, with a row for each intensity."""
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
        """The claims of so many simulated periods of the first row."""
        draws = self.counts.take(np.zeros(periods, int))
        hits = strike(rng, replace(draws, lam=draws.lam * moments.factors(rng, draws, 1)[:, 0]))
        period = np.zeros(hits.occurrence.max(initial=-1) + 1, int)
        period[hits.occurrence] = hits.row
        return (
            period,
            hits.occurrence,
            hits.vertex,
            self.amounts_of(hits._replace(row=0 * hits.row)),
        )

    def amounts_of(self, hits: Struck) -> Array:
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
        """Independent portfolios with one factor each, which add up to this one."""
        return [Losses(counts, self.severities) for counts in self.counts.sectors()]

    def cluster_rate(self) -> Array:
        """Minus the log of P(S = 0), (row,). Without factors it is the `paying_rate`."""
        each = [mixed_exponent(-s.paying_rate(), s.counts.factor_shape) for s in self.sectors()]
        return -np.sum(each, axis=0)

    def chance_of_nothing(self) -> Array:
        """P(S = 0), (row,)."""
        return np.exp(-self.cluster_rate())

    def most_claims(self) -> float:
        """The expected number of claims that cost something, in the draw that has most."""
        return float((self.counts.lam * self.severities.paying).sum(axis=1).max())

    def given_a_loss(self, level: float) -> Array:
        """The level, as (1,), that is this one among the periods with a loss, which may be few."""
        nothing = min(float(self.chance_of_nothing().max()), 1 - 1e-6)
        return np.array([nothing + (1 - nothing) * level])
