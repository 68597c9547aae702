"""Conditional mean risk sharing: each vertex's expected loss given the total, E[X_v | S = x].

It is E[X_v; S ∈ dx] / P(S ∈ dx): at an atom of the total a ratio of the atom's own weights, and
elsewhere one of densities (Denuit and Dhaene 2012, Insurance: Mathematics and Economics 51).
"""

import math
from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....severity.base import SAME
from ...losses import Losses
from ..atoms.discrete_measure import ATOM, DiscreteMeasure
from ..atoms.enumeration import Enumeration, OtherPeriods, atomic_chance, by_source, continuous_pmf
from .amount_search import Checked, LatticeMeasure, Pair
from .local_law import BUDGET, LocalLaw, window

# A ratio is given only where its denominator is this many times the rounding noise.
_CLEAR_OF_NOISE = 1e4
# A lighter atom is taken for part of the density about it.
_LEAST_ATOM = 1e-12
# A small share is measured against this much of the total.
_SMALL_SHARE = 0.1
# Where the totals are all atoms, and too many to list, the mean is taken over steps this fine.
_AVERAGING_STEPS = 1024


class ConditionalMean(LatticeMeasure):
    """Reads each vertex's E[X_v | S = x]; NaN if the total x is impossible or too improbable."""

    allocate = True

    def values(self, figures: Array) -> dict[str, Array]:
        return {"payment": figures}

    def on_own_lattice(self, losses: Losses, local: LocalLaw, amount: float) -> Array:
        steps = amount / local.grid.step
        cells = local.read(local.cells, np.round([steps]))[..., 0]
        possible = abs(steps - round(steps)) <= SAME * steps
        return _means(cells, _is_clear(cells[:, 0], losses, local, amount) & possible, amount)

    def without_grid(self, losses: Losses, row: int, amounts: Array) -> dict[int, Array]:
        one, found = losses.take(slice(row, row + 1)), {}
        enumeration = Enumeration(np.inf, allocate=True, least=1e-4 * _LEAST_ATOM, room=2**13)
        # Amounts share a listing by octave, which no other amount can change.
        tops = 2.0 ** np.ceil(np.log2(amounts))
        for top in np.unique(tops):
            if atomic_chance(one, top) < _LEAST_ATOM and not one.severities.is_discrete:
                continue
            indices = np.flatnonzero(tops == top)

            def matches(terms: DiscreteMeasure, wanted: Array = amounts[indices]) -> Array:
                return abs(terms.total[:, None] - wanted) <= SAME * wanted

            terms, whole = enumeration.where(one, top, lambda terms: matches(terms).any(axis=1))
            weights = matches(terms).T @ terms.weights[:, : 1 + terms.weights.shape[1] // 2]
            for index, atom in zip(indices.tolist(), weights[:, None], strict=True):
                is_atom = atom[:, 0] >= _LEAST_ATOM
                if is_atom.item() or (whole and one.severities.is_discrete):
                    found[index] = _means(atom, is_atom, amounts[index])[0]
        return found

    def from_grids(self, losses: Losses, pair: Pair) -> Checked:
        around = window(pair.amount, pair.fine.grid.step, pair.half)
        fine, coarse = (
            p.read(p.cells, around / p.grid.step) / p.grid.step for p in (pair.fine, pair.coarse)
        )
        return self._read(losses, pair, fine, coarse, np.zeros((1, 1)))

    def with_atoms(self, one: Losses, pair: Pair) -> Checked:
        amount, step = pair.amount, pair.fine.grid.step
        around, enumeration = window(amount, step, pair.half), Enumeration(step, allocate=True)
        if one.severities.is_discrete:
            # Only an atom that stands out from the others would spoil their mean.
            largest = pair.fine.read(pair.fine.cells[:, :1], around / step).max()
            enumeration = replace(
                enumeration, least=max(0.02 * largest, enumeration.least), room=2**13
            )
        single, small = (
            pair.listed(one, replace(enumeration, beside=beside))
            for beside in (OtherPeriods.ONE_CLAIM, OtherPeriods.SMALL_CLAIMS)
        )
        # Atoms have no density, and nor has what lies on a total past the amount.
        lower = [terms.take((terms.kind >= 0) & (terms.total < amount)) for terms in single]
        aside = [terms.take((terms.kind == ATOM) | (terms.total >= amount)) for terms in small]
        fine, coarse = (
            _remainder(one, local.with_atoms(off), single_claim, around)
            for local, off, single_claim in zip((pair.fine, pair.coarse), aside, lower, strict=True)
        )
        checked = self._read(one, pair, fine, coarse, _one_claim(one, lower[0], amount))
        averaged = one.severities.is_discrete and step <= amount / _AVERAGING_STEPS
        return checked._replace(excess=np.zeros(1)) if averaged else checked

    def _read(
        self, losses: Losses, pair: Pair, fine: Array, coarse: Array, known: Array
    ) -> Checked:
        """Each vertex's E[X_v | S = x] and its error, from two grids' densities around x.

        ``known`` is any further density at x that is known exactly.
        """
        amount, step = pair.amount, pair.fine.grid.step
        density = fine[..., fine.shape[2] // 2] + known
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
        return Checked(
            means, np.where(clear, np.maximum(excess, spike), np.where(empty, 0, np.inf))
        )


def _is_clear(mass: Array, losses: Losses, local: LocalLaw, amount: float) -> Array:
    grid, noise = local.grid, local.noise_at(amount)[:, 0]
    beyond = abs(1 - local.cells[:, 0].sum(axis=1))
    noise = noise + math.exp(-grid.tilt) * beyond + BUDGET / grid.size
    if grid.method == "mean":
        # Masses are second differences of a limited mean, and carry its rounding.
        noise = noise * min(1 + losses.severities.typical / grid.step, amount / grid.step) ** 0.5
    return mass > _CLEAR_OF_NOISE * noise


def _means(weights: Array, clear: Array, amount: float) -> Array:
    """Each vertex's expected loss given that the total is ``amount``; NaN unless ``clear``.

    ``weights`` (draw, 1 + vertex) has the total's probability or density there, then that times
    each vertex's loss. ``clear`` (draw,) says whether the probability stands above rounding error.
    """
    parts = np.maximum(weights[:, 1:], 0)
    whole = parts.sum(axis=1, keepdims=True)
    return amount * parts / np.where(clear[:, None] & (whole > 0), whole, np.nan)


def _one_claim(losses: Losses, terms: DiscreteMeasure, amount: float) -> Array:
    """The total's exact density at ``amount`` from periods with just one continuous claim.

    Then comes that density weighted by each vertex's loss. ``terms`` are the other claims' atoms.
    """
    columns = 1 + losses.counts.lam.shape[1]
    result = np.zeros(columns)
    for vertex, law, atoms in by_source(losses, terms, amount):
        density = law.density(amount - atoms.total).ravel()
        result += density @ atoms.weights[:, :columns]
        result[1 + vertex] += density * atoms.mass @ (amount - atoms.total)
    return result[None]


def _remainder(losses: Losses, local: LocalLaw, terms: DiscreteMeasure, around: Array) -> Array:
    """The total's lattice density at ``around``, less periods with just one continuous claim."""
    step, columns = local.grid.step, local.cells.shape[1]
    points = np.arange(max(int(around[0] / step), local.origin[0]), int(around[-1] / step) + 2)
    cells = local.cells
    reached = terms.take(terms.point <= points.max(initial=0))
    for vertex, law, atoms in by_source(losses, reached, around[-1]):
        starts, which = np.unique(atoms.point, return_inverse=True)
        weights = np.zeros((len(starts), columns))
        np.add.at(weights, which, np.c_[atoms.mass, atoms.weights[:, columns:]])
        sizes = points - starts[:, None]
        pmf = continuous_pmf(law, step, sizes)
        cells[0][:, points - local.origin[0]] -= weights.T @ pmf
        cells[0, 1 + vertex, points - local.origin[0]] -= weights[:, 0] @ (pmf * sizes * step)
    return local.read(cells, around / step) / step
