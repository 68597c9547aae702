"""Each site's return levels against pyextremes': python return_levels.py [DAILY.csv]

It needs ``pip install pyextremes``, which fits each site's own peaks by maximum likelihood.
"""

import sys

import numpy as np
from common import DATA, quiet_fit, show
from pyextremes import EVA

import pymc_mpmrf as mp

PERIODS = np.array([10, 100])
MODELS = {"paper's": {}, "chosen": {"auto": True}}


def theirs(events, vertex):
    """Their return period is the mean time between events, and ours is 1 over a year's chance."""
    peaks = events.amounts[events.amounts["vertex"] == vertex].set_index("date")["amount"]
    analysis = EVA(events.daily[vertex].dropna())
    analysis.set_extremes(
        peaks.rename(vertex), method="POT", threshold=events.thresholds[vertex], r="1h"
    )
    analysis.fit_model(distribution="genpareto")
    return analysis.get_return_value(-1 / np.log(1 - 1 / PERIODS))[0]


if __name__ == "__main__":
    file = sys.argv[1] if sys.argv[1:] else DATA / "ireland" / "daily_mm.csv"
    events, rows = mp.Events.read(file, quantile=0.98, window="auto"), []
    others = np.transpose([theirs(events, vertex) for vertex in events.counts.columns])
    for name, options in MODELS.items():
        portfolio = quiet_fit(events, random_seed=1, **options).portfolio.thin(500)
        levels = mp.bands(portfolio.return_levels(PERIODS, by="vertex", tolerance=1e-2))
        lower, median, upper = levels["occurrence"].transpose("band", ...).values
        for n, period in enumerate(PERIODS):
            least, usual, most = np.quantile(median[n] / others[n], [0, 0.5, 1])
            held = ((lower[n] <= others[n]) & (others[n] <= upper[n])).mean()
            row = {"model": name, "years": period, "least": least, "median": usual, "most": most}
            rows.append(row | {"held": held})
    show("Our median over pyextremes' level, and how often our band holds theirs", rows)
