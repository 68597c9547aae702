"""A few posterior draws that give nearly the same predictive capital as all of them."""

import numpy as np
import xarray as xr

from ..core.batch import Batch
from ..core.messages import muted
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of

_ROUGH = 0.01


def representative(portfolio: Portfolio, level: float, count: int) -> Portfolio:
    """``count`` of the portfolio's draws, by stratified sampling for the capital at ``level``.

    A few fearful draws make much of a predictive figure, so evenly spaced ones miss it by several
    percent. Here the draws are ranked by their chance of passing the predictive VaR, and each equal
    stratum gives the one that is nearest to its mean chance.
    """
    model = loss_model_of(portfolio)
    if len(model.losses) <= count:
        return portfolio.thin(count)
    with muted():
        var = portfolio.predictive_risk(level, tolerance=_ROUGH)["VaR"].item()
        chances = portfolio.exceedance(var, tolerance=_ROUGH)["probability"].values.ravel()
    order, ends = chances.argsort(kind="stable"), np.linspace(0, len(chances), count + 1)
    # A draw on a boundary counts in part on each side, so that all the strata weigh the same.
    sums = np.interp(ends, np.arange(len(order) + 1), np.r_[0, chances[order].cumsum()])
    strata = zip(np.split(order, ends[1:-1].astype(int)), np.diff(sums) / ends[1], strict=True)
    rows = [stratum[abs(chances[stratum] - mean).argmin()] for stratum, mean in strata]
    return portfolio_of(model.take(np.sort(rows), Batch({"draw": count}, xr.Coordinates())))
