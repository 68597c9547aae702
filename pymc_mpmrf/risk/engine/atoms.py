"""The atoms of one draw's total, by enumeration: up the tree, then over the occurrences."""

import itertools
import math
from enum import Enum, auto

import numpy as np

from ...core.arrays import Array
from ...frequency import moments
from ...severity.base import SAME, AmountLaw
from .losses import Losses
from .terms import ATOM, DUST, Algebra, Terms

# Terms lighter than this are left on the grid.
_LEAST_MASS = 1e-17
# After this many pairs the enumeration stops, and leaves the rest on the grid.
_MOST_WORK = 10**8
# The cost of one product, in pairs.
_OVERHEAD = 5000


class Beside(Enum):
    """Which periods to list besides those whose claims are all atoms."""

    NOTHING = auto()
    #: Those with small continuous claims on top, which are surely above their atom.
    DUST = auto()
    #: Those with just one continuous claim, whose density is known exactly.
    ONE_CLAIM = auto()


def atomic_chance(losses: Losses, top: float) -> float:
    """A bound on the chance that one draw's total is an atom above 0."""
    severities = losses.severities
    masses = [severities.law_at(v).masses(top)[1].sum() for v in range(len(severities.column))]
    on_atoms = moments.pgf(losses.counts, np.minimum(masses, 1)[None])
    return float((on_atoms - losses.chance_of_nothing()).item())


def enumerate_terms(
    losses: Losses, step: float, top: float, *, allocate: bool, beside: Beside, lead: int = 0
) -> Terms:
    """The terms of one draw's total up to ``top``, for a mean-preserving lattice.

    With ``allocate`` the weights have 1 + 2·vertex columns: each vertex's true amount, and then
    its amount on the lattice. ``lead`` is the number of steps that dust may add.
    """
    counts, algebra = losses.counts, Algebra(top * (1 + SAME), step, lead)
    lam, alpha, links = counts.lam[0], counts.alpha[0], counts.links_of(0)
    columns = 1 + 2 * len(lam) * allocate
    below = [
        _claim(losses.severities.law_at(vertex), algebra, vertex, columns, beside)
        for vertex in range(len(lam))
    ]
    listed = [terms.mass[terms.kind < 0].sum() for terms in below]
    if moments.pgf(counts, np.minimum(listed, 1)[None]).item() < _LEAST_MASS:
        return Terms.nothing(columns, 0.0)
    least, started = _LEAST_MASS / lam.sum(), []
    for link in reversed(range(len(links))):
        (parent, child, _), (down, _, own) = links[link], moments.thinning(lam, alpha, links, link)
        started.append(below[child].times(own))
        if down > 0:
            message = Terms.joined([Terms.nothing(columns, 1 - down), below[child].times(down)])
            below[parent] = algebra.product(below[parent], message, least)
    rates = algebra.merged([*started, below[0].times(lam[0])], _LEAST_MASS)
    paying = -moments.plain_log_pgf(counts, 1 - losses.severities.paying).item()
    one = rates.take((rates.total > 0) | (rates.kind != ATOM)).times(1 / max(paying, 1e-280))
    return _compounded(one, paying, counts.factor_shape[0], algebra)


def _claim(law: AmountLaw, algebra: Algebra, vertex: int, columns: int, beside: Beside) -> Terms:
    step = algebra.step
    amounts, masses = law.masses(algebra.top + step)
    low = np.floor(amounts / step * (1 + SAME))
    up = np.where(amounts / step - low > SAME * np.maximum(low, 1e-7), amounts / step - low, 0)
    total, point = np.tile(amounts, 2), np.r_[low, low + 1].astype(int)
    mass, kind = np.r_[masses * (1 - up), masses * up], np.full(len(total), ATOM)
    if beside is Beside.ONE_CLAIM and not law.is_discrete:
        extra = np.ones(1), np.zeros(1, int), np.full(1, vertex)
    elif beside is Beside.DUST and not law.is_discrete:
        near = np.arange(int(algebra.lead) + 1)
        extra = np.maximum(continuous_pmf(law, step, near), 0), near, np.full(len(near), DUST)
    else:
        extra = np.zeros(0), np.zeros(0, int), np.zeros(0, int)
    mass, point, kind = (
        np.r_[own, more] for own, more in zip((mass, point, kind), extra, strict=True)
    )
    total, weights = np.pad(total, (0, len(mass) - len(total))), np.zeros((len(mass), columns))
    weights[:, 0] = mass
    if columns > 1:
        weights[:, 1 + vertex], weights[:, 1 + columns // 2 + vertex] = (
            mass * total,
            mass * point * step,
        )
    return Terms(total, point, kind, weights).take(mass > 0)


def continuous_pmf(law: AmountLaw, step: float, points: Array) -> Array:
    """What a single law's continuous mass puts on these points of a mean-preserving lattice."""
    x = np.maximum(points.ravel() + np.array([[-1], [0], [1]]), 0) * step
    before, at, after = law.limited(x.ravel()).reshape(3, -1)
    whole = (np.where(points.ravel() > 0, at - before, step) - (after - at)) / step
    amounts, masses = law.masses(float(x.max(initial=0)))
    low, up = np.divmod(amounts / step, 1)
    places, shares = np.r_[low, low + 1], np.r_[masses * (1 - up), masses * up]
    order = np.argsort(places)
    running = np.r_[0, shares[order].cumsum()]
    left, right = (
        running[np.searchsorted(places[order], points.ravel(), side)] for side in ("left", "right")
    )
    return np.where(points >= 0, (whole - (right - left)).reshape(points.shape), 0.0)


def _compounded(one: Terms, rate: float, factor_shape: float, algebra: Algebra) -> Terms:
    """The sum of a Poisson number of ``one``, or a negative binomial number with a factor."""
    odds = rate / (factor_shape + rate)
    chance = -rate if factor_shape == np.inf else factor_shape * math.log1p(-odds)
    power = Terms.nothing(one.weights.shape[1])
    found, left = [power.times(math.exp(chance))], -math.expm1(chance)
    for number in itertools.count(1):
        if left < _LEAST_MASS or not len(power.total) or algebra.work > _MOST_WORK:
            break
        before = algebra.work
        power = algebra.product(power, one, _LEAST_MASS / left)
        algebra.work += _OVERHEAD
        # Most of the mass lies at about ``rate`` occurrences. Stop early if that is out of reach.
        if (algebra.work - before) * (rate - number) > _MOST_WORK:
            break
        ratio = (
            rate / number if factor_shape == np.inf else odds * (factor_shape + number - 1) / number
        )
        chance += math.log(ratio)
        # The chance of more: by subtraction while that has digits, and then as a geometric tail.
        limit = max(ratio, odds)
        left = min(
            max(left - math.exp(chance), 0) + 1e-15,
            math.exp(chance) / (1 - limit) if limit < 1 else 1,
        )
        found.append(power.times(math.exp(chance)))
        if len(found) > 16:
            found = [algebra.merged(found, _LEAST_MASS)]
    return algebra.merged(found, _LEAST_MASS)
