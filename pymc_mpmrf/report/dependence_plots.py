"""Plots of the tree and of the correlations it implies."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..bayes.estimates.tree import residuals
from ..core.arrays import Array
from ..frequency.tree import Tree, index_of
from ..results.view import FitView, fitted_of
from ..risk.bands import bands
from ..risk.portfolio import Portfolio, loss_model_of
from . import style
from .style import BLUE, DARK, GREY, SKY, VERMILION

_MOST_NAMED = 80


def tree_size(vertices: int) -> tuple[float, float]:
    return (7.2, 1.6 + 0.3 * vertices) if vertices <= 12 else (8.5, 8.5)


def _outline(tree: Tree) -> Array:
    """Positions at which to draw the tree's vertices: x is the depth from the tree's centre.

    Each vertex has a row of its own, so that no labels overlap.
    """
    graph = nx.Graph(index_of(tree).ends.tolist()) if tree.edges else nx.empty_graph(1)
    start = max(nx.shortest_path_length(graph, 0).items(), key=lambda item: item[1])[0]
    spine = max(nx.shortest_path(graph, start).values(), key=len)
    root = spine[len(spine) // 2]
    depth, positions = nx.shortest_path_length(graph, root), np.empty((len(graph), 2))
    for row, vertex in enumerate(nx.dfs_preorder_nodes(graph, root)):
        positions[vertex] = depth[vertex], -row
    return positions


def placed(tree: Tree, coordinates: Any) -> tuple[Array, float]:
    """The vertices' positions from the user's coordinates, and the aspect ratio of a true map."""
    if not isinstance(coordinates, pd.DataFrame):
        coordinates = pd.DataFrame.from_dict(dict(coordinates), "index", columns=["x", "y"])
    names = {str(name).casefold(): name for name in coordinates}
    pairs = [
        p for p in (("lon", "lat"), ("longitude", "latitude"), ("x", "y")) if set(p) <= set(names)
    ]
    if not pairs:
        raise ValueError("coordinates needs the columns lon and lat, or x and y.")
    known = coordinates[[index_of(tree).vertices.knows([label]) for label in coordinates.index]]
    positions = known[[names[n] for n in pairs[0]]].to_numpy(float)[
        index_of(tree).vertices.order(known.index, "coordinates")
    ]
    if not np.isfinite(positions).all():
        vertex = tree.vertices[np.isfinite(positions).all(axis=1).argmin()]
        raise ValueError(f"coordinates has no position for {vertex!r}; supply it.")
    return positions, 1.0 if pairs[0][0] == "x" else 1 / np.cos(np.radians(positions[:, 1].mean()))


def _edges(portfolio: Portfolio) -> tuple[Array, Array, str]:
    """The edges to draw, each one's correlation or probability, and which of the two that is."""
    draws = loss_model_of(portfolio).losses.counts
    if len(draws.links) == 1:
        name = "correlation α" if draws.hits is None else "correlation α of the footprints"
        return index_of(portfolio.tree).ends, np.median(draws.alpha, axis=0), name
    ends, times = np.unique(
        np.sort(draws.links[..., :2].reshape(-1, 2)), axis=0, return_counts=True
    )
    in_tree = {tuple(edge) for edge in np.sort(index_of(portfolio.tree).ends)}
    kept = (times >= 0.1 * len(draws)) | [tuple(edge) in in_tree for edge in ends]
    return ends[kept], times[kept] / len(draws), "probability of the edge"


