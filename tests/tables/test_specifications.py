"""Each format as its specification has it. All the data are invented."""

import csv
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from helpers.reading import offered, totals, written
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import pymc_mpmrf as mp

CASES, TOP = Path(__file__).with_name("cases"), {"quantile": 0.98}
DAYS = pd.date_range("2001-01-01", "2002-12-31")
RAIN = np.random.default_rng(0).integers(300, size=730) / 10
DATES = DAYS[5::61].to_pydatetime()


def test_a_hash_within_a_quoted_cell_starts_no_remark():
    amounts = mp.Events.read(CASES / "hash-lines-lose-claims.csv").amounts["amount"]
    assert (len(amounts), round(amounts.sum(), 2)) == (30, 69_275.07)


@given(st.lists(st.text('ab #",;\n', max_size=8), min_size=12, max_size=12))
def test_whatever_is_quoted_loses_no_claim(tmp_path_factory, remarks):
    csv.writer(text := io.StringIO()).writerows(
        [["ref", "date", "paid", "remark"]]
        + [[f"#{n}", DATES[n].date(), n + 1.5, remark] for n, remark in enumerate(remarks)]
    )
    path = written(tmp_path_factory.getbasetemp(), text.getvalue())
    events = mp.Events.read(path, columns="paid", vertex="none", kind="claims", separator=",")
    assert events.amounts["amount"].tolist() == [n + 1.5 for n in range(12)]


@pytest.mark.parametrize("marks", [('"12 inch', '"hall" door'), ('"', '"')])
def test_a_stray_quotation_mark_swallows_no_rows(tmp_path, marks):
    remarks = ["x", "x", marks[0], "x", "x", marks[1], *"x" * 6]
    rows = (f"{day:%Y-%m-%d},1.5,{remark}\n" for day, remark in zip(DATES, remarks, strict=True))
    with pytest.raises(ValueError, match="Row 4 cannot be split"):
        mp.Events.read(written(tmp_path, "date,paid,remark\n" + "".join(rows)))


def workbook(folder, header, *columns, merged=()):
    page = (book := openpyxl.Workbook()).active
    for row in [*header, *zip(*columns, strict=True)]:
        page.append(row)
    for cells in merged:
        page.merge_cells(cells)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


PAID = [10.5 + n * n for n in range(12)]


def test_merged_labels_hold_for_each_row(tmp_path):
    assert totals(mp.Events.read(CASES / "merged-cells.xlsx")) == {"fire": 151, "motor": 149}
    header, years = [["year", "paid"], [None, "EUR"]], [2001] * 5 + [2002] * 7
    path = workbook(tmp_path, header, years, PAID, merged=["A1:A2", "A3:A7", "A8:A14"])
    assert mp.Events.read(path).counts.to_dict("list") == {"book": [5, 7]}


def test_a_merged_amount_is_refused(tmp_path):
    path = workbook(tmp_path, [["date", "paid"]], DATES, PAID, merged=["B4:B5"])
    with pytest.raises(ValueError, match="Row 5 of column 'paid' is merged"):
        mp.Events.read(path, kind="claims")


def test_formulas_without_values(tmp_path):
    with pytest.raises(ValueError, match=r"Row 2 of column 'building' .* recalculate"):
        mp.Events.read(CASES / "formulas-without-values.xlsx")
    header = [["date", "paid", "note"]]
    path = workbook(tmp_path, header, [*DATES, "Total"], [*PAID, "=SUM(B2:B13)"], ["=1", *"a" * 12])
    assert mp.Events.read(path, kind="claims", vertex="none").amounts["amount"].tolist() == PAID


