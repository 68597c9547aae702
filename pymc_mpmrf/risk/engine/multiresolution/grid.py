"""The whole law of an occurrence's total or of a period's, however heavy the tail.

A cover brings large totals back among the small ones, so no claim may be cut off. Each *level* of
the grid is a mean-preserving lattice with three or nine times the step of the last, and serves the
totals past the last one's end. The scheme is our own. It is right because claims are not negative:
a total within a level's end depends on no larger claim, so each level is an ordinary FFT.

A level is scaled to the part of each vertex's mean that those below have left, so that the means
stay exact. A point's mass is spread over its step, except for atoms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from ....core.arrays import Array, check_room
from ....core.messages import GridError
from ....core.threads import over_draws
from ....severity.base import AmountLaw, bisected, rounded_like
from ...attritional import Attritional
from ...losses import Losses
from ..scale import Scale
from .grid_levels import MOST_EXACT, Jumps, LevelLattices, Total
from .survival import LinearSurvival, added, from_cells, joined

_FIRST_POINTS = 96
_MOST_CELLS, _CELLS_AT_ONCE, _MOST_LEVELS = 2**24, 2**17, 200
Result = TypeVar("Result")


@dataclass(frozen=True)
class Fineness:
    """A grid's accuracy: the ``halvings`` of its first step, and the tail it may leave out.

    ``least`` is the probability or rate that may lie past the grid's end.
    """

    halvings: int
    least: float


@dataclass(frozen=True)
class MultiresolutionGrid:
    losses: Losses
    total: Total
    fineness: Fineness
    scale: Scale
    attritional: Attritional | None = None

    def map(self, read: Callable[[LinearSurvival], Result]) -> Iterator[Result]:
        """Yield ``read`` of the total's distribution, for each chunk of draws."""
        return self.map_rows(lambda law, _: read(law))

    def map_rows(self, read: Callable[[LinearSurvival, slice], Result]) -> Iterator[Result]:
        """Yield ``read(distribution, rows)`` for each chunk of draws, where rows is its slice."""
        width, (step, points) = self.losses.counts.lam.shape[1], self._first_level
        if width * points > _MOST_CELLS or points > 2**21:
            raise GridError(
                f"The tolerance would need {points:,} points at a step of {step:.3g}, which is too "
                "many for this portfolio. Use a larger tolerance (--tolerance)."
            )
        rows = max(_CELLS_AT_ONCE // (width * points), 1)
        rows = rows if self.losses.counts.hits is None else min(rows, 2)
        chunks = [slice(start, start + rows) for start in range(0, len(self.losses), rows)]
        chunks = chunks if len(chunks) > 1 else [slice(None)]
        return over_draws(lambda chunk: read(self._law(chunk), chunk), chunks)

    def whole(
        self, finish: Callable[[LinearSurvival], LinearSurvival] = lambda law: law
    ) -> LinearSurvival:
        """The total's distribution in all the draws, with ``finish`` applied to each chunk."""
        if len(self.losses) > 1 and self.losses.is_fixed:
            one = replace(self, losses=self.losses.take(slice(1))).whole(finish)
            return joined([one] * len(self.losses), 0)
        parts = []
        for law in self.map(finish):
            check_room(len(self.losses) * law.above[0].size, "The distributions of the occurrences")
            parts.append(law)
        return joined(parts, 0)

    @property
    def _usual_end(self) -> float:
        """The amount at which the finest lattice ends, unless small amounts need finer ones."""
        if self.total is Total.PERIOD:
            return 2 * self.scale.period + 16 * self.scale.claim
        return 32 * self.scale.claim

    @cached_property
    def _first_level(self) -> tuple[float, int]:
        """The finest lattice's step, and a point count at which successive lattices line up."""
        # Without nodes to sum, a grid costs less than compounding it once more would.
        count = _FIRST_POINTS * (2 if self.losses.counts.hits is None else 1)
        if self.total is Total.PERIOD:
            count = max(int(self._usual_end / self.scale.claim), 2 * _FIRST_POINTS)
        points = count * 2**self.fineness.halvings
        return min(self._usual_end, 16 * self.scale.detail) / points, points // 9 * 9 + 4

    @cached_property
    def _jumps(self) -> Jumps | None:
        if self.attritional is not None:
            return None
        usual = 0.0 if self.total is Total.OCCURRENCE else 3 * self.scale.period
        return Jumps.of(self.losses, usual)

    @cached_property
    def _ceiling(self) -> float:
        """The largest possible occurrence if the claims are bounded, and otherwise infinity."""
        counts, severities = self.losses.counts, self.losses.severities
        far = np.array([500 * self.scale.claim])
        if (
            self.total is not Total.OCCURRENCE
            or severities.by_vertex(lambda x: x.survival(far)).any()
        ):
            return np.inf
        tops = severities.by_vertex(
            lambda law: bisected(law, np.zeros(1), None, 1e-30 * far[0], far[0], 52)
        ).max(axis=0)
        if len(counts.links) > 1:
            return float(tops.sum())
        for parent, child, edge in counts.links[0, ::-1]:
            tops[parent] += tops[child] * counts.alpha[:, edge].any()
        return float(rounded_like(tops, tops, 12).max())

    def _law(self, rows: slice) -> LinearSurvival:
        small = self.attritional and self.attritional.take(rows)
        lattices = LevelLattices(self.losses.take(rows), self.total, self._budget, small)
        severities, points = self.losses.severities, 64
        while severities.is_discrete and not small and severities.unit and points <= MOST_EXACT:
            law, past = lattices.exact(severities.unit, points)
            if past.max() < min(self.fineness.least, 1e-10):
                return law
            points *= 4
        smooth, atoms = self._level_by_level(lattices)
        # Rounding can swamp every step alike, so a comparison of steps would not see it.
        if (smooth.above[..., 0].sum(axis=1) > 2 * lattices.paying + 1e-3).any():
            raise GridError(
                f"An amount of {self.scale.detail:.3g} is too small beside the claims to be told "
                "from 0. Ask about 0 itself, or about a larger amount."
            )
        if self._ceiling < smooth.x[-1]:
            # The lattice has spread some mass past the largest total that there can be.
            smooth = smooth.on(np.union1d(smooth.x, self._ceiling))
            smooth.above[..., smooth.x >= self._ceiling] = 0
            return reduce(added, atoms, smooth)
        return _with_rest(reduce(added, atoms, smooth), lattices)

    @property
    def _budget(self) -> float:
        return min(self.fineness.least, 1e-8)

    def _level_by_level(
        self, lattices: LevelLattices
    ) -> tuple[LinearSurvival, list[LinearSurvival]]:
        """The total's law from ever coarser lattices: its smooth part, and the atoms on each."""
        (step, points), mean, jumps = self._first_level, lattices.expected(), self._jumps
        edges, cells, atoms, first = (
            [np.array([0, 1e-9, 0.5]) * step],
            [],
            list[LinearSurvival](),
            1,
        )
        smooth, listed = np.zeros((2, *mean.shape))
        for level in range(_MOST_LEVELS):
            paid, paying = lattices.paid(step, points)
            amounts, low = step * np.arange(1, points + 1), edges[-1][-1] * (level > 0)
            past, left = (
                paying - (paid[..., 1:] @ (1 / amounts)).sum(axis=1),
                mean - smooth - listed,
            )
            if not level:
                on_zero = lattices.paying - paying
            unlisted = mean
            if jumps and (low < jumps.reach or self._has_more_atoms(atoms[-1])):
                found, atoms_on_zero = jumps.taken_off(lattices, paid, step, low)
                atoms.append(found)
                if not level:
                    on_zero = on_zero - atoms_on_zero
                unlisted, listed = mean - listed, listed + atoms[-1].moment(1)[..., 0]
            scale = _ratio(left, unlisted - paid[..., :first].sum(axis=2))
            paid = np.maximum(paid[..., first:], 0) * scale[..., None]
            smooth += paid.sum(axis=2)
            cells.append(paid / amounts[first - 1 :])
            edges.append((np.arange(first, points + 1) + 0.5) * step)
            ratio = 3 if step * points < 5 * self._usual_end else 9
            step, first = ratio * step, points // ratio + 1
            # What is left of the means is taken to lie past the last bend.
            is_past = edges[-1][-1] > self.scale.straight
            if past.max() < self.fineness.least and (is_past or _is_spent(mean, smooth + listed)):
                break
        # What is left goes in one more cell, shared as the last ones are.
        last = cells[-1][..., -(points // 8) :].sum(axis=2)
        shares = last / np.maximum(last.sum(axis=1, keepdims=True), 1e-300)
        edges.append(np.array([(first + 0.5) * step]))
        cells.append((np.maximum(past, 0)[:, None] * shares)[..., None])
        mass = np.concatenate(
            [_near_zero(on_zero, cells[0][..., 0], lattices.losses), *cells], axis=2
        )
        return from_cells(np.concatenate(edges), mass, np.zeros((*mean.shape, 2))), atoms

    def _has_more_atoms(self, atoms: LinearSurvival) -> bool:
        """Whether the total may have atoms beyond ``atoms``, those of the latest lattice."""
        heaviest = atoms.mass[..., -2:].max()
        return self.total is not Total.OCCURRENCE and bool(heaviest > self._budget / 100)


def _with_rest(law: LinearSurvival, lattices: LevelLattices) -> LinearSurvival:
    """The distribution with ``rest`` set to its first two moments beyond the grid's end.

    A total past the end has one huge claim, which gives the second moment, and some others.
    """
    chunk = lattices.losses
    mean, end, severities = lattices.expected(), law.x[-1:], chunk.severities
    first = np.maximum(mean - law.moment(1)[..., 0], 0)
    first[first < 1e-12 * mean] = 0

    def excess_squared(law: AmountLaw) -> Array:
        alone, square = (law.moment(n) - law.limited_moment(end, n) for n in (1, 2))
        return np.fmax(square - 2 * end * alone, 0)

    with np.errstate(invalid="ignore"):
        excess = chunk.counts.lam * severities.by_vertex(excess_squared)
    second = np.where(first > 0, excess, 0) + 2 * end * first
    second = np.where(np.isinf(severities.square), np.inf, second)
    return replace(law, rest=np.stack([first, second], axis=2))


def _is_spent(mean: Array, placed: Array) -> bool:
    return bool((placed >= (1 - 1e-10) * mean).all())


def _ratio(wanted: Array, found: Array) -> Array:
    """The factor wanted/found that restores a mean, limited to [0.5, 2]; 1 if it is undefined.

    The limits make it harmless where only rounding error is left of the means.
    """
    sound = np.isfinite(found) & (found > 0)
    return np.clip(np.where(sound, wanted, 1) / np.where(sound, found, 1), 0.5, 2)


def _near_zero(on_zero: Array, nearest: Array, chunk: Losses) -> Array:
    """The mass of two bins next to 0, for positive totals that the lattice put on 0 (``on_zero``).

    As much as can be is spread over the first half step, and ``nearest``, the mass on the next
    point, gives up enough to keep the mean. The rest lies just above 0.
    """
    weights = nearest + 1e-30 * chunk.counts.lam * chunk.severities.paying
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    mass = np.maximum(on_zero, 0)[:, None] * weights
    spread = np.minimum(mass, 1.5 * nearest)
    nearest -= spread / 3
    return np.stack([mass - spread, spread * 4 / 3], axis=2)
