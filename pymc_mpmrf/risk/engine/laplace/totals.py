"""A period's total as a few values of its transform, with its heaviest atoms kept apart."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....severity.base import SAME
from ...losses import Losses
from ..multiresolution.grid_levels import cluster_rate
from ..transform.compound import compounded
from .bromwich import BromwichContour
from .retained import Retained

_MOST_ATOMS = 40


class Totals(NamedTuple):
    """Each is (row, 1 + vertex, ...): for the total's law, and then for what each vertex pays.

    ``atoms`` are at multiples of one amount. ``smooth`` has the transforms of the rest, and
    ``whole`` what the two add up to. ``square`` (row, vertex) is E[X_v·S], less what the claims
    that are not covered have alone.
    """

    smooth: Array
    atoms: Array
    whole: Array
    square: Array

    @classmethod
    def of(cls, found: Retained, losses: Losses, places: Array, points: Array) -> "Totals":
        """From the occurrences on one grid."""
        shape, mean = losses.counts.factor_shape, found.mean
        total, own = compounded(np.ascontiguousarray(found.psi), shape)
        smooth = np.concatenate([total[:, None], found.parts * own[:, None]], axis=1)
        atoms = np.zeros((*smooth.shape[:2], 0))
        if len(places):
            atoms = _atoms(found.atom, losses.paying_rate()[:, None], shape[:, None], places)
        if atoms[:, 0].max(initial=0) > 1e-16:
            smooth -= (atoms @ np.exp(-np.outer(places, points)).view(float)).view(complex)
        square = found.square + mean * (mean.sum(axis=1) * (1 + 1 / shape))[:, None]
        return cls(smooth, atoms, np.c_[np.ones(len(mean)), mean], square)

    def above(self, contour: BromwichContour, places: Array, amounts: Array) -> Array:
        """What lies past the amounts (row, amount), as (row, amount, 1 + vertex)."""
        smooth = contour.above(self.smooth, self.whole - self.atoms.sum(axis=2), amounts)
        return smooth + self.at(places > amounts[..., None] * (1 + SAME))

    def at(self, weights: Array) -> Array:
        """The atoms, summed with weights (row, amount, atom)."""
        return weights @ self.atoms.swapaxes(1, 2)


def places_of(amount: float, span: float) -> Array:
    return amount * np.arange(1, min(int(span / amount), _MOST_ATOMS) + 1 if amount else 0)


def _atoms(rates: Array, every: Array, shape: Array, places: Array) -> Array:
    """The periods in which the atom's occurrences are the only ones that cost anything."""
    rate, counts = rates.sum(axis=1, keepdims=True), np.arange(len(places))
    steps = rate * (1 + counts / shape) / (1 + every / shape) / (counts + 1)
    mass = np.exp(-cluster_rate(every, shape)) * steps.cumprod(axis=1)
    shares = rates / np.maximum(rate, 1e-300)
    return np.concatenate([mass[:, None], shares[..., None] * (mass * places)[:, None]], axis=1)
