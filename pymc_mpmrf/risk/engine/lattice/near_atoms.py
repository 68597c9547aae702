"""VaR and the contributions where atoms lie at VaR or beside it.

The order of atoms within a step decides who pays, and a grid alone loses it. So the atoms near VaR
are enumerated and held at their true totals, and the formula of `tail` is applied to the result.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.messages import GridError
from ....severity.base import SAME
from ...losses import Losses
from ..adaptive import Attempt, refine
from ..atoms.discrete_measure import DiscreteMeasure
from ..atoms.enumeration import Enumeration
from ..tolerances import out_of_reach, scale_of, var_tolerance
from ..transform.grid import Grid, fast_size, largest_searched_size
from .local_law import SWING, LocalLaw, half_window, local_laws, reach, window
from .tail import Tail

_MOST_HALVINGS, _MOST_MISSES = 4, 20


class _Setting(NamedTuple):
    """A lattice to try when VaR lies among atoms: its ``step``, and least number of ``points``.

    The total's atoms are enumerated exactly around ``guess``, an estimate of VaR. ``misses`` counts
    the earlier guesses that proved too far from VaR.
    """

    step: float
    guess: float
    misses: int = 0
    points: float = 0.0


def tail_near_atoms(losses: Losses, level: float, var: float, grid: Grid, tolerance: float) -> Tail:
    """VaR and the TVaR contributions of these draws' mixture, with atoms near VaR placed exactly.

    ``level`` is the confidence level. ``var`` is a first estimate, which was found on this grid.
    """
    expected, most = losses.expected().mean(axis=0), largest_searched_size(losses.severities)
    claims = losses.most_claims()
    result = Tail.blank(1, 1, len(expected)).cells(np.zeros((1, 1)))

    def better_than(setting: _Setting) -> _Setting | None:
        """Compute VaR and TVaR on one lattice: keep them if accurate, else return a better one."""
        step, guess, misses, points = setting
        half = half_window(guess, step, claims)
        points, margin = max(1.02 * guess / step + 4 * half, points), reach(step, half)
        trial = replace(grid, step=step, size=fast_size(points / grid.fill))
        if trial.size > most or misses > _MOST_MISSES:
            raise _too_close(level, guess, tolerance)
        span = guess - 2 * margin, guess + 2 * margin
        fine, coarse = _mixtures(losses, [trial, trial.halved()], span)
        found, check = _quantile(fine, level), _quantile(coarse, level)
        if found is None or check is None:
            return setting._replace(points=2 * points)
        (var, below, on_atom), (other, other_below, _) = found, check
        if abs(var - guess) > margin:
            return _Setting(step, var, misses + 1, points)
        contribution = np.where(expected > 0, (expected - below) / (1 - level), 0.0)
        error = abs(below - other_below) + _unplaced(
            fine, coarse, window(var, step, half), on_atom, contribution
        )
        noise = fine.noise_at(var)[0, 1] / min(level, 1 - level)
        error = (error / (1 - level) / scale_of(contribution)).max() + noise
        if error <= tolerance and abs(other - var) <= var_tolerance(tolerance) * var:
            result.var[:], result.contribution[:], result.error[:] = var, contribution, error
            result.step[:], result.size[:], result.reach[:] = step, trial.size, var
            return None
        if noise > 0.9 * tolerance:
            raise out_of_reach(level, tolerance, "more digits than a float has")
        wanted, room = np.ceil(np.log2(error / tolerance)), np.log2(most / trial.size) // 1
        return _Setting(step / 2 ** max(min(wanted, _MOST_HALVINGS, room), 1), var, misses)

    def attempt(setting: _Setting, cells: Array) -> list[Attempt]:
        better = better_than(setting)
        return [Attempt(cells, result, {0: better} if better else {})]

    return Tail(*refine(attempt, {_Setting(grid.step, var): [0]}))


def _too_close(level: float, var: float, tolerance: float) -> GridError:
    return GridError(
        f"At kappa = {level:.15g}, VaR lies among totals near {var:.6g} that are too close "
        f"together to put in order to a tolerance of {tolerance:g}. Use a larger tolerance "
        "(--tolerance) or another level; or in Python, give a step."
    )


def _mixtures(losses: Losses, grids: list[Grid], span: tuple[float, float]) -> list[LocalLaw]:
    """The total loss's distribution on each grid, averaged over the draws.

    Its atoms between the two amounts of ``span`` are kept at their exact totals, off the grid.
    """
    sums: list[LocalLaw] = []
    for rows, on_grids in local_laws(losses, grids, allocate=True, windowed=False):
        for n, row in enumerate(range(rows.start, rows.stop)):
            one = losses.take(slice(row, row + 1))
            draw = [_with_its_atoms(one, local.row(n), 1 / len(losses), span) for local in on_grids]
            sums = list(map(_added, sums, draw)) if sums else draw
    return sums


def _with_its_atoms(
    one: Losses, local: LocalLaw, weight: float, span: tuple[float, float]
) -> LocalLaw:
    terms = Enumeration(local.grid.step, allocate=True, least=1e-15, room=2**16).between(one, *span)
    weighted = replace(local, cells=local.cells * weight, noise=local.noise * weight)
    return weighted.with_atoms(terms.times(weight))


def _added(first: LocalLaw, second: LocalLaw) -> LocalLaw:
    assert first.atoms is not None
    assert second.atoms is not None
    # Their points are spent, so the atoms merge by total alone, and none is dropped.
    atoms = DiscreteMeasure.joined([first.atoms, second.atoms])
    totals, firsts, which = np.unique(atoms.total, return_index=True, return_inverse=True)
    weights = np.zeros((len(totals), atoms.weights.shape[1]))
    np.add.at(weights, which, atoms.weights)
    merged = atoms.take(firsts)._replace(weights=weights)
    return replace(
        first, cells=first.cells + second.cells, noise=first.noise + second.noise, atoms=merged
    )


def _quantile(local: LocalLaw, level: float) -> tuple[float, Array, bool] | None:
    """VaR, each vertex's expected loss outside the tail, and whether VaR is an atom."""
    assert local.atoms is not None
    step, totals = local.grid.step, local.atoms.total
    # The cdf is linear between these amounts, and may jump at each.
    amounts = np.sort(np.r_[(np.arange(local.cells.shape[2] - 2) + 0.5) * step, totals])
    reached = replace(local, cells=local.cells[:, :1]).below(amounts)[0, 0] >= level - 1e-13
    if not reached.any() or amounts[first := int(reached.argmax())] > local.top[0] - step:
        return None
    low, high = amounts[max(first - 1, 0)], amounts[first]
    start, end = local.below(np.array([low, high]))[0].T
    before = start + np.diff(local.smooth_below(np.array([low, high]))[0]).ravel()
    on_atom = before[0] < level - 1e-13
    left, right = (before, end) if on_atom else (start, before)
    share = min((level - left[0]) / max(right[0] - left[0], 1e-300), 1.0)
    return (
        high if on_atom else low + share * (high - low),
        (left + share * (right - left))[1:],
        on_atom,
    )


def _unplaced(
    fine: LocalLaw, coarse: LocalLaw, around: Array, on_atom: bool, contribution: Array
) -> Array:
    """A bound on the error in each vertex's loss outside the tail, from detail within a step."""
    difference, var = (fine.below(around) - coarse.below(around))[0], around[len(around) // 2]
    if len(contribution) == 1:
        return SWING * np.ptp(difference[0]) * fine.grid.step * np.ones(1)
    if not on_atom:
        finite = np.where(np.isfinite(contribution), contribution, 0)
        return SWING * np.maximum(
            np.ptp(difference[1:], axis=1), np.ptp(difference[0]) * np.minimum(finite, var)
        )
    # Mass that crosses VaR displaces as much of the atom, so only their difference counts.
    atom = np.diff(fine.atoms_below(var * np.array([1 - 4 * SAME, 1]))[0]).ravel()
    return SWING * np.ptp(difference[1:] - np.outer(atom[1:] / atom[0], difference[0]), axis=1)
