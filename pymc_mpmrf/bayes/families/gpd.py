"""Generalised Pareto excesses."""

from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..problems import Kind, Problem, Remedy, Side
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder, Dims
    from ..distributions.graph import Tensor
    from ..recorded import Amounts
    from ..spec import Spec

# The default priors end at 1. This much posterior above 0.9 is twice what any of them has there.
_NEAR_BOUND, _PRESSING = 0.9, 0.03
_BOUND_WITH_LIMIT = 3.0


class ScalePrior(NamedTuple):
    """Lognormal about each vertex's ``centre``."""

    centre: Array
    words: str
    spread: float


class GPD(Family):
    title = "GPD"
    parameters: ClassVar[tuple[str, ...]] = ("shape", "scale")

    #: The centre, width and spread of a pooled shape's prior.
    pooling: ClassVar[tuple[float, float, float]] = 0.1, 0.45, 0.07

    def build(self, b: "Builder") -> "Tensor":
        spec = b.spec
        pairs = zip(spec.excesses, spec.by_vertex(~spec.amounts.censored), strict=True)
        typical = np.array([np.median(part) / np.log(2) for part in spec.excesses])
        prior = ScalePrior(typical, "the vertex's median excess / log 2", 2.0)
        fitted = [part[whole] for part, whole in pairs]
        return self.build_above(b, 0 * typical, fitted, prior, spec.passed.amounts)

    def build_above(
        self, b: "Builder", start: Array, fitted: list[Array], prior: ScalePrior, passed: "Amounts"
    ) -> "Tensor":
        """`build`, for what passes each vertex's ``start``, and by as much as ``fitted`` says.

        The log-chances are those of the excesses over it that are ``passed``.
        """
        from ..distributions.gpd import GPD_TERMS, Excesses
        from ..distributions.graph import gpd_hazard
        from ..distributions.walled_scale import AboveWall, WalledScale

        shape, reached = self._shape(b), [*map(np.max, b.spec.excesses)]
        reached = np.maximum(reached, b.spec.floors.max(axis=0)) - start
        largest = [own.max(initial=top) for top, own in zip(reached, fitted, strict=True)]
        wall, centre = (
            -shape * b.data("largest_excess", largest),
            b.data("scale_centre", prior.centre),
        )
        walled = partial(
            WalledScale,
            centre=centre,
            spread=prior.spread,
            wall=wall,
            default_transform=AboveWall(),
        )
        scale = b.prior(
            "scale", ("vertex",), f"LogNormal(log of {prior.words}, {prior.spread:g})", walled
        )
        vertex = b.data("vertex_of", np.repeat(np.arange(len(fitted)), [*map(len, fitted)]))
        b.kernels.append(GPD_TERMS)
        Excesses(
            "excess",
            scale,
            shape,
            vertex,
            observed=b.data("observed_excess", np.concatenate(fitted)),
        )
        vertex, excess = b.passed(passed)
        return -gpd_hazard(excess / scale[vertex], shape[vertex])

    def _shape(self, b: "Builder") -> "Tensor":
        """Without a limit both priors vanish at 1, which keeps the predictive TVaR finite."""
        import pymc as pm

        limited = np.isfinite(b.spec.limits)
        bound = (
            b.data("shape_bound", np.where(limited, _BOUND_WITH_LIMIT, 1.0))
            if limited.any()
            else None
        )

        def link(x: "Tensor") -> "Tensor":
            end = 1.0 if bound is None else pm.math.switch(x > 0, bound, 1.0)
            return end * pm.math.tanh(x / end)

        def stretched_beta(name: str, dims: "Dims") -> "Tensor":
            end = 1.0 if bound is None else bound
            unit = pm.Beta("shape_unit", 3, 1.25 * (1 + end), dims=dims)
            return pm.Deterministic(name, (1 + end) * unit - 1, dims=dims)

        if b.spec.options.pool_shape:
            text = "artanh(shape) ~ {}" + "; under a limit, 3 artanh(shape / 3) above 0" * bool(
                limited.any()
            )
            return b.pooled("shape", ("vertex",), link, text, *self.pooling)
        text = "Beta(3, 2.5), stretched to (−1, 1)"
        text += "; under a limit, Beta(3, 5) on (−1, 3)" * bool(limited.any())
        return b.prior("shape", ("vertex",), text, stretched_beta)

    def log_density(self, excess: Array, **draws: Array) -> Array:
        shape, scale = np.where(draws["shape"] == 0, 1e-100, draws["shape"]), draws["scale"]
        return -np.log(scale) - (1 + 1 / shape) * np.log1p(shape / scale * excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        shape = np.where(draws["shape"] == 0, 1e-100, draws["shape"])
        return -np.log1p(shape * excess / draws["scale"]) / shape

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.genpareto(c=draws["shape"], scale=draws["scale"], loc=threshold)

    def problems(
        self, spec: "Spec", posterior: xr.Dataset, own_priors: Collection[str]
    ) -> list[Problem]:
        near = spec.severity_draws(posterior)["shape"] > _NEAR_BOUND
        pressing = (near.mean(axis=(0, 1)) > _PRESSING) & np.isinf(spec.limits)
        if "shape" in own_priors or not pressing.any():
            return []
        where = tuple(spec.counts.columns[pressing])
        return [Problem(Kind.SHAPE_ON_BOUND, (Remedy.LIMIT_THE_TAIL,), where=where, side=Side.HIGH)]
