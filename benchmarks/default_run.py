"""`pymc-mpmrf fit FILE` against another commit's: python default_run.py DIR COMMIT [CASE...]

Both run in this environment, after a short run that compiles their models. The claims and the wind
storms are simulated.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, model_of, show
from reading import claims
from scipy import stats

import pymc_mpmrf as mp

ROOT, FOLDER = Path(__file__).parents[1], Path(sys.argv[1]).absolute()
# The seed decides whether the chains must go on for longer.
SEEDS = 1, 2, 3
CASES = {
    "ireland": [DATA / "ireland/daily_mm.csv", "--quantile", "0.98"],
    "danish": [DATA / "danish-fire/danishmulti.csv"],
    "wind": ["wind.csv", "--threshold", "20"],
    "claims": ["claims.csv"],
    "colorado": [DATA / "colorado/daily_mm.csv", "--quantile", "0.98"],
}


def wind():
    """Daily gusts at six sites over 35 years, with GPD shapes of −0.2."""
    (tree, lam, _), rng = model_of("random", 6, rate=4), np.random.default_rng(0)
    gusts = stats.genpareto(-0.2, 20, np.linspace(3, 5, 6))
    storms = mp.Portfolio(tree, lam, 0.8 * mp.alpha_max(lam, tree), gusts, hit=0.5, loading=0.7)
    peaks = storms.simulate_events(35, random_seed=rng).pivot(
        index=["period", "occurrence"], columns="vertex", values="amount"
    )
    days = pd.date_range("1990-01-01", "2024-12-31", name="date")
    daily = peaks.set_axis(rng.choice(days[::4], len(peaks), replace=False)).reindex(days)
    calm = pd.DataFrame(rng.gamma(3, 2, daily.shape).clip(max=19), days, daily.columns)
    return daily.fillna(calm).round(2).add_prefix("site ")


def run(source, words, out):
    """The seconds until the answer's files are in place and until the end, and the memory in GB."""
    code = "from pymc_mpmrf.cli import main; main()"
    (out / "report.html").unlink(missing_ok=True)
    start, answer = time.perf_counter(), None
    child = subprocess.Popen(
        [sys.executable, "-c", code, "fit", *map(str, words), "--out", out],
        cwd=FOLDER,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdout=subprocess.DEVNULL,
    )
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        answer = answer or ((out / "report.html").exists() and time.perf_counter() - start)
        time.sleep(0.2)
    assert ended[1] == 0
    whole = time.perf_counter() - start
    return {"answer": answer or whole, "s": whole, "GB": ended[2].ru_maxrss / 2**20}


def measure(name, label, source, seed=1):
    out, brief = FOLDER / f"{name}-{label}", ["--draws", "10", "--tune", "50", "--chains", "1"]
    # Colorado's models have the forms of Ireland's. So few draws may not bring the third model.
    for words in [[], ["--plain", "--shared-factor"]] * (not out.exists() and name != "colorado"):
        run(source, [*CASES[name], *words, *brief], out)
    row = {"data": name, "code": label, "seed": seed}
    row |= run(source, [*CASES[name], "--seed", seed], out)
    fit, risk = mp.load(out / "fit.nc"), pd.read_csv(out / "risk.csv", index_col="measure")
    row |= {"R-hat": fit.convergence["r_hat"].max(), "divergences": fit.divergences}
    row |= {"ESS": fit.convergence.iloc[:, 1:].min(axis=None)}
    row |= {"draws": fit.settings["sampler"]["draws"]}
    return row | dict(risk.loc["TVaR", ["median", "lower", "upper"]])


if __name__ == "__main__":
    (other := FOLDER / sys.argv[2]).mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", sys.argv[2], "pymc_mpmrf"], cwd=ROOT)
    subprocess.run(["tar", "x", "-k"], input=archive, cwd=other, stderr=subprocess.DEVNULL)
    wind().to_csv(FOLDER / "wind.csv")
    claims(100_000).to_csv(FOLDER / "claims.csv", index=False)
    for name in sys.argv[3:] or CASES:
        rows = [measure(name, sys.argv[2], other)]
        rows += [
            measure(name, "ours", ROOT, seed) for seed in SEEDS[: 1 if name == "colorado" else None]
        ]
        show("From file to report", [row | {"ratio": row["s"] / rows[0]["s"]} for row in rows])
