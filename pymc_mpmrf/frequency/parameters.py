"""Parameters of the count law as flat arrays, one row per draw, and the labels of those rows."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from ..core.compiling import Array, cores, floats, threaded
from ..core.labels import numeric
from .pairs import BOUND_SLACK
from .structure import links_from_edges
from .tree import Tree, check_rates

_DEFAULT_DIMS: dict[int, tuple[str, ...]] = {0: (), 1: ("draw",), 2: ("chain", "draw")}


@dataclass(frozen=True)
class Batch:
    """The leading dimensions that parameters and results share, such as (chain, draw)."""

    sizes: dict[Hashable, int]
    coords: xr.Coordinates

    @classmethod
    def of(cls, *arrays: xr.DataArray | Array) -> "Batch":
        """The batch of arrays that each end in one dimension of their own."""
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
        """An array (..., n) as (row, n), or as (1, n) if it is the same for every row."""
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

    def label(self, values: Array, name: str | None = None, **axes: Any) -> xr.DataArray:
        """An array (row, ...) with the batch's dimensions first, then those given."""
        data = values.reshape(self.shape + values.shape[1:])
        array = xr.DataArray(data, self.coords, (*self.sizes, *axes), name)
        return array.assign_coords({dim: np.asarray(labels) for dim, labels in axes.items()})


@dataclass(frozen=True)
class Draws:
    """Checked parameters.

    ``lam`` is (row, vertex) and ``alpha`` (row, edge). ``links`` is (row, edge, 3), or has one
    row if the tree is fixed. ``factor_shape`` is (row,), and infinite for no shared factor.
    """

    lam: Array
    alpha: Array
    links: Array
    factor_shape: Array

    def __len__(self) -> int:
        return len(self.lam)

    def take(self, rows: Any) -> "Draws":
        links = self.links if len(self.links) == 1 else self.links[rows]
        return Draws(self.lam[rows], self.alpha[rows], links, self.factor_shape[rows])

    def links_of(self, row: int) -> Array:
        return self.links[row if len(self.links) > 1 else 0]

    def independent(self) -> "Draws":
        return replace(
            self, alpha=np.zeros_like(self.alpha), factor_shape=np.full(len(self), np.inf)
        )

    def bound(self) -> Array:
        """alpha_max, shape (row, edge)."""
        parent, child, edge = (self.links[..., column] for column in range(3))
        ratio = np.take_along_axis(self.lam, parent, 1) / np.take_along_axis(self.lam, child, 1)
        return np.take_along_axis(np.sqrt(np.minimum(ratio, 1 / ratio)), edge.argsort(axis=1), 1)

    def scaled(self, multiplier: Array) -> "Draws":
        """With the rates multiplied, and each alpha the same share of its new bound."""
        scaled = replace(self, lam=floats(self.lam * multiplier))
        return replace(scaled, alpha=floats(self.alpha / self.bound() * scaled.bound()))


def for_rows(function: Callable[[int], Any], count: int) -> Iterator[Any]:
    """``map`` over the rows on threads, in batches: a task per row would cost more than the row."""
    batches = np.array_split(np.arange(count), min(count, 16 * cores()))
    return chain.from_iterable(threaded(lambda rows: [*map(function, rows.tolist())], batches))


def per_draw(values: Any, what: str) -> xr.DataArray | Array:
    """One number per draw, with a last axis of length 1 as `Batch` expects."""
    if isinstance(values, xr.DataArray):
        return values.reset_coords(drop=True).expand_dims("_", axis=-1)
    return numeric(values, what)[..., None]


def gather(
    tree: Tree, lam: Any, alpha: Any, factor_shape: Any, others: Sequence[Any] = ()
) -> tuple[Batch, Draws]:
    """Match the parameters to the tree and check them. ``others`` may widen the batch.

    A labelled ``alpha`` may carry a tree of its own for each draw, as `linked_alpha` makes it.
    """
    ends = None
    if isinstance(alpha, xr.DataArray) and "first_end" in alpha.coords:
        ends = [alpha[name].reset_coords(drop=True) for name in ("first_end", "second_end")]
        alpha = alpha.reset_coords(drop=True)
    else:
        alpha = tree._edge_axis.arrange(alpha, "alpha")
    lam = tree._vertex_axis.arrange(lam, "lam")
    shape = per_draw(np.inf if factor_shape is None else factor_shape, "factor_shape")
    batch = Batch.of(lam, alpha, shape, *others)
    count = int(np.prod(batch.shape))
    lam, alpha, shape = (
        floats(np.broadcast_to(batch.rows(array), (count, array.shape[-1])).copy())
        for array in (lam, alpha, shape)
    )
    links = tree._links[None]
    if ends is not None:
        links = np.stack([links_from_edges(e) for e in np.stack([*map(batch.rows, ends)], -1)])
    check_rates(lam, tree)
    if not (shape > 0).all():
        raise ValueError(
            f"factor_shape must be positive, or None for no factor; got {shape.min()}."
        )
    draws = Draws(lam, alpha, links, shape[:, 0].copy())
    bound = draws.bound()
    wrong = np.argwhere(~((alpha >= 0) & (alpha <= bound * (1 + BOUND_SLACK))))
    if len(wrong):
        row, edge = wrong[0]
        where = f" in draw {row}" if count > 1 else ""
        raise ValueError(
            f"alpha is {alpha[row, edge]:g} on edge {tree.edges[edge]!r}{where}, where the rates "
            f"allow 0 to {bound[row, edge]:g}. See alpha_max."
        )
    return batch, replace(draws, alpha=np.minimum(alpha, bound))


def posterior_of(idata: Any) -> xr.Dataset:
    """The posterior of an InferenceData or a DataTree, or a Dataset as it is."""
    posterior = idata if isinstance(idata, xr.Dataset) else idata["posterior"]
    return posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior


def linked_alpha(posterior: xr.Dataset, tree: Tree) -> xr.DataArray:
    """From alpha over all pairs, each draw's edges alone, with their ends as coordinates."""
    linked = posterior["linked"].transpose(..., "edge")
    first, second = np.triu_indices(len(tree.vertices), 1)
    pairs = np.argsort(linked.values == 0, axis=-1, kind="stable")[..., : len(tree.edges)]
    # The pairs follow the posterior's own order of vertices, which need not be the tree's.
    places = np.array([tree._vertex_axis.place(v, "lam") for v in posterior["vertex"].values])
    coords: dict[Hashable, Any] = {dim: linked[dim] for dim in linked.dims[:-1]}
    coords["first_end"] = (linked.dims, places[first[pairs]])
    coords["second_end"] = (linked.dims, places[second[pairs]])
    values = np.take_along_axis(posterior["alpha"].transpose(*linked.dims).values, pairs, -1)
    return xr.DataArray(values, coords, linked.dims)
