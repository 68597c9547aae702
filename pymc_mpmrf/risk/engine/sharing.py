"""Reading E[X_v | S = x].

At an atom of the total it is a ratio of the atom's own weights, and elsewhere one of densities.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...severity.base import SAME, AmountLaw
from .amounts import Pair, Reader, Reading
from .atoms import Beside, atomic_chance, continuous_pmf, enumerate_terms
from .losses import Losses
from .profile import SLACK, Profile, window
from .terms import ATOM, Terms

# A ratio is given only where its denominator is this many times the rounding noise.
_CLEAR_OF_NOISE = 1e4
# A lighter atom is taken for part of the density about it.
_LEAST_ATOM = 1e-12
# A small share is measured against this much of the total.
_SMALL_SHARE = 0.1


class ConditionalMean(Reader):
    """Its figures are the vertices' means: NaN at a total impossible or lost in rounding."""

    allocate, beside = True, Beside.ONE_CLAIM

    def on_own_lattice(self, losses: Losses, profile: Profile, amount: float) -> Array:
        place = amount / profile.grid.step
        cells = profile.read(profile.cells, np.round([place]))[..., 0]
        possible = abs(place - round(place)) <= SAME * place
        return _means(cells, _is_clear(cells[:, 0], losses, profile, amount) & possible, amount)

    def at_atom(self, losses: Losses, amount: float) -> Array | None:
        if atomic_chance(losses, amount * (1 + SAME)) < _LEAST_ATOM:
            return None
        # A step so large that no atom is split: only the totals matter here.
        terms = enumerate_terms(losses, 1e30 * amount, amount, allocate=True, beside=Beside.NOTHING)
        weights = terms.weights[abs(terms.total - amount) <= SAME * amount].sum(axis=0)
        own = weights[None, : 1 + len(weights) // 2]
        return _means(own, np.ones(1, bool), amount)[0] if weights[0] >= _LEAST_ATOM else None

    def compare(
        self, losses: Losses, pair: Pair, amount: float, terms: list[Terms] | None
    ) -> Reading:
        step, known = pair.fine.grid.step, np.zeros((1, 1))
        around = window(amount, step, pair.half)
        if terms is None:
            fine, coarse = (
                p.read(p.cells, around / p.grid.step) / p.grid.step
                for p in (pair.fine, pair.coarse)
            )
        else:
            fine, coarse = (
                _remainder(losses, p, t, around)
                for p, t in zip((pair.fine, pair.coarse), terms, strict=True)
            )
            known = _one_claim(losses, terms[0], amount)
        density = fine[..., len(around) // 2] + known
        clear = _is_clear(density[:, 0] * step, losses, pair.fine, amount)
        means, difference = _means(density, clear, amount), fine - coarse
        with np.errstate(invalid="ignore", divide="ignore"):
            # How far the difference would move each vertex's share of the total at that place.
            shares = (means / amount)[..., None]
            moved = difference[:, 1:] - shares * difference[:, 1:].sum(axis=1, keepdims=True)
            error = abs(moved).max(axis=2) / density[:, :1]
            excess = (error / (self.tolerance * (means + _SMALL_SHARE * amount))).max(axis=1)
            # A spike of mixed parts would leave the shares alike on both grids.
            spike = abs(difference[:, 0]).max(axis=1) / density[:, 0] / 0.1
        # The lattice only spreads mass, so where it shows none in the window there is none.
        empty = ~_is_clear(fine[:, 0].max(axis=1) * step / 10, losses, pair.fine, amount)
        return Reading(
            means, np.where(clear, np.maximum(excess, spike), np.where(empty, 0, np.inf))
        )


def _is_clear(mass: Array, losses: Losses, profile: Profile, amount: float) -> Array:
    grid, noise = profile.grid, profile.noise_at(amount)[:, 0]
    beyond = abs(1 - profile.cells[:, 0].sum(axis=1))
    noise = noise + math.exp(-grid.tilt) * beyond + SLACK / grid.size
    if grid.method == "mean":
        # Masses are second differences of a limited mean, and carry its rounding.
        noise = noise * min(1 + losses.severities.typical / grid.step, amount / grid.step) ** 0.5
    return mass > _CLEAR_OF_NOISE * noise


def _means(weights: Array, clear: Array, amount: float) -> Array:
    """From (row, 1 + vertex), scaled to add up to the amount."""
    parts = np.maximum(weights[:, 1:], 0)
    whole = parts.sum(axis=1, keepdims=True)
    return amount * parts / np.where(clear[:, None] & (whole > 0), whole, np.nan)


def _by_claim(losses: Losses, terms: Terms) -> Iterator[tuple[int, AmountLaw, Terms]]:
    """Each vertex with the terms that still lack one continuous claim of its own."""
    for vertex in np.unique(terms.kind[terms.kind >= 0]):
        yield vertex, losses.severities.law_at(vertex), terms.take(terms.kind == vertex)


def _one_claim(losses: Losses, terms: Terms, amount: float) -> Array:
    """The exact density, and its parts, of the periods with just one continuous claim."""
    columns = 1 + losses.counts.lam.shape[1]
    result = np.zeros(columns)
    for vertex, law, own in _by_claim(losses, terms.take(terms.total < amount)):
        density = law.density(amount - own.total).ravel()
        result += density @ own.weights[:, :columns]
        result[1 + vertex] += density * own.mass @ (amount - own.total)
    return result[None]


def _remainder(losses: Losses, profile: Profile, terms: Terms, around: Array) -> Array:
    """The grid's density at these amounts, less the atoms and the periods of `_one_claim`."""
    step, columns = profile.grid.step, profile.cells.shape[1]
    points = np.arange(max(int(around[0] / step), profile.origin[0]), int(around[-1] / step) + 2)
    cells = profile.with_atoms(terms.take(terms.kind == ATOM)).cells
    for vertex, law, own in _by_claim(losses, terms.take(terms.point <= points.max(initial=0))):
        starts, which = np.unique(own.point, return_inverse=True)
        weights = np.zeros((len(starts), columns))
        np.add.at(weights, which, np.c_[own.mass, own.weights[:, columns:]])
        sizes = points - starts[:, None]
        pmf = continuous_pmf(law, step, sizes)
        cells[0][:, points - profile.origin[0]] -= weights.T @ pmf
        cells[0, 1 + vertex, points - profile.origin[0]] -= weights[:, 0] @ (pmf * sizes * step)
    return profile.read(cells, around / step) / step
