"""Random gamma multipliers ("factors") of the rates, drawn afresh in each period.

All vertices share F. A volatile (overdispersed) one has the rate λ·(a·F + b·G + c·g), with G shared
by such vertices and g its own. Only the factors' shapes and weights reach a forecast's portfolio.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...frequency.sectors import VOLATILE
from ..builder import Builder, Dims
from ..distributions.guided import gamma_factors
from ..lazy import Tensor


class Factors:
    """The shapes and weights of the rates' gamma multipliers. `times` adds their values."""

    def __init__(self, b: Builder) -> None:
        self._b, count = b, len(b.spec.volatile)
        self._shape = _shape(b, "factor", ()) if b.spec.options.shared_factor else None
        self.shared_variance = 0.0 if self._shape is None else 1 / self._shape
        self._has_own = count > 0 or (b.has_spare_parts and not b.spec.options.occurrences)
        b.noise["rates"] = self.shared_variance, self._own_variance() if self._has_own else None

    def _own_variance(self) -> Tensor:
        """Add overdispersed vertices' gamma multipliers' priors; return each added variance."""
        b, count, dims = self._b, len(self._b.spec.volatile), (VOLATILE,)
        self._picks = b.data("picks", np.eye(len(b.spec.places))[b.spec.volatile])
        self._joint: Tensor = 0.0
        self._joint_shape, variance = None, 0.0
        with b.idle_unless(count > 0):
            self._apart = apart = b.prior("apart", dims, start=1.0)
            if count > 1 or b.reusable:
                with b.idle_unless(count > 1) as used:
                    joint = apart * b.prior("together", dims) * used
                    self._joint = pm.Deterministic("joint_weight", joint, dims=dims)
                    self._joint_shape = _shape(b, "joint", ())
                    variance = self._joint**2 / self._joint_shape
            self._weight = pm.Deterministic("own_weight", apart - self._joint, dims=dims)
            self._own_shape = _shape(b, "own", dims)
        variance += self._weight**2 / self._own_shape
        return (variance[:, None] * self._picks).sum(axis=0)

    def times(self, rates: Tensor) -> Tensor:
        """The ``rates`` (period or 1, vertex) times each period's random gamma multipliers."""
        b, shared = self._b, 1.0 if self._shape is None else self._shared(rates)
        if not self._has_own:
            return rates * shared if self._shape is not None else rates
        # From here on, arrays are (volatile, period).
        count, counts = len(b.spec.volatile), b.spec.values[:, b.spec.volatile].T
        picks, found = self._picks, b.data("found", np.nan_to_num(counts))
        expected = pt.dot(picks, rates.T) * b.data("seen", np.isfinite(counts) * 1.0)
        weight, shape = self._weight[:, None], self._own_shape[:, None]
        mixed = (1 - self._apart[:, None]) * pt.as_tensor(shared).T
        if (k := self._joint_shape) is not None:
            # A vertex's own factor blurs what its count says of the joint one.
            clear, joint = 1 / (1 + weight**2 * expected / shape), self._joint[:, None]
            parts = found, expected * (mixed + weight), expected * joint
            guide = _guide(k, *((clear * part).sum(axis=0) for part in parts))
            with b.idle_unless(count > 1):
                mixed += joint * self._factors("joint_factor", k, guide)
        guide = _guide(shape, found, expected * mixed, expected * weight)
        with b.idle_unless(count > 0):
            mixed += weight * self._factors("own_factor", shape, guide, VOLATILE)
        return rates * (shared * (1 - picks.sum(axis=0)) + pt.dot(mixed.T, picks))

    def _shared(self, rates: Tensor) -> Tensor:
        """Add the gamma factor that all vertices share, and return it as (period, 1)."""
        b, counts = self._b, self._b.spec.values.copy()
        # A volatile vertex's count says little about the shared factor.
        counts[:, b.spec.volatile] = np.nan
        # Shared events make a count about half as informative as an independent one.
        found, halves = b.data("found", np.nansum(counts, axis=1) / 2), np.isfinite(counts) / 2
        if b.spec.drift is None:
            # With drift the guess follows the rates instead, so as not to hold them back.
            rates = b.data(
                "usual", np.ones(counts.shape) * b.spec.typical_rates * b.spec.rough_multiplier
            )
        expected = (b.data("halves", halves) * rates).sum(axis=1)
        return self._factors("factor", self._shape, (found, expected))[:, None]

    def _factors(self, name: str, k: Tensor, guide: tuple[Tensor, Tensor], *dims: str) -> Tensor:
        self._b.latent.add(name)
        return gamma_factors(name, k, *guide, (*dims, "period"))


def _shape(b: Builder, name: str, dims: Dims) -> Tensor:
    # Past a shape of 1e8 the gamma density is lost in rounding, and chains stick in the noise.
    variance = b.prior(f"{name}_sd", dims) ** 2 + 1e-8
    return pm.Deterministic(f"{name}_shape", 1 / variance, dims=dims or None)


def _guide(k: Tensor, found: Tensor, others: Tensor, loaded: Tensor) -> tuple[Tensor, Tensor]:
    """An observed and an expected count that mimic a gamma multiplier's likelihood, for sampling.

    The count ``found`` has the mean ``others`` + ``loaded``·x, for a Gamma(k, k) multiplier x. A
    conjugate update by the two results gives log x its true posterior mode, which solves a
    quadratic, and the curvature there.
    """
    others, slope = others + 1e-9, k + loaded
    linear = loaded * (found + k) - slope * others
    root = pt.sqrt(linear**2 + 4 * slope * loaded * k * others)
    # This form does not cancel where the factor drives few events.
    mode = pt.switch(
        linear > 0,
        (linear + root) / (2 * slope * loaded + 1e-100),
        2 * k * others / (root + abs(linear)),
    )
    driven = found * (loaded * mode / (others + loaded * mode)) ** 2
    return driven, (k + driven) / mode - k
