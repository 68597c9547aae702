"""Plots of the capital and of who carries it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..core.arrays import Array
from ..results.statistics import period_amounts
from ..results.view import FitView, fitted_of
from ..risk.bands import bands
from ..risk.portfolio import Portfolio, loss_model_of
from ..risk.positions import Insurable
from . import style
from .figures import level
from .style import BLUE, CURVE_TOLERANCE, DARK, GREEN, VERMILION

_LEVELS = 1 - np.geomspace(0.5, 0.001, 9)
MOST_ROWS = 70


def _levels(kappa: Any) -> Array:
    return _LEVELS if kappa is None else np.sort(np.atleast_1d(kappa))


def tvar(
    source: FitView | Portfolio, *, kappa: Any = None, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """TVaR over the level with its band, beside the predictive and the independent curve.

    Parameters
    ----------
    source : Fit or Portfolio
        In place of a fit with exposure or covariates, give its `Fit.portfolio_at`.
    kappa : list of float, optional
        The levels. By default nine, from 0.5 to 0.999.
    prob : float
        The probability that the band holds.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.tvar(fit, kappa=[0.9, 0.99]).get_legend_handles_labels()[1]
    ['Posterior median', '90% band', 'Predictive', 'If independent']
    """
    portfolio = style.thinned(source)
    risk = portfolio.risk(_levels(kappa), tolerance=CURVE_TOLERANCE)
    return draw_tvar(style.axes(ax), portfolio, risk, portfolio.independent(), prob)


def draw_tvar(
    ax: Axes, portfolio: Insurable, risk: xr.Dataset, independent: Insurable, prob: float
) -> Axes:
    """Draw TVaR over the level from the portfolio's ``risk``, with the curve under independence.

    The predictive curve takes the tolerance of ``risk``, so that it can reuse that work.
    """
    levels, tolerance = risk["kappa"].values, risk.attrs.get("tolerance", CURVE_TOLERANCE)
    x = style.level_axis(ax, levels)
    style.draw_band(ax, x, bands(risk["TVaR"], prob))
    if "draw" in risk.dims:
        predictive = portfolio.predictive_risk(levels, tolerance=tolerance)["TVaR"]
        ax.plot(x, predictive, color=VERMILION, ls="--", label="Predictive")
    apart = bands(independent.risk(levels, tolerance=CURVE_TOLERANCE)["TVaR"])
    ax.plot(x, apart.sel(band="median"), color=GREEN, ls=":", lw=2, label="If independent")
    if np.isinf(risk["TVaR"]).any():
        ax.set_title(f"TVaR is infinite in {np.isinf(risk['TVaR']).mean().item():.1%} of draws")
    ax.set_ylabel("TVaR")
    style.thousands(ax.yaxis)
    ax.legend(frameon=False)
    return ax


def observed_totals(fit: FitView) -> Array:
    """The totals of the fully recorded periods; empty if they are not comparable, or too few."""
    spec = fitted_of(fit).spec
    values = spec.values if not spec.has_amounts else period_amounts(spec)
    is_apart = spec.moves or spec.attritional is not None
    totals = np.zeros(0) if values is None or is_apart else values.sum(axis=1)
    totals = totals[np.isfinite(totals)]
    # A few points would pass for a whole curve.
    return totals if len(totals) >= 5 else totals[:0]


def _range_of_totals(portfolio: Portfolio, levels: list[float]) -> tuple[float, float]:
    ends = bands(portfolio.thin(20).risk(levels, tolerance=0.03)["VaR"]).sel(band="median").values
    return float(ends[0]), float(ends[1]) or loss_model_of(portfolio).severities.typical


def _amounts(portfolio: Portfolio, low: float, high: float, count: int) -> Array:
    """Evenly spread totals, on the lattice if the losses keep to one."""
    severities, amounts = loss_model_of(portfolio).severities, np.linspace(low, high, count)
    if severities.is_discrete and severities.unit:
        return np.unique(np.round(amounts / severities.unit)) * severities.unit
    return np.unique(amounts)


def _chances(portfolio: Portfolio, x: Array) -> xr.DataArray:
    """Each draw's chance of passing each total in ``x``, exact enough to plot.

    One lattice serves for all the totals but the smallest.
    """
    if loss_model_of(portfolio).severities.is_discrete:
        return portfolio.exceedance(x, tolerance=0.03)["probability"]
    distribution = portfolio.distribution(upper=1.05 * x[-1], tolerance=CURVE_TOLERANCE / 3)
    small = x < 5 * distribution.attrs["step"]
    # The lattice's cdf at a point is the true one half a step further.
    chances = 1 - distribution["cdf"].interp(loss=x[~small] - distribution.attrs["step"] / 2)
    parts = [portfolio.exceedance(x[small], tolerance=0.03)["probability"]] if small.any() else []
    return xr.concat([*parts, chances.assign_coords(loss=x[~small])], "loss")


def exceedance(
    source: FitView | Portfolio, *, observed: Any = None, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The chance of exceeding each total, with its band and the observed totals.

    Parameters
    ----------
    source : Fit or Portfolio
        In place of a fit with exposure or covariates, give its `Fit.portfolio_at`.
    observed : array_like, optional
        The totals to show. A fit supplies those of its complete periods, if there are five or more.
    prob : float
        The probability that the band holds.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
    >>> mp.plots.exceedance(portfolio, observed=[20, 45, 90]).get_legend_handles_labels()[1]
    ['Model', 'Observed']
    """
    ax, portfolio = style.axes(ax), style.thinned(source)
    if observed is None:
        observed = () if isinstance(source, Portfolio) else observed_totals(source)
    totals = np.sort(np.asarray(observed, dtype=float))
    totals = totals[np.isfinite(totals)]
    low, high = _range_of_totals(portfolio, [0.02, 0.999])
    x = _amounts(portfolio, totals.min(initial=low), totals.max(initial=high), 60)
    style.draw_band(ax, x, bands(_chances(portfolio, x), prob))
    return _beside_totals(ax, totals)


