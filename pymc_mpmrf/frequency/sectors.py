"""Gamma factors on the rates: the shared one, and those of volatile vertices.

A volatile vertex is off the tree, and has the rate λ·(a·F + b·G + c·g) with a + b + c = 1. F is
shared by all the vertices, G by the volatile ones, and g is its own. Each is Gamma(k, k) with its
own k. The events that one factor drives are a *sector*, and the sectors are independent. This is
the sector model of CreditRisk+ (Credit Suisse Financial Products, 1997).
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import log1p

from ..core.arrays import Array, Indexer
from ..core.batch import Batch
from ..core.labels import Axis

#: The posterior's dimension of the volatile vertices, and its variables: c, g's k, b and G's k.
VOLATILE, OWN_NAMES = "volatile", ("own_weight", "own_shape", "joint_weight", "joint_shape")


class OwnFactors(NamedTuple):
    """The extra gamma factors of volatile vertices: G, which they share, and each one's own g.

    ``places`` are those vertices' positions. ``joint`` is the weight b of G and ``weight`` the
    weight c of g, both (row, volatile). ``shapes`` is (row, 1 + volatile): first that of G, then of
    each g.
    """

    places: Array
    joint: Array
    weight: Array
    shapes: Array

    @classmethod
    def of(cls, posterior: xr.Dataset, vertices: Axis, batch: Batch) -> "OwnFactors":
        """Read the overdispersed vertices' gamma weights and shapes from a posterior; check them.

        A single such vertex needs no multiplier G shared with others.
        """
        labels = posterior[VOLATILE].values
        places = np.array([vertices.place(label, "own_weight") for label in labels])
        zero = xr.zeros_like(posterior["own_weight"])

        def rows(name: str, default: float) -> Array:
            values = batch.rows((zero + posterior.get(name, default)).transpose(..., VOLATILE))
            return np.broadcast_to(values, (int(np.prod(batch.shape)), len(places))).astype(float)

        weight, shape, joint, joint_shape = map(rows, OWN_NAMES, (np.nan, np.nan, 0.0, np.inf))
        shapes = np.c_[joint_shape[:, :1], shape]
        if not (
            (np.minimum(weight, joint) >= 0).all()
            and (weight + joint <= 1 + 1e-12).all()
            and (shapes > 0).all()
        ):
            raise ValueError(
                "own_weight and joint_weight must be from 0 up, with a sum of at most 1, and "
                "own_shape and joint_shape must be positive."
            )
        return cls(places, joint, weight, shapes)

    def take(self, rows: Indexer) -> "OwnFactors":
        return OwnFactors(self.places, *(values[rows] for values in self[1:]))

    def only(self, vertex: int) -> "OwnFactors | None":
        """The factors of one vertex alone, renumbered as vertex 0; None if it is not volatile."""
        if not len(index := np.flatnonzero(self.places == vertex)):
            return None
        shapes = self.shapes[:, np.r_[0, 1 + index]]
        return OwnFactors(0 * index, self.joint[:, index], self.weight[:, index], shapes)

    @property
    def shared(self) -> Array:
        """Each volatile vertex's weight on the factor F that all share, (row, volatile)."""
        return np.maximum(1 - self.joint - self.weight, 0)

    def mixed(self, shared: Array, factors: Array, width: int) -> Array:
        """Average a value for each gamma multiplier by each vertex's weights: (draw, vertex, n).

        ``shared`` (draw, n) is for the multiplier of all vertices. ``factors`` (draw, 1 + volatile,
        n) is for the one that the volatile (overdispersed) vertices share, and then each one's own.
        """
        result = np.repeat(shared[:, None], width, axis=1)
        result[:, self.places] *= self.shared[..., None]
        result[:, self.places] += self.joint[..., None] * factors[:, :1]
        result[:, self.places] += self.weight[..., None] * factors[:, 1:]
        return result

    def split(self, whole: Array, alone: Array) -> tuple[Array, Array]:
        """Split a sum of event rates, or of their transforms, by the gamma factor that drives each.

        ``whole`` (draw, value) is over all events, and ``alone`` (draw, vertex, value) over those
        of each vertex that has a factor of its own. Returns the shared factor's part, and the other
        factors'.
        """
        joint = (self.joint[..., None] * alone).sum(axis=1, keepdims=True)
        others = np.concatenate([joint, self.weight[..., None] * alone], axis=1)
        return whole - others.sum(axis=1), others


def mixed_exponent(psi: Array, shape: Array) -> Array:
    """Mix a log-transform ψ over a gamma factor of shape k, which gives −k·log(1 − ψ/k)."""
    finite = np.where(np.isfinite(shape), shape, 1.0)
    mixed = np.where(psi.real >= finite, np.inf, -finite * log1p(-psi / finite))
    return np.where(np.isfinite(shape), mixed, psi)
