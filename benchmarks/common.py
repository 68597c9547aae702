"""What the benchmarks share."""

import os
import time
import timeit
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import pymc_mpmrf as mp

DATA = Path(os.environ.get("PYMC_MPMRF_DATA", Path(__file__).parents[2] / "shared" / "data"))


def seconds(function, *, budget=0.5):
    """The fastest of five batches of calls, per call, after one call to warm up."""
    function()
    once = timed(function)[0]
    calls = max(int(budget / 5 / once), 1)
    return min(timeit.repeat(function, number=calls, repeat=5 if once < 2 else 2)) / calls


def timed(function):
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def model_of(shape, width, rate=7.0, seed=0):
    """A tree ("path", "star" or "random"), rates near ``rate``, and alpha at 60% of its bound."""
    graphs = {
        "path": lambda: nx.path_graph(width),
        "star": lambda: nx.star_graph(width - 1),
        "random": lambda: nx.random_labeled_tree(width, seed=seed),
    }
    tree = mp.Tree(graphs[shape]())
    lam = rate * np.random.default_rng(seed).uniform(0.7, 1.3, width)
    return tree, lam, 0.6 * mp.alpha_max(lam, tree)


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MPMRFWarning)
        return mp.fit(*arguments, **{"progressbar": False, "checks": False, **options})


def show(title, rows):
    table = pd.DataFrame(rows)
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
