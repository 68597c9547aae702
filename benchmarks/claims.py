"""How a fit's cost grows with the number of simulated claims: python claims.py [SEVERITY ...]

Times are processor seconds, at 5 vertices and 40 periods, with the default 6,000 iterations.
"""

import sys
import time

import numpy as np
import pandas as pd
from common import model_of, quiet_fit, seconds, show
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.sampling.density import Density
from pymc_mpmrf.results.view import fitted_of


def events_of(claims):
    tree, lam, alpha = model_of("random", 5, claims / 200)
    counts = mp.CountLaw(tree, lam, alpha).simulate(40, random_seed=0).to_pandas()
    period, vertex = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), 5)
    table = pd.DataFrame({"period": period, "vertex": vertex})
    table["amount"] = stats.lognorm(1.2, scale=1000).rvs(len(table), 0)
    return mp.Events(counts, table, thresholds=0), tree


def one_case(severity, claims):
    events, tree = events_of(claims)
    start = time.process_time()
    fit = quiet_fit(events, tree, severity=severity, random_seed=0)
    fitted = time.process_time()
    _ = fit.checks
    checked = time.process_time()
    builder = build(fitted_of(fit).spec, reusable=True)
    (density := Density(builder)).compile()
    gradient = density.function()
    return {
        "severity": severity,
        "claims": claims,
        "gradient µs": 1e6 * seconds(lambda: gradient(density.start)),
        "fit s": fitted - start,
        "checks s": checked - fitted,
        "R-hat": fit.convergence["r_hat"].max(),
    }


if __name__ == "__main__":
    for severity in sys.argv[1:] or [None, "lognormal", "gamma", "spliced"]:
        one_case(severity, 1000)
        rows = pd.DataFrame([one_case(severity, claims) for claims in (10**4, 10**6)])
        show(severity, rows.assign(ratio=rows["gradient µs"] / rows["gradient µs"][0]))
