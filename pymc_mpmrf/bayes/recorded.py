"""How each period's events were recorded: thresholds, limits and late reports, as arrays.

The arrays follow the order of the tree's vertices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.labels import places_in
from ..data.record import Record


class Amounts(NamedTuple):
    """The known amounts as excesses over their thresholds, sorted by their vertex's position."""

    vertex: Array
    excess: Array
    censored: Array

    def take(self, kept: Array) -> "Amounts":
        return Amounts(*(part[kept] for part in self))


class SurvivalPoints(NamedTuple):
    """The ``amounts`` at which the likelihood needs the severity's survival probability.

    ``times`` is the power of each probability: +1 for each claim censored there, and −1 for each
    claim recorded above a threshold that was raised to there. ``at_cell`` (period, vertex) is the
    index of each cell's raised threshold among the points, or the number of points if it has none.
    """

    amounts: Amounts
    times: Array
    at_cell: Array


@dataclass(frozen=True)
class Recorded:
    """The recorded amounts, with each period's threshold and the share of its claims reported.

    ``developed`` (that share) and ``floors`` are (period, vertex), for all the record's periods. A
    floor is the period's threshold as an excess over the vertex's lowest. The other fields have an
    entry for each amount that informs the severity: its ``source`` row among the events, its
    period's ``row`` (−1 if that is not known), its ``vertex``, its ``excess`` as recorded, and
    whether it is ``censored``.
    """

    developed: Array
    floors: Array
    source: Array
    row: Array
    vertex: Array
    excess: Array
    censored: Array

    @classmethod
    def of(cls, record: Record, places: Array) -> "Recorded":
        counts, ones = record.counts, np.ones(record.counts.shape)
        developed, floors = (
            default if table is None else table.reindex_like(counts).to_numpy()
            for table, default in ((record.developed, ones), (record.floors, 0 * ones))
        )
        if record.floors is not None and record.thresholds is not None:
            floors = floors - record.thresholds.to_numpy()
        source, excess, censored = (
            [parts[column] for column in places]
            for parts in (record.known_rows(), record.excesses(), record.censored())
        )
        vertex = np.repeat(np.arange(len(places)), [*map(len, source)])
        rows, row = np.concatenate(source), np.full(len(vertex), -1)
        if record.amounts is not None and "period" in record.amounts:
            row = places_in(counts.index, record.amounts["period"])[rows]
        each = rows, row, vertex, np.concatenate(excess), np.concatenate(censored)
        return cls(developed[:, places], floors[:, places], *each)

    @property
    def floor(self) -> Array:
        """The threshold of each amount's period, as an excess over its vertex's lowest."""
        return self.floors[self.row, self.vertex]

    def survival_points(self, amounts: Amounts, floors: Array) -> SurvivalPoints:
        """The limits and raised thresholds at which the likelihood needs a survival probability.

        ``amounts`` and ``floors`` (thresholds by period) are this object's own, once detrended.
        """
        cells, found, raised = np.nonzero(floors), np.zeros(floors.shape), self.floor > 0
        np.add.at(found, (self.row[raised], self.vertex[raised]), 1)
        # As complex numbers, the pairs sort by vertex and then by size.
        keys = (amounts.vertex + 1j * amounts.excess)[amounts.censored]
        points, which = np.unique(np.r_[keys, cells[1] + 1j * floors[cells]], return_inverse=True)
        times = np.bincount(which, np.r_[np.ones(len(keys)), -found[cells]], len(points))
        at_cell = np.full(found.shape, len(points))
        at_cell[cells] = which[len(keys) :]
        return SurvivalPoints(
            Amounts(points.real.astype(int), points.imag, times > 0), times, at_cell
        )

    def rough_shares(self) -> Array:
        """Estimate the recorded share of each (period, vertex)'s events above the lowest threshold.

        The share above a floor is Lynden-Bell's product-limit estimate, with half an amount added
        to each risk set. That is Π (1 − 1/(R + ½)) over the amounts x up to the floor, where R
        amounts have reached x from a floor below it: Lynden-Bell (1971), Monthly Notices of the
        Royal Astronomical Society 155.
        """
        shares = self.developed.copy()
        for column in np.flatnonzero(self.floors.any(axis=0)):
            at_vertex = self.vertex == column
            sizes, floors = np.sort(self.excess[at_vertex]), np.sort(self.floor[at_vertex])
            at_risk = np.searchsorted(floors, sizes) - np.arange(len(sizes))
            passing = np.r_[1, np.cumprod(1 - 1 / (at_risk + 0.5))]
            shares[:, column] *= passing[np.searchsorted(sizes, self.floors[:, column], "right")]
        return shares
