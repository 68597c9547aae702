"""The portfolio: labelled input and output around the engine."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, Seed, check_room
from ..core.batch import Batch
from ..core.labels import Values, flat_list
from ..core.messages import one_of, whole_number
from ..frequency import moments
from ..frequency.count_law import CountLaw, CountModel, as_correlation, count_law_of
from ..frequency.parameters import gather, linked_alpha, posterior_of
from ..frequency.tree import Tree, as_tree, index_of
from ..severity.given import SeverityInput
from . import at_totals
from .accuracy import TOLERANCE, Accuracy
from .covers.book import Book
from .covers.compound_form import CompoundForm
from .covers.programme import Programme
from .covers.terms import Cover
from .engine.lattice.density import Density, head_grid, over_density, with_atoms_in_place
from .engine.multiresolution.solver import shares_of_var
from .losses import Losses
from .measures.moment_checks import refuse_rough_means, warn_of_moments
from .measures.tail import Groups, RiskRequest, labelled_exceedance
from .model import (
    ONE,
    LossModel,
    is_size,
    joint_batch,
    joint_tree,
    on_batch,
    one_each,
    side_by_side,
)
from .positions import RETURN_PERIODS, Holding, Position
from .tvar import error_from_means, tail_risk


class Portfolio:
    """Compound losses with MPMRF counts, for fixed parameters or for every posterior draw.

    Results start with the parameters' own dimensions, such as (chain, draw), so `bands` applies
    to all of them. The options ``tolerance``, ``step`` and ``discretize`` mean everywhere what
    they do in `risk`.

    Parameters
    ----------
    tree : Tree
        The tree.
    lam, alpha : array_like or labelled array
        Rates (..., vertex) and edge correlations (..., edge). Labelled input is matched by label.
    severity : distribution, list or dict, optional
        A SciPy distribution, frozen or of the newer kind, whose parameters may be arrays
        (..., vertex); a `Discrete`, a `MixedErlang` or a `Spliced`; a list or dict with one of
        these per vertex; or None for plain counts.
    factor_shape : float or array_like, optional
        If given, a Gamma(k, k) factor with this k multiplies all the rates of a period.
    hit, loading : array_like or labelled array
        The occurrence model, (..., vertex): the chance of being hit under a footprint, and the
        correlation, from 0 to 0.95, with the footprint's intensity. ``alpha`` is then that of the
        footprints, whose rates are ``lam / hit``. The defaults are the paper's model.

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [20, 30], 0, stats.expon())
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
        """The portfolio of every draw of your own PyMC model.

        Parameters
        ----------
        idata : InferenceData, DataTree or Dataset
            The draws of "lam" and "alpha". Any of "factor_shape", "hit" and "loading" that the
            posterior has are used too.
        tree : Tree
            The model's tree.
        severity : distribution, list or dict, optional
            As in `Portfolio`. It is not taken from the posterior.

        Returns
        -------
        Portfolio

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> portfolio = mp.Portfolio.from_posterior(fit.idata, fit.tree)
        >>> dict(portfolio.counts.lam.sizes)
        {'chain': 4, 'draw': 1000, 'vertex': 3}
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
        """The `Tree`; the most probable one where each draw has its own.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.tree
        <Tree of 2 vertices: 'a-b'>
        """
        return self._model.counts.tree

    @property
    def counts(self) -> CountLaw:
        """The law of the counts, a `CountLaw`.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.counts
        <CountLaw: 2 vertices ('a', 'b'), fixed parameters, 5 events a period>
        """
        return count_law_of(self._model.counts)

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
            That of a lattice of your own. All figures are then those of the discretised model.
        discretize : {"mean", "round", "floor", "ceil"}
            How amounts move to that lattice. "mean" keeps their mean.
        client : dask.distributed.Client, optional
            To share out the draws.

        Returns
        -------
        xarray.Dataset
            "VaR" and "TVaR" (..., kappa), "contribution" (..., kappa, vertex), "mean" and
            "variance". The attributes record the grid and its estimated ``error``.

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
        request = RiskRequest.of(self.tree, kappa, rule, allocate, groups)
        return self._risk(False, request, Accuracy(tolerance, step, discretize), client)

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
        """The `risk` of the mixture of all the draws: the capital that includes parameter risk.

        Parameters
        ----------
        kappa : float or list of float
            As in `risk`.
        rule, allocate, discretize : str
            As in `risk`.
        groups : dict or pandas.Series, optional
            As in `risk`.
        tolerance, step : float
            As in `risk`.
        client : dask.distributed.Client, optional
            As in `risk`.

        Returns
        -------
        xarray.Dataset
            That of `risk`, without the parameters' own dimensions.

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
        request = RiskRequest.of(self.tree, kappa, rule, allocate, groups)
        return self._risk(True, request, Accuracy(tolerance, step, discretize), client)

    def diversification(self, kappa: Values = 0.99, *, tolerance: float = TOLERANCE) -> xr.Dataset:
        """What the vertices save by pooling their losses.

        Parameters
        ----------
        kappa : float or list of float
            As in `risk`.
        tolerance : float
            As in `risk`.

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
        of: str = "period",
        tolerance: float = 1e-3,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.Dataset:
        """The chance of passing each amount. For the reverse, see `return_levels`.

        Parameters
        ----------
        loss : float or list of float
            The amounts.
        of : {"period", "occurrence"}
            Whether S, below, is the period's total or its largest occurrence.
        tolerance, step : float
            As in `risk`. Occurrences take no ``step``.
        discretize : str
            As in `risk`.

        Returns
        -------
        xarray.Dataset
            The "cdf", the "probability" of more, its "return_period" and the "stop_loss" premium
            E[(S − loss)+], each (..., loss). A probability below 1e-11, or 1e-9 for occurrences, is
            given as 0.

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
        if of == "occurrence":
            _refuse_a_step(accuracy, "of='occurrence'")
            return self._position().exceedance(amounts, of=of, tolerance=tolerance)
        figures = at_totals.exceedance(self._model.losses, amounts, accuracy)
        self._check_means(
            at_totals.from_means(self._model.losses, amounts, figures, tolerance), tolerance
        )
        return labelled_exceedance(figures, self._model.counts.batch, amounts, accuracy.record())

    def return_levels(
        self, return_period: Values = RETURN_PERIODS, *, tolerance: float = TOLERANCE
    ) -> xr.Dataset:
        """The amounts that are passed once in so many periods.

        Parameters
        ----------
        return_period : float or list of float
            Each is above 1. By default, the customary ones from 2 to 1,000.
        tolerance : float
            As in `risk`; the amounts get VaR's.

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
        return self._position().return_levels(return_period, tolerance=tolerance)

    def distribution(
        self,
        *,
        upper: float | None = None,
        allocations: bool = False,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
    ) -> xr.Dataset:
        """The law of the period's total, on a lattice.

        Parameters
        ----------
        upper : float, optional
            The lattice runs from 0 to this. By default it ends near the 0.9999 quantile.
        allocations : bool
            Whether to add the expected allocations.
        tolerance, step : float
            As in `risk`.
        discretize : str
            As in `risk`.

        Returns
        -------
        xarray.Dataset
            The "pmf" and the "cdf" (..., loss) and, if asked for, the "allocation" E[X_v; S = loss]
            (..., loss, vertex). The attribute ``beyond`` is the largest probability left past the
            lattice. For continuous amounts, a point's cdf is the true one half a step further;
            `exceedance` gives the chance at a given amount.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.distribution()["pmf"].sel(loss=[0, 1, 2]).round(4).values.tolist()
        [0.0229, 0.0585, 0.1027]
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
        """The period's total as a compound Poisson sum.

        A shared factor multiplies the rate, which makes the number of terms negative binomial.

        Parameters
        ----------
        upper, tolerance, step : float
            As in `distribution`.
        discretize : str
            As in `distribution`.

        Returns
        -------
        xarray.Dataset
            The "rate" of the terms, and their "secondary" pmf (..., loss).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> terms = mp.Portfolio(mp.Tree([("a", "b")]), [2, 2], 0.5).compound_poisson()
        >>> round(terms["rate"].item(), 3), terms["secondary"].sel(loss=[1, 2]).values.round(3)
        (3.0, array([0.667, 0.333]))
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
            As in `risk`.
        discretize : str
            As in `risk`.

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
        """The covariance matrix of the vertices' losses.

        Returns
        -------
        xarray.DataArray
            Its dimensions are (..., vertex, other).

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.covariance().round().values.tolist()
        [[400.0, 122.0], [122.0, 600.0]]
        """
        warn_of_moments(self._model.severities, self.tree.vertices, (1, 2), TOLERANCE)
        amounts = self._model.severities
        return self._model.counts.covariance(
            amounts.mean, amounts.square, self._model.losses.means_given
        )

    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the vertices' losses.

        Returns
        -------
        xarray.DataArray
            Its dimensions are (..., vertex, other). It is NaN where a variance is 0 or infinite.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> round(portfolio.correlation().sel(vertex="a", other="b").item(), 3)
        0.25
        """
        return as_correlation(self.covariance())

    def simulate(self, size: int, *, random_seed: Seed = None) -> xr.DataArray:
        """Simulated losses of each vertex.

        Parameters
        ----------
        size : int
            The number of periods, for each draw.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        xarray.DataArray
            The losses, (..., period, vertex).

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.simulate(100_000, random_seed=1).mean("period").round().values.tolist()
        [20.0, 30.0]
        """
        rng, draws = np.random.default_rng(random_seed), self._model.losses.counts
        size = whole_number("size", size)
        check_room(draws.lam.size * size, "The simulation")
        totals = self._model.losses.simulate(rng, size)
        return self._model.counts.per_vertex(totals, "loss", period=range(size))

    def simulate_events(self, size: int, *, random_seed: Seed = None) -> pd.DataFrame:
        """A year-event loss table, which `Events.from_claims` and `Events.read` take back.

        Parameters
        ----------
        size : int
            The number of periods. They are shared evenly among the draws, so the table includes
            the parameters' uncertainty.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        pandas.DataFrame
            A row for each claim that costs something, with its "period" from 1 to ``size``, its
            "occurrence", numbered in the order of time, its "vertex" and its "amount".

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> list(portfolio.simulate_events(10, random_seed=1))
        ['period', 'occurrence', 'vertex', 'amount']
        """
        return self._position().simulate_events(size, random_seed=random_seed)

    def reinsure(
        self, *covers: Cover | Sequence[Cover], periods: int | None = None, random_seed: int = 0
    ) -> Book:
        """Apply covers in order, each to what those before it have left.

        Parameters
        ----------
        *covers : Cover, or a list of them
            The contracts. List the layers of a tower from the top down, so that each keeps the
            attachment that its contract states.
        periods : int, optional
            How many to simulate for each draw, for a figure that the FFT cannot reach. By
            default from 2,000 to a million, as the number of draws and of claims allows.
        random_seed : int
            Of that simulation. Programmes with the same seed meet the same periods.

        Returns
        -------
        Book
            With the positions ``gross``, ``ceded`` and ``net``, and a `Book.summary`.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> [round(side.risk(0.99)["TVaR"].item()) for side in (book.gross, book.net)]
        [179, 147]
        """
        return self._position().reinsure(*covers, periods=periods, random_seed=random_seed)

    def scaled(self, *, rates: Values = 1.0, amounts: Values = 1.0) -> "Portfolio":
        """The same draws with more or fewer events, or with larger or smaller amounts.

        Parameters
        ----------
        rates, amounts : float, or one for each vertex
            The factors. Where two neighbours' rates move apart, their correlation moves as it
            does with exposure in a fit. Any limit on the claims is scaled with them.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.scaled(rates=1.1, amounts={"a": 2, "b": 1}).risk()["mean"].round(6).item()
        7.7
        """
        positive = "factor above 0; to leave a vertex out, use without"
        more = one_each(rates, self.tree, "rates", positive, lambda x: is_size(x) & (x > 0))
        larger = one_each(amounts, self.tree, "amounts", "factor from 0 up", is_size)
        model = self._model
        model = model.with_counts(model.losses.counts.scaled(more)) if (more != 1).any() else model
        return portfolio_of(model.with_amounts_times(larger))

    def over(self, periods: int) -> "Portfolio":
        """The total of several such periods, as one: a year's, from a fit by month.

        The periods are independent and have the same parameters, so the rates and the shared
        factor's shape are multiplied by their number. That is exact. Aggregate terms and return
        periods then count in the longer period.

        Parameters
        ----------
        periods : int
            How many.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> month = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> month.over(12).risk()["mean"].item()
        60.0
        """
        if (periods := whole_number("periods", periods)) == 1:
            return self
        one = self._model.losses.counts
        longer = replace(one, lam=one.lam * periods, factor_shape=one.factor_shape * periods)
        return portfolio_of(self._model.with_counts(longer))

    def without(self, *vertices: Hashable) -> "Portfolio":
        """The same draws with no losses at these vertices.

        They keep their labels, with a contribution of 0, so that results line up with those
        before. Events still pass through them, so the others depend on each other as they did.

        Parameters
        ----------
        *vertices : labels, or a list of them
            At least one, and not all.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.without("a").risk()["mean"].item()
        3.0
        """
        labels = [one for v in vertices for one in (v if isinstance(v, list) else [v])]
        kept = np.ones(len(self.tree.vertices))
        kept[[index_of(self.tree).vertices.place(label, "without") for label in labels]] = 0
        if not labels or not kept.any():
            raise ValueError("Name at least one vertex to leave out, and keep at least one.")
        return portfolio_of(self._model.with_amounts_times(kept))

    def __add__(self, other: "Portfolio | Position") -> "Portfolio | Position":
        """The sum of two independent portfolios, with draws paired in order.

        Parameters
        ----------
        other : Portfolio or Position
            Its vertices must have other labels.

        Returns
        -------
        Portfolio or Position
            A shared factor stays its own portfolio's. The sum is then a `Position`, which has the
            figures of capital and takes covers.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> (portfolio + mp.Portfolio(mp.Tree([], ["c"]), 4, 0)).tree.vertices
        ('a', 'b', 'c')
        """
        if not isinstance(other, Portfolio):
            return self._position() + other if isinstance(other, Position) else NotImplemented
        models = self._model, other._model
        if any(np.isfinite(model.losses.counts.factor_shape).any() for model in models):
            return self._position() + other._position()
        tree, batch = (
            joint_tree(self.tree, other.tree),
            joint_batch(*(m.counts.batch for m in models)),
        )
        both = side_by_side(*(on_batch(model.losses, batch) for model in models))
        return portfolio_of(LossModel(CountModel(tree, batch, both.counts), both.severities))

    def __radd__(self, other: Position) -> Position:
        return other + self._position() if isinstance(other, Position) else NotImplemented

    def independent(self) -> "Portfolio":
        """The same rates and severities with no dependence: no shared events, and no factor.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> [round(p.risk(0.99)["TVaR"].item()) for p in (portfolio, portfolio.independent())]
        [179, 164]
        """
        return portfolio_of(self._model.with_counts(self._model.losses.counts.independent()))

    def counts_only(self) -> "Portfolio":
        """The same portfolio with every amount equal to 1.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> portfolio.counts_only().risk(0.99)["VaR"].item()
        12.0
        """
        ones = SeverityInput(None, self._model.counts.tree).build(self._model.counts.batch)
        return portfolio_of(replace(self._model, severities=ones))

    def layer(self, *, deductible: Values = 0.0, limit: Values = np.inf) -> "Portfolio":
        """The portfolio that pays min(max(amount − deductible, 0), limit) on each claim.

        Parameters
        ----------
        deductible, limit : float, or one for each vertex
            Amounts from 0 up. By default there is neither.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> round(portfolio.layer(deductible=10, limit=20).risk()["mean"].item(), 2)
        15.9
        """
        terms = (
            one_each(deductible, self.tree, "deductible", "amount from 0 up", is_size),
            one_each(limit, self.tree, "limit", "amount from 0 up", lambda x: x >= 0),
        )
        return portfolio_of(replace(self._model, severities=self._model.severities.layered(*terms)))

    def thin(self, draws: int) -> "Portfolio":
        """Fewer draws, evenly spaced, for quicker results.

        Parameters
        ----------
        draws : int
            The most to keep.

        Returns
        -------
        Portfolio
            Its draws lie along the one dimension "draw". Fixed parameters stay as they are.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> dict(fit.portfolio.thin(50).risk(0.99)["TVaR"].sizes)
        {'draw': 50, 'kappa': 1}
        """
        kept = self._model.losses.spread(whole_number("draws", draws))
        batch = (
            Batch({"draw": len(kept)}, xr.Coordinates()) if self._model.counts.batch.sizes else ONE
        )
        return portfolio_of(
            LossModel(CountModel(self._model.counts.tree, batch, kept.counts), kept.severities)
        )

    def _risk(
        self, pooled: bool, request: RiskRequest, accuracy: Accuracy, client: Any
    ) -> xr.Dataset:
        losses, levels = self._model.losses, request.levels
        if request.needs_shares_of_var:
            _refuse_a_step(accuracy, "allocate='VaR'")
        check_room(losses.counts.lam.size * len(levels), "The contributions")
        found = tail_risk(losses, levels, accuracy, pooled=pooled, client=client)
        self._check_means(found.quadrature, accuracy.tolerance, orders=(1, 2))
        figures = found.figures()
        if request.needs_shares_of_var:
            shares = shares_of_var(CompoundForm.of([losses]), levels, accuracy.tolerance, pooled)
            figures = figures._replace(share=shares)
        return request.labelled(figures, ONE if pooled else self._model.counts.batch, found.record)

    def _position(self) -> Position:
        tree, batch = self.tree, self._model.counts.batch
        return Position(Holding(tree, batch, Programme((self._model.losses,), tree.vertices)))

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


def _refuse_a_step(accuracy: Accuracy, option: str) -> None:
    if accuracy.step is not None:
        raise ValueError(f"{option} chooses its own grid; leave out step.")
