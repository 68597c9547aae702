"""A fit's underwriting result and its renewal, as the command line and the report show them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..bayes.spec import Spec
from ..core.messages import listing, muted, plain
from ..decisions.capital import CapitalRule
from ..decisions.plan import Plan, for_lines
from ..decisions.quotes import programmes_of, quotes_of
from ..decisions.renewal import checked_budget
from ..risk.covers.terms import Cover
from ..risk.covers.tower import Tower, layers_of
from ..risk.positions import Book, Insurable
from .at_risk import Scenario, is_closed
from .outside import Outside
from .risk_tables import long_table

# A plan's premium is taken for the exposure within these multiples of the last recorded one: for
# the whole book, and for each line.
_LIKE_BOOK, _LIKE_LINE = 2, 5


class Question(NamedTuple):
    """What the user wants decided: the result of a ``plan``, or a renewal within a ``budget``.

    With a budget, the covers are quotes to choose from. A ``measure``, VaR or TVaR, is that of
    the headline too.
    """

    plan: Plan | None = None
    budget: float | None = None
    measure: str | None = None
    plan_is_exposure: bool = False

    def put_to(self, spec: Spec, at: Scenario, outside: Outside) -> tuple["Question", Scenario]:
        """Take the business plan's premiums as the exposure, if one is needed and unstated.

        It returns this request, marked if so, and the forecast period ``at`` with that exposure. A
        premium far from the last recorded exposure is an error. ``outside`` adds lines.
        """
        if self.plan is None:
            return self, at
        lines = [*dict.fromkeys([*spec.tree.vertices, *outside.vertices])]
        premium = for_lines(self.plan, lines)["premium"].iloc[: len(spec.places)] / at.horizon
        is_unearned = is_closed(spec, at) & (premium > 0)
        if closed := [v for v in premium.index[is_unearned] if v not in outside.vertices]:
            raise ValueError(
                f"The plan has a premium for {listing(closed)}, which closed and so has "
                "no claims in the model. Give it a premium of 0, or fit it as a line that goes on."
            )
        if at.exposure is not None or (table := spec.exposure.data) is None:
            return self, at
        last = table.where(table > 0).ffill().iloc[-1].to_numpy()
        if len(last) > 1 and (table.nunique(axis=1) <= 1).all():
            # One exposure served all the lines, so it can only be the whole book's premium.
            premium = premium * 0 + premium.sum()
        # A line that is no longer written says nothing about the unit of the exposure.
        is_written = premium.to_numpy() > 0
        ratios, whole = premium / last, premium.sum() / (last[is_written].sum() or 1)
        ratios = ratios.where(is_written | ~is_written.any(), 1)
        is_like = ratios.between(1 / _LIKE_LINE, _LIKE_LINE)
        if not (is_like.all() and 1 / _LIKE_BOOK <= whole <= _LIKE_BOOK):
            worst = abs(np.log(ratios.clip(1e-300))).argmax()
            raise ValueError(
                f"Is the fit's exposure the premium? For {plain(premium.index[worst])!r} the plan "
                f"would make it {premium.iloc[worst]:,.12g}, and the last on record is "
                f"{last[worst]:,.12g}. State the exposure of the period at risk with exposure= "
                "(--at-exposure)."
            )
        return self._replace(plan_is_exposure=True), replace(at, exposure=premium)


NO_QUESTION = Question()


@dataclass(frozen=True)
class Decision:
    """The underwriting result and choice of reinsurance, at one confidence level and measure.

    The predictive gross result is of the ``portfolio``. Bands, the ``renewal`` and the ``book``
    under covers are of ``some`` of its draws.
    """

    question: Question
    renewal: pd.DataFrame | None
    portfolio: Insurable
    some: Insurable
    book: Book | None
    level: float
    measure: str
    prob: float
    tolerance: float

    @property
    def is_quoted(self) -> bool:
        """Whether there are covers, and all have premiums."""
        return self.book is not None and all(
            c.premium is not None for c in self.book.covers.values()
        )

    @cached_property
    def results(self) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
        """The plan's predictive result and each draw's, "gross" and "net" of any quoted covers."""
        if (plan := self.question.plan) is None:
            return {}
        sides: dict[str, tuple[Insurable, Insurable]] = {"gross": (self.portfolio, self.some)}
        if self.book is not None and self.is_quoted:
            sides["net"] = self.book.net, self.book.net
        found = {}
        for side, (whole, some) in sides.items():
            # Each marginal return of a net position might take two more simulations.
            options: dict[str, Any] = {"measure": self.measure, "tolerance": self.tolerance}
            options["marginal"] = side == "gross"
            # The tables say where a line's capital is near 0.
            with muted("The capital of|The predictive TVaR is unstable"):
                each = some.result(plan, self.level, **options)
                found[side] = whole.predictive_result(plan, self.level, **options), each
        return found

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables "result", "renewal" and "quotes" that apply, keyed by their files' names."""
        tables = {}
        if self.results:
            each = {}
            for side, both in self.results.items():
                # A table needs an index, which the one level gives to every figure.
                predictive, draws = (
                    result.squeeze("kappa").expand_dims("kappa") for result in both
                )
                each[side] = long_table(draws, "figure", self.prob, predictive)
            table = pd.concat(each, names=["position"]).reset_index(0).reset_index(drop=True)
            tables["result"] = table.drop(columns="mean").rename(columns={"true": "predictive"})
        if self.renewal is not None:
            table = self.renewal.drop(columns="towers").reset_index(drop=True)
            tables["renewal"] = table.assign(covers=table["covers"].map(names_text))
            tables["quotes"] = _quotes_alone(self.renewal)
        stated = {"kappa": self.level, "measure": self.measure}
        return {name: table.assign(**stated) for name, table in tables.items()}


def names_text(names: Sequence[str]) -> str:
    return " + ".join(names) or "no cover"


def _quotes_alone(renewal: pd.DataFrame) -> pd.DataFrame:
    """A table of each quote as the only cover, sorted by its cost per unit of capital saved."""
    sizes = renewal["covers"].map(len)
    alone = renewal[sizes == 1]
    saved = renewal.loc[sizes == 0, "capital"].item() - alone["capital"]
    columns = {
        "quote": alone["covers"].str[0],
        "terms": alone["towers"].map(lambda towers: str(towers[0].covers[0])),
        "premium": alone["premium"],
        "expected_loss": alone["expected_loss"],
        "cost": alone["cost"],
        "capital_saved": saved,
        "cost_per_capital": alone["cost"] / saved.where(saved > 3 * alone["capital_error"]),
    }
    return pd.DataFrame(columns).sort_values("cost_per_capital", ignore_index=True)


def check_question(question: Question, covers: Sequence[Cover | Tower]) -> None:
    """Raise an error, before any work, if the budget, quotes or measure cannot be used."""
    if question.budget is not None:
        checked_budget(question.budget)
        if not covers:
            raise ValueError(
                "budget= (--budget) chooses among quotes; give covers= (--covers) too."
            )
        programmes_of(quotes_of(covers))
    if question.measure is not None:
        CapitalRule(question.measure, True, 1.0)


def is_asked(question: Question, covers: Sequence[Cover | Tower]) -> bool:
    """Whether there is anything to decide: a plan, or covers that all have premiums."""
    layers = layers_of(covers)
    is_quoted = bool(layers) and all(layer.premium is not None for layer in layers)
    return question.plan is not None or is_quoted
