"""A discrete severity of very many atoms, with the improbable ones smoothed into a density.

Sorting a hundred thousand atoms costs the engine minutes, and the light (improbable) ones decide
nothing. Each pool of neighbouring light atoms becomes a uniform distribution with the same mean and
variance. So the mean is exact, and the survival function's relative error is at most `_LIGHT`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .base import AmountLaw
from .discrete import DiscreteLaw
from .histogram import HistogramLaw

# A law with no more atoms than this keeps them all.
_FEW = 2000
# A light atom, or a pool, has under this share of the chance of reaching it, or of `_REMOTE`.
_LIGHT, _REMOTE = 1e-3, 1e-7
# A pool's least and largest width, as shares of its amounts.
_NARROWEST, _WIDEST = 1e-5, 0.02


@dataclass(frozen=True)
class PooledLaw(AmountLaw):
    """A mixture of the ``heavy`` atoms, with weight ``share``, and the histogram ``pools``."""

    heavy: DiscreteLaw
    pools: HistogramLaw
    share: float

    def _mixed(self, figure: Callable[[AmountLaw], Array]) -> Array:
        return self.share * figure(self.heavy) + (1 - self.share) * figure(self.pools)

    def survival(self, x: Array) -> Array:
        return self._mixed(lambda law: law.survival(x))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self._mixed(lambda law: law.limited_moment(x, order))

    def moment(self, order: int) -> Array:
        return self._mixed(lambda law: law.moment(order))

    def density(self, x: Array) -> Array:
        return self._mixed(lambda law: law.density(x))

    def atoms(self, above: float = 0.0) -> Array:
        return self.heavy.atoms(above)

    def masses(self, top: float) -> tuple[Array, Array]:
        amounts, masses = self.heavy.masses(top)
        return amounts, self.share * masses

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        pooled = self.pools.inverse_survival(rng.random(len(rows)), rows, 0 * columns)
        is_heavy = rng.random(len(rows)) < self.share
        return np.where(is_heavy, self.heavy.sample(rng, rows, columns), pooled)


def pooled(law: DiscreteLaw) -> AmountLaw:
    """The distribution with its improbable atoms smoothed; unchanged if it has few atoms."""
    values, weights = law.values, law.weights
    reach = weights[::-1].cumsum()[::-1] + _REMOTE
    is_light = (weights < _LIGHT * reach) & (values > 0)
    # The largest stays an atom, so that the law ends where it did.
    is_light[-1] = False
    if len(values) <= _FEW or not is_light.any():
        return law
    x, w = values[is_light], weights[is_light]
    keys = np.floor([np.log(reach[is_light]) / _LIGHT, np.log(x) / _WIDEST])
    pool = np.r_[0, np.diff(keys).any(axis=0).cumsum()]
    mass = np.bincount(pool, w)
    mean = np.bincount(pool, w * x) / mass
    half = np.sqrt(3 * np.bincount(pool, w * (x - mean[pool]) ** 2) / mass)
    half = np.maximum(half, _NARROWEST * mean)
    # From the top down, so that the far tail's small numbers keep their digits.
    ends, height = np.r_[mean + half, mean - half], mass / (2 * half)
    order = np.argsort(-ends)
    density = np.r_[height, -height][order].cumsum()[:-1].clip(0)
    above = np.r_[0, (density * -np.diff(ends[order])).cumsum()][::-1]
    pools = HistogramLaw(*(a[None, None].copy() for a in (ends[order][::-1], above / above[0])))
    share = weights[~is_light].sum()
    return PooledLaw(DiscreteLaw(values[~is_light], weights[~is_light] / share), pools, share)
