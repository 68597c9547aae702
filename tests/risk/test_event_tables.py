"""Event loss tables against closed forms and a plain simulation, alone and added to a portfolio."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.portfolio import loss_model_of
from pymc_mpmrf.severity.pooled import PooledLaw

LINES, YEARS = ["home", "motor", "marine"], 400_000


def invented(events, seed=0, rate=1.5):
    rng = np.random.default_rng(seed)
    losses = rng.lognormal(3, 1, (events, 1)) * rng.lognormal(0, 0.6, (events, 3))
    losses[1:] *= rng.random((events - 1, 3)) < 0.7
    return rate * rng.dirichlet(np.ones(events)), losses.round(2)


def as_table(rates, losses, **more):
    event, vertex = np.nonzero(losses)
    columns = {"event": event, "vertex": np.take(LINES, vertex), "rate": rates[event]}
    return pd.DataFrame(
        columns | {n: x[event, vertex] for n, x in {"loss": losses, **more}.items()}
    )


def in_years(rates, *each, seed=1):
    """Each of these tables' sums over the same simulated years."""
    counts = np.random.default_rng(seed).poisson(rates, (YEARS, len(rates))).astype(float)
    return [counts @ losses for losses in each]


def agrees(risk, years, rtol=0.025):
    totals = years.sum(axis=1)
    worst = np.argsort(totals)[-round(YEARS * (1 - risk["kappa"].item())) :]
    assert_allclose(risk["VaR"].item(), totals[worst[0]], rtol)
    atol = rtol * totals[worst].mean() / 2
    assert_allclose(risk["contribution"].squeeze("kappa"), years[worst].mean(axis=0), 0, atol)
    assert_allclose(risk["expected"], years.mean(axis=0), rtol)


RATES, LOSSES = invented(25)
TABLE = mp.Portfolio.from_event_table(as_table(RATES, LOSSES))


@settings(max_examples=8)
@given(st.integers(1, 30), st.integers(0, 1000), st.sampled_from([0.02, 0.4, 3]))
def test_the_mean_and_the_occurrence_curve_have_closed_forms(events, seed, rate):
    rates, losses = invented(events, seed, rate)
    portfolio, totals = mp.Portfolio.from_event_table(as_table(rates, losses)), losses.sum(axis=1)
    risk = portfolio.risk(0.9, tolerance=1e-3)
    assert_allclose(risk["expected"], rates @ losses)
    assert_allclose(risk["variance"], rates @ totals**2)
    assert_allclose(portfolio.covariance(), losses.T * rates @ losses)
    amounts = np.unique(np.r_[totals[:4] + 0.001, totals.max() - 0.001])
    right = -np.expm1(-((totals > amounts[:, None]) @ rates))
    assert_allclose(
        portfolio.exceedance(amounts, of="occurrence")["probability"], right, 1e-3, 1e-9
    )


