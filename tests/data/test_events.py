import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp
from pymc_mpmrf.data.timeline import times_of


def rain(start="2000-01-01", end="2003-12-31", seed=0):
    days = pd.date_range(start, end)
    values = np.random.default_rng(seed).exponential(5, (len(days), 2)).round(1)
    return pd.DataFrame(values, days, ["a", "b"])


def slow_events(series, threshold, gap):
    """Walk through the days: [year of the start, peak, exceedances] for each cluster."""
    events, quiet = [], np.inf
    for day, value in series.asfreq("D").items():
        if value > threshold:
            if quiet >= gap:
                events.append([day.year, value, 0])
            events[-1][1:] = max(events[-1][1], value), events[-1][2] + 1
            quiet = 0
        else:
            quiet = np.inf if np.isnan(value) else quiet + 1
    return events


@given(st.integers(0, 999), st.integers(0, 4), st.sampled_from([3.0, 12.0]))
def test_peaks_match_a_walk_through_the_days(seed, gap, threshold):
    rng, daily = np.random.default_rng(seed), rain(seed=seed)
    daily = daily.mask(rng.random(daily.shape) < 0.02).drop(rng.choice(daily.index, 20))
    events = mp.Events.from_daily(
        daily.sample(frac=1, random_state=seed), threshold=threshold, gap=gap
    )
    for site in "ab":
        expected = slow_events(daily[site], threshold, gap)
        found = events.amounts.query("vertex == @site")[["period", "amount", "days"]]
        assert found.to_numpy().tolist() == expected
        assert events.counts[site].tolist() == [
            [e[0] for e in expected].count(y) for y in range(2000, 2004)
        ]


@pytest.mark.parametrize("place", ["ireland", "colorado"])
def test_the_published_counts_cell_for_cell(data, place):
    events = mp.Events.read(data / place / "daily_mm.csv", quantile=0.98)
    expected = pd.read_csv(data / place / "counts_q98.csv", index_col=0)
    pd.testing.assert_frame_equal(events.counts, expected.astype(float), check_names=False)
    assert any("months 4 to 10" in note for note in events.notes) == (place == "colorado")


def test_absent_is_missing_and_quiet_is_zero():
    daily = rain("2000-06-01").drop(pd.date_range("2002-01-01", periods=36))
    daily.loc["2001", "a"] = 0
    daily.loc["2002-03-01", "b"] = np.nan
    counts = mp.Events.from_daily(daily, threshold=10).counts
    assert counts.isna().to_numpy().tolist() == [
        [True, True],
        [False, False],
        [False, True],
        [False, False],
    ]
    assert counts.loc[2001, "a"] == 0
    assert mp.Events.from_daily(daily, threshold=10, max_missing=0.5).counts.notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "label", "first", "last"),
    [
        ({"period": "water_year"}, 2002, "2001-10-01", "2002-09-30"),
        ({"season": (11, 3)}, 2002, "2001-11-01", "2002-03-31"),
        ({"season": (5, 9)}, 2001, "2001-05-01", "2001-09-30"),
        ({"period": "month"}, "2001-02", "2001-02-01", "2001-02-28"),
        ({"period": "quarter"}, "2001-Q3", "2001-07-01", "2001-09-30"),
    ],
)
def test_periods(options, label, first, last):
    events = mp.Events.from_daily(rain(), threshold={"b": 8, "a": 6}, gap=0, **options)
    assert events.counts.loc[label].tolist() == (rain()[first:last] > [6, 8]).sum().tolist()


def test_time_zones_repeats_and_codes_change_nothing():
    expected = mp.Events.from_daily(rain(), quantile=0.9).counts
    for daily in (
        rain().tz_localize("Pacific/Auckland"),
        rain().tz_localize("Europe/London").tz_convert("UTC"),
        pd.concat([rain(), rain().iloc[:50]]),
        pd.concat([rain(), pd.DataFrame({"a": [9999], "b": [-999]}, rain().index[:1])]),
        rain().set_axis(rain().index.strftime("%d.%m.%Y")),
    ):
        pd.testing.assert_frame_equal(mp.Events.from_daily(daily, quantile=0.9).counts, expected)


