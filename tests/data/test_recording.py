"""Development, thresholds that change, lines that open or close, and the questions about them."""

import numpy as np
import pandas as pd
import pytest
from helpers.books import BOOKS, OLD_THRESHOLD, YEARS, Book, Line
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.specify import specify
from pymc_mpmrf.data import breaks
from pymc_mpmrf.data.breaks import find_falls
from pymc_mpmrf.data.events import record_of
from pymc_mpmrf.data.timeline import Timeline
from pymc_mpmrf.results.record_problems import falls_of

STEADY = BOOKS["steady"].claims(0)


def notes_of(claims, **options):
    return " ".join(mp.Events.from_claims(claims, **options).notes)


def test_development_runs_back_from_the_last_period():
    patterns = {"motor": "complete", "home": pd.Series([0.6, 0.2], [1, 0])}
    events = mp.Events.from_claims(STEADY, development=patterns)
    shares = record_of(events).developed
    assert shares.loc[2022:].to_dict("list") == {"home": [1, 0.6, 0.2], "motor": [1, 1, 1]}
    assert "'home', the table has 20% of 2024, 60% of 2023. Earlier" in " ".join(events.notes)
    young = (events.amounts["vertex"] == "home") & (events.amounts["period"] >= 2023)
    assert (record_of(events).usable() == ~young).all()


def test_a_short_record_keeps_its_young_amounts_and_says_so():
    events = mp.Events.from_claims(STEADY[STEADY["date"] >= "2022"], development=[0.3, 0.6, 0.9])
    assert record_of(events).usable().all()
    assert "its capital is too low" in events.notes[-1]


@pytest.mark.parametrize(
    ("development", "message"),
    [
        ([18, 45, 63], "has 18, which is no share"),
        ([0.9, 0.5, 0.2], "falls with age"),
        ([0, 0.5], "end the record earlier"),
        ([0.5, np.nan], "has nan"),
        ([], "such as"),
        (0.5, "such as"),
        ("full", "'complete'"),
        ({"home": [0.5]}, "nothing for vertex 'motor'"),
        (pd.Series({2023: 0.6, 2024: 0.2}), "labelled by age"),
    ],
)
def test_a_development_that_could_mean_something_else_is_refused(development, message):
    with pytest.raises(ValueError, match=message):
        mp.Events.from_claims(STEADY, development=development)


@given(st.lists(st.sampled_from([0, 3000, 8000]), min_size=30, max_size=30), st.permutations(YEARS))
def test_thresholds_are_matched_by_label(levels, order):
    table = pd.DataFrame(np.reshape(levels, (15, 2)), YEARS, ["motor", "home"])
    events = mp.Events.from_claims(STEADY, threshold=table.loc[order], start="2010-01-01")
    year = STEADY["date"].dt.year
    kept = STEADY["amount"] > [table.loc[cell] for cell in zip(year, STEADY["line"], strict=True)]
    counts = kept.groupby([year, STEADY["line"]]).sum().unstack()
    np.testing.assert_array_equal(events.counts, counts)
    assert events.thresholds.to_dict() == table.min().to_dict()


def test_inflation_moves_each_periods_threshold_and_drops_nothing():
    claims = BOOKS["threshold change"].claims(0)
    events = mp.Events.from_claims(claims, threshold=OLD_THRESHOLD, inflation=0.03)
    assert len(events.amounts) == len(claims)
    expected = OLD_THRESHOLD * 1.03 ** (2025 - OLD_THRESHOLD.index)
    np.testing.assert_allclose(record_of(events).floors["fraud"], expected)


def test_a_threshold_is_needed_for_every_period():
    with pytest.raises(ValueError, match="nothing for the period 2010"):
        mp.Events.from_claims(STEADY, threshold=OLD_THRESHOLD.iloc[1:])
    with pytest.raises(ValueError, match="'home' in 2015 is nan"):
        mp.Events.from_claims(STEADY, threshold=OLD_THRESHOLD.mask(OLD_THRESHOLD.index == 2015))


def test_a_jump_in_the_smallest_amounts_is_asked_about():
    claims = BOOKS["threshold change"].claims(0)
    assert "before 2018, and 5,0" in notes_of(claims)
    for answer in (OLD_THRESHOLD, 20_000):
        assert "smallest amount" not in notes_of(claims, threshold=answer)


def test_a_line_is_missing_outside_its_own_span():
    span = {"start": {"home": "2012-07-01"}, "end": {"motor": "2019-12-31"}}
    events, whole = mp.Events.from_claims(STEADY, **span), mp.Events.from_claims(STEADY).counts
    expected = whole.astype(float)
    expected.loc[:2012, "home"] = expected.loc[2020:, "motor"] = np.nan
    pd.testing.assert_frame_equal(events.counts, expected)
    notes = " ".join(events.notes)
    assert "'home' was on risk for 50% of 2012, whose count is missing" in notes
    assert f"{whole.loc[2020:, 'motor'].sum()} claims of 'motor' are after its end" in notes
    source = record_of(events).source
    assert [source.off_risk(row) for row in (1, 2, 9, 10, 15)] == [[0], [], [], [1], [1]]


