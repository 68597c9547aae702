"""Which events belong together, and what is known of the gaps."""

import numpy as np
import pandas as pd
import pytest
from helpers.fits import spec_of
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp

DAYS = pd.date_range("2001-01-01", "2002-12-31")
CLAIMS = pd.DataFrame(
    {
        "date": ["2001-12-31", "2002-01-02", "2002-01-02", "2002-05-01", "2002-05-01"],
        "event": ["storm", "storm", "storm", "fire", "theft"],
        "line": ["home", "home", "motor", "home", "motor"],
        "amount": [4.0, 3.0, 9.0, 8.0, 7.0],
    }
)
WHOLE = {"start": "2001-01-01", "end": "2002-12-31"}


def daily(**peaks):
    table = pd.DataFrame(0.0, DAYS, list(peaks))
    for site, days in peaks.items():
        table.loc[DAYS[list(days)], site] = 50.0
    return table


def groups(events):
    day = (events.amounts["date"] - DAYS[0]).dt.days.astype(str)
    return list(
        (events.amounts["vertex"] + day).groupby(events.amounts["occurrence"]).agg(" ".join)
    )


def test_the_window_runs_from_the_first_peak():
    rain = daily(a=[10, 20], b=[11, 22], c=[12, 20])
    assert groups(mp.Events.from_daily(rain, threshold=30)) == ["a10 b11", "c12", "a20 c20", "b22"]
    assert groups(mp.Events.from_daily(rain, threshold=30, window=3)) == [
        "a10 b11 c12",
        "a20 b22 c20",
    ]
    with pytest.raises(ValueError, match="window"):
        mp.Events.from_daily(rain, threshold=30, window=0)


@given(st.lists(st.sets(st.integers(0, 30), min_size=1), min_size=3, max_size=3), st.integers(1, 6))
def test_a_site_is_hit_once_whatever_the_order(peaks, window):
    rain = daily(**dict(zip("abc", peaks, strict=True)))
    events, other = (
        mp.Events.from_daily(r, threshold=1, gap=0, window=window)
        for r in (rain, rain[list("cab")])
    )
    assert not events.amounts.duplicated(["occurrence", "vertex"]).any()
    assert (events.amounts.groupby("occurrence")["date"].agg(np.ptp).dt.days < window).all()
    assert [set(g.split()) for g in groups(events)] == [set(g.split()) for g in groups(other)]


def test_a_gap_costs_only_its_days():
    rain = daily(a=[10, 100, 400], b=[10, 400], c=[300, 401])
    rain.loc[DAYS[73:146], "b"] = np.nan
    spec = spec_of(mp.Events.from_daily(rain, threshold=30), occurrences=True, severity=None)
    seen = spec.occurrences
    assert np.isnan(spec.counts.loc[2001, "b"])
    assert len(seen.vertex) == 7
    assert seen.gaps[seen.pattern].sum(axis=1).tolist() == [0, 1, 0, 0]
    np.testing.assert_allclose(seen.shares @ ~seen.gaps[seen.spells[:, 1]], [2, 1.8, 2])
    times = np.linspace(0.0005, 0.9995, 1000)
    assert seen.gaps[seen.patterns_at(np.zeros(1000, int), times)].sum(axis=0).tolist() == [
        0,
        200,
        0,
    ]


def test_claims_of_one_event_are_added_up(tmp_path):
    events = mp.Events.from_claims(CLAIMS, occurrence="event", threshold=5, **WHOLE)
    assert events.counts.to_numpy().tolist() == [[1, 1], [1, 1]]
    storm = events.amounts[events.amounts["occurrence"] == "storm"]
    assert storm[["period", "vertex", "amount"]].to_numpy().tolist() == [
        [2001, "home", 7],
        [2001, "motor", 9],
    ]
    CLAIMS.to_csv(tmp_path / "claims.csv", index=False)
    read = mp.Events.read(tmp_path / "claims.csv", occurrence="Event", threshold=5, **WHOLE)
    pd.testing.assert_frame_equal(read.amounts, events.amounts, check_dtype=False)
    unknown = mp.Events.from_claims(
        CLAIMS.assign(amount=[4, None, 9, 8, 7]), occurrence="event", **WHOLE
    )
    assert unknown.amounts["amount"].isna().tolist() == [True, False, False, False]


