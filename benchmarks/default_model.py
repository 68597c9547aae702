"""The default model on other, steady data: python default_model.py burr|log_gamma|field [COUNT]"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import quiet_fit, show
from scipy import special, stats

import pymc_mpmrf as mp

SHORT = {"chains": 1, "tune": 200, "draws": 300}
MODELS = {"default": True, "paper's": False}


def _coverage(title, record, truth, count):
    rows = []
    for model, auto in MODELS.items():
        found = []
        for seed in range(count):
            fit = quiet_fit(
                record(np.random.default_rng(seed)),
                auto=auto,
                drift=False,
                random_seed=seed,
                **SHORT,
            )
            band = mp.bands(fit.portfolio.thin(150).risk(0.99, tolerance=3e-3)).sel(kappa=0.99)
            lower, median, upper = (band.sel(band=end) for end in ("lower", "median", "upper"))
            held = {
                k: np.mean((lower[k].values <= v) & (v <= upper[k].values))
                for k, v in truth.items()
            }
            if seed % 2 == 0:
                held["severity alarms"] = (
                    1 - fit.checks["passed"].filter(like="amount at a vertex").mean()
                )
            found.append(held | {"TVaR bias": median["TVaR"].item() / truth["TVaR"] - 1})
        table = pd.DataFrame(found)
        rows.append({"model": model, **table.mean(), "TVaR bias": table["TVaR bias"].median()})
    show(f"Coverage of 90% bands over {count} records of simulated {title}", rows)


def _claims(title, laws, count):
    """Ten years of three lines, with about 1,200 claims and no occurrences."""
    true = mp.Portfolio(mp.Tree([("a", "b"), ("b", "c")]), [60, 40, 20], 0.4, laws)

    def record(rng):
        counts = true.counts.simulate(10, random_seed=rng).to_pandas()
        parts = [
            {
                "period": counts.index.repeat(n),
                "vertex": vertex,
                "amount": law.isf(rng.random(n.sum())),
            }
            for (vertex, n), law in zip(counts.items(), laws, strict=True)
        ]
        return mp.Events(counts, pd.concat(map(pd.DataFrame, parts)))

    risk = true.risk(0.99).squeeze()
    _coverage(title, record, {k: risk[k].values for k in ("VaR", "TVaR", "contribution")}, count)


def burr(count=100):
    """The tails' shapes are 0.42, 0.33 and 0.5."""
    laws = [
        stats.burr12(c, d, scale=s) for c, d, s in ((2, 1.2, 10), (1.2, 2.5, 30), (2.5, 0.8, 15))
    ]
    _claims("Burr claims", laws, count)


class LogGamma(stats.rv_continuous):
    """The exponential of a gamma variable, whose scale is the tail's shape."""

    def _sf(self, x, order, tail):
        return special.gammaincc(order, np.log(x) / tail)

    def _pdf(self, x, order, tail):
        return stats.gamma.pdf(np.log(x), order, scale=tail) / x

    def _isf(self, chance, order, tail):
        return np.exp(tail * special.gammainccinv(order, chance))


def log_gamma(count=100):
    laws = [LogGamma(a=1)(*pair) for pair in ((3, 0.35), (5, 0.3), (2, 0.45))]
    _claims("log-gamma claims", laws, count)


SITES, STORMS, HIT, FREEDOM = np.array([[0, 0], [1, 0], [2, 1], [0, 2], [3, 3]]), 40, 0.17, 4


def storms(rng, count):
    """Amounts (storm, site) from a Student-t field, whose correlation falls with distance."""
    correlation = np.exp(-np.linalg.norm(SITES[:, None] - SITES, axis=2) / 5)
    field = stats.multivariate_t(shape=correlation, df=FREEDOM).rvs(count, rng)
    chance = special.stdtr(FREEDOM, -field) / HIT
    return np.where(chance < 1, stats.genpareto.isf(np.minimum(chance, 1), 0.1, 30, 11), 0)


def field(count=100):
    """Thirty years at five sites. The truth is from 500,000 simulated years."""

    def record(rng):
        year = np.repeat(np.arange(30), rng.poisson(STORMS, 30))
        sizes = storms(rng, len(year))
        storm, site = np.nonzero(sizes)
        amounts = {
            "period": year[storm],
            "occurrence": storm,
            "vertex": site,
            "amount": sizes[storm, site],
        }
        return mp.Events(pd.crosstab(year[storm], site), pd.DataFrame(amounts), thresholds=30)

    def years(rng, count):
        sizes = rng.poisson(STORMS, count)
        return np.add.reduceat(storms(rng, sizes.sum()), sizes.cumsum() - sizes)

    losses = np.concatenate([*map(partial(years, np.random.default_rng(12345)), [50_000] * 10)])
    var = np.quantile(total := losses.sum(axis=1), 0.99)
    parts = losses[total > var].mean(axis=0)
    _coverage(
        "Student-t storms", record, {"VaR": var, "TVaR": parts.sum(), "contribution": parts}, count
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (burr, log_gamma, field)}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
