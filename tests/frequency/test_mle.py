import numpy as np
import pandas as pd
import pytest
from helpers import slow
from scipy import optimize

import pymc_mpmrf as mp

TREE = mp.Tree([("a", "b"), ("b", "c"), ("b", "d")])
LAW = mp.CountLaw(TREE, [3, 4, 2, 5], [0.5, 0.3, 0.6])


@pytest.mark.parametrize(
    ("table", "log_likelihood", "variance"),
    [("irish_counts", -1283.994, 199), ("danish_counts", -1005.078, 72)],
)
def test_real_counts(request, table, log_likelihood, variance):
    counts = request.getfixturevalue(table).dropna()
    fit, size = mp.fit_mle(counts), 2 * counts.shape[1] - 1
    textbook = slow.logpmf(fit.tree, fit.lam.values, fit.alpha.values, counts.astype(int)).sum()
    assert fit.log_likelihood == pytest.approx(textbook, abs=1e-8)
    # The Danish peak has an alpha on its bound, and is 0.0014 above the value from a logit search.
    assert -5e-4 < fit.log_likelihood - log_likelihood < 2e-3
    assert fit.law.covariance().sum() == pytest.approx(variance, abs=0.5)
    assert fit.aic == pytest.approx(2 * size - 2 * log_likelihood, abs=0.01)
    assert fit.aicc - fit.aic == pytest.approx(2 * size * (size + 1) / (len(counts) - size - 1))
    assert fit.bic - fit.aic == pytest.approx(size * (np.log(len(counts)) - 2))


@pytest.mark.parametrize(
    ("table", "log_likelihood", "shape", "variance"),
    [("irish_counts", -1279.256, 38, 301), ("danish_counts", -991.476, 20, 122)],
)
def test_real_counts_with_a_shared_factor(request, table, log_likelihood, shape, variance):
    counts = request.getfixturevalue(table).dropna()
    plain, width = mp.fit_mle(counts), counts.shape[1]

    def law(point):
        lam, share = np.exp(point[:width]), point[width:-1]
        alpha = share * mp.alpha_max(lam, plain.tree)
        return mp.CountLaw(plain.tree, lam, alpha, factor_shape=np.exp(point[-1]))

    start = np.r_[np.log(plain.lam), plain.edges["share"].clip(upper=0.9), 3]
    bounds = [(None, None)] * width + [(0, 1 - 1e-9)] * (width - 1) + [(0, 8)]
    best = optimize.minimize(lambda p: -law(p).logpmf(counts).values.sum(), start, bounds=bounds)
    assert -best.fun == pytest.approx(log_likelihood, abs=2e-3)
    assert np.exp(best.x[-1]) == pytest.approx(shape, abs=1)
    assert law(best.x).covariance().sum() == pytest.approx(variance, abs=1)


def test_with_gaps_the_joint_fit_is_a_peak_above_the_sequential_one():
    counts = LAW.simulate(60, random_seed=1).to_pandas()
    counts = counts.mask(np.random.default_rng(1).random(counts.shape) < 0.25)
    joint, sequential = (mp.fit_mle(counts, TREE, method=m) for m in ("joint", "sequential"))
    np.testing.assert_allclose(sequential.lam, counts.mean())
    assert joint.log_likelihood > sequential.log_likelihood + 0.01
    slope = slow.gradient(
        lambda point: mp.CountLaw(TREE, point[:4], point[4:]).logpmf(counts).values.sum(),
        np.r_[joint.lam, joint.alpha],
    )
    np.testing.assert_allclose(slope, 0, atol=1e-3)


def test_bootstrap_errors_match_the_spread_between_data_sets():
    samples = LAW.simulate(200 * 150, random_seed=2).values.reshape(150, 200, 4)
    spread = np.std([mp.fit_mle(sample, TREE).alpha for sample in samples], axis=0)
    fit = mp.fit_mle(samples[0], TREE, bootstrap=150, random_seed=3)
    np.testing.assert_allclose(fit.edges["alpha_se"], spread, rtol=0.35)
    np.testing.assert_allclose(fit.vertices["lam_se"], np.sqrt(LAW.lam / 200), rtol=0.25)


def test_alpha_may_rest_on_either_end_of_its_range():
    x = np.tile([0, 1, 2, 5], 5)
    fit = mp.fit_mle(pd.DataFrame({"a": x, "b": x, "c": 5 - x}), [("a", "b"), ("b", "c")])
    np.testing.assert_allclose(fit.alpha, [1, 0], atol=1e-6)


def test_a_vertex_without_events_is_named():
    with pytest.raises(ValueError, match="'b' has no events"):
        mp.fit_mle(pd.DataFrame({"a": [1, 2], "b": [0, 0]}))
