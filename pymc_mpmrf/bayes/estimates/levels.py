"""Quick fits of the log levels of the rates and the amounts, in NumPy.

They guide the sampler of `components.drift`, and restate the amounts before the severity is fitted.

Drift is the local level model with a trend: a normal trend plus Brownian motion. Over the record a
trend and a walk's own slope look alike, which would be hard to sample. So drift is a sum of
independent *modes*: its whole slope, the walk's principal components about that line, and two for
the forecast.

For the model see Harvey (1989), Forecasting, Structural Time Series Models and the Kalman Filter.
The modes are our own: a truncated Karhunen-Loève expansion, with the rest of the slope's and the
last level's variance kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...data.timeline import Timeline


class Scales(NamedTuple):
    """The prior sds, over one year, of the trend and random walk in a rough fit of drift."""

    trend: float
    walk: float


#: The quick fit's scales, not priors. A saved fit's offsets are relative to the guess they give.
SCALES = {"rates": Scales(0.05, 0.05), "amounts": Scales(0.04, 0.03), "tails": Scales(0.02, 0.05)}
#: The scales of a vertex's own part, as a share of the common one's.
OWN = 0.6
#: The first mode and the last two: how much of the slope is trend, and the step past the record.
SLOPE, SPLIT, STEP = 0, -2, -1
# What is finer than so many components is left to the noise of single periods.
_COMPONENTS, _FEWEST_COMPONENTS, _ALL_COMPONENTS = 12, 4, 150
_KNOTS, _ROUNDS = 240, 12
# Where amounts hardly vary, this keeps one vertex from fixing the common level.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True)
class Basis:
    """The modes of drift: fixed paths over the periods, whose weighted sum is the log level.

    ``paths`` (period, mode) is what one unit of each mode adds to the log level. For a random walk
    of scale 1, ``slope_variance`` is the variance of its slope that the kept components leave
    unexplained, and ``step_variance`` that of its level ``ahead`` years after the last period.
    """

    paths: Array
    last: int
    ahead: float
    slope_variance: float
    step_variance: float

    @classmethod
    def of(cls, timeline: Timeline, width: int) -> "Basis":
        years, last = timeline.years, int(timeline.months.argmax())
        knots = np.unique(np.quantile(years, np.linspace(0, 1, _KNOTS), method="nearest"))
        steps = np.diff(knots)
        # The walk is this matrix times independent standard normals.
        walk = ((years[:, None] - knots[:-1]) / steps).clip(0, 1) * np.sqrt(steps)
        walk, time = walk - walk.mean(axis=0), years - years.mean()
        slope = time @ walk / (time @ time)
        count = np.clip(_ALL_COMPONENTS // width, _FEWEST_COMPONENTS, _COMPONENTS)
        kept = np.linalg.svd(walk - np.outer(time, slope), full_matrices=False)[2]
        kept = kept[: min(count, len(steps) - 1)]
        slope, end = (x - kept.T @ (kept @ x) for x in (slope, walk[last]))
        lost = end - time[last] * slope
        ahead = (next(timeline.later()) - timeline.months[last]) / 12
        paths = np.c_[time, walk @ kept.T, np.zeros((len(time), 2))]
        return cls(paths, last, float(ahead), float(slope @ slope), float(ahead + lost @ lost))

    def variances(self, scales: Scales) -> Array:
        """The prior variance of each basis path's coefficient, given the trend and walk sds."""
        result = np.full(self.paths.shape[1], scales.walk**2)
        result[SLOPE] = scales.trend**2 + scales.walk**2 * self.slope_variance
        return result


@dataclass(frozen=True)
class Signal:
    """Noisy measurements of each (period, vertex)'s log level, up to a constant for each vertex.

    The ``precision`` of a measurement is 0 where nothing is known.
    """

    measured: Array
    precision: Array

    @cached_property
    def weights(self) -> Array:
        """The periods' weights, in proportion to their precision and summing to 1 for each vertex.

        Log levels are centred so that their average with these weights is 0.
        """
        weights = self.precision + ~self.precision.any(axis=0)
        return weights / weights.sum(axis=0)


