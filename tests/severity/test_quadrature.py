"""Any SciPy law comes out right, with its error measured, or is refused."""

import numpy as np
import pytest
import xarray as xr
from helpers.portfolios import ALPHA, LAM, ONE, TREE
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.portfolio import loss_model_of


def own_law(low=0.0, high=np.inf, **methods):
    named = {f"_{name}": staticmethod(method) for name, method in methods.items()}
    return type("Own", (stats.rv_continuous,), named)(a=low, b=high, name="own")()


def log_gamma(rate, *names):
    """exp(Gamma(2, rate)), whose tail is a power times a logarithm."""
    methods = {
        "pdf": lambda x: rate**2 * np.log(x) * x ** (-rate - 1),
        "cdf": lambda x: special.gammainc(2, rate * np.log(x)),
        "sf": lambda x: special.gammaincc(2, rate * np.log(x)),
    }
    return own_law(1.0, **{name: methods[name] for name in names})


def moments(law):
    risk = mp.Portfolio(ONE, 1, 0, law).risk(0)
    return risk["mean"].item(), risk["variance"].item()


def test_a_histogram_with_an_empty_stretch():
    law = stats.rv_histogram(([990, 0, 10], [0, 1e4, 1e6, 2e6]), density=False)
    risk = mp.Portfolio(ONE, 10, 0, law).risk(0.9)
    assert risk["mean"] == pytest.approx(199_500, rel=1e-11)
    assert risk["TVaR"].item() == pytest.approx(1_552_435, rel=1e-6)


@given(st.integers(0, 999), st.integers(1, 200))
def test_any_histogram_is_within_its_own_error(seed, bins):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.lognormal(5, 3, bins + 1))
    mass = rng.random(bins) ** 8 * (rng.random(bins) < 0.7)
    mass[rng.integers(bins)] += 1e-3
    law = loss_model_of(
        mp.Portfolio(ONE, 1, 0, stats.rv_histogram((mass, edges), density=False))
    ).severities.law_at(0)
    x = rng.choice(edges, 9) * rng.choice([1, 0.999, 1.3], 9)
    top = np.clip(x[:, None], edges[:-1], edges[1:])
    inside = (top - edges[:-1]) / np.diff(edges)
    exact = (inside * (top + edges[:-1]) / 2 + (1 - inside) * x[:, None]) @ mass / mass.sum()
    error = law.error(x, 1).ravel()
    assert (abs(law.limited_moment(x).ravel() - exact) <= error + 1e-13 * x).all()
    assert (error < 1e-9 * x).all()


@pytest.mark.parametrize("names", [("pdf",), ("pdf", "cdf"), ("sf", "cdf")])
def test_a_tail_that_is_not_a_pure_power(names):
    risk = mp.Portfolio(ONE, 5, 0, log_gamma(1.2, *names)).risk(0.99)
    assert risk["mean"] == pytest.approx(180, rel=1e-9)
    assert risk["TVaR"].item() == pytest.approx(10_675.6, rel=1e-4)
    assert risk["variance"] == np.inf


def test_the_quadratures_error_is_part_of_the_error():
    """A cdf alone has no digits left far out, where this tail still matters."""
    portfolio = mp.Portfolio(ONE, 1, 0, log_gamma(1.2, "cdf"))
    rough = portfolio.risk(0, tolerance=0.05)
    assert 1e-4 < abs(rough["TVaR"].item() / 36 - 1) < rough.attrs["error"] < 0.05
    net = portfolio.reinsure(mp.Cover(attachment=5, limit=5, per="claim")).net
    of_net = net.risk, lambda: net.exceedance(50)
    for ask in (
        portfolio.risk,
        portfolio.diversification,
        lambda: portfolio.exceedance(50),
        *of_net,
    ):
        with pytest.raises(mp.GridError, match="'x' cannot be integrated well enough"):
            ask()
    limited = portfolio.layer(limit=100).risk(0)["mean"]
    assert limited == pytest.approx(1 + integrate.quad(log_gamma(1.2, "sf", "cdf").sf, 1, 100)[0])


@pytest.mark.parametrize(("rate", "moment"), [(1, "mean"), (2, "variance")])
def test_a_moment_that_cannot_be_told_from_infinite(rate, moment):
    with pytest.warns(mp.MPMRFWarning, match=f"The {moment} .* 'x' cannot be told from infinite"):
        assert moments(log_gamma(rate, "sf", "cdf"))[rate - 1] == np.inf


