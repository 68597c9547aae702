"""Plots of a reinsurance programme, as brokers draw a tower, and of a renewal's programmes."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..results.decision import names_text
from ..risk.covers.terms import Cover
from ..risk.covers.tower import slice_of
from ..risk.positions import Book, steps_of
from . import style
from .figures import level
from .style import BLUE, GREY, ORANGE, SKY

_UNITS = {"claim": "Each claim", "occurrence": "Each occurrence", "period": "The period's total"}
# A layer that is thinner than this share of its panel has no room for two lines.
_THIN = 0.1


def layered(book: Book) -> list[dict[str, Cover]]:
    """A book's covers, grouped by the step at which they apply; empty if all are quota shares."""
    steps = steps_of(book)
    return steps if any(cover.per for cover in book.covers.values()) else []


def draw_programme(steps: list[dict[str, Cover]], prices: pd.DataFrame, axes: Any) -> None:
    """Draw a programme's covers, with a panel for each step. ``prices`` is `Capital.prices`."""
    rates = prices[prices["measure"] == "rate_on_line"].set_index("cover")["mean"].dropna()
    panels = np.ravel(axes)
    widths = [3 if any(cover.per for cover in step.values()) else 1 for step in steps]
    panels[0].get_gridspec().set_width_ratios(widths)
    for ax, step in zip(panels, steps, strict=True):
        _draw_step(style.axes(ax), step, rates)


def _draw_step(ax: Axes, step: dict[str, Cover], rates: pd.Series) -> None:
    slices = {name: slice_of(cover) for name, cover in step.items()}
    edges = sorted({edge for ends in slices.values() for edge in ends if edge < np.inf})
    top = (edges[-1] or 1) * (1.25 if any(np.isinf(end) for _, end in slices.values()) else 1.04)
    taken = list[tuple[float, float, float]]()
    for name in sorted(step, key=lambda name: (slices[name][0], -slices[name][1])):
        cover, (low, high) = step[name], np.minimum(slices[name], top)
        left = max([0, *(right for start, end, right in taken if start < high and low < end)])
        taken.append((low, high, left + cover.share))
        box = Rectangle((left, low), cover.share, high - low, fc=SKY, ec=BLUE, alpha=0.6)
        lines = [style.literal(name) + (f", {cover.share:.0%}" if cover.share < 1 else "")]
        lines += [f"rate on line {rates[name]:.1%}"] if name in rates else []
        text = (", " if high - low < _THIN * top else "\n").join(lines)
        ax.add_patch(box)
        upright = cover.share < 0.4 and high - low > top / 2
        where, turn = (left + cover.share / 2, (low + high) / 2), 90 * upright
        ax.annotate(text, where, ha="center", va="center", size=8, rotation=turn, in_layout=False)
    units = [_UNITS[cover.per] for cover in step.values() if cover.per]
    widest = max(1, *(right for *_, right in taken))
    ax.set(xlim=(0, widest), ylim=(0, top), xticks=[], title=[*units, "Every claim"][0])
    ax.set_yticks([*dict.fromkeys([0, *edges])] if units else [])
    style.thousands(ax.yaxis)


def renewal(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each programme's capital against its cost, with the efficient frontier and the budget.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `Portfolio.renewal`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 20, 0)
    >>> table = portfolio.renewal([mp.Cover(share=0.3, premium=7)], budget=2)
    >>> mp.plots.renewal(table).get_ylabel()
    'Capital: VaR 99.5% less the mean'
    """
    ax, stated = style.axes(ax), table.attrs
    frontier, others = table[table["efficient"]].sort_values("cost"), table[~table["efficient"]]
    ax.plot("cost", "capital", "o", data=others, color=GREY, ms=4, alpha=0.6, label="Others")
    # A budget between two programmes buys only the cheaper, hence the steps.
    ax.step("cost", "capital", "o-", data=frontier, where="post", color=BLUE, label="Efficient")
    best = table.sort_index().iloc[0]
    name = textwrap.fill(f"Best: {style.literal(names_text(best['covers']), 90)}", 40)
    ax.plot(best["cost"], best["capital"], "*", color=ORANGE, ms=16, label=name)
    if stated["budget"] <= 2 * table["cost"].max():
        ax.axvline(stated["budget"], color=ORANGE, ls="--", lw=1, label="Budget")
    capital = f"Capital: {stated['measure']} {level(stated['kappa'])} less the mean"
    ax.set(xlabel="Cost: expected premiums less expected recoveries", ylabel=capital)
    for axis in (ax.xaxis, ax.yaxis):
        style.thousands(axis)
    ax.legend(frameon=False)
    return ax
