"""The losses of an event table: a compound Poisson law whose mark is a loss at each vertex.

The engine sees independent lines. Each event's total goes whole to one vertex, with a chance that
is the vertex's share of it. That keeps the law of the total, of the largest event and of any cover
on them, and every allocation. What needs a vertex's own losses goes back to the table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..frequency.parameters import CountParameters
from ..severity.blocks import Severities
from ..severity.discrete import DiscreteLaw
from ..severity.payoff import WHOLE, Payoff
from ..severity.pooled import pooled
from .losses import Losses, Occurred


@dataclass(frozen=True)
class TableLosses(Losses):
    """The losses of an event loss table.

    ``chances`` (event,) are the events' shares of the total rate, and ``amounts`` (event, vertex)
    their losses.
    """

    chances: Array
    amounts: Array

    @classmethod
    def of(cls, rate: Array, chances: Array, amounts: Array) -> "TableLosses":
        """Build the losses from events' total ``rate`` by draw, shares of it and amounts."""
        totals = amounts.sum(axis=1, keepdims=True)
        even = np.full(amounts.shape, 1 / amounts.shape[1])
        weights = np.divide(amounts, totals, out=even, where=totals > 0) * chances[:, None]
        # In this order, no law needs to sort them again.
        order = np.argsort(totals[:, 0])
        laws = [(totals[order, 0], column[order]) for column in weights.T]
        return cls(*_lines(rate, laws), chances, amounts)

    @property
    def rate(self) -> Array:
        """The expected number of events, (row,)."""
        return self.counts.lam.sum(axis=1)

    def with_amounts(self, amounts: Array) -> "TableLosses":
        return TableLosses.of(self.rate, self.chances, amounts)

    def mapped(self, payoffs: Sequence[Payoff]) -> "TableLosses":
        pairs = zip(payoffs, self.amounts.T, strict=True)
        return self.with_amounts(np.stack([x if f == WHOLE else f(x) for f, x in pairs], axis=1))

    def grown(self, factors: Array) -> "TableLosses":
        """The table with more or less business, which scales each event's loss, not its rate."""
        return self.with_amounts(self.amounts * factors)

    def margins(self) -> Losses:
        return Losses(*_lines(self.rate, [(x, self.chances * (x > 0)) for x in self.amounts.T]))

    def alone(self, vertex: int) -> Losses:
        amounts = self.amounts[:, vertex]
        return Losses(*_lines(self.rate, [(amounts, self.chances * (amounts > 0))]))

    def covariance(self) -> Array:
        """The covariances of the vertices' losses, (row, vertex, vertex)."""
        return self.rate[:, None, None] * (self.amounts.T * self.chances @ self.amounts)

    def occurred(self, rng: np.random.Generator, periods: int) -> Occurred:
        period = np.arange(periods).repeat(rng.poisson(self.rate[0], periods))
        amounts = self.amounts[rng.choice(len(self.chances), len(period), p=self.chances)]
        occurrence, vertex = np.nonzero(amounts)
        return period, occurrence, vertex, amounts[occurrence, vertex]

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        totals = np.zeros((len(self), size, self.amounts.shape[1]))
        for row, draw_totals in enumerate(totals):
            one = replace(self, counts=self.counts.take(slice(row, row + 1)))
            period, occurrence, vertex, amount = one.occurred(rng, size)
            np.add.at(draw_totals, (period[occurrence], vertex), amount)
        return totals


def _lines(rate: Array, laws: list[tuple[Array, Array]]) -> tuple[CountParameters, Severities]:
    """Independent lines' counts and severities, from (amounts, shares of ``rate``) for each."""
    shares = np.array([weights.sum() for _, weights in laws])
    each = [
        pooled(DiscreteLaw(values, weights / share))
        if share
        else DiscreteLaw(np.zeros(1), np.ones(1))
        for (values, weights), share in zip(laws, shares, strict=True)
    ]
    counts = CountParameters.unlinked(np.outer(rate, shares), np.full(len(rate), np.inf))
    return counts, Severities(tuple((np.array([v]), law) for v, law in enumerate(each)))
