"""Counts on a uniformly random tree, each edge's correlation over its bound being logit-normal."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...core.arrays import Array, floats
from ...frequency.moments import thin
from ...frequency.spanning import averaged_log_ratio, draw_tree
from ...frequency.structure import links_from_edges
from ...frequency.tree import largest_alpha
from ..backend.fused import Summed
from ..lazy import Tensor
from .mpmrf import counts_variable

_LOG_RATIO = Summed(averaged_log_ratio, None, 2, (2, 2, 2))


def log_ratio(counts: Tensor, lam: Tensor, mean: Tensor, spread: Tensor, linked: Tensor) -> Tensor:
    """The log of the counts' probability, averaged over trees, relative to independent counts.

    ``linked`` indexes the vertices on the tree. The logit of an edge's correlation over its upper
    bound is Normal(``mean``, ``spread``).
    """
    return _LOG_RATIO(counts[:, linked], lam[:, linked], pt.stack([mean, spread])[None])[0][0]


def averaged_counts(name: str, lam: Tensor, *rest: Tensor, observed: Tensor, dims: Any) -> Tensor:
    """Add the counts, averaged over trees, as one variable, since all periods share the tree.

    ``rest`` are the prior mean and sd of logit(an edge's correlation / its bound), the positions of
    the vertices on the tree, and the (parent, child, edge) rows of any tree of all the vertices.
    """
    *prior, linked, links = rest

    def logp(value: Tensor, lam: Tensor, mean: Tensor, spread: Tensor) -> Tensor:
        apart = counts_variable(lam, pt.zeros((1, links.shape[0])), links, value.dtype)
        return pm.logp(apart, value).sum() + log_ratio(value, lam, mean, spread, linked)

    def draw(lam: Array, mean: Array, spread: Array, rng: np.random.Generator, size: Any) -> Array:
        counts, on_tree = rng.poisson(lam), floats(lam[:, linked.data])
        # Given no counts, a draw from the posterior of the trees is one from their prior.
        ends, shares, _ = draw_tree(on_tree[:0], on_tree[:1], float(mean), float(spread), 1, rng)
        alpha = shares * largest_alpha(on_tree, ends)
        counts[:, linked.data] = thin(
            rng, on_tree[None], alpha[None], links_from_edges(ends)[None]
        )[0]
        return counts.astype(observed.dtype)

    return pm.CustomDist(
        name,
        *(lam + pt.zeros(observed.shape), *prior),
        random=draw,
        logp=logp,
        signature="(p,d),(),()->(p,d)",
        class_name="AveragedMPMRF",
        dtype=observed.dtype,
        observed=observed,
        dims=dims,
    )
