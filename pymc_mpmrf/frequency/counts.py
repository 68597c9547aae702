"""Checking a table of counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array, floats
from ..core.labels import Axis, label_index, numeric
from ..core.messages import listing, plain


def count_array(counts: Any, vertices: Axis, what: str = "counts") -> Array:
    """Counts as floats of shape (..., vertex), in the axis's order, with NaN for missing."""
    if isinstance(counts, pd.DataFrame):
        _refuse_text(counts, what)
    elif not isinstance(counts, Mapping) and np.ndim(counts) == 0:
        raise ValueError(f"{what} is a single number; give one count per vertex.")
    values = floats(vertices.arrange(counts, what))
    whole = (values >= 0) & (values == np.floor(values)) & np.isfinite(values)
    wrong = np.argwhere(~whole & ~np.isnan(values))
    if len(wrong):
        *row, column = (int(index) for index in wrong[0])
        name = counts.index[row[0]] if isinstance(counts, pd.DataFrame) else row
        where = f" in row {plain(row[0] if name is row else name)!r}" if row else ""
        raise ValueError(
            f"{what} has {values[tuple(wrong[0])]:g} for vertex {vertices.names[column]!r}{where}. "
            "Counts are whole numbers from 0 up; use NaN for a missing one."
        )
    return values


def _refuse_text(counts: pd.DataFrame, what: str) -> None:
    for vertex, column in counts.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        wrong = column[numbers.isna() & column.notna()]
        if len(wrong):
            raise ValueError(
                f"{what} has {wrong.iloc[0]!r} in column {vertex!r}, row {plain(wrong.index[0])!r}"
                ", which is not a count. Put period labels in the index, and NaN for a gap."
            )


def count_table(counts: Any, vertices: Any = None) -> pd.DataFrame:
    """Counts as a checked (period, vertex) table, every vertex observed at least once.

    An array takes its column labels from ``vertices``, or else 0, 1, ...
    """
    if hasattr(counts, "counts"):
        counts = counts.counts
    elif hasattr(counts, "to_pandas"):
        counts = counts.transpose(..., "vertex", missing_dims="ignore").to_pandas()
    if not isinstance(counts, pd.DataFrame):
        array = numeric(counts, "counts")
        if array.ndim != 2:
            raise ValueError(
                f"counts has shape {array.shape}; give a table with a row per period and a "
                "column per vertex."
            )
        counts = pd.DataFrame(array)
        if vertices is not None:
            Axis.of("vertex", vertices).check_width(array.shape[1], "counts")
            counts.columns = label_index(vertices)
    if 0 in counts.shape:
        raise ValueError("counts is empty; give at least one period and one vertex.")
    for labels, kind in ((counts.columns, "vertex"), (counts.index, "period")):
        if labels.has_duplicates:
            repeated = listing(labels[labels.duplicated()].unique())
            raise ValueError(f"counts repeats the {kind} {repeated}; give each one once.")
    labels = list(counts.columns if vertices is None else vertices)
    values = count_array(counts, Axis.of("vertex", labels))
    unseen = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(unseen):
        raise ValueError(
            f"Vertex {listing(labels[i] for i in unseen)} is missing in every period, so "
            "nothing can be learnt about it. Leave it out, or supply its data."
        )
    table = pd.DataFrame(values, counts.index, label_index(labels))
    return table if np.isnan(values).any() else table.astype("int64")
