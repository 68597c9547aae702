"""netCDF files of station series, by the CF conventions 1.11. xarray and cftime decode them."""

import io
import re
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from ...core.messages import listing, muted
from ..options import Stated
from .base import UNIT_OF, Format, as_damage, check_size
from .cf_values import in_words, measured

if TYPE_CHECKING:
    import xarray as xr

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02"), b"\x89HDF"
_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_ZONE = re.compile(r"(?<=\d)(?:(?<=:\d)|(?<=:\d\d)|\.\d+| )\s*(?:UTC|GMT)?\s*[-+]\d\d?(?::?\d\d)?$")
_NO_TIME, _DAY = np.timedelta64(0, "s"), np.timedelta64(86_400, "s")


def _read(content: bytes, stated: Stated, notes: list[str]) -> pa.Table:
    """Read a netCDF file as a table with a row per time and station, and a column per variable."""
    import xarray as xr

    engine = "h5netcdf" if content.startswith(_HDF5) else "scipy"
    with as_damage("netCDF file"), muted():
        file = io.BytesIO(content)
        raw = xr.open_dataset(file, engine=engine, decode_times=False, decode_timedelta=False)
        check_size(0, sum(variable.size for variable in raw.variables.values()))
        raw = raw.load()
    bounds = {v.attrs.get("bounds") for v in raw.variables.values()}
    dated, too_long = _times(raw, time := _time_of(raw, bounds), notes)
    station_dims = {dim for names in _named_stations(raw) for dim in names.dims}
    along = max(dated.dims, key=lambda dim: dim not in station_dims)
    series = [str(n) for n, v in raw.data_vars.items() if along in v.dims and n not in bounds]
    series = [n for n in series if n != time and "instance_dimension" not in raw[n].attrs]
    across = sorted({str(d) for n in series for d in raw[n].dims if raw.sizes[d] > 1} - {along})
    if len(across) > 1 or not series:
        raise ValueError(
            f"It holds no station series: its dimensions are {listing(raw.sizes)}. Pick the "
            "places with xarray, and use Events.from_daily."
        )
    flags = [n for n in series if "flag_meanings" in raw[n].attrs and not stated.names(n)]
    beside = " ".join(str(raw[n].attrs.get("ancillary_variables", "")) for n in series).split()
    series = [n for n in series if n not in flags and (n not in beside or stated.names(n))]
    values = {name: measured(raw, name, stated, notes) for name in series}
    values = {
        name: data.where(~too_long) if too_long.any() else data for name, data in values.items()
    }
    with as_damage("netCDF file"):
        values |= {f"{name} flag": in_words(raw[name]) for name in flags}
        columns = {time: dated, **_stations(raw, along, across), **values}
    sizes = {d: raw.sizes[d] for d in (*across, along)}
    check_size(0, int(np.prod([*sizes.values()])) * len(columns))
    units = {UNIT_OF + n: str(raw[n].attrs["units"]) for n in series if "units" in raw[n].attrs}

    def flat(array: "xr.DataArray") -> pa.Array:
        single = [d for d in array.dims if d not in sizes]
        values = array.variable.squeeze(single).set_dims(sizes).values.ravel()
        return pa.array(values.astype(values.dtype.newbyteorder("=")), from_pandas=True)

    table = pa.table({str(name): flat(array) for name, array in columns.items()}, metadata=units)
    # Stations with times of their own are padded, and a ragged array may have room to spare.
    return table.filter(pc.is_valid(table[time])) if time not in raw.dims else table


def _time_of(raw: "xr.Dataset", bounds: set[object]) -> str:
    times = [n for n, v in raw.variables.items() if " since " in str(v.attrs.get("units"))]
    times = [name for name in times if raw[name].ndim in (1, 2) and name not in bounds]
    times = [name for name in times if name in raw.coords] or times
    times = [name for name in times if raw[name].ndim == 1] or times
    if not times:
        raise ValueError("It has no variable of times, with units like 'days since 2000-01-01'.")
    time = max(times, key=lambda name: raw[name].size)
    calendar = str(raw[time].attrs.get("calendar", "standard"))
    if calendar.lower() not in _USUAL_CALENDARS:
        raise ValueError(
            f"Its calendar is {calendar!r}, whose days are not real ones. Convert it with xarray's "
            "convert_calendar, and use Events.from_daily."
        )
    return str(time)


