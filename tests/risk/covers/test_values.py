"""Covers against values from elsewhere, closed forms, and enumeration."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from helpers import slow
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE, discrete, random_pmfs
from helpers.storms import EXPONENTIAL, REFERENCE
from scipy import integrate, stats

import pymc_mpmrf as mp

STORMS = REFERENCE.portfolio(EXPONENTIAL)
LOMAX = mp.Portfolio(ONE, 6, 0, stats.genpareto(0.5, scale=20))
LAYER = {"attachment": 50, "limit": 100, "per": "claim"}


def test_the_reference_storms():
    """The values are from 12 million simulated footprints."""
    book = STORMS.reinsure(mp.Cover(attachment=100, limit=150, per="occurrence"))
    net, ceded = book.net.risk(0.99), book.ceded.risk(0.99)
    assert (net.attrs["method"], ceded.attrs["method"]) == ("fft", "fft")
    assert [net["VaR"].item(), net["TVaR"].item()] == pytest.approx([352.7, 399.6], rel=1e-3)
    assert net["contribution"].values[0] == pytest.approx([56.1, 179.6, 163.8], rel=2e-3)
    assert ceded["mean"].item() == pytest.approx(7.41, rel=3e-3)
    assert (net["mean"] + ceded["mean"]).item() == pytest.approx(125, rel=2e-5)
    largest = STORMS.exceedance(200, of="occurrence")["probability"].item()
    assert largest == pytest.approx(0.0154, abs=1e-4)


@pytest.mark.parametrize(
    ("terms", "mean", "premium", "var", "tvar"),
    [
        (
            {"reinstatements": 2, "reinstatement_rates": [1, 0.5], "aggregate_deductible": 20},
            43.571898,
            25.090847 / 0.8,
            [80.14, 124.23],
            [138.56923, 177.93792],
        ),
        ({"reinstatements": 1}, 54.478882, 37.749006, [100.14, 144.23], [150.80065, 182.40077]),
        ({"reinstatements": 0}, 44.318718, 44.318718, [100, 100], [100, 100]),
    ],
)
def test_reinstatements_against_gemact_and_aggregate(terms, mean, premium, var, tvar):
    """The premium is GEMAct 1.3.0's, and the mean and the tail are `aggregate` 2.1.0's.

    benchmarks/covers.py has the calls.
    """
    book = LOMAX.reinsure(mp.Cover(**LAYER, **terms, share=0.8), periods=20_000)
    risk, summary = book.ceded.risk([0.8, 0.9]), book.summary(0.5)
    assert summary["expected_loss"].item() == pytest.approx(0.8 * mean, rel=1e-4)
    assert summary["pure_premium"].item() == pytest.approx(0.8 * premium, rel=1e-4)
    assert risk["VaR"].values == pytest.approx(0.8 * np.array(var), rel=1e-3)
    assert risk["TVaR"].values == pytest.approx(0.8 * np.array(tvar), rel=1e-4)


def test_a_net_position_against_aggregate():
    risk = LOMAX.layer(limit=1000).reinsure(mp.Cover(**LAYER)).net.risk(0.99)
    assert risk["mean"].item() == pytest.approx(174.628869, rel=1e-6)
    assert risk["TVaR"].item() == pytest.approx(1092.8217, rel=1e-4)
    assert risk["VaR"].item() == pytest.approx(963.06, rel=1e-3)


def enumerated(pmfs, function, factor_shape=None, size=4096):
    """The pmf of S and E[X_v; S = s], if each occurrence's total goes through the function."""
    rates = defaultdict(lambda: np.zeros(4))
    for members, rate in slow.shocks(TREE, LAM, ALPHA):
        for amounts in itertools.product(range(4), repeat=len(members)):
            claims = np.bincount(members, amounts, 3)
            chance = np.prod([pmfs[v][x] for v, x in zip(members, amounts, strict=True)])
            paid = function(sum(amounts))
            rates[paid] += rate * chance * np.r_[1, claims * paid / max(sum(amounts), 1)]
    table = np.zeros((4, size))
    for paid, row in rates.items():
        table[:, paid] = row
    psi, *parts = np.fft.rfft(table)
    psi -= psi[0]
    base = 1 - psi / (factor_shape or np.inf)
    total = base**-factor_shape if factor_shape else np.exp(psi)
    return np.fft.irfft(total), np.fft.irfft(parts * total / base)


