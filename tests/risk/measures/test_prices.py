"""Distortion prices, against published values, a closed form and Panjer's recursion."""

import numpy as np
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE, discrete, random_pmfs
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.distortion import distorted

MATA = mp.Portfolio(ONE, 10, 0, stats.lomax(3, scale=10))
LOADS = mp.Distortion("ph", 1.2), mp.Distortion("ph", 2), mp.Distortion("wang", 0.25)
G = {
    "wang": lambda s, p: stats.norm.cdf(stats.norm.ppf(s) + p),
    "ph": lambda s, p: s ** (1 / p),
    "dual": lambda s, p: 1 - (1 - s) ** p,
    "tvar": lambda s, p: np.minimum(s / (1 - p), 1),
}
loads = st.sampled_from([("wang", 0.5), ("ph", 1.5), ("ph", 1), ("dual", 3), ("tvar", 0.8)])


def layer(limit, attachment, rates=0):
    terms = {"reinstatements": 1, "reinstatement_rates": rates}
    return mp.Cover(attachment=attachment, limit=limit, per="claim", **terms)


@pytest.mark.parametrize(
    ("cover", "published", "recomputed"),
    [
        (layer(10, 10), [6.6128, 7.7403, 10.9230], [6.6150, 7.7426, 10.9250, 8.2037]),
        (layer(10, 20), [2.4103], [2.4121, 3.2365, 6.1617, 3.3829]),
        (layer(20, 10), [9.2173, 11.1852, 17.3585], [9.2214, 11.1895, 17.3632, 11.8038]),
    ],
)
def test_matas_layers(cover, published, recomputed):
    """Mata (2000), ASTIN Bulletin 30, and the same by an FFT at the step 0.05."""
    book = MATA.reinsure(cover, periods=2000)
    prices = [book.ceded.price(load, tolerance=1e-4) for load in LOADS]
    found = [prices[0]["mean"].item(), *(own["price"].item() for own in prices)]
    np.testing.assert_allclose(found, recomputed, rtol=5e-5)
    np.testing.assert_allclose(found[: len(published)], published, rtol=1e-3)
    assert book.summary(0.9, distortion=LOADS[1])["technical_premium"] == pytest.approx(
        found[2], 1e-4
    )


def test_matas_tower():
    """Its total is simulated. Four errors are passed by chance one time in 300."""
    book = MATA.reinsure(mp.Tower(layer(10, 10), layer(10, 20)), periods=200_000)
    summary = book.summary(distortion=LOADS[2])
    np.testing.assert_allclose(summary["technical_premium"], [8.2037, 3.3829], rtol=1e-4)
    assert "technical_premium_error" not in summary
    assert book.ceded.risk()["mean"] == pytest.approx(9.0272, abs=2e-4)
    for load, expected in zip(LOADS, [10.9137, 16.8692, 11.5143], strict=True):
        found = book.ceded.price(load)
        assert abs(found["price"] - expected) < 4 * found["price_error"] < 0.02 * expected


def test_wangs_layer():
    """Wang (2000), Journal of Risk and Insurance 67: 50,000 over 50,000 of one Lomax loss."""
    law, power = stats.lomax(1.2, scale=2000), 0.9245
    rare = mp.Portfolio(ONE, 1e-3, 0, law).layer(deductible=50_000, limit=50_000)
    found = rare.price(mp.Distortion("ph", 1 / power))
    assert found["mean"] * 1e3 == pytest.approx(657.04, abs=0.01)
    assert found["price"] * 1e3**power == pytest.approx(909.52, rel=1e-4)
    weight = integrate.quad(lambda x: distorted(mp.Distortion("wang", 0.1), law.sf(x)), 5e4, 1e5)
    assert weight[0] == pytest.approx(845.02, abs=0.01)


@pytest.mark.parametrize("rate", [0.01, 5, 300])
@pytest.mark.parametrize("load", [("wang", 0.5), ("ph", 2), ("dual", 5)])
def test_exponential_claims(rate, load):
    counts = np.arange(1, 1000)

    def weight(x):
        return G[load[0]](
            min(stats.poisson.pmf(counts, rate) @ stats.gamma.sf(x, counts), 1), load[1]
        )

    expected = integrate.quad(weight, 0, 2 * rate + 150, points=[rate], limit=200)[0]
    found = mp.Portfolio(ONE, rate, 0, stats.expon()).price(mp.Distortion(*load))
    assert found["price"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "index"),
    [
        (stats.lomax(3), 2),
        (stats.lomax(3), 2.8),
        (stats.genpareto(0.7), 1.2),
        (stats.lognorm(1.5), 2),
    ],
)
def test_heavy_tails(law, index):
    """By Panjer's recursion up to 400, and past that by one large claim on top of the mean."""
    rate, step, size = 2, 0.025, 16_000
    x = np.arange(size + 1) * step
    limited = np.r_[
        0,
        integrate.cumulative_simpson(law.sf(np.arange(4 * size + 1) * step / 4), dx=step / 4)[3::4],
    ]
    claim = -np.diff(np.r_[1, np.diff(limited) / step])
    pmf = np.r_[np.exp(rate * (claim[0] - 1)), np.zeros(size - 1)]
    for n in range(1, size):
        pmf[n] = rate / n * (np.arange(1, n + 1) * claim[1 : n + 1]) @ pmf[n - 1 :: -1][:n]
    near = step * ((1 - pmf.cumsum()) ** (1 / index)).sum()

    def far(u):
        return np.exp(u + (np.log(rate) + law.logsf(np.exp(u) - rate * law.mean())) / index)

    expected = near + integrate.quad(far, np.log(x[-1]), 220, limit=500)[0]
    found = mp.Portfolio(ONE, rate, 0, law).price(mp.Distortion("ph", index))
    assert found["price"] == pytest.approx(expected, rel=1e-3)


