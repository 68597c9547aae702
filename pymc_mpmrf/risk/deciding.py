"""The methods of a portfolio or a position for underwriting results and reinsurance renewals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from ..core.labels import Values
from ..decisions.capital import CapitalRule
from ..decisions.plan import Plan
from ..decisions.renewal import renewal_of
from ..decisions.result import Business, result_of
from .accuracy import TOLERANCE, Accuracy
from .covers.compound_form import Side
from .covers.terms import Cover
from .covers.tower import Tower
from .measures.holding import Holding, Measure
from .measures.premiums import expected_premiums, premiums_by_vertex

if TYPE_CHECKING:
    from .positions import Insurable


class Deciding(Measure):
    def _as_position(self, holding: Holding) -> "Insurable":
        raise NotImplementedError

    def result(
        self,
        plan: Plan,
        kappa: Values = 0.995,
        *,
        measure: str = "VaR",
        marginal: bool = True,
        tolerance: float = TOLERANCE,
    ) -> xr.Dataset:
        """The underwriting result of a plan in each draw: profit, capital and their ratio, by line.

        A net position pays its covers' premiums, each shared among the lines as that cover's
        expected recoveries are. A ceded position has those premiums alone, and no expenses.

        Parameters
        ----------
        plan : Plan
            Each line's premium and expenses. It changes no loss, so if the fit's exposure is the
            premium, start from ``fit.portfolio_at(exposure=plan.premium)``.
        kappa : float or list of float
            The level of the capital.
        measure : {"VaR", "TVaR"}
            The capital is this measure less the mean.
        marginal : bool
            Whether to give the marginal returns, which take two more risks for each line.
        tolerance : float
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            For the whole book, "capital", "total_profit", "total_return", "combined_ratio" and
            "chance_of_loss". For each vertex:

            - "premium", net of reinsurance; the expected "profit"; and "line_combined_ratio";
            - "allocated": Euler's part of the capital;
            - "return_on_capital": the profit over that part;
            - "marginal_return": the profit that more of this business adds, over the capital that
              it adds.

        Warns
        -----
        MPMRFWarning
            If a line's capital is too near 0 for a return, which is then NaN.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> result = portfolio.result(mp.Plan({"a": 40, "b": 50}, expenses=0.25))
        >>> result["return_on_capital"].sel(kappa=0.995).round(2).to_series().to_dict()
        {'a': 0.19, 'b': 0.11}
        """
        return self._result(plan, kappa, CapitalRule(measure, False, tolerance), marginal)

    def predictive_result(
        self,
        plan: Plan,
        kappa: Values = 0.995,
        *,
        measure: str = "VaR",
        marginal: bool = True,
        tolerance: float = TOLERANCE,
    ) -> xr.Dataset:
        """The underwriting result of the mixture of all the draws, which includes parameter risk.

        Parameters
        ----------
        plan : Plan
            As in `Portfolio.result`.
        kappa : float or list of float
            As in `Portfolio.result`.
        measure : {"VaR", "TVaR"}
            As in `Portfolio.result`.
        marginal : bool
            As in `Portfolio.result`.
        tolerance : float
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The figures of `Portfolio.result`, without the parameters' own dimensions.

        Examples
        --------
        >>> import xarray as xr
        >>> import pymc_mpmrf as mp
        >>> lam = xr.DataArray([[10], [20]], dims=("draw", "vertex"))
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), lam, 0)
        >>> result = portfolio.predictive_result(mp.Plan({"a": 24}, expenses=0.25), 0.9)
        >>> result["total_profit"].item(), result["capital"].item()
        (3.0, 9.0)
        """
        return self._result(plan, kappa, CapitalRule(measure, True, tolerance), marginal)

    def _result(self, plan: Plan, kappa: Values, rule: CapitalRule, marginal: bool) -> xr.Dataset:
        holding = self._holding
        business = Business(
            self._as_position(holding),
            (lambda rates: self._as_position(holding.with_rates_times(rates)))
            if marginal
            else None,
            premiums_by_vertex(holding, Accuracy(rule.tolerance)),
            holding.programme.side is Side.CEDED,
        )
        return result_of(business, plan, kappa, rule)

    def renewal(
        self,
        quotes: Sequence[Cover | Tower],
        budget: float | None = None,
        kappa: float = 0.995,
        *,
        measure: str = "VaR",
        tolerance: float = TOLERANCE,
        periods: int | None = None,
        random_seed: int = 0,
    ) -> pd.DataFrame:
        """Every reinsurance programme that some quotes allow, with the best for a budget first.

        Layers of one kind see the same loss, and are never combined if they overlap. Covers on
        claims apply first, then those on occurrences, and then stop losses. A quota share applies
        first of all if it is listed before every layer, and else just before the stop losses.

        The best has the least capital within the budget, but stops where more cover would cost more
        than the capital that it saves. Each programme takes about as long as its net risk, so thin
        a fit's portfolio to some hundreds of draws.

        Parameters
        ----------
        quotes : list of Cover
            Each has its ``premium``. They may make at most 256 programmes, as any 8 quotes do.
        budget : float, optional
            The most that a programme's "cost" may be. By default there is no limit.
        kappa : float
            The level of the capital.
        measure : {"VaR", "TVaR"}
            The capital is this measure of the net loss, less its mean.
        tolerance : float
            As in `Portfolio.risk`.
        periods, random_seed : int
            As in `Portfolio.reinsure`. All the programmes meet the same periods: by default
            250,000 over all the draws, or as many as the level needs.

        Returns
        -------
        pandas.DataFrame
            A row for each programme, that of no cover included:

            - "covers": the names of its quotes, in the order in which they apply;
            - "premium": what is paid at the start;
            - "cost": the premiums expected, with reinstatements, less the expected recoveries;
            - "capital": the predictive one;
            - "efficient": whether no other is as good in cost and capital, and better in one;
            - "within_budget";
            - "chance_best": the share of the draws in which it is the best of those within the
              budget, by that draw's own costs and capitals;
            - "expected_loss": the expected recoveries;
            - "cost_error", "capital_error": standard errors, which are 0 unless it is simulated;
            - "towers": its covers, as `Portfolio.reinsure` takes them.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon(scale=10))
        >>> low = mp.Cover(attachment=10, limit=10, per="claim", premium=6, name="low")
        >>> high = mp.Cover(attachment=20, per="claim", premium=5, name="high")
        >>> table = portfolio.renewal([low, high], budget=3)
        >>> table["covers"].tolist(), table["capital"].round().tolist()
        ([('high',), ('low',), (), ('low', 'high')], [53.0, 59.0, 77.0, 34.0])
        """
        return renewal_of(
            self._as_position(self._holding.for_covers()),
            lambda net: net._cover_premiums(Accuracy(tolerance)),
            quotes,
            budget,
            kappa,
            CapitalRule(measure, True, tolerance),
            periods,
            random_seed,
        )

    def _cover_premiums(self, accuracy: Accuracy) -> xr.DataArray:
        """The expected premiums of all this position's covers together, in each draw."""
        return sum(expected_premiums(self._holding, accuracy), xr.DataArray(0.0))
