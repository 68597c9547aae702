"""VaR, TVaR and their allocation.

Under Euler's rule a vertex carries its expected loss in the tail, or at VaR (Tasche, arXiv
0708.2542). Under the covariance rule it carries E[X_v] + (capital − E[S])·Cov(X_v, S)/Var(S).
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array, check_room
from ...core.labels import Values, coordinate, flat_list
from ...core.messages import one_of, warn
from ...core.threads import on_cluster
from ...frequency.tree import Tree, index_of
from ..accuracy import TOLERANCE, Accuracy
from ..engine.solver import Estimate
from ..model import ONE
from .holding import Holding, Measure, attributes, with_errors
from .instability import FAR, UNSTABLE, far_share
from .moment_checks import linear_weights

Groups = Mapping[Hashable, Hashable] | None


class TailRisk(Measure):
    def risk(
        self,
        kappa: Values = 0.99,
        *,
        rule: str = "euler",
        allocate: str = "TVaR",
        groups: Groups = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """VaR, TVaR and each vertex's contribution to TVaR.

        Parameters
        ----------
        kappa : float or list of float
            One level in [0, 1), or a list of them.
        rule : {"euler", "covariance"}
            How the capital is split.
        allocate : {"TVaR", "VaR"}
            What the contributions add up to. Under Euler's rule, those to VaR are the expected
            losses given that the total is VaR; they get VaR's tolerance, and take no ``step``.
        groups : dict or pandas.Series, optional
            The group of each vertex. Adds "group_contribution" (..., kappa, group).
        tolerance : float
            The relative error allowed in TVaR and in each contribution, from 1e-10 to 0.05. A
            continuous VaR gets 0.1·sqrt(tolerance).
        step : float, optional
            The step of a lattice of your own. All figures are then of the discretised model.
            Of the covers, only those on each claim allow one.
        discretize : {"mean", "round", "floor", "ceil"}
            How amounts move to that lattice. "mean" keeps their mean.
        client : dask.distributed.Client, optional
            A Dask client, whose workers then share the draws.

        Returns
        -------
        xarray.Dataset
            "VaR" and "TVaR" (..., kappa), "contribution" (..., kappa, vertex), "mean",
            "variance", and each vertex's mean as "expected". The attributes record the ``solver``,
            the grid and its estimated ``error``.

        Raises
        ------
        GridError
            If no permitted grid meets the tolerance.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> risk = portfolio.risk(0.99).sel(kappa=0.99)
        >>> round(risk["TVaR"].item())
        179
        >>> (risk["contribution"] / risk["TVaR"]).round(2).to_series().to_dict()
        {'a': 0.42, 'b': 0.58}
        """
        with on_cluster(client):
            accuracy = Accuracy(tolerance, step, discretize)
            return _risk(self._holding, kappa, rule, allocate, groups, accuracy, pooled=False)

    def predictive_risk(
        self,
        kappa: Values = 0.99,
        *,
        rule: str = "euler",
        allocate: str = "TVaR",
        groups: Groups = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """The risk of the mixture of all the draws: the capital that includes parameter risk.

        Parameters
        ----------
        kappa : float or list of float
            As in `Portfolio.risk`.
        rule, allocate, discretize : str
            As in `Portfolio.risk`.
        groups : dict or pandas.Series, optional
            As in `Portfolio.risk`.
        tolerance, step : float
            As in `Portfolio.risk`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The figures of `Portfolio.risk`, without the parameters' own dimensions.

        Warns
        -----
        MPMRFWarning
            If the draws with a very heavy tail decide the TVaR.

        Examples
        --------
        >>> import xarray as xr
        >>> import pymc_mpmrf as mp
        >>> lam = xr.DataArray([[10], [20]], dims=("draw", "vertex"))
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), lam, 0)
        >>> portfolio.risk(0.9)["VaR"].values.ravel().tolist()
        [14.0, 26.0]
        >>> portfolio.predictive_risk(0.9)["VaR"].item()
        24.0
        """
        with on_cluster(client):
            accuracy = Accuracy(tolerance, step, discretize)
            return _risk(self._holding, kappa, rule, allocate, groups, accuracy, pooled=True)


def _risk(
    holding: Holding,
    kappa: Values,
    rule: str,
    allocate: str,
    groups: Groups,
    accuracy: Accuracy,
    pooled: bool,
) -> xr.Dataset:
    one_of("rule", rule, ("euler", "covariance"))
    one_of("allocate", allocate, ("TVaR", "VaR"))
    tree, batch = holding.tree, ONE if pooled else holding.batch
    members = None if groups is None else _members(groups, tree)
    levels, of_var = flat_list(kappa, "kappa", below=1), (rule, allocate) == ("euler", "VaR")
    holding.check_step(accuracy, "allocate='VaR'" if of_var else None)
    check_room(len(holding.programme) * len(tree.vertices) * len(levels), "The contributions")
    found = holding.tail(levels, accuracy, pooled, of_var)
    holding.warn_of_moments((1, 2), accuracy.tolerance)
    if pooled and allocate == "TVaR":
        _warn_if_unstable(holding, levels, found)
    parts = _allocated(found, rule, allocate)
    variables = {
        "VaR": batch.label(found["VaR"], kappa=levels),
        "TVaR": batch.label(found["contribution"].sum(axis=-1), kappa=levels),
        "contribution": batch.label(parts, kappa=levels, vertex=tree.coords["vertex"]),
        "mean": batch.label(found["expected"].sum(axis=-1)),
        "variance": batch.label(found["covariance"].sum(axis=-1)),
        "expected": batch.label(found["expected"], vertex=tree.coords["vertex"]),
    }
    if members is not None:
        sums = np.stack([parts[..., at].sum(axis=-1) for at in members.values()], axis=-1)
        names = coordinate(list(members))
        variables["group_contribution"] = batch.label(sums, kappa=levels, group=names)
    attrs = {"rule": rule, "allocate": allocate} | attributes(accuracy, found) | found.record
    attrs |= {"error": found.error} | ({"tolerance": np.nan} if accuracy.step else {})
    errors = found.standard_errors
    errors = {n: errors[n] for n in errors if n != "contribution" or rule == "euler"}
    return with_errors(xr.Dataset(variables, attrs=attrs), errors)


def _warn_if_unstable(holding: Holding, levels: Array, found: Estimate) -> None:
    """Warn if the draws with the heaviest tails decide the predictive TVaR.

    An infinite TVaR gets no warning, and nor does a loss under covers, which may cap those tails.
    """
    if holding.programme.clauses or not np.isfinite(found["contribution"]).all():
        return
    level, var = levels.max(), found["VaR"][0, levels.argmax()]
    share = max(far_share(part, level, var) for part in holding.programme.parts)
    if share > UNSTABLE:
        warn(
            f"The predictive TVaR is unstable: {share:.0%} of it comes from claims of over {FAR} "
            "times the VaR, in the draws with the heaviest tails. Rely on the predictive VaR, or "
            "state the most that a claim can cost: with limit= (--limit), or in Python with "
            "Portfolio.layer."
        )


def _allocated(found: Estimate, rule: str, allocate: str) -> Array:
    """Each vertex's contribution to VaR or TVaR under the ``rule``, (row, level, vertex)."""
    var, parts, expected = found["VaR"], found["contribution"], found["expected"][:, None]
    if rule == "euler":
        return parts if allocate == "TVaR" else found["share"] * var[..., None]
    loading = (parts.sum(axis=-1) if allocate == "TVaR" else var) - expected.sum(axis=-1)
    return expected + linear_weights(found["covariance"], "variance")[:, None] * loading[..., None]


def _members(groups: Groups, tree: Tree) -> dict[Hashable, list[int]]:
    if not isinstance(groups, Mapping | pd.Series):
        raise TypeError("groups must map each vertex to its group, such as {'a': 'north', ...}.")
    names = [name for _, name in groups.items()]
    members: dict[Hashable, list[int]] = {}
    for vertex, index in enumerate(index_of(tree).vertices.order(groups.keys(), "groups")):
        members.setdefault(names[index], []).append(vertex)
    return members
