"""The portfolio: labelled input and output around the engine."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, Seed, check_room
from ..core.batch import Batch
from ..core.labels import Values, coordinate, flat_list
from ..core.messages import one_of, whole_number
from ..frequency import moments
from ..frequency.count_law import CountLaw, CountModel, as_correlation, count_law_of
from ..frequency.parameters import CountParameters, gather, linked_alpha, posterior_of
from ..frequency.tree import Tree, as_tree, index_of
from ..severity.blocks import Severities
from ..severity.given import SeverityInput
from . import at_totals
from .accuracy import TOLERANCE, Accuracy
from .doubts import refuse_rough_means, warn_of_moments
from .engine.density import Density, head_grid, over_density, with_atoms_in_place
from .engine.losses import Losses
from .tvar import TailRisk, error_from_means, tail_risk

_ONE = Batch({}, xr.Coordinates())


@dataclass(frozen=True)
class LossModel:
    """What a `Portfolio` holds."""

    counts: CountModel
    severities: Severities

    @cached_property
    def losses(self) -> Losses:
        return Losses(self.counts.parameters, self.severities)

    def with_counts(self, parameters: CountParameters) -> "LossModel":
        return replace(self, counts=replace(self.counts, parameters=parameters))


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
        A SciPy distribution, frozen or of the newer kind, whose parameters may be arrays
        (..., vertex); a `Discrete`, a `MixedErlang` or a `Spliced`; a list or dict with one of
        these per vertex; or None for plain counts.
    factor_shape
        If given, a Gamma(k, k) factor with this k multiplies all the rates of a period.
    hit, loading
        The occurrence model, (..., vertex): the chance of being hit under a footprint, and the
        correlation, from 0 to 0.95, with the footprint's intensity. ``alpha`` is then that of the
        footprints, whose rates are ``lam / hit``. The defaults are the paper's model.

    Examples
    --------
    >>> from scipy import stats
    >>> portfolio = Portfolio(Tree([("a", "b")]), [20, 30], 0, stats.expon())
    >>> round(portfolio.risk(kappa=0.999)["TVaR"].item(), 1)
    88.8
    """

    def __init__(
        self,
        tree: Tree,
        lam: Values,
        alpha: Values,
        severity: Any = None,
        *,
        factor_shape: Values | None = None,
        hit: Values = 1.0,
        loading: Values = 0.0,
    ) -> None:
        tree = as_tree(tree)
        given = SeverityInput(severity, tree)
        batch, draws = gather(tree, lam, alpha, factor_shape, given.arrays, hit, loading)
        self._model = LossModel(CountModel(tree, batch, draws), given.build(batch))

    @classmethod
    def from_posterior(cls, idata: Any, tree: Tree, severity: Any = None) -> "Portfolio":
        """The portfolio of every draw of "lam" and "alpha".

        Any of "factor_shape", "hit" and "loading" that the posterior has are used too.
        """
        posterior, tree = posterior_of(idata), as_tree(tree)
        if absent := {"lam", "alpha"} - set(posterior) - (set() if tree.edges else {"alpha"}):
            raise ValueError(
                f"The posterior has no {sorted(absent)[0]!r}. Record it with pm.Deterministic, or "
                "pass your own variables to Portfolio(tree, lam, alpha, severity)."
            )
        alpha = (
            linked_alpha(posterior, tree) if "linked" in posterior else posterior.get("alpha", 0)
        )
        others = {n: posterior[n] for n in ("factor_shape", "hit", "loading") if n in posterior}
        return cls(tree, posterior["lam"], alpha, severity, **others)

    @property
    def tree(self) -> Tree:
        """The tree; the most probable one where each draw has its own."""
        return self._model.counts.tree

    @property
    def counts(self) -> CountLaw:
        """The law of the counts."""
        return count_law_of(self._model.counts)

    def risk(
        self,
        kappa: Values = 0.99,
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
        kappa: Values = 0.99,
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

    def diversification(self, kappa: Values = 0.99, *, tolerance: float = TOLERANCE) -> xr.Dataset:
        """Each vertex's "standalone" TVaR, the portfolio's "TVaR", and the "benefit" of pooling.

        The benefit is the sum of the first less the second, and NaN if they are infinite.
        """
        levels, accuracy = flat_list(kappa, "kappa", below=1), Accuracy(tolerance, None, "mean")
        parts = [self._model.losses, *map(self._model.losses.alone, range(len(self.tree.vertices)))]
        found = [tail_risk(part, levels, accuracy) for part in parts]
        together, *each = (one.tail.contribution.sum(axis=-1) for one in found)
        alone = np.stack(each, -1)
        errors = error_from_means(self._model.losses, levels, alone).max(axis=(0, 1))
        self._check_means(np.maximum(found[0].quadrature, errors), tolerance)
        standalone = self._model.counts.per_vertex(alone, "standalone", kappa=levels)
        whole = self._model.counts.batch.label(together, kappa=levels)
        benefit = standalone.sum("vertex") - whole.where(np.isfinite(whole))
        variables = {"standalone": standalone, "TVaR": whole, "benefit": benefit}
        return xr.Dataset(variables, attrs={"tolerance": tolerance})

    def exceedance(
        self,
        loss: Values,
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
        figures = at_totals.exceedance(self._model.losses, amounts, accuracy)
        self._check_means(
            at_totals.from_means(self._model.losses, amounts, figures, tolerance), tolerance
        )
        chance, premium = (
            self._model.counts.batch.label(figures[..., n], loss=amounts) for n in range(2)
        )
        variables = {"cdf": 1 - chance, "probability": chance, "return_period": 1 / chance}
        return xr.Dataset(variables | {"stop_loss": premium}, attrs=accuracy.record())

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

        def read(losses: Losses, density: Density) -> Array:
            severities, grid = losses.severities, density.grid
            unit = severities.unit
            split = len(severities.atoms) and not (unit and (unit / grid.step).is_integer())
            if step is None and split:
                density = with_atoms_in_place(losses, density)
            return np.dstack([density.pmf, density.cdf, density.allocation])

        accuracy = Accuracy(tolerance, step, discretize)
        values, loss, attrs = self._on_lattice(read, allocations, upper, accuracy)
        pmf, cdf = (self._model.counts.batch.label(values[..., n], loss=loss) for n in range(2))
        attrs["beyond"] = float(1 - values[:, -1, 1].min())
        result = xr.Dataset({"pmf": pmf, "cdf": cdf}, attrs=attrs)
        if allocations:
            result["allocation"] = self._model.counts.per_vertex(
                values[..., 2:], "allocation", loss=loss
            )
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
        accuracy, draws = Accuracy(tolerance, step, discretize), self._model.losses.counts
        jumps, loss, attrs = self._on_lattice(lambda _, d: d.jump, False, upper, accuracy)
        rate = -moments.plain_log_pgf(draws, np.zeros((1, 1)))
        jumps[:, 0] += rate
        secondary = self._model.counts.batch.label(np.maximum(jumps / rate[:, None], 0), loss=loss)
        return xr.Dataset(
            {"rate": self._model.counts.batch.label(rate), "secondary": secondary}, attrs=attrs
        )

    def share(
        self,
        loss: Values,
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
        check_room(self._model.losses.counts.lam.size * len(amounts), "The shared amounts")
        if rule == "conditional_mean":
            paid = at_totals.conditional_means(self._model.losses, amounts, accuracy)
        else:
            orders = (1,) if rule == "proportional" else (1, 2)
            warn_of_moments(self._model.severities, self.tree.vertices, orders, tolerance)
            paid = at_totals.linear_shares(self._model.losses, amounts, rule)
        result = self._model.counts.per_vertex(paid, "payment", loss=amounts)
        return result.assign_attrs(accuracy.record(), rule=rule)

    def covariance(self) -> xr.DataArray:
        """The covariance matrix of the vertices' losses, (..., vertex, other)."""
        warn_of_moments(self._model.severities, self.tree.vertices, (1, 2), TOLERANCE)
        amounts = self._model.severities
        return self._model.counts.covariance(
            amounts.mean, amounts.square, self._model.losses.means_given
        )

    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the losses; NaN where a variance is 0 or infinite."""
        return as_correlation(self.covariance())

    def simulate(self, size: int, *, random_seed: Seed = None) -> xr.DataArray:
        """Simulated losses, (..., period, vertex)."""
        rng, draws = np.random.default_rng(random_seed), self._model.losses.counts
        size = whole_number("size", size)
        check_room(draws.lam.size * size, "The simulation")
        totals = self._model.losses.simulate(rng, size)
        return self._model.counts.per_vertex(totals, "loss", period=range(size))

    def independent(self) -> "Portfolio":
        """The same rates and severities with no dependence: no shared events, and no factor."""
        return portfolio_of(self._model.with_counts(self._model.losses.counts.independent()))

    def counts_only(self) -> "Portfolio":
        """The same portfolio with every amount equal to 1."""
        ones = SeverityInput(None, self._model.counts.tree).build(self._model.counts.batch)
        return portfolio_of(replace(self._model, severities=ones))

    def layer(self, *, deductible: Values = 0.0, limit: Values = np.inf) -> "Portfolio":
        """The portfolio that pays min(max(amount − deductible, 0), limit) on each claim.

        Each term is one number, or one per vertex.
        """
        terms = []
        for name, given in (("deductible", deductible), ("limit", limit)):
            values = np.asarray(index_of(self.tree).vertices.arrange(given, name))
            sound = (values >= 0) & (np.isfinite(values) | (name == "limit"))
            if values.ndim > 1 or not sound.all():
                where = self.tree.vertices[np.argmin(sound) % values.shape[-1]]
                raise ValueError(f"{name} of vertex {where!r} must be one amount from 0 up.")
            terms.append(values)
        return portfolio_of(replace(self._model, severities=self._model.severities.layered(*terms)))

    def thin(self, draws: int) -> "Portfolio":
        """At most this many draws, evenly spaced, along one dimension "draw"."""
        kept = self._model.losses.spread(whole_number("draws", draws))
        batch = (
            Batch({"draw": len(kept)}, xr.Coordinates()) if self._model.counts.batch.sizes else _ONE
        )
        return portfolio_of(
            LossModel(CountModel(self._model.counts.tree, batch, kept.counts), kept.severities)
        )

    def _risk(
        self,
        pooled: bool,
        kappa: Values,
        rule: str,
        groups: Mapping[Hashable, Hashable] | None,
        accuracy: Accuracy,
        client: Any,
    ) -> xr.Dataset:
        one_of("rule", rule, ("euler", "covariance"))
        levels = flat_list(kappa, "kappa", below=1)
        members = None if groups is None else _members(groups, self._model.counts.tree)
        check_room(self._model.losses.counts.lam.size * len(levels), "The contributions")
        found = tail_risk(self._model.losses, levels, accuracy, pooled=pooled, client=client)
        self._check_means(found.quadrature, accuracy.tolerance, orders=(1, 2))
        return _labelled(
            found,
            _ONE if pooled else self._model.counts.batch,
            self._model.counts.tree,
            levels,
            rule,
            members,
        )

    def _check_means(self, errors: Array, tolerance: float, orders: tuple[int, ...] = (1,)) -> None:
        refuse_rough_means(errors, self.tree.vertices, tolerance)
        warn_of_moments(self._model.severities, self.tree.vertices, orders, tolerance)

    def _on_lattice(
        self,
        read: Callable[[Losses, Density], Array],
        allocate: bool,
        upper: float | None,
        accuracy: Accuracy,
    ) -> tuple[Array, Array, dict[str, Any]]:
        losses = self._model.losses
        step, points, method = at_totals.display_lattice(losses, upper, accuracy)
        grid = head_grid(losses, step, points, method)
        check_room(len(losses) * points * (2 + allocate * len(self.tree.vertices)), "The result")
        values = over_density(losses, grid, points, allocate, read)
        return values, np.arange(points) * step, {"step": step, "discretize": method}

    def __repr__(self) -> str:
        mean = np.median(self._model.losses.expected().sum(axis=1))
        return f"<Portfolio: {self._model.counts.describe()}, mean loss {mean:,.6g}>"


def loss_model_of(portfolio: Portfolio) -> LossModel:
    return portfolio._model


def portfolio_of(model: LossModel) -> Portfolio:
    portfolio = Portfolio.__new__(Portfolio)
    portfolio._model = model
    return portfolio


def _members(groups: Mapping[Hashable, Hashable] | None, tree: Tree) -> dict[Hashable, list[int]]:
    """The positions of each group's vertices."""
    if not isinstance(groups, Mapping | pd.Series):
        raise TypeError("groups must map each vertex to its group, such as {'a': 'north', ...}.")
    names = [name for _, name in groups.items()]
    members: dict[Hashable, list[int]] = {}
    for vertex, place in enumerate(index_of(tree).vertices.order(groups.keys(), "groups")):
        members.setdefault(names[place], []).append(vertex)
    return members


def _labelled(
    found: TailRisk,
    batch: Batch,
    tree: Tree,
    levels: Array,
    rule: str,
    members: dict[Hashable, list[int]] | None,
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
