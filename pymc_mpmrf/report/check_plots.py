"""Plots that test the model against the data, and that guide the choice of a threshold."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy import stats

from ..bayes.posterior import replicate
from ..core.arrays import Array
from ..core.labels import Axis
from ..data.events import Events
from ..frequency.tree import index_of
from ..results.occurrence_records import real_hits, simulated_hits
from ..results.simulator import untruncated
from ..results.view import FitView, fitted_of
from ..results.wording import TITLES, outcome
from ..risk.bands import bands
from ..risk.portfolio import loss_model_of
from . import style
from .figures import level
from .style import BLUE, DARK, GREY, SKY, VERMILION


def checks_shape(fit: FitView) -> tuple[int, int]:
    return max(-(-len(fit.checks) // 3), 1), 3


def checks(fit: FitView, *, axes: Any = None) -> Array:
    """Each predictive check: the simulated records' histogram, and the real record's line.

    Parameters
    ----------
    fit : Fit
        The fit to check.
    axes : array of matplotlib.axes.Axes, optional
        At least one for each row of `Fit.checks`. By default, those of a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.checks(fit)[0, 0].get_title().splitlines()[0]
    'Variance of the total count'
    """
    if axes is None:
        import matplotlib.pyplot as plt

        rows, columns = checks_shape(fit)
        axes = plt.subplots(rows, columns, figsize=(8.4, 1.9 * rows), layout="constrained")[1]
    panels = np.ravel(axes)
    if len(panels) < len(fit.checks):
        raise ValueError(f"There are {len(fit.checks)} checks; give at least that many axes.")
    for ax, check in zip(panels, fitted_of(fit).checks, strict=False):
        observed, result = check.observed.mean(), outcome(check)
        histogram = np.histogram(check.simulated, _bins(check.simulated))
        style.axes(ax).stairs(*histogram, fill=True, color=SKY)
        ax.axvline(
            observed,
            color=VERMILION if check.is_problem else DARK,
            lw=2,
            ls="-" if check.passed else "--",
        )
        restated = ", restated" if check.figures.get("is_restated") else ""
        title = textwrap.fill(TITLES[check.kind].capitalize() + restated, 34)
        ax.set_title(
            f"{title}\n{result}, p = {check.p_value:.3f}",
            size=9,
        )
        ax.spines["left"].set_visible(False)
        ax.set_yticks([])
        ax.tick_params(labelsize=8)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        style.thousands(ax.xaxis)
    for ax in panels[len(fit.checks) :]:
        ax.set_axis_off()
    return np.asarray(axes)


def _bins(values: Array, count: int = 24) -> list[float]:
    """The edges of a histogram's bins, which for whole numbers each hold equally many of them.

    Other bins would leave false gaps.
    """
    low, high = np.quantile(values, [0.001, 0.99])
    if (values % 1 != 0).any():
        return np.linspace(low, max(high, low + 1e-9 * max(abs(low), 1)), count + 1).tolist()
    width = np.ceil((high - low + 1) / count)
    return np.arange(np.floor(low) - 0.5, high + width, width).tolist()


def occurrences(fit: FitView, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """The occurrences' totals by return period, against those of records simulated from the fit.

    Totals are over the vertices that were observed, in the simulated records too.

    Parameters
    ----------
    fit : Fit
        Of any model, if its data have occurrences.
    prob : float
        The share of the simulated records that the band holds.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.occurrences(fit).get_legend_handles_labels()[1]
    ['Model, median', '90% of simulated records', 'Observed']
    """
    fitted, spec = fitted_of(fit), fitted_of(fit).spec
    if spec.occurrences is None or not len(totals := np.sort(real_hits(spec).totals())[::-1]):
        raise ValueError(
            "This fit's data have no occurrences with known totals. Daily values and wide tables "
            "of claims have them; for a long table, name its column of events with occurrence=."
        )
    ranks = np.unique(np.geomspace(1, max(len(totals) // 2, 1), 150).round().astype(int))
    rng = np.random.default_rng(fit.settings["random_seed"])
    records = simulated_hits(fitted.simulator, style.DRAWS, rng)
    largest = [
        np.r_[np.sort(hits.totals())[::-1], np.zeros(len(totals))][ranks - 1] for hits in records
    ]
    lower, median, upper = (
        bands(xr.DataArray(largest, dims=("draw", "rank")), prob).transpose("band", ...).values
    )
    ax, x = style.axes(ax), spec.occurrences.shares.sum() / ranks
    ax.plot(x, median, color=BLUE, label="Model, median")
    ax.fill_between(
        x, lower, upper, color=BLUE, alpha=0.2, lw=0, label=f"{level(prob)} of simulated records"
    )
    ax.plot(x, totals[ranks - 1], "o", color=DARK, ms=3, label="Observed")
    name = "Total of one occurrence" if spec.has_amounts else "Vertices hit by one occurrence"
    ax.set(xscale="log", xlabel="Return period, in periods", ylabel=name, ylim=(0, None))
    for axis in (ax.xaxis, ax.yaxis):
        style.thousands(axis)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False, loc="upper left")
    return ax


def _one_vertex(fit: FitView, vertex: Hashable) -> tuple[Array, Array]:
    """A vertex's observed counts (period,), and simulated ones (draw, period)."""
    column = index_of(fit.tree).vertices.place(vertex, "vertex")
    draws = fitted_of(fit).losses.counts
    counts = fitted_of(fit).spec.values[:, column]
    rng = np.random.default_rng(fit.settings["random_seed"])
    rows = np.linspace(0, len(draws) - 1, 1000).astype(int)
    chunks = np.array_split(rows, min(1 + 1000 * fitted_of(fit).spec.values.size // 2**21, 1000))
    simulated = np.concatenate(
        [
            replicate(fitted_of(fit).spec, fitted_of(fit).posterior, draws, c, rng)[..., column]
            for c in chunks
        ]
    )
    return counts[np.isfinite(counts)], simulated[:, np.isfinite(counts)]


def rootogram(fit: FitView, vertex: Hashable, *, ax: Axes | None = None) -> Axes:
    """How often each count occurred at one vertex, against the model, on a square-root scale.

    Parameters
    ----------
    fit : Fit
        The fit to check.
    vertex : label
        The one to show.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.rootogram(fit, "a").get_legend_handles_labels()[1]
    ['Model, 90% band', 'Model, mean', 'Observed']
    """
    ax, (counts, simulated) = style.axes(ax), _one_vertex(fit, vertex)
    low, high = np.quantile(simulated, [0.001, 0.999], method="nearest")
    low, high = min(low, counts.min()), max(high, counts.max())
    width = np.ceil((high - low + 1) / 30)
    edges = np.arange(low, high + width + 1, width) - 0.5
    x, times = edges[:-1] + width / 2, np.array([np.histogram(row, edges)[0] for row in simulated])
    ax.vlines(
        x, *np.quantile(times, [0.05, 0.95], axis=0), color=SKY, lw=5, label="Model, 90% band"
    )
    ax.plot(x, times.mean(axis=0), color=BLUE, label="Model, mean")
    ax.plot(
        x, np.histogram(counts, edges)[0], "o", color=DARK, ms=4, label="Observed", clip_on=False
    )
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set(xlabel="Count", ylabel="Periods", title=style.title(vertex), ylim=(0, None))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return ax


def pit(fit: FitView, vertex: Hashable, *, ax: Axes | None = None) -> Axes:
    """One vertex's probability integral transform, which follows the diagonal if the model fits.

    Parameters
    ----------
    fit : Fit
        The fit to check.
    vertex : label
        The one to show.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.pit(fit, "a").get_legend_handles_labels()[1]
    ['95% band if the model fits', 'Observed']
    """
    ax, (counts, simulated) = style.axes(ax, (4.6, 4.4)), _one_vertex(fit, vertex)
    below = (simulated < counts).mean(axis=0)
    at = (simulated == counts).mean(axis=0)
    u = np.linspace(0, 1, 101)
    # Each count is spread over its own step of the cdf, so no random jitter is needed.
    curve = np.clip((u[:, None] - below) / np.maximum(at, 1e-9), 0, 1).mean(axis=1)
    reach = stats.kstwo.ppf(0.95, len(counts))
    ax.fill_between(
        u, u - reach, u + reach, color=GREY, alpha=0.25, lw=0, label="95% band if the model fits"
    )
    ax.plot(u, u, color=DARK, lw=0.8)
    ax.plot(u, curve, color=BLUE, lw=2, label="Observed")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="Predictive probability", ylabel="Share of periods")
    ax.set_title(style.title(vertex))
    ax.legend(frameon=False, loc="upper left")
    return ax


def _over_thresholds(
    events: Events, vertex: Hashable, name: str, label: str, ax: Axes | None
) -> Axes:
    ax, curves = style.axes(ax), events.threshold_curves(vertex)
    ax.plot(curves.index, curves[name], "o-", color=BLUE, ms=3, label="Estimate")
    ax.fill_between(
        curves.index,
        curves[f"{name}_lower"],
        curves[f"{name}_upper"],
        color=BLUE,
        alpha=0.2,
        lw=0,
        label="95% interval",
    )
    if events.thresholds is not None:
        column = Axis.of("vertex", list(events.counts.columns)).place(vertex, "vertex")
        ax.axvline(
            events.thresholds.iloc[column], color=VERMILION, ls="--", label="Threshold in use"
        )
    ax.set(xlabel="Threshold", ylabel=label, title=style.title(vertex))
    ax.legend(frameon=False)
    return ax


def mean_residual_life(events: Events, vertex: Hashable, *, ax: Axes | None = None) -> Axes:
    """The mean excess over each threshold, which is straight where a GPD holds.

    Parameters
    ----------
    events : Events
        Data with amounts.
    vertex : label
        As for `Events.threshold_curves`, which has the figures.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 5, 0, stats.expon(scale=10))
    >>> events = mp.Events.from_claims(portfolio.simulate_events(100, random_seed=1))
    >>> mp.plots.mean_residual_life(events, "a").get_ylabel()
    'Mean excess'
    """
    return _over_thresholds(events, vertex, "mean_excess", "Mean excess", ax)


def shape_stability(events: Events, vertex: Hashable, *, ax: Axes | None = None) -> Axes:
    """The GPD shape over each threshold, which is level where a GPD holds.

    Parameters
    ----------
    events : Events
        Data with amounts.
    vertex : label
        As for `Events.threshold_curves`, which has the figures.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 5, 0, stats.expon(scale=10))
    >>> events = mp.Events.from_claims(portfolio.simulate_events(100, random_seed=1))
    >>> mp.plots.shape_stability(events, "a").get_ylabel()
    'GPD shape'
    """
    return _over_thresholds(events, vertex, "shape", "GPD shape", ax)


def tail(fit: FitView, vertex: Hashable, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """One vertex's amounts against its severity's tail, on logarithmic axes.

    With drift, the amounts are restated at the level of the period at risk.

    Parameters
    ----------
    fit : Fit
        One with amounts and a severity.
    vertex : label
        The one to show.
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

    >>> mp.plots.tail(fit, "a").get_legend_handles_labels()[1]
    ['Posterior median', '90% band', 'Observed']
    """
    column = index_of(fit.tree).vertices.place(vertex, "vertex")
    portfolio = fitted_of(fit).reference.thin(style.DRAWS)
    amounts = np.sort(untruncated(fitted_of(fit).spec)[column])
    if not len(amounts) or not fitted_of(fit).spec.has_amounts:
        raise ValueError(f"This fit has no amounts and severity for {vertex!r}, so it has no tail.")
    ax, x = style.axes(ax), np.geomspace(amounts[0], 1.3 * amounts[-1], 100)
    severity = loss_model_of(portfolio).severities.law_at(column)
    chances = np.broadcast_to(
        severity.survival(x)[:, 0], (len(loss_model_of(portfolio).losses), len(x))
    )
    style.draw_band(
        ax, x, bands(loss_model_of(portfolio).counts.batch.label(chances, amount=x), prob)
    )
    ax.plot(
        amounts,
        np.arange(len(amounts), 0, -1) / (len(amounts) + 1),
        "o",
        color=DARK,
        ms=3,
        label="Observed, restated" if fitted_of(fit).spec.amounts_move else "Observed",
    )
    ax.set(xscale="log", yscale="log", ylim=(0.2 / len(amounts), 1.3), title=style.title(vertex))
    ax.set(xlabel="Amount", ylabel="Chance of a larger amount")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 100 * x[0] else (1,)))
    ax.xaxis.set_minor_formatter(NullFormatter())
    style.thousands(ax.xaxis)
    ax.legend(frameon=False)
    return ax