def draw_quantiles(ax: Axes, band: xr.DataArray, observed: Any) -> Axes:
    """Draw the exceedance curve and its band from the ``band`` of the VaR at several levels."""
    style.draw_band(ax, 1 - band["kappa"].values, band, sideways=True)
    return _beside_totals(ax, np.sort(observed))


def _beside_totals(ax: Axes, totals: Array) -> Axes:
    if len(totals):
        chances = np.arange(len(totals), 0, -1) / (len(totals) + 1)
        ax.plot(totals, chances, "o", color=DARK, ms=3.5, label="Observed")
    ax.set(yscale="log", ylim=(min(5e-4, 0.5 / (len(totals) + 1)), 1.2))
    ax.set(xlabel="Total of one period", ylabel="Chance of a larger total")
    ax.yaxis.set_major_formatter(lambda value, _: level(value))
    ax.locator_params(axis="x", nbins=6)
    style.thousands(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def return_periods(table: pd.DataFrame, axes: Sequence[Axes]) -> None:
    """Draw `Capital.return_periods` on two axes: a period's total, and its largest occurrence."""
    titles = {"aggregate": "Total of a period (AEP)", "occurrence": "Largest occurrence (OEP)"}
    looks = {"gross": (BLUE, "-"), "net": (VERMILION, "--"), "ceded": (GREEN, ":")}
    table = table if "position" in table else table.assign(position="gross")
    for ax, (curve, title) in zip(map(style.axes, axes), titles.items(), strict=True):
        for side, rows in table[table["curve"] == curve].groupby("position", sort=False):
            (colour, dashes), x = looks[side], rows["return_period"]
            ax.plot(x, rows["median"], color=colour, ls=dashes, label=side.capitalize())
            ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)
        ax.set(xscale="log", xlabel="Return period", title=title, ylim=(0, None))
        style.thousands(ax.xaxis)
        style.thousands(ax.yaxis)
    if table["position"].nunique() > 1:
        axes[1].legend(frameon=False, loc="upper left")


def forest_size(rows: int) -> tuple[float, float]:
    return 6.4, 1.2 + min(rows, MOST_ROWS) * (0.26 if rows < 25 else 0.125)


