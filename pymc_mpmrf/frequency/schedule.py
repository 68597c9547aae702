"""The occurrences' likelihood as a list of steps, which is made once and run for every gradient.

Given the intensity, the rate of footprints that make an occurrence is a product: the rate of those
that cover the subtree spanned by its hits, a factor for each vertex of that subtree, and for each
edge that leaves it a *message*, the chance of no visible hit beyond. So its logarithm is a signed
sum of *rows*, each with a value for every node of the intensity.

A message depends only on the gaps behind it, and equal rows are made once. An occurrence thus costs
its hits, the paths between them, and those paths to its gaps that no other has. Occurrences of one
*kind* have the same hits and gaps, and so share their whole sum.

The scheme is our own. It is the sum-product algorithm with shared subexpressions, and is exact
because footprints pass along each edge independently.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .occurrences import Occurrences

#: The slot of a row that is a plain sum.
SUM = -1
# A term is a row's number, or its complement ~row to subtract it.
_Terms = tuple[int, ...]


class Schedule(NamedTuple):
    """The precomputed steps that evaluate the occurrences' likelihood.

    ``steps`` has integer sections joined by `_packed`. ``shares`` are the shares of a period that
    weigh the terms of the expected number of occurrences.
    """

    shares: Array
    steps: Array


class _Rows:
    """Numbers the messages that the likelihood passes along the tree, so that equal ones merge.

    The first numbers are each vertex's log-chance that a storm spares it, and then that it hits it.
    A message's ``slot`` indexes the chance that a storm spreads over its edge, which depends on the
    periods' rates, the direction and the edge's lower vertex.
    """

    def __init__(self, width: int) -> None:
        self.first = 2 * width
        self.made: dict[tuple[int, _Terms], int] = {}

    def add(self, slot: int, terms: _Terms) -> int:
        return self.made.setdefault((slot, terms), self.first + len(self.made))


class _Messages:
    """The sum-product messages of a group of periods, with the vertices in ``gaps`` unobserved.

    Each message is a row of the schedule. ``plain`` has the same group's messages without gaps.
    """

    parent: list[int]
    depth: list[int]
    #: For each vertex, the row for no hit at it or below it, once a footprint is there.
    below: list[int]

    def __init__(
        self,
        rows: _Rows,
        links: Array,
        group: int,
        gaps: set[int],
        plain: "_Messages | None" = None,
    ) -> None:
        self.rows, self.gaps, self.plain = rows, gaps, plain or self
        self.width = len(links) + 1
        self.slots = 2 * group * self.width
        # For each vertex, the message from below it, and the children whose message is not plain.
        self.down: dict[int, int] = {}
        self.changed: dict[int, list[int]] = defaultdict(list)
        self._up: dict[int, _Terms] = {0: ()}
        if plain is None:
            self._start(links)
        else:
            self.parent, self.depth, self.below = plain.parent, plain.depth, plain.below
            self._follow(gaps)

    def _start(self, links: Array) -> None:
        self.parent, self.depth, self.below = [-1] * self.width, [0] * self.width, [0] * self.width
        children: dict[int, list[int]] = defaultdict(list)
        for parent, child, _ in links.tolist():
            self.parent[child], self.depth[child] = parent, self.depth[parent] + 1
            children[parent].append(child)
        for vertex in [*links[::-1, 1].tolist(), 0]:
            self.below[vertex] = self.rows.add(
                SUM, (vertex, *(self.down[c] for c in children[vertex]))
            )
            self.down[vertex] = self.rows.add(self.slots + vertex, (self.below[vertex],))

    def _follow(self, gaps: set[int]) -> None:
        above: set[int] = set()
        for vertex in gaps:
            while vertex >= 0 and vertex not in above:
                above.add(vertex)
                vertex = self.parent[vertex]
        for vertex in sorted(above, key=lambda v: (-self.depth[v], v)):
            terms = (self.below[vertex], *self.changes(vertex, set()))
            self.down[vertex] = self.rows.add(self.slots + vertex, terms)
            self.changed[self.parent[vertex]].append(vertex)

    def changes(self, vertex: int, skipped: set[int]) -> list[int]:
        """The terms correcting for unobserved vertices from here down, bar ``skipped`` children."""
        terms = [~vertex] if vertex in self.gaps else []
        for child in self.changed.get(vertex, ()):
            terms += [] if child in skipped else [self.down[child], ~self.plain.down[child]]
        return terms

    def up(self, vertex: int) -> _Terms:
        """The index of the sum-product message from a vertex's parent; empty at the root."""
        path = [vertex]
        while path[-1] not in self._up:
            path.append(self.parent[path[-1]])
        for child in reversed(path[:-1]):
            parent = self.parent[child]
            beside = self.below[parent], ~self.plain.down[child], *self.changes(parent, {child})
            self._up[child] = (
                self.rows.add(self.slots + self.width + child, (*beside, *self._up[parent])),
            )
        return self._up[vertex]

    def spanned(self, hits: list[int]) -> tuple[set[int], int]:
        """The smallest subtree that contains the vertices ``hits``, and its top vertex."""
        inside, ends = set(hits), defaultdict(list)
        for vertex in hits:
            ends[self.depth[vertex]].append(vertex)
        loose, depth = len(inside), max(ends)
        while loose > 1:
            for parent in (self.parent[vertex] for vertex in ends[depth]):
                if parent in inside:
                    loose -= 1
                else:
                    inside.add(parent)
                    ends[depth - 1].append(parent)
            depth -= 1
        return inside, ends[depth][0]

    def occurrence(self, inside: set[int], top: int, hits: set[int]) -> list[int]:
        """The terms of the log-chance that an occurrence hit no observed vertex besides ``hits``.

        ``inside`` is the subtree that the hits span, from ``top``. The hits' own terms are omitted.
        """
        terms = [self.plain.down[top], *self.up(top)]
        for vertex in sorted(inside):
            local = (
                self.below[vertex],
                ~self.plain.down[vertex],
                *([~vertex] if vertex in hits else []),
            )
            terms += [self.rows.add(SUM, local), *self.changes(vertex, inside)]
        return terms


