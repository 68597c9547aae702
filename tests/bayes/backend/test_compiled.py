"""The cache of compiled models."""

import os
import signal
import time
from copy import copy
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers.fits import BRIEF, LAM, QUIET, TOLERANT, TREE, covers, simulated, spec_of, with_amounts
from pymc.distributions.transforms import Interval, LogTransform
from pymc.logprob.abstract import _logprob
from pytensor.compile.ops import FromFunctionOp
from pytensor.tensor.elemwise import Elemwise
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend import compat
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.sampling.density import Density
from pymc_mpmrf.bayes.sampling.target import Target
from pymc_mpmrf.core import sources
from pymc_mpmrf.results.view import fitted_of

pytestmark = [TOLERANT, pytest.mark.slow]
PLAINLY = "pymc_mpmrf.bayes.sampling.routes.sample_by_pymc"


def builder(counts, **priors):
    return build(spec_of(counts, priors=priors), reusable=True)


def form_key(builder):
    return Density(builder).key


def compiled_for(builder):
    (density := Density(builder)).compile()
    density.density = density.function()
    return density


def test_compiled_code_is_shared_by_form_and_by_nothing_else():
    first, second = builder(simulated()), builder(simulated(31, 1).iloc[:, :3])
    assert form_key(first) == form_key(second) is not None
    priors = [pm.Gamma.dist(2, 1), pm.Gamma.dist(2, 1.000001), pm.Weibull.dist(2, 1)]
    assert len({form_key(first), *(form_key(builder(simulated(), lam=p)) for p in priors)}) == 4
    for one in (first, second):
        compiled = compiled_for(one)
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
    compiled, place = compiled_for(model), 0
    for log_sd in (-12, -20, -30):
        here, lower = (
            np.r_[compiled.start[:place], x, compiled.start[place + 1 :]]
            for x in (log_sd, log_sd - 1)
        )
        # All that is left is the Jacobian of the logarithm.
        assert compiled.density(here)[0] - compiled.density(lower)[0] == pytest.approx(1, abs=1e-3)


def test_a_second_process_finds_a_default_fit_in_the_cache(gpd_fit, monkeypatch):
    assert compat.are_tested_versions(), "Add these versions to TESTED once this folder passes."
    assert form_key(
        build(spec_of(gpd_fit.events, shared_factor=True, pool_shape=True), reusable=True)
    )
    # As a new process would, it has only what is on disk.
    monkeypatch.setattr("pymc_mpmrf.bayes.backend.compiled._loaded", loaded := {})
    monkeypatch.setattr(PLAINLY, lambda *_: pytest.fail("PyMC's own route was taken"))
    monkeypatch.setattr("pymc.pytensorf.compile", lambda *_, **__: pytest.fail("It compiled again"))
    again = mp.fit(gpd_fit.events, TREE, **QUIET)
    assert len(loaded) == 1
    np.testing.assert_array_equal(again.idata.posterior["lam"], gpd_fit.idata.posterior["lam"])


def test_the_gradient_is_that_of_the_density(storm_fit):
    own = build(fitted_of(storm_fit).spec, reusable=True)
    compiled = compiled_for(own)
    point = compiled.start + np.random.default_rng(0).uniform(-0.2, 0.2, len(compiled.start))
    moves = 1e-5 * np.eye(len(point))
    slopes = [compiled.density(point + h)[0] - compiled.density(point - h)[0] for h in moves]
    assert compiled.density(point)[1] == pytest.approx(np.divide(slopes, 2e-5), rel=1e-4, abs=1e-3)


def test_a_skew_normal_prior_gives_the_exact_posterior():
    """Most of it lies far down the prior's steep side."""
    counts, prior = simulated(400).iloc[:, [1]], stats.skewnorm(5, 8, 1)
    fit = mp.fit(counts, priors={"lam": pm.SkewNormal.dist(mu=8, sigma=1, alpha=5)}, **QUIET)
    lam = np.linspace(5, 9, 4001)
    log_density = prior.logpdf(lam) + stats.poisson.logpmf(counts.to_numpy(), lam).sum(axis=0)
    exact = np.average(lam, weights=np.exp(log_density - log_density.max()))
    assert fit.idata.posterior["lam"].mean().item() == pytest.approx(exact, abs=0.02)
    log_prior = prior.logpdf(fit.idata.posterior["lam"].squeeze())
    np.testing.assert_allclose(fit.idata.log_prior["lam"], log_prior, 1e-6)


@pytest.mark.parametrize("severity", ["lognormal", "gamma", "exponential"])
def test_the_sampler_gets_sufficient_statistics(severity):
    def numbers(scale):
        events = with_amounts(simulated() * scale, stats.gamma(2))
        density = Density(build(spec_of(events, severity=severity), reusable=True))
        return sum(values.size for values in density._data)

    assert numbers(1) == numbers(5)


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="It needs a signal to spare.")
@pytest.mark.parametrize("error", [SystemExit, TimeoutError, RuntimeError, KeyboardInterrupt])
def test_an_exception_cancels_the_sampler_and_reaches_the_caller(error, monkeypatch):
    recorded, points = Target._recorded, []

    def handler(*_):
        raise error("ours")

    def signalling(self, point):
        points.append(point)
        if len(points) == 500:
            os.kill(os.getpid(), signal.SIGUSR1)
        return recorded(self, point)

    monkeypatch.setattr(Target, "_recorded", signalling)
    monkeypatch.setattr(PLAINLY, lambda *_: pytest.fail("It began again"))
    usual = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(error, match="ours") as _held:
            mp.fit(simulated(), TREE, **BRIEF | {"draws": 50_000, "cores": 1})
    finally:
        signal.signal(signal.SIGUSR1, usual)
    # The traceback keeps the sampler alive, so only cancelling can have stopped it.
    made = len(points)
    time.sleep(0.3)
    assert made == len(points) < 100_000


