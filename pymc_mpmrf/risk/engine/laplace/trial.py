"""A smooth total's figures straight from the transform of its occurrences.

Each draw has a *plan*. It is tried on three ladders, which `refining` judges, and with two fades,
whose difference shows what the frequencies left out would change.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.threads import Mapper, threaded
from ....frequency.intensity import nodes
from ....severity.payoff import WHOLE, Ramp
from ...losses import Losses
from ..adaptive import ANY, best, worst
from ..atoms.lattice_span import Beat, beat_of
from ..multiresolution.grid import Scale
from ..multiresolution.grid_levels import Jumps
from .bromwich import Line
from .quadrature import RATIO, plateau, rungs
from .retained import Retained, Retention
from .spectral_filter import CHECKED, fade
from .totals import Totals, places_of


class _Sizes(NamedTuple):
    """A rung's points on the coarsest ladder, the usual claims at which the first ends, and limits.

    With two sums there is only simulation to fall back on, so more is worth trying.
    """

    points: int
    claims: int
    most_values: int
    most_halvings: int


_NO_SUM, _ONE_SUM, _TWO_SUMS = (
    _Sizes(32, 4, 400, 3),
    _Sizes(96, 20, 250, 2),
    _Sizes(96, 20, 1300, 4),
)
# Points of the sweep for one draw, times vertices: a few seconds.
_MOST_WORK = 6e8
# A claim that is narrower than a far rung's step errs unsteadily, and no mean is restored here.
_LEFT = 0.08


class TooRough(Exception):
    """No plan will do, so another route must serve."""


class Plan(NamedTuple):
    """The `Line`'s span and count, the ladders' halvings, and the amount that they reach."""

    span: float
    count: int  # type: ignore[assignment]
    halvings: int
    top: float


class Reader(ABC):
    """One kind of figures."""

    def __init__(self, tolerance: float, least: float) -> None:
        #: ``least`` is the rate of occurrences that may be left out.
        self.tolerance, self.least = tolerance, least

    @abstractmethod
    def read(self, totals: Totals, line: Line, places: Array, rows: Array) -> list[Array]:
        """Arrays (row, ...). ``places`` are those of the atoms."""

    @abstractmethod
    def allowed(self, figures: list[Array]) -> list[Array]:
        """The error that each may have. Further arrays are not held to anything."""

    @abstractmethod
    def stretch(self, figures: list[Array], span: float) -> Array:
        """The factor by which each row's span should change."""


@dataclass(frozen=True)
class Direct:
    """The total of occurrences that cost ``ramp`` of the ``covered`` claims' sum, plus the rest."""

    losses: Losses
    covered: Array
    ramp: Ramp
    scale: Scale
    mapper: Mapper = field(default=threaded, repr=False)

    @classmethod
    def gross(cls, losses: Losses, mapper: Mapper = threaded) -> "Direct":
        covered = np.zeros(losses.counts.lam.shape[1], bool)
        return cls(losses, covered, WHOLE, Scale.of([losses]), mapper)

    @property
    def sizes(self) -> _Sizes:
        return _ONE_SUM if self.covered.all() else _TWO_SUMS if self.covered.any() else _NO_SUM

    def first_rung(self, span: float) -> tuple[float, int]:
        """Its end, and the halvings that it starts with.

        A sum of heavy atoms may lie at a bend, where it errs steadily only on a lattice that holds
        it and tells that bend from the next.
        """
        points = self.sizes.points
        end = min(self.sizes.claims * self.scale.claim, 16 * self.scale.detail, span)
        if self.jumps is None:
            return end, 0
        # With one sum, the ladders place those atoms exactly.
        if self.covered.all() or not (unit := self.jumps.unit):
            raise TooRough
        end = points * Beat(unit, 0).step(min(end / points, unit, *np.diff(self.ramp.knots)))
        halvings = int(np.ceil(np.log2(max(2 * self.ramp.knots[-1] / end, 1))))
        return end * 2**halvings, halvings

    @cached_property
    def jumps(self) -> Jumps | None:
        return Jumps.of(self.losses, 0.0) if self.covered.any() else None

    @cached_property
    def spacings(self) -> Array:
        """Those that a comb in the total's law could have."""
        flat = self.ramp.values[np.array(self.ramp.slopes) == 0]
        beat = beat_of(self.losses)
        if beat.spacing and beat.spacing < self.scale.claim / 2:
            # No ladder would show it.
            if beat.depth * beat.spacing > 1e-5 * self.scale.period:
                raise TooRough
            return flat[flat > 0]
        spacings = np.r_[flat, np.multiply(beat.spacing or 0, [1, *self.ramp.slopes])]
        return np.unique(spacings[spacings > 0])


