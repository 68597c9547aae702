"""The shortcuts of the engine, against the routes without them."""

import networkx as nx
import numpy as np
import pytest
from helpers import slow
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.transform.grid import Grid
from pymc_mpmrf.risk.engine.transform.spectrum import SeverityFFT
from pymc_mpmrf.risk.portfolio import loss_model_of


def test_a_message_of_exactly_zero():
    """Counts with thinning 1/2 make a message vanish at frequency π."""
    tree, lam, alpha = mp.Tree(nx.star_graph(3)), np.ones(4), np.full(3, 0.5)
    expected = slow.tail_risk(*slow.aggregate(tree, lam, alpha, [np.array([0, 1.0])] * 4, 90), 0.9)
    risk = mp.Portfolio(tree, lam, alpha).risk(0.9)
    np.testing.assert_allclose(risk["contribution"][0], expected[2], rtol=1e-10)


def by_full_fft(portfolio, step, var, kappa, expected):
    """The contributions from the whole pmf, with neither of the inversion's shortcuts."""
    law = portfolio.distribution(upper=1.05 * var + 9 * step, step=step, allocations=True)
    index = int(np.searchsorted(law["cdf"], kappa))
    share = (kappa - law["cdf"].values[index - 1]) / law["pmf"].values[index]
    parts = law["allocation"].values
    return index * step, (expected - parts[:index].sum(axis=0) - share * parts[index]) / (1 - kappa)


@pytest.mark.parametrize("scale", [0.02, 1, 30, 3000])
@pytest.mark.parametrize("factor_shape", [None, 20])
def test_shortcuts_agree_with_the_full_fft(scale, factor_shape):
    portfolio = mp.Portfolio(TREE, scale * LAM, ALPHA, GPD, factor_shape=factor_shape)
    step = 0.05 if scale < 100 else 0.5
    risk = portfolio.risk(0.99, step=step).squeeze()
    var, parts = by_full_fft(portfolio, step, risk["VaR"].item(), 0.99, scale * LAM * GPD.mean())
    assert risk["VaR"] == pytest.approx(var, rel=1e-12)
    np.testing.assert_allclose(risk["contribution"], parts, rtol=1e-7)


@given(st.floats(-0.5, 2), st.floats(0.01, 30), st.sampled_from([2**14, 20_004]))
def test_derived_spectra_match_direct_ones(shape, scale, size):
    severities = loss_model_of(
        mp.Portfolio(ONE, 1, [], stats.genpareto(shape, 2, scale))
    ).severities
    grid = Grid(0.3, size, "mean", 15.0, 0.7)
    _, halved = SeverityFFT(grid).spectra(severities, halved=True)
    (direct,) = SeverityFFT(grid.halved()).spectra(severities)
    np.testing.assert_allclose(halved.values, direct.values, atol=1e-6, rtol=1e-6)
    np.testing.assert_allclose(halved.damped, direct.damped, atol=1e-9)
