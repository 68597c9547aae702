"""Coordinates in which a posterior is nearly round.

Neighbours share nearly all their footprints, which ties their parameters together along the whole
tree: in more directions than a low-rank mass matrix learns from a few hundred draws. The Hessian
has them all. It is averaged over some draws, since at any one it may not be definite.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array

Density = Callable[[Array], tuple[float, Array]]
#: Past this many parameters, the matrix would cost more than a gradient.
MOST_PARAMETERS = 1500
_STEP, _LEAST_CURVATURE = 1e-4, 3e-3


def whitening(density: Density, points: Array) -> Array | None:
    """A matrix A such that A·Aᵀ is about the covariance; None if these points do not give one."""
    moves, hessian = _STEP * np.eye(points.shape[1]), np.zeros((points.shape[1],) * 2)
    for point in points:
        hessian += density(point.copy())[1] - np.array([density(point + move)[1] for move in moves])
    hessian = (hessian + hessian.T) / (2 * _STEP * len(points))
    if not (np.isfinite(hessian).all() and hessian.diagonal().all()):
        return None
    scale = abs(hessian.diagonal()) ** -0.5
    curvatures, axes = np.linalg.eigh(hessian * scale * scale[:, None])
    # The symmetric root keeps each coordinate close to its own parameter.
    return scale[:, None] * axes / np.sqrt(np.maximum(abs(curvatures), _LEAST_CURVATURE)) @ axes.T
