"""The generalised Pareto distribution, and its likelihood for all the vertices' excesses."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pytensor.tensor.random.basic import ScipyRandomVariable
from scipy import stats

from ...core.arrays import Array
from ...core.compiling import kernel
from ...core.elementary import log1p_over
from ..backend.fused import LogDensityOp
from ..backend.numba_link import draws_by
from .graph import Tensor, gpd_hazard, gpd_log_density, gpd_logp


@kernel(reorder=True)
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def gpd_terms(excess: Array, parameters: Array, starts: Array) -> tuple[Array, Array]:
    """Each vertex's GPD log-likelihood, as `graph.gpd_logp`, and its gradient in (scale, shape)."""
    logp, scores = np.full(len(parameters), -np.inf), np.zeros(parameters.shape)
    # numba's np.diff takes seconds to compile.
    most = 0
    for vertex in range(len(parameters)):
        most = max(most, starts[vertex + 1] - starts[vertex])
    work = np.empty((3, most))
    for vertex in range(len(parameters)):
        part = excess[starts[vertex] : starts[vertex + 1]]
        scale, shape = parameters[vertex, 0], parameters[vertex, 1]
        hazard = work[0, : len(part)]
        slope = work[1, : len(part)]
        bend = work[2, : len(part)]
        outside = 0
        for i in range(len(part)):
            z = part[i] / scale
            u = shape * z
            ratio, inverse = log1p_over(u), 1.0 / (1.0 + u)
            curve = (ratio - inverse) / u if abs(u) > 1e-4 else 0.5 - u * (2 / 3 - 0.75 * u)
            hazard[i], slope[i], bend[i] = z * ratio, z * inverse, z * z * curve
            outside += not ((u > -1.0) & (z >= 0.0) & (z < 1e100))
        if not outside and scale > 0:
            logp[vertex] = -len(part) * math.log(scale) - (1 + shape) * _sum(hazard)
            scores[vertex, 0] = ((1 + shape) * _sum(slope) - len(part)) / scale
            scores[vertex, 1] = _sum(bend) - _sum(slope)
    return logp, scores


GPD_TERMS = LogDensityOp(gpd_terms, gpd_logp, 1, (1, 2, 1))


@kernel
def _draw(rng: np.random.Generator, mu: float, sigma: float, xi: float) -> float:
    hazard = rng.standard_exponential()
    return mu + sigma * (math.expm1(xi * hazard) / xi if xi else hazard) if sigma > 0 else np.nan


@draws_by(_draw)
class GPDRV(ScipyRandomVariable):
    name, signature, dtype = "gpd", "(),(),()->()", "floatX"
    _print_name = ("GPD", "\\operatorname{GPD}")

    @classmethod
    def rng_fn_scipy(cls, rng: Any, mu: Array, sigma: Array, xi: Array, size: Any) -> Array:
        return stats.genpareto.rvs(xi, mu, sigma, size=size, random_state=rng)


class GPD(pm.Continuous):
    """The generalised Pareto distribution, of amounts above a threshold.

    The chance of passing x is (1 + ξ·(x − μ)/σ)^(−1/ξ), and exp(−(x − μ)/σ) at ξ = 0: Pickands
    (1975), Annals of Statistics 3. It works with ``pm.Censored`` and ``pm.Truncated``.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    mu : tensor_like
        The threshold.
    sigma : tensor_like
        The scale, above 0.
    xi : tensor_like
        The shape, which is SciPy's ``c``. Below 0, the amounts end at μ − σ/ξ.
    **kwargs : dict
        Those of any PyMC distribution, such as ``observed`` and ``dims``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_mpmrf as mp
    >>> with pm.Model() as model:
    ...     sigma, xi = pm.LogNormal("sigma", 1, 1), pm.Beta("xi", 2, 5)
    ...     amounts = mp.GPD("amounts", 10, sigma, xi, observed=[11.5, 14.0, 32.0])
    >>> model.observed_RVs
    [amounts]
    """

    rv_op = GPDRV()

    def __new__(cls, name: str, mu: Any, sigma: Any, xi: Any, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, mu, sigma, xi, **kwargs)

    @classmethod
    def dist(cls, mu: Any, sigma: Any, xi: Any, **kwargs: Any) -> Tensor:
        """The distribution outside a model, for ``pm.draw``, ``pm.logp`` and ``pm.logcdf``.

        Parameters
        ----------
        mu, sigma, xi : tensor_like
            As in `GPD`.
        **kwargs : dict
            Those of any PyMC distribution's ``dist``, such as ``shape``.

        Returns
        -------
        pytensor.tensor.TensorVariable

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.GPD.dist(10, 3, [0.1, 0.4]).type
        TensorType(float64, shape=(2,))
        """
        return super().dist([pt.as_tensor(x).astype("floatX") for x in (mu, sigma, xi)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        return pt.full(rv.shape, _quantile(0.5, mu, sigma, xi))

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        return check_parameters(gpd_log_density(value - mu, sigma, xi), sigma > 0, msg="sigma > 0")

    def logcdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        reduced = (value - mu) / sigma
        inside = (reduced > 0) & (xi * reduced > -1) & (reduced < np.inf)
        result = pt.log1mexp(-gpd_hazard(pt.switch(inside, reduced, 1.0), xi * inside))
        result = pt.switch(inside, result, pt.switch(reduced > 0, 0.0, -np.inf))
        return check_parameters(result, sigma > 0, msg="sigma > 0")

    def icdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        result = check_icdf_value(_quantile(value, mu, sigma, xi), value)
        return check_icdf_parameters(result, sigma > 0, msg="sigma > 0")


def _quantile(chance: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    xi = pt.switch(pt.eq(xi, 0), 1e-100, xi)
    return mu + sigma * pt.expm1(-xi * pt.log1p(-pt.as_tensor(chance).astype("float64"))) / xi


def excesses(scale: Tensor, shape: Tensor, vertex: Tensor, observed: Tensor) -> Tensor:
    """Add the observed variable "excess": all the GPD excesses, sorted by ``vertex``.

    One kernel computes their whole log-likelihood and its gradient.
    """

    def logp(value: Tensor, scale: Tensor, shape: Tensor, vertex: Tensor) -> Tensor:
        starts = pt.searchsorted(vertex, pt.arange(width + 1))
        # The gradient of pt.stack would take seconds to compile.
        both = scale[:, None] * np.array([1.0, 0.0]) + shape[:, None] * np.array([0.0, 1.0])
        return GPD_TERMS(value, both, starts)[0].sum()

    width = pm.modelcontext(None).dim_lengths["vertex"]
    return pm.CustomDist(
        "excess",
        *(scale, shape, vertex),
        dist=lambda scale, shape, vertex, size: GPD.dist(0, scale[vertex], shape[vertex]),
        logp=logp,
        signature="(d),(d),(n)->(n)",
        class_name="GPD",
        observed=observed,
    )
