"""The window that is chosen from the lags between sites."""

import numpy as np
import pandas as pd
import pytest
from helpers.fits import spec_of
from helpers.rivers import river
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp
from pymc_mpmrf.data.events import record_of
from pymc_mpmrf.data.lags import bands_of
from pymc_mpmrf.results.check import with_causes
from pymc_mpmrf.results.checks import _window_check
from pymc_mpmrf.results.wording import sentences


def chosen(daily, **options):
    return mp.Events.from_daily(daily, window="auto", **options or {"quantile": 0.98})


def window(events):
    return record_of(events).source.window


def two_year_flood(events):
    floods = events.amounts.groupby("occurrence").agg({"period": "first", "amount": "sum"})
    return floods.groupby("period")["amount"].max().median()


@pytest.mark.parametrize("shape", [{}, {"wetness": 0.5}, {"travel": 5, "gauges": 2}])
def test_a_river_gets_whole_floods(shape):
    ratios = []
    for seed in range(5):
        daily, floods = river(seed, **shape)
        true = floods.sum(axis=1).groupby(level=0).max().median()
        cut = mp.Events.from_daily(daily, quantile=0.98)
        ratios.append([two_year_flood(events) / true for events in (chosen(daily), cut)])
    whole, cut = np.mean(ratios, axis=0)
    assert whole == pytest.approx(1, abs=0.06)
    assert cut < 0.75


@pytest.mark.parametrize("wetness", [0, 1])
def test_seasons_and_wet_years_are_no_lag(wetness):
    """The rule's false alarms are below 2.5%, and none came in 200 such records."""
    assert {window(chosen(river(seed, 0, wetness=wetness)[0])) for seed in range(5)} == {2}


@pytest.mark.parametrize("name", ["ireland", "colorado"])
@pytest.mark.parametrize("quantile", [0.9, 0.98])
def test_real_rain_stays_at_two_days(data, name, quantile):
    daily = pd.read_csv(data / name / "daily_mm.csv", index_col=0, parse_dates=True)
    assert window(chosen(daily, quantile=quantile)) == 2


@given(st.integers(0, 10**6))
def test_the_pairs_are_those_of_a_double_loop(seed):
    daily = river(seed, years=3, gauges=3)[0]
    daily = daily.mask(np.random.default_rng(seed).random(daily.shape) < 0.02)
    events = chosen(daily)
    days = [own["date"] for _, own in events.amounts.groupby("vertex")]
    for band in bands_of(events.daily, events.amounts)[::3]:
        lags = [(b - a).days for a in days[band.sites[0]] for b in days[band.sites[1]]]
        assert (
            band.found == sum(band.first <= lag <= band.last for lag in lags) or band.p_value == 1
        )
    assert window(chosen(daily.iloc[:, ::-1])) == window(events)


def test_a_window_that_splits_fails_a_check_that_names_it():
    def check(days):
        spec = spec_of(mp.Events.from_daily(river(0)[0], quantile=0.98, window=days))
        return with_causes(_window_check(spec, np.random.default_rng(0)), spec.options)[0], spec

    (short, spec), days = check(2), window(chosen(river(0)[0]))
    assert not short.passed
    assert f"(--window auto): {days} days here" in sentences(short.problem(spec.options))
    assert check(days)[0].passed
    assert check("auto")[0].passed


def test_other_data_and_other_words(tmp_path):
    daily = river(0, years=3)[0]
    assert window(chosen(daily[["gauge1"]])) == 2
    assert "chosen from the lags" in repr(chosen(daily))
    with pytest.raises(ValueError, match="window, unless it is a number of days"):
        mp.Events.from_daily(daily, quantile=0.98, window="wide")
    (path := tmp_path / "counts.csv").write_text("year,a,b\n2020,3,1\n2021,0,2\n2022,4,4\n")
    assert mp.Events.read(path, window="auto").counts.shape == (3, 2)
    with pytest.raises(ValueError, match="'window' does not apply"):
        mp.Events.read(path, window=3)
