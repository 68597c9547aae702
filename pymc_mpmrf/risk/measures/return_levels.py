"""The quantiles at 1 − 1/T of the period's total (AEP) and of its largest occurrence (OEP)."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.labels import Values, flat_list, numeric
from ...core.threads import on_cluster
from ..accuracy import TOLERANCE, Accuracy
from ..engine.problem import LargestProblem
from ..engine.solve import solve
from .holding import Measure, attributes, with_errors

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)


class ReturnLevels(Measure):
    def return_levels(
        self,
        return_period: Values = RETURN_PERIODS,
        *,
        tolerance: float = TOLERANCE,
        client: Any = None,
    ) -> xr.Dataset:
        """The amounts that are passed once in so many periods.

        Parameters
        ----------
        return_period : float or list of float
            Each is above 1. By default, the customary ones from 2 to 1,000.
        tolerance : float
            As in `Portfolio.risk`; the amounts get VaR's.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            "aggregate" (AEP), of the period's total, and "occurrence" (OEP), of its largest
            occurrence, both (..., return_period).

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon(scale=10))
        >>> portfolio.return_levels(100).to_dataarray().round().values.ravel().tolist()
        [86.0, 53.0]
        """
        given = numeric(return_period, "return_period")
        if not ((given > 1) & np.isfinite(given)).all():
            raise ValueError(f"A return period must be finite and above 1; got {return_period!r}.")
        periods, holding = flat_list(given, "return_period"), self._holding
        levels, accuracy = 1 - 1 / periods, Accuracy(tolerance)
        with on_cluster(client):
            found = {
                "aggregate": holding.tail(levels, accuracy),
                "occurrence": solve(LargestProblem(holding.programme, levels), accuracy),
            }
        label = holding.batch.label
        variables = {n: label(one["VaR"], return_period=periods) for n, one in found.items()}
        errors = {n: one.standard_errors["VaR"] for n, one in found.items() if one.standard_errors}
        return with_errors(
            xr.Dataset(variables, attrs=attributes(accuracy, *found.values())), errors
        )
