"""How vertices share events along a tree, and the likelihood of the counts or the occurrences."""

from functools import partial

import pymc as pm
import pytensor.tensor as pt

from ...frequency.intensity import MAX_LOADING
from ...frequency.parameters import smooth_alpha
from ...frequency.tree import index_of, largest_alpha
from ..backend.observed_values import safe_dtype
from ..builder import Builder
from ..distributions.averaged import averaged_counts, log_ratio
from ..distributions.mpmrf import counts_variable
from ..distributions.occurrences import occurrences_variable
from ..lazy import Tensor
from ..occurrences import likelihood_data
from ..options import Dependence

_DIMS = "period", "vertex"


def observe_counts(b: Builder, lam: Tensor, rates: Tensor, with_factors: Tensor) -> None:
    """Add the dependence parameters and the likelihood of each period's counts.

    ``lam`` is the rate in the period at risk. ``rates`` and ``with_factors``, which includes the
    gamma factors, are (period or 1, vertex).
    """
    spec, tree = b.spec, index_of(b.spec.tree)
    averaged = spec.options.dependence is Dependence.AVERAGE
    one_tree = not averaged and spec.options.dependence is not Dependence.INDEPENDENT
    open_edges, roomy = spec.open_edges & one_tree, b.has_spare_parts and "share" not in spec.priors
    counts = b.data(
        "observed_counts", spec.values.astype(float if b.reusable else safe_dtype(spec.values))
    )
    links = pt.specify_shape(b.data("links", tree.links), (None, 3))
    if averaged or roomy:
        with b.idle_unless(averaged or open_edges.any()):
            prior = b.prior("share_mean"), b.prior("share_spread")
        linked = b.data("linked_vertices", spec.calm if averaged else spec.calm[:0])
        if not b.reusable:
            averaged_counts(
                "counts", with_factors, *prior, linked, links, observed=counts, dims=_DIMS
            )
            return
        # The sampler has the same density as independent counts, times this ratio. As a Potential
        # it would get its own copy of the rates' graph, and that would be compiled too.
        ratio = {"logp": partial(log_ratio, linked=linked), "signature": "(p,d),(),()->(p,d)"}
        pm.CustomDist(
            "average_over_trees",
            with_factors,
            *prior,
            observed=b.data("counts", spec.values),
            **ratio,
        )
    alpha = pt.zeros((b.model.dim_lengths["edge"],))
    by_period = alpha[None]
    if open_edges.any() or roomy:
        with b.idle_unless(open_edges.any()):
            # A share of the bound keeps alpha admissible in every period, whatever the root.
            share = b.pooled("share", ("edge",), pt.sigmoid, 0.5)
        share, ends = share * b.data("open_edges", open_edges * 1.0), b.data("ends", tree.ends)
        alpha = share * largest_alpha(lam, ends)
    with b.idle_unless(not averaged):
        alpha = pm.Deterministic("alpha", alpha, dims="edge")
    if open_edges.any() or roomy:
        by_period = share * largest_alpha(rates, ends) if spec.varies else alpha[None]
    size = (b.model.dim_lengths["period"],)
    variable = counts_variable(with_factors, by_period, links, counts.dtype, size=size)
    b.model.register_rv(variable, "counts", observed=counts, dims=_DIMS)


def observe_occurrences(
    b: Builder, lam: Tensor, rates: Tensor, factor_variance: Tensor, log_chances: Tensor | None
) -> None:
    """Add the occurrence model's parameters and the likelihood of the occurrences.

    ``log_chances`` is the log survival probability of each amount, if a severity is fitted.
    """
    spec, evidence = b.spec, likelihood_data(b.spec)
    hit = b.pooled("hit", ("vertex",), pt.sigmoid, 0.1)
    loading = b.pooled("loading", ("vertex",), lambda x: MAX_LOADING * pt.sigmoid(x), 0.1)
    # Here the share is the alpha that an edge would have between equal rates. The data may say much
    # or little of it. With few edges the centred form serves either way; with many it has a funnel.
    known_to = b.data("share_known_to", min(0.05 * len(spec.tree.edges), 1.5))
    share = b.pooled("share", ("edge",), pt.sigmoid, known_to)
    ends = b.data("ends", index_of(spec.tree).ends)

    def alpha_at(rates: Tensor) -> Tensor:
        ratio = (rates / hit)[..., ends[:, 0]] / (rates / hit)[..., ends[:, 1]]
        return smooth_alpha((1 - share) ** 2 / share, pt.sqrt(ratio))

    alpha = pm.Deterministic("alpha", alpha_at(lam), dims="edge")
    if log_chances is None or spec.options.by_ranks:
        log_chances = b.data("log_chances", evidence.fixed)
    occurrences_variable(
        "occurrences",
        (
            rates,
            alpha_at(rates) if spec.varies else alpha,
            hit,
            loading,
            factor_variance,
            log_chances,
        ),
        index_of(spec.tree).links,
        (b.data("shares", evidence.schedule.shares), b.data("steps", evidence.schedule.steps)),
        observed=b.data("observed_counts", spec.values),
        dims=_DIMS,
    )
