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
    """The grid sizes and limits of the Laplace solver, when none, all or some claims are covered.

    Each lattice has ``points`` points before any halving, and the finest ends at ``claims`` typical
    claims. If only some are covered, simulation is the only fallback, so the limits are higher.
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
    """The settings of one Laplace inversion: ``count`` transform values, for totals in ``span``.

    The claims' lattices have their step halved ``halvings`` times, and reach the amount ``top``.
    """

    span: float
    count: int  # type: ignore[assignment]
    halvings: int
    top: float


class ContourMeasure(ABC):
    """A kind of risk measure that is read off the total's Laplace transform on a contour."""

    def __init__(self, tolerance: float, least: float) -> None:
        #: ``least`` is the rate of occurrences that may be left out.
        self.tolerance, self.least = tolerance, least

    @abstractmethod
    def read(
        self, totals: Totals, contour: BromwichContour, places: Array, rows: Array
    ) -> list[Array]:
        """Compute this risk measure, as arrays (draw, ...). ``places`` are the atoms' amounts."""

    @abstractmethod
    def allowed(self, figures: list[Array]) -> list[Array]:
        """The absolute error allowed in each array of the risk measure; extras go unchecked."""

    @abstractmethod
    def stretch(self, figures: list[Array], span: float) -> Array:
        """For each draw, the factor by which ``span``, the largest total covered, must change.

        It is 1 where the span suits the risk measures that were just read, which are ``figures``.
        """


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
        """Where the finest claim-size lattice ends, and how often its step is halved at the start.

        ``span`` is the largest total that is needed. Claims with large point masses can add up to
        exactly an attachment or a limit, so the lattice is then chosen to contain their sums.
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
        """The spacings at which the total's density could have periodic peaks."""
        flat = self.payoff.values[np.array(self.payoff.slopes) == 0]
        lattice_span = lattice_span_of(self.losses)
        if lattice_span.spacing and lattice_span.spacing < self.scale.claim / 2:
            # No grid would show peaks this close together.
            if lattice_span.depth * lattice_span.spacing > 1e-5 * self.scale.period:
                raise Declined
            return flat[flat > 0]
        spacings = np.r_[flat, np.multiply(lattice_span.spacing or 0, [1, *self.payoff.slopes])]
        return np.unique(spacings[spacings > 0])


class Trial:
    """Runs the Laplace inversion at one resolution on any draws, and judges its error."""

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
        levels = [grid_levels(first, top, points * 2 ** (halvings + n)) for n in grids]
        self.end = levels[0][-1].end
        work = sum(level.size for grid in levels for level in grid) * len(owner.covered)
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
            owner.covered, owner.payoff, levels, values, scale.claim, measure.least / 10
        )

    def run(self, rows: Array, cells: Array, pooled: bool) -> Iterable[Attempt]:
        """Try the Laplace inversion on draws ``rows[cells]``, or if ``pooled`` on all rows mixed.

        A pass over all the draws caches their sum, since their mixture is often asked for next.
        """
        owner, measure, attempts = self.owner, self.measure, []
        wanted = np.arange(len(rows)) if pooled else cells
        memo = owner.losses.memo if len(wanted) == len(owner.losses) else {}
        accuracy = self.resolution, measure.tolerance, measure.least
        small = owner.attritional and hash(owner.attritional.means.tobytes())
        key = owner.covered.tobytes(), owner.payoff, owner.scale, accuracy, small

        def work(chunk: Array) -> tuple[list[Attempt], list[Array]]:
            totals, left = self.totals(rows[chunk])
            judged = [] if pooled else [self._judged(chunk, rows[chunk], totals, left)]
            return judged, [x.sum(axis=0, keepdims=True) for x in (*chain(*totals), left)]

        if not (sums := memo.get(key, []) if pooled else []):
            for judged, chunk in over_draws(work, self._chunks(wanted)):
                attempts += judged
                sums = [*map(np.add, sums, chunk)] if sums else chunk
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
        """The total's transform on each grid, and a bound on the mean's fraction past the grid."""
        losses = self.owner.losses.take(rows)
        each = [Retained(*one) for one in zip(*self.retention.of(losses), strict=True)]
        size = max(self.resolution.span, self.owner.payoff.knots[-1]) / self.end
        left = size * each[-1].beyond.sum(axis=1) / np.maximum(each[-1].mean.sum(axis=1), 1e-280)
        totals = [Totals.of(one, losses, self.places, self.retention.points) for one in each]
        if self.owner.attritional is not None:
            small = self.owner.attritional.take(rows)
            transforms = small.laplace(self.retention.points)
            totals = [one.plus(small, transforms) for one in totals]
        return totals, left

    def truncation_error(
        self, totals: Totals, count: int, rows: Array, figures: list[Array]
    ) -> Array:
        """The error from using only ``count`` transform values, as a share of that allowed.

        The omitted values are also tried with their phase turned by a right angle, since a ripple
        or an atom may happen to add nothing at the amount that is read.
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
        """Extrapolate a risk measure from three grids, and refine the settings of draws that fail.

        The attempt's values are the error as a fraction of that allowed, the settings used, and the
        measure's arrays. ``left`` bounds the fraction of the mean that lies past the grid.
        """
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
        failed, ripples = ~(excess <= 1), self._may_hide_ripples(totals[-1])
        rough = ripples | failed & ~(truncation < lattice)
        flaws = zip(stretch, left > 2 * measure.least, rough, failed, strict=True)
        verdicts = zip(cells.tolist(), (self._better(*flaw) for flaw in flaws), strict=True)
        values = [excess, np.tile(np.array(resolution), (len(cells), 1)), *figures]
        return Attempt(cells, values, {cell: better for cell, better in verdicts if better})

    def _may_hide_ripples(self, totals: Totals) -> Array:
        """Whether each row's density may have periodic peaks too fine for either filter to see."""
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
    """Average sums over ``rows`` draws into their mixture's transforms and truncation error."""
    *means, left = (x / rows for x in sums)
    size = len(means) // 3
    return [Totals(*means[n : n + size]) for n in range(0, len(means), size)], left
