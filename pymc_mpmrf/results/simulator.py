"""Simulating data sets like the observed one, with each period's rates, sizes and threshold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ..bayes.components.recording import threshold_chances
from ..bayes.posterior import by_cell, flat, replicate, replicate_hits
from ..bayes.spec import Spec
from ..core.arrays import Array, check_room
from ..frequency.footprints import SimulatedHits
from ..risk.losses import Losses
from ..risk.portfolio import loss_model_of
from ..severity.blocks import Severities


@dataclass(frozen=True)
class Simulator:
    """Simulates data sets ("records") like the real one, for posterior predictive checks.

    ``losses`` are for the period at risk. ``rows`` index posterior draws, one for each record.
    """

    spec: Spec
    posterior: xr.Dataset
    losses: Losses

    def spread(self, count: int) -> Array:
        return np.linspace(0, len(self.losses) - 1, count).round().astype(int)

    def chunks(self, count: int) -> list[Array]:
        """The rows of ``count`` evenly spaced draws, in chunks whose records fit in memory."""
        counts = self.spec.values
        size = counts.size + int(np.nansum(counts)) * self.spec.options.occurrences
        return np.array_split(self.spread(count), min(1 + count * size // 2**20, count))

    def counts(self, rows: Array, rng: np.random.Generator) -> Array:
        """Simulate counts (record, period, vertex), with 0 where the real count is missing."""
        found = replicate(self.spec, self.posterior, self.losses.counts, rows, rng)
        return found * np.isfinite(self.spec.values)

    def predictive(self, rng: np.random.Generator) -> xr.Dataset:
        """The counts of every draw as a group for ArviZ, with NaN where the real one is missing."""
        spec, sizes = self.spec, self.posterior.sizes
        check_room(len(self.losses) * spec.values.size, "The predictive counts")
        counts = np.concatenate([self.counts(rows, rng) for rows in self.chunks(len(self.losses))])
        counts = counts + 0 * spec.values if np.isnan(spec.values).any() else counts
        coords = {dim: list(self.posterior[dim].values) for dim in ("chain", "draw")}
        coords |= {dim: list(spec.coords[dim]) for dim in ("period", "vertex")}
        counts = counts.reshape(sizes["chain"], sizes["draw"], *spec.values.shape)
        return xr.Dataset({"counts": (tuple(coords), counts)}, coords)

    def totals(self, rows: Array, known: Array, rng: np.random.Generator) -> Array:
        """Simulate total amounts (record, period, vertex), with 0 in cells not ``known``.

        ``known`` is a mask (period, vertex).
        """
        spec = self.spec
        if spec.options.occurrences:
            hits = replicate_hits(spec, self.posterior, self.losses.counts, rows, rng)
            return by_cell(spec, len(rows), hits, self.amounts(hits, rows, rng)) * known
        counts = self.counts(rows, rng) * known
        if self._is_plain:
            return self.losses.severities.take(rows).totals(rng, counts)
        if not spec.is_truncated and np.isinf(spec.limits).all():
            least = counts * spec.thresholds
            excess = self.restated.take(rows).totals(rng, counts) - least
            return least + excess * self._sizes(rows, rng)
        return np.stack(
            [self._claim_by_claim(*pair, rng) for pair in zip(rows, counts, strict=True)]
        )

    def amounts(self, hits: SimulatedHits, rows: Array, rng: np.random.Generator) -> Array:
        """Simulate the amount of each event at a vertex, with its period's scale and bounds.

        The bounds are threshold and limit. ``hits.row`` counts the periods of all data sets in
        turn.
        """
        spec, (record, period) = self.spec, np.divmod(hits.row, len(self.spec.values))
        hits = hits._replace(row=rows[record])
        if self._is_plain:
            return self.losses.amounts_of(hits)
        cell, chance = (spec.rows[period], hits.vertex), hits.chance
        if spec.is_truncated:
            passing = self._passing
            chance = chance * passing[hits.row % len(passing), spec.survival_points.at_cell[cell]]
        least = spec.thresholds[hits.vertex]
        excess = self.restated.inverse_survival(chance, hits.row, hits.vertex) - least
        excess = excess * self._sizes(rows, rng)[record, period, hits.vertex]
        return np.minimum(least + excess, spec.limits[hits.vertex])

    @cached_property
    def restated(self) -> Severities:
        """The fitted severities of the amounts restated for the period at risk, uncapped."""
        return loss_model_of(self.spec.uncapped(self.posterior)).severities

    @property
    def _is_plain(self) -> bool:
        return not (self.spec.amounts_move or self.spec.is_truncated)

    @cached_property
    def _passing(self) -> Array:
        return np.exp(threshold_chances(self.spec, self.posterior))

    def _sizes(self, rows: Array, rng: np.random.Generator) -> Array:
        """Multipliers of claim sizes (data set, period, vertex), with fresh noise by period."""
        noise = np.zeros((len(rows), len(self.spec.rows), 1))
        if self.spec.amounts_move:
            noise = rng.normal(noise, flat(self.posterior, "amount_noise_sd")[rows, None, None])
        return self.spec.sizes[self.spec.rows] * np.exp(noise)

    def _claim_by_claim(self, row: int, counts: Array, rng: np.random.Generator) -> Array:
        period, vertex = np.divmod(
            np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1]
        )
        hits = SimulatedHits(period, period, vertex, 1 - rng.random(len(period)))
        return by_cell(self.spec, 1, hits, self.amounts(hits, np.array([row]), rng))[0]


def untruncated(spec: Spec) -> list[Array]:
    """Each vertex's detrended amounts from its lowest threshold, capped at its lowest limit."""
    vertex, excess, _ = spec.amounts
    amounts = np.minimum(excess, spec.lowest_limits[vertex]) + spec.thresholds[vertex]
    parts = (spec.by_vertex(x) for x in (amounts, spec.recorded.floor == 0))
    return [values[kept] for values, kept in zip(*parts, strict=True)]
