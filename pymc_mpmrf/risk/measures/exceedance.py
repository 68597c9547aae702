"""The probability that the loss exceeds an amount, and the stop-loss premium."""

from typing import Any

import xarray as xr

from ...core.labels import Values, flat_list
from ...core.messages import one_of
from ...core.threads import on_cluster
from ..accuracy import Accuracy
from ..engine.moments import premium_error
from ..engine.problem import ExceedanceProblem
from ..engine.solve import solve
from .holding import Measure, attributes, with_errors


class Exceedance(Measure):
    def exceedance(
        self,
        loss: Values,
        *,
        of: str = "period",
        tolerance: float = 1e-3,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """The chance that the loss exceeds each amount: `Portfolio.return_levels` reversed.

        Parameters
        ----------
        loss : float or list of float
            The amounts.
        of : {"period", "occurrence"}
            Whether S, below, is the period's total or its largest occurrence.
        tolerance, step : float
            As in `Portfolio.risk`. Occurrences take no ``step``.
        discretize : str
            As in `Portfolio.risk`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The "cdf", the "probability" of more, its "return_period" and the "stop_loss" premium
            E[(S − loss)+], each (..., loss). A probability below 1e-11 is given as 0, and so may
            be one below 1e-9, for occurrences or at a tolerance of 0.01 or more.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.exceedance([50, 100])["probability"].round(2).values.tolist()
        [0.43, 0.09]
        """
        one_of("of", of, ("period", "occurrence"))
        amounts, accuracy = flat_list(loss, "loss"), Accuracy(tolerance, step, discretize)
        holding, largest = self._holding, of == "occurrence"
        holding.check_step(accuracy, "of='occurrence'" if largest else None)
        with on_cluster(client):
            found = solve(ExceedanceProblem(holding.programme, amounts, largest), accuracy)
        holding.check_means(
            lambda part, _: premium_error(part, amounts, found["stop_loss"], tolerance), tolerance
        )
        holding.warn_of_moments((1,), tolerance)
        chance = holding.batch.label(found["probability"], loss=amounts)
        variables = {"cdf": 1 - chance, "probability": chance, "return_period": 1 / chance}
        variables["stop_loss"] = holding.batch.label(found["stop_loss"], loss=amounts)
        result = xr.Dataset(variables, attrs=attributes(accuracy, found) | {"of": of})
        return with_errors(result, found.standard_errors)
