"""A fit's capital and its allocation, as the command line and the report show them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.messages import GridError, muted, one_of, plain, warn
from ..data.burning_cost import burning_cost, partly_recorded
from ..data.events import record_of
from ..decisions.monte_carlo import monte_carlo_errors, standard_error
from ..risk.accuracy import TOLERANCE
from ..risk.bands import bands
from ..risk.covers.programme import IN_THE_TAIL
from ..risk.covers.terms import Cover, payoff_of
from ..risk.covers.tower import Tower, layers_of
from ..risk.distortion import Distortion
from ..risk.measures.instability import UNSTABLE, far_share
from ..risk.measures.return_levels import RETURN_PERIODS, largest_claims
from ..risk.portfolio import Portfolio, loss_model_of
from ..risk.positions import Book, Position, terms_of, with_cache
from .at_risk import Scenario, amounts_level, period_name, portfolio_in, span_words
from .beside_record import BesideRecord
from .check import OF_COUNTS
from .decision import NO_QUESTION, Decision, Question, is_asked
from .history import Movement, history, movement
from .outside import NOTHING_OUTSIDE, Outside
from .representative import representative
from .resampling import Resampling, can_resample
from .risk_tables import ERROR, RiskTables, long_table
from .view import FitView, fitted_of

# A draw of the occurrence model costs some dozens of the paper's. With so many, a band's ends are
# known to a thirtieth of its width, which is far more than this tolerance.
_OCCURRENCE_DRAWS, _OCCURRENCE_TOLERANCE = 400, 1e-3
# Covers and return periods take several grids a draw. The latter are given to about 0.3%.
_CURVE_DRAWS, _OCCURRENCE_CURVE_DRAWS, _CURVE_TOLERANCE = 200, 100, 1e-3
# These complete the curve of chances below the return periods, and are only drawn.
_LOW_LEVELS, _LOW_DRAWS, _ROUGH = [0.02, 0.06, 0.15, 0.3], 40, 0.03
# Longer return periods would need several times the simulated periods.
_LONGEST_SIMULATED = 250
# A draw's contributions to VaR cost ten times its TVaR.
_VAR_DRAWS = 400
# The stated maximum losses, as multiples of the largest amount on record.
_MAXIMA, _MAXIMUM_TOLERANCE = (2, 10, 100), 0.01
#: The risk load if none is given, and the start of a cover's column in the burning cost.
USUAL_LOAD, PAID_BY = Distortion("wang", 0.25), "paid by "


@dataclass(frozen=True)
class Capital:
    """A fit's VaR, TVaR and allocation at confidence ``levels``, and all a report's other tables.

    The last level is the headline. ``truth`` is the true portfolio, known only for simulated data.
    ``periods`` is how many to simulate under covers, and ``distortion`` loads their premiums. With
    ``aside``, the covers are an illustration that the user did not ask for, and get less work and
    separate tables. ``command`` is the command line that asked a saved fit for this report, if one
    did. `decided` turns quotes into covers and a ``renewal``.
    """

    fit: FitView
    levels: tuple[float, ...]
    prob: float
    at: Scenario
    truth: Portfolio | None = None
    covers: tuple[Cover | Tower, ...] = ()
    periods: int | None = None
    distortion: Distortion | None = None
    aside: bool = False
    command: str | None = None
    stated_tolerance: float | None = None
    question: Question = NO_QUESTION
    outside: Outside = NOTHING_OUTSIDE
    held: float | None = None
    renewal: pd.DataFrame | None = None
    #: The headline measure, if it is not to be chosen by how heavy the tails are.
    stated_measure: str | None = None

    @cached_property
    def _whole(self) -> Portfolio:
        """The portfolio of all the fit's draws, without event tables or damage curves."""
        return portfolio_in(fitted_of(self.fit), self.at)

    def _at_risk(self, fitted: Portfolio) -> Portfolio | Position:
        """Apply any damage curves to a fitted portfolio, and add any event tables."""
        return self.outside.added_to(self.outside.in_money(fitted))

    def decided(self) -> "Capital":
        """Choose the best programme of the quotes for the budget, and return its `Capital`.

        Without a budget, it returns this one unchanged.
        """
        if (budget := self.question.budget) is None:
            return self
        measure = replace(self, covers=()).measure
        options: dict[str, Any] = {"tolerance": self.tolerance, "periods": self.periods}
        table = self.curves.renewal(
            self.covers, budget, self.levels[-1], measure=measure, **options
        )
        question = self.question._replace(measure=measure)
        return replace(self, covers=tuple(table["towers"][0]), question=question, renewal=table)

    @cached_property
    def decision(self) -> Decision | None:
        """The underwriting result and the renewal; None if there is no plan and no quote."""
        if self.renewal is None and not is_asked(self.question, self.covers):
            return None
        draws, level = (self.portfolio, self.curves, self.book), self.levels[-1]
        return Decision(
            self.question, self.renewal, *draws, level, self.measure, self.prob, self.tolerance
        )

    @property
    def has_attritional(self) -> bool:
        return fitted_of(self.fit).spec.attritional is not None

    @property
    def _by_occurrence(self) -> bool:
        return fitted_of(self.fit).spec.options.occurrences

    @property
    def tolerance(self) -> float:
        usual = _OCCURRENCE_TOLERANCE if self._by_occurrence else TOLERANCE
        return self.stated_tolerance or usual

    @property
    def _curve_tolerance(self) -> float:
        return max(_CURVE_TOLERANCE, self.tolerance)

    @cached_property
    def fitted(self) -> Portfolio:
        """The portfolio of the draws used for capital, before damage curves and event tables."""
        if self.covers or self.renewal is not None:
            # All the positions and programmes have the same draws, so that their figures agree.
            return self._few
        is_slow = self._by_occurrence or self.outside
        return self._whole.thin(_OCCURRENCE_DRAWS) if is_slow else self._whole

    @cached_property
    def _few(self) -> Portfolio:
        """The portfolio thinned for return periods and plots; with covers, for capital too."""
        if (self.covers or self.renewal is not None) and not (self._by_occurrence or self.outside):
            return representative(self._whole, self.levels[-1], _CURVE_DRAWS)
        is_brief = self._by_occurrence and (not self.covers or self.aside)
        return self._whole.thin(_OCCURRENCE_CURVE_DRAWS if is_brief else _CURVE_DRAWS)

    @cached_property
    def portfolio(self) -> Portfolio | Position:
        return self.curves if self.fitted is self._few else self._at_risk(self.fitted)

    @cached_property
    def curves(self) -> Portfolio | Position:
        """The portfolio for return periods and plots, with any damage curves and event tables."""
        return self._at_risk(self._few)

    @property
    def independent(self) -> Portfolio | Position:
        """The thinned portfolio used for plots, with no dependence among the fitted vertices."""
        return self._at_risk(self._few.independent())

    @cached_property
    def _curve_sides(self) -> dict[str, Portfolio | Position]:
        """The gross, ceded and net losses of the thinned portfolio used for plots, by name.

        The gross one caches its VaRs, which the return periods and the plots share.
        """
        return self._sides(with_cache(self.curves), self.book)

    @property
    def _periods(self) -> Array:
        return np.array([p for p in RETURN_PERIODS if p <= self._longest_period], float)

    @cached_property
    def tail_curve(self) -> tuple[Portfolio | Position, xr.Dataset]:
        """The thinned gross portfolio, and its VaR and TVaR at 1 − 1/T for return periods T."""
        tolerance = _ROUGH if self.return_periods is None else self._curve_tolerance
        risk = self._curve_sides["gross"].risk(1 - 1 / self._periods, tolerance=tolerance)
        return self.curves, risk

    @property
    def quantiles(self) -> xr.DataArray:
        """The credible band of the gross VaR at levels from 0.02 up, for plotting."""
        low = self._at_risk(self._few.thin(_LOW_DRAWS)).risk(_LOW_LEVELS, tolerance=_ROUGH)
        high = self.tail_curve[1]
        return xr.concat([bands(part["VaR"], self.prob) for part in (low, high)], "kappa")

    @property
    def span(self) -> str:
        """The period at risk, in words."""
        return span_words(fitted_of(self.fit).spec, self.at)

    @cached_property
    def history(self) -> pd.DataFrame:
        """Each period's observed count and total, beside the model's band for them.

        There is also a row for the period after the record, if that is the period at risk.
        """
        fitted, ahead = fitted_of(self.fit), None
        name = period_name(fitted.spec, self.at)
        if self.at.period is None or name == period_name(fitted.spec, Scenario()):
            ahead = name, portfolio_in(fitted, replace(self.at, horizon=1))
        return history(fitted, self.prob, ahead)

    @cached_property
    def movement(self) -> Movement | None:
        return movement(fitted_of(self.fit), self.prob)

    @cached_property
    def before_fall(self) -> pd.Series | None:
        """The VaR or TVaR and its band, if claims went back up to what they were before a fall.

        It is None if the data show no unexplained recent fall in claims.
        """
        if not fitted_of(self.fit).falls:
            return None
        portfolio = portfolio_in(fitted_of(self.fit), self.at, before_fall=True)
        some = self._at_risk(portfolio.thin(self.risk["mean"].size))
        tables = RiskTables(some, self.levels[-1:], self.prob, None, self._curve_tolerance)
        return tables.totals.set_index("measure").loc[self.measure]

    @property
    def draws_text(self) -> str:
        """A phrase saying how many draws the capital is from, and any unusual tolerance."""
        used, every = self.risk["mean"].size, len(fitted_of(self.fit).losses)
        draws = f"all {used:,} draws" if used == every else f"{used:,} of the {every:,} draws"
        if self.tolerance == TOLERANCE:
            return draws
        return f"{draws}, each with its TVaR to {100 * self.tolerance:g}%"

    @property
    def curve_draws(self) -> int:
        """The number of draws from which the return periods are computed."""
        return len(loss_model_of(self._few).losses)

    @cached_property
    def book(self) -> Book | None:
        return self.portfolio.reinsure(self.covers, periods=self.periods) if self.covers else None

    @property
    def terms(self) -> dict[str, str]:
        """Each cover in words, by name."""
        return {} if self.book is None else terms_of(self.book)

    @property
    def load(self) -> Distortion:
        """The distortion behind the technical premiums."""
        return self.distortion or USUAL_LOAD

    @cached_property
    def burning_cost(self) -> pd.DataFrame | str:
        """The covers applied to the recorded claims, or a sentence saying why they cannot be.

        The table has the gross, ceded and net losses and each cover's payments, by period.
        """
        record = record_of(self.fit.events)
        if not fitted_of(self.fit).spec.has_amounts:
            return "These figures are numbers of events."
        if self.outside:
            return "The record has neither an event table's losses nor a damage curve's."
        layers = layers_of(self.covers) if self.has_attritional else ()
        if any(cover.per == "period" or payoff_of(cover).is_straight for cover in layers):
            return "A quota share or a stop loss takes in attritional losses, which are not listed."
        try:
            with muted():
                sides, each = burning_cost(record, self.covers)
        except ValueError as error:
            return str(error)
        table = sides.join(each.add_prefix(PAID_BY))
        table["partial"] = table.index.isin(partly_recorded(record))
        return table.set_axis([*map(plain, table.index)]).rename_axis("period").reset_index()

    @cached_property
    def positions(self) -> dict[str, RiskTables]:
        """Tables of VaR, TVaR and allocation: "gross" and, with covers, "ceded" and "net"."""
        sides = self._sides(self.portfolio, self.book)
        return {
            side: RiskTables(losses, self.levels, self.prob, self._truths.get(side), self.tolerance)
            for side, losses in sides.items()
        }

    @staticmethod
    def _sides(gross: Portfolio | Position, book: Book | None) -> dict[str, Portfolio | Position]:
        return {"gross": gross, **({} if book is None else {"ceded": book.ceded, "net": book.net})}

    @cached_property
    def _true_book(self) -> Book | None:
        return self.truth.reinsure(self.covers) if self.truth is not None and self.covers else None

    @cached_property
    def _truths(self) -> dict[str, Portfolio | Position]:
        return {} if self.truth is None else self._sides(self.truth, self._true_book)

    @property
    def risk(self) -> xr.Dataset:
        return self.positions["gross"].risk

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The gross VaR, TVaR, mean and variance, with the predictive Monte Carlo errors.

        The errors are NaN if no grid can give them.
        """
        gross = self.positions["gross"]
        try:
            errors = monte_carlo_errors(self.portfolio, gross.risk, gross.predictive)
        except GridError:
            return gross.totals.assign(**{ERROR: np.nan})
        by_level = errors[["VaR", "TVaR"]].to_dataframe().to_numpy().ravel()
        return gross.totals.assign(**{ERROR: [*by_level, errors["mean"].item(), np.nan]})

    @property
    def allocation(self) -> pd.DataFrame:
        return self.positions["gross"].allocation

    @cached_property
    def return_periods(self) -> pd.DataFrame | None:
        """The aggregate and occurrence return levels (AEP and OEP) of each position.

        If no grid can give them, it warns and is None, so that the other results survive.
        """
        try:
            found, true = (
                {
                    side: losses.return_levels(self._periods, tolerance=self._curve_tolerance)
                    for side, losses in sources.items()
                    # The ceded ones cost as much as all the rest, and with an event table's atoms
                    # many times more.
                    if side != "ceded" or not (self.aside or self.outside.tables)
                }
                for sources in (self._curve_sides, self._truths)
            )
        except GridError as error:
            warn(f"The return periods are left out. {error}")
            return None
        return self._by_position(
            {s: long_table(x, "curve", self.prob, true.get(s)) for s, x in found.items()}
        )

    @cached_property
    def own_levels(self) -> pd.DataFrame | None:
        """Each vertex's largest event by return period, before covers. None for counts alone."""
        if not fitted_of(self.fit).spec.has_amounts:
            return None
        true = None if self.truth is None else _own_levels(self.truth)
        table = long_table(_own_levels(self.fitted), "curve", self.prob, true)
        return table[["vertex", *table.columns.drop("vertex")]]

    @cached_property
    def beside_record(self) -> BesideRecord | None:
        """The comparison of the model's TVaR with that of the resampled record.

        It is None if the record cannot be resampled, or if attritional losses, event tables or
        damage curves are included.
        """
        fitted, losses = fitted_of(self.fit), loss_model_of(self._whole).losses
        if self.has_attritional or self.outside or not can_resample(fitted.spec):
            return None
        level = amounts_level(fitted, self.at)
        record = Resampling.of(fitted.simulator, losses, level, self.at.horizon)
        return BesideRecord(record, self.positions["gross"], fitted.settings["random_seed"])

    @property
    def _longest_period(self) -> float:
        """The longest return period to report, which is limited only where it is simulated.

        An OEP is simulated if the total is, or if a cover on occurrences has only some vertices.
        """
        methods = (tables.risk.attrs.get("method") for tables in self.positions.values())
        if "simulation" not in methods and not any(
            c.vertices and c.per == "occurrence"
            for c in (self.book.covers.values() if self.book else ())
        ):
            return np.inf
        return _LONGEST_SIMULATED if self.periods is None else self.periods / IN_THE_TAIL

    @cached_property
    def prices(self) -> pd.DataFrame:
        """A table of each cover's expected loss, premiums and capital saved, with bands."""
        assert self.book is not None
        try:
            summary = self.book.summary(self.levels, distortion=self.load, tolerance=self.tolerance)
        except GridError as error:
            warn(f"The technical premiums are left out. {error}")
            summary = self.book.summary(self.levels, tolerance=self.tolerance)
        book = self._true_book
        true = None if book is None else book.summary(self.levels, distortion=self.load)
        table = long_table(summary, "measure", self.prob, true)
        order = {name: n for n, name in enumerate(self.book.covers)}
        table = table.sort_values("cover", key=lambda names: names.map(order), kind="stable")
        return table[["cover", *table.columns.drop("cover")]]

    @cached_property
    def chance_of_passing_held(self) -> pd.DataFrame | None:
        """The predictive chance that the gross or net total exceeds the capital ``held``."""
        if self.held is None:
            return None
        rows = []
        for side, losses in self._sides(self.portfolio, self.book).items():
            if side != "ceded":
                chances = losses.exceedance(self.held)["probability"].values.ravel()
                rows.append((side, self.held, chances.mean(), standard_error(chances)))
        table = pd.DataFrame(rows, columns=["position", "held", "probability", "probability_error"])
        return table.assign(return_period=1 / table["probability"])

    @cached_property
    def expected_damage(self) -> pd.DataFrame | None:
        return self.outside.expected_damage(self.fitted, self.prob)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of results that applies to this fit, keyed by the name of its file."""
        totals = {side: risk.totals for side, risk in self.positions.items()}
        tables = {
            "risk": self._by_position(totals | {"gross": self.totals}),
            "allocation": self._by_position(
                {s: risk.allocation for s, risk in self.positions.items()}
            ),
            "return_periods": self.return_periods,
            "covers": self.prices if self.covers else None,
            "history": self.history,
            "return_periods_by_vertex": self.own_levels,
            "burning_cost": self.burning_cost if self.covers else None,
            "resampled": self.beside_record and self.beside_record.table,
            "allocation_of_var": self._of_var and self._of_var.allocation,
            "maximum_loss": self.under_maximum_losses,
            "held": self.chance_of_passing_held,
            "expected_damage": self.expected_damage,
            "expert_levels": self.fit.evidence,
            **(self.decision.tables if self.decision else {}),
        }
        found = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
        # The other tables go by single periods.
        for name in found.keys() - {"history", "burning_cost", "expert_levels"}:
            found[name] = found[name].assign(horizon=self.at.horizon)
        for name in [n for n in found if "position" in found[n] and self.aside]:
            found[f"{name}_by_position"] = table = found[name]
            gross = table[table["position"] == "gross"].dropna(axis=1, how="all")
            found[name] = gross.drop(columns="position")
        return found

    def _by_position(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        if not self.covers:
            return tables["gross"]
        return pd.concat(tables, names=["position"]).reset_index(0).reset_index(drop=True)

    @property
    def tvar(self) -> pd.Series:
        """The gross TVaR at the last confidence level: its band and its predictive value."""
        return self.totals[self.totals["measure"] == "TVaR"].iloc[-1]

    @cached_property
    def is_provisional(self) -> bool:
        """Whether the fit has a grave problem, or too few periods of data to be checked."""
        fitted = fitted_of(self.fit)
        checked = any(check.kind in OF_COUNTS for check in fitted.checks)
        return not checked or any(problem.grave for problem in fitted.problems)

    @cached_property
    def measure(self) -> str:
        """The headline measure: the one that was asked for, or else TVaR unless it is unstable."""
        if (stated := self.stated_measure or self.question.measure) is not None:
            one_of("measure (--measure)", stated, ("VaR", "TVaR"))
            return stated
        return "VaR" if self.is_unstable else "TVaR"

    @cached_property
    def is_unstable(self) -> bool:
        """Whether a few draws with very heavy tails decide the predictive TVaR."""
        level, losses = self.levels[-1], loss_model_of(self.outside.in_money(self._whole)).losses
        var = self.positions["gross"].predictive["VaR"].sel(kappa=level).item()
        return bool(var > 0 and far_share(losses, level, var) > UNSTABLE)

    @property
    def lead(self) -> pd.Series:
        """The gross TVaR (or VaR, if reported instead) and band at the last confidence level."""
        return self.totals[self.totals["measure"] == self.measure].iloc[-1]

    @cached_property
    def _of_var(self) -> RiskTables | None:
        """The tables that allocate VaR; None if capital is by TVaR, or no FFT grid will do."""
        if self.measure != "VaR":
            return None
        some, tolerance = self._at_risk(self.fitted.thin(_VAR_DRAWS)), self._curve_tolerance
        tables = replace(self.positions["gross"], source=some, allocated="VaR", tolerance=tolerance)
        try:
            parts = tables.allocation
        except GridError as error:
            warn(f"The contributions are to the TVaR, and not to the VaR. {error}")
            return None
        # These shares are from fewer draws, and the contributions must add up to the headline's.
        whole = self.totals[self.totals["measure"] == "VaR"].set_index("kappa")["predictive"]
        parts["predictive"] = parts["share_predictive"] * parts["kappa"].map(whole)
        return tables

    @property
    def allocated(self) -> RiskTables:
        """The gross tables whose contributions add up to the reported measure, TVaR or VaR."""
        return self._of_var or self.positions["gross"]

    @property
    def carriers(self) -> pd.DataFrame:
        """Each vertex's contribution to capital at the last confidence level, largest first."""
        rows = self.allocated.allocation
        # Beside floats, a row would turn the label 7 into 7.0.
        rows = rows[rows["kappa"] == self.levels[-1]].astype({"vertex": object})
        return rows.sort_values(["predictive", "median"], ascending=False, kind="stable")

    @cached_property
    def under_maximum_losses(self) -> pd.DataFrame | None:
        """The predictive VaR and TVaR with each amount capped at each of three maximum losses.

        It is None unless the TVaR is unstable.
        """
        if not self.is_unstable:
            return None
        amounts, rows = self.fit.events.amounts, []
        largest = self.lead["predictive"] if amounts is None else amounts["amount"].max()
        for maximum in (float(f"{times * largest:.1g}") for times in _MAXIMA):
            capped = self._at_risk(self.fitted.layer(limit=maximum))
            with muted():
                found = capped.predictive_risk(self.levels[-1], tolerance=_MAXIMUM_TOLERANCE)
            rows.append((maximum, self.levels[-1], found["VaR"].item(), found["TVaR"].item()))
        return pd.DataFrame(rows, columns=["maximum_loss", "kappa", "VaR", "TVaR"])


def _own_levels(portfolio: Portfolio) -> xr.Dataset:
    model, periods = loss_model_of(portfolio), np.array(RETURN_PERIODS, float)
    levels = largest_claims(model.losses, 1 - 1 / periods)
    found = model.counts.per_vertex(levels, "occurrence", return_period=periods)
    return found.transpose("vertex", ...).to_dataset()