def test_a_line_that_ends_with_the_record_is_still_open():
    claims = STEADY.assign(date=STEADY["date"].dt.year)
    events = mp.Events.from_claims(claims, start={"home": 2013}, end={"motor": 2024})
    assert events.counts["home"].isna().sum() == 3
    assert record_of(events).source.off_risk(15) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"cyber": "2021-01-01"}}, "unknown vertex 'cyber'"),
        ({"start": {"home": "1990-01-01"}}, "start of 'home' is outside the record"),
        ({"end": {"home": "2009-01-01"}}, "end of 'home' is outside the record"),
        ({"start": {"home": "2015-01-01"}, "end": {"home": "2012-12-31"}}, "before its start"),
    ],
)
def test_an_impossible_span_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mp.Events.from_claims(STEADY, **options)


def test_a_long_silence_is_asked_about_until_it_is_answered():
    claims = Book({"home": Line(30), "cyber": Line(5, opens=2019)}).claims(0)
    assert "'cyber' has no claims from 2010 to 2018" in notes_of(claims)
    assert "Did it close?" in notes_of(
        STEADY[(STEADY["line"] == "home") | (STEADY["date"] < "2024")]
    )
    for start in ("2019-01-01", "2010-01-01"):
        assert "no claims" not in notes_of(claims, start={"cyber": start})


@pytest.mark.parametrize("grain", ["MS", "ME", "QS"])
def test_half_a_year_shows_in_claims_dated_by_the_month(grain):
    months = pd.date_range("2015-07-01", "2019-12-31", freq=grain)
    dates = months.repeat(np.random.default_rng(0).poisson(40, len(months)))
    events = mp.Events.from_claims(
        pd.DataFrame({"date": dates, "paid": 1.0 + np.arange(len(dates)) % 97})
    )
    assert events.counts["paid"].isna().tolist() == [True, False, False, False, False]
    assert len(events.notes) == 1


def test_half_a_year_is_asked_about_in_claims_that_have_only_years():
    claims = Book({"home": Line(300)}).claims(0).query("date >= '2010-07-01'")
    assert "2010 has far fewer" in notes_of(claims.assign(date=claims["date"].dt.year))


@pytest.mark.parametrize("name", ["steady", "inflation", "growth", "shrinking", "one line grows"])
def test_a_book_that_moves_smoothly_meets_no_question(name):
    assert [notes_of(BOOKS[name].claims(seed)) for seed in range(4)] == [""] * 4


def falls(counts, labels=YEARS):
    return find_falls(counts, np.ones(counts.shape), Timeline.of(pd.Index(labels)))


def test_a_fall_is_seen_and_a_steady_book_is_seldom_asked():
    """At 4%, over 28 of 400 has a chance of 1 in 500."""
    rng, shares = np.random.default_rng(0), np.r_[np.ones(12), 0.8, 0.6, 0.3][:, None]
    noisy = rng.poisson([30, 50] * rng.gamma(25, 1 / 25, (400, 15, 1)))
    assert sum(bool(falls(counts)) for counts in noisy) <= 28
    assert all(falls(counts) for counts in rng.poisson([30, 50] * shares, (50, 15, 2)))
    growing = 500 * 1.15 ** np.arange(15)[:, None] * np.r_[np.ones(14), 0.7][:, None]
    assert all(falls(counts) for counts in rng.poisson(growing, (20, 15, 1)))
    (one,) = falls(rng.poisson(np.c_[np.full(15, 900), 60 * shares]))
    assert (one.place, one.share) == (1, pytest.approx(0.3, abs=0.15))


def test_a_record_that_has_always_wandered_is_asked_less_often(monkeypatch):
    rng = np.random.default_rng(0)
    walks = rng.poisson(2000 * np.exp(rng.normal(0, 0.1, (200, 30, 1)).cumsum(axis=1)))
    asked = sum(bool(falls(counts, range(1995, 2025))) for counts in walks)
    monkeypatch.setattr(breaks, "_swings", lambda found, usual, *_: breaks.dispersion(found, usual))
    assert asked < 0.6 * sum(bool(falls(counts, range(1995, 2025))) for counts in walks)


@pytest.mark.parametrize(("size", "asked"), [(1, False), (30, True)])
def test_a_fall_at_one_line_is_asked_about_only_if_it_moves_the_book(size, asked):
    rng, shares = np.random.default_rng(0), np.r_[np.ones(12), 0.8, 0.6, 0.3]
    parts = [
        pd.DataFrame({"date": np.repeat(YEARS, rng.poisson(rates)), "line": line, "amount": unit})
        for line, rates, unit in (("motor", np.full(15, 900), 1), ("fire", 60 * shares, size))
    ]
    table = pd.concat(parts, ignore_index=True)
    table["amount"] = table["amount"] * rng.lognormal(5, 1, len(table))
    assert bool(falls_of(specify(mp.Events.from_claims(table)))) == asked


def test_a_quiet_season_is_no_fall():
    months = pd.period_range("2019-01", "2024-12", freq="M")
    rates = 50 - 40 * np.cos(2 * np.pi * np.arange(72) / 12)[:, None]
    counts = np.random.default_rng(0).poisson(rates)
    assert not falls(counts, months)
    assert falls(np.r_[counts[:-6], counts[-6:] // 3], months)
