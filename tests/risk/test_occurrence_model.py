"""Portfolios with a chance of a hit and a loading, against a list of every footprint."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import slow
from helpers.portfolios import discrete, random_pmfs
from helpers.storms import EXPONENTIAL, REFERENCE, WEIGHTS, Storms, Z, storms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.laplace.solver import Laplace

PORTFOLIO = REFERENCE.portfolio(EXPONENTIAL)


def test_reference_values():
    """Computed apart from this package, by FFT and by 12 million simulated footprints."""
    risk = PORTFOLIO.risk(0.99)
    assert risk["VaR"].item() == pytest.approx(414.49, abs=0.01)
    np.testing.assert_allclose(risk["contribution"][0], [63.739, 197.051, 218.515], rtol=1e-4)
    fine = PORTFOLIO.risk(0.99, tolerance=1e-6)
    assert fine["TVaR"].item() == pytest.approx(479.305, abs=5e-4)
    terms = PORTFOLIO.compound_poisson(upper=201, step=0.05)
    assert terms["rate"].item() == pytest.approx(4.318, abs=5e-4)
    beyond = terms["rate"].item() * (1 - terms["secondary"].sel(loss=slice(200.01)).sum().item())
    assert -np.expm1(-beyond) == pytest.approx(0.0154, abs=1e-4)


def test_the_defaults_are_the_papers_model():
    plain = mp.Portfolio(*mp.example_model())
    xr.testing.assert_identical(
        mp.Portfolio(*mp.example_model(), hit=1, loading=0).risk(), plain.risk()
    )
    near = mp.Portfolio(*mp.example_model(), hit=1 - 1e-9, loading=1e-6).risk()
    xr.testing.assert_allclose(near, plain.risk(), rtol=1e-4)


@settings(max_examples=15)
@given(
    storms(), st.integers(0, 99), st.sampled_from([None, 4.0]), st.sampled_from([0.5, 0.9, 0.999])
)
def test_discrete_amounts_are_exact(model, seed, factor, kappa):
    pmfs = random_pmfs(seed, len(model.lam))
    portfolio = model.portfolio(discrete(pmfs), factor_shape=factor)
    pmf, parts = model.aggregate([(1 - p.cumsum())[:-1] for p in pmfs], 512, factor)
    var, _, contributions = slow.tail_risk(pmf, parts, kappa)
    risk, totals = portfolio.risk(kappa), np.arange(512)
    assert risk["VaR"].item() == var
    np.testing.assert_allclose(risk["contribution"][0], contributions, rtol=1e-6)
    covariances = parts @ totals - parts.sum(axis=1) * (pmf @ totals)
    np.testing.assert_allclose(portfolio.covariance().sum("other"), covariances, rtol=1e-6)
    assert risk["variance"].item() == pytest.approx(covariances.sum(), rel=1e-6)
    np.testing.assert_allclose(
        portfolio.exceedance([0, 2.5])["cdf"], pmf.cumsum()[[0, 2]], atol=1e-10
    )
    np.testing.assert_allclose(portfolio.share(3)[0], parts[:, 3] / pmf[3], rtol=1e-6, atol=1e-9)


def on_a_fine_lattice(model, laws, step, limit):
    """Amounts rounded to the step and capped at the limit, which is on the lattice."""
    cuts = np.arange(step / 2, limit, step)
    return model.aggregate([law.sf(cuts) for law in laws], 2**14)


HISTOGRAM = stats.rv_histogram(([3, 0, 1.0], [0, 0.5, 4, 6]), density=False)()
STRONG = Storms(
    REFERENCE.tree,
    np.array([0.5, 1, 0.3]),
    np.array([0.6, 0.45]),
    np.array([0.9, 1, 0.2]),
    np.array([0.95, 0.9, 0.95]),
)


@pytest.mark.parametrize(
    "laws",
    [
        [stats.genpareto(0.6, 1), stats.lognorm(1.5), stats.gamma(3, scale=0.5)],
        [HISTOGRAM, stats.weibull_min(1.5, scale=2), stats.uniform(2, 3)],
    ],
)
def test_limited_amounts_against_a_fine_lattice(laws):
    step = 1 / 128
    pmf, parts = on_a_fine_lattice(STRONG, laws, step, 5)
    portfolio = STRONG.portfolio(laws).layer(limit=5)
    for kappa in (0.8, 0.99):
        expected = slow.tail_risk(pmf, parts, kappa)[2] * step
        np.testing.assert_allclose(portfolio.risk(kappa)["contribution"][0], expected, rtol=1e-4)
    place = 1000
    found = portfolio.exceedance((place + 0.5) * step)["probability"].item()
    assert found == pytest.approx(pmf[place + 1 :].sum(), rel=1e-3)
    np.testing.assert_allclose(
        portfolio.share(place * step)[0], parts[:, place] / pmf[place] * step, rtol=2e-3
    )


def test_the_atom_of_a_limit_is_exact():
    layer = PORTFOLIO.layer(deductible=5, limit=30)
    chances = layer.exceedance([0, 30 - 1e-9, 30], tolerance=1e-2)["cdf"].values
    # Count 1 for a payment below the limit and 64 for one at it.
    pmf, _ = REFERENCE.aggregate(
        [law.sf([5] + [35] * 63) for law in map(stats.expon, [0] * 3, [10, 20, 30])], 8192
    )
    assert chances[0] == pytest.approx(pmf[0], rel=1e-9)
    assert chances[2] - chances[1] == pytest.approx(pmf[64], rel=1e-4)


@pytest.mark.parametrize("sigma", [0.3, 2.0])
def test_covariance_of_lognormal_amounts(sigma):
    """With every covered vertex hit, the amounts are jointly lognormal."""
    portfolio = mp.Portfolio([("a", "b")], [2, 3], 0.5, stats.lognorm(sigma), loading=[0.95, 0.8])
    expected = 0.5 * np.sqrt(6) * np.exp(sigma**2 * (1 + 0.95 * 0.8))
    assert portfolio.covariance().values[0, 1] == pytest.approx(expected, rel=1e-5)


def test_heavy_tails():
    def pair(shape):
        return mp.Portfolio([("a", "b")], 1, 0.5, stats.genpareto(shape), hit=0.5, loading=0.9)

    # The product of two amounts has a mean only if (1 − shape)/shape passes their correlation.
    assert np.isinf(pair(0.7).covariance()).all()
    y = np.arange(0.0025, 14, 0.005)
    amounts = stats.genpareto.isf(special.ndtr(-y) / 0.5, 0.3)
    means = 0.005 * stats.norm.pdf(y, 0.9 * Z[:, None], np.sqrt(0.19)) @ amounts
    assert pair(0.3).covariance().values[0, 1] == pytest.approx(WEIGHTS @ means**2, rel=1e-4)
    risk = pair(1.2).risk()
    assert np.isinf(risk["TVaR"].item())
    assert pair(1.2).exceedance(risk["VaR"].item())["probability"].item() == pytest.approx(
        0.01, 3e-3
    )


@pytest.mark.parametrize("method", ["floor", "ceil"])
@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_a_step_of_your_own(method):
    cuts = 8.0 * (np.arange(100) + (method == "floor"))
    pmf, parts = REFERENCE.aggregate([stats.expon.sf(cuts, scale=s) for s in (10, 20, 30)], 1024)
    risk, totals = PORTFOLIO.risk(0.99, step=8, discretize=method), 8 * np.arange(1024)
    np.testing.assert_allclose(
        risk["contribution"][0], 8 * slow.tail_risk(pmf, parts, 0.99)[2], rtol=1e-6
    )
    assert risk["variance"].item() == pytest.approx(pmf @ totals**2 - (pmf @ totals) ** 2, rel=1e-6)


def test_simulation_agrees():
    """Each of these six figures is within 4.5 standard errors but once in 150,000 times."""
    laws = [mp.MixedErlang([0.5, 0.5], 0.2), stats.poisson(9), stats.weibull_min(1.5, scale=20)]
    portfolio = REFERENCE.portfolio(laws, factor_shape=6)
    losses, risk = portfolio.simulate(60_000, random_seed=1).values, portfolio.risk(0.9)
    tail = losses * (losses.sum(axis=1, keepdims=True) > risk["VaR"].item()) / 0.1
    for found, expected in (
        (tail, risk["contribution"][0]),
        (losses, REFERENCE.lam * [7.5, 9, laws[2].mean()]),
    ):
        assert (abs(found.mean(axis=0) - expected) < 4.5 * stats.sem(found)).all()


def test_the_counts():
    law, counts = PORTFOLIO.counts, PORTFOLIO.counts.simulate(40_000, random_seed=0).values
    np.testing.assert_allclose(law.covariance(), np.cov(counts.T), atol=0.1)
    assert law.pgf([0, 0, 0]).item() == pytest.approx(np.exp(-REFERENCE.visible([])))
    expected = np.exp(REFERENCE.log_rate({0: None, 2: None}, []))
    assert law.shock_rate(["a", "c"]).item() == pytest.approx(expected)
    xr.testing.assert_allclose(PORTFOLIO.counts_only().covariance(), law.covariance())
    with pytest.raises(ValueError, match="Use pgf"):
        law.pmf([1, 0, 0])


def test_each_vertex_keeps_its_own_law():
    plain = mp.Portfolio(REFERENCE.tree, REFERENCE.lam, 0, EXPONENTIAL)
    xr.testing.assert_identical(PORTFOLIO.independent().risk(), plain.risk())
    alone = plain.diversification()["standalone"]
    xr.testing.assert_allclose(PORTFOLIO.diversification()["standalone"], alone)
    only_b = PORTFOLIO.layer(limit={"a": 0, "b": np.inf, "c": 0}).risk()["TVaR"]
    assert only_b.item() == pytest.approx(alone.sel(vertex="b").item(), rel=1e-4)


def test_draws_and_labels():
    hit = xr.DataArray(
        [[0.3, 0.5, 0.4], [0.35, 0.6, 0.45]], {"vertex": list("cba")}, ("draw", "vertex")
    )
    both = REFERENCE.portfolio(EXPONENTIAL, hit=hit)
    xr.testing.assert_allclose(both.risk().isel(draw=0), PORTFOLIO.risk(), rtol=2e-4)
    var = both.predictive_risk(0.99)["VaR"].item()
    assert both.exceedance(var)["probability"].mean().item() == pytest.approx(0.01, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hit": [0.4, 0, 0.3]}, "hit is 0 at vertex 'b'"),
        ({"hit": np.nan}, "hit"),
        ({"loading": [0.8, 0.7, 0.96]}, "loading is 0.96 at vertex 'c'; it must be from 0 to 0.95"),
        ({"hit": [1, 0.1, 1]}, "footprints' rates, lam / hit, allow 0 to 0.258"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        REFERENCE.portfolio(EXPONENTIAL, **options)


@pytest.mark.parametrize("kappa", [0.3, 0.99])
def test_the_laplace_solver_agrees_with_the_lattice(kappa, monkeypatch):
    laws = stats.genpareto([0.2, -0.1, 0.1], loc=30, scale=[9, 14, 11])
    busy = replace(REFERENCE, lam=6 * REFERENCE.lam).portfolio(laws, hit=[REFERENCE.hit] * 2)
    fast = busy.risk(kappa), busy.predictive_risk(kappa)
    monkeypatch.setattr(Laplace, "supports", lambda *_: False)
    full = busy.thin(1).risk(kappa, tolerance=3e-6)
    assert [x.attrs["solver"] for x in (*fast, full)] == ["Laplace", "Laplace", "automatic lattice"]
    for found in fast:
        np.testing.assert_allclose(
            found["contribution"].values.reshape(-1, 3)[0], full["contribution"][0, 0], rtol=1e-4
        )
        assert found["VaR"].max() == pytest.approx(full["VaR"].item(), rel=1e-3)
