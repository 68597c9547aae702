"""Published values, and values in closed form."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import pymc_mpmrf as mp

ONE = mp.Tree([], ["x"])
LEVELS = [0.8, 0.9, 0.95, 0.99]


@pytest.fixture(scope="module")
def stations():
    return mp.Portfolio(*mp.example_model())


def test_the_papers_tvar_table(stations):
    """Cossette et al., table of TVaR: as printed, and as its rounded parameters give it."""
    for portfolio, variance, rounded, printed in [
        (stations, 442_392, [4123.3, 4395.3, 4638.1, 5132.4], [4124, 4396, 4639, 5133]),
        (
            stations.independent(),
            149_719,
            [3706.6, 3853.9, 3983.6, 4242.8],
            [3707, 3854, 3984, 4243],
        ),
    ]:
        risk = portfolio.risk(LEVELS, step=0.1, discretize="floor")
        assert risk["mean"] == pytest.approx(3154.4, abs=0.05)
        assert risk["variance"] == pytest.approx(variance, abs=0.5)
        np.testing.assert_allclose(risk["TVaR"], rounded, atol=0.05)
        np.testing.assert_allclose(risk["TVaR"], printed, atol=1)
        assert 5e-4 < risk.attrs["error"] < 2e-3


@pytest.mark.parametrize(
    ("rule", "printed", "points"),
    [
        ("euler", [5.63, 10.17, 11.77, 10.09, 9.80, 8.78, 9.40, 11.24, 12.36, 10.76], 0.03),
        ("covariance", [5.65, 10.23, 11.71, 9.82, 9.80, 8.69, 9.52, 11.29, 12.48, 10.81], 0.16),
    ],
)
def test_the_papers_shares(stations, rule, printed, points):
    """Cossette et al., last table of the supplement."""
    risk = stations.risk(0.99, rule=rule, step=0.1, discretize="floor")
    shares = (100 * risk["contribution"] / risk["TVaR"]).squeeze()
    np.testing.assert_allclose(shares.round(2), printed, atol=points + 1e-9)


def test_shevchenko():
    """Shevchenko (2010), arXiv 1008.1108, for VaR. Cutting off the tail would give TVaR 8997."""
    portfolio = mp.Portfolio(ONE, 100, [], stats.lognorm(2))
    assert portfolio.risk(0.999, step=1, discretize="round")["VaR"].item() == 5849
    assert portfolio.risk(0.999)["VaR"].item() == pytest.approx(5853.1, rel=1e-4)
    fine = portfolio.risk(0.999, step=1 / 16, discretize="round")
    assert fine["TVaR"].item() == pytest.approx(9470.7, abs=0.05)


def test_gruebel_and_hermesmeier():
    """Grübel and Hermesmeier (1999), Table 1, where wrap-around is at its worst."""
    law = mp.Portfolio(ONE, 20, [], stats.levy()).distribution(
        upper=1000, step=1, discretize="round"
    )
    expected = [2.462e-7, 3.432e-5, 1.156e-3, 2.012e-4]
    np.testing.assert_allclose(law["pmf"].sel(loss=[1, 10, 100, 1000]), expected, rtol=4e-4)


def test_actuar():
    """The risk theory vignette of R's actuar for VaR; TVaR on the same lattice."""
    risk = mp.Portfolio(ONE, 10, [], stats.gamma(2)).risk([0.9, 0.95, 0.99], step=0.5)
    assert risk["VaR"].values.tolist() == [30.5, 34, 41]
    np.testing.assert_allclose(risk["TVaR"], [35.047, 38.175, 44.662], atol=5e-4)


def test_aggregate_package(stations):
    """The Python package aggregate 2.1."""
    risk = stations.independent().risk(0.99, step=0.125, discretize="round").squeeze()
    expected = [243.5879, 423.4599, 456.5072, 389.0965, 406.7926,
                336.2779, 446.4879, 469.6888, 553.6464, 522.1186]  # fmt: skip
    assert risk["VaR"] == 4099.75
    assert risk["TVaR"] == pytest.approx(4247.6637, abs=1e-3)
    np.testing.assert_allclose(risk["contribution"], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("severity", "error"), [(stats.expon(), 1e-4), (mp.MixedErlang([1], 1), 1e-8)]
)
def test_poisson_exponential(severity, error):
    risk = mp.Portfolio(ONE, 50, [], severity).risk(0.999)
    assert risk["VaR"].item() == pytest.approx(85.105955, rel=error)
    assert risk["TVaR"].item() == pytest.approx(88.796632, rel=error)


def test_rare_counts():
    risk = mp.Portfolio([("a", "b")], [0.002, 0.003], 0).risk(0.99).squeeze()
    assert risk["VaR"] == 0
    assert risk["TVaR"] == pytest.approx(0.5)
    np.testing.assert_allclose(risk["contribution"], [0.2, 0.3])


def test_an_infinite_tvar_leaves_var_right():
    risk = mp.Portfolio(ONE, 2, [], stats.genpareto(1.2)).risk(0.99).squeeze()
    assert risk["VaR"] == pytest.approx(492.2, abs=0.1)
    assert risk["TVaR"] == risk["mean"] == risk["variance"] == np.inf


@pytest.mark.parametrize("rate", [1e-3, 0.1, 3, 300, 1e5])
@pytest.mark.parametrize("shape", [0.2, 1, 30])
def test_poisson_gamma_meets_the_tolerance_at_every_rate_and_level(rate, shape):
    n = np.arange(max(int(rate - 9 * rate**0.5), 1), rate + 9 * rate**0.5 + 30)
    weights, levels = stats.poisson.pmf(n, rate), [0, 0.01, 0.5, 0.99, 0.9999]
    risk = mp.Portfolio(ONE, rate, [], stats.gamma(shape)).risk(levels)
    for level in levels:
        var = 0 if level <= np.exp(-rate) else optimize.brentq(
            lambda x, p=1 - level: weights @ special.gammaincc(n * shape, x) - p, 0, 1e8, xtol=1e-30
        )  # fmt: skip
        tvar = weights @ (n * shape * special.gammaincc(n * shape + 1, var)) / (1 - level)
        assert risk["VaR"].sel(kappa=level) == pytest.approx(var, rel=1e-3, abs=0)
        assert risk["TVaR"].sel(kappa=level) == pytest.approx(tvar, rel=1e-4, abs=0)
