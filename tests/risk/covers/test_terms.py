"""The terms of covers, which route they take, and the simulation behind the rest."""

import numpy as np
import pandas as pd
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, TREE
from helpers.storms import EXPONENTIAL, REFERENCE
from helpers.treaties import Sample, paid_by, years_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.simulation import solver as simulation
from pymc_mpmrf.severity.payoff import WHOLE, Payoff

PLAIN = mp.Portfolio(TREE, LAM, ALPHA, GPD)
CAT = mp.Cover(attachment=6, limit=8, per="occurrence")
RISK = mp.Cover(attachment=4, limit=5, per="claim")
STOP = mp.Cover(attachment=30, limit=20, per="period")
QUOTA = mp.Cover(share=0.3)
ONCE = mp.Cover(attachment=6, limit=4, per="occurrence", reinstatements=1, aggregate_deductible=1)
SOME = mp.Cover(attachment=4, limit=8, per="occurrence", vertices=["a", "b"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"attachment": -1, "per": "claim"}, "attachment must be an amount from 0"),
        ({"attachment": np.nan, "per": "claim"}, "attachment must be an amount from 0"),
        ({"attachment": "5m", "per": "claim"}, "one number, without a unit"),
        ({"limit": 0, "per": "claim"}, "limit must be positive"),
        ({"share": 30}, "0.3 for 30%"),
        ({"share": True}, "one number"),
        ({"limit": 5}, "Say what the attachment and the limit apply to"),
        ({"per": "year"}, "'period'"),
        ({"vertices": []}, "vertices is empty"),
        ({"per": "claim", "reinstatements": 1}, "Only a limit can be reinstated"),
        ({"per": "claim", "limit": 5, "reinstatements": 1.5}, "whole number"),
        ({"per": "period", "limit": 5, "reinstatements": 1}, "no reinstatements"),
        ({"per": "claim", "limit": 5, "reinstatement_rates": 0.5}, "there are 0 reinstatements"),
        ({"per": "claim", "limit": 5, "reinstatements": 2, "reinstatement_rates": [1]}, "has 1, "),
        ({"per": "claim", "limit": 5, "reinstatements": 1, "reinstatement_rates": 100}, "1 for 10"),
    ],
)
def test_terms_that_make_no_sense(terms, message):
    with pytest.raises(ValueError, match=message):
        mp.Cover(**terms)


