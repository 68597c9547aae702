"""The automatic grid meets its tolerance."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from helpers import slow
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE, levels
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special, stats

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
    if risk["VaR"] == 0:
        # The whole mean is then in the tail.
        assert mp.CountLaw(tree, lam, alpha).logpmf(0 * lam.astype(int)) >= np.log(kappa + 1e-300)
        means = lam * stats.genpareto.mean(shapes, scale=scales)
        np.testing.assert_allclose(risk["contribution"], means / (1 - kappa), rtol=1e-9)
        return
    # A grid eight times as fine must fit.
    assume(risk.attrs["size"] <= 2**17)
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


def test_an_answer_does_not_depend_on_what_else_was_asked():
    lam = LAM * np.random.default_rng(0).lognormal(0, 0.3, (30, 3))
    portfolio = mp.Portfolio(TREE, lam, 0.2, GPD).layer(limit=9)
    for method, dim, values in (
        (portfolio.risk, "kappa", [0.9999, 0.3, 0.9, 0.99, 0.001]),
        (portfolio.predictive_risk, "kappa", [0.9999, 0.3, 0.9]),
        (portfolio.exceedance, "loss", [70, 0.5, 18, 25]),
        (portfolio.thin(3).share, "loss", [40.3, 9, 25.1]),
    ):
        together = method(values)
        for value in values:
            xr.testing.assert_allclose(method(value), together.sel({dim: [value]}), rtol=1e-8)


def test_exceedance_of_50000_claims():
    portfolio, n = mp.Portfolio(ONE, 50_000, 0, stats.gamma(2)), np.arange(47_000, 53_000)
    var = portfolio.risk(0.995)["VaR"].item()
    expected = stats.poisson.pmf(n, 50_000) @ special.gammaincc(2 * n, var)
    assert portfolio.exceedance(var)["probability"].item() == pytest.approx(expected, rel=1e-3)
    assert expected == pytest.approx(0.005, rel=1e-3)


def test_300_limited_lines():
    """Against the expansion of a nearly normal total in its first three cumulants."""
    rng = np.random.default_rng(0)
    sigma, median = rng.uniform(1, 2.2, 300), rng.lognormal(9, 1, 300)
    law = stats.lognorm(sigma, scale=median)
    risk = mp.Portfolio(nx.path_graph(300), 5, 0, law).layer(limit=5e6).risk(0.99)
    z = np.log(5e6 / median) / sigma
    first, second, third = (
        5
        * (
            median**k * np.exp((k * sigma) ** 2 / 2) * special.ndtr(z - k * sigma)
            + 5e6**k * special.ndtr(-z)
        ).sum()
        for k in (1, 2, 3)
    )
    quantile = stats.norm.ppf(0.99)
    loading = stats.norm.pdf(quantile) / 0.01 * (1 + third / second**1.5 * quantile / 6)
    assert risk["mean"] == pytest.approx(first)
    assert risk["TVaR"].item() == pytest.approx(first + second**0.5 * loading, rel=3e-3)
    assert risk.attrs["error"] <= 1e-4


def test_a_wide_portfolio_keeps_only_the_frequencies_that_matter(monkeypatch):
    portfolio = mp.Portfolio(TREE, 3000 * LAM, ALPHA, GPD)
    whole = portfolio.risk(0.99, tolerance=1e-6), portfolio.exceedance(45_000)
    monkeypatch.setattr("pymc_mpmrf.risk.engine.lattice.batches._WIDE", 0)
    xr.testing.assert_allclose(portfolio.risk(0.99, tolerance=1e-5), whole[0], rtol=1e-5)
    xr.testing.assert_allclose(portfolio.exceedance(45_000), whole[1], rtol=1e-9)
