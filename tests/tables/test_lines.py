"""What is a line, and what only looks like one. All the data are simulated."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers.reading import by_first_offer, by_flags, offered, totals, written

import pymc_mpmrf as mp

RNG, DAYS = np.random.default_rng(0), pd.date_range("2016-01-01", "2023-12-31")
WHEN = DAYS[np.sort(RNG.integers(len(DAYS), size=180))]
CLAIMS = pd.DataFrame({"date": WHEN, "paid": RNG.lognormal(8, 1, 180).round(2)})
LINES = np.tile(["fire", "marine", "motor", "fire"], 45)
BY_LINE = {"fire": 90, "marine": 45, "motor": 45}
MONATE = "Jänner Feber März April Mai Juni Juli August September Oktober November Dezember"
DATE_LABELS = {
    "treaty years": WHEN.strftime("UY%Y"),
    "fiscal years": (WHEN - pd.Timedelta(days=96)).strftime("FY%y"),
    "late claims": (WHEN - pd.to_timedelta(RNG.integers(365, size=180), "D")).strftime("UY%Y"),
    "policy years from 0": [
        f"PY{year - 2015}" for year in (WHEN - pd.to_timedelta(np.arange(180) * 37 % 365, "D")).year
    ],
    "months": WHEN.strftime("%b"),
    "months in German": np.array(MONATE.split())[WHEN.month - 1],
    "quarters": "Q" + WHEN.quarter.astype(str),
    "halves": np.where(WHEN.month < 7, "H1", "H2"),
    "quarters of years": WHEN.to_period("Q").astype(str),
    "seasons": np.array(["hiver", "printemps", "été", "automne"])[WHEN.month % 12 // 3],
    "weekdays": WHEN.day_name(),
}


@pytest.mark.parametrize("labels", DATE_LABELS)
def test_a_label_of_the_date_is_no_line(tmp_path, labels):
    table = CLAIMS.assign(k=DATE_LABELS[labels]).sample(frac=1, random_state=0)
    events = mp.Events.read(written(tmp_path, table))
    assert totals(events) == {"table": 180}
    assert events.amounts["amount"].sum() == pytest.approx(CLAIMS["paid"].sum())
    beside = table.assign(sparte=pd.Series(LINES))
    assert totals(mp.Events.read(written(tmp_path, beside))) == BY_LINE


def test_a_label_of_the_year_is_no_line_where_claims_have_only_years(tmp_path):
    table = pd.DataFrame({"year": WHEN.year, "paid": CLAIMS["paid"], "k": WHEN.strftime("UY%Y")})
    assert totals(mp.Events.read(written(tmp_path, table))) == {"table": 180}


def test_a_label_of_the_date_is_no_site(tmp_path):
    table = pd.DataFrame(
        {"date": DAYS, "x": RNG.exponential(5, len(DAYS)), "k": DAYS.strftime("WY%Y")}
    )
    assert list(mp.Events.read(written(tmp_path, table), quantile=0.98).counts) == ["x"]


@pytest.mark.parametrize(
    "labels",
    [np.where(WHEN.year < 2020, "shop", "van"), np.where(WHEN.quarter % 4 < 2, "frost", "hail")],
)
def test_lines_that_take_turns_are_asked_about_unless_named_as_lines(tmp_path, labels):
    right = pd.Series(labels).value_counts().to_dict()
    assert totals(mp.Events.read(written(tmp_path, CLAIMS.assign(line=labels)))) == right
    path = written(tmp_path, CLAIMS.assign(k=labels))
    assert [totals(events) for events in by_flags(path)] == [{"table": 180}, right]


@pytest.mark.parametrize(
    "labels", [WHEN.strftime("W%V"), np.where(np.arange(180) == 50, "Jan", WHEN.strftime("%b"))]
)
def test_labels_that_nearly_follow_the_date_are_asked_about(tmp_path, labels):
    assert totals(by_first_offer(written(tmp_path, CLAIMS.assign(k=labels)))) == {"table": 180}


def test_claims_that_come_in_storms_keep_their_causes(tmp_path):
    storms = np.arange(180) // 9
    when = WHEN[storms * 9] + pd.to_timedelta(np.random.default_rng(1).integers(4, size=180), "D")
    causes = np.array(["hail", "wind", "flood", "frost"])[storms % 4]
    events = mp.Events.read(written(tmp_path, CLAIMS.assign(date=when, k=causes)))
    assert totals(events) == dict.fromkeys(causes, 45)


def test_numbered_parts_that_follow_one_another_are_one_line(tmp_path):
    paths = [
        written(tmp_path, CLAIMS[:90], "part1.csv"),
        written(tmp_path, CLAIMS[90:], "part2.csv"),
    ]
    assert totals(mp.Events.read(paths)) == {"part": 180}
    paths = [written(tmp_path, CLAIMS[n::2], f"part{n + 1}.csv") for n in (0, 1)]
    assert totals(mp.Events.read(paths)) == {"part1": 90, "part2": 90}


def test_each_folder_may_number_its_own_claims(tmp_path):
    table = CLAIMS.assign(claim_id=CLAIMS.groupby(LINES).cumcount())
    assert totals(mp.Events.read(split(tmp_path, "{line}/claims.csv", table))) == BY_LINE


def test_periods_in_a_column_of_lines_are_asked_about(tmp_path):
    path = written(tmp_path, CLAIMS.assign(class_=DATE_LABELS["treaty years"]))
    assert totals(by_first_offer(path)) == {"table": 180}


@pytest.mark.parametrize(
    "labels",
    [
        np.sort(LINES)[np.argsort(np.argsort(np.arange(180) + RNG.normal(0, 30, 180)))],
        np.tile(["L19", "L20", "L21"], 60),
        np.where(np.isin(WHEN.month, [6, 7, 8]) & (LINES == "fire"), "hail", "other"),
    ],
    ids=["overlapping", "numbered like years", "seasonal"],
)
def test_lines_that_share_some_time_raise_no_question(tmp_path, labels):
    events = mp.Events.read(written(tmp_path, CLAIMS.assign(k=labels).sort_values("k")))
    assert totals(events) == pd.Series(labels).value_counts().to_dict()


def split(folder, pattern, table=CLAIMS):
    names = [
        pattern.format(line=line, year=year) for line, year in zip(LINES, WHEN.year, strict=True)
    ]
    for name, rows in table.groupby(np.array(names)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        written(folder, rows, name)
    return sorted(folder.rglob("*.csv"))


@pytest.mark.parametrize("amount", ["paid", "Schaden"])
@pytest.mark.parametrize(
    "pattern",
    [
        "{line}/claims.csv",
        "{line}.csv",
        "{line}/{year}/claims.csv",
        "{year}/{line}.csv",
        "{line}/claims_{year}.csv",
        "{line}_{year}.csv",
        "lob={line}/part.csv",
    ],
)
def test_files_or_folders_name_the_lines(tmp_path, pattern, amount):
    paths = split(tmp_path, pattern, CLAIMS.rename(columns={"paid": amount}))
    assert totals(mp.Events.read(paths)) == BY_LINE


@pytest.mark.parametrize("table", [CLAIMS, CLAIMS.assign(k=DATE_LABELS["treaty years"])])
@pytest.mark.parametrize("pattern", ["{year}/claims.csv", "claims_{year}.csv", "{year}.csv"])
def test_yearly_files_are_one_line(tmp_path, pattern, table):
    assert totals(mp.Events.read(split(tmp_path, pattern, table))) == {"claims": 180}


def test_extracts_in_two_folders_are_one_line(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
    paths = [written(tmp_path / "old", CLAIMS[:100]), written(tmp_path / "new", CLAIMS[100:])]
    assert totals(mp.Events.read(paths)) == {"table": 180}
    written(tmp_path / "new", CLAIMS[80:])
    assert totals(by_first_offer(paths)) == {"table": 180}


@pytest.mark.parametrize("keys", [["line"], ["line", "year"], ["year"]])
def test_partitions_of_parquet_are_columns(tmp_path, keys):
    table = CLAIMS.assign(line=LINES, year=WHEN.year)
    table.to_parquet(tmp_path, partition_cols=keys)
    paths = sorted(tmp_path.rglob("*.parquet"))
    assert totals(mp.Events.read(paths)) == totals(mp.Events.read(paths, vertex="line")) == BY_LINE


def test_a_partition_beside_another_label_is_asked_about(tmp_path):
    table = CLAIMS.assign(line=LINES, cause=RNG.choice(["theft", "water"], 180))
    table.to_parquet(tmp_path, partition_cols=["line"])
    assert totals(by_first_offer(sorted(tmp_path.rglob("*.parquet")))) == BY_LINE


@pytest.mark.parametrize("name", ["All Other Perils", "All Risks", "All-in"])
def test_a_line_is_no_total_by_its_first_word(tmp_path, name):
    table = CLAIMS.assign(line=np.where(LINES == "fire", name, LINES))
    assert totals(mp.Events.read(written(tmp_path, table))) == {name: 90, "marine": 45, "motor": 45}


@pytest.mark.parametrize(("name", "more"), [("All lines", 0), ("All lines", 2), ("Ensemble", 0)])
def test_a_total_is_known_by_its_values(tmp_path, name, more):
    counts = pd.DataFrame(RNG.poisson(5, (15, 2)), range(2001, 2016), ["a", "b"])
    table = counts.assign(**{name: counts.sum(axis=1) + more}).rename_axis("year").reset_index()
    path = written(tmp_path, table.melt("year", var_name="line"))
    assert name in offered(path)[0]
    assert totals(by_first_offer(path)) == counts.sum().to_dict()


@pytest.mark.parametrize("typed", ["NFC", "NFD"])
def test_an_accent_in_a_files_name_matches_however_it_is_encoded(tmp_path, typed):
    table = pd.DataFrame({"date": DAYS, "rain": np.arange(len(DAYS)) * 17 % 30})
    paths = [written(tmp_path, table, f"{name}.csv") for name in ("Zu\u0308rich", "Bern")]
    name = unicodedata.normalize(typed, "Zürich")
    events = mp.Events.read(paths, threshold={name: 20, "Bern": 25})
    assert events.thresholds.to_dict() == {"Z\u00fcrich": 20, "Bern": 25}
    assert list(mp.Events.read(paths, threshold=20, exclude=name).counts) == ["Bern"]


@pytest.mark.parametrize(
    ("cases", "is_named"), [([0, 1, 2, 5, 1, 0], True), ([0, 1, 1, 0, 1, 0], False)]
)
def test_a_column_of_0_and_1_beside_counts_is_named(tmp_path, cases, is_named):
    table = pd.DataFrame(
        {"year": range(2000, 2012), "cases": cases * 2, "outbreak": [0, 0, 0, 1, 0, 0] * 2}
    )
    path = written(tmp_path, table)
    assert (
        any("'outbreak' is only ever 0 or 1" in note for note in mp.Events.read(path).notes)
        == is_named
    )
    assert list(mp.Events.read(path, exclude="outbreak").counts) == ["cases"]


@pytest.mark.parametrize("inches", ["rain_in", "rain_inches", "rain (in)"])
def test_a_unit_at_the_end_of_a_name_counts(tmp_path, inches):
    rain = pd.DataFrame(
        {"date": DAYS, "rain_mm": np.random.default_rng(0).exponential(5, len(DAYS))}
    )
    files = (
        written(tmp_path, rain, "a.csv"),
        written(tmp_path, rain.rename(columns={"rain_mm": inches}), "b.csv"),
    )
    with pytest.raises(ValueError, match="differ in their units"):
        mp.Events.read(files, quantile=0.98)
