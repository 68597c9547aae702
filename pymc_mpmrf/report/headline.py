"""The answer in a few sentences, for the console and the page alike."""

from typing import NamedTuple

import pandas as pd

from ..results.capital import Capital
from ..results.record_problems import stretch
from ..results.risk_tables import ERROR
from ..results.view import fitted_of
from .figures import amount, level
from .record_tables import disagreement


class Headline(NamedTuple):
    """The ``figure`` stands between ``before`` and ``after``, and ``remarks`` follow that."""

    before: str
    figure: str
    after: str
    remarks: str

    def __str__(self) -> str:
        return f"{self.before}{self.figure}{self.after} {self.remarks}"


def headline(capital: Capital) -> Headline:
    row, like = capital.lead, capital.lead["predictive"]
    before = (
        "A provisional estimate of the capital" if capital.is_provisional else "The capital needed"
    )
    error = f", with a Monte Carlo error of ±{amount(row[ERROR], like)}" if row[ERROR] > 0 else ""
    after = f": the predictive {capital.measure} {level(row['kappa'])}{error}."
    remarks = [
        f"Hold that figure, which counts the doubt about the parameters as a risk; the "
        f"{level(capital.prob)} band of the posterior draws, {_band(row, like)}, says how well the "
        "data fix it.",
        *_doubt(capital),
        *_about_the_tail(capital),
        *_about_a_fall(capital),
    ]
    text = " ".join(remarks) + disagreement(capital)
    return Headline(f"{before} for {capital.span} is ", amount(like), after, text)


def _band(row: pd.Series, like: float) -> str:
    return f"{amount(row['lower'], like)} to {amount(row['upper'], like)}"


def _doubt(capital: Capital) -> list[str]:
    if not capital.is_provisional:
        return []
    if any(problem.grave for problem in fitted_of(capital.fit).problems):
        return ["It may be too low: see the problems below."]
    return ["There are too few periods to check the model."]


def _about_the_tail(capital: Capital) -> list[str]:
    if capital.measure != "VaR":
        return []
    return [
        "VaR leads because the draws with a very heavy tail decide the TVaR, whose band is "
        f"{_band(capital.tvar, capital.lead['median'])}. For a TVaR, state the most that one claim "
        "can cost, with limit= (--limit)."
    ]


def _about_a_fall(capital: Capital) -> list[str]:
    if (row := capital.before_fall) is None:
        return []
    fitted, figure = fitted_of(capital.fit), row["predictive"]
    before = " and ".join(dict.fromkeys(stretch(fitted.spec, fall) for fall in fitted.falls))
    return [
        "The record falls at its end: has the book shrunk, or are recent claims still to come? At "
        f"the level before the fall, that of {before}, the figure is {amount(figure)} "
        f"(band: {_band(row, figure)})."
    ]
