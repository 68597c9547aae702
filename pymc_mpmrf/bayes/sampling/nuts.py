"""NUTS by nutpie, on a model's cached code."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Event
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from ...core.arrays import Array
from ...core.progress import progress
from ...core.threads import one_blas_thread
from ..backend.compat import groups_of, low_rank
from ..backend.compiled import Compiled
from ..builder import Builder
from .options import SamplerOptions
from .target import Target
from .whitening import MOST_FOR_A_FEW, MOST_FOR_ALL, Whitening, whitening

# Under nutpie's names, and under PyMC's, which ArviZ looks for.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_PILOT: dict[str, Any] = {"chains": 1, "tune": 90, "draws": 60, "maxdepth": 5, "target_accept": 0.7}
_PAUSE, _DRAWS = 0.05, ("chain", "draw")


class CachedRoute:
    """A pilot finds the coordinates once. Asked again for more draws, the chains go on."""

    def __init__(
        self, builder: Builder, compiled: Compiled, seed: int, tune: int, shown: bool
    ) -> None:
        self._builder, self._compiled, self._seed, self._shown = builder, compiled, seed, shown
        self._matrix: Whitening | None = None
        self._trace: xr.Dataset | None = None
        most = MOST_FOR_ALL if builder.correlated else MOST_FOR_A_FEW * builder.tied
        if len(compiled.start) <= most:
            brief = _PILOT | {"tune": min(tune, _PILOT["tune"]), "seed": seed}
            pilot = self._run([None], brief, "Finding the posterior's shape")
            points, every = pilot["point"].values[0, ::8], builder.correlated
            with one_blas_thread(), progress("Measuring its curvature", len(points), shown) as show:
                self._matrix = whitening(compiled.density, points, every_direction=every, show=show)

    def __call__(self, options: SamplerOptions) -> dict[str, xr.Dataset]:
        """The groups "posterior", "sample_stats" and "log_prior"."""
        settings, about = options.keywords() | {"seed": self._seed}, {}
        if self._matrix is not None:
            about["mass_matrix"] = "a pilot's Hessian"
        elif self._builder.correlated:
            settings, about["mass_matrix"] = settings | low_rank(), "low rank"
        if (trace := self._trace) is None:
            trace = self._run([None], settings, "Sampling")
        else:
            # nutpie can neither resume a chain nor tell which one a start is for. So each is run
            # alone from its last draw, and tuned again.
            made = trace.sizes["draw"]
            settings |= {"chains": 1, "draws": options.draws - made, "seed": self._seed + made}
            more = self._run([*trace["point"].values[:, -1]], settings, "Sampling for longer")
            trace = xr.concat([trace, more], "draw")
        self._trace, trace = trace, trace.assign_coords({d: range(trace.sizes[d]) for d in _DRAWS})
        stats = trace[list(_STATS)].rename(_STATS).assign_attrs(about)
        return _labelled(self._builder, self._compiled, trace) | {"sample_stats": stats}

    def _run(self, starts: list[Array | None], settings: dict[str, Any], title: str) -> xr.Dataset:
        """The "point" and the statistics of a run from each start, with their chains in order."""
        targets = [Target(self._compiled, self._matrix, start) for start in starts]
        threads, stop = settings.get("cores") or targets[0].threads(), Event()
        settings = settings | {"cores": threads, "save_warmup": False, "progress_bar": False}
        steps = len(starts) * settings["chains"] * (settings["tune"] + settings["draws"])

        def run(place: int) -> Any:
            own = settings | {"seed": settings["seed"] + place}
            sampler = nutpie.sample(targets[place].for_nutpie(), blocking=False, **own)
            while not stop.is_set():
                with suppress(TimeoutError):
                    found = groups_of(sampler.wait(timeout=_PAUSE))
                    stats = found["sample_stats"][list(_STATS)]
                    points = found["posterior"]["point"]
                    return stats.assign(point=points).drop_vars(_DRAWS).drop_attrs()
            # Its threads call back into Python, and would crash an interpreter that is closing.
            return sampler.cancel()

        # Signal handlers run in the main thread, so only nutpie's own time-outs reach these.
        with (
            one_blas_thread(),
            ThreadPoolExecutor(threads) as pool,
            progress(title, steps, self._shown) as show,
        ):
            try:
                running = [pool.submit(run, place) for place in range(len(starts))]
                while wait(running, _PAUSE).not_done:
                    show(sum(target.draws for target in targets))
            finally:
                stop.set()
        return xr.concat([own.result() for own in running], "chain")


def _labelled(builder: Builder, compiled: Compiled, trace: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups "posterior" and "log_prior", from the flat points."""
    points = trace["point"].values
    rows = [compiled.values(point) for point in points.reshape(-1, points.shape[-1]).copy()]
    columns = (np.array(column) for column in zip(*rows, strict=True))
    arrays = (array.reshape(*points.shape[:2], *array.shape[1:]) for array in columns)
    posterior = xr.Dataset(coords={dim: trace[dim].values for dim in _DRAWS})
    priors = posterior.copy()
    for name, dims in compiled.dims.items():
        coords = {dim: np.asarray(builder.model.coords[dim]) for dim in dims}
        posterior[name] = xr.DataArray(next(arrays), coords, ("chain", "draw", *dims))
    for variable in builder.top_level:
        priors[variable.name] = ("chain", "draw"), next(arrays)
    return {"posterior": posterior, "log_prior": priors}
