"""The exceedance probability P(S > x) and stop-loss premium E[(S − x)+], from a lattice near x.

The premium is E[S] − x + E[(x − S)+], which needs only what lies below x. Periods of one claim,
and those of an atom with small claims on top, are the sharpest parts of the law. Where they matter
they are taken off the grid and added back exactly.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....severity.base import SAME, AmountLaw
from ...losses import Losses
from ..atoms.discrete_measure import ATOM, SMALL_CLAIMS, DiscreteMeasure
from ..atoms.enumeration import Enumeration, OtherPeriods, by_source
from ..tolerances import LEAST_CHANCE, exceedance_values
from ..transform.grid import lattice_moment
from .amount_search import Checked, LatticeMeasure, Pair
from .local_law import SWING, LocalLaw, window

# How many totals just under an amount get a lattice of their own, and its steps up to the amount.
_MOST_ZOOMS, _ZOOM_STEPS = 4, 256
# As shares of the error allowed.
_WORTH_LISTING, _WORTH_A_ZOOM = 1e-8, 0.02

#: For each source, the chance that its one claim is all of a period's loss, and that claim's law.
Lone = Sequence[tuple[float, AmountLaw]]


class Exceedance(LatticeMeasure):
    """Reads the exceedance probability and the stop-loss premium at an amount off a lattice."""

    allocate = False

    def values(self, figures: Array) -> dict[str, Array]:
        return exceedance_values(figures[..., 0], figures[..., 1])

    def on_own_lattice(self, losses: Losses, local: LocalLaw, amount: float) -> Array:
        grid = local.grid
        point = np.floor(amount / grid.step * (1 + SAME))
        below = local.smooth_below(np.array([(point + 0.5) * grid.step]))[:, 0, 0]
        mean = (losses.counts.lam * lattice_moment(losses.severities, grid, 1)).sum(axis=1)
        return _figures(below, mean, local, amount)

    def from_grids(self, losses: Losses, pair: Pair) -> Checked:
        return self._read(losses, pair, 0.0, 0.0)

    def with_atoms(self, one: Losses, pair: Pair) -> Checked:
        amount = pair.amount
        beyond = 1 - pair.fine.smooth_below(np.array([amount + 8 * pair.fine.grid.step])).item()
        allowed = self.tolerance * max(beyond, LEAST_CHANCE)
        # A period of one claim is at most this likely.
        single = (one.chance_of_nothing() * one.counts.lam.sum()).item()
        lone = _lone_claims(one, amount) if single > _WORTH_A_ZOOM * allowed else ()
        if not len(one.severities.atoms):
            return self._read(one, pair, 0.0, 0.0, lone)
        least = max(_WORTH_LISTING * allowed, Enumeration.least)
        terms = pair.listed(one, Enumeration(np.inf, beside=OtherPeriods.SMALL_CLAIMS, least=least))
        # Small claims are above the amount if their atom is. On one under two steps below, they get
        # a lattice of their own. On any other they stay on the grid.
        small = terms[0].take(terms[0].kind == SMALL_CLAIMS)
        gaps = amount - small.total
        close = small.take((gaps > SAME * amount) & (gaps < 2 * pair.fine.grid.step))
        totals, which = np.unique(close.total, return_inverse=True)
        masses = np.bincount(which, close.mass)
        heaviest = np.argsort(-masses)[:_MOST_ZOOMS]
        totals = totals[heaviest[masses[heaviest] > _WORTH_A_ZOOM * allowed]]
        below, error = sum((_small_below(one, total, amount) for total in totals), np.zeros(2))

        def placed(local: LocalLaw, terms: DiscreteMeasure) -> LocalLaw:
            zoomed = (abs(terms.total[:, None] - totals) <= SAME * amount).any(axis=1)
            above = terms.total >= amount * (1 - SAME)
            return local.with_atoms(terms.take((terms.kind == ATOM) | above | zoomed))

        pair = replace(pair, fine=placed(pair.fine, terms[0]), coarse=placed(pair.coarse, terms[1]))
        return self._read(one, pair, below, error, lone)

    def _read(
        self, losses: Losses, pair: Pair, small_below: float, small_error: float, lone: Lone = ()
    ) -> Checked:
        fine, coarse, amount, step = pair.fine, pair.coarse, pair.amount, pair.fine.grid.step
        severities, depth = losses.severities, pair.lattice_span.depth
        spacing, middle = pair.lattice_span.spacing or 0.0, amount
        if severities.is_discrete and severities.unit == spacing:
            # Between two possible totals the cdf is flat, and the grid's is right halfway.
            middle, depth = (np.floor(amount / spacing * (1 + SAME)) + 0.5) * spacing, 0.0
        around = window(middle, step, pair.half)
        centre = len(around) // 2
        smooth, rough = (
            local.smooth_below(around)[:, 0] + _misplaced(lone, around, local.grid.step)
            for local in (fine, coarse)
        )
        difference = smooth - rough
        difference += (fine.atoms_below(around) - coarse.atoms_below(around))[:, 0]
        error = abs(difference[:, centre]) + SWING * np.ptp(difference, axis=1) + small_error
        if step > spacing / 2:
            # Periodic peaks in the density that the grid is too coarse to show.
            error += depth * spacing / 2 * np.ptp(smooth, axis=1) / np.ptp(around)
        below = smooth[:, centre] + fine.atoms_below(np.array([amount]))[:, 0, 0] + small_below
        figures = _figures(below, losses.expected().sum(axis=1), fine, amount)
        floor = _floor(fine, amount)
        premium_error = abs(fine.shortfall(amount) - coarse.shortfall(amount)) + step * error
        allowed = self.tolerance * np.c_[np.minimum(1 - below, 1), figures[:, 1]] + floor[
            :, None
        ] * [1, amount]
        return Checked(
            figures, (np.c_[error, premium_error] / np.maximum(allowed, 1e-300)).max(axis=1)
        )


def _lone_claims(one: Losses, amount: float) -> Lone:
    """For each vertex (and event intensity), the chance of a period's only claim, and its law.

    Such periods are as sharp as the severity's density, so they are treated exactly.
    """
    terms = Enumeration(np.inf, beside=OtherPeriods.ONE_CLAIM).between(one, 0.0, SAME * amount)
    return [(alone.mass.sum(), law) for _, law, alone in by_source(one, terms, amount)]


def _misplaced(lone: Lone, amounts: Array, step: float) -> Array:
    """The true cdf of the single-claim periods less the lattice's cdf, apart from their atoms."""
    points = np.arange(max(amounts[0] // step - 1, 0), amounts[-1] // step + 3)
    # Clear of the rounding within which an atom is at an amount.
    result, past = np.zeros(len(amounts)), amounts * (1 + 4 * SAME)
    for chance, law in lone:
        on_grid = np.diff(law.limited_moment(points * step).ravel()) / step
        atoms, masses = law.masses(points[-1] * step)
        on_grid -= np.clip(atoms / step - points[:-1, None], 0, 1) @ masses
        true = law.survival(past).ravel() - (atoms > past[:, None]) @ masses
        result += chance * (np.interp(amounts, (points[:-1] + 0.5) * step, on_grid) - true)
    return result


def _small_below(one: Losses, total: float, amount: float) -> Array:
    """P(atoms sum to ``total``, and with continuous claims S ≤ ``amount``), and its error."""
    around, running = window(1.0, 1 / _ZOOM_STEPS, 8), []
    for count in (_ZOOM_STEPS, _ZOOM_STEPS // 2):
        enumeration = Enumeration(
            np.inf,
            beside=OtherPeriods.SMALL_CLAIMS,
            lead=count + 10,
            small_step=(amount - total) / count,
        )
        terms = enumeration.between(one, total * (1 - SAME), total)
        small = terms.take(terms.kind == SMALL_CLAIMS)
        running.append(np.clip(around[:, None] * count - small.point + 0.5, 0, 1) @ small.mass)
    difference, centre = running[0] - running[1], len(around) // 2
    return np.array([running[0][centre], abs(difference[centre]) + SWING * np.ptp(difference)])


def _floor(local: LocalLaw, amount: float) -> Array:
    return np.maximum(LEAST_CHANCE, 10 * local.noise_at(amount)[:, 1])


def _figures(below: Array, mean: Array, local: LocalLaw, amount: float) -> Array:
    chance = np.where(1 - below < _floor(local, amount), 0, np.minimum(1 - below, 1))
    return np.c_[chance, np.maximum(mean - amount + local.shortfall(amount), 0)]
