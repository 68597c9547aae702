"""Reading P(S > x) and E[(S − x)+]."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...severity.base import SAME
from .amounts import Pair, Reader, Reading
from .atoms import Beside
from .grid import lattice_moment
from .losses import Losses
from .profile import SWING, Profile, window
from .terms import ATOM, Terms

# Probabilities are good to about this, in absolute terms.
RESOLUTION = 1e-11


class Exceedance(Reader):
    """Its figures are the probability and the stop-loss premium."""

    allocate, beside = False, Beside.DUST

    def on_own_lattice(self, losses: Losses, profile: Profile, amount: float) -> Array:
        grid = profile.grid
        point = np.floor(amount / grid.step * (1 + SAME))
        below = profile.smooth_below(np.array([(point + 0.5) * grid.step]))[:, 0, 0]
        mean = (losses.counts.lam * lattice_moment(losses.severities, grid, 1)).sum(axis=1)
        return _figures(below, mean, profile, amount)

    def compare(
        self, losses: Losses, pair: Pair, amount: float, terms: list[Terms] | None
    ) -> Reading:
        fine, coarse, step = pair.fine, pair.coarse, pair.fine.grid.step
        if terms is not None:
            # Dust on a lower total may be on either side of the amount, so it stays on the grid.
            known = [t.take((t.kind == ATOM) | (t.total >= amount * (1 - SAME))) for t in terms]
            fine, coarse = fine.with_atoms(known[0]), coarse.with_atoms(known[1])
        severities, depth = losses.severities, pair.beat.depth
        spacing, middle = pair.beat.spacing or 0.0, amount
        if severities.is_discrete and severities.unit == spacing:
            # Between two possible totals the cdf is flat, and the grid's is right halfway.
            middle, depth = (np.floor(amount / spacing * (1 + SAME)) + 0.5) * spacing, 0.0
        around = window(middle, step, pair.half)
        centre, smooth = len(around) // 2, fine.smooth_below(around)[:, 0]
        difference = smooth - coarse.smooth_below(around)[:, 0]
        if terms is not None:
            difference += (_atoms_alone(fine, around) - _atoms_alone(coarse, around))[:, 0]
        error = abs(difference[:, centre]) + SWING * np.ptp(difference, axis=1)
        if step > spacing / 2:
            # The teeth of a comb that the grid is too coarse to show.
            error += depth * spacing / 2 * np.ptp(smooth, axis=1) / np.ptp(around)
        below = smooth[:, centre] + fine.atoms_below(np.array([amount]))[:, 0, 0]
        figures = _figures(below, losses.expected().sum(axis=1), fine, amount)
        floor = _floor(fine, amount)
        premium_error = abs(fine.shortfall(amount) - coarse.shortfall(amount)) + step * error
        allowed = self.tolerance * np.c_[np.minimum(1 - below, 1), figures[:, 1]] + floor[
            :, None
        ] * [1, amount]
        return Reading(
            figures, (np.c_[error, premium_error] / np.maximum(allowed, 1e-300)).max(axis=1)
        )


def _atoms_alone(profile: Profile, amounts: Array) -> Array:
    """The listed atoms without the dust, which counts as above the whole window on both grids."""
    assert profile.atoms is not None
    return replace(profile, atoms=profile.atoms.take(profile.atoms.kind == ATOM)).atoms_below(
        amounts
    )


def _floor(profile: Profile, amount: float) -> Array:
    return np.maximum(RESOLUTION, 10 * profile.noise_at(amount)[:, 1])


def _figures(below: Array, mean: Array, profile: Profile, amount: float) -> Array:
    chance = np.where(1 - below < _floor(profile, amount), 0, np.minimum(1 - below, 1))
    return np.c_[chance, np.maximum(mean - amount + profile.shortfall(amount), 0)]
