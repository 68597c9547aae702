"""Inversion from a few frequencies, faded out smoothly.

Periods with few occurrences make the total's law rough near 0, so that no bound lets high
frequencies go, and the tilt magnifies a sharp cut. A fade shaped like the normal cdf instead blurs
the law locally, which leaves a smooth stretch as it is. Its error is measured, against a fade over
fewer frequencies: first on the whole cdf, and then by the coarser grid, which uses that one.
"""

import math

import numpy as np
from scipy import fft, special

from ...core.arrays import Array
from ...severity.closed_form import ClosedForm
from .losses import Losses

#: The numbers of frequencies to try, and the share of them that the check has.
COUNTS, CHECKED = (48, 80, 160, 384), 0.75


def fade(count: int) -> Array:
    """From 1 to 0, within 1e-9 at both ends."""
    weights = special.ndtr(6.0 - 12 * np.arange(count) / count)
    return weights / weights[0]


def cannot_be_a_comb(losses: Losses, slack: float) -> bool:
    """Neither fade sees teeth past its frequencies, so the claims must vary enough to blur them."""
    severities = losses.severities
    if not all(isinstance(law, ClosedForm) for _, law in severities.blocks):
        return False
    with np.errstate(invalid="ignore"):
        variation = np.nan_to_num(severities.square / severities.mean**2 - 1, nan=1).clip(0, 1)
    # A shifted exponential law keeps this much of its modulus at the frequency of its mean.
    kept = 1 / np.sqrt(1 + 4 * math.pi**2 * variation)
    return bool((losses.counts.lam * (1 - kept)).sum(axis=1).min() > -math.log(slack) / 2)


def blur(terms: Array, tilt: float, fill: float, level: float) -> float:
    """The most by which the two fades differ in the cdf, from somewhat below ``level`` on.

    ``terms`` (row, frequency) are those of the cdf's series, from the grid's origin.
    """
    count, size = terms.shape[1], 4 * terms.shape[1]
    fewer = np.pad(fade(int(CHECKED * count)), (0, count - int(CHECKED * count)))
    growth = np.exp(tilt / size * np.arange(int(fill * size) + 1))
    series = fft.ifft(terms * np.stack([fade(count), fewer])[:, None], size).real * size
    cdf, check = series[..., : len(growth)] * growth - series[..., :1]
    wanted = np.maximum.accumulate(cdf > level * level / 1.2, axis=1)
    return float(abs(cdf - check).max(where=wanted, initial=0))
