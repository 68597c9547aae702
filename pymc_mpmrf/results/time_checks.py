"""Checks in the order of time: do the counts or the amounts move in a way that the model does not?

Each cell gets a residual that is standard normal under the model. For the counts it is the
randomised quantile residual; for the amounts, the scaled sum of their normal scores. The statistic
is the residuals' correlation with time, or with being among the last periods. A correlation does
not grow with the noise, so a shared factor that has taken a trend for noise cannot hide it.

It is taken of the vertices together and of each alone, and the most extreme counts. Its law comes
from putting random directions in the place of time, which keeps the vertices' dependence.

That is a rotation test: Langsrud (2005), Statistics and Computing 15. The residual of a count x is
Φ⁻¹(F(x − 1) + U·p(x)), for a uniform U and the fitted negative binomial law: Dunn and Smyth (1996),
Journal of Computational and Graphical Statistics 5.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from ..bayes.posterior import period_rates
from ..bayes.problems import Kind, Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.timeline import Timeline
from ..frequency.moments import factor_variance
from .check import LEVELS, Check
from .simulator import Simulator
from .statistics import FEWEST_PERIODS

_DIRECTIONS, _RECENT_YEARS = 4000, 3
_FEWEST_SEEN = 4


def time_checks(simulator: Simulator, rng: np.random.Generator) -> Iterator[Check]:
    """Yield checks for a trend, and for a recent shift, in the counts and in the amounts.

    There are none if the periods are too few, or if their labels give no order in time.
    """
    spec = simulator.spec
    timeline = Timeline.of(spec.events.counts.index)
    if timeline is None or timeline.is_catalogue or len(spec.counts) < FEWEST_PERIODS:
        return
    series = {(Kind.COUNT_TREND, Kind.RECENT_COUNTS): _count_residuals(simulator, rng)}
    if spec.has_amounts:
        series[Kind.AMOUNT_TREND, Kind.RECENT_AMOUNTS] = _amount_residuals(spec)
    for kinds, (residuals, weights) in series.items():
        if (rows := np.flatnonzero(weights.any(axis=1))).size < FEWEST_PERIODS:
            continue
        years = timeline.years[rows]
        recent = min(max(len(rows) // 5, 2), _RECENT_YEARS * timeline.per_year)
        # Whole years hold every season once.
        recent -= recent % timeline.per_year * (recent > timeline.per_year)
        contrasts = years - years.mean(), years >= np.sort(years)[-recent]
        for kind, contrast in zip(kinds, contrasts, strict=True):
            yield _check(spec, kind, contrast, residuals[rows], weights[rows], rng)


def _count_residuals(simulator: Simulator, rng: np.random.Generator) -> tuple[Array, Array]:
    """The counts' randomised quantile residuals and their weights, each (period, vertex).

    A weight is 1 over the standard error of the log rate that the count alone would give.
    """
    spec, seen = simulator.spec, np.isfinite(simulator.spec.values)
    rates_of = period_rates(spec, simulator.posterior, with_factor=False)
    mean = np.mean([rates_of(row) for row in simulator.spread(200)], axis=0) * np.ones(seen.shape)
    shape = 1 / np.median(factor_variance(simulator.losses.counts), axis=0).clip(1e-9)
    law, counts = stats.nbinom(shape, shape / (shape + mean)), np.nan_to_num(spec.values)
    share, mass = rng.random(counts.shape), law.pmf(counts)
    below, above = law.cdf(counts - 1) + share * mass, law.sf(counts) + (1 - share) * mass
    scores = np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))
    residuals, weights = np.zeros((2, *spec.events.counts.shape))
    residuals[spec.rows], weights[spec.rows] = scores * seen, seen / np.sqrt(1 / mean + 1 / shape)
    return residuals, weights


def _amount_residuals(spec: Spec) -> tuple[Array, Array]:
    excess, sums, sizes = spec.comparable, *np.zeros((2, *spec.events.counts.shape))
    for vertex, claims in enumerate(spec.by_vertex(np.arange(len(excess)))):
        claims = claims[np.isfinite(excess[claims]) & (spec.recorded.row[claims] >= 0)]
        scores = special.ndtri(stats.rankdata(excess[claims]) / (len(claims) + 1))
        if len(claims) and np.ptp(scores):
            sums[:, vertex], sizes[:, vertex] = (
                np.bincount(spec.recorded.row[claims], w, len(sums))
                for w in (scores / scores.std(), None)
            )
    return sums / np.sqrt(np.maximum(sizes, 1)), np.sqrt(sizes)


def _check(
    spec: Spec,
    kind: Kind,
    contrast: Array,
    residuals: Array,
    weights: Array,
    rng: np.random.Generator,
) -> Check:
    """Test whether the residuals follow a ``contrast`` in time, for the book or any vertex.

    The contrast is a trend or a recent step. The check's statistics are in standard errors.
    """
    # A first column is added for all the vertices together.
    whole = np.linalg.norm(weights, axis=1)
    residuals = np.c_[(residuals * weights).sum(axis=1) / whole, residuals]
    weights = np.c_[whole, weights]
    columns = np.flatnonzero((weights > 0).sum(axis=0) >= _FEWEST_SEEN)[
        : 1 if weights.shape[1] == 2 else None
    ]
    directions = rng.standard_normal((_DIRECTIONS, len(contrast)))
    z = np.transpose(
        [
            _scores(
                np.vstack([contrast * weights[:, c], directions]), residuals[:, c], weights[:, c]
            )
            for c in columns
        ]
    )
    # All the vertices together count as much as all the single ones.
    handicap = np.log(np.where(columns > 0, max(len(columns) - 1, 1), 1))
    checks = []
    for side in Side:
        surprise = -special.log_ndtr(-side.value * z) - handicap
        real, extremes = surprise[0], surprise.max(axis=1)
        worst = int(real.argmax())
        named = real >= min(np.quantile(extremes, 1 - LEVELS[side] / 2), real.max())
        where = () if named[0] else tuple(spec.counts.columns[columns[named] - 1])
        # The record and its last periods are two looks at one thing.
        overall = min(2 * float((extremes >= real.max()).mean()), 1.0)
        checks.append(Check(kind, z[:1, worst], z[1:, worst], side, where, overall))
    return min(
        checks,
        key=lambda check: (
            check.passed,
            -abs(check.observed[0]) * (not check.passed),
            check.p_value,
        ),
    )


def _scores(directions: Array, residuals: Array, weights: Array) -> Array:
    """Each time pattern's correlation with the residuals, net of their mean, as a normal score.

    The first of the ``directions`` is the real pattern, and the rest are random. A partial
    correlation r of n periods is scored by Student's t = r·√((n − 2)/(1 − r²)).
    """
    seen = weights > 0
    level = weights[seen] / np.linalg.norm(weights)
    x, y = (v - (v @ level)[..., None] * level for v in (directions[:, seen], residuals[seen]))
    r = x @ y / np.maximum(np.linalg.norm(x, axis=1) * np.linalg.norm(y), 1e-9)
    freedom = seen.sum() - 2
    t = r * np.sqrt(freedom / np.maximum(1 - r**2, 1e-12))
    z = -np.sign(t) * special.ndtri(special.stdtr(freedom, -abs(t)).clip(1e-300))
    # Residuals that are smaller than chance alone would make them may line up without harm.
    z[0] *= min(np.linalg.norm(y) / np.sqrt(freedom + 1), 1)
    return z