class Guess(NamedTuple):
    """A rough fit of drift: ``modes`` (mode, vertex), the coefficients of its basis paths in time.

    Given the others, each has a normal likelihood with this ``precision``. Its ``score`` is the
    precision times the mean.
    """

    modes: Array
    precision: Array
    score: Array


def guess(basis: Basis, signal: Signal, scales: Scales, covariates: Array | None = None) -> Guess:
    """Fit drift's coefficients on ``basis`` to noisy log rates or log amounts, the ``signal``.

    The fit is by generalised least squares, with each vertex's constant and the effects of the
    ``covariates`` (period, name) left free. The coefficients get their posterior mean under normal
    priors whose ``scales`` are doubled, so that a book that moves is followed closely.
    """
    root, modes = np.sqrt(signal.precision.T)[..., None], basis.paths.shape[1]
    free = np.c_[
        np.ones(len(basis.paths)), np.zeros((len(root[0]), 0)) if covariates is None else covariates
    ]
    both = root * np.dstack(
        [np.broadcast_to(basis.paths, (len(root), *basis.paths.shape)), signal.measured.T]
    )
    both -= (root * free) @ (np.linalg.pinv(root * free) @ both)
    products = both.swapaxes(1, 2) @ both
    gram, pull = products[:, :modes, :modes], products[:, :modes, modes:]
    common = 4 * basis.variances(scales)
    own_variance = common * OWN**2 * (len(root) > 1)
    damped = np.linalg.inv(np.eye(modes) + gram * own_variance)
    shared = np.linalg.solve(np.diag(1 / common) + (damped @ gram).sum(0), (damped @ pull).sum(0))
    found = shared + own_variance[:, None] * (damped @ (pull - gram @ shared))
    precision = gram.diagonal(axis1=1, axis2=2)
    score = precision * found[..., 0] + (pull - gram @ found)[..., 0]
    return Guess(found[..., 0].T, precision.T, score.T)


def _drifted(basis: Basis, signal: Signal, quantity: str) -> Array:
    return basis.paths @ guess(basis, signal, SCALES[quantity]).modes


def _regressed(terms: Array, signal: Signal) -> Array:
    """The posterior mean (period, vertex) of an effect on log amounts, given noisy estimates.

    The effect's prior is taken as normal, with the mean and covariance of its prior draws ``terms``
    (vertex, period, draw). Each vertex's constant is left free.
    """
    mean = terms.mean(axis=2, keepdims=True)
    spread, weights = (terms - mean) / np.sqrt(terms.shape[2]), signal.weights.T[..., None]
    centred = spread - (weights * spread).sum(axis=1, keepdims=True)
    weighted = (centred * signal.precision.T[..., None]).swapaxes(1, 2)
    pull = weighted @ (signal.measured.T[..., None] - mean)
    return (mean + spread @ np.linalg.solve(np.eye(terms.shape[2]) + weighted @ centred, pull))[
        ..., 0
    ].T


def _fisher_scoring(
    smooth: Callable[[Signal], Array], start: Array, working: Callable[[Array], Signal], rounds: int
) -> tuple[Signal, Array]:
    """Fit log means by Fisher scoring; return the last working response and the fit.

    ``working`` turns a fit (period, vertex) into that response, and ``smooth`` fits a path to it.
    """
    levels = start
    for _ in range(rounds):
        signal = working(levels)
        path = smooth(signal)
        levels = path + (signal.weights * (signal.measured - path)).sum(axis=0)
    return signal, levels


