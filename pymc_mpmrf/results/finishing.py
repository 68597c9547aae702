"""Turning a sampler's draws into a `Fitted`, with trees, log-likelihoods and the settings used."""

import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ..bayes.choice import why
from ..bayes.components.own_effect import OwnEffect
from ..bayes.options import Dependence
from ..bayes.pointwise import pointwise
from ..bayes.sampling.trees import with_trees
from ..bayes.spec import Spec
from ..risk.portfolio import loss_model_of
from .convergence import convergence
from .fitted import Fitted

if TYPE_CHECKING:
    from ..bayes.builder import Builder

Groups = dict[str, xr.Dataset]
_LIBRARIES = ("pymc-mpmrf", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def settings_of(builder: "Builder", seed: int, sampler: dict[str, Any]) -> dict[str, Any]:
    """The dictionary `Fit.settings`: the seed, the sampler, the priors and library versions."""
    reasons = builder.spec.reasons
    return {
        "random_seed": seed,
        "sampler": sampler,
        "priors": builder.words,
        "versions": {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}},
    } | ({} if reasons is None else {"why": why(reasons)})


def with_all_variables(
    spec: Spec, groups: Groups, seed: int, *, observed: bool = True
) -> tuple[Spec, Groups]:
    """Add the draws that PyMC's model lacks: each tree, and the next value of users' effects."""
    posterior = groups["posterior"]
    for effect in spec.effects:
        posterior = effect.completed(posterior) if isinstance(effect, OwnEffect) else posterior
    groups = groups | {"posterior": posterior}
    if spec.options.dependence is Dependence.AVERAGE:
        return with_trees(spec, groups, seed, observed=observed)
    return spec, groups


def finished(spec: Spec, groups: Groups, settings: dict[str, Any], mixing: pd.DataFrame) -> Fitted:
    """Make a `Fitted` from sampled draws, adding the trees, log-likelihoods and observed data.

    ``mixing`` is the `convergence` table of the draws as they were sampled.
    """
    spec, groups = with_all_variables(spec, groups, settings["random_seed"])
    if "importance_efficiency" in (posterior := groups["posterior"]).attrs:
        mixing = convergence(spec, posterior)
    if (priors := groups.get("log_prior")) is not None:
        # Each goes by the name under which it can be replaced.
        names = {spec.sampled_name(name): name for name in settings["priors"]}
        groups["log_prior"] = priors.rename({n: names[n] for n in names if n in priors})
    draws = loss_model_of(spec.portfolio_of(posterior)).counts.parameters
    groups["log_likelihood"] = pointwise(spec, posterior, draws)
    coords = {dim: list(spec.coords[dim]) for dim in ("period", "vertex")}
    groups["observed_data"] = xr.Dataset(
        {"counts": (tuple(coords), spec.counts.to_numpy())}, coords
    )
    if spec.splices is not None:
        points = {"splice": ("vertex", spec.splices)}
        groups["constant_data"] = xr.Dataset(points, {"vertex": coords["vertex"]})
    custom = {name for name, words in settings["priors"].items() if words.startswith("your own")}
    return Fitted(spec, groups, settings, mixing, frozenset({*custom, *spec.priors}))