class AboveSix(LogTransform):
    def backward(self, value, *inputs):
        return 6 + pt.exp(value)

    def forward(self, value, *inputs):
        return pt.log(value - 6)


def transformed(name, dims):
    return pm.Gamma(name, 2, 1, dims=dims, default_transform=AboveSix(), initval=np.full(4, 7.0))


def through_python(name, dims):
    double = FromFunctionOp(lambda x: 2 * x, [pt.dscalar], [pt.dscalar], None)
    return pm.Gamma(name, double(pm.HalfNormal("k")), 1, dims=dims)


class Doubled(type(pt.exp.scalar_op)):
    def impl(self, x):
        return 2 * x


def with_a_scalar_op(name, dims):
    # PyTensor 2 and 3 construct scalar Ops differently.
    op = copy(pt.exp.scalar_op)
    op.__class__ = Doubled
    return pm.Gamma(name, Elemwise(op)(pm.HalfNormal("k")), 1, dims=dims)


def with_a_coordinate(name, dims):
    pm.modelcontext(None).add_coord("region", ["north", "south"])
    level = pm.Gamma("level", 2, 0.4, dims="region")
    return pm.Gamma(name, 20, 20 / level[[0, 0, 1, 1]], dims=dims)


def with_data(name, dims):
    return pm.Gamma(name, pm.Data("given", 2.0), 1, dims=dims)


@pytest.mark.parametrize("prior", [through_python, with_a_scalar_op])
def test_what_cannot_be_identified_has_no_key(prior):
    assert form_key(builder(simulated(), lam=prior)) is None


def test_a_transform_or_data_of_your_own_is_in_the_density():
    def plain(name, dims):
        return pm.Gamma(name, 2, 1, dims=dims)

    keys = [form_key(builder(simulated(), lam=prior)) for prior in (plain, transformed, with_data)]
    assert len({*keys, None}) == 4


def test_a_logp_of_your_own_on_a_known_op_has_another_key():
    op = type(pm.Wald.rv_op)
    usual = _logprob.dispatch(op)
    key = form_key(builder(simulated(), lam=pm.Wald.dist(5, 1)))

    class Pulled(pm.Wald):
        rv_op = pm.Wald.rv_op

        def logp(value, *parameters):
            return -((value - 20) ** 2)

    try:
        assert form_key(builder(simulated(), lam=Pulled.dist(5, 1))) != key
    finally:
        _logprob.register(op)(usual)


def test_a_start_is_found_where_the_priors_centre_is_impossible(gpd_fit):
    own = builder(gpd_fit.events, shape=pm.Normal.dist(-0.3, 0.2), scale=pm.LogNormal.dist(0, 1))
    compiled = compiled_for(own)
    assert not np.isfinite(compiled.density(compiled.start)[0])
    assert compiled.find_start(1)
    assert np.isfinite(compiled.density(compiled.start)[0])


def test_the_record_of_a_prior_misses_nothing():
    def pulled(name, dims):
        lam = pm.Gamma(name, 2, 1, dims=dims, default_transform=Interval(6, None))
        pm.Potential("pull", -((lam - 15) ** 2))
        return lam

    text = builder(simulated(), lam=pulled).words["lam"]
    assert text.endswith("transformed by Interval, and the Potential pull")


def test_a_prior_that_has_changed_gives_no_model():
    scales = [2.0]

    def prior(name, dims):
        return pm.Exponential(name, scale=scales[-1], dims=dims)

    fit = mp.fit(simulated(), "independent", priors={"lam": prior}, **BRIEF)
    scales.append(50.0)
    with pytest.raises(ValueError, match="prior of 'lam' is no longer"):
        _ = fit.model


def test_a_prior_with_a_coordinate_of_its_own():
    fit = mp.fit(simulated(), TREE, priors={"lam": with_a_coordinate}, **BRIEF)
    covers(fit, "lam", LAM)
    assert list(fit.idata.posterior["region"]) == ["north", "south"]
    assert "level ~ Gamma(2, 2.5 (from 0.4))" in fit.settings["priors"]["lam"]


def test_chains_start_where_the_prior_says():
    def normal(name, dims):
        return pm.Normal(name, LAM, 0.3, dims=dims, initval=LAM + 0.5)

    own = builder(simulated(), lam=normal)
    np.testing.assert_allclose(Density(own).start[:4], LAM + 0.5)


def test_an_edit_since_import_leaves_no_key(monkeypatch):
    monkeypatch.setitem(sources._STAMPS, Path(sources.__file__), (0, 0))
    assert form_key(builder(simulated())) is None


def test_untested_versions_have_the_same_sampler_without_the_cache(monkeypatch):
    monkeypatch.setattr(compat, "TESTED", [each | {"pymc": "6.99"} for each in compat.TESTED])
    monkeypatch.setattr("pymc_mpmrf.bayes.backend.compiled.cached", None)
    fit = mp.fit(simulated(), TREE, shared_factor=True, nuts_sampler="nutpie", **BRIEF)
    assert fit.settings["sampler"]["mass_matrix"] == "a pilot's Hessian"
    covers(fit, "lam", LAM)
    posterior = fit.idata.posterior
    expected = stats.norm.logpdf(posterior["share_mean"], 0, 1.5)
    np.testing.assert_allclose(fit.idata.log_prior["share_mean"], expected)
