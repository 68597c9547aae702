"""The capital and what it means, in the sentences that open the console, page and workbook."""

from typing import NamedTuple

import pandas as pd

from ..core.messages import counted
from ..data.nouns import Nouns
from ..results.capital import Capital
from ..results.risk_tables import ERROR
from ..results.view import fitted_of
from .figures import amount, level


class Headline(NamedTuple):
    """The opening sentence, split so that its ``figure`` can be bold, and the ``remarks`` on it."""

    before: str
    figure: str
    after: str
    remarks: str

    def __str__(self) -> str:
        return f"{self.before}{self.figure}{self.after} {self.remarks}"


def headline(capital: Capital) -> Headline:
    row, figure = capital.lead, capital.lead["predictive"]
    subject = (
        "A provisional estimate of the capital" if capital.is_provisional else "The capital needed"
    )
    record = counted(len(capital.fit.events.counts), Nouns.of(capital.fit.events).period)
    remarks = (
        f"Hold that figure, since it allows for what a record of {record} leaves unknown. If "
        f"the risk were known exactly, the need would probably be {band_text(row, figure)} (the "
        f"{level(capital.prob)} band)."
    )
    if row[ERROR] > 0:
        remarks += (
            f" Another run could move it by about ±{amount(row[ERROR], figure)} (the Monte Carlo "
            "error)."
        )
    meaning = f": {_measure_text(capital)}."
    return Headline(f"{subject} for {capital.span} is ", amount(figure), meaning, remarks)


def _measure_text(capital: Capital) -> str:
    """The headline's VaR or TVaR, in plain words and then by its name."""
    kappa, tail = level(capital.levels[-1]), level(1 - capital.levels[-1])
    if capital.measure == "VaR":
        meaning = f"the {_total_noun(capital)} that is exceeded in {tail} of {spans_noun(capital)}"
    else:
        meaning = f"the average {_total_noun(capital)} in the worst {tail} of {spans_noun(capital)}"
    return f"{meaning} (the predictive {capital.measure} {kappa})"


def _total_noun(capital: Capital) -> str:
    """What the capital is a figure of: a loss, a sum of peaks, or a number of events."""
    if not fitted_of(capital.fit).spec.has_amounts:
        return "number of events"
    is_money = capital.outside or Nouns.of(capital.fit.events).vertex != "site"
    return "total loss" if is_money else "total of all events"


def spans_noun(capital: Capital) -> str:
    """The plural for stretches of time as long as the one at risk, such as "years"."""
    period, horizon = Nouns.of(capital.fit.events).period, capital.at.horizon
    return f"{period}s" if horizon == 1 else f"spans of {horizon} {period}s"


def band_text(row: pd.Series, like: float) -> str:
    """The ends of a row's band, with the decimals that ``like`` would get."""
    return f"{amount(row['lower'], like)} to {amount(row['upper'], like)}"


def other_figures(capital: Capital) -> list[str]:
    """Sentences on the capital above the mean, at any other levels, and net of any covers."""
    totals, like, sentences = capital.totals, capital.lead["predictive"], []
    if not capital.is_unstable:
        above = capital.lead["above_mean_predictive"]
        sentences.append(
            f"Of the figure, {amount(like - above, like)} is the mean {_total_noun(capital)}, and "
            f"{amount(above, like)} is the capital above the mean."
        )
    sentences += [
        f"At the level {level(row['kappa'])} the capital is {amount(row['predictive'], like)}."
        for _, row in totals[totals["measure"] == capital.measure].iloc[:-1].iterrows()
    ]
    if "true" in capital.lead:
        sentences.append(
            f"The data are simulated, and the truth is {amount(capital.lead['true'])}."
        )
    # A renewal's own sentences have the net figure.
    if capital.covers and capital.renewal is None:
        net = capital.positions["net"].totals.loc[capital.lead.name]
        sentences.append(
            f"Net of the reinsurance covers, the capital is "
            f"{amount(net['predictive'])} (band: {band_text(net, net['predictive'])})."
        )
    return sentences