def _times(raw: "xr.Dataset", time: str, notes: list[str]) -> tuple["xr.DataArray", "xr.DataArray"]:
    """When each value was measured, and whether it is a total over more than the usual step."""
    import xarray as xr

    # xarray would move the times to UTC, and a value counts for the day on its own clock.
    about = raw[time].attrs
    units = {"units": _ZONE.sub("", about["units"]), "calendar": about.get("calendar", "standard")}

    def decoded(name: str) -> "xr.DataArray":
        variable = raw[name].variable
        try:
            with muted():
                dates = xr.decode_cf(xr.Dataset({"t": (variable.dims, variable.values, units)}))[
                    "t"
                ].load()
        except (ValueError, OverflowError):
            dates = raw[name]
        if dates.dtype.kind != "M":
            raise ValueError(f"Its times ({about['units']}) cannot be read; save it as CSV.")
        # Fractions of a day may fall a hair short of midnight.
        return dates.dt.round("s")

    stamps = decoded(time)
    if about.get("bounds") not in raw.variables or raw[about["bounds"]].shape != (*stamps.shape, 2):
        return stamps, xr.zeros_like(stamps, bool)
    ends = np.sort(decoded(about["bounds"]).values)
    start, width = ends[..., 0], ends[..., 1] - ends[..., 0]
    if (late := (stamps.values >= ends[..., 1]) & (width > _NO_TIME)).any():
        notes.append("The times stand at the end of their bounds; each value is dated within them.")
    usual = np.median(width[width >= _NO_TIME]) if (width >= _NO_TIME).any() else _DAY
    if (too_long := (width > 1.5 * usual) & (usual <= _DAY) & (usual > _NO_TIME)).any():
        notes.append(f"{too_long.sum():,} values span more than the usual step, and are missing.")
    within = np.where(late, start + np.minimum(width, _DAY) // 2, stamps.values)
    return stamps.copy(data=within), stamps.copy(data=too_long)


def _named_stations(raw: "xr.Dataset") -> list["xr.DataArray"]:
    return [raw[n] for n, v in raw.variables.items() if v.attrs.get("cf_role") == "timeseries_id"]


def _stations(raw: "xr.Dataset", along: object, across: list[str]) -> dict[str, "xr.DataArray"]:
    """The station of each row, as a column named "station"; empty if the file names none."""
    import xarray as xr

    marked = _named_stations(raw)

    def names_along(dim: object) -> "xr.DataArray":
        variables = [v for v in map(raw.__getitem__, raw.variables) if v.dims == (dim,)]
        texts = [v for v in variables if v.dtype.kind in "OSU" and len(set(v.values)) == v.size]
        fitting = [v for v in marked if v.dims == (dim,)]
        return (fitting or ([raw[dim]] if dim in raw.coords or not texts else texts))[0]

    # The two kinds of ragged array: contiguous, and indexed.
    for link in raw.variables.values():
        if link.attrs.get("sample_dimension") == along:
            names = names_along(link.dims[0]).values
            if link.dims[0] not in raw.coords and not marked and names.dtype.kind == "i":
                names = names + 1
            rows = np.resize(names.repeat(np.nan_to_num(link.values).astype(int)), raw.sizes[along])
            return {"station": xr.DataArray(rows, dims=[along])}
        if link.dims == (along,) and (dim := link.attrs.get("instance_dimension")):
            names = names_along(dim).values[np.nan_to_num(link.values).astype(int)]
            return {"station": xr.DataArray(names, dims=[along])}
    fitting = [v for v in marked if set(v.dims) <= set(across) or v.size == 1]
    fitting = fitting or [*map(names_along, across)]
    return {"station": fitting[0]} if fitting else {}


NETCDF = Format(
    lambda content: content.startswith((*_CLASSIC, _HDF5)),
    _read,
    lambda stated: ((*stated.where, *(stated.ignore or ())), tuple(stated.columns or ())),
)
