"""TVaR less its control's, steadied by the exact difference of their means.

Aggregate terms bite in few periods, and mostly in the worst. So the noise in the difference of the
TVaRs goes with that in the difference of the means, and a regression takes it out (Glasserman 2004,
Monte Carlo Methods in Financial Engineering, section 4.1).
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from . import jackknife


class Steadying(NamedTuple):
    """The two differences, of the TVaRs and of the means, as ``replicates`` (replicate, level, 2).

    ``slope`` (level,) regresses the first on the second. Stacked, each has the draws first.
    """

    replicates: Array
    slope: Array

    @classmethod
    def of(cls, totals: Array, own: Array, control: Array, levels: Array) -> "Steadying":
        """From the ``totals`` (period, 2), and the `jackknife.tail` of each."""
        apart = differences(totals)
        past = np.maximum(totals[..., None] - np.stack([own[0, :, 0], control[0, :, 0]]), 0)
        centred = apart - apart.mean()
        # A difference too rare to be met is one of the largest periods'.
        slope = centred @ (past[:, 0] - past[:, 1]) / (centred @ centred) if centred.any() else 1
        replicates = np.broadcast_arrays((own - control)[..., 1], jackknife.means(apart[:, None]))
        return cls(np.stack(replicates, axis=2), np.clip(slope, 0, 1) / (1 - levels))

    def given(self, apart: Array | None) -> Array:
        """Of stacked draws, as (replicate, row, level), with any true difference (row,)."""
        tvar, mean = self.replicates.transpose(3, 1, 0, 2)
        return tvar if apart is None else tvar + self.slope * (apart[:, None] - mean)


def differences(totals: Array) -> Array:
    """Between the two columns, without what is only rounding."""
    apart = totals[:, 0] - totals[:, 1]
    return apart * (abs(apart) > 1e-9 * abs(totals).max(axis=1))
