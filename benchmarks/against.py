"""The engine's figures and times against another checkout's: python against.py CHECKOUT [WORD...]

Each checkout runs in a process of its own, case by case in turn, so that both meet the same load.
Only cases whose names have one of the words are run. All the portfolios are simulated.
"""

import os
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from common import model_of, show, timed
from risk import LOC, SCALE, SHAPE, TREE, posterior
from scipy import stats

import pymc_mpmrf as mp

LEVELS = [0.0, 0.5, 0.9, 0.99, 0.999]


def small_cases():
    """Every question, of a few draws of each kind of portfolio."""
    tree, lam, alpha = model_of("random", 4, rate=3.0)
    lam = lam * np.array([[0.8], [1.0], [1.3]])
    gpd = stats.genpareto(0.2, 1, [3, 4, 5, 6])
    of = partial(mp.Portfolio, tree, lam, alpha)
    portfolios = {
        "counts": of(),
        "discrete": of(mp.Discrete([1, 2.5, 10], [0.5, 0.3, 0.2])),
        "no common unit": of(mp.Discrete([1, np.pi, 10], [0.5, 0.3, 0.2])),
        "Erlang": of(mp.MixedErlang([0.5, 0.3, 0.2], 0.4)),
        "GPD": of(gpd),
        "no variance": of(stats.genpareto(0.7, 0, 3)),
        "Burr": of(stats.burr12(2, 2.5, scale=8)),
        "limited": of(gpd).layer(deductible=2, limit=7.3),
        "factor": of(gpd, factor_shape=5),
        "occurrences": of(gpd, hit=0.6, loading=0.7, factor_shape=20),
    }
    tower = mp.Cover(attachment=10, limit=15, per="occurrence")
    covers = {
        "each claim": mp.Cover(attachment=5, limit=10, per="claim"),
        "each occurrence": tower,
        "half the vertices": replace(tower, vertices=tree.vertices[:2]),
        "stop loss": mp.Cover(attachment=80, limit=60, per="period"),
        "reinstated": replace(tower, reinstatements=1, reinstatement_rates=[1.0]),
    }
    for name, own in portfolios.items():
        yield f"{name}: risk", partial(own.risk, LEVELS)
        yield f"{name}: predictive", partial(own.predictive_risk, LEVELS[1:])
        yield f"{name}: parts of VaR", partial(own.risk, allocate="VaR")
        yield f"{name}: own step", partial(own.risk, step=0.25, rule="covariance")
        yield f"{name}: exceedance", partial(own.exceedance, [0, 10, 25, 100])
        yield f"{name}: share", partial(own.share, [0, 10, 25])
        yield f"{name}: return levels", partial(own.return_levels, [10, 100])
        yield f"{name}: diversification", own.diversification
        yield f"{name}: distribution", partial(own.distribution, upper=50, step=0.25)
    for name in ("discrete", "GPD", "occurrences"):
        for terms, cover in covers.items():
            # A book remembers its figures, so each call makes its own.
            book, title = (
                partial(portfolios[name].reinsure, cover, periods=20_000),
                f"{name}, {terms}",
            )
            yield f"{title}: net", lambda b=book: b().net.risk([0.9, 0.99])
            yield f"{title}: ceded", lambda b=book: b().ceded.predictive_risk(allocate="VaR")
            yield f"{title}: exceedance", lambda b=book: b().net.exceedance([30, 100])
            yield f"{title}: return levels", lambda b=book: b().net.return_levels(50)
            yield f"{title}: summary", lambda b=book: b().summary()


