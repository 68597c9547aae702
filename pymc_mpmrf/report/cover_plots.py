"""A programme, drawn as brokers draw a tower."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..risk.covers.terms import Cover
from ..risk.covers.tower import slice_of
from ..risk.positions import Book, steps_of
from . import style
from .style import BLUE, SKY

_UNITS = {"claim": "Each claim", "occurrence": "Each occurrence", "period": "The period's total"}
# A layer that is thinner than this share of its panel has no room for two lines.
_THIN = 0.1


def layered(book: Book) -> list[dict[str, Cover]]:
    """Its steps, or none if they are all quota shares."""
    steps = steps_of(book)
    return steps if any(cover.per for cover in book.covers.values()) else []


def draw_programme(steps: list[dict[str, Cover]], prices: pd.DataFrame, axes: Any) -> None:
    """A panel for each step. ``prices`` is `Capital.prices`."""
    rates = prices[prices["measure"] == "rate_on_line"].set_index("cover")["mean"].dropna()
    panels = np.ravel(axes)
    widths = [3 if any(cover.per for cover in step.values()) else 1 for step in steps]
    panels[0].get_gridspec().set_width_ratios(widths)
    for ax, step in zip(panels, steps, strict=True):
        _draw_step(style.axes(ax), step, rates)


def _draw_step(ax: Axes, step: dict[str, Cover], rates: pd.Series) -> None:
    slices = {name: slice_of(cover) for name, cover in step.items()}
    edges = sorted({edge for own in slices.values() for edge in own if edge < np.inf})
    top = (edges[-1] or 1) * (1.25 if any(np.isinf(end) for _, end in slices.values()) else 1.04)
    taken = list[tuple[float, float, float]]()
    for name in sorted(step, key=lambda name: (slices[name][0], -slices[name][1])):
        cover, (low, high) = step[name], np.minimum(slices[name], top)
        left = max([0, *(right for start, end, right in taken if start < high and low < end)])
        taken.append((low, high, left + cover.share))
        box = Rectangle((left, low), cover.share, high - low, fc=SKY, ec=BLUE, alpha=0.6)
        lines = [style.literal(name) + f", {cover.share:.0%}" * (cover.share < 1)]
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
