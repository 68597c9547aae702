"""The posterior over trees, against the enumeration of every tree."""

import itertools

import networkx as nx
import numpy as np
import pytest
from helpers import slow
from helpers.slow import all_trees
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.frequency import spanning


def enumerated(log_weights):
    trees = all_trees(len(log_weights))
    scores = np.array([sum(log_weights[edge] for edge in tree) for tree in trees])
    chance = np.zeros_like(log_weights)
    for tree, probability in zip(trees, special.softmax(scores), strict=True):
        chance[tuple(np.transpose(tree))] += probability
    return special.logsumexp(scores), chance, special.softmax(scores)


@given(st.integers(2, 5), st.integers(0, 999), st.sampled_from([1, 30, 3000]))
def test_matrix_tree_sum_over_any_range_of_weights(width, seed, spread):
    log_weights = np.random.default_rng(seed).normal(0, spread, (width, width))
    total, chance, _ = enumerated(log_weights)
    found = spanning.tree_sum(log_weights)
    assert found[0] == pytest.approx(total, abs=1e-9)
    np.testing.assert_allclose(found[1], chance, atol=1e-10)


def test_random_trees_have_the_right_law():
    """False alarms: 1 in 1,000."""
    rng, trees = np.random.default_rng(0), all_trees(5)
    log_weights = rng.normal(0, 0.6, (5, 5))
    drawn = [
        sorted(map(tuple, spanning.random_tree(log_weights, rng)[:, ::-1].tolist()))
        for _ in range(20_000)
    ]
    found = np.bincount([trees.index(tree) for tree in drawn], minlength=125)
    assert stats.chisquare(found, 20_000 * enumerated(log_weights)[2]).pvalue > 1e-3


def slow_pair(counts, lam, mean, spread):
    """A fine grid of shares, and the pair's weight at each."""
    pair, logits = mp.Tree([(0, 1)]), np.linspace(-12, 12, 2401)
    alpha = special.expit(logits)[:, None] * mp.alpha_max(lam, pair)
    joint = mp.CountLaw(pair, lam, alpha).logpmf(counts).values.sum(axis=1)
    ratio = joint - stats.poisson.logpmf(counts, lam).sum()
    return special.expit(logits), ratio + stats.norm.logpdf(logits, mean, spread) + np.log(0.01)


@pytest.mark.parametrize(
    ("width", "periods", "rate", "share", "prior"),
    [
        (4, 40, 5, 0.6, (0.3, 0.5)),
        (5, 15, 2, 0.1, (-2, 1.5)),
        (4, 400, 3, 0.5, (-0.5, 0.3)),
        (4, 30, 300, 0.97, (2, 1)),
    ],
)
def test_likelihood_and_its_gradient(width, periods, rate, share, prior):
    tree, lam = mp.Tree(nx.path_graph(width)), rate * np.linspace(1, 1.3, width)
    counts = (
        mp.CountLaw(tree, lam, share * mp.alpha_max(lam, tree))
        .simulate(periods, random_seed=1)
        .values
    )
    weights = np.zeros((width, width))
    for v, u in itertools.combinations(range(width), 2):
        weights[u, v] = special.logsumexp(slow_pair(counts[:, [u, v]], lam[[u, v]], *prior)[1])
    expected = enumerated(weights)[0] - np.log(len(all_trees(width)))

    def likelihood(point):
        return spanning.averaged_log_ratio(
            counts.astype(float), point[None, :width], point[None, width:]
        )

    logp, by_lam, by_prior = likelihood(np.r_[lam, prior])
    assert logp[0] == pytest.approx(expected, abs=1e-3)
    slopes = slow.gradient(lambda point: likelihood(point)[0][0], np.r_[lam, prior])
    np.testing.assert_allclose(np.r_[by_lam[0], by_prior[0]], slopes, rtol=2e-3, atol=5e-3)


def test_shares_follow_their_conditional_posterior():
    """False alarms: 1 in 1,000."""
    lam, rng = np.array([4.0, 5.0]), np.random.default_rng(0)
    counts = (
        mp.CountLaw(mp.Tree([(0, 1)]), lam, 0.6).simulate(43, random_seed=1).values.astype(float)
    )
    shares, log_mass = slow_pair(counts, lam, 0, 1)
    drawn = [spanning.draw_tree(counts, lam[None], 0.0, 1.0, 1, rng)[1][0] for _ in range(10_000)]
    cdf = special.softmax(log_mass).cumsum() - special.softmax(log_mass) / 2
    assert stats.kstest(drawn, lambda x: np.interp(x, shares, cdf)).pvalue > 1e-3