GAMMA = stats.make_distribution(stats.gamma)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.mielke(3, 2), (1.5 * special.beta(2, 0.5), np.inf)),
        (stats.powerlognorm(1, 3), np.exp([4.5, 18])),
        (stats.truncnorm(-2, np.inf, 100, 50), (102.76239313, 12776.239313)),
        (stats.truncate(stats.Normal(mu=100, sigma=50), 0), (102.76239313, 12776.239313)),
        (stats.truncweibull_min(0.5, 1, np.inf), (5, 65)),
        (stats.dpareto_lognorm(1, 0.5, 3, 2), (np.exp(1.125), 1.5 * np.exp(2.5))),
        (3 * GAMMA(a=2), (6, 54)),
        (stats.Mixture([GAMMA(a=2), 100 * GAMMA(a=3)], weights=[0.9, 0.1]), (31.8, 12_005.4)),
        (stats.make_distribution(stats.pareto)(b=1.5), (3, np.inf)),
        (stats.Binomial(n=10, p=0.3), (3, 11.1)),
    ],
    ids=range(10),
)
def test_moments_of_odd_laws(law, expected):
    np.testing.assert_allclose(moments(law), expected, rtol=1e-9)


def test_new_style_laws_with_a_parameter_for_each_draw_and_vertex():
    shapes = np.random.default_rng(0).uniform(1, 3, (4, 3))
    new, old = (
        mp.Portfolio(TREE, LAM, ALPHA, law) for law in (GAMMA(a=shapes), stats.gamma(shapes))
    )
    xr.testing.assert_allclose(
        new.layer(limit=[2, 3, 4]).risk(), old.layer(limit=[2, 3, 4]).risk(), rtol=2e-4
    )
    np.testing.assert_allclose(
        new.simulate(5000, random_seed=0).mean("period"), LAM * shapes, rtol=0.05
    )


@pytest.mark.parametrize("high", [1.0, 2.0])
def test_a_mass_at_the_upper_end(high):
    """MBBEFD with g = 5 and b = 0.2 has P(B > x) = 0.2^x, and a total loss one time in five."""
    law = own_law(0, high, cdf=lambda x: np.where(x < 1, 1 - 0.2**x, 1.0))
    same = mp.Portfolio(ONE, 0.1, 0, stats.expon(scale=-1 / np.log(0.2))).layer(limit=1)
    amounts = [1 - 1e-9, 1, 2]
    found = mp.Portfolio(ONE, 0.1, 0, law).exceedance(amounts)["probability"]
    np.testing.assert_allclose(found, same.exceedance(amounts)["probability"], rtol=2e-3)
    assert found[0] - found[1] == pytest.approx(0.02 * np.exp(-0.1), rel=1e-3)


def test_a_density_that_does_not_add_up_is_refused():
    with pytest.raises(ValueError, match=r"adds up to 0\.8"):
        moments(own_law(0, 1, pdf=lambda x: 0.8 + 0 * x))


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.4, 1, 2),
        stats.lognorm(1.3, 1),
        *(stats.genpareto(c, 1, 2) for c in (-0.6, 0, 1e-9, 0.5, 1, 2)),
    ],
)
def test_closed_forms_match_integration(law):
    own = loss_model_of(mp.Portfolio(ONE, 1, 0, law)).severities.law_at(0)
    x = np.array([0.5, 2, 30])
    for order in (1, 2):
        expected = [
            integrate.quad(
                lambda y, k=order: k * y ** (k - 1) * law.sf(y), 0, top, points=[1, 13 / 3]
            )[0]
            for top in x
        ]
        np.testing.assert_allclose(own.limited_moment(x, order).ravel(), expected, rtol=1e-8)


def test_a_narrow_hump_that_the_density_hides():
    body, hump = stats.expon(scale=1e3), stats.uniform(1.1e8, 1e6)

    class Hidden(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - 5e-7) * body.pdf(x) + 5e-7 * hump.pdf(x)

    with pytest.warns(mp.MPMRFWarning, match="mass of 5e-07 was not found"):
        mp.Portfolio(ONE, 1, 0, Hidden(a=0)()).risk()


@pytest.mark.parametrize("shape", [0.35, 0.5, 0.7])
def test_a_density_with_a_pole_at_its_start(shape):
    class Steep(stats.rv_continuous):
        def _pdf(self, x):
            return stats.gamma.pdf(x, shape)

    found, exact = (
        mp.Portfolio(ONE, 5, 0, law).risk(tolerance=1e-7)
        for law in (Steep(a=0)(), stats.gamma(shape))
    )
    for name in ("TVaR", "mean"):
        np.testing.assert_allclose(found[name], exact[name], rtol=1e-6)