def test_a_wide_row_is_an_occurrence_and_a_shared_date_is_not(tmp_path):
    wide = pd.DataFrame(
        {"date": ["2001-03-01"] * 2 + ["2002-04-01"], "x": [1, 2, 0], "y": [3, 0, 4.5]}
    )
    events = mp.Events.from_claims(wide, **WHOLE)
    assert events.amounts.groupby("occurrence")["amount"].sum().tolist() == [4, 2, 4.5]
    joined = mp.Events.from_claims(wide.assign(id=[7, 7, 8]), occurrence="id", **WHOLE)
    assert joined.amounts["amount"].tolist() == [3, 3, 4.5]
    for name in "xy":
        wide[["date", name]].to_csv(tmp_path / f"{name}.csv", index=False)
    apart = mp.Events.read(sorted(tmp_path.iterdir()), kind="claims", **WHOLE)
    for none in (apart, mp.Events.from_claims(CLAIMS, **WHOLE), events.counts):
        with pytest.raises(ValueError, match="a shared date is not enough"):
            mp.fit(none, occurrences=True)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["a", "a", None, "b", "c"], "'event' is empty in row 2"),
        (["a", "b", "b", "b", "c"], "'b' has claims from 2002-01-02 to 2002-11-01"),
    ],
)
def test_doubtful_labels(labels, message):
    claims = CLAIMS.assign(event=labels, date=CLAIMS["date"].replace("2002-05-01", "2002-11-01"))
    with pytest.raises(ValueError, match=message):
        mp.Events.from_claims(claims, occurrence="event")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"occurrence": [1, 2, None]}, "Row 2 of amounts has no occurrence"),
        (
            {"occurrence": [1, 1, 1]},
            "Row 2 of amounts has a vertex that its occurrence has already hit",
        ),
        ({"occurrence": [1, 2, 2]}, "occurrence 2 is in several periods"),
        ({"period": [0, 0, 0]}, "'a' has 1 events in period 0, but 2 rows"),
    ],
)
def test_amounts_of_your_own(change, message):
    amounts = pd.DataFrame(
        {"period": [0, 0, 1], "vertex": list("aba"), "amount": 2.0, "occurrence": [1, 1, 2]}
    )
    counts = pd.DataFrame({"a": [1, 1], "b": [1, 0]})
    assert len(spec_of(mp.Events(counts, amounts), occurrences=True).occurrences.period) == 2
    with pytest.raises(ValueError, match=message):
        spec_of(mp.Events(counts, amounts.assign(**change)), occurrences=True)


def test_diagnostics_see_a_window_that_is_too_short():
    """Each simulated storm takes five days to cross five sites."""
    days, rng = pd.date_range("1951-01-01", "2010-12-31"), np.random.default_rng(0)
    storms = rng.random(len(days)) < 0.01
    rain = pd.DataFrame({site: 50.0 * np.roll(storms, site) for site in range(5)}, days)
    short, long = (mp.Events.from_daily(rain, threshold=30, window=w) for w in (1, 5))
    for events in (short, long):
        events.amounts["amount"] = np.nan
    assert short.diagnostics()["verdict"].str.endswith("not Poisson: try a longer window").all()
    assert long.diagnostics()["occurrence_p"].min() > 0.01


@pytest.mark.parametrize(("name", "count"), [("ireland", 1301), ("colorado", 1161)])
def test_real_storms(data, name, count):
    events = mp.Events.read(data / name / "daily_mm.csv", quantile=0.98)
    assert events.amounts["occurrence"].nunique() == count
