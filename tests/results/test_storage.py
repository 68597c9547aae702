"""Saving and loading."""

from dataclasses import fields, replace
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr
from helpers.fits import QUIET, TOLERANT, reloaded, same_risk, simulated
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.options import Dependence, ModelOptions
from pymc_mpmrf.results.fit import Fit, fitted_of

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


def test_damaged_and_newer_files(gpd_fit, tmp_path):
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
    options = ModelOptions(Dependence.INDEPENDENT, "gamma", shared_factor=True, pool_shape=True)
    unchanged = [f.name for f in fields(options) if getattr(options, f.name) == f.default]
    assert not unchanged, "give each option a value other than its default here"
    Fit(replace(fitted, spec=replace(fitted.spec, options=options))).save(tmp_path / "fit.nc")
    assert fitted_of(mp.load(tmp_path / "fit.nc")).spec.options == options
