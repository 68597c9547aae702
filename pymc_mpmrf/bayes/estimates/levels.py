"""A level that moves: a linear trend plus a random walk, common and for each vertex.

This is the local level model with drift, on the log scale. At the time t, in years, vertex v has

    (trend + trend_v)·t + walk(t) + walk_v(t),

where each trend is normal and each walk is Brownian motion. Over the record a trend and a walk's
own slope look alike, which would be hard to sample. So each part is a sum of independent *modes*:
its whole slope, the walk's principal components about that line, and two for the forecast.

For the model see Harvey (1989), Forecasting, Structural Time Series Models and the Kalman Filter.
The modes are our own: a truncated Karhunen-Loève expansion, with the rest of the slope's and the
last level's variance kept. Everything here is NumPy. `drift_model` puts it in a PyMC model.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...data.timeline import Timeline


class Scales(NamedTuple):
    """The prior means of the trend's and the walk's standard deviations, over one year."""

    trend: float
    walk: float


RATES, AMOUNTS = Scales(0.05, 0.05), Scales(0.04, 0.03)
#: Those of a vertex's own part, as a share of the common one's, and that of one period's amounts.
OWN, AMOUNT_NOISE = 0.6, 0.02
#: The first mode and the last two: how much of the slope is trend, and the step past the record.
SLOPE, SPLIT, STEP = 0, -2, -1
# What is finer than so many components is left to the noise of single periods.
_COMPONENTS, _FEWEST_COMPONENTS, _ALL_COMPONENTS = 12, 4, 150
_KNOTS, _ROUNDS = 240, 12
# Where amounts hardly vary, this keeps one vertex from fixing the common level.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True)
class Basis:
    """``paths`` (period, mode) is what one unit of each mode adds to the log level.

    For a walk of scale 1, ``slope_variance`` is what its components leave open of its slope, and
    ``step_variance`` of its level ``ahead`` years after the last period.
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
        """The prior variance of each mode that the record sees, at these scales."""
        result = np.full(self.paths.shape[1], scales.walk**2)
        result[SLOPE] = scales.trend**2 + scales.walk**2 * self.slope_variance
        return result


@dataclass(frozen=True)
class Signal:
    """Each (period, vertex)'s log level as ``measured``, up to a constant for each vertex.

    The ``precision`` is 0 where nothing is known.
    """

    measured: Array
    precision: Array

    @cached_property
    def weights(self) -> Array:
        """They sum to 1 for each vertex. A level is 0 on their average."""
        weights = self.precision + ~self.precision.any(axis=0)
        return weights / weights.sum(axis=0)


class Guess(NamedTuple):
    """A quick fit at fixed scales: the ``modes`` (mode, vertex), and the normal likelihood of each.

    That has the ``precision`` and the precision times the mean, ``score``, given the other modes.
    """

    modes: Array
    precision: Array
    score: Array


def guess(basis: Basis, signal: Signal, scales: Scales, covariates: Array | None = None) -> Guess:
    """Generalised least squares, with each vertex's constant and effects left free.

    The scales are twice the priors' means, so that a book that moves is followed closely. The modes
    get their posterior mean under those normal priors. ``covariates`` is (period, name).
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
    own = common * OWN**2 * (len(root) > 1)
    damped = np.linalg.inv(np.eye(modes) + gram * own)
    shared = np.linalg.solve(np.diag(1 / common) + (damped @ gram).sum(0), (damped @ pull).sum(0))
    found = shared + own[:, None] * (damped @ (pull - gram @ shared))
    precision = gram.diagonal(axis1=1, axis2=2)
    score = precision * found[..., 0] + (pull - gram @ found)[..., 0]
    return Guess(found[..., 0].T, precision.T, score.T)


def _scored(
    basis: Basis, scales: Scales, start: Array, working: Callable[[Array], Signal], rounds: int
) -> tuple[Signal, Array]:
    """Fisher scoring: the signal and the levels (period, vertex) that it settles on."""
    levels = start
    for _ in range(rounds):
        signal = working(levels)
        path = basis.paths @ guess(basis, signal, scales).modes
        levels = path + (signal.weights * (signal.measured - path)).sum(axis=0)
    return signal, levels


def rate_signal(basis: Basis, counts: Array, exposure: Array) -> Signal:
    """Of Poisson ``counts`` with NaN for missing, per unit of ``exposure``.

    Both are (period, vertex). It is the working response of iteratively reweighted least squares,
    level + (count − μ)/μ, with the fitted mean μ as its precision.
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
    return _scored(basis, RATES, start, working, _ROUNDS)[0]


