"""`mp.GPD` against SciPy, and `mp.Occurrences` against the model that `fit` uses."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers.kinds import point_in, storms
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.evaluating import NO_COMPILER
from pymc_mpmrf.bayes.distributions.graph import gpd_hazard

TREE = mp.Tree([("a", "b"), ("b", "c")])


@given(st.floats(-5, 5), st.floats(0.1, 10), st.sampled_from([-0.8, -1e-7, 0.0, 1e-5, 0.3, 2.0]))
def test_the_gpd_is_scipys(mu, sigma, xi):
    ours, law = mp.GPD.dist(mu, sigma, xi), stats.genpareto(xi, mu, sigma)
    amounts, chances = mu + sigma * np.array([-1, 0.01, 1, 40]), np.array([0, 1e-3, 0.5, 0.999])
    for function, points, expected in (
        (pm.logp, amounts, law.logpdf),
        (pm.logcdf, amounts, law.logcdf),
        (pm.icdf, chances, law.ppf),
    ):
        found = function(ours, points).eval(mode=NO_COMPILER)
        np.testing.assert_allclose(found, expected(points), 1e-8, 1e-12)


@pytest.mark.parametrize("mode", [NO_COMPILER, "NUMBA"], ids=["numpy", "numba"])
def test_the_gpds_draws(mode):
    """False alarms: 1 in 300."""
    shapes = [-0.4, 0.0, 0.5]
    draws = pm.draw(mp.GPD.dist(10, 2, shapes, shape=(2000, 3)), random_seed=1, mode=mode)
    for own, xi in zip(draws.T, shapes, strict=True):
        assert stats.kstest(own, stats.genpareto(xi, 10, 2).cdf).pvalue > 1e-3


def test_past_its_end_a_gpd_has_no_chance_of_being_passed():
    hazard = gpd_hazard(pt.as_tensor([1.0, 2.0, 5.0]), np.float64(-0.5)).eval(mode=NO_COMPILER)
    np.testing.assert_allclose(np.exp(-hazard), stats.genpareto(-0.5).sf([1, 2, 5]), atol=1e-12)


def test_a_truncated_gpd():
    found = pm.logp(pm.Truncated.dist(mp.GPD.dist(0, 2, 0.3), 4), 9).eval(mode=NO_COMPILER)
    law = stats.genpareto(0.3, 0, 2)
    assert found == pytest.approx(law.logpdf(9) - law.logsf(4))


def test_a_censored_gpd():
    found = pm.logp(pm.Censored.dist(mp.GPD.dist(0, 2, 0.3), None, 9), 9).eval(mode=NO_COMPILER)
    assert found == pytest.approx(stats.genpareto.logsf(9, 0.3, 0, 2))


def test_the_occurrences_draws_have_the_portfolios_moments():
    given = {"hit": [0.4, 0.6, 0.8], "loading": 0.7, "factor_shape": 10}
    law = mp.Portfolio(TREE, [3, 4, 5], 0.7, **given).counts
    counts = mp.Occurrences.dist([3, 4, 5], 0.7, TREE, **given, size=40_000)
    counts = pm.draw(counts, random_seed=1, mode=NO_COMPILER)
    np.testing.assert_allclose(counts.mean(axis=0), [3, 4, 5], 0.015)
    np.testing.assert_allclose(np.cov(counts.T), law.covariance(), 0.05)


@pytest.mark.parametrize("severity", [None, "exponential"])
def test_the_occurrences_logp_is_that_of_the_built_model(severity):
    events = storms(limit=60)
    model = mp.build(events, TREE, occurrences=True, shared_factor=True, severity=severity)
    names = ["lam", "alpha", "hit", "loading", "factor_shape", *["scale"] * bool(severity)]
    outputs = [
        *model.logp(model["occurrences"], sum=False),
        *model.replace_rvs_by_values([model[n] for n in names]),
    ]
    run = model.compile_fn(outputs, inputs=model.value_vars, mode=NO_COMPILER)
    expected, lam, alpha, hit, loading, shape, *scale = run(point_in(model))
    amounts, chances = events.amounts, None
    if severity:
        chances = (10 - amounts["amount"]) / amounts["vertex"].map(
            dict(zip("abc", *scale, strict=True))
        )
    with pm.Model() as own:
        given = {"factor_shape": shape, "log_survival": chances, "observed": events}
        variable = mp.Occurrences("storms", lam, alpha, TREE, hit, loading, **given)
    np.testing.assert_allclose(own.compile_logp(sum=False, mode=NO_COMPILER)({})[0], expected)
    with pytest.raises(NotImplementedError, match="only for its own observed"):
        pm.logp(variable, events.counts.to_numpy() + 1.0)


@pytest.mark.parametrize("by_occurrence", [False, True])
def test_parameters_by_period_are_matched_by_label(by_occurrence):
    events = storms()
    lam = pd.DataFrame(np.arange(36).reshape(12, 3) / 9 + 7, events.counts.index, list("abc"))
    chances = -events.amounts["amount"] / 50

    def logp(lam, chances=chances):
        with pm.Model() as model:
            if by_occurrence:
                mp.Occurrences("x", lam, 0.3, TREE, 0.7, 0.5, log_survival=chances, observed=events)
            else:
                mp.MPMRF("x", lam, 0.3, TREE, observed=events.counts)
        return model.compile_logp(mode=NO_COMPILER)({})

    expected = logp(lam.to_numpy(), chances.to_numpy())
    assert logp(lam[::-1], chances[::-1]) == expected != logp(lam[::-1].to_numpy())
    assert logp(lam.reset_index(drop=True)) == expected
    with pytest.raises(ValueError, match="lam names the unknown period 2023"):
        logp(lam.set_axis(lam.index + 1))
