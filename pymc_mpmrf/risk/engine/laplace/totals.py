"""A period's total as a few values of its transform, with its heaviest atoms kept apart."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....frequency.moments import through_factors
from ....severity.base import SAME
from ...attritional import Attritional
from ...losses import Losses
from ..transform.clusters import cluster_bias, cluster_exponent
from ..transform.compound import compounded
from .bromwich import BromwichContour
from .retained import Retained

_MOST_ATOMS = 40


class Totals(NamedTuple):
    """The distribution of a period's total S, as Laplace transform values plus separate atoms.

    Arrays are (draw, 1 + vertex, ...): probabilities, then the same weighted by each vertex's loss
    X_v. ``atoms`` are at multiples of one amount. ``smooth`` has the transforms of the rest, and
    ``whole`` is 1, then each E[X_v]. ``square`` (draw, vertex) is E[X_v·S], less the part due only
    to claims that are under no cover.
    """

    smooth: Array
    atoms: Array
    whole: Array
    square: Array

    @classmethod
    def of(cls, found: Retained, losses: Losses, places: Array, points: Array) -> "Totals":
        """Compound the occurrences' transforms on one grid into those of the period's total."""
        counts, mean, psi = losses.counts, found.mean, np.ascontiguousarray(found.psi[:, 0])
        shape, parts = counts.factor_shape, found.parts
        if counts.own is not None:
            parts = parts * cluster_bias(psi, found.psi[:, 1:], counts)
            psi, shape = cluster_exponent(psi, found.psi[:, 1:], counts), shape + np.inf
        total, biased = compounded(psi, shape)
        smooth = np.concatenate([total[:, None], parts * biased[:, None]], axis=1)
        atoms = _atoms(found.atom, losses, places)
        if atoms[:, 0].max(initial=0) > 1e-16:
            smooth -= (atoms @ np.exp(-np.outer(places, points)).view(float)).view(complex)
        square = found.square + mean * mean.sum(axis=1)[:, None] + through_factors(counts, mean)
        return cls(smooth, atoms, np.c_[np.ones(len(mean)), mean], square)

    def plus(self, attritional: Attritional, transforms: Array) -> "Totals":
        """These totals plus attritional losses with the Laplace ``transforms``.

        The totals must have no separate atoms.
        """
        total, parts = attritional.added(self.smooth[:, 0], self.smooth[:, 1:], transforms)
        large, small = self.whole[:, 1:], attritional.expected()
        square = self.square + attritional.covariance().sum(axis=2)
        square += large * small.sum(axis=1)[:, None] + small * (large + small).sum(axis=1)[:, None]
        smooth = np.concatenate([total[:, None], parts], axis=1)
        return Totals(smooth, self.atoms, np.c_[self.whole[:, 0], large + small], square)

    def above(self, contour: BromwichContour, places: Array, amounts: Array) -> Array:
        """P(S > x) and each E[X_v; S > x] at amounts (row, amount): (row, amount, 1 + vertex)."""
        smooth = contour.above(self.smooth, self.whole - self.atoms.sum(axis=2), amounts)
        return smooth + self.at(places > amounts[..., None] * (1 + SAME))

    def at(self, weights: Array) -> Array:
        """Sum the atoms' probabilities and vertex losses, by ``weights`` (draw, amount, atom)."""
        return weights @ self.atoms.swapaxes(1, 2)


def places_of(amount: float, span: float) -> Array:
    return amount * np.arange(1, min(int(span / amount), _MOST_ATOMS) + 1 if amount else 0)


def _atoms(rates: Array, losses: Losses, places: Array) -> Array:
    """The probability of each atom of the total, and each vertex's expected loss on it.

    An atom is a period whose only costly occurrences all cost the payoff's flat amount.

    Their number n is a Poisson sum of clusters, so Panjer's recursion gives E[N_v; N = n] as
    Σ c_v(i)·P(n − i), where c_v(i) is the rate of v's occurrences in clusters of i.
    """
    in_clusters, count = np.zeros((*rates.shape, len(places))), len(places)
    if not count:
        return np.zeros((len(rates), 1 + rates.shape[1], 0))
    for (weights, shape), sector in zip(
        losses.counts.sector_weights(), losses.sectors(), strict=True
    ):
        rate = rates * weights / (1 + sector.paying_rate() / shape)[:, None]
        in_clusters += rate[..., None] * (rate.sum(axis=1) / shape)[:, None, None] ** np.arange(
            count
        )
    mass, shared = np.zeros((len(rates), count + 1)), np.empty(in_clusters.shape)
    mass[:, 0] = losses.chance_of_nothing()
    for n in range(count):
        shared[..., n] = (in_clusters[..., : n + 1] * mass[:, None, n::-1]).sum(axis=2)
        mass[:, n + 1] = shared[..., n].sum(axis=1) / (n + 1)
    return np.concatenate([mass[:, None, 1:], shared * places[0]], axis=1)
