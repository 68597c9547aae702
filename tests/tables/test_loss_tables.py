"""The tables of catastrophe models, and totals that are not counts. All the data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, by_flags, offered, totals, written

import pymc_mpmrf as mp

RNG = np.random.default_rng(0)
PERIODS = np.sort(np.r_[RNG.integers(3, 938, 299), 938])
EVENTS, LOSSES = RNG.integers(1, 90, 300), RNG.lognormal(10, 1, 300).round(2)
#: In the columns of a sample period loss table, by Oasis's Open Results Data.
ONE = pd.DataFrame(
    {
        "Period": PERIODS,
        "PeriodWeight": 0.001,
        "EventId": EVENTS,
        "Year": PERIODS,
        "Month": EVENTS % 12 + 1,
        "Day": EVENTS % 28 + 1,
        "Hour": 0,
        "Minute": 0,
        "SummaryId": 1,
        "SampleId": 1,
        "Loss": LOSSES,
        "ImpactedExposure": RNG.lognormal(15, 1, 300).round(2),
    }
)


def samples(labels, name="SampleId"):
    each = [ONE.assign(SampleId=x, Loss=LOSSES * (1 + n / 7)) for n, x in enumerate(labels)]
    return pd.concat(each).sort_index(kind="stable").rename(columns={"SampleId": name})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "claims", "vertex": "SummaryId"},
        {"kind": "claims", "vertex": "none", "date": "Period", "columns": ["Loss"]},
        {"vertex": "SummaryId", "date": "Period", "columns": ["Loss"], "occurrence": "EventId"},
    ],
)
@pytest.mark.parametrize(
    ("labels", "name"), [(range(1, 11), "SampleId"), ([1, 2, 3], "Lauf"), (["r1", "r2"], "k")]
)
def test_samples_are_not_added_up_whatever_is_stated(tmp_path, options, labels, name):
    path = written(tmp_path, samples(labels, name))
    assert name in offered(path, **options)[0].splitlines()[0]
    if options:
        amounts = by_first_offer(path, **options).amounts["amount"]
        assert amounts.sum() == pytest.approx(LOSSES.sum())


def test_the_mean_of_the_samples_is_not_offered_first(tmp_path):
    path = written(tmp_path, samples([-1, 1, 2])[["Period", "SampleId", "Loss"]])
    assert offered(path)[1][0][1]["where"] == {"SampleId": "1"}
    assert by_flags(path)[-1].counts.sum().sum() == 900


def test_the_parts_of_a_claim_may_be_stated_to_add_up(tmp_path):
    table = samples(["building", "contents"], "part")[["Period", "part", "Loss"]]
    assert totals(mp.Events.read(written(tmp_path, table), kind="claims", vertex="none")) == {
        "table": 600
    }


@pytest.mark.parametrize(
    ("name", "weight", "periods"),
    [
        ("PeriodWeight", 0.001, 1000),
        ("PeriodWeight", 0.0008, 1250),
        ("PeriodWeight", 0.000333, 3000),
        ("Gewicht", 0.001, 1000),
        ("share", 0.25, 938),
    ],
)
def test_equal_weights_give_the_number_of_periods(tmp_path, name, weight, periods):
    path = written(tmp_path, ONE.assign(PeriodWeight=weight).rename(columns={"PeriodWeight": name}))
    counts = mp.Events.read(path, columns="Loss").counts.iloc[:, 0]
    assert counts.tolist() == np.bincount(PERIODS, minlength=periods + 1)[1:].tolist()
    dated = mp.Events.read(path, columns="Loss", date="Year,Month,Day").counts.iloc[:, 0]
    assert periods == 938 or dated.tolist() == counts.tolist()
    assert len(mp.Events.read(path, columns="Loss", end=5000).counts) == 5000


def test_the_weight_is_never_taken_for_the_loss(tmp_path):
    table = ONE[["Period", "EventId", "Loss", "PeriodWeight"]]
    assert mp.Events.read(written(tmp_path, table)).counts.shape == (1000, 1)


@pytest.mark.parametrize("year", [PERIODS, 1, 2000 + EVENTS % 20])
def test_an_event_may_come_again_in_another_period(tmp_path, year):
    path = written(tmp_path, ONE.assign(Year=year))
    assert mp.Events.read(path).counts.shape == (1000, 1)
    events = mp.Events.read(path, occurrence="EventId")
    assert len(events.amounts) == len(ONE.groupby(["Period", "EventId"]))
    unweighted = written(tmp_path, ONE.assign(Year=year).drop(columns="PeriodWeight"))
    assert mp.Events.read(unweighted, occurrence="EventId").counts.equals(events.counts[:938])


def test_an_accounting_period_does_not_replace_the_date(tmp_path):
    table = ONE[["Month", "Day", "Loss"]].assign(Year=2001 + PERIODS // 100, Period=ONE["Month"])
    events = mp.Events.read(written(tmp_path, table), columns="Loss")
    assert events.counts.index.tolist() == [*range(2001, 2011)]


RATES = pd.DataFrame(
    {"event": np.arange(1, 41), "rate": RNG.uniform(0.001, 0.02, 40), "loss": LOSSES[:40]}
)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (RATES, {}),
        (RATES, {"kind": "claims", "date": "event", "columns": "loss"}),
        (RATES.set_axis(["Ereignis", "Häufigkeit", "Schaden"], axis=1), {}),
        (RATES.assign(event=EVENTS[:40] + 70_000, sd=LOSSES[40:80], rate=1e-4), {}),
        (RATES.assign(event=[f"EQ{n}" for n in range(40)], peril="quake").iloc[:, ::-1], {}),
    ],
)
def test_an_event_loss_table_is_named(tmp_path, table, options):
    with pytest.raises(ValueError, match="an event loss table") as caught:
        mp.Events.read(written(tmp_path, table), **options)
    assert re.findall(r"--[\w-]+", str(caught.value)) == ["--event-table"]


def test_a_rate_beside_dated_claims_is_no_event_loss_table(tmp_path):
    table = RATES.assign(event=2001 + RATES.index // 4).rename(
        columns={"event": "year", "rate": "tax"}
    )
    assert totals(mp.Events.read(written(tmp_path, table), columns="loss")) == {"table": 40}


@pytest.mark.parametrize(
    ("name", "level"), [("property", 14_000), ("Feuer", 250_000), ("claims", 2e6)]
)
def test_yearly_totals_of_money_are_not_counts(tmp_path, name, level):
    money = (level * RNG.lognormal(0, 0.08, 15)).round().astype(int)
    path = written(tmp_path, pd.DataFrame({"year": range(2010, 2025), name: money}))
    assert "looks like amounts" in offered(path)[0]
    assert mp.Events.read(path, kind="counts").counts.iloc[:, 0].tolist() == money.tolist()


@pytest.mark.parametrize(("name", "spread"), [("motor", 0), ("motor", 0.08), ("claim_count", 0.08)])
def test_many_events_may_still_be_counts(tmp_path, name, spread):
    counts = RNG.poisson(5000 * RNG.lognormal(0, spread, 15))
    path = written(tmp_path, pd.DataFrame({"year": range(2010, 2025), name: counts}))
    assert mp.Events.read(path).counts.iloc[:, 0].tolist() == counts.tolist()
