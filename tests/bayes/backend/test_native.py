"""The C function that nutpie calls, against the same tape run from Python."""

import ctypes

import numpy as np
import pytest
import xarray as xr
from helpers.fits import BRIEF, TOLERANT, TREE, simulated, spec_of, with_amounts
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compiled import Compiled
from pymc_mpmrf.bayes.backend.form import form_key
from pymc_mpmrf.bayes.backend.native import Native
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.whitening import Whitening

pytestmark = TOLERANT


def compiled(data, **options):
    builder = build(spec_of(data, **options), reusable=True)
    return Compiled(builder, form_key(builder))


def called(native, point):
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 5)(native.address)
    gradient, logp = np.empty(len(point)), np.empty(1)
    addresses = (array.ctypes.data for array in (point, gradient, logp, native.plan))
    return function(len(point), *addresses), logp[0], gradient


def gapped():
    return simulated(12).mask(np.eye(12, 4, dtype=bool))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda: with_amounts(simulated(), stats.genpareto(0.2, scale=3)), {}),
        (lambda: with_amounts(simulated()[["a"]], stats.gamma(2)), {"severity": "gamma"}),
        (gapped, {"shared_factor": True, "tree": TREE}),
    ],
)
def test_the_density_and_its_gradient(data, options):
    model, rng = compiled(data(), **options), np.random.default_rng(0)
    size = len(model.start)
    point = model.start + rng.uniform(-0.2, 0.2, size)
    value, gradient = model.density(point)
    np.testing.assert_equal(called(Native(model.tape, None), point), (0, value, gradient))

    matrix = Whitening(
        rng.uniform(1, 2, size), (rng.normal(0, 0.1, (size, 3)), rng.normal(0, 0.1, (3, size)))
    )
    status, logp, slopes = called(Native(model.tape, matrix), matrix.backward(point))
    assert (status, logp) == (0, pytest.approx(value, rel=1e-12))
    assert slopes == pytest.approx(matrix.pull(gradient), rel=1e-9, abs=1e-9)


def test_a_wild_step_is_a_divergence():
    model = compiled(gapped(), tree=TREE)
    native = Native(model.tape, None)
    with pytest.raises(ValueError, match="too large"):
        model.density(model.start + 20)
    assert called(native, model.start + 20)[0] > 0
    assert called(native, model.start * np.nan)[0] > 0
    assert called(native, model.start)[0] == 0


def test_the_draws_are_those_of_the_route_through_python(monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("pymc_mpmrf.bayes.backend.target.from_pyfunc", None)
        ours = mp.fit(simulated(), TREE, **BRIEF)
    monkeypatch.setattr(Native, "serves", lambda *_: False)
    slow = mp.fit(simulated(), TREE, **BRIEF)
    assert not caplog.text
    xr.testing.assert_equal(ours.idata.posterior["lam"], slow.idata.posterior["lam"])
