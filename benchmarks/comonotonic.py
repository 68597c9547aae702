"""MPMRF against Murphy and Schulz's model, on every triple of Irish gauges: python comonotonic.py

In theirs (arXiv 2407.05896), count j is the sum over i ≤ j of the Poisson(w_ij·λ_j) quantile of an
independent uniform U_i, with weights that sum to 1 over i. Each model gets its best of the three
trees or the six orders, and neither pays for that choice.
"""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
from common import DATA, show
from scipy import linalg, optimize, special, stats

import pymc_mpmrf as mp

VALUES = np.arange(40)


def comonotonic(rates):
    """The Poisson quantiles (outcome, rate) of one uniform, and each outcome's chance."""
    cdfs = special.pdtr(VALUES[:-1], np.asarray(rates)[:, None])
    ends = np.unique(np.r_[0, cdfs.ravel(), 1])
    return np.array([np.searchsorted(cdf, ends[1:]) for cdf in cdfs]).T, np.diff(ends)


def shock_rates(point):
    """From the logs of the three rates, and the logits of three weights."""
    (a, b, c), (w, x, y) = np.exp(point[:3]), special.expit(point[3:])
    return [a, w * b, x * c], [(1 - w) * b, (1 - x) * y * c], [(1 - x) * (1 - y) * c]


def pmf(point, counts):
    (first, chances), (second, weights), (_, _) = map(comonotonic, rates := shock_rates(point))
    later = np.zeros((len(VALUES),) * 2)
    np.add.at(later, tuple(second.T), weights)
    own = np.diff(special.pdtr(VALUES, rates[2][0]), prepend=0)
    later = later @ np.triu(linalg.toeplitz(own))
    row, outcome = np.nonzero(counts[:, :1] == first[:, 0])
    rest = counts[row, 1:] - first[outcome, 1:]
    terms = chances[outcome] * later[tuple(rest.T)] * (rest >= 0).all(axis=1)
    return np.bincount(row, terms, len(counts))


def check_by_simulation():
    point, rng = np.r_[np.log([2, 3, 2.5]), 0.3, -0.5, 0.2], np.random.default_rng(0)
    counts = np.zeros((200_000, 3), int)
    for start, rates in enumerate(shock_rates(point)):
        counts[:, start:] += stats.poisson.ppf(rng.random((len(counts), 1)), rates).astype(int)
    seen, times = np.unique(counts, axis=0, return_counts=True)
    expected = len(counts) * pmf(point, seen)
    assert (abs(times - expected) < 5 * np.sqrt(expected) + 3).all()


def best_of_theirs(counts, rng):
    """The likelihood has kinks and several peaks, so it gets many starts and no gradient."""

    def best(ordered):
        def cost(point):
            return -np.log(pmf(point, ordered) + 1e-300).sum()

        starts = [np.r_[np.log(ordered.mean(axis=0)), w] for w in rng.normal(-1, 1.2, (80, 3))]
        found = min(starts, key=cost)
        for _ in range(2):
            simplex = found + np.r_[np.zeros((1, 6)), np.diag([0.05] * 3 + [0.5] * 3)]
            options = {"initial_simplex": simplex, "fatol": 5e-3, "xatol": np.inf}
            found = optimize.minimize(cost, found, method="Nelder-Mead", options=options).x
        return -cost(found)

    return max(best(counts[:, order]) for order in permutations(range(3)))


def criteria(log_likelihood, size, periods):
    aic = 2 * size - 2 * log_likelihood
    return aic + 2 * size * (size + 1) / (periods - size - 1), aic + size * (np.log(periods) - 2)


if __name__ == "__main__":
    check_by_simulation()
    table, gaps = pd.read_csv(DATA / "ireland" / "counts_q98.csv", index_col=0), []
    for names in combinations(table, 3):
        counts = table[list(names)].dropna().astype(int)
        trees = [mp.Tree([(hub, other) for other in names if other != hub]) for hub in names]
        ours = max(mp.fit_mle(counts, tree).log_likelihood for tree in trees)
        theirs = best_of_theirs(counts.to_numpy(), np.random.default_rng(0))
        scores = criteria(theirs, 6, len(counts)), criteria(ours, 5, len(counts))
        gaps.append([2 * (ours - theirs), *np.subtract(*scores)])
    rows = [
        {"criterion": name, "MPMRF better": (gap > 0).sum()}
        | dict(zip(("least", "median", "most"), np.quantile(gap, [0, 0.5, 1]), strict=True))
        for name, gap in zip(("deviance", "AICc", "BIC"), np.transpose(gaps), strict=True)
    ]
    show(f"Theirs less MPMRF's, over {len(gaps)} triples", rows)
