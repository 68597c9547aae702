import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_mpmrf as mp


def test_order_is_as_given():
    tree = mp.Tree([("z", "a"), ("m", "a")], vertices=["m", "z", "a"])
    assert tree.vertices == ("m", "z", "a")
    assert tree.edges == (("z", "a"), ("m", "a"))
    assert tree.coords == {"vertex": ("m", "z", "a"), "edge": ("z-a", "m-a")}


def test_any_hashable_labels_get_distinct_names():
    tree = mp.Tree([(1, "1"), ("1", (2, 3)), ((2, 3), frozenset("x"))])
    assert len(set(tree.coords["vertex"])) == 4
    lam = dict(zip(tree.vertices[::-1], [4, 3, 2, 1], strict=True))
    assert mp.CountLaw(tree, lam, 0).lam.values.tolist() == [1, 2, 3, 4]


def test_hyphens_cannot_make_two_edges_one():
    tree = mp.Tree([("a-b", "c"), ("a", "b-c"), ("a", "c")])
    assert len(set(tree.coords["edge"])) == 3


@pytest.mark.parametrize(
    ("edges", "vertices", "message"),
    [
        ([(1, 2), (2, 3), (3, 1)], None, "cycle through 3, 2, 1"),
        ([(1, 1)], None, "cycle"),
        ([(1, 2), (3, 4)], None, "disconnected.*3, 4"),
        ([(1, 2)], [1, 2, 3], "disconnected.*3"),
        ([(1, 2), (2, 1)], None, r"\(2, 1\) is repeated"),
        (nx.MultiGraph([(1, 2), (1, 2)]), None, "repeated"),
        ([(1, 2), (2, 9)], [1, 2, 3], "unknown label 9"),
        ([(1, 2)], [1, 2, 2], "repeats 2"),
        (["ab"], None, "not a pair"),
        ([], None, "empty"),
    ],
)
def test_what_is_not_a_tree_is_refused(edges, vertices, message):
    with pytest.raises(ValueError, match=message):
        mp.Tree(edges, vertices)


def test_one_vertex_and_a_long_path():
    assert mp.Tree([], ["a"]).coords == {"vertex": ("a",), "edge": ()}
    assert mp.Tree.from_counts(pd.DataFrame({"a": [1, 2]})).vertices == ("a",)
    assert len(mp.Tree(nx.path_graph(5000)).edges) == 4999


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_the_estimated_tree_is_the_heaviest_whatever_the_column_order(seed, width):
    rng = np.random.default_rng(seed)
    counts = pd.DataFrame(rng.poisson(2.0, (12, width))).mask(rng.random((12, width)) < 0.1)
    weights = counts.corr().fillna(0) + 2
    best = nx.maximum_spanning_tree(nx.from_pandas_adjacency(weights)).size("weight")
    tree = mp.Tree.from_counts(counts)
    assert sum(weights.loc[edge] for edge in tree.edges) == pytest.approx(best)
    assert tree.hamming(mp.Tree.from_counts(counts.iloc[:, ::-1])) == 0


@pytest.mark.parametrize("criterion", ["correlation", "mutual_information"])
def test_a_clear_tree_is_recovered_beside_a_constant_column(criterion):
    true = mp.Tree([("a", "c"), ("c", "b"), ("c", "d")])
    counts = mp.CountLaw(true, 3, 0.6).simulate(2000, random_seed=1).to_pandas()
    assert mp.Tree.from_counts(counts, criterion=criterion).hamming(true) == 0
    graph = mp.Tree.from_counts(counts.assign(flat=2), criterion=criterion).to_networkx()
    assert graph.degree["flat"] == 1


def test_the_irish_tree(irish_counts):
    edges = "603-3804 3804-3604 3604-108 108-4106 4106-4006 4006-3704 4006-4112 4006-5012 5012-706"
    expected = mp.Tree([edge.split("-") for edge in edges.split()])
    assert mp.Tree.from_counts(irish_counts.dropna()).hamming(expected) == 0


def test_hamming_distance():
    path, star = mp.Tree(nx.path_graph(4)), mp.Tree(nx.star_graph(3))
    assert path.hamming(star, normalize=False) == 4
    assert path.hamming(star) == pytest.approx(4 / 6)
    with pytest.raises(ValueError, match="nothing for vertex 3"):
        path.hamming(mp.Tree(nx.path_graph(3)))


def test_alpha_max_matches_by_label():
    tree = mp.Tree([("a", "b"), ("b", "c")])
    lam = xr.DataArray([[9], [4], [1]], {"vertex": list("cba")}, ("vertex", "draw"))
    np.testing.assert_allclose(mp.alpha_max(lam, tree).sel(edge=["a-b", "b-c"]), [[1 / 2, 2 / 3]])
    with pytest.raises(ValueError, match="Did you mean 1"):
        mp.alpha_max({"1": 1, "2": 1}, mp.Tree([(1, 2)]))
