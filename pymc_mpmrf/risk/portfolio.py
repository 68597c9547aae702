"""The portfolio: its parameters, and the changes that can be made to them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Seed, check_room
from ..core.batch import Batch
from ..core.labels import Values
from ..core.messages import listing, warn, whole_number
from ..frequency.count_law import CountLaw, as_correlation, count_law_of
from ..frequency.parameters import gather, linked_alpha, posterior_of, with_own_factors
from ..frequency.sectors import VOLATILE
from ..frequency.tree import Tree, as_tree, index_of
from ..severity.given import SeverityInput
from ..severity.payoff import Payoff
from ..severity.secondary import outcomes
from .accuracy import TOLERANCE
from .covers.programme import Programme
from .damage import Curve, damaged
from .grain import Grain
from .losses import Losses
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
from .table_losses import TableLosses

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
        For whole storms, (..., vertex). ``hit`` is the chance that a storm which reaches a vertex
        causes a loss there, and ``loading`` the correlation, from 0 to 0.95, of that loss with the
        storm's strength. Storms reach the vertices at the rates ``lam / hit``, and ``alpha`` is
        then of those. The defaults give the model of Cossette et al. (2026).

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
        self._model = LossModel(tree, batch, Losses(draws, given.build(batch)))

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

    @classmethod
    def from_event_table(cls, table: Any, *, vertex: Hashable | None = None) -> "Portfolio":
        """A year's losses from an event loss table, whose events come as Poisson processes.

        Parameters
        ----------
        table : pandas.DataFrame, str or path
            The columns are "event", its yearly "rate" and its mean "loss". With "vertex", an event
            has a row for each vertex that it hits. With "sd" a loss is lognormal, and with a
            "maximum" too it is beta; one event's losses are all at the same quantile. The names of
            the Open Results Data standard and of Moody's RMS are known too. A scenario is one row.
        vertex : label, optional
            The label to use if the table has no column of vertices. By default "event table".

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> table = pd.DataFrame({"event": [1, 2], "rate": [0.1, 0.02], "loss": [50, 400]})
        >>> mp.Portfolio.from_event_table(table, vertex="property").risk(0.99)["VaR"].item()
        400.0
        """
        from ..tables.event_loss_table import read_event_table

        vertices, rates, amounts, sd, maxima = read_event_table(table, vertex)
        rates, amounts = (rates, amounts) if sd is None else outcomes(rates, amounts, sd, maxima)
        losses = TableLosses.of(rates.sum(keepdims=True), rates / rates.sum(), amounts)
        tree = Tree(pairwise(vertices), vertices)
        return portfolio_of(LossModel(tree, ONE, losses, Grain(tabled=tree.vertices)))

    @property
    def tree(self) -> Tree:
        """The portfolio's `Tree`; the most probable one if each draw has its own.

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
        """The joint distribution of the numbers of events, a `CountLaw`.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.counts
        <CountLaw: 2 vertices ('a', 'b'), fixed parameters, 5 events a period>
        """
        if self._model.is_joint_table:
            raise ValueError(
                "An event table's counts at several vertices follow no tree. For their figures, "
                "use Portfolio.counts_only."
            )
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
        if isinstance(model.losses, TableLosses):
            found = found.copy(data=model.losses.covariance().reshape(found.shape))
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
        rates, amounts : float, or one for each vertex, for each draw or for both
            The factors. Those that differ by draw, such as for an uncertain inflation, widen the
            bands: give an array in the shape of the draws, or a DataArray along their dimensions.
            Where two neighbours' rates move apart, their correlation moves as it does with
            exposure in a fit. Any limit on the claims is scaled with them. Attritional losses are
            multiplied by both factors.

        Returns
        -------
        Portfolio
            If the amounts of a fit above a threshold are raised, it lacks the events that would
            newly pass. Its figures then warn of that, unless `damage` or `layer` makes it harmless.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.scaled(rates=1.1, amounts={"a": 2, "b": 1}).risk()["mean"].round(6).item()
        7.7
        """
        return portfolio_of(self._model.scaled(rates, amounts))

    def damage(self, curves: Mapping[Hashable, Curve | None]) -> "Portfolio":
        """The same draws in money: each event's amount becomes the damage that it does.

        The "mean" of `risk` is then the expected damage of a period, and "expected" each site's.
        Results under other curves have the same draws, so their difference is a dike's benefit.

        Parameters
        ----------
        curves : dict
            Each vertex's `Curve`, or None where nothing is at risk. A fit knows no events below its
            threshold, so damage must not start below that.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> floods = mp.Portfolio(mp.Tree([], ["town"]), 2, 0, stats.expon(500, 100))
        >>> curves = (mp.Curve([600, 1200], [0, 90], protection=held) for held in (700, 900))
        >>> [round(floods.damage({"town": curve}).risk()["mean"].item(), 2) for curve in curves]
        [8.09, 2.17]
        """
        return portfolio_of(damaged(self._model, curves))

    def over(self, periods: int) -> "Portfolio":
        """The portfolio of several periods taken as one, such as a year from a monthly fit.

        The periods are independent and have the same parameters, so the rates and any
        factors' shapes are multiplied by their number. That is exact. Aggregate terms and return
        periods then count in the longer period.

        Parameters
        ----------
        periods : int
            The number of periods.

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
        return portfolio_of(self._model.with_amounts_times(kept[None]))

    def __add__(self, other: "Portfolio | Position") -> "Portfolio | Position":
        """The sum of two independent portfolios, with draws paired in order.

        Parameters
        ----------
        other : Portfolio or Position
            Where both have a label, that vertex bears the losses of both.

        Returns
        -------
        Portfolio or Position
            With a factor, an event table or a label in common, the sum is a `Position`, which has
            the figures of capital and takes covers. So thin or scale the portfolios first.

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
        tree = joint_tree(self.tree, other.tree)
        if len(tree.vertices) < len(self.tree.vertices) + len(other.tree.vertices) or any(
            m.losses.counts.has_factors or m.attritional or isinstance(m.losses, TableLosses)
            for m in models
        ):
            return Position(self._holding) + other
        batch = joint_batch(*(model.batch for model in models))
        both = side_by_side(*(on_batch(model.losses, batch) for model in models))
        return portfolio_of(LossModel(tree, batch, both, models[0].grain.beside(models[1].grain)))

    def independent(self) -> "Portfolio":
        """The same rates and severities with no dependence: no shared events or rate factor.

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
        each = model.losses.margins()
        losses = Losses(each.counts.independent(), each.severities)
        return portfolio_of(
            replace(model, losses=losses, attritional=small and small.independent())
        )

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
        model = self._model
        if isinstance(model.losses, TableLosses):
            losses: Losses = model.losses.with_amounts(np.sign(model.losses.amounts))
        else:
            losses = Losses(model.losses.counts, SeverityInput(None, self.tree).build(model.batch))
        return portfolio_of(
            LossModel(self.tree, model.batch, losses, model.grain._replace(floors=()))
        )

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
        has_terms, position = (
            (terms[0] > 0) | (terms[1] < np.inf),
            index_of(self.tree).vertices.place,
        )
        if summed := [v for v in self._model.grain.summed if has_terms[position(v, "amounts")]]:
            warn(
                f"At {listing(summed)} the claims of one event were added up, so the deductible "
                "and the limit act on their sum. For terms on each claim, read the claims without "
                "occurrence= (--occurrence-column)."
            )
        model = self._model.mapped([*map(Payoff.layer, *terms)])
        if not isinstance(model.losses, TableLosses):
            # One block of layers serves all the vertices, where payoffs would need one each.
            layered = self._model.severities.layered(*terms)
            model = replace(model, losses=Losses(model.losses.counts, layered))
        return portfolio_of(model.with_small_times((terms[0] == 0) & (terms[1] > 0)))

    def thin(self, draws: int) -> "Portfolio":
        """The portfolio with fewer draws, evenly spaced, for quicker results.

        Parameters
        ----------
        draws : int
            The largest number of draws to keep.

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
        model = self._model
        rows = model.losses.evenly(whole_number("draws", draws))
        batch = Batch({"draw": len(rows)}, xr.Coordinates()) if model.batch.sizes else ONE
        return portfolio_of(model.take(rows, batch))

    @property
    def _holding(self) -> Holding:
        model = self._model
        # Attritional losses are the events below the threshold, and were scaled with the rest.
        if model.attritional is None:
            model.grain.warn_of_missed_events()
        programme = Programme((model.losses,), self.tree.vertices, attritional=model.attritional)
        return Holding(self.tree, model.batch, programme, model.grain)

    def __repr__(self) -> str:
        model, vertices = self._model, self.tree.vertices
        mean = np.median(Programme.gross(model.losses, model.attritional).expected().sum(axis=1))
        words = model.counts.describe()
        if isinstance(model.losses, TableLosses):
            rate = model.losses.rate.mean()
            words = f"an event table at {listing(vertices, 4)}, {rate:,.4g} events a period"
        return f"<Portfolio: {words}, mean loss {mean:,.6g}>"


def loss_model_of(portfolio: Portfolio) -> LossModel:
    return portfolio._model


def portfolio_of(model: LossModel) -> Portfolio:
    portfolio = Portfolio.__new__(Portfolio)
    portfolio._model = model
    return portfolio


def listed_claims(portfolio: Portfolio) -> Portfolio:
    """The portfolio without attritional losses, to compare with the claims recorded one by one."""
    return portfolio_of(replace(portfolio._model, attritional=None))
