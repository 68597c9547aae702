"""Reading P(S > x) and E[(S − x)+]."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...severity.base import SAME
from .amounts import Pair, Reader, Reading
from .atoms import Beside, Listing
from .grid import lattice_moment
from .losses import Losses
from .profile import SWING, Profile, window
from .terms import ATOM, DUST, Terms

# Probabilities are good to about this, in absolute terms.
RESOLUTION = 1e-11
# How many totals just under an amount get a lattice of their own, and its steps up to the amount.
_MOST_ZOOMS, _ZOOM_STEPS = 4, 256


class Exceedance(Reader):
    """Its figures are the probability and the stop-loss premium."""

    allocate = False

    def on_own_lattice(self, losses: Losses, profile: Profile, amount: float) -> Array:
        grid = profile.grid
        point = np.floor(amount / grid.step * (1 + SAME))
        below = profile.smooth_below(np.array([(point + 0.5) * grid.step]))[:, 0, 0]
        mean = (losses.counts.lam * lattice_moment(losses.severities, grid, 1)).sum(axis=1)
        return _figures(below, mean, profile, amount)

    def from_grids(self, losses: Losses, pair: Pair) -> Reading:
        return self._read(losses, pair, 0.0, 0.0)

    def with_atoms(self, one: Losses, pair: Pair) -> Reading:
        if not len(one.severities.atoms):
            return self.from_grids(one, pair)
        amount, terms = pair.amount, pair.listed(one, Listing(np.inf, beside=Beside.DUST))
        # Dust is above the amount if its total is. On a total less than two steps below, it gets
        # a lattice of its own. On any other it stays on the grid.
        dust = terms[0].take(terms[0].kind == DUST)
        gaps = amount - dust.total
        close = dust.take((gaps > SAME * amount) & (gaps < 2 * pair.fine.grid.step))
        totals, which = np.unique(close.total, return_inverse=True)
        totals = totals[np.argsort(-np.bincount(which, close.mass))[:_MOST_ZOOMS]]
        below, error = sum((_dust_below(one, total, amount) for total in totals), np.zeros(2))

        def placed(profile: Profile, terms: Terms) -> Profile:
            zoomed = (abs(terms.total[:, None] - totals) <= SAME * amount).any(axis=1)
            above = terms.total >= amount * (1 - SAME)
            return profile.with_atoms(terms.take((terms.kind == ATOM) | above | zoomed))

        pair = replace(pair, fine=placed(pair.fine, terms[0]), coarse=placed(pair.coarse, terms[1]))
        return self._read(one, pair, below, error)

    def _read(self, losses: Losses, pair: Pair, dust_below: float, dust_error: float) -> Reading:
        fine, coarse, amount, step = pair.fine, pair.coarse, pair.amount, pair.fine.grid.step
        severities, depth = losses.severities, pair.beat.depth
        spacing, middle = pair.beat.spacing or 0.0, amount
        if severities.is_discrete and severities.unit == spacing:
            # Between two possible totals the cdf is flat, and the grid's is right halfway.
            middle, depth = (np.floor(amount / spacing * (1 + SAME)) + 0.5) * spacing, 0.0
        around = window(middle, step, pair.half)
        centre, smooth = len(around) // 2, fine.smooth_below(around)[:, 0]
        difference = smooth - coarse.smooth_below(around)[:, 0]
        difference += (fine.atoms_below(around) - coarse.atoms_below(around))[:, 0]
        error = abs(difference[:, centre]) + SWING * np.ptp(difference, axis=1) + dust_error
        if step > spacing / 2:
            # The teeth of a comb that the grid is too coarse to show.
            error += depth * spacing / 2 * np.ptp(smooth, axis=1) / np.ptp(around)
        below = smooth[:, centre] + fine.atoms_below(np.array([amount]))[:, 0, 0] + dust_below
        figures = _figures(below, losses.expected().sum(axis=1), fine, amount)
        floor = _floor(fine, amount)
        premium_error = abs(fine.shortfall(amount) - coarse.shortfall(amount)) + step * error
        allowed = self.tolerance * np.c_[np.minimum(1 - below, 1), figures[:, 1]] + floor[
            :, None
        ] * [1, amount]
        return Reading(
            figures, (np.c_[error, premium_error] / np.maximum(allowed, 1e-300)).max(axis=1)
        )


def _dust_below(one: Losses, total: float, amount: float) -> Array:
    """The chance of this total of atoms with continuous claims up to the amount, and its error."""
    around, running = window(1.0, 1 / _ZOOM_STEPS, 8), []
    for count in (_ZOOM_STEPS, _ZOOM_STEPS // 2):
        listing = Listing(
            np.inf, beside=Beside.DUST, lead=count + 10, dust_step=(amount - total) / count
        )
        terms = listing.between(one, total * (1 - SAME), total)
        dust = terms.take(terms.kind == DUST)
        running.append(np.clip(around[:, None] * count - dust.point + 0.5, 0, 1) @ dust.mass)
    difference, centre = running[0] - running[1], len(around) // 2
    return np.array([running[0][centre], abs(difference[centre]) + SWING * np.ptp(difference)])


def _floor(profile: Profile, amount: float) -> Array:
    return np.maximum(RESOLUTION, 10 * profile.noise_at(amount)[:, 1])


def _figures(below: Array, mean: Array, profile: Profile, amount: float) -> Array:
    chance = np.where(1 - below < _floor(profile, amount), 0, np.minimum(1 - below, 1))
    return np.c_[chance, np.maximum(mean - amount + profile.shortfall(amount), 0)]