@given(st.integers(0, 10**6), loads)
def test_discrete_prices_and_parts(seed, load):
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, discrete(random_pmfs(seed, 3)), factor_shape=9)
    law, found = (
        portfolio.distribution(upper=150, allocations=True),
        portfolio.price(mp.Distortion(*load)),
    )
    pmf = law["pmf"].values
    weights = -np.diff(G[load[0]](np.r_[pmf[::-1].cumsum()[::-1], 0].clip(0, 1), load[1]))
    expected = weights / np.maximum(pmf, 1e-300) @ law["allocation"].values
    np.testing.assert_allclose(found["contribution"], expected, rtol=1e-4)


def test_a_part_is_the_prices_derivative():
    portfolio, load = mp.Portfolio(TREE, [LAM, 2 * LAM], ALPHA, GPD), LOADS[2]
    found = portfolio.price(load, tolerance=1e-5)
    more, less = (
        portfolio.scaled(amounts=[1, 1, x]).price(load, tolerance=1e-5) for x in (1.02, 0.98)
    )
    np.testing.assert_allclose(
        (more - less)["price"] / 0.04, found["contribution"][:, 2], rtol=1e-3
    )
    assert mp.bands(found)["share"].sel(band="median").sum() == pytest.approx(1)


def test_a_heavy_tail_has_no_price():
    shapes = np.array([[0.1, 0.2, 0.3], [0.1, 0.5, 0.3], [1.1, 0.2, 0.3]])
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, stats.genpareto(shapes))
    for load, endless in ((LOADS[1], shapes >= 0.5), (LOADS[2], shapes >= 1)):
        np.testing.assert_array_equal(np.isinf(portfolio.price(load)["contribution"]), endless)
    book = portfolio.reinsure(mp.Cover(attachment=5, per="occurrence"))
    assert np.isinf(book.ceded.price(LOADS[1])["price"]).values.tolist() == [False, True, True]
    assert np.isfinite(book.net.price(LOADS[1])["price"]).all()
    assert np.isinf(MATA.price(mp.Distortion("ph", 3))["price"])


def test_the_technical_premium_allows_for_reinstatements():
    load, paid = LOADS[2], MATA.reinsure(layer(10, 10, 0.5), periods=20_000)
    first = MATA.reinsure(mp.Cover(attachment=10, limit=10, per="claim", reinstatements=0))
    reinstated, whole = first.ceded.price(load), paid.ceded.price(load)
    premium = whole["price"] / (1 + 0.5 * reinstated["price"] / 10)
    margin = premium * (1 + 0.5 * reinstated["mean"] / 10) - whole["mean"]
    found = paid.summary(distortion=load).squeeze()
    expected = [premium, premium / 10, margin / found["capital_saved"]]
    names = ["technical_premium", "rate_on_line", "margin_per_capital"]
    np.testing.assert_allclose(found[names].to_dataarray(), expected, rtol=1e-3)
    neutral = paid.summary(distortion=mp.Distortion("wang", 0))
    np.testing.assert_allclose(neutral["technical_premium"], neutral["pure_premium"], rtol=1e-4)
    assert np.isnan(MATA.reinsure(mp.Cover(share=0.3)).summary(distortion=load)["rate_on_line"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (("ph", 0.8), "give 1 / r"),
        (("tvar", 99), "below 1"),
        (("wong", 1), "wang"),
        (("dual", "2"), "from 1"),
    ],
)
def test_bad_distortions(given, message):
    with pytest.raises(ValueError, match=message):
        mp.Distortion(*given)
    with pytest.raises(TypeError, match=r"like mp\.Distortion"):
        MATA.price(given)


@pytest.mark.parametrize(("attachment", "index"), [(12, 1.5), (20, 2), (26, 2), (30, 2), (35, 3)])
def test_remote_layers(attachment, index):
    """Their chances run from 1e-3 to 1e-11. No price is surer than g(1e-10) of a claim."""
    counts, load = np.arange(1, 200), mp.Distortion("ph", index)

    def weight(x):
        return (stats.poisson.pmf(counts, 2) @ stats.gamma.sf(x, counts)) ** (1 / index)

    expected = integrate.quad(weight, attachment, attachment + 5)[0]
    cover = mp.Cover(attachment=attachment, limit=5, per="period")
    book = mp.Portfolio(ONE, 2, 0, stats.expon()).reinsure(cover)
    for found in (
        book.ceded.price(load)["price"],
        book.summary(distortion=load)["technical_premium"],
    ):
        assert found.item() == pytest.approx(expected, rel=1e-3, abs=1e-10 ** (1 / index))


@pytest.mark.parametrize("per", ["claim", "occurrence"])
def test_a_high_layer_has_a_technical_premium(per):
    """At one vertex, a claim passes 200 once in 500 periods, and two such claims matter little."""
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, stats.expon(scale=[1, 2, 30]))
    book = portfolio.reinsure(
        mp.Cover(attachment=200, limit=100, per=per, reinstatements=1), periods=2000
    )
    found = book.summary(distortion=mp.Distortion("ph", 1.5))["technical_premium"].item()
    single = 45 * 1.5 ** (2 / 3) * (np.exp(-200 / 45) - np.exp(-300 / 45))
    assert found == pytest.approx(single, rel=0.01 if per == "claim" else 0.06)
