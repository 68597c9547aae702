"""From claims under covers to the distributions of an occurrence's loss and a period's total."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ....core.arrays import Indexer
from ....frequency.sectors import mixed_exponent
from ....severity.payoff import WHOLE
from ...covers.compound_form import CompoundForm
from ...losses import Losses
from ..scale import Scale
from ..transform.clusters import cluster_exponent
from .grid import Fineness, MultiresolutionGrid
from .grid_levels import LevelLattices, Total
from .survival import LinearSurvival, added, joined


@dataclass(frozen=True)
class Compounding:
    """Builds the occurrence and period loss distributions, when no claim bypasses the covers.

    All the draws share the ``scale``, from which the grids are sized.
    """

    form: CompoundForm
    scale: Scale

    def down_to(self, amount: float) -> "Compounding":
        """A copy whose lattices are fine enough to distinguish this amount from 0."""
        return replace(self, scale=self.scale._replace(detail=min(self.scale.detail, amount)))

    def take(self, rows: Indexer) -> "Compounding":
        if isinstance(rows, slice) and rows == slice(None):
            return self
        parts = tuple(part.take(rows) for part in self.form.parts)
        small = self.form.attritional and self.form.attritional.take(rows)
        return replace(self, form=replace(self.form, parts=parts, attritional=small))

    def losses(self, fineness: Fineness) -> Losses:
        """A portfolio without occurrence covers that has the same period total and allocations."""
        lines = [self._lines(part, fineness) for part in self.form.parts]
        if len(lines) == 1:
            return lines[0]
        clusters = [self._grid(part_lines, Total.CLUSTER, fineness).whole() for part_lines in lines]
        return joined(clusters, 1).as_lines(np.full(len(lines[0]), np.inf))

    def totals(self, fineness: Fineness) -> MultiresolutionGrid:
        """The grid for the distribution of the period's sum, before the period's payoff."""
        losses, small = self.losses(fineness), self.form.attritional
        return MultiresolutionGrid(losses, Total.PERIOD, fineness, self.scale, small)

    def lattices(self, fineness: Fineness) -> LevelLattices:
        """A calculator of the period's sum on lattices, for its mean and its chance of a loss."""
        return LevelLattices(self.losses(fineness), Total.PERIOD, 0.0, self.form.attritional)

    def largest(self, fineness: Fineness) -> LinearSurvival:
        """The distribution of the period's largest occurrence, before its payoff.

        It is at most x if none exceeds x, which has the chance exp(−rate above x), mixed over any
        factor.
        """
        hazard = reduce(added, (self._hazard(part, fineness) for part in self.form.parts))
        return replace(hazard, above=-np.expm1(-hazard.above))

    def _hazard(self, part: Losses, fineness: Fineness) -> LinearSurvival:
        grid, counts = self._grid(part, Total.OCCURRENCE, fineness), part.counts
        if counts.own is None:
            rates = grid.whole(lambda law: law.summed(1))
            exponent = mixed_exponent(-rates.above[:, 0], counts.factor_shape[:, None])
        else:
            rates = (each := grid.whole()).summed(1)
            alone = each.above[:, counts.own.places]
            exponent = cluster_exponent(-rates.above[:, 0], -alone, counts)
        return replace(rates, above=-exponent[:, None])

    def _grid(self, losses: Losses, total: Total, fineness: Fineness) -> MultiresolutionGrid:
        return MultiresolutionGrid(losses, total, fineness, self.scale)

    def _lines(self, part: Losses, fineness: Fineness) -> Losses:
        if self.form.occurrence == WHOLE:
            return part
        finish = partial(LinearSurvival.mapped, payoff=self.form.occurrence)
        paid = self._grid(part, Total.OCCURRENCE, fineness).whole(finish)
        # A volatile vertex shares no occurrence, so its line has all of its own and no others.
        return paid.as_lines(part.counts.factor_shape, part.counts.own)
