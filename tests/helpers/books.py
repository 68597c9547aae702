"""Simulated books of claims whose next year is known: 2010 to 2024, with lognormal amounts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import pymc_mpmrf as mp

YEARS = range(2010, 2025)
#: A claim enters the table after an exponential delay, of this mean in years.
DELAY = 2.5
DEVELOPMENT = list(1 - DELAY * np.expm1(1 / DELAY) * np.exp(-np.arange(1, 16) / DELAY))
OLD_THRESHOLD = pd.Series([20_000] * 8 + [5_000] * 7, YEARS)


class Line(NamedTuple):
    """Its rate and median are those of 2010."""

    rate: float
    growth: float = 0.0
    median: float = 5000.0
    sigma: float = 1.0
    inflation: float = 0.0
    opens: int = 2010

    def rate_in(self, year):
        return self.rate * (1 + self.growth) ** (year - 2010)

    def law_in(self, year):
        return stats.lognorm(self.sigma, scale=self.median * (1 + self.inflation) ** (year - 2010))


class Book(NamedTuple):
    """``stated`` are the options of `Events.from_claims` that its owner would give."""

    lines: dict
    stated: dict = {}  # noqa: RUF012

    def claims(self, seed):
        rng, parts = np.random.default_rng(seed), []
        for name, line in self.lines.items():
            for year in range(line.opens, 2025):
                within = rng.random(rng.poisson(line.rate_in(year)))
                paid = line.law_in(year).rvs(len(within), rng)
                kept = paid > self.stated.get("threshold", {}).get(year, 0)
                if isinstance(self.stated.get("development"), list):
                    kept &= year + within + rng.exponential(DELAY, len(within)) < 2025
                dates = pd.Timestamp(year, 1, 1) + pd.to_timedelta((365 * within).astype(int), "D")
                parts.append(pd.DataFrame({"date": dates, "line": name, "amount": paid})[kept])
        return pd.concat(parts, ignore_index=True)

    def events(self, seed, **options):
        return mp.Events.from_claims(self.claims(seed), **self.stated | options)

    def truth(self, year=2025):
        rates, laws = {}, {}
        floor = self.stated["threshold"].min() if "threshold" in self.stated else 0
        for name, line in self.lines.items():
            law = line.law_in(year)
            rates[name], laws[name] = line.rate_in(year) * law.sf(floor), law
            if floor:
                whole = stats.exp(stats.Normal(mu=np.log(law.median()), sigma=line.sigma))
                laws[name] = stats.truncate(whole, lb=floor)
        names = list(self.lines)
        return mp.Portfolio(mp.Tree([(names[0], n) for n in names[1:]], names), rates, 0, laws)


_STEADY = {"home": Line(30), "motor": Line(50)}
BOOKS = {
    "steady": Book(_STEADY),
    "inflation": Book({"home": Line(60, sigma=0.7, inflation=0.08)}),
    "growth": Book({"home": Line(30, 0.1), "motor": Line(45, 0.1)}),
    "shrinking": Book({"home": Line(280, -0.12)}, {"development": "complete"}),
    "one line grows": Book({"home": Line(20, 0.15), "motor": Line(80)}),
    "new line": Book(
        _STEADY | {"cyber": Line(22, median=20_000, opens=2021)}, {"start": {"cyber": "2021-01-01"}}
    ),
    "threshold change": Book({"fraud": Line(90, median=7000)}, {"threshold": OLD_THRESHOLD}),
    "late reports": Book({"injury": Line(60, median=9000)}, {"development": DEVELOPMENT}),
}


def _gamma(rng, shape, size):
    return rng.gamma(shape, 1 / shape, size)


def _lognormal(rng, sigma, size):
    return rng.lognormal(-(sigma**2) / 2, sigma, size)


def _one_gamma(rng, size):
    return {"motor": 95, "theft": 58, "storm": 30 * _gamma(rng, 1.5, size)}


def _two_together(rng, size):
    weather = _gamma(rng, 2, size)
    flood = 15 * weather * _gamma(rng, 8, size)
    return {"motor": 95, "theft": 58, "storm": 30 * weather, "flood": flood}


def _lognormal_and_shared(rng, size):
    shared = _lognormal(rng, 0.1, size)
    storm = 30 * shared * _lognormal(rng, 0.6, size)
    return {"motor": 95 * shared, "theft": 58 * shared, "storm": storm}


def _rare_bad_years(rng, size):
    return {"motor": 95, "theft": 58, "storm": np.where(rng.random(size) < 0.15, 90, 20)}


#: Steady books with volatile lines. Each gives the lines' rates in so many years.
VOLATILE = {
    "one gamma": _one_gamma,
    "two together": _two_together,
    "lognormal and shared": _lognormal_and_shared,
    "rare bad years": _rare_bad_years,
}


def volatile_claims(name, seed, years=YEARS):
    """Its amounts have the median 5,000 and the log-sd 0.8."""
    rng, parts = np.random.default_rng(seed), []
    for line, rates in VOLATILE[name](rng, len(years)).items():
        year = np.repeat(years, rng.poisson(rates, len(years)))
        amounts = rng.lognormal(np.log(5000), 0.8, len(year))
        parts.append(pd.DataFrame({"year": year, "line": line, "amount": amounts}))
    return pd.concat(parts, ignore_index=True)


def volatile_events(name, seed):
    columns = {"date": "year", "vertex": "line", "amount": "amount"}
    return mp.Events.from_claims(volatile_claims(name, seed), **columns, development="complete")
