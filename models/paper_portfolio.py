"""The paper's ten rain gauges at fixed parameters: its TVaR table and its allocation."""

import pandas as pd

import pymc_mpmrf as mp

portfolio = mp.Portfolio(*mp.example_model())
# The paper rounds amounts down to 0.1 mm. Leave these two out for the undiscretised figures.
lattice = {"step": 0.1, "discretize": "floor"}

levels = [0.8, 0.9, 0.95, 0.99]
cases = {"dependent": portfolio, "independent": portfolio.independent()}
print(
    pd.DataFrame(
        {name: p.risk(levels, **lattice)["TVaR"].to_series() for name, p in cases.items()}
    ).round()
)

shares = {
    "Euler": portfolio.risk(0.99, **lattice),
    "covariance": portfolio.risk(0.99, rule="covariance", **lattice),
    "counts only": portfolio.counts_only().risk(0.99),
}
table = {
    name: (100 * r["contribution"] / r["TVaR"]).squeeze().to_series() for name, r in shares.items()
}
print(pd.DataFrame(table).round(2))
