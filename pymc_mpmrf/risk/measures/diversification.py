"""The sum of the vertices' own TVaRs, less the portfolio's. For a `Portfolio` only."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.labels import Values, flat_list
from ...core.threads import on_cluster
from ..accuracy import TOLERANCE, Accuracy
from ..covers.programme import Programme
from ..engine.moments import error_from_means
from ..engine.problem import TailProblem
from ..engine.solve import solve
from .holding import Measure, attributes


class Diversification(Measure):
    def diversification(
        self, kappa: Values = 0.99, *, tolerance: float = TOLERANCE, client: Any = None
    ) -> xr.Dataset:
        """What the vertices save by pooling their losses.

        Parameters
        ----------
        kappa : float or list of float
            As in `Portfolio.risk`.
        tolerance : float
            As in `Portfolio.risk`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            Each vertex's "standalone" TVaR (..., kappa, vertex), and the portfolio's "TVaR" and the
            "benefit" (..., kappa). The benefit is the sum of the first less the second, and NaN if
            they are infinite.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> round(portfolio.diversification(0.99)["benefit"].item())
        47
        """
        levels, accuracy = flat_list(kappa, "kappa", below=1), Accuracy(tolerance)
        holding = self._holding
        vertices = holding.tree.coords["vertex"]
        (losses,), form = holding.programme.parts, holding.programme.form
        assert form is not None
        with on_cluster(client):
            together = holding.tail(levels, accuracy)
            problems = (TailProblem(Programme.gross(*single), levels) for single in form.alone())
            each = [solve(problem, accuracy) for problem in problems]
        alone = np.dstack([one["contribution"] for one in each])
        errors = error_from_means(losses, levels, alone).max(axis=(0, 1))
        holding.check_means(lambda *_: errors, tolerance)
        holding.warn_of_moments((1,), tolerance)
        standalone = holding.batch.label(alone, "standalone", kappa=levels, vertex=vertices)
        whole = holding.batch.label(together["contribution"].sum(axis=-1), kappa=levels)
        benefit = standalone.sum("vertex") - whole.where(np.isfinite(whole))
        variables = {"standalone": standalone, "TVaR": whole, "benefit": benefit}
        return xr.Dataset(variables, attrs=attributes(accuracy, together, *each))
