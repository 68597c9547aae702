"""Simulated sums of amounts."""

import numpy as np
import pytest
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.portfolio import loss_model_of


@pytest.mark.parametrize("at_once", [1, 7, 10**6])
def test_totals_add_each_cells_own_amounts(at_once, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.severity.blocks._CLAIMS_AT_ONCE", at_once)
    sizes, rng = np.array([[1.0, 10], [100, 1000], [3, 7]]), np.random.default_rng(0)
    portfolio = mp.Portfolio(mp.Tree([("a", "b")]), 1, 0, stats.uniform(sizes, 1e-9))
    counts = rng.poisson(4, (3, 5, 2)) * (rng.random((3, 5, 2)) < 0.6)
    totals = loss_model_of(portfolio).losses.severities.totals(rng, counts)
    np.testing.assert_allclose(totals, counts * sizes[:, None], rtol=1e-8)
