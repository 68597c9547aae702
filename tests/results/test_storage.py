"""Saving and loading."""

import gc
import pickle
from dataclasses import fields, replace
from pathlib import Path

import h5py
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers.fits import QUIET, TOLERANT, reloaded, same_risk, simulated, spec_of
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.options import Dependence, ModelOptions
from pymc_mpmrf.results.view import fitted_of

pytestmark = TOLERANT


def test_any_labels_and_fixed_severities_survive_saving(tmp_path):
    labels = [("x", 1), 2, "=3", frozenset([4])]
    counts = simulated(12).set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    laws = [mp.Discrete([1, 4, 4]), mp.MixedErlang([0.5, 0.5], 2), None, stats.poisson(3)]
    fit = mp.fit(
        counts.set_axis(pd.period_range("2020-01", periods=12, freq="M")),
        severity=dict(zip(labels, laws, strict=True)),
        **QUIET,
    )
    other = reloaded(fit, tmp_path)
    assert other.tree.vertices == tuple(labels)
    same_risk(other.portfolio, fit.portfolio)


def test_damaged_and_newer_files(gpd_fit, tmp_path, request):
    # A damaged file must be closed at once, and not when its remains are collected.
    gc.disable()
    request.addfinalizer(gc.enable)
    path = tmp_path / "fit.nc"
    same_risk(reloaded(gpd_fit, tmp_path).portfolio, gpd_fit.portfolio)
    sound = path.read_bytes()
    at = sound.index(gpd_fit.idata.posterior["lam"].values.tobytes()[:8])
    for content in (
        b"",
        b"text",
        sound[: len(sound) // 2],
        sound[:at] + b"\xff" * 4 + sound[at + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            mp.load(path)
    path.write_bytes(sound)
    with h5py.File(path, "r+") as file:
        file.attrs["pymc_mpmrf_format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        mp.load(path)


def test_a_loaded_fit_can_be_pickled(gpd_fit, tmp_path):
    copy = pickle.loads(pickle.dumps(reloaded(gpd_fit, tmp_path)))
    same_risk(copy.portfolio, gpd_fit.portfolio)


def test_a_failed_save_keeps_the_older_file(gpd_fit, tmp_path, monkeypatch):
    def interrupted(self, path, **options):
        Path(path).write_bytes(b"half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_bytes(b"older")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gpd_fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]


def test_every_option_is_saved(gpd_fit, tmp_path):
    fitted = fitted_of(gpd_fit)
    # Occurrences and own factors exclude each other.
    both = (
        ModelOptions(Dependence.GIVEN, "gamma", True, True, True, True, by_ranks=True),
        ModelOptions(own_factors=(0, 2)),
    )
    unchanged = [f for f in fields(both[0]) if all(getattr(o, f.name) == f.default for o in both)]
    assert not unchanged, "give each option a value other than its default here"
    for options in both:
        spec = replace(fitted.spec, options=options)
        mp.Fit(replace(fitted, spec=spec)).save(tmp_path / "fit.nc")
        assert fitted_of(mp.load(tmp_path / "fit.nc")).spec.options == options


def test_a_fault_of_our_own_is_not_called_damage(monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.results.storage.Spec", None)
    with pytest.raises(TypeError):
        mp.load(SAMPLES / "v1-amounts.nc")


def test_a_fit_pickles_after_its_model_was_read(gpd_fit):
    names = set(gpd_fit.model.named_vars)
    other = pickle.loads(pickle.dumps(gpd_fit))
    assert set(other.model.named_vars) == names
    same_risk(other.portfolio, gpd_fit.portfolio)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (lambda: pm.Gamma.dist(2, 0.3), "Gamma(2, 3.333333 (from 0.3))"),
        (lambda: pm.LogNormal.dist([1, 2, 3, 4.5], 0.25), "([1, 2, 3, 4.5], 0.25)"),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(2.5, 1), lower=8), "(2.5, 1, 8, inf)"),
    ],
)
def test_a_prior_is_recorded_with_all_its_numbers(prior, words):
    assert words in build(spec_of(simulated(), priors={"lam": prior()})).words["lam"]
