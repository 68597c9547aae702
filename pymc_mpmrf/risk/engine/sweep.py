"""The transform of the total, and of each vertex's part in it, in one sweep of the tree.

With φ_v the transform of an amount, η_v = φ_v·Π(1 − θ + θ·η_child) describes what one event at v
causes below v, and ψ = Σ ζ_v·(η_v − 1) is the log-transform of the total. E[X_v; S = j] has the
transform λ_v·φ*_v·N_v·exp(ψ), where φ*_v is that of j·pmf and N_v is the product of the messages
from all of v's neighbours. A message can be 0, so N_v comes from prefix and suffix products.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...core.compiling import Array, kernel
from ...frequency.moments import exponent, thinning

# Frequencies that go through the tree together.
BLOCK = 32


class Draw(NamedTuple):
    """One draw's parameters, with ``values`` the (column, 2, frequency) part of a `Spectrum`."""

    values: Array
    column: Array
    lam: Array
    alpha: Array
    links: Array
    factor_shape: float


@kernel
def workspace(width: int) -> Array:
    """Per vertex: the product over its children, its message, its prefix, and N_v."""
    return np.empty((4, width, BLOCK), np.complex128)


@kernel
def sweep_up(draw: Draw, start: int, count: int, work: Array, psi: Array) -> None:
    """Put ψ of ``count`` frequencies from ``start`` in ``psi``, and keep the messages."""
    below, message, prefix = work[0], work[1], work[2]
    below[:], psi[:] = 1.0, 0.0
    for link in range(len(draw.links) - 1, -1, -1):
        parent, child = np.uint64(draw.links[link, 0]), np.uint64(draw.links[link, 1])
        down, _, own = thinning(draw.lam, draw.alpha, draw.links, link)
        phi = draw.values[draw.column[child], 0, start:]
        for k in range(count):
            excess = phi[k] * below[child, k] - 1.0
            psi[k] += complex(own * excess.real, own * excess.imag)
            message[child, k] = complex(1.0 + down * excess.real, down * excess.imag)
            prefix[child, k] = below[parent, k]
            below[parent, k] *= message[child, k]
    phi = draw.values[draw.column[0], 0, start:]
    for k in range(count):
        psi[k] += draw.lam[0] * (phi[k] * below[0, k] - 1.0)


@kernel
def sweep_down(draw: Draw, start: int, count: int, work: Array) -> Array:
    """After `sweep_up`, φ*_v·N_v as (vertex, frequency)."""
    message, prefix, around = work[1], work[2], work[3]
    around[0] = 1.0
    for link in range(len(draw.links)):
        parent, child = np.uint64(draw.links[link, 0]), np.uint64(draw.links[link, 1])
        _, up, _ = thinning(draw.lam, draw.alpha, draw.links, link)
        phi = draw.values[draw.column[parent], 0, start:]
        for k in range(count):
            eta = phi[k] * prefix[child, k] * around[parent, k]
            around[child, k] = complex(1.0 - up + up * eta.real, up * eta.imag)
            around[parent, k] *= message[child, k]
    for vertex in range(len(draw.lam)):
        biased = draw.values[draw.column[vertex], 1, start:]
        for k in range(count):
            around[vertex, k] *= biased[k]
    return around


@kernel(inline=True)
def total_transform(psi: complex, factor_shape: float, shift: float, floor: float) -> complex:
    """The transform of S times exp(shift), or 0 if its log-modulus is below ``floor``."""
    if factor_shape < np.inf:
        x, y = -psi.real / factor_shape, -psi.imag / factor_shape
        psi = -factor_shape * complex(0.5 * math.log1p(x * (2 + x) + y * y), math.atan2(y, 1 + x))
    return cmath.exp(psi + shift) if psi.real + shift > floor else 0j


@kernel(inline=True)
def size_biased(psi: complex, factor_shape: float) -> complex:
    """What an allocation's transform has beyond that of S: the factor is size-biased."""
    return 1.0 / (1.0 - psi / factor_shape) if factor_shape < np.inf else 1.0 + 0j


@kernel
def real_log_transform(draw: Draw, phi: Array, points: Array) -> float:
    """The log-transform of S if the severities' were the real numbers ``phi`` (column,).

    It bounds the log-modulus wherever their moduli are at most ``phi``.
    """
    for vertex in range(len(points)):
        points[vertex] = phi[draw.column[vertex]]
    psi, shape = exponent(points, draw.lam, draw.alpha, draw.links), draw.factor_shape
    return psi if shape == np.inf else -shape * math.log1p(-psi / shape)


@kernel
def full_transforms(draw: Draw, psi: Array, total: Array, parts: Array) -> None:
    """Fill ψ and the transform of S at every frequency, and ``parts`` unless it has no rows."""
    work = workspace(len(draw.lam))
    for start in range(0, len(psi), BLOCK):
        count = min(BLOCK, len(psi) - start)
        sweep_up(draw, start, count, work, psi[start : start + count])
        for k in range(start, start + count):
            total[k] = total_transform(psi[k], draw.factor_shape, 0.0, -300.0)
        if len(parts):
            around = sweep_down(draw, start, count, work)
            for k in range(start, start + count):
                common = total[k] * size_biased(psi[k], draw.factor_shape)
                for vertex in range(len(parts)):
                    parts[vertex, k] = draw.lam[vertex] * around[vertex, k - start] * common
