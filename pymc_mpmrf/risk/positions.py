"""What someone bears of a portfolio's losses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, Seed
from ..core.batch import Batch
from ..core.labels import Values, flat_list, numeric
from ..core.messages import one_of
from ..frequency.tree import Tree
from ..severity.payoff import WHOLE
from .accuracy import TOLERANCE, Accuracy
from .at_totals import from_means
from .covers.event_table import event_table
from .covers.programme import Programme
from .covers.terms import Cover
from .engine.laplace import solver as direct_figures
from .engine.laplace.trial import Declined
from .engine.multiresolution import solver as transformed
from .engine.multiresolution.risk_measures import RiskMeasures
from .engine.simulation import solver as simulation
from .losses import Losses
from .measures.moment_checks import refuse_rough_means, warn_of_moments
from .measures.tail import Groups, RiskRequest, labelled_exceedance
from .model import ONE, joint_batch, joint_tree, on_batch
from .tvar import error_from_means

if TYPE_CHECKING:
    from .covers.book import Book
    from .portfolio import Portfolio

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
_Found = tuple[RiskMeasures, dict[str, Array], dict[str, Any]]


@dataclass(frozen=True)
class Holding:
    """A programme with its labels. It remembers its tails, which several results share."""

    tree: Tree
    batch: Batch
    programme: Programme
    _tails: dict[object, _Found] = field(default_factory=dict, init=False, compare=False)

    def tail(self, levels: Array, tolerance: float, pooled: bool, of_var: bool) -> _Found:
        """The figures, any Monte Carlo errors, and how they were made."""

        def errors(part: Losses, own: slice) -> Array:
            # A simulation's TVaR may come whole.
            parts = found[0].contribution
            parts = parts[..., own] if parts.shape[2] > 1 else parts
            return error_from_means(part, levels, parts, pooled).max(axis=(0, 1))

        if (key := (levels.tobytes(), tolerance, pooled, of_var)) not in self._tails:
            found = self._tail(levels, tolerance, pooled, of_var)
            self.check_means(errors, tolerance)
            self._tails[key] = found
        return self._tails[key]

    def _tail(self, levels: Array, tolerance: float, pooled: bool, of_var: bool) -> _Found:
        record = {"method": "fft", "tolerance": tolerance}
        if (direct := self.programme.two_sums) is not None:
            with suppress(Declined):
                figures, error = direct_figures.risk(direct, levels, tolerance, pooled, of_var)
                return figures, {}, record | {"error": error}
        if (form := self.programme.form) is None:
            figures, errors, count = simulation.risk(
                self.programme, levels, tolerance, pooled, of_var
            )
            error = errors["TVaR"] / np.maximum(figures.contribution.sum(axis=2), 1e-300)
            return figures, errors, _simulated(count) | {"error": float(error.max())}
        figures, error = transformed.risk(form, levels, tolerance, pooled)
        if of_var:
            figures = figures._replace(
                share=transformed.shares_of_var(form, levels, tolerance, pooled)
            )
        return figures, {}, record | {"error": error}

    def exceedance(
        self, amounts: Array, tolerance: float, largest: bool
    ) -> tuple[Array, Array | None, dict[str, Any]]:
        """The figures, any Monte Carlo errors, and how they were made."""
        form, record = self.programme.form, {"method": "fft", "tolerance": tolerance}
        if form is not None and (not largest or form.period == WHOLE):
            return transformed.exceedance(form, amounts, tolerance, largest), None, record
        if (direct := self.programme.two_sums) is not None and not largest:
            with suppress(Declined):
                return direct_figures.exceedance(direct, amounts, tolerance), None, record
        figures, errors, count = simulation.exceedance(self.programme, amounts, tolerance, largest)
        return figures, errors, _simulated(count)

    def _heavy_parts(self) -> Iterator[tuple[Losses, slice]]:
        """Those of whose far tails this side has some, with their places among the vertices."""
        start = 0
        for part in self.programme.parts:
            own = slice(start, start := start + part.counts.lam.shape[1])
            if self.programme.far_share[own].any():
                yield part, own

    def warn_of_moments(self, orders: tuple[int, ...], tolerance: float) -> None:
        for part, own in self._heavy_parts():
            warn_of_moments(part.severities, self.tree.vertices[own], orders, tolerance)

    def check_means(self, errors: Callable[[Losses, slice], Array], tolerance: float) -> None:
        """Refuse figures that a rough mean would spoil. ``errors`` gives what a part's pass on."""
        for part, own in self._heavy_parts():
            passed_on = errors(part, own) * self.programme.far_share[own]
            refuse_rough_means(passed_on, self.tree.vertices[own], tolerance)

    def plus(self, other: "Holding") -> "Holding":
        if self.programme.clauses or other.programme.clauses:
            raise ValueError(
                "A net or ceded position cannot be added to. Add the portfolios first, and give "
                "each cover its vertices."
            )
        tree, batch = joint_tree(self.tree, other.tree), joint_batch(self.batch, other.batch)
        parts = (on_batch(part, batch) for one in (self, other) for part in one.programme.parts)
        return Holding(tree, batch, Programme(tuple(parts), tree.vertices))


