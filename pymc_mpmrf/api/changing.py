"""Explaining the change in capital from one fit to another, such as last year's to this year's."""

from typing import Any

import pandas as pd

from ..core.labels import one_level
from ..core.messages import warn
from ..results.at_risk import Scenario
from ..results.capital import Capital
from ..results.change import as_last_recorded, change_between
from .fit import Fit


def change(
    old: Fit,
    new: Fit,
    kappa: float = 0.99,
    *,
    measure: str | None = None,
    old_exposure: Any = None,
    exposure: Any = None,
) -> pd.DataFrame:
    """The steps from one fit's predictive capital to another's, each for its own next period.

    A step's change is its average over all the orders in which the steps could be taken.

    Parameters
    ----------
    old, new : Fit
        Fits in one unit and with one length of period, from any release.
    kappa : float
        The level.
    measure : {"VaR", "TVaR"}, optional
        By default TVaR, unless the new fit's tails make it unstable.
    old_exposure, exposure : float, or one for each vertex, optional
        The exposures in the two periods at risk. By default each fit's last, like any covariates.

    Returns
    -------
    pandas.DataFrame
        The "change" of each step: "exposure", "rates", "ordinary amounts", "tails", "dependence",
        any "attritional losses", and "lines that came or went". They add up to the difference of
        ``attrs["new"]`` and ``attrs["old"]``. The "error" is three Monte Carlo standard errors, so
        a step beyond it is real. ``attrs["notes"]`` names what changed besides the data.

    Warns
    -----
    MPMRFWarning
        If the model, its priors, the thresholds or the limits changed, which the steps take in.

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> bool(mp.change(fit, fit)["change"].abs().max() < 0.01)
    True
    """
    if not isinstance(old, Fit) or not isinstance(new, Fit):
        raise TypeError("change takes two fits. Open a saved one with mp.load.")
    earlier, later = (
        Capital(
            fit,
            one_level(kappa),
            0.9,
            as_last_recorded(fit, Scenario(given)),
            stated_measure=measure,
        )
        for fit, given in ((old, old_exposure), (new, exposure))
    )
    table = change_between(earlier, later)
    for note in table.attrs["notes"]:
        if "changed" in note:
            warn(note)
    return table
