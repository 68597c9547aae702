"""Every format gives what the plain file does, or names what it is."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.reading import offered, written
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp
from pymc_mpmrf.tables.formats import text
from pymc_mpmrf.tables.formats.base import MAX_BYTES

DAYS = pd.date_range("2001-01-01", "2002-12-31", name="date")
RAIN = pd.DataFrame(np.random.default_rng(0).exponential(6, (730, 2)).round(1), DAYS, ["a", "b"])
RAIN.iloc[5, 0] = np.nan
CSV = RAIN.to_csv().encode()


def assert_is_rain(path, **options):
    daily = mp.Events.read(path, quantile=0.9, **options).daily
    assert (list(daily), daily.index.tolist()) == (["a", "b"], DAYS.tolist())
    np.testing.assert_array_equal(daily, RAIN)


def zipped(folder, files):
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "all.zip"


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed(tmp_path, packer):
    assert_is_rain(written(tmp_path, packed := packer.compress(CSV)))
    with pytest.raises(ValueError, match="not a sound compressed file"):
        mp.Events.read(written(tmp_path, packed[:-40]))


def test_zip(tmp_path):
    assert_is_rain(zipped(tmp_path, {"rain.csv": CSV, "__MACOSX/._rain.csv": b"\0"}))
    sites = {f"data/{n}.csv": RAIN[n].rename("rain").to_csv() for n in RAIN}
    path = zipped(tmp_path, sites | {"readme.txt": "Two gauges."})
    assert {"sheet": "data/a.csv", "quantile": 0.98} in [own for _, own in offered(path)[1]]
    assert_is_rain(path, sheet="*.csv")


def test_the_limit_is_on_what_a_file_unpacks_to(tmp_path):
    huge = bytes(MAX_BYTES + 1)
    for path in (written(tmp_path, gzip.compress(huge, 1)), zipped(tmp_path, {"a.csv": huge})):
        with pytest.raises(ValueError, match="past the limit"):
            mp.Events.read(path)


@pytest.mark.parametrize(
    "table",
    [
        RAIN,
        RAIN.astype("float32").tz_localize("Pacific/Auckland"),
        RAIN.reset_index().assign(date=DAYS.date),
        RAIN.reset_index().melt("date", var_name="site").astype({"site": "category"}),
        RAIN.to_period("D"),
    ],
    ids=["index", "single precision", "dates", "long", "periods"],
)
def test_parquet(tmp_path, table):
    table.to_parquet(tmp_path / "rain")
    assert_is_rain(tmp_path / "rain")


def test_parquet_stays_typed(tmp_path):
    counts = pd.DataFrame({"a": [1, 0, 3]}, pd.RangeIndex(2001, 2004, name="year"))
    counts.to_parquet(tmp_path / "counts")
    assert mp.Events.read(tmp_path / "counts").counts["a"].to_dict() == counts["a"].to_dict()
    paid = [1.024, 839, 0.1 + 0.2]
    pd.DataFrame({"date": DAYS[[3, 300, 700]], "x": paid}).to_parquet(tmp_path / "claims")
    assert mp.Events.read(tmp_path / "claims").amounts["amount"].tolist() == paid


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("shape", ["variables", "stations", "named", "ragged", "one cell"])
def test_netcdf(tmp_path, engine, shape):
    names = xr.Variable("s", ["a", "b"], {"cf_role": "timeseries_id"})
    grid, fill = (
        {"pr": (("s", "t"), RAIN.T.to_numpy("float32")), "lat": ("s", [1.5, 2.5])},
        {"pr": {"_FillValue": 1e20}},
    )
    rows = {
        "pr": ("o", RAIN.T.to_numpy().ravel()),
        "n": ("s", [730, 730], {"sample_dimension": "o"}),
    }
    datasets = {
        "variables": RAIN.to_xarray(),
        "stations": xr.Dataset(grid, {"t": DAYS.to_numpy(), "s": ["a", "b"]}),
        "named": xr.Dataset(grid | {"id": names}, {"t": DAYS.to_numpy() + np.timedelta64(12, "h")}),
        "ragged": xr.Dataset(rows | {"id": names}, {"t": ("o", np.tile(DAYS, 2))}),
        "one cell": RAIN.to_xarray().expand_dims(lat=[3.0]),
    }
    datasets[shape].to_netcdf(
        tmp_path / "rain.nc", engine=engine, encoding=fill if "pr" in datasets[shape] else None
    )
    assert_is_rain(tmp_path / "rain.nc")


def test_a_grid_or_another_calendar_is_refused(tmp_path):
    RAIN.to_xarray().expand_dims(y=2, x=2).to_netcdf(tmp_path / "grid.nc", engine="scipy")
    times = ("t", np.arange(360), {"units": "days since 2001-01-01", "calendar": "360_day"})
    xr.Dataset({"pr": ("t", np.ones(360))}, {"t": times}).to_netcdf(
        tmp_path / "model.nc", engine="scipy"
    )
    for name, message in (("grid.nc", "no station series"), ("model.nc", "'360_day'")):
        with pytest.raises(ValueError, match=message):
            mp.Events.read(tmp_path / name)


def test_rdb_with_a_block_for_each_site(tmp_path):
    blocks = [
        f"# Site {site}\nagency_cd\tsite_no\tdatetime\t{n}_00060_00003\t{n}_00060_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\n"
        + "".join(f"ZZ\t{site}\t{day:%Y-%m-%d}\t{x}\tA\n" for day, x in RAIN[site].items()).replace(
            "nan", "Ice"
        )
        for n, site in enumerate(RAIN, 70)
    ]
    assert_is_rain(written(tmp_path, "".join(blocks)))


def test_dly_leaves_out_what_failed_its_checks(tmp_path):
    def line(month, element):
        days = "".join(f"{day:5d} {'G' if day == 9 else ' '}7" for day in range(1, 32))
        return f"ZZ0000123452001{month:02d}{element}{days}\n"

    path = written(tmp_path, "".join(line(m, e) for m in range(1, 13) for e in ("TMAX", "PRCP")))
    daily = mp.Events.read(path, threshold=20).daily["ZZ000012345"]
    assert daily.tolist() == [day for day in DAYS.day[:365] if day != 9]


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"%PDF-1.7\n", "a PDF"),
        (b'[{"date": "2020-01-01", "a": 1},\n{"date": "2020-01-02", "a": 2}]', "JSON"),
        (b"<!DOCTYPE html>\n<p>1,2\n<p>3,4", "HTML"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "an R data file"),
        (b"PAR1\0\0", "not a sound Parquet"),
        (b"CDF\x01\0\0\0\x07\0\0\0\x0a", "not a sound netCDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, start, name):
    with pytest.raises(ValueError, match=name):
        mp.Events.read(written(tmp_path, start))


@given(
    st.lists(
        st.lists(
            st.sampled_from(["", " a ", "1", '"b,c"', '"d""e"', '"f\ng"', 'h"', "#"]),
            min_size=2,
            max_size=3,
        ),
        min_size=1,
        max_size=4,
    )
)
def test_the_fast_split_is_the_slow_one_or_declines(rows):
    content = "\n".join(map(",".join, rows))

    def flat(chunks):
        trimmed = [text._trimmed(*chunk) for chunk in chunks]
        return [
            pair for lines, cells in trimmed for pair in zip(lines, cells.to_pylist(), strict=True)
        ]

    def by_row(lines, columns):
        rows = zip(*(column.to_pylist() for column in columns), strict=True)
        return list(zip(lines.tolist(), map(list, rows), strict=True))

    fast = text._by_arrow(content, ",", 7)
    assert fast is None or by_row(*fast) == flat(text._by_python(content, ",", 7))


def test_a_fault_far_down_a_long_file_has_its_row(tmp_path):
    rows = ["date,paid", *(f"2001-01-{1 + n % 28:02d},{n}.5" for n in range(5000))]
    for fault, message in (
        ("2001-01-01,1x", "'1x' in row 4001"),
        ("2001-01-01,1,2", "Row 4001 has 3"),
    ):
        with pytest.raises(ValueError, match=message):
            mp.Events.read(written(tmp_path, "\n".join([*rows[:4000], fault, *rows[4000:]])))
