"""Inversion from a few frequencies, faded out smoothly.

Periods with few occurrences make the total's law rough near 0, so that no bound lets high
frequencies go, and the tilt magnifies a sharp cut. A filter shaped like the normal cdf instead
blurs the law locally, which leaves a smooth stretch as it is. Its error is measured, against a
filter over fewer frequencies: first on the whole cdf, and then by the coarser grid, which uses that
one.
"""

import math

import numpy as np
from scipy import fft, special

from ....core.arrays import Array
from ....severity.base import AmountLaw
from ....severity.closed_form import ClosedForm
from ....severity.scaled import Scaled
from ....severity.spliced import SplicedLaw
from ...losses import Losses

#: The numbers of frequencies to try, and the share of them that the check has.
COUNTS, CHECKED = (48, 80, 160, 384), 0.75


def spectral_filter(count: int, tilt: float = 0.0) -> Array:
    """From 1 to 0, within 2e-9 at both ends. With a ``tilt``, it blurs the untilted law.

    It is even, since a kink at frequency 0 would blur far and wide.
    """
    place = 12 / count * (np.arange(count) - (0.5j * tilt / np.pi if tilt else 0))
    return (special.ndtr(6 - place) - special.ndtr(-6 - place)) / (1 - 2 * special.ndtr(-6))


def cannot_be_a_comb(losses: Losses, budget: float) -> bool:
    """Neither filter sees teeth past its frequencies, so the claims must blur them."""
    severities = losses.severities
    if len(severities.atoms) or severities.is_discrete:
        return False
    lost = severities.by_vertex(_modulus_lost)
    return bool((losses.counts.lam * lost).sum(axis=1).min() > -math.log(budget) / 2)


def _modulus_lost(law: AmountLaw) -> Array:
    """At its mean's frequency, as a shifted exponential law would; NaN if it may be rough."""
    if isinstance(law, Scaled):
        return _modulus_lost(law.base)
    if not law.typical().any():
        return np.zeros((1, 1, 1))
    # A body may have any teeth, but none wider than the tail's mean.
    smooth, share, shift = (
        (law.tail, law.chance, law.shift) if isinstance(law, SplicedLaw) else (law, 1.0, 0.0)
    )
    if not isinstance(smooth, ClosedForm):
        return np.full((1, 1, 1), np.nan)
    mean, square = smooth.moment(1), smooth.moment(2)
    with np.errstate(invalid="ignore"):
        variation = np.nan_to_num((square - mean**2) / (mean + shift) ** 2, nan=1).clip(0, 1)
    return share * (1 - 1 / np.sqrt(1 + 4 * math.pi**2 * variation))


def truncation_error(terms: Array, tilt: float, fill: float, level: float) -> float:
    """The most by which the two filters differ in the cdf, from somewhat below ``level`` on.

    ``terms`` (row, frequency) are those of the cdf's series, from the grid's origin.
    """
    count, size = terms.shape[1], 4 * terms.shape[1]
    fewer = np.pad(spectral_filter(int(CHECKED * count)), (0, count - int(CHECKED * count)))
    growth = np.exp(tilt / size * np.arange(int(fill * size) + 1))
    series = fft.ifft(terms * np.stack([spectral_filter(count), fewer])[:, None], size).real * size
    cdf, check = series[..., : len(growth)] * growth - series[..., :1]
    wanted = np.maximum.accumulate(cdf > level * level / 1.2, axis=1)
    return float(abs(cdf - check).max(where=wanted, initial=0))
