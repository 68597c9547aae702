"""The cache of compiled models."""

import numpy as np
import pymc as pm
import pytest
from helpers.fits import LAM, QUIET, TOLERANT, simulated, spec_of

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compiled import Compiled, form_key
from pymc_mpmrf.bayes.model import build

pytestmark = TOLERANT


def builder(counts, **priors):
    return build(spec_of(counts, priors=priors), reusable=True)


def test_compiled_code_is_shared_by_form_and_by_nothing_else():
    first, second = builder(simulated()), builder(simulated(31, 1).iloc[:, :3])
    assert form_key(first) == form_key(second) is not None
    priors = [pm.Gamma.dist(2, 1), pm.Gamma.dist(2, 1.000001), pm.Weibull.dist(2, 1)]
    assert len({form_key(first), *(form_key(builder(simulated(), lam=p)) for p in priors)}) == 4
    for one in (first, second):
        compiled = Compiled(one, form_key(one))
        sizes = np.cumsum([value.size for value in one.model.initial_point().values()])
        parts = zip(
            one.model.initial_point().items(), np.split(compiled.start + 0.1, sizes), strict=False
        )
        point = {name: part.reshape(value.shape) for (name, value), part in parts}
        assert compiled.density(compiled.start + 0.1)[0] == pytest.approx(
            one.model.compile_logp(mode="FAST_COMPILE")(point)
        )


def test_the_density_stays_smooth_as_the_factor_vanishes():
    model = build(spec_of(simulated(), shared_factor=True), reusable=True)
    compiled, place = Compiled(model, form_key(model)), len(LAM)
    for log_sd in (-12, -20, -30):
        here, lower = (
            np.r_[compiled.start[:place], x, compiled.start[place + 1 :]]
            for x in (log_sd, log_sd - 1)
        )
        # All that is left is the Jacobian of the logarithm.
        assert compiled.density(here)[0] - compiled.density(lower)[0] == pytest.approx(1, abs=1e-3)


def test_a_default_gpd_fit_takes_the_cached_route(gpd_fit, monkeypatch):
    assert form_key(
        build(spec_of(gpd_fit.events, shared_factor=True, pool_shape=True), reusable=True)
    )
    monkeypatch.setattr("pymc.sample", lambda *_, **__: pytest.fail("PyMC's own route was taken"))
    monkeypatch.setattr("pymc.pytensorf.compile", lambda *_, **__: pytest.fail("It compiled again"))
    assert mp.fit(gpd_fit.events, **QUIET).idata.posterior.sizes["draw"] == 1000
