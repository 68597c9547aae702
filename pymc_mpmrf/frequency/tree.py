"""The tree that carries the dependence."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.labels import Axis
from ..core.messages import listing, one_of, plain
from .counts import count_table
from .structure import CRITERIA, heaviest_tree, links_from_edges


@dataclass(frozen=True)
class TreeIndex:
    """A tree in terms of positions: labelled axes of vertices and edges, ``ends`` and ``links``.

    ``ends`` (edge, 2) has each edge's vertices, and ``links`` rows of (parent, child, edge).
    """

    vertices: Axis
    edges: Axis
    ends: Array
    links: Array


class Tree:
    """An undirected tree with labelled vertices.

    Parameters
    ----------
    edges : list of pairs, or networkx.Graph
        The labels may be anything hashable. The edges' order is the order of ``alpha``.
    vertices : list of labels, optional
        The order of ``lam``. By default, the order of first appearance. A tree of one vertex
        is ``Tree([], vertices=["a"])``.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.Tree([("b", "a"), ("b", "c")])
    <Tree of 3 vertices: 'b-a', 'b-c'>
    """

    def __init__(
        self,
        edges: Iterable[tuple[Hashable, Hashable]] | nx.Graph,
        vertices: Iterable[Hashable] | None = None,
    ) -> None:
        graph = edges if isinstance(edges, nx.Graph) else None
        self._edges = tuple(map(_pair, edges if graph is None else graph.edges()))
        found = [end for edge in self._edges for end in edge] if graph is None else list(graph)
        listed = dict.fromkeys(found) if vertices is None else vertices
        self._vertices = tuple(plain(label) for label in listed)
        ends = _checked_ends(self._vertices, self._edges, found)
        axis = Axis.of("vertex", self._vertices)
        forward, backward = edge_names(axis.names, ends), edge_names(axis.names, ends[:, ::-1])
        flipped = [edge[::-1] for edge in self._edges]
        self._index = TreeIndex(
            axis,
            Axis("edge", forward, self._edges, flipped, backward),
            ends,
            links_from_edges(ends),
        )

    @classmethod
    def from_counts(cls, counts: Any, *, criterion: str = "correlation") -> "Tree":
        """The maximum spanning tree of a table of counts.

        Each pair uses the periods in which both were observed. A constant column counts as
        unrelated to the others.

        Parameters
        ----------
        counts : pandas.DataFrame, array_like or Events
            A (period, vertex) table, with NaN for missing.
        criterion : {"correlation", "mutual_information"}
            The weight of a pair.

        Returns
        -------
        Tree

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b"), ("b", "c")]), lam=4, alpha=0.6)
        >>> mp.Tree.from_counts(law.simulate(500, random_seed=1)).edges
        (('a', 'b'), ('b', 'c'))
        """
        one_of("criterion", criterion, CRITERIA)
        return heaviest(count_table(counts), CRITERIA[criterion])

    @property
    def vertices(self) -> tuple[Hashable, ...]:
        """The vertices' labels, in the order of ``lam``.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.Tree([("b", "a"), ("b", "c")]).vertices
        ('b', 'a', 'c')
        """
        return self._vertices

    @property
    def edges(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The edges as pairs of vertex labels, in the order of ``alpha``.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.Tree([("b", "a"), ("b", "c")]).edges
        (('b', 'a'), ('b', 'c'))
        """
        return self._edges

    @property
    def coords(self) -> dict[str, tuple[Any, ...]]:
        """Coordinates "vertex" and "edge", for a PyMC model and in every result.

        Labels that are not all integers appear as text, and edges as "a-b".

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.Tree([("b", "a"), ("b", "c")]).coords
        {'vertex': ('b', 'a', 'c'), 'edge': ('b-a', 'b-c')}
        """
        return {"vertex": self._index.vertices.names, "edge": self._index.edges.names}

    def to_networkx(self) -> nx.Graph:
        """The same tree as a networkx graph.

        Returns
        -------
        networkx.Graph

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> dict(mp.Tree([("a", "b"), ("b", "c")]).to_networkx().degree)
        {'a': 1, 'b': 2, 'c': 1}
        """
        graph = nx.Graph()
        graph.add_nodes_from(self._vertices)
        graph.add_edges_from(self._edges)
        return graph

    def hamming(self, other: "Tree", *, normalize: bool = True) -> float:
        """The distance between two trees: the number of edges that are in only one.

        Parameters
        ----------
        other : Tree
            A tree on the same vertices.
        normalize : bool
            Whether to divide by the number of edges in the two together.

        Returns
        -------
        float
            From 0 to 1 if normalised, and otherwise a whole number.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.Tree([("a", "b"), ("b", "c")]).hamming(mp.Tree([("a", "b"), ("a", "c")]))
        0.5
        """
        self._index.vertices.order(other.vertices, "The other tree")
        differing = len(set(map(frozenset, self._edges)) ^ set(map(frozenset, other.edges)))
        return differing / max(2 * len(self._edges), 1) if normalize else differing

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        return (self._vertices, self._edges) == (other._vertices, other._edges)

    def __hash__(self) -> int:
        return hash((self._vertices, self._edges))

    def __repr__(self) -> str:
        if not self._edges:
            return f"<Tree of 1 vertex: {self._vertices[0]!r}>"
        return f"<Tree of {len(self._vertices)} vertices: {listing(self._index.edges.names, 10)}>"


def index_of(tree: Tree) -> TreeIndex:
    return tree._index


