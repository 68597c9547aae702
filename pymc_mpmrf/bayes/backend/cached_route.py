"""NUTS by nutpie, on a model's cached code."""

import timeit
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from ...core.arrays import Array
from ...core.progress import progress
from ...core.threads import cores, one_blas_thread
from ..builder import Builder
from ..sampler_options import SamplerOptions
from ..whitening import MOST_FOR_A_FEW, MOST_FOR_ALL, Whitening, whitening
from .compat import groups_of, low_rank
from .compiled import Compiled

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
_WORTH_THREADS = 1.5e-4
_PILOT: dict[str, Any] = {"chains": 1, "tune": 90, "draws": 60, "maxdepth": 5, "target_accept": 0.7}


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
    start, density, done = compiled.start, compiled.density, [0]

    def logp(point: Array) -> tuple[float, Array]:
        try:
            value, gradient = density(point if matrix is None else matrix.forward(point))
        except ValueError:
            # A wild step may reach rates too large to sum a gap over. That is a divergence, and
            # nutpie would panic at it. Data that need such rates have failed at the start.
            return -np.inf, np.zeros(len(point))
        return float(value), gradient if matrix is None else matrix.pull(gradient)

    def record(point: Array) -> dict[str, Array]:
        done[0] += 1
        return {"point": point.copy() if matrix is None else matrix.forward(point)}

    def jittered(seed: int) -> Array:
        point = start + np.random.default_rng(seed).uniform(-0.3, 0.3, len(start))
        return point if matrix is None else matrix.backward(point)

    took = min(timeit.repeat(lambda: density(start), number=1, repeat=5))
    threads = cores() if took > _WORTH_THREADS else 1
    shape = [np.dtype("float64")], [start.shape], ["point"]
    model = from_pyfunc(
        len(start), lambda: logp, lambda *_: record, *shape, make_initial_point_fn=jittered
    )
    settings = {"cores": threads, **settings, "save_warmup": False, "progress_bar": False}
    sampler = nutpie.sample(model, seed=seed, blocking=False, **settings)
    try:
        with progress(
            title, settings["chains"] * (settings["tune"] + settings["draws"]), shown
        ) as show:
            while True:
                with suppress(TimeoutError):
                    return sampler.wait(timeout=0.1)
                show(done[0])
    except KeyboardInterrupt:
        # nutpie's own handling would return the unfinished chains as a result.
        sampler.cancel()
        raise
