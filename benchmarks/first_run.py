"""A book of claims with empty caches, against another commit: python first_run.py DIR COMMIT

The book is simulated: three lines over 15 years, of which one is volatile. With the caches then
full, `mp.fit` is timed too, for its effective draws a second.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

ROOT, FOLDER = Path(__file__).parents[1], Path(sys.argv[1]).absolute()
FITS = """
import json, time, warnings
import pymc_mpmrf as mp

warnings.simplefilter("ignore")
events, found = mp.Events.read("claims.csv"), []
for seed in range(5):
    start = time.perf_counter()
    fit = mp.fit(events, auto=True, checks=False, random_seed=seed)
    found.append((fit.convergence["ess_bulk"] / (time.perf_counter() - start)).tolist())
# The first fit has loaded the libraries.
print(json.dumps(found[1:]))
"""


def claims():
    rng, years = np.random.default_rng(0), np.arange(2010, 2025)
    rates = {"motor": np.full(15, 120), "theft": np.full(15, 60), "storm": rng.gamma(2, 20, 15)}
    lines = [
        pd.DataFrame({"year": np.repeat(years, rng.poisson(rate)), "line": line})
        for line, rate in rates.items()
    ]
    table = pd.concat(lines)
    return table.assign(paid=rng.lognormal(8, 1, len(table)).round())


def measure(label, source):
    shutil.rmtree(home := FOLDER / f"run of {label}".replace(" ", "-"), ignore_errors=True)
    caches = {
        "NUMBA_CACHE_DIR": f"{home}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={home}/graphs",
    }
    env = os.environ | caches | {"PYTHONPATH": str(source), "PYMC_MPMRF_CACHE": f"{home}/ours"}
    command = [sys.executable, "-c", "from pymc_mpmrf.cli import main; main()"]
    start, answer = time.perf_counter(), None
    words = ["fit", "claims.csv", "--out", home / "out"]
    child = subprocess.Popen([*command, *words], cwd=FOLDER, env=env, stdout=subprocess.DEVNULL)
    while child.poll() is None:
        answer = answer or ((home / "out/report.html").exists() and time.perf_counter() - start)
        time.sleep(0.2)
    assert child.returncode == 0
    row = {"code": label, "answer s": answer, "with comparisons s": time.perf_counter() - start}
    rates = json.loads(subprocess.check_output([sys.executable, "-c", FITS], cwd=FOLDER, env=env))
    return row | {
        "least ESS/s": np.min(rates, 1).mean(),
        "median ESS/s": np.median(rates, 1).mean(),
    }


if __name__ == "__main__":
    (other := FOLDER / sys.argv[2]).mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", sys.argv[2], "pymc_mpmrf"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=other, check=True)
    claims().to_csv(FOLDER / "claims.csv", index=False)
    ours, theirs = measure("ours", ROOT), measure(sys.argv[2], other)
    ratios = {name: ours[name] / theirs[name] for name in list(ours)[1:]}
    show("From file to report, with empty caches", [theirs, ours, {"code": "ratio"} | ratios])
