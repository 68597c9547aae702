"""Slow, obvious twins of the fast paths. Nothing here calls the package's numerics."""

import itertools

import networkx as nx
import numpy as np
from hypothesis import strategies as st
from scipy import special, stats

import pymc_mpmrf as mp


def rooted(tree, lam, alpha, root=0):
    """(parent, child, thinning probability, child's own rate) from the root down."""
    place = {label: i for i, label in enumerate(tree.vertices)}
    graph = nx.empty_graph(len(place))
    for (u, v), value in zip(tree.edges, alpha, strict=True):
        graph.add_edge(place[u], place[v], alpha=value)
    for u, v in nx.bfs_edges(graph, root):
        common = graph[u][v]["alpha"] * np.sqrt(lam[u] * lam[v])
        common = min(lam[u], lam[v]) if common > min(lam[u], lam[v]) * (1 - 1e-14) else common
        yield u, v, common / lam[u], lam[v] - common


def logpmf(tree, lam, alpha, counts, root=0):
    """A Poisson root, then a Binomial plus a Poisson down each edge. counts is (..., vertex)."""
    counts = np.asarray(counts)
    total = stats.poisson.logpmf(counts[..., root], lam[root])
    k = np.arange(counts.max() + 1)
    for u, v, theta, own in rooted(tree, lam, alpha, root):
        passed = stats.binom.logpmf(k, counts[..., u, None], theta)
        total = total + special.logsumexp(
            passed + stats.poisson.logpmf(counts[..., v, None] - k, own), axis=-1
        )
    return total


def joint_table(tree, lam, alpha, most):
    """The pmf on {0..most}^d, with an axis per vertex."""
    width, k = len(lam), np.arange(most + 1)

    def along(axis):
        return k.reshape([-1 if i == axis else 1 for i in range(width)])

    table = stats.poisson.pmf(along(0), lam[0])
    for u, v, theta, own in rooted(tree, lam, alpha):
        step = stats.binom.pmf(k, k[:, None], theta) @ stats.poisson.pmf(k - k[:, None], own)
        table = table * step[along(u), along(v)]
    return table


def logpmf_with_gaps(tree, lam, alpha, row, most):
    """Sum the pmf over every filling of the missing cells."""
    hidden = np.flatnonzero(np.isnan(row))
    fillings = np.array(list(itertools.product(range(most + 1), repeat=len(hidden))))
    full = np.tile(np.nan_to_num(row).astype(int), (len(fillings), 1))
    full[:, hidden] = fillings
    return special.logsumexp(logpmf(tree, lam, alpha, full))


def gradient(function, point, step=1e-6):
    """Central differences."""
    point = np.asarray(point, dtype=float)
    moves = np.eye(len(point)) * step
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])


def panjer(rate, severity, size):
    """The pmf of a compound Poisson sum on 0..size-1."""
    severity = np.pad(severity, (0, max(size - len(severity), 0)))[:size]
    weighted, pmf = np.arange(size) * severity, np.zeros(size)
    pmf[0] = np.exp(rate * (severity[0] - 1))
    for n in range(1, size):
        pmf[n] = rate / n * weighted[1 : n + 1] @ pmf[n - 1 :: -1][:n]
    return pmf


def shocks(tree, lam, alpha):
    """The rate of every connected set, by the paper's root-free product formula."""
    graph, lam = tree.to_networkx(), dict(zip(tree.vertices, lam, strict=True))
    for size in range(1, len(lam) + 1):
        for members in itertools.combinations(tree.vertices, size):
            if not nx.is_connected(graph.subgraph(members)):
                continue
            rate = np.prod([lam[v] for v in members])
            for (u, v), value in zip(tree.edges, alpha, strict=True):
                if u in members and v in members:
                    rate *= value / np.sqrt(lam[u] * lam[v])
                elif u in members or v in members:
                    inner, outer = (u, v) if u in members else (v, u)
                    rate *= 1 - value * np.sqrt(lam[outer] / lam[inner])
            yield [tree.vertices.index(v) for v in members], max(rate, 0)


def aggregate(tree, lam, alpha, severities, size):
    """The pmf of S and E[X_v; S = s] on 0..size-1, from the common shocks and Panjer."""
    secondary, marked = np.zeros(size), np.zeros((len(lam), size))
    for members, rate in shocks(tree, lam, alpha):
        for biased in [None, *members]:
            part = np.ones(1)
            for v in members:
                factor = severities[v] * (np.arange(len(severities[v])) if v == biased else 1)
                part = np.convolve(part, factor)[:size]
            (secondary if biased is None else marked[biased])[: len(part)] += rate * part
    total = sum(rate for _, rate in shocks(tree, lam, alpha))
    pmf = panjer(total, secondary / total, size)
    return pmf, np.array([np.convolve(row, pmf)[:size] for row in marked])


def tail_risk(pmf, allocations, kappa):
    """VaR, TVaR and contributions on the unit lattice, summing the tail directly."""
    cdf = np.cumsum(pmf)
    var = int(np.searchsorted(cdf, kappa - 1e-13))
    share = (cdf[var] - kappa) / pmf[var]
    tvar = (np.arange(len(pmf)) * pmf)[var + 1 :].sum() + var * (cdf[var] - kappa)
    parts = allocations[:, var + 1 :].sum(axis=1) + share * allocations[:, var]
    return var, tvar / (1 - kappa), parts / (1 - kappa)


@st.composite
def models(draw, most=5, least=1, rates=(0.2, 3.0)):
    """A random tree with shuffled labels, its rates, and alpha anywhere in its closed range."""
    width = draw(st.integers(least, most))
    labels = draw(st.permutations([f"v{i}" for i in range(width)]))
    edges = [(labels[draw(st.integers(0, i - 1))], labels[i]) for i in range(1, width)]
    tree = mp.Tree(draw(st.permutations(edges)), sorted(labels))
    lam = np.array([draw(st.floats(*rates)) for _ in labels])
    share = np.array([draw(st.sampled_from([0, 1]) | st.floats(0.01, 0.99)) for _ in edges])
    return tree, lam, share * mp.alpha_max(lam, tree)


def all_trees(width):
    codes = itertools.product(range(width), repeat=width - 2)
    return [sorted((max(e), min(e)) for e in nx.from_prufer_sequence(list(c)).edges) for c in codes]