def test_requests_that_make_no_sense():
    for call, message in [
        (lambda: PLAIN.reinsure(mp.Cover(vertices="d", name="cat")), "'cat' names the unknown"),
        (lambda: PLAIN.reinsure(*[mp.Cover(share=0.1, name="q")] * 2), "Several covers are named"),
        (lambda: PLAIN.reinsure(CAT).net.reinsure(STOP), "one call of reinsure"),
        (lambda: PLAIN.reinsure(ONCE, periods=100).net.risk(0.999), "periods=20000 .* or more"),
        (lambda: PLAIN.exceedance(5, of="occurrence", step=1), "leave out step"),
        (lambda: PLAIN.risk(allocate="mean"), "'TVaR', 'VaR'"),
        (lambda: PLAIN.return_levels(0.99), "above 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="one Cover or several"):
        PLAIN.reinsure()


@pytest.mark.parametrize(
    ("covers", "ceded", "net"),
    [
        ([QUOTA, CAT, CAT, QUOTA], "FFT", "FFT"),
        ([RISK, RISK], "FFT", "FFT"),
        ([QUOTA, STOP], "FFT", "FFT"),
        ([RISK, CAT, STOP], "simulation", "FFT"),
        ([ONCE], "FFT", "simulation"),
        ([SOME], "FFT", "FFT"),
        ([QUOTA, SOME, QUOTA], "FFT", "FFT"),
        ([RISK, SOME], "simulation", "FFT"),
        ([SOME, CAT], "simulation", "simulation"),
        ([SOME, STOP], "simulation", "simulation"),
        ([CAT, RISK], "simulation", "simulation"),
    ],
)
def test_the_route_is_as_documented(covers, ceded, net):
    book = PLAIN.reinsure(covers)
    assert (repr(book.ceded).split()[-1], repr(book.net).split()[-1]) == (f"{ceded}>", f"{net}>")


layers = st.builds(
    Payoff.layer, st.sampled_from([0, 0.1, 0.3, 2]), st.sampled_from([0.2, 1, np.inf])
)


@given(layers, layers, st.sampled_from([0.1, 0.7, 1]))
def test_payoffs_compose_as_functions_do(first, second, share):
    x, left = np.linspace(0, 6, 241), WHOLE.plus(first, -share)
    assert left(x) == pytest.approx(x - share * first(x), abs=1e-12)
    assert second.after(left)(x) == pytest.approx(second(left(x)), abs=1e-12)


def test_gross_is_ceded_plus_net_in_every_period():
    covers = [RISK, ONCE, SOME, STOP]
    book = PLAIN.reinsure(covers)
    gross, ceded, net = (
        side.simulate_events(500, random_seed=3) for side in (PLAIN, book.ceded, book.net)
    )
    keys = ["period", "occurrence", "vertex"]
    pd.testing.assert_frame_equal(gross[keys], net[keys])
    assert (ceded["amount"] + net["amount"]).values == pytest.approx(gross["amount"].values)
    place = gross["occurrence"] - gross.groupby("period")["occurrence"].transform("min")
    cells = gross["period"] - 1, place, gross["vertex"].map("abc".index).astype(int)
    claims = np.zeros((500, place.max() + 1, 3))
    claims[cells] = gross["amount"]
    expected = sum(paid_by(covers, claims, TREE.vertices))[cells]
    assert ceded["amount"].values == pytest.approx(expected, abs=1e-8)


def test_standard_errors_match_the_true_ones(monkeypatch):
    """A stop loss is made to take the simulation, whose 60 runs are set against the FFT.

    The mean squared score passes these bounds about once in a thousand.
    """
    many = mp.Portfolio(TREE, np.tile(LAM, (60, 1)), ALPHA, GPD)
    book, exact = many.reinsure(CAT, STOP, periods=3000), PLAIN.reinsure(CAT, STOP).net
    vars(book.net._holding.programme)["form"] = None
    monkeypatch.setattr(simulation, "_ROUGH", 1)
    for name, ask in [
        ("TVaR", lambda position: position.risk(0.97)),
        ("contribution", lambda position: position.risk(0.97)),
        ("probability", lambda position: position.exceedance(35)),
        ("stop_loss", lambda position: position.exceedance(20)),
    ]:
        found = ask(book.net)
        scores = (found[name] - ask(exact)[name]) / found[f"{name}_error"]
        assert 0.4 < (scores**2).mean().item() < 2.3, name
    pooled = book.net.predictive_risk(0.97, allocate="VaR")
    apart = pooled["contribution"] - exact.risk(0.97, allocate="VaR")["contribution"]
    assert (abs(apart) < 5 * pooled["contribution_error"]).all()


def test_a_simulated_position_keeps_an_infinite_mean():
    heavy = mp.Portfolio(TREE, LAM, ALPHA, stats.genpareto([0.1, 1.2, 0.1]))
    book = heavy.reinsure(ONCE, periods=20_000)
    risk = book.net.risk(0.9)
    assert np.isinf([risk["TVaR"].item(), risk["mean"].item(), risk["variance"].item()]).all()
    assert np.isfinite(risk["contribution"].values[0]).tolist() == [True, False, True]
    assert 0 < heavy.risk(0.9)["VaR"].item() - risk["VaR"].item() < 8
    assert book.ceded.risk(0.9)["TVaR"].item() <= 8 * (1 + 1e-9)


def test_a_total_that_is_an_aggregate_deductible_does_not_pass_it():
    first = mp.Cover(per="claim", aggregate_deductible=1.5)
    book = PLAIN.reinsure(first, mp.Cover(attachment=1.5, per="period"), periods=2000)
    assert book.summary(0.5)["attachment_probability"][1] == 0


def test_a_rough_simulation_is_warned_of():
    with pytest.warns(mp.MPMRFWarning, match="standard error of .* more periods="):
        PLAIN.reinsure(CAT, mp.Cover(attachment=5, per="claim"), periods=2000).ceded.risk(0.99)


def test_the_largest_net_occurrence_under_reinstatements():
    cover = mp.Cover(attachment=40, limit=60, per="occurrence", reinstatements=0)
    net = REFERENCE.portfolio(EXPONENTIAL).reinsure(cover, periods=50_000).net
    claims = years_of(REFERENCE, [stats.expon(scale=s) for s in (10, 20, 30)], 50_000, 0)
    totals = claims.sum(axis=2)
    recovered = np.diff(np.minimum(np.clip(totals - 40, 0, 60).cumsum(axis=1), 60), prepend=0)
    largest = Sample((totals - recovered).max(axis=1))
    expected, error = largest.of(lambda x: np.r_[np.mean(x > 70), np.quantile(x, 0.9)])
    found = net.exceedance(70, of="occurrence")["probability"], net.return_levels(10)["occurrence"]
    np.testing.assert_array_less(abs(np.ravel(found) - expected), 7 * error)


def test_a_simulated_largest_occurrence_is_never_given_as_exact():
    unused = mp.Cover(attachment=4, limit=8, per="occurrence", reinstatements=20)
    levels = PLAIN.reinsure(unused, periods=2000).net.return_levels(100)
    assert 0 < levels["occurrence_error"].item() < 0.1 * levels["occurrence"].item()


def test_an_event_table_is_read_back(tmp_path):
    table = REFERENCE.portfolio(EXPONENTIAL).simulate_events(4000, random_seed=1)
    assert table["occurrence"].nunique() / 4000 == pytest.approx(4.318, abs=0.13)
    assert table["occurrence"].is_monotonic_increasing
    table.to_csv(tmp_path / "events.csv", index=False)
    expected = pd.crosstab(table["period"], table["vertex"]).reindex(range(1, 4001), fill_value=0)
    for events in (
        mp.Events.read(tmp_path / "events.csv"),
        mp.Events.from_claims(table),
    ):
        assert events.counts.to_numpy().tolist() == expected.to_numpy().tolist()
        assert events.amounts["amount"].sum() == pytest.approx(table["amount"].sum())
        assert events.amounts["occurrence"].nunique() == table["occurrence"].nunique()


def test_an_event_table_mixes_the_draws():
    lam = LAM * np.array([[0.1], [10]])
    table = mp.Portfolio(TREE, lam, ALPHA).simulate_events(1001, random_seed=0)
    busy = table.groupby("period").size().reindex(range(1, 1002), fill_value=0) > 15
    assert busy.sum() in (500, 501)
    assert 25 < busy[:100].sum() < 75


def test_a_simulated_variance_has_the_whole_tail():
    heavy = mp.Portfolio(TREE, LAM, ALPHA, stats.genpareto(0.45, scale=10))
    slight = mp.Cover(attachment=5, limit=0.01, per="claim", reinstatements=0)
    net = heavy.reinsure(slight, periods=5000).net.risk(0.9)
    assert net["variance"].item() == pytest.approx(heavy.risk()["variance"].item(), rel=1e-3)


def test_a_cover_that_no_simulated_period_reaches_is_in_the_error():
    """It pays in under 1% of the periods, so TVaR is a hundred times the mean."""
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [200, 300], 0.5, stats.lognorm(1, scale=10))
    covers = [
        mp.Cover(attachment=1000, limit=1000, per="claim"),
        mp.Cover(attachment=1100, limit=500, per="occurrence"),
    ]
    with pytest.warns(mp.MPMRFWarning, match="standard error"):
        risk = portfolio.reinsure(covers, periods=4000).ceded.risk(0.99)
    assert abs(risk["TVaR"] - 100 * risk["mean"]).item() < 2 * risk["TVaR_error"].item()
    assert risk["mean"].item() == pytest.approx(0.2499, abs=2e-4)


@pytest.mark.parametrize("per", ["claim", "occurrence", "period"])
def test_a_tower_from_the_top_down_and_from_the_bottom_up(per):
    def ceded(*covers):
        return PLAIN.reinsure(covers).summary()["expected_loss"].values

    lower = mp.Cover(attachment=4, limit=5, per=per, share=0.8)
    upper = mp.Cover(attachment=9, limit=7, per=per)
    np.testing.assert_allclose(ceded(upper, lower), [*ceded(upper), *ceded(lower)], rtol=3e-4)
    with pytest.warns(mp.MPMRFWarning, match="look like layers of one tower"):
        PLAIN.reinsure(lower, upper)
