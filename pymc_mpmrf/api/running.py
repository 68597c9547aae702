"""Sampling the model of a `Spec` until its chains have converged."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from ..bayes.backend.compat import in_double_precision, without_fastmath
from ..bayes.backend.pm_sample import check_nested, sampler_for
from ..bayes.builder import Builder
from ..bayes.choice import with_one_tree
from ..bayes.model import build
from ..bayes.options import Dependence
from ..bayes.sampling.options import SamplerOptions
from ..bayes.sampling.routes import prepared
from ..bayes.sampling.trees import TooManyGaps, check_gaps
from ..bayes.spec import Spec
from ..core.progress import progress
from ..results.convergence import convergence, draws_needed
from ..results.finishing import finished, settings_of
from ..results.fitted import Fitted


def run(
    spec: Spec, sampler: SamplerOptions, seed: int, shown: bool, command: str | None = None
) -> Fitted:
    """Sample the model. ``command`` is the command line that asked for it, if one did."""
    try:
        return _run(spec, sampler, seed, shown, command)
    except TooManyGaps:
        if (other := with_one_tree(spec)) is None:
            raise
        return _run(other, sampler, seed, shown, command)


def _until_settled(
    builder: Builder, sampler: SamplerOptions, seed: int, shown: bool
) -> tuple[dict[str, xr.Dataset], SamplerOptions, pd.DataFrame]:
    """Sample, lengthening the chains until they converge or reach ``most_draws``.

    Returns the draws, the options with the final length of chain, and the table of convergence.
    """
    sample = prepared(builder, seed, sampler, shown)
    while True:
        table = convergence(builder.spec, (groups := sample(sampler))["posterior"])
        if (draws := min(draws_needed(table, sampler.draws), sampler.most_draws)) <= sampler.draws:
            return groups, sampler, table
        sampler = replace(sampler, draws=draws)


def _run(
    spec: Spec, sampler: SamplerOptions, seed: int, shown: bool, command: str | None
) -> Fitted:
    builder, averaged = build(spec, reusable=True), spec.options.dependence is Dependence.AVERAGE
    implementation = sampler_for(sampler.extra)
    check_nested(sampler.extra)
    if averaged:
        check_gaps(spec, seed)
    with in_double_precision(spec.priors.values()), without_fastmath():
        if (evidence := spec.evidence) is not None and evidence.record is None:
            unheard = build(
                replace(spec, evidence=replace(evidence, is_heard=False)), reusable=True
            )
            alone = _until_settled(unheard, sampler, seed, shown)[0]["posterior"]
            spec = replace(spec, evidence=evidence.with_record(alone))
        groups, sampler, mixing = _until_settled(builder, sampler, seed, shown)
    ran = {"nuts_sampler": implementation}
    if mass_matrix := groups["sample_stats"].attrs.get("mass_matrix"):
        ran["mass_matrix"] = mass_matrix
    settings = settings_of(builder, seed, sampler.to_record() | ran)
    settings |= {} if command is None else {"command": command}
    with progress("Scoring the draws", None, shown):
        return finished(spec, groups, settings, mixing)


def refit(fitted: Fitted, spec: Spec) -> Fitted:
    """Fit ``spec``, a variant of a fit's model, with that fit's seed and length of chain."""
    sampler = SamplerOptions.from_record(fitted.settings["sampler"])
    return run(spec, sampler, fitted.settings["random_seed"], shown=False)
