"""The PyMC model, from small parts: rates, factors, dependence, and a severity family."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ..core.messages import listing
from ..frequency.intensity import MAX_LOADING
from ..frequency.occurrence_likelihood import occurrences_logp
from ..frequency.parameters import smooth_alpha
from ..frequency.spanning import averaged_log_pmf
from ..frequency.tree import index_of, largest_alpha
from .backend.compat import in_double_precision
from .backend.fused import Scored, Summed
from .backend.observed_values import safe_dtype
from .builder import Builder
from .components.drift import amount_level, rate_path
from .components.factors import Volatility, factor_shape, multiples
from .distributions.graph import Tensor
from .distributions.mpmrf import COUNTS, counts_variable
from .occurrences import evidence_of
from .options import Dependence
from .posterior import fixed_chances
from .spec import Spec

_AVERAGED = Summed(averaged_log_pmf, None, 2, (2, 2, 2))
_OCCURRENCES = Scored(occurrences_logp, None, 1, (1, 2, 1))
# With so many neighbours, a diagonal mass matrix starts to mix slowly.
_HUB = 20


def build(spec: Spec, *, reusable: bool = False) -> Builder:
    with in_double_precision(spec.priors.values()):
        return _build(Builder(spec, reusable))


def _build(b: Builder) -> Builder:
    spec = b.spec
    with b.model:
        own = Volatility(b) if len(spec.volatile) else None
        lam, rates = _rates(b, own)
        if spec.is_truncated:
            rates = rates * _shares_above(b)
        if spec.options.occurrences:
            _occurrences(b, lam, rates)
        else:
            _DEPENDENCE[spec.options.dependence](b, lam, rates, multiples(b, rates, own))
            if spec.options.family is not None and not spec.is_truncated:
                _severity(b)
        if spec.amounts_drift:
            _amounts_at_risk(b)
    if unknown := set(spec.priors) - set(b.priors):
        raise ValueError(
            f"This model has no prior {listing(sorted(unknown))} to replace; it has "
            f"{listing(b.priors, 20)}."
        )
    return b


def _severity(b: Builder) -> Tensor:
    """The family, with its censored and truncated amounts. The result is `Family.build`'s."""
    assert b.spec.options.family is not None
    chances = b.spec.options.family.build(b)
    if len(times := b.spec.passed.times):
        pm.Potential("censored", (b.data("times", times) * chances).sum())
    return chances


def _shares_above(b: Builder) -> Tensor:
    """The share of each period's claims that passes its threshold, (period, vertex)."""
    spec = b.spec
    chances = (
        b.data("log_chances", fixed_chances(spec, spec.passed.amounts))
        if spec.options.family is None
        else _severity(b)
    )
    cells = b.data("threshold_of", spec.passed.at_cell[spec.rows])
    return pt.exp(pt.concatenate([chances, pt.zeros(1)]))[cells]


def _amounts_at_risk(b: Builder) -> None:
    assert b.spec.options.family is not None
    level = amount_level(b)
    for name in b.spec.options.family.sizes:
        pm.Deterministic(name, b.model[b.spec.sampled_name(name)] * level, dims="vertex")


def _rates(b: Builder, own: Volatility | None) -> tuple[Tensor, Tensor]:
    """The rates of the period at risk (vertex,), and each period's (period or 1, vertex)."""
    design, typical = b.spec.design, b.spec.typical_rates
    default = partial(
        pm.Exponential, scale=b.data("lam_centre", np.maximum(typical, typical.mean()))
    )
    text = "Exponential, with the larger of the vertex's and all vertices' mean count as its mean"
    lam = b.prior("lam", ("vertex",), text, default, np.log(typical))
    rates = lam[None]
    if b.spec.drift is not None:
        noise = 1 / factor_shape(b) if b.spec.options.shared_factor else 0.0
        path = rate_path(b, noise, own and own.variance)
        rates = rates * pt.exp(path.record)
        lam = pm.Deterministic("lam", lam * pt.exp(path.at_risk), dims="vertex")
    if (developed := b.spec.recorded.developed[b.spec.rows]).min() < 1:
        rates = rates * b.data("developed", developed)
    if design.exposure is not None:
        rates = rates * b.data("exposure", design.relative_exposure)
        pm.Deterministic("rate", lam / b.data("mean_exposure", design.mean_exposure), dims="vertex")
    if design.covariates is not None:
        dims, spread = ("covariate", "vertex"), b.data("covariate_spread", design.spread)
        text = "Normal(0, 1), per standard deviation of the covariate"
        standard = b.prior("standard_effect", dims, text, pm.Normal)
        effect = pm.Deterministic("effect", standard / spread[:, None], dims=dims)
        centred = b.data("covariates", design.centred)
        rates = rates * pt.exp((centred[:, :, None] * effect).sum(axis=1))
    return lam, rates


