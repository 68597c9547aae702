"""Damage curves, and factors that differ by draw."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.grain import Floor, Grain
from pymc_mpmrf.risk.portfolio import loss_model_of, portfolio_of

TREE = mp.Tree([("up", "down")])


def river(scale=(30, 60), **options):
    """Peaks over the thresholds 100 and 200, as a fit gives them."""
    portfolio = mp.Portfolio(TREE, [3, 2], 0.6, stats.expon([100, 200], scale), **options)
    grain = Grain(floors=(Floor("up", 100), Floor("down", 200)))
    return portfolio_of(replace(loss_model_of(portfolio), grain=grain))


CURVES = {
    "up": mp.Curve([120, 160, 300], [0, 10, 14], protection=150),
    "down": mp.Curve([260, 500], [5, 40]),
}


def plainly(curve, flows):
    return np.interp(flows, curve.flows, curve.losses, left=0) * (flows > curve.protection)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 6), st.floats(100, 400))
def test_the_expected_damage_is_the_curves_integral(seed, points, protection):
    rng = np.random.default_rng(seed)
    losses = (rng.exponential(9, points) * (rng.random(points) < 0.7)).cumsum()
    curve = mp.Curve(50 + rng.uniform(1, 90, points).cumsum(), losses, protection)
    ends = np.unique([100, *np.maximum(curve.flows, 100), protection, 2000])
    right = sum(
        integrate.quad(lambda x: 3 * plainly(curve, x) * stats.expon.pdf(x, 100, 30), *own)[0]
        for own in pairwise(ends)
    )
    found = loss_model_of(river().damage({"up": curve, "down": None})).losses.expected()
    assert_allclose(found[0], [right, 0], 1e-6, 1e-12)


@pytest.mark.parametrize("options", [{}, {"hit": 0.8, "loading": 0.7, "factor_shape": 6}])
def test_the_tail_of_the_damage_agrees_with_simulation(options):
    flows, years = river(**options), 200_000
    events = flows.simulate_events(years, random_seed=1)
    totals = np.zeros((years, 2))
    for place, (site, curve) in enumerate(CURVES.items()):
        own = events[events["vertex"] == site]
        np.add.at(totals[:, place], own["period"] - 1, plainly(curve, own["amount"].to_numpy()))
    damage, worst = flows.damage(CURVES), np.argsort(totals.sum(axis=1))[-years // 20 :]
    risk = damage.risk(0.95, tolerance=1e-3).squeeze()
    assert_allclose(risk["contribution"], totals[worst].mean(axis=0), 0.025)
    assert_allclose(
        damage.return_levels(20, tolerance=1e-3)["aggregate"], totals[worst[0]].sum(), 0.02
    )
    assert_allclose(damage.simulate(years, random_seed=2).mean("period"), risk["expected"], 0.02)


def test_van_dantzigs_dike():
    sea, heights = (
        mp.Portfolio(mp.Tree([], ["coast"]), 1, 0, stats.expon(1.96, 0.33)),
        np.arange(5.5, 6.2, 0.025),
    )
    floods = [sea.damage({"coast": mp.Curve([0], [24.2e9], height)}).risk() for height in heights]
    costs = 110e6 + 40.1e6 * (heights - 3.25) + np.array([own["mean"] for own in floods]) / 0.015
    assert heights[costs.argmin()] == pytest.approx(5.825)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.Curve([1, 2, 3], [0, 5, 4]), "falls, from 5 at 2 to 4 at 3"),
        (lambda: mp.Curve([1, 3, 2], [0, 5, 6]), "go from 3 to 2"),
        (lambda: mp.Curve([1, 2], [0, np.nan]), "the loss nan at 2"),
        (lambda: mp.Curve([1, 2], [0]), "one length"),
        (lambda: mp.Curve([1], [1], np.nan), "protection must be"),
        (lambda: river().damage({"up": CURVES["up"]}), "no damage curve for 'down'"),
        (lambda: river().damage(CURVES | {"Up": None}), "unknown vertex 'Up'"),
        (lambda: river().counts_only().damage(CURVES), "only numbers of events"),
        (
            lambda: river().damage(dict.fromkeys(CURVES, CURVES["up"])),
            "'down' starts at 150, below its threshold of 200",
        ),
        (lambda: river().scaled(amounts=[[1, 1], [1, 0]]), "'down' must be one factor"),
    ],
)
def test_faults_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_scaled_peaks_warn_unless_the_missed_events_cost_nothing():
    wetter = river().scaled(amounts=1.14)
    with pytest.warns(mp.MPMRFWarning, match="'up', 'down'.*by up to 1.14.*Portfolio.damage"):
        wetter.risk()
    with pytest.warns(mp.MPMRFWarning, match="At 'down', only"):
        river().scaled(amounts=1.4).damage(CURVES).risk()
    # The same river with all its peaks, those below the thresholds too.
    rates = np.array([3, 2]) * np.exp(np.array([50, 100]) / [30, 60])
    whole = mp.Portfolio(TREE, rates, 0, stats.expon([50, 100], [30, 60])).scaled(amounts=1.14)
    found, right = (own.damage(CURVES).scaled(amounts=2).risk() for own in (wetter, whole))
    assert_allclose(found["expected"], right["expected"])
    assert wetter.layer(deductible=230).risk()["mean"] > 0


@pytest.mark.parametrize(
    "severity",
    [
        stats.gamma(2, scale=[3, 5]),
        mp.Discrete([1, 2.5, 7]),
        stats.burr12(3, 2),
        stats.genpareto(0.3),
    ],
)
def test_a_factor_for_each_draw_is_each_draw_scaled(severity):
    lam = np.random.default_rng(0).uniform(2, 3, (2, 2, 2))
    larger, more = (
        np.array([[0.8, 1.1], [1.3, 1]]),
        np.array([[[1, 1.2], [2, 1]], [[1, 1], [0.7, 1]]]),
    )

    def limited(lam):
        return mp.Portfolio(TREE, lam, 0.3, severity).layer(limit=6)

    def figures(portfolio):
        net = portfolio.reinsure(mp.Cover(attachment=4, per="claim")).net
        return xr.concat([own.risk(0.9)["contribution"] for own in (portfolio, net)], "side")

    found = figures(limited(lam).scaled(rates=more, amounts=larger))
    for chain, draw in np.ndindex(2, 2):
        one = limited(lam[chain, draw]).scaled(rates=more[chain, draw], amounts=larger[chain, draw])
        assert_allclose(found.isel(chain=chain, draw=draw), figures(one), 5e-4)


def test_uncertain_factors_give_fixed_parameters_a_band():
    plain = mp.Portfolio(TREE, [3, 2], 0.5, stats.expon())
    factors = xr.DataArray(np.linspace(0.8, 1.4, 100), dims="draw")
    scaled = plain.scaled(amounts=factors)
    assert_allclose(scaled.risk()["TVaR"], factors * plain.risk()["TVaR"], 2e-4)
    assert_allclose(
        scaled.simulate(2000, random_seed=1).sum("vertex").mean("period"), 5 * factors, 0.07
    )


@pytest.mark.parametrize("options", [{}, {"hit": 0.8, "loading": 0.7}])
def test_caps_that_differ_by_rounding_are_one_atom(options):
    flows = mp.Portfolio(TREE, [3, 2], 0.6, stats.expon(scale=8), **options)
    apart, equal = (flows.layer(limit=[10, top]) for top in (10 - 3e-13, 10))
    found, right = (own.exceedance([5, 12, 19], of="occurrence") for own in (apart, equal))
    assert_allclose(found["probability"], right["probability"], 1e-3)