def schedule_of(
    seen: Occurrences,
    links: Array,
    periods: int,
    varying: bool,
    amount: Array,
    censored: Array | bool = False,
) -> Schedule:
    """Make the `Schedule` that evaluates the likelihood of the occurrences ``seen``.

    ``amount`` is each hit's position among the amounts, or −1 if its amount is not to be used. A
    ``censored`` hit's amount is at least that one. Both are (hit,). If the rates are ``varying``,
    each period is a group of its own.
    """
    width, rows = len(links) + 1, _Rows(len(links) + 1)
    plain = [_Messages(rows, links, group, set()) for group in range(periods if varying else 1)]
    made: dict[tuple[int, int], _Messages] = {}

    def messages(period: int, pattern: int) -> _Messages:
        if (key := (period * varying, pattern)) not in made:
            gaps = set(np.flatnonzero(seen.gaps[pattern]).tolist())
            made[key] = _Messages(rows, links, key[0], gaps, plain[key[0]])
        return made[key]

    # (message, period, vertex): the share of the period for which that message is the vertex's.
    expected: dict[tuple[int, int, int], float] = defaultdict(float)
    for period, share in enumerate(np.bincount(seen.spells[:, 0], seen.shares)):
        expected |= {(row, period, v): share for v, row in plain[period * varying].down.items()}
    for (period, pattern), share in zip(seen.spells.tolist(), seen.shares, strict=True):
        gapped = messages(period, pattern)
        for vertex, row in gapped.down.items():
            expected[row, period, vertex] += share
            expected[gapped.plain.down[vertex], period, vertex] -= share

    order = np.lexsort((seen.vertex, seen.occurrence))
    # The occurrences that have each list of terms.
    kinds: dict[_Terms, list[int]] = defaultdict(list)
    tops, passes = np.zeros((2, periods, width), np.int64)
    groups = np.split(order, np.flatnonzero(np.diff(seen.occurrence[order])) + 1)
    for number, (hits, period, pattern) in enumerate(
        zip(groups, seen.period.tolist(), seen.pattern.tolist(), strict=True)
    ):
        gapped, vertices = messages(period, pattern), seen.vertex[hits].tolist()
        inside, top = gapped.spanned(vertices)
        unmeasured = width + seen.vertex[hits[amount[hits] < 0]]
        kinds[*gapped.occurrence(inside, top, set(vertices)), *unmeasured.tolist()].append(number)
        tops[period, top] += 1
        passes[period, list(inside - {top})] += 1

    by_kind = np.concatenate([*kinds.values()])
    measured = [hits[amount[hits] >= 0] for hits in (groups[number] for number in by_kind)]
    lists, used = [*(terms for _, terms in rows.made), *kinds], np.concatenate(measured)
    steps = _packed(
        [width, len(plain), periods],
        links,
        [slot for slot, _ in rows.made],
        np.cumsum([0, *map(len, lists)]),
        [term for terms in lists for term in terms],
        seen.period[by_kind],
        np.repeat(np.arange(len(measured)), [*map(len, measured)]),
        seen.vertex[used],
        np.where(censored, ~amount, amount)[used],
        tops,
        passes,
        list(expected),
        np.cumsum([0, *map(len, kinds.values())]),
    )
    return Schedule(np.array(list(expected.values())), steps)


def _packed(*sections: ArrayLike) -> Array:
    """Join integer sections into one vector that starts with their bounds.

    A node of the graph takes only a few inputs, so the sections cannot be passed apart.
    """
    flat = [np.asarray(section, np.int64).ravel() for section in sections]
    return np.concatenate([np.cumsum([len(flat) + 1, *map(len, flat)]), *flat])
