"""From the Fourier transform of one event's loss to that of a period's total S.

With ψ = rate·(the event's transform − 1), that is exp(ψ), or (1 − ψ/k)^−k if a Gamma(k, k) factor
multiplies the rate. Its derivative in ψ, times the rate-weighted transform of E[vertex v's loss;
the event's loss = j], is the transform of E[X_v; S = j] (Blier-Wong, Cossette and Marceau 2025,
Insurance: Mathematics and Economics, doi 10.1016/j.insmatheco.2025.02.006).
"""

import cmath
import math

import numpy as np

from ....core.arrays import Array
from ....core.compiling import kernel


@kernel(inline=True)
def total_transform(psi: complex, factor_shape: float, shift: float, floor: float) -> complex:
    """The transform of S times exp(shift), or 0 if its log-modulus is below ``floor``."""
    if factor_shape < np.inf:
        x, y = -psi.real / factor_shape, -psi.imag / factor_shape
        psi = -factor_shape * complex(0.5 * math.log1p(x * (2 + x) + y * y), math.atan2(y, 1 + x))
    return cmath.exp(psi + shift) if psi.real + shift > floor else 0j


@kernel(inline=True)
def size_biased(psi: complex, factor_shape: float) -> complex:
    """The ratio 1/(1 − ψ/k) of an allocation's transform to that of S, under a gamma factor.

    It comes from size-biasing the factor, and is 1 if there is none.
    """
    return 1.0 / (1.0 - psi / factor_shape) if factor_shape < np.inf else 1.0 + 0j


@kernel(inline=True)
def real_log_transform(psi: float, factor_shape: float) -> float:
    """The log-transform of S at a real point. It rises with ψ, so a bound on ψ bounds it too."""
    return psi if factor_shape == np.inf else -factor_shape * math.log1p(-psi / factor_shape)


@kernel
def compounded(psi: Array, factor_shape: Array) -> tuple[Array, Array]:
    """The transform of the total S, and the factor that turns an occurrence's allocation into S's.

    Both are shaped like the Poisson log-transform ``psi`` (draw, frequency). ``factor_shape``
    (draw,) is the shape of the rates' gamma multiplier.
    """
    total, biased = np.empty_like(psi), np.empty_like(psi)
    for row in range(len(psi)):
        for k in range(psi.shape[1]):
            total[row, k] = total_transform(psi[row, k], factor_shape[row], 0.0, -300.0)
            biased[row, k] = total[row, k] * size_biased(psi[row, k], factor_shape[row])
    return total, biased
