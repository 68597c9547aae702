"""Reading GHCN-Daily .dly files (readme, section III): a line per station, month and element."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from ..dates import covered_days, from_parts
from ..options import Stated
from .base import DECODED, UNIT_OF, Format, check_size

_START = rb"[A-Z]{2}\w{9}\d{4}(?:0[1-9]|1[0-2])[A-Z\d]{4}[ \-\d]{4}\d"
_DAY = [("value", "S5"), ("measure", "S1"), ("quality", "S1"), ("source", "S1")]
_MONTH = [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")]
_LINE = np.dtype([*_MONTH, ("days", _DAY, 31)])
_UNITS = {
    "tenths of a millimetre": "PRCP MDPR EVAP MDEV WESD WESF THIC",
    "millimetres": "SNOW SNWD MDSF",
    "tenths of a degree Celsius": "TMAX TMIN TAVG TOBS",
    "tenths of a metre a second": "AWND WSF1 WSF2 WSF5 WSFG WSFI WSFM",
}
_ABOUT = {DECODED: "yes"} | {UNIT_OF + n: unit for unit, ids in _UNITS.items() for n in ids.split()}
_SOUND = re.compile(_START + rb"...(?:(?: {0,4}-?\d{1,5})(?<=[ \-\d]{4}\d)...){30}")


def _read(content: bytes, stated: Stated, notes: list[str]) -> pa.Table:
    """Read a .dly file as a table with a row per station and day, and a column per element."""
    numbered = enumerate(content.splitlines(), 1)
    lines = {n: line.ljust(_LINE.itemsize) for n, line in numbered if line.strip()}
    check_size(0, 31 * len(lines))
    for number, line in lines.items():
        if len(line) != _LINE.itemsize or not _SOUND.fullmatch(line):
            raise ValueError(f"Row {number} is not a whole line of a GHCN file; fetch it again.")
    months = np.frombuffer(b"".join(lines.values()), _LINE)
    values, flags = months["days"]["value"].astype(float), months["days"]
    values[values == -9999] = np.nan
    presumed = (flags["measure"] == b"P") & (not _presumes_zero(stated))
    for which, why in (
        (flags["quality"] != b" ", "failed GHCN's quality checks"),
        (presumed, "were only presumed to be 0, which zero='P' (--zero P) accepts"),
    ):
        if count := np.isfinite(values[which]).sum():
            notes.append(f"{count:,} values {why}, and count as missing.")
            values[which] = np.nan
    year, month = (months[part].astype(int).repeat(31) for part in ("year", "month"))
    dates = from_parts(year, month, np.tile(np.arange(1, 32), len(months)))
    labels = {part: months[part].astype(str).repeat(31) for part in ("station", "element")}
    days = pd.DataFrame({**labels, "date": dates, "value": values.ravel()})
    days = days.dropna(subset="date").drop_duplicates()
    if (twice := days.duplicated(["station", "date", "element"])).any():
        row = list(lines)[days.index[twice][0] // 31]
        raise ValueError(f"Row {row} repeats a month with other values; keep one of the two.")
    table = days.pivot(index=["station", "date"], columns="element", values="value")
    table = _without_totals(table.reset_index(), notes)
    return pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata(_ABOUT)


def _without_totals(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Make the rain (PRCP) missing on the days that a total over several days covers.

    GHCN's element MDPR is the total rain of the last DAPR days.
    """
    if "PRCP" not in table or "MDPR" not in table or table["MDPR"].isna().all():
        return table
    days = table["date"].to_numpy().astype("datetime64[D]").astype("int64")
    days += pd.factorize(table["station"])[0] * 10**6
    lengths = table.reindex(columns=["DAPR"])["DAPR"].fillna(1).where(table["MDPR"].notna())
    notes.append(f"The days of {lengths.count():,} totals over several days (MDPR) are missing.")
    return table.assign(PRCP=table["PRCP"].mask(covered_days(days, lengths.to_numpy())))


def _presumes_zero(stated: Stated) -> bool:
    return "P" in (stated.zero or ())


DLY = Format(lambda content: bool(re.match(_START, content)), _read, _presumes_zero)
