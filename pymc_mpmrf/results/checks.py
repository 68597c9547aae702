"""Posterior predictive checks: do records simulated from the fit look like the real one?

The method is that of Gelman, Meng and Stern (1996), Statistica Sinica 6. A check of many vertices
sets the most extreme against each simulated record's most extreme. That is the single-step maxT
adjustment of Westfall and Young (1993), Resampling-Based Multiple Testing.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import stats

from ..bayes.estimates.volatility import LEVEL, volatilities
from ..bayes.posterior import period_rates
from ..bayes.problems import Kind, Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import GridError
from ..core.threads import threaded
from ..data.events import record_of
from ..data.lags import bands_of, window_for
from ..frequency.occurrences import FEWEST_OCCURRENCES
from .check import LEVELS, OF_AMOUNTS, Check, with_causes
from .joint_hits import costs_of
from .occurrence_records import real_hits, simulated_hits, statistics
from .record_problems import season_problems
from .resampling import can_resample
from .severity_checks import severity_checks
from .simulator import Simulator
from .statistics import FEWEST_PERIODS, count_statistics, period_amounts, total_statistics
from .time_checks import time_checks

_REPLICATES, _FEWEST_REPLICATES = 2000, 250


def _affordable(work: float) -> int:
    return int(np.clip(2e6 / max(work, 1), _FEWEST_REPLICATES, _REPLICATES))


def run_checks(simulator: Simulator, seed: int) -> list[Check]:
    spec = simulator.spec
    groups: list[Callable[[np.random.Generator], Iterable[Check]]] = []
    if np.isfinite(spec.values).any(axis=1).sum() >= FEWEST_PERIODS:
        groups += [partial(_period_checks, simulator)]
        groups += [] if spec.options.occurrences else [partial(_same_day_check, spec)]
        groups += [partial(_occurrence_checks, simulator)]
    groups += [
        partial(severity_checks, simulator, _affordable(len(spec.amounts.vertex) / 10)),
        partial(time_checks, simulator),
        lambda rng: _volatility_check(spec) + _window_check(spec, rng),
    ]
    # With a generator for each, the results do not depend on the threads.
    jobs = zip(groups, np.random.default_rng(seed).spawn(len(groups)), strict=True)
    found = chain.from_iterable(threaded(lambda job: [*job[0](job[1])], jobs, "Checking the fit"))
    ignored = (
        spec.occurrences is not None and not spec.options.occurrences and bool(spec.tree.edges)
    )
    is_seasonal = bool(season_problems(spec, simulator.posterior))
    checks = with_causes([replace(c, ignored=ignored) for c in found], spec.options, is_seasonal)
    return _with_costs(simulator, checks)


def _with_costs(simulator: Simulator, checks: list[Check]) -> list[Check]:
    """Attach to each failed check on pairs of vertices what the misfit does to the capital.

    Only occurrence models get this. For a model of counts, the remedy is to fit the occurrences.
    """
    spec = simulator.spec
    if not (
        spec.options.occurrences and can_resample(spec) and any(c.is_about_pairs for c in checks)
    ):
        return checks
    try:
        costs = costs_of(simulator)
    except GridError:
        return checks
    return [replace(c, cost=costs[c.side]) if c.is_about_pairs else c for c in checks]


def _period_checks(simulator: Simulator, rng: np.random.Generator) -> list[Check]:
    spec, losses, chunks = simulator.spec, simulator.losses, simulator.chunks
    counts, rates_of = spec.values, period_rates(spec, simulator.posterior, with_factor=False)
    seen = np.isfinite(counts)
    expected = np.mean([rates_of(row) for row in simulator.spread(100)], axis=0) * seen
    real = np.nan_to_num(counts)[None]

    def simulated(chunk: Array) -> Array:
        found = simulator.counts(chunk, rng)
        if spec.drift is None:
            return found
        # The mean path follows the real record, so a draw's own path must not count as spread.
        return found - np.stack([rates_of(row) for row in chunk]) * seen + expected

    *checks, dispersion = _collected(
        [
            count_statistics(record, expected, seen, losses.counts.take(chunk).links)
            for record in (real, simulated(chunk))
        ]
        for chunk in chunks(_affordable(counts.size + real.sum() * spec.options.occurrences))
    )
    if (amounts := period_amounts(spec)) is not None:
        known = np.isfinite(amounts)
        totals, weights = np.nan_to_num(amounts), expected * known * spec.sizes[spec.rows]
        usual = weights * totals.sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        checks += _collected(
            [
                total_statistics(record, usual, *OF_AMOUNTS)
                for record in (totals[None], simulator.totals(chunk, known, rng))
            ]
            for chunk in chunks(_affordable(real.sum()))
        )
    return checks + _dispersion_checks(spec, dispersion.observed[0], dispersion.simulated)


def _occurrence_checks(simulator: Simulator, rng: np.random.Generator) -> list[Check]:
    spec = simulator.spec
    if (
        spec.occurrences is None
        or len(spec.occurrences.period) < FEWEST_OCCURRENCES
        or not spec.tree.edges
    ):
        return []
    real = real_hits(spec)
    found, count = len(real.totals()), _affordable(4 * len(real.vertex) + 3000)
    simulated = [statistics(spec, hits, found) for hits in simulated_hits(simulator, count, rng)]
    return [
        Check(kind, np.array([value]), np.array([each[kind] for each in simulated]))
        for kind, value in statistics(spec, real, found).items()
    ]


def _collected(chunks: Iterable[list[dict[Kind, Array]]]) -> list[Check]:
    """Join chunks of real and simulated statistics into one `Check` for each kind.

    The real record's statistic may differ by draw, since it may depend on the draw's tree.
    """
    pairs: dict[Kind, list[Sequence[Array]]] = {}
    for real, simulated in chunks:
        for kind, values in simulated.items():
            pairs.setdefault(kind, []).append(np.broadcast_arrays(real[kind], values))
    return [Check(kind, *np.concatenate(parts, axis=1)) for kind, parts in pairs.items()]


def _dispersion_checks(spec: Spec, observed: Array, simulated: Array) -> list[Check]:
    """Check the highest and the lowest dispersion of counts among the vertices.

    Each is set against the same extreme of the simulated records, which allows for many vertices.
    """
    checks = []
    for kind, side in ((Kind.HIGHEST_DISPERSION, Side.HIGH), (Kind.LOWEST_DISPERSION, Side.LOW)):
        sign = side.value
        signed, extremes = sign * observed, (sign * simulated).max(axis=1)
        beyond = signed >= min(np.quantile(extremes, 1 - LEVELS[side]), signed.max())
        where = tuple(spec.counts.columns[beyond])
        checks.append(Check(kind, sign * signed.max(keepdims=True), sign * extremes, side, where))
    return checks


def _volatility_check(spec: Spec) -> list[Check]:
    """Check whether any vertex's counts vary enough to need a gamma rate multiplier of its own."""
    if not (found := volatilities(spec)):
        return []
    named = [one for one in found if one.p_value < LEVEL] or found[:1]
    where, (_, observed, simulated, p_value) = [one.place for one in named], found[0]
    figures, labels = (np.array([observed]), simulated), tuple(spec.counts.columns[where])
    return [Check(Kind.OWN_VOLATILITY, *figures, Side.HIGH, labels, p_value)]


