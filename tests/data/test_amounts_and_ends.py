"""Amounts that are not what they seem, and lines that end with the record. All are invented."""

import numpy as np
import pandas as pd
import pytest
from helpers.books import BOOKS
from helpers.paths import SAMPLES

import pymc_mpmrf as mp
from pymc_mpmrf.data.events import record_of

STEADY = BOOKS["steady"].claims(0)


@pytest.mark.parametrize(
    ("end", "is_closed", "is_asked"),
    [
        ("2024-11-30", True, False),
        ("2024-12-30", True, False),
        ("2024-12-31", False, True),
        ("closed", True, False),
        ("open", False, False),
    ],
)
def test_a_line_that_ends_before_the_period_at_risk_is_not_in_it(end, is_closed, is_asked):
    events = mp.Events.from_claims(STEADY, end={"motor": end})
    closed = events.counts.columns[record_of(events).source.off_risk(len(events.counts))]
    assert [*closed] == ["motor"] * is_closed
    assert ("Did it close then?" in repr(events)) == is_asked
    assert events.counts.notna().all(axis=None)


def test_lines_that_end_with_a_record_that_ends_early_are_open():
    claims = STEADY[STEADY["date"] <= "2024-06-30"]
    for end in ({"motor": "2024-06-30"}, dict.fromkeys(STEADY["line"], "2024-06-30")):
        assert record_of(mp.Events.from_claims(claims, end=end)).source.off_risk(15) == []


def test_a_reversed_entry_goes_with_its_reversal():
    rows = [(2020, "a", 840e3), (2020, "a", -840e3), (2020, "b", 840e3), (2021, "a", 7.0)]
    rows += [(2021, "a", 50.0), (2021, "a", -50.0), (2022, "a", 50.0), (2022, "b", -7.0)]
    claims = pd.DataFrame(rows, columns=["date", "line", "amount"])
    events = mp.Events.from_claims(claims, negative="drop")
    kept = events.amounts[["period", "vertex", "amount"]].values.tolist()
    assert kept == [[2021, "a", 7], [2022, "a", 50], [2020, "b", 840e3]]
    assert "in full (840,000 in rows 0 and 1; 50 in rows 4 and 5)" in repr(events)


@pytest.mark.parametrize("year", [2015, 2023])
def test_a_negative_amount_of_another_time_reverses_nothing(year):
    claims = pd.DataFrame({"date": [2016, year, 2020], "a": [5e4, -5e4, 7.0]})
    events = mp.Events.from_claims(claims, negative="drop")
    assert events.amounts["amount"].sum() == 50_007
    assert "(50,000 in rows 0 and 1). Remove" in repr(events)


@pytest.mark.parametrize("kind", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("threshold", [25.1, np.float32(25.1)])
def test_single_precision_is_read_as_written(kind, threshold):
    values = np.r_[[25.1] * 300, 25.1 + np.random.default_rng(0).exponential(5, 431)].round(1)
    wide = pd.DataFrame({"a": values}, pd.date_range("2020", periods=731, name="date"))
    narrow = wide.astype(kind)
    for read, more in ((mp.Events.from_daily, {"gap": 0}), (mp.Events.from_claims, {})):
        ours, right = read(narrow, threshold=threshold, **more), read(wide, threshold=25.1, **more)
        pd.testing.assert_frame_equal(ours.amounts, right.amounts, check_exact=True)
    for given in (narrow["a"], values.astype("float32"), [*values.astype("float32")]):
        assert mp.fit_gpd(given, threshold=threshold) == mp.fit_gpd(values, threshold=25.1)


@pytest.mark.parametrize(
    ("period", "season", "target", "years"),
    [
        ("month", (6, 9), "2023-06", [3, 23 / 12, 9 / 12]),
        ("month", (6, 10), "2023-06", [3, 23 / 12, 9 / 12]),
        ("quarter", (4, 9), "2023-Q2", [3, 7 / 4, 3 / 4]),
    ],
)
def test_inflation_brings_amounts_to_the_next_period_in_season(period, season, target, years):
    claims = pd.DataFrame({"date": ["2020-06-15", "2021-07-15", "2022-09-15"], "a": 100.0})
    options = {"period": period, "season": season, "end": "2022-12-31"}
    events = mp.Events.from_claims(claims, inflation=0.1, **options)
    assert f"brought to {target}" in repr(events)
    np.testing.assert_allclose(events.amounts["amount"], 100 * 1.1 ** np.array(years))


STORM = pd.DataFrame(
    {
        "period": 2020,
        "occurrence": "storm",
        "vertex": ["home"] * 40 + ["motor"],
        "amount": [10.195] * 40 + [5.0],
    }
)
ON_CLAIMS = mp.Cover(attachment=50, limit=200, per="claim")


def on_occurrences(*vertices):
    return mp.Cover(attachment=300, limit=200, per="occurrence", vertices=vertices or None)


def ceded(events, *covers):
    return events.burning_cost(*covers)["ceded"].item()


def test_a_cover_on_each_claim_is_not_applied_to_an_events_sum():
    events = mp.Events.from_claims(STORM)
    with pytest.raises(ValueError, match="at 'home' the claims of one event were added up"):
        ceded(events, ON_CLAIMS, on_occurrences())
    assert ceded(events, on_occurrences()) == pytest.approx(112.8)
    assert ceded(events, mp.Cover(attachment=2, per="claim", vertices="motor")) == 3
    assert ceded(events, mp.Cover(share=0.5, per="claim")) == pytest.approx(206.4)
    # The remedy that the message gives.
    alone = mp.Events.from_claims(STORM, date="period", vertex="vertex", amount="amount")
    assert ceded(alone, ON_CLAIMS) == 0


def test_amounts_of_your_own_are_claims_even_at_one_vertex():
    events = mp.Events(pd.DataFrame({"home": [40], "motor": [1]}, [2020]), STORM)
    assert ceded(events, ON_CLAIMS) == 0
    assert ceded(events, ON_CLAIMS, on_occurrences()) == pytest.approx(112.8)
    assert ceded(events, ON_CLAIMS, on_occurrences("home")) == pytest.approx(107.8)


def test_a_fits_portfolio_refuses_the_covers_that_its_amounts_do_not_show():
    fit = mp.load(SAMPLES / "v4-84ed4ce-storms.nc")
    amounts, other = fit.events.amounts, mp.Portfolio(mp.Tree([], ["other"]), 1, 0)
    fit.portfolio.reinsure(ON_CLAIMS, on_occurrences())
    amounts["summed_claims"] = np.where(amounts["vertex"] == "east", 3, 1)
    changed = fit.portfolio.thin(3).scaled(rates=2).over(2).without("north")
    for portfolio in (changed, changed + other, other + changed.independent()):
        with pytest.raises(ValueError, match="at 'east' the claims of one event"):
            portfolio.reinsure(ON_CLAIMS)
        portfolio.reinsure(on_occurrences("east"))
    with pytest.warns(mp.MPMRFWarning, match="act on their sum"):
        changed.layer(limit=100)
    # A fit from before that column has only the note.
    del amounts["summed_claims"]
    fit.events.notes += ("Claims at one vertex in one event are added up, and count as one.",)
    with pytest.raises(ValueError, match="were added up"):
        fit.portfolio.reinsure(ON_CLAIMS)
    amounts["occurrence"] = 1
    with pytest.raises(ValueError, match="takes for separate events"):
        fit.portfolio.reinsure(on_occurrences())
