"""Drift: a level that follows a linear trend and a random walk, common and for each vertex.

On the log scale and at the time t, in years, vertex v has

    (trend + trend_v)·t + walk(t) + walk_v(t).

Each part is a sum of the independent *modes* of `estimates.levels`, and each mode is sampled as an
offset from a normal guess at its posterior, given the scales. That is the non-centred form where
the data say little and the centred one where they say much, as in `Builder.pooled`. The guess only
guides the sampler, and leaves the posterior unchanged.

The scales' exponential priors shrink to no drift: they are the penalised complexity priors of
Simpson et al. (2017), Statistical Science 32.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...data.timeline import Timeline, timeline_of
from ..estimates.levels import SCALES, SLOPE, SPLIT, STEP, Basis, Signal, guess
from ..lazy import Tensor, pm, pt
from .covariates import centred_covariates
from .effect import Component, Stated, builder, flat

if TYPE_CHECKING:
    from ..builder import Builder

#: The posterior's attribute from which the walks' steps into later periods are seeded.
SEED = "random_seed"
_ALL = "all_vertices"


@dataclass(frozen=True)
class Drift(Component):
    """A trend plus a random walk in the log rates, the log amounts or the share of large amounts.

    ``data`` has the "month" in which each period starts. ``signal`` has noisy estimates of the
    path, which averages 0 under their weights. If the amounts drift, ``restated`` is the mean log
    of the divisors that detrended them. Drift ``on`` "tails" is in the log-odds that an amount is
    large, and is common to all the vertices.
    """

    on: str = "rates"
    data: pd.DataFrame = None
    basis: Basis = None  # type: ignore[assignment]
    signal: Signal = None  # type: ignore[assignment]
    restated: Array | None = None
    covariates = None

    @classmethod
    def of(cls, on: str, periods: pd.Index, *parts: Any) -> "Drift":
        return cls(on, pd.DataFrame({"month": timeline_of(periods, "").months}, periods), *parts)

    @property
    def name(self) -> str:
        return self.on.removesuffix("s")

    @cached_property
    def _timeline(self) -> Timeline:
        return timeline_of(self.data.index, "")

    @property
    def coords(self) -> dict[str, tuple[Any, ...]]:
        modes = {"mode": tuple(range(self.basis.paths.shape[1]))}
        return modes | {_ALL: ("all",)} if self.on == "tails" else modes

    def path(self, modes: Array, rows: Any = slice(None)) -> Array:
        """The drift's log multiplier (..., period, vertex) in the periods ``rows``.

        ``modes`` (..., mode, vertex) are the coefficients of its basis functions of time.
        """
        centre = (self.basis.paths.T @ self.signal.weights * modes).sum(axis=-2, keepdims=True)
        return self.basis.paths[rows] @ modes - centre

    @cached_property
    def rough(self) -> Array:
        """The drift's multiplier (period, vertex), as roughly estimated before sampling."""
        return np.exp(self.path(guess(self.basis, self.signal, SCALES[self.on]).modes))

    def term(self, data: pd.DataFrame) -> Tensor:
        b, name, basis = builder(), self.name, self.basis
        (noise, own_noise), several = b.noise[self.on], self.signal.measured.shape[1] > 1
        free = np.column_stack(
            [np.ones(len(b.spec.rows)), *centred_covariates(b.spec.effects_on(self.on))]
        )
        covariates = np.zeros((len(self.data), free.shape[1] - 1))
        covariates[b.spec.rows] = free[:, 1:]
        rough = guess(basis, self.signal, SCALES[self.on], covariates)
        precision, score = b.data("precision", rough.precision), b.data("score", rough.score)
        per_unit = b.data("noise", 1 / np.maximum((basis.paths**2).sum(axis=0), 1e-12))
        if own_noise is not None:
            blurred = 1 + precision * per_unit[:, None] * own_noise
            precision, score = precision / blurred, score / blurred
        (spread, share), damping = self._spreads(b, name), 1.0
        if several:
            own_spread, own_share = self._spreads(b, f"{name}_own")
            damping = 1 + own_spread[:, None] ** 2 * precision
        # What the vertices say of the common part, through their own parts and the periods' noise.
        total, pull = (precision / damping).sum(axis=1), (score / damping).sum(axis=1)
        damping = 1 + total * noise * per_unit
        guide = total / damping, pull / damping
        common = b.guided_normal(f"{name}_offset", ("mode",), spread, *guide)
        modes, trend = common[:, None], (share * common)[:, None]
        if several:
            dims, rest = ("mode", "vertex"), score - precision * modes
            own_modes = b.guided_normal(
                f"{name}_own_offset", dims, own_spread[:, None], precision, rest
            )
            modes, trend = modes + own_modes, trend + own_share[:, None] * own_modes
        dim = _ALL if self.on == "tails" else "vertex"
        modes = pm.Deterministic(f"{name}_modes", modes, dims=("mode", dim))
        trend = pm.Deterministic(f"{name}_trend", trend.sum(axis=0), dims=dim)
        centre = (b.data("centre", basis.paths.T @ self.signal.weights) * modes).sum(axis=0)
        # One more row is for the period at risk: the last period's, and the step's mode.
        paths = basis.paths[np.r_[self.data.index.get_indexer(data.index), basis.last]]
        paths[-1, STEP] = 1
        path = pt.dot(b.data("paths", paths), modes) - centre
        b.at_risk[self.on] = path[-1] + b.data("ahead", basis.ahead) * trend
        return path[:-1]

    def _spreads(self, b: "Builder", name: str) -> tuple[Tensor, Tensor]:
        """Each drift coefficient's prior sd, and the fraction of it that is linear trend."""
        trend, walk = (b.prior(f"{name}_{part}_sd") ** 2 for part in ("trend", "walk"))
        unexplained = walk * b.data("slope_variance", self.basis.slope_variance)
        # A row for each variance that a mode may have.
        which = np.zeros((3, self.basis.paths.shape[1]))
        which[0, SLOPE], which[1, SLOPE + 1 : SPLIT], which[2, SPLIT] = 1, 1, 1
        which[1, STEP] = self.basis.step_variance
        (slope, steps, split), share = map(b.data, "abc", which), trend / (trend + unexplained)
        variance = slope * (trend + unexplained) + steps * walk + split * share * unexplained
        return pt.sqrt(variance), slope * share + split

    def data_at(self, stated: Stated) -> pd.DataFrame:
        timeline, period = self._timeline, stated.period
        return pd.DataFrame(
            {"month": [next(timeline.later()) if period is None else timeline.month_of(period)]}
        )

    def reference(self, posterior: xr.Dataset) -> Array:
        """The drift's log multiplier in the forecast period, (draw, 1, vertex)."""
        if self.on == "tails":
            return flat(posterior, "tail_drift")[:, None, None]
        if self.restated is None:
            return np.log(flat(posterior, "lam") / flat(posterior, "base_lam"))[:, None]
        others = flat(posterior, "amount_centre") if "amount_centre" in posterior else 0
        return (np.log(flat(posterior, "amount_level")) - self.restated + others)[:, None]

    def value(self, posterior: xr.Dataset, data: pd.DataFrame) -> Array:
        """The drift's log multiplier for each posterior draw, in the periods of ``data``.

        Past the period at risk, a draw goes on by its trend and a further step of its random walks.
        """
        rows = pd.Index(self.data["month"]).get_indexer(data["month"])
        if rows.min() >= 0:
            return self.path(flat(posterior, f"{self.name}_modes"), rows)
        month, trend = data["month"].item(), flat(posterior, f"{self.name}_trend")
        years = (month - next(self._timeline.later())) / 12
        rng = np.random.default_rng([int(posterior.attrs[SEED]), month])
        # Each drift takes the random numbers after those of the one before.
        for _ in range(1 + list(SCALES).index(self.on)):
            common = rng.standard_normal((len(trend), 1))
            by_vertex = rng.standard_normal(trend.shape) if trend.shape[1] > 1 else None
        step = flat(posterior, f"{self.name}_walk_sd")[:, None] * common
        if by_vertex is not None:
            step = step + flat(posterior, f"{self.name}_own_walk_sd")[:, None] * by_vertex
        return self.reference(posterior) + (trend * years + step * np.sqrt(years))[:, None]

    def words(self) -> list[str]:
        return [] if self.on == "tails" else [f"drift in the {self.on}"]
