"""A table is read only if the evidence leaves one reading. The files in cases/ are invented."""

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

CASES = Path(__file__).with_name("cases")
RNG, DAYS = np.random.default_rng(0), pd.date_range("2001-01-01", "2002-12-31", name="date")
RAIN = pd.DataFrame(
    (RNG.exponential(6, (730, 3)) * (RNG.random((730, 3)) < 0.5)).round(1), DAYS, list("abc")
)
WARM = (12 + 8 * np.sin(np.arange(730) / 58) + RNG.normal(0, 1, 730)).round(1).clip(0.1)
CLAIMS = pd.DataFrame(
    {
        "date": DAYS[np.sort(RNG.integers(730, size=120))],
        "line": RNG.choice(["home", "motor"], 120),
        "paid": RNG.lognormal(7, 1, 120).round(2),
    }
)
TOP = {"quantile": 0.98}
PANEL = RAIN.reset_index().melt("date", var_name="k", value_name="x")


@pytest.mark.parametrize(
    ("names", "options", "thresholds", "counts"),
    [
        ("code-99-99.csv", TOP, [0.77], {"99001099999": [6, 7]}),
        ("station-number-a.txt", {"threshold": 200, "columns": "RD"}, [200], {"701": [11, 7]}),
        (
            "station-number-?.txt",
            TOP | {"columns": "RD"},
            [236.8, 190.2],
            {"701": [10, 5], "702": [6, 9]},
        ),
        ("product-code-?.csv", TOP, [21.44, 22.12], {"011001": [6, 9], "011002": [7, 8]}),
        ("rdb-daily.txt", TOP, [178.6], {"09990001": [7, 8]}),
        ("fixed-width.dly", TOP, [232], {"ZZ000012345": [7, 7]}),
        ("rain.nc", TOP, [19.7], {"Larkhill": [9, 6]}),
    ],
)
def test_daily_cases(names, options, thresholds, counts):
    events = mp.Events.read(sorted(CASES.glob(names)), **options)
    assert events.counts.to_dict("list") == counts
    assert events.thresholds.tolist() == pytest.approx(thresholds, rel=5e-3)


@pytest.mark.parametrize(
    ("name", "options", "vertices", "events", "periods"),
    [
        ("stations-in-rows.csv", {"threshold": 20}, 2, 42, 2),
        ("costs-and-deaths.csv", {"columns": "Adjusted Cost"}, 3, 40, None),
        ("hourly.csv", {"threshold": 8, "kind": "subdaily"}, 1, 77, 1),
        ("header-spaces-rows-tabs.txt", {}, 2, 76, 12),
        (
            "two-coverages-and-a-code.csv",
            {"columns": "paidOnBuilding", "vertex": "none"},
            1,
            60,
            None,
        ),
        (
            "two-coverages-and-a-code.csv",
            {"columns": ["paidOnBuilding", "paidOnContents"]},
            2,
            None,
            None,
        ),
        ("long-quoted-cell.csv", {}, 2, 30, 3),
        ("long-comment-block.txt", {}, 1, 12, 12),
        ("simulated-years.csv", {"kind": "claims", "date": "Year"}, 2, 60, 50),
        ("year-loss-table.csv", {"kind": "claims"}, 2, 8, 20),
        ("year-only-claims.csv", {}, 2, 30, 3),
    ],
)
def test_other_cases(name, options, vertices, events, periods):
    found = mp.Events.read(CASES / name, **options)
    assert found.counts.shape[1] == vertices
    assert (
        events is None
        or (found.counts.sum().sum() if found.amounts is None else len(found.amounts)) == events
    )
    assert periods in (None, len(found.counts))


def test_thousands_and_millions():
    assert mp.Events.read(CASES / "k-and-m-amounts.csv").amounts["amount"].sum() == 12_987_500


def hourly(**columns):
    hours = pd.date_range("2001-01-01", periods=24 * 365, freq="h")
    rain = np.random.default_rng(1).exponential(0.3, len(hours)).round(1)
    return pd.DataFrame({name: make(hours) for name, make in columns.items()} | {"x": rain})


