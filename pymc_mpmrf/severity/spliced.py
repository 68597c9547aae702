"""Spliced severities: one distribution (the body) up to a threshold, and a tail above it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, Indexer
from ..core.labels import Values
from .base import SAME, AmountLaw, as_block, cells, part
from .scipy_law import SciPyLaw


@dataclass(frozen=True)
class SplicedLaw(AmountLaw):
    """A mixture: ``shift`` + ``tail`` with this ``chance``, else ``body`` up to ``threshold``.

    The tail has no atoms. A body that has any needs the same threshold in every row. With that
    chance p and the threshold u, S(x) = (1 − p)·P(body > x | body ≤ u) + p·P(shift + tail > x). The
    arrays are (row or 1, column or 1, 1).
    """

    body: AmountLaw
    tail: AmountLaw
    threshold: Array
    shift: Array
    chance: Array

    @property
    def has_inverse(self) -> bool:
        return self.body.has_inverse and self.tail.has_inverse

    @cached_property
    def shape(self) -> tuple[int, int]:
        arrays = (array.shape[:2] for array in (self.threshold, self.shift, self.chance))
        rows, columns = np.broadcast_shapes(self.body.shape, self.tail.shape, *arrays)
        return rows, columns

    def take(self, rows: Indexer, columns: Indexer) -> "SplicedLaw":
        arrays = (part(array, rows, columns) for array in (self.threshold, self.shift, self.chance))
        return SplicedLaw(self.body.take(rows, columns), self.tail.take(rows, columns), *arrays)

    @cached_property
    def _top(self) -> Array:
        """The threshold, raised a little so that an atom on it up to rounding is in the body."""
        return self.threshold * (1 + SAME)

    @cached_property
    def cut_off(self) -> Array:
        """The probability that the body, before it is truncated, exceeds the threshold."""
        return self.body.survival(self._top)

    @cached_property
    def _weight(self) -> Array:
        return (1 - self.chance) / (1 - self.cut_off)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """The amounts capped at the threshold for the body, and less the shift for the tail."""
        return np.minimum(as_block(x), self._top), np.maximum(as_block(x) - self.shift, 0)

    def survival(self, x: Array) -> Array:
        low, high = self._split(x)
        body = self._weight * np.maximum(self.body.survival(low) - self.cut_off, 0)
        return np.minimum(body + self.chance * self.tail.survival(high), 1)

    def _joined(self, low: Array, start: Array, of_tail: list[Array]) -> Array:
        """The spliced limited moment of order k, from the tail's moments 1 to k in ``of_tail``."""
        order = len(of_tail)
        body = self.body.limited_moment(low, order) - self.cut_off * low**order
        return self._weight * body + self.chance * (start**order + self._shifted(of_tail))

    def _shifted(self, of_tail: list[Array]) -> Array:
        if len(of_tail) == 1:
            return of_tail[0]
        return of_tail[1] + 2 * self.shift * np.where(np.isinf(of_tail[0]), 0, of_tail[0])

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        low, high = self._split(x)
        of_tail = [self.tail.limited_moment(high, n + 1) for n in range(order)]
        return self._joined(low, np.minimum(x, self.shift), of_tail)

    def moment(self, order: int) -> Array:
        return self._joined(self._top, self.shift, [self.tail.moment(n + 1) for n in range(order)])

    def error(self, x: Array, order: int) -> Array:
        low, high = self._split(x)
        of_tail = self._shifted([self.tail.error(high, n + 1) for n in range(order)])
        return self._weight * self.body.error(low, order) + self.chance * of_tail

    def density(self, x: Array) -> Array:
        low, high = self._split(x)
        body, tail = self.body.density(low), self.tail.density(high)
        return np.where(x < self.threshold, self._weight * body, self.chance * tail)

    def typical(self) -> Array:
        return self.limited_moment(2 * self.threshold)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        result, tail = np.empty(len(chance)), cells(self.chance, rows, columns)
        # Indices are much quicker to index with than a mask that is mixed at random.
        large, small = np.flatnonzero(chance < tail), np.flatnonzero(chance >= tail)
        at, given = (rows[large], columns[large]), chance[large] / tail[large]
        result[large] = cells(self.shift, *at) + self.tail.inverse_survival(given, *at)
        at = rows[small], columns[small]
        given = cells(self.cut_off, *at) + (chance - tail)[small] / cells(self._weight, *at)
        result[small] = self.body.inverse_survival(np.minimum(given, 1), *at)
        return result

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return self.inverse_survival(1 - rng.random(len(rows)), rows, columns)

    def atoms(self, above: float = 0.0) -> Array:
        return (found := self.body.atoms(above))[found <= self._top.max()]

    def masses(self, top: float) -> tuple[Array, Array]:
        amounts, masses = self.body.masses(min(top, self._top.item()))
        return amounts, masses * self._weight.item()


@dataclass(frozen=True, eq=False)
class Spliced:
    """A severity with one law for ordinary amounts and another for large ones.

    Parameters
    ----------
    body : distribution
        Any severity. It is cut off at the threshold and scaled up to what the tail leaves.
    tail : SciPy distribution
        A continuous law. If it starts at 0 it is of the excess over the threshold, and if it
        starts at the threshold it is of the whole amount.
    threshold : float, or one for each vertex
        Where the two meet.
    tail_probability : array_like or labelled array
        The chance that an amount passes the threshold, (..., vertex).

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> law = mp.Spliced(stats.uniform(0, 10), stats.genpareto(0.5, scale=7), 10, 0.05)
    >>> mp.Portfolio(mp.Tree([("a", "b")]), 50, 0.3, law)
    <Portfolio: 2 vertices ('a', 'b'), fixed parameters, 100 events a period, mean loss 595>
    """

    body: Any
    tail: Any
    threshold: Values
    tail_probability: Values


def checked_splice(
    body: AmountLaw,
    tail: AmountLaw,
    labels: Sequence[Hashable],
    threshold: Array,
    tail_probability: Array,
) -> SplicedLaw:
    """Check a `Spliced` severity's parts and join them. ``labels`` name vertices in errors."""

    def require(sound: Array | bool, fault: str) -> None:
        if not np.all(sound):
            label = labels[np.argwhere(~as_block(sound))[0, 1]]
            raise ValueError(f"The Spliced severity of vertex {label!r} {fault}.")

    require(
        (threshold > 0) & np.isfinite(threshold) & (threshold == threshold[:1]),
        "needs one positive threshold, the same in every draw",
    )
    require(
        (tail_probability > 0) & (tail_probability < 1),
        "needs a tail_probability between 0 and 1; with 0 or 1, give the body or the tail alone",
    )
    continuous = "needs a continuous SciPy law as its tail, such as stats.genpareto(0.5, scale=7)"
    require(
        isinstance(tail, SciPyLaw) and not tail.is_discrete and not len(tail.atoms()), continuous
    )
    assert isinstance(tail, SciPyLaw)
    start, threshold = tail.family.support(**tail.parameters)[0], threshold[:1]
    whole = abs(start - threshold) <= 1e-9 * threshold
    require(
        whole.all(axis=0, keepdims=True) | (start == 0).all(axis=0, keepdims=True),
        "has a tail that starts neither at 0, as an excess does, nor at the threshold; set its loc",
    )
    law = SplicedLaw(body, tail, threshold, np.where(whole[:1], 0, threshold), tail_probability)
    require(
        law.cut_off < 1 - 1e-6,
        "has a body with next to no mass up to the threshold; raise that, or change the body",
    )
    return law
