"""Simulated records, and what the tests of fits ask of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.specify import specify as spec_of  # noqa: F401

TREE = mp.Tree([("a", "b"), ("b", "c"), ("b", "d")])
LAM, ALPHA = np.array([4.0, 6.0, 3.0, 5.0]), np.array([0.5, 0.4, 0.6])
SAMPLE = ("chain", "draw")
QUIET = {"random_seed": 1, "progressbar": False, "checks": False}
BRIEF = QUIET | {"draws": 200, "tune": 200, "chains": 2}


def simulated(periods=60, seed=0, lam=LAM, **options):
    return mp.CountLaw(TREE, lam, ALPHA, **options).simulate(periods, random_seed=seed).to_pandas()


def with_amounts(counts, law, unit=1):
    cells = counts.stack().dropna().astype(int)
    amounts = cells.index.repeat(cells).to_frame(index=False, name=["period", "vertex"])
    amounts["amount"] = unit * (10 + law.rvs(len(amounts), random_state=0))
    return mp.Events(counts, amounts, thresholds=10 * unit)


def covers(fit, name, truth):
    """Within 4 posterior standard deviations: 1 false alarm in 15,000 for each value."""
    draws = fit.idata.posterior[name]
    assert (abs(draws.mean(SAMPLE) - truth) < 4 * draws.std(SAMPLE)).all()


def same_risk(first, second):
    xr.testing.assert_identical(first.thin(20).risk(), second.thin(20).risk())


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    other = mp.load(folder / "fit.nc")
    for group in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        for name, array in fit.idata[group].data_vars.items():
            xr.testing.assert_equal(other.idata[group][name], array)
    pd.testing.assert_frame_equal(other.events.counts, fit.events.counts)
    pd.testing.assert_frame_equal(other.checks, fit.checks)
    assert (other.tree, other.settings, repr(other.events)) == (
        fit.tree,
        fit.settings,
        repr(fit.events),
    )
    return other


# Short chains are noisy, and differ between processors. Only the tests that ask about convergence
# heed the warnings about it.
TOLERANT = pytest.mark.filterwarnings("ignore:.*Fit again with:pymc_mpmrf.MPMRFWarning")
