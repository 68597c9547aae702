"""Detecting a common spacing (the lattice span) of the claims, which a grid's step must divide.

If nearly all claims are nearly multiples of one amount d, the total's distribution has periodic
peaks d apart, like a comb. A lattice that splits those claims smooths the peaks away, on the fine
and the coarse grid alike, so that no comparison could see it. A lattice that contains them keeps
the peaks.

Our test is the modulus of the total's characteristic function at 2π/d, which is the relative height
of the peaks. For independent claims it is exp(−misfit), with misfit = Σ rate·(1 −
E[cos(2π·claim/d)]).
"""

import math
from typing import NamedTuple

import numpy as np

from ....severity.base import SAME
from ...losses import Losses

# With fewer claims than this, the blur is too slight to hide anything.
_FEWEST_CLAIMS = 8
# The peaks' relative height is about exp(−misfit). Each claim off the span adds 1 to the misfit.
_MOST_MISFIT = 24
# A continuous law whose standard deviation is below this share of its mean counts as one amount.
_NARROW = 0.05
_DIVISORS, _HEAVIEST = np.arange(1, 513), 512


class LatticeSpan(NamedTuple):
    """The ``spacing`` of which nearly all claims are multiples, or None if there is none.

    ``depth``, at most 1, bounds the relative height of the periodic peaks in the total's density.
    """

    spacing: float | None
    depth: float

    def step(self, most: float) -> float:
        """The largest step up to ``most`` that, halved often enough, divides the spacing."""
        if self.spacing is None:
            return most
        return self.spacing * 2.0 ** np.floor(np.log2(most / self.spacing))


def lattice_span_of(losses: Losses) -> LatticeSpan:
    """The spacing of the claim amounts in the first draw; by default, the atoms' common unit."""
    first, unit = losses.take(slice(1)), losses.severities.unit
    severities, lam = first.severities, first.counts.lam[0]
    with np.errstate(invalid="ignore"):
        variance = (severities.square - severities.mean**2)[0]
    narrow = np.isfinite(variance) & (variance < (_NARROW * severities.mean[0]) ** 2)
    if not (len(severities.atoms) or narrow.any()):
        return LatticeSpan(unit, 0.0)
    points, top = [], severities.atoms.max(initial=0) * (1 + SAME)
    for vertex, rate in enumerate(lam):
        amounts, masses = severities.law_at(vertex).masses(top)
        if narrow[vertex] and masses.sum() < 0.5:
            points.append([[severities.mean[0, vertex], rate, max(variance[vertex], 0)]])
        else:
            points.append(np.c_[amounts, rate * masses, 0 * masses][amounts > 0])
    amounts, rates, variances = np.concatenate(points).T
    claims = float(lam @ severities.paying[0])
    diffuse = max(claims - rates.sum(), 0)
    exact = LatticeSpan(unit, _depth(diffuse) if unit else 0.0)
    if claims < _FEWEST_CLAIMS or diffuse > _MOST_MISFIT or not len(rates):
        return exact
    kept = np.argsort(-rates, kind="stable")[:_HEAVIEST]
    turns = np.outer(_DIVISORS, 2 * np.pi / amounts[kept[0]] * np.ones(len(kept)))
    fit = np.exp(-(turns**2) * variances[kept] / 2) * np.cos(turns * amounts[kept])
    misfit = diffuse + (1 - fit) @ rates[kept] * rates.sum() / rates[kept].sum()
    if not len(found := np.flatnonzero(misfit < min(_MOST_MISFIT, claims / 10))):
        return exact
    spacing = amounts[kept[0]] / _DIVISORS[found[0]]
    if unit and unit > spacing / 64 and not variances.any():
        return exact
    return LatticeSpan(spacing, _depth(misfit[found[0]]))


def _depth(misfit: float) -> float:
    """A bound on the relative height of the periodic peaks in the total's density.

    It is generous, since shared events make a period with no claim off the spacing likelier.
    """
    return math.exp(-misfit / 3)
