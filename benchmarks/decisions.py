"""Decisions on simulated books of four lines.

python decisions.py bands BOOKS [FIRST]    how often the 90% bands hold the capital and the returns
python decisions.py renewals               a renewal of six quotes, beside a tower's summary
python decisions.py command CHECKOUT FIT   risk --covers beside another checkout
python decisions.py drivers                all the drivers, beside the default run of that fit

Run the last two twice, since a first run compiles.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from common import quiet_fit, show
from scipy import stats

import pymc_mpmrf as mp

BOOK = pd.DataFrame(
    {
        "claims": [22, 30, 9, 5],
        "shape": [0.45, 0.25, 0.5, 0.35],
        "scale": [300, 200, 450, 350],
        "loss_ratio": [0.42, 0.58, 0.35, 0.36],
        "log_sd": [0.07, 0.05, 0.10, 0.12],
        "premium": [52e3, 80e3, 30e3, 12e3],
        "plan": [62.4e3, 68e3, 30e3, 12e3],
        "expenses": [0.27, 0.2, 0.28, 0.25],
    },
    ["property", "motor", "liability", "marine"],
)
PLAN, LEVEL = mp.Plan(BOOK["plan"], BOOK["expenses"]), 0.995
PREMIUM = pd.DataFrame(
    np.outer(1.03 ** np.arange(-14, 1), BOOK["premium"]), range(2010, 2025), BOOK.index
)


def layer(attachment, limit, premium, **terms):
    return mp.Cover(attachment=attachment, limit=limit, per="claim", premium=premium, **terms)


TOWER = [
    layer(2000, 3000, 2100, reinstatements=5),
    layer(5000, 10_000, 1750, reinstatements=2),
    layer(15_000, 35_000, 1300, reinstatements=1),
]
EDGES = [2000, 3000, 5000, 10_000, 15_000, 25_000, 50_000]
SIX = [layer(low, high - low, 1200, reinstatements=2) for low, high in pairwise(EDGES)]
QUOTES = {
    "two rival towers": [
        *TOWER,
        layer(2000, 8000, 2700, reinstatements=3),
        layer(10_000, 15_000, 1100, reinstatements=1),
        layer(25_000, 25_000, 700, reinstatements=1),
    ],
    "six layers that all go together": SIX,
    "those with no end to reinstatements": [replace(c, reinstatements=None) for c in SIX],
    "layers, a quota share, a stop loss": [
        *TOWER,
        layer(10_000, 20_000, 1600),
        mp.Cover(share=0.2, vertices=["liability"], premium=4300),
        mp.Cover(attachment=150_000, limit=30_000, per="period", premium=2500),
    ],
}


def large_claims(premium):
    rates = BOOK["claims"] * premium / BOOK["premium"]
    amounts = stats.genpareto(BOOK["shape"].to_numpy(), 250, BOOK["scale"].to_numpy())
    tree = mp.Tree(pairwise(BOOK.index), BOOK.index)
    return mp.Portfolio(tree, rates, 0, amounts, factor_shape=50).layer(limit=50_000)


def small_claims(premium, years, rng):
    """Lognormal loss ratios that are correlated 0.49, which is not the engine's own law."""
    normal = 0.7 * rng.normal(size=(years, 1)) + np.sqrt(0.51) * rng.normal(size=(years, 4))
    sd = BOOK["log_sd"].to_numpy()
    return np.asarray(premium) * BOOK["loss_ratio"].to_numpy() * np.exp(sd * normal - sd**2 / 2)


def fitted(seed):
    rng = np.random.default_rng(seed)
    years = (
        large_claims(own).simulate_events(1, random_seed=rng).assign(period=year)
        for year, own in PREMIUM.iterrows()
    )
    claims = pd.concat(years).drop(columns="occurrence").rename(columns={"period": "year"})
    columns = {"date": "year", "vertex": "vertex", "amount": "amount"}
    events = mp.Events.from_claims(claims, **columns, threshold=250, limit=50_000)
    small = PREMIUM * 0 + small_claims(PREMIUM, len(PREMIUM), rng)
    options = {"draws": 300, "tune": 200, "chains": 2, "random_seed": seed}
    return quiet_fit(events, auto=True, exposure=PREMIUM, attritional=small, **options)


