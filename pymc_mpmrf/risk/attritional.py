"""The attritional losses: each vertex's total of the claims too small to be modelled one by one.

A vertex's total is m·(w·G + (1 − w)·g), for its mean m, a weight w, a gamma factor G that all the
vertices share, and a gamma g of its own. That is the limit of `frequency.sectors` for very many
tiny claims. The totals are independent of the other claims, so the two transforms multiply.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..core.arrays import Array, Indexer
from ..severity.blocks import Severities
from ..severity.gamma import GammaLaw


@dataclass(frozen=True)
class Attritional:
    """Attritional losses, as independent gamma amounts that the vertices split in fixed shares.

    ``means`` (draw, gamma, vertex) is each vertex's mean part of each gamma amount, and ``shapes``
    (draw, gamma) has their shape parameters.
    """

    means: Array
    shapes: Array

    @classmethod
    def of(cls, mean: Array, volatility: Array, loading: Array) -> "Attritional":
        """Build the gamma amounts from the moments of each vertex's attritional total.

        The arguments are (row, vertex): the total's mean, its coefficient of variation, and its
        correlation with the shared factor G. They leave G's shape free, so G takes the shape of the
        most volatile total, which keeps the weight w below 1.
        """
        widest = volatility.max(axis=1, keepdims=True)
        shared = loading * volatility / widest
        unshared = (mean * (1 - shared))[:, None] * np.eye(mean.shape[1])
        shapes = np.c_[widest**-2, (1 - shared) ** 2 / (volatility**2 * (1 - loading**2))]
        return cls(np.concatenate([(mean * shared)[:, None], unshared], axis=1), shapes)

    def take(self, rows: Indexer) -> "Attritional":
        return Attritional(self.means[rows], self.shapes[rows])

    def times(self, factors: Array) -> "Attritional | None":
        """Multiply each vertex's total by its factor, ([row,] vertex); None if all become 0."""
        means = self.means * np.atleast_2d(factors)[:, None]
        kept = means.any(axis=(0, 2))
        return Attritional(means[:, kept], self.shapes[:, kept]) if kept.any() else None

    def only(self, vertex: int) -> "Attritional | None":
        """One vertex's attritional losses, as a one-vertex portfolio; None if it has none."""
        return Attritional(self.means[..., [vertex]], self.shapes).times(np.ones(1))

    def over(self, periods: int) -> "Attritional":
        """The attritional losses summed over this number of independent periods."""
        return Attritional(self.means * periods, self.shapes * periods)

    def independent(self) -> "Attritional":
        """The same totals with no dependence: each vertex gets its own copy of each gamma."""
        factor, vertex = np.nonzero(self.means.any(axis=0))
        alone = self.means[:, factor] * np.eye(self.means.shape[2])[vertex]
        return Attritional(alone, self.shapes[:, factor])

    def expected(self) -> Array:
        """Each vertex's mean total, (row, vertex)."""
        return self.means.sum(axis=1)

    def covariance(self) -> Array:
        """The covariances of the vertices' totals, (row, vertex, vertex)."""
        return (self.means / self.shapes[..., None]).swapaxes(1, 2) @ self.means

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        """Each vertex's total in simulated periods, (row, period, vertex)."""
        shapes = self.shapes[:, None]
        return rng.gamma(shapes, 1 / shapes, (len(shapes), size, shapes.shape[2])) @ self.means

    @property
    def _sizes(self) -> Array:
        """The mean of each gamma variable behind the attritional losses, (draw, gamma, 1)."""
        return np.maximum(self.means.sum(axis=2, keepdims=True), 1e-100)

    def amounts(self) -> Severities:
        """The gamma laws behind the attritional losses, as severities with a column each."""
        shapes = self.shapes[..., None]
        parameters = {"a": shapes, "loc": np.zeros((1, 1, 1)), "scale": self._sizes / shapes}
        return Severities(((np.arange(shapes.shape[1]), GammaLaw(stats.gamma, parameters)),))

    def laplace(self, points: Array) -> Array:
        """E[exp(−s·Y)] and E[Y·exp(−s·Y)] of each gamma amount Y: (row, factor, 2, point)."""
        base = 1 + self._sizes / self.shapes[..., None] * points
        plain = np.exp(-self.shapes[..., None] * np.log(base))
        return np.stack([plain, plain * self._sizes / base], axis=2)

    def added(self, total: Array, parts: Array, transforms: Array) -> tuple[Array, Array]:
        """Add the attritional losses to a total S, and return the new Laplace transforms.

        ``total`` is the transform of S, (row, point), and ``parts`` that of E[X_v; S], (row,
        vertex, point). ``transforms`` are the gamma amounts', laid out as `laplace` gives them.
        """
        for shares, (plain, biased) in zip(
            (self.means / self._sizes).swapaxes(0, 1), transforms.transpose(1, 2, 0, 3), strict=True
        ):
            parts = parts * plain[:, None] + shares[..., None] * (total * biased)[:, None]
            total = total * plain
        return total, parts


def side_by_side(pieces: list[tuple[Attritional | None, int]], rows: int) -> Attritional | None:
    """Join the attritional losses of independent portfolios; None if none has any.

    Each of the ``pieces`` is one portfolio's attritional losses and its number of vertices.
    """
    means, shapes, start, width = [], [], 0, sum(count for _, count in pieces)
    for piece, count in pieces:
        if piece is not None:
            piece = piece.take(np.arange(rows) % len(piece.shapes))
            means.append(np.pad(piece.means, ((0, 0), (0, 0), (start, width - start - count))))
            shapes.append(piece.shapes)
        start += count
    return Attritional(np.concatenate(means, axis=1), np.hstack(shapes)) if means else None
