"""The Laplace transform of an occurrence's loss, when a cover acts on only some vertices' sum.

The method is our own. An occurrence costs f(W) + U, where W sums the ``covered`` vertices and U the
others. For each value s of the transform, the others' claims enter the messages as constants,
E[exp(−s·claim)], and the law of W on its lattices is weighed by exp(−s·f). So the second sum costs
one pass for each s, and a smooth total needs only a few dozen. With no vertex covered, this is the
gross loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....frequency.moments import product
from ....severity.payoff import WHOLE, Payoff
from ...losses import Losses
from ..transform.message_passing import MessagePassing
from ..transform.spectrum import Spectrum, by_pieces
from .quadrature import GridLevel, Moment, integrals, square_beyond

# The tilt by the other claims, per usual claim, whose effect gives a cross moment.
_NUDGE = 1e-6
# Laws times lattice points: few enough to stay in the cache.
_CELLS_AT_ONCE = 2**17


class Retained(NamedTuple):
    """The Laplace transform and moments of an occurrence's net loss, weighted by its rate.

    Each array is (grid, draw, ...). ``psi`` (..., 1 + volatile, argument) is the log-transform,
    then the term of each vertex with a gamma rate multiplier of its own. ``parts`` (..., vertex,
    argument) are the transforms for allocation. The others are (..., vertex): the ``mean``; the
    covered mean ``beyond`` the grid; as ``square``, E[X_v·total] less the products among uncovered
    claims; and as ``atom``, its part of the rate of occurrences that cost the cover's flat amount.
    """

    psi: Array
    parts: Array
    mean: Array
    beyond: Array
    square: Array
    atom: Array


class _Terms(NamedTuple):
    """The covered vertices, the cover's payoff, the Laplace arguments and a typical claim size.

    They are copied, since a reference cycle would keep the lattices in memory.
    """

    covered: Array
    payoff: Payoff
    points: Array
    claim: float


class Retention:
    """Computes the Laplace transform of occurrences' net loss at ``points``, on each of ``grids``.

    The grids differ in fineness alone.
    """

    def __init__(
        self,
        covered: Array,
        payoff: Payoff,
        grids: list[list[GridLevel]],
        points: Array,
        claim: float,
        budget: float,
    ) -> None:
        self.covered, self.payoff, self.points = covered, payoff, points
        self.claim, self.budget = claim, budget
        self.rows_at_once = max(
            _CELLS_AT_ONCE // (len(covered) * max(grids[-1][0].size, 3 * len(points))), 1
        )
        self._amounts = np.unique(np.concatenate([r.amounts for g in grids for r in g]))
        kind = _OneSum if covered.all() else _TwoSums if covered.any() else _NoSum
        terms = _Terms(covered, payoff, points, claim)
        self._lattices = [kind(terms, grid, self._amounts) for grid in grids]

    def of(self, losses: Losses) -> Retained:
        if losses.counts.hits is None:
            psi, parts = self._sums(losses)
        else:
            each = [_sum_over(map(self._sums, nodes)) for nodes in self._nodes(losses)]
            psi, parts = (np.stack(arrays, axis=1) for arrays in zip(*each, strict=True))
        count, gross, slope = len(self.points), losses.expected(), self.payoff.slopes[-1]
        if not self.covered.any():
            nothing = np.zeros(parts.shape[:3])
            return Retained(psi, parts, gross + nothing, nothing, nothing, nothing)
        moments = np.moveaxis(parts[..., count:].real, -1, 0)
        beyond = np.maximum(gross - moments[Moment.REACHED], 0) * self.covered
        mean = np.where(self.covered, moments[Moment.KEPT] + slope * beyond, gross)
        offset = self.payoff.values[-1] - slope * self.payoff.knots[-1]
        cross = (moments[Moment.TILTED] - moments[Moment.KEPT]) * (self.claim / _NUDGE)
        # An occurrence past the levels has one huge claim.
        end = self._amounts[-1]
        huge = losses.counts.lam * losses.severities.by_vertex(partial(square_beyond, end=end))
        rest = (
            product(huge, slope**2 * self.covered)
            + slope * (0.75 * end * slope + 2 * offset) * beyond
        )
        square = moments[Moment.SQUARE] + cross + rest
        atom = np.maximum(moments[Moment.ATOM], 0)
        return Retained(psi[..., :count], parts[..., :count], mean, beyond, square, atom)

    def _nodes(self, losses: Losses) -> Iterator[list[Losses]]:
        for row in range(len(losses)):
            yield losses.by_intensity(row, self._amounts[-1], self.budget).chunks(self.rows_at_once)

    def _sums(self, losses: Losses) -> list[Array]:
        amounts = self._amounts
        (limited,) = by_pieces(
            losses.severities, len(amounts), lambda x: [x.limited_moment(amounts)]
        )
        # The other claims' means, and their chances of costing something.
        figures = np.zeros((2, 1, 1))
        if self.covered.any() and not self.covered.all():
            means = losses.severities.by_vertex(lambda law: law.moment(1))
            figures = np.stack([means, losses.severities.paying])
        each = (lattices.sums(losses, limited, figures) for lattices in self._lattices)
        return [np.stack(arrays) for arrays in zip(*each, strict=True)]


def _sum_over(chunks: Iterator[list[Array]]) -> list[Array]:
    """Sum arrays (fineness, row, ...) over the rows of all the chunks."""
    return [sum(x.sum(axis=1) for x in arrays) for arrays in zip(*chunks, strict=True)]  # type: ignore[misc]


class _Lattices(ABC):
    """The lattices on which claims are discretised for a Laplace transform, with their weights."""

    def __init__(self, terms: _Terms, grid: list[GridLevel], amounts: Array) -> None:
        self.terms, self.grid = terms, grid
        self.places = [np.searchsorted(amounts, level.amounts) for level in grid]
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None: ...

    def _weights(self) -> list[Array]:
        return [level.weights(self.terms.payoff, self.terms.points) for level in self.grid]

    @abstractmethod
    def sums(self, losses: Losses, limited: Array, figures: Array) -> tuple[Array, Array]:
        """The loss's Laplace log-transform, and each vertex's transform for allocation.

        Moments follow the transforms on the last axis. ``limited`` has the claims' limited means,
        and ``figures`` their means and their chances of being above 0.
        """

    def _transforms(self, limited: Array) -> Iterator[Array]:
        for level, indices in zip(self.grid, self.places, strict=True):
            yield level.transforms(limited.take(indices, axis=2))


def _messages(losses: Losses, values: Array, column: Array) -> MessagePassing:
    return MessagePassing.of(losses.counts, Spectrum.unbounded(values, column))


def _volatile(losses: Losses) -> Array:
    return np.zeros(0, int) if losses.counts.own is None else losses.counts.own.places


def _exponents(losses: Losses, messages: MessagePassing, count: int) -> Array:
    """The log-transform at ``count`` points, then its terms for vertices with extra volatility.

    Those are the vertices whose claim rate has a gamma multiplier of its own.
    """
    alone = messages.alone(_volatile(losses), messages.spectrum.values[:, :, 0, :count])
    return np.concatenate([messages.psi(np.full(len(losses), count))[:, None], alone], axis=1)


def _summed_first(losses: Losses, by_vertex: Array) -> Array:
    """Stack the sum over vertices, then the terms of those with a rate multiplier of their own."""
    whole = by_vertex.sum(axis=1, keepdims=True)
    return np.concatenate([whole, by_vertex[:, _volatile(losses)]], axis=1)


class _OneSum(_Lattices):
    """The Laplace transform when a cover takes all vertices' claims: one tree pass serves all s."""

    def _prepare(self) -> None:
        self.weights = np.concatenate(self._weights(), axis=2)[:2].swapaxes(1, 2).copy().view(float)

    def sums(self, losses: Losses, limited: Array, figures: Array) -> tuple[Array, Array]:
        paid, start = np.empty((*losses.counts.lam.shape, self.weights.shape[1])), 0
        for level, values in zip(self.grid, self._transforms(limited), strict=True):
            used = np.full(len(losses), values.shape[-1])
            parts = _messages(losses, values, losses.severities.column).parts(0, used)
            paid[..., start : start + level.points] = fft.irfft(parts)[..., : level.points]
            start += level.points
        psi, parts = (
            (x.reshape(-1, start) @ weights).view(complex).reshape(*x.shape[:2], -1)
            for x, weights in zip((_summed_first(losses, paid), paid), self.weights, strict=True)
        )
        return psi, parts


