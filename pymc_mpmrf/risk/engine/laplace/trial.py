"""One resolution of the Laplace inversion, tried on some draws.

The transform is computed on three grids of the amounts, whose figures are extrapolated. It is
inverted with two spectral filters, whose difference shows what the values left out would change.
The sum of those two errors is our own estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.threads import over_draws
from ....frequency.intensity import nodes
from ....severity.payoff import Payoff
from ...attritional import Attritional
from ...losses import Losses
from ..adaptive import ANY, Attempt, richardson, worst
from ..atoms.lattice_span import LatticeSpan, lattice_span_of
from ..multiresolution.grid_levels import Jumps
from ..scale import Scale
from ..solver import Declined
from .bromwich import BromwichContour, spectral_filter
from .quadrature import RATIO, grid_levels, plateau
from .retained import Retained, Retention
from .totals import Totals, places_of


class _Sizes(NamedTuple):
    """A level's points on the coarsest grid, the usual claims at which the first ends, and limits.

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
# Points of message passing for one draw, times vertices: a few seconds.
_MOST_WORK = 6e8
# A claim that is narrower than a far level's step errs unsteadily, and no mean is restored here.
_LEFT = 0.08
# The share of the values that the narrower filter keeps.
_CHECKED = 0.75


class Resolution(NamedTuple):
    """The contour's span and count, the grids' halvings, and the amount that they reach."""

    span: float
    count: int  # type: ignore[assignment]
    halvings: int
    top: float


class ContourMeasure(ABC):
    """One kind of figures."""

    def __init__(self, tolerance: float, least: float) -> None:
        #: ``least`` is the rate of occurrences that may be left out.
        self.tolerance, self.least = tolerance, least

    @abstractmethod
    def read(
        self, totals: Totals, contour: BromwichContour, places: Array, rows: Array
    ) -> list[Array]:
        """Arrays (row, ...). ``places`` are those of the atoms."""

    @abstractmethod
    def allowed(self, figures: list[Array]) -> list[Array]:
        """The error that each may have. Further arrays are not held to anything."""

    @abstractmethod
    def stretch(self, figures: list[Array], span: float) -> Array:
        """The factor by which each row's span should change."""


@dataclass(frozen=True)
class LaplaceModel:
    """Each occurrence costs ``payoff`` of the ``covered`` claims' sum, plus the others."""

    losses: Losses
    covered: Array
    payoff: Payoff
    scale: Scale
    attritional: Attritional | None

    @property
    def sizes(self) -> _Sizes:
        return _ONE_SUM if self.covered.all() else _TWO_SUMS if self.covered.any() else _NO_SUM

    def first_level(self, span: float) -> tuple[float, int]:
        """Its end, and the halvings that it starts with.

        A sum of heavy atoms may lie at a bend, where it errs steadily only on a lattice that holds
        it and tells that bend from the next.
        """
        points = self.sizes.points
        end = min(self.sizes.claims * self.scale.claim, 16 * self.scale.detail, span)
        if self.jumps is None:
            return end, 0
        # With one sum, the grids place those atoms exactly.
        if self.covered.all() or not (unit := self.jumps.unit):
            raise Declined
        end = points * LatticeSpan(unit, 0).step(
            min(end / points, unit, *np.diff(self.payoff.knots))
        )
        halvings = int(np.ceil(np.log2(max(2 * self.payoff.knots[-1] / end, 1))))
        return end * 2**halvings, halvings

    @cached_property
    def jumps(self) -> Jumps | None:
        return Jumps.of(self.losses, 0.0) if self.covered.any() else None

    @cached_property
    def spacings(self) -> Array:
        """Those that a comb in the total's law could have."""
        flat = self.payoff.values[np.array(self.payoff.slopes) == 0]
        lattice_span = lattice_span_of(self.losses)
        if lattice_span.spacing and lattice_span.spacing < self.scale.claim / 2:
            # No grid would show it.
            if lattice_span.depth * lattice_span.spacing > 1e-5 * self.scale.period:
                raise Declined
            return flat[flat > 0]
        spacings = np.r_[flat, np.multiply(lattice_span.spacing or 0, [1, *self.payoff.slopes])]
        return np.unique(spacings[spacings > 0])


