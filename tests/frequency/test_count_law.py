import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import slow
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.frequency.likelihood import log_pmf
from pymc_mpmrf.frequency.tree import index_of

PAIR = mp.Tree([("a", "b")])
# Two adjacent hubs, 0 and 1, and a hub behind a vertex of degree 2.
HUBS = mp.Tree([(0, 1), (0, 2), (0, 3), (1, 4), (1, 5), (5, 6), (6, 7), (6, 8)])


@given(slow.models(rates=(0.01, 200)), st.data())
def test_pmf_is_the_textbook_one_from_any_root(model, data):
    tree, lam, alpha = model
    law = mp.CountLaw(tree, lam, alpha)
    likely = law.simulate(5, random_seed=0).values
    counts = np.vstack([likely, np.random.default_rng(0).integers(0, 60, likely.shape), 0 * lam])
    root = data.draw(st.integers(0, len(lam) - 1))
    expected = slow.logpmf(tree, lam, alpha, counts.astype(int), root)
    np.testing.assert_allclose(law.logpmf(counts), expected, rtol=1e-9)


@given(slow.models(rates=(0.01, 25)), st.integers(4, 300), st.sampled_from([0, 0.2]))
def test_small_counts_with_shared_parameters(model, periods, gaps):
    """A row of parameters for each period takes the general route."""
    (tree, lam, alpha), rng = model, np.random.default_rng(periods)
    counts = mp.CountLaw(tree, lam, alpha).simulate(periods, random_seed=0).values.astype(float)
    counts[:2] = rng.integers(0, 41, counts[:2].shape)
    expected = slow.logpmf(tree, lam, alpha, counts[:4].astype(int))
    counts[4:][rng.random(counts[4:].shape) < gaps] = np.nan
    rows = [np.array(x, float)[None] for x in (lam, alpha)]
    found = log_pmf(counts, *rows, index_of(tree).links)
    np.testing.assert_allclose(found[0][:4], expected, rtol=1e-9)
    general = log_pmf(counts, *(x.repeat(periods, 0) for x in rows), index_of(tree).links)
    for own, other in zip(found, general, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("share", [0, 1e-9, 0.5, 0.999, 1])
def test_counts_of_100000(share):
    lam = np.array([1e5, 0.9e5])
    alpha = share * mp.alpha_max(lam, PAIR)
    counts = np.array([[100_000, 90_100], [99_000, 89_000], [100_000, 0], [0, 0], [3, 100_000]])
    found = mp.CountLaw(PAIR, lam, alpha).logpmf(counts)
    np.testing.assert_allclose(found, slow.logpmf(PAIR, lam, alpha, counts), rtol=1e-9)


@given(slow.models(most=3, rates=(0.2, 2)))
def test_pmf_sums_to_one_with_poisson_margins_and_the_stated_moments(model):
    tree, lam, alpha = model
    law, shape = mp.CountLaw(tree, lam, alpha), (22,) * len(lam)
    grid = np.indices(shape).reshape(len(lam), -1).T
    pmf = law.pmf(grid).values
    assert pmf.sum() == pytest.approx(1, abs=1e-12)
    for vertex, rate in enumerate(lam):
        margin = np.bincount(grid[:, vertex], pmf)
        np.testing.assert_allclose(margin, stats.poisson.pmf(range(22), rate), atol=1e-12)
    covariance = np.atleast_2d(np.cov(grid.T, aweights=pmf, ddof=0))
    np.testing.assert_allclose(law.covariance(), covariance, atol=1e-10)
    point = np.linspace(-0.7, 0.9, len(lam))
    assert law.pgf(point) == pytest.approx(pmf @ (point**grid).prod(axis=1), abs=1e-12)


@pytest.mark.parametrize("factor_shape", [None, 3.0])
def test_draws_fit_the_pmf_jointly(factor_shape):
    """False alarms: 1 in 1,000."""
    tree = mp.Tree([("b", "a"), ("c", "b")], list("abc"))
    law = mp.CountLaw(tree, [1, 2, 1.5], [0.6, 0.7], factor_shape=factor_shape)
    cells, found = np.unique(law.simulate(100_000, random_seed=1), axis=0, return_counts=True)
    expected = 100_000 * law.pmf(cells).values
    found, expected = (
        np.r_[n[expected > 30], 1e5 - n[expected > 30].sum()] for n in (found, expected)
    )
    assert stats.chisquare(found, expected).pvalue > 1e-3


@pytest.mark.parametrize("hidden", [[2], [5], [0], [0, 1], [1, 5, 6], [0, 2, 3], [5, 7, 8], [0, 6]])
@pytest.mark.parametrize("shares", [0.6, [0, 1, 0.3, 0.9, 1, 0.5, 0, 0.2]])
def test_gaps_are_summed_out(hidden, shares):
    lam = np.array([2.0, 1.5, 1.0, 2.5, 1.2, 1.8, 2.2, 0.7, 1.1])
    alpha = shares * mp.alpha_max(lam, HUBS)
    row = np.array([3.0, 2, 1, 6, 0, 4, 2, 1, 3])
    row[hidden] = np.nan
    expected = slow.logpmf_with_gaps(HUBS, lam, alpha, row, 22)
    assert mp.CountLaw(HUBS, lam, alpha).logpmf(row) == pytest.approx(expected, abs=1e-10)


@given(slow.models(most=5, least=2, rates=(0.2, 1.5)), st.integers(0, 10**6))
def test_any_pattern_of_gaps(model, seed):
    tree, lam, alpha = model
    rng, table = np.random.default_rng(seed), slow.joint_table(tree, lam, alpha, 18)
    hidden, counts = rng.random((8, len(lam))) < 0.4, rng.integers(0, 4, (8, len(lam)))
    expected = [
        table[tuple(slice(None) if gone else x for x, gone in zip(*row, strict=True))].sum()
        for row in zip(counts, hidden, strict=True)
    ]
    found = mp.CountLaw(tree, lam, alpha).pmf(np.ma.array(counts, mask=hidden))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize(
    ("rate", "seen"), [(2, [60, 55, 70]), (400, [380, 450, 300]), (400, [9] * 3)]
)
def test_a_hub_is_found_wherever_its_neighbours_put_it(rate, seen):
    star, lam, alpha = mp.Tree(nx.star_graph(3)), np.full(4, rate), np.full(3, 0.8)
    row = np.array([np.nan, *seen])
    expected = slow.logpmf_with_gaps(star, lam, alpha, row, 700)
    assert mp.CountLaw(star, lam, alpha).logpmf(row) == pytest.approx(expected, rel=1e-11)


def test_huge_adjacent_hubs_are_refused():
    with pytest.raises(ValueError, match="neighbouring hubs"):
        mp.CountLaw(HUBS, 1e5, 0.5).logpmf([np.nan, np.nan, *[1e5] * 7])


@pytest.mark.parametrize("scale", [1, 40])
def test_gradient_with_and_without_gaps(scale):
    rng = np.random.default_rng(2)
    lam = scale * rng.uniform(1, 3, 9)
    alpha = rng.uniform(0.1, 0.9, 8) * mp.alpha_max(lam, HUBS)
    counts = mp.CountLaw(HUBS, lam, alpha).simulate(25, random_seed=3).values.astype(float)
    counts[5:][rng.random((20, 9)) < 0.3] = np.nan
    terms = log_pmf(counts, lam[None], alpha[None], index_of(HUBS).links)
    expected = slow.gradient(
        lambda point: mp.CountLaw(HUBS, point[:9], point[9:]).logpmf(counts).values,
        np.r_[lam, alpha],
    )
    np.testing.assert_allclose(np.hstack(terms[1:]), expected.T, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("shape", [0.3, 4.0, 2000.0])
@pytest.mark.parametrize("row", [[0, 0], [7, 2], [40, np.nan]])
def test_the_shared_factor_is_integrated_out(shape, row):
    lam, gamma = np.array([5.0, 3.0]), stats.gamma(shape, scale=1 / shape)

    def integrand(log_z):
        z = np.exp(log_z)
        return (
            np.exp(slow.logpmf_with_gaps(PAIR, z * lam, [0.5], np.array(row), 200))
            * gamma.pdf(z)
            * z
        )

    knots = [-100, -20, -3, -0.2, 0, 0.3, 3]
    expected = sum(
        integrate.quad(integrand, *span, epsabs=0)[0] for span in itertools.pairwise(knots)
    )
    found = mp.CountLaw(PAIR, lam, 0.5, factor_shape=shape).pmf(row)
    assert float(found) == pytest.approx(expected, rel=1e-7, abs=0)


def test_common_shocks_of_the_papers_supplement():
    """Cossette et al., first supplement: its formula's values, since its table mislabels them."""
    tree = mp.Tree([(1, 2), (2, 3), (3, 4), (3, 5)])
    law = mp.CountLaw(tree, [4, 3, 2.5, 1.5, 1.2], [0.7, 0.5, 0.6, 0.4])
    expected = {
        "{1}": 1.57513, "{2}": 0.31262, "{3}": 0.43748, "{4}": 0.33810, "{5}": 0.50718,
        "{1, 2}": 1.31807, "{2, 3}": 0.10157, "{1, 2, 3}": 0.42823, "{1, 2, 3, 4, 5}": 0.14255,
    }  # fmt: skip
    assert law.shocks().size == 17
    np.testing.assert_allclose(
        law.shocks().sel(shock=list(expected)), list(expected.values()), atol=6e-6
    )
    assert law.shock_rate([1, 3]) == 0


@given(slow.models())
def test_shocks_follow_the_root_free_formula(model):
    expected = [rate for _, rate in slow.shocks(*model)]
    np.testing.assert_allclose(mp.CountLaw(*model).shocks(), expected, atol=1e-12)


def test_a_huge_list_of_shocks_is_refused_with_its_count():
    with pytest.raises(ValueError, match=f"{2**30 + 30:,} subtrees"):
        mp.CountLaw(mp.Tree(nx.star_graph(30)), 1, 0.5).shocks()


def test_draws_of_the_parameters_give_draws_of_the_results():
    lam = np.random.default_rng(0).uniform(2, 3, (2, 3, 2))
    law, one = mp.CountLaw(PAIR, lam, 0.5), mp.CountLaw(PAIR, lam[1, 2], 0.5)
    assert law.covariance().dims == ("chain", "draw", "vertex", "other")
    assert law.pmf([1, 2])[1, 2] == one.pmf([1, 2])
    assert (law.shocks()[1, 2] == one.shocks()).all()


@pytest.mark.parametrize(
    ("lam", "alpha", "message"),
    [
        ([1, 4], 0.6, r"0.6 on edge \('a', 'b'\).*0 to 0.5"),
        ([1, 4], -0.1, "-0.1 on edge"),
        ([1, 0], 0, "0 at vertex 'b'"),
        ([1, np.nan], 0, "nan at vertex 'b'"),
        ([1, 2, 3], 0, "3 entries.*needs 2"),
        (pd.Series([1, 2]), 0, "unknown vertex 0"),
        (np.ones((3, 2)), np.zeros((4, 1)), "do not agree"),
    ],
)
def test_bad_parameters_are_named(lam, alpha, message):
    with pytest.raises(ValueError, match=message):
        mp.CountLaw(PAIR, lam, alpha)
