"""Checks of each vertex's severity: its largest amount, and its mean."""

from dataclasses import replace

import numpy as np

from ..bayes.problems import Kind, Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..severity.blocks import Severities
from .check import LEVELS, Check
from .simulator import Simulator, untruncated


def severity_checks(simulator: Simulator, count: int, rng: np.random.Generator) -> list[Check]:
    """Check each vertex's largest and mean amount against ``count`` simulated records.

    Each simulated record has as many amounts at each vertex as the real one.
    """
    spec, every = simulator.spec, simulator.losses.severities
    sizes = np.array([*map(len, amounts := untruncated(spec))])
    if not spec.has_amounts or not len(vertices := np.flatnonzero(sizes)):
        return []
    if spec.amounts_move:
        every, limits = simulator.restated, spec.thresholds + spec.lowest_limits
        every = every.layered(np.zeros(len(limits)), limits) if np.isfinite(limits).any() else every
    severities = every.take(simulator.spread(count))
    means = np.transpose([_means(every, v, sizes[v], count, rng) for v in vertices.tolist()])
    row, vertex = np.repeat(np.arange(count), len(vertices)), np.tile(vertices, count)
    # The largest of n amounts is passed with the least of n uniform chances.
    largest = severities.inverse_survival(rng.beta(1, sizes[vertex]), row, vertex).reshape(
        count, -1
    )
    real = [amounts[v] for v in vertices]
    figures = (
        (Kind.LARGEST_CLAIM, np.max, largest),
        (Kind.MEAN_CLAIM, np.mean, means),
    )
    return [
        _most_extreme(spec, kind, vertices, np.array([*map(summary, real)]), simulated)
        for kind, summary, simulated in figures
    ]


def _means(
    severities: Severities, vertex: int, size: int, count: int, rng: np.random.Generator
) -> Array:
    """Simulated means of ``size`` amounts, from the tenth of the draws with the most central mean.

    The fit has already followed the real mean. Adding its uncertainty would double the variance,
    and the check would see little.
    """
    order = np.argsort(severities.mean[:, vertex], kind="stable")
    rows = order[(np.linspace(0.45, 0.55, count) * len(order)).astype(int)]
    return (
        severities.only(vertex).take(rows).totals(rng, np.full((count, 1, 1), size)).ravel() / size
    )


def _most_extreme(
    spec: Spec, kind: Kind, places: Array, observed: Array, simulated: Array
) -> Check:
    """Check the vertex that stands out most, against the most extreme in each simulated data set.

    It is the maxT adjustment. A score is the log statistic's distance from its median, over that of
    its 95% or 5% point. ``observed`` is (vertex,) and ``simulated`` (data set, vertex), for the
    vertices at the indices ``places``.
    """
    # The real record is scaled with the others, so that under the model it is one of them.
    logs = np.log(np.vstack([observed, simulated]) + 1e-6 * observed)
    low, middle, high = np.quantile(logs, [0.05, 0.5, 0.95], axis=0)
    checks = []
    for side, reach in ((Side.HIGH, high - middle), (Side.LOW, middle - low)):
        # At a limit most records are equal, and a side may have no spread of its own.
        scale = np.maximum(reach, logs.std(axis=0) / 2 + 1e-6)
        scores = (side.value * (logs - middle) / scale).round(6)
        real, extremes = scores[0], scores.max(axis=1)
        named = real >= min(np.quantile(extremes, 1 - LEVELS[side]), real.max())
        order = np.argsort(-real, kind="stable")[: named.sum()]
        where, worst = tuple(spec.counts.columns[places[order]]), order[0]
        overall = float((extremes >= real.max()).mean())
        checks.append(Check(kind, observed[[worst]], simulated[:, worst], side, where, overall))
    furthest = min(checks, key=lambda check: check.p_value / LEVELS[check.side])
    return replace(furthest, figures={"is_restated": spec.amounts_move})
