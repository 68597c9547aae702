"""The decision in two sentences, and its tables as text."""

import numpy as np
import pandas as pd
import xarray as xr

from ..results.capital import Capital
from ..results.decision import Decision, names_text
from ..risk.bands import bands
from .figures import amount, percent

_BY_LINE = {
    "premium": "Premium",
    "profit": "Profit",
    "line_combined_ratio": "Combined ratio",
    "allocated": "Capital",
    "return_on_capital": "Return on capital",
    "marginal_return": "Marginal return",
}
_OF_BOOK = {
    "profit": "total_profit",
    "line_combined_ratio": "combined_ratio",
    "allocated": "capital",
    "return_on_capital": "total_return",
}
_MOST_PROGRAMMES = 12


def decision_text(capital: Capital) -> str:
    """Two sentences: which reinsurance to buy and how sure that is, and which line earns least.

    The text is empty if there is neither a plan nor a quote.
    """
    if (decision := capital.decision) is None:
        return ""
    return " ".join(filter(None, [_what_to_buy(capital, decision), _least_earner(decision)]))


def _share(value: float) -> str:
    return f"{value:.0%}" if abs(value) >= 0.095 else f"{value:.1%}"


def _what_to_buy(capital: Capital, decision: Decision) -> str:
    if (table := decision.renewal) is None:
        return _as_quoted(capital, decision) if decision.is_quoted else ""
    best, rival = table.iloc[0], table.loc[table["chance_best"].idxmax()]
    sure = f"the chance that this is truly the best choice is {_share(best['chance_best'])}"
    if rival["chance_best"] > best["chance_best"]:
        sure += f", against {_share(rival['chance_best'])} for {names_text(rival['covers'])}"
    if not best["covers"]:
        return f"Buy none of the quotes: {sure}."
    return f"Buy {names_text(best['covers'])}, for a premium of {amount(best['premium'])}: {sure}."


def _about_the_renewal(decision: Decision) -> list[str]:
    """Sentences on what the best programme costs and saves, and on what may surprise its buyer."""
    if (table := decision.renewal) is None:
        return []
    best, budget, notes = table.iloc[0], table.attrs["budget"], []
    if best["covers"]:
        gross = table.loc[table["covers"].map(len) == 0, "capital"].item()
        within = f", within the budget of {amount(budget, gross)}" if budget < np.inf else ""
        notes.append(
            f"The purchase cuts the capital above the mean from {amount(gross)} to "
            f"{amount(best['capital'], gross)}. Its expected cost, with reinstatement premiums and "
            f"after recoveries, is {amount(best['cost'], gross)}{within}."
        )
    if (table["within_budget"] & (table["capital"] < best["capital"])).any():
        notes.append("The budget allows more cover, but that would cost more than it saves.")
    quotes = decision.tables["quotes"]
    if cheap := [*quotes.loc[quotes["cost"] < 0, "quote"]]:
        notes.append(
            f"By the model, {names_text(cheap)} is priced below its expected recoveries, so check "
            "its terms."
        )
    return notes


def _as_quoted(capital: Capital, decision: Decision) -> str:
    """A sentence on the cost and the capital saved by covers that were given with no budget."""
    prices, above = capital.prices, {}
    cost = prices.loc[prices["measure"] == "cost", "mean"].sum()
    for side in ("gross", "net"):
        totals = capital.positions[side].totals
        above[side] = totals.loc[totals["measure"] == decision.measure].iloc[-1]
    gross, net = (row["above_mean_predictive"] for row in above.values())
    price = f", at {_share(cost / (gross - net))} for each unit saved" if gross > net else ""
    return (
        f"The covers as quoted have an expected cost of {amount(cost)} after recoveries, and take "
        f"the capital above the mean from {amount(gross)} to {amount(net, gross)}{price}; to "
        "choose among them, give budget= (--budget)."
    )


def _least_earner(decision: Decision) -> str:
    if not decision.results:
        return ""
    whole, draws = (result.squeeze("kappa") for result in decision.results["gross"])
    returns, profit = whole["return_on_capital"].dropna("vertex"), whole["total_profit"].item()
    plan = (
        f"Before reinsurance, the plan is expected to {'lose' if profit < 0 else 'earn'} "
        f"{amount(abs(profit), whole['capital'].item())}, a return of "
        f"{_share(whole['total_return'].item())} on its capital"
    )
    if len(returns) < 2:
        return f"{plan}."
    least = returns.idxmin("vertex").item()
    each = draws["return_on_capital"].sel(vertex=returns["vertex"])
    chance = _share((each.sel(vertex=least) <= each.min("vertex")).mean().item())
    sure = "" if each.isnull().any() else f" (the chance that it is truly the worst is {chance})"
    return f"{plan}; {least} earns least, {_share(returns.min().item())}{sure}."


