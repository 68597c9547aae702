"""Two ordinary priors whose transforms use more than the prior's own parameters.

A PyMC transform sees only its variable's inputs, so each prior carries the extra ones along.
They guide the sampler and leave the posterior unchanged.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from ...core.arrays import Array
from ...core.compiling import kernel
from ..backend.fused import draws_by
from ..graph import Tensor


@kernel
def _draw_scale(rng: np.random.Generator, centre: Array, spread: Array, wall: Array) -> Array:
    return centre * np.exp(spread * rng.standard_normal(len(centre)))


@draws_by(_draw_scale)
class WalledScaleRV(RandomVariable):
    name = "walled_scale"
    signature = "(d),(d),(d)->(d)"
    dtype = "float64"
    _print_name = ("LogNormal", "\\operatorname{LogNormal}")

    @classmethod
    def rng_fn(cls, rng: Any, centre: Array, spread: Array, wall: Array, size: Any) -> Array:
        return rng.lognormal(
            np.log(centre), spread, None if size is None else (*size, centre.shape[-1])
        )


class WalledScale(pm.Continuous):
    """A lognormal prior that NUTS explores only above ``wall``, where the data are possible.

    A negative shape ends the support at scale / −shape. Stepping past the largest excess would
    be a divergence, so the transform `AboveWall` keeps clear of it.
    """

    rv_op = WalledScaleRV()

    @classmethod
    def dist(cls, centre: Tensor, spread: float, wall: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([centre, pt.full_like(centre, spread), wall], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, centre: Tensor, spread: Tensor, wall: Tensor
    ) -> Tensor:
        return centre + pt.maximum(wall, 0)

    def logp(value: Tensor, centre: Tensor, spread: Tensor, wall: Tensor) -> Tensor:
        return pm.logp(pm.LogNormal.dist(pt.log(centre), spread), value).sum(axis=-1)


class AboveWall(Transform):
    """scale = centre·(exp(4·value) + (wall / centre)⁴)^(1/4): a plain log far from the wall."""

    name = "above_wall"
    ndim_supp = 1

    @staticmethod
    def _floor(inputs: tuple[Tensor, ...]) -> Tensor:
        return (pt.maximum(inputs[-1], 0) / inputs[-3]) ** 4

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-3] * pt.sqrt(pt.sqrt(pt.exp(4 * value) + self._floor(inputs)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log((value / inputs[-3]) ** 4 - self._floor(inputs)) / 4

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        inner = pt.log(pt.exp(4 * value) + self._floor(inputs))
        return (pt.log(inputs[-3]) + 4 * value - 0.75 * inner).sum(axis=-1)


@kernel
def _draw_factors(rng: np.random.Generator, shape: Array, found: Array, expected: Array) -> Array:
    return np.array([max(rng.gamma(k, 1 / k), 1e-100) for k in shape])


@draws_by(_draw_factors)
class FactorsRV(RandomVariable):
    name = "factors"
    signature = "(n),(n),(n)->(n)"
    dtype = "float64"
    _print_name = ("Gamma", "\\operatorname{Gamma}")

    @classmethod
    def rng_fn(cls, rng: Any, shape: Array, found: Array, expected: Array, size: Any) -> Array:
        size = None if size is None else (*size, shape.shape[-1])
        return np.maximum(rng.gamma(shape, 1 / shape, size), 1e-100)


class Factors(pm.Continuous):
    """Gamma(k, k) factors, with the events ``found`` and ``expected`` in each period."""

    rv_op = FactorsRV()

    @classmethod
    def dist(cls, k: Tensor, found: Tensor, expected: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.full_like(found, k), found, expected], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, k: Tensor, found: Tensor, expected: Tensor
    ) -> Tensor:
        return pt.ones_like(k)

    def logp(value: Tensor, k: Tensor, found: Tensor, expected: Tensor) -> Tensor:
        return pm.logp(pm.Gamma.dist(k[0], k[0]), value).sum(axis=-1)


class NearPosterior(Transform):
    """Standardises each log factor by a gamma guess at its posterior.

    That leaves no funnel, whether the data say much about the factor or little.
    """

    name = "near_posterior"
    ndim_supp = 1

    @staticmethod
    def _guess(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        k, found, expected = inputs[-3:]
        return pt.log((k + found) / (k + expected)), 1 / pt.sqrt(k + found)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(inputs)
        return pt.exp(centre + spread * value)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(inputs)
        return (pt.log(value) - centre) / spread

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(inputs)
        return (centre + spread * value + pt.log(spread)).sum(axis=-1)
