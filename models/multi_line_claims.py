"""Capital for several lines of business, before and after a limit on each claim.

The claims are simulated. Put your own table of date, line and amount in their place.
"""

import numpy as np
import pandas as pd

import pymc_mpmrf as mp

rng = np.random.default_rng(1)
lines = mp.Tree([("building", "contents"), ("contents", "profits"), ("building", "liability")])
counts = mp.CountLaw(lines, [14, 11, 4, 6], [0.6, 0.4, 0.2]).simulate(96, random_seed=rng)
month, line = np.divmod(np.repeat(np.arange(counts.size), counts.values.ravel()), 4)
claims = pd.DataFrame(
    {
        "date": pd.date_range("2017-01-01", periods=96, freq="MS")[month]
        + pd.to_timedelta(rng.integers(28, size=len(month)), "D"),
        "line": np.array(lines.vertices)[line],
        "paid": rng.lognormal(np.array([3, 2.5, 3, 2])[line], np.array([0.9, 0.8, 1, 1.3])[line]),
    }
)

events = mp.Events.from_claims(claims, date="date", vertex="line", amount="paid", period="month")
fit = mp.fit(events, severity="lognormal", random_seed=1)

groups = {
    "building": "property",
    "contents": "property",
    "profits": "property",
    "liability": "casualty",
}
for name, portfolio in {"gross": fit.portfolio, "net": fit.portfolio.layer(limit=100)}.items():
    risk = mp.bands(portfolio.thin(500).risk(kappa=0.995, groups=groups)).sel(kappa=0.995)
    print(f"\nMonthly TVaR 99.5%, {name}:", risk["TVaR"].to_series().round().to_dict())
    print(risk["group_contribution"].to_pandas().round())
