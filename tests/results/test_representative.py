import numpy as np
import xarray as xr
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.results.representative import representative


def test_a_few_chosen_draws_give_the_capital_of_all_and_evenly_spaced_ones_do_not():
    """1,030 draws make strata of unequal sizes, which must not tilt the figure."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(5):
        lam, shape = (
            xr.DataArray(x, dims=("draw", "vertex"))
            for x in (rng.gamma(30, 0.5, (1030, 1)), rng.uniform(0, 0.5, (1030, 1)))
        )
        every = mp.Portfolio(mp.Tree([], ["a"]), lam, 0, stats.genpareto(shape, scale=10))
        whole, chosen, even = (
            draws.predictive_risk(0.995, tolerance=1e-5)["VaR"].item()
            for draws in (every, representative(every, 0.995, 100), every.thin(100))
        )
        errors.append([chosen / whole - 1, even / whole - 1])
    chosen, even = np.abs(errors).max(axis=0)
    assert chosen < 0.01 < 0.05 < even
