import numpy as np
import pandas as pd
import pytest
from helpers.books import BOOKS, OLD_THRESHOLD, YEARS
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.report.time_tables import backtest_by_vertex, backtest_verdict

QUICK = {"chains": 2, "draws": 400, "tune": 200, "random_seed": 1, "progressbar": False}
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*has not settled:pymc_mpmrf.MPMRFWarning"),
    pytest.mark.slow,
]


def test_a_forecast_of_counts_is_the_negative_binomial():
    """One Poisson rate under its exponential prior has a closed form, which sees no later count."""
    counts = pd.DataFrame({"a": [21, 17, 25, 19, 22, 30, 400]}, range(2018, 2025))
    exposure = pd.Series([1, 1, 1, 1, 1, 1.5, 2], counts.index)
    row = mp.backtest(counts[::-1], origins=2, exposure=exposure, **QUICK).loc[2023]
    rate = 5 + 5 / 104.5
    law, k = stats.nbinom(105, rate / (rate + 1.5)), np.arange(200)
    np.testing.assert_allclose(
        row[["lower", "median", "upper", "VaR"]], law.ppf([0.05, 0.5, 0.95, 0.99]), atol=1
    )
    assert row["pit"] == pytest.approx(law.cdf(30) - law.pmf(30) / 2, abs=0.025)
    crps = (law.cdf(k[:-1]) - (k[:-1] >= 30)) ** 2 @ np.diff(np.log1p(k))
    assert (row["observed"], row["crps"]) == (30, pytest.approx(crps, rel=0.05))


def test_drift_forecasts_a_growing_book_and_a_steady_model_does_not():
    events = BOOKS["growth"].events(0)
    steady, drift = (mp.backtest(events, origins=3, drift=on, **QUICK) for on in (False, True))
    totals = events.amounts.groupby("period")["amount"].sum()
    np.testing.assert_allclose(drift["observed"], totals.loc[2022:])
    assert drift["crps"].mean() < steady["crps"].mean() / 3
    assert "the forecasts are too low" in backtest_verdict(steady)
    assert "within chance" in backtest_verdict(drift)
    assert drift["baseline_crps"].tolist() == steady["baseline_crps"].tolist()
    assert drift["baseline_crps"].mean() < steady["crps"].mean() / 2


@pytest.mark.parametrize(
    ("name", "options"),
    [("late reports", {}), ("steady", {"threshold": OLD_THRESHOLD[::-1].set_axis(YEARS)})],
)
def test_a_forecast_is_of_what_the_record_would_show(name, options):
    events = BOOKS[name].events(0, end="2024-12-31", **options)
    assert (
        mp.backtest(events, origins=2, severity="gpd", **QUICK)["pit"].between(0.005, 0.995).all()
    )


def test_each_line_is_scored_alone():
    table = mp.backtest(BOOKS["one line grows"].events(0), origins=2, **QUICK)
    assert (table["pit of home"] > 0.99).all()
    assert table["pit of motor"].between(0.01, 0.99).all()
    assert table["baseline_crps of home"].mean() < table["crps of home"].mean() / 2
    rows = backtest_by_vertex(table).set_index("Site or line")
    assert rows.loc["home", ["Periods", "Above the band", "Below it"]].tolist() == [2, 2, 0]


def test_a_line_without_a_past_is_left_out_with_a_warning():
    events = BOOKS["new line"].events(0, end="2021-12-31")
    with pytest.warns(mp.MPMRFWarning, match="forecast of 2021: 'cyber' had no earlier events"):
        table = mp.backtest(events, origins=1, **QUICK)
    older = events.amounts.query("period == 2021 and vertex != 'cyber'")
    assert table.loc[2021, "observed"] == pytest.approx(older["amount"].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": 13}, "Use origins=12"),
        ({"origins": 0}, "whole number"),
        ({"kappa": 99}, "0.99"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mp.backtest(BOOKS["steady"].events(0), **options)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pymc_mpmrf.MPMRFWarning")
def test_norwegian_fires_are_forecast_as_well_as_by_a_prototype(data):
    """That scored 0.179 with drift, and 0.676 with the years alike."""
    events = mp.Events.read(data / "claims" / "norfire.csv")
    assert mp.backtest(events, origins=10, auto=True, **QUICK | {"chains": 1})["crps"].mean() < 0.22
