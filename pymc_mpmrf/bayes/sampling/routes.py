"""Running NUTS: by our own sampler, or by ``pm.sample`` for the options that only it has."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numba import NumbaError
from pytensor.gradient import NullTypeGradError

from ...core.messages import listing
from ...core.progress import progress
from ..backend.compat import despite_damaged_cache
from ..backend.pm_sample import sample_by_pymc
from ..builder import Builder
from ..model import build
from .density import Density
from .nuts import WhitenedNuts
from .options import SamplerOptions

_log = logging.getLogger("pymc_mpmrf")
#: Gives the groups "posterior", "sample_stats", "log_prior" and any more.
Sample = Callable[[SamplerOptions], dict[str, xr.Dataset]]


#: nutpie's names of the sampler's statistics, and PyMC's, which ArviZ looks for.
_STATS = {
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}


def prepared(builder: Builder, seed: int, options: SamplerOptions, shown: bool) -> Sample:
    """A function that samples this model, and can be called again for more draws.

    Our own sampler then extends its chains, whereas ``pm.sample`` starts afresh.
    """
    extra = _for_drift(builder, options)
    if seed >= 2**63:
        # nutpie takes 64 bits, and the chains that go on add to the seed.
        seed = int(np.random.default_rng(seed).integers(2**63))
    _check_kept(builder, extra.get("var_names"))
    _check_starts(builder, extra.get("initvals", {}))
    ours = _our_sampler(builder, seed, options.tune, shown) if _are_ours(extra) else None

    def by_pymc(options: SamplerOptions) -> dict[str, xr.Dataset]:
        return despite_damaged_cache(
            lambda: sample_by_pymc(build(builder.spec), seed, options, shown)
        )

    def sample(options: SamplerOptions) -> dict[str, xr.Dataset]:
        groups = (ours or by_pymc)(replace(options, extra=extra))
        stats = groups["sample_stats"]
        groups["sample_stats"] = stats.assign({_STATS[n]: stats[n] for n in _STATS if n in stats})
        return groups

    return sample


def _are_ours(extra: Mapping[str, Any]) -> bool:
    """Whether our sampler honours all these options of ``pm.sample``."""
    is_nutpie = extra.get("nuts_sampler", "nutpie") == "nutpie"
    sets_depth_at_most = set(extra.get("nuts", ())) <= {"maxdepth", "max_treedepth"}
    return is_nutpie and sets_depth_at_most and set(extra) <= {"cores", "nuts", "nuts_sampler"}


def _our_sampler(builder: Builder, seed: int, tune: int, shown: bool) -> Sample | None:
    """Compile the model for `WhitenedNuts`, or return None if ``pm.sample`` must be used.

    That happens if a user's code leaves no gradient in double precision that numba can compile.
    """
    if any(variable.dtype != "float64" for variable in builder.model.value_vars):
        return None
    try:
        with progress(
            "Compiling the model, unless it is in the cache (about a minute)", None, shown
        ):
            despite_damaged_cache((density := Density(builder)).compile)
    except (NotImplementedError, NullTypeGradError, NumbaError) as error:
        _log.warning(
            "The model's density failed to compile (%.200r), so this fit uses pm.sample.", error
        )
        return None
    if not density.find_start(seed):
        raise ValueError(
            "The data are impossible where the chains start. Check that your own priors allow "
            "them, or pass initvals=."
        )
    return WhitenedNuts(builder, density, seed, tune, shown)


def _for_drift(builder: Builder, options: SamplerOptions) -> dict[str, Any]:
    """The extra options, with ``var_names`` and ``initvals`` adapted to a model with drift.

    Values that suit the model without drift then serve unchanged.
    """
    spec, extra = builder.spec, dict(options.extra)

    def renamed(starts: Mapping[Any, object] | None) -> dict[Any, object]:
        pairs = (starts or {}).items()
        return {spec.sampled_name(k) if isinstance(k, str) else k: start for k, start in pairs}

    if (spec.drift or spec.amounts_move) and (kept := extra.get("var_names")) is not None:
        extra["var_names"] = [*kept, *sorted(spec.of_effects(builder.reported) - set(kept))]
    if given := extra.get("initvals"):
        extra["initvals"] = renamed(given) if isinstance(given, Mapping) else [*map(renamed, given)]
    return extra


def _check_kept(builder: Builder, kept: Collection[str] | None) -> None:
    """Refuse a ``var_names`` that leaves out a variable that the results need."""
    needed = builder.spec.needed(builder.reported) | builder.of_own_effects
    if kept is not None and (lost := sorted(needed - set(kept))):
        raise ValueError(
            f"var_names leaves out {listing(lost, 12)}, which the results are made from. Add "
            "them, or leave var_names out."
        )


def _check_starts(
    builder: Builder, initvals: Mapping[str, object] | list[Mapping[str, object]]
) -> None:
    """Refuse ``initvals`` for a variable that NUTS does not sample, which PyMC would ignore."""
    free = [v.name for v in builder.model.free_RVs if v.name not in builder.idle]
    known = {*free, *(variable.name for variable in builder.model.value_vars)}
    for one in [initvals] if isinstance(initvals, Mapping) else initvals:
        if wrong := sorted(set(map(str, one or ())) - known):
            raise ValueError(
                f"initvals has {listing(wrong)}, which NUTS does not sample. It samples "
                f"{listing(free, 12)}."
            )