def tail_of(pmf, paid, kappa):
    var = np.searchsorted(pmf.cumsum(), kappa)
    inside = (pmf[: var + 1].sum() - kappa) / pmf[var]
    return var, (paid[:, var + 1 :].sum(axis=1) + inside * paid[:, var]) / (1 - kappa)


def in_odd_units(pmfs, dust):
    """The same amounts times 0.7. A far atom of next to no mass takes them off any lattice."""
    if not dust:
        return discrete(pmfs, 0.7)
    return [mp.Discrete([0, 0.7, 1.4, 2.1, np.pi], [*pmf, 1e-12]) for pmf in pmfs]


@pytest.mark.parametrize(("factor_shape", "dust"), [(None, False), (4.0, True)])
def test_discrete_amounts_against_enumeration(factor_shape, dust):
    pmfs = random_pmfs(1, 3)
    portfolio = mp.Portfolio(TREE, LAM, ALPHA, in_odd_units(pmfs, dust), factor_shape=factor_shape)
    book = portfolio.reinsure(mp.Cover(attachment=1.4, limit=2.1, per="occurrence"))
    ceded, net = (lambda r: int(np.clip(r - 2, 0, 3))), (lambda r: r - int(np.clip(r - 2, 0, 3)))
    for position, function in ((book.ceded, ceded), (book.net, net)):
        pmf, paid = enumerated(pmfs, function, factor_shape)
        var, parts = tail_of(pmf, paid, 0.95)
        risk = position.risk(0.95)
        assert risk["VaR"].item() == pytest.approx(0.7 * var, rel=1e-9)
        assert risk["contribution"].values[0] == pytest.approx(0.7 * parts, rel=1e-4)
        at_var = position.risk(0.95, allocate="VaR")["contribution"].values[0]
        assert at_var == pytest.approx(0.7 * paid[:, var] / pmf[var], rel=1e-3)
        chances = position.exceedance([0, 2.1, 4.2])["probability"].values
        assert chances == pytest.approx(1 - pmf.cumsum()[[0, 3, 6]], rel=1e-3)
        amounts = 0.7 * np.arange(len(pmf))
        variance = pmf[:400] @ amounts[:400] ** 2 - (pmf @ amounts) ** 2
        assert risk["variance"].item() == pytest.approx(variance, rel=1e-4)


def test_a_stop_loss_against_enumeration():
    pmfs = random_pmfs(2, 3)
    pmf, paid = (x[..., :200] for x in enumerated(pmfs, lambda total: total))
    book = mp.Portfolio(TREE, LAM, ALPHA, discrete(pmfs)).reinsure(
        mp.Cover(attachment=15, limit=8, per="period")
    )
    totals = np.arange(200)
    net = totals - np.clip(totals - 15, 0, 8)
    parts = np.array([np.bincount(net, row * net / np.maximum(totals, 1)) for row in paid])
    for kappa in (0.9, 0.995):
        var, expected = tail_of(np.bincount(net, pmf), parts, kappa)
        risk = book.net.risk(kappa)
        assert risk["VaR"].item() == pytest.approx(var)
        assert risk["contribution"].values[0] == pytest.approx(expected, rel=1e-6)
    summary = book.summary()
    assert summary["attachment_probability"].item() == pytest.approx(pmf[16:].sum(), rel=1e-6)
    assert summary["exhaustion_probability"].item() == pytest.approx(pmf[23:].sum(), rel=1e-6)


@pytest.mark.parametrize("shape", [0.3, 0.8, 1.3])
def test_large_claims_come_back_onto_the_grid(shape):
    """With no shared events an occurrence is a claim, so the two routes must agree."""
    portfolio = mp.Portfolio(TREE, LAM, 0, stats.genpareto(shape, scale=[1, 3, 2]))
    for limit in (40, np.inf):
        ours, theirs = (
            portfolio.reinsure(mp.Cover(attachment=5, limit=limit, share=1, per=per))
            for per in ("occurrence", "claim")
        )
        for side in ("net", "ceded"):
            found, expected = (getattr(book, side).risk(0.98) for book in (ours, theirs))
            for name, rel in (("contribution", 2e-4), ("VaR", 2e-3), ("mean", 1e-4)):
                assert found[name].values == pytest.approx(expected[name].values, rel=rel)
            assert found["variance"].item() == pytest.approx(expected["variance"].item(), rel=1e-3)


