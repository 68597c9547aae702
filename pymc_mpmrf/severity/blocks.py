"""The severity distributions of all the vertices, grouped into blocks for vectorised work."""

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
    """The claim-amount distributions of all vertices, as ``blocks`` of (vertices, `AmountLaw`).

    A distribution with one column is shared by all the vertices of its block.
    """

    blocks: tuple[tuple[Array, AmountLaw], ...]

    @cached_property
    def column(self) -> Array:
        """For each vertex, the index of its distribution among the columns of all the blocks."""
        column, start = np.empty(sum(len(vertices) for vertices, _ in self.blocks), np.int64), 0
        for vertices, law in self.blocks:
            column[vertices] = start + np.arange(law.shape[1])
            start += law.shape[1]
        return column

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The number of draws (1 for fixed severities), and of columns in all the blocks."""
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
        """The severities after a ``deductible`` and a ``limit`` on each claim, both (vertex,)."""

        def layer(vertices: Array, law: AmountLaw) -> AmountLaw:
            terms = np.stack([deductible[vertices], limit[vertices]])[:, None, :, None]
            return Layer(law, *(terms[:, :, :1] if (terms == terms[:, :, :1]).all() else terms))

        return Severities(tuple((at, layer(at, law)) for at, law in self.blocks))

    def times(self, factors: Array) -> "Severities":
        """The severities with claims multiplied by positive ``factors``, (row, vertex)."""

        def scaled(by: Array, law: AmountLaw) -> AmountLaw:
            return Scaled(law, (by if np.ptp(by, axis=1).any() else by[:, :1])[..., None])

        return Severities(tuple((at, scaled(factors[:, at], law)) for at, law in self.blocks))

    def by_vertex(self, figure: Callable[[AmountLaw], Array]) -> Array:
        """Apply ``figure`` to each vertex's distribution: one number each, (row or 1, vertex)."""
        return self._figures(lambda law: [figure(law)], 1)[0]

    def _figures(self, figures: Callable[[AmountLaw], list[Array]], count: int) -> Array:
        result = np.empty((count, self.shape[0], len(self.column)))
        for rows, vertices, law in self._pieces():
            for whole, figure in zip(result, figures(law), strict=True):
                whole[rows, vertices] = figure[..., 0]
        return result

    def _pieces(self) -> Iterator[tuple[slice, Array, AmountLaw]]:
        """Yield (rows, vertices, distribution) a few rows at a time, to limit memory use.

        The table of a single distribution has thousands of numbers.
        """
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
        """A bound on the numerical error in each vertex's E[claim ** order], for order 1 or 2."""
        return self._moments[1 + order]

    @cached_property
    def paying(self) -> Array:
        """The probability that a claim's amount is above 0, (row or 1, vertex)."""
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
        """The largest step of which every atom is a multiple, or None if there is none."""
        if not len(self.atoms):
            return 1.0 if self.is_discrete else None
        return unit_of(self.atoms)

    @property
    def is_discrete(self) -> bool:
        return all(law.is_discrete for _, law in self.blocks)

    def inverse_survival(self, chance: Array, rows: Array, vertices: Array) -> Array:
        """For each (row, vertex) pair, the claim amount that is exceeded with this chance."""
        if len(self.blocks) == 1:
            return self.blocks[0][1].inverse_survival(chance, rows, self.column[vertices])
        result = np.empty(len(chance))
        for members, law in self.blocks:
            column = np.full(len(self.column), -1)
            column[members] = np.arange(len(members))
            here = np.flatnonzero(column[vertices] >= 0)
            result[here] = law.inverse_survival(chance[here], rows[here], column[vertices[here]])
        return result

    def totals(self, rng: np.random.Generator, counts: Array) -> Array:
        """Simulate each aggregate loss, given the claim ``counts`` (row, period, vertex)."""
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
    """The largest step of which all these ascending amounts are multiples, or None."""
    largest, parts = amounts[-1], 1
    while parts <= 2**24:
        steps = amounts / largest * parts
        off = np.flatnonzero(abs(steps - np.round(steps)) > SAME * steps)
        if not len(off):
            # Fifteen digits undo the division's rounding, so that 0.1 is 0.1.
            return float(f"{largest / parts:.15g}")
        finer = Fraction(steps[off[0]] % 1).limit_denominator(2**24 // parts).denominator
        parts *= finer if finer > 1 else 2**25
    return None
