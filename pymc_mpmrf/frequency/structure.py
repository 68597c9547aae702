"""Trees as integer arrays, and their choice from data.

Kernels take a tree as *links*: rows of (parent, child, edge), rooted at vertex 0, in which every
parent appears as a child first. A loop over the rows goes down the tree; reversed, it goes up.

The maximum spanning tree under mutual information, H(x) + H(y) − H(x, y), is that of Chow and Liu
(1968), IEEE Transactions on Information Theory 14. Cossette et al., arXiv 2412.00607, Section 5.1,
use correlations. Either criterion takes (period, vertex) to (vertex, vertex).
"""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.compiling import kernel


@kernel
def neighbours(ends: Array) -> tuple[Array, Array]:
    """A tree's adjacency lists: ``adjacent[start[v]:start[v + 1]]`` has v's (neighbour, edge)."""
    start = np.zeros(len(ends) + 2, np.int64)
    for row in range(len(ends)):
        start[ends[row, 0] + 1] += 1
        start[ends[row, 1] + 1] += 1
    for vertex in range(1, len(start)):
        start[vertex] += start[vertex - 1]
    free, adjacent = start.copy(), np.empty((2 * len(ends), 2), np.int64)
    for row in range(len(ends)):
        for side in range(2):
            slot = free[ends[row, side]]
            adjacent[slot, 0], adjacent[slot, 1] = ends[row, 1 - side], row
            free[ends[row, side]] += 1
    return start, adjacent


@kernel
def root_at(root: int, start: Array, adjacent: Array, links: Array) -> None:
    """Fill ``links`` with the tree's (parent, child, edge) rows, breadth first from ``root``."""
    filled = 0
    for row in range(-1, len(links)):
        vertex, parent = (root, -1) if row < 0 else (links[row, 1], links[row, 0])
        for slot in range(start[vertex], start[vertex + 1]):
            if adjacent[slot, 0] != parent:
                links[filled, 0], links[filled, 1] = vertex, adjacent[slot, 0]
                links[filled, 2] = adjacent[slot, 1]
                filled += 1


@kernel
def links_from_edges(ends: Array) -> Array:
    """The tree with the edges ``ends`` (edge, 2) as (parent, child, edge) rows, rooted at 0."""
    links = np.empty((len(ends), 3), np.int64)
    start, adjacent = neighbours(ends)
    root_at(np.int64(0), start, adjacent, links)
    return links


def correlations(counts: Array) -> Array:
    """The Pearson correlation of each pair of columns over their shared periods; 0 if undefined."""
    matrix = pd.DataFrame(counts).corr(min_periods=3).to_numpy()
    # Rounding lets exact ties be ties.
    return np.round(np.nan_to_num(matrix), 12)


def mutual_information(counts: Array) -> Array:
    """The empirical mutual information of each pair of columns, over the periods they share."""

    def entropy(values: Array) -> float:
        shares = np.unique(values, return_counts=True)[1] / len(values)
        return float(-shares @ np.log(shares))

    def information(x: Array, y: Array) -> float:
        return entropy(x) + entropy(y) - entropy(x + 1j * y)

    return np.round(np.nan_to_num(pd.DataFrame(counts).corr(information).to_numpy()), 12)


CRITERIA = {"correlation": correlations, "mutual_information": mutual_information}


def heaviest_tree(weights: Array) -> Array:
    """The ends (edge, 2) of a maximum spanning tree of a dense matrix, by Prim's algorithm.

    SciPy's reads a zero weight as no edge, and networkx's builds an object for every pair. The
    source is Prim (1957), Bell System Technical Journal 36.
    """
    outside = np.arange(len(weights)) > 0
    best, nearest = weights[0].copy(), np.zeros(len(weights), dtype=np.int64)
    ends = np.empty((len(weights) - 1, 2), dtype=np.int64)
    for row in range(len(ends)):
        vertex = np.flatnonzero(outside)[best[outside].argmax()]
        ends[row], outside[vertex] = (nearest[vertex], vertex), False
        closer = weights[vertex] > best
        best[closer], nearest[closer] = weights[vertex, closer], vertex
    return ends