@pytest.mark.parametrize("factor_shape", [None, 2.0])
def test_the_largest_occurrence_in_closed_form(factor_shape):
    """Two exponential amounts that always come together have a gamma total."""
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), 3, 1, stats.expon(), factor_shape=factor_shape)

    def chance(x):
        rate = 3 * stats.gamma(2).sf(x)
        return 1 - ((1 + rate / factor_shape) ** -factor_shape if factor_shape else np.exp(-rate))

    amounts = np.array([0, 0.01, 1, 5, 15])
    found = portfolio.exceedance(amounts, of="occurrence")
    assert found["probability"].values == pytest.approx(chance(amounts), rel=1e-3)
    premiums = [integrate.quad(chance, x, 80)[0] for x in amounts]
    assert found["stop_loss"].values == pytest.approx(premiums, rel=1e-3)
    levels = portfolio.return_levels([2, 200])
    assert chance(levels["occurrence"].values) == pytest.approx([0.5, 0.005], rel=1e-2)
    assert levels["aggregate"].values == pytest.approx(portfolio.risk([0.5, 0.995])["VaR"].values)


def test_a_limit_is_reached_and_not_passed():
    limited = mp.Portfolio(TREE, LAM, 0, stats.expon(scale=10)).layer(limit=25)
    at_limit = -np.expm1(-LAM.sum() * np.exp(-2.5))
    found = limited.exceedance([25 - 1e-6, 25], of="occurrence")["probability"].values
    assert found == pytest.approx([at_limit, 0], rel=1e-3)
    summary = limited.reinsure(mp.Cover(attachment=20, limit=5, per="occurrence")).summary()
    assert summary["exhaustion_probability"].item() == pytest.approx(at_limit, rel=1e-3)
    assert summary["expected_loss"].item() == pytest.approx(
        LAM.sum() * 10 * (np.exp(-2) - np.exp(-2.5)), rel=1e-4
    )


@pytest.mark.parametrize("portfolio", [STORMS, mp.Portfolio(TREE, LAM, ALPHA, GPD, factor_shape=5)])
def test_contributions_to_var_are_its_slopes(portfolio):
    risk = portfolio.risk(0.995, allocate="VaR", groups={"a": 1, "b": 1, "c": 2})
    assert risk["group_contribution"].sum().item() == pytest.approx(risk["VaR"].item(), rel=1e-12)
    assert mp.bands(risk)["share"].sel(band="median").sum().item() == pytest.approx(1)
    up, down = (
        portfolio.scaled(amounts=[1, 1 + step, 1]).risk(0.995, tolerance=1e-6)["VaR"].item()
        for step in (0.02, -0.02)
    )
    assert risk["contribution"].values[0, 1] == pytest.approx((up - down) / 0.04, rel=2e-3)
    expected = portfolio.share(risk["VaR"].item()).values[0]
    assert risk["contribution"].values[0] == pytest.approx(expected, rel=2e-3)


def test_every_draw_and_their_mixture():
    pmfs, lam = random_pmfs(3, 3), LAM * np.linspace(0.5, 1.5, 30)[:, None]
    cover = mp.Cover(attachment=2, limit=3, per="occurrence")
    book = mp.Portfolio(TREE, lam, ALPHA, GPD).reinsure(cover)
    for row in (0, 17):
        one = mp.Portfolio(TREE, lam[row], ALPHA, GPD).reinsure(cover)
        found, expected = (b.net.risk()["contribution"].values for b in (book, one))
        assert found[row] == pytest.approx(expected, rel=2e-4)
    # Rates that are gamma across the draws are a shared factor.
    factors = stats.gamma(50, scale=1 / 50).ppf((np.arange(400) + 0.5) / 400)
    book = mp.Portfolio(TREE, LAM * factors[:, None], ALPHA, discrete(pmfs)).reinsure(cover)
    pmf, paid = enumerated(pmfs, lambda r: r - int(np.clip(r - 2, 0, 3)), 50)
    var, parts = tail_of(pmf, paid, 0.9)
    assert book.net.predictive_risk(0.9)["contribution"].values[0] == pytest.approx(parts, rel=1e-3)
    at_var = book.net.predictive_risk(0.9, allocate="VaR")["contribution"].values[0]
    assert at_var == pytest.approx(paid[:, var] / pmf[var], rel=1e-3)


