"""The calls that follow a fit, against `risk` on the same draws: python waits.py"""

import numpy as np
from common import DATA, model_of, quiet_fit, seconds, show, timed
from scipy import stats

import pymc_mpmrf as mp


def after_a_fit():
    events = mp.Events.read(DATA / "ireland" / "daily_mm.csv", quantile=0.98)
    portfolio = quiet_fit(events, random_seed=1).portfolio
    amounts = portfolio.thin(50).risk([0.5, 0.9, 0.99])["VaR"].median("draw").values
    calls = {
        "risk": lambda own: own.risk(),
        "exceedance at three amounts": lambda own: own.exceedance(amounts),
        "layer(...).risk()": lambda own: own.layer(deductible=20, limit=40).risk(),
        "diversification": lambda own: own.diversification(),
    }
    times = {}
    for name, call in calls.items():
        call(portfolio.thin(64))
        times[name] = min(timed(lambda call=call: call(portfolio))[0] for _ in range(2))
    rows = [{"call": name, "s": s, "ratio": s / times["risk"]} for name, s in times.items()]
    show("The paper's model of the Irish rain, with 4,000 draws", rows)


def any_law():
    (tree, lam, alpha), rng = model_of("random", 5), np.random.default_rng(0)
    shape, scale = rng.lognormal(0, 0.08, (2, 4000, 5))
    laws = {
        "GPD": lambda: stats.genpareto(0.2 * shape, scale=scale),
        "Burr": lambda: stats.burr12(2, 2.5 * shape, scale=scale),
    }
    mp.Portfolio(tree, lam, alpha, stats.burr12(2, 2.5)).risk()
    times = {"GPD": seconds(lambda: mp.Portfolio(tree, lam, alpha, laws["GPD"]()).risk())}
    times["Burr"] = timed(lambda: mp.Portfolio(tree, lam, alpha, laws["Burr"]()).risk())[0]
    rows = [{"law": name, "s": s, "ratio": s / times["GPD"]} for name, s in times.items()]
    show("4,000 simulated draws at 5 vertices", rows)


def star_and_path():
    rng, times = np.random.default_rng(0), {}
    for shape in ("path", "star"):
        tree, lam, _ = model_of(shape, 1000)
        lam = lam * rng.lognormal(0, 0.05, (4000, 1000))
        alpha = rng.normal(0.6, 0.05, (4000, 999)) * mp.alpha_max(lam, tree)
        portfolio = mp.Portfolio(tree, lam, alpha, stats.genpareto(0.1, 30, 12))
        portfolio.thin(20).risk()
        times[shape] = timed(lambda own=portfolio: mp.bands(own.risk()))[0]
    rows = [{"tree": name, "s": s, "ratio": s / times["path"]} for name, s in times.items()]
    show("Bands of 4,000 simulated draws at 1,000 vertices", rows)


if __name__ == "__main__":
    after_a_fit()
    any_law()
    star_and_path()
