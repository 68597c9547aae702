"""Extreme rain from your own daily records: python daily_rainfall.py FILE..."""

import sys

import pymc_mpmrf as mp

events = mp.Events.read(sys.argv[1:], quantile=0.98)
print(events)
print(events.diagnostics()["verdict"])

# Wet years are wet everywhere, which a tree alone understates.
fit = mp.fit(events, shared_factor=True, random_seed=1)
print(fit)

risk = mp.bands(fit.portfolio.risk(kappa=0.99)).sel(kappa=0.99)
print("TVaR 99%:", risk["TVaR"].to_series().round().to_dict())
print(risk["share"].to_pandas().round(3))
fit.save("rainfall.nc")
fit.report("rainfall.html", title="Extreme rainfall")
