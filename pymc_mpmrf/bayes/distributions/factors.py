"""A factor's gamma prior, with a transform that knows about the data.

A PyMC transform sees only its variable's inputs, so the prior carries the totals along. They guide
the sampler and leave the posterior unchanged.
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
def _draw_factors(rng: np.random.Generator, shape: Array, found: Array, expected: Array) -> Array:
    return np.array([max(rng.gamma(k, 1 / k), 1e-100) for k in shape])


@draws_by(_draw_factors)
class FactorsRV(RandomVariable):
    name = "factors"
    signature = "(n),(n),(n)->(n)"
    dtype = "float64"
    _print_name = ("Gamma", "\\operatorname{Gamma}")

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        shape: Array,
        found: Array,
        expected: Array,
        size: Sequence[int] | None,
    ) -> Array:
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
        return pm.logp(pm.Gamma.dist(k[..., :1], k[..., :1]), value).sum(axis=-1)


class NearPosterior(Transform):
    """Standardises each log factor by a gamma guess at its posterior.

    That leaves no funnel, whether the data say much about the factor or little. The guess is the
    conjugate Gamma(k + found, k + expected), whose logarithm has a deviation of about
    1/√(k + found).
    """

    # PyMC splits a variable's name at underscores, so this can have none.
    name = "nearposterior"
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
