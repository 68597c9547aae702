"""A simulated river, whose floods reach each gauge some days after the last."""

import numpy as np
import pandas as pd


def river(seed, travel=1.0, years=25, gauges=6, wetness=0.0):
    """Daily flows, and the floods' peaks (flood, gauge) with their years.

    Six floods come a year, mostly in winter. ``wetness`` is the variance of the years' rates.
    """
    rng, days = (
        np.random.default_rng(seed),
        pd.date_range("2000", str(2000 + years), inclusive="left"),
    )
    wet = rng.gamma(1 / wetness, wetness, years) if wetness else np.ones(years)
    rate = 6 / 365.25 * (1 + 0.8 * np.cos(2 * np.pi * days.day_of_year.values / 365.25))
    starts = np.flatnonzero(rng.random(len(days)) < rate * wet[days.year - 2000])
    sizes = (30 + rng.exponential(60, (len(starts), 1))) * rng.lognormal(
        0, 0.25, (len(starts), gauges)
    )
    steps = rng.poisson(travel, sizes.shape) * (np.arange(gauges) > 0)
    flows, after = rng.normal(20, 1.5, (len(days) + 200, gauges)), np.arange(12)
    for arrivals, peaks in zip(starts[:, None] + steps.cumsum(axis=1), sizes, strict=True):
        flows[arrivals + after[:, None], range(gauges)] += peaks * np.exp(-after[:, None] / 1.5)
    names = [f"gauge{n + 1}" for n in range(gauges)]
    floods = pd.DataFrame(20 + sizes, days.year[starts], names)
    return pd.DataFrame(flows[: len(days)].round(1), days, names), floods
