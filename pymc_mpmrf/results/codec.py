"""Labels, tables and fixed severities as JSON and arrays, so that a file needs no pickle."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..core.arrays import Array
from ..core.labels import label_index
from ..core.messages import plain
from ..frequency.tree import Tree, index_of
from ..severity.discrete import Discrete, DiscreteLaw
from ..severity.erlang import ErlangLaw, MixedErlang
from ..severity.given import as_own_law, per_vertex_laws
from ..severity.scipy_law import frozen_parameters
from ..severity.spliced import Spliced


def encode_label(label: Any) -> Any:
    label = plain(label)
    if label is None or type(label) in (str, int, float, bool):
        return label
    if isinstance(label, tuple | frozenset):
        return {"tuple" if isinstance(label, tuple) else "frozenset": [*map(encode_label, label)]}
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    if isinstance(label, datetime.date):
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    raise ValueError(
        f"The label {label!r}, a {type(label).__name__}, cannot be saved without pickle. Use text, "
        "numbers, dates, or tuples of these."
    )


def decode_label(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("tuple", "frozenset"):
        return (tuple if kind == "tuple" else frozenset)(map(decode_label, content))
    if kind == "period":
        return pd.Period(*content)
    return pd.Timestamp(content) if kind == "time" else datetime.date.fromisoformat(content)


def _per_vertex(value: Any, name: str, tree: Tree) -> float | list[float]:
    if np.ndim(value) == 0 and not isinstance(value, Mapping):
        return float(value)
    return np.asarray(index_of(tree).vertices.arrange(value, name)).tolist()


class Arrays(dict[str, Array]):
    """The arrays of a saved fit, by the names under which its JSON record refers to them."""

    def put(self, values: ArrayLike) -> str:
        name = f"array_{len(self)}"
        self[name] = np.asarray(values)
        return name

    def encode_column(self, column: pd.Series | pd.Index) -> dict[str, Any]:
        kind = column.dtype.kind if isinstance(column.dtype, np.dtype) else "O"
        if kind in "biufM":
            values = column.to_numpy()
            return {
                "dtype": str(values.dtype),
                "values": self.put(values.view("int64") if kind == "M" else values),
            }
        if pd.api.types.is_numeric_dtype(column):
            return {"dtype": "float64", "values": self.put(column.to_numpy(float, na_value=np.nan))}
        codes, labels = pd.factorize(np.asarray(column.astype(object)))
        return {
            "labels": [*map(encode_label, labels)],
            "values": self.put(codes),
            "object": column.dtype == object,
        }

    def decode_column(self, entry: dict[str, Any]) -> pd.Index:
        values = self[entry["values"]]
        if "labels" not in entry:
            return pd.Index(values.astype(entry["dtype"]))
        labels = [*map(decode_label, entry["labels"]), None]
        cells = [labels[code] for code in values]
        return (
            pd.Index(cells, object, tupleize_cols=False) if entry["object"] else label_index(cells)
        )

    def encode_table(self, table: pd.DataFrame | None) -> dict[str, Any] | None:
        if table is None:
            return None
        entry: dict[str, Any] = {
            "index": self.encode_column(table.index.to_flat_index()),
            "names": [encode_label(name) for name in (table.index.name, table.columns.name)],
            "columns": [*map(encode_label, table.columns)],
        }
        if table.dtypes.nunique() == 1 and table.to_numpy().dtype.kind in "if":
            return entry | {"block": self.put(table.to_numpy())}
        return entry | {"cells": [self.encode_column(column) for _, column in table.items()]}

    def decode_table(self, entry: dict[str, Any] | None) -> pd.DataFrame | None:
        if entry is None:
            return None
        cells = (
            self[entry["block"]]
            if "block" in entry
            else dict(enumerate(map(self.decode_column, entry["cells"])))
        )
        index_name, columns_name = map(decode_label, entry["names"])
        index = self.decode_column(entry["index"]).rename(index_name)
        table = pd.DataFrame(cells, range(len(index))).set_axis(index)
        return table.set_axis(
            label_index(map(decode_label, entry["columns"])).rename(columns_name), axis=1
        )

    def encode_severity(self, severity: Any, tree: Tree) -> Any:
        if severity is None:
            return None
        if (laws := per_vertex_laws(severity, tree)) is not None:
            return [self.encode_severity(law, tree) for law in laws]
        if isinstance(severity, Spliced):
            laws = [self.encode_severity(law, tree) for law in (severity.body, severity.tail)]
            terms = severity.threshold, severity.tail_probability
            return {"spliced": [laws, [_per_vertex(term, "Spliced", tree) for term in terms]]}
        law = as_own_law(severity)
        if isinstance(law, DiscreteLaw):
            return {"discrete": [self.put(law.values), self.put(law.weights)]}
        if isinstance(law, ErlangLaw):
            return {"erlang": [self.put(law.weights), law.rate]}
        family = getattr(law, "dist", law)
        title = family.name
        if type(getattr(stats, title, None)) is not type(family):
            raise ValueError(
                f"The severity {title!r} is not a named law of scipy.stats and "
                "cannot be saved without pickle. Fit with severity=None, and pass it to "
                "Portfolio.from_posterior(fit.idata, fit.tree, severity)."
            )
        parameters = {n: _per_vertex(value, n, tree) for n, value in frozen_parameters(law).items()}
        return {"scipy": [title, parameters]}

    def decode_severity(self, entry: Any) -> Any:
        if isinstance(entry, list):
            return [*map(self.decode_severity, entry)]
        if not isinstance(entry, dict):
            return entry
        ((kind, (first, second)),) = entry.items()
        if kind == "discrete":
            return Discrete(self[first], self[second])
        if kind == "erlang":
            return MixedErlang(self[first], second)
        if kind == "spliced":
            return Spliced(*self.decode_severity(first), *second)
        family = getattr(stats, first)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(f"{first!r} is not a distribution")
        return family(**second)