class Trial:
    """One resolution, on any draws."""

    def __init__(
        self,
        owner: LaplaceModel,
        measure: ContourMeasure,
        resolution: Resolution,
        grids: Sequence[int] = range(3),
    ) -> None:
        self.owner, self.measure, self.resolution = owner, measure, resolution
        scale, losses = owner.scale, owner.losses
        self.contour = BromwichContour(
            resolution.span, resolution.count, -np.log(0.01 * measure.tolerance)
        )
        first, halvings = owner.first_level(resolution.span)
        halvings += resolution.halvings
        # The claims that are not covered go on the levels' points too.
        top = max(resolution.top, resolution.span * (not owner.covered.all()))
        points, _, most_values, most_halvings = owner.sizes
        if resolution.count * len(grids) > 3 * most_values or halvings > most_halvings:
            raise Declined
        own = [grid_levels(first, top, points * 2 ** (halvings + n)) for n in grids]
        self.end = own[0][-1].end
        work = sum(level.size for grid in own for level in grid) * len(owner.covered)
        if (hits := losses.counts.hits) is not None:
            work *= len(nodes(hits.chance[0], hits.loading[0], measure.least)[0])
        work *= resolution.count if owner.sizes is _TWO_SUMS else 1
        if work > _MOST_WORK:
            raise Declined
        # Attritional losses leave a total no atoms.
        atom = plateau(owner.payoff)[0] if owner.attritional is None else 0
        self.places = places_of(atom, resolution.span)
        values = np.r_[self.contour.points, self.contour.points[0] + 2j * np.pi / owner.spacings]
        self.retention = Retention(
            owner.covered, owner.payoff, own, values, scale.claim, measure.least / 10
        )

    def run(self, rows: Array, cells: Array, pooled: bool) -> Iterable[Attempt]:
        """On these ``cells`` of the ``rows``; if ``pooled``, the one cell is their mixture.

        A pass over all the draws leaves their sum behind, since the mixture is often asked next.
        """
        owner, measure, attempts = self.owner, self.measure, []
        wanted = np.arange(len(rows)) if pooled else cells
        memo = owner.losses.memo if len(wanted) == len(owner.losses) else {}
        accuracy = self.resolution, measure.tolerance, measure.least
        small = owner.attritional and hash(owner.attritional.means.tobytes())
        key = owner.covered.tobytes(), owner.payoff, owner.scale, accuracy, small

        def work(own: Array) -> tuple[list[Attempt], list[Array]]:
            totals, left = self.totals(rows[own])
            judged = [] if pooled else [self._judged(own, rows[own], totals, left)]
            return judged, [x.sum(axis=0, keepdims=True) for x in (*chain(*totals), left)]

        if not (sums := memo.get(key, []) if pooled else []):
            for judged, own in over_draws(work, self._chunks(wanted)):
                attempts += judged
                sums = [*map(np.add, sums, own)] if sums else own
            memo.clear()
            memo[key] = sums
        return [self._judged(cells, rows[:1], *_mixed(sums, len(rows)))] if pooled else attempts

    def _chunks(self, cells: Array) -> list[Array]:
        is_light = self.owner.losses.counts.hits is None and self.owner.sizes is not _TWO_SUMS
        stride = 2 * self.retention.rows_at_once if is_light else 1 + (self.owner.sizes is _NO_SUM)
        # A few long chunks would leave threads idle.
        stride = min(stride, max(-(-len(cells) // 8), 250))
        return [cells[n : n + stride] for n in range(0, len(cells), stride)]

    def totals(self, rows: Array) -> tuple[list[Totals], Array]:
        """On each grid, and a bound on what its end leaves out, as a share of the mean."""
        losses = self.owner.losses.take(rows)
        each = [Retained(*own) for own in zip(*self.retention.of(losses), strict=True)]
        size = max(self.resolution.span, self.owner.payoff.knots[-1]) / self.end
        left = size * each[-1].beyond.sum(axis=1) / np.maximum(each[-1].mean.sum(axis=1), 1e-280)
        totals = [Totals.of(own, losses, self.places, self.retention.points) for own in each]
        if self.owner.attritional is not None:
            small = self.owner.attritional.take(rows)
            transforms = small.laplace(self.retention.points)
            totals = [own.plus(small, transforms) for own in totals]
        return totals, left

    def truncation_error(
        self, totals: Totals, count: int, rows: Array, figures: list[Array]
    ) -> Array:
        """What the values past a filter over ``count`` add, as a share of the error allowed.

        They are also turned by a right angle, since a ripple or an atom may add nothing just there.
        """
        contour, errors, allowed = self.contour, [], self.measure.allowed(figures)
        narrow = np.r_[spectral_filter(count, contour.tilt), np.zeros(contour.count - count)]
        beyond = 1 - narrow / spectral_filter(contour.count, contour.tilt)
        for turn in (1, 1j):
            smooth = totals.smooth[..., : contour.count] * (1 - turn * beyond)
            other = self.measure.read(totals._replace(smooth=smooth), contour, self.places, rows)
            errors.append([worst(abs(other[n] - figures[n]) / x) for n, x in enumerate(allowed)])
        return np.hypot(*np.array(errors)).max(axis=0)

    def _judged(self, cells: Array, rows: Array, totals: list[Totals], left: Array) -> Attempt:
        """Its values are the share of the error allowed, the resolution, and the figures."""
        measure, contour, resolution = self.measure, self.contour, self.resolution
        coarse, middle, fine = (measure.read(each, contour, self.places, rows) for each in totals)
        allowed = chain(measure.allowed(fine), repeat(np.array(ANY)))
        figures, errors = zip(
            *map(partial(richardson, left=_LEFT), coarse, middle, fine, allowed), strict=True
        )
        # Atoms at a bend add an error of first order, which may cancel the other in a difference.
        lattice = np.max(errors, axis=0) * (1 if self.owner.jumps is None else 3)
        # Beside a jump the error falls only with the count, and is thrice the difference.
        truncation = 3 * self.truncation_error(
            totals[-1], int(_CHECKED * contour.count), rows, fine
        )
        stretch = np.max(
            [measure.stretch(x, resolution.span) for x in (coarse, middle, fine)], axis=0
        )
        excess = lattice + truncation
        failed, teeth = ~(excess <= 1), self._may_hide_teeth(totals[-1])
        rough = teeth | failed & ~(truncation < lattice)
        flaws = zip(stretch, left > 2 * measure.least, rough, failed, strict=True)
        verdicts = zip(cells.tolist(), (self._better(*own) for own in flaws), strict=True)
        values = [excess, np.tile(np.array(resolution), (len(cells), 1)), *figures]
        return Attempt(cells, values, {cell: better for cell, better in verdicts if better})

    def _may_hide_teeth(self, totals: Totals) -> Array:
        """Neither filter sees a comb that is past both."""
        spacings, (span, count, *_) = self.owner.spacings, self.resolution
        smooth = abs(totals.smooth[:, 0])
        depth = smooth[:, count:] / np.maximum(smooth[:, :1], 1e-300)
        matters = depth * spacings * len(self.owner.covered) > 0.1 * self.measure.tolerance * span
        return (matters & (count < 4 * span / spacings)).any(axis=1)

    def _better(self, stretch: float, short: bool, rough: bool, failed: bool) -> Resolution | None:
        resolution = self.resolution
        if short:
            resolution = resolution._replace(top=self.end * RATIO)
        if stretch != 1:
            return resolution._replace(span=resolution.span * float(stretch))
        if rough:
            return resolution._replace(count=resolution.count * 3 // 2)
        if short:
            return resolution
        return resolution._replace(halvings=resolution.halvings + 1) if failed else None


def _mixed(sums: list[Array], rows: int) -> tuple[list[Totals], Array]:
    """`Trial.totals` of the mixture of the draws, as one row, from the sums of its arrays."""
    *means, left = (x / rows for x in sums)
    size = len(means) // 3
    return [Totals(*means[n : n + size]) for n in range(0, len(means), size)], left
