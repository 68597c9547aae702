"""Every question on draws, on a Dask cluster of real processes."""

import numpy as np
import pytest
import xarray as xr
from helpers.portfolios import ALPHA, GPD, LAM, TREE
from scipy import stats

import pymc_mpmrf as mp

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
SPREAD = np.random.default_rng(0).lognormal(0, 0.1, (2, 520, 3))
FIXED = mp.Portfolio(TREE, 3 * LAM * SPREAD[0], ALPHA / 2, GPD)
DRAWN = mp.Portfolio(TREE, 3 * LAM * SPREAD[0], ALPHA / 2, stats.burr12(2, 3, scale=SPREAD[1]))
CAT = {"attachment": 5, "limit": 6, "per": "occurrence"}
QUESTIONS = {
    "risk": lambda **on: FIXED.risk(**on),
    "risk of any law": lambda **on: DRAWN.risk(**on),
    "parts of VaR": lambda **on: FIXED.risk(allocate="VaR", **on),
    "own step": lambda **on: FIXED.risk(step=0.1, **on),
    "predictive_risk": lambda **on: FIXED.predictive_risk(**on),
    "diversification": lambda **on: FIXED.diversification(**on),
    "exceedance": lambda **on: FIXED.exceedance([20, 40], **on),
    "largest": lambda **on: FIXED.exceedance(10, of="occurrence", **on),
    "return_levels": lambda **on: FIXED.return_levels(10, **on),
    "distribution": lambda **on: FIXED.distribution(**on),
    "compound_poisson": lambda **on: FIXED.compound_poisson(**on),
    "share": lambda **on: FIXED.share(30, **on),
    "ceded": lambda **on: FIXED.reinsure(mp.Cover(**CAT)).ceded.risk(**on),
    "summary": lambda **on: FIXED.reinsure(mp.Cover(**CAT)).summary(**on),
    "simulated": lambda **on: (
        FIXED.thin(3).reinsure(mp.Cover(**CAT, reinstatements=1), periods=9000).net.risk(0.9, **on)
    ),
}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as own:
        yield own


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_workers_give_the_same_figures(name, client):
    def done():
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
        return sum(counts.values())

    before, here = done(), QUESTIONS[name]()
    assert done() == before
    xr.testing.assert_allclose(QUESTIONS[name](client=client), here, rtol=1e-9)
    assert done() >= before + 2
