"""Values that cannot be real are never data, and genuine extremes always are."""

import numpy as np
import pandas as pd
import pytest
from helpers.reading import offered, written

import pymc_mpmrf as mp

RNG, DAYS = np.random.default_rng(0), pd.date_range("2001-01-01", "2002-12-31")
INCHES = pd.DataFrame({"a": RNG.exponential(0.2, 730).round(2)}, DAYS)
CLAIMS = pd.DataFrame(
    {
        "date": DAYS[::7][:100] + pd.to_timedelta(RNG.integers(7, size=100), "D"),
        "line": "a",
        "amount": RNG.uniform(1, 400, 100).round(2),
    }
)


def with_amounts(*first):
    return CLAIMS.assign(amount=[*first, *CLAIMS["amount"][len(first) :]])


@pytest.mark.parametrize(
    "code", [99.99, 99.9, 99, 9.99, 999.9, 65535, 1e20, 9.969209968386869e36, -1e30]
)
def test_a_certain_code_is_masked_with_a_note(code):
    events = mp.Events.from_daily(
        INCHES.mask(np.c_[DAYS.day == 5] & np.c_[DAYS.month < 4], code), quantile=0.9
    )
    assert len(events.daily) == 724
    assert "6 cells hold the code" in events.notes[0]


@pytest.mark.parametrize("extreme", [14.2, 1000.0])
def test_one_extreme_is_kept(extreme):
    events = mp.Events.from_daily(INCHES.mask(np.c_[DAYS == "2001-05-05"], extreme), quantile=0.9)
    assert (events.amounts["amount"].max(), events.notes) == (extreme, ())


def test_every_real_value_is_kept(data):
    for region in ("ireland", "colorado"):
        table = pd.read_csv(file := data / region / "daily_mm.csv", index_col=0)
        np.testing.assert_array_equal(
            mp.Events.read(file, quantile=0.98).daily, table.dropna(how="all")
        )
        for unit in (table / 25.4).round(2), (10 * table).round():
            assert (
                mp.Events.from_daily(unit, quantile=0.98).daily.count().sum() == table.count().sum()
            )
    for file, columns in (
        ("danish-fire/danishmulti.csv", ["Building", "Contents", "Profits"]),
        ("wisconsin/claims.csv", ["Claim"]),
    ):
        paid = pd.read_csv(data / file)[columns].to_numpy()
        np.testing.assert_array_equal(
            np.sort(mp.Events.read(data / file).amounts["amount"]), np.sort(paid[paid > 0])
        )


def test_a_lone_run_of_nines_among_claims_is_asked_about(tmp_path):
    path = written(tmp_path, with_amounts(9999))
    as_code, as_real = (mp.Events.read(path, **keywords) for _, keywords in offered(path)[1])
    assert (as_code.amounts["amount"].max() < 400, as_real.amounts["amount"].max()) == (True, 9999)


def test_a_stated_limit_is_no_code(tmp_path):
    events = mp.Events.read(written(tmp_path, with_amounts(9999, 9999, 9999)), limit=9999)
    assert events.amounts["censored"].sum() == 3


def test_a_refund_is_not_a_claim(tmp_path):
    options = {"missing": ["none"], "negative": "drop"}
    table = with_amounts(-99.99)
    for events in (
        mp.Events.from_claims(table, **options),
        mp.Events.read(written(tmp_path, table), **options),
    ):
        assert events.counts.sum().sum() == 99
    with pytest.raises(ValueError, match="a refund or a missing-value code"):
        mp.Events.from_claims(with_amounts(-99.99, -20), negative="drop")


def test_currencies(tmp_path):
    with pytest.raises(ValueError, match="currencies 'USD', 'JPY', 'GBP'"):
        mp.Events.read(written(tmp_path, with_amounts("USD 100", "JPY 15000", "£80")))
    events = mp.Events.read(written(tmp_path, with_amounts("USD 1000", "$1.5K", "$2,000.50")))
    assert events.amounts["amount"].nlargest(3).tolist() == [2000.5, 1500, 1000]


def test_the_largest_fill_value_gets_its_note():
    daily = pd.DataFrame({"a": np.arange(731) % 50.0}, pd.date_range("2000-01-01", periods=731))
    daily.iloc[5] = 1e308
    assert "code 1e+308" in " ".join(mp.Events.from_daily(daily, threshold=45).notes)
