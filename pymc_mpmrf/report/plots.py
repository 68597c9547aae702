"""Plots. Each draws on ``ax``, or on a new figure, and returns the axes."""

from .check_plots import (
    checks,
    mean_residual_life,
    occurrences,
    pit,
    rootogram,
    shape_stability,
    tail,
)
from .cover_plots import renewal
from .dependence_plots import correlations, tree
from .risk_plots import contributions, exceedance, shares, sharing, tvar
from .time_plots import backtest, history

__all__ = [
    "backtest",
    "checks",
    "contributions",
    "correlations",
    "exceedance",
    "history",
    "mean_residual_life",
    "occurrences",
    "pit",
    "renewal",
    "rootogram",
    "shape_stability",
    "shares",
    "sharing",
    "tail",
    "tree",
    "tvar",
]
