"""TVaR and its allocation by resampling recorded occurrences, with no model of dependence or size.

A period has a number of occurrences, each drawn whole from the record. The number is negative
binomial with the record's mean and variance, or Poisson if it varies no more than that. The law is
computed by the engine, and not simulated. Its band is from a bootstrap of whole periods (Efron
1979, Annals of Statistics 7). Where the fit's rates move, each vertex's occurrences count in the
proportion of its rate at risk to its rates in the record.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..bayes.posterior import period_rates
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..frequency.occurrences import FEWEST_OCCURRENCES
from ..risk.accuracy import Accuracy
from ..risk.covers.programme import Programme
from ..risk.engine.multiresolution.survival import from_atoms
from ..risk.engine.problem import TailProblem
from ..risk.engine.solve import solve
from ..risk.losses import Losses
from .observed_losses import ObservedLosses
from .simulator import Simulator
from .statistics import FEWEST_PERIODS

# Lattice points in the totals' root mean square. With n, the variance grows by 1/(6·n²).
_FINE, _COARSE = 32, 8
_REPLICATES, _CELLS_AT_ONCE = 200, 2**20


def can_resample(spec: Spec) -> bool:
    """Whether the record has enough occurrences and periods to resample, and fixed thresholds.

    A threshold that changes would hide parts of the occurrences.
    """
    return (
        spec.occurrences is not None
        and len(spec.occurrences.period) >= FEWEST_OCCURRENCES
        and len(np.unique(spec.occurrences.spells[:, 0])) >= FEWEST_PERIODS
        and not spec.is_truncated
    )


class Numbers(NamedTuple):
    """Each period's number of occurrences: those ``found``, and those ``expected`` up to scale."""

    found: Array
    expected: Array

    def variance(self, times: Array) -> Array:
        """The variance of the gamma factor that the counts' overdispersion implies, (row,).

        ``times`` (row, period) is how often each period counts in each bootstrap sample.
        """
        mean = np.outer(times @ self.found / (times @ self.expected), self.expected)
        excess = (self.found - mean) ** 2 * len(self.found) / (len(self.found) - 1) - mean
        squares = np.maximum((times * mean**2).sum(axis=1), 1e-300)
        return np.maximum((times * excess).sum(axis=1), 0) / squares


@dataclass(frozen=True)
class Resampling:
    """The record's occurrences, set up to be resampled for the span at risk.

    That span has ``horizon`` periods, and losses at the vertices that are ``on_risk``. ``worth``
    (period, vertex) is how many such spans each recorded period amounts to.
    """

    losses: ObservedLosses
    worth: Array
    numbers: Numbers
    on_risk: Array
    horizon: int

    @classmethod
    def of(
        cls, simulator: Simulator, at_risk: Losses, level: Array, horizon: int = 1
    ) -> "Resampling":
        """Set up the resampling of a fit's past events, at the claim rates of ``at_risk``.

        ``level`` (vertex,) multiplies the recorded amounts' excesses over their thresholds.
        """
        spec, lam = simulator.spec, at_risk.counts.lam.mean(axis=0)
        losses = ObservedLosses.of(spec, level)
        rates_of = period_rates(spec, simulator.posterior, with_factor=False)
        rates = np.mean([rates_of(row) for row in range(len(at_risk))], axis=0)
        used = losses.observed > 0
        found = np.bincount(losses.period, minlength=len(used))
        return cls(
            losses._replace(period=(used.cumsum() - 1)[losses.period]),
            (losses.observed[:, None] * rates / lam)[used],
            Numbers(found[used], (losses.noticed * rates.sum(axis=1))[used]),
            at_risk.spread(20).severities.paying.any(axis=0),
            horizon,
        )

    @property
    def largest(self) -> float:
        """The largest total of one recorded occurrence, over the vertices that are on risk."""
        return float((self.losses.amounts @ self.on_risk).max())

    @property
    def dispersion(self) -> float:
        """The variance of a period's number of occurrences, over its mean."""
        variance = self.numbers.variance(np.ones((1, len(self.worth))))
        return 1 + variance.item() * self.numbers.found.mean()

    def contributions(self, levels: Array, among: Array | None = None) -> Array:
        """Each vertex's contribution to the resampled record's TVaR, (level, vertex).

        ``among`` is a mask of the vertices that count.
        """
        counted = self.on_risk if among is None else self.on_risk & among
        return self._contributions(levels, counted, np.ones((1, len(self.worth))), _FINE)[0]

    def replicates(self, levels: Array, seed: int) -> Array:
        """The contributions to TVaR in bootstrap samples of the periods, (row, level, vertex)."""
        count, rng = len(self.worth), np.random.default_rng(seed)
        times = rng.multinomial(count, np.full(count, 1 / count), _REPLICATES)
        return self._contributions(levels, self.on_risk, times, _COARSE)

    def _contributions(self, levels: Array, counted: Array, times: Array, fineness: int) -> Array:
        """The contributions to TVaR (row, level, vertex) if each period counts ``times`` times.

        Each occurrence is split among the vertices by their shares of it, as in `LinearSurvival`.
        """
        hits, totals = self.losses.amounts.tocoo(), self.losses.amounts @ counted
        if not totals.any():
            return np.zeros((len(times), len(levels), len(counted)))
        step, kept = np.sqrt(np.mean(totals[totals > 0] ** 2)) / fineness, counted[hits.col]
        event, vertex = hits.row[kept], hits.col[kept]
        low, up = np.divmod(totals[event] / step, 1)
        mass = self.losses.weight[event] * hits.data[kept] / totals[event]
        mass, points = np.r_[mass * (1 - up) * (low > 0), mass * up], np.r_[low.clip(1), low + 1]
        points, index = np.unique(points, return_inverse=True)
        cells = np.tile(self.losses.period[event], 2), np.tile(vertex, 2) * len(points) + index
        by_period = sparse.csr_array((mass, cells), (len(self.worth), len(counted) * len(points)))
        found = []
        for some in np.array_split(
            times, min(1 + len(times) * by_period.shape[1] // _CELLS_AT_ONCE, len(times))
        ):
            rates = (some @ by_period).reshape(len(some), len(counted), -1)
            rates /= (some @ self.worth)[..., None]
            with np.errstate(divide="ignore"):
                shape = self.horizon / self.numbers.variance(some)
            problem = TailProblem(
                Programme.gross(from_atoms(points, rates).as_lines(shape)), levels
            )
            found.append(step * solve(problem, Accuracy(1e-3))["contribution"])
        return np.concatenate(found)
