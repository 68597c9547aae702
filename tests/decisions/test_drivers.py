"""The drivers' and the waterfall's arithmetic, against closed forms and brute force."""

from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compat import smoothed
from pymc_mpmrf.decisions.change import LINES, Ends, waterfall
from pymc_mpmrf.decisions.drivers import Tails, shares_of_uncertainty

TREE = mp.Tree([], ["a"])


def test_independent_groups_have_their_shares_of_the_variance():
    a, b, c, idle = np.random.default_rng(0).normal(size=(4, 4000))
    groups = {"idle": idle[:, None], "one": np.exp(a)[:, None], "two": np.c_[b, c]}
    table = shares_of_uncertainty(
        np.exp(0.3 * a + 0.1 * (b - c)), groups | {"fixed": 0 * a[:, None]}, 0.9
    )
    assert table.index.tolist() == ["one", "two", "idle"]
    assert_allclose(table["share"], [9 / 11, 2 / 11, 0], atol=0.02)
    assert_allclose(
        table.loc["one", ["low", "high"]], np.exp(0.3 * stats.norm.ppf([0.05, 0.95])), 0.03
    )


def test_correlated_groups_share_all_that_they_explain():
    common, a, b = np.random.default_rng(0).normal(size=(3, 4000))
    groups = {"a": (common + a)[:, None], "b": (common + b)[:, None]}
    table = shares_of_uncertainty(np.exp(0.1 * (2 * common + a + b)), groups, 0.9)
    assert_allclose(table["share"], 0.5, atol=0.02)


def test_the_weights_lean_the_way_that_their_logs_do():
    draws = np.random.default_rng(0).normal(size=4000)
    weights, shape = smoothed(0.5 * draws)
    assert weights @ draws == pytest.approx(0.5, abs=0.06)
    assert shape < 0.5 < 0.7 < smoothed(2 * draws**2)[1]


@pytest.mark.parametrize("measure", ["VaR", "TVaR"])
def test_weights_give_the_figure_of_repeated_draws(measure):
    rng = np.random.default_rng(1)
    lam, shape = rng.gamma(40, 0.25, (80, 1)), rng.uniform(0, 0.4, (80, 1))
    times = 1 + 3 * (shape[:, 0] > 0.25)

    def portfolio(rows):
        return mp.Portfolio(TREE, lam[rows], 0, stats.genpareto(shape[rows]))

    even, uneven = portfolio(slice(None)), portfolio(np.arange(80).repeat(times))
    before, after = (own.predictive_risk(0.99) for own in (even, uneven))
    tails = Tails.of(even, even.risk(0.99).squeeze("kappa"), before["VaR"].item(), measure)
    assert tails.change(times / times.sum())[0] == pytest.approx(
        (after - before)[measure].item(), rel=0.02
    )
    assert tails.change(np.full(80, 1 / 80)) == pytest.approx((0, 0), abs=1e-9)


def test_a_step_is_its_average_over_all_the_orders():
    noise = xr.DataArray(np.random.default_rng(0).gamma(100, 0.01, 40), dims="draw")

    def between(taken):
        amounts = stats.gamma(2 - ("shape" in taken), scale=1 + 2 * ("size" in taken))
        return mp.Portfolio(TREE, noise * (5 + 3 * ("rate" in taken)), 0, amounts)

    def figure(taken):
        return between(taken).predictive_risk(0.95)["TVaR"].item()

    steps, right = ["rate", "size", "shape"], {LINES: 0}
    for order in permutations(steps):
        for place, step in enumerate(order):
            right[step] = (
                right.get(step, 0) + (figure(order[: place + 1]) - figure(order[:place])) / 6
            )
    ends = Ends(between(()), between(steps), (figure(()), figure(steps)), have_other_lines=False)
    table = waterfall(ends, steps, between, 0.95, "TVaR")
    assert table["change"].to_dict() == pytest.approx(right, rel=3e-3)
    assert table["change"].sum() == pytest.approx(figure(steps) - figure(()), rel=1e-12)
