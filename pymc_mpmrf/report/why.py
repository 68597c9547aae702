"""The drivers, the bad period, the capital held and the waterfall: sentences, tables and plots."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..results.bad_period import BadPeriod
from ..results.capital import Capital
from ..results.explanation import Explanation
from . import style
from .figures import amount, level
from .headline import spans_noun
from .style import BLUE, DARK, GREEN, GREY, VERMILION

#: The most groups in the tornado, and the most rows in a table of cases or of vertices.
MOST_ROWS = 10
_FIGURES = {"total": "Total", "events": "Number of events", "largest": "Largest event (median)"}


def held_text(capital: Capital) -> str:
    """A sentence on the chance that the capital held is used up; empty if none was stated."""
    if (table := capital.chance_of_passing_held) is None:
        return ""

    def odds(row: pd.Series) -> str:
        if not row["probability"] > 0:
            return "too small to show"
        every = _brief(row["return_period"])
        return f"of {100 * row['probability']:.2g}%, or once in {every} {spans_noun(capital)}"

    gross, *net = (odds(row) for _, row in table.iterrows())
    after = f" Net of the covers, it is a chance {net[0]}." if net else ""
    return (
        f"The total loss for {capital.span} uses up the {table['held'].iloc[0]:,.12g} that is held "
        f"with a chance {gross}.{after} The amount held must pay the mean loss too."
    )


def why_sentences(why: Explanation) -> list[str]:
    """A sentence each on the main driver, the bad period and the change since an earlier fit."""
    found = []
    if why.parameters is not None:
        first = why.parameters.iloc[0]
        found.append(
            f"The largest source of doubt about the capital is {first.name}, with "
            f"{first['share']:.0%} of it."
        )
    if why.bad is not None:
        found.append(_about_bad_period(why.bad))
    if why.change is not None:
        found += [change_text(why.change), *why.change.attrs["notes"]]
    return found


def _about_bad_period(bad: BadPeriod) -> str:
    share, events = bad.giant_share, bad.table.iloc[1]
    against = (
        "one giant loss"
        if share > 0.6
        else "many losses"
        if share < 0.3
        else "a large loss among many"
    )
    return (
        f"The capital is held against {against}: a bad period has {_brief(events['bad'])} events "
        f"where the mean one has {_brief(events['mean'])}, and its largest explains {share:.0%} of "
        "what it costs beyond a usual period."
    )


def _brief(value: float) -> str:
    """A number as text, to about three significant digits."""
    return amount(value, 10 * value)


def change_text(change: pd.DataFrame) -> str:
    stated, clear = change.attrs, change[change["change"].abs() > change["error"]]
    like, (before, after) = stated["new"], stated["spans"]
    moved = (
        f"The predictive {stated['measure']} {level(stated['kappa'])} went from "
        f"{amount(stated['old'], like)} for {before} to {amount(like)} for {after}."
    )
    if clear.empty:
        return f"{moved} No step of that is beyond its Monte Carlo error."
    step = clear["change"].abs().idxmax()
    size = _signed(clear.loc[step, "change"], like)
    return f"{moved} The largest step is that of the {step}, {size}."


def _signed(value: float, like: float) -> str:
    return "-" if np.isnan(value) else ("+" if value > 0 else "") + amount(value, like)


def steps_text(change: pd.DataFrame) -> pd.DataFrame:
    like = change.attrs["new"]
    cells = {
        "Step": change.index.str.capitalize(),
        "Change": [_signed(x, like) for x in change["change"]],
        "Monte Carlo error": [f"±{amount(x, like)}" for x in change["error"]],
    }
    return pd.DataFrame(cells)


def bad_period_text(bad: BadPeriod) -> pd.DataFrame:
    """The table of the mean, the bad and the worst period, with the vertices that are hit most."""
    whole, lines = bad.table.iloc[:3], bad.table.iloc[3:]
    lines = lines.loc[
        (lines["bad"] - lines["mean"]).nlargest(MOST_ROWS).index if len(lines) > 1 else []
    ]
    titles = {"mean": "Mean period", "bad": "Bad period", "worst": f"Worst on record ({bad.worst})"}
    rows = [
        {"Figure": _FIGURES.get(row["figure"], f"Loss at {row['vertex']}")}
        | {
            title: "-" if np.isnan(row[n]) else amount(row[n], 10 * row["bad"])
            for n, title in titles.items()
        }
        for _, row in pd.concat([whole, lines]).iterrows()
    ]
    return pd.DataFrame(rows).iloc[:, : 3 if bad.worst is None else 4]


def cases_text(why: Explanation, like: float) -> dict[str, pd.DataFrame]:
    """The tables of the claims, periods and priors that move the capital most, by their titles."""
    if not why.cases:
        return {}
    claims, priors = why.cases["claims"], why.cases["priors"]
    named = {
        "The capital without one claim": claims[claims["vertex"].notna()],
        "The capital without one period": claims[claims["vertex"].isna()],
        "The capital under another prior": priors.assign(
            without=priors["prior"] + ", " + priors["made"]
        )
        if len(priors)
        else priors,
    }
    return {
        title: pd.DataFrame(
            {
                "Case": rows["without"],
                "Change": [_signed(x, like) for x in rows["change"]],
                "Standard error": [
                    "-" if np.isnan(x) else f"±{amount(x, like)}" for x in rows["error"]
                ],
                "Method": rows["method"],
            }
        ).head(MOST_ROWS)
        for title, rows in named.items()
        if len(rows)
    }


def draw_tornado(ax: Axes, parameters: pd.DataFrame, title: str) -> None:
    """Draw the capital with each group of parameters low and high. ``title`` labels the x axis."""
    rows, middle = parameters.head(MOST_ROWS)[::-1], parameters.attrs["median"]
    places, ax = np.arange(len(rows)), style.axes(ax)
    ax.barh(places, rows["low"] - middle, left=middle, color=BLUE, height=0.6)
    ax.barh(places, rows["high"] - middle, left=middle, color=VERMILION, height=0.6)
    names = (style.literal(name, 50, rows.index) for name in rows.index)
    ax.set_yticks(
        places, [f"{name} ({share:.0%})" for name, share in zip(names, rows["share"], strict=True)]
    )
    ax.axvline(middle, color=DARK, lw=1)
    ax.set_xlabel(title)
    ax.locator_params(axis="x", nbins=5)
    style.thousands(ax.xaxis)


def draw_waterfall(ax: Axes, change: pd.DataFrame) -> None:
    stated, ax = change.attrs, style.axes(ax)
    ends = stated["old"] + np.r_[0, change["change"].cumsum()]
    places, colours = np.arange(1, len(ends)), np.where(change["change"] > 0, VERMILION, GREEN)
    ax.barh(places, change["change"], left=ends[:-1], color=colours, height=0.6)
    ax.errorbar(ends[1:], places, xerr=change["error"], fmt="none", ecolor=DARK, capsize=3, lw=1)
    ax.vlines(ends, np.arange(len(ends)), np.arange(len(ends)) + 1, color=GREY, lw=1)
    ax.plot(ends[[0, -1]], [0, len(ends)], "D", color=BLUE, ms=8)
    before, after = (
        f"{style.literal(span)}: {amount(stated[end])}"
        for span, end in zip(stated["spans"], ("old", "new"), strict=True)
    )
    ax.set_yticks(range(len(ends) + 1), [before, *change.index, after])
    ax.set(xlabel=f"Predictive {stated['measure']} {level(stated['kappa'])}")
    ax.use_sticky_edges = False
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=6)
    style.thousands(ax.xaxis)