def bands(books, first=1):
    large = large_claims(PLAN.premium).simulate(2_000_000, random_seed=0).values
    losses = large + small_claims(PLAN.premium, len(large), np.random.default_rng(0))
    totals, means = losses.sum(axis=1), losses.mean(axis=0)
    rank, rows = totals.argsort().argsort() / len(totals), []
    profit = PLAN.premium * (1 - PLAN.expenses) - means
    tails = {"VaR": abs(rank - LEVEL) < 0.001, "TVaR": rank >= LEVEL}
    true = {measure: losses[own].mean(axis=0) - means for measure, own in tails.items()}
    for seed in range(first, first + books):
        whole = fitted(seed).portfolio_at(exposure=PLAN.premium)
        passed = (totals > whole.predictive_risk(0.99)["VaR"].item()).mean()
        for measure, allocated in true.items():
            found = whole.thin(200).result(PLAN, LEVEL, measure=measure, marginal=False).squeeze()
            low, _, high = mp.bands(found["return_on_capital"]).to_pandas().T.to_numpy()
            returns = (profit / allocated)[found["vertex"].values]
            least, _, most = mp.bands(found["capital"]).values
            row = {"measure": measure, "capital": least <= allocated.sum() <= most}
            row |= {**returns.between(low, high), "predictive VaR 0.99 passed": passed}
            rows.append(row)
            print(seed, row, flush=True)
    show("Shares of the books", pd.DataFrame(rows).groupby("measure").mean().reset_index())


def apart(*arguments, checkout=Path(__file__).parents[1]):
    """The processor seconds and the megabytes of a process, on one thread."""
    env = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_NUM_THREADS": "1"}
    process = subprocess.Popen([sys.executable, *arguments], env=env, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def renewals():
    portfolio, rows = fitted(1).portfolio_at(exposure=PLAN.premium).thin(200), []

    def seconds(work):
        work(portfolio.thin(2))
        start = time.process_time()
        return work(portfolio), time.process_time() - start

    for name, quotes in QUOTES.items():
        table, search = seconds(lambda own, quotes=quotes: own.renewal(quotes, 3000, LEVEL))
        # The longest tower that these quotes make.
        tower = max((own[0] for own in table["towers"] if own), key=lambda own: len(own.covers))
        _, summary = seconds(lambda own, tower=tower: own.reinsure(tower).summary(LEVEL))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        rows.append({"quotes": name, "programmes": len(table), "renewal": search})
        rows[-1] |= {"summary": summary, "ratio": search / summary, "peak MB": peak}
        show("Processor seconds, with 200 draws", rows)


def command(checkout, fit):
    """``fit`` is one that the other checkout can read, with the premium as its exposure."""
    with tempfile.TemporaryDirectory() as folder:
        terms = "attachment", "limit", "reinstatements"
        blocks = ("".join(f"{n} = {getattr(c, n)}\n" for n in terms) for c in TOWER)
        covers = Path(folder, "tower.toml")
        covers.write_text("".join(f'[[cover]]\ntower = 1\nper = "claim"\n{b}' for b in blocks))
        exposure = [f"--at-exposure={line}={x}" for line, x in PLAN.premium.items()]
        main = "from pymc_mpmrf.cli.commands import main; main()"
        words = ["-c", main, "risk", fit, *exposure, f"--covers={covers}", f"--kappa={LEVEL}"]
        (ours, room), (theirs, _) = apart(*words), apart(*words, checkout=checkout)
    row = {"ours": ours, "theirs": theirs, "ratio": ours / theirs, "our MB": room}
    show("risk --covers, in processor seconds", [row])


def drivers():
    """The default run here fits no model for comparison, which would flatter the ratio."""
    with tempfile.TemporaryDirectory() as folder:
        claims = large_claims(BOOK["premium"]).simulate_events(15, random_seed=1)
        claims = claims.assign(year=2010 + claims["period"], line=claims["vertex"])
        claims[["year", "line", "amount"]].to_csv(path := f"{folder}/claims.csv", index=False)
        main = "from pymc_mpmrf.cli.commands import main; main()"
        options = "--threshold=250", "--limit=50000", "--no-comparison", f"--out={folder}/out"
        run, _ = apart("-c", main, "fit", path, *options)
        code = f"import pymc_mpmrf as mp; mp.load('{folder}/out/fit.nc').drivers(refits=0)"
        own, room = apart("-c", code)
    row = {"drivers": own, "default run": run, "ratio": own / run, "MB": room}
    show("Processor seconds of a whole process", [row])


if __name__ == "__main__":
    what, *rest = sys.argv[1:]
    if what == "bands":
        bands(*map(int, rest))
    else:
        {"renewals": renewals, "command": command, "drivers": drivers}[what](*rest)