class _NoSum(_Lattices):
    """The Laplace transform when no claim is under a cover, so each is transformed directly.

    Claims are discretised on ever coarser lattices, each taking over at the previous one's end.
    """

    def _prepare(self) -> None:
        kept = [level.amounts > level.low for level in self.grid]
        self._at = np.r_[0, *(at[keep] for at, keep in zip(self.places, kept, strict=True))]
        knots = np.r_[0, *(r.amounts[keep] for r, keep in zip(self.grid, kept, strict=True))]
        # Each is spread over a step, since as atoms they would make ripples of their own.
        widths = np.diff(knots)
        (distinct, which), points = np.unique(widths, return_inverse=True), self.terms.points
        plain, paid = (integrals(WHOLE, points, distinct) / distinct)[..., which]
        starts = knots[1:] - widths / 2
        cells = np.exp(-np.outer(points, starts)) * np.stack([plain, paid + starts * plain])
        at_zero = np.broadcast_to(np.array([1, 0])[:, None, None], (*cells.shape[:2], 1))
        waves = np.concatenate([at_zero, cells], axis=2).reshape(-1, len(knots))
        # The masses are second differences of the limited means, so the waves take those instead.
        self._at_zero, slopes = waves[:, 0], np.diff(waves) / widths
        self._waves = (-np.diff(slopes, prepend=0, append=0)).T.copy().view(float)

    def _claims(self, limited: Array) -> Array:
        """The claims' Laplace transforms, plain and size-biased: (row, column, 2, value)."""
        means = limited if len(self._at) == limited.shape[2] else limited.take(self._at, axis=2)
        found = (means.reshape(-1, len(self._at)) @ self._waves).view(complex)
        found += self._at_zero
        return found.reshape(*limited.shape[:2], 2, -1)

    def sums(self, losses: Losses, limited: Array, figures: Array) -> tuple[Array, Array]:
        messages = _messages(losses, self._claims(limited), losses.severities.column)
        used = np.full(len(losses), len(self.terms.points))
        return _exponents(losses, messages, used[0]), messages.parts(0, used)


