"""The plots' colours and shared helpers. The colours, Okabe and Ito's, suit colour-blind eyes."""

import textwrap
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

from ..core.arrays import Array
from ..core.messages import CONTROL
from ..results.view import FitView
from ..risk.portfolio import Portfolio, loss_model_of
from .figures import level

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
DARK, GREY = "#222222", "#999999"
# Curves use this many draws and this tolerance, since more would hardly show.
DRAWS, OCCURRENCE_DRAWS, CURVE_TOLERANCE = 200, 60, 3e-3


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object, most: int = 32, among: Iterable[object] = ()) -> str:
    """A label that matplotlib will not read as mathematics, short enough to fit.

    If another of those that it stands ``among`` would look the same, it is wrapped instead.
    """
    text = _printable(label)
    if len(text) > most:
        others = {_printable(other) for other in among} - {text}
        short = _shortened(text, most)
        text = (
            textwrap.fill(text, most) if short in {_shortened(x, most) for x in others} else short
        )
    return text.replace("$", r"\$")


def title(label: object) -> str:
    """A vertex's label as a plot's title: wrapped, and never shortened or read as maths."""
    return textwrap.fill(_printable(label), 40).replace("$", r"\$")


def _printable(label: object) -> str:
    return CONTROL.sub("\ufffd", " ".join(str(label).split()))


def _shortened(text: str, most: int) -> str:
    return f"{text[: most - 9]}…{text[-8:]}"


def thinned(source: FitView | Portfolio) -> Portfolio:
    portfolio = source if isinstance(source, Portfolio) else source.portfolio
    return portfolio.thin(curve_draws(portfolio))


def curve_draws(portfolio: Portfolio) -> int:
    every = loss_model_of(portfolio).losses.counts
    return min(DRAWS if every.hits is None else OCCURRENCE_DRAWS, len(every))


def thousands(axis: Axis) -> None:
    """Label an axis with commas, or in millions and billions where commas would be too long."""

    def label(value: float, _: object) -> str:
        for unit, name in ((1e9, " bn"), (1e6, " m")):
            if abs(value) >= unit:
                return f"{value / unit:,.6g}{name}"
        return f"{value:,.10g}"

    axis.set_major_formatter(FuncFormatter(label))


def level_axis(ax: Axes, levels: Array) -> Array:
    """Space the levels 90%, 99% and 99.9% evenly on the x axis, and return the positions."""
    ticks = np.array([0, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999])
    ticks = ticks[(ticks >= levels.min() - 1e-9) & (ticks <= levels.max() + 1e-9)]
    ticks = ticks if len(ticks) > 1 else levels
    ax.set_xticks(-np.log10(1 - ticks), [level(tick) for tick in ticks])
    ax.set_xlabel("Level")
    return -np.log10(1 - levels)


def draw_band(ax: Axes, x: Array, band: xr.DataArray, sideways: bool = False) -> None:
    lower, median, upper = band.transpose("band", ...).values
    is_fixed, fill = (lower == upper).all(), ax.fill_betweenx if sideways else ax.fill_between
    line = (median, x) if sideways else (x, median)
    ax.plot(*line, color=BLUE, label="Model" if is_fixed else "Posterior median")
    if not is_fixed:
        fill(
            x, lower, upper, color=BLUE, alpha=0.2, lw=0, label=f"{level(band.attrs['prob'])} band"
        )


def named_lines(ax: Axes, x: Array, lines: Array, names: Array) -> None:
    """Draw a line for each column of ``lines``, and name in the legend the ten that end highest."""
    last = np.array([column[np.isfinite(column)][-1:].sum() for column in lines.T])
    order, handles = np.argsort(-last, kind="stable"), []
    for rank, index in enumerate(order[:10]):
        colour = (BLUE, VERMILION, GREEN, ORANGE, PURPLE)[rank % 5]
        handles += ax.plot(x, lines[:, index], color=colour, ls="-" if rank < 5 else "--", zorder=3)
    labels = [literal(names[index], 24, names) for index in order[:10]]
    if len(order) > 10:
        handles += ax.plot(x, lines[:, order[10:]], color=GREY, lw=0.5, alpha=0.6)[:1]
        labels.append(f"{len(order) - 10} others")
    ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