@pytest.mark.parametrize("per", ["occurrence", "period"])
def test_small_claims_survive_beside_rare_large_ones(per):
    """Below the large claims no cover acts, so VaR and the small line's part are the gross ones."""
    pair, large = mp.Tree([("a", "b")]), stats.lognorm(1, scale=1e6)
    lines = mp.Portfolio(pair, [5, 0.005], 0, [stats.expon(), large])
    body = mp.Spliced(stats.expon(), stats.expon(scale=1e7), 50, 1e-4)
    mixed = mp.Portfolio(pair, [5, 5], 0.5, body)
    for portfolio in (mixed, lines):
        net = portfolio.reinsure(mp.Cover(attachment=1e6, limit=1e6, per=per)).net.risk(0.9)
        assert net["VaR"].item() == pytest.approx(portfolio.risk(0.9)["VaR"].item(), rel=2e-3)
    # A stop loss also pays its share of the small claims in a period with a large one.
    relief = integrate.quad(
        lambda x: min(x - 1e6, 1e6) / x * large.pdf(x), 1e6, 1e9, points=[2e6, 1e7]
    )
    small = lines.risk(0.9)["contribution"].values[0, 0] - (per == "period") * 0.25 * relief[0]
    assert net["contribution"].values[0, 0] == pytest.approx(small, rel=1e-3)
    at_var = lines.risk(0.9, allocate="VaR")["contribution"].values[0]
    assert at_var == pytest.approx([net["VaR"].item(), 0], abs=0.02)
    largest = lines.return_levels([2, 100])["occurrence"].values
    assert largest == pytest.approx(np.log(5 / (-np.log([0.5, 0.99]) - 0.005)), rel=1e-3)


@pytest.mark.parametrize(
    "law", [stats.gamma(0.1, scale=100), stats.lognorm(3, scale=10), stats.uniform(0, 10)]
)
def test_the_largest_claim_from_end_to_end(law):
    portfolio, amounts = mp.Portfolio(TREE, 0.001, 0, law), np.array([0.001, 1, 9.99, 10, 1000])
    found = portfolio.exceedance(amounts, of="occurrence")["probability"].values
    assert found == pytest.approx(-np.expm1(-0.003 * law.sf(amounts)), rel=1e-3, abs=1e-9)
    periods = np.array([600, 1e6])
    expected = law.isf(-np.log1p(-1 / periods) / 0.003)
    assert portfolio.return_levels(periods)["occurrence"].values == pytest.approx(
        expected, rel=1e-3
    )


def test_a_remote_cover_saves_no_more_than_its_own_tvar():
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [200, 300], 0.5, stats.lognorm(1, scale=10))
    summary = portfolio.reinsure(mp.Cover(attachment=4000, limit=100, per="occurrence")).summary()
    assert 0 <= summary["capital_saved"].item() <= 100.001 * summary["expected_loss"].item()


def test_a_layer_that_ends_past_nearly_every_loss():
    portfolio = mp.Portfolio(TREE, LAM / 50, 0, stats.lognorm(1.6))
    ours, theirs = (
        portfolio.reinsure(mp.Cover(attachment=4, limit=3000, per=per)).ceded.risk(0.5)
        for per in ("occurrence", "claim")
    )
    assert ours["contribution"].values == pytest.approx(theirs["contribution"].values, rel=1e-4)
    assert ours["variance"].item() == pytest.approx(theirs["variance"].item(), rel=1e-2)


def test_whole_amounts_at_an_attachment_do_not_pass_it():
    laws = [stats.randint(0, 5), stats.poisson(3), stats.expon()]
    book = mp.Portfolio(TREE, LAM, 0, laws).reinsure(mp.Cover(attachment=4, per="occurrence"))
    rate = LAM @ [law.sf(4) for law in laws]
    assert book.summary()["attachment_probability"].item() == pytest.approx(
        -np.expm1(-rate), rel=1e-3
    )
