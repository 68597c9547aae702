"""Plots over time: the record's history against the model, and a backtest."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..results import history as tables
from ..results.at_risk import Scenario, period_name, portfolio_in
from ..results.view import FitView, fitted_of
from . import style
from .figures import level
from .style import BLUE, DARK, GREY, ORANGE, VERMILION

_TITLES = {"count": "Number of events", "total": "Total"}
_MOST_TICKS = 8


def history(
    fit: FitView,
    *,
    prob: float = 0.9,
    exposure: Any = None,
    covariates: Any = None,
    axes: Any = None,
) -> Array:
    """Each period's count and total against the model's band, and the period at risk.

    The band is of what the record would show: at the vertices that have a count, and as far as the
    period is developed. That of the period at risk is of all its claims.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    prob : float
        The probability that a period falls within the band.
    exposure, covariates : optional
        Those of the period at risk, as in `Fit.portfolio_at`. A fit that needs them and is given
        neither is shown without that period.
    axes : array of matplotlib.axes.Axes, optional
        Two, or one if there are no totals. By default, those of a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> [ax.get_ylabel() for ax in mp.plots.history(fit)]
    ['Number of events', 'Total']
    """
    fitted, at, ahead = fitted_of(fit), Scenario(exposure, covariates), None
    is_steady = fitted.spec.exposure.data is None and fitted.spec.covariates.columns.empty
    if is_steady or exposure is not None or covariates is not None:
        ahead = period_name(fitted.spec, at), portfolio_in(fitted, at)
    table = tables.history(fitted, prob, ahead)
    if axes is None:
        import matplotlib.pyplot as plt

        size = (8.4, 2.8 * panels(table))
        axes = plt.subplots(panels(table), sharex=True, figsize=size, layout="constrained")[1]
    return draw_history(table, axes)


def panels(table: pd.DataFrame) -> int:
    return 1 + ("total" in table)


def draw_history(table: pd.DataFrame, axes: Any) -> Array:
    """Draw each period's count and total against the model's band, from a history's table."""
    axes, x = np.ravel(axes), np.arange(len(table))
    if len(axes) < panels(table):
        raise ValueError("This fit has counts and totals; give two axes.")
    ahead, prob = tables.is_ahead(table).to_numpy(), table["prob"].iloc[0]
    partial = (table["count"].notna() & (table["recorded"] < tables.WHOLE)).to_numpy()
    for ax, name in zip(map(style.axes, axes), list(_TITLES)[: panels(table)], strict=False):
        lower, median, upper = (table[f"{name}_{end}"].to_numpy() for end in tables.ENDS)
        ax.plot(x, median, color=BLUE, label="Model's median")
        ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0, label=f"{level(prob)} band")
        marks: dict[str, Any] = {
            "color": DARK,
            "ls": "",
            "marker": "o",
            "ms": 4 if len(x) < 70 else 2.5,
        }
        ax.plot(x[~partial], table[name][~partial], label="Observed", **marks)
        if partial.any():
            ax.plot(x[partial], table[name][partial], mfc="white", label="Partly recorded", **marks)
        if ahead.any():
            reach = median[ahead] - lower[ahead], upper[ahead] - median[ahead]
            ax.errorbar(
                x[ahead],
                median[ahead],
                reach,
                color=VERMILION,
                fmt="D",
                capsize=3,
                label="Period at risk",
            )
        ax.set(ylabel=_TITLES[name], ylim=(0, None))
        style.thousands(ax.yaxis)
        _label_periods(ax, table["period"])
    axes[0].legend(
        frameon=False, ncols=5, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1)
    )
    return axes


def backtest(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each forecast's band and VaR, and what then happened.

    Parameters
    ----------
    table : pandas.DataFrame
        From `pymc_mpmrf.backtest`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> figures = {"observed": 9, "lower": 4, "median": 8, "upper": 13, "VaR": 17}
    >>> mp.plots.backtest(pd.DataFrame(figures, [2024])).get_legend_handles_labels()[1]
    ['VaR', 'Observed', 'Forecast and its band']
    """
    ax, x = style.axes(ax), np.arange(len(table))
    kappa, prob = (
        f" {level(table.attrs[n])}" if n in table.attrs else "" for n in ("kappa", "prob")
    )
    reach = table["median"] - table["lower"], table["upper"] - table["median"]
    ax.errorbar(
        x,
        table["median"],
        reach,
        color=BLUE,
        fmt="_",
        ms=14,
        elinewidth=2,
        capsize=4,
        label=f"Forecast and its{prob} band",
    )
    if "baseline_median" in table:
        ends = table["baseline_lower"], np.minimum(table["baseline_upper"], table["VaR"].max())
        ax.vlines(x + 0.15, *ends, color=GREY, lw=2, label="Baseline's band")
    ax.plot(x, table["VaR"], "v", color=ORANGE, label=f"VaR{kappa}")
    ax.plot(x, table["observed"], "o", color=DARK, zorder=3, label="Observed")
    # A heavy tail's VaR would flatten all the rest.
    if table["VaR"].max() > 20 * table["median"].min() and table["median"].min() > 0:
        least = table[["lower", "observed", "median"]].where(lambda t: t > 0).min(axis=None)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.3)
    ax.set(ylabel="Total of the period", ylim=(0, None), xlim=(-0.5, len(x) - 0.5))
    style.thousands(ax.yaxis)
    _label_periods(ax, table.index.to_series())
    ax.legend(frameon=False, ncols=4, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def _label_periods(ax: Axes, periods: pd.Series) -> None:
    """Label the x axis with evenly spaced periods, of which the last is always one."""
    most = _MOST_TICKS * (2 if periods.map(str).str.len().max() <= 4 else 1)
    ticks = np.arange(len(periods))[:: -math.ceil(len(periods) / most)][::-1]
    ax.set_xticks(ticks, [style.literal(label, 12) for label in periods.iloc[ticks]])