@pytest.mark.parametrize(("stored", "is_read"), [(b"0", False), (b"7", True)])
def test_a_library_that_stores_zero_has_not_calculated(tmp_path, stored, is_read):
    path = workbook(tmp_path, [["date", "paid"]], DATES, ["=3+4", *PAID[1:]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text.replace(b"<v></v>", b"<v>%s</v>" % stored))
    if is_read:
        assert mp.Events.read(tmp_path / "new.xlsx", kind="claims").amounts["amount"][0] == 7
    else:
        with pytest.raises(ValueError, match="recalculate"):
            mp.Events.read(tmp_path / "new.xlsx", kind="claims")


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_an_error_cell_is_not_a_coverage_that_was_missed(tmp_path, error):
    options = {"kind": "claims", "columns": ["a", "b"]}
    path = workbook(tmp_path, [["date", "a", "b"]], DATES, [None, *PAID[1:]], [*PAID[:-1], error])
    assert error in offered(path, **options)[0]
    counts = mp.Events.read(path, missing=error, **options).counts
    np.testing.assert_array_equal(counts, [[5, 6], [6, np.nan]])


@pytest.mark.parametrize("first", [None, 3])
@pytest.mark.parametrize(
    ("cell", "missing"),
    [("#DIV/0!", "#DIV/0!"), ("tbc", "tbc"), ("NA", "NA"), (-999, None), (7777, 7777)],
)
def test_an_unknown_amount_is_no_miss_in_a_table_without_zeros(tmp_path, first, cell, missing):
    table = pd.DataFrame({"date": DATES, "a": [first, *PAID[1:]], "b": [*PAID[:-1], cell]})
    table.to_csv(tmp_path / "all.csv", index=False)
    table[:6].to_csv(tmp_path / "early.csv", index=False)
    table[6:].assign(a=PAID[:6]).to_csv(tmp_path / "late.csv", index=False)
    table.assign(claim=[*range(11), 10]).to_csv(tmp_path / "payments.csv", index=False)
    options = {"kind": "claims", "columns": ["a", "b"], "missing": missing}
    right = [[5 if first is None else 6, 6], [6, np.nan]]
    np.testing.assert_array_equal(mp.Events.read(tmp_path / "all.csv", **options).counts, right)
    if not isinstance(cell, str):
        np.testing.assert_array_equal(mp.Events.from_claims(table, missing=missing).counts, right)
    files = [tmp_path / "early.csv", tmp_path / "late.csv"]
    np.testing.assert_array_equal(mp.Events.read(files, **options).counts, right)
    paid = mp.Events.read(tmp_path / "payments.csv", claim="claim", **options)
    np.testing.assert_array_equal(paid.counts, [right[0], [5, np.nan]])
    table.assign(c=[0, *PAID[1:]]).to_csv(tmp_path / "wider.csv", index=False)
    options |= {"columns": ["a", "b", "c"], "exclude": "c"}
    np.testing.assert_array_equal(mp.Events.read(tmp_path / "wider.csv", **options).counts, right)
    assert "e+100" not in repr(paid)


def test_an_empty_cell_can_be_stated_as_missing(tmp_path):
    path = workbook(tmp_path, [["date", "a", "b"]], DATES, [None, *PAID[1:]], PAID[::-1])
    options = {"kind": "claims", "columns": ["a", "b"]}
    assert mp.Events.read(path, **options).counts["a"].tolist() == [5, 6]
    np.testing.assert_array_equal(
        mp.Events.read(path, missing="", **options).counts["a"], [np.nan, 6]
    )


@pytest.mark.parametrize("name", ["stamped-at-end", "indexed-ragged", "since-1600"])
def test_three_spellings_of_one_record(name):
    events = mp.Events.read(CASES / f"{name}.nc.gz", **TOP)
    assert list(events.counts) == ["east", "north", "south"]
    assert events.daily.index.tolist() == pd.date_range("2000-01-01", "2011-12-31").tolist()


def test_unpacked_values_do_not_pass_an_equal_threshold():
    assert len(mp.Events.read(CASES / "packed.nc.gz", threshold=12.7).amounts) == 316


def netcdf(folder, values=RAIN, about=None, time=None, **others):
    time = time or (np.arange(730), {"units": "days since 2001-01-01"})
    data = xr.Dataset({"pr": ("time", values, about), **others}, {"time": ("time", *time)})
    data.to_netcdf(folder / "rain.nc", engine="h5netcdf")
    return mp.Events.read(folder / "rain.nc", **TOP).daily.iloc[:, 0].reindex(DAYS)


@pytest.mark.parametrize(
    "time",
    [
        (np.arange(730), {"units": "days since 2001-01-01 00:00:00 +10:00"}),
        (np.arange(730) * 24, {"units": "hours since 2001-1-1 20:00 -6"}),
        # The standard calendar is the Julian one until 1582, which then had two more days.
        (np.arange(730) + 730_487, {"units": "days since 0001-01-01"}),
        (
            np.arange(730) + 730_485,
            {"units": "days since 0001-01-01", "calendar": "proleptic_gregorian"},
        ),
        (np.arange(730) - 1e-9, {"units": "days since 2001-01-01"}),
    ],
)
def test_times(tmp_path, time):
    np.testing.assert_array_equal(netcdf(tmp_path, time=time), RAIN)


def test_a_value_whose_bounds_are_long_is_missing(tmp_path):
    ends = np.delete(np.arange(731), [10, 11])
    time = ends[1:], {"units": "days since 2001-01-01", "bounds": "b"}
    found = netcdf(
        tmp_path, RAIN[ends[:-1]], time=time, b=(("time", "nv"), np.c_[ends[:-1], ends[1:]])
    )
    np.testing.assert_array_equal(found, np.where(np.isin(range(730), [9, 10, 11]), np.nan, RAIN))


@pytest.mark.parametrize("scale", [0.1, np.float32(0.1)])
@pytest.mark.parametrize("top", [np.int16(290), 29.0])
def test_packing_ranges_and_the_default_fill(tmp_path, scale, top):
    packed = np.r_[-32767, RAIN[1:] * 10].round().astype("int16")
    found = netcdf(tmp_path, packed, {"scale_factor": scale, "valid_max": top})
    np.testing.assert_array_equal(found, np.r_[np.nan, np.where(RAIN > 29, np.nan, RAIN)[1:]])


@pytest.mark.parametrize("kind", ["flag_values", "flag_masks"])
def test_values_that_a_flag_disowns_are_missing(tmp_path, kind):
    flags = np.resize([1] * 40 + [2, 4], 730).astype("int8")
    about = {kind: [1, 2, 4], "flag_meanings": "good estimated sensor_failure"}
    found = netcdf(tmp_path, about={"ancillary_variables": "pr_qc"}, pr_qc=("time", flags, about))
    np.testing.assert_array_equal(found, np.where(flags == 4, np.nan, RAIN))


def test_stations_with_times_of_their_own(tmp_path):
    times = np.array([np.arange(730.0), np.r_[np.arange(365, 730), [np.nan] * 365]])
    xr.Dataset(
        {
            "pr": (("station", "obs"), np.array([RAIN, RAIN])),
            "time": (("station", "obs"), times, {"units": "days since 2001-01-01"}),
            "name": ("station", ["a", "b"], {"cf_role": "timeseries_id"}),
        }
    ).to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    daily = mp.Events.read(tmp_path / "rain.nc", **TOP).daily
    np.testing.assert_array_equal(daily.T, [RAIN, np.r_[[np.nan] * 365, RAIN[:365]]])


def test_ghcns_presumed_zeros_are_missing():
    assert mp.Events.read(CASES / "presumed-zero.dly", **TOP).counts.isna().sum().sum() == 2
    assert (
        mp.Events.read(CASES / "presumed-zero.dly", zero="P", **TOP).counts == 0
    ).sum().sum() == 2


def test_ghcn_has_one_code():
    assert mp.Events.read(CASES / "real-999.dly", **TOP).amounts["amount"].max() == 999


def test_ghcns_totals_of_several_days_are_missing(tmp_path):
    def line(element, value):
        days = [value if day == 10 else -9999 for day in range(1, 32)]
        return f"USC00099999200003{element}" + "".join(f"{x:5d}  7" for x in days) + "\n"

    text = (CASES / "real-999.dly").read_text() + line("MDPR", 500) + line("DAPR", 3)
    days = mp.Events.read(written(tmp_path, text), **TOP).daily.index
    absent = pd.date_range(days[0], days[-1]).difference(days)
    assert absent.tolist() == pd.date_range("2000-03-08", "2000-03-10").tolist()


@pytest.mark.parametrize("is_categorical", [True, False])
def test_parquets_text_counts_as_unpacked(tmp_path, is_categorical):
    text = pa.DictionaryArray.from_arrays(np.zeros(3000, "int32"), ["x" * 100_000])
    table = pa.table({"year": np.arange(3000), "remark": text})
    parquet.write_table(table, tmp_path / "a.parquet", store_schema=is_categorical)
    with pytest.raises(ValueError, match="past the limit"):
        mp.Events.read(tmp_path / "a.parquet")


@pytest.mark.parametrize("iso_dates", [True, False])
def test_a_workbook_in_strict_open_xml(tmp_path, iso_dates):
    book = openpyxl.load_workbook(workbook(tmp_path, [["date", "paid"]], DATES, PAID))
    book.iso_dates = iso_dates
    book.save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            for part in ("spreadsheetml", "officeDocument", "drawingml"):
                text = text.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            new.writestr(name, text)
    amounts = mp.Events.read(tmp_path / "strict.xlsx", kind="claims").amounts
    assert (amounts["date"].tolist(), amounts["amount"].tolist()) == ([*DATES], PAID)


@pytest.mark.parametrize("step", ["A-DEC", "A-JUN", "Y-DEC"])
def test_parquets_yearly_periods_under_either_name(tmp_path, step):
    about = {"name": "year", "field_name": "year", "numpy_type": f"period[{step}]"}
    metadata = {"pandas": json.dumps({"index_columns": ["year"], "columns": [about]})}
    table = pa.table({"a": [3, 0, 2], "year": [31, 32, 33]}, metadata=metadata)
    parquet.write_table(table, tmp_path / "a.parquet")
    assert mp.Events.read(tmp_path / "a.parquet").counts["a"].to_dict() == {
        2001: 3,
        2002: 0,
        2003: 2,
    }


@pytest.mark.parametrize(("bits", "scale"), [(8, 0.2), (16, 0.0005)])
@pytest.mark.parametrize("is_pair", [True, False])
def test_the_range_of_unsigned_values_is_unsigned(tmp_path, bits, scale, is_pair):
    def packed(values):
        return np.round(np.asarray(values) / scale).astype(f"uint{bits}").view(f"int{bits}")

    rain = (RAIN * 5).round() / 5
    about = {"valid_range": packed([0, 28])} if is_pair else {"valid_max": packed([28])[0]}
    found = netcdf(tmp_path, packed(rain), about | {"_Unsigned": "true", "scale_factor": scale})
    np.testing.assert_array_equal(found, np.where(rain > 28, np.nan, rain))


def in_units(folder, form, units):
    for name, unit, part in zip("ab", units, (slice(365), slice(365, None)), strict=True):
        table = pd.DataFrame({"pr": RAIN[part]}, DAYS[part].rename("time"))
        if form == "netcdf":
            data = table.to_xarray()
            data["pr"].attrs["units"] = unit
            data.to_netcdf(folder / name, engine="scipy")
        elif form == "header":
            table.add_suffix(f" ({unit})").to_csv(folder / name)
        else:
            table.assign(unit=unit).to_csv(folder / name)
    return [folder / "a", folder / "b"]


@pytest.mark.parametrize("form", ["netcdf", "header", "column"])
@pytest.mark.parametrize("units", [("mm", "inches"), ("m3/s", "cfs"), ("mm", "cm")])
def test_files_in_different_units_are_not_joined(tmp_path, form, units):
    with pytest.raises(ValueError, match=f"a is in {units[0]}, b is in {units[1]}"):
        mp.Events.read(in_units(tmp_path, form, units), **TOP)


@pytest.mark.parametrize(
    "units",
    [
        ("mm", "kg m-2"),
        ("mm/day", "Millimetres"),
        ("mm d-1", "mm"),
        ("m³/s", "m3 s-1"),
        ("in", "inches"),
    ],
)
def test_spellings_of_one_unit_are_joined(tmp_path, units):
    daily = mp.Events.read(in_units(tmp_path, "netcdf", units), **TOP).daily
    np.testing.assert_array_equal(daily.iloc[:, 0], RAIN)


@pytest.mark.parametrize(
    ("element", "unit"), [("SNOW", "millimetres"), ("PRCP", "tenths of a millimetre")]
)
def test_ghcns_units(tmp_path, element, unit):
    path = written(tmp_path, (CASES / "real-999.dly").read_text().replace("PRCP", element))
    notes = " ".join(mp.Events.read(path, **TOP).notes)
    assert f"{element} in {unit}." in notes
    assert ("tenths" in notes) == (element == "PRCP")


@pytest.mark.parametrize("name", ["Tanana", "15515500"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_one_site_as_pandas_saves_it(tmp_path, name, suffix):
    table, path = pd.DataFrame({name: RAIN}, DAYS), tmp_path / f"table.{suffix}"
    table.to_csv(path) if suffix == "csv" else table.to_excel(path)
    events = mp.Events.read(path, **TOP)
    assert events.daily[name].tolist() == RAIN.tolist()
    assert not any("header" in note for note in events.notes)
