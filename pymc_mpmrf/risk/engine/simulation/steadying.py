"""Reducing the noise in TVaR less the control's TVaR, by the exact difference of their means.

Aggregate terms bite in few periods, and mostly in the worst. So the noise in the difference of the
TVaRs goes with that in the difference of the means, and a regression takes it out (Glasserman 2004,
Monte Carlo Methods in Financial Engineering, section 4.1).
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from . import jackknife


class ControlRegression(NamedTuple):
    """A regression that reduces the noise in the difference of TVaR from the control's TVaR.

    ``replicates`` (replicate, level, 2) has the difference of the TVaRs and that of the means.
    ``slope`` (level,) regresses the first on the second. When stacked, each has the draws first.
    """

    replicates: Array
    slope: Array

    @classmethod
    def of(cls, totals: Array, tail: Array, control: Array, levels: Array) -> "ControlRegression":
        """Fit from a loss's and its control's ``totals`` (period, 2), and their VaR and TVaR."""
        apart = differences(totals)
        past = np.maximum(totals[..., None] - np.stack([tail[0, :, 0], control[0, :, 0]]), 0)
        centred = apart - apart.mean()
        # A difference too rare to be met is one of the largest periods'.
        slope = centred @ (past[:, 0] - past[:, 1]) / (centred @ centred) if centred.any() else 1
        replicates = np.broadcast_arrays((tail - control)[..., 1], jackknife.means(apart[:, None]))
        return cls(np.stack(replicates, axis=2), np.clip(slope, 0, 1) / (1 - levels))

    def given(self, apart: Array | None) -> Array:
        """The simulated TVaR less the control programme's, as (jackknife replicate, draw, level).

        ``apart`` (draw,) is the exact difference of the two mean losses. Its gap from the simulated
        difference corrects the TVaRs by regression; None corrects nothing.
        """
        tvar, mean = self.replicates.transpose(3, 1, 0, 2)
        return tvar if apart is None else tvar + self.slope * (apart[:, None] - mean)


def differences(totals: Array) -> Array:
    """Column 0 of ``totals`` less column 1, its control variate; 0 where that is mere rounding."""
    apart = totals[:, 0] - totals[:, 1]
    return apart * (abs(apart) > 1e-9 * abs(totals).max(axis=1))
