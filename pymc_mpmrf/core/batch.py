"""The dimensions of the posterior draws, which are flattened into rows for the kernels."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .arrays import Array
from .labels import Values, numeric

_DEFAULT_DIMS: dict[int, tuple[str, ...]] = {0: (), 1: ("draw",), 2: ("chain", "draw")}


@dataclass(frozen=True)
class Batch:
    """The leading dimensions that parameters and results share, such as (chain, draw)."""

    sizes: dict[Hashable, int]
    coords: xr.Coordinates

    @classmethod
    def of(cls, *arrays: xr.DataArray | Array) -> "Batch":
        """The leading dimensions that these arrays share, leaving out the last axis of each."""
        labelled = [array for array in arrays if isinstance(array, xr.DataArray)]
        sizes: dict[Hashable, int] = {}
        for array in sorted(labelled, key=lambda array: -array.ndim):
            for dim in array.dims[:-1]:
                if sizes.setdefault(dim, array.sizes[dim]) != array.sizes[dim]:
                    raise ValueError(f"The parameters differ in the length of {dim!r}; align them.")
        shapes = [array.shape[:-1] for array in arrays if not isinstance(array, xr.DataArray)]
        try:
            shape = np.broadcast_shapes(tuple(sizes.values()), *shapes)
            names = tuple(sizes) or _DEFAULT_DIMS[len(shape)]
            sizes = dict(zip(names, shape, strict=True))
        except (ValueError, KeyError):
            raise ValueError(
                f"The parameters' shapes {[array.shape for array in arrays]} do not agree. Give "
                "each as (vertex,), (draw, vertex) or (chain, draw, vertex), with the same draws."
            ) from None
        if 0 in shape:
            raise ValueError("The parameters hold no draws; give at least one.")
        coords = xr.Dataset()
        for array in reversed(labelled):
            coords = coords.assign_coords(array.coords)
        return cls(sizes, coords.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def rows(self, array: xr.DataArray | Array) -> Array:
        """Flatten an array (..., n) to (row, n), or to (1, n) if it has no draws."""
        if array.ndim == 1:
            return np.asarray(array)[None]
        if isinstance(array, xr.DataArray):
            for dim in array.dims[:-1]:
                if dim in array.indexes and not array.indexes[dim].equals(self.coords.indexes[dim]):
                    if set(array.indexes[dim]) != set(self.coords.indexes[dim]):
                        raise ValueError(f"The parameters differ in their {dim!r} labels.")
                    array = array.sel({dim: self.coords[dim].values})
            last = array.dims[-1]
            array = array.variable.set_dims({**self.sizes, last: array.shape[-1]}).values
        width = array.shape[-1]
        return np.broadcast_to(array, (*self.shape, width)).reshape(int(np.prod(self.shape)), width)

    def label(self, values: Array, name: str | None = None, **axes: ArrayLike) -> xr.DataArray:
        """Label an array (row, ...) with the batch's dimensions first, then with ``axes``."""
        data = values.reshape(self.shape + values.shape[1:])
        array = xr.DataArray(data, self.coords, (*self.sizes, *axes), name)
        return array.assign_coords({dim: np.asarray(labels) for dim, labels in axes.items()})


def per_draw(values: Values, what: str) -> xr.DataArray | Array:
    """Input of one number per posterior draw, as an array with a last axis of length 1 added."""
    if isinstance(values, xr.DataArray):
        return values.reset_coords(drop=True).expand_dims("_", axis=-1)
    return numeric(values, what)[..., None]
