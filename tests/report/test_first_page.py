"""The answer for whoever decides: the report's first page, and the console's one screen."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers.paths import SAMPLES
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app
from pymc_mpmrf.data.nouns import extent_of

CLAIMS = SAMPLES / "v4-84ed4ce-claims.nc"
JARGON = r"(vertex|vertices|draw|tree|posterior|prior|sampler|severity|parameter|period)s?"


@pytest.fixture(autouse=True)
def _briefly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 4)
    monkeypatch.setattr("pymc_mpmrf.report.page._image", lambda *_: "data:,")


def risk(*words):
    words = ["risk", str(CLAIMS), "--at-exposure", "100", *words]
    return CliRunner().invoke(app, words, catch_exceptions=False).output


def test_the_first_page_has_the_answer_in_the_datas_own_words(tmp_path):
    risk("--out", "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    first = page.partition("<body>")[2].partition("For the validator")[0]
    text = " ".join(re.sub("<.*?>", " ", first).split())
    assert re.findall(rf"\b{JARGON}\b", text, re.I) == []
    total = pd.read_csv("out/risk.csv", index_col="measure").loc["TVaR", "predictive"]
    figure = re.search(r"is ([\d,.]+) : the average total loss in the worst 1% of years", text)
    assert float(figure[1].replace(",", "")) == pytest.approx(total, rel=1e-3)
    for _, row in pd.read_csv("out/allocation.csv").iterrows():
        assert re.search(rf"{row['vertex']} [\d,.]+ {row['share_predictive']:.1%}", text)
    assert first.partition("What could make it wrong")[2].count("<li>") == 3


def test_the_consoles_answer_fits_on_a_screen_and_says_where_the_rest_is():
    brief, whole = risk("--kappa", "0.9", "--kappa", "0.99"), risk("--details")
    assert len(brief.splitlines()) <= 24
    assert "At the level 90% the capital is" in " ".join(brief.split())
    assert "--details" in brief
    assert "Largest occurrence (OEP)" in whole
    assert "OEP" not in brief


def test_the_smallest_shares_have_one_row_that_keeps_the_sum(monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.report.console._SHARE_ROWS", 2)
    fit = SAMPLES / "v1-amounts.nc"
    printed = CliRunner().invoke(app, ["risk", str(fit)], catch_exceptions=False).output
    shares = re.findall(r"^(\w.*?) +[\d,.]+ +([\d.]+)%(?: +[\d.]+% to| *$)", printed, re.M)
    assert shares[1][0].startswith(f"the other {len(mp.load(fit).tree.vertices) - 1} ")
    assert sum(float(share) for _, share in shares) == pytest.approx(100, abs=0.11)


def test_a_record_is_named_in_its_owners_words():
    claims = pd.DataFrame({"date": [2010, 2011, 2012], "fire": [1.0, 2, 3], "motor": [4.0, 5, 6]})
    assert extent_of(mp.Events.from_claims(claims)) == "2 lines, 2010 to 2012"
    days = pd.date_range("2001-01-01", "2002-12-31")
    rain = pd.DataFrame({"a": np.arange(len(days)) % 30}, days)
    assert extent_of(mp.Events.from_daily(rain, threshold=28)) == "1 site, 2001 to 2002"
    counts = pd.DataFrame({"a": [1, 2, 3], "b": [2, 2, 0]})
    assert extent_of(mp.Events(counts)) == "2 sites or lines, 3 periods"


def test_the_help_has_the_common_options_first():
    text = CliRunner().invoke(app, ["fit", "--help"], env={"NO_COLOR": "1"}).output
    order = [
        "--threshold",
        "--out",
        "should we buy?",
        "--budget",
        "misread?",
        "--encoding",
        "--seed",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
