"""GHCN-Daily's .dly: a line of fixed width for each station, month and element."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from ..dates import from_parts
from ..options import Stated
from .base import Format, check_size

_START = rb"[A-Z]{2}\w{9}\d{4}(?:0[1-9]|1[0-2])[A-Z\d]{4}[ \-\d]{4}\d"
_LINE = np.dtype(
    [
        *(("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")),
        ("days", [("value", "S5"), ("measure", "S1"), ("quality", "S1"), ("source", "S1")], 31),
    ]
)
_SOUND = re.compile(_START + rb"...(?:(?: {0,4}-?\d{1,5})(?<=[ \-\d]{4}\d)...){30}")


def _read(content: bytes, stated: Stated, notes: list[str]) -> pa.Table:
    """A row for each station and day, and a column for each element."""
    lines = {
        n: line.ljust(_LINE.itemsize)
        for n, line in enumerate(content.splitlines(), 1)
        if line.strip()
    }
    check_size(0, 31 * len(lines))
    for number, line in lines.items():
        if len(line) != _LINE.itemsize or not _SOUND.fullmatch(line):
            raise ValueError(
                f"Row {number} is not a whole line of a GHCN .dly file; fetch it again."
            )
    months = np.frombuffer(b"".join(lines.values()), _LINE)
    values, failed = months["days"]["value"].astype(float), months["days"]["quality"] != b" "
    notes.append("GHCN gives precipitation in tenths of a millimetre, and so are the results.")
    if (failed := failed & (values != -9999)).any():
        notes.append(f"{failed.sum():,} values failed GHCN's quality checks, and count as missing.")
    year, month = (pd.Series(months[part].astype(int).repeat(31)) for part in ("year", "month"))
    days = (
        pd.DataFrame(
            {
                "station": months["station"].astype(str).repeat(31),
                "date": from_parts(year, month, pd.Series(np.tile(np.arange(1, 32), len(months)))),
                "element": months["element"].astype(str).repeat(31),
                "value": np.where(failed | (values == -9999), np.nan, values).ravel(),
            }
        )
        .dropna(subset="date")
        .drop_duplicates()
    )
    if (twice := days.duplicated(["station", "date", "element"])).any():
        row = list(lines)[days.index[twice][0] // 31]
        raise ValueError(f"Row {row} repeats a month with other values; keep one of the two.")
    table = days.pivot(index=["station", "date"], columns="element", values="value")
    return pa.Table.from_pandas(table.reset_index(), preserve_index=False)


DLY = Format(lambda content: bool(re.match(_START, content)), _read)