class Trial:
    """One plan, on any draws."""

    def __init__(
        self, owner: Direct, reader: Reader, plan: Plan, ladders: Sequence[int] = range(3)
    ) -> None:
        self.owner, self.reader, self.plan = owner, reader, plan
        scale, losses = owner.scale, owner.losses
        self.line = Line(plan.span, plan.count, -np.log(0.01 * reader.tolerance))
        first, halvings = owner.first_rung(plan.span)
        halvings += plan.halvings
        # The claims that are not covered go on the rungs' points too.
        top = max(plan.top, plan.span * (not owner.covered.all()))
        points, _, most_values, most_halvings = owner.sizes
        if plan.count * len(ladders) > 3 * most_values or halvings > most_halvings:
            raise TooRough
        own = [rungs(first, top, points * 2 ** (halvings + n)) for n in ladders]
        self.end = own[0][-1].end
        work = sum(rung.size for ladder in own for rung in ladder) * len(owner.covered)
        if (hits := losses.counts.hits) is not None:
            work *= len(nodes(hits.chance[0], hits.loading[0], reader.least)[0])
        work *= plan.count if owner.sizes is _TWO_SUMS else 1
        if work > _MOST_WORK:
            raise TooRough
        self.places = places_of(plateau(owner.ramp)[0], plan.span)
        values = np.r_[self.line.points, self.line.points[0] + 2j * np.pi / owner.spacings]
        self.retention = Retention(
            owner.covered, owner.ramp, own, values, scale.claim, reader.least / 10
        )

    def run(
        self, rows: list[int], pooled: bool
    ) -> Iterable[tuple[Array, list[Array], Array, list[Plan | None]]]:
        """Some rows at a time, with their figures, their errors, and any better plans."""
        is_light = self.owner.losses.counts.hits is None and self.owner.sizes is not _TWO_SUMS
        stride = 2 * self.retention.rows_at_once if is_light else 1 + (self.owner.sizes is _NO_SUM)
        # A few long chunks would leave threads idle.
        stride = min(stride, max(-(-len(rows) // 8), 250))
        chunks, mapper = (
            [np.array(rows[n : n + stride]) for n in range(0, len(rows), stride)],
            self.owner.mapper,
        )
        if not pooled:
            return mapper(lambda own: self._judged(own, *self.totals(own)), chunks)
        return [self._judged(np.zeros(1, int), *_mixed(mapper(self.totals, chunks), len(rows)))]

    def totals(self, rows: Array) -> tuple[list[Totals], Array]:
        """On each ladder, and a bound on what its end leaves out, as a share of the mean."""
        losses = self.owner.losses.take(rows)
        each = [Retained(*own) for own in zip(*self.retention.of(losses), strict=True)]
        size = max(self.plan.span, self.owner.ramp.knots[-1]) / self.end
        left = size * each[-1].beyond.sum(axis=1) / np.maximum(each[-1].mean.sum(axis=1), 1e-280)
        return [Totals.of(own, losses, self.places, self.retention.points) for own in each], left

    def blur(self, totals: Totals, count: int, rows: Array, figures: list[Array]) -> Array:
        """What the values past a fade over ``count`` add, as a share of the error allowed.

        They are also turned by a right angle, since a ripple or an atom may add nothing just there.
        """
        line, errors, allowed = self.line, [], self.reader.allowed(figures)
        narrow = np.r_[fade(count, line.tilt), np.zeros(line.count - count)]
        beyond = 1 - narrow / fade(line.count, line.tilt)
        for turn in (1, 1j):
            smooth = totals.smooth[..., : line.count] * (1 - turn * beyond)
            other = self.reader.read(totals._replace(smooth=smooth), line, self.places, rows)
            errors.append([worst(abs(other[n] - figures[n]) / x) for n, x in enumerate(allowed)])
        return np.hypot(*np.array(errors)).max(axis=0)

    def _judged(
        self, rows: Array, totals: list[Totals], left: Array
    ) -> tuple[Array, list[Array], Array, list[Plan | None]]:
        reader, line, plan = self.reader, self.line, self.plan
        coarse, middle, fine = (reader.read(each, line, self.places, rows) for each in totals)
        allowed = chain(reader.allowed(fine), repeat(np.array(ANY)))
        figures, errors = zip(
            *map(partial(best, left=_LEFT), coarse, middle, fine, allowed), strict=True
        )
        # Atoms at a bend add an error of first order, which may cancel the other in a difference.
        lattice = np.max(errors, axis=0) * (1 if self.owner.jumps is None else 3)
        # Beside a jump the error falls only with the count, and is thrice the difference.
        faded = 3 * self.blur(totals[-1], int(CHECKED * line.count), rows, fine)
        stretch = np.max([reader.stretch(x, plan.span) for x in (coarse, middle, fine)], axis=0)
        excess = lattice + faded
        failed, teeth = ~(excess <= 1), self._may_hide_teeth(totals[-1])
        rough = teeth | failed & ~(faded < lattice)
        flaws = zip(stretch, left > 2 * reader.least, rough, failed, strict=True)
        return rows, list(figures), excess, [self._better(*own) for own in flaws]

    def _may_hide_teeth(self, totals: Totals) -> Array:
        """Neither fade sees a comb that is past both."""
        spacings, (span, count, *_) = self.owner.spacings, self.plan
        smooth = abs(totals.smooth[:, 0])
        depth = smooth[:, count:] / np.maximum(smooth[:, :1], 1e-300)
        matters = depth * spacings * len(self.owner.covered) > 0.1 * self.reader.tolerance * span
        return (matters & (count < 4 * span / spacings)).any(axis=1)

    def _better(self, stretch: float, short: bool, rough: bool, failed: bool) -> Plan | None:
        plan = self.plan
        if short:
            plan = plan._replace(top=self.end * RATIO)
        if stretch != 1:
            return plan._replace(span=plan.span * float(stretch))
        if rough:
            return plan._replace(count=plan.count * 3 // 2)
        if short:
            return plan
        return plan._replace(halvings=plan.halvings + 1) if failed else None


def _mixed(chunks: Iterable[tuple[list[Totals], Array]], rows: int) -> tuple[list[Totals], Array]:
    """Of the mixture of the draws, as one row."""
    each = (
        [x.sum(axis=0, keepdims=True) / rows for x in (*chain(*own), left)] for own, left in chunks
    )
    *sums, left = reduce(lambda first, second: list(map(np.add, first, second)), each)
    size = len(sums) // 3
    return [Totals(*sums[n : n + size]) for n in range(0, len(sums), size)], left
