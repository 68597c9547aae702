"""The ten Nova Scotia rain gauges of Cossette, Côté, Dubeau and Marceau (arXiv 2412.00607)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..frequency.count_law import CountLaw
from ..frequency.tree import Tree
from ..severity.base import Frozen
from .events import Events, events_of, record_of
from .record import Source

# Rate a year, threshold in mm, and the excess's GPD scale and shape. The paper prints 22.8 for
# Greenwood's threshold, but its own mean severity and TVaR table need 25.4.
_STATIONS = {
    "Baddeck": (3.47, 37.6, 12.85, 0.0),
    "Upper Stewiacke": (9.51, 23.9, 11.16, 0.0),
    "Mount Uniacke": (7.00, 34.0, 13.51, 0.0),
    "Salmon Hole": (5.77, 33.0, 11.79, 0.19),
    "St Margaret's Bay": (6.84, 31.0, 13.18, 0.0),
    "Greenwood": (6.93, 25.4, 10.44, 0.12),
    "Shearwater": (7.67, 30.7, 13.94, -0.08),
    "Springfield": (8.49, 27.9, 13.68, 0.0),
    "Liverpool Big Falls": (8.72, 31.2, 15.05, 0.0),
    "Yarmouth": (10.35, 24.6, 10.84, 0.18),
}
# By the paper's station numbers, which count from 1.
_ALPHA = {
    (1, 2): 0.512,
    (2, 3): 0.622,
    (3, 4): 0.564,
    (3, 5): 0.554,
    (4, 6): 0.579,
    (5, 7): 0.488,
    (6, 8): 0.586,
    (8, 9): 0.625,
    (9, 10): 0.549,
}


class Example(NamedTuple):
    tree: Tree
    lam: pd.Series
    alpha: pd.Series
    severity: Frozen


def example_model() -> Example:
    """The ten-gauge rainfall model of Cossette and others, as the arguments of `Portfolio`.

    Returns
    -------
    tree : Tree
        The rain gauges, in Nova Scotia.
    lam, alpha : pandas.Series
        The yearly rates, and the edges' correlations.
    severity : frozen SciPy distribution
        Each station's threshold plus its generalised Pareto excess, in mm.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> round(mp.Portfolio(*mp.example_model()).risk(kappa=0.99)["TVaR"].item(), -1)
    5140.0
    """
    table = pd.DataFrame.from_dict(_STATIONS, "index", columns=["lam", "loc", "scale", "c"])
    tree = Tree([(table.index[u - 1], table.index[v - 1]) for u, v in _ALPHA], table.index)
    alpha = pd.Series(list(_ALPHA.values()), tree.coords["edge"], name="alpha")
    severity = stats.genpareto(table["c"], loc=table["loc"], scale=table["scale"])
    return Example(tree, table["lam"], alpha, severity)


def simulated_events(years: int, random_seed: int) -> Events:
    """Events simulated from the example model of ten rain gauges, over this many years."""
    model, rng = example_model(), np.random.default_rng(random_seed)
    count_law = CountLaw(model.tree, model.lam, model.alpha)
    counts = count_law.simulate(years, random_seed=rng).to_pandas().set_axis(range(1, years + 1))
    period, vertex = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), 10)
    _, loc, scale, shape = np.array(list(_STATIONS.values()))[vertex].T
    amounts = {"period": period + 1, "vertex": counts.columns[vertex]}
    amounts["amount"] = stats.genpareto.rvs(shape, loc, scale, random_state=rng)
    events = Events(counts, pd.DataFrame(amounts), thresholds=model.severity.kwds["loc"])
    return events_of(replace(record_of(events), source=Source("simulated events", "year")))
