"""Drift, the horizon and the backtest, from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.books import BOOKS, OLD_THRESHOLD

import pymc_mpmrf as mp

pytestmark = [pytest.mark.filterwarnings("ignore::pymc_mpmrf.MPMRFWarning"), pytest.mark.slow]
SHORT = ["--draws", "150", "--tune", "150", "--chains", "2", "--no-shared-factor"]


def written(name):
    BOOKS[name].claims(0).round({"amount": 2}).to_csv("claims.csv", index=False)
    return "claims.csv"


def test_claims_get_next_years_capital(run):
    printed = run("fit", written("growth"), "--details", *SHORT)
    page = Path("mpmrf-results/report.html").read_text()
    for text in (printed, page):
        assert "for 2025" in text
        assert "The book is growing" in text
        assert "TVaR 99% less the mean" in text
    assert "2025 (at risk)" in page
    risk = pd.read_csv("mpmrf-results/risk.csv").set_index("measure")
    truth = BOOKS["growth"].truth().risk()["mean"].item()
    assert risk.loc["mean", "median"] == pytest.approx(truth, rel=0.2)
    assert risk.loc["VaR", "above_mean_predictive"] == pytest.approx(
        risk.loc["VaR", "predictive"] - risk.loc["mean", "predictive"]
    )
    assert pd.read_csv("mpmrf-results/history.csv")["period"].tolist() == [*range(2010, 2026)]
    assert "(--drift)" in Path("mpmrf-results/plain/report.html").read_text()


@pytest.mark.parametrize(
    ("flag", "named"), [("--trend", "covariate 'trend'"), ("--no-drift", "steady")]
)
def test_drift_gives_way(run, flag, named):
    flags = flag, "--development", "complete", "--severity", "none", "--details"
    printed = run("fit", written("shrinking"), *flags, *SHORT)
    assert "lam" in [v.name for v in mp.load("mpmrf-results/fit.nc").model.free_RVs]
    assert named in printed
    assert "for 2025" in printed
    assert "falls at its end" not in printed


def test_a_fit_by_month_gives_a_years_capital(run):
    run("fit", written("steady"), "--plain", "--period", "month", *SHORT)
    printed = run("risk", "mpmrf-results/fit.nc", "--horizon", "12", "--out", "year")
    assert "for the 12 months from 2025-01" in printed
    month, year = (pd.read_csv(f"{out}/risk.csv", index_col=0) for out in ("mpmrf-results", "year"))
    assert year.loc["mean", "median"] == pytest.approx(12 * month.loc["mean", "median"])
    truth = BOOKS["steady"].truth().risk()["TVaR"].item()
    assert year.loc["TVaR", "median"] == pytest.approx(truth, rel=0.12)
    assert "--horizon must be" in run("risk", "mpmrf-results/fit.nc", "--horizon", "0", fails=True)


def test_what_happened_to_a_record_can_be_stated(run):
    def read(*words, **options):
        return run("fit", "claims.csv", "--dry-run", *words, **options)

    written("new line")
    assert "Did it open later?" in read()
    printed = read(
        "--start", "cyber=2021-01-01", "--start", "home=2011-01-01", "--development", "0.5,0.9"
    )
    assert "12 of 45 counts are missing" in printed
    assert "50% of 2024, 90% of 2023" in printed
    assert "2012 to 2024" in read("--start", "2011-01-01", "--start", "2012-01-01")
    assert "one date, or" in read("--start", "2011-01-01", "--start", "home=2012-01-01", fails=True)
    assert "needs a number" in read("--development", "half", fails=True)
    for table in (
        OLD_THRESHOLD.to_frame("all"),
        pd.DataFrame(dict.fromkeys(["cyber", "motor", "home"], OLD_THRESHOLD)),
    ):
        table.rename_axis("year").to_csv("thresholds.csv")
        assert "5,000 to 20,000, by period" in read("--threshold", "thresholds.csv")


def test_backtest(run):
    printed = run("backtest", written("inflation"), "--origins", "2", *SHORT)
    table = pd.read_csv("mpmrf-backtest/backtest.csv", index_col="period")
    claims = pd.read_csv("claims.csv")
    totals = claims.groupby(claims["date"].str[:4])["amount"].sum()
    np.testing.assert_allclose(table["observed"], totals[-2:])
    assert f"2024 {totals.iloc[-1]:,.0f}" in printed
    assert Path("mpmrf-backtest/backtest.png").read_bytes().startswith(b"\x89PNG")
    assert "(--origins 12)" in run("backtest", "claims.csv", "--origins", "14", fails=True)


def test_priors_and_covariates_of_the_amounts_reach_the_model(run):
    Path("priors.toml").write_text("[share_mean]\nmu = 3\nsigma = 0.01\n")
    years = pd.RangeIndex(2010, 2025, name="year")
    pd.DataFrame({"warmth": np.sin(years)}, years).to_csv("warmth.csv")
    flags = "--priors", "priors.toml", "--amount-covariates", "warmth.csv", "--at", "warmth=0.5"
    printed = run(
        "fit", written("steady"), *flags, "--plain", "--no-comparison", "--details", *SHORT
    )
    fit = mp.load("mpmrf-results/fit.nc")
    assert "warmth = 0.5" in printed
    assert fit.idata.posterior["share_mean"].median() == pytest.approx(3, abs=0.01)
    assert abs(fit.idata.posterior["amount_effect"].median()) < 0.1
    Path("priors.toml").write_text("[share_maen]\nmu = 3\n")
    assert "'share_mean'" in run("fit", "claims.csv", *flags, "--plain", fails=True)
