"""Volatile vertices, against brute force, closed forms and a simulation from the definition."""

import itertools

import numpy as np
import pytest
from helpers.portfolios import volatile
from helpers.treaties import Sample, paid_by
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp

TREE = mp.Tree([("home", "motor"), ("motor", "storm"), ("home", "flood")])
LAM, ALPHA, SHAPE, JOINT_SHAPE = np.array([1.0, 1.5, 1.2, 0.6]), [0.5, 0, 0], 9.0, 2.0
OWN = {"flood": (0.6, 0.3, 0.7), "storm": (0.3, 0.5, 1.5)}
SCALES, YEARS = np.array([1.0, 2, 3, 2]), 300_000


def book(severity=None):
    return volatile(TREE, LAM, ALPHA, severity, OWN, SHAPE, JOINT_SHAPE)


@pytest.fixture(scope="module")
def claims():
    """(year, occurrence in order of time, vertex), with exponential amounts."""
    rng, common, rows = np.random.default_rng(1), 0.5 * np.sqrt(1.5), []
    shared, joint = (rng.gamma(k, 1 / k, YEARS) for k in (SHAPE, JOINT_SHAPE))
    rates = {(0, 1): common * shared, (0,): (1 - common) * shared, (1,): (1.5 - common) * shared}
    for name, (b, c, k) in OWN.items():
        place, own = TREE.vertices.index(name), rng.gamma(k, 1 / k, YEARS)
        rates[place,] = LAM[place] * ((1 - b - c) * shared + b * joint + c * own)
    for members, rate in rates.items():
        year = np.repeat(np.arange(YEARS), rng.poisson(rate))
        rows.append(
            np.c_[year, rng.exponential(SCALES, (len(year), 4)) * np.isin(range(4), members)]
        )
    rows = rng.permutation(np.concatenate(rows))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    year = rows[:, 0].astype(int)
    place = np.arange(len(year)) - np.searchsorted(year, year)
    result = np.zeros((YEARS, place.max() + 1, 4), "float32")
    result[year, place] = rows[:, 1:]
    return result


COVERS = {
    "gross": [],
    "claims": [mp.Cover(attachment=2, limit=3, per="claim")],
    "occurrences": [mp.Cover(attachment=2, limit=30, per="occurrence")],
    "some vertices": [
        mp.Cover(attachment=3, limit=5, per="occurrence", vertices=["storm", "home"])
    ],
    "stop loss": [mp.Cover(attachment=15, limit=10, per="period")],
    "reinstated": [mp.Cover(attachment=3, limit=4, per="occurrence", reinstatements=1)],
}


@pytest.mark.parametrize("name", COVERS)
def test_every_cover_matches_the_definition(claims, name):
    """Each of five figures may miss by 4.5 standard errors of 19 degrees: 0.1% in all."""
    position, covers = book(stats.expon(scale=SCALES)), COVERS[name]
    position = position.reinsure(covers, periods=200_000).net if covers else position
    left = claims - sum(paid_by(covers, claims, TREE.vertices))
    expected, error = Sample(left.sum(axis=1, dtype=float)).tail(0.95)
    risk = position.risk(0.95)
    assert (risk.attrs["method"] == "fft") == (name != "reinstated")
    found = np.r_[risk["contribution"].values.ravel(), risk["mean"].item()]
    noise = np.r_[risk.get("contribution_error", 0 * risk["contribution"]).values.ravel(), 0]
    assert (abs(found - expected) < 4.5 * np.hypot(error, noise)).all()
    assert risk["variance"].item() == pytest.approx(left.sum(axis=(1, 2)).var(), rel=0.03)


