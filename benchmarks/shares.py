"""Shares under volatile lines and on rivers: python shares.py books|rule|rivers [COUNT] [BOOK]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import quiet_fit, show

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.choice import choose

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers.books import BOOKS, VOLATILE, volatile_claims, volatile_events
from helpers.rivers import river

SHORT = {"chains": 1, "tune": 300, "draws": 400}


def tail_of(totals):
    """TVaR 0.99 and the shares of it, from simulated (year, vertex) totals."""
    worst = totals.loc[totals.sum(axis=1).nlargest(len(totals) // 100).index].mean()
    return worst.sum(), worst / worst.sum()


def scores(fit, tvar, shares):
    band = mp.bands(fit.portfolio.thin(200).risk(0.99, tolerance=3e-3)).squeeze()
    lower, median, upper = (band["share"].sel(band=end).to_series() for end in band["band"].values)
    held = (lower <= shares[lower.index]) & (shares[lower.index] <= upper)
    total = band["TVaR"].values / tvar
    figures = {"all held": held.mean(), "TVaR held": total[0] <= 1 <= total[2]}
    return held, median, figures | {"TVaR's bias": total[1] - 1, "diverged": fit.divergences > 0}


def summary(found):
    table = pd.DataFrame(found)
    return table.mean().to_dict() | table.filter(regex="bias|median").median().to_dict()


def books(count=40, *names):
    """The truth is from 500,000 simulated years."""
    for name in names or VOLATILE:
        parts = (
            volatile_claims(name, [1, n], range(n, n + 25_000)) for n in range(0, 500_000, 25_000)
        )
        totals = pd.concat(part.groupby(["year", "line"])["amount"].sum() for part in parts)
        (tvar, shares), rows = tail_of(totals.unstack(fill_value=0)), []
        yearly = totals.groupby("year").sum()
        for model, own, size in (("chosen", None, count), ("no own factors", [], count // 4)):
            found = []
            for seed in range(size):
                events = volatile_events(name, seed)
                fit = quiet_fit(events, auto=True, own_factors=own, random_seed=seed, **SHORT)
                held, median, figures = scores(fit, tvar, shares)
                storm = {"storm's median": median["storm"], "storm held": held["storm"]}
                var = fit.portfolio.thin(200).predictive_risk(0.99, tolerance=3e-3)["VaR"].item()
                figures["VaR passed"] = (yearly > var).mean()
                found.append(
                    {"given any": "volatile" in fit.idata.posterior.coords} | storm | figures
                )
            rows.append({"model": model, "records": size} | summary(found))
        show(f"{name}: storm's true share is {shares['storm']:.1%}", rows)


def rule(count=400):
    """How often auto=True gives any own factor."""
    given = {"tree": None, "severity": None, "exposure": None, "covariates": None, "priors": None}
    makers = {name: book.events for name, book in BOOKS.items() if len(book.lines) > 1}
    makers |= {name: lambda seed, name=name: volatile_events(name, seed) for name in VOLATILE}
    rows = []
    for name, events in makers.items():
        specs = [choose(events(seed), **given) for seed in range(count)]
        chosen = [{spec.tree.vertices[place] for place in spec.volatile} for spec in specs]
        row = {"any": np.mean([bool(lines) for lines in chosen])}
        row["a calm one"] = np.mean([bool(lines - {"storm", "flood"}) for lines in chosen])
        rows.append({"book": name} | row)
    show(f"Shares of {count} simulated records", rows)


def rivers(count=20):
    """Six gauges a day apart, with wet and dry years. The truth is from 50,000 simulated years."""
    totals, largest, rows = {}, [], []
    for n in range(200):
        daily, floods = river([1, n], years=250, wetness=0.1)
        peaks = mp.Events.from_daily(daily, threshold=40).amounts
        totals[n] = peaks.groupby(["period", "vertex"])["amount"].sum().unstack(fill_value=0)
        totals[n] = totals[n].reindex(range(2000, 2250), fill_value=0)
        largest += [*floods.sum(axis=1).groupby(level=0).max()]
    (tvar, shares), flood = tail_of(pd.concat(totals)), np.median(largest)
    for window in ("auto", 2):
        found = []
        for seed in range(count):
            events = mp.Events.from_daily(river(seed, wetness=0.1)[0], threshold=40, window=window)
            fit = quiet_fit(events, auto=True, random_seed=seed, **SHORT)
            levels = fit.portfolio.thin(20).return_levels(2, tolerance=1e-2)
            bias = {"two-year flood's bias": levels["occurrence"].median().item() / flood - 1}
            found.append(scores(fit, tvar, shares)[2] | bias)
        rows.append({"window": window} | summary(found))
    show(f"{count} simulated rivers", rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (books, rule, rivers)}
    studies[sys.argv[1]](*map(int, sys.argv[2:3]), *sys.argv[3:])