def contributions(
    risk: xr.Dataset,
    *,
    kappa: float | None = None,
    share: bool = False,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of the vertices' contributions. Past 70 vertices, the largest 70 are shown.

    Parameters
    ----------
    risk : xarray.Dataset
        A result of `Portfolio.risk`.
    kappa : float, optional
        One of its levels. By default the highest.
    share : bool
        Whether to show shares of the capital, and not amounts.
    prob : float
        The probability that the band holds.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> mp.plots.contributions(portfolio.risk(0.99), share=True).get_xlabel()
    'Share of TVaR 99%'
    """
    kappa = float(risk["kappa"].max()) if kappa is None else kappa
    band = bands(risk.sel(kappa=kappa), prob)["share" if share else "contribution"]
    band = band.sortby(band.sel(band="median", drop=True))[-MOST_ROWS:]
    ax, y = style.axes(ax, forest_size(len(band))), np.arange(len(band))
    lower, median, upper = band.values.T
    edge = 1.1 * np.max(band.values[np.isfinite(band.values)], initial=0) or 1
    ax.hlines(y, np.minimum(lower, edge), np.minimum(upper, edge), color=BLUE, lw=2)
    ax.plot(median, y, "o", color=BLUE, mfc="white", ms=5 if len(y) < 25 else 3.5)
    if (endless := np.isinf(upper)).any():
        ax.plot(np.full(endless.sum(), edge), y[endless], ">", color=VERMILION, label="Infinite")
        ax.legend(frameon=False)
    ax.set_yticks(
        y,
        [style.literal(v, among=band["vertex"].values) for v in band["vertex"].values],
        fontsize=None if len(y) < 25 else 7,
    )
    measure = risk.attrs.get("allocate", "TVaR")
    name = f"{'Share of' if share else 'Contribution to'} {measure} {level(kappa)}"
    ax.set(xlabel=f"{name}: median and {level(prob)} band" if (lower < upper).any() else name)
    ax.set(xlim=(0, None), ylim=(-0.7, len(y) - 0.3))
    if len(y) < risk.sizes["vertex"]:
        ax.set_title(f"The largest {len(y)} of {risk.sizes['vertex']:,}")
    ax.grid(axis="x", alpha=0.3)
    style.thousands(ax.xaxis)
    if share:
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def shares(source: FitView | Portfolio, *, kappa: Any = None, ax: Axes | None = None) -> Axes:
    """Each vertex's median share of TVaR over the level.

    Parameters
    ----------
    source : Fit or Portfolio
        In place of a fit with exposure or covariates, give its `Fit.portfolio_at`.
    kappa : list of float, optional
        The levels. By default nine, from 0.5 to 0.999.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> [text.get_text() for text in mp.plots.shares(portfolio).get_legend().texts]
    ['b', 'a']
    """
    ax, levels = style.axes(ax, (7.2, 4.2)), _levels(kappa)
    median = bands(style.thinned(source).risk(levels, tolerance=CURVE_TOLERANCE))["share"].sel(
        band="median"
    )
    style.named_lines(ax, style.level_axis(ax, levels), median.values, median["vertex"].values)
    ax.set_ylabel("Share of TVaR")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def sharing(source: FitView | Portfolio, *, ax: Axes | None = None) -> Axes:
    """The share of each total that each vertex pays under the conditional-mean rule (medians).

    Parameters
    ----------
    source : Fit or Portfolio
        In place of a fit with exposure or covariates, give its `Fit.portfolio_at`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> mp.plots.sharing(portfolio).get_ylabel()
    'Share paid, by conditional mean'
    """
    ax, portfolio = style.axes(ax, (7.2, 4.2)), style.thinned(source).thin(40)
    low, high = _range_of_totals(portfolio, [0.01, 0.999])
    x = _amounts(portfolio, max(low, high / 50), high, 40)
    paid = portfolio.share(x[x > 0], tolerance=0.01)
    median = bands(paid / paid["loss"]).sel(band="median")
    style.named_lines(ax, x[x > 0], median.values, median["vertex"].values)
    ax.set(xlabel="Total of one period", ylabel="Share paid, by conditional mean")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.thousands(ax.xaxis)
    return ax
