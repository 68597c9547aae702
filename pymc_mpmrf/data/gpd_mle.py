"""Maximum likelihood for the generalised Pareto distribution.

The search is in θ = shape/scale alone, as in Grimshaw (1993), Technometrics 35. Given θ and the
excesses y, the best shape is ξ = mean log(1 + θ·y), the scale is ξ/θ, and the log-likelihood is
−n·(log(ξ/θ) + ξ + 1). Throughout, ``excess`` is flat.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from ..core.arrays import Array, floats
from ..core.compiling import kernel
from ..core.elementary import log1p_over
from ..core.labels import Values, numeric
from ..severity.base import Frozen

FEWEST = 5
_CUTOFF = 3.841458820694124 / 2  # half the 95% point of chi-squared with 1 degree of freedom


@dataclass(frozen=True)
class GPDFit:
    """A generalised Pareto distribution fitted by maximum likelihood, as `fit_gpd` returns it.

    Attributes
    ----------
    threshold, scale, shape : float
        The distribution's parameters.
    shape_interval : tuple of float
        The 95% profile-likelihood interval.
    log_likelihood : float
        The log-likelihood at that scale and shape.
    exceedances : int
        The number of values above the threshold.
    """

    threshold: float
    scale: float
    shape: float
    shape_interval: tuple[float, float]
    log_likelihood: float
    exceedances: int

    @property
    def distribution(self) -> Frozen:
        """The frozen SciPy distribution of threshold + excess, to use as a severity."""
        return stats.genpareto(self.shape, loc=self.threshold, scale=self.scale)


def fit_gpd(values: Values, threshold: float = 0.0, *, parsimonious: bool = True) -> GPDFit:
    """Fit a generalised Pareto distribution to the values strictly above a threshold.

    Shapes below −1, where the likelihood has no maximum, are not considered.

    Parameters
    ----------
    values : array_like
        The observations, of which at least five must exceed the threshold. NaN is skipped.
    threshold : float
        Where the distribution starts.
    parsimonious : bool
        Whether to fit an exponential instead if the 95% profile interval of the shape covers 0.

    Returns
    -------
    GPDFit
        The estimates, and the ``distribution`` to use as a severity.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.fit_gpd([11, 12, 12.5, 14, 17, 23.5], threshold=10).scale
    5.0
    """
    values, threshold = numeric(values, "values").ravel(), numeric(threshold, "threshold").item()
    excess = floats(values[values > threshold] - threshold)
    if len(excess) < FEWEST or not np.isfinite(excess).all():
        raise ValueError(
            f"{len(excess)} values exceed {threshold:g}, and a fit needs at least {FEWEST}, all "
            "finite. Lower the threshold."
        )
    scale, shape, best = maximise(excess)
    interval = shape_interval(excess, shape, best)
    if parsimonious and interval[0] <= 0 <= interval[1]:
        scale, shape = float(excess.mean()), 0.0
        best = -len(excess) * (math.log(scale) + 1)
    return GPDFit(float(threshold), scale, shape, interval, best, len(excess))


@kernel
def _hazard(excess: Array, ratio: float) -> float:
    """The mean of log(1 + ratio·y) / ratio, where ratio = shape / scale."""
    terms = np.empty(len(excess))
    for i in range(len(excess)):
        terms[i] = excess[i] * log1p_over(ratio * excess[i])
    return terms.sum() / len(excess)


@kernel
def _profile(excess: Array, largest: float, position: float) -> tuple[float, float, float]:
    """The best GPD scale, shape and log-likelihood at log(1 + largest·shape/scale) = position."""
    ratio = math.expm1(position) / largest
    scale = _hazard(excess, ratio)
    if scale * ratio < -1:
        return -1 / ratio, -1.0, len(excess) * math.log(-ratio)
    return scale, scale * ratio, -len(excess) * (math.log(scale) + scale * ratio + 1)


@kernel
def maximise(excess: Array) -> tuple[float, float, float]:
    """The maximum-likelihood GPD scale and shape of the excesses, and the log-likelihood there.

    A coarse scan is followed by a golden-section search.
    """
    largest, best, most = excess.max(), 0.0, -np.inf
    for step in range(-12, 17):
        value = _profile(excess, largest, 3 * math.sinh(step / 4.5))[2]
        if value > most:
            best, most = step, value
    low, high = 3 * math.sinh((best - 1) / 4.5), 3 * math.sinh((best + 1) / 4.5)
    inner = high - 0.6180339887498949 * (high - low)
    value = _profile(excess, largest, inner)[2]
    for _ in range(36):
        other = low + 0.6180339887498949 * (high - low)
        rival = _profile(excess, largest, other)[2]
        if rival > value:
            low, inner, value = inner, other, rival
        else:
            low, high = other, low
    return _profile(excess, largest, inner)


def shape_interval(excess: Array, shape: float, best: float) -> tuple[float, float]:
    """The 95% profile-likelihood interval of the GPD shape; ``best`` is the top log-likelihood."""
    size, centre = len(excess), math.log(np.median(excess))

    def margin(shape: float) -> float:
        wall = max(-shape, 0) * excess.max()

        def cost(log_room: float) -> float:
            scale = wall + math.exp(log_room)
            return size * (math.log(scale) + (1 + shape) * _hazard(excess, shape / scale) / scale)

        found = optimize.minimize_scalar(cost, bounds=(centre - 20, centre + 5), method="bounded")
        return _CUTOFF - best - found.fun

    ends = [
        end if margin(end) >= 0 else optimize.brentq(margin, max(shape, -0.999), end, xtol=1e-6)
        for end in (-1.0, shape + 10)
    ]
    return float(ends[0]), float(ends[1])
