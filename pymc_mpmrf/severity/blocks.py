"""The severities of all the vertices, worked on together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Indexer
from .base import SAME, AmountLaw
from .layer import Layer
from .scaled import Scaled

_CLAIMS_AT_ONCE, _LAWS_AT_ONCE = 2**17, 4096


@dataclass(frozen=True)
class Severities:
    """Blocks of laws, each with the vertices it serves. A block of one column serves them all."""

    blocks: tuple[tuple[Array, AmountLaw], ...]

    @cached_property
    def column(self) -> Array:
        """For each vertex, its law's place among the columns of all the blocks."""
        column, start = np.empty(sum(len(vertices) for vertices, _ in self.blocks), np.int64), 0
        for vertices, law in self.blocks:
            column[vertices] = start + np.arange(law.shape[1])
            start += law.shape[1]
        return column

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows, which are 1 for fixed severities, and the columns of all the blocks."""
        return max(law.shape[0] for _, law in self.blocks), int(self.column.max()) + 1

    def take(self, rows: Indexer) -> "Severities":
        if self.shape[0] == 1:
            return self
        return Severities(tuple((at, law.take(rows, slice(None))) for at, law in self.blocks))

    def law_at(self, vertex: int) -> AmountLaw:
        vertices, law = next(block for block in self.blocks if vertex in block[0])
        return law.take(slice(None), vertices == vertex)

    def only(self, vertex: int) -> "Severities":
        return Severities(((np.zeros(1, int), self.law_at(vertex)),))

    def layered(self, deductible: Array, limit: Array) -> "Severities":
        """``deductible`` and ``limit`` are (vertex,)."""

        def layer(vertices: Array, law: AmountLaw) -> AmountLaw:
            terms = np.stack([deductible[vertices], limit[vertices]])[:, None, :, None]
            return Layer(law, *(terms[:, :, :1] if (terms == terms[:, :, :1]).all() else terms))

        return Severities(tuple((at, layer(at, law)) for at, law in self.blocks))

    def times(self, factors: Array) -> "Severities":
        """With each amount multiplied by its positive factor, (row, vertex)."""

        def scaled(own: Array, law: AmountLaw) -> AmountLaw:
            return Scaled(law, (own if np.ptp(own, axis=1).any() else own[:, :1])[..., None])

        return Severities(tuple((at, scaled(factors[:, at], law)) for at, law in self.blocks))

    def by_vertex(self, figure: Callable[[AmountLaw], Array]) -> Array:
        """One number from each law, as (row or 1, vertex)."""
        return self._figures(lambda law: [figure(law)], 1)[0]

    def _figures(self, figures: Callable[[AmountLaw], list[Array]], count: int) -> Array:
        result = np.empty((count, self.shape[0], len(self.column)))
        for rows, vertices, law in self._pieces():
            for whole, figure in zip(result, figures(law), strict=True):
                whole[rows, vertices] = figure[..., 0]
        return result

    def _pieces(self) -> Iterator[tuple[slice, Array, AmountLaw]]:
        """A few rows at a time, since the table of one law has thousands of numbers."""
        for vertices, law in self.blocks:
            stride = max(_LAWS_AT_ONCE // law.shape[1], 1)
            if law.shape[0] <= stride:
                yield slice(None), vertices, law
                continue
            for start in range(0, law.shape[0], stride):
                rows = slice(start, start + stride)
                yield rows, vertices, law.take(rows, slice(None))

    @cached_property
    def _moments(self) -> Array:
        whole = np.array([np.inf])
        return self._figures(
            lambda law: [law.moment(1), law.moment(2), law.error(whole, 1), law.error(whole, 2)], 4
        )

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def square(self) -> Array:
        return self._moments[1]

    def error(self, order: int) -> Array:
        """A bound on the error of `mean` (1) or of `square` (2), as `AmountLaw.error` has it."""
        return self._moments[1 + order]

    @cached_property
    def paying(self) -> Array:
        """The chance that an amount is not 0, (row or 1, vertex)."""
        return self.by_vertex(lambda law: law.survival(np.zeros(1)))

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.by_vertex(lambda law: law.typical()).max(axis=1))) or 1.0

    @cached_property
    def atoms(self) -> Array:
        """The positive amounts that have positive probability."""
        return np.unique(np.concatenate([law.atoms() for _, _, law in self._pieces()]))

    @cached_property
    def unit(self) -> float | None:
        """The coarsest step with every atom on its lattice, if there are atoms and such a step."""
        if not len(self.atoms):
            return 1.0 if self.is_discrete else None
        return unit_of(self.atoms)

    @property
    def is_discrete(self) -> bool:
        return all(law.is_discrete for _, law in self.blocks)

    def inverse_survival(self, chance: Array, rows: Array, vertices: Array) -> Array:
        """For each (row, vertex) pair, the amount that is passed with this chance."""
        if len(self.blocks) == 1:
            return self.blocks[0][1].inverse_survival(chance, rows, self.column[vertices])
        result = np.empty(len(chance))
        for own, law in self.blocks:
            column = np.full(len(self.column), -1)
            column[own] = np.arange(len(own))
            here = np.flatnonzero(column[vertices] >= 0)
            result[here] = law.inverse_survival(chance[here], rows[here], column[vertices[here]])
        return result

    def totals(self, rng: np.random.Generator, counts: Array) -> Array:
        """Simulated sums of ``counts`` (row, period, vertex) amounts."""
        result = np.empty(counts.shape)
        for vertices, law in self.blocks:
            block = counts[..., vertices]
            ends, sums = block.ravel().cumsum(), np.zeros(block.size)
            for start in range(0, ends[-1] if block.size else 0, _CLAIMS_AT_ONCE):
                stop = min(start + _CLAIMS_AT_ONCE, ends[-1])
                first, last = np.searchsorted(ends, [start, stop - 1], "right")
                cell = np.arange(first, last + 1)
                sizes = np.diff(np.minimum(ends[cell], stop), prepend=start)
                cell, sizes = cell[sizes > 0], sizes[sizes > 0]
                rows, columns = cell // block[0].size, cell % len(vertices)
                amounts = law.sample(rng, rows.repeat(sizes), columns.repeat(sizes))
                sums[cell] += np.add.reduceat(amounts, sizes.cumsum() - sizes, dtype=float)
            result[..., vertices] = sums.reshape(block.shape)
        return result


def unit_of(amounts: Array) -> float | None:
    """The coarsest step with all these rising amounts on its lattice, if there is one."""
    largest, parts = amounts[-1], 1
    while parts <= 2**24:
        places = amounts / largest * parts
        off = np.flatnonzero(abs(places - np.round(places)) > SAME * places)
        if not len(off):
            # Fifteen digits undo the division's rounding, so that 0.1 is 0.1.
            return float(f"{largest / parts:.15g}")
        finer = Fraction(places[off[0]] % 1).limit_denominator(2**24 // parts).denominator
        parts *= finer if finer > 1 else 2**25
    return None
