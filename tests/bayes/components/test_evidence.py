"""Experts' views: the model's own return level, and what a view does to a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.measures.return_levels import largest_claims
from pymc_mpmrf.risk.portfolio import loss_model_of

LINES, YEARS = ["fire", "storm"], pd.RangeIndex(2005, 2025)


def simulated():
    truth = mp.Portfolio(mp.Tree([LINES]), [6, 4], 0, stats.genpareto(0.3, 250, 300))
    claims = truth.simulate_events(20, random_seed=1).drop(columns="occurrence")
    claims["period"] += 2004
    columns = {"date": "period", "vertex": "vertex", "amount": "amount"}
    return mp.Events.from_claims(claims, **columns, threshold=250)


EVENTS = simulated()
EXPOSURE = pd.DataFrame(np.outer(np.linspace(1, 2, 20), [1, 3]), YEARS, LINES)


@pytest.mark.parametrize(
    "options",
    [
        {"severity": "exponential"},
        {"severity": "lognormal", "shared_factor": True},
        {"severity": "spliced", "drift": True, "exposure": EXPOSURE},
    ],
)
def test_the_models_level_is_the_portfolios(options):
    # The shortest period has its level in a spliced severity's body.
    periods = [1.1, 100]
    views = [mp.ReturnLevel(line, period, 300, 9000) for period in periods for line in LINES]
    prior = mp.prior(EVENTS, "independent", evidence=views, draws=40, random_seed=1, **options)
    portfolio = prior.portfolio_at(exposure=EXPOSURE.iloc[-1] if "exposure" in options else None)
    right = largest_claims(loss_model_of(portfolio).losses, 1 - 1 / np.array(periods))
    found, right = prior.draws["return_level"].values.ravel(), right.ravel()
    # A draw with hardly any claims has none in such a period.
    assert (right > 0).mean() > 0.5
    assert_allclose(found[right > 0], right[right > 0], 1e-5)


def fitted(lower, upper):
    views = [mp.ReturnLevel("fire", 100, lower, upper)]
    options = {"random_seed": 1, "checks": False, "progressbar": False, "draws": 3000}
    return mp.fit(EVENTS, "independent", evidence=views, **options)


def level_in(fit):
    levels = largest_claims(loss_model_of(fit.portfolio).losses, np.array([0.99]))
    return np.quantile(levels[:, 0, 0], [0.5, 0.05, 0.95])


def band(row, source):
    return row[[source, f"{source}_lower", f"{source}_upper"]].astype(float)


def test_a_vague_expert_changes_nothing_and_a_sure_one_decides(tmp_path):
    vague, sure = fitted(1e-3, 1e11), fitted(7700, 8300)
    loose, tight = vague.evidence.iloc[0], sure.evidence.iloc[0]
    assert_allclose(level_in(vague), band(loose, "both"), 1e-6)
    assert_allclose(level_in(vague), band(loose, "record"), 0.06)
    assert_allclose(level_in(sure), [8000, 7700, 8300], 0.005)
    assert_allclose(band(tight, "record"), band(loose, "record"), 0.06)
    assert (sure.divergences, tight["conflict"]) == (0, False)

    sure.save(tmp_path / "fit.nc")
    loaded = mp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.evidence, sure.evidence)
    assert "evidence" in [variable.name for variable in loaded.model.observed_RVs]
    assert not loaded.model.potentials
    model = mp.build(EVENTS, "independent", evidence=[mp.ReturnLevel("fire", 100, 7700, 8300)])
    adopted = mp.Fit.from_idata(sure.idata, model, checks=False).evidence.iloc[0]
    assert np.isnan(adopted["record"])
    assert adopted["both"] == tight["both"]


def test_an_expert_below_the_record_makes_the_figure_provisional(tmp_path, monkeypatch):
    with pytest.warns(mp.MPMRFWarning, match="'fire' for 100 periods at 700 to 900.*conflict"):
        fit = fitted(700, 900)
    assert fit.evidence["conflict"].item()
    monkeypatch.setattr("pymc_mpmrf.report.page._image", lambda *_: "data:,")
    fit.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for words in ("A provisional estimate", "An expert and the record disagree", "(700 to 900)"):
        assert words in page


@pytest.mark.parametrize(
    ("view", "options", "message"),
    [
        (("flood", 100, 1e3, 1e4), {}, "unknown vertex 'flood'"),
        (("fire", 0.01, 1e3, 1e4), {}, "above 1, such as 100"),
        (("fire", 100, 1e4, 1e3), {}, "the lower first"),
        (("fire", 100, 1e3, np.nan), {}, "two finite amounts"),
        (("fire", 100, 20, 60), {}, "above the threshold of 250"),
        (("fire", 100, 1e3, 1e4), {"severity": None}, "needs a fitted severity"),
    ],
)
def test_faulty_views_are_refused(view, options, message):
    with pytest.raises(ValueError, match=message):
        mp.build(EVENTS, evidence=[mp.ReturnLevel(*view)], **options)
