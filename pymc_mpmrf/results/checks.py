"""Posterior predictive checks: do records simulated from the fit look like the real one?"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import stats

from ..bayes.options import Dependence, ModelOptions
from ..bayes.posterior import by_cell, period_rates, replicate, replicate_hits
from ..bayes.problems import Kind, Problem, Remedy, Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..risk.engine.losses import Losses
from .occurrence_records import FEWEST_OCCURRENCES, real_hits, simulated_hits, statistics
from .statistics import FEWEST_PERIODS, count_statistics, period_amounts, total_statistics

# A check's false alarms are at most the sum of these. Too little capital is the costlier error.
LEVELS = {Side.HIGH: 0.025, Side.LOW: 0.005}
OF_COUNTS = (Kind.COUNT_VARIANCE, Kind.LARGEST_COUNT)
OF_AMOUNTS = (Kind.AMOUNT_VARIANCE, Kind.LARGEST_AMOUNT)
_OF_OCCURRENCES = (
    Kind.SAME_DAY,
    Kind.OCCURRENCE_WIDTH,
    Kind.LARGE_OCCURRENCES,
    Kind.LARGEST_OCCURRENCES,
    Kind.TOGETHER_ON_TREE,
    Kind.TOGETHER_OFF_TREE,
)
_REPLICATES, _FEWEST_REPLICATES = 2000, 250


@dataclass(frozen=True)
class Check:
    """A statistic of the real record and of the simulated ones, and the vertices it points to.

    It tests both tails, unless it is ``only`` for one. ``ignored`` says that the data have
    occurrences and the model does not.
    """

    kind: Kind
    observed: Array
    simulated: Array
    only: Side | None = None
    where: tuple[Hashable, ...] = ()
    ignored: bool = False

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
        if self.kind in _OF_OCCURRENCES:
            if options.occurrences:
                return (Remedy.OTHER_EVENTS,)
            return (Remedy.FIT_OCCURRENCES if self.ignored else Remedy.NAME_THE_EVENTS,)
        if self.side is Side.LOW:
            return (Remedy.CHECK_THE_DATA,)
        if options.dependence is Dependence.INDEPENDENT:
            return (Remedy.FIT_A_TREE,)
        if self.ignored and self.kind in (*OF_COUNTS, *OF_AMOUNTS, Kind.OFF_TREE):
            return Remedy.FIT_OCCURRENCES, *factor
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
    rng, checks = np.random.default_rng(seed), []
    if np.isfinite(spec.values).any(axis=1).sum() >= FEWEST_PERIODS:
        checks += _period_checks(spec, posterior, losses, rng)
        checks += [] if spec.options.occurrences else _same_day_check(spec, rng)
        checks += _occurrence_checks(spec, posterior, losses, rng)
    ignored = (
        spec.occurrences is not None and not spec.options.occurrences and bool(spec.tree.edges)
    )
    return [replace(check, ignored=ignored) for check in checks]


def _period_checks(
    spec: Spec, posterior: xr.Dataset, losses: Losses, rng: np.random.Generator
) -> list[Check]:
    counts = spec.values
    seen, rates_of = np.isfinite(counts), period_rates(spec, posterior, with_factor=False)

    def rows(count: int) -> Array:
        return np.linspace(0, len(losses) - 1, count).round().astype(int)

    def chunks(count: int) -> list[Array]:
        size = counts.size + int(np.nansum(counts)) * spec.options.occurrences
        return np.array_split(rows(count), min(1 + count * size // 2**20, count))

    def simulated_counts(chunk: Array) -> Array:
        return replicate(spec, posterior, losses.counts, chunk, rng) * seen

    def simulated_totals(chunk: Array, known: Array) -> Array:
        if not spec.options.occurrences:
            return losses.severities.take(chunk).totals(rng, simulated_counts(chunk) * known)
        hits = replicate_hits(spec, posterior, losses.counts, chunk, rng)
        amounts = losses.amounts_of(hits._replace(row=chunk[hits.row // len(counts)]))
        return by_cell(spec, len(chunk), hits, amounts) * known

    expected = np.mean([rates_of(row) for row in rows(100)], axis=0) * seen
    real = np.nan_to_num(counts)[None]
    *checks, dispersion = _collected(
        [
            count_statistics(record, expected, seen, losses.counts.take(chunk).links)
            for record in (real, simulated_counts(chunk))
        ]
        for chunk in chunks(_affordable(counts.size + real.sum() * spec.options.occurrences))
    )
    if (amounts := period_amounts(spec)) is not None:
        known = np.isfinite(amounts)
        totals, expected = np.nan_to_num(amounts), expected * known
        usual = expected * totals.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
        checks += _collected(
            [
                total_statistics(record, usual, *OF_AMOUNTS)
                for record in (totals[None], simulated_totals(chunk, known))
            ]
            for chunk in chunks(_affordable(real.sum()))
        )
    return checks + _dispersion_checks(spec, dispersion.observed[0], dispersion.simulated)


def _occurrence_checks(
    spec: Spec, posterior: xr.Dataset, losses: Losses, rng: np.random.Generator
) -> list[Check]:
    if (
        spec.occurrences is None
        or len(spec.occurrences.period) < FEWEST_OCCURRENCES
        or not spec.tree.edges
    ):
        return []
    real = real_hits(spec)
    found, count = len(real.totals()), _affordable(4 * len(real.vertex) + 3000)
    simulated = [
        statistics(spec, hits, found)
        for hits in simulated_hits(spec, posterior, losses, count, rng)
    ]
    return [
        Check(kind, np.array([value]), np.array([each[kind] for each in simulated]))
        for kind, value in statistics(spec, real, found).items()
    ]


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