def _observe(b: Builder, rates: Tensor, alpha: Tensor, factor: Tensor | None) -> None:
    counts = b.data("observed_counts", b.spec.values.astype(safe_dtype(b.spec.values)))
    links = pt.specify_shape(b.data("links", index_of(b.spec.tree).links), (None, 3))
    rates = rates if factor is None else rates * factor
    size = (b.model.dim_lengths["period"],)
    variable = counts_variable(rates, alpha, links, counts.dtype, size=size)
    b.kernels.append(COUNTS)
    b.model.register_rv(variable, "counts", observed=counts, dims=("period", "vertex"))


def _one_tree(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    if not b.spec.open_edges.any():
        return _independent(b, lam, rates, factor)
    # A share of the bound keeps alpha admissible in every period, whatever the root.
    share = b.pooled("share", ("edge",), pt.sigmoid, "logit(share) ~ {}", 0.0, 1.5, 0.5)
    if len(b.spec.volatile):
        share = share * b.data("open_edges", b.spec.open_edges * 1.0)
    ends = b.data("ends", index_of(b.spec.tree).ends)
    b.tied |= bool(np.bincount(index_of(b.spec.tree).ends.ravel()).max() >= _HUB)
    alpha = pm.Deterministic("alpha", share * largest_alpha(lam, ends), dims="edge")
    by_period = share * largest_alpha(rates, ends) if b.spec.varies else alpha[None]
    return _observe(b, rates, by_period, factor)


def _independent(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    alpha = pm.Deterministic("alpha", pt.zeros((b.model.dim_lengths["edge"],)), dims="edge")
    _observe(b, rates, alpha[None], factor)


def _all_trees(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    prior = pt.stack(b.hyperpriors("share", 0.0, 1.5, 0.5))[None]
    rates = rates if factor is None else rates * factor
    b.kernels.append(_AVERAGED)
    counts, apart = b.data("observed_counts", b.spec.values[:, b.spec.calm]), 0.0
    if len(places := b.spec.volatile):
        own, found = rates[:, b.data("off_tree", places)], b.spec.values[:, places]
        seen, found = np.isfinite(found) * 1.0, np.nan_to_num(found)
        terms = b.data("found_off_tree", found) * pt.log(own) - b.data("seen_off_tree", seen) * own
        apart = terms.sum() - b.data("log_factorials", special.gammaln(found + 1).sum())
        rates = rates[:, b.data("on_tree", b.spec.calm)]
    pm.Potential("counts", _AVERAGED(counts, rates, prior)[0][0] + apart)


def _occurrences(b: Builder, lam: Tensor, rates: Tensor) -> None:
    spec, (schedule, _, fixed, apart) = b.spec, evidence_of(b.spec)
    variance = 1 / factor_shape(b) if spec.options.shared_factor else pt.zeros(())
    hit = b.pooled("hit", ("vertex",), pt.sigmoid, "logit(hit) ~ {}", 0.0, 1.5, 0.5, 0.1)
    text = f"logit(loading / {MAX_LOADING}) ~ {{}}"
    loading = b.pooled(
        "loading", ("vertex",), lambda x: MAX_LOADING * pt.sigmoid(x), text, 0.0, 1.5, 0.5, 0.1
    )
    # Here the share is the alpha that an edge would have between equal rates. The data may say much
    # or little of it. With few edges the centred form serves either way; with many it has a funnel.
    known_to = b.data("share_known_to", min(0.05 * len(spec.tree.edges), 1.5))
    share = b.pooled("share", ("edge",), pt.sigmoid, "logit(share) ~ {}", 0.0, 1.5, 0.5, known_to)
    ends = b.data("ends", index_of(spec.tree).ends)

    def alpha_at(rates: Tensor) -> Tensor:
        ratio = (rates / hit)[..., ends[:, 0]] / (rates / hit)[..., ends[:, 1]]
        return smooth_alpha((1 - share) ** 2 / share, pt.sqrt(ratio))

    alpha = pm.Deterministic("alpha", alpha_at(lam), dims="edge")
    if spec.options.by_ranks:
        _severity(b)
    family = None if spec.options.by_ranks else spec.options.family
    chances = b.data("log_chances", fixed) if family is None else family.build(b)
    if family is not None and len(apart):
        pm.Potential("censored", chances[b.data("apart", apart)].sum())
    parts = rates, alpha_at(rates) if spec.varies else alpha, hit, loading, variance, chances
    vector = pt.concatenate([part.ravel() for part in parts])[None]
    b.kernels.append(_OCCURRENCES)
    logp = _OCCURRENCES(b.data("shares", schedule.shares), vector, b.data("steps", schedule.steps))[
        0
    ]
    pm.Potential("occurrences", logp[0])


_DEPENDENCE = {
    Dependence.GIVEN: _one_tree,
    Dependence.ESTIMATED: _one_tree,
    Dependence.INDEPENDENT: _independent,
    Dependence.AVERAGE: _all_trees,
}
