"""Reading Parquet files, including the index and periods that pandas stores in them."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..options import Stated
from .base import Format, as_damage, check_size

# The names that pandas gave to periods before its version 2.2, and their names since.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s"}


def _read(content: bytes, stated: Stated, notes: list[str]) -> pa.Table:
    from pyarrow import parquet

    with as_damage("Parquet file"):
        file, batches = parquet.ParquetFile(pa.BufferReader(content)), []
        about = file.metadata
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        check_size(size, about.num_rows * about.num_columns)
        # A repeated text is stored once, so the stated size may be far too low.
        texts = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
        file, size = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=texts), 0
        for batch in file.iter_batches():
            check_size(size := size + sum(map(_unpacked_size, batch.columns)), 0)
            batches.append(batch)
        table = pa.Table.from_batches(batches, file.schema_arrow)
    about = table.schema.pandas_metadata or {}
    table = _with_index(_with_periods(table, about.get("columns", [])), about.get("index_columns"))
    # pandas stores an index without a name under this one.
    return table.rename_columns([n.replace("__index_level_0__", "") for n in table.column_names])


def _unpacked_size(cells: pa.Array) -> int:
    if pa.types.is_struct(cells.type):
        return sum(map(_unpacked_size, cells.flatten()))
    if pa.types.is_list(cells.type) or pa.types.is_large_list(cells.type):
        return _unpacked_size(cells.flatten())
    if not pa.types.is_dictionary(cells.type) or pa.types.is_primitive(cells.type.value_type):
        return int(cells.nbytes)
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


def _with_periods(table: pa.Table, columns: list[dict[str, Any]]) -> pa.Table:
    """Convert pandas' columns of periods, which it stores as counts from 1970, to text."""
    for about in columns:
        name, kind = about["field_name"], str(about["numpy_type"])
        if kind.startswith("period[") and name in table.column_names:
            stored = table[name].combine_chunks()
            ordinals = getattr(stored, "storage", stored).fill_null(pd.NaT.value).to_numpy()
            step = re.sub(r"(?<![\w-])[AHTS]\b", lambda old: _RENAMED[old[0]], kind[7:-1])
            periods = pd.PeriodIndex.from_ordinals(ordinals, freq=step)
            text = pa.array(["" if pd.isna(period) else str(period) for period in periods])
            table = table.set_column(table.column_names.index(name), name, text)
    return table


def _with_index(table: pa.Table, levels: list[Any] | None) -> pa.Table:
    """Move pandas' index to the first columns: it is stored last, or as metadata if a range."""
    for index in reversed(levels or []):
        if index in table.column_names:
            table = table.drop_columns([index]).add_column(0, index, table[index])
        elif isinstance(index, dict) and (index["name"] or index["start"]):
            labels = range(index["start"], index["stop"], index["step"])
            if len(labels) == len(table):
                return table.add_column(0, str(index["name"] or ""), pa.array(labels))
    return table


PARQUET = Format(lambda content: content.startswith(b"PAR1") and b"\0" in content, _read)