def _window_check(spec: Spec, rng: np.random.Generator) -> list[Check]:
    """Check whether sites' events coincide at lags longer than the occurrence window.

    It uses the same rule that chooses a window.
    """
    record = record_of(spec.events)
    if record.daily is None or record.amounts is None or not (window := record.source.window):
        return []
    bands = bands_of(record.daily, record.amounts)
    if not (outside := [band for band in bands if band.first >= window]):
        return []
    worst = min(outside, key=lambda band: band.p_value)
    figures = np.array([worst.found]), rng.poisson(worst.expected, _REPLICATES)
    where = tuple(record.counts.columns[list(worst.sites)])
    quoted = {"lag": worst.first, "window": window_for(bands)}
    return [Check(Kind.WINDOW, *figures, Side.HIGH, where, worst.p_value, figures=quoted)]


def _same_day_check(spec: Spec, rng: np.random.Generator) -> list[Check]:
    """Check whether different vertices' amounts on the same day are rank-correlated.

    It is a permutation test of the mean product of van der Waerden scores, Φ⁻¹(rank/(n + 1)).
    """
    if not spec.has_amounts or spec.events.amounts is None or "date" not in spec.events.amounts:
        return []
    amounts = np.full(len(spec.events.amounts), np.nan)
    amounts[spec.recorded.source] = spec.comparable
    events = spec.events.amounts.assign(amount=amounts).dropna(subset=["amount", "date"])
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