def tree(
    source: FitView | Portfolio,
    *,
    risk: xr.Dataset | None = None,
    coordinates: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The tree, with vertices sized by contribution and edges marked with α or their probability.

    Parameters
    ----------
    source : Fit or Portfolio
        In place of a fit with exposure or covariates, give its `Fit.portfolio_at`.
    risk : xarray.Dataset, optional
        A result of `Portfolio.risk`, whose highest level is used. By default that at 0.99.
    coordinates : pandas.DataFrame or dict, optional
        A table by vertex with the columns lon and lat, or x and y; or a dict of (x, y).
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> sorted(text.get_text() for text in mp.plots.tree(portfolio).texts)
    ['0.50', 'a', 'b']
    """
    portfolio = source if isinstance(source, Portfolio) else fitted_of(source).reference
    risk = style.thinned(source).risk(tolerance=style.CURVE_TOLERANCE) if risk is None else risk
    names = list(portfolio.tree.coords["vertex"])
    share = (
        bands(risk.sel(kappa=risk["kappa"].max()))["share"]
        .sel(band="median", vertex=names)
        .fillna(1)
        .values
    )
    few, (ends, values, meaning) = len(names) <= 20, _edges(portfolio)
    ax = style.axes(ax, tree_size(len(names)))
    if coordinates is None:
        positions = _outline(portfolio.tree)
    else:
        positions, aspect = placed(portfolio.tree, coordinates)
        ax.set_aspect(aspect, "datalim")
    elbows = coordinates is None and len(ends) == len(names) - 1
    if own_factors := loss_model_of(portfolio).losses.counts.own:
        kept = ~np.isin(ends, own_factors.places).any(axis=1)
        ends, values = ends[kept], values[kept]
    paths = positions[ends]
    if elbows:
        paths = np.take_along_axis(paths, paths[..., :1].argsort(axis=1), axis=1)
        paths = np.insert(paths, 1, np.c_[paths[:, 0, 0], paths[:, 1, 1]], axis=1)
    widths = (0.4 + 3.5 * values) * (1 if few else 0.7)
    ax.add_collection(LineCollection(list(paths), linewidths=widths, colors=GREY, zorder=1))
    areas = share / max(share.max(), 1e-300) * (420 if few else 90)
    ax.scatter(positions[:, 0], positions[:, 1], s=areas, color=SKY, edgecolor=BLUE, zorder=2)
    size, extent = 9 if few else 6, np.ptp(positions, axis=0).max() or 1.0
    if few or (elbows and len(names) <= _MOST_NAMED):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        # An edge too short for its number would only hide its ends.
        roomy = elbows | (abs(paths[:, -1] - paths[:, 0]).max(axis=1) > 0.09 * extent)
        for (x, y), value in zip(paths[roomy, -2:].mean(axis=1), values[roomy], strict=True):
            ax.text(
                x, y, f"{value:.2f}", size=size - 1, ha="center", va="center", bbox=box, zorder=3
            )
    # On a map only so many names fit, so they go to the largest.
    named = np.argsort(-share)[: _MOST_NAMED if coordinates is None else 20 if few else 10]
    for rank, vertex in enumerate(named):
        gap, offsets = (
            np.sqrt(areas[vertex]) / 2 + 2,
            (positions[named] - positions[vertex]) / extent,
        )
        if (
            not few
            and coordinates is not None
            and (abs(offsets[:rank]) < [0.1, 0.04]).all(axis=1).any()
        ):
            continue
        crowded_above = ((abs(offsets).max(axis=1) < 0.1) & (offsets[:, 1] > 0)).any()
        side: dict[str, Any] = {"xytext": (gap, 0), "va": "center"}
        if coordinates is not None:
            side = {"xytext": (0, -gap - size if crowded_above else gap), "ha": "center"}
        label = style.literal(names[vertex], among=names)
        ax.annotate(
            label, tuple(positions[vertex]), textcoords="offset points", size=size, zorder=4, **side
        )
    ax.margins(0.12 if few else 0.05)
    ax.set_axis_off()
    measure = risk.attrs.get("allocate", "TVaR")
    ax.set_title(f"Area: contribution to {measure}. Edge: {meaning}", size="medium")
    return ax


def correlations(fit: FitView, *, ax: Axes | None = None) -> Axes:
    """Each pair's observed correlation of counts against the model's, on and off the tree.

    Parameters
    ----------
    fit : Fit
        The fit to check.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> mp.plots.correlations(fit).get_legend_handles_labels()[1]
    ['Other pairs', 'Edges of the tree']
    """
    ax, spec = style.axes(ax, (4.8, 4.6)), fitted_of(fit).spec
    width = len(fit.tree.vertices)
    observed = residuals(spec).corr(min_periods=3).to_numpy()
    law = fitted_of(fit).reference.thin(int(np.clip(2**22 // width**2, 3, style.DRAWS))).counts
    model, on = law.correlation().values.mean(axis=0), np.zeros((width, width), dtype=bool)
    on[tuple(np.sort(index_of(fit.tree).ends).T)] = True
    # A vertex with its own factor shares no events along its edges.
    on[spec.volatile] = on[:, spec.volatile] = False
    off, size = np.triu(~on, 1), 22 if width <= 20 else 5
    ax.scatter(
        model[off],
        observed[off],
        s=size,
        c=BLUE,
        alpha=0.6,
        lw=0,
        label="Other pairs",
        rasterized=width > 100,
    )
    ax.scatter(
        model[on],
        observed[on],
        s=1.5 * size + 6,
        c=VERMILION,
        marker="^",
        lw=0,
        label="Edges of the tree",
    )
    ax.axline((0, 0), slope=1, color=DARK, lw=0.8)
    ax.set(xlabel="Correlation in the model", ylabel="Observed correlation", xlim=(-0.05, 1))
    ax.set_ylim(np.nanmin(observed, initial=0) - 0.05, 1)
    ax.legend(frameon=False, loc="lower right")
    return ax
