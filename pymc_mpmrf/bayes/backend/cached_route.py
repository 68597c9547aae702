"""NUTS by nutpie, on a model's cached code."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Event
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from ...core.progress import progress
from ...core.threads import one_blas_thread
from ..builder import Builder
from ..sampler_options import SamplerOptions
from ..whitening import MOST_FOR_A_FEW, MOST_FOR_ALL, Whitening, whitening
from .compat import groups_of, low_rank
from .compiled import Compiled
from .target import Target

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
_PILOT: dict[str, Any] = {"chains": 1, "tune": 90, "draws": 60, "maxdepth": 5, "target_accept": 0.7}
_PAUSE = 0.05


def sample_compiled(
    builder: Builder, compiled: Compiled, seed: int, options: SamplerOptions, shown: bool
) -> dict[str, xr.Dataset]:
    """The groups "posterior", "sample_stats" and "log_prior"."""
    with one_blas_thread():
        found, mass_matrix = _draws(builder, compiled, seed, options, shown)
    trace = groups_of(found)
    points = trace["posterior"]["point"].values
    rows = [compiled.values(point) for point in points.reshape(-1, points.shape[-1]).copy()]
    columns = (np.array(column) for column in zip(*rows, strict=True))
    arrays = (array.reshape(*points.shape[:2], *array.shape[1:]) for array in columns)
    posterior = xr.Dataset(
        coords={dim: trace["posterior"][dim].values for dim in ("chain", "draw")}
    )
    priors = posterior.copy()
    for name, dims in compiled.dims.items():
        coords = {dim: np.asarray(builder.model.coords[dim]) for dim in dims}
        posterior[name] = xr.DataArray(next(arrays), coords, ("chain", "draw", *dims))
    for variable in builder.top_level:
        priors[variable.name] = ("chain", "draw"), next(arrays)
    stats = trace["sample_stats"][list(_STATS)].rename(_STATS).drop_attrs()
    stats.attrs |= {"mass_matrix": mass_matrix} if mass_matrix else {}
    return {"posterior": posterior, "sample_stats": stats, "log_prior": priors}


def _draws(
    builder: Builder, compiled: Compiled, seed: int, options: SamplerOptions, shown: bool
) -> tuple[Any, str | None]:
    """nutpie's trace, and what stood in for the usual mass matrix."""
    settings, matrix = options.keywords(), None
    most = MOST_FOR_ALL if builder.correlated else MOST_FOR_A_FEW * builder.tied
    if len(compiled.start) <= most:
        brief = _PILOT | {"tune": min(options.tune, _PILOT["tune"])}
        pilot = groups_of(
            _by_nutpie(compiled, None, seed, brief, "Finding the posterior's shape", shown)
        )
        points = pilot["posterior"]["point"].values[0, ::8]
        matrix = whitening(compiled.density, points, every_direction=builder.correlated)
    if matrix is None and builder.correlated:
        return _by_nutpie(
            compiled, None, seed, settings | low_rank(), "Sampling", shown
        ), "low rank"
    found = _by_nutpie(compiled, matrix, seed, settings, "Sampling", shown)
    return found, None if matrix is None else "a pilot's Hessian"


def _by_nutpie(
    compiled: Compiled,
    matrix: Whitening | None,
    seed: int,
    settings: dict[str, Any],
    title: str,
    shown: bool,
) -> Any:
    """With a ``matrix``, NUTS moves in the coordinates that it maps to the model's."""
    target = Target(compiled, matrix)
    model, threads = target.for_nutpie()
    settings = {"cores": threads, **settings, "save_warmup": False, "progress_bar": False}
    steps, stop = settings["chains"] * (settings["tune"] + settings["draws"]), Event()

    def run() -> Any:
        sampler = nutpie.sample(model, seed=seed, blocking=False, **settings)
        while not stop.is_set():
            with suppress(TimeoutError):
                return sampler.wait(timeout=_PAUSE)
        # Its threads call back into Python, and would crash an interpreter that is closing.
        return sampler.cancel()

    # Signal handlers run in the main thread, so only nutpie's own time-outs reach this one.
    with ThreadPoolExecutor(1) as pool, progress(title, steps, shown) as show:
        try:
            running = pool.submit(run)
            while wait([running], _PAUSE).not_done:
                show(target.draws)
        finally:
            stop.set()
    return running.result()