def edge_names(names: Sequence[Hashable], ends: Array) -> list[str]:
    """Name each edge "u-v", with quotes if hyphens in the vertices' names would make two alike."""
    pairs = [(names[u], names[v]) for u, v in ends]
    spellings = {f"{u}-{v}" for pair in pairs for u, v in (pair, pair[::-1])}
    spell = str if len(spellings) == 2 * len(pairs) else repr
    return [f"{spell(u)}-{spell(v)}" for u, v in pairs]


def _pair(edge: Any) -> tuple[Hashable, Hashable]:
    if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
        raise ValueError(f"The edge {edge!r} is not a pair; write each edge as (u, v).")
    first, second = edge
    return plain(first), plain(second)


def _checked_ends(
    vertices: Sequence[Hashable], edges: Sequence[tuple[Hashable, Hashable]], used: list[Hashable]
) -> Array:
    """Check that the edges form a tree, and return the positions of their ends, (edge, 2)."""
    if not vertices:
        raise ValueError("The tree is empty. For one vertex, write Tree([], vertices=['a']).")
    positions = {label: i for i, label in enumerate(vertices)}
    if len(positions) < len(vertices):
        repeated = {label for i, label in enumerate(vertices) if positions[label] != i}
        raise ValueError(f"vertices repeats {listing(repeated)}; list each one once.")
    if unknown := [label for label in dict.fromkeys(used) if label not in positions]:
        raise ValueError(
            f"The edges use the unknown label {listing(unknown)}; add it to vertices or correct it."
        )
    ends = [(positions[u], positions[v]) for u, v in edges]
    graph, joined = nx.empty_graph(len(vertices)), nx.utils.UnionFind()
    for (u, v), edge in zip(ends, edges, strict=True):
        if graph.has_edge(u, v):
            raise ValueError(f"The edge {edge!r} is repeated; list it once, in either direction.")
        if joined[u] == joined[v]:
            cycle = listing(vertices[i] for i in nx.shortest_path(graph, u, v))
            raise ValueError(
                f"The edge {edge!r} closes a cycle through {cycle}; a tree has none, so remove "
                "one of its edges."
            )
        graph.add_edge(u, v)
        joined.union(u, v)
    if apart := [label for label, i in positions.items() if joined[i] != joined[0]]:
        raise ValueError(
            f"The graph is disconnected: no path joins {vertices[0]!r} to {listing(apart)}. "
            "Add an edge; with alpha = 0 the parts stay independent."
        )
    return np.array(ends, dtype=np.int64).reshape(-1, 2)


def heaviest(table: pd.DataFrame, weigh: Callable[[Array], Array]) -> Tree:
    """The maximum spanning tree of the columns, under the matrix that ``weigh`` makes of them."""
    labels = list(table.columns)
    # Ties go by label, so that the order of the columns cannot change the tree.
    order = sorted(range(len(labels)), key=lambda i: repr(labels[i]))
    ends = heaviest_tree(weigh(table.to_numpy(dtype=float)[:, order]))
    pairs = [sorted((order[u], order[v])) for u, v in ends]
    return Tree([(labels[u], labels[v]) for u, v in sorted(pairs)], labels)


def as_tree(tree: Any) -> Tree:
    """The argument as a `Tree`, made from a list of edges or a networkx graph if need be."""
    if isinstance(tree, str) or not isinstance(tree, Tree | Iterable):
        raise TypeError(f"tree must be a Tree, a list of edges or a networkx graph; got {tree!r}.")
    return tree if isinstance(tree, Tree) else Tree(tree)


def largest_alpha(lam: Any, ends: Array) -> Any:
    """The bound on alpha for rates (..., vertex), as an array or a PyTensor variable."""
    ratio = lam[..., ends[:, 0]] / lam[..., ends[:, 1]]
    if isinstance(ratio, np.ndarray):
        return np.sqrt(np.minimum(ratio, 1 / ratio))
    return (-abs(ratio.log()) / 2).exp()


def alpha_max(lam: Any, tree: Tree) -> Any:
    """The largest admissible correlation on each edge: sqrt(smaller rate / larger rate).

    Parameters
    ----------
    lam : array_like, labelled array or PyTensor variable
        Rates, (..., vertex).
    tree : Tree
        The tree.

    Returns
    -------
    numpy.ndarray, xarray.DataArray or PyTensor variable
        The bounds, (..., edge). They are a plain array unless ``lam`` is one of the other two.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.alpha_max({"a": 1, "b": 4}, mp.Tree([("a", "b")]))
    array([0.5])
    """
    tree = as_tree(tree)
    if hasattr(lam, "owner") and hasattr(lam, "type"):
        if lam.ndim == 0:
            return lam.ones_like() * np.ones(len(tree.edges))
        if lam.type.shape[-1] is not None:
            index_of(tree).vertices.check_width(lam.type.shape[-1], "lam")
        return largest_alpha(lam, index_of(tree).ends)
    rates = index_of(tree).vertices.arrange(lam, "lam")
    check_rates(np.asarray(rates), tree)
    bound = largest_alpha(np.asarray(rates), index_of(tree).ends)
    if not isinstance(rates, xr.DataArray):
        return bound
    coords = {**rates.coords, "edge": list(tree.coords["edge"])}
    return xr.DataArray(bound, coords, (*rates.dims[:-1], "edge"), name="alpha_max")


def check_rates(lam: Array, tree: Tree) -> None:
    """Refuse rates (..., vertex) that are not positive and finite."""
    wrong = np.argwhere(~((lam > 0) & np.isfinite(lam)))
    if len(wrong):
        raise ValueError(
            f"lam is {lam[tuple(wrong[0])]:g} at vertex {tree.vertices[wrong[0][-1]]!r}; "
            "rates must be positive and finite."
        )