ASKED = {
    "costs and deaths": ("costs-and-deaths.csv", {}, "'Deaths'"),
    "year-loss table": ("year-loss-table.csv", {}, "looks like amounts"),
    "hourly": ("hourly.csv", {"threshold": 8}, "hourly"),
    "a code": ("two-coverages-and-a-code.csv", {"columns": ["paidOnBuilding"]}, "site or line"),
    "station and variables": ("station-number-b.txt", TOP, "'RD', 'SX'"),
    "hours apart": (
        hourly(day=lambda h: h.strftime("%Y%m%d"), HH=lambda h: h.hour + 1),
        {"threshold": 1},
        "hourly",
    ),
    "hours joined": (hourly(when=lambda h: h.strftime("%Y%m%d%H")), {"threshold": 1}, "hourly"),
    "rain beside warmth": (RAIN[["a"]].assign(b=WARM).reset_index(), TOP, "long upper tail"),
    "rain beside a code": (
        RAIN.assign(c=RNG.integers(4, size=730)).reset_index(),
        TOP,
        "like a code",
    ),
    "variables in rows": (
        PANEL.replace({"a": "PRCP", "b": "TMAX", "c": "SNOW"}),
        TOP,
        "different things",
    ),
    "unnamed variables": (
        PANEL.assign(x=np.r_[RAIN["a"], WARM, RAIN["b"]]),
        TOP,
        "different things",
    ),
    "one site after another": (
        RAIN[["a"]].assign(k=DAYS.year.map({2001: "Old", 2002: "New"})).reset_index(),
        TOP,
        "site or line",
    ),
    "unnamed hours": (hourly(day=lambda h: h.date, k=lambda h: h.hour), {"threshold": 1}, "hourly"),
    "a telling word": (
        CLAIMS.rename(columns={"paid": "payout"}).assign(veh_value=CLAIMS["paid"].to_numpy()[::-1]),
        {},
        "holds the values",
    ),
    "a postcode": (
        CLAIMS[["date"]].assign(x=CLAIMS["paid"], ZipCode=RNG.integers(99, 9999, 120)),
        {},
        "'ZipCode'",
    ),
    "units in the header": (
        RAIN[["a", "b"]].add_suffix(" (mm)").rename(columns={"b (mm)": "b (in)"}).reset_index(),
        TOP,
        "units differ",
    ),
    "a total in rows": (
        "year,region,n\n2001,N,1\n2001,S,0\n2001,Total,1\n2002,N,2\n2002,S,1\n2002,Total,3\n",
        {},
        "sum of the others",
    ),
    "two codes": (
        RAIN.assign(
            a=RAIN["a"].mask(DAYS.day_of_year < 3, 32700).mask(DAYS.day_of_year == 9, 32766)
        ).reset_index(),
        TOP,
        "32766",
    ),
    "minus one": (RAIN.replace(0, -1).reset_index(), TOP | {"max_missing": 0.9}, "0, or not known"),
    "a lake": (
        RAIN.set_axis(["Rain Lake", "Snow Hill", "Wind River"], axis=1).reset_index(),
        TOP,
        "holds the values",
    ),
    "sites and variables": (
        pd.concat([PANEL.assign(q="u"), PANEL.assign(q="w", x=1 + PANEL["x"])]),
        {"threshold": 9},
        "'k'|'q'",
    ),
    "samples": (
        pd.concat([CLAIMS.assign(run=n, paid=n * CLAIMS["paid"]) for n in (1, 2, 3)]),
        {},
        "samples",
    ),
    "currencies": (CLAIMS.assign(money=np.tile(["USD", "JPY"], 60)), {}, "cannot be added up"),
    "gross and net": (
        CLAIMS[["date"]].assign(g=CLAIMS["paid"], n=CLAIMS["paid"].clip(upper=900)),
        {},
        "never below",
    ),
    "a year built": (
        CLAIMS[["date"]].assign(x=CLAIMS["paid"], built=RNG.integers(1900, 2000, 120)),
        {},
        "as a year",
    ),
    "a status": (
        CLAIMS.assign(line=np.tile(["open", "closed"], 60)).rename(columns={"line": "st"}),
        {},
        "site or line",
    ),
    "two dates": (
        CLAIMS.rename(columns={"date": "lost"}).assign(told=CLAIMS["date"] + pd.Timedelta(days=3)),
        {},
        "date of the event",
    ),
    "a thin daily record": (
        RAIN[["a"]].sample(400, random_state=0).sort_index().reset_index(),
        {"threshold": 9, "max_missing": 0.9},
        "many days absent",
    ),
    "weekly": (pd.DataFrame({"date": DAYS[::7], "a": RNG.poisson(3, 105)}), {}, "weekly"),
    "yearly totals": (
        pd.DataFrame({"year": range(1990, 2020), "a": RNG.lognormal(9, 1, 30).round()}),
        {},
        "looks like amounts",
    ),
    "years in columns": ("site,2001,2002,2003\na,1,2,3\nb,4,5,6\n", {}, "look like years"),
    "no header": (RAIN.to_csv(header=False), TOP, "no header"),
    "a header or not": ("4,3\n2,0\n5,1\n3,3\n", {}, "the header"),
    "a name twice": ("year,a,a\n2020,1,2\n2021,1,3\n", {}, "twice"),
    "nil": ("year,a,b\n2020,1,nil\n2021,0,3\n", {}, "0, or not known"),
    "a dash": ("year,a,b\n2020,1,-\n2021,2,3\n", {}, "0, or not known"),
    "day or month": (
        "date,a\n01.02.2020,1\n03.04.2020,2\n03.09.2020,2\n",
        {"period": "month"},
        "February or January",
    ),
    "a short year": (
        "date,a\n13-Feb-20,1\n14-Mar-20,2\n14-Jul-20,2\n",
        {"period": "month"},
        "two digits",
    ),
    "a decimal mark": ("date;a\n2020-01-01;1.234\n2020-12-05;2\n", {}, "may group"),
    "a repeated outlier": (
        RAIN.assign(a=RAIN["a"].mask(DAYS.day == 1, 888)).reset_index(),
        TOP,
        "888",
    ),
    "a code among the values": (
        RAIN.assign(a=(3 * RAIN["a"]).mask(DAYS.day == 1, 99.9)).reset_index(),
        TOP,
        "99.9",
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_a_doubt_is_asked_and_every_offer_works(name, tmp_path):
    table, options, words = ASKED[name]
    path = (
        CASES / table if isinstance(table, str) and "\n" not in table else written(tmp_path, table)
    )
    question, readings = offered(path, **options)
    assert any(word in question.splitlines()[0] for word in words.split("|"))
    base = [
        w
        for n, v in options.items()
        for w in (f"--{n.replace('_', '-').replace('columns', 'column')}", str(np.ravel(v)[0]))
    ]
    for flags, keywords in readings:
        events = mp.Events.read(path, **options | keywords)
        printed = (
            CliRunner().invoke(app, ["fit", str(path), *base, *flags, "--dry-run"])
            if keywords is readings[0][1]
            else None
        )
        assert printed is None or f"Events: {events.counts.sum().sum():,.0f};" in printed.output


@pytest.mark.parametrize("names", [("k", "x"), ("geo", "wert"), ("id", "mm")])
@pytest.mark.parametrize("labels", [list("abc"), [701, 702, 703]])
def test_sites_in_rows_are_found_by_the_rows_alone(tmp_path, names, labels):
    panel = PANEL.assign(k=PANEL["k"].map(dict(zip("abc", labels, strict=True))))
    panel = panel.assign(h=panel["k"].map(dict(zip(labels, [1.5, 2.5, 4.1], strict=True))))
    events = mp.Events.read(written(tmp_path, panel.set_axis(["date", *names, "h"], axis=1)), **TOP)
    np.testing.assert_array_equal(events.daily, RAIN)


def test_what_is_stated_is_not_overruled(tmp_path):
    daily = written(tmp_path, RAIN.assign(b=WARM).reset_index())
    assert list(mp.Events.read(daily, columns=["a", "b"], **TOP).counts) == ["a", "b"]
    assert totals(mp.Events.read(daily, columns="a", kind="claims")) == {"a": (RAIN["a"] > 0).sum()}
    claims = written(tmp_path, CLAIMS, "all.csv")
    assert totals(mp.Events.read(claims, vertex="none")) == {"all": 120}
    parts = CLAIMS.assign(p=DAYS.year[0], q=CLAIMS["date"].dt.month, r=CLAIMS["date"].dt.day)
    assert len(mp.Events.read(written(tmp_path, parts), date="p,q,r", columns="paid").counts) == 1
    odd = written(tmp_path, "a:b\n9:9\nx:y\n1:2\n3:4\n")
    assert totals(mp.Events.read(odd, separator=":", header=3, date="none")) == {"x": 4, "y": 6}


def test_a_filter_keeps_the_records_length(tmp_path):
    path = written(tmp_path, "Year,Peril,Loss\n2,Wind,5.5\n3,Quake,7.5\n3,Quake,1.5\n9,Wind,2.5\n")
    events = mp.Events.read(path, where={"peril": "quake"})
    assert events.counts["Quake"].tolist() == [0, 0, 2, 0, 0, 0, 0, 0, 0]
    assert (
        len(mp.Events.read(path, where={"Peril": ["Wind", "Quake"]}, end=100_000).counts) == 100_000
    )
    with pytest.raises(ValueError, match="No row has 'Hail' in 'Peril'; it has 'Wind', 'Quake'"):
        mp.Events.read(path, where={"Peril": "Hail"})


def test_a_catalogues_event_may_come_again(tmp_path):
    path = written(
        tmp_path, "Year,Event,Line,Loss\n1,77,a,5.5\n1,77,b,2.5\n4,77,a,1.5\n4,78,a,1.5\n"
    )
    assert mp.Events.read(path, occurrence="Event").amounts["occurrence"].nunique() == 3


def test_days_are_summed_and_an_incomplete_one_is_missing(tmp_path):
    table = hourly(time=lambda h: h)
    expected = table.groupby(table["time"].dt.normalize())["x"].sum().drop(DAYS[[3, 10]])
    table.loc[250, "x"] = np.nan
    events = by_first_offer(written(tmp_path, table.drop(index=80)), threshold=9)
    np.testing.assert_allclose(events.daily["x"], expected)
    assert events.daily.index.tolist() == expected.index.tolist()


def assert_is_a(events):
    np.testing.assert_array_equal(events.daily.iloc[:, 0], RAIN["a"])
    assert events.daily.index.tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"YEAR": DAYS.year, "DOY": DAYS.day_of_year}, {}),
        ({"p": DAYS.day, "q": DAYS.month, "r": DAYS.year}, {}),
        ({"t": DAYS.as_unit("s").astype("int64")}, {"date": "t", "date_format": "%s"}),
        ({"lat": 1.5, "lon": 2.5, "date": DAYS}, {"vertex": "lat,lon"}),
    ],
)
def test_other_ways_to_say_when_and_where(tmp_path, columns, options):
    table = pd.DataFrame(columns | {"x": RAIN["a"].to_numpy()})
    assert_is_a(mp.Events.read(written(tmp_path, table), **TOP, **options))


