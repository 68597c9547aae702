"""netCDF files of station series, by the CF conventions."""

import io
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ...core.messages import listing, muted
from ..options import Stated
from .base import Format, as_damage, check_size

if TYPE_CHECKING:
    import xarray as xr

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02"), b"\x89HDF"
_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def _read(content: bytes, stated: Stated, notes: list[str]) -> pa.Table:
    """A row for each time and station, and a column for each variable."""
    import xarray as xr

    engine = "h5netcdf" if content.startswith(_HDF5) else "scipy"
    with as_damage("netCDF file"), muted():
        raw = xr.open_dataset(
            io.BytesIO(content), engine=engine, decode_times=False, decode_timedelta=False
        )
        check_size(0, sum(variable.size for variable in raw.variables.values()))
        raw = raw.load()
    time = _time_of(raw)
    with as_damage("netCDF file"), muted():
        dated = xr.decode_cf(raw[[time]], decode_timedelta=False)[time]
    if dated.dtype.kind != "M":
        raise ValueError(
            f"Its times ({raw[time].attrs['units']}) are out of range; save it as CSV."
        )
    (along,), bounds = dated.dims, {v.attrs.get("bounds") for v in raw.variables.values()}
    series = {
        str(n): v for n, v in raw.data_vars.items() if along in v.dims and n not in {time, *bounds}
    }
    across = sorted(
        {str(d) for v in series.values() for d in v.dims if d != along and raw.sizes[d] > 1}
    )
    if len(across) > 1 or not series:
        raise ValueError(
            f"It holds no station series: its dimensions are {listing(raw.sizes)}. Pick the "
            "places with xarray, and use Events.from_daily."
        )
    series = {name: _valid(variable, notes) for name, variable in series.items()}
    columns = {time: dated, **_stations(raw, along, across), **series}
    sizes = {d: raw.sizes[d] for d in (*across, along)}
    check_size(0, int(np.prod([*sizes.values()])) * len(columns))
    if units := [f"{n} in {v.attrs['units']}" for n, v in series.items() if "units" in v.attrs]:
        notes.append(f"The file has {', '.join(units[:6])}.")

    def flat(array: "xr.DataArray") -> pa.Array:
        single = [d for d in array.dims if d not in sizes]
        values = array.variable.squeeze(single).set_dims(sizes).values.ravel()
        return pa.array(values.astype(values.dtype.newbyteorder("=")), from_pandas=True)

    return pa.table({str(name): flat(array) for name, array in columns.items()})


def _valid(variable: "xr.DataArray", notes: list[str]) -> "xr.DataArray":
    """Without what lies outside the stated range, which is in packed units."""
    about, packing = variable.attrs, variable.encoding
    ends = about.get(
        "valid_range", (about.get("valid_min", -np.inf), about.get("valid_max", np.inf))
    )
    if (
        variable.dtype.kind not in "fiu"
        or np.shape(ends) != (2,)
        or np.asarray(ends).dtype.kind not in "fiu"
    ):
        return variable
    low, high = np.asarray(ends) * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    if not (outside := (variable < low) | (variable > high)).any():
        return variable
    notes.append(
        f"{int(outside.sum()):,} values of {variable.name!r} are outside its valid range, and "
        "count as missing."
    )
    return variable.where(~outside)


def _time_of(raw: "xr.Dataset") -> str:
    times = [
        n
        for n, v in raw.variables.items()
        if v.ndim == 1 and " since " in str(v.attrs.get("units"))
    ]
    times = [name for name in times if name in raw.coords] or times
    if not times:
        raise ValueError("It has no variable of times, with units like 'days since 2000-01-01'.")
    time = max(times, key=lambda name: raw[name].size)
    if (
        calendar := str(raw[time].attrs.get("calendar", "standard"))
    ).lower() not in _USUAL_CALENDARS:
        raise ValueError(
            f"Its calendar is {calendar!r}, whose days are not real ones. Convert it with xarray's "
            "convert_calendar, and use Events.from_daily."
        )
    return str(time)


def _stations(raw: "xr.Dataset", along: object, across: list[str]) -> dict[str, "xr.DataArray"]:
    """The column that names each row's station, if the file says."""
    import xarray as xr

    marked = [
        v for v in map(raw.__getitem__, raw.variables) if v.attrs.get("cf_role") == "timeseries_id"
    ]
    for counts in (v for v in raw.data_vars.values() if v.attrs.get("sample_dimension") == along):
        names = marked[0].values if marked else np.arange(1, counts.size + 1)
        return {"station": xr.DataArray(np.repeat(names, counts.values.astype(int)), dims=[along])}
    fitting = [v for v in marked if set(v.dims) <= set(across) or v.size == 1]
    if across and not fitting:
        own = [v for v in map(raw.__getitem__, raw.variables) if v.dims == (across[0],)]
        texts = [v for v in own if v.dtype.kind in "OSU" and len(set(v.values)) == v.size]
        fitting = [raw[across[0]]] if across[0] in raw.coords or not texts else texts
    return {"station": fitting[0]} if fitting else {}


NETCDF = Format(lambda content: content.startswith((*_CLASSIC, _HDF5)), _read)