def decision_notes(capital: Capital) -> list[str]:
    """Sentences on what the decision's figures mean, and on what they assume."""
    decision = capital.decision
    assert decision is not None
    notes = _about_the_renewal(decision)
    if decision.results:
        notes.append("A return is a profit over the capital above the mean.")
    if decision.question.plan_is_exposure:
        notes.append(
            f"The plan's premium is taken as the exposure for {capital.span}, so more premium "
            "means more claims. If that is not so, as when prices have changed, the analyst must "
            "state the exposure= (--at-exposure)."
        )
    if decision.question.plan is not None and not capital.has_attritional:
        notes.append(
            "Profit is after the listed claims alone. If there are smaller ones, fit their totals "
            "with attritional= (--attritional), or the profit is too high."
        )
    if decision.question.plan is not None and capital.covers and not decision.is_quoted:
        notes.append("There is no net result, since not every cover has a premium.")
    return notes


def results_text(decision: Decision) -> dict[str, pd.DataFrame]:
    """The tables of the underwriting result before and after reinsurance, by their titles."""
    tables = {}
    for side, (whole, draws) in decision.results.items():
        whole, band = whole.squeeze("kappa"), bands(draws, decision.prob).squeeze("kappa")
        rows, like = [], whole["capital"].item()
        for line in whole["vertex"].values:
            figures, ends = whole.sel(vertex=line), band.sel(vertex=line)
            cells = {
                title: _cell(figures[n], ends[n], like)
                for n, title in _BY_LINE.items()
                if n in figures
            }
            rows.append({"Line": str(line), **cells})
        cells = {
            _BY_LINE[n]: _cell(whole[figures], band[figures], like)
            for n, figures in _OF_BOOK.items()
        }
        rows.append(
            {"Line": "All", "Premium": amount(whole["premium"].sum().item(), like), **cells}
        )
        when = "before" if side == "gross" else "after"
        loss = _share(whole["chance_of_loss"].item())
        tables[f"Result {when} reinsurance, with a {loss} chance of a loss"] = pd.DataFrame(
            rows
        ).fillna("")
    return tables


def _cell(figure: xr.DataArray, band: xr.DataArray, like: float) -> str:
    """A table's cell with a predictive figure, and the band of the draws under it."""
    name, values = str(figure.name), [figure.item(), *band.sel(band=["lower", "upper"]).values]
    if np.isnan(values[0]):
        return "capital near 0" if "return" in name else "-"
    text = [
        percent(x) if "ratio" in name else _share(x) if "return" in name else amount(x, like)
        for x in values
    ]
    has_band = name != "premium" and np.isfinite(values).all()
    return f"{text[0]}\n({text[1]} to {text[2]})" if has_band else text[0]


def renewal_text(decision: Decision) -> dict[str, pd.DataFrame]:
    """The renewal's two tables by their titles: the leading programmes, and each quote alone."""
    if decision.renewal is None:
        return {}
    table, quotes = decision.tables["renewal"], decision.tables["quotes"]
    like, rough = table["capital"].max(), np.where(table["capital_error"] > 0, "*", "")
    programmes = pd.DataFrame(
        {
            "Programme": table["covers"],
            "Premium": table["premium"].map(lambda x: amount(x, like)),
            "Cost": table["cost"].map(lambda x: amount(x, like)),
            "Capital": table["capital"].map(lambda x: amount(x, like)) + rough,
            "Efficient": np.where(table["efficient"], "yes", "no"),
            "Chance of best": table["chance_best"]
            .map(_share)
            .where(table["within_budget"], "over budget"),
        }
    )
    shown = programmes[table["efficient"] | (table["chance_best"] >= 0.05)].head(_MOST_PROGRAMMES)
    amounts = ["premium", "expected_loss", "cost", "capital_saved"]
    alone = quotes[["quote", "terms"]].join(quotes[amounts].map(lambda x: amount(x, like)))
    alone["cost per capital"] = (
        quotes["cost_per_capital"].map(_share, na_action="ignore").fillna("-")
    )
    return {
        f"Programmes, the best first ({len(shown)} of {len(table)})": shown,
        "Each quote alone": alone.rename(columns=lambda name: name.replace("_", " ").capitalize()),
    }
