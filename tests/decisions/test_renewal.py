"""The search of programmes, against brute force on simulated periods and a closed form."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from helpers.small_claims import BOOK, simulated_net, tail_of
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.decisions.quotes import programmes_of, quotes_of
from pymc_mpmrf.risk.covers import programme

LOW = mp.Cover(attachment=30, limit=40, per="claim", reinstatements=1, premium=28, name="low")
HIGH = mp.Cover(attachment=70, limit=200, per="claim", premium=25, name="high")
WIDE = mp.Cover(attachment=50, limit=100, per="claim", premium=34, name="wide")
STOP = mp.Cover(attachment=850, limit=150, per="period", premium=14, name="stop")


def names_of(quotes):
    return [tuple(c.name for tower in own for c in tower.covers) for own in programmes_of(quotes)]


def test_the_search_agrees_with_brute_force():
    gross, rows = simulated_net().sum(axis=1), {}
    for layers in ([], [LOW], [HIGH], [WIDE], [LOW, HIGH]):
        for stop in ([], [STOP]):
            net = simulated_net(layers, stop)
            due = sum(cover.premium for cover in layers + stop)
            if LOW in layers:
                due += 28 * np.minimum(gross - simulated_net([LOW]).sum(axis=1), 40).mean() / 40
            mean = net.sum(axis=1).mean()
            capital = tail_of(net, 0.95)[1].sum() - mean
            rows[tuple(c.name for c in layers + stop)] = due - gross.mean() + mean, capital
    table = BOOK.renewal([STOP, LOW, WIDE, HIGH], 9, 0.95, measure="TVaR", periods=200_000)
    cost, capital = np.array([rows.pop(names) for names in table["covers"]]).T
    assert not rows
    assert (abs(table["cost"] - cost) < 0.1 + 3 * table["cost_error"]).all()
    assert_allclose(table["capital"], capital, rtol=0.012)
    assert np.where(cost <= 9, capital, np.inf).argmin() == 0
    efficient = [not ((cost < a) & (capital < b)).any() for a, b in zip(cost, capital, strict=True)]
    assert table["efficient"].tolist() == efficient
    assert table["within_budget"].tolist() == sorted(cost <= 9, reverse=True)
    assert table["chance_best"].tolist() == [1] + [0] * 9
    assert (table["capital_error"] > 0).tolist() == ["low" in own for own in table["covers"]]
    assert table.set_index("covers").loc[[("low", "high", "stop")], "premium"].item() == 67


@pytest.mark.parametrize("budget", [None, 1e6])
def test_the_best_retention_is_that_of_cai_and_tan(budget):
    portfolio = mp.Portfolio(mp.Tree([], ["a"]), 10, 0, stats.expon(scale=100))
    retentions = 569.54 + np.array([-300, -100, -20, 0, 20, 100, 300, 900, 1200])
    prices = 1.2 * portfolio.exceedance(retentions, tolerance=1e-5)["stop_loss"].values
    quotes = [
        mp.Cover(attachment=at, per="period", premium=price, name=f"{at:.2f}")
        for at, price in zip(retentions, prices, strict=True)
    ]
    table = portfolio.renewal(quotes, budget, 0.9).set_index("covers")
    needed = table["capital"] + table["cost"] + 1000
    assert len(table) == 10
    assert table.index[0] == ("569.54",)
    assert_allclose([needed.iloc[0], needed[[()]].item()], [1117.73, 1598.27], rtol=2e-4)


def test_the_chance_of_being_best_is_from_paired_draws():
    # In a quarter of the draws the line "b" is the dangerous one.
    scale = xr.DataArray([[30, 10]] * 3 + [[10, 30]], dims=("draw", "vertex"))
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), 2, 0, stats.expon(scale=scale))
    quotes = [
        mp.Cover(attachment=100, per="claim", vertices=[line], premium=5, name=line)
        for line in "ab"
    ]
    table = portfolio.renewal(quotes, budget=6)
    assert table["covers"].tolist() == [("a",), ("b",), (), ("a", "b")]
    assert table["chance_best"].tolist() == [0.75, 0.25, 0, 0]
    risk = portfolio.reinsure(quotes[0]).net.predictive_risk(0.995)
    assert table["capital"][0] == pytest.approx((risk["VaR"] - risk["mean"]).item())
    assert table["cost"][0] == pytest.approx(5 - 2 * (22.5 * np.exp(-10 / 3) + 2.5 * np.exp(-10)))


def test_one_simulation_serves_every_programme(monkeypatch):
    drawn, simulated = [], programme.simulated

    def counted(*arguments):
        for claims in simulated(*arguments):
            drawn.append(claims.periods)
            yield claims

    monkeypatch.setattr(programme, "simulated", counted)
    table = BOOK.renewal([replace(HIGH, reinstatements=0), LOW], kappa=0.9, periods=5000)
    assert (table["capital_error"] > 0).sum() == 3
    assert sum(drawn) == 5000


def test_covers_apply_in_the_markets_order():
    quota = mp.Cover(share=0.3, premium=1, name="quota")
    storm = mp.Cover(attachment=90, per="occurrence", premium=1, name="storm")
    assert names_of([STOP, storm, quota, LOW])[-1] == ("low", "storm", "quota", "stop")
    assert names_of([quota, STOP, storm, LOW])[-1] == ("quota", "low", "storm", "stop")


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 4)), min_size=1, max_size=6))
def test_the_programmes_are_the_sets_of_layers_that_do_not_overlap(layers):
    quotes = quotes_of([mp.Cover(attachment=a, limit=n, per="claim", premium=1) for a, n in layers])

    def apart(one, other):
        return max(c.attachment for c in (one, other)) >= min(
            c.attachment + c.limit for c in (one, other)
        )

    sets = (own for size in range(len(quotes) + 1) for own in combinations(quotes, size))
    valid = [own for own in sets if all(apart(*pair) for pair in combinations(own, 2))]
    assert sorted(names_of(quotes)) == sorted(tuple(c.name for c in own) for own in valid)


def test_faulty_requests_are_refused():
    many = [mp.Cover(attachment=10 * n, limit=10, per="claim", premium=1) for n in range(1, 41)]
    for arguments, message in [
        ((many,), "These 40 quotes make more than 256 programmes"),
        (([LOW, mp.Cover(share=0.2)],), "The quote 'cover 2' has no premium"),
        (([LOW, LOW],), "Several quotes are named 'low'"),
        (([LOW], -1), "budget"),
        (([LOW], 5, [0.9, 0.99]), "one kappa"),
        (([replace(HIGH, vertices=["z"])],), "unknown vertex 'z'"),
    ]:
        with pytest.raises(ValueError, match=message):
            BOOK.renewal(*arguments)
    with pytest.raises(ValueError, match="takes no more covers"):
        BOOK.reinsure(LOW).net.renewal([HIGH])
    with pytest.raises(ValueError, match="premium must be an amount from 0 up"):
        mp.Cover(share=0.2, premium=-1)
