"""NUTS by nutpie, in whitened coordinates."""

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
from ...frequency.tree import index_of
from ..backend.compat import groups_of, low_rank
from ..backend.evaluating import for_draws
from ..builder import Builder
from ..options import Dependence
from ..spec import Spec
from .density import Density
from .draws import DRAWS, completed
from .options import SamplerOptions
from .target import Target
from .whitening import MOST_FOR_A_FEW, MOST_FOR_ALL, Whitening, whitening

_PILOT: dict[str, Any] = {"chains": 1, "tune": 90, "draws": 60, "maxdepth": 5, "target_accept": 0.7}
_PAUSE, _SPREAD = 0.05, 2
# With so many neighbours, a diagonal mass matrix starts to mix slowly.
_HUB = 20


class WhitenedNuts:
    """Our sampler: NUTS by nutpie, in coordinates that a short pilot run whitens once.

    Called again for more draws, it extends the chains that it has.
    """

    def __init__(
        self, builder: Builder, density: Density, seed: int, tune: int, shown: bool
    ) -> None:
        self._builder, self._density, self._seed, self._shown = builder, density, seed, shown
        self._matrix: Whitening | None = None
        self._trace: xr.Dataset | None = None
        self._starts: Array | None = None
        if builder.spec.options.occurrences:
            most = MOST_FOR_ALL
        else:
            most = MOST_FOR_A_FEW if _is_tied(builder.spec) else 0
        if len(density.start) <= most:
            brief = _PILOT | {"tune": min(tune, _PILOT["tune"]), "seed": seed}
            pilot = self._run([None], brief, "Finding the posterior's shape")
            points, every = pilot["point"].values[0, ::8], builder.spec.options.occurrences
            with one_blas_thread(), progress("Measuring its curvature", len(points), shown) as show:
                self._matrix = whitening(
                    density.function(), points, every_direction=every, show=show
                )
            # The whitening holds only near the posterior, and a chain from afar can get stuck. So
            # the chains start at the pilot's draws, spread out so that R-hat still has its meaning.
            draws = pilot["point"].values[0]
            self._starts = draws.mean(axis=0) + _SPREAD * (draws - draws.mean(axis=0))

    def __call__(self, options: SamplerOptions) -> dict[str, xr.Dataset]:
        """Sample, and return ArviZ's groups "posterior", "sample_stats" and "log_prior"."""
        settings, about = dict[str, Any](options.keywords(), seed=self._seed), {}
        settings.pop("nuts_sampler", None)
        for depth in settings.pop("nuts", {}).values():
            settings["maxdepth"] = depth
        if self._matrix is not None:
            about["mass_matrix"] = "a pilot's Hessian"
        elif self._builder.spec.options.occurrences:
            settings, about["mass_matrix"] = settings | low_rank(), "low rank"
        if (trace := self._trace) is None:
            trace = self._run([self._starts], settings, "Sampling")
        else:
            # nutpie can neither resume a chain nor tell which one a start is for. So each is run
            # alone from its last draw, and tuned again.
            made = trace.sizes["draw"]
            settings |= {"chains": 1, "draws": options.draws - made, "seed": self._seed + made}
            more = self._run([*trace["point"].values[:, -1:]], settings, "Sampling for longer")
            trace = xr.concat([trace, more], "draw")
        self._trace, trace = trace, trace.assign_coords({d: range(trace.sizes[d]) for d in DRAWS})
        builder, model, points = self._builder, self._builder.model, trace["point"].values
        values = self._density.values_at(points.reshape(-1, points.shape[-1]))
        found = for_draws(model.replace_rvs_by_values(model.free_RVs), values)
        free = dict(zip(model.free_RVs, found, strict=True))
        groups = completed(model, free, len(points), builder.reported, builder.assumptions)
        return groups | {"sample_stats": trace.drop_vars("point").assign_attrs(about)}

    def _run(self, starts: list[Array | None], settings: dict[str, Any], title: str) -> xr.Dataset:
        """Run nutpie once for each set of starts; return the draws ("point") and statistics."""
        targets = [Target(self._density, self._matrix, start) for start in starts]
        threads, stop = settings.get("cores") or targets[0].threads(), Event()
        settings = settings | {"cores": threads, "save_warmup": False, "progress_bar": False}
        steps = len(starts) * settings["chains"] * (settings["tune"] + settings["draws"])

        def run(index: int) -> Any:
            seeded = settings | {"seed": settings["seed"] + index}
            sampler = nutpie.sample(targets[index].for_nutpie(), blocking=False, **seeded)
            while not stop.is_set():
                with suppress(TimeoutError):
                    found = groups_of(sampler.wait(timeout=_PAUSE))
                    stats = found["sample_stats"]
                    stats = stats[
                        [n for n, x in stats.items() if x.ndim == 2 and x.dtype.kind in "biuf"]
                    ]
                    points = found["posterior"]["point"]
                    return stats.assign(point=points).drop_vars(DRAWS).drop_attrs()
            # Its threads call back into Python, and would crash an interpreter that is closing.
            return sampler.cancel()

        # Signal handlers run in the main thread, so only nutpie's own time-outs reach these.
        with (
            one_blas_thread(),
            ThreadPoolExecutor(threads) as pool,
            progress(title, steps, self._shown) as show,
        ):
            try:
                running = [pool.submit(run, index) for index in range(len(starts))]
                while wait(running, _PAUSE).not_done:
                    show(sum(target.draws for target in targets))
            finally:
                stop.set()
        return xr.concat([future.result() for future in running], "chain")


def _is_tied(spec: Spec) -> bool:
    """Whether a vertex with many neighbours, a shared factor or drift correlates the rates."""
    has_tree = (
        spec.options.dependence in (Dependence.GIVEN, Dependence.ESTIMATED)
        and spec.open_edges.any()
    )
    has_hub = has_tree and np.bincount(index_of(spec.tree).ends.ravel()).max() >= _HUB
    return bool(has_hub or spec.options.shared_factor or spec.options.drift)
