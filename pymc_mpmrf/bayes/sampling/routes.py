"""Running NUTS, by the cached route where the model and the options allow it."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numba import NumbaError

from ...core.messages import listing
from ...core.progress import progress
from ..backend.compat import are_tested_versions, despite_damaged_cache
from ..backend.pm_sample import sample_plainly
from ..builder import Builder
from ..model import build
from .options import SamplerOptions

_log = logging.getLogger("pymc_mpmrf")
#: Gives the groups "posterior", "sample_stats", "log_prior" and any more.
Sample = Callable[[SamplerOptions], dict[str, xr.Dataset]]


def prepared(builder: Builder, seed: int, options: SamplerOptions, shown: bool) -> Sample:
    """What samples this model with these options, and then again with more draws.

    The cached route adds those to its chains, and ``pm.sample`` starts afresh.
    """
    extra = _for_drift(builder, options)
    if seed >= 2**63:
        # nutpie takes 64 bits, and the chains that go on add to the seed.
        seed = int(np.random.default_rng(seed).integers(2**63))
    _check_kept(builder, extra.get("var_names"))
    _check_starts(builder, extra.get("initvals", {}))
    cached = _by_cache(builder, seed, options.tune, shown) if set(extra) <= {"cores"} else None

    def plainly(options: SamplerOptions) -> dict[str, xr.Dataset]:
        return despite_damaged_cache(
            lambda: sample_plainly(build(builder.spec), seed, options, shown)
        )

    def sample(options: SamplerOptions) -> dict[str, xr.Dataset]:
        groups = (cached or plainly)(replace(options, extra=extra))
        if "maxdepth_reached" in (stats := groups["sample_stats"]):
            # ArviZ looks for it under PyMC's name.
            groups["sample_stats"] = stats.assign(reached_max_treedepth=stats["maxdepth_reached"])
        if (priors := groups.get("log_prior")) is not None:
            # Each goes by the name under which it can be replaced.
            names = {builder.spec.sampled_name(name): name for name in builder.priors}
            groups["log_prior"] = priors.rename({n: names[n] for n in names if n in priors})
        return groups

    return sample


def _by_cache(builder: Builder, seed: int, tune: int, shown: bool) -> Sample | None:
    """None if the model cannot be cached, or if the libraries are not the tested ones."""
    if not are_tested_versions():
        return None
    from ..backend.compiled import Compiled
    from ..backend.form import form_key
    from .nuts import CachedRoute

    if (key := form_key(builder)) is None:
        return None
    try:
        with progress("Preparing the model (the first time, a minute or two)", None, shown):
            compiled = despite_damaged_cache(lambda: Compiled(builder, key))
    except (NotImplementedError, NumbaError) as error:
        _log.warning("The cached route failed (%.200r), so this fit uses pm.sample.", error)
        return None
    if not compiled.find_start(seed):
        raise ValueError(
            "The data are impossible where the chains start. Check that your own priors allow "
            "them, or pass initvals=."
        )
    return CachedRoute(builder, compiled, seed, tune, shown)


def _for_drift(builder: Builder, options: SamplerOptions) -> dict[str, Any]:
    """``var_names`` and ``initvals`` that suit a steady model serve one with drift too."""
    spec, extra = builder.spec, dict(options.extra)

    def renamed(starts: Mapping[Any, object] | None) -> dict[Any, object]:
        pairs = (starts or {}).items()
        return {spec.sampled_name(k) if isinstance(k, str) else k: start for k, start in pairs}

    if spec.drift and (kept := extra.get("var_names")) is not None:
        extra["var_names"] = [*kept, *sorted(spec.of_drift(builder.model.named_vars) - set(kept))]
    if spec.drift and (given := extra.get("initvals")):
        extra["initvals"] = renamed(given) if isinstance(given, Mapping) else [*map(renamed, given)]
    return extra


def _check_kept(builder: Builder, kept: Collection[str] | None) -> None:
    """``var_names`` may drop only what no result is made from."""
    if kept is not None and (
        lost := sorted(builder.spec.needed(builder.model.named_vars) - set(kept))
    ):
        raise ValueError(
            f"var_names leaves out {listing(lost, 12)}, which the results are made from. Add "
            "them, or leave var_names out."
        )


def _check_starts(
    builder: Builder, initvals: Mapping[str, object] | list[Mapping[str, object]]
) -> None:
    """PyMC would ignore a start for a variable that follows from others."""
    free = [variable.name for variable in builder.model.free_RVs]
    known = {*free, *(variable.name for variable in builder.model.value_vars)}
    for one in [initvals] if isinstance(initvals, Mapping) else initvals:
        if wrong := sorted(set(map(str, one or ())) - known):
            raise ValueError(
                f"initvals has {listing(wrong)}, which NUTS does not sample. It samples "
                f"{listing(free, 12)}."
            )
