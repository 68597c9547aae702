"""The price under a distortion, and each vertex's part of it."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.threads import on_cluster
from ...severity.payoff import WHOLE
from ..accuracy import Accuracy
from ..distortion import Distortion, checked
from ..engine.problem import LayersProblem
from ..engine.solve import solve
from .holding import Measure, attributes, with_errors


class Price(Measure):
    def price(
        self, distortion: Distortion, *, tolerance: float = 1e-3, client: Any = None
    ) -> xr.Dataset:
        """The price of the period's loss, with a risk load.

        Parameters
        ----------
        distortion : Distortion
            The load.
        tolerance : float
            As in `Portfolio.risk`. A part under a tenth of the price is measured against that.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The "price", which a heavy tail may make infinite, and the "mean". Without covers, each
            vertex's "contribution" (..., vertex) is its mean under the distorted law of the total,
            and these add up to the price.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.price(mp.Distortion("wang", 0.25))["contribution"].round().values.tolist()
        [24.0, 35.0]
        """
        holding, accuracy = self._holding, Accuracy(tolerance)
        allocate = not holding.programme.clauses
        with on_cluster(client):
            if checked(distortion).kind == "tvar":
                found = holding.tail(np.array([distortion.parameter], float), accuracy)
                parts, mean = found["contribution"][:, 0], found["expected"].sum(axis=1)
            else:
                options = {"for_chances": False, "distortion": distortion, "allocate": allocate}
                problem = LayersProblem(holding.programme, payoffs=(WHOLE,), **options)  # type: ignore[arg-type]
                found = solve(problem, accuracy)
                parts, mean = holding.by_vertex(found["price"][:, 0]), found["mean"][:, 0]
        holding.warn_of_moments((1,), tolerance)
        label = holding.batch.label
        variables = {"price": label(parts.sum(axis=1)), "mean": label(mean)}
        if allocate:
            variables["contribution"] = label(parts, vertex=holding.tree.coords["vertex"])
        attrs = {"distortion": str(distortion), "allocate": "price"} | attributes(accuracy, found)
        errors = {name.replace("TVaR", "price"): x for name, x in found.standard_errors.items()}
        errors = {name: errors[name] for name in ("price", "mean") if name in errors}
        return with_errors(xr.Dataset(variables, attrs=attrs), errors)
