"""Reading numbers and labels from users, and putting labelled input in the order of an axis."""

import numbers
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .arrays import Array
from .messages import listing, plain

SAMPLE_DIMS = ("chain", "draw", "sample")
#: The columns of a year-event loss table.
EVENT_TABLE = ("period", "occurrence", "vertex", "amount")
#: Numbers from a user, which are matched by label if they carry any.
Values: TypeAlias = ArrayLike | Mapping[Any, Any] | pd.Series | pd.DataFrame | xr.DataArray


def coordinate(labels: Sequence[Hashable]) -> tuple[Any, ...]:
    """Labels as xarray and netCDF can hold them: all integers, or else distinct strings."""
    if all(isinstance(label, numbers.Integral) and not isinstance(label, bool) for label in labels):
        return tuple(labels)
    for spell in (str, repr):
        names = tuple(spell(label) for label in labels)
        if len(set(names)) == len(names):
            return names
    return tuple(f"{label!r} #{position}" for position, label in enumerate(labels))


class Axis:
    """One labelled dimension: its names in results, and every spelling accepted in input."""

    def __init__(self, dim: str, names: Sequence[Any], *spellings: Sequence[Hashable]) -> None:
        self.dim, self.names = dim, tuple(names)
        self._places: dict[Hashable, int] = {}
        # An accent may be part of its letter, or follow it as in a file's name on macOS.
        accented = [
            [unicodedata.normalize(form, n) if isinstance(n, str) else n for n in names]
            for form in ("NFC", "NFD")
        ]
        # Earlier spellings win where two collide.
        for spelling in reversed([*spellings, names, *accented]):
            self._places.update({label: position for position, label in enumerate(spelling)})

    @classmethod
    def of(cls, dim: str, labels: Sequence[Hashable]) -> "Axis":
        labels = [plain(label) for label in labels]
        return cls(dim, coordinate(labels), labels)

    def __len__(self) -> int:
        return len(self.names)

    def knows(self, labels: Iterable[Hashable]) -> bool:
        return all(label in self._places for label in labels)

    def place(self, label: Hashable, what: str) -> int:
        """The position of a label on this axis. ``what`` names the input in any error."""
        if label not in self._places:
            alike = [known for known in self._places if str(known) == str(label)]
            hint = f" Did you mean {alike[0]!r}? Numbers and text do not match." if alike else ""
            raise ValueError(
                f"{what} names the unknown {self.dim} {plain(label)!r}; "
                f"use the labels {listing(self.names)}.{hint}"
            )
        return self._places[label]

    def order(self, given: Iterable[Hashable], what: str) -> Array:
        """The indices that put entries labelled ``given`` in this axis's order."""
        given = list(given)
        if tuple(given) == self.names:
            return np.arange(len(self))
        positions = np.array([self.place(label, what) for label in given], dtype=int)
        times = np.bincount(positions, minlength=len(self))
        for wrong, fault in ((times > 1, "repeats"), (times == 0, "has nothing for")):
            if wrong.any():
                names = listing(self.names[position] for position in np.flatnonzero(wrong))
                raise ValueError(
                    f"{what} {fault} {self.dim} {names}; give exactly one entry per {self.dim}."
                )
        return np.argsort(positions)

    def arrange(self, values: Values, what: str) -> xr.DataArray | Array:
        """The input as numbers with this axis last and in order. A scalar fills every entry.

        Input with labelled leading dimensions comes back as a DataArray that keeps them.
        """
        if isinstance(values, Mapping | pd.Series):
            order = self.order(values.keys(), what)
            entries = np.broadcast_arrays(*(numeric(entry, what) for _, entry in values.items()))
            return np.stack(entries, axis=-1)[..., order] if len(self) else np.zeros(0)
        if isinstance(values, pd.DataFrame):
            table = numeric(values, what)[:, self.order(values.columns, what)]
            draws = values.index.to_flat_index().rename("draw")
            return xr.DataArray(table, {"draw": draws}, ("draw", self.dim))
        if isinstance(values, xr.DataArray) and values.ndim:
            return self._arrange_labelled(values, what)
        array = numeric(values, what)
        if array.ndim == 0:
            return np.full(len(self), array)
        self.check_width(array.shape[-1], what)
        return array

    def _arrange_labelled(self, values: xr.DataArray, what: str) -> xr.DataArray:
        others = [dim for dim in values.dims if dim not in SAMPLE_DIMS]
        if not others:
            return values.expand_dims({self.dim: len(self)}, axis=-1).astype(float)
        known = [dim for dim in others if dim in values.indexes and self.knows(values.indexes[dim])]
        dim = self.dim if self.dim in others else (known or others)[-1]
        values = values.transpose(..., dim)
        # PyMC numbers the dimensions that were given no labels, and names them x_dim_0.
        numbered = "_dim_" in str(dim) and list(values[dim].values) == list(range(values.shape[-1]))
        if dim in values.coords and not numbered:
            values = values.isel({dim: self.order(values.indexes[dim], what)})
        self.check_width(values.shape[-1], what)
        attached = [name for name, coord in values.coords.items() if dim in coord.dims]
        values = values.drop_vars(attached).reset_coords(drop=True)
        return values.rename({dim: self.dim} if dim != self.dim else {}).astype(float)

    def check_width(self, width: int, what: str) -> None:
        if width != len(self):
            raise ValueError(
                f"{what} has {width} entries along its last axis but needs {len(self)}, one per "
                f"{self.dim}, in the order {listing(self.names)}."
            )


