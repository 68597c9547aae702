"""Attritional losses in every measure, against simulation and the gamma law."""

import numpy as np
import pytest
import xarray as xr
from helpers.small_claims import (
    BOOK,
    CLAIMS,
    LOADING,
    MEAN,
    VOLATILITY,
    simulated_net,
    tail_of,
    with_attritional,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.attritional import Attritional
from pymc_mpmrf.risk.engine import solve
from pymc_mpmrf.risk.engine.laplace.solver import Laplace

PER_RISK = mp.Cover(attachment=30, limit=60, per="claim")
STORM = mp.Cover(attachment=60, limit=100, per="occurrence")
QUOTA, STOP = (
    mp.Cover(share=0.3, vertices=["a", "c"]),
    mp.Cover(attachment=850, limit=100, share=0.9, per="period"),
)
PROGRAMMES = {
    "per risk": ([PER_RISK], "fft"),
    "per risk and quota share": ([PER_RISK, QUOTA], "fft"),
    "catastrophe": ([STORM], "fft"),
    "catastrophe and quota share": ([STORM, mp.Cover(share=0.3)], "fft"),
    "catastrophe on two": ([mp.Cover(attachment=40, per="occurrence", vertices=["a", "b"])], "fft"),
    "per risk and stop loss": ([PER_RISK, STOP], "fft"),
    "catastrophe and stop loss": ([STORM, STOP], "simulation"),
    "stop loss on one": ([mp.Cover(attachment=300, per="period", vertices=["a"])], "simulation"),
    "limited": ([mp.Cover(attachment=20, limit=30, per="claim", reinstatements=1)], "simulation"),
}


def assert_as_simulated(position, losses):
    found, (var, parts) = position.risk(0.95).squeeze(), tail_of(losses, 0.95)
    assert_allclose(found["VaR"], var, rtol=0.005, atol=0.7)
    assert_allclose(found["contribution"], parts, rtol=0.005, atol=1.2)
    assert_allclose(found["mean"], losses.sum(axis=1).mean(), rtol=0.001, atol=0.3)
    assert_allclose(found["variance"], losses.sum(axis=1).var(), rtol=0.03)
    return found


@pytest.mark.parametrize("name", PROGRAMMES)
def test_covers_on_claims_leave_them_alone_and_the_others_take_them_in(name):
    covers, method = PROGRAMMES[name]
    book, net = BOOK.reinsure(covers, periods=300_000), simulated_net(*([c] for c in covers))
    assert assert_as_simulated(book.net, net).attrs["method"] == method
    assert_as_simulated(book.ceded, ceded := simulated_net() - net)
    paid = book.summary()["expected_loss"].sum()
    assert_allclose(paid, ceded.sum(axis=1).mean(), atol=0.3)


def test_they_join_every_measure_of_the_total():
    losses = simulated_net()
    totals = losses.sum(axis=1)
    assert_as_simulated(BOOK, losses)
    assert_allclose(BOOK.exceedance(900)["probability"], (totals > 900).mean(), rtol=0.01)
    assert_allclose(BOOK.covariance(), np.cov(losses.T), rtol=0.03)
    assert_allclose(BOOK.simulate(100_000, random_seed=1).std("period"), losses.std(0), rtol=0.02)
    levels = BOOK.return_levels(20, by="vertex")["aggregate"].squeeze()
    assert_allclose(levels, np.quantile(losses, 0.95, axis=0), rtol=0.005)
    alone = [tail_of(losses[:, [line]], 0.95)[1][0] for line in range(3)]
    assert_allclose(BOOK.diversification(0.95)["standalone"].squeeze(), alone, rtol=0.005)
    weights = -np.diff(stats.norm.cdf(stats.norm.ppf(np.linspace(1, 0, len(totals) + 1)) + 0.3))
    price = BOOK.price(mp.Distortion("wang", 0.3))["price"]
    assert_allclose(price, np.sort(totals) @ weights, rtol=0.002)
    near = losses[abs(totals - 900) < 5].mean(axis=0)
    assert_allclose(BOOK.share(900).squeeze(), near, rtol=0.015)
    slopes = np.cov(losses.T).sum(axis=1) / totals.var()
    line = losses.mean(axis=0) + slopes * (900 - totals.mean())
    assert_allclose(BOOK.share(900, rule="regression").squeeze(), line, rtol=0.005)
    law = BOOK.distribution(allocations=True)
    half = law.attrs["step"] / 2
    assert_allclose(law["cdf"].interp(loss=900 - half), (totals <= 900).mean(), atol=0.002)
    assert_allclose(law["allocation"].sum("loss"), losses.mean(axis=0), rtol=0.003)


def test_they_are_no_events():
    xr.testing.assert_allclose(
        BOOK.return_levels(50)["occurrence"], CLAIMS.return_levels(50)["occurrence"], rtol=1e-3
    )
    limited = PROGRAMMES["limited"][0]
    largest = [p.reinsure(limited, periods=50_000).net.return_levels(10) for p in (BOOK, CLAIMS)]
    assert_allclose(*(levels["occurrence"] for levels in largest), rtol=0.03)
    assert BOOK.counts_only().risk()["mean"].item() == pytest.approx(6.5)
    with pytest.warns(mp.MPMRFWarning, match="no rows for the attritional"):
        assert len(BOOK.simulate_events(1000, random_seed=1)) == pytest.approx(6500, rel=0.05)
    with pytest.raises(ValueError, match="no compound Poisson form"):
        BOOK.compound_poisson()


@pytest.mark.parametrize("by_laplace", [True, False])
def test_alone_they_have_the_gamma_law(by_laplace, monkeypatch):
    if not by_laplace:
        monkeypatch.setattr(solve, "SOLVERS", [s for s in solve.SOLVERS if type(s) is not Laplace])
    rare = mp.Portfolio(mp.Tree([], ["a"]), 1e-9, 0, stats.expon(scale=10))
    found = with_attritional(rare, [500.0], [0.2], [0.0]).risk(0.995)
    law = stats.gamma(25, scale=20)
    tvar = 500 * stats.gamma(26, scale=20).sf(law.ppf(0.995)) / 0.005
    assert found.attrs["solver"] == ("Laplace" if by_laplace else "multiresolution")
    assert_allclose(found["VaR"], law.ppf(0.995), rtol=1e-3)
    assert_allclose(found["TVaR"], tvar, rtol=1e-4)


def test_the_two_solvers_agree_on_draws_and_their_mixture(monkeypatch):
    lam = xr.DataArray([[2, 3, 1], [4, 1, 2], [1, 1, 1]], dims=("draw", "vertex"))
    book = with_attritional(mp.Portfolio(CLAIMS.tree, lam, 0.3, stats.lognorm(1, scale=20)))

    def figures():
        ways = (book.risk, book.predictive_risk)
        return [way(0.99, allocate=name) for way in ways for name in ("VaR", "TVaR")]

    quick = figures()
    monkeypatch.setattr(solve, "SOLVERS", [s for s in solve.SOLVERS if type(s) is not Laplace])
    for ours, theirs in zip(quick, figures(), strict=True):
        assert ours.attrs["solver"] != theirs.attrs["solver"]
        xr.testing.assert_allclose(ours, theirs, rtol=2e-3)
        assert_allclose(ours["TVaR"], theirs["TVaR"], rtol=2e-4)


def test_they_follow_each_change_of_the_portfolio():
    def added(change):
        ours, claims = change(BOOK), change(CLAIMS)
        means = [own.risk(0)["contribution"].values.ravel()[:3] for own in (ours, claims)]
        return means[0] - means[1], (ours.risk()["variance"] - claims.risk()["variance"]).item()

    spread = MEAN * VOLATILITY
    covariance = np.outer(spread * LOADING, spread * LOADING) + np.diag(
        spread**2 * (1 - LOADING**2)
    )
    other = mp.Portfolio(mp.Tree([], ["d"]), 2, 0, stats.expon(scale=30))
    for change, factors, variance in [
        (lambda p: p.scaled(rates=2, amounts=[1, 3, 1]), [2, 6, 2], None),
        (lambda p: p.without("b"), [1, 0, 1], None),
        (lambda p: p.layer(deductible=[0, 20, 0], limit=100), [1, 0, 1], None),
        (lambda p: p.over(3), [3, 3, 3], 3 * covariance.sum()),
        (lambda p: p.independent(), [1, 1, 1], covariance.trace()),
        (lambda p: p + other, [1, 1, 1], None),
    ]:
        means, found = added(change)
        assert_allclose(means, MEAN * factors, atol=0.2)
        assert found == pytest.approx(variance or factors @ covariance @ factors, rel=0.01)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(1, 1e6), st.floats(0.01, 1), st.floats(0, 0.99)), min_size=1))
def test_the_gamma_amounts_have_the_moments_that_were_asked_for(lines):
    mean, volatility, loading = np.array(lines).T
    small = Attritional.of(mean[None], volatility[None], loading[None])
    correlation = np.outer(loading, loading) + np.diag(1 - loading**2)
    spread = mean * volatility
    assert_allclose(small.expected()[0], mean)
    assert_allclose(small.covariance()[0] / np.outer(spread, spread), correlation, atol=1e-9)
