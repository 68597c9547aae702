"""Tables with a column for each day or month, and amounts whose multiplier stands beside them."""

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, offered, totals, written

import pymc_mpmrf as mp

RNG, DAYS = np.random.default_rng(0), pd.date_range("2001-01-01", "2003-12-31")
RAIN = pd.DataFrame(RNG.exponential(6, (len(DAYS), 2)).round(1), DAYS, ["north", "south"])
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def by_day(spare, name="d{}"):
    long = RAIN.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day)
    long = long.melt(["year", "month", "day"], var_name="station")
    wide = long.pivot(index=["station", "year", "month"], columns="day", values="value")
    return wide.astype(object).fillna(spare).rename(columns=name.format).reset_index()


def same_as_rain(events):
    expected = mp.Events.from_daily(RAIN, threshold=15)
    assert events.counts.to_numpy().tolist() == expected.counts.to_numpy().tolist()
    columns = ["date", "vertex", "amount"]
    assert events.amounts[columns].values.tolist() == expected.amounts[columns].values.tolist()


@pytest.mark.parametrize(
    ("spare", "name"), [("", "d{}"), ("NA", "Day {:02d}"), (-999, "VALUE{}"), ("", "{}")]
)
def test_a_column_for_each_day(tmp_path, spare, name):
    same_as_rain(mp.Events.read(written(tmp_path, by_day(spare, name)), threshold=15))


def test_zeros_on_days_that_do_not_exist_are_asked_about(tmp_path):
    same_as_rain(by_first_offer(written(tmp_path, by_day(0)), threshold=15))


def test_thirty_one_sites_are_not_days(tmp_path):
    counts = pd.DataFrame(RNG.poisson(3, (24, 31)), columns=[f"s{n + 1}" for n in range(31)])
    table = counts.assign(year=np.repeat([2001, 2002], 12), month=np.tile(np.arange(1, 13), 2))
    assert totals(mp.Events.read(written(tmp_path, table))) == counts.sum().to_dict()


def test_a_column_for_each_month_is_asked_about(tmp_path):
    counts = pd.DataFrame(RNG.poisson(3, (6, 12)), columns=MONTHS)
    table = counts.assign(site=list("aaabbb"), year=[2001, 2002, 2003] * 2)
    events = by_first_offer(written(tmp_path, table))
    assert events.counts["b"].tolist() == counts[3:].to_numpy().ravel().tolist()
    assert str(events.counts.index[13]) == "2002-02"


def test_a_multiplier_in_another_column(tmp_path):
    size, letter = RNG.lognormal(2, 1, 90).round(2), RNG.choice(["K", "M", "B", ""], 90)
    days = DAYS[np.sort(RNG.integers(len(DAYS), size=90))]
    path = written(tmp_path, pd.DataFrame({"date": days, "damage": size, "exp": letter}))
    expected = size * pd.Series(letter).map({"K": 1e3, "M": 1e6, "B": 1e9, "": 1})
    assert offered(path)[1][0][1]["columns"] == ["damage,exp"]
    found = by_first_offer(path).amounts["amount"]
    assert sorted(found) == pytest.approx(sorted(expected))
    with pytest.raises(ValueError, match="a --column of its own"):
        mp.Events.read(path, columns="exp,damage")