def numeric(values: Values, what: str) -> Array:
    """Input as floats, with NaN for whatever is masked or missing."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            found = values.astype("Float64").to_numpy(dtype=float, na_value=np.nan, copy=True)
            kinds = values.dtypes if isinstance(values, pd.DataFrame) else [values.dtype]
            for position, kind in enumerate(kinds):
                column = found.reshape(len(found), len(kinds))[:, position]
                column[:] = _as_written(column, kind)
            return found
        found = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        return _as_written(found, np.asarray(values).dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers only: {error}.") from None


def _as_written(values: Array, kind: Any) -> Array:
    """Values that came as float32 or float16 (``kind``), as the decimals that they stand for.

    Merely widened, a float32 of 25.1 is 25.1000004, and so passes a threshold of 25.1.
    """
    if kind.kind != "f" or kind.itemsize >= 8:
        return values
    distinct, position = np.unique(values, return_inverse=True)
    return distinct.astype(f"f{kind.itemsize}").astype(str).astype(float)[position]


def label_index(labels: Iterable[Hashable]) -> pd.Index:
    """A pandas Index of the labels, in which a tuple stays one label and makes no MultiIndex."""
    return pd.Index(list(labels), tupleize_cols=False)


def places_in(index: pd.Index, labels: pd.Series) -> Array:
    """Each label's position in the index, or −1. Each distinct label is looked up only once."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    return index.get_indexer(label_index(distinct))[codes]


def flat_list(values: Values, name: str, *, below: float = np.inf) -> Array:
    """The input as a flat array, checked to hold distinct numbers in the range [0, ``below``)."""
    array = np.atleast_1d(numeric(values, name))
    if array.ndim > 1 or not len(array) or len(np.unique(array)) < len(array):
        raise ValueError(f"{name} must be one number or a flat list of distinct numbers.")
    if len(wrong := array[~((array >= 0) & (array < below))]):
        hint = "below 1, such as 0.99 for 99%" if below == 1 else "finite"
        raise ValueError(f"{name} has {wrong[0]:g}; it must be at least 0 and {hint}.")
    return array


def one_level(kappa: Values) -> tuple[float]:
    """Check that ``kappa`` is a single confidence level in [0, 1), and return it as a tuple."""
    if len(levels := flat_list(kappa, "kappa", below=1)) > 1:
        raise ValueError("This takes one kappa; call it once for each level.")
    return (levels.item(),)
