"""The answer in a few sentences, for the console and the page alike."""

from typing import NamedTuple

from ..results.capital import Capital, Standing
from ..results.record_problems import stretch
from ..results.view import fitted_of
from .figures import amount, level
from .record_tables import disagreement


class Headline(NamedTuple):
    """The ``figure`` stands between ``before`` and ``after``."""

    before: str
    figure: str
    after: str

    def __str__(self) -> str:
        return "".join(self)


def headline(capital: Capital) -> Headline:
    answer = _answer(capital)
    return answer._replace(after=answer.after + _about_a_fall(capital) + disagreement(capital))


def _about_a_fall(capital: Capital) -> str:
    if (band := capital.before_fall) is None:
        return ""
    fitted = fitted_of(capital.fit)
    figure, lower, upper = (
        amount(band[end], band["median"]) for end in ("median", "lower", "upper")
    )
    before = " and ".join(dict.fromkeys(stretch(fitted.spec, fall) for fall in fitted.falls))
    return (
        " The record falls at its end: has the book shrunk, or are recent claims still to come? At "
        f"the level before the fall, that of {before}, the figure is {figure} ({lower} to {upper})."
    )


def _answer(capital: Capital) -> Headline:
    row, period = capital.lead, capital.span
    figure, lower, upper = (amount(row[end], row["median"]) for end in ("median", "lower", "upper"))
    band, problems = f"{level(capital.prob)} band", fitted_of(capital.fit).problems
    if capital.standing is Standing.SOUND:
        after = f". With {level(capital.prob)} probability it lies between {lower} and {upper}."
        return Headline(f"The capital needed for {period} is ", figure, after)
    if capital.standing is Standing.PROVISIONAL:
        doubt = "see the problems below" if problems else "there are too few periods to check it"
        return Headline(
            f"A provisional estimate of the capital for {period} is ",
            figure,
            f" ({band}: {lower} to {upper}). The model is in doubt: {doubt}.",
        )
    others = sum(problem.bears_on_capital for problem in problems) > 1
    return Headline(
        f"{'A provisional estimate of ' * others}VaR {level(row['kappa'])} for {period} is ",
        figure,
        f" ({band}: {lower} to {upper}). The data do not determine TVaR. What is the most that a "
        "claim can cost?",
    )
