"""How time and peak memory grow: python scale.py [--amounts]

Each case is a fit with its checks and the bands of all its draws, in a process of its own.
Severities are fixed, or with --amounts fitted too.
"""

import json
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
from common import model_of, quiet_fit, show, timed
from scipy import stats

import pymc_mpmrf as mp

SEVERITY = stats.genpareto(0.1, 30, 12)


def one_case(shape, width, periods, draws, amounts):
    tree, lam, alpha = model_of(shape, width)
    counts = mp.CountLaw(tree, lam, alpha).simulate(periods, random_seed=0).to_pandas()
    period, vertex = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), width)
    table = pd.DataFrame(
        {"period": period, "vertex": vertex, "amount": SEVERITY.rvs(len(vertex), 0)}
    )
    events, severity = mp.Events(counts, table, thresholds=30), "gpd" if amounts else SEVERITY
    # Loading the libraries and the compiled code is start-up, which startup.py measures.
    small = quiet_fit(events, tree, severity=severity, draws=8, tune=8, chains=2, random_seed=0)
    small.portfolio.thin(1).risk()
    fitting, fit = timed(
        lambda: quiet_fit(
            events, tree, severity=severity, draws=draws // 4, checks=True, random_seed=0
        )
    )
    banding, _ = timed(lambda: mp.bands(fit.portfolio.risk(0.99)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {
        "fit s": fitting,
        "bands s": banding,
        "peak GB": peak,
        "R-hat": fit.convergence["r_hat"].max(),
    }


def main():
    amounts, rows = "--amounts" in sys.argv, []
    shapes = ["random"] if amounts else ["path", "star", "random"]
    cases = [(shape, width, 50, 4000) for shape in shapes for width in (10, 100, 1000)]
    cases += [] if amounts else [("random", 100, 200, 4000), ("random", 100, 50, 16_000)]
    for case in cases:
        output = subprocess.check_output([sys.executable, __file__, json.dumps([*case, amounts])])
        row = dict(zip(("tree", "vertices", "periods", "draws"), case, strict=True)) | json.loads(
            output
        )
        first = next((r for r in rows if r["tree"] == row["tree"]), row)
        rows.append(
            row
            | {
                "time / first": (row["fit s"] + row["bands s"])
                / (first["fit s"] + first["bands s"])
            }
        )
    show("Fit and bands", rows)


if __name__ == "__main__":
    if sys.argv[-1].startswith("["):
        print(json.dumps(one_case(*json.loads(sys.argv[-1]))))
    else:
        main()
