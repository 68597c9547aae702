"""The average loss per vertex as a tree grows: the paper's example of convergence.

With bounded degree, as in binary and Cayley trees, it settles at its mean of 4. In a star every
vertex shares the centre's events, and its spread never falls below 2.
"""

import matplotlib.pyplot as plt
import networkx as nx
from scipy import stats

import pymc_mpmrf as mp


def cayley(depth):
    """Three binary trees on one root, so that every inner vertex has degree 3."""
    return nx.join_trees([(nx.balanced_tree(2, depth - 1), 0)] * 3)


FAMILIES = {
    "Binary": lambda depth: nx.balanced_tree(2, depth),
    "Cayley": cayley,
    "Star": lambda depth: nx.star_graph(2 ** (depth + 1) - 2),
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
for ax, (name, grow) in zip(axes, FAMILIES.items(), strict=True):
    for depth, shade in zip((2, 4, 6, 8), (0.4, 0.6, 0.8, 1.0), strict=True):
        tree = mp.Tree(grow(depth))
        size = len(tree.vertices)
        portfolio = mp.Portfolio(tree, lam=1, alpha=0.5, severity=stats.nbinom(2, 1 / 3))
        law = portfolio.distribution(upper=12 * size)
        ax.plot(law["loss"] / size, law["cdf"], color=plt.cm.Blues(shade), label=f"{size} vertices")
        spread = portfolio.risk(0)["variance"].item() ** 0.5 / size
        print(f"{name} tree of {size} vertices: the average loss has sd {spread:.3f}")
    ax.set(title=name, xlabel="Average loss per vertex")
    ax.legend(frameon=False, loc="lower right")
axes[0].set_ylabel("cdf")
figure.savefig("growing_trees.png")
