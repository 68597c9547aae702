"""An occurrence's intensity z, which is standard normal, and the quadrature that integrates it out.

A covered vertex draws y = ρ·z + s·ε, with s² = 1 − ρ², and is hit if Φ(−y) is below its chance q.
Whatever the vertices draw, z given those draws is normal with a precision of at most 1 + Σ ρ²/s².
An even grid sums a normal density of deviation σ with a relative error of 2·exp(−2π²σ²/step²). So
one step bounds the relative error in the rate of every kind of occurrence.

The draws are a one-factor Gaussian copula, in which a hit has the chance Φ((ρ·z + Φ⁻¹(q))/s) given
z. The grid is the trapezoidal rule: Trefethen and Weideman (2014), SIAM Review 56.
"""

import math

import numpy as np
from scipy import special

from ..core.arrays import Array

MAX_LOADING = 0.95


def given_intensity(chance: Array, loading: Array, z: Array) -> Array:
    """The probability of a hit given the intensity z, if its overall probability is ``chance``.

    That is P(Φ(−y) < chance | z). The arguments broadcast.
    """
    score = special.ndtri(np.clip(chance, 0, 1))
    return special.ndtr((loading * z + score) / np.sqrt(1 - loading**2))


def even_nodes(loading: Array, error: float, low: float, high: float) -> tuple[Array, Array]:
    """Evenly spaced quadrature nodes and weights (node,) for the intensity, from low to high.

    The step gives this relative ``error`` for the ``loading`` (vertex,).
    """
    deviation = 1 / math.sqrt(1 + (loading**2 / (1 - loading**2)).sum())
    step = math.pi * deviation * math.sqrt(2 / math.log(2 / error))
    z = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    return z, step * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def nodes(hit: Array, loading: Array, error: float) -> tuple[Array, Array]:
    """Quadrature nodes and weights for the intensity, without nodes where hits are negligible.

    ``hit`` and ``loading`` are (vertex,), and the nodes are those of `even_nodes`.
    """
    if not loading.any():
        return np.zeros(1), np.ones(1)
    reach = -special.ndtri(error * max(hit.min(), 1e-12))
    z, weights = even_nodes(loading, error, -reach, reach)
    hits = weights[:, None] * given_intensity(hit, loading, z[:, None]) / hit
    kept = hits.cumsum(axis=0).max(axis=1) > error
    return z[kept], weights[kept]
