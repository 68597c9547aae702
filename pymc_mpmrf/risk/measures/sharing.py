"""What each vertex pays of a known total. For a `Portfolio` only."""

from typing import Any

import xarray as xr

from ...core.arrays import Array, check_room
from ...core.labels import Values, flat_list
from ...core.messages import one_of
from ...core.threads import on_cluster
from ..accuracy import Accuracy
from ..covers.programme import Programme
from ..engine.closed_form import ClosedForm
from ..engine.problem import SharingProblem
from ..engine.solve import solve
from ..engine.solver import Estimate
from .holding import Measure, attributes
from .moment_checks import linear_weights


class Sharing(Measure):
    def share(
        self,
        loss: Values,
        *,
        rule: str = "conditional_mean",
        tolerance: float = 1e-3,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.DataArray:
        """What each vertex pays once the period's total is known.

        Parameters
        ----------
        loss : float or list of float
            The totals.
        rule : {"conditional_mean", "proportional", "regression"}
            A vertex pays its expected loss given the total. Or it pays its mean and a part of the
            total's distance from its own, in proportion to that mean or to its covariance with the
            total.
        tolerance, step : float
            As in `Portfolio.risk`.
        discretize : str
            As in `Portfolio.risk`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.DataArray
            The payments, (..., loss, vertex). The conditional mean is NaN at a total that is
            impossible, or so unlikely that its probability is lost in rounding.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.share(100).round().values.tolist()
        [[41.0, 59.0]]
        """
        one_of("rule", rule, ("conditional_mean", "proportional", "regression"))
        amounts, accuracy = flat_list(loss, "loss"), Accuracy(tolerance, step, discretize)
        holding = self._holding
        vertices = holding.tree.coords["vertex"]
        (losses,) = holding.programme.parts
        check_room(losses.counts.lam.size * len(amounts), "The shared amounts")
        if rule == "conditional_mean":
            holding.check_step(accuracy)
            with on_cluster(client):
                found = solve(SharingProblem(holding.programme, amounts), accuracy)
        else:
            holding.warn_of_moments((1,) if rule == "proportional" else (1, 2), tolerance)
            payment = _linear(holding.programme, amounts, rule)
            found = Estimate({"payment": payment}, 0.0, ClosedForm.name)
        result = holding.batch.label(found["payment"], "payment", loss=amounts, vertex=vertices)
        return result.assign_attrs(attributes(accuracy, found), rule=rule)


def _linear(programme: Programme, amounts: Array, rule: str) -> Array:
    """Each vertex's payment under a linear rule for sharing the total x, (row, x, vertex).

    It is E[X_v] + weight_v·(x − E[S]).
    """
    expected, small = programme.expected(), programme.attritional
    if rule == "proportional":
        weights = linear_weights(expected, "mean")
    else:
        covariance = programme.parts[0].covariance_with_total
        covariance = covariance + (0 if small is None else small.covariance().sum(axis=2))
        weights = linear_weights(covariance, "variance")
    distance = amounts - expected.sum(axis=1, keepdims=True)
    return expected[:, None] + weights[:, None] * distance[..., None]
