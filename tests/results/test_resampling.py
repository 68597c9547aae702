"""The record resampled, beside the model, and what a misfit in joint hits costs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.fits import spec_of
from helpers.rivers import river
from helpers.treaties import Sample

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.problems import Kind, Remedy, Side
from pymc_mpmrf.report.doubts import warnings_of
from pymc_mpmrf.report.record_tables import record_text
from pymc_mpmrf.results.at_risk import Scenario
from pymc_mpmrf.results.capital import Capital
from pymc_mpmrf.results.check import Check
from pymc_mpmrf.results.joint_hits import Cost, costs_of
from pymc_mpmrf.results.observed_losses import ObservedLosses
from pymc_mpmrf.results.occurrence_records import largest_occurrence
from pymc_mpmrf.results.resampling import Numbers, Resampling
from pymc_mpmrf.results.view import FitView, fitted_of

LEVEL = np.array([0.99])


def steady(events, poisson=False):
    """With no fit, which only says how the rates move."""
    spec = spec_of(events, occurrences=True)
    losses, width = ObservedLosses.of(spec, np.ones(len(spec.places))), len(spec.places)
    found = losses.noticed if poisson else np.bincount(losses.period, minlength=len(spec.counts))
    worth = np.outer(losses.observed, np.ones(width))
    return Resampling(losses, worth, Numbers(found, losses.noticed), np.ones(width, bool), 1)


def floods(daily):
    return mp.Events.from_daily(daily, threshold=40, window=2)


@pytest.mark.parametrize("wetness", [0, 0.4])
def test_it_is_the_simulation_of_whole_occurrences(wetness):
    """Each of three figures may miss by 4.5 standard errors: 0.1% in all."""
    daily = river(3, 0, gauges=3, wetness=wetness)[0] * [1, 0.8, 2]
    events, rng = mp.Events.from_daily(daily, quantile=0.98), np.random.default_rng(0)
    table = events.amounts.pivot_table("amount", "occurrence", "vertex", fill_value=0).to_numpy()
    numbers = events.amounts.groupby("occurrence")["period"].first().value_counts()
    numbers = numbers.reindex(events.counts.index, fill_value=0)
    shape = numbers.mean() ** 2 / max(numbers.var() - numbers.mean(), 1e-9)
    year = np.repeat(range(400_000), rng.poisson(rng.gamma(shape, numbers.mean() / shape, 400_000)))
    drawn = table[rng.integers(len(table), size=len(year))]
    totals = np.transpose([np.bincount(year, own, 400_000) for own in drawn.T])
    (expected, error), record = Sample(totals).tail(0.99), steady(events)
    assert (abs(record.contributions(LEVEL)[0] - expected[:3]) < 4.5 * error[:3]).all()
    assert record.dispersion == pytest.approx(max(numbers.var() / numbers.mean(), 1), rel=1e-3)
    assert record.largest == table.sum(axis=1).max()


def test_the_irish_yardstick(data):
    """Resampled at a Poisson rate, TVaR is 4,540, with these shares."""
    events = mp.Events.read(data / "ireland" / "daily_mm.csv", quantile=0.98)
    parts = steady(events, poisson=True).contributions(LEVEL)[0]
    assert parts.sum() == pytest.approx(4540, rel=0.01)
    shares = [14.6, 11.3, 10.1, 9.0, 7.2, 12.0, 9.8, 11.4, 7.0, 7.6]
    np.testing.assert_allclose(100 * parts / parts.sum(), shares, atol=0.15)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_missing_is_not_zero(seed):
    """Zeros would halve the first gauge's part."""
    daily = river(seed, 0, years=200, gauges=3)[0]
    gapped = daily.copy()
    gapped.loc[daily.index.year % 2 == 0, "gauge1"] = np.nan
    gapped.loc[daily.index.year % 5 == 0, "gauge2"] = np.nan
    whole, found = (steady(floods(own)).contributions(LEVEL) for own in (daily, gapped))
    np.testing.assert_allclose(found, whole, rtol=0.03)


