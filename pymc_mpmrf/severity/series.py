"""The moments of a law on the integers, summed from its pmf, with their error."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array

_SIZES = [4**power for power in range(4, 13)]
_GOOD_ENOUGH = 1e-8


def is_whole(pmf: Array) -> Array:
    """Whether each pmf table (..., integer) has decayed to 0 and sums to 1, up to rounding."""
    size = pmf.shape[-1]
    return (pmf[..., -1] * size < 1e-19) & (abs(1 - pmf.sum(axis=-1)) < 1e-11 + 1e-14 * size)


def summed_moments(pmf_of: Callable[[int], Array], first: float, name: str) -> Array:
    """The first two moments of a distribution on the integers, then their errors.

    ``pmf_of(n)`` gives n probabilities, from the amount ``first`` on.
    """
    for size in _SIZES:
        pmf, amounts = pmf_of(size).ravel(), first + np.arange(size)
        if is_whole(pmf):
            return np.array([pmf @ amounts, pmf @ amounts**2, 0, 0])
        sums, errors = np.array([_continued(pmf * amounts**order) for order in range(3)]).T
        accounted = abs(sums[0] - 1) <= errors[0] + 1e-11 < np.inf
        if accounted and np.isfinite(errors).all() and (errors <= _GOOD_ENOUGH * sums).all():
            break
    if accounted:
        return np.r_[sums[1:], errors[1:]]
    if errors[0] < 1e-6:
        raise ValueError(
            f"The pmf of the severity {name} adds up to {sums[0]:.12g} over its first {size:,} "
            "integers. Make it add up to 1, or give its values to Discrete."
        )
    return np.full(4, np.inf)


def _continued(terms: Array) -> tuple[float, float]:
    """The sum of an infinite series, extrapolated from its first ``terms``, and the error.

    This is Aitken's Δ² extrapolation of the sums to n/4, n/2 and n: if the last doubling added d,
    and r times as much as the one before, the rest is d·r/(1 − r).
    """
    size = len(terms)
    early, middle, late = np.add.reduceat(terms, [size // 8, size // 4, size // 2])
    if late == 0:
        return terms.sum(), 0.0
    with np.errstate(all="ignore"):
        ratio = late / middle
        drift = 3 * abs(ratio - middle / early) + 1e-6
    if not ratio + drift < 1:
        return np.inf, 0.0 if drift < 1e-3 and ratio - drift > 1 else np.inf
    rest, most = (late * r / (1 - r) for r in (ratio, ratio + drift))
    return terms.sum() + rest, most - rest
