"""Every way into PyMC gives the same likelihood, or a refusal."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from helpers.fits import ALPHA, BRIEF, LAM, TOLERANT, TREE, simulated

import pymc_mpmrf as mp

COUNTS = simulated(6)
GAPPED = COUNTS.mask(np.eye(6, 4, dtype=bool))
MASKED = np.ma.array(COUNTS, mask=np.eye(6, 4))
LAW = mp.CountLaw(TREE, LAM, ALPHA)


def logp_of(model):
    return model.compile_logp(mode="FAST_COMPILE")({})


def by_keyword(value):
    with pm.Model() as model:
        mp.MPMRF("counts", LAM, ALPHA, TREE, observed=value)
    return logp_of(model)


def by_observe(value, **options):
    with pm.Model(coords=TREE.coords | {"period": range(6)}) as model:
        mp.MPMRF("counts", LAM, ALPHA, TREE, dims=("period", "vertex"), **options)
    return logp_of(pm.observe(model.copy(), {"counts": value}))


def by_observing_again(value):
    return by_observe(value, observed=GAPPED)


def by_logp(value):
    return pm.logp(mp.MPMRF.dist(LAM, ALPHA, TREE), value).eval(mode="FAST_COMPILE").sum()


VALUES = {
    "plain": (COUNTS.to_numpy(), COUNTS),
    "floats": (COUNTS.astype(float), COUNTS),
    "reordered": (COUNTS[list("dbca")], COUNTS),
    "nullable": (COUNTS[list("dbca")].astype("Int64"), COUNTS),
    "gaps": (GAPPED.to_numpy(), GAPPED),
    "masked": (MASKED, GAPPED),
}
REFUSED = {
    (by_observe, "gaps"): "observed=",
    (by_observe, "masked"): "observed=",
    (by_logp, "reordered"): "order 'a', 'b', 'c', 'd'",
    (by_logp, "nullable"): "order 'a', 'b', 'c', 'd'",
    (by_logp, "masked"): "NaN for a missing",
}


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("way_in", [by_keyword, by_observe, by_observing_again, by_logp])
def test_the_same_likelihood_or_a_refusal(way_in, name):
    value, meant = VALUES[name]
    if (way_in, name) in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[way_in, name]):
            way_in(value)
    else:
        assert way_in(value) == pytest.approx(LAW.logpmf(meant).sum().item())


def test_a_fraction_is_never_rounded():
    assert by_logp([2.7, 1, 1, 1]) == -np.inf
    with pytest.raises(ValueError, match=r"\.7 for vertex 'a'"):
        by_observe(COUNTS + 0.7)


def test_large_counts_in_single_precision():
    lam, counts = 15_000 * LAM, [[59_933, 90_100, 45_000, 75_000]]
    expected = mp.CountLaw(TREE, lam, ALPHA).logpmf(counts).item()
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        mp.MPMRF("counts", lam, ALPHA, TREE, observed=counts)
        assert logp_of(model) == pytest.approx(expected, rel=1e-5)
        with pytest.raises(ValueError, match="16 bits"):
            mp.MPMRF("data", lam, ALPHA, TREE, observed=pm.Data("given", np.array(counts)))
        with pytest.raises(ValueError, match="cannot hold"):
            mp.MPMRF("huge", lam, ALPHA, TREE, observed=[[2**24 + 1, 0, 0, 0]])


@TOLERANT
def test_a_fit_is_the_same_in_single_precision():
    counts = simulated(10, lam=15_000 * LAM)
    with pytensor.config.change_flags(floatX="float32"):
        single = mp.fit(counts, TREE, **BRIEF)
    xr.testing.assert_equal(
        single.idata.posterior["lam"], mp.fit(counts, TREE, **BRIEF).idata.posterior["lam"]
    )


@pytest.mark.slow
@TOLERANT
def test_a_prior_made_in_single_precision():
    counts = simulated()
    with pytensor.config.change_flags(floatX="float32"):
        fit = mp.fit(counts, "independent", priors={"lam": pm.Gamma.dist(2, 0.3)}, **BRIEF)
    conjugate = (2 + counts.sum()) / (0.3 + len(counts))
    np.testing.assert_allclose(fit.idata.posterior["lam"].mean(("chain", "draw")), conjugate, 0.03)
