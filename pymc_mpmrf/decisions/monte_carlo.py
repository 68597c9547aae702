"""The Monte Carlo error of the predictive VaR and TVaR: how far other draws would move them.

By the delta method, a draw moves the predictive TVaR by its E[(S − VaR)+]/(1 − κ), and the
predictive VaR by its P(S > VaR) over the predictive density there. The standard error of their mean
is from batches of successive draws, which allows for autocorrelation: Flegal, Haran and Jones
(2008), Statistical Science 23.
"""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..core.arrays import Array

if TYPE_CHECKING:
    from ..risk.positions import Insurable

_BATCHES, _ROUGH = 20, 0.01


def monte_carlo_errors(losses: "Insurable", risk: xr.Dataset, predictive: xr.Dataset) -> xr.Dataset:
    """The Monte Carlo standard errors of the ``predictive`` "VaR", "TVaR" and "mean".

    ``risk`` has the same three for each posterior draw.
    """
    effects = effects_of_draws(losses, risk, predictive)
    errors = {name: ("kappa", standard_error(effect)) for name, effect in effects.items()}
    mean = standard_error(risk["mean"].values.ravel())
    return xr.Dataset({**errors, "mean": mean}, {"kappa": predictive["kappa"].values})


def effects_of_draws(
    losses: "Insurable", risk: xr.Dataset, predictive: xr.Dataset
) -> dict[str, Array]:
    """What each draw adds to the predictive "VaR" and "TVaR", up to a constant: (draw, level).

    ``risk`` has each draw's VaR and TVaR, or else the predictive ones. It only sets the step over
    which the density at VaR is estimated.
    """
    var, levels = predictive["VaR"].values, predictive["kappa"].values
    gaps = (risk["TVaR"] - risk["VaR"]).values.reshape(-1, len(levels))
    # The density is the slope of the log-chance over a stretch that is short for this tail.
    step = np.minimum(np.median(gaps, axis=0), np.maximum(var, 1)) / 2
    amounts, which = np.unique(np.r_[var, var + step], return_inverse=True)
    found = losses.exceedance(amounts, tolerance=_ROUGH)
    (chance, further), (stop_loss, _) = (
        np.split(found[name].values.reshape(-1, len(amounts))[:, which], 2, axis=1)
        for name in ("probability", "stop_loss")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        density = chance.mean(axis=0) * np.log(chance.mean(axis=0) / further.mean(axis=0)) / step
        return {"VaR": chance / density, "TVaR": stop_loss / (1 - levels)}


def standard_error(values: Array) -> Array:
    """The batch-means standard error of the mean over the first axis, the draws in order."""
    means = [batch.mean(axis=0) for batch in np.array_split(values, min(_BATCHES, len(values)))]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.var(means, axis=0) / np.float64(len(means) - 1))
