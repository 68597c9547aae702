"""What the command line was asked to work out."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..api.fit import cases_of
from ..bayes.spec import Spec
from ..core.labels import flat_list
from ..core.messages import whole_number
from ..decisions.quotes import quotes_of
from ..frequency.tree import Tree
from ..results.at_risk import Scenario, stated_data
from ..results.capital import Capital
from ..results.decision import NO_QUESTION, Question, check_question
from ..results.explanation import Explanation, checked_held, earlier_capital
from ..results.outside import NOTHING_OUTSIDE, Outside, stand_in
from ..results.view import FitView, fitted_of
from ..risk.accuracy import Accuracy
from ..risk.bands import check_prob
from ..risk.covers.terms import Cover
from ..risk.covers.tower import Tower
from ..risk.distortion import Distortion
from ..risk.portfolio import Portfolio
from ..tables.reader import read_labelled
from .values import as_number


@dataclass(frozen=True)
class Request:
    """The questions that the command line puts to a fit. Most fields are passed on to `Capital`."""

    levels: tuple[float, ...]
    prob: float
    at: Scenario
    coordinates: Path | None = None
    truth: Portfolio | None = None
    covers: tuple[Cover | Tower, ...] = ()
    periods: int | None = None
    distortion: Distortion | None = None
    aside: bool = False
    command: str | None = None
    tolerance: float | None = None
    question: Question = NO_QUESTION
    outside: Outside = NOTHING_OUTSIDE
    held: float | None = None
    #: Last year's fit and its exposure at risk, and whether to weigh the claims and the priors.
    earlier: FitView | None = None
    earlier_exposure: Any = None
    weighs_cases: bool = False
    #: A model for comparison takes only its exposure from the question.
    decides: bool = True
    #: Whether the console prints every table, and not the answer alone.
    details: bool = False

    def __post_init__(self) -> None:
        flat_list(self.levels, "--kappa", below=1)
        check_prob(self.prob)
        if self.tolerance is not None:
            Accuracy(self.tolerance)
        whole_number("--horizon", self.at.horizon)
        if self.periods is not None:
            whole_number("--simulated-periods", self.periods, 100)
            if not self.covers:
                raise ValueError("--simulated-periods is for covers; give --covers too.")
        if self.distortion is not None and not self.covers:
            raise ValueError("--distortion prices the covers; give --covers too.")
        checked_held(self.held)
        if self.earlier is None and self.earlier_exposure is not None:
            raise ValueError("--earlier-exposure is that of an earlier fit; give --earlier too.")
        if self.decides:
            check_question(self.question, self.covers)

    def at_for(self, spec: Spec) -> Scenario:
        """The period at risk, with covariates as numbers and any trend at its next value."""
        given, covariates = dict(self.at.covariates or {}), spec.covariates
        exposure = by_label(self.at.exposure, spec.tree)
        if "trend" in covariates:
            given.setdefault("trend", _next_time(covariates["trend"]))
        for name in covariates.select_dtypes("number"):
            if isinstance(given.get(name), str):
                given[name] = as_number(given[name], f"--at {name}")
        return replace(self.at, exposure=exposure, covariates=given or None)

    def check(self, spec: Spec) -> None:
        """Refuse covers or a period at risk that do not suit the model, before it is fitted."""
        outside = self.outside.for_fit(spec, self.at.horizon)
        stated_data(spec, self.question.put_to(spec, self.at_for(spec), outside)[1])
        covers = self.covers_for(spec.tree)
        # Quotes may exclude each other, so each is tried alone.
        for programme in [covers] if self.question.budget is None else quotes_of(covers):
            if programme:
                outside.added_to(stand_in(spec)).reinsure(programme)

    def covers_for(self, tree: Tree) -> tuple[Cover | Tower, ...]:
        """The covers with the tree's own labels, since a station's number may be text."""
        labels = {str(vertex): vertex for vertex in tree.vertices}

        def placed(c: Cover) -> Cover:
            return replace(
                c, vertices=c.vertices and [labels.get(str(v), str(v)) for v in c.vertices]
            )

        return tuple(
            Tower(*map(placed, c.covers)) if isinstance(c, Tower) else placed(c)
            for c in self.covers
        )

    @property
    def gross(self) -> "Request":
        """The same request without covers, as it is put to a model for comparison."""
        return replace(self, covers=(), periods=None, distortion=None, decides=False)

    def capital(self, fit: FitView) -> Capital:
        spec, covers = fitted_of(fit).spec, self.covers_for(fit.tree)
        outside = self.outside.for_fit(spec, self.at.horizon)
        question, at = self.question.put_to(spec, self.at_for(spec), outside)
        return Capital(
            *(fit, self.levels, self.prob, at, self.truth),
            *(covers, self.periods, self.distortion, self.aside),
            command=self.command,
            stated_tolerance=self.tolerance,
            question=question if self.decides else NO_QUESTION,
            outside=outside,
            held=self.held,
        ).decided()

    @property
    def prints_why(self) -> bool:
        """Whether the console prints the explanation, which otherwise only the files get."""
        return self.details or self.weighs_cases or self.earlier is not None

    def explanation(self, capital: Capital) -> Explanation:
        earlier = None
        if self.earlier is not None:
            exposure = by_label(self.earlier_exposure, self.earlier.tree)
            earlier = earlier_capital(self.earlier, capital, exposure)
        return Explanation.of(capital, earlier, cases_of if self.weighs_cases else None)

    def positions(self, tree: Tree) -> pd.DataFrame | None:
        if self.coordinates is None:
            return None
        from ..report.dependence_plots import placed

        table = read_labelled(self.coordinates, periods=False)
        table = table.rename(index={str(vertex): vertex for vertex in tree.vertices})
        placed(tree, table)
        return table


def by_label(exposure: Any, tree: Tree) -> Any:
    """An exposure by vertex, with the tree's own labels in place of the command line's text."""
    if not isinstance(exposure, Mapping | pd.Series):
        return exposure
    labels: dict[Hashable, Hashable] = {str(vertex): vertex for vertex in tree.vertices}
    return {labels.get(name, name): value for name, value in exposure.items()}


def _next_time(times: pd.Series) -> float:
    distinct = np.unique(times)
    return float(distinct[-1] + np.diff(distinct).min())
