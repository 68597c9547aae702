"""--covers, on a saved fit."""

import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers.paths import SAMPLES
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app
from pymc_mpmrf.cli.cover_file import read_covers
from pymc_mpmrf.report.workbook import write_sheets
from pymc_mpmrf.results.representative import representative

FIT = SAMPLES / "v2-amounts.nc"
TERMS = """
[[cover]]
name = "=quota <b>"
share = 0.25

[[cover]]
per = "occurrence"
attachment = 8
limit = 10
reinstatements = 1
"""


def test_gross_ceded_and_net_are_in_every_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 4)
    Path("covers.toml").write_text(TERMS)
    words = ["risk", str(FIT), "--kappa", "0.8", "--out", "out"]
    with pytest.raises(ValueError, match="give --covers too"):
        CliRunner().invoke(app, [*words, "--simulated-periods", "2000"], catch_exceptions=False)
    asked = ["--covers", "covers.toml", "--simulated-periods", "2000", "--details"]
    printed = CliRunner().invoke(app, [*words, *asked], catch_exceptions=False)
    risk = pd.read_csv("out/risk.csv").set_index(["position", "measure"])
    mean = risk["predictive"].xs("mean", level=1)
    assert mean["ceded"] + mean["net"] == pytest.approx(mean["gross"], rel=1e-3)
    draws = representative(mp.load(FIT).portfolio, 0.8, 4)
    book = draws.reinsure(read_covers(Path("covers.toml")), periods=2000)
    net = book.net.risk(0.8)
    assert pd.read_csv("out/return_periods.csv")["return_period"].max() == 100
    assert risk.loc[("net", "TVaR"), "median"] == pytest.approx(net["TVaR"].median().item())
    assert risk.loc[("net", "TVaR"), "simulation_error"] > 0
    prices = pd.read_csv("out/covers.csv").set_index(["cover", "measure"])["median"]
    quota = prices["'=quota <b>", "expected_loss"]
    assert quota == pytest.approx(risk.loc[("gross", "mean"), "median"] / 4)
    page = Path("out/report.html").read_text()
    assert "=quota &lt;b&gt;" in page
    assert "<b>" not in page
    for text in (printed.output, page):
        assert "10 over 8 on each occurrence, 1 reinstatement at 100%" in text
        assert "Net OEP" in text
    sheets = pd.read_excel("out/results.xlsx", sheet_name=None)
    for name in ("risk", "allocation", "return_periods"):
        table = pd.read_csv(f"out/{name}.csv")
        assert list(table["position"].unique()) == ["gross", "ceded", "net"]
        in_workbook = sheets[name.replace("_", " ").capitalize()]["median"]
        assert list(in_workbook) == pytest.approx(list(table["median"]))
    assert "earlier run in that folder: " in CliRunner().invoke(app, words).output
    assert not Path("out/covers.csv").exists()
    assert "position" not in pd.read_csv("out/risk.csv")


def test_text_stays_text_in_a_workbook(tmp_path):
    names = ["=1+1", "+2", "@x", "#N/A", "007", "a\x07b"]
    table = pd.DataFrame({"=name": names, "x": [1.5, float("inf"), None, 0, 0, 0]})
    write_sheets({"one": table}, tmp_path / "book.xlsx")
    text, numbers = openpyxl.load_workbook(tmp_path / "book.xlsx").active.columns
    assert [cell.value for cell in text] == ["=name", *names[:-1], "a\ufffdb"]
    assert {cell.data_type for cell in text} == {"s"}
    assert [cell.value for cell in numbers[1:4]] == [1.5, "infinite", None]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (path := tmp_path / "c.toml").write_bytes(TERMS.replace("\n", "\r\n").encode(encoding))
    assert [cover.share for cover in read_covers(path)] == [0.25, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no cover"),
        ("share = 0.3", "has 'share' outside any cover"),
        ("[[cover]]\nlimit = 1,000", "line 2"),
        ("[[cover]]\nname = 'x'", "cover 1 has no terms"),
        (TERMS + "atachment = 5", "cover 2: 'atachment' is not a term.*Did you mean 'attachment'"),
        ("[[cover]]\nshare = 30", "cover 1: share must be"),
        ("[[cover]]\nshare = 0.3\nvertices = ['d']", "'cover 1' names the unknown vertex 'd'"),
    ],
)
def test_a_faulty_file_stops_a_fit_before_it_starts(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    Path("c.toml").write_text(text)
    Path("counts.csv").write_text("year,a,b\n2001,1,2\n2002,3,1\n2003,2,2\n")
    error = CliRunner().invoke(app, ["fit", "counts.csv", "--covers", "c.toml"]).exception
    assert re.search(message, str(error))
    assert not Path("mpmrf-results").exists()


LAYERS = "".join(
    f'[[cover]]\nname = "{name}"\ntower = "risk"\nper = "claim"\nattachment = {at}\nlimit = 20\n'
    for name, at in (("first", 30), ("second", 50))
)


def test_a_tower_is_priced_beside_its_burning_cost(storm_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 2)
    Path("covers.toml").write_text(LAYERS)
    storm_fit.save("fit.nc")
    words = ["risk", "fit.nc", "--out", "out", "--distortion", "ph=1.5", "--details"]
    with pytest.raises(ValueError, match="give --covers too"):
        CliRunner().invoke(app, words, catch_exceptions=False)
    printed = CliRunner().invoke(app, [*words, "--covers", "covers.toml"], catch_exceptions=False)
    (tower,) = read_covers(Path("covers.toml"))
    summary = (
        storm_fit.portfolio.thin(2).reinsure(tower).summary(distortion=mp.Distortion("ph", 1.5))
    )
    prices = pd.read_csv("out/covers.csv").set_index(["measure", "cover"])["median"]
    assert list(prices["rate_on_line"]) == pytest.approx(
        list(summary["rate_on_line"].median("draw").values)
    )
    burnt, amounts = pd.read_csv("out/burning_cost.csv"), storm_fit.events.amounts["amount"]
    assert burnt["paid by second"].sum() == pytest.approx((amounts - 50).clip(0, 20).sum())
    for text in (printed.output, Path("out/report.html").read_text()):
        assert "20 over 50 on each claim, beside first" in text
        assert f"{burnt['paid by second'].mean():.4g}" in text
        assert "Technical premium" in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAYERS.replace("50", "40"), "tower 'risk': This tower would pay more"),
        (LAYERS + "[[cover]]\nshare = 0.1\n" + LAYERS, "stands between the layers"),
        (LAYERS.replace('"risk"', "true"), "tower is a name"),
    ],
)
def test_a_faulty_tower(tmp_path, text, message):
    (tmp_path / "covers.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_covers(tmp_path / "covers.toml")