def _simulated(count: int) -> dict[str, Any]:
    return {"method": "simulation", "periods": count}


class Position:
    """The gross, net or ceded losses of a `Book`. Made by `Portfolio.reinsure`, not directly.

    A sum of portfolios is one too, if either has a shared factor.

    Its methods are those of `Portfolio`. A result's attribute ``method`` is "fft" or
    "simulation". If it is simulated, each figure has its standard error beside it, such as
    "TVaR_error".

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
    >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
    >>> book.net
    <Position: net, 2 vertices, by FFT>
    """

    def __init__(self, holding: Holding) -> None:
        self._holding = holding

    def risk(
        self,
        kappa: Values = 0.99,
        *,
        rule: str = "euler",
        allocate: str = "TVaR",
        groups: Groups = None,
        tolerance: float = TOLERANCE,
    ) -> xr.Dataset:
        """VaR, TVaR and each vertex's contribution.

        Parameters
        ----------
        kappa : float or list of float
            As in `Portfolio.risk`.
        rule, allocate : str
            As in `Portfolio.risk`.
        groups : dict or pandas.Series, optional
            As in `Portfolio.risk`.
        tolerance : float
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            That of `Portfolio.risk`.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> round(book.net.risk(0.99)["TVaR"].item())
        147
        """
        request = RiskRequest.of(self._holding.tree, kappa, rule, allocate, groups)
        return self._risk(request, tolerance, pooled=False)

    def predictive_risk(
        self,
        kappa: Values = 0.99,
        *,
        rule: str = "euler",
        allocate: str = "TVaR",
        groups: Groups = None,
        tolerance: float = TOLERANCE,
    ) -> xr.Dataset:
        """The `risk` of the mixture of all the draws: the capital that includes parameter risk.

        Parameters
        ----------
        kappa : float or list of float
            As in `Portfolio.risk`.
        rule, allocate : str
            As in `Portfolio.risk`.
        groups : dict or pandas.Series, optional
            As in `Portfolio.risk`.
        tolerance : float
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            That of `risk`, without the parameters' own dimensions.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> book = fit.portfolio.thin(20).reinsure(mp.Cover(share=0.5))
        >>> round(book.net.predictive_risk(0.99)["TVaR"].item(), -2)
        300.0
        """
        request = RiskRequest.of(self._holding.tree, kappa, rule, allocate, groups)
        return self._risk(request, tolerance, pooled=True)

    def _risk(self, request: RiskRequest, tolerance: float, pooled: bool) -> xr.Dataset:
        Accuracy(tolerance, None, "mean")
        holding, of_var = self._holding, request.needs_shares_of_var
        figures, errors, record = holding.tail(request.levels, tolerance, pooled, of_var)
        holding.warn_of_moments((1, 2), tolerance)
        result = request.labelled(figures, ONE if pooled else holding.batch, record)
        for name, error in errors.items():
            if name != "contribution" or request.rule == "euler":
                result[f"{name}_error"] = result[name].copy(data=error.reshape(result[name].shape))
        return result.copy(deep=True)

    def exceedance(
        self, loss: Values, *, of: str = "period", tolerance: float = 1e-3
    ) -> xr.Dataset:
        """The chance of passing each amount.

        Parameters
        ----------
        loss : float or list of float
            As in `Portfolio.exceedance`.
        of : {"period", "occurrence"}
            As in `Portfolio.exceedance`.
        tolerance : float
            As in `Portfolio.exceedance`.

        Returns
        -------
        xarray.Dataset
            That of `Portfolio.exceedance`.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> round(book.ceded.exceedance(20)["probability"].item(), 2)
        0.07
        """
        one_of("of", of, ("period", "occurrence"))
        Accuracy(tolerance, None, "mean")
        amounts, largest, holding = flat_list(loss, "loss"), of == "occurrence", self._holding
        holding.warn_of_moments((1,), tolerance)
        figures, errors, record = holding.exceedance(amounts, tolerance, largest)
        holding.check_means(
            lambda part, _: from_means(part, amounts, figures, tolerance), tolerance
        )
        result = labelled_exceedance(figures, holding.batch, amounts, record | {"of": of})
        if errors is not None:
            for n, name in enumerate(("probability", "stop_loss")):
                result[f"{name}_error"] = holding.batch.label(errors[..., n], loss=amounts)
        return result

    def return_levels(
        self, return_period: Values = RETURN_PERIODS, *, tolerance: float = TOLERANCE
    ) -> xr.Dataset:
        """The amounts that are passed once in so many periods.

        Parameters
        ----------
        return_period : float or list of float
            As in `Portfolio.return_levels`.
        tolerance : float
            As in `Portfolio.return_levels`.

        Returns
        -------
        xarray.Dataset
            That of `Portfolio.return_levels`.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> round(book.net.return_levels(10)["occurrence"].item())
        30
        """
        given = numeric(return_period, "return_period")
        if not ((given > 1) & np.isfinite(given)).all():
            raise ValueError(f"A return period must be finite and above 1; got {return_period!r}.")
        periods, holding = flat_list(given, "return_period"), self._holding
        Accuracy(tolerance, None, "mean")
        levels, form = 1 - 1 / periods, holding.programme.form
        figures, errors, record = holding.tail(levels, tolerance, False, False)
        found = {"aggregate": figures.var} | ({"aggregate_error": errors["VaR"]} if errors else {})
        if form is not None and form.period == WHOLE:
            found["occurrence"] = transformed.largest_quantiles(form, levels, tolerance)
        else:
            both = simulation.largest_quantiles(holding.programme, levels, tolerance)
            found["occurrence"], found["occurrence_error"] = both
            record = _simulated(holding.programme.count(levels.max()))
        variables = {
            n: holding.batch.label(x.copy(), return_period=periods) for n, x in found.items()
        }
        return xr.Dataset(variables, attrs={n: x for n, x in record.items() if n != "error"})

    def simulate_events(self, size: int, *, random_seed: Seed = None) -> pd.DataFrame:
        """A year-event loss table of this position.

        Parameters
        ----------
        size : int
            As in `Portfolio.simulate_events`.
        random_seed : int or numpy.random.Generator, optional
            As in `Portfolio.simulate_events`.

        Returns
        -------
        pandas.DataFrame
            That of `Portfolio.simulate_events`. With one seed, the gross, net and ceded tables have
            the same rows.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> table = book.ceded.simulate_events(10_000, random_seed=1)
        >>> round(float(table.groupby("occurrence")["amount"].sum().max()), 6)
        50.0
        """
        return event_table(self._holding.programme, size, random_seed)

    def reinsure(
        self, *covers: Cover | Sequence[Cover], periods: int | None = None, random_seed: int = 0
    ) -> "Book":
        """Apply covers to a sum of portfolios. A net or ceded position takes no more.

        Parameters
        ----------
        *covers : Cover, or a list of them
            As in `Portfolio.reinsure`.
        periods, random_seed : int
            As in `Portfolio.reinsure`.

        Returns
        -------
        Book

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> home = mp.Portfolio(mp.Tree([], ["home"]), 2, 0, factor_shape=5)
        >>> both = home + mp.Portfolio(mp.Tree([], ["motor"]), 3, 0)
        >>> round(both.reinsure(mp.Cover(share=0.3)).ceded.risk()["mean"].item(), 3)
        1.5
        """
        from .covers.book import Book

        return Book(self._holding, covers, periods, random_seed)

    def __add__(self, other: "Portfolio | Position") -> "Position":
        """The sum with another independent portfolio. Neither may be net or ceded.

        Parameters
        ----------
        other : Portfolio or Position
            Its vertices must have other labels.

        Returns
        -------
        Position

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> a, b, c = (mp.Portfolio(mp.Tree([], [name]), 2, 0, factor_shape=5) for name in "abc")
        >>> a + b + c
        <Position: gross, 3 vertices, by FFT>
        """
        if not isinstance(other, Position):
            return NotImplemented
        return Position(self._holding.plus(other._holding))

    def __repr__(self) -> str:
        programme = self._holding.programme
        side = programme.side.name.lower() if programme.clauses else "gross"
        how = "FFT" if programme.form or programme.two_sums else "simulation"
        return f"<Position: {side}, {len(programme.labels)} vertices, by {how}>"


def changed(holding: Holding, **changes: Any) -> Holding:
    """With another programme on the same portfolio."""
    return replace(holding, programme=replace(holding.programme, **changes))
