"""The portfolio: its parameters, and the changes that can be made to them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Seed, check_room
from ..core.batch import Batch
from ..core.labels import Values
from ..core.messages import listing, warn, whole_number
from ..frequency.count_law import CountLaw, CountModel, as_correlation, count_law_of
from ..frequency.parameters import gather, linked_alpha, posterior_of, with_own_factors
from ..frequency.sectors import VOLATILE
from ..frequency.tree import Tree, as_tree, index_of
from ..severity.given import SeverityInput
from .accuracy import TOLERANCE
from .covers.programme import Programme
from .measures.distribution import Distribution
from .measures.diversification import Diversification
from .measures.holding import Holding
from .measures.moment_checks import warn_of_moments
from .measures.sharing import Sharing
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
from .positions import Insurable, Position

#: The attribute of a fit's posterior which says that the fit has a severity.
HAS_AMOUNTS = "has_amounts"


class Portfolio(Insurable, Diversification, Sharing, Distribution):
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
            posterior has are used too, and so are a fit's own factors.
        tree : Tree
            The model's tree.
        severity : distribution, list or dict, optional
            As in `Portfolio`. It is not taken from the posterior.

        Returns
        -------
        Portfolio

        Warns
        -----
        MPMRFWarning
            If the draws are those of a fit with amounts, and no severity is given.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> portfolio = mp.Portfolio.from_posterior(fit.idata, fit.tree, stats.expon(scale=20))
        >>> dict(portfolio.counts.lam.sizes)
        {'chain': 4, 'draw': 1000, 'vertex': 3}
        """
        posterior, tree = posterior_of(idata), as_tree(tree)
        if absent := {"lam", "alpha"} - set(posterior) - (set() if tree.edges else {"alpha"}):
            raise ValueError(
                f"The posterior has no {sorted(absent)[0]!r}. Record it with pm.Deterministic, or "
                "pass your own variables to Portfolio(tree, lam, alpha, severity)."
            )
        if severity is None and posterior.attrs.get(HAS_AMOUNTS):
            warn(
                "These draws are of a fit with amounts, but from_posterior takes no severity from "
                "them, so this portfolio's figures are numbers of events. Use Fit.portfolio for "
                "the amounts, and its Portfolio.counts_only for the counts."
            )
        alpha = (
            linked_alpha(posterior, tree) if "linked" in posterior else posterior.get("alpha", 0)
        )
        others = {n: posterior[n] for n in ("factor_shape", "hit", "loading") if n in posterior}
        portfolio = cls(tree, posterior["lam"], alpha, severity, **others)
        if "own_weight" in posterior and VOLATILE in posterior.coords:
            counts = portfolio._model.counts
            draws = with_own_factors(counts.parameters, posterior, tree, counts.batch)
            portfolio._model = portfolio._model.with_counts(draws)
        return portfolio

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
        model, amounts = self._model, self._model.severities
        found = model.counts.covariance(amounts.mean, amounts.square, model.losses.means_given)
        if model.attritional is not None:
            found = found.copy(
                data=found.values + model.attritional.covariance().reshape(found.shape)
            )
        return found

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
        if self._model.attritional is not None:
            totals = totals + self._model.attritional.simulate(rng, size)
        return self._model.counts.per_vertex(totals, "loss", period=range(size))

    def scaled(self, *, rates: Values = 1.0, amounts: Values = 1.0) -> "Portfolio":
        """The same draws with more or fewer events, or with larger or smaller amounts.

        Parameters
        ----------
        rates, amounts : float, or one for each vertex
            The factors. Where two neighbours' rates move apart, their correlation moves as it
            does with exposure in a fit. Any limit on the claims is scaled with them. Attritional
            losses are multiplied by both factors.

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
        return portfolio_of(model.with_amounts_times(larger).with_small_times(more))

    def over(self, periods: int) -> "Portfolio":
        """The total of several such periods, as one: a year's, from a fit by month.

        The periods are independent and have the same parameters, so the rates and any
        factors' shapes are multiplied by their number. That is exact. Aggregate terms and return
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
        model, small = self._model, self._model.attritional
        model = model.with_counts(model.losses.counts.over(periods))
        return portfolio_of(replace(model, attritional=small and small.over(periods)))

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
            return (
                Position(self._holding) + other if isinstance(other, Position) else NotImplemented
            )
        models = self._model, other._model
        if any(model.losses.counts.has_factors or model.attritional for model in models):
            return Position(self._holding) + other
        tree, batch = (
            joint_tree(self.tree, other.tree),
            joint_batch(*(m.counts.batch for m in models)),
        )
        both = side_by_side(*(on_batch(model.losses, batch) for model in models))
        counts, grain = (
            CountModel(tree, batch, both.counts),
            models[0].grain.beside(models[1].grain),
        )
        return portfolio_of(LossModel(counts, both.severities, grain))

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
        model, small = self._model, self._model.attritional
        model = model.with_counts(model.losses.counts.independent())
        return portfolio_of(replace(model, attritional=small and small.independent()))

    def counts_only(self) -> "Portfolio":
        """The same portfolio with every amount equal to 1, and no attritional losses.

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
        return portfolio_of(replace(self._model, severities=ones, attritional=None))

    def layer(self, *, deductible: Values = 0.0, limit: Values = np.inf) -> "Portfolio":
        """The portfolio that pays min(max(amount − deductible, 0), limit) on each claim.

        Parameters
        ----------
        deductible, limit : float, or one for each vertex
            Amounts from 0 up. By default there is neither. Attritional claims are taken to be
            below both, so a deductible leaves none of them and a limit all.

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
        has_terms, place = (terms[0] > 0) | (terms[1] < np.inf), index_of(self.tree).vertices.place
        if summed := [v for v in self._model.grain.summed if has_terms[place(v, "amounts")]]:
            warn(
                f"At {listing(summed)} the claims of one event were added up, so the deductible "
                "and the limit act on their sum. For terms on each claim, read the claims without "
                "occurrence= (--occurrence-column)."
            )
        model = replace(self._model, severities=self._model.severities.layered(*terms))
        return portfolio_of(model.with_small_times((terms[0] == 0) & (terms[1] > 0)))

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
        model, small = self._model, self._model.attritional
        kept = model.losses.take(rows := model.losses.evenly(whole_number("draws", draws)))
        batch = Batch({"draw": len(kept)}, xr.Coordinates()) if model.counts.batch.sizes else ONE
        counts = CountModel(model.counts.tree, batch, kept.counts)
        small = small and small.take(rows)
        return portfolio_of(LossModel(counts, kept.severities, model.grain, small))

    @property
    def _holding(self) -> Holding:
        tree, batch = self.tree, self._model.counts.batch
        model = self._model
        programme = Programme((model.losses,), tree.vertices, attritional=model.attritional)
        return Holding(tree, batch, programme, model.grain)

    def __repr__(self) -> str:
        mean = np.median(self._holding.programme.expected().sum(axis=1))
        return f"<Portfolio: {self._model.counts.describe()}, mean loss {mean:,.6g}>"


def loss_model_of(portfolio: Portfolio) -> LossModel:
    return portfolio._model


def portfolio_of(model: LossModel) -> Portfolio:
    portfolio = Portfolio.__new__(Portfolio)
    portfolio._model = model
    return portfolio


def listed_claims(portfolio: Portfolio) -> Portfolio:
    """The portfolio without its attritional losses, to set beside the record's claims."""
    return portfolio_of(replace(portfolio._model, attritional=None))
