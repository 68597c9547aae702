"""The gamma factors of `frequency.sectors` in a PyMC model."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...frequency.sectors import VOLATILE
from ..builder import Builder, Dims
from ..distributions.factors import Factors, NearPosterior
from ..distributions.graph import Tensor


def factor_shape(b: Builder) -> Tensor:
    """That of the shared factor."""
    if "factor_shape" in b.model.named_vars:
        return b.model["factor_shape"]
    default = partial(pm.Exponential, scale=0.25)
    spread = b.prior("factor_sd", (), "Exponential with mean 0.25", default, np.log(0.2))
    return _shape("factor", spread, ())


def _shape(name: str, spread: Tensor, dims: Dims) -> Tensor:
    # Past a shape of 1e8 the gamma density is lost in rounding, and chains stick in the noise.
    return pm.Deterministic(f"{name}_shape", 1 / (spread**2 + 1e-8), dims=dims or None)


class Volatility:
    """The volatile vertices' parameters. The weights (a, b, c) are uniform on their simplex."""

    def __init__(self, b: Builder) -> None:
        count, dims = len(b.spec.volatile), (VOLATILE,)
        self.picks = b.data("volatile", np.eye(len(b.spec.places))[b.spec.volatile])
        apart = b.prior("apart", dims, "Beta(2, 1)", partial(pm.Beta, alpha=2, beta=1), 1.0)
        self.shared, self.joint, self.joint_shape = 1 - apart, 0.0, None
        if count > 1:
            together = b.prior("together", dims, "Beta(1, 1)", partial(pm.Beta, alpha=1, beta=1))
            self.joint = pm.Deterministic("joint_weight", apart * together, dims=dims)
            self.joint_shape = self._shape(b, "joint", ())
        self.weight = pm.Deterministic("own_weight", apart - self.joint, dims=dims)
        self.shape = self._shape(b, "own", dims)

    @staticmethod
    def _shape(b: Builder, name: str, dims: Dims) -> Tensor:
        default = partial(pm.HalfNormal, sigma=0.75)
        spread = b.prior(f"{name}_sd", dims, "HalfNormal(0.75)", default, np.log(0.5))
        return _shape(name, spread, dims)

    def on_vertices(self, values: Tensor) -> Tensor:
        """From (..., volatile) to (..., vertex), with 0 at the calm ones."""
        return (values[..., None] * self.picks).sum(axis=-2)

    def of_vertices(self, values: Tensor) -> Tensor:
        """From (..., vertex) to (..., volatile)."""
        return (values[..., None, :] * self.picks).sum(axis=-1)

    @property
    def variance(self) -> Tensor:
        """Of each vertex's rate, relative and apart from the shared factor: (vertex,)."""
        joint = 0.0 if self.joint_shape is None else self.joint**2 / self.joint_shape
        return self.on_vertices(self.weight**2 / self.shape + joint)


def multiples(b: Builder, rates: Tensor, own: Volatility | None) -> Tensor | None:
    """What the factors multiply the rates by, (period, vertex or 1)."""
    shared = _shared(b, rates)[:, None] if b.spec.options.shared_factor else None
    if own is None:
        return shared
    shared = 1.0 if shared is None else shared
    counts = b.spec.values[:, b.spec.volatile]
    found = b.data("volatile_counts", np.nan_to_num(counts))
    expected = own.of_vertices(rates) * b.data("volatile_seen", np.isfinite(counts) * 1.0)
    mixed = own.shared * shared
    if own.joint_shape is not None:
        # A vertex's own factor blurs what its count says of the joint one.
        clear = 1 / (1 + own.weight**2 * expected / own.shape)
        parts = found, expected * (mixed + own.weight), expected * own.joint
        guide = _guide(own.joint_shape, *((clear * part).sum(axis=1) for part in parts))
        mixed += own.joint * _factors(b, "joint_factor", own.joint_shape, guide, ())[:, None]
    guide = _guide(own.shape[:, None], found.T, (expected * mixed).T, (expected * own.weight).T)
    mixed += own.weight * _factors(b, "own_factor", own.shape[:, None], guide, (VOLATILE,)).T
    return shared * (1 - own.picks.sum(axis=0)) + own.on_vertices(mixed)


def _shared(b: Builder, rates: Tensor) -> Tensor:
    shape, counts = factor_shape(b), b.spec.values.copy()
    # A volatile count says little of it.
    counts[:, b.spec.volatile] = np.nan
    # Shared events make a count about half as informative as an independent one.
    found, halves = b.data("found", np.nansum(counts, axis=1) / 2), np.isfinite(counts) / 2
    if b.spec.drift is None:
        usual = halves * b.spec.typical_rates * b.spec.rough_multiplier
        totals = found, b.data("expected", usual.sum(axis=1))
    else:
        # The factors then follow the rates, and do not hold them back.
        totals = found, (b.data("halves", halves) * rates).sum(axis=1)
    return _factors(b, "factor", shape, totals, ())


def _factors(b: Builder, name: str, k: Tensor, guide: tuple[Tensor, Tensor], dims: Dims) -> Tensor:
    b.latent.add(name)
    return Factors(name, k, *guide, dims=(*dims, "period"), default_transform=NearPosterior())


def _guide(k: Tensor, found: Tensor, others: Tensor, own: Tensor) -> tuple[Tensor, Tensor]:
    """The totals for `NearPosterior`, where a count has the mean ``others`` + ``own``·factor.

    They give the mode of the factor's logarithm, which solves a quadratic, and the curvature there.
    """
    others, slope = others + 1e-9, k + own
    linear = own * (found + k) - slope * others
    root = pt.sqrt(linear**2 + 4 * slope * own * k * others)
    # This form does not cancel where the factor drives few events.
    mode = pt.switch(
        linear > 0,
        (linear + root) / (2 * slope * own + 1e-100),
        2 * k * others / (root + abs(linear)),
    )
    driven = found * (own * mode / (others + own * mode)) ** 2
    return driven, (k + driven) / mode - k
