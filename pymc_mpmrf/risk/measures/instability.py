"""Whether the draws with a very heavy tail decide the predictive TVaR.

The predictive TVaR is VaR + E[(S − VaR)+]/(1 − κ). Under a heavy tail that expectation is nearly
Σ λ·E[(X − VaR)+] over single claims X, averaged over the draws, which needs no grid. The TVaR is
unstable if much of it would go under a maximum loss far above the VaR, where no record has data.
The heaviest draws alone reach so far, so this sees both a few of them and a posterior that leans on
the prior's bound.
"""

import numpy as np

from ...core.arrays import Array
from ..losses import Losses

#: The TVaR is unstable if a maximum loss of so many VaRs would take away this share of it.
FAR, UNSTABLE = 10, 1 / 3
# A law that ends below so many VaRs has a limit, which is then the user's own assumption.
_ENDLESS = 1e9


def far_share(losses: Losses, level: float, var: float) -> float:
    """The share of the predictive TVaR that lies past `FAR` times the predictive ``var``.

    It is 1 for an infinite TVaR, and otherwise 0 for severities that are fixed.
    """
    amounts = losses.severities
    if not np.isfinite(amounts.mean).all():
        return 1.0
    if amounts.shape[0] == 1 or var <= 0:
        return 0.0

    def beyond(point: float) -> Array:
        capped = amounts.by_vertex(lambda law: law.limited_moment(np.array([point])))
        return losses.counts.lam * (amounts.mean - capped).clip(0) / (1 - level)

    endless = amounts.by_vertex(lambda law: law.survival(np.array([_ENDLESS * var]))) > 0
    far = (beyond(FAR * var) * endless).sum(axis=1).mean()
    return float(far / (var + beyond(var).sum(axis=1).mean()))
