"""NUTS by ``pm.sample``, whose options differ between PyMC 5 and 6."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import nutpie
import pymc as pm
import xarray as xr
from pymc.step_methods.hmc.base_hmc import BaseHMC

from ...core.messages import listing, muted, nearest_of
from ..builder import Builder
from ..components.effect import flat
from ..sampling.draws import completed
from ..sampling.options import SamplerOptions
from .compat import groups_of, low_rank

_BEFORE_6 = int(pm.__version__.split(".")[0]) < 6
# nutpie would ignore these.
_FOR_PYMCS_OWN = {"step", "init", "n_init", "jitter_max_retries", "callback", "trace"}
_SET_BY_FIT = {"draws", "tune", "chains", "seed", "num_draws", "num_tune", "num_chains"}
_ADAPTATIONS = {
    "adaptation",
    "low_rank_modified_mass_matrix",
    "transform_adapt",
    "use_grad_based_mass_matrix",
}
# The options that PyMC or nutpie.sample consumes before nutpie's settings see them.
_READ_ON_THE_WAY = {
    "max_treedepth",
    "backend",
    "gradient_backend",
    "var_names",
    *_ADAPTATIONS - {"adaptation"},
}


def _names(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def _of_the_step() -> set[str]:
    return (_names(pm.NUTS) | _names(BaseHMC)) - _names(pm.sample) - {"vars", "rng"}


def known_options() -> set[str]:
    """The keywords that ``pm.sample`` acts on."""
    return _names(pm.sample) | _of_the_step() | {"nuts"}


def sampler_for(extra: Mapping[str, Any]) -> str:
    """The implementation of NUTS that honours all these options."""
    ignored = set(extra) & (_FOR_PYMCS_OWN | _of_the_step())
    ignored |= {"initvals"} if not isinstance(extra.get("initvals", {}), Mapping) else set()
    ignored |= {"backend"} if extra.get("backend") == "c" else set()
    ignored |= set(extra) & {"compile_kwargs", "discard_tuned_samples"} if _BEFORE_6 else set()
    chosen = extra.get("nuts_sampler", "pymc" if ignored else "nutpie")
    if ignored and chosen == "nutpie":
        raise ValueError(
            f"nuts_sampler='nutpie' would ignore {listing(sorted(ignored))}. Leave one of them out."
        )
    return str(chosen)


def check_nested(extra: Mapping[str, Any]) -> None:
    """Refuse a key of ``nuts=`` that the sampler would ignore, or reject after compiling."""
    nested, sampler = set(extra.get("nuts", {})), sampler_for(extra)
    if twice := sorted(nested & (set(extra) | _SET_BY_FIT)):
        raise ValueError(
            f"nuts= has {listing(twice)}, which an option of fit sets too. Give it to fit alone, "
            "as draws, tune, chains, random_seed or the option of that name."
        )
    if sampler == "pymc":
        unknown = nested - _of_the_step()
    else:
        unknown = {name for name in nested if sampler == "nutpie" and _unknown_to_nutpie(name)}
    if unknown:
        hint = nearest_of(min(unknown), (_of_the_step() | {"target_accept"}) - unknown)
        raise ValueError(f"nuts= has {listing(sorted(unknown))}, unknown to {sampler}. {hint}")


def _unknown_to_nutpie(name: str) -> bool:
    """Whether nutpie has no setting of this name.

    Its settings cannot be listed, only tried. If even that fails, nutpie decides later.
    """
    if name in _names(nutpie.sample) | _READ_ON_THE_WAY:
        return False
    try:
        settings = nutpie._lib.PyNutsSettings.Diag(0)
    except Exception:
        return False
    try:
        setattr(settings, name, None)
    except Exception as error:
        return isinstance(error, AttributeError)
    return False


def sample_by_pymc(
    builder: Builder, seed: int, options: SamplerOptions, shown: bool
) -> dict[str, xr.Dataset]:
    """Sample by ``pm.sample``, and return the groups that `WhitenedNuts` gives and any others."""
    model, settings = builder.model, {"compute_convergence_checks": False, **options.keywords()}
    settings["nuts_sampler"], nuts = sampler_for(options.extra), dict(settings.pop("nuts", {}))
    chosen = (
        builder.spec.options.occurrences
        and settings["nuts_sampler"] == "nutpie"
        and not _ADAPTATIONS & set(nuts)
    )
    nuts |= low_rank() if chosen else {}
    if "step" in settings:
        del settings["target_accept"]
    if _BEFORE_6 and settings["nuts_sampler"] != "pymc":
        _pass_on_what_5_drops(model, settings, nuts)
    elif nuts:
        settings["nuts"] = nuts
    # No model here gains from BLAS, so there is nothing for a user to do about it.
    with muted("PyTensor could not link to a BLAS"):
        found = pm.sample(model=model, random_seed=seed, progressbar=shown, **settings)
    groups = groups_of(found)
    posterior = groups["posterior"]
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (options.chains, options.draws):
        raise KeyboardInterrupt
    # PyMC 5 leaves the transformed variables in.
    if not settings.get("idata_kwargs", {}).get("include_transformed"):
        groups["posterior"] = posterior[[n for n in posterior if not str(n).endswith("__")]]
    # nutpie's messages are Python objects, which a file holds as text.
    stats = groups["sample_stats"]
    groups["sample_stats"] = stats.assign(
        {n: a.astype(str) for n, a in stats.items() if a.dtype == object}
    )
    groups["sample_stats"].attrs |= {"mass_matrix": "low rank"} if chosen else {}
    for unwanted in ("observed_data", "constant_data", "log_likelihood"):
        groups.pop(unwanted, None)
    if {variable.name for variable in model.free_RVs} <= set(posterior):
        free = {variable: flat(posterior, variable.name) for variable in model.free_RVs}
        groups["log_prior"] = completed(
            model, free, options.chains, builder.reported[:1], builder.assumptions
        )["log_prior"]
    return groups


def _pass_on_what_5_drops(model: pm.Model, settings: dict[str, Any], nuts: dict[str, Any]) -> None:
    if settings["nuts_sampler"] == "nutpie":
        for name, value in settings.pop("initvals", {}).items():
            model.set_initval(model[name], value)
        nuts = {
            "maxdepth" if name == "max_treedepth" else name: value for name, value in nuts.items()
        }
        nuts |= {"cores": settings["cores"]} if "cores" in settings else {}
    settings["nuts_sampler_kwargs"] = nuts
