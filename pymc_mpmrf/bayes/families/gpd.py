"""Generalised Pareto excesses."""

from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...severity.base import Frozen
from ..lazy import Tensor, pm, pt
from .base import Family

if TYPE_CHECKING:
    from ..builder import Builder, Dims
    from ..recorded import Amounts

_BOUND_WITH_LIMIT = 3.0


class GPD(Family):
    title = "GPD"
    parameters: ClassVar[tuple[str, ...]] = ("shape", "scale")

    #: About how closely the data fix a pooled shape, which guides the sampler.
    shape_known_to: ClassVar[float] = 0.07

    def build(self, b: "Builder") -> Tensor:
        spec = b.spec
        pairs = zip(spec.excesses, spec.by_vertex(~spec.amounts.censored), strict=True)
        typical = np.array([np.median(part) / np.log(2) for part in spec.excesses])
        fitted = [part[whole] for part, whole in pairs]
        return self.build_above(b, 0 * typical, fitted, typical, spec.survival_points.amounts)

    def build_above(
        self, b: "Builder", start: Array, fitted: list[Array], typical: Array, passed: "Amounts"
    ) -> Tensor:
        """Add a GPD's priors and likelihood for ``fitted``, the excesses over each ``start``.

        The scale's prior is centred on ``typical``. ``passed`` are the limits and raised
        thresholds, as excesses too. Their log survival probabilities are returned, for the censored
        and truncated claims.
        """
        from ..distributions.gpd import excesses
        from ..distributions.graph import gpd_hazard
        from ..distributions.guided import walled_scale

        shape, reached = self._shape(b), [*map(np.max, b.spec.excesses)]
        reached = np.maximum(reached, b.spec.floors.max(axis=0)) - start
        largest = [part.max(initial=top) for top, part in zip(reached, fitted, strict=True)]
        walled = partial(walled_scale, wall=-shape * b.data("largest_excess", largest))
        scale = b.prior("scale", ("vertex",), walled, start=0.0, median=typical)
        vertex = b.data("vertex_of", np.repeat(np.arange(len(fitted)), [*map(len, fitted)]))
        excesses(scale, shape, vertex, b.data("observed_excess", np.concatenate(fitted)))
        vertex, excess = self.survival_data(b, passed)
        return -gpd_hazard(excess / scale[vertex], shape[vertex])

    def _shape(self, b: "Builder") -> Tensor:
        """Add the GPD's shape for each vertex, pooled or not.

        Without a limit on the amounts both priors vanish at 1, which keeps the predictive TVaR
        finite.
        """
        bound = np.where(np.isfinite(b.spec.limits), _BOUND_WITH_LIMIT, 1.0)
        top = b.data("shape_bound", bound)

        def link(x: Tensor) -> Tensor:
            end = pt.switch(x > 0, top, 1.0)
            return end * pt.tanh(x / end)

        def stretched(name: str, dims: "Dims") -> Tensor:
            unit = b.prior("shape_unit", dims, beta=1.25 * (1 + bound))
            return pm.Deterministic(name, (1 + top) * unit - 1, dims=dims)

        if b.spec.options.pool_shape:
            return b.pooled("shape", ("vertex",), link, self.shape_known_to, entry="pooled_shape")
        return b.prior("shape", ("vertex",), stretched)

    def inverse_survival(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        shape = b.prior("shape")[vertex]
        shape = pt.switch(abs(shape) < 1e-9, 1e-9, shape)
        return b.prior("scale")[vertex] * pt.expm1(-shape * pt.log(chance)) / shape

    def log_density(self, excess: Array, **draws: Array) -> Array:
        shape, scale = np.where(draws["shape"] == 0, 1e-100, draws["shape"]), draws["scale"]
        return -np.log(scale) - (1 + 1 / shape) * np.log1p(shape / scale * excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        shape = np.where(draws["shape"] == 0, 1e-100, draws["shape"])
        return -np.log1p(shape * excess / draws["scale"]) / shape

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        return stats.genpareto(c=draws["shape"], scale=draws["scale"], loc=threshold)
