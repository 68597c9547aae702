"""The occurrence model's studies: python occurrences.py coverage|inflation|gradient [COUNT]"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pandas as pd
from common import quiet_fit, seconds, show
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.occurrences import likelihood_data
from pymc_mpmrf.bayes.specify import specify
from pymc_mpmrf.frequency.footprints import simulate_hits
from pymc_mpmrf.frequency.occurrence_likelihood import by_period
from pymc_mpmrf.risk.portfolio import loss_model_of

SHORT = {"chains": 1, "tune": 200, "draws": 200}
TREE = mp.Tree([("a", "b"), ("b", "c"), ("c", "d"), ("c", "e")])
LAM, THRESHOLD, YEARS = np.array([6.0, 7, 8, 6.5, 7.5]), 30, 30
SEVERITY = stats.genpareto([0.1, 0, 0.15, -0.05, 0.05], THRESHOLD, [11, 13, 10, 14, 12])
HIT, LOADING = np.array([0.35, 0.4, 0.45, 0.3, 0.4]), np.array([0.7, 0.8, 0.85, 0.75, 0.6])
MODELS = {
    "occurrence": (np.array([0.9, 0.85, 0.8, 0.88]), {"hit": HIT, "loading": LOADING}),
    "paper's": (np.array([0.55, 0.6, 0.5, 0.58]), {}),
}


def record(portfolio, years, seed):
    """Simulated events, with their occurrences."""
    losses = loss_model_of(portfolio).losses.take(np.zeros(years, int))
    hits, names = (
        simulate_hits(np.random.default_rng(seed), losses.counts),
        np.array(portfolio.tree.vertices),
    )
    amounts = {"period": hits.row, "occurrence": hits.occurrence, "vertex": names[hits.vertex]}
    amounts = pd.DataFrame(amounts | {"amount": losses.amounts_of(hits)})
    counts = pd.crosstab(amounts["period"], amounts["vertex"]).reindex(range(years), fill_value=0)
    return mp.Events(counts, amounts, thresholds=THRESHOLD)


def _one(name, seed):
    alpha, options = MODELS[name]
    true = mp.Portfolio(TREE, LAM, alpha, SEVERITY, **options)
    truth, events, row = true.risk(0.99), record(true, YEARS, seed), {}
    for model in ("occurrence", "paper's")[: 1 + (name == "paper's")]:
        fit = quiet_fit(events, occurrences=model == "occurrence", random_seed=seed, **SHORT)
        band = mp.bands(fit.portfolio.risk(0.99, tolerance=1e-3))[["TVaR", "contribution"]]
        inside = (band.sel(band="lower") <= truth) & (truth <= band.sel(band="upper"))
        row[model] = {key: inside[key].mean().item() for key in inside} | {
            "TVaR bias": (band["TVaR"].sel(band="median") / truth["TVaR"] - 1).item(),
            "with a divergence": fit.divergences > 0,
        }
        if model == name and seed % 4 == 0:
            row[model]["checks failed"] = (~fit.checks["passed"]).mean()
    return row


def _study(name, count):
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = list(pool.map(partial(_one, name), range(count)))
    rows = [{"fitted": m, **pd.DataFrame([row[m] for row in found]).mean()} for m in found[0]]
    show(f"Coverage of 90% bands over {count} records simulated from the {name} model", rows)


def coverage(count=200):
    """The tree and the severities are fitted too."""
    _study("occurrence", count)


def inflation(count=100):
    """Whether the larger model adds capital where the paper's is true."""
    _study("paper's", count)


def gradient():
    """Its cost, as the tree grows with the same hits and as the hits grow on the same tree."""
    rows = []
    for width, rate in ((10, 10), (100, 1), (1000, 0.1), (100, 4), (100, 16)):
        tree = mp.Tree(nx.path_graph(width))
        true = mp.Portfolio(tree, rate, 0.8, stats.expon(THRESHOLD), hit=0.5, loading=0.7)
        events = record(true, 200, 0)
        spec = specify(events, tree, "gpd", occurrences=True)
        (schedule, amounts, *_), flat = likelihood_data(spec), np.ones(width)
        chances = special.log_ndtr(np.random.default_rng(0).normal(size=len(amounts)))
        vector = np.r_[rate * flat, 0.8 * flat[1:], 0.5 * flat, 0.7 * flat, 0, chances][None]
        took = seconds(partial(by_period, schedule.shares, vector, schedule.steps))
        rows.append({"vertices": width, "hits": len(amounts), "ms": 1e3 * took})
    show(
        "Log-likelihood and gradient", [row | {"ratio": row["ms"] / rows[0]["ms"]} for row in rows]
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, inflation, gradient)}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
