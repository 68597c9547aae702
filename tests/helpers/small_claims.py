"""A book with attritional losses, and its periods simulated without the package's covers."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.attritional import Attritional
from pymc_mpmrf.risk.portfolio import loss_model_of, portfolio_of

LINES, PERIODS = ["a", "b", "c"], 400_000
MEAN, VOLATILITY, LOADING = np.array([[200, 300, 50], [0.1, 0.06, 0.3], [0.7, 0.5, 0.8]])
CLAIMS = mp.Portfolio(
    mp.Tree([("a", "b"), ("b", "c")]),
    [2, 3, 1.5],
    [0.5, 0.3],
    stats.genpareto([0.2, 0.1, 0.15], loc=10, scale=[20, 10, 30]),
    factor_shape=20,
)


def with_attritional(portfolio, mean=MEAN, volatility=VOLATILITY, loading=LOADING):
    model = loss_model_of(portfolio)
    rows = (np.tile(x, (len(model.losses), 1)) for x in (mean, volatility, loading))
    return portfolio_of(replace(model, attritional=Attritional.of(*rows)))


BOOK = with_attritional(CLAIMS)


@cache
def _periods():
    rng, widest = np.random.default_rng(5), VOLATILITY.max()
    weight = LOADING * VOLATILITY / widest
    own = (1 - weight) ** 2 / (VOLATILITY**2 * (1 - LOADING**2))
    shared = rng.gamma(widest**-2, widest**2, (PERIODS, 1))
    small = MEAN * (weight * shared + (1 - weight) * rng.gamma(own, 1 / own, (PERIODS, 3)))
    table = CLAIMS.simulate_events(PERIODS, random_seed=6)
    line = table["vertex"].map(LINES.index).to_numpy(int)
    columns = table["period"] - 1, table["occurrence"], line, table["amount"]
    return small, *map(np.asarray, columns)


def simulated_net(*steps):
    """Each line's net loss (period, line). A step is a list of covers that see one loss."""
    small, period, occurrence, line, left = _periods()

    def by_line(amounts):
        return np.bincount(period * 3 + line, amounts, 3 * PERIODS).reshape(-1, 3)

    def paid_share(loss, attachment, limit):
        return np.clip(loss - attachment, 0, limit) / np.maximum(loss, 1e-300)

    for step in steps:
        seen, seen_small = left, small
        for cover in step:
            on = np.isin(LINES, cover.vertices or LINES)
            paid, paid_small = seen * on[line], seen_small * on
            terms = cover.attachment, cover.limit
            if cover.per == "period":
                share = paid_share(by_line(paid).sum(axis=1) + paid_small.sum(axis=1), *terms)
                paid, paid_small = paid * share[period], paid_small * share[:, None]
            elif cover.per:
                loss = paid if cover.per == "claim" else np.bincount(occurrence, paid)[occurrence]
                paid, paid_small = paid * paid_share(loss, *terms), 0
            if cover.reinstatements is not None:
                most = cover.limit * (cover.reinstatements + 1)
                paid = paid * paid_share(by_line(paid).sum(axis=1), 0, most)[period]
            left, small = left - cover.share * paid, small - cover.share * paid_small
    return by_line(left) + small


def tail_of(losses, level):
    """VaR, and each line's contribution to TVaR."""
    totals = losses.sum(axis=1)
    worst = np.argsort(totals.round(6), kind="stable")[round(level * len(totals)) :]
    return np.quantile(totals, level), losses[worst].mean(axis=0)
