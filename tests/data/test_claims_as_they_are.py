"""Limits, inflation, and claims that have only a year."""

import numpy as np
import pandas as pd
import pytest

import pymc_mpmrf as mp

CLAIMS = pd.DataFrame(
    {
        "date": [
            "2020-03-01",
            "2020-09-01",
            "2021-02-01",
            "2021-06-01",
            "2022-05-01",
            "2022-12-01",
        ],
        "line": list("abaaba"),
        "paid": [100.0, 11, 50, 100, 12, 100],
    }
)


def events(claims=CLAIMS, **options):
    span = {"start": "2020-01-01", "end": "2022-12-31"}
    return mp.Events.from_claims(claims, vertex="line", amount="paid", **span | options)


def column(found, name):
    return found.amounts.sort_values("date")[name].tolist()


def test_amounts_at_or_past_a_limit_are_censored():
    found = events(limit={"b": np.inf, "a": 80})
    assert column(found, "amount") == [80, 11, 50, 80, 12, 80]
    assert column(found, "censored") == [True, False, False, True, False, True]
    assert found.limits.to_dict() == {"a": 80, "b": np.inf}
    assert "3 amounts are above their limit" in repr(found)


def test_a_pile_prompts_the_question_until_it_is_answered():
    assert "share the largest amount, 100. Is that a limit?" in repr(events())
    assert "Is that a limit" in repr(events(limit=500))
    assert "Is that a limit" not in repr(events(limit=100)) + repr(events(limit=np.inf))


def test_real_claims_have_no_pile(data):
    for file in ("danish-fire/danishmulti.csv", "wisconsin/claims.csv"):
        assert "Is that a limit" not in repr(mp.Events.read(data / file))


def test_a_rate_brings_amounts_to_the_next_period():
    expected = CLAIMS["paid"] * 1.1 ** np.array([3, 3, 2, 2, 1, 1])
    assert column(events(inflation=0.1), "amount") == pytest.approx(expected.tolist())


def test_the_threshold_rises_and_the_claims_below_it_go():
    found = events(inflation={2020: 50, 2021: 80, 2022: 90, 2023: 100}, threshold=10)
    assert found.thresholds.tolist() == [20, 20]
    assert column(found, "amount") == pytest.approx([200, 22, 62.5, 125, 1000 / 9])
    assert found.counts["b"].tolist() == [1, 0, 0]
    assert "1 claims then fall below" in repr(found)


def test_a_monthly_index_is_averaged_over_a_year():
    months = pd.date_range("2020-01", periods=36, freq="MS")
    index = pd.Series(np.repeat([50, 80, 100], 12) + np.tile([-1, 1], 18), months)
    assert column(events(inflation=index), "amount") == pytest.approx([200, 22, 62.5, 125, 12, 100])


def test_a_claim_at_the_limit_stays_censored_when_prices_fall():
    found = events(inflation=-0.1, limit=100)
    assert column(found, "censored") == [True, False, False, True, False, True]
    assert column(found, "amount")[0] == pytest.approx(72.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inflation": 3}, "0.03 for 3%"),
        ({"inflation": {2020: 100, 2022: 104}}, "no value for 2021"),
        ({"inflation": {2020: 0.02, 2021: 0.03, 2022: 0.02}}, "looks like yearly rates"),
        ({"inflation": {2020: 2.1, 2021: 2.6, 2022: 2.3}}, "looks like yearly rates"),
        ({"inflation": {2020: 1.1, 2021: 1.05, 2022: 1}}, "rates or factors"),
        ({"limit": 12, "threshold": 10, "inflation": 0.1}, "above 13.31 after inflation"),
        ({"limit": 5, "threshold": 10}, "limit of 'a' must be one amount above 10"),
        ({"limit": {"a": 100}}, "'b'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        events(**options)


def test_claims_with_only_a_year():
    claims = CLAIMS.assign(date=[2020, 2020, 2022, 2022, 2022, 2022])
    assert events(claims).counts["a"].to_dict() == {2020: 1, 2021: 0, 2022: 3}
    with pytest.raises(ValueError, match="only a year"):
        events(claims, period="month")


def test_a_period_that_is_nearly_covered_is_counted_with_a_note():
    claims = pd.DataFrame({"fire": 1.0}, pd.date_range("2010-02-01", "2012-12-31", freq="7D"))
    events = mp.Events.from_claims(claims, start="2010-02-01", end="2012-12-31", limit=np.inf)
    assert events.counts["fire"].iloc[0] == 48
    assert any("up to 31 of the days of" in note and "2010" in note for note in events.notes)
