"""Posterior predictive checks: do records simulated from the fit look like the real one?"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from ..bayes.options import Dependence, ModelOptions
from ..bayes.posterior import period_rates, replicate
from ..bayes.problems import Kind, Problem, Remedy, Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..risk.engine.losses import Losses
from .statistics import FEWEST_PERIODS, count_statistics, period_amounts, total_statistics

# A check's false alarms are at most the sum of these. Too little capital is the costlier error.
LEVELS = {Side.HIGH: 0.025, Side.LOW: 0.005}
OF_COUNTS = (Kind.COUNT_VARIANCE, Kind.LARGEST_COUNT)
OF_AMOUNTS = (Kind.AMOUNT_VARIANCE, Kind.LARGEST_AMOUNT)
_REPLICATES, _FEWEST_REPLICATES = 2000, 250


@dataclass(frozen=True)
class Check:
    """A statistic of the real record and of the simulated ones, and the vertices it points to.

    It tests both tails, unless it is ``only`` for one.
    """

    kind: Kind
    observed: Array
    simulated: Array
    only: Side | None = None
    where: tuple[Hashable, ...] = ()

    @property
    def side(self) -> Side:
        return self.only or (
            Side.HIGH if np.median(self.observed - self.simulated) > 0 else Side.LOW
        )

    @property
    def p_value(self) -> float:
        """The chance of a record as far out as the real one, on the same side."""
        beyond = (self.simulated - self.observed) * self.side.value >= -1e-12
        return float((1 + beyond.sum()) / (1 + len(beyond)))

    @property
    def passed(self) -> bool:
        return self.p_value >= LEVELS[self.side]

    def problem(self, options: ModelOptions) -> Problem:
        """What a failure means for a model with these options."""
        figures = {"observed": self.observed.mean(), "model": float(np.median(self.simulated))}
        return Problem(self.kind, self._remedies(options), figures, self.where, self.side)

    def _remedies(self, options: ModelOptions) -> tuple[Remedy, ...]:
        factor = () if options.shared_factor else (Remedy.SHARED_FACTOR,)
        if self.kind is Kind.SAME_DAY:
            return (Remedy.ALLOW_A_MARGIN,)
        if self.side is Side.LOW:
            return (Remedy.CHECK_THE_DATA,)
        if options.dependence is Dependence.INDEPENDENT:
            return (Remedy.FIT_A_TREE,)
        if self.kind is Kind.ON_TREE:
            return Remedy.MIND_ALPHAS_BOUND, *factor
        if self.kind is Kind.HIGHEST_DISPERSION:
            return *factor, Remedy.LOOK_FOR_DRIVERS
        return factor or (
            Remedy.OTHER_SEVERITY if self.kind in OF_AMOUNTS else Remedy.LOOK_FOR_DRIVERS,
        )


def _affordable(work: float) -> int:
    return int(np.clip(2e6 / max(work, 1), _FEWEST_REPLICATES, _REPLICATES))


def run_checks(spec: Spec, posterior: xr.Dataset, losses: Losses, seed: int) -> list[Check]:
    counts, rng = spec.values, np.random.default_rng(seed)
    if len(counts) < FEWEST_PERIODS:
        return []
    seen, rates_of = np.isfinite(counts), period_rates(spec, posterior, with_factor=False)

    def rows(count: int) -> Array:
        return np.linspace(0, len(losses) - 1, count).round().astype(int)

    def records(count: int) -> Iterator[tuple[Array, Losses]]:
        for chunk in np.array_split(rows(count), min(1 + count * counts.size // 2**20, count)):
            yield replicate(spec, posterior, losses.counts, chunk, rng) * seen, losses.take(chunk)

    expected = np.mean([rates_of(row) for row in rows(100)], axis=0) * seen
    real = np.nan_to_num(counts)[None]
    *checks, dispersion = _collected(
        [
            count_statistics(record, expected, seen, drawn.counts.links)
            for record in (real, simulated)
        ]
        for simulated, drawn in records(_affordable(counts.size))
    )
    if (amounts := period_amounts(spec)) is not None:
        known = np.isfinite(amounts)
        totals, expected = np.nan_to_num(amounts), expected * known
        usual = expected * totals.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
        checks += _collected(
            [
                total_statistics(record, usual, *OF_AMOUNTS)
                for record in (totals[None], drawn.severities.totals(rng, simulated * known))
            ]
            for simulated, drawn in records(_affordable(real.sum()))
        )
    checks += _dispersion_checks(spec, dispersion.observed[0], dispersion.simulated)
    return checks + _same_day_check(spec, rng)


def _collected(chunks: Iterable[list[dict[Kind, Array]]]) -> list[Check]:
    """Join the statistics of the real and simulated records. The real may vary with the tree."""
    pairs: dict[Kind, list[Sequence[Array]]] = {}
    for real, simulated in chunks:
        for kind, values in simulated.items():
            pairs.setdefault(kind, []).append(np.broadcast_arrays(real[kind], values))
    return [Check(kind, *np.concatenate(parts, axis=1)) for kind, parts in pairs.items()]


def _dispersion_checks(spec: Spec, observed: Array, simulated: Array) -> list[Check]:
    """The extremes over the vertices, which allows for there being many."""
    checks = []
    for kind, side in ((Kind.HIGHEST_DISPERSION, Side.HIGH), (Kind.LOWEST_DISPERSION, Side.LOW)):
        sign = side.value
        own, extremes = sign * observed, (sign * simulated).max(axis=1)
        beyond = own >= min(np.quantile(extremes, 1 - LEVELS[side]), own.max())
        where = tuple(spec.counts.columns[beyond])
        checks.append(Check(kind, sign * own.max(keepdims=True), sign * extremes, side, where))
    return checks


def _same_day_check(spec: Spec, rng: np.random.Generator) -> list[Check]:
    """The rank correlation of different vertices' amounts on one day, against shuffled amounts."""
    if not spec.has_amounts or spec.events.amounts is None or "date" not in spec.events.amounts:
        return []
    events = spec.events.amounts.dropna(subset=["amount", "date"])
    events = events.assign(place=spec.places_of(events["vertex"])).sort_values(
        "place", kind="stable"
    )
    by_vertex = events.groupby("place")["amount"]
    scores = stats.norm.ppf(by_vertex.rank() / (by_vertex.transform("size") + 1))
    day, cell = (events.groupby(keys).ngroup().to_numpy() for keys in ("date", ["date", "place"]))

    def across_vertices(values: Array) -> float:
        return float((np.bincount(day, values) ** 2).sum() - (np.bincount(cell, values) ** 2).sum())

    if (pairs := across_vertices(np.ones(len(scores)))) < 20:
        return []
    parts = np.split(scores, by_vertex.size().cumsum().to_numpy()[:-1])
    shuffled = [
        across_vertices(np.concatenate([rng.permutation(p) for p in parts]))
        for _ in range(_affordable(len(scores)))
    ]
    observed = np.array([across_vertices(scores)])
    return [Check(Kind.SAME_DAY, observed / pairs, np.array(shuffled) / pairs)]
