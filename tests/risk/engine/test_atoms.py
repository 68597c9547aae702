"""Atoms are exact wherever they fall."""

import numpy as np
import pytest
from helpers import slow
from helpers.portfolios import ONE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.atoms.lattice_span import lattice_span_of
from pymc_mpmrf.risk.portfolio import loss_model_of

PAIR = mp.Tree([("a", "b")])


def chance(portfolio, amounts, **options):
    return portfolio.exceedance(amounts, **options)["probability"].values


def test_just_under_and_on_an_atom_with_no_common_divisor():
    values, rates = np.array([1234567, 7654321, 25e6]), 0.1 * np.array([0.7, 0.2, 0.1])
    counts = np.indices((25, 9, 9)).reshape(3, -1).T
    pmf, totals = stats.poisson.pmf(counts, rates).prod(axis=1), counts @ values
    portfolio = mp.Portfolio(ONE, 0.1, 0, mp.Discrete(values, rates / 0.1))
    amounts = [24_999_999, 25e6]
    np.testing.assert_allclose(chance(portfolio, amounts), [pmf[totals > x].sum() for x in amounts])
    assert np.isnan(portfolio.share(amounts).values.ravel()).tolist() == [True, False]


@pytest.mark.parametrize("options", [{}, {"step": 25e6}])
def test_just_under_a_point_of_a_coarse_lattice(options):
    portfolio = mp.Portfolio(ONE, 0.1, 0, mp.Discrete([25e6]))
    np.testing.assert_allclose(
        chance(portfolio, [24_999_999, 25e6], **options), stats.poisson.sf([0, 1], 0.1)
    )


