"""Draws that a user sampled from `build`'s model, which they may have changed."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ...core.messages import listing
from ..backend.compat import groups_of
from ..backend.evaluating import NO_COMPILER
from ..builder import Builder
from ..components.effect import flat
from ..model import build, spec_of
from .draws import completed


def adopted(idata: Any, model: pm.Model) -> tuple[Builder, dict[str, xr.Dataset]]:
    """The model as it was built, with the changes among its priors, and the groups of a fit."""
    builder, groups = build(spec_of(model)), groups_of(idata)
    _note_changes(builder, model)
    posterior = groups.get("posterior", xr.Dataset())
    if absent := [v.name for v in model.free_RVs if v.name not in posterior]:
        raise ValueError(
            f"The posterior has no {listing(absent)}. Give the model that these draws came from, "
            "and sample it without var_names."
        )
    if "importance_efficiency" in posterior.attrs:
        raise ValueError(
            "These are a fit's draws, already resampled for its average over trees, and must not "
            "be resampled twice. Sample the model with pm.sample, or call mp.fit."
        )
    for variable in builder.model.observed_RVs:
        ours = builder.model.rvs_to_values[variable].eval(mode=NO_COMPILER)
        theirs = np.asarray(groups.get("observed_data", {}).get(variable.name, ours))
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, equal_nan=True):
            raise ValueError(
                f"These draws were fitted to other data than the model has, in {variable.name!r}. "
                "Give the model that they came from."
            )
    used = posterior[[variable.name for variable in model.free_RVs]]
    used = used.sel({d: list(model.coords[d]) for d in used.indexes if model.coords.get(d)})
    free = {variable: flat(used, variable.name) for variable in model.free_RVs}
    names = [*builder.reported, *(v.name for v in (*model.free_RVs, *model.deterministics))]
    # pm.do may have pruned a variable that nothing needs any more.
    names = [name for name in dict.fromkeys(names) if name in model.named_vars]
    if lost := sorted(builder.spec.needed(builder.reported) - set(names)):
        raise ValueError(f"The model has lost {listing(lost)}, which the results are made from.")
    priors = {variable.name for variable in model.free_RVs} - builder.latent
    found = completed(model, free, posterior.sizes["chain"], names, priors)
    stats = groups.get("sample_stats", xr.Dataset())
    return builder, found | {"sample_stats": stats.assign_coords(found["log_prior"].coords)}


def _note_changes(builder: Builder, model: pm.Model) -> None:
    """List among the priors each variable that was added to the model, or that pm.do replaced."""

    def kinds(model: pm.Model) -> dict[str, int]:
        groups = model.free_RVs, model.deterministics, model.observed_RVs, model.potentials
        return {variable.name: kind for kind, own in enumerate(groups) for variable in own}

    spec, before, after = builder.spec, kinds(builder.model), kinds(model)
    changed = [name for name in model.named_vars if before.get(name) != after.get(name)]
    sizes = spec.options.family.sizes if spec.options.family and spec.amounts_move else ()
    if idle := [name for name in changed if name in ("rate", *sizes)]:
        raise ValueError(
            f"The model only reports {listing(idle)}, so changing that would change no result. "
            "Change a variable that it follows from, such as 'lam' or 'base_scale'."
        )
    names = {spec.sampled_name(name): name for name in builder.priors}
    for name in changed:
        builder.describe(names.get(name, name), model[name], [], model=model)
