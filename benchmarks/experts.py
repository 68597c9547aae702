"""What an honest expert does to the band of a 100-year claim, on simulated records of ten years.

Run with: python experts.py RECORDS

The expert's 90% range spans a factor of 3, and misses the truth as often as it says.
"""

import sys

import numpy as np
import pandas as pd
from common import quiet_fit, show
from scipy import stats

import pymc_mpmrf as mp


def one(seed):
    rng = np.random.default_rng(seed)
    amounts = stats.genpareto(rng.uniform(0.1, 0.6), 250, 300)
    truth = mp.Portfolio(mp.Tree([], ["fire"]), 5, 0, amounts)
    level = truth.return_levels(100, by="vertex")["occurrence"].item()
    guess = level * 3 ** (rng.normal() / (2 * stats.norm.ppf(0.95)))
    view = mp.ReturnLevel("fire", 100, guess / 3**0.5, guess * 3**0.5)
    claims = truth.simulate_events(10, random_seed=rng)
    events = mp.Events.from_claims(claims, threshold=250)
    fit = quiet_fit(events, severity="gpd", evidence=[view], draws=500, chains=2, random_seed=seed)
    row = fit.evidence.iloc[0]
    for source in ("record", "expert", "both"):
        lower, upper = row[f"{source}_lower"], row[f"{source}_upper"]
        found = {"held": lower <= level <= upper, "upper over lower": upper / lower}
        yield {
            "source": source,
            **found,
            "conflict": row["conflict"],
            "diverged": fit.divergences > 0,
        }


if __name__ == "__main__":
    rows = pd.DataFrame(row for seed in range(int(sys.argv[1])) for row in one(seed))
    how = dict.fromkeys(rows.columns[1:], "mean") | {"upper over lower": "median"}
    show("The 90% bands", rows.groupby("source", sort=False).agg(how).reset_index())
