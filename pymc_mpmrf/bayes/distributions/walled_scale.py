"""A lognormal prior whose transform keeps a GPD's support around the data.

A PyMC transform sees only its variable's inputs, so the prior carries the wall along. That guides
the sampler and leaves the posterior unchanged.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from ...core.arrays import Array
from ...core.compiling import kernel
from ..backend.numba_link import draws_by
from .graph import Tensor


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
    def rng_fn(
        cls,
        rng: np.random.Generator,
        centre: Array,
        spread: Array,
        wall: Array,
        size: Sequence[int] | None,
    ) -> Array:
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

    # PyMC splits a variable's name at underscores, so this can have none.
    name = "abovewall"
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
