"""Discrete measures that list the atoms of a total, and their convolutions.

A grid splits an atom between two points, so each *term* of a measure has both a true total and a
grid point. Taking the terms off their points and putting them at their totals makes atoms exact.
Terms may be dropped at will, since what is not listed stays on the grid, where its error is
measured.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiling import kernel
from ....severity.base import SAME

# A term's kind is one of these, or the source of one continuous claim that is still to be added:
# its vertex, plus the number of vertices for each earlier node of the intensity.
ATOM, SMALL_CLAIMS = -1, -2
_MOST_CELLS, _PAIRS_PER_TERM = 2**22, 64


class DiscreteMeasure(NamedTuple):
    """A list of terms, each with a true ``total``, a grid ``point``, a ``kind`` and weights.

    ``weights`` is (term, column): the probability, then any amounts times that probability. The
    other arrays are (term,). A term of kind SMALL_CLAIMS is a total of atoms with small continuous
    claims on top, which ``total`` leaves out.
    """

    total: Array
    point: Array
    kind: Array
    weights: Array

    @classmethod
    def nothing(cls, columns: int, mass: float = 1.0) -> "DiscreteMeasure":
        """The measure with one atom, of this ``mass``, at a total of 0."""
        return cls(np.zeros(1), np.zeros(1, int), np.full(1, ATOM), mass * np.eye(1, columns))

    @classmethod
    def joined(cls, parts: Iterable["DiscreteMeasure"]) -> "DiscreteMeasure":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def mass(self) -> Array:
        return self.weights[:, 0]

    def take(self, chosen: Array) -> "DiscreteMeasure":
        return DiscreteMeasure(*(part[chosen] for part in self))

    def times(self, factor: float) -> "DiscreteMeasure":
        return self._replace(weights=self.weights * factor)


@dataclass
class Algebra:
    """Convolves and adds lists of atoms (terms), keeping at most ``room``, up to total ``top``.

    Small continuous claims may move a term ``lead`` lattice steps past its atom. ``work`` counts
    the pairs of terms tried, and ``crowded`` says whether any were dropped for lack of room.
    """

    top: float
    step: float
    lead: int
    room: int
    work: int = 0
    crowded: bool = False

    def product(
        self, first: DiscreteMeasure, second: DiscreteMeasure, least: float
    ) -> DiscreteMeasure:
        """Convolve two measures, dropping pairs less likely than ``least`` or past the limits."""
        first, second = (
            terms.take(np.argsort(-terms.mass, kind="stable")) for terms in (first, second)
        )
        room = min(self.room, _MOST_CELLS // first.weights.shape[1])
        most = _PAIRS_PER_TERM * self.room
        while True:
            partners = np.searchsorted(
                -second.mass, -least / np.maximum(first.mass, 1e-280), "right"
            )
            if (pairs := int(partners.sum())) <= most:
                limits = self.top, 0.1 * SAME * self.top, self.step, self.lead
                *found, tried = _product(first, second, partners, min(pairs, room), *limits)
                self.work += abs(tried)
                if tried >= 0:
                    return DiscreteMeasure(*found)
                most = min(-tried, pairs // 2)
            self.crowded, least = True, 8 * least

    def merged(self, parts: Iterable[DiscreteMeasure], least: float) -> DiscreteMeasure:
        """The sum of measures, with equal terms merged and those below ``least`` dropped."""
        whole = DiscreteMeasure.joined(parts)
        return self.product(whole, DiscreteMeasure.nothing(whole.weights.shape[1]), least)


@kernel
def _product(
    a: DiscreteMeasure,
    b: DiscreteMeasure,
    partners: Array,
    room: int,
    top: float,
    grain: float,
    step: float,
    lead: float,
) -> tuple[Array, Array, Array, Array, int]:
    """Convolve two measures, merging equal terms in a hash table.

    Returns the terms' arrays and the number of pairs tried, which is negated if room ran out.
    """
    total, point, kind = np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64)
    weights, keys = np.empty((room, a.weights.shape[1])), np.empty(room, np.int64)
    bits = int(math.log2(room + 1)) + 2
    slots, used, tried = np.full(1 << bits, -1), 0, 0
    for i in range(len(partners)):
        tried += partners[i]
        for j in range(partners[i]):
            amount, at = a.total[i] + b.total[j], a.point[i] + b.point[j]
            sort = b.kind[j] if a.kind[i] == ATOM else a.kind[i]
            if (
                amount > top
                or min(a.kind[i], b.kind[j]) >= 0
                or (sort == SMALL_CLAIMS and at - amount / step > lead)
            ):
                continue
            key = int(amount / grain + 0.5)
            mixed = np.uint64(key + 1_000_003 * at + 7919 * sort) * np.uint64(0x9E3779B97F4A7C15)
            slot = np.int64(mixed >> np.uint64(64 - bits))
            n = slots[slot]
            while n >= 0 and (keys[n] != key or point[n] != at or kind[n] != sort):
                slot = (slot + 1) & (len(slots) - 1)
                n = slots[slot]
            if n < 0:
                if used == room:
                    return total, point, kind, weights, -tried
                n = slots[slot] = used
                used += 1
                total[n], point[n], kind[n], keys[n] = amount, at, sort, key
                weights[n] = 0.0
            weights[n, 0] += a.weights[i, 0] * b.weights[j, 0]
            for c in range(1, weights.shape[1]):
                weights[n, c] += (
                    a.weights[i, c] * b.weights[j, 0] + a.weights[i, 0] * b.weights[j, c]
                )
    return total[:used], point[:used], kind[:used], weights[:used], tried
