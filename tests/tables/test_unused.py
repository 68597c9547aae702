"""A column that is left out may not change the answer. All the data are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, offered, totals, written
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app

CASES, TOP = Path(__file__).with_name("cases"), {"quantile": 0.98}
RNG, DAYS = np.random.default_rng(0), pd.date_range("2001-01-01", "2004-12-31")
RAIN = pd.DataFrame(
    {"date": DAYS, "rain": (RNG.exponential(6, 1461) * (RNG.random(1461) < 0.5)).round(1)}
)
CLAIMS = pd.DataFrame(
    {
        "date": DAYS[np.sort(RNG.integers(1461, size=200))],
        "line": RNG.choice(["home", "motor"], 200),
        "paid": RNG.lognormal(7, 1, 200).round(2),
    }
)
PAYMENTS = CLAIMS.assign(k=np.arange(200) * 7 + 1000).iloc[np.arange(400) // 2]
PAYMENTS = PAYMENTS.assign(
    paid=PAYMENTS["paid"] * np.tile([0.25, 0.75], 200),
    date=PAYMENTS["date"] + pd.to_timedelta(np.tile([0, 40], 200), "D"),
)
YEARS = pd.DataFrame({"Year": RNG.integers(1, 101, 200), "Loss": CLAIMS["paid"]})
LARGEST = RAIN.index.isin(RAIN["rain"].nlargest(3).index)


@pytest.mark.parametrize("name", ["pasted-twice.csv", "instalments.csv"])
def test_one_claim_in_several_rows(name):
    amounts = by_first_offer(CASES / name).amounts["amount"]
    assert (len(amounts), round(amounts.sum())) == (295, 10_863_781)


def test_the_flags_of_a_question_work():
    for name, flags in (("pasted-twice.csv", 1), ("instalments.csv", 1), ("instalments.csv", 4)):
        words, keywords = offered(CASES / name)[1][flags - 1]
        printed = CliRunner().invoke(app, ["fit", str(CASES / name), *words, "--dry-run"]).output
        assert f"Events: {len(mp.Events.read(CASES / name, **keywords).amounts):,};" in printed


def test_a_total_over_several_days_is_no_peak():
    events = mp.Events.read(
        CASES / "multi-day-total.csv", columns="Rainfall amount (millimetres)", **TOP
    )
    absent = DAYS[:730].difference(events.daily.index)
    assert absent.tolist() == pd.date_range("2001-07-20", "2001-07-26").tolist()
    assert any("Those 7 days are missing" in note for note in events.notes)


def test_totals_are_found_by_their_hours_and_absent_rows(tmp_path):
    table = RAIN.assign(z=np.where(RAIN.index % 100 == 50, 72, 24))
    table = table[~(table.index % 100).isin([48, 49])]
    events = mp.Events.read(written(tmp_path, table), columns="rain", **TOP)
    assert events.daily.index.tolist() == table["date"][table["z"] == 24].tolist()


def test_a_historic_peak_does_not_lengthen_the_record():
    events = by_first_offer(CASES / "peaks-historic.txt", columns="peak_va")
    assert events.counts.iloc[:, 0].tolist() == [1] * 20


def test_weighted_years_are_refused():
    with pytest.raises(ValueError, match="'PeriodWeight' looks like weights"):
        mp.Events.read(CASES / "weighted-years.csv", columns="Loss")


def test_payments_are_added_up_on_the_first_date(tmp_path):
    paths = [written(tmp_path, PAYMENTS.iloc[n::2], f"{n}.csv") for n in (0, 1)]
    right = mp.Events.from_claims(CLAIMS, vertex="line", amount="paid").amounts
    for files in (written(tmp_path, PAYMENTS), paths):
        pd.testing.assert_frame_equal(mp.Events.read(files, claim="k").amounts, right)
    last = mp.Events.read(paths, claim="k", repeats="last").amounts
    pd.testing.assert_frame_equal(last, right.assign(amount=0.75 * right["amount"]))


def test_the_latest_valuation_counts_in_any_order(tmp_path):
    table = PAYMENTS.assign(valued=PAYMENTS["date"], date=CLAIMS["date"])[::-1]
    events = mp.Events.read(written(tmp_path, table), date="date", claim="k", repeats="last")
    assert events.amounts["amount"].sum() == pytest.approx(0.75 * CLAIMS["paid"].sum())


def test_each_line_may_number_its_own_claims(tmp_path):
    path = written(tmp_path, CLAIMS.assign(k=CLAIMS.groupby("line").cumcount() * 3))
    right = mp.Events.from_claims(CLAIMS, vertex="line", amount="paid").amounts
    pd.testing.assert_frame_equal(mp.Events.read(path, claim="k").amounts, right)


def test_extracts_that_overlap_count_once(tmp_path):
    paths = [written(tmp_path, CLAIMS[:120], "a.csv"), written(tmp_path, CLAIMS[100:], "b.csv")]
    assert by_first_offer(paths).amounts["amount"].sum() == pytest.approx(CLAIMS["paid"].sum())


def test_a_payment_of_unknown_size_leaves_its_claim_unknown(tmp_path):
    path = written(tmp_path, PAYMENTS.assign(paid=PAYMENTS["paid"].mask(np.arange(400) == 0)))
    assert mp.Events.read(path, claim="k").amounts["amount"].isna().sum() == 1


def test_claims_numbers_in_several_files_are_asked_about(tmp_path):
    paths = [written(tmp_path, PAYMENTS.iloc[n::2], f"{n}.csv") for n in (0, 1)]
    assert len(by_first_offer(paths).amounts) == 200


def test_files_that_differ_in_an_unused_column_are_asked_about(tmp_path):
    flows = RAIN.rename(columns={"rain": "q"})
    paths = [
        written(tmp_path, flows[:730].assign(z=17, h=1), "a.csv"),
        written(tmp_path, flows[730:].assign(z=23, h=1), "b.csv"),
    ]
    assert list(by_first_offer(paths, columns="q", **TOP).counts) == ["17", "23"]
    assert list(mp.Events.read(paths, columns="q", ignore="z", **TOP).counts) == ["q"]


RAIN_OPTIONS = TOP | {"columns": ["rain"]}
SECOND = np.arange(1461) >= 730
ASKED = {
    "a flag on the peaks": (RAIN.assign(z=np.where(LARGEST, "A", "")), RAIN_OPTIONS, "largest"),
    "a number on the peaks": (RAIN.assign(z=LARGEST * 8), RAIN_OPTIONS, "largest"),
    "a flag on an idle year": (
        RAIN.assign(
            rain=RAIN["rain"] * (DAYS.year != 2002), flag=np.where(DAYS.year == 2002, "P", "")
        ),
        RAIN_OPTIONS,
        "always 0",
    ),
    "two identifiers": (RAIN.assign(id=SECOND + 70), RAIN_OPTIONS, "different sites"),
    "two rivers": (
        RAIN.assign(z=SECOND + 70, rain=RAIN["rain"] * (1 + 9 * SECOND)),
        RAIN_OPTIONS,
        "different sites",
    ),
    "payments": (PAYMENTS, {}, "separate claims"),
    "payments by year": (PAYMENTS.assign(date=1990 + PAYMENTS.index // 10), {}, "separate claims"),
    "copies": (pd.concat([CLAIMS, CLAIMS[::9]]).sort_values("date"), {}, "23 whole rows"),
    "one copy": (
        CLAIMS.assign(ref=[f"R{n}" for n in range(200)]).iloc[[0, *range(200)]],
        {},
        "1 whole row,",
    ),
    "a pasted year": (pd.concat([YEARS.assign(Year=2001)] * 2), {}, "whole rows"),
    "weights": (YEARS.assign(z=1 + YEARS["Year"] % 2 * 9), {"columns": ["Loss"]}, "weights"),
    "rates": (YEARS.assign(z=1 / (9 + YEARS["Loss"])), {"columns": ["Loss"]}, "weights or rates"),
    "a sample": (CLAIMS.assign(weight=np.resize([1, 10], 200)), {"columns": ["paid"]}, "weights"),
    "slow payments": (
        PAYMENTS.assign(date=PAYMENTS["date"] + pd.to_timedelta(np.tile([0, 180], 200), "D")),
        {},
        "separate claims",
    ),
    "a year's total so far": (
        RAIN.assign(rain=RAIN["rain"].groupby(DAYS.year).cumsum().round(1)),
        RAIN_OPTIONS,
        "running totals",
    ),
    "a tally": (CLAIMS.assign(count=RNG.integers(1, 4, 200)), {"columns": ["paid"]}, "several"),
    "a flag beside counts": (
        pd.DataFrame(
            {"year": range(1990, 2020), "a": RNG.poisson(6, 30), "b": RNG.integers(2, size=30)}
        ),
        {},
        "like a flag",
    ),
    "claims on most days": (
        pd.DataFrame({"date": DAYS, "x": RNG.lognormal(7, 1, 1461).round(2)})[
            RNG.random(1461) < 0.92
        ],
        {"threshold": 900},
        "claims, or daily",
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_a_column_that_matters_is_asked_about(name, tmp_path):
    table, options, words = ASKED[name]
    assert words in offered(written(tmp_path, table), **options)[0].splitlines()[0]


HARMLESS = {
    "rain": (
        RAIN.assign(
            quality=RNG.choice(["A", "E", "P"], 1461, p=[0.9, 0.07, 0.03]),
            form=np.where(RAIN["rain"] > 0, 6, 0),
            level=SECOND + 1,
            water_year=DAYS.year + (DAYS.month > 9),
        ),
        RAIN[["date", "rain"]],
        RAIN_OPTIONS,
    ),
    "claims": (
        CLAIMS.assign(
            claim_id=np.arange(200) * 3,
            policy=RNG.integers(150, size=200) * 11,
            town=[f"T{n}" for n in RNG.integers(60, size=200)],
            week=CLAIMS["date"].dt.strftime("%Y-W%U"),
            batch=[f"B{n // 9}" for n in range(200)],
            vehicle_weight=1000.5 + np.arange(200) * 7 % 900,
            status=RNG.choice(["open", "closed"], 200),
            share=RNG.random(200).round(3),
        ),
        CLAIMS,
        {"columns": ["paid"], "vertex": "line"},
    ),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_ordinary_columns_raise_no_question(name, tmp_path):
    full, bare, options = HARMLESS[name]
    found, right = (mp.Events.read(written(tmp_path, table), **options) for table in (full, bare))
    pd.testing.assert_frame_equal(found.amounts, right.amounts)


def test_round_amounts_repeat_by_chance(tmp_path):
    table = CLAIMS.assign(date=CLAIMS["date"].dt.year, paid=CLAIMS["paid"] // 500 * 500 + 500)
    assert table.duplicated().sum() > 50
    assert (
        len(mp.Events.read(written(tmp_path, table.rename(columns={"date": "year"}))).amounts)
        == 200
    )


def test_rare_events_beside_others_are_a_site(tmp_path):
    table = pd.DataFrame({"year": range(2000, 2012), "a": [0, 1, 0] * 4, "b": [2, 0, 1] * 4})
    assert totals(mp.Events.read(written(tmp_path, table))) == {"a": 4, "b": 12}


def assert_every_option_reads(path, options):
    try:
        mp.Events.read(path, **options)
    except ValueError as error:
        lines = str(error).splitlines()
        assert len(set(lines)) == len(lines)
        for sentences in (line.strip(" .:").split(". ") for line in lines):
            assert len(set(sentences)) == len(sentences)
        for _, keywords in offered(path, **options)[1] if "in Python," in str(error) else ():
            assert len(mp.Events.read(path, **options | keywords).counts)


@pytest.mark.parametrize("name", ["peaks-historic.txt", "weighted-years.csv", "instalments.csv"])
def test_every_option_reads_a_case(name):
    assert offered(CASES / name)[1]
    assert_every_option_reads(CASES / name, {})


EXTRAS = {
    "z": lambda n: np.arange(n) // 2 * 7,
    "id": lambda n: np.arange(n) * 2 // n,
    "kind": lambda n: np.resize(["u", "v", "v"], n),
    "when": lambda n: np.resize(["12:30", "", "7:05"], n),
    "told": lambda n: np.resize(DAYS[::3].strftime("%d/%m/%y"), n),
    "unit": lambda n: np.resize(["USD", "EUR"], n),
    "x": lambda n: np.resize(["1.5", "nil", "2", "-1", "9999", "3", "?!", "#REF!"], n),
}


@settings(max_examples=30)
@given(
    st.sampled_from(sorted(ASKED)),
    st.lists(st.sampled_from(sorted(EXTRAS)), max_size=2, unique=True),
    st.booleans(),
)
def test_every_option_reads_the_file_and_no_message_repeats(tmp_path_factory, name, extras, bare):
    table, options, _ = ASKED[name]
    table = table.assign(**{extra: EXTRAS[extra](len(table)) for extra in extras})
    path = written(tmp_path_factory.getbasetemp(), table)
    assert_every_option_reads(path, {} if bare else options)


@pytest.mark.parametrize("scale", [1, -1, 0.5])
def test_a_measurement_in_whole_numbers_is_no_flag(tmp_path, scale):
    rng = np.random.default_rng(1)
    wind = rng.weibull(2, 1461) * 4
    gusts = RAIN[["date"]].assign(gust=(2 * wind + rng.exponential(1, 1461)).round(1))
    options = {"columns": "gust", "threshold": 19}
    found = mp.Events.read(written(tmp_path, gusts.assign(z=wind.round() * scale)), **options)
    right = mp.Events.from_daily(gusts.set_index("date"), threshold=19)
    assert found.amounts["amount"].tolist() == right.amounts["amount"].tolist()


def test_classes_of_the_values_are_no_flag(tmp_path):
    classes = pd.cut(RAIN["rain"], [-1, 0, 3, 8, 22, 999], labels=["dry", "a", "b", "c", "heavy"])
    found = mp.Events.read(written(tmp_path, RAIN.assign(z=classes)), **RAIN_OPTIONS)
    assert found.daily["table"].tolist() == RAIN["rain"].tolist()


def test_a_code_on_the_peaks_is_asked_about_among_other_codes(tmp_path):
    codes = np.where(LARGEST, 9, (RAIN["rain"] > 0) * np.resize([6, 6, 7, 8], 1461))
    assert "largest" in offered(written(tmp_path, RAIN.assign(z=codes)), **RAIN_OPTIONS)[0]


@pytest.mark.parametrize("before", ["", "unknown"])
@pytest.mark.parametrize("seed", range(4))
def test_a_column_that_was_filled_only_lately_marks_no_historic_events(tmp_path, before, seed):
    rng = np.random.default_rng(seed)
    days = np.r_[
        np.sort(rng.integers(16_000, size=170)), 16_000 + np.sort(rng.integers(400, size=30))
    ]
    table = CLAIMS.assign(date=pd.Timestamp("1975-01-01") + pd.to_timedelta(days, "D"))
    table["z"] = np.r_[[before] * 170, rng.choice(["east", "west"], 30)]
    assert len(mp.Events.read(written(tmp_path, table), vertex="line").amounts) == 200