def amount_signal(
    basis: Basis, cells: tuple[Array, Array], logs: Array, censored: Array, width: int
) -> tuple[Signal, Array]:
    """Each cell's mean of the ``logs``, with the precision that their spread gives; and the levels.

    ``cells`` are their rows and columns. A ``censored`` one is scored as in a Tobit regression. At
    z deviations above its level it counts as φ(z)/Φ(−z) deviations: Tobin (1958), Econometrica 26.
    These arrays are all (amount,).
    """
    (row, column), shape = cells, (len(basis.paths), width)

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
    return _scored(basis, AMOUNTS, start, working, _ROUNDS if censored.any() else 3)


@dataclass(frozen=True)
class Drift:
    """What the data fix before sampling, for all the record's periods and the tree's vertices.

    The ``rates`` only guide the sampler. The ``amounts`` are the data of their level, if that
    drifts. Before the severity is fitted, each excess is divided by its cell's ``sizes``: the quick
    fit's level, as a multiple of its own for the period at risk.
    """

    basis: Basis
    rates: Signal
    amounts: Signal | None = None
    sizes: Array | None = None

    def path(self, signal: Signal, modes: Array, rows: Array | int) -> Array:
        """The log level (..., [period,] vertex) in these rows, of ``modes`` (..., mode, vertex)."""
        centre = (self.basis.paths.T @ signal.weights * modes).sum(
            axis=-2, keepdims=bool(np.ndim(rows))
        )
        return self.basis.paths[rows] @ modes - centre

    @cached_property
    def rough_rates(self) -> Array:
        """The quick fit's rates (period, vertex), as multiples of the base rates."""
        modes = guess(self.basis, self.rates, RATES).modes
        return np.exp(self.path(self.rates, modes, np.arange(len(self.basis.paths))))

    @property
    def restated_level(self) -> Array:
        """The log level of the record's amounts, against that of the restated ones: (vertex,)."""
        assert self.amounts is not None
        assert self.sizes is not None
        return (self.amounts.weights * np.log(self.sizes)).sum(axis=0)

    def to_arrays(self) -> dict[str, Array]:
        parts: dict[str, Any] = {"basis": self.basis, "rates": self.rates, "amounts": self.amounts}
        arrays = {
            f"{name} {field.name}": np.asarray(getattr(part, field.name))
            for name, part in parts.items()
            if part is not None
            for field in fields(part)
        }
        return arrays | ({} if self.sizes is None else {"sizes": self.sizes})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Drift":
        def part(name: str, kind: type) -> Any:
            own = {key.split()[1]: x for key, x in arrays.items() if key.startswith(f"{name} ")}
            return kind(**{k: x if x.ndim else x.item() for k, x in own.items()}) if own else None

        parts = part("basis", Basis), part("rates", Signal), part("amounts", Signal)
        return cls(*parts, arrays.get("sizes"))


def sizes_of(basis: Basis, levels: Array) -> Array:
    """`Drift.sizes` of ``levels`` (period, vertex), carried past the last at the record's slope."""
    time = basis.paths[:, SLOPE]
    ahead = levels[basis.last] + basis.ahead * (time @ levels) / (time @ time)
    return np.exp(levels - ahead)
