"""The generalised Pareto likelihood of all the vertices' excesses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ...core.arrays import Array, floats
from ...core.compiling import kernel
from ...core.elementary import log1p_over
from ..backend.fused import Scored
from ..backend.numba_link import draws_by
from .graph import Tensor, gpd_logp


@kernel(reorder=True)
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def gpd_terms(excess: Array, parameters: Array, starts: Array) -> tuple[Array, Array]:
    """`graph.gpd_logp`, and its derivatives by each vertex's (scale, shape)."""
    logp, scores = np.full(len(parameters), -np.inf), np.zeros(parameters.shape)
    # numba's np.diff takes seconds to compile.
    most = 0
    for vertex in range(len(parameters)):
        most = max(most, starts[vertex + 1] - starts[vertex])
    work = np.empty((3, most))
    for vertex in range(len(parameters)):
        own = excess[starts[vertex] : starts[vertex + 1]]
        scale, shape = parameters[vertex, 0], parameters[vertex, 1]
        hazard = work[0, : len(own)]
        slope = work[1, : len(own)]
        bend = work[2, : len(own)]
        outside = 0
        for i in range(len(own)):
            z = own[i] / scale
            u = shape * z
            ratio, inverse = log1p_over(u), 1.0 / (1.0 + u)
            curve = (ratio - inverse) / u if abs(u) > 1e-4 else 0.5 - u * (2 / 3 - 0.75 * u)
            hazard[i], slope[i], bend[i] = z * ratio, z * inverse, z * z * curve
            outside += not ((u > -1.0) & (z >= 0.0) & (z < 1e100))
        if not outside and scale > 0:
            logp[vertex] = -len(own) * math.log(scale) - (1 + shape) * _sum(hazard)
            scores[vertex, 0] = ((1 + shape) * _sum(slope) - len(own)) / scale
            scores[vertex, 1] = _sum(bend) - _sum(slope)
    return logp, scores


GPD_TERMS = Scored(gpd_terms, gpd_logp, 1, (1, 2, 1))


@kernel
def _draw(rng: np.random.Generator, scale: Array, shape: Array, vertex: Array) -> Array:
    excess = np.empty(len(vertex))
    for i, at in enumerate(vertex):
        hazard = rng.standard_exponential()
        excess[i] = scale[at] * (
            math.expm1(shape[at] * hazard) / shape[at] if shape[at] else hazard
        )
    return excess


@draws_by(_draw)
class ExcessesRV(RandomVariable):
    name = "excesses"
    signature = "(d),(d),(n)->(n)"
    dtype = "float64"

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        scale: Array,
        shape: Array,
        vertex: Array,
        size: Sequence[int] | None,
    ) -> Array:
        return _draw(rng, floats(scale), floats(shape), np.array(vertex))


class Excesses(pm.Continuous):
    """One vector of excesses, sorted by ``vertex``, each from its vertex's law."""

    rv_op = ExcessesRV()

    @classmethod
    def dist(cls, scale: Tensor, xi: Tensor, vertex: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([scale, xi, vertex], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, scale: Tensor, shape: Tensor, vertex: Tensor
    ) -> Tensor:
        return scale[vertex] / 2

    def logp(value: Tensor, scale: Tensor, shape: Tensor, vertex: Tensor) -> Tensor:
        starts = pt.searchsorted(vertex, pt.arange(scale.shape[0] + 1))
        return GPD_TERMS(value, pt.stack([scale, shape], axis=1), starts)[0].sum()
