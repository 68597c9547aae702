"""Net or ceded losses under covers: their compound form, control variate and simulation."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...core.arrays import Array, check_room
from ...core.threads import over_draws
from ...frequency.moments import product
from ...severity.payoff import WHOLE
from ..attritional import Attritional
from ..losses import Losses
from .claims import Claims, payments, simulated, work_of_a_period
from .compound_form import CompoundForm, Side, bearing_on_last, compound_form_of
from .periods import KeptPeriods, floor_of
from .terms import Clause, stages

# The random numbers allowed for all the draws together, and the limits on one draw's periods.
_WORK, _FEWEST, _MOST = 4e7, 2000, 10**6
# The periods for any level past 0.99, so that 0.995 and the 250-period level share one simulation.
_PAST_99 = 5000
# The least number of simulated periods that must lie past the highest VaR.
IN_THE_TAIL = 20


@dataclass(frozen=True)
class Programme:
    """A portfolio's losses under covers, as the engine sees them, and how to simulate them.

    ``parts`` are independent portfolios that add up to the gross loss. ``side`` says which loss is
    meant: the net, the ceded, or what the last cover pays.
    """

    parts: tuple[Losses, ...]
    labels: Sequence[Any]
    clauses: tuple[Clause, ...] = ()
    side: Side = Side.NET
    periods: int | None = None
    seed: int = 0
    attritional: Attritional | None = None
    #: A cache that copies share: exact figures by `terms` and accuracy, and the last simulation.
    known: dict[object, Any] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.parts[0])

    @classmethod
    def gross(cls, losses: Losses, attritional: Attritional | None = None) -> "Programme":
        return cls((losses,), range(losses.counts.lam.shape[1]), attritional=attritional)

    @cached_property
    def form(self) -> CompoundForm | None:
        return compound_form_of(self.parts, self.attritional, self.clauses, self.side)

    @property
    def terms(self) -> Hashable:
        """A cache key for the covers' terms and which loss is meant: net, ceded or last cover's.

        On one portfolio, two such losses with equal keys have one distribution, if the FFT applies.
        """
        clauses = bearing_on_last(self.clauses) if self.side is Side.LAST else self.clauses
        return self.side, *(tuple(clause.terms for clause in stage) for stage in stages(clauses))

    @property
    def has_one_sum(self) -> bool:
        """Whether the FFT can compute this loss as a payoff of one sum over all the vertices.

        That serves every risk measure. Two sums (covered vertices, and the rest) need a smooth
        total.
        """
        return self.form is not None and not self.form.has_two_sums

    def amounts(self, claims: Claims, in_time: bool = False) -> Array:
        """The part of each simulated claim that is net, ceded or the last cover's, by ``side``."""
        paid = payments(claims, self.clauses, in_time)
        if self.side is Side.LAST:
            return paid[-1]
        if self.side is Side.CEDED:
            return reduce(np.add, paid)
        return reduce(np.subtract, paid, claims.amount)

    @property
    def far_share(self) -> Array:
        """By vertex, the fraction of a huge claim that falls in this net or ceded loss."""
        return self._far_shares[: len(self.labels)]

    @property
    def _far_shares(self) -> Array:
        """This loss's fraction of a huge claim by vertex, then of any huge attritional total."""
        left = paid = np.ones(len(self.labels) * (1 if self.attritional is None else 2))
        for stage in stages(self.clauses):
            seen = left
            for clause in stage:
                paid = seen * clause.covered * clause.share
                paid *= clause.each.slopes[-1] * clause.total.slopes[-1]
                left = left - paid
        return {Side.NET: left, Side.CEDED: 1 - left, Side.LAST: paid}[self.side].round(12)

    def expected(self, in_proportion: bool = False) -> Array:
        """Each vertex's mean gross loss, (draw, vertex).

        With ``in_proportion``, it is times the fraction of a huge claim that falls in this loss.
        """
        means = [np.hstack([part.expected() for part in self.parts])]
        means += [] if self.attritional is None else [self.attritional.expected()]
        shares = self._far_shares.reshape(len(means), 1, -1) if in_proportion else np.ones(1)
        return product(shares, np.stack(means)).sum(axis=0)

    @property
    def usual_claim(self) -> float:
        """The size of a typical gross claim, in the sub-portfolio where that is largest."""
        return max(part.severities.typical for part in self.parts)

    @property
    def largest_limit(self) -> float:
        """The largest limit among the covers other than quota shares; 0 if there are none."""
        limits = (
            min(c.each.most, c.most) for c in self.clauses if c.each != WHOLE or c.is_aggregate
        )
        return max(limits, default=0.0)

    @property
    def endless(self) -> Array:
        """A mask (draw, vertex) of where this net or ceded loss has an infinite variance."""
        every = [np.isinf(p.severities.square) + np.zeros((len(self), 1), bool) for p in self.parts]
        return np.hstack(every) & (self.far_share > 0)

    @cached_property
    def in_proportion(self) -> "Programme":
        """The loss under quota shares alone that bear the same fraction of huge claims."""
        shares = self._far_shares
        quotas = (Clause(shares == one, 0, WHOLE, 1 - one) for one in np.unique(shares))
        return replace(self, clauses=tuple(quotas), side=Side.NET)

    @cached_property
    def control(self) -> "Programme":
        """The loss under simpler covers, computed exactly as a simulation's control variate.

        They are the nearest that the FFT can handle with the same fraction of very large claims.
        """
        is_last = self.side is Side.LAST
        earlier = self.clauses[: -1 if is_last else None]
        bare = [clause for stage in stages(earlier) for clause in _without_aggregate_terms(stage)]
        if is_last:
            last = self.clauses[-1]
            tried = (replace(self, clauses=(*bare[:n], last)) for n in range(len(bare), -1, -1))
            return next(control for control in tried if control.has_one_sum)
        for count in range(len(bare), 0, -1):
            control = replace(self, clauses=tuple(bare[:count]))
            if control.has_one_sum and np.array_equal(control.far_share, self.far_share):
                return control
        return self.in_proportion

    def up_to(self, index: int) -> "Programme":
        """A copy whose loss is what the cover at this index pays, after those before it."""
        return replace(self, clauses=self.clauses[: index + 1], side=Side.LAST)

    @property
    def alone(self) -> "Programme":
        """A copy whose loss is what the last cover would pay with no cover before it.

        That is an upper bound on what it does pay.
        """
        return replace(self, clauses=self.clauses[-1:], side=Side.LAST)

    def count(self, level: float, pooled: bool = False) -> int:
        """How many periods to simulate per draw, for VaR and TVaR at this confidence level."""
        alone = int(np.ceil(IN_THE_TAIL / (1 - level) - 1e-6))
        needed = -(-alone // len(self)) if pooled else alone
        if self.periods is not None and self.periods < needed:
            raise ValueError(
                f"{self.periods:,} simulated periods are too few for the level {level:g}. Give "
                f"reinsure periods={needed} (--simulated-periods {needed}) or more."
            )
        usual = np.clip(_WORK / work_of_a_period(self.parts) / len(self), _FEWEST, _MOST)
        # The mixture takes as many as the draws do, if it can, so that one simulation serves both.
        count = self.periods or max(int(usual), alone, _PAST_99 if alone > _FEWEST else 0)
        count = max(min(count, 2 * _MOST // len(self)) if pooled else count, needed, 32)
        check_room(2 * count * len(self.labels) * (len(self) if pooled else 1), "The simulation")
        return count

    def each_draw(
        self,
        count: int,
        keep: Callable[[Claims], Array],
        read: Callable[[Array], Any],
        for_largest: bool = False,
    ) -> Iterator[Any]:
        """Simulate ``count`` periods of each draw, and yield one result for each draw.

        ``keep`` reduces each chunk of claims to an array, and ``read`` reduces a draw's joined
        arrays to its result. ``keep`` may apply any of these covers or of the control's. It may
        look at single occurrences only if ``for_largest``.
        """
        if self.known.get(KeptPeriods, [None])[0] != (self.seed, count):
            fresh = KeptPeriods(len(self), len(self.labels), len(self._far_shares))
            self.known[KeptPeriods] = (self.seed, count), fresh
        kept, control = self.known[KeptPeriods][1], self.control.clauses if for_largest else ()
        floor = floor_of([*self.clauses, *control], for_largest)

        def one(row: int) -> Any:
            rng = np.random.default_rng([self.seed, row])
            chunks = kept.of(row, floor, simulated(self.parts, self.attritional, row, count, rng))
            return read(np.concatenate([keep(claims) for claims in chunks]))

        return over_draws(one, range(len(self)), "Simulating the covers")


def _without_aggregate_terms(stage: Sequence[Clause]) -> list[Clause]:
    """A tower's layers with their aggregate terms removed.

    Stop losses are dropped, and so is a layer that only takes over when an equal one is used up.
    """
    kept = list[Clause]()
    for clause in stage:
        placed = sum(
            c.share for c in kept if c.each == clause.each and (c.covered & clause.covered).any()
        )
        if (clause.each != WHOLE or not clause.is_aggregate) and placed + clause.share <= 1 + 1e-9:
            kept.append(clause.bare)
    return kept
