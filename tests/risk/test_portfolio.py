"""The engine against Panjer's recursion, the full FFT and simulation."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import slow
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE, discrete, levels, random_pmfs
from helpers.storms import REFERENCE
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp


@given(slow.models(), st.integers(0, 999), levels)
def test_discrete_severities_are_exact(model, seed, kappa):
    pmfs = random_pmfs(seed, len(model[1]))
    pmf, allocations = slow.aggregate(*model, pmfs, 250)
    var, tvar, parts = slow.tail_risk(pmf, allocations, kappa)
    portfolio = mp.Portfolio(*model, discrete(pmfs, 0.25))
    risk = portfolio.risk(kappa).squeeze("kappa")
    assert risk.attrs["discretize"] == "exact"
    assert risk["VaR"] == var / 4
    assert risk["TVaR"] == pytest.approx(tvar / 4, rel=1e-8)
    np.testing.assert_allclose(risk["contribution"], parts / 4, rtol=1e-7)
    amounts = np.arange(250) / 4
    assert risk["mean"] == pytest.approx(pmf @ amounts)
    assert risk["variance"] == pytest.approx(pmf @ amounts**2 - (pmf @ amounts) ** 2)
    law = portfolio.distribution(upper=249 / 4, allocations=True)
    np.testing.assert_allclose(law["pmf"], pmf, atol=1e-12)
    np.testing.assert_allclose(law["allocation"].T, allocations / 4, atol=1e-11)
    beyond = portfolio.exceedance([0, 1, 2.6])
    np.testing.assert_allclose(beyond["cdf"], pmf.cumsum()[[0, 4, 10]], atol=1e-11)
    premiums = [pmf @ np.maximum(amounts - x, 0) for x in (0, 1, 2.6)]
    np.testing.assert_allclose(beyond["stop_loss"], premiums, atol=1e-10)


@given(slow.models(), st.integers(0, 999))
def test_conditional_means_and_the_compound_poisson_form(model, seed):
    pmfs = random_pmfs(seed, len(model[1]))
    pmf, allocations = slow.aggregate(*model, pmfs, 200)
    portfolio = mp.Portfolio(*model, discrete(pmfs))
    paid = portfolio.share(np.arange(200)).values
    given_out = ~np.isnan(paid[:, 0])
    assert given_out[pmf > 1e-7].all()
    assert not given_out[1:][pmf[1:] < 1e-17].any()
    expected = allocations.T[given_out] / pmf[given_out, None]
    np.testing.assert_allclose(paid[given_out], expected, rtol=1e-4, atol=1e-4)
    form = portfolio.compound_poisson(upper=199)
    np.testing.assert_allclose(
        slow.panjer(float(form["rate"]), form["secondary"].values, 200), pmf, atol=1e-11
    )


def test_a_level_on_the_edge_of_an_atom():
    edge = stats.poisson.cdf(5, 3)
    risk = mp.Portfolio(ONE, 3, []).risk([edge, edge + 1e-8])
    assert risk["VaR"].values.tolist() == [5, 6]


@given(slow.models(rates=(0.2, 30)), levels, st.randoms(use_true_random=False))
def test_root_order_labels_and_unit_change_nothing(model, kappa, random):
    tree, lam, alpha = model
    shapes = dict(zip(tree.vertices, np.linspace(-0.3, 0.4, len(lam)), strict=True))
    first = mp.Portfolio(tree, lam, alpha, {v: stats.genpareto(c, 1) for v, c in shapes.items()})
    vertices, edges = (random.sample(list(part), len(part)) for part in (tree.vertices, tree.edges))
    second = mp.Portfolio(
        mp.Tree([((v, 1), (u, 1)) for u, v in edges], [(v, 1) for v in vertices]),
        {(v, 1): rate for v, rate in zip(tree.vertices, lam, strict=True)},
        {((u, 1), (v, 1)): value for (u, v), value in zip(tree.edges, alpha, strict=True)},
        {(v, 1): stats.genpareto(c, 1000, 1000) for v, c in shapes.items()},
    )
    one, other = first.risk(kappa), second.risk(kappa)
    np.testing.assert_allclose(other["VaR"], 1000 * one["VaR"], rtol=1e-6)
    np.testing.assert_allclose(
        other["contribution"], 1000 * one["contribution"].sel(vertex=vertices), rtol=1e-6
    )
    np.testing.assert_allclose(other["variance"], 1e6 * one["variance"])


SEVERITIES = {
    "gpd": GPD,
    "lognormal": stats.lognorm(0.6, 1),
    "weibull": stats.weibull_min([0.8, 2, 1.3], scale=3),
    "uniform": stats.uniform(1, 2),
    "erlang": [mp.MixedErlang([0.5, 0.2, 0.3], rate) for rate in (1, 0.3, 2)],
    "integers": stats.nbinom(2, [0.3, 0.5, 0.4], loc=0.5),
    "sample": mp.Discrete(np.random.default_rng(0).gamma(2, size=50)),
    "mixed": [stats.expon(), None, mp.MixedErlang([0, 1], 2)],
}


@pytest.mark.parametrize("name", SEVERITIES)
@pytest.mark.parametrize("variant", ["plain", "factor", "layer"])
def test_against_simulation(name, variant):
    """Each comparison allows 4.5 standard errors: about 1 false alarm in 500 over all of them."""
    shape = 4 if variant == "factor" else None
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, SEVERITIES[name], factor_shape=shape)
    if variant == "layer":
        portfolio = portfolio.layer(deductible={"c": 1, "a": 0.5, "b": 0}, limit=[2, 3, np.inf])
    losses = portfolio.simulate(200_000, random_seed=1).values
    total, risk = losses.sum(axis=1), portfolio.risk(0.9).squeeze()

    def agrees(sample, value, budget=0):
        error = sample.std(axis=0) / np.sqrt(len(sample))
        assert (abs(sample.mean(axis=0) - np.asarray(value)) <= 4.5 * error + budget).all()

    var = risk["VaR"].item()
    above, on = total > var + 1e-9, abs(total - var) <= 1e-9
    weight = above + on * (0.1 - above.mean()) / max(on.mean(), 1e-9)
    agrees(losses * weight[:, None] / 0.1, risk["contribution"])
    agrees(var + np.maximum(total - var, 0) / 0.1, risk["TVaR"])
    centred = losses - losses.mean(axis=0)
    agrees(centred[:, :, None] * centred[:, None], portfolio.covariance())
    assert risk["variance"] == pytest.approx(portfolio.covariance().sum().item())
    beyond = portfolio.exceedance(var * 1.013).squeeze()
    agrees(total > var * 1.013, beyond["probability"])
    agrees(np.maximum(total - var * 1.013, 0), beyond["stop_loss"])


def test_a_limit_puts_var_on_its_atom():
    risk = mp.Portfolio(ONE, 0.05, [], stats.genpareto(1.5)).layer(limit=7).risk(0.995)
    assert risk["VaR"].item() == 7
    assert np.isfinite(risk["TVaR"]).all()


@pytest.mark.parametrize("rule", ["conditional_mean", "proportional", "regression"])
@pytest.mark.parametrize("factor_shape", [None, 5])
def test_sharing_adds_up_and_is_fair(rule, factor_shape):
    pmfs = random_pmfs(1, 3)
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, discrete(pmfs), factor_shape=factor_shape)
    law = portfolio.distribution(upper=80)
    paid = portfolio.share(law["loss"], rule=rule).dropna("loss")
    np.testing.assert_allclose(paid.sum("vertex"), paid["loss"], atol=1e-9)
    np.testing.assert_allclose(
        paid.dot(law["pmf"]), LAM * (np.array(pmfs) @ np.arange(4)), rtol=1e-3
    )


def test_sharing_continuous_losses():
    """With one severity and no dependence, the conditional mean is proportional to the rates."""
    paid = mp.Portfolio(TREE, LAM, 0, stats.gamma(2, loc=1)).share([0, 0.5, 7.3, 40, 900])
    np.testing.assert_allclose(
        paid.sel(loss=[0, 7.3, 40]), np.outer([0, 7.3, 40], LAM / 6.5), rtol=1e-6
    )
    assert paid.sel(loss=[0.5, 900]).isnull().all()
    dependent = mp.Portfolio(TREE, LAM, ALPHA, GPD)
    losses = dependent.simulate(10**6, random_seed=0).values
    near = losses[abs(losses.sum(axis=1) - 30) < 0.3]
    np.testing.assert_allclose(dependent.share(30)[0], near.mean(axis=0), atol=0.25)
    slope = np.cov(losses.T).sum(axis=1) / losses.sum(axis=1).var()
    np.testing.assert_allclose(
        dependent.share([30, 31], rule="regression").diff("loss")[0], slope, atol=0.005
    )


@given(slow.models(rates=(0.001, 300)), st.floats(-0.5, 0.9))
def test_the_pmf_is_never_negative_and_the_cdf_never_falls(model, shape):
    law = mp.Portfolio(*model, stats.genpareto(shape, 2)).distribution(tolerance=1e-2)
    assert law["pmf"].min() >= 0
    assert law["cdf"].diff("loss").min() >= 0
    assert 0.9998 < law["cdf"][-1] == pytest.approx(1 - law.attrs["beyond"])
    assert law["cdf"][-1] <= 1


@pytest.fixture(scope="module")
def posterior():
    rng = np.random.default_rng(0)
    lam = LAM * rng.lognormal(0, 0.3, (2, 20, 3))
    alpha = rng.uniform(0, 1, (2, 20, 2)) * mp.alpha_max(lam, TREE)
    return lam, alpha, rng.uniform(-0.2, 0.7, (2, 20, 3)), rng.lognormal(0, 1, (2, 20, 1))


def test_each_draw_is_its_own_portfolio(posterior):
    lam, alpha, shape, scale = posterior
    portfolio = mp.Portfolio(TREE, lam, alpha, stats.genpareto(shape, 1, scale))
    risk, beyond = portfolio.risk([0.99, 0.5]), portfolio.exceedance(30)
    assert risk["contribution"].dims == ("chain", "draw", "kappa", "vertex")
    for at in np.ndindex(2, 20):
        one = mp.Portfolio(TREE, lam[at], alpha[at], stats.genpareto(shape[at], 1, scale[at][0]))
        exact = one.risk([0.99, 0.5], tolerance=1e-6)
        np.testing.assert_allclose(risk["contribution"][at], exact["contribution"], rtol=1e-4)
        np.testing.assert_allclose(risk["VaR"][at], exact["VaR"], rtol=1e-3)
    np.testing.assert_allclose(
        beyond["probability"][at], one.exceedance(30)["probability"], rtol=2e-3
    )


def test_predictive_risk_is_that_of_the_mixture(posterior):
    lam, alpha, pmfs = posterior[0][0], posterior[1][0], random_pmfs(2, 3)
    laws = [slow.aggregate(TREE, *draw, pmfs, 200) for draw in zip(lam, alpha, strict=True)]
    pmf, allocations = (np.mean(part, axis=0) for part in zip(*laws, strict=True))
    var, _, parts = slow.tail_risk(pmf, allocations, 0.99)
    risk = mp.Portfolio(TREE, lam, alpha, discrete(pmfs)).predictive_risk([0.99, 0]).sel(kappa=0.99)
    assert risk["VaR"] == var
    np.testing.assert_allclose(risk["contribution"], parts, rtol=1e-9)
    assert risk["variance"] == pytest.approx(np.cov(np.arange(200), aweights=pmf, ddof=0))


def test_predictive_risk_with_severity_draws_and_erlang(posterior):
    lam, alpha, _, scale = posterior
    exact = mp.Portfolio(TREE, lam, alpha, mp.MixedErlang([1], 0.5)).predictive_risk(0.99)
    risk = mp.Portfolio(TREE, lam, alpha, stats.expon(scale=2)).predictive_risk(0.99)
    xr.testing.assert_allclose(risk, exact, rtol=1e-4)
    varying = mp.Portfolio(TREE, lam, alpha, stats.expon(scale=scale))
    risk = varying.predictive_risk(0.99).squeeze()
    beyond = varying.exceedance(risk["VaR"].item(), tolerance=1e-4).mean()
    assert beyond["probability"] == pytest.approx(0.01, rel=1e-3)
    assert risk["TVaR"] == pytest.approx(
        (risk["VaR"] + beyond["stop_loss"] / 0.01).item(), rel=2e-4
    )


def test_labelled_input_is_matched_by_label(posterior):
    lam, alpha, shape, _ = posterior

    def shuffled(values, dim):
        coords = {"chain": [0, 1], "draw": np.arange(20), dim: list(TREE.coords[dim])}
        return xr.DataArray(values, coords).isel({dim: slice(None, None, -1)}).T

    labelled = mp.Portfolio(
        TREE,
        shuffled(lam, "vertex"),
        shuffled(alpha, "edge").isel(draw=slice(None, None, -1)).transpose("chain", ...),
        stats.genpareto(shuffled(shape, "vertex"), loc=pd.Series({"c": 3, "a": 1, "b": 2})),
    ).risk()
    plain = mp.Portfolio(TREE, lam, alpha, stats.genpareto(shape, loc=[1, 2, 3])).risk()
    found = labelled["contribution"].transpose(*plain["contribution"].dims)
    np.testing.assert_allclose(found, plain["contribution"], rtol=2e-4)


def test_bands_groups_and_diversification(posterior):
    portfolio = mp.Portfolio(TREE, *posterior[:2], GPD)
    risk = portfolio.risk(0.9, groups={"c": "x", "a": "x", "b": "y"})
    north = risk["contribution"].sel(vertex=["a", "c"]).sum("vertex")
    expected = (north / risk["TVaR"]).quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(mp.bands(risk, 0.8)["group_share"].sel(group="x")[0], expected)
    pooling = portfolio.thin(3).diversification(0.9)
    alone = mp.Portfolio(ONE, posterior[0][0, 0, 1], [], stats.genpareto(-0.2, 0, 3)).risk(0.9)
    assert pooling["standalone"].sel(vertex="b")[0, 0] == pytest.approx(
        alone["TVaR"].item(), rel=2e-4
    )
    assert (pooling["benefit"] > 0).all()


def test_bands_keep_infinity():
    shapes = np.r_[np.full(8, 0.2), 1.1, 1.2][:, None]
    risk = mp.Portfolio([("a", "b")], 1, 0.3, [stats.genpareto(shapes[:, 0]), None]).risk(0.9)
    band = mp.bands(risk).squeeze()
    assert np.isfinite(band["TVaR"].values).tolist() == [True, True, False]
    assert band["share"].sel(vertex="a", band="upper") == 1


def test_a_path_of_5000_vertices():
    risk = mp.Portfolio(nx.path_graph(5000), 0.5, 0.5, stats.expon()).risk(0.99).squeeze()
    variance = 5000 * 0.5 * (2 + 2) - 2
    assert risk["variance"] == pytest.approx(variance)
    assert risk["TVaR"] == pytest.approx(2500 + 2.665 * variance**0.5, rel=5e-3)
    np.testing.assert_allclose(risk["contribution"], risk["contribution"][::-1], rtol=1e-9)


def test_a_coarse_step_is_never_silent():
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, GPD)
    for ask in (
        portfolio.risk,
        portfolio.distribution,
        lambda **kw: portfolio.exceedance(20, **kw),
    ):
        with pytest.warns(mp.MPMRFWarning, match="too coarse"):
            ask(step=4, discretize="ceil")


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda p: p.risk(99), ValueError, "0.99 for 99%"),
        (lambda p: p.risk(1), ValueError, "below 1"),
        (lambda p: p.risk(np.nan), ValueError, "nan"),
        (lambda p: p.risk(step=1e-9), mp.GridError, "past the limit"),
        (lambda p: p.risk(1 - 1e-15), mp.GridError, "less extreme"),
        (lambda p: p.risk(discretize="floor"), ValueError, "needs a step"),
        (lambda p: p.distribution(upper=1e12), mp.GridError, "past the limit"),
        (lambda p: p.simulate(10**9), ValueError, "past the limit"),
        (lambda p: p.layer(limit=[1, -1, 1]), ValueError, "vertex 'b'"),
        (lambda p: p.risk(groups={"a": 1}), ValueError, "nothing for vertex 'b', 'c'"),
    ],
)
def test_bad_requests(ask, error, message):
    with pytest.raises(error, match=message):
        ask(mp.Portfolio(TREE, LAM, ALPHA, GPD))


def test_the_covariance_rule_needs_a_variance():
    with pytest.raises(ValueError, match="variance, which is infinite"):
        mp.Portfolio(TREE, LAM, ALPHA, stats.genpareto(0.6)).risk(rule="covariance")


def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    lam = LAM * np.random.default_rng(0).lognormal(0, 0.1, (1200, 3))
    portfolio = mp.Portfolio(
        TREE, xr.DataArray(lam, dims=("draw", "vertex")).chunk(draw=300), 0.3, GPD
    )
    same = partial(xr.testing.assert_allclose, rtol=1e-9, atol=0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        same(portfolio.risk(client=client), portfolio.risk())
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 3
        same(portfolio.predictive_risk(client=client), portfolio.predictive_risk())
        storms = REFERENCE.portfolio(None, hit=[REFERENCE.hit] * 21)
        same(storms.risk(client=client), storms.risk())


@pytest.mark.parametrize("dim", ["site", "lam_dim_0"])
def test_labels_are_found_on_any_dimension(dim):
    lam = xr.DataArray(np.tile([[9], [2], [1]], 4), {dim: list("cba"), "draw": range(4)})
    assert mp.Portfolio(TREE, lam, 0).counts.lam.values.tolist() == [[1, 2, 9]] * 4


def test_sharing_at_an_atom():
    """A total of exactly 20 is two claims at a's limit, or one at b's."""
    law = stats.lognorm(1, scale=10)
    paid = mp.Portfolio(TREE, LAM, 0, law).layer(limit=[10, 20, 50]).share(20)
    odds = np.array([(LAM[0] * law.sf(10)) ** 2 / 2, LAM[1] * law.sf(20), 0])
    np.testing.assert_allclose(paid[0], 20 * odds / odds.sum(), atol=0.02)


def test_threads_change_nothing(posterior, monkeypatch):
    lam = np.tile(posterior[0].reshape(-1, 3), (30, 1))
    portfolio, results = mp.Portfolio(TREE, lam, 0.2, GPD), []
    for threads in "12":
        monkeypatch.setattr("pymc_mpmrf.core.threads.cores", partial(int, threads))
        results.append(portfolio.risk())
    xr.testing.assert_identical(*results)
