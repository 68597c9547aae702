"""The atoms of one draw's total, by enumeration: up the tree, then over the occurrences.

It is the recursion of `message_passing` on discrete measures, with convolution as the product.
Then the total's atoms are Σ P(n occurrences)·(one occurrence's atoms)^{*n}. The scheme is our own,
and needs no common divisor of the amounts.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ....core.arrays import Array
from ....frequency import moments
from ....frequency.parameters import CountParameters
from ....frequency.sectors import mixed_exponent
from ....severity.base import SAME, AmountLaw
from ...losses import Losses
from ..lattice.local_law import BUDGET
from .discrete_measure import ATOM, SMALL_CLAIMS, Algebra, DiscreteMeasure

# After this many pairs the enumeration stops, and leaves the rest on the grid.
_MOST_WORK = 10**8
# The cost of one product, in pairs.
_OVERHEAD = 5000


class OtherPeriods(Enum):
    """Which kinds of period to enumerate, besides those whose claims are all atoms."""

    NOTHING = auto()
    #: Those with small continuous claims on top, which are surely above their atom.
    SMALL_CLAIMS = auto()
    #: Those with just one continuous claim, whose density is known exactly.
    ONE_CLAIM = auto()


def atomic_chance(losses: Losses, top: float) -> float:
    """The chance that one draw's period has claims, and all are point masses up to ``top``.

    That is an upper bound on the probability of any single total between 0 and ``top``.
    """
    nodes = nodes_of(losses, top)
    masses = [[law.masses(top)[1].sum() for law in laws] for laws in _laws(nodes)]
    return _chance_of_only(nodes, masses) - losses.chance_of_nothing().item()


def _laws(nodes: Losses) -> list[list[AmountLaw]]:
    """The single severity distributions, as a list by intensity node and then by vertex."""
    laws = [nodes.severities.law_at(v) for v in range(nodes.counts.lam.shape[1])]
    if len(nodes) == 1:
        return [laws]
    return [[law.take(slice(n, n + 1), slice(None)) for law in laws] for n in range(len(nodes))]


def _chance_of_only(nodes: Losses, masses: list[list[float]]) -> float:
    """The probability that every claim of a period has its amount in a chosen set.

    ``masses`` is one claim's chance of that, by node of the latent intensity and then by vertex.
    """
    sectors, points = nodes.counts.sectors(), np.minimum(masses, 1)
    psi = np.array([moments.plain_log_pgf(sector, points).sum() for sector in sectors])
    return math.exp(mixed_exponent(psi, np.array([s.factor_shape[0] for s in sectors])).sum())


def nodes_of(losses: Losses, top: float) -> Losses:
    """One draw's loss model, with a row per quadrature node of the events' latent intensity."""
    return losses.by_intensity(0, 2 * top, BUDGET)


def by_source(
    losses: Losses, terms: DiscreteMeasure, top: float
) -> Iterator[tuple[int, AmountLaw, DiscreteMeasure]]:
    """Group atoms by the continuous claim yet to be added: yield (vertex, severity, atoms)."""
    laws = list(itertools.chain.from_iterable(_laws(nodes_of(losses, top))))
    for kind in np.unique(terms.kind[terms.kind >= 0]).tolist():
        yield kind % losses.counts.lam.shape[1], laws[kind], terms.take(terms.kind == kind)


@dataclass(frozen=True)
class Enumeration:
    """Enumerates a total's atoms, with their points on a mean-preserving lattice of ``step``.

    A step of infinity leaves every atom on point 0, for when only the totals matter. With
    ``allocate`` the weights have 1 + 2·vertex columns: the probability, each vertex's true amount,
    and its amount on the lattice. Small continuous claims may add ``lead`` steps, or as many of a
    finer ``small_step``. Atoms less likely than ``least``, or past ``room`` in all, are left out.
    """

    step: float
    allocate: bool = False
    beside: OtherPeriods = OtherPeriods.NOTHING
    lead: int = 0
    small_step: float | None = None
    least: float = 1e-17
    room: int = 2**17

    def between(self, losses: Losses, bottom: float, top: float) -> DiscreteMeasure:
        """The atoms of one draw's total loss from ``bottom`` to ``top``.

        Lower sums of atoms are included if one continuous claim is still to be added to them.
        """
        return self.where(losses, top, lambda terms: (terms.total >= bottom) | (terms.kind >= 0))[0]

    def where(
        self, losses: Losses, top: float, wanted: Callable[[DiscreteMeasure], Array]
    ) -> tuple[DiscreteMeasure, bool]:
        """The ``wanted`` atoms of one draw's total up to ``top``, and whether all were found."""
        counts, algebra = losses.counts, Algebra(top * (1 + SAME), self.step, self.lead, self.room)
        nodes = nodes_of(losses, top)
        claims = self._claims(nodes, algebra.top)
        listed = [[terms.mass[terms.kind < 0].sum() for terms in node] for node in claims]
        if _chance_of_only(nodes, listed) < self.least:
            return DiscreteMeasure.nothing(claims[0][0].weights.shape[1], 0.0), True
        if counts.own is None:
            each, shape = self._paying(nodes, claims, algebra), counts.factor_shape[0]
            paying = losses.paying_rate().item()
        else:
            each, shape = self._clusters(losses, nodes, claims, algebra), np.inf
            paying = losses.cluster_rate().item()
        each = each.times(1 / max(paying, 1e-280))
        found: list[DiscreteMeasure] = []
        for terms in self._by_number(each, paying, shape, algebra):
            found.append(terms.take(wanted(terms) & (terms.mass >= self.least)))
            if sum(len(part.total) for part in found) > 4 * self.room:
                found = [algebra.merged(found, self.least)]
        return algebra.merged(found, self.least), not algebra.crowded

    def of_occurrences(self, losses: Losses, top: float, budget: float) -> DiscreteMeasure:
        """The positive atoms of one occurrence's total in one draw, weighted by their rates."""
        algebra = Algebra(top * (1 + SAME), self.step, self.lead, self.room)
        nodes = losses.by_intensity(0, 2 * top, budget)
        return self._paying(nodes, self._claims(nodes, algebra.top), algebra)

    def of_clusters(self, losses: Losses, top: float, budget: float) -> DiscreteMeasure:
        """The positive atoms of one cluster's total in one draw, weighted by their rates.

        Gamma factors on the rates amount to Poisson clusters of a logarithmic number of
        occurrences.
        """
        algebra = Algebra(top * (1 + SAME), self.step, self.lead, self.room)
        nodes = losses.by_intensity(0, 2 * top, budget)
        return self._clusters(losses, nodes, self._claims(nodes, algebra.top), algebra)

    def _clusters(
        self, losses: Losses, nodes: Losses, claims: list[list[DiscreteMeasure]], algebra: Algebra
    ) -> DiscreteMeasure:
        found = []
        for whole, sector in zip(losses.sectors(), nodes.sectors(), strict=True):
            one, shape = self._paying(sector, claims, algebra), whole.counts.factor_shape[0]
            scale, size = 1 / (shape + whole.paying_rate().item()), 1
            found.append(power := one if shape == np.inf else one.times(shape * scale))
            while scale and len(power.total):
                power, size = algebra.product(power, one.times(scale), self.least), size + 1
                found.append(power.times(1 / size))
        return algebra.merged(found, self.least)

    def _claims(self, nodes: Losses, top: float) -> list[list[DiscreteMeasure]]:
        """The atoms of one claim's amount, by node of the latent intensity, then by vertex."""
        width = nodes.counts.lam.shape[1]
        columns = 1 + 2 * width * self.allocate
        return [
            [self._claim(law, top, v, n * width + v, columns) for v, law in enumerate(laws)]
            for n, laws in enumerate(_laws(nodes))
        ]

    def _paying(
        self, nodes: Losses, claims: list[list[DiscreteMeasure]], algebra: Algebra
    ) -> DiscreteMeasure:
        """The atoms of one occurrence's total with their rates, leaving out a total of 0."""
        started = [
            self._occurrences(nodes.counts.take(slice(n, n + 1)), list(node), algebra)
            for n, node in enumerate(claims)
        ]
        rates = started[0] if len(started) == 1 else algebra.merged(started, self.least)
        return rates.take((rates.total > 0) | (rates.kind != ATOM))

    def _occurrences(
        self, counts: CountParameters, below: list[DiscreteMeasure], algebra: Algebra
    ) -> DiscreteMeasure:
        """The atoms of one common shock's total with their rates, by a pass up the tree.

        ``below`` starts as each vertex's claim, and is overwritten.
        """
        lam, alpha, links = counts.lam[0], counts.alpha[0], counts.links_of(0)
        started, columns = [], below[0].weights.shape[1]
        for link in reversed(range(len(links))):
            parent, child, _ = links[link]
            down, _, rate = moments.thinning(lam, alpha, links, link)
            started.append(below[child].times(rate))
            if down > 0:
                message = DiscreteMeasure.joined(
                    [DiscreteMeasure.nothing(columns, 1 - down), below[child].times(down)]
                )
                below[parent] = algebra.product(below[parent], message, self.least / lam.sum())
        return algebra.merged([*started, below[0].times(lam[0])], self.least)

    def _claim(
        self, law: AmountLaw, top: float, vertex: int, source: int, columns: int
    ) -> DiscreteMeasure:
        amounts, masses = law.masses(top)
        steps = amounts / self.step
        low = np.floor(steps * (1 + SAME))
        up = np.where(steps - low > SAME * low, steps - low, 0)
        parts = [(amounts, low, ATOM, masses * (1 - up)), (amounts, low + 1, ATOM, masses * up)]
        if self.beside is OtherPeriods.ONE_CLAIM and not law.is_discrete:
            parts.append((np.zeros(1), np.zeros(1), source, np.ones(1)))
        if self.beside is OtherPeriods.SMALL_CLAIMS and not law.is_discrete:
            near = np.arange(self.lead + 1)
            pmf = (
                _rounded_pmf(law, self.small_step, near)
                if self.small_step
                else continuous_pmf(law, self.step, near)
            )
            parts.append((0.0 * near, near, SMALL_CLAIMS, pmf))
        total, point, kind, mass = np.concatenate(
            [np.broadcast_arrays(*part) for part in parts], axis=1
        )
        weights = np.zeros((len(mass), columns))
        weights[:, 0] = mass
        if columns > 1:
            on_lattice = point * self.step if self.step < np.inf else total
            weights[:, 1 + vertex] = mass * total
            weights[:, 1 + columns // 2 + vertex] = mass * on_lattice
        return DiscreteMeasure(total, point.astype(int), kind.astype(int), weights).take(mass > 0)

    def _by_number(
        self, one: DiscreteMeasure, rate: float, factor_shape: float, algebra: Algebra
    ) -> Iterator[DiscreteMeasure]:
        """Yield the total's atoms given 0, 1, 2, ... occurrences, times that count's chance.

        The count is Poisson, or negative binomial if there is a gamma factor.
        """
        odds = rate / (factor_shape + rate)
        log_chance = -rate if factor_shape == np.inf else factor_shape * math.log1p(-odds)
        power, more = DiscreteMeasure.nothing(one.weights.shape[1]), 1.0
        for number in itertools.count(1):
            yield power.times(chance := math.exp(log_chance))
            # The next chance over this one. All later ratios are at most this or ``odds``.
            ratio = (
                rate / number
                if factor_shape == np.inf
                else odds * (factor_shape + number - 1) / number
            )
            if (most := max(ratio, odds)) < 1:
                more = min(chance * most / (1 - most), 1)
            if more < self.least or not len(power.total):
                return
            before = algebra.work
            power = algebra.product(power, one, self.least / more)
            log_chance = log_chance + math.log(ratio)
            algebra.work += _OVERHEAD
            # Most of the mass lies at about ``rate`` occurrences. Stop if that is out of reach.
            if algebra.work + (algebra.work - before) * max(rate - number, 0) > _MOST_WORK:
                algebra.crowded = True
                return


def _rounded_pmf(law: AmountLaw, step: float, points: Array) -> Array:
    """The pmf, on ``points`` from 0, of the continuous part rounded to the nearest point.

    It avoids limited means, which lose their digits at a tiny step.
    """
    edges = (points + 0.5) * step * (1 + 4 * SAME)
    amounts, masses = law.masses(float(edges[-1]))
    below = 1 - law.survival(edges).ravel() - (amounts <= edges[:, None]) @ masses
    return np.diff(below, prepend=0)


def continuous_pmf(law: AmountLaw, step: float, points: Array) -> Array:
    """The pmf of a severity's continuous part at these points of a mean-preserving lattice."""
    x = np.maximum(points.ravel() + np.array([[-1], [0], [1]]), 0) * step
    before, at, after = law.limited_moment(x.ravel()).reshape(3, -1)
    whole = (np.where(points.ravel() > 0, at - before, step) - (after - at)) / step
    amounts, masses = law.masses(float(x.max(initial=0)))
    low, up = np.divmod(amounts / step, 1)
    targets, shares = np.r_[low, low + 1], np.r_[masses * (1 - up), masses * up]
    order = np.argsort(targets)
    running = np.r_[0, shares[order].cumsum()]
    left, right = (
        running[np.searchsorted(targets[order], points.ravel(), side)] for side in ("left", "right")
    )
    return np.where(points >= 0, (whole - (right - left)).reshape(points.shape), 0.0)
