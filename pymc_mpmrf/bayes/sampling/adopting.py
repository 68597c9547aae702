"""Making a fit from draws that a user sampled from `build`'s model, perhaps after changing it."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from ...core.messages import listing
from ..backend.compat import groups_of
from ..backend.evaluating import NO_COMPILER, for_draws
from ..builder import Builder
from ..components.effect import flat
from ..model import build, spec_of
from .draws import completed


def adopted(idata: Any, model: pm.Model) -> tuple[Builder, dict[str, xr.Dataset]]:
    """Check a user's draws against their model, and return its `Builder` and a fit's groups.

    The builder is of the model as first built, with the user's changes listed among its priors.
    """
    builder, groups = build(spec_of(model)), groups_of(idata)
    posterior = groups.get("posterior", xr.Dataset())
    _check_origin(builder, model, posterior, groups.get("observed_data", xr.Dataset()))
    used = posterior[[variable.name for variable in model.free_RVs]]
    used = used.sel({d: list(model.coords[d]) for d in used.indexes if model.coords.get(d)})
    given = {variable: flat(used, variable.name) for variable in model.free_RVs}
    rows = used.sizes["chain"] * used.sizes["draw"]
    for variable in model.observed_RVs:
        # pm.observe may have fixed a parameter, which would otherwise be drawn from its prior.
        value = model.rvs_to_values[variable].eval(mode=NO_COMPILER)
        given[variable] = np.broadcast_to(value, (rows, *value.shape))
    names = [*builder.reported, *(v.name for v in (*model.free_RVs, *model.deterministics))]
    # pm.do may have pruned a variable that nothing needs any more.
    names = [name for name in dict.fromkeys(names) if name in model.named_vars]
    if lost := sorted(builder.spec.needed(builder.reported) - set(names)):
        raise ValueError(f"The model has lost {listing(lost)}, which the results are made from.")
    priors = {variable.name for variable in model.free_RVs} - builder.latent
    found = completed(model, given, used.sizes["chain"], names, priors)
    _note_changes(builder, model, found["posterior"].isel(chain=[0], draw=slice(3)))
    stats = groups.get("sample_stats", xr.Dataset())
    return builder, found | {"sample_stats": stats.assign_coords(found["log_prior"].coords)}


def _check_origin(builder: Builder, model: pm.Model, draws: xr.Dataset, data: xr.Dataset) -> None:
    """Refuse ``draws`` that came from another model, or were fitted to other ``data``."""
    remedy = "Give the model that these draws came from"
    if absent := [v.name for v in model.free_RVs if v.name not in draws]:
        raise ValueError(
            f"The posterior has no {listing(absent)}. {remedy}, and sample it without var_names."
        )
    for variable in builder.model.observed_RVs:
        ours = builder.model.rvs_to_values[variable].eval(mode=NO_COMPILER)
        theirs = np.asarray(data.get(variable.name, ours))
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, equal_nan=True):
            raise ValueError(
                f"These draws were fitted to other data than the model has, in {variable.name!r}. "
                f"{remedy}."
            )
    # A fit adds some variables to its posterior, and PyMC 5 leaves the transformed ones in.
    unknown = set(map(str, draws)) - {*model.named_vars, "linked", "alpha"}
    if extra := sorted(name for name in unknown if not name.endswith(("_next", "__"))):
        raise ValueError(f"The posterior has {listing(extra)}, which this model lacks. {remedy}.")
    if "importance_efficiency" in draws.attrs:
        raise ValueError(
            "These are a fit's draws, already resampled for its average over trees, and must not "
            "be resampled twice. Sample the model with pm.sample, or call mp.fit."
        )


def _note_changes(builder: Builder, model: pm.Model, draws: xr.Dataset) -> None:
    """List a user's changes among the model's priors; refuse any that the results would ignore."""
    spec, built, changed = builder.spec, builder.model, _changed(builder.model, model, draws)
    sizes = spec.options.family.sizes if spec.options.family and spec.amounts_move else ()
    centre = [built["amount_centre"]] if "amount_centre" in built.named_vars else []
    refused = {
        "The model only reports {}, so changing that would change no result. Change a variable "
        "that it follows from, such as 'lam' or 'base_scale'.": {"rate", *sizes},
        "pm.do made {} of the variable that it replaces, and the results would read that one. In "
        "Python, replace it by a value, or scale the portfolio.": {
            f"do_{n}" for n in built.named_vars
        },
        "The amounts were restated under the prior of {}, so it cannot be replaced afterwards. "
        "Set it with priors= (--priors), or in your effect.": {v.name for v in ancestors(centre)},
    }
    for message, names in refused.items():
        if wrong := [name for name in changed if name in names]:
            raise ValueError(message.format(listing(wrong)))
    listed = {spec.sampled_name(name): name for name in builder.priors}
    for name in changed:
        builder.describe(listed.get(name, name), model[name], [], model=model)


def _changed(built: pm.Model, model: pm.Model, draws: xr.Dataset) -> list[str]:
    """The names of the variables that a user added to the ``built`` model, or redefined in it."""

    def kinds(model: pm.Model) -> dict[str, int]:
        groups = model.free_RVs, model.deterministics, model.observed_RVs, model.potentials
        return {variable.name: kind for kind, group in enumerate(groups) for variable in group}

    before, after = kinds(built), kinds(model)
    changed = [name for name in model.named_vars if before.get(name) != after.get(name)]
    known = {built[name]: flat(draws, name) for name in before if name in draws}
    for variable in (v for v in built.deterministics if v in known and v.name not in changed):
        (found,) = for_draws([variable], {v: x for v, x in known.items() if v is not variable})
        changed += [] if np.allclose(found, known[variable]) else [variable.name]
    return changed
