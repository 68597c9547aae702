"""Maximum likelihood for the counts.

As in Cossette et al., arXiv 2412.00607, Section 5, but by L-BFGS-B with exact gradients. With k
parameters and n periods, AIC = 2k − 2·log L, BIC = k·log n − 2·log L, and AICc adds
2k(k + 1)/(n − k − 1) to AIC: Hurvich and Tsai (1989), Biometrika 76.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from ..core.arrays import Array, Seed, floats
from ..core.labels import label_index
from ..core.messages import listing, one_of, warn
from .count_law import CountLaw
from .counts import count_table
from .likelihood import log_pmf
from .tree import Tree, as_tree, index_of, largest_alpha

# At the bound itself most data are impossible, which an optimiser cannot step back from.
_MOST_SHARE = 1 - 1e-9


@dataclass(frozen=True, repr=False)
class MaximumLikelihood:
    """The maximum likelihood estimates of the count model, as `fit_mle` returns them.

    Attributes
    ----------
    tree : Tree
        The tree that was given or estimated.
    lam, alpha : pandas.Series
        The estimates, by vertex and by edge.
    vertices : pandas.DataFrame
        By vertex: ``lam``, and ``lam_se`` after a bootstrap.
    edges : pandas.DataFrame
        By edge: ``alpha``, ``alpha_max``, their ratio ``share``, and ``alpha_se`` likewise.
    law : CountLaw
        The fitted law.
    method : str
        The method that was asked for.
    log_likelihood : float
        The log-likelihood at the estimates.
    aic, aicc, bic : float
        For 2d − 1 parameters, with the periods as observations. The tree's choice is not counted.
    """

    tree: Tree
    vertices: pd.DataFrame
    edges: pd.DataFrame
    law: CountLaw
    method: str
    log_likelihood: float
    aic: float
    aicc: float
    bic: float

    @property
    def lam(self) -> pd.Series:
        return self.vertices["lam"]

    @property
    def alpha(self) -> pd.Series:
        return self.edges["alpha"]

    def __repr__(self) -> str:
        return (
            f"Maximum likelihood ({self.method}): log-likelihood {self.log_likelihood:.3f}, "
            f"AIC {self.aic:.1f}, AICc {self.aicc:.1f}, BIC {self.bic:.1f}\n"
            f"{self.vertices.round(3)}\n{self.edges.round(3)}"
        )


def fit_mle(
    counts: Any,
    tree: Tree | None = None,
    *,
    method: str = "joint",
    bootstrap: int = 0,
    random_seed: Seed = None,
) -> MaximumLikelihood:
    """Fit the count law by maximum likelihood. Missing counts are summed out.

    Parameters
    ----------
    counts : pandas.DataFrame, array_like or Events
        A (period, vertex) table.
    tree : Tree, optional
        By default `Tree.from_counts`.
    method : {"joint", "sequential"}
        "sequential" fixes the rates at the mean counts and fits alpha; "joint" then fits both.
    bootstrap : int
        The number of resamples of the periods behind the standard errors. The tree stays fixed.
    random_seed : int or numpy.random.Generator, optional
        The seed of the resamples.

    Returns
    -------
    MaximumLikelihood
        The estimates, the fitted law and the information criteria.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> counts = pd.DataFrame({"a": [1, 4, 2, 5], "b": [0, 3, 3, 2]})
    >>> mp.fit_mle(counts).lam.round(4).to_dict()
    {'a': 3.0, 'b': 2.0}
    """
    one_of("method", method, ("joint", "sequential"))
    if bootstrap == 1 or bootstrap < 0:
        raise ValueError(f"bootstrap is {bootstrap}; use 0 for none, or some hundreds.")
    tree = Tree.from_counts(counts) if tree is None else as_tree(tree)
    table = count_table(counts, tree.vertices)
    if len(empty := table.columns[table.sum() == 0]):
        raise ValueError(
            f"Vertex {listing(empty)} has no events, so its likelihood peaks at a rate of 0. "
            "Leave it out, or use fit, whose prior keeps rates positive."
        )
    values = floats(table.to_numpy(dtype=float))
    lam, alpha, log_likelihood, converged = _maximise(values, tree, method)
    if not converged:
        warn("The search for the maximum likelihood stopped early; try method='sequential' or fit.")
    bound = largest_alpha(lam, index_of(tree).ends)
    vertices = pd.DataFrame({"lam": lam}, label_index(tree.vertices).rename("vertex"))
    edges = pd.DataFrame(
        {"alpha": alpha, "alpha_max": bound, "share": alpha / bound},
        pd.Index(tree.coords["edge"], name="edge"),
    )
    if bootstrap:
        picks = np.random.default_rng(random_seed).integers(
            len(values), size=(bootstrap, len(values))
        )
        fits = [_maximise(values[pick], tree, method) for pick in picks]
        vertices["lam_se"] = np.nanstd([fit[0] for fit in fits], axis=0, ddof=1)
        edges["alpha_se"] = np.nanstd([fit[1] for fit in fits], axis=0, ddof=1)
    size, periods = 2 * len(lam) - 1, int(table.notna().any(axis=1).sum())
    aic = 2 * size - 2 * log_likelihood
    aicc = aic + 2 * size * (size + 1) / (periods - size - 1) if periods > size + 1 else np.inf
    bic = size * np.log(periods) - 2 * log_likelihood
    law = CountLaw(tree, lam, alpha)
    return MaximumLikelihood(tree, vertices, edges, law, method, log_likelihood, aic, aicc, bic)


def _maximise(counts: Array, tree: Tree, method: str) -> tuple[Array, Array, float, bool]:
    """Maximise the likelihood: return the rates, alpha, the log-likelihood and if it converged.

    The search is over the log rates and each alpha's share of its bound.
    """
    (first, second), width = index_of(tree).ends.T, counts.shape[1]
    seen = np.isfinite(counts).sum(axis=0)
    # A resample may leave a vertex without events, or without observations.
    means = np.maximum(np.nansum(counts, axis=0), 1e-9) / np.maximum(seen, 1)
    # In units of their standard errors the variables are about equally steep.
    scale = np.r_[np.sqrt(np.maximum(means * seen, 1)), np.full(width - 1, np.sqrt(len(counts)))]

    def unpack(point: Array) -> tuple[Array, Array, Array]:
        log_lam, share = np.split(point / scale, [width])
        bound = largest_alpha(lam := means * np.exp(log_lam), index_of(tree).ends)
        return lam, share * bound, bound

    def cost(point: Array) -> tuple[float, Array]:
        lam, alpha, bound = unpack(point)
        terms = log_pmf(counts, lam[None], alpha[None], index_of(tree).links)
        logp, by_lam, by_alpha = (term.sum(axis=0) for term in terms)
        pull = by_alpha * alpha * np.sign(lam[second] - lam[first]) / 2
        by_log = by_lam * lam + np.bincount(first, pull, width) - np.bincount(second, pull, width)
        return -logp, -np.r_[by_log, by_alpha * bound] / scale

    point = scale * np.r_[np.zeros(width), np.full(width - 1, 0.3)]
    shares = [(0, _MOST_SHARE * unit) for unit in scale[width:]]
    value, converged = cost(point)[0], True
    # With no gaps the mean counts already are the joint maximum, unless alpha is at its bound.
    for reach in ([0, 5] if method == "joint" else [0]) if shares else []:
        bounds = [(-reach * unit, reach * unit) for unit in scale[:width]] + shares
        options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 2000}
        found = minimize(cost, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        converged = found.status != 1
        if found.fun < value:
            point, value = found.x, found.fun
    lam, alpha, _ = unpack(point)
    unseen = seen == 0
    alpha = np.where(unseen[first] | unseen[second], np.nan, alpha)
    return np.where(unseen, np.nan, lam), alpha, -float(value), converged
