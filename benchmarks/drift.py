"""Books that move: python drift.py books|alarms|cost [COUNT]"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import quiet_fit, show, timed

import pymc_mpmrf as mp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers.books import BOOKS, Book, Line

SHORT = {"chains": 1, "tune": 300, "draws": 500}


def books(count=40):
    rows = []
    for name, book in BOOKS.items():
        truth, found = book.truth().risk(0.99).squeeze(), []
        for seed in range(count):
            fit = quiet_fit(book.events(seed), auto=True, random_seed=seed, **SHORT)
            some = fit.portfolio.thin(250)
            band = mp.bands(some.risk(0.99, tolerance=3e-3)).squeeze()
            var = some.predictive_risk(0.99, tolerance=3e-3)["VaR"].item()
            mean, tvar = (band[figure].values / truth[figure].item() for figure in ("mean", "TVaR"))
            found.append(
                {
                    "mean's RMS error": (mean[1] - 1) ** 2,
                    "mean's band, ±": (mean[2] - mean[0]) / 2 / mean[1],
                    "mean held": mean[0] <= 1 <= mean[2],
                    "TVaR held": tvar[0] <= 1 <= tvar[2],
                    "TVaR's bias": tvar[1] - 1,
                    "VaR passed": book.truth().exceedance(var)["probability"].item(),
                    "diverged": fit.divergences > 0,
                }
            )
        table = pd.DataFrame(found)
        row = table.mean().to_dict() | {"TVaR's bias": table["TVaR's bias"].median()}
        rows.append({"book": name} | row | {"mean's RMS error": row["mean's RMS error"] ** 0.5})
        show(f"Next year's figures over {count} simulated records", rows[-1:])


def alarms(count=200):
    """How often steady fits fail each check in the order of time, and ask about a fall."""
    rows = []
    for name in ("steady", "inflation", "growth", "shrinking", "one line grows", "late reports"):
        found = []
        for seed in range(count if name == "steady" else count // 10):
            events = mp.Events.from_claims(BOOKS[name].claims(seed))
            options = {"shared_factor": True, "chains": 1, "tune": 150, "draws": 200}
            fit = quiet_fit(events, random_seed=seed, **options)
            failed = ~fit.checks["passed"].filter(regex="trend|last periods")
            asked = any("has the book shrunk" in problem for problem in fit.problems)
            found.append({**failed, "any": failed.any(), "fall": asked})
        rows.append({"book": name, "records": len(found), **pd.DataFrame(found).mean()})
    show("Shares of simulated records", rows)


def cost(count=3):
    """15 years, 3 lines and about 10,000 simulated claims, once the models are compiled."""
    rows = []
    for name, growth, inflation in (("steady", 0, 0), ("moving", 0.08, 0.05)):
        rates = np.array([330, 220, 115]) / np.mean((1 + growth) ** np.arange(15))
        book = Book(
            {v: Line(r, growth, inflation=inflation) for v, r in zip("abc", rates, strict=True)}
        )
        for drift in (False, True):
            quiet_fit(book.events(0), auto=True, drift=drift, draws=20, tune=50)
        for seed in range(count):
            events, row = book.events(seed), {"book": name}
            for model, drift in (("steady", False), ("drift", True)):
                options = {"auto": True, "drift": drift, "random_seed": seed, "checks": True}
                took, fit = timed(partial(quiet_fit, events, **options))
                row[f"{model}, s"] = took
            row |= {"ratio": took / row["steady, s"], "divergences": fit.divergences}
            rows.append(row | {"R-hat": fit.convergence["r_hat"].max()})
    show("The chosen model with its checks", rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (books, alarms, cost)}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
