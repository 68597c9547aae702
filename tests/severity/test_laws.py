"""The laws of one claim's amount."""

import numpy as np
import pandas as pd
import pytest
from helpers.portfolios import ALPHA, LAM, ONE, TREE
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.portfolio import loss_model_of
from pymc_mpmrf.severity.gpd import GPDLaw


@pytest.mark.parametrize(
    "law",
    [
        stats.weibull_min(0.4),
        stats.lomax(2.5, 1),
        stats.beta(0.5, 0.5),
        stats.fisk(3),
        stats.lognorm(1),
    ],
)
def test_moments_by_quadrature(law):
    risk = mp.Portfolio(ONE, 1, [], law).risk(0)
    assert risk["mean"] == pytest.approx(law.mean(), rel=1e-7)
    assert risk["variance"] == pytest.approx(law.moment(2), rel=1e-6)
    layer = mp.Portfolio(ONE, 1, [], law).layer(deductible=0.3, limit=2).risk(0)
    square = integrate.quad(lambda y: 2 * y * law.sf(0.3 + y), 0, 2, points=[0.7])[0]
    assert layer["variance"] == pytest.approx(square, rel=1e-6)


@pytest.mark.parametrize(
    "law", [stats.invweibull(0.8), stats.pareto(1), stats.halfcauchy(), stats.zipf(1.9)]
)
def test_an_infinite_mean_is_seen_whatever_scipy_says(law):
    risk = mp.Portfolio([("a", "b")], 2, 0.5, [law, stats.expon()]).risk(0.9).squeeze()
    assert risk["TVaR"] == np.inf
    assert 2 < risk["contribution"].sel(vertex="b") < 10


@pytest.mark.parametrize(
    ("severity", "message"),
    [
        (stats.norm(), "can be negative"),
        (stats.gamma([1, -1, 1]), "vertex 'b' has parameters"),
        (stats.expon, "frozen"),
        ([1, 2, 3], "vertex 'a' is a int"),
        ([None], "needs 3"),
        (stats.expon(scale=[1, 2]), "needs 3"),
    ],
)
def test_bad_severities(severity, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mp.Portfolio(TREE, LAM, ALPHA, severity)


@given(st.floats(-1.5, 2) | st.just(0.0), st.floats(0, 50), st.floats(0.1, 100))
def test_the_gpd_inverts_as_scipy_does(shape, loc, scale):
    shape, chances = round(shape, 9), np.r_[1, np.geomspace(0.99, 1e-12, 20)]
    law, zeros = stats.genpareto(shape, loc, scale), np.zeros(len(chances), int)
    ours = loss_model_of(mp.Portfolio(ONE, 1, [], law)).severities.law_at(0)
    np.testing.assert_allclose(ours.inverse_survival(chances, zeros, zeros), law.isf(chances), 1e-9)
    drawn = ours.sample(np.random.default_rng(0), zeros, zeros)
    np.testing.assert_allclose(drawn, law.rvs(len(zeros), np.random.default_rng(0)), 1e-9)


@pytest.mark.parametrize("shape", [-0.6, 0.4])
def test_panels_by_formula_give_the_risk_of_those_by_search(shape, monkeypatch):
    def risk():
        law = stats.genpareto(shape, 3, [1, 2, 4])
        return mp.Portfolio(TREE, LAM, ALPHA, law, hit=0.5, loading=0.8).risk()

    quick = risk()
    monkeypatch.setattr(GPDLaw, "has_inverse", False)
    for name, slow in risk().items():
        np.testing.assert_allclose(quick[name], slow, rtol=1e-5)


def test_discrete_severities_from_pandas():
    values, chances = pd.Series({"x": 10, "y": 30}), pd.Series({"y": 0.9, "x": 0.1})
    assert mp.Portfolio(ONE, 1, [], mp.Discrete(values, chances)).risk(0)["mean"] == pytest.approx(
        28
    )
    with pytest.raises(ValueError, match="looks like a pmf"):
        mp.Discrete(pd.Series({10: 0.7, 20: 0.3}))