def test_the_other_measures_match_the_definition(claims):
    portfolio, losses = book(stats.expon(scale=SCALES)), claims.sum(axis=1, dtype=float)
    np.testing.assert_allclose(portfolio.covariance()[0], np.cov(losses.T), rtol=0.03, atol=0.06)
    simulated = portfolio.simulate(200_000, random_seed=1).values[0]
    np.testing.assert_allclose(np.cov(simulated.T), np.cov(losses.T), rtol=0.04, atol=0.1)
    levels = portfolio.return_levels(20)
    largest = np.quantile(claims.sum(axis=2).max(axis=1), 0.95)
    assert levels["occurrence"].item() == pytest.approx(largest, rel=0.01)
    assert levels["aggregate"].item() == pytest.approx(np.quantile(losses.sum(1), 0.95), rel=0.01)
    alone = np.sort(losses, axis=0)[-YEARS // 20 :].mean(axis=0)
    np.testing.assert_allclose(
        portfolio.diversification(0.95)["standalone"][0, 0], alone, rtol=0.02
    )
    near = losses[abs(losses.sum(axis=1) - 20) < 1].mean(axis=0)
    np.testing.assert_allclose(portfolio.share(20)[0, 0], near, rtol=0.06)
    pairs = losses.reshape(-1, 2, 4).sum(axis=1)
    np.testing.assert_allclose(
        portfolio.over(2).covariance()[0], np.cov(pairs.T), rtol=0.04, atol=0.15
    )


def by_parts(counts, lam, own, shape, joint_shape):
    """The pmf of a calm count and some volatile ones, by every split among the three factors."""

    def under(k, found, rates):
        if k == np.inf:
            return stats.poisson.pmf(found, rates).prod()
        split = stats.multinomial.pmf(found, sum(found), rates / rates.sum()) if sum(found) else 1
        return stats.nbinom.pmf(sum(found), k, k / (k + rates.sum())) * split

    (joint, weight, shapes), total = np.transpose(own), 0.0
    splits = [[(i, j) for i in range(n + 1) for j in range(n + 1 - i)] for n in counts[1:]]
    for split in itertools.product(*splits):
        first, second = np.transpose(split)
        rest = stats.nbinom.pmf(
            counts[1:] - first - second, shapes, shapes / (shapes + lam[1:] * weight)
        )
        shared = under(shape, np.r_[counts[0], first], lam * np.r_[1, 1 - joint - weight])
        total += shared * under(joint_shape, second, lam[1:] * joint) * rest.prod()
    return total


shapes = st.sampled_from([0.05, 0.4, 1.0, 7.0, 30.0, 50.0, 1e4])


@given(st.lists(shapes, min_size=4, max_size=4), st.integers(0, 10**6), st.booleans())
def test_the_pmf_is_the_sum_over_every_split(shapes, seed, mixed):
    rng, tree = np.random.default_rng(seed), mp.Tree([("a", "b"), ("a", "c")])
    lam, counts = rng.lognormal(1, 1.5, 3), rng.integers(0, [30, 5, 4])
    own = np.c_[rng.dirichlet([1, 1, 1], 2)[:, :2], shapes[:2]]
    factors = shapes[2] if mixed else np.inf, shapes[3]
    law = volatile(tree, lam, [0, 0], None, dict(zip("bc", own, strict=True)), *factors).counts
    expected = np.log(by_parts(counts, lam, own, *factors))
    assert law.logpmf(counts).item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("count", [0, 40, 3000, 20_000])
def test_a_wholly_own_factor_is_negative_binomial(count):
    tree = mp.Tree([("a", "b"), ("b", "c")])
    law = volatile(tree, [3, 4, 2500], [0.5, 0], None, {"c": (0, 1, 1.5)}, 6).counts
    calm = mp.CountLaw(mp.Tree([("a", "b")]), [3, 4], 0.5, factor_shape=6)
    own = stats.nbinom.logpmf(count, 1.5, 1.5 / 2501.5)
    found = law.logpmf([[2, 7, count], [np.nan, 7, count], [2, 7, np.nan]]).values[0]
    expected = calm.logpmf([[2, 7], [np.nan, 7], [2, 7]]).values + np.array([own, own, 0])
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_law_of_the_total_count_is_the_pmf_summed():
    portfolio = book()
    cells = np.array([c for c in itertools.product(range(6), repeat=4) if sum(c) < 6])
    expected = np.bincount(cells.sum(axis=1), portfolio.counts.pmf(cells).values[0])
    np.testing.assert_allclose(portfolio.distribution()["pmf"][0, :6], expected, rtol=1e-6)
    assert portfolio.counts.pgf([0] * 4).item() == pytest.approx(expected[0], rel=1e-6)
    terms = portfolio.compound_poisson()
    rate, (_, one, two) = terms["rate"].item(), terms["secondary"].values[0, :3]
    first = np.exp(-rate) * np.array([1, rate * one, rate * two + (rate * one) ** 2 / 2])
    np.testing.assert_allclose(first, expected[:3], rtol=1e-6)


@pytest.mark.parametrize("amounts", [[1, 2**0.5, np.pi, 0.7], [1, 1, 1, 1]])
def test_atoms_are_exact(amounts):
    """Of totals with no common unit, and of a continuous claim under a limit."""
    cells = np.array([c for c in itertools.product(range(8), repeat=4) if np.dot(c, amounts) <= 5])
    pmf, totals = book().counts.pmf(cells).values[0], cells @ np.array(amounts)
    at = np.array([1, 1 + 2**0.5, np.pi, 5])
    expected = 1 - (totals <= at[:, None] + 1e-9) @ pmf
    limited = book(stats.expon(loc=5)).layer(limit=amounts)
    for portfolio in (book([mp.Discrete([x]) for x in amounts]), limited):
        np.testing.assert_allclose(portfolio.exceedance(at)["probability"][0], expected, rtol=1e-5)


def test_a_sum_keeps_each_ones_factors():
    first, tree = book(stats.expon(scale=SCALES)), mp.Tree([], ["hail"])
    other = mp.Portfolio(tree, 2, 0, stats.expon(scale=4), factor_shape=1.2)
    joined = mp.Tree([*TREE.edges, ("home", "hail")])
    own, laws = OWN | {"hail": (0, 1, 1.2)}, stats.expon(scale=np.r_[SCALES, 4])
    whole = volatile(joined, np.r_[LAM, 2], [*ALPHA, 0], laws, own, SHAPE, JOINT_SHAPE)
    np.testing.assert_allclose(
        (first + other).risk()["contribution"], whole.risk()["contribution"], rtol=3e-4
    )
    plain = mp.Portfolio(TREE, LAM, 0, stats.expon(scale=SCALES))
    np.testing.assert_allclose(first.independent().covariance()[0], plain.covariance())


def test_a_volatile_vertex_shares_no_events():
    with pytest.raises(ValueError, match="alpha must be 0 on its edges"):
        volatile(TREE, LAM, [0.5, 0.2, 0], None, OWN)
    with pytest.raises(ValueError, match="a sum of at most 1"):
        volatile(TREE, LAM, ALPHA, None, {"storm": (0.5, 0.6, 1)})
