"""The severities of all the vertices: reading what the user gives, and working on them together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..core.compiling import Array
from ..frequency.parameters import Batch, per_draw
from ..frequency.tree import Tree
from .base import Law, Layer
from .discrete import Discrete, Integers
from .quadrature import CLOSED_FORMS, Continuous

_CLAIMS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Severities:
    """Blocks of laws, each with the vertices it serves. A block of one column serves them all."""

    blocks: tuple[tuple[Array, Law], ...]

    @cached_property
    def column(self) -> Array:
        """For each vertex, its law's place among the columns of all the blocks."""
        column, start = np.empty(sum(len(vertices) for vertices, _ in self.blocks), np.int64), 0
        for vertices, law in self.blocks:
            column[vertices] = start + np.arange(law._shape[1])
            start += law._shape[1]
        return column

    @property
    def shape(self) -> tuple[int, int]:
        """The rows, which are 1 for fixed severities, and the columns of all the blocks."""
        return max(law._shape[0] for _, law in self.blocks), int(self.column.max()) + 1

    def take(self, rows: Any) -> "Severities":
        if self.shape[0] == 1:
            return self
        return Severities(tuple((at, law._take(rows, slice(None))) for at, law in self.blocks))

    def only(self, vertex: int) -> "Severities":
        vertices, law = next(block for block in self.blocks if vertex in block[0])
        return Severities(((np.zeros(1, int), law._take(slice(None), vertices == vertex)),))

    def layered(self, deductible: Array, limit: Array) -> "Severities":
        def layer(vertices: Array, law: Law) -> Law:
            terms = np.stack([deductible[vertices], limit[vertices]])[:, None, :, None]
            return Layer(law, *(terms[:, :, :1] if (terms == terms[:, :, :1]).all() else terms))

        return Severities(tuple((at, layer(at, law)) for at, law in self.blocks))

    def by_vertex(self, figure: Callable[[Law], Array]) -> Array:
        """One number from each law, as (row or 1, vertex)."""
        result = np.empty((self.shape[0], len(self.column)))
        for vertices, law in self.blocks:
            # Quadrature takes hundreds of points a law, so it gets a few rows at a time.
            stride = max(2**14 // law._shape[1], 1)
            for start in range(0, law._shape[0], stride):
                rows = slice(start, start + stride) if law._shape[0] > 1 else slice(None)
                result[rows, vertices] = figure(law._take(rows, slice(None)))[..., 0]
        return result

    @cached_property
    def mean(self) -> Array:
        return self.by_vertex(lambda law: law._moment(1))

    @cached_property
    def square(self) -> Array:
        return self.by_vertex(lambda law: law._moment(2))

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.by_vertex(lambda law: law._typical()).max(axis=1))) or 1.0

    @cached_property
    def atoms(self) -> Array:
        """The positive amounts that have positive probability."""
        atoms = np.unique(np.concatenate([law._atoms() for _, law in self.blocks]))
        return atoms[atoms > 0]

    @cached_property
    def unit(self) -> float | None:
        """The coarsest step with every atom on its lattice, if there are atoms and such a step."""
        if not len(self.atoms):
            return 1.0 if self.is_discrete else None
        largest, parts = self.atoms[-1], 1
        while parts <= 2**24:
            places = self.atoms / largest * parts
            off = np.flatnonzero(abs(places - np.round(places)) > 1e-13 * parts)
            if not len(off):
                # Fifteen digits undo the division's rounding, so that 0.1 is 0.1.
                return float(f"{largest / parts:.15g}")
            finer = Fraction(places[off[0]] % 1).limit_denominator(2**24 // parts).denominator
            parts *= finer if finer > 1 else 2**25
        return None

    @property
    def is_discrete(self) -> bool:
        return all(law._is_discrete for _, law in self.blocks)

    def totals(self, rng: np.random.Generator, counts: Array) -> Array:
        """Simulated sums of ``counts`` (row, period, vertex) amounts."""
        result = np.empty(counts.shape)
        for vertices, law in self.blocks:
            block = counts[..., vertices]
            ends, sums = block.ravel().cumsum(), np.zeros(block.size)
            for start in range(0, ends[-1] if block.size else 0, _CLAIMS_AT_ONCE):
                claims = np.arange(start, min(start + _CLAIMS_AT_ONCE, ends[-1]))
                cell = np.searchsorted(ends, claims, "right")
                amounts = law._sample(rng, cell // block[0].size, cell % len(vertices))
                sums[cell[0] : cell[-1] + 1] += np.bincount(cell - cell[0], amounts)
            result[..., vertices] = sums.reshape(block.shape)
        return result


def frozen_parameters(frozen: Any) -> dict[str, Any]:
    """A frozen SciPy law's parameters by name, defaults included."""
    family = frozen.dist
    names = (family.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0.0} | ({"scale": 1.0} if isinstance(family, stats.rv_continuous) else {})
    return defaults | dict(zip([*names, *defaults], frozen.args, strict=False)) | frozen.kwds


def per_vertex_laws(severity: Any, tree: Tree) -> list[Any] | None:
    """A list or mapping of severities in the tree's order, or None if it is a single one."""
    if isinstance(severity, Mapping | pd.Series):
        laws = [law for _, law in severity.items()]
        return [laws[place] for place in tree._vertex_axis.order(severity.keys(), "severity")]
    if isinstance(severity, Sequence) and not isinstance(severity, str):
        tree._vertex_axis.check_width(len(severity), "severity")
        return list(severity)
    return None


def as_own_law(law: Any, where: str = "") -> Any:
    """One of our laws if the input is finite, or else a frozen SciPy law."""
    if law is None:
        return Discrete([1.0])
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):
        shift = frozen_parameters(law)["loc"] if family is not law else 0
        return Discrete(family.xk + shift, family.pk)
    if isinstance(law, stats.rv_histogram):
        return law()
    if isinstance(law, Law) or (
        family is not law and isinstance(family, stats.rv_continuous | stats.rv_discrete)
    ):
        return law
    raise TypeError(
        f"The severity{where} is a {type(law).__name__}. Give a frozen SciPy distribution such as "
        "stats.gamma(2, scale=10), a Discrete for a pmf or a sample, a MixedErlang, or None."
    )


class SeverityInput:
    """The user's ``severity``, read in two stages because its draws help to decide the batch."""

    def __init__(self, severity: Any, tree: Tree) -> None:
        self._tree = tree
        self._blocks: list[tuple[Array, Any, dict[str, Any]]] = []
        laws = per_vertex_laws(severity, tree)
        if laws is None:
            self._add(np.arange(len(tree.vertices)), as_own_law(severity), self._over_vertices)
            return
        # Vertices that were given the same object share its transform.
        sharing: dict[int, list[int]] = {}
        for place, law in enumerate(laws):
            sharing.setdefault(id(law), []).append(place)
        for places in sharing.values():
            law = as_own_law(laws[places[0]], f" of vertex {tree.vertices[places[0]]!r}")
            self._add(np.array(places), law, per_draw)

    def _over_vertices(self, value: Any, what: str) -> xr.DataArray | Array:
        if not isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
            if np.ndim(value) == 0:
                return per_draw(value, what)
            if np.ndim(value) > 1 and np.shape(value)[-1] == 1:
                return np.asarray(value, dtype=float)
        return self._tree._vertex_axis.arrange(value, what)

    def _add(self, vertices: Array, law: Any, arrange: Callable[[Any, str], Any]) -> None:
        given = {} if isinstance(law, Law) else frozen_parameters(law)
        arranged = {name: arrange(value, f"The severity's {name}") for name, value in given.items()}
        self._blocks.append((vertices, law, arranged))

    @property
    def arrays(self) -> list[Any]:
        return [array for _, _, parameters in self._blocks for array in parameters.values()]

    def build(self, batch: Batch) -> Severities:
        blocks = []
        for vertices, law, parameters in self._blocks:
            if not isinstance(law, Law):
                rows = {name: batch.rows(array)[..., None] for name, array in parameters.items()}
                law = self._checked(vertices, law.dist, rows)
            blocks.append((vertices, law))
        return Severities(tuple(blocks))

    def _checked(self, vertices: Array, family: Any, parameters: dict[str, Array]) -> Law:
        lowest = family.support(**parameters)[0] + 0 * sum(parameters.values())
        if len(wrong := np.argwhere(~(lowest >= 0))):
            fault = (
                "has parameters that SciPy does not allow; check them"
                if np.isnan(lowest[tuple(wrong[0])])
                else "can be negative; use a law on [0, ∞), or truncate it"
            )
            label = self._tree.vertices[vertices[wrong[0][1]]]
            raise ValueError(f"The {family.name} severity of vertex {label!r} {fault}.")
        if isinstance(family, stats.rv_discrete):
            return Integers(family, parameters)
        return CLOSED_FORMS.get(type(family).__name__, Continuous)(family, parameters)
