"""Event tables, damage curves and experts' views on the command line and in the report."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers.paths import ROOT
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app
from pymc_mpmrf.cli.outside_files import read_curves, read_evidence

CLAIMS, PEAKS, MONTHS = (
    ROOT / f"tests/fits/{n}.nc" for n in ("v4-drift", "v2-amounts", "v1-amounts")
)
CURVES = "site,flow (m3/s),damage,protection\na,30,9,\na,12,0,{}\nb,15,2,\nc,0,0,\nd,0,0,\n"


@pytest.fixture(autouse=True)
def _with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 4)
    Path("storm.csv").write_text("event,rate,loss\n1,0.2,90000\n2,0.01,700000\n")
    Path("today.csv").write_text(CURVES.format(14))
    Path("dike.csv").write_text(CURVES.format(20))


def run(fit, *words):
    result = CliRunner().invoke(app, ["risk", str(fit), *words], catch_exceptions=False)
    return " ".join(result.output.split())


def test_a_table_joins_a_fitted_line_in_every_file():
    Path("other.csv").write_text("event,line,rate,loss\n1,<b>quake,0.1,50000\n1,motor,0.1,7000\n")
    printed = run(
        CLAIMS, "--event-table", "home=storm.csv", "--event-table", "other.csv", "--out", "out"
    )
    whole = mp.load(CLAIMS).portfolio + mp.Portfolio.from_event_table("storm.csv", vertex="home")
    right = (
        (whole + mp.Portfolio.from_event_table("other.csv"))
        .predictive_risk(0.99)["contribution"]
        .squeeze()
        .to_series()
    )
    found = pd.read_csv("out/allocation.csv").set_index("vertex")["predictive"]
    assert_allclose(found, right[found.index], 1e-3)
    assert len(found) == 4
    page = Path("out/report.html").read_text("utf-8")
    about = " ".join(row[1].value for row in openpyxl.load_workbook("out/results.xlsx")["About"])
    for text in (printed, page, about):
        assert "with a mean loss of 25,000 for" in text
        assert "independent of the record" in text
        assert "Count no peril in both" in text
    assert "<b>" not in page


def test_a_second_set_of_curves_gets_its_benefit():
    printed = run(
        PEAKS, "--damage", "today.csv", "--damage", "dike.csv", "--details", "--out", "out"
    )
    flows, sites = mp.load(PEAKS).portfolio, {"b": mp.Curve([15], [2]), "c": None, "d": None}
    today, dike = (
        flows.damage(sites | {"a": mp.Curve([12, 30], [0, 9], held)}).risk()["mean"]
        for held in (14, 20)
    )
    table = pd.read_csv("out/expected_damage.csv").set_index(["curves", "figure"]).sort_index()
    benefit = table.loc[("dike.csv", "total_benefit")].squeeze()
    assert_allclose(benefit[["lower", "median", "upper"]].astype(float), mp.bands(today - dike))
    mean = pd.read_csv("out/risk.csv").set_index("measure").loc["mean", "predictive"]
    assert_allclose([mean, benefit["mean"]], [today.mean(), (today - dike).mean()])
    assert "Benefit of dike.csv" in printed
    assert "Benefit of dike.csv" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("fit", "words", "message"),
    [
        (CLAIMS, ["--event-table", "Home=storm.csv"], "Is 'Home' the fit's 'home'"),
        (
            CLAIMS,
            ["--event-table", "storm.csv", "--event-table", "home=storm.csv"],
            "one file twice",
        ),
        (MONTHS, ["--event-table", "storm.csv", "--horizon", "3"], "at risk is 3 months"),
        (PEAKS, ["--damage", "low.csv"], "'a' starts at 8, below its threshold of 10"),
    ],
)
def test_what_does_not_suit_the_fit_is_refused(fit, words, message):
    Path("low.csv").write_text(CURVES.format("").replace("a,12", "a,8"))
    with pytest.raises(ValueError, match=message):
        run(fit, *words)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CURVES.format(14).replace("a,30,9,", "a,30,9,15"), "at 'a': The protection is 15 and 14"),
        (CURVES.format(14).replace("a,12,0", "a,12,10"), "at 'a': The curve falls"),
        (CURVES.format(14).replace("protection", "dike"), "unknown column 'dike'"),
        (CURVES.format(14).replace("b,15,2", "b,15,"), "line 4: the cell of 'loss' is empty"),
    ],
)
def test_faulty_curves_are_refused(text, message):
    Path("curves.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_curves(Path("curves.csv"))


def test_experts_views_are_read_by_label():
    Path("views.csv").write_text("Upper,Line,Return period,Lower,Who\n60000,7,100,20000,claims\n")
    assert read_evidence(Path("views.csv"), [7, 8]) == [mp.ReturnLevel(7, 100, 20e3, 60e3)]
    Path("views.csv").write_text("vertex,period,lower,upper\n7,100,1,2\n8,100,5,3\n")
    with pytest.raises(ValueError, match="line 3: The range for 8 is from 5"):
        read_evidence(Path("views.csv"), [7, 8])
