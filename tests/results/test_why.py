"""Why this figure, and why it moved: on simulated books, and on fits of earlier releases."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pymc as pm
import pytest
from helpers.fits import TOLERANT
from helpers.paths import ROOT
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.api.running import refit
from pymc_mpmrf.bayes import leaving_out
from pymc_mpmrf.cli import app
from pymc_mpmrf.results.at_risk import Scenario
from pymc_mpmrf.results.bad_period import bad_period
from pymc_mpmrf.results.capital import Capital
from pymc_mpmrf.results.view import fitted_of

# How many cases are too noisy to reweight depends on the draws.
pytestmark = [TOLERANT, pytest.mark.filterwarnings("ignore:Reweighting the draws fails")]
LINES, SAVED = ["fire", "motor"], ROOT / "tests/fits"


def claims(seed=1, rates=(12, 20), shapes=(0.15, 0), scales=(100, 60)):
    """Each amount has the same rank in every book."""
    rng = np.random.default_rng(seed)
    rows = [
        (
            f"{year}-06-{1 + n % 28:02}",
            line,
            50 + stats.genpareto.isf(rng.random(), shape, 0, scale),
        )
        for line, rate, shape, scale in zip(LINES, rates, shapes, scales, strict=True)
        for year in range(2010, 2025)
        for n in range(rng.poisson(rate))
    ]
    return pd.DataFrame(rows, columns=["date", "vertex", "amount"])


def fitted(table, seed=1, **options):
    columns = {name: name for name in table}
    events = mp.Events.from_claims(
        table, **columns, threshold=50, start="2010-01-01", end="2024-12-31"
    )
    options |= {"draws": 500, "chains": 2, "checks": False, "progressbar": False}
    return mp.fit(events, "independent", severity="gpd", random_seed=seed, **options)


@cache
def usual():
    return fitted(claims())


def test_a_planted_claim_comes_first_and_agrees_with_a_fit_without_it():
    fit = fitted(
        pd.concat(
            [claims(), pd.DataFrame([["2017-03-05", "motor", 40_000]], columns=claims().columns)]
        )
    )
    with pytest.warns(mp.MPMRFWarning, match="Reweighting the draws fails for"):
        assert np.isnan(fit.drivers(refits=0)["claims"]["capital"].iloc[0])
    drivers = fit.drivers(refits=2)
    first = drivers["claims"].iloc[0]
    assert first[["date", "vertex", "amount", "method"]].tolist() == [
        "2017-03-05",
        "motor",
        40_000,
        "refitted",
    ]
    assert first["pareto_k"] > 0.7
    right = usual().portfolio.predictive_risk()["TVaR"].item()
    assert abs(first["capital"] - right) < 2 * first["error"] < abs(first["change"]) / 2
    assert drivers["claims"].iloc[10]["without"] == "the period 2017"
    rejected = pd.concat([drivers["claims"], drivers["priors"]]).query("pareto_k > 0.7")
    assert set(rejected["method"]) <= {"refitted", "not known"}


def test_reweighting_agrees_with_refits():
    drivers, own = usual().drivers(refits=0), fitted_of(usual())
    assert drivers["parameters"].index[0] == "the tail of fire claims"
    assert 0.9 < drivers["parameters"]["share"].sum() <= 1
    rows = drivers["claims"].set_index("without")
    claim = rows[rows["amount"] == claims()["amount"].nlargest(2).iloc[1]].iloc[0]
    without_claim = fitted(claims().drop(claims()["amount"].nlargest(2).index[1]))
    without_year = refit(own, leaving_out.without_period(own.spec, 2012))
    assert len(without_year.spec.events.amounts) == (~claims()["date"].str.startswith("2012")).sum()
    for row, other in [
        (claim, without_claim.portfolio),
        (rows.loc["the period 2012"], without_year.reference),
    ]:
        assert row["method"] == "reweighted"
        assert row["capital"] == pytest.approx(other.predictive_risk()["TVaR"].item(), rel=0.015)


def test_a_scaled_prior_has_its_closed_form():
    """With the prior Gamma(101, 10) to the power p, a rate has Gamma(100·p + 1 + n, 10·p + 5)."""
    counts, prior = (
        pd.DataFrame({"a": [14, 12, 15, 11, 13]}),
        {"law": "Gamma", "alpha": 101, "beta": 10},
    )
    fit = mp.fit(counts, priors={"lam": prior}, random_seed=1, checks=False, progressbar=False)
    found = fit.drivers(refits=0)["priors"].set_index("made")["change"]

    def tvar(power):
        shape, rate = 100 * power + 66, 10 * power + 5
        return mp.Portfolio(fit.tree, shape / rate, 0, factor_shape=shape).risk()["TVaR"].item()

    assert_allclose(
        found[["weaker", "stronger"]], [tvar(0.8) - tvar(1), tvar(1.25) - tvar(1)], 0.25
    )
    again = refit(fitted_of(fit), replace(fitted_of(fit).spec, powers={"lam": 0.2}))
    assert again.posterior["lam"].mean() == pytest.approx(86 / 7, rel=0.01)


def test_a_periods_other_scores_are_the_models_own():
    fit = mp.load(SAVED / "v5-claims.nc")
    spec, posterior, model = fitted_of(fit).spec, fitted_of(fit).posterior, fit.model
    untransformed = pm.model.transform.conditioning.remove_value_transforms(model)
    logp = untransformed.compile_logp([untransformed["mean_log_amounts"]], mode="FAST_COMPILE")
    points = ({v.name: posterior[v.name].values[0, n] for v in model.free_RVs} for n in range(3))
    found = leaving_out.other_period_scores(spec, posterior)[:3].sum(axis=1)
    assert_allclose(found, [*map(logp, points)])


def test_two_seeds_show_no_step_beyond_its_error():
    table = mp.change(usual(), fitted(claims(), seed=2))
    assert (table["change"].abs() <= table["error"]).all()
    # The error is about 3% of the figure, and moves by a fifth with the draws.
    assert table["error"].max() < 0.05 * table.attrs["new"]
    figure = usual().portfolio.predictive_risk()["TVaR"].item()
    assert table.attrs["old"] == pytest.approx(figure)
    assert table["change"].sum() == pytest.approx(table.attrs["new"] - figure, abs=1e-6)


def with_cyber():
    motor = claims().query("vertex == 'motor'")
    return pd.concat([claims(), motor.assign(vertex="cyber")])


@pytest.mark.parametrize(
    ("table", "step"),
    [
        (claims(rates=(12, 34)), "rates"),
        (claims(scales=(150, 90)), "ordinary amounts"),
        (claims(shapes=(0.45, 0), scales=(90, 60)), "tails"),
        (with_cyber(), "lines that came or went"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_one_known_change_is_the_largest_step(table, step):
    steps = mp.change(usual(), fitted(table))
    assert steps["change"].abs().idxmax() == step
    assert steps.loc[step, "change"] > steps.loc[step, "error"]


def test_exposure_is_a_step_of_a_released_fit():
    fit = mp.load(SAVED / "v4-84ed4ce-claims.nc")
    last = fitted_of(fit).spec.exposure.data.iloc[-1]
    table = mp.change(fit, fit, measure="VaR", exposure=1.5 * last)
    before, after = (
        fit.portfolio_at(exposure=x * last).predictive_risk()["VaR"].item() for x in (1, 1.5)
    )
    assert table.loc["exposure", "change"] == pytest.approx(after - before, rel=0.01)


def test_fits_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="different periods: 1 months in the earlier, and 12"):
        mp.change(mp.load(SAVED / "v1-amounts.nc"), usual())
    with pytest.raises(ValueError, match="one counts events"):
        mp.change(mp.load(SAVED / "v4-own-factors.nc"), usual())
    with pytest.raises(ValueError, match="no line in common"):
        mp.change(mp.load(SAVED / "v3-spliced.nc"), usual())
    with pytest.raises(ValueError, match="seem to have different units"):
        mp.change(usual(), fitted(claims(scales=(1e5, 6e4))))


def test_the_bad_period_agrees_with_simulation():
    bad = bad_period(Capital(usual(), (0.95,), 0.9, Scenario()))
    events = usual().portfolio.thin(200).simulate_events(40_000, random_seed=5)
    years = events.groupby("period")["amount"].agg(["sum", "size", "max"])
    years = years.join(events.pivot_table("amount", "period", "vertex", "sum", 0))
    worst = years.nlargest(2000, "sum")
    right = worst.mean().mask(years.columns == "max", worst["max"].median())
    assert (abs(bad.table["bad"] - right.to_numpy()) < 4 * bad.table["bad_error"]).all()
    assert_allclose(
        bad.table["mean"], years.mean().mask(years.columns == "max", years["max"].median()), 0.02
    )
    recorded = (
        claims().groupby(claims()["date"].str[:4].astype(int))["amount"].agg(["sum", "size", "max"])
    )
    assert bad.worst == recorded["sum"].idxmax()
    assert_allclose(bad.table["worst"][:3], recorded.loc[bad.worst])
    assert bad.giant_share < 0.3


@pytest.mark.parametrize("has_amounts", [True, False])
def test_a_period_with_gaps_can_be_the_worst_on_record(has_amounts):
    counts = pd.DataFrame({"a": [2, 9, 1, 2, 1], "b": [1, np.nan, 2, 1, 3]}, range(2020, 2025))
    rows = [(*cell, 10.0 + n) for cell, k in counts.stack().dropna().items() for n in range(int(k))]
    amounts = pd.DataFrame([*rows, (2021, "b", 100.0)], columns=["period", "vertex", "amount"])
    events = mp.Events(counts, amounts) if has_amounts else counts
    options = {"random_seed": 1} | ({"severity": "exponential"} if has_amounts else {})
    fit = mp.fit(events, "independent", draws=50, checks=False, progressbar=False, **options)
    bad = bad_period(Capital(fit, (0.95,), 0.9, Scenario()))
    assert (bad.worst, bad.has_gaps) == (2021, True)
    right = [226, 10, 100, 126, np.nan] if has_amounts else [9, 9, 1, 9, np.nan]
    assert_allclose(bad.table["worst"], right)
    assert bad_period(Capital(fit, (0.95,), 0.9, Scenario(horizon=2))).worst is None


@pytest.mark.parametrize(
    ("first", "names"),
    [(3, ["all 12 sites"]), (40, ["site 0", "the 11 smaller sites"])],
)
def test_only_a_large_site_among_many_is_named_as_a_driver(first, names):
    counts = np.random.default_rng(1).poisson([first] + [3] * 11, (20, 12))
    counts = pd.DataFrame(counts).add_prefix("site ")
    fit = mp.fit(counts, "independent", draws=100, checks=False, progressbar=False, random_seed=1)
    found = fit.drivers(refits=0)["parameters"].index
    assert set(found) == {f"the number of events at {name}" for name in names}


def test_the_command_line_explains_after_the_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 20)
    monkeypatch.setattr("pymc_mpmrf.results.drivers._LARGEST", 3)
    monkeypatch.setattr("pymc_mpmrf.api.running.refit", lambda fitted, spec: fitted)
    usual().save("new.nc")
    old = str(SAVED / "v4-84ed4ce-claims.nc")
    fitted(claims(scales=(70, 40))).save("old.nc")

    def run(*words):
        return " ".join(CliRunner().invoke(app, words, catch_exceptions=False).output.split())

    printed = run(
        "risk", "new.nc", "--held", "8000", "--earlier", "old.nc", "--drivers", "--out", "out"
    )
    chance = usual().portfolio.exceedance(8000)["probability"].mean().item()
    assert pd.read_csv("out/held.csv")["return_period"].item() == pytest.approx(1 / chance)
    page = Path("out/report.html").read_text("utf-8")
    about = " ".join(row[1].value for row in openpyxl.load_workbook("out/results.xlsx")["About"])
    for words in (
        "uses up the 8,000",
        "tail of fire claims",
        "held against",
        "that of the ordinary amounts",
    ):
        assert all(words in text for text in (printed, page, about))
    assert "The capital without one period" in page

    assert "The model changed" in run("change", old, "new.nc", "--measure", "VaR", "--out", "steps")
    steps = pd.read_csv("steps/change.csv")
    assert steps["change"].sum() == pytest.approx((steps["new"] - steps["old"])[0])

    def fail(*_):
        assert Path("other/report.html").exists()
        raise ValueError("No grid can.")

    monkeypatch.setattr("pymc_mpmrf.results.explanation.bad_period", fail)
    assert "The explanation is left out. No grid can." in run("risk", "new.nc", "--out", "other")
