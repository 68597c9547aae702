"""The portfolio: labelled input and output around the engine."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.compiling import Array
from ..core.labels import coordinate
from ..core.messages import one_of, whole_number
from ..frequency import moments
from ..frequency.count_law import CountLaw, as_correlation, check_room
from ..frequency.parameters import Batch, Draws, gather, linked_alpha, posterior_of
from ..frequency.tree import Tree, as_tree
from ..severity.blocks import Severities, SeverityInput
from . import tvar as measures
from .engine.density import Density, head_grid, over_density
from .engine.losses import Losses
from .tvar import TOLERANCE, Accuracy, Measured, flat_list

_ONE = Batch({}, xr.Coordinates())


class Portfolio:
    """Compound losses with MPMRF counts, for fixed parameters or for every posterior draw.

    Results start with the parameters' own dimensions, such as (chain, draw), so `bands` applies
    to all of them. The options ``tolerance``, ``step`` and ``discretize`` mean everywhere what
    they do in `risk`.

    Parameters
    ----------
    tree
        The tree.
    lam, alpha
        Rates (..., vertex) and edge correlations (..., edge). Labelled input is matched by label.
    severity
        A frozen SciPy distribution, whose parameters may be arrays (..., vertex); a `Discrete` or
        a `MixedErlang`; a list or dict with one of these per vertex; or None for plain counts.
    factor_shape
        If given, a Gamma(k, k) factor with this k multiplies all the rates of a period.

    Examples
    --------
    >>> from scipy import stats
    >>> portfolio = Portfolio(Tree([("a", "b")]), [20, 30], 0, stats.expon())
    >>> round(portfolio.risk(kappa=0.999)["TVaR"].item(), 1)
    88.8
    """

    def __init__(
        self, tree: Tree, lam: Any, alpha: Any, severity: Any = None, *, factor_shape: Any = None
    ) -> None:
        tree = as_tree(tree)
        given = SeverityInput(severity, tree)
        batch, draws = gather(tree, lam, alpha, factor_shape, given.arrays)
        self._tree, self._batch, self._losses = tree, batch, Losses(draws, given.build(batch))

    @classmethod
    def from_posterior(cls, idata: Any, tree: Tree, severity: Any = None) -> "Portfolio":
        """The portfolio of every draw of "lam", "alpha" and, if present, "factor_shape"."""
        posterior, tree = posterior_of(idata), as_tree(tree)
        if absent := {"lam", "alpha"} - set(posterior) - (set() if tree.edges else {"alpha"}):
            raise ValueError(
                f"The posterior has no {sorted(absent)[0]!r}. Record it with pm.Deterministic, or "
                "pass your own variables to Portfolio(tree, lam, alpha, severity)."
            )
        alpha = (
            linked_alpha(posterior, tree) if "linked" in posterior else posterior.get("alpha", 0)
        )
        return cls(
            tree, posterior["lam"], alpha, severity, factor_shape=posterior.get("factor_shape")
        )

    @property
    def tree(self) -> Tree:
        """The tree; the most probable one where each draw has its own."""
        return self._tree

    @property
    def counts(self) -> CountLaw:
        """The law of the counts."""
        return CountLaw._of(self._tree, self._batch, self._losses.draws)

    def risk(
        self,
        kappa: Any = 0.99,
        *,
        rule: str = "euler",
        groups: Mapping[Hashable, Hashable] | None = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """VaR, TVaR and each vertex's contribution to TVaR.

        Parameters
        ----------
        kappa
            One level in [0, 1), or a list of them.
        rule
            How TVaR is split: "euler" or "covariance".
        groups
            The group of each vertex. Adds "group_contribution" (..., kappa, group).
        tolerance
            The relative error allowed in TVaR and in each contribution. A continuous VaR gets
            0.1·sqrt(tolerance).
        step, discretize
            A lattice of your own, and how amounts move to it: "mean" (keeping the mean),
            "round", "floor" or "ceil". All figures are then those of the discretised model.
        client
            A ``dask.distributed.Client`` to share out the draws.

        Returns
        -------
        "VaR" and "TVaR" (..., kappa), "contribution" (..., kappa, vertex), "mean" and "variance".
        The attributes record the grid and its estimated ``error``.

        Raises
        ------
        GridError
            If no permitted grid meets the tolerance.
        """
        return self._risk(False, kappa, rule, groups, Accuracy(tolerance, step, discretize), client)

    def predictive_risk(
        self,
        kappa: Any = 0.99,
        *,
        rule: str = "euler",
        groups: Mapping[Hashable, Hashable] | None = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """`risk` of the mixture of all the draws: the capital that includes parameter risk."""
        return self._risk(True, kappa, rule, groups, Accuracy(tolerance, step, discretize), client)

    def diversification(self, kappa: Any = 0.99, *, tolerance: float = TOLERANCE) -> xr.Dataset:
        """Each vertex's "standalone" TVaR, the portfolio's "TVaR", and the "benefit" of pooling.

        The benefit is the sum of the first less the second, and NaN if they are infinite.
        """
        levels, accuracy = flat_list(kappa, "kappa", below=1), Accuracy(tolerance, None, "mean")
        parts = [self._losses, *map(self._losses.alone, range(len(self._tree.vertices)))]
        tvar = [measures.measure(p, levels, accuracy).tail.contribution.sum(axis=-1) for p in parts]
        standalone = self.counts._per_vertex(np.stack(tvar[1:], -1), "standalone", kappa=levels)
        whole = self._batch.label(tvar[0], kappa=levels)
        benefit = standalone.sum("vertex") - whole.where(np.isfinite(whole))
        variables = {"standalone": standalone, "TVaR": whole, "benefit": benefit}
        return xr.Dataset(variables, attrs={"tolerance": tolerance})

    def exceedance(
        self,
        loss: Any,
        *,
        tolerance: float = 1e-3,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.Dataset:
        """At each amount in ``loss``: "cdf", "probability" of more, "return_period", "stop_loss".

        The stop-loss premium is E[(S − loss)+]. A probability below 1e-11 is given as 0. For the
        loss with a return period of T periods, ask `risk` for VaR at 1 − 1/T.
        """
        amounts, accuracy = flat_list(loss, "loss"), Accuracy(tolerance, step, discretize)
        figures = measures.exceedance(self._losses, amounts, accuracy)
        chance, premium = (self._batch.label(figures[..., n], loss=amounts) for n in range(2))
        variables = {"cdf": 1 - chance, "probability": chance, "return_period": 1 / chance}
        return xr.Dataset(variables | {"stop_loss": premium}, attrs=_record(accuracy))

    def distribution(
        self,
        *,
        upper: float | None = None,
        allocations: bool = False,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.Dataset:
        """The "pmf" and "cdf" of the total on a lattice, (..., loss).

        The lattice runs from 0 to ``upper``, by default near the 0.9999 quantile; the attribute
        ``beyond`` is the largest probability left past it. ``allocations=True`` adds
        "allocation", the expected allocations E[X_v; S = loss].
        """

        def read(_: Losses, density: Density) -> Array:
            return np.dstack([density.pmf, density.cdf, density.allocation])

        accuracy = Accuracy(tolerance, step, discretize)
        values, loss, attrs = self._on_lattice(read, allocations, upper, accuracy)
        pmf, cdf = (self._batch.label(values[..., n], loss=loss) for n in range(2))
        attrs["beyond"] = float(1 - values[:, -1, 1].min())
        result = xr.Dataset({"pmf": pmf, "cdf": cdf}, attrs=attrs)
        if allocations:
            result["allocation"] = self.counts._per_vertex(values[..., 2:], "allocation", loss=loss)
        return result

    def compound_poisson(
        self,
        *,
        upper: float | None = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.Dataset:
        """The total as a compound Poisson sum: its "rate", and the "secondary" pmf (..., loss).

        A shared factor multiplies that rate, which makes the number of terms negative binomial.
        """
        accuracy, draws = Accuracy(tolerance, step, discretize), self._losses.draws
        jumps, loss, attrs = self._on_lattice(lambda _, d: d.jump, False, upper, accuracy)
        rate = -moments.plain_log_pgf(draws, np.zeros((1, 1)))
        jumps[:, 0] += rate
        secondary = self._batch.label(np.maximum(jumps / rate[:, None], 0), loss=loss)
        return xr.Dataset({"rate": self._batch.label(rate), "secondary": secondary}, attrs=attrs)

    def share(
        self,
        loss: Any,
        *,
        rule: str = "conditional_mean",
        tolerance: float = 1e-3,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.DataArray:
        """What each vertex pays once the total is known to be ``loss``, (..., loss, vertex).

        ``rule`` is "conditional_mean", "proportional" or "regression". The conditional mean is
        NaN at a total that is impossible, or so unlikely that its probability is lost in rounding.
        """
        one_of("rule", rule, ("conditional_mean", "proportional", "regression"))
        amounts, accuracy = flat_list(loss, "loss"), Accuracy(tolerance, step, discretize)
        check_room(self._losses.draws.lam.size * len(amounts), "The shared amounts")
        if rule == "conditional_mean":
            paid = measures.conditional_means(self._losses, amounts, accuracy)
        else:
            paid = measures.linear_shares(self._losses, amounts, rule)
        result = self.counts._per_vertex(paid, "payment", loss=amounts)
        return result.assign_attrs(_record(accuracy), rule=rule)

    def covariance(self) -> xr.DataArray:
        """The covariance matrix of the vertices' losses, (..., vertex, other)."""
        return self.counts._covariance(self._losses.severities.mean, self._losses.severities.square)

    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the losses; NaN where a variance is 0 or infinite."""
        return as_correlation(self.covariance())

    def simulate(self, size: int, *, random_seed: Any = None) -> xr.DataArray:
        """Simulated losses, (..., period, vertex)."""
        rng, draws = np.random.default_rng(random_seed), self._losses.draws
        size = whole_number("size", size)
        check_room(draws.lam.size * size, "The simulation")
        totals = self._losses.severities.totals(rng, moments.simulate(rng, draws, size))
        return self.counts._per_vertex(totals, "loss", period=range(size))

    def independent(self) -> "Portfolio":
        """The same rates and severities with no dependence: alpha is 0, and no shared factor."""
        return self._with(draws=self._losses.draws.independent())

    def counts_only(self) -> "Portfolio":
        """The same portfolio with every amount equal to 1."""
        return self._with(severities=SeverityInput(None, self._tree).build(self._batch))

    def layer(self, *, deductible: Any = 0.0, limit: Any = np.inf) -> "Portfolio":
        """The portfolio that pays min(max(amount − deductible, 0), limit) on each claim.

        Each term is one number, or one per vertex.
        """
        terms = []
        for name, given in (("deductible", deductible), ("limit", limit)):
            values = np.asarray(self._tree._vertex_axis.arrange(given, name))
            sound = (values >= 0) & (np.isfinite(values) | (name == "limit"))
            if values.ndim > 1 or not sound.all():
                where = self._tree.vertices[np.argmin(sound) % values.shape[-1]]
                raise ValueError(f"{name} of vertex {where!r} must be one amount from 0 up.")
            terms.append(values)
        return self._with(severities=self._losses.severities.layered(*terms))

    def thin(self, draws: int) -> "Portfolio":
        """At most this many draws, evenly spaced, along one dimension "draw"."""
        kept = self._losses.spread(whole_number("draws", draws))
        batch = Batch({"draw": len(kept)}, xr.Coordinates()) if self._batch.sizes else _ONE
        return self._with(kept.draws, kept.severities, batch)

    def _with(
        self,
        draws: Draws | None = None,
        severities: Severities | None = None,
        batch: Batch | None = None,
    ) -> "Portfolio":
        other = Portfolio.__new__(Portfolio)
        other._tree, other._batch = self._tree, batch or self._batch
        other._losses = Losses(draws or self._losses.draws, severities or self._losses.severities)
        return other

    def _risk(
        self, pooled: bool, kappa: Any, rule: str, groups: Any, accuracy: Accuracy, client: Any
    ) -> xr.Dataset:
        one_of("rule", rule, ("euler", "covariance"))
        levels = flat_list(kappa, "kappa", below=1)
        members = None if groups is None else _members(groups, self._tree)
        check_room(self._losses.draws.lam.size * len(levels), "The contributions")
        found = measures.measure(self._losses, levels, accuracy, pooled=pooled, client=client)
        return _labelled(found, _ONE if pooled else self._batch, self._tree, levels, rule, members)

    def _on_lattice(
        self, read: Any, allocate: bool, upper: float | None, accuracy: Accuracy
    ) -> tuple[Array, Array, dict[str, Any]]:
        losses = self._losses
        step, points, method = measures.display_lattice(losses, upper, accuracy)
        grid = head_grid(losses, step, points, method)
        check_room(len(losses) * points * (2 + allocate * len(self._tree.vertices)), "The result")
        values = over_density(losses, grid, points, allocate, read)
        return values, np.arange(points) * step, {"step": step, "discretize": method}

    def __repr__(self) -> str:
        mean = np.median(self._losses.expected().sum(axis=1))
        return f"<Portfolio: {self.counts._describe()}, mean loss {mean:,.6g}>"


def _record(accuracy: Accuracy) -> dict[str, Any]:
    if accuracy.step is None:
        return {"tolerance": accuracy.tolerance}
    return {"step": accuracy.step, "discretize": accuracy.discretize}


def _members(groups: Any, tree: Tree) -> dict[Hashable, list[int]]:
    """The positions of each group's vertices."""
    if not isinstance(groups, Mapping | pd.Series):
        raise TypeError("groups must map each vertex to its group, such as {'a': 'north', ...}.")
    names = [name for _, name in groups.items()]
    members: dict[Hashable, list[int]] = {}
    for vertex, place in enumerate(tree._vertex_axis.order(groups.keys(), "groups")):
        members.setdefault(names[place], []).append(vertex)
    return members


def _labelled(
    found: Measured, batch: Batch, tree: Tree, levels: Array, rule: str, members: Any
) -> xr.Dataset:
    parts = found.tail.contribution if rule == "euler" else found.by_covariance()
    variables = {
        "VaR": batch.label(found.tail.var, kappa=levels),
        "TVaR": batch.label(found.tail.contribution.sum(axis=-1), kappa=levels),
        "contribution": batch.label(parts, kappa=levels, vertex=tree.coords["vertex"]),
        "mean": batch.label(found.expected.sum(axis=-1)),
        "variance": batch.label(found.covariance.sum(axis=-1)),
    }
    if members is not None:
        sums = np.stack([parts[..., places].sum(axis=-1) for places in members.values()], axis=-1)
        names = coordinate(list(members))
        variables["group_contribution"] = batch.label(sums, kappa=levels, group=names)
    return xr.Dataset(variables, attrs={"rule": rule, **found.record})
