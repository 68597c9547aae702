"""The command line on real data, once warm: python real_data.py DIR [DATA...] [MODEL...]"""

import os
import subprocess
import sys

import pandas as pd
from common import DATA, show
from startup import COMMAND, run

import pymc_mpmrf as mp

CASES = {
    "ireland": ["ireland/daily_mm.csv", "--quantile", "0.98"],
    "colorado": ["colorado/daily_mm.csv", "--quantile", "0.98"],
    "danish": ["danish-fire/danishmulti.csv"],
}
MODELS = {
    "counts": ["--plain", "--no-shared-factor"],
    "occurrences": ["--plain", "--no-shared-factor", "--occurrences"],
    "default": [],
}
WARM = set()


def usage_of(words):
    """Processor seconds, and the peak memory in GB."""
    _, status, usage = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def measure(name, model):
    (file, *options), out = CASES[name], f"{sys.argv[1]}/{name}-{model}"
    words = [COMMAND, "fit", str(DATA / file), *options, *MODELS[model]]
    # Compiled code serves all data of one form.
    if (form := (model, *options)) not in WARM:
        run(*words, "--out", out, "--draws", "30", "--tune", "100", "--chains", "1")
        WARM.add(form)
    took, memory = usage_of([*words, "--out", out])
    fit, tvar = (
        mp.load(f"{out}/fit.nc"),
        pd.read_csv(f"{out}/risk.csv").set_index("measure").loc["TVaR"],
    )
    row = {
        "data": name,
        "model": model,
        "s": took,
        "GB": memory,
        **tvar[["median", "lower", "upper"]],
    }
    row |= {"R-hat": fit.convergence["r_hat"].max(), "divergences": fit.divergences}
    return row | {"failed": f"{(~fit.checks['passed']).sum()} of {len(fit.checks)}"}


if __name__ == "__main__":
    chosen = [[name for name in each if name in sys.argv[2:]] or each for each in (CASES, MODELS)]
    for name in chosen[0]:
        rows = [measure(name, model) for model in chosen[1]]
        show(
            "pymc-mpmrf fit, from file to report",
            [r | {"ratio": r["s"] / rows[0]["s"]} for r in rows],
        )