def test_the_chance_of_exhausting_a_layer():
    sample = np.random.default_rng(0).lognormal(15, 1.8, 20000).round(2)
    layer = mp.Portfolio(ONE, 1.5, 0, mp.Discrete(sample)).layer(deductible=5e7, limit=5e7)
    amounts, paid = np.array([5e7 - 1, 5e7, 1.2e8]), np.clip(sample - 5e7, 0, 5e7)
    found = chance(layer, amounts)
    assert found[0] == pytest.approx(chance(layer, 5e7 - 1)[0], rel=1e-12)
    # Claims rounded down and up bound the truth, and leave the limit where it is.
    bounds = []
    for rounding in (np.floor, np.ceil):
        pmf = slow.panjer(1.5, np.bincount(rounding(paid / 1e4).astype(int)) / len(paid), 12_001)
        bounds.append(1 - pmf.cumsum()[(amounts // 1e4).astype(int)])
    assert (bounds[0] * 0.999 < found).all()
    assert (found < bounds[1] * 1.001).all()
    assert found[0] > 0.04113


def test_limits_that_differ_by_one():
    """The contributions are those of an FFT at step 1."""
    law = stats.lognorm(1.5, scale=2e5)
    portfolio = mp.Portfolio(PAIR, 0.02, 0, law).layer(limit=[1e6, 999_999])
    risk = portfolio.risk(0.995).squeeze()
    assert risk["VaR"] == 999_999
    np.testing.assert_allclose(risk["contribution"], [577_167, 437_373], rtol=1e-4)
    np.testing.assert_allclose(portfolio.share([1e6, 999_999]), [[1e6, 0], [0, 999_999]])
    cdf = portfolio.distribution()["cdf"]
    jump = cdf.sel(loss=1e6, method="bfill") - cdf.sel(loss=999_998, method="ffill")
    assert jump == pytest.approx(0.04 * np.exp(-0.04) * law.sf(1e6), rel=2e-3)


@pytest.mark.parametrize("gap", [0, 1e-4, 1, 300])
def test_small_claims_on_top_of_an_atom(gap):
    """Gamma claims of shape 0.2 pile up at 0, so that no step resolves them."""
    portfolio = mp.Portfolio(PAIR, [0.01, 2], 0, [mp.Discrete([1e6]), stats.gamma(0.2, scale=1e4)])
    n = np.arange(1, 40)
    more = stats.poisson.pmf(n, 2) @ stats.gamma.sf(gap, 0.2 * n, scale=1e4)
    expected = stats.poisson.sf(1, 0.01) + stats.poisson.pmf(1, 0.01) * more
    assert chance(portfolio, 1e6 + gap)[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("second", [1000.001 * (1 + 1e-9 * np.pi), 1000 * 2**0.5])
def test_the_teeth_of_a_total_of_many_atoms(second):
    counts = np.arange(140)
    pmf = np.outer(*[stats.poisson.pmf(counts, 50)] * 2)
    totals = np.add.outer(1000 * counts, second * counts)
    amount = 1000 * round(50 + 0.075 * second) + 100
    found = chance(mp.Portfolio(ONE, 100, 0, mp.Discrete([1000, second])), amount)
    assert found[0] == pytest.approx(pmf[totals > amount].sum(), rel=1e-3)


def test_a_beat_is_found_in_narrow_laws():
    def lattice_span(*laws):
        return lattice_span_of(loss_model_of(mp.Portfolio(PAIR, 2500, 0, laws)).losses).spacing

    assert lattice_span(
        stats.uniform(999.995, 0.01), mp.Discrete([1500 + 1e-5 * np.pi])
    ) == pytest.approx(500)
    assert lattice_span(stats.uniform(999.995, 0.01), stats.expon()) is None


def test_a_remote_layer_of_integers_keeps_its_lattice():
    layer = mp.Portfolio(ONE, 1, 0, stats.zipf(2.5)).layer(deductible=1000.5, limit=10)
    assert chance(layer, 0.4)[0] == pytest.approx(-np.expm1(-stats.zipf.sf(1000, 2.5)), rel=1e-6)
    assert chance(layer, 0.5)[0] == pytest.approx(-np.expm1(-stats.zipf.sf(1001, 2.5)), rel=1e-4)


@pytest.mark.parametrize(("amount", "claims"), [(0.1, 1), (0.3, 3)])
def test_rounding_does_not_move_an_atom(amount, claims):
    portfolio = mp.Portfolio(ONE, 0.1, 0, mp.Discrete([1e6 + 0.1, 1e6 + np.pi])).layer(
        deductible=1e6
    )
    exact = 1 - np.exp(-0.05) * stats.poisson.cdf(claims, 0.05)
    assert chance(portfolio, amount, tolerance=1e-5)[0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("factor_shape", [None, 3])
def test_draws_and_their_mixture(factor_shape):
    """The same totals on their exact lattice, and with one atom moved off it by a hair."""
    lam = np.array([[0.1, 0.2], [0.3, 0.1], [0.05, 0.05]])
    exact, moved = (
        mp.Portfolio(
            PAIR,
            lam,
            0.4,
            [mp.Discrete([10_000, 3000]), mp.Discrete([9999 + hair])],
            factor_shape=factor_shape,
        )
        for hair in (0, -1e-7 * np.pi)
    )
    for method in (mp.Portfolio.risk, mp.Portfolio.predictive_risk):
        first, second = (method(portfolio, [0.9, 0.96]) for portfolio in (exact, moved))
        assert (first.attrs["discretize"], second.attrs["discretize"]) == ("exact", "mean")
        np.testing.assert_allclose(second["VaR"], first["VaR"], rtol=1e-9)
        np.testing.assert_allclose(second["contribution"], first["contribution"], rtol=1e-4)


@pytest.mark.parametrize(
    ("law", "deductibles", "paying"),
    [
        (stats.poisson(3, loc=0.1), [4.1], stats.poisson.sf(4, 3)),
        (mp.Discrete([0.8, 1.8]), [0.1, 0.7], 0.5),
        (mp.Discrete([0.1 + 0.2, 1.8]), [0.3], 0.5),
    ],
)
def test_an_atom_at_the_deductible_pays_nothing(law, deductibles, paying):
    portfolio = mp.Portfolio(ONE, 0.5, 0, law)
    for deductible in deductibles:
        portfolio = portfolio.layer(deductible=deductible)
    assert chance(portfolio, 0)[0] == pytest.approx(1 - np.exp(-0.5 * paying))


@pytest.mark.parametrize("at", [1000 / 3, 100 / 7])
def test_a_jump_is_found_to_the_last_digit(at):
    class Jumping(stats.rv_continuous):
        def _cdf(self, x):
            return 0.8 * stats.expon.cdf(x, scale=at) + 0.2 * (x >= at)

    portfolio = mp.Portfolio(ONE, 0.1, 0, Jumping(a=0)()).layer(deductible=0.9 * at)
    under, on = chance(portfolio, (at - 0.9 * at) * np.array([1 - 1e-9, 1]))
    alone = 0.02 * np.exp(-0.1 * (0.2 + 0.8 * np.exp(-0.9)))
    assert under - on == pytest.approx(alone, rel=5e-3)


@pytest.mark.parametrize("shapes", [(0.3, 0.3), (2, 0.4)])
def test_an_infinite_density_at_the_top(shapes):
    claims = stats.beta(*shapes).rvs((4, 10**6), random_state=1).cumsum(axis=0)
    expected = stats.poisson.pmf([1, 2, 3, 4], 0.05) @ (claims > 1).mean(axis=1)
    portfolio = mp.Portfolio(ONE, 0.05, 0, stats.beta(*shapes, scale=1e6))
    # Five standard errors of the simulation.
    assert chance(portfolio, 1e6)[0] == pytest.approx(expected, rel=5e-3)


@pytest.mark.filterwarnings("error")
def test_a_layer_that_is_never_or_hardly_reached():
    capped = mp.Portfolio(PAIR, 5, 0, stats.lognorm(1.5, scale=2e5)).layer(limit=[1e6, 5e6])
    alone = capped.layer(deductible=1e6).diversification()["standalone"].values.ravel()
    assert alone[0] == 0 < alone[1]
    # These laws end at infinity, 50 and a hair above 60.
    shapes = np.array([[0.2], [-0.2], [-10 / 60.1]])
    layer = mp.Portfolio(ONE, 5, 0, stats.genpareto(shapes, scale=10)).layer(
        deductible=60, limit=50
    )
    mean = 5 * 12.5 * (2.2**-4 - 3.2**-4)
    np.testing.assert_allclose(layer.risk(0)["TVaR"].values.ravel(), [mean, 0, 0], atol=1e-12)
    np.testing.assert_allclose(
        layer.exceedance(0)["stop_loss"].values.ravel(), [mean, 0, 0], atol=1e-12
    )


@pytest.mark.parametrize("gap", [5e-7, 1e-9])
def test_a_hair_over_a_limit_beside_small_claims(gap):
    laws = [stats.uniform(0, 500), stats.uniform(0, 4500)]
    portfolio = mp.Portfolio(PAIR, 0.5, 0, laws).layer(limit=[np.inf, 4000])
    on, over = chance(portfolio, [4000, 4000 + gap])
    assert over == pytest.approx(on, rel=2e-3)