def test_an_occurrence_that_gaps_could_hide_counts_for_more():
    days = pd.date_range("2001", "2020-12-31")
    daily = pd.DataFrame({"a": 50.0 * (days.day == 1), "b": 50.0 * (days.day == 15)}, days)
    daily.loc["2011":, "b"] = np.nan
    record = steady(floods(daily))
    np.testing.assert_allclose(record.contributions(np.zeros(1)), [[600, 600]], rtol=1e-3)
    assert record.dispersion == pytest.approx(1)


def test_the_band_is_as_wide_as_records_differ():
    """Of 25 records' standard deviation, the standard error is 14%."""
    records = [steady(floods(river(seed, 0, gauges=2, wetness=0.2)[0])) for seed in range(25)]
    spread = np.std([record.contributions(LEVEL).sum() for record in records], ddof=1)
    within = np.mean([record.replicates(LEVEL, 0).sum(axis=2).std() for record in records[:8]])
    assert 0.6 < within / spread < 1.5


def capital_of(fit, **at):
    return Capital(fit, (0.9, 0.99), 0.9, Scenario(**at))


def changed(fit, **draws):
    fitted = fitted_of(fit)
    posterior = fitted.posterior.assign(draws).isel(draw=slice(40))
    return FitView(replace(fitted, groups=fitted.groups | {"posterior": posterior}))


def test_a_true_model_agrees_with_its_record(storm_fit):
    capital = capital_of(fit := changed(storm_fit))
    table = capital.tables["resampled"]
    assert table["measure"].tolist() == ["TVaR"] * 2 + ["contribution"] * 6
    np.testing.assert_allclose(table["record"], table["model"], rtol=0.15)
    assert (table["lower"] < table["record"]).all()
    assert (table["record"] < table["upper"]).all()
    assert warnings_of(capital) == []
    assert record_text(capital).shape == (4, 5)
    later = capital_of(fit, exposure={"a": 3, "b": 1, "c": 1}, horizon=2).beside_record.record
    means = [one.contributions(np.zeros(1))[0] for one in (later, capital.beside_record.record)]
    np.testing.assert_allclose(np.divide(*means), [6, 2, 2], rtol=1e-6)
    assert not any(cost.is_material for cost in costs_of(fitted_of(fit).simulator).values())


def test_the_answer_says_when_they_disagree(storm_fit):
    fit = changed(storm_fit, scale=fitted_of(storm_fit).posterior["scale"] * [1, 1, 0.3])
    text = " ".join(warnings_of(capital_of(fit)))
    assert "The record disagrees" in text
    assert "of the capital on c, where the model puts" in text
    cost = costs_of(fitted_of(fit).simulator)[Side.HIGH]
    assert cost.is_material
    assert cost.moved > 0.15


@pytest.mark.parametrize(
    ("moved", "gap", "material"),
    [(0.01, -0.04, False), (0.01, 0.3, False), (0.06, 0, True), (0.01, -0.12, True)],
)
def test_joint_hits_are_a_problem_only_at_a_material_cost(storm_fit, moved, gap, material):
    check = Check(Kind.TOGETHER_ON_TREE, np.array([0.6]), np.linspace(0.3, 0.4, 200))
    check = replace(check, cause=Remedy.MIND_THE_SHARES, cost=Cost(moved, gap, ("a", "b")))
    fitted = replace(fitted_of(storm_fit))
    vars(fitted)["checks"] = [check]
    fit = FitView(fitted)
    assert fit.checks[["passed", "material"]].to_numpy().tolist() == [[False, material]]
    assert any("joint hits" in problem for problem in fit.problems) == material
    assert f"moves {moved:.1%} of the capital" in repr(fit)


def test_data_without_occurrences_have_no_such_table(gpd_fit):
    assert capital_of(gpd_fit).beside_record is None


def test_the_largest_fire_is_the_records_own_under_drift(data):
    fires = mp.Events.read(data / "danish-fire" / "danishmulti.csv")
    spec = spec_of(fires, occurrences=True, drift=True)
    assert largest_occurrence(spec) == pytest.approx(263.25, abs=0.01)