def test_a_number_may_mean_zero(tmp_path):
    assert_is_a(
        mp.Events.read(written(tmp_path, RAIN.replace(0, -1).reset_index()), zero=-1, **TOP)
    )


@pytest.mark.parametrize(
    ("table", "periods"),
    [
        (CLAIMS.assign(ref=[f"POL{n}" for n in range(1000, 1120)]), 2),
        (CLAIMS.assign(date=CLAIMS["date"].dt.strftime("%Y%m")), 2),
        (CLAIMS.assign(date=CLAIMS["date"].dt.to_period("Q")), 2),
        (
            CLAIMS.assign(date=np.arange(120) // 2 * 100 + 2500).rename(columns={"date": "Period"}),
            8400,
        ),
        (
            CLAIMS[["date"]].assign(
                a=CLAIMS["paid"] * (part := RNG.random(120)),
                b=CLAIMS["paid"] * (1 - part),
                Total=CLAIMS["paid"],
            ),
            2,
        ),
        (CLAIMS.rename(columns={"line": "type"}).assign(remark=""), 2),
        (CLAIMS.assign(date=np.repeat(["2001-02", "2002-03", "2004-05"], 40)), 4),
    ],
    ids=[
        "references",
        "months",
        "quarters",
        "late years",
        "a total",
        "an empty column",
        "fiscal years",
    ],
)
def test_claims_in_other_shapes(tmp_path, table, periods):
    events = mp.Events.read(written(tmp_path, table))
    assert events.amounts["amount"].sum() == pytest.approx(CLAIMS["paid"].sum())
    assert events.counts.shape == (periods, 2)


def test_nil_as_zero_or_as_missing(tmp_path):
    path = written(tmp_path, "year,a,b\n2020,1,nil\n2021,0,3\n")
    assert mp.Events.read(path, zero="nil").counts["b"].tolist() == [0, 3]
    assert mp.Events.read(path, missing="nil").counts["b"].isna().tolist() == [True, False]


TEXT = RAIN.to_csv(lineterminator="\n")
SHAPES = {
    "a long comment block": '# a "remark, with commas, 1, 2\n' * 900 + TEXT,
    "prose": "Some words, and more; 3 of them\n" * 40 + "\n" + TEXT,
    "a header in the comments": "# made 2003-01-05\n#\n# " + TEXT,
    "side remarks": TEXT.replace("\n2001-02-01", ",gauge moved\n2001-02-01"),
    "a remark after a value": TEXT.replace("\n2001-02-01", " # checked\n2001-02-01"),
    "a column of remarks": TEXT.replace("\n", ",,\n").replace(",,\n2001-02-01", ",,17\n2001-02-01"),
    "a header split by commas": TEXT.replace(",", "\t").replace("date\ta\tb\tc", "date, a, b, c"),
    "facts above": "from,to,height,x,y\n2001-01-01,2002-12-31,5,1,2\nNote: gauge\n" + TEXT,
    "R's row names": "date a b c\n"
    + RAIN.reset_index().set_axis(range(1, 731)).to_csv(sep=" ", header=False, quoting=2),
    "R's dates as row names": '"a" "b" "c"\n' + RAIN.to_csv(sep=" ", header=False),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(tmp_path, shape):
    events = mp.Events.read(written(tmp_path, SHAPES[shape]), **TOP)
    pd.testing.assert_frame_equal(
        events.daily, RAIN, check_freq=False, check_index_type=False, check_column_type=False
    )


def test_no_header_and_one_column_of_values(tmp_path):
    events = mp.Events.read(written(tmp_path, CLAIMS, header=False))
    assert events.amounts["amount"].sum() == pytest.approx(CLAIMS["paid"].sum())


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M%z", "%d/%m/%Y %H:%M", "%d/%m/%Y"])
def test_offsets_with_a_given_format(tmp_path, form):
    local = RAIN.tz_localize("Europe/Dublin").to_csv(date_format="%d/%m/%Y %H:%M%z")
    assert (
        mp.Events.read(written(tmp_path, local), date_format=form, **TOP).daily.index.tolist()
        == DAYS.tolist()
    )


CELLS = [
    "1",
    "0",
    "2.5",
    "3,5",
    "-999",
    "1e20",
    "",
    "x",
    "2020",
    "2021-03-04",
    "04/05/21",
    "12:00",
    '"',
    "#",
    "25K",
    "$3",
    "é",
    "nil",
    "9" * 30,
    "1e999",
]
NAMES = ["date", "year", "month", "day", "site", "rain", "paid", "a", "", "id", "hour", "2001"]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.sampled_from(NAMES), st.lists(st.sampled_from(CELLS), min_size=1, max_size=3)),
        min_size=1,
        max_size=4,
    ),
    st.integers(1, 7),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(
        [
            {},
            {"kind": "claims"},
            {"kind": "counts"},
            {"kind": "daily"},
            {"kind": "subdaily"},
            {"transpose": True},
            {"header": 0},
            {"date_format": "%Y"},
        ]
    ),
)
def test_no_message_is_another_librarys(tmp_path_factory, columns, rows, separator, options):
    lines = [
        [name for name, _ in columns],
        *([cells[n % len(cells)] for _, cells in columns] for n in range(rows)),
    ]
    path = written(tmp_path_factory.getbasetemp(), "\n".join(map(separator.join, lines)))
    try:
        assert len(mp.Events.read(path, **options).counts)
    except ValueError as error:
        while (
            error.__context__ is not None
            and error.__cause__ is None
            and str(error.__context__) in str(error)
        ):
            error = error.__context__
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        assert "pymc_mpmrf" in frame.tb_frame.f_code.co_filename
        assert (
            "raise"
            in Path(frame.tb_frame.f_code.co_filename).read_text().splitlines()[frame.tb_lineno - 1]
        )


def test_rain_beside_a_flow_is_asked_about_and_two_flows_are_not(tmp_path):
    flows = (RAIN.ewm(alpha=0.05).mean() ** 4).round(3)
    mixed = pd.DataFrame({"P": RAIN["a"], "Qmm": flows["a"]}).reset_index()
    question, readings = offered(written(tmp_path, mixed), **TOP)
    assert "'Qmm' changes as slowly as a flow" in question
    assert {"columns": ["P"]} in [keywords for _, keywords in readings]
    events = mp.Events.read(written(tmp_path, flows.reset_index()), **TOP)
    assert list(events.counts) == ["a", "b", "c"]
