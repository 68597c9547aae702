"""Your own PyMC model: rates pooled across sites, a common trend, and next year's risk.

The counts are simulated, with rates that rise by 1.5% a year.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_mpmrf as mp

tree, typical, _, severity = mp.example_model()
years = np.arange(1985, 2025)
true = typical.to_numpy() * np.exp(0.015 * (years[:, None] - 2005))
counts = mp.CountLaw(tree, true, 0.6 * mp.alpha_max(true, tree)).simulate(1, random_seed=2)
counts = pd.DataFrame(counts.squeeze(), years, tree.vertices)

with pm.Model(coords=tree.coords | {"year": years}):
    level = pm.LogNormal(
        "level", pm.Normal("centre", 2, 1), pm.HalfNormal("spread", 0.5), dims="vertex"
    )
    trend = pm.Normal("trend", 0, 0.03)
    # A trend that all sites share leaves the ratios of the rates, and so alpha's bound, alone.
    share = pm.Beta("share", 2, 2, dims="edge")
    alpha = pm.Deterministic("alpha", share * mp.alpha_max(level, tree), dims="edge")
    rates = level * pm.math.exp(trend * (years[:, None] - 2005))
    mp.MPMRF("counts", lam=rates, alpha=alpha, tree=tree, observed=counts, dims=("year", "vertex"))
    # Portfolio.from_posterior takes "lam", so that is the rate of the year at risk.
    pm.Deterministic("lam", level * pm.math.exp(trend * (2025 - 2005)), dims="vertex")
    idata = pm.sample(nuts_sampler="nutpie", random_seed=1, progressbar=False)

print("Trend a year:", mp.bands(idata.posterior["trend"]).to_series().round(4).to_dict())
risk = mp.bands(mp.Portfolio.from_posterior(idata, tree, severity).risk(kappa=0.99))
print("TVaR 99% in 2025:", risk["TVaR"].squeeze().to_series().round().to_dict())