def test_the_tail_and_its_allocation_agree_with_simulation():
    (years,) = in_years(RATES, LOSSES)
    agrees(TABLE.risk(0.95), years)
    agrees(TABLE.risk(0.95), TABLE.simulate(YEARS, random_seed=2).values)
    own = np.sort(years, axis=0)[-YEARS // 20 :].mean(axis=0)
    assert_allclose(TABLE.diversification(0.95)["standalone"].squeeze(), own, 0.015)
    apart = np.column_stack([in_years(RATES, LOSSES, seed=v)[0][:, v] for v in range(3)])
    agrees(TABLE.independent().risk(0.95), apart)
    levels = TABLE.return_levels(20, by="vertex").squeeze()
    assert_allclose(levels["aggregate"], np.quantile(years, 0.95, axis=0), 0.02)
    for losses, level in zip(LOSSES.T, levels["occurrence"].values, strict=True):
        assert RATES @ (losses > level) <= -np.log(0.95) < RATES @ (losses >= level)


def layer_of_sum(losses, covered):
    sums = (losses * covered).sum(axis=1, keepdims=True)
    return losses * covered * np.clip(sums - 40, 0, 80) / np.maximum(sums, 1e-9)


@pytest.mark.filterwarnings("ignore:The cover .* acts on each claim")
@pytest.mark.parametrize(
    ("terms", "paid", "method"),
    [
        ({"per": "occurrence"}, layer_of_sum(LOSSES, 1), "fft"),
        ({"per": "claim"}, np.clip(LOSSES - 40, 0, 80), "fft"),
        (
            {"per": "occurrence", "vertices": LINES[:2]},
            layer_of_sum(LOSSES, [1, 1, 0]),
            "simulation",
        ),
    ],
)
def test_covers_see_each_events_own_losses(terms, paid, method):
    book = TABLE.reinsure(mp.Cover(attachment=40, limit=80, **terms), periods=200_000)
    ceded, net = in_years(RATES, paid, LOSSES - paid)
    agrees(found := book.net.risk(0.95), net)
    assert found.attrs["method"] == method
    assert_allclose(
        book.ceded.risk(0.95)["TVaR"], np.sort(ceded.sum(1))[-YEARS // 20 :].mean(), 0.02
    )
    assert_allclose(book.summary(0.95)["expected_loss"], (RATES @ paid).sum(), 1e-3)


def test_a_cover_on_claims_is_told_that_an_event_is_one_claim():
    with pytest.warns(mp.MPMRFWarning, match="whole loss from an event at 'motor' for one claim"):
        TABLE.reinsure(mp.Cover(attachment=5, per="claim", vertices=["motor"]))


@pytest.mark.parametrize(
    ("change", "times", "losses"),
    [
        (lambda p: p.scaled(rates=2, amounts=[1, 3, 0.5]), 2, LOSSES * [1, 3, 0.5]),
        (lambda p: p.over(3).without("motor"), 3, LOSSES * [1, 0, 1]),
        (lambda p: p.layer(deductible=10, limit=30), 1, np.clip(LOSSES - 10, 0, 30)),
        (lambda p: p.counts_only(), 1, 1.0 * (LOSSES > 0)),
        (
            lambda p: p.scaled(rates=[[1.0] * 3, [2] * 3]).thin(1).layer(limit=9),
            1,
            LOSSES.clip(0, 9),
        ),
    ],
)
def test_a_change_acts_on_the_table(change, times, losses):
    assert_allclose(change(TABLE).covariance().squeeze(), losses.T * times * RATES @ losses)
    assert_allclose(
        change(TABLE).risk(0.5, tolerance=0.01)["variance"], times * RATES @ losses.sum(1) ** 2
    )


def test_what_a_table_cannot_do_is_refused():
    with pytest.raises(ValueError, match="same factor at every vertex"):
        TABLE.scaled(rates=[1, 2, 1])
    with pytest.raises(ValueError, match="follow no tree"):
        _ = TABLE.counts


def test_simulated_events_are_the_tables_own():
    events = TABLE.simulate_events(200, random_seed=1)
    rows = events.pivot(index="occurrence", columns="vertex", values="amount")[LINES].fillna(0)
    assert {*map(tuple, rows.to_numpy())} <= {*map(tuple, LOSSES)}


@pytest.mark.parametrize(
    ("more", "law"),
    [
        ({}, stats.lognorm(np.sqrt(np.log(1.64)), scale=100 / np.sqrt(1.64))),
        ({"maximum": [500]}, stats.beta(1.05, 4.2, scale=500)),
    ],
)
def test_an_uncertain_scenario_has_its_stated_law(more, law):
    table = pd.DataFrame({"rate": [0.05], "loss": [100], "sd": [80]} | more)
    found = mp.Portfolio.from_event_table(table)
    right = mp.Portfolio(mp.Tree([], ["event table"]), 0.05, 0, law)
    for name, rtol in {"mean": 1e-9, "variance": 1e-5, "TVaR": 2e-4, "VaR": 2e-3}.items():
        assert_allclose(found.risk([0.99, 0.999])[name], right.risk([0.99, 0.999])[name], rtol)


def test_an_events_uncertain_losses_rise_together():
    rates, means = invented(300)
    sd = means * [0.3, 1.2, 0]
    portfolio = mp.Portfolio.from_event_table(as_table(rates, means, sd=sd))
    sigma = np.sqrt(np.log1p(np.array([0.3, 1.2, 0]) ** 2))
    assert_allclose(
        portfolio.covariance(), means.T * rates @ means * np.exp(np.outer(sigma, sigma)), 1e-5
    )

    def paid_at(z):
        totals = means @ np.exp(sigma * z - sigma**2 / 2)
        return stats.norm.pdf(z) * rates @ np.clip(totals - 400, 0, 600)

    book = portfolio.reinsure(mp.Cover(attachment=400, limit=600, per="occurrence"))
    scores = np.linspace(-7, 8, 3001)
    right = integrate.trapezoid([*map(paid_at, scores)], scores)
    assert book.ceded.risk(0.5, tolerance=1e-3)["mean"].item() == pytest.approx(right, rel=2e-3)


BOOK = mp.Portfolio(
    mp.Tree([("fire", "motor")]), [2, 4], 0.4, stats.expon(scale=[30, 10]), factor_shape=8
)


def test_equal_labels_add_up_in_one_vertex():
    (storms,), own = in_years(RATES, LOSSES), BOOK.simulate(YEARS, random_seed=3).values
    years = np.column_stack([own[:, 0], own[:, 1] + storms[:, 1], storms[:, 0], storms[:, 2]])
    both = BOOK + TABLE
    agrees(risk := both.risk(0.95, tolerance=1e-3), years)
    assert risk["vertex"].values.tolist() == ["fire", "motor", "home", "marine"]
    levels = both.return_levels(20, by="vertex", tolerance=1e-3).squeeze()
    assert_allclose(levels["aggregate"], np.quantile(years, 0.95, axis=0), 0.02)
    largest = levels["occurrence"].sel(vertex="motor").item() * np.array([0.99, 1.01])
    none = (
        np.exp(-((LOSSES[:, 1] > largest[:, None]) @ RATES)) * (1 + np.exp(-largest / 10) / 2) ** -8
    )
    assert none[0] < 0.95 < none[1]
    assert set(both.simulate_events(50, random_seed=1)["vertex"]) == {"fire", *LINES}

    stop_loss = mp.Cover(attachment=100, limit=150, per="period", vertices=["motor"], premium=20)
    years[:, 1] -= (paid := np.clip(years[:, 1] - 100, 0, 150))
    book = both.reinsure(stop_loss, periods=100_000)
    agrees(book.net.risk(0.95, tolerance=1e-3), years)
    plan = mp.Plan(dict.fromkeys(["fire", *LINES], 100), 0)
    profit = book.net.result(plan, 0.95, marginal=False, tolerance=1e-3)["profit"]
    assert_allclose(profit, 100 - years.mean(axis=0) - [0, 20, 0, 0], atol=0.02 * paid.mean() + 0.5)


def test_a_portfolio_added_to_itself_is_two_periods():
    both, right = BOOK + BOOK, BOOK.over(2)
    for name in ("VaR", "contribution", "variance"):
        assert_allclose(both.risk()[name], right.risk()[name], 1e-3)
    load = mp.Distortion("wang", 0.3)
    assert_allclose(both.price(load)["contribution"], right.price(load)["contribution"], 3e-3)
    plan = mp.Plan({"fire": 200, "motor": 120}, 0.2)
    found, wanted = (own.result(plan, 0.95)["marginal_return"] for own in (both, right))
    assert_allclose(found, wanted, 0.02)


@pytest.mark.parametrize("rate", [0.3, 5])
def test_a_long_tables_pooled_events_keep_its_figures(rate):
    rates, losses = invented(30_000, rate=rate)
    long, totals = mp.Portfolio.from_event_table(as_table(rates, losses)), losses.sum(axis=1)
    assert isinstance(loss_model_of(long).severities.law_at(0), PooledLaw)
    risk, size = long.risk(0.995).squeeze(), 2**21
    assert_allclose(risk["expected"], rates @ losses, 1e-10)
    assert_allclose(risk["variance"], rates @ totals**2, 1e-8)
    # All the events on the lattice of cents.
    cents = np.round(100 * totals).astype(int)
    whole, first = (np.fft.rfft(np.bincount(cents, rates * x, size)) for x in (1, losses[:, 0]))
    pmf, paid = (np.fft.irfft(np.exp(whole - rate) * own) for own in (1, first))
    tail = np.clip((pmf.cumsum() - 0.995) / np.maximum(pmf, 1e-30), 0, 1) / 0.005
    assert_allclose(risk["TVaR"], tail @ (pmf * np.arange(size) / 100), 1e-4)
    assert_allclose(risk["contribution"][0], tail @ paid, 3e-4)
    amounts = np.array([20.505, 100.505, 500.505, 1500.505])
    right = -np.expm1(-((totals > amounts[:, None]) @ rates))
    assert_allclose(long.exceedance(amounts, of="occurrence")["probability"], right, 2e-3)
