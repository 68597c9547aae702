"""The quantiles at 1 − 1/T of the period's total (AEP) and of its largest occurrence (OEP)."""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.labels import Values, flat_list, numeric
from ...core.messages import one_of
from ...core.threads import on_cluster
from ...frequency.sectors import mixed_exponent
from ...severity.payoff import WHOLE
from .. import attritional
from ..accuracy import TOLERANCE, Accuracy
from ..covers.programme import Programme
from ..engine.problem import LargestProblem, TailProblem
from ..engine.solve import solve
from ..losses import Losses
from .holding import Holding, Measure, attributes, with_errors

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
_MOST_STEPS = 200


class ReturnLevels(Measure):
    def return_levels(
        self,
        return_period: Values = RETURN_PERIODS,
        *,
        by: str | None = None,
        tolerance: float = TOLERANCE,
        client: Any = None,
    ) -> xr.Dataset:
        """The return levels: the losses that are exceeded on average once in so many periods.

        Parameters
        ----------
        return_period : float or list of float
            Each is above 1. By default, the customary ones from 2 to 1,000.
        by : {"vertex"}, optional
            Each vertex's own levels, in place of those of their sum. A net or ceded position has
            them only under covers on single claims, with no aggregate terms.
        tolerance : float
            As in `Portfolio.risk`; the amounts get VaR's.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            "aggregate" (AEP), of the period's total, and "occurrence" (OEP), of its largest
            occurrence, both (..., return_period). With ``by``, a last dimension is the vertex.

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
        if by is not None:
            one_of("by, unless it is None,", by, ("vertex",))
            with on_cluster(client):
                return _by_vertex(holding, periods, accuracy)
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


def _by_vertex(holding: Holding, periods: Array, accuracy: Accuracy) -> xr.Dataset:
    form, levels = holding.programme.form, 1 - 1 / periods
    if form is None or not form.occurrence == form.period == WHOLE:
        raise ValueError(
            "by='vertex' needs covers on single claims, with no aggregate terms and, for a net "
            "position, no franchise. Ask the gross position, or take the levels from "
            "simulate_events."
        )
    columns, each = form.alone(), []
    largest = np.dstack([largest_claims(part.margins(), levels) for part in form.parts])
    # Each vertex's first column, in the vertices' order.
    largest = largest[..., np.unique(holding.places, return_index=True)[1]]
    for vertex in range(len(holding.tree.vertices)):
        parts, small = zip(*compress(columns, holding.places == vertex), strict=True)
        beside = attritional.side_by_side([(piece, 1) for piece in small], len(parts[0]))
        programme = Programme(parts, range(len(parts)), attritional=beside)
        each.append(solve(TailProblem(programme, levels), accuracy))
        if len(parts) > 1:
            largest[..., vertex] = solve(LargestProblem(programme, levels), accuracy)["VaR"]
    found = {"aggregate": np.stack([one["VaR"] for one in each], axis=2), "occurrence": largest}
    axes: dict[str, Any] = {"return_period": periods, "vertex": holding.tree.coords["vertex"]}
    variables = {name: holding.batch.label(values, **axes) for name, values in found.items()}
    return xr.Dataset(variables, attrs=attributes(accuracy, *each))


def largest_claims(losses: Losses, levels: Array) -> Array:
    """The quantiles (row, level, vertex) of each vertex's largest claim in a period.

    Claims past x come at the rate r = λ·P(claim > x). There is none with the chance exp(−r), or
    Π (1 + w·r/k)^−k over the vertex's factors. That is solved for r, and then for x.
    """
    sectors, lam = list(losses.counts.sector_weights()), losses.counts.lam[:, None]
    wanted = -np.log(levels)[:, None]
    rate = wanted + np.zeros(lam.shape)
    # Newton's steps rise to the root, since the hazard is concave.
    for _ in range(_MOST_STEPS):
        terms = [(w[:, None], w[:, None] * rate, k[:, None, None]) for w, k in sectors]
        short = wanted + sum(mixed_exponent(-part, k) for _, part, k in terms)
        if ((short <= 1e-12 * wanted) | (rate >= lam)).all():
            break
        rate = np.minimum(rate + short / sum(w / (1 + part / k) for w, part, k in terms), lam)
    result, some = np.zeros(rate.shape), rate < lam
    rows, _, vertices = np.nonzero(some)
    result[some] = losses.severities.inverse_survival((rate / lam)[some], rows, vertices)
    return result