@pytest.mark.parametrize(
    ("daily", "options", "message"),
    [
        (
            pd.concat([rain(), rain().iloc[:1] + np.array([0, 1])]),
            {"quantile": 0.9},
            "'b' has both.*2000-01-01",
        ),
        (rain(), {"threshold": {"a": 1, "b": 500}}, "'b' never exceeds"),
        (rain(), {"threshold": {"a": 1}}, "nothing for site 'b'"),
        (rain(), {}, "quantile such as"),
        (rain(), {"quantile": 98}, "below 1"),
        (rain().assign(b=-1), {"quantile": 0.9}, "'b' has -1 in row 2000-01-01"),
        (rain().assign(b="x"), {"quantile": 0.9}, "'b' has 'x'"),
        (rain().reset_index(drop=True), {"quantile": 0.9}, "not dates"),
        (rain().iloc[::2], {"quantile": 0.9}, "season="),
        (
            rain().mul(1000).assign(b=lambda d: d.b.replace(d.b.iloc[0], 9999)),
            {"quantile": 0.9},
            "Say which",
        ),
    ],
)
def test_bad_daily_data(daily, options, message):
    with pytest.raises(ValueError, match=message):
        mp.Events.from_daily(daily, **options)


CLAIMS = pd.DataFrame(
    {
        "date": ["2020-02-01", "2020-07-01", "2020-08-01", "2022-03-01", "2022-11-01"],
        "line": ["motor", "fire", "motor", "motor", "fire"],
        "paid": [10.0, 0.0, 30.0, np.nan, 5.0],
    }
)
LONG = {"vertex": "line", "amount": "paid"}


def test_long_claims():
    events = mp.Events.from_claims(CLAIMS, **LONG)
    assert events.counts.to_dict("list") == {"fire": [0, 0, 1], "motor": [2, 0, 1]}
    assert "1 claims of amount 0" in repr(events)
    large = mp.Events.from_claims(CLAIMS, **LONG, threshold={"motor": 10, "fire": 1})
    np.testing.assert_array_equal(large.counts["motor"], [1, 0, np.nan])
    assert mp.Events.from_claims(CLAIMS, **LONG, end="2022-11-01").counts.loc[2022].isna().all()


def test_negative_claims_need_a_decision():
    claims = CLAIMS.assign(paid=[10, -4, 3, 2, 1])
    with pytest.raises(ValueError, match="'fire' has the negative amount -4 in row 1"):
        mp.Events.from_claims(claims, **LONG)
    assert mp.Events.from_claims(claims, **LONG, negative="drop").counts.sum().sum() == 4


def test_wide_claims():
    wide = pd.DataFrame({"date": CLAIMS["date"], "x": [1, 0, 2, 3, 0], "y": [0, 5, 1, np.nan, 2]})
    events = mp.Events.from_claims(wide.assign(Total=wide.x + wide.y))
    np.testing.assert_array_equal(events.counts, [[2, 2], [0, 0], [1, np.nan]])
    assert mp.Events.from_claims(wide.replace(0, np.nan)).counts["y"].tolist() == [2, 0, 1]
    with pytest.raises(ValueError, match="not the sum"):
        mp.Events.from_claims(wide.assign(Total=7))


def test_a_record_that_stops_mid_year_leaves_that_year_missing():
    claims = pd.DataFrame({"date": pd.date_range("2020-01-03", "2022-06-30", freq="3D"), "x": 1.0})
    assert mp.Events.from_claims(claims).counts["x"].isna().tolist() == [False, False, True]


def test_danish_fires(data, danish_counts):
    events = mp.Events.read(data / "danish-fire" / "danishmulti.csv", period="month")
    pd.testing.assert_frame_equal(events.counts, danish_counts, check_names=False)
    assert "'Total' is the sum of the others" in repr(events)


def test_your_own_codes_add_to_the_customary_ones():
    daily = rain()
    daily.iloc[:2, 0] = -1, 9999
    assert mp.Events.from_daily(daily, threshold=10, missing=[-1]).amounts["amount"].max() < 60
    assert (
        mp.Events.from_daily(daily, threshold=10, missing=[-1, "none"]).amounts["amount"].max()
        == 9999
    )


def test_a_hole_in_the_claims_is_pointed_out():
    claims = pd.DataFrame({"date": pd.date_range("2015", "2020-12-31", freq="5D"), "x": 1.0})
    events = mp.Events.from_claims(claims[claims["date"].dt.year != 2017])
    assert "no claim at all in 2017" in repr(events)
    with pytest.raises(ValueError, match="'claim_id' does not look like a coverage"):
        mp.Events.from_claims(claims.assign(claim_id=7))
    with pytest.raises(ValueError, match="cuts through a quarter"):
        mp.Events.from_claims(claims, period="quarter", season=(3, 10))


def test_the_times_of_periods():
    assert times_of(pd.Index(["2019/20", "2000/01"])) == [2019, 2000]
    np.testing.assert_allclose(
        np.diff(times_of(pd.Index([200012, 200101, 200103]))), [1 / 12, 1 / 6]
    )
    assert times_of(pd.Index(["2020-Q4", "2021-Q1"])) == [2020.75, 2021]
    for unclear in (["spring", "autumn"], ["2011-12", "2012-13"]):
        with pytest.raises(ValueError, match="do not say when"):
            times_of(pd.Index(unclear))
