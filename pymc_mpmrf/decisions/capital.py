"""The capital that decisions rest on: VaR or TVaR, less the mean."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.labels import Values
from ..core.messages import muted, one_of

if TYPE_CHECKING:
    from ..risk.positions import Insurable


@dataclass(frozen=True)
class CapitalRule:
    """How capital is computed: as the ``measure``, VaR or TVaR, less the mean.

    It is taken of each draw or, if ``predictive``, of the mixture of all the draws.
    """

    measure: str
    predictive: bool
    tolerance: float

    def __post_init__(self) -> None:
        one_of("measure (--measure)", self.measure, ("VaR", "TVaR"))

    def risk(self, losses: "Insurable", kappa: Values, **options: Any) -> xr.Dataset:
        """The VaR, TVaR and mean of all draws mixed if the rule is predictive, else of each draw.

        ``options`` go on to `Portfolio.risk`. An infinite mean raises an error.
        """
        method = losses.predictive_risk if self.predictive else losses.risk
        about_tvar = muted("The predictive TVaR is unstable|This TVaR comes from")
        with about_tvar if self.measure == "VaR" else nullcontext():
            risk = method(kappa, tolerance=self.tolerance, **options)
        if not np.isfinite(risk["mean"]).all():
            raise ValueError(
                "The mean loss is infinite in some draws, so there is no expected profit and no "
                "capital above the mean. State the most that a claim can cost: with limit= "
                "(--limit), or in Python with Portfolio.layer."
            )
        return risk

    def of(self, risk: xr.Dataset) -> xr.DataArray:
        return risk[self.measure] - risk["mean"]

    def error(self, risk: xr.Dataset) -> xr.DataArray:
        """The capital's standard error, which is 0 unless it is simulated."""
        return risk.get(f"{self.measure}_error", xr.zeros_like(risk["VaR"]))

    def reduced(self, figure: xr.DataArray) -> xr.DataArray:
        """Average an array over the posterior draws if capital is predictive; else keep it."""
        return mean_of_draws(figure) if self.predictive else figure


def mean_of_draws(figure: xr.DataArray) -> xr.DataArray:
    return figure.mean([dim for dim in figure.dims if dim not in ("kappa", "vertex")])
