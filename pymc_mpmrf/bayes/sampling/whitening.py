"""Whitening: linear coordinates in which the posterior is nearly uncorrelated, of unit scale.

Neighbours share nearly all their footprints, which ties their parameters together along the whole
tree: in more directions than a low-rank mass matrix learns from a few hundred draws. The Hessian
has them all. It is averaged over some draws, since at any one it may not be definite.

In the count model a hub or a shared factor ties the rates together, in only a few directions.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.progress import Show

Gradient = Callable[[Array], tuple[float, Array]]
#: Past so many parameters, all the directions would cost more than a gradient, and finding a few
#: more than the sampling.
MOST_FOR_ALL, MOST_FOR_A_FEW = 1500, 4000
_STEP, _LEAST_CURVATURE, _FEW = 1e-4, 3e-3, 16


class Whitening(NamedTuple):
    """The linear map from whitened coordinates to the model's: diag(scale) + Π ``factors``.

    The map times its transpose approximates the posterior covariance.
    """

    scale: Array
    factors: tuple[Array, ...]

    def forward(self, point: Array) -> Array:
        return self.scale * point + reduce(lambda x, factor: factor @ x, self.factors[::-1], point)

    def pull(self, gradient: Array) -> Array:
        return self.scale * gradient + reduce(np.matmul, self.factors, gradient)

    def backward(self, point: Array) -> Array:
        return np.linalg.solve(np.diag(self.scale) + reduce(np.matmul, self.factors), point)


def whitening(
    density: Gradient, points: Array, *, every_direction: bool, show: Show = lambda _: None
) -> Whitening | None:
    """Estimate a `Whitening` from the Hessian at ``points`` (draw, parameter); None if it fails.

    With H minus the Hessian, by differences of the gradient, and D = diag(H)^−½, the map is
    D·(D·H·D)^−½. The symmetric root is that of ZCA whitening: Kessy, Lewin and Strimmer (2018), The
    American Statistician 72.

    For ``every_direction``, each point's H has its eigenvalues made positive first. A negative one
    could cancel the others', and that direction would seem so wide that all steps must be short.
    """
    moves, hessians = _STEP * np.eye(points.shape[1]), list[Array]()
    for done, point in enumerate(points, 1):
        local = density(point.copy())[1] - np.array([density(point + move)[1] for move in moves])
        local = (local + local.T) / (2 * _STEP * len(points))
        hessians = [*hessians, local] if every_direction else [sum(hessians, local)]
        show(done)
    hessian = np.sum(hessians, axis=0)
    if not (np.isfinite(hessian).all() and hessian.diagonal().all()):
        return None
    if every_direction:
        units = np.sqrt(abs(np.outer(hessian.diagonal(), hessian.diagonal())))
        pairs = (np.linalg.eigh(local / units) for local in hessians)
        hessian = units * sum(axes * abs(values) @ axes.T for values, axes in pairs)
    scale = abs(hessian.diagonal()) ** -0.5
    curvatures, axes = np.linalg.eigh(hessian * scale * scale[:, None])
    stretch = np.maximum(abs(curvatures), _LEAST_CURVATURE) ** -0.5
    # The symmetric root keeps each coordinate close to its own parameter.
    left = scale[:, None] * axes * (stretch - 1)
    if every_direction:
        return Whitening(scale, (left @ axes.T,))
    kept = np.argsort(abs(np.log(stretch)))[-_FEW:]
    return Whitening(scale, (left[:, kept].copy(), axes[:, kept].T.copy()))
