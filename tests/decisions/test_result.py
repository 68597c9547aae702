"""The underwriting result, against simulation and closed forms."""

import numpy as np
import pytest
import xarray as xr
from helpers.small_claims import BOOK, LINES, simulated_net, tail_of
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_mpmrf as mp

PREMIUM, EXPENSES = np.array([[400, 500, 200], [0.25, 0.2, 0.3]])
# In another order than the portfolio's.
PLAN = mp.Plan(
    dict(zip(LINES[::-1], PREMIUM[::-1], strict=True)), dict(zip(LINES, EXPENSES, strict=True))
)
LAYER = mp.Cover(attachment=30, limit=40, per="claim", reinstatements=1, premium=30, name="layer")
QUOTA = mp.Cover(share=0.25, vertices=["c"], premium=33, name="quota")


def assert_as_simulated(found, losses, premium, spent):
    totals, (_, parts) = losses.sum(axis=1), tail_of(losses, 0.95)
    profit, allocated = premium - spent - losses.mean(axis=0), parts - losses.mean(axis=0)
    assert_allclose(found["profit"], profit, atol=0.4)
    assert_allclose(found["capital"], allocated.sum(), rtol=0.01)
    assert_allclose(found["allocated"], allocated, atol=1.2)
    assert_allclose(found["return_on_capital"], profit / allocated, rtol=0.03, atol=0.005)
    assert_allclose(found["total_return"], profit.sum() / allocated.sum(), rtol=0.02)
    assert_allclose(found["line_combined_ratio"], 1 - profit / premium, atol=0.003)
    assert_allclose(found["combined_ratio"], 1 - profit.sum() / premium.sum(), atol=0.001)
    assert_allclose(found["chance_of_loss"], (totals > (premium - spent).sum()).mean(), atol=0.003)


def test_the_gross_result_agrees_with_simulation():
    found = BOOK.result(PLAN, 0.95, measure="TVaR").squeeze()
    assert_as_simulated(found, simulated_net(), PREMIUM, PREMIUM * EXPENSES)
    by_var, totals = BOOK.result(PLAN, 0.95, marginal=False), simulated_net().sum(axis=1)
    assert_allclose(by_var["capital"], np.quantile(totals, 0.95) - totals.mean(), rtol=0.01)
    assert_allclose(by_var["allocated"].sum(), by_var["capital"].item())


def test_the_net_result_pays_for_the_covers_and_the_reinsurers_get_the_rest():
    gross, after, net = (simulated_net(*steps) for steps in ([], [[LAYER]], [[LAYER], [QUOTA]]))
    paid = gross - after
    layer = 30 * (1 + np.minimum(paid.sum(axis=1), 40).mean() / 40)
    due = layer * paid.mean(axis=0) / paid.sum(axis=1).mean() + [0, 0, 33]
    book, options = (
        BOOK.reinsure(LAYER, QUOTA, periods=200_000),
        {"measure": "TVaR", "marginal": False},
    )
    sides = [side.result(PLAN, 0.95, **options) for side in (book.gross, book.net, book.ceded)]
    assert_as_simulated(sides[1].squeeze(), net, PREMIUM - due, PREMIUM * EXPENSES)
    assert 0 < sides[1]["capital_error"] < 1
    assert_allclose(sides[0]["profit"], sides[1]["profit"] + sides[2]["profit"], atol=1e-6)

    summary = book.summary(0.95).sel(cover="layer")
    assert_allclose(summary["cost"], layer - paid.sum(axis=1).mean(), atol=0.1)
    assert_allclose(summary["cost_per_capital"], summary["cost"] / summary["capital_saved"])
    unquoted = BOOK.reinsure(QUOTA, mp.Cover(share=0.1, name="free"))
    assert np.isnan(unquoted.summary()["cost"].values).tolist() == [False, True]
    with pytest.raises(ValueError, match="The cover 'free' has no premium"):
        unquoted.net.result(PLAN)


def erlang_capital(rate, level):
    """VaR less the mean of a Poisson sum of standard exponential claims."""
    counts = np.arange(1, 200)

    def cdf(x):
        return np.exp(-rate) + stats.poisson.pmf(counts, rate) @ stats.gamma.cdf(x, counts)

    return optimize.brentq(lambda x: cdf(x) - level, 0, 200) - rate


@pytest.mark.parametrize("share", [0, 0.4])
def test_the_marginal_return_scales_the_number_of_claims(share):
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [4, 8], 0, stats.expon())
    if share:
        portfolio = portfolio.reinsure(mp.Cover(share=share, premium=6)).net
    found = portfolio.result(mp.Plan({"a": 8, "b": 13}, 0.25), 0.99).squeeze()
    slope = (erlang_capital(12.01, 0.99) - erlang_capital(11.99, 0.99)) / 0.02 * (1 - share)
    rates = np.array([4, 8])
    profit = np.array([6, 9.75]) - rates * (1 - share + 0.5 * bool(share))
    assert_allclose(found["marginal_return"], profit / (slope * rates), rtol=0.005)
    # Euler's rule scales the claims' size, which adds about twice the capital.
    assert (found["marginal_return"] > 1.9 * found["return_on_capital"]).all()


def test_the_predictive_result_is_that_of_the_mixture():
    lam = xr.DataArray([[[3, 8], [6, 8], [4, 11]]], dims=("chain", "draw", "vertex"))
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), lam, 0.3, stats.expon(scale=[2, 1]))
    plan = mp.Plan({"a": 14, "b": 14}, 0.2)
    losses = portfolio.simulate(150_000, random_seed=1).values.reshape(-1, 2)
    found = portfolio.predictive_result(plan, 0.95, measure="TVaR").squeeze()
    assert_as_simulated(found, losses, np.full(2, 14), np.full(2, 2.8))
    each = portfolio.result(plan, [0.9, 0.95])
    assert each["marginal_return"].dims == ("chain", "draw", "kappa", "vertex")
    assert_allclose(each["profit"].sel(vertex="a"), [[5.2, -0.8, 3.2]])
    assert np.isfinite(mp.bands(each).to_dataarray()).all()


def test_a_line_with_next_to_no_capital_gets_no_return():
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 50], 0, stats.expon(scale=[1000, 1]))
    with pytest.warns(mp.MPMRFWarning, match="The capital of 'b' is too near 0"):
        found = portfolio.result(mp.Plan({"a": 3000, "b": 80}, 0.2)).squeeze()
    for name in ("return_on_capital", "marginal_return"):
        assert np.isnan(found[name].values).tolist() == [False, True]
    assert found["profit"].sel(vertex="b") == pytest.approx(14)


def test_an_infinite_mean_is_refused():
    portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.pareto(0.9))
    with pytest.raises(ValueError, match="mean loss is infinite"):
        portfolio.result(mp.Plan({"a": 100}, 0.2))
