"""How time and peak memory grow: python scale.py [TREE VERTICES PERIODS DRAWS fixed|fitted]

Each case is a fit with its checks and the bands of all its draws, in a process of its own. Times
are processor seconds; set NUMBA_NUM_THREADS=1 to keep waiting threads out of them.
"""

import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from common import model_of, quiet_fit
from scipy import stats

import pymc_mpmrf as mp

SEVERITY = stats.genpareto(0.1, 30, 12)
CASES = [
    *((tree, n, 50, 4000, "fixed") for n in (10, 100, 1000) for tree in ("random", "path", "star")),
    ("random", 100, 200, 4000, "fixed"),
    ("random", 100, 50, 16_000, "fixed"),
    ("random", 100, 50, 4000, "fitted"),
    ("random", 1000, 50, 4000, "fitted"),
]


def seconds_of(shape, width, periods, draws, severities, **options):
    tree, lam, alpha = model_of(shape, width)
    counts = mp.CountLaw(tree, lam, alpha).simulate(periods, random_seed=0).to_pandas()
    period, vertex = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), width)
    table = pd.DataFrame({"period": period, "vertex": vertex})
    table["amount"] = SEVERITY.rvs(len(table), 0)
    events = mp.Events(counts, table, thresholds=30)
    options |= {"severity": "gpd" if severities == "fitted" else SEVERITY, "draws": draws // 4}
    start = time.process_time()
    fit = quiet_fit(events, tree, checks=True, random_seed=0, **options)
    fitted = time.process_time()
    mp.bands(fit.portfolio.risk(0.99))
    return fitted - start, time.process_time() - fitted, fit.convergence["r_hat"].max()


def one_case(shape, width, periods, draws, severities):
    # Loading the libraries and the compiled code is start-up, which startup.py measures.
    seconds_of("path", 3, 10, 40, severities, tune=20)
    fit, bands, r_hat = seconds_of(shape, int(width), int(periods), int(draws), severities)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(*sys.argv[1:], f"fit {fit:.1f} s, bands {bands:.2f} s, {peak:.2f} GB, R-hat {r_hat:.3f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        one_case(*sys.argv[1:])
    else:
        for case in CASES:
            subprocess.run([sys.executable, __file__, *map(str, case)], check=True)
