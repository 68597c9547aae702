"""Generalised Pareto excesses."""

from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..problems import Kind, Problem, Remedy, Side
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder, Dims
    from ..graph import Tensor

# The default prior ends at 1. This much posterior above 0.9 is more than the prior's own 0.4%.
_NEAR_BOUND, _PRESSING = 0.9, 0.03


class GPD(Family):
    title = "GPD"
    parameters = ("shape", "scale")

    def build(self, b: "Builder") -> "Tensor":
        import pymc as pm

        from ..distributions.gpd import GPD_TERMS, Excesses
        from ..distributions.walled_scale import AboveWall, WalledScale
        from ..graph import gpd_hazard

        def stretched_beta(name: str, dims: "Dims") -> "Tensor":
            return pm.Deterministic(
                name, 2 * pm.Beta("shape_unit", 3, 2.5, dims=dims) - 1, dims=dims
            )

        # Both priors vanish at 1, which keeps the predictive TVaR finite.
        if b.spec.options.pool_shape:
            text = "artanh(shape) ~ {}"
            shape = b.pooled("shape", ("vertex",), pm.math.tanh, text, 0.1, 0.45, 0.07)
        else:
            text = "Beta(3, 2.5), stretched to (−1, 1)"
            shape = b.prior("shape", ("vertex",), text, stretched_beta)
        wall = -shape * b.data("largest_excess", [part.max() for part in b.spec.excesses])
        walled = partial(WalledScale, wall=wall, default_transform=AboveWall())
        scale = b.size(
            "scale", lambda part: np.median(part) / np.log(2), "median excess / log 2", walled
        )
        vertex, excess = b.excesses()
        b.kernels.append(GPD_TERMS)
        Excesses("excess", scale, shape, vertex, observed=excess)
        return -gpd_hazard(excess / scale[vertex], shape[vertex])

    def log_density(self, excess: Array, **draws: Array) -> Array:
        shape, scale = np.where(draws["shape"] == 0, 1e-100, draws["shape"]), draws["scale"]
        return -np.log(scale) - (1 + 1 / shape) * np.log1p(shape / scale * excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        shape = np.where(draws["shape"] == 0, 1e-100, draws["shape"])
        return -np.log1p(shape * excess / draws["scale"]) / shape

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.genpareto(c=draws["shape"], scale=draws["scale"], loc=threshold)

    def problems(self, posterior: xr.Dataset, own_priors: Collection[str]) -> list[Problem]:
        pressing = (posterior["shape"] > _NEAR_BOUND).mean(("chain", "draw")) > _PRESSING
        if "shape" in own_priors or not pressing.any():
            return []
        where = tuple(pressing["vertex"].values[pressing.values])
        return [Problem(Kind.SHAPE_ON_BOUND, (Remedy.LIMIT_THE_TAIL,), where=where, side=Side.HIGH)]
