"""The generative model, from top to bottom. docs/model.md has the same in equations."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .backend.compat import in_double_precision
from .builder import Builder
from .components import amount_level, dependence, large_amounts, recording, severity
from .components.effect import summed_terms
from .components.factors import Factors
from .spec import Spec


def _state_the_model(b: Builder) -> None:
    spec = b.spec

    # Gamma factors make some periods good and others bad, for all vertices or for volatile ones.
    factors = Factors(b)

    # A vertex's rate is its base rate times its effects: exposure, covariates, drift, the user's.
    typical = spec.typical_rates
    centre = np.maximum(typical, typical.mean())
    base = b.prior("lam", ("vertex",), start=np.log(typical), scale=centre)
    rates = base[None]
    if effects := spec.effects_on("rates"):
        rates = rates * pt.exp(summed_terms(effects, spec.counts.index))

    # "lam" is the rate in the period at risk, which only drift tells from the base rate.
    lam = base
    if "rates" in b.at_risk:
        lam = pm.Deterministic("lam", base * pt.exp(b.at_risk["rates"]), dims="vertex")
    spec.exposure.report_rate(lam)

    # An amount is its threshold plus an excess. The excess has the severity's law, times a level
    # that has effects of its own. The share and the size of the large amounts vary by period too.
    log_chances = severity.observe_amounts(b)
    if spec.amounts_move:
        amount_level.observe_levels(b)
    if spec.effects_on("tails"):
        large_amounts.observe_large_amounts(b)

    # The record shows only some events: those reported by now that pass their period's threshold.
    rates = recording.recorded_rates(b, rates, log_chances)

    # Vertices share events along a tree. We see whole occurrences, or only each period's counts.
    if spec.options.occurrences:
        dependence.observe_occurrences(b, lam, rates, factors.shared_variance, log_chances)
    else:
        dependence.observe_counts(b, lam, rates, factors.times(rates))

    # The claims that are too small to be listed have a total in each period, apart from all that.
    if spec.attritional is not None:
        spec.attritional.observe(b)

    # An expert's view of a return level is one more observation, of the model's own level.
    if spec.evidence is not None:
        spec.evidence.observe(b, lam)


def build(spec: Spec, *, reusable: bool = False) -> Builder:
    """Build the PyMC model of a `Spec`: for a user or, if ``reusable``, for our sampler."""
    with in_double_precision(spec.priors.values()):
        builder = Builder(spec, reusable)
        with builder.model:
            _state_the_model(builder)
            for name, power in spec.powers.items():
                prior = builder.model[spec.sampled_name(name)]
                logp = pm.logp(prior, prior, warn_rvs=False).sum()
                pm.Potential(f"{name}_power", builder.data("power", power - 1) * logp)
    del builder.model.mpmrf_builder
    builder.check_names()
    for variable in builder.model.observed_RVs:
        # PyMC's transformations keep the observed values, so `spec_of` finds this after pm.do too.
        builder.model.rvs_to_values[variable].tag.spec = None if reusable else spec
    return builder


def spec_of(model: pm.Model) -> Spec:
    """The `Spec` from which `mp.build` made this PyMC model."""
    for variable in getattr(model, "observed_RVs", ()):
        if spec := getattr(model.rvs_to_values[variable].tag, "spec", None):
            return spec
    raise ValueError(
        "This model is not one that mp.build made, or its data were replaced. In Python, call "
        "mp.build again for other data, or Portfolio.from_posterior for a model of your own."
    )
