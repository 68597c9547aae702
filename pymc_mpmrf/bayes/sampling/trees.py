"""Giving each draw its own tree, after NUTS has sampled with the tree summed out.

With missing counts, a draw's weight is the sum of its candidate trees' importance weights, and the
draws are resampled by it. Kish's effective share of n weights w is (Σ w)²/(n·Σ w²).
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from ...core.arrays import Array, floats
from ...core.threads import for_rows
from ...frequency.spanning import draw_tree
from ...frequency.structure import heaviest_tree
from ...frequency.tree import Tree, edge_names, index_of, largest_alpha
from ..estimates.tree import residuals
from ..posterior import edge_probabilities, flat, period_rates
from ..spec import Spec

Groups = dict[str, xr.Dataset]

# With gaps, each draw chooses among this many trees by importance weight.
_CANDIDATES = 16
# The share of the draws that the weights must leave effective.
_LEAST_EFFICIENCY = 0.25


def _efficiency(log_weights: Array) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum() / len(log_weights))


class TooManyGaps(ValueError):
    """Raised when too many counts are missing to average over trees. A single tree would work."""


def _too_many_gaps(spec: Spec) -> ValueError:
    return TooManyGaps(
        f"An average over trees cannot be made exact with these {np.isnan(spec.values).sum()} "
        "missing counts: its importance weights collapse. Use tree='estimated' (--tree estimated), "
        "which handles any gaps exactly, or leave out the vertices or periods with the most gaps."
    )


def check_gaps(spec: Spec, seed: int) -> None:
    """Refuse, before sampling, to average over trees if missing counts clearly rule that out."""
    if np.isnan(counts := floats(spec.values[:, spec.calm])).any():
        rates = floats((spec.typical_rates * spec.rough_multiplier)[:, spec.calm])
        # A share near the data's own, since the weights vary more with stronger dependence.
        share = np.clip(_typical_correlation(spec), 0.05, 0.9)
        rng = np.random.default_rng(seed)
        weights = draw_tree(counts, rates, np.log(share / (1 - share)), 0.5, 100, rng)[2]
        if weights.var() > 2 * np.log(_CANDIDATES / _LEAST_EFFICIENCY):
            raise _too_many_gaps(spec)


def _typical_correlation(spec: Spec) -> float:
    first, second = index_of(spec.tree).ends[spec.open_edges].T
    return float(np.median(residuals(spec).corr().fillna(0).to_numpy()[first, second]))


def with_trees(
    spec: Spec, groups: Groups, seed: int, *, observed: bool = True
) -> tuple[Spec, Groups]:
    """Draw a tree for each posterior draw, and give the spec the tree of most probable edges.

    The posterior gains "linked", marking the pairs in a draw's tree, and their correlations "alpha"
    (0 for other pairs). Unless the counts are ``observed``, the trees are drawn from their prior.
    """
    posterior = groups["posterior"]
    lam, mean, spread = (flat(posterior, name) for name in ("lam", "share_mean", "share_spread"))
    rates_of = (
        period_rates(spec, posterior, with_factor=True) if observed else lambda row: lam[row, None]
    )
    counts = floats(spec.values[: None if observed else 0, calm := spec.calm])
    candidates = _CANDIDATES if np.isnan(counts).any() else 1
    (count, width), shape = lam.shape, (posterior.sizes["chain"], posterior.sizes["draw"])

    def one(row: int) -> tuple[Array, Array, Array]:
        rng, rates = np.random.default_rng([seed, row]), floats(rates_of(row)[:, calm])
        ends, *rest = draw_tree(counts, rates, mean[row], spread[row], candidates, rng)
        return calm[ends], *rest

    first, second = np.triu_indices(width, 1)
    pair = np.zeros((width, width), dtype=int)
    pair[first, second] = np.arange(len(first))
    alpha, linked = np.zeros((count, len(first))), np.zeros((count, len(first)), dtype="int8")
    weights = np.empty(count)
    for row, (ends, shares, importance) in enumerate(for_rows(one, count)):
        edges = pair[ends[:, 0], ends[:, 1]]
        alpha[row, edges], linked[row, edges] = shares * largest_alpha(lam[row], ends), 1
        weights[row] = logsumexp(importance)
    names, dims = spec.tree.coords["vertex"], ("chain", "draw", "edge")
    posterior = posterior.assign(
        alpha=(dims, alpha.reshape(*shape, -1)), linked=(dims, linked.reshape(*shape, -1))
    )
    posterior = posterior.assign_coords(edge=edge_names(names, np.c_[first, second]))
    groups = groups | {"posterior": posterior}
    if candidates > 1:
        if _efficiency(weights) < _LEAST_EFFICIENCY:
            raise _too_many_gaps(spec)
        groups = _resampled(groups, weights.reshape(shape), np.random.default_rng(seed))
    ends = np.sort(heaviest_tree(edge_probabilities(groups["posterior"]).to_numpy()), axis=1)
    vertices = spec.tree.vertices
    tree = Tree([(vertices[u], vertices[v]) for u, v in sorted(map(tuple, ends))], vertices)
    return replace(spec, tree=tree), groups


def _resampled(groups: Groups, weights: Array, rng: np.random.Generator) -> Groups:
    """Resample each chain's draws by weight: systematically and in order, so ESS shows the cost.

    The picks are the weights' quantiles at (i + U)/n, for one uniform U: Kitagawa (1996), Journal
    of Computational and Graphical Statistics 5.
    """
    size, picks = weights.shape[1], []
    for chain in weights:
        levels = (np.arange(size) + rng.random()) / size
        picks.append(np.minimum(np.searchsorted(softmax(chain).cumsum(), levels), size - 1))
    chosen, result = (np.arange(len(picks))[:, None], picks), dict(groups)
    # The sampler's statistics stay as they were, so that no divergence is dropped.
    for group in {"posterior", "unconstrained_posterior", "log_prior"} & set(groups):
        data = {name: array.values[chosen] for name, array in groups[group].items()}
        result[group] = groups[group].copy(data=data)
    result["posterior"].attrs["importance_efficiency"] = _efficiency(weights.ravel())
    return result
