"""Ordinary variants of a file give the clean file's result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import pymc_mpmrf as mp
from pymc_mpmrf.tables.formats.base import MAX_BYTES

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2001-01-01", "2002-12-31")
TABLES = {
    "counts": pd.DataFrame(
        {"year": range(1990, 2010), "Århus": RNG.poisson(4, 20), "603": RNG.poisson(3, 20)}
    ),
    "daily": pd.DataFrame(
        {
            "date": DAYS,
            "Århus": RNG.exponential(5, 730).round(1),
            "603": RNG.exponential(4, 730).round(1),
        }
    ),
    "claims": pd.DataFrame(
        {
            "date": DAYS[np.sort(RNG.integers(730, size=90))],
            "line": RNG.choice(["Århus", "motor"], 90),
            "paid": RNG.lognormal(7, 1, 90).round(2),
        }
    ),
}


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


VARIANTS = {
    "bom": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-le"),
    "windows": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda t: csv(t, lineterminator="\r"),
    "german": lambda t: csv(t, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "american": lambda t: csv(t, date_format="%m/%d/%Y 00:00", quoting=1),
    "month names": lambda t: csv(t, date_format="%d-%b-%Y").replace("Jan", "JAN"),
    "long dates": lambda t: csv(t, date_format="%B %d, %Y"),
    "compact dates": lambda t: csv(t, sep="|", date_format="%Y%m%d"),
    "zoned": lambda t: csv(t, date_format="%Y-%m-%dT00:00:00+13:00"),
    "aligned": lambda t: t.to_string(index=False),
    "spaced commas": lambda t: csv(t, sep=" ", decimal=","),
    "padded": lambda t: csv(t).replace(",", " , "),
    "empty rows": lambda t: "\n\n" + csv(t).replace("\n", "\n,,\n\n"),
    "title": lambda t: "Our records, 2003\nExported:,2003-01-05,\n\n" + csv(t),
    "footer": lambda t: csv(t) + "\nSource: our own\n",
    "trailing separator": lambda t: csv(t).replace("\n", ",\n"),
    "row numbers": lambda t: csv(t, index=True),
    "reversed": lambda t: csv(t.iloc[::-1]),
    "capitals": lambda t: csv(
        t.rename(columns={n: n.upper() for n in ("date", "year", "line", "paid")})
    ),
    "grouped": lambda t: csv(t, float_format="{:,.2f}".format),
}


def read(folder, kind, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return mp.Events.read(path, **({"quantile": 0.9} if kind == "daily" else {}), **options)


def assert_as_clean(events, kind):
    table = TABLES[kind]
    if kind == "counts":
        expected = mp.Events(table.set_index("year"))
    elif kind == "daily":
        expected = mp.Events.from_daily(table.set_index("date"), quantile=0.9)
    else:
        expected = mp.Events.from_claims(table, vertex="line", amount="paid")
    pd.testing.assert_frame_equal(
        events.counts, expected.counts, check_names=False, check_like=True
    )
    for vertex in expected.counts if kind != "counts" else ():
        found, wanted = (
            e.amounts[e.amounts.vertex == vertex]["amount"] for e in (events, expected)
        )
        assert found.tolist() == wanted.tolist()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", TABLES)
def test_variants(tmp_path, kind, variant):
    assert_as_clean(read(tmp_path, kind, VARIANTS[variant](TABLES[kind])), kind)


@pytest.mark.parametrize("kind", TABLES)
def test_workbooks(tmp_path, kind):
    path, options = tmp_path / "book.xlsx", {"quantile": 0.9} if kind == "daily" else {}
    with pd.ExcelWriter(path) as book:
        TABLES[kind].to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        TABLES["counts"].to_excel(book, sheet_name="Other")
    with pytest.raises(ValueError, match="'Data', 'Other'"):
        mp.Events.read(path, **options)
    assert_as_clean(mp.Events.read(path, sheet="data", **options), kind)


def test_long_tables_and_files_per_station_and_year(tmp_path):
    daily = TABLES["daily"]
    assert_as_clean(read(tmp_path, "daily", csv(daily.melt("date", var_name="station"))), "daily")
    long_counts = TABLES["counts"].melt("year", var_name="site", value_name="count")
    assert_as_clean(read(tmp_path, "counts", csv(long_counts)), "counts")
    for site in ("Århus", "603"):
        for year, part in daily.groupby(daily["date"].dt.year):
            table = part[["date", site]].set_axis(["date", "rain"], axis=1).assign(flag=1)
            (tmp_path / f"{site}-{year}.txt").write_bytes(f"Station: {site}\n{csv(table)}".encode())
    assert_as_clean(mp.Events.read(tmp_path.glob("*.txt"), quantile=0.9), "daily")


@pytest.mark.parametrize("code", ["-999", "9999", "-99.9", "999.9", "NA", "n/a", " ", "-"])
def test_a_code_never_becomes_an_amount(tmp_path, code):
    table = TABLES["daily"].astype({"603": object})
    table.loc[:59, "603"] = code
    events = read(tmp_path, "daily", csv(table))
    assert events.counts["603"].isna().tolist() == [True, False]
    assert events.amounts["amount"].max() < 60


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,a\n01/02/2020,1\n03/04/2020,2\n", "February or January"),
        ("date,a\n13/02/2020,1\n02/13/2020,2\n", "no one order"),
        ("date,a\n13/02/20,1\n14/02/20,2\n", "two digits"),
        ("date,a\n2020-01-01,1\n2020-02-30,2\n2020-03-01,1\n", "'2020-02-30' in row 3"),
        ("date;a\n2020-01-01;1.234\n2020-03-05;2\n", "decimal or may group"),
        ("year,a,b\n2020,1,2\n2021,1o,3\n2022,4,4\n", "'a' has '1o' in row 3"),
        ("year,a,b\n2020,1,2\n2021,1\n2022,4,4\n", "Row 3 has 2 cells"),
        ("year,a,b\n2020,1,2\n2021,1,2,3\n2022,4,4\n", "Row 3 has 4 cells"),
        ("date,x\nunknown,3.5\n2020-01-05,1\n2020-03-01,2\n2020-07-01,2\n", "'unknown' in row 2"),
        ("year,a,a\n2020,1,2\n2021,1,3\n", "'a' twice"),
        ("year,a,b\n2020,1,2\n2020,1,3\n", "period 2020 twice"),
        ("year,a,b\n2020,1,2.5\n2021,1,3\n", "2.5 for vertex 'b' in row 2020"),
        ("site,2001,2002,2003\na,1,2,3\nb,1,2,3\n", "look like years"),
        ("2020-01-01,1,2\n2020-01-02,3,4\n", "no header"),
        ("loss date,report date,x\n2020-01-01,2020-01-05,1\n", "--date-column"),
        ("year,Москва\n2020,1\n2021,2\n".encode("cp1251"), "Row 1 is not valid UTF-8"),
        ("year,Århus\n2020,1\n".encode() + b"2021,2\xff\n", "Row 3 is not valid UTF-8"),
        ("", "no table"),
        (bytes(range(256)), "neither text"),
        (b"PK\x03\x04broken", "not a sound xlsx"),
    ],
)
def test_doubt_is_a_message(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, None, content)


def test_options_settle_doubt(tmp_path):
    content = "When;a;b\n01/02/2020;1.234;7\n03/04/2020;2;0\n"
    events = read(
        tmp_path, None, content, date_format="%d/%m/%Y", decimal=",", exclude="b", period="month"
    )
    assert events.amounts[["period", "amount"]].to_numpy().tolist() == [
        ["2020-02", 1234],
        ["2020-04", 2],
    ]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="past the limit"):
        mp.Events.read(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("pattern", "site", "options", "date", "value"),
    [
        ("dly108.csv", "FOULKESMILL (Longraigue)", {"skiprows": 9}, "date", "rain"),
        ("dly3604.csv", "CARRIGADROHID (Gen. Station)", {"skiprows": 9}, "date", "rain"),
        ("dly706.csv", "MALLOW (Hazelwood)", {"skiprows": 13}, "date", "rain"),
        ("*1163781*", "KAMLOOPS A", {}, "Date/Time", "Total Precip (mm)"),
        ("produkt*", "1526", {"sep": ";", "na_values": [-999]}, "MESS_DATUM", "RS"),
    ],
)
def test_agency_files(data, pattern, site, options, date, value):
    files = sorted((data / "agency-files").glob(pattern))
    by_hand = pd.concat(pd.read_csv(f, skipinitialspace=True, **options) for f in files).dropna(
        subset=value
    )
    daily = mp.Events.read(files, quantile=0.98).daily
    assert list(daily) == [site]
    assert daily[site].tolist() == by_hand[value].tolist()
    assert (
        daily.index.tolist() == pd.to_datetime(by_hand[date].astype(str), format="mixed").tolist()
    )


def test_the_agency_file_without_a_value(data):
    with pytest.raises(ValueError, match="no value at all for 'KAMLOOPS'"):
        mp.Events.read((data / "agency-files").glob("*1163779*"), quantile=0.98)
    everything = mp.Events.read((data / "agency-files").iterdir(), quantile=0.98)
    assert everything.counts.count().eq(0).to_dict().pop("KAMLOOPS")
    assert everything.counts.shape[1] == 6


def test_spellings_of_one_name_are_one_vertex(tmp_path):
    table = TABLES["claims"].copy()
    table.loc[table.index[table["line"] == "Århus"][:3], "line"] = [
        "ÅRHUS",
        "A\u030arhus",
        "Århus.",
    ]
    events = read(tmp_path, "claims", csv(table))
    assert_as_clean(events, "claims")
    assert "'ÅRHUS' is taken to be 'Århus'." in events.notes


def claims_with(**columns):
    return csv(TABLES["claims"][["date"]].assign(**columns))


PAID, CODES = TABLES["claims"]["paid"], np.tile([10, 20, 30], 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (claims_with(type=TABLES["claims"]["line"], paid=PAID, incurred=PAID + 1), "--column"),
        (claims_with(dept=CODES, amount=PAID), "--vertex-column"),
        (claims_with(Hail=PAID, Wind=PAID + 1, Rain=CODES), "--column"),
        (claims_with(ON=PAID, QC=CODES, BC=PAID + 5), "--column"),
        (claims_with(fire=PAID, flood=CODES, AY=2001), "--column"),
        (csv(TABLES["counts"].assign(exposure=100)), "--column"),
        (csv(TABLES["counts"]) + "All years,80,61\n", "'All years', unlike the rest"),
        ("year,line,count\n2001,a,1\n2001,b,2\n2002,a,1\n2003,b,1\n2003,a,3\n", "no count is 0"),
        ("date\tfire\n2001-01-01\t839\n2001-03-20\t1.024\n", "may group thousands"),
    ],
    ids=range(9),
)
def test_what_may_not_be_a_risk_is_asked_about(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, None, content)


def test_names_alone_lose_no_data(tmp_path):
    names = ["Hail", "Wind", "Rain", "QC", "NO", "Profit Loss"]
    counts = pd.DataFrame(RNG.poisson(3, (20, 6)), columns=names).assign(year=range(2000, 2020))
    assert list(read(tmp_path, None, csv(counts)).counts) == names
    numbered = TABLES["claims"].assign(line=CODES).set_axis([f"#{n}" for n in range(90)])
    events = read(tmp_path, None, csv(numbered.rename_axis("ref"), index=True))
    assert events.counts.sum().to_dict() == {"10": 30, "20": 30, "30": 30}


def test_overlapping_extracts_are_refused(tmp_path):
    for name, rows in (("a.csv", slice(50)), ("b.csv", slice(40, None))):
        TABLES["claims"][rows].to_csv(tmp_path / name, index=False)
    with pytest.raises(ValueError, match="10 claims are in more than one file"):
        mp.Events.read(tmp_path.iterdir())
