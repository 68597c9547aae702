"""A fit saved by any release opens in every later one.

tests/fits holds files of simulated data as each format version wrote them, and the figures that
they gave then. Add files for a new version, and never rewrite the old ones.
"""

import json

import numpy as np
import pytest
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.results.storage import FORMAT_VERSION

RECORDED = {
    name: figures
    for path in sorted(SAMPLES.glob("figures*.json"))
    for name, figures in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", RECORDED)
def test_a_saved_fit_opens_whole(name):
    fit, recorded = mp.load(SAMPLES / name), RECORDED[name]
    risk = fit.portfolio_at(**recorded["at"]).predictive_risk(0.99)
    np.testing.assert_allclose(risk["contribution"].squeeze(), recorded["contributions"], rtol=2e-4)
    assert fit.events.counts.sum().sum() == recorded["events"]
    scores = fit.idata.log_likelihood[recorded.get("scored", "counts")]
    assert scores.mean() == pytest.approx(recorded["log_likelihood"])
    assert {variable.name for variable in fit.model.free_RVs} <= set(fit.idata.posterior.data_vars)


def test_every_format_version_has_a_sample():
    assert {name.split("-")[0] for name in RECORDED} == {f"v{n + 1}" for n in range(FORMAT_VERSION)}


def test_version_1_gains_the_amounts_scores():
    fit = mp.load(SAMPLES / "v1-amounts.nc")
    draw, amounts = fit.idata.posterior.isel(chain=0, draw=0), fit.events.amounts.dropna()
    shape, scale = (draw[name].sel(vertex=list(amounts["vertex"])) for name in ("shape", "scale"))
    loc = fit.events.thresholds[amounts["vertex"]].to_numpy()
    scores = fit.idata.log_likelihood.isel(chain=0, draw=0)
    assert scores["counts_and_amounts"].sum() - scores["counts"].sum() == pytest.approx(
        stats.genpareto.logpdf(amounts["amount"], shape, loc, scale).sum()
    )
