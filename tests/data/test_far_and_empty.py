"""A few stray dates, and a period with nothing in it. All the books are simulated."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers.fits import spec_of
from helpers.reading import by_first_offer, offered, written
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp
from pymc_mpmrf.data.empty_periods import suspect_cells
from pymc_mpmrf.data.events import record_of
from pymc_mpmrf.data.stray_dates import StrayDates, far_from_the_rest


def book(seed=0, size=600):
    """Two lines, from 2015 to 2024."""
    rng = np.random.default_rng(seed)
    days = np.datetime64("2015-01-01", "s") + rng.integers(3653, size=size).astype("m8[D]")
    lines, amounts = rng.choice(["fire", "motor"], size), rng.lognormal(8, 1, size).round(2)
    return pd.DataFrame({"date": days, "line": lines, "amount": amounts})


BOOK = book()
YEAR = BOOK["date"].dt.year


def with_dates(dates, table=BOOK):
    table = table.astype({"date": str})
    table.loc[range(7, 7 + len(dates)), "date"] = dates
    return table


@pytest.mark.parametrize(
    "dates",
    [
        ["2005-06-15"],
        ["2042-03-01"],
        ["9999-12-31"],
        ["2025-11-20"],
        ["2014-01-15"],
        ["1900-01-01"] * 90,
        [f"{year}-05-05" for year in range(1915, 1925)]
        + [f"1920-01-{d}" for d in range(10, 32)] * 2,
        ["1970-01-01", "2001-05-05", "2032-01-01"],
    ],
    ids=lambda dates: dates[0],
)
def test_a_stray_date_is_asked_about_by_its_row(dates, tmp_path):
    file = written(tmp_path, with_dates(dates))
    question, (_, (_, kept)) = offered(file)
    assert f"{dates[0]} in row 9" in question
    rest = mp.Events.from_claims(BOOK.drop(range(7, 7 + len(dates))))
    pd.testing.assert_frame_equal(by_first_offer(file).counts, rest.counts)
    assert len(mp.Events.read(file, **kept).amounts) == len(BOOK)


@pytest.mark.parametrize("year", [1900, 2012, 2032, 216, 20_016])
def test_so_is_a_stray_year(year, tmp_path):
    table = BOOK.assign(date=YEAR.mask(YEAR.index == 3, year)).rename(columns={"date": "year"})
    with pytest.raises(ValueError, match=f"from 2015 to 2024, but .* {year} in row 3"):
        mp.Events.from_claims(table, date="year")


def test_a_stray_date_among_counts_or_daily_values_gets_a_note(tmp_path):
    days = pd.date_range("2010", "2015-12-31").append(pd.DatetimeIndex(["2051-01-01"]))
    rain = pd.DataFrame({"a": np.random.default_rng(0).exponential(3, len(days))}, days)
    assert "'2051-01-01' lies far" in repr(mp.Events.from_daily(rain, quantile=0.98))
    counts = pd.DataFrame({"year": [*range(2012, 2023), 2032], "a": np.arange(12) % 5 + 3})
    assert "'2032' lies far" in repr(mp.Events.read(written(tmp_path, counts), kind="counts"))
    assert not mp.Events.read(written(tmp_path, counts[:-1]), kind="counts").notes


@pytest.mark.parametrize("size", [8, 30, 300])
@pytest.mark.parametrize("months", [12, 3])
def test_a_steady_book_is_seldom_asked_about(size, months):
    """At a true rate of 0.3%, three of 100 would be asked one time in 300."""

    def is_asked(claims):
        try:
            return suspect_cells(record_of(mp.Events.from_claims(claims))).any()
        except StrayDates:
            return True

    books = (book(seed, size * 12 // months) for seed in range(100))
    assert sum(is_asked(own[own["date"].dt.month <= months]) for own in books) < 3


def test_real_records_raise_no_question(data):
    for file in [*data.glob("records/*.csv"), *data.glob("claims/*.csv")]:
        table = pd.read_csv(file)
        named = {"vertex": "line"} if "line" in table else {}
        events = mp.Events.from_claims(
            table, date=table.columns[0], amount="amount", missing=["none"], **named
        )
        assert not suspect_cells(record_of(events)).any(), file.name


def gaps_of(data, **options):
    counts = spec_of(data, severity=None, empty_periods="missing", **options).events.counts
    return {vertex: [*own.index[own.isna()]] for vertex, own in counts.items() if own.hasnans}


@pytest.mark.parametrize(
    ("absent", "gaps"),
    [
        (YEAR == 2020, {"fire": [2020], "motor": [2020]}),
        (YEAR.isin([2017, 2021]), {"fire": [2017, 2021], "motor": [2017, 2021]}),
        (YEAR.between(2018, 2020), {"fire": [2018, 2019, 2020], "motor": [2018, 2019, 2020]}),
        ((YEAR == 2019) & (BOOK["line"] == "motor"), {"motor": [2019]}),
    ],
)
def test_an_empty_period_is_asked_about_until_it_is_answered(absent, gaps):
    events = mp.Events.from_claims(BOOK[~absent])
    for data in (events, events.counts):
        for call in (mp.fit, mp.backtest):
            with pytest.raises(ValueError, match=rf"in {gaps['motor'][0]}.* missing\?"):
                call(data)
        assert gaps_of(data) == gaps
    assert not spec_of(events, empty_periods="zero").counts.isna().any(axis=None)
    # An exposure of 0 answers it too.
    assert spec_of(events, exposure=(events.counts > 0) * 1.0).events is events


def test_empty_months_and_an_empty_last_row_of_counts():
    dense = book(size=6000)
    events = mp.Events.from_claims(
        dense[dense["date"].dt.strftime("%y%m") != "1805"], period="month"
    )
    assert gaps_of(events) == {"fire": ["2018-05"], "motor": ["2018-05"]}
    counts = mp.Events.from_claims(BOOK).counts.reindex(range(2015, 2026), fill_value=0)
    assert gaps_of(counts) == {"fire": [2025], "motor": [2025]}


def test_a_year_of_zeros_at_a_gauge_is_missing_but_a_dry_year_is_not():
    days = pd.date_range("2000", "2019-12-31")
    rain = pd.DataFrame(np.random.default_rng(0).exponential(3, (len(days), 2)), days, ["a", "b"])
    rain.loc["2005", "a"], rain.loc["2009", "b"] = 0, 0.1
    events = mp.Events.from_daily(rain, quantile=0.9)
    assert gaps_of(events) == {"a": [2005]}
    assert spec_of(events, empty_periods="missing").events.daily.loc["2005", "a"].isna().all()


def test_an_offer_for_another_question_settles_the_stray_date_too(tmp_path):
    table = with_dates(["1900-01-01"]).assign(region=np.tile(["north", "south"], 300))
    assert len(by_first_offer(written(tmp_path, table)).counts) == 10


@given(st.integers(0, 10**6), st.dates(datetime.date(1700, 1, 1), datetime.date(2012, 12, 31)))
def test_a_date_years_before_a_busy_book_is_the_one_stray(seed, stray):
    days = np.r_[book(seed)["date"].to_numpy(), np.datetime64(stray, "s")]
    early, late = far_from_the_rest(pd.DatetimeIndex(days))
    assert (np.flatnonzero(early).tolist(), late.any()) == ([600], False)


def test_the_offer_keeps_the_end_of_a_line_that_closed(tmp_path):
    events = by_first_offer(
        written(tmp_path, with_dates(["2042-01-01"])), end={"motor": "2024-11-30"}
    )
    assert (events.counts.index[-1], record_of(events).source.off_risk(10)) == (2024, [1])