def rate_signal(basis: Basis, counts: Array, exposure: Array) -> Signal:
    """Measure the log rates from Poisson ``counts`` (NaN if missing), per unit of ``exposure``.

    Both are (period, vertex). The measurement is the working response of iteratively reweighted
    least squares, level + (count − μ)/μ, with the fitted mean μ as its precision.
    """
    exposure, counts = exposure * np.isfinite(counts), np.nan_to_num(counts)
    # Half an event, spread evenly, keeps the level of a vertex without any finite.
    counts = counts + 0.5 * exposure / exposure.sum(axis=0)

    def working(levels: Array) -> Signal:
        mean = exposure * np.exp(levels)
        return Signal(
            levels + np.divide(counts - mean, mean, 0 * mean, where=mean > 0).clip(-3, 3), mean
        )

    start = np.log(
        (counts.sum(axis=0) / exposure.sum(axis=0) + counts / np.maximum(exposure, 1e-3)) / 2
    )
    return _fisher_scoring(
        lambda signal: _drifted(basis, signal, "rates"), start, working, _ROUNDS
    )[0]


@dataclass(frozen=True)
class AmountLevels:
    """How large amounts run by (period, vertex): measured in logs (``signal``), and fitted.

    ``sizes`` has the fitted scale as a multiple of the forecast period's. Each excess is restated,
    that is divided by its size, before the severity is fitted.
    """

    signal: Signal
    sizes: Array

    @property
    def restated(self) -> Array:
        """Each vertex's weighted mean, over periods, of the log divisor that detrends amounts."""
        return (self.signal.weights * np.log(self.sizes)).sum(axis=0)


def amount_levels(
    cells: tuple[Array, Array],
    logs: Array,
    censored: Array,
    shape: tuple[int, ...],
    basis: Basis | None,
    terms: Array | None = None,
) -> AmountLevels:
    """Estimate the level of the amounts in each (period, vertex) from the mean of their ``logs``.

    The logs' spread gives the precision, and ``cells`` are their rows and columns. A ``censored``
    amount is scored as in a Tobit regression. At z deviations above its level it counts as
    φ(z)/Φ(−z) deviations: Tobin (1958), Econometrica 26. The level drifts if there is a ``basis``,
    and has other effects if their prior draws are given as ``terms``.
    """
    (row, column), width = cells, shape[1]
    drift, others = np.zeros((2, *shape))

    def smooth(signal: Signal) -> Array:
        """Backfit the log level: fit drift and the other effects, each to the other's residuals."""
        if terms is not None:
            others[:] = _regressed(terms, replace(signal, measured=signal.measured - drift))
        if basis is not None:
            drift[:] = _drifted(
                basis, replace(signal, measured=signal.measured - others), "amounts"
            )
        return drift + others

    def summed(values: Array) -> Array:
        return np.bincount(row * width + column, values, np.prod(shape)).reshape(shape)

    sizes, whole = summed(np.ones(len(logs))).sum(axis=0), summed(~censored).sum(axis=0)
    spread = np.ones(width)

    def working(levels: Array) -> Signal:
        nonlocal spread
        residual, weight = logs - levels[row, column], np.ones(len(logs))
        z = (residual / spread[column])[censored].clip(-8, 8)
        hazard = np.exp(-(z**2) / 2 - special.log_ndtr(-z)) / np.sqrt(2 * np.pi)
        residual[censored], weight[censored] = (
            spread[column[censored]] * hazard,
            hazard * (hazard - z),
        )
        squares = residual**2
        squares[censored] = spread[column[censored]] ** 2 * (1 + z * hazard)
        # Two amounts of spread 1 steady that of a vertex with few.
        spread = np.sqrt((summed(squares).sum(axis=0) + 2) / (sizes + 1)).clip(_LEAST_SPREAD)
        information = summed(weight) * (whole >= 2)
        moved = np.divide(summed(residual), information, 0 * levels, where=information > 0)
        return Signal(levels + moved, information / spread**2)

    start = np.tile(summed(logs).sum(axis=0) / np.maximum(sizes, 1), (shape[0], 1))
    rounds = _ROUNDS if censored.any() or terms is not None else 3
    signal, ahead = _fisher_scoring(smooth, start, working, rounds)[0], 0.0
    if basis is not None:
        # The level is carried past the last period at the record's slope.
        time = basis.paths[:, SLOPE]
        ahead = drift[basis.last] + basis.ahead * (time @ drift) / (time @ time)
    return AmountLevels(signal, np.exp(drift - ahead + others))
