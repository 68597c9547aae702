"""The automatic grid meets its tolerance."""

import numpy as np
import pytest
from helpers import slow
from helpers.portfolios import ALPHA, LAM, TREE, levels
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp


@settings(max_examples=40)
@given(slow.models(most=4), st.integers(-3, 5), levels, st.data())
def test_the_automatic_grid_meets_its_tolerance_on_hard_portfolios(model, power, kappa, data):
    tree, lam, alpha = model
    shapes = [data.draw(st.sampled_from([-0.5, 0, 0.3, 0.7, 0.95, 1, 1.3])) for _ in lam]
    scales = [data.draw(st.sampled_from([1, 30, 1000])) for _ in lam]
    lam = lam * 10.0**power / lam.sum()
    portfolio = mp.Portfolio(tree, lam, alpha, stats.genpareto(shapes, scale=scales))
    try:
        risk = portfolio.risk(kappa).squeeze("kappa")
    except mp.GridError:
        assert max(shapes) > 0.5 and power >= 3, "only a huge, heavy portfolio may be refused"  # noqa: PT018
        return
    assert np.array_equal(np.isinf(risk["contribution"]), np.array(shapes) >= 1)
    if risk["VaR"] > 0 and risk.attrs["size"] <= 2**17:
        finer = portfolio.risk(kappa, step=risk.attrs["step"] / 8).squeeze("kappa")
        assert risk["VaR"] == pytest.approx(finer["VaR"].item(), rel=1e-3)
        np.testing.assert_allclose(risk["contribution"], finer["contribution"], rtol=1e-4)


@pytest.mark.parametrize("rate", [1e-3, 1, 100])
@pytest.mark.parametrize("ratio", [3, 1000])
def test_the_automatic_grid_against_exact_erlang_sums(rate, ratio):
    lam, scales, kappa = rate * LAM / LAM.sum(), [1, ratio, 2], [0.5, 0.99, 0.9999]
    exact = mp.Portfolio(TREE, lam, ALPHA, [mp.MixedErlang([0, 1], 1 / s) for s in scales]).risk(
        kappa
    )
    risk = mp.Portfolio(TREE, lam, ALPHA, stats.gamma(2, scale=scales)).risk(kappa)
    assert (exact.attrs["discretize"], risk.attrs["discretize"]) == ("exact", "mean")
    assert risk.attrs["error"] <= risk.attrs["tolerance"] == 1e-4
    np.testing.assert_allclose(risk["VaR"], exact["VaR"], rtol=1e-3)
    np.testing.assert_allclose(risk["contribution"], exact["contribution"], rtol=1e-4)
