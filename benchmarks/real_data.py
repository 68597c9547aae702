"""The command line on the real data, timed after a run to warm up: python real_data.py DIR"""

import sys

from common import DATA, show
from startup import COMMAND, run

import pymc_mpmrf as mp

CASES = {
    "ireland": ["ireland/daily_mm.csv", "--quantile", "0.98"],
    "colorado": ["colorado/daily_mm.csv", "--quantile", "0.98"],
    "danish": ["danish-fire/danishmulti.csv", "--period", "month"],
}

if __name__ == "__main__":
    rows = []
    for name, (file, *options) in CASES.items():
        out = f"{sys.argv[1]}/{name}"
        words = [COMMAND, "fit", str(DATA / file), *options, "--out", out, "--no-shared-factor"]
        run(*words, "--draws", "20", "--tune", "20")
        row = {"data": name, "s": run(*words)}
        fit = mp.load(f"{out}/fit.nc")
        rows.append(row | {"R-hat": fit.convergence["r_hat"].max(), "divergences": fit.divergences})
    show("pymc-mpmrf fit, from file to report", rows)
