"""Whether the bands can be believed: python calibration.py coverage|ranks|alarms|scores [COUNT]"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
import pymc as pm
from common import DATA, model_of, quiet_fit, show
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compat import compare
from pymc_mpmrf.data.example import simulated_events
from pymc_mpmrf.risk.portfolio import loss_model_of

SHORT = {"chains": 1, "tune": 250, "draws": 500}
TREE, LAM, ALPHA, SEVERITY = mp.example_model()


def coverage(count=200):
    """How often 90% bands hold the truth, for 43 years of the paper's stations.

    The severities are known, so that their uncertainty cannot hide a fault in the dependence.
    """
    for strength, alpha in (("weak, alpha = 0.15", 0.15), ("strong, the paper's alpha", ALPHA)):
        true = mp.Portfolio(TREE, LAM, alpha, SEVERITY)
        truth, rows = true.risk(0.99), []
        for name, tree in (("true", TREE), ("estimated", None), ("averaged", "average")):
            held = []
            for seed in range(count):
                counts = true.counts.simulate(43, random_seed=seed).to_pandas()
                fit = quiet_fit(counts, tree, severity=SEVERITY, random_seed=seed, **SHORT)
                band = mp.bands(fit.portfolio.risk(0.99))[["TVaR", "contribution", "variance"]]
                inside = (band.sel(band="lower") <= truth) & (truth <= band.sel(band="upper"))
                bias = (band["TVaR"].sel(band="median") / truth["TVaR"] - 1).item()
                held.append(
                    {key: inside[key].mean().item() for key in inside} | {"TVaR bias": bias}
                )
            rows.append({"tree": name, **pd.DataFrame(held).mean()})
        show(f"Coverage over {count} simulated data sets: {strength}", rows)


def ranks(count=200):
    """Simulation-based calibration: the truth's rank among the draws should be uniform."""
    tree, rows, prior = model_of("random", 5)[0], [], pm.Gamma.dist(6, 1)
    for name, factor, average in (
        ("one tree", 0, 0),
        ("shared factor", 1, 0),
        ("averaged tree", 0, 1),
    ):
        found = []
        for seed in range(count):
            rng = np.random.default_rng([seed, 1])
            true_tree = model_of("random", 5, seed=seed)[0] if average else tree
            lam, logits = (
                rng.gamma(6, 1, 5),
                rng.normal(rng.normal(0, 1.5), rng.lognormal(np.log(0.5), 0.5), 4),
            )
            alpha = special.expit(logits) * mp.alpha_max(lam, true_tree)
            shape = rng.exponential(0.25) ** -2 if factor else None
            true = mp.Portfolio(true_tree, lam, alpha, factor_shape=shape)
            counts = true.counts.simulate(43, random_seed=rng).to_pandas()
            options = SHORT | {
                "draws": 990,
                "shared_factor": bool(factor),
                "priors": {"lam": prior},
            }
            fit = quiet_fit(counts, "average" if average else tree, random_seed=seed, **options)
            figures = [_figures(portfolio) for portfolio in (true, fit.portfolio.thin(99))]
            found.append(
                {key: (figures[1][key] < value).sum().item() for key, value in figures[0].items()}
            )
        bins = {
            key: np.bincount(column // 10, minlength=10)
            for key, column in pd.DataFrame(found).items()
        }
        rows.append({"model": name} | {key: stats.chisquare(b).pvalue for key, b in bins.items()})
    show(f"p-values of uniform ranks in 10 bins, over {count} simulated data sets", rows)


def _figures(portfolio):
    alpha = loss_model_of(portfolio).losses.counts.alpha
    return {
        "lam": portfolio.counts.lam.sel(vertex=0).values,
        "largest alpha": alpha.max(axis=1),
        "smallest alpha": alpha.min(axis=1),
        "TVaR": portfolio.risk(0.99)["TVaR"].values.ravel(),
    }


def alarms(count=200):
    """How often each predictive check fails on records simulated from the model."""
    failures = Counter()
    for seed in range(count):
        events = simulated_events(43, seed)
        days = np.random.default_rng(seed).integers(60, size=len(events.amounts))
        events.amounts["date"] = pd.to_datetime(365 * events.amounts["period"] + days, unit="D")
        failed = ~quiet_fit(events, random_seed=seed, **SHORT).checks["passed"]
        failures.update(failed.astype(int).to_dict() | {"any check": int(failed.any())})
    show(
        f"False alarms over {count} simulated data sets",
        [{"check": k, "rate": n / count} for k, n in failures.items()],
    )


def scores():
    """Leave-one-year-out scores of the Irish counts, by Pareto-smoothed importance sampling."""
    counts = pd.read_csv(DATA / "ireland" / "counts_q98.csv", index_col=0)
    models = {
        "independent": {"tree": "independent"},
        "MPMRF": {},
        "MPMRF, averaged tree": {"tree": "average"},
        "shared factor": {"shared_factor": True},
        "shared factor, averaged tree": {"shared_factor": True, "tree": "average"},
    }
    fits = {name: quiet_fit(counts, random_seed=1, **options) for name, options in models.items()}
    table = compare({name: fit.idata for name, fit in fits.items()})
    table["variance of the total"] = {
        n: f.portfolio.risk(0)["variance"].median().item() for n, f in fits.items()
    }
    print(table.round(1).to_string())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, ranks, alarms, scores)}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