def large_cases():
    """Portfolios with thousands of draws, and the calls of a report."""
    lam, alpha, shape, scale = posterior()
    of = partial(mp.Portfolio, TREE, lam, alpha)
    fixed, drawn = of(stats.genpareto(SHAPE, LOC, SCALE)), of(stats.genpareto(shape, LOC, scale))
    storms = of(stats.genpareto(shape, LOC, scale), hit=0.6, loading=0.7).thin(100)
    cover = mp.Cover(attachment=150, limit=200, per="occurrence")
    yield "4,000 fixed: risk", fixed.risk
    yield "4,000 drawn: risk", drawn.risk
    yield "4,000 drawn: predictive", drawn.predictive_risk
    yield "4,000 drawn: exceedance", partial(drawn.exceedance, [3000, 4000, 5000])
    yield "4,000 drawn: layer", drawn.layer(deductible=20, limit=40).risk
    yield "4,000 drawn: diversification", drawn.diversification
    yield "50 drawn: risk", drawn.thin(50).risk
    yield "100 storms: risk", storms.risk
    yield "100 storms: predictive", storms.predictive_risk
    yield "20 storms: return levels", storms.thin(20).return_levels
    yield "20 storms: distribution", lambda: storms.thin(20).distribution()["cdf"][..., -1]
    for name, own in (("500 fixed", fixed.thin(500)), ("500 drawn", drawn.thin(500))):
        yield f"{name}: net", lambda p=own: p.reinsure(cover).net.risk()
        yield f"{name}: ceded", lambda p=own: p.reinsure(cover).ceded.risk()
    yield "20 storms: net", lambda: storms.thin(20).reinsure(cover).net.risk()
    for form in ("path", "star"):
        tree, lam, alpha = model_of(form, 300)
        lam = lam * np.linspace(0.9, 1.1, 100)[:, None]
        scale = np.random.default_rng(0).lognormal(2.5, 0.1, lam.shape)
        wide = mp.Portfolio(tree, lam, alpha, stats.genpareto(0.1, 30, scale))
        yield f"100 of a wide {form}: risk", wide.risk
        yield f"10 of a wide {form}: risk", wide.thin(10).risk


def or_refused(call):
    try:
        return call()
    except ValueError:
        return xr.Dataset({"refused": 1})


def serve():
    """Run each case that is named on standard input, and write its time and its figures."""
    warnings.simplefilter("ignore", mp.MPMRFWarning)
    cases = dict([*small_cases(), *large_cases()])
    for line in sys.stdin:
        call = partial(or_refused, cases[line.strip()])
        took, found = timed(call)
        # The first call may compile. A long one is not worth repeating for that.
        took = timed(call)[0] if took < 5 else took
        took = min([took, *(timed(call)[0] for _ in range(min(int(0.5 / took), 4)))])
        found = found.to_dataset(name="value") if isinstance(found, xr.DataArray) else found
        pickle.dump((took, {n: x.values for n, x in found.items()}), sys.stdout.buffer)
        sys.stdout.flush()


def apart(ours, theirs):
    """The largest relative difference, and the variable that has it."""
    if "refused" in ours | theirs:
        return {"apart": 0 if ours.keys() == theirs.keys() else np.inf, "in": "refused"}
    gaps = {}
    for name, other in theirs.items():
        same = (ours[name] == other) | (np.isnan(ours[name]) & np.isnan(other))
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps[name] = np.where(same, 0, abs(ours[name] / other - 1)).max()
    worst = max(gaps, key=lambda name: np.nan_to_num(gaps[name], nan=np.inf))
    return {"apart": gaps[worst], "in": worst if gaps[worst] else ""}


def compare(other, *words):
    workers = [
        subprocess.Popen(
            [sys.executable, __file__],
            env=os.environ | {"PYTHONPATH": str(Path(checkout).resolve())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for checkout in (Path(__file__).parents[1], other)
    ]

    def run(worker, name):
        worker.stdin.write(f"{name}\n".encode())
        worker.stdin.flush()
        return pickle.load(worker.stdout)

    for title, cases in (("A few draws", small_cases), ("Many draws", large_cases)):
        rows = []
        for name, _ in cases():
            if not words or any(word in name for word in words):
                (took, ours), (before, theirs) = (run(worker, name) for worker in workers)
                rows.append({"case": name, "s": took, "ratio": took / before} | apart(ours, theirs))
        show(f"{title}: our time, its ratio to theirs, and how far the figures are apart", rows)


if __name__ == "__main__":
    compare(*sys.argv[1:]) if sys.argv[1:] else serve()
