"""Each vertex's own return levels."""

import numpy as np
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, TREE, volatile
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp

PERIODS = np.array([1.2, 10, 100, 1000])


@given(st.sampled_from([None, 0.3, 4, 1e6]), st.floats(0.01, 20), st.booleans())
def test_the_closed_form(shape, size, storms):
    """Coles (2001), section 4.3.3, with the rate that leaves no event with the chance 1 − 1/T."""
    options = {"hit": 0.7, "loading": 0.6} if storms else {}
    portfolio = mp.Portfolio(TREE, size * LAM, ALPHA, GPD, factor_shape=shape, **options)
    hazard = -np.log(1 - 1 / PERIODS)[:, None]
    times = size * LAM / (hazard if shape is None else shape * np.expm1(hazard / shape))
    xi, start, scale = np.array([[0.1, -0.2, 0.2], [1, 0, 2], [1, 3, 2]])
    expected = np.where(times > 1, start + scale / xi * (times**xi - 1), 0)
    found = portfolio.return_levels(PERIODS, by="vertex", tolerance=1e-2)["occurrence"]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("severity", [GPD, mp.Discrete([1, 2, 7], [0.7, 0.29, 0.01])])
def test_they_are_those_of_the_vertex_alone(severity):
    portfolio = volatile(TREE, [LAM, 2 * LAM], [0.6, 0], severity, {"c": (0.3, 0.5, 0.7)}, 8, 3)
    cover = mp.Cover(attachment=2, limit=3, per="claim", vertices=["b", "c"])
    found = portfolio.reinsure(cover).net.return_levels(PERIODS, by="vertex")
    assert found["aggregate"].dims == ("draw", "return_period", "vertex")
    for vertex in "bc":
        alone = portfolio.without(*{*"abc"} - {vertex}).reinsure(cover).net.return_levels(PERIODS)
        for name in alone:
            np.testing.assert_allclose(found[name].sel(vertex=vertex), alone[name], rtol=2e-3)


def test_a_sum_and_the_refusals():
    first = mp.Portfolio(TREE, LAM, ALPHA, GPD, factor_shape=3)
    both = first + mp.Portfolio(mp.Tree([], ["d"]), 2, 0, stats.expon(scale=10))
    found = both.return_levels(100, by="vertex")["occurrence"].sel(vertex="d").item()
    assert found == pytest.approx(10 * np.log(-2 / np.log(0.99)))
    with pytest.raises(ValueError, match="needs covers on single claims"):
        first.reinsure(mp.Cover(attachment=5, per="occurrence")).net.return_levels(by="vertex")
    with pytest.raises(ValueError, match="by, unless it is None"):
        first.return_levels(by="site")
