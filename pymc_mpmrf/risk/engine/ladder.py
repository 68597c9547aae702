"""The `Curves` of an occurrence's total or of a period's, however heavy the tail.

A cover brings large totals back among the small ones, so no claim may be cut off. Each *rung* of
a ladder is a mean-preserving lattice with three times the step of the last, and serves the totals
past the last one's end. A rung is scaled to the part of each vertex's mean that those below have
left, so that the means stay exact. A point's mass is spread over its step, except for atoms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
from scipy import fft

from ...core.arrays import Array, check_room
from ...core.messages import GridError
from ...core.threads import threaded
from ...frequency.moments import product
from ...severity.base import SAME, tidy
from .atoms import Listing
from .compound import compounded
from .curves import Curves, added, from_atoms, from_cells, joined
from .grid import Grid, fast_size
from .losses import Losses
from .routes import dense_law
from .spectrum import Dense

# Half of a grid is read. Wrap-around and rounding then both stay near 1e-9 of the tail.
_TILT, _FILL = 20.0, 0.5
_MOST_CELLS, _CELLS_AT_ONCE, _MOST_RUNGS = 2**24, 2**17, 60
# The most steps of the claims' own lattice, on which the curves are exact.
_MOST_EXACT = 2**14
# A claim's atom is listed once it is this share of the chance of reaching it.
_JUMP = 0.02
# The second moment beyond the end is at most so many times the first times the end.
_HEAVIEST = 50
Result = TypeVar("Result")


class Total(Enum):
    """A cluster is a term of the Poisson sum that a period with a shared factor amounts to."""

    OCCURRENCE = auto()
    CLUSTER = auto()
    PERIOD = auto()


@dataclass(frozen=True)
class Fineness:
    """How often the first step is halved, and the chance or rate left past the last rung."""

    halvings: int
    least: float


@dataclass(frozen=True)
class Ladder:
    """``detail`` is the least amount at which the caller's function of the total bends."""

    losses: Losses
    total: Total
    fineness: Fineness
    detail: float = np.inf

    def map(self, read: Callable[[Curves], Result]) -> Iterator[Result]:
        """What ``read`` makes of each chunk of draws."""
        width, (step, points) = self.losses.counts.lam.shape[1], self._first_rung
        if width * points > _MOST_CELLS or points > 2**21:
            raise GridError(
                f"The tolerance would need {points:,} points at a step of {step:.3g}, which is too "
                "many for this portfolio. Use a larger tolerance."
            )
        rows = max(_CELLS_AT_ONCE // (width * points), 1)
        rows = rows if self.losses.counts.hits is None else min(rows, 8)
        return threaded(lambda chunk: read(self._curves(chunk)), self.losses.chunks(rows))

    def whole(self, finish: Callable[[Curves], Curves] = lambda curves: curves) -> Curves:
        """Of all the draws."""
        parts = []
        for curves in self.map(finish):
            check_room(len(self.losses) * curves.above[0].size, "The laws of the occurrences")
            parts.append(curves)
        return joined(parts, 0)

    @cached_property
    def _first_rung(self) -> tuple[float, int]:
        """The step, and the number of points, which lets the cells of two rungs meet."""
        typical, lam = self.losses.severities.typical, self.losses.counts.lam
        top, step = 32 * typical, typical / 4
        if self.total is Total.PERIOD:
            sizes = self.losses.severities.by_vertex(lambda law: law.typical())
            usual = float(np.median((lam * sizes).sum(axis=1)))
            top, step = 2 * usual + 8 * typical, typical / (2 if usual > 10 * typical else 16)
        points = int(top / step * 2.0**self.fineness.halvings)
        return min(top, 16 * self.detail) / points, points // 3 * 3 + 1

    @cached_property
    def _has_jumps(self) -> bool:
        """Many light atoms, such as a spliced body's, are as good as a density."""
        first = self.losses.take(slice(1)).severities
        if not len(first.atoms):
            return False
        for vertex in range(len(first.column)):
            law = first.law_at(vertex)
            amounts, masses = law.masses(first.atoms[-1] * (1 + SAME))
            jumps = masses > _JUMP * (masses + law.survival(amounts * (1 + SAME)).ravel())
            if (jumps & (amounts > 0)).any():
                return True
        return False

    @cached_property
    def _ceiling(self) -> float:
        """The largest occurrence, where the claims have limits."""
        if self.total is not Total.OCCURRENCE or not self._has_jumps:
            return np.inf
        counts, severities = self.losses.counts, self.losses.severities
        laws = [severities.law_at(vertex) for vertex in range(counts.lam.shape[1])]
        tops = np.array([law.atoms().max(initial=0) for law in laws])
        if any(law.survival(tops[[vertex]]).any() for vertex, law in enumerate(laws)):
            return np.inf
        if len(counts.links) > 1:
            return float(tops.sum())
        for parent, child, edge in counts.links[0, ::-1]:
            tops[parent] += tops[child] * counts.alpha[:, edge].any()
        return float(tidy(tops, tops, 14).max())

    def _curves(self, chunk: Losses) -> Curves:
        severities = self.losses.severities
        exact = self._exact(chunk, severities.unit) if severities.is_discrete else None
        return self._climbed(chunk) if exact is None else exact

    def _exact(self, chunk: Losses, unit: float | None) -> Curves | None:
        points = 64
        while unit is not None and points <= _MOST_EXACT:
            paid, paying = self._rung(chunk, unit, points, "round")
            amounts = unit * np.arange(1, points + 1)
            mass = paid[..., 1:] / amounts
            if (paying - mass.sum(axis=(1, 2))).max() < min(self.fineness.least, 1e-10):
                mass[mass < 1e-14 * paying[:, None, None]] = 0
                used = mass.any(axis=(0, 1))
                return from_atoms(amounts[used], mass[..., used])
            points *= 4
        return None

    def _rung(self, chunk: Losses, step: float, points: int, method: str) -> tuple[Array, Array]:
        """E[X_v; total = j steps] as (row, vertex, j), and the mass of the totals above 0."""
        grid = Grid(step, fast_size((points + 1) / _FILL), method, _TILT, _FILL)
        law = dense_law(chunk, Dense(grid), self._slack, True)
        every, shape = np.full(len(chunk), grid.size // 2 + 1), chunk.counts.factor_shape
        psi, parts = law.psi(every), law.parts(0, every)
        if self.total is Total.PERIOD:
            psi, own = compounded(psi, shape)
            psi, parts = psi - 1, parts * own[:, None]
        elif self.total is Total.CLUSTER:
            mixed = np.isfinite(shape)
            ratio = psi[mixed] / shape[mixed, None]
            psi[mixed] = -shape[mixed, None] * np.log1p(-ratio)
            parts[mixed] /= 1 - ratio[:, None]
        growth = step * np.exp(np.arange(points + 1) * (grid.tilt / grid.size))
        paid = fft.irfft(parts, overwrite_x=True)[..., : points + 1] * growth
        return paid, -fft.irfft(psi)[:, 0]

    @property
    def _slack(self) -> float:
        return min(self.fineness.least, 1e-8)

    def _climbed(self, chunk: Losses) -> Curves:
        (step, points), mean = self._first_rung, chunk.expected()
        edges, cells, atoms, first = [], [], list[Curves](), 1
        smooth, listed = np.zeros((2, *mean.shape))
        for _ in range(_MOST_RUNGS):
            paid, paying = self._rung(chunk, step, points, "mean")
            amounts = step * np.arange(1, points + 1)
            past = paying - (paid[..., 1:] @ (1 / amounts)).sum(axis=1)
            if first == 1:
                dust = self._paying(chunk) - paying
            below = listed.copy()
            if self._has_jumps:
                atoms.append(self._taken_off(chunk, paid, step, first))
                listed += atoms[-1].moment(1)[..., 0]
            scale = _ratio(mean - smooth - below, mean - paid[..., :first].sum(axis=2) - below)
            paid = np.maximum(paid[..., first:], 0) * scale[..., None]
            smooth += paid.sum(axis=2)
            cells.append(paid / amounts[first - 1 :])
            edges.append((np.arange(first, points + 1) + 0.5) * step)
            step, first = 3 * step, points // 3 + 1
            if past.max() < self.fineness.least:
                break
        last = cells[-1][..., -(points // 8) :].sum(axis=2)
        shares = last / np.maximum(last.sum(axis=1, keepdims=True), 1e-300)
        edges.append(np.array([(first + 0.5) * step]))
        cells.append((np.maximum(past, 0)[:, None] * shares)[..., None])
        half = self._first_rung[0] / 2
        x = np.concatenate([[0, 1e-9 * half, half], *edges])
        mass = np.concatenate([_near_zero(dust, cells[0][..., 0], chunk), *cells], axis=2)
        curves = from_cells(x, mass, np.zeros((*mean.shape, 2)))
        if self._ceiling < x[-1]:
            # The lattice has spread some mass past the largest total that there can be.
            curves = curves.on(np.union1d(x, self._ceiling))
            curves.above[..., curves.x >= self._ceiling] = 0
            return reduce(added, atoms, curves)
        return self._with_rest(reduce(added, atoms, curves), chunk)

    def _paying(self, chunk: Losses) -> Array:
        """The true mass of the totals above 0."""
        if self.total is Total.OCCURRENCE:
            return chunk.paying_rate()
        rate, shape = chunk.paying_rate(), chunk.counts.factor_shape
        finite = np.where(np.isfinite(shape), shape, 1)
        rate = np.where(np.isfinite(shape), finite * np.log1p(rate / finite), rate)
        return rate if self.total is Total.CLUSTER else -np.expm1(-rate)

    def _taken_off(self, chunk: Losses, paid: Array, step: float, first: int) -> Curves:
        """The atoms that this rung serves. All of them are taken off their points in ``paid``."""
        _, width, size = paid.shape
        listing = Listing(step, allocate=True, least=self._slack / 100, room=2**13)
        low, top, found = (first - 0.5) * step * (first > 1), (size - 0.5) * step, []
        reach = top + step * (2 + np.sqrt(size))
        for row in range(len(chunk)):
            one = chunk.take(slice(row, row + 1))
            if self.total is Total.PERIOD:
                terms = listing.between(one, SAME * step, reach)
            elif self.total is Total.CLUSTER:
                terms = listing.of_clusters(one, reach, self._slack)
            else:
                terms = listing.of_occurrences(one, reach, self._slack)
            inside = terms.take(terms.point < size)
            np.subtract.at(paid[row].T, inside.point, inside.weights[:, 1 + width :])
            own = terms.take((terms.total > low) & (terms.total <= top))
            found.append(from_atoms(own.total, (own.weights[:, 1 : 1 + width].T / own.total)[None]))
        return joined(found, 0)

    def _with_rest(self, curves: Curves, chunk: Losses) -> Curves:
        mean, end = chunk.expected(), curves.x[-1]
        if self.total is Total.OCCURRENCE:
            alone = replace(chunk.counts, factor_shape=np.full(len(chunk), np.inf))
            chunk = replace(chunk, counts=alone)
        first = np.maximum(mean - curves.moment(1)[..., 0], 0)
        first[first < 1e-12 * mean] = 0
        endless = np.isinf(chunk.severities.square) + np.zeros(mean.shape, bool)
        second = first * end
        # Only a heavy tail leaves enough to be worth the covariances.
        if endless.any() or (first > 10 * self._slack * mean).any():
            square = chunk.covariance_with_total
            if self.total is Total.PERIOD:
                square = square + product(mean, mean.sum(axis=1, keepdims=True))
            left = np.clip(square - curves.moment(2)[..., 0], second, _HEAVIEST * second)
            second = np.where(np.isinf(square), np.inf, left)
        return replace(curves, rest=np.stack([first, second], axis=2))


def _ratio(wanted: Array, found: Array) -> Array:
    """It is 1 where the means are infinite, and harmless where only rounding is left of them."""
    sound = np.isfinite(found) & (found > 0)
    return np.clip(np.where(sound, wanted, 1) / np.where(sound, found, 1), 0.5, 2)


def _near_zero(dust: Array, nearest: Array, chunk: Losses) -> Array:
    """Two cells for the totals that the lattice puts on 0, though they cost something.

    As much as can be is spread over the half step, and ``nearest``, the mass on the next point,
    gives up enough to keep the mean. The rest lies just above 0.
    """
    weights = nearest + 1e-30 * chunk.counts.lam * chunk.severities.paying
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    own = np.maximum(dust, 0)[:, None] * weights
    spread = np.minimum(own, 1.5 * nearest)
    nearest -= spread / 3
    return np.stack([own - spread, spread * 4 / 3], axis=2)
