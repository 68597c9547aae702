"""Years that are not the calendar's, clocks, and readings within a day. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, by_flags, written

import pymc_mpmrf as mp

RNG, TOP = np.random.default_rng(0), {"quantile": 0.9}


def rain(times):
    return pd.Series(RNG.integers(1, 60, len(times)) * (RNG.random(len(times)) < 0.3) / 4, times)


def assert_days(events, right):
    assert events.daily.index.tolist() == right.index.tolist()
    np.testing.assert_allclose(events.daily.iloc[:, 0], right)


def years_from(first, name, by_end):
    series = rain(pd.date_range(f"2014-{first}-01", f"2019-{first}-01", inclusive="left"))
    days = series.index
    year = days.year - (days.month < first) + by_end
    table = pd.DataFrame({name: year, "month": days.month, "day": days.day, "rain": series})
    return series, table


@pytest.mark.parametrize(
    ("first", "name", "by_end"),
    [
        (10, "water_year", 1),
        (10, "WY", 1),
        (10, "Water Year", 0),
        (11, "Abflussjahr", 1),
        (7, "year", 0),
        (4, "fiscal_year", 1),
        (1, "year", 0),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_rows_show_where_a_year_starts(tmp_path, first, name, by_end, order):
    right, table = years_from(first, name, by_end)
    path = written(tmp_path, table[::order])
    assert_days(events := mp.Events.read(path, **TOP), right)
    assert any("taken to start on" in note for note in events.notes) == (first > 1)
    assert_days(mp.Events.read(path, date=f"{name},month,day", **TOP), right)


@pytest.mark.parametrize("by_end", [0, 1])
@pytest.mark.parametrize("name", ["water_year", "WY"])
def test_a_water_year_starts_in_october(tmp_path, name, by_end):
    right, table = years_from(10, name, by_end)
    assert_days(mp.Events.read(written(tmp_path, table.sort_values([name, "month"])), **TOP), right)
    assert_days(
        mp.Events.read(
            written(tmp_path, table.iloc[:, [1, 2, 0, 3]].rename(columns={name: "water year"})),
            **TOP,
        ),
        right,
    )
    counted = table.assign(day=table.groupby(name).cumcount() + 1).drop(columns="month")
    assert_days(mp.Events.read(written(tmp_path, counted), **TOP), right)


def test_days_of_the_calendars_year_in_a_water_year_are_refused(tmp_path):
    right, table = years_from(10, "water_year", 1)
    table = table[["water_year", "rain"]].assign(doy=right.index.day_of_year)
    with pytest.raises(ValueError, match="count from different months"):
        mp.Events.read(written(tmp_path, table), **TOP)
    assert_days(
        mp.Events.read(written(tmp_path, table.assign(year=right.index.year)), **TOP), right
    )


def test_a_year_whose_start_nothing_shows_is_asked_about(tmp_path):
    right, table = years_from(1, "hydrological_year", 0)
    assert_days(by_first_offer(written(tmp_path, table), **TOP), right)
    claims = (
        table[table["rain"] > 11].rename(columns={"rain": "paid"}).sample(frac=1, random_state=0)
    )
    for events in by_flags(written(tmp_path, claims)):
        assert (
            events.counts.iloc[:, 0].to_dict()
            == claims.groupby("hydrological_year").size().to_dict()
        )


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York"]
)
@pytest.mark.parametrize("is_typed", [False, True])
def test_local_midnights_in_utc(tmp_path, zone, is_typed):
    right = rain(pd.date_range("2019-01-01", "2021-12-31"))
    table = right.tz_localize(zone).tz_convert("UTC").rename_axis("date").reset_index(name="rain")
    path = written(tmp_path, table, date_format="%Y-%m-%dT%H:%M:%SZ")
    if is_typed:
        table.to_parquet(path)
    assert_days(mp.Events.read(path, **TOP), right)


def test_a_claim_late_on_new_years_eve_stays_in_its_year(tmp_path):
    when = [*pd.date_range("2019-01-01", "2020-12-30", periods=28).normalize(), "2020-12-31 23:00"]
    table = pd.DataFrame({"date": pd.to_datetime(when), "paid": RNG.lognormal(7, 1, 29)})
    events = mp.Events.read(written(tmp_path, table), kind="claims")
    assert events.counts.index.tolist() == [2019, 2020]


def counter(readings, folder):
    path = written(folder, readings.rename_axis("time").reset_index(name="rain"))
    return mp.Events.read(path, daily="running", **TOP)


HOURLY = rain(pd.date_range("2021-01-01", "2021-12-31 23:00", freq="h"))


@pytest.mark.parametrize(
    ("false", "last"),
    [([0], 8), ([0, 0], 8), ([0, 0.5, 0], 8), ([np.nan, 0, 0], 8), ([0] * 60, 10), ([88_000], 8)],
)
@pytest.mark.parametrize("reset", ["Y", "M"])
def test_a_counter_that_comes_back_was_not_reset(tmp_path, false, last, reset):
    readings = HOURLY.groupby(HOURLY.index.to_period(reset)).cumsum()
    start = readings.index.get_loc("2021-09-08 10:00")
    readings.iloc[start : start + len(false)] = false
    lost = [pd.Timestamp("2021-01-01"), *pd.date_range("2021-09-08", f"2021-09-{last}")]
    assert_days(counter(readings, tmp_path), HOURLY.resample("D").sum().drop(lost))


@pytest.mark.parametrize("steps", [("6h", "h"), ("10min", "30min"), ("h", "3h", "15min")])
@pytest.mark.parametrize("way", ["sum", "max", "running"])
def test_a_gauge_may_change_its_step(tmp_path, steps, way):
    starts = pd.date_range("2021-01-01", "2022-01-01", periods=len(steps) + 1).normalize()
    eras = zip(starts, starts[1:], steps, strict=False)
    series = pd.concat(rain(pd.date_range(a, b, freq=f, inclusive="left")) for a, b, f in eras)
    right = series.resample("D").agg("max" if way == "max" else "sum")
    readings = series.cumsum() if way == "running" else series
    path = written(tmp_path, readings.rename_axis("time").reset_index(name="x"))
    found = mp.Events.read(path, daily=way, quantile=0.3).daily["x"]
    assert len(found) >= (365 - len(steps) if way == "running" else 365)
    np.testing.assert_allclose(found, right[found.index])
    with pytest.raises(ValueError, match="shorter than a day"):
        mp.Events.read(path, **TOP)


def test_a_day_with_every_other_reading_is_incomplete(tmp_path):
    kept = HOURLY[(HOURLY.index.day_of_year != 40) | (HOURLY.index.hour % 2 == 0)]
    path = written(tmp_path, kept.rename_axis("time").reset_index(name="x"))
    right = HOURLY.resample("D").sum().drop(pd.Timestamp("2021-02-09"))
    assert_days(mp.Events.read(path, kind="subdaily", **TOP), right)
