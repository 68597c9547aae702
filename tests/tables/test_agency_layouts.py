"""Invented files in the shapes of real ones, with the results that they were made to have."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, offered, totals, written

import pymc_mpmrf as mp

CASES, TOP = Path(__file__).with_name("cases"), {"quantile": 0.98}
DAYS = pd.date_range("2001-01-01", "2002-12-31", name="date")
HOURS = pd.date_range("2001-01-01", periods=24 * 365, freq="h", name="time")
RIVER, NORTH, SOUTH = (83.11, [3, 6]), (18.29, [6, 9]), (17.15, [7, 8])


@pytest.mark.parametrize(
    ("names", "sites"),
    [
        ("hydat-?.csv", {"01AA001": RIVER, "03CC003": (841.28, [5, 4])}),
        ("hydat-footer.csv", {"01AA001": RIVER}),
        ("tiny-negatives.csv", {"north": NORTH, "south": SOUTH}),
        ("site-*th.csv", {"site-north": NORTH, "site-south": SOUTH}),
        ("smhi-blocks.csv", {"Nederbördsmängd": (16.78, [6, 9])}),
        ("nrfa.csv", {"River 90001 at Town": RIVER}),
        ("camels-forcing.txt", {"camels-forcing": (16.63, [6, 8])}),
    ],
)
def test_daily_files(names, sites):
    events = mp.Events.read(sorted(CASES.glob(names)), **TOP)
    found = {
        site: (round(events.thresholds[site], 2), events.counts[site].dropna().tolist())
        for site in events.counts
    }
    assert found == sites


def test_a_peak_of_unknown_day_counts(tmp_path):
    events = mp.Events.read(CASES / "peaks-unknown-day.txt", columns="peak_va")
    assert (len(events.amounts), len(events.counts)) == (21, 21)
    text = pd.DataFrame({"rain": np.arange(730) % 7}, DAYS).to_csv()
    with pytest.raises(ValueError, match="row 33 has no day"):
        mp.Events.read(written(tmp_path, text.replace("2001-02-01", "2001-02-00")), **TOP)


@pytest.mark.parametrize(
    ("name", "way", "largest"),
    [("hourly-gusts.csv.gz", "max", 77.5), ("running-daily-total.csv.gz", "running", 14.6)],
)
def test_the_likeliest_daily_value_is_offered_first(name, way, largest):
    assert offered(CASES / name, **TOP)[1][0][1]["daily"] == way
    assert mp.Events.read(CASES / name, daily=way, **TOP).daily.max(axis=None) == largest


def test_running_totals_are_not_added_up_unasked():
    events = by_first_offer(CASES / "running-daily-total.csv.gz", kind="subdaily", **TOP)
    assert events.daily.max(axis=None) == 14.6


def hourly_rain():
    rng = np.random.default_rng(0)
    return pd.Series(rng.integers(1, 30, len(HOURS)) * (rng.random(len(HOURS)) < 0.1), HOURS)


@pytest.mark.parametrize("way", ["sum", "max", "mean"])
def test_a_days_value(tmp_path, way):
    path = written(tmp_path, hourly_rain().rename("x").reset_index())
    daily = mp.Events.read(path, daily=way, quantile=0.5).daily["x"]
    np.testing.assert_allclose(daily, hourly_rain().resample("D").agg(way), atol=1e-9)


@pytest.mark.parametrize("reset", [0, 1, 9, 20, None])
def test_a_running_total_gives_back_its_rain(tmp_path, reset):
    rain, start = hourly_rain(), reset or 0
    day = (HOURS - pd.Timedelta(hours=start)).normalize() + pd.Timedelta(days=int(start > 12))
    running = rain.cumsum() if reset is None else rain.groupby(day).cumsum()
    path = written(tmp_path, running.rename("x").reset_index())
    daily = mp.Events.read(path, daily="running", **TOP).daily["x"]
    assert len(daily) >= 364
    np.testing.assert_array_equal(daily, rain.groupby(day).sum()[daily.index])


def test_a_total_that_is_reset_twice_a_day(tmp_path):
    running = hourly_rain().groupby(HOURS.floor("12h")).cumsum().rename("x").reset_index()
    daily = mp.Events.read(written(tmp_path, running), daily="running", **TOP).daily["x"]
    np.testing.assert_array_equal(daily, hourly_rain().resample("D").sum())


def test_a_days_largest_can_do_without_some_hours(tmp_path):
    kept = hourly_rain()[(np.arange(len(HOURS)) % 17 > 0) & (HOURS < "2001-12-31 09:00")]
    path = written(tmp_path, kept.rename("x").reset_index())
    daily = mp.Events.read(path, daily="max", quantile=0.5).daily["x"]
    np.testing.assert_array_equal(daily, kept.resample("D").max()[:-1])


def test_a_file_for_each_site_and_year(tmp_path):
    for name in ("north", "south"):
        table = pd.read_csv(CASES / f"site-{name}.csv")
        for year, part in ((2001, table[:365]), (2002, table[365:])):
            written(tmp_path, part, f"{name}_{year}.csv")
    events = mp.Events.read(sorted(tmp_path.glob("*.csv")), **TOP)
    assert events.counts.to_dict("list") == {"north": NORTH[1], "south": SOUTH[1]}


def levels():
    noise = pd.Series(np.random.default_rng(0).exponential(1, 730), DAYS)
    return (noise.ewm(alpha=0.3).mean() - 1).round(2).to_frame("level")


def test_levels_below_a_datum(tmp_path):
    above = levels()["level"] > 0.8
    events = mp.Events.read(written(tmp_path, levels().reset_index()), threshold=0.8)
    assert totals(events) == {"level": (above & ~above.shift(fill_value=False)).sum()}
    with pytest.raises(ValueError, match=r"threshold -[.0-9]+, .* lower datum"):
        mp.Events.from_daily(levels() - 5, **TOP)


def test_a_code_among_negative_levels_is_asked_about(tmp_path):
    coded = levels()["level"].mask(DAYS.day == 1, -77)
    assert {"missing": ["-77"]} in [
        k for _, k in offered(written(tmp_path, coded.reset_index()), **TOP)[1]
    ]


def test_files_of_one_name_are_named_for_their_folders(tmp_path):
    for name in ("north", "south"):
        (tmp_path / name).mkdir()
        written(tmp_path / name, (CASES / f"site-{name}.csv").read_bytes())
    events = mp.Events.read(sorted(tmp_path.glob("*/table.csv")), **TOP)
    assert events.counts.to_dict("list") == {"north": NORTH[1], "south": SOUTH[1]}


def test_a_sites_years_in_several_files_stay_one_site(tmp_path):
    table = pd.read_csv(CASES / "site-north.csv")
    paths = [written(tmp_path, table[:380], "a.csv"), written(tmp_path, table[360:], "b.csv")]
    assert mp.Events.read(paths, **TOP).counts.to_dict("list") == {"pr": NORTH[1]}


def test_two_extracts_of_one_station_are_not_two_sites(tmp_path):
    table = pd.read_csv(CASES / "site-north.csv").assign(station="Byn")
    revised = table.assign(pr=1.1 * table["pr"])
    with pytest.raises(ValueError, match="'Byn' has both"):
        mp.Events.read([written(tmp_path, table, "a.csv"), written(tmp_path, revised)], **TOP)


def test_a_long_footer_is_left_out(tmp_path):
    text = (CASES / "site-north.csv").read_text() + "Legend,Meaning\n" + "E,estimated\n" * 40
    assert totals(mp.Events.read(written(tmp_path, text), **TOP)) == {"pr": 15}


def test_an_unknown_layout_shows_lines_of_pandas_that_run(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="from_daily") as caught:
        mp.Events.read(written(tmp_path, "date,a\n2001-01-01,1\n2001-01-02,1,2,3\n2001-01-03,1\n"))
    written(tmp_path, (CASES / "tiny-negatives.csv").read_bytes())
    monkeypatch.chdir(tmp_path)
    code = [line.strip() for line in str(caught.value).splitlines() if line.startswith("    ")]
    exec("\n".join(code), names := {})
    assert totals(names["events"]) == {"north": 15, "south": 15}


def test_control_characters_leave_a_name(tmp_path):
    for text in (
        "year,a\x07b,c\n2020,1,2\n2021,3,4\n",
        "year,site,n\n2020,a\x07b,1\n2020,c,2\n2021,a\x07b,3\n2021,c,4\n",
    ):
        events = mp.Events.read(written(tmp_path, text))
        assert totals(events) == {"ab": 4, "c": 6}
        assert any("Control characters" in note for note in events.notes)
