"""Running NUTS, by the cached route where the model and the options allow it."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from ..core.arrays import Array
from ..core.progress import progress
from ..core.threads import cores
from .backend.compat import groups_of
from .backend.compiled import Compiled, form_key
from .builder import Builder
from .model import build
from .sampler_options import SamplerOptions

# Under nutpie's names, and under PyMC's, which ArviZ looks for.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
# Below this many seconds a gradient, passing the GIL between threads costs more than it saves.
_WORTH_THREADS = 3e-5


def sample(
    builder: Builder, seed: int, options: SamplerOptions, shown: bool
) -> dict[str, xr.Dataset]:
    """The groups "posterior" and "sample_stats", and any more that pm.sample was asked for."""
    key = form_key(builder) if set(options.extra) <= {"cores"} else None
    if key is None:
        return _by_pymc(build(builder.spec), seed, options, shown)
    with progress("Compiling (once for each form of model)", None, shown):
        compiled = Compiled(builder, key)
    trace = groups_of(_by_nutpie(compiled, seed, options, shown))
    points = trace["posterior"]["point"].values
    values = [compiled.values(point) for point in points.reshape(-1, points.shape[-1]).copy()]
    posterior = xr.Dataset(
        coords={dim: trace["posterior"][dim].values for dim in ("chain", "draw")}
    )
    for place, (name, dims) in enumerate(compiled.dims.items()):
        array = np.array([row[place] for row in values])
        coords = {dim: np.asarray(builder.model.coords[dim]) for dim in dims}
        array = array.reshape(*points.shape[:2], *array.shape[1:])
        posterior[name] = xr.DataArray(array, coords, ("chain", "draw", *dims))
    stats = trace["sample_stats"][list(_STATS)].rename(_STATS).drop_attrs()
    return {"posterior": posterior, "sample_stats": stats}


def _by_nutpie(compiled: Compiled, seed: int, options: SamplerOptions, shown: bool) -> Any:
    start, density, done = compiled.start, compiled.density, [0]

    def logp(point: Array) -> tuple[float, Array]:
        value, gradient = density(point)
        return float(value), gradient

    def record(point: Array) -> dict[str, Array]:
        done[0] += 1
        return {"point": point.copy()}

    def jittered(seed: int) -> Array:
        return start + np.random.default_rng(seed).uniform(-0.3, 0.3, len(start))

    began = time.perf_counter()
    if not np.isfinite([density(start)[0] for _ in range(5)]).all():
        raise ValueError(
            "The data are impossible where the chains start. Check that your own priors allow "
            "them, or pass initvals=."
        )
    threads = cores() if (time.perf_counter() - began) / 5 > _WORTH_THREADS else 1
    shape = [np.dtype("float64")], [start.shape], ["point"]
    model = from_pyfunc(
        len(start), lambda: logp, lambda *_: record, *shape, make_initial_point_fn=jittered
    )
    settings = {"cores": threads, **options.keywords(), "save_warmup": False, "progress_bar": False}
    sampler = nutpie.sample(model, seed=seed, blocking=False, **settings)
    try:
        with progress("Sampling", options.chains * (options.tune + options.draws), shown) as show:
            while True:
                with suppress(TimeoutError):
                    return sampler.wait(timeout=0.1)
                show(done[0])
    except KeyboardInterrupt:
        # nutpie's own handling would return the unfinished chains as a result.
        sampler.cancel()
        raise


def _by_pymc(
    builder: Builder, seed: int, options: SamplerOptions, shown: bool
) -> dict[str, xr.Dataset]:
    settings = {"compute_convergence_checks": False, **options.keywords()}
    if not {"step", "init", "callback", "trace"} & set(options.extra):
        settings.setdefault("nuts_sampler", "nutpie")
    if {"step", "nuts"} & set(options.extra):
        settings.pop("target_accept")
    groups = groups_of(
        pm.sample(model=builder.model, random_seed=seed, progressbar=shown, **settings)
    )
    posterior = groups["posterior"]
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (options.chains, options.draws):
        raise KeyboardInterrupt
    # PyMC 5 leaves the transformed variables in.
    groups["posterior"] = posterior[[name for name in posterior if not str(name).endswith("__")]]
    for unwanted in ("observed_data", "constant_data", "log_likelihood"):
        groups.pop(unwanted, None)
    return groups