class _TwoSums(_NoSum):
    """The Laplace transform when an occurrence's cover takes only some vertices' claims.

    The weights are moved to the covered sum's frequencies, so that no pass needs its own FFT.
    """

    def _prepare(self) -> None:
        super()._prepare()
        pairs = zip(self._weights(), self.grid, strict=True)
        self.weights = np.concatenate([fft.ifft(w, level.size) for w, level in pairs], axis=2)

    def sums(self, losses: Losses, limited: Array, figures: Array) -> tuple[Array, Array]:
        covered, column = self.terms.covered, losses.severities.column
        count, (means, paying) = len(self.terms.points), figures
        others = np.ones((len(limited), len(covered), 2, count + len(Moment)), complex)
        others[:, ~covered, :, :count] = self._claims(limited[:, column[~covered]])
        others[:, :, 0, count + Moment.TILTED] += _NUDGE / self.terms.claim * means
        others[:, :, 0, count + Moment.ATOM] = 1 - paying
        others[:, :, 1, count:] = means[..., None]
        others[:, covered] = np.array([1, 0])[:, None]
        halves = self._transforms(limited[:, column[covered]])
        values = np.concatenate([x for h in halves for x in (h, h[..., -2:0:-1].conj())], axis=-1)
        alone, used = (
            _messages(losses, others, np.arange(len(covered))),
            np.full(len(losses), count),
        )
        psi, parts = alone.crossed(values, np.flatnonzero(covered), self.weights)
        psi = _summed_first(losses, psi)
        psi[..., :count] += _exponents(losses, alone, count)
        parts[..., :count] += alone.parts(0, used)
        return psi, parts
