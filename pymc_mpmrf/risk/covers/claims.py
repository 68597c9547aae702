"""Simulated claims, and what covers pay on them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...severity.payoff import WHOLE
from ..attritional import Attritional
from ..losses import Losses
from .terms import Clause, stages

_COVERED_AT_ONCE = 2**19


class Claims(NamedTuple):
    """The simulated claims of some ``periods``, each with its occurrence, vertex and amount.

    ``period`` and ``time``, from 0 to 1 within it, have one entry for each occurrence. An entry
    whose ``vertex`` is raised by a multiple of the number of vertices is a sum of small claims.
    """

    periods: int
    period: Array
    time: Array
    occurrence: Array
    vertex: Array
    amount: Array

    def by_period(self, amounts: Array, width: int) -> Array:
        """Add up ``amounts``, one for each claim, into totals (period, vertex)."""
        cells = self.period[self.occurrence] * width + self.vertex % width
        return np.bincount(cells, amounts, self.periods * width).reshape(-1, width)

    def under(self, clause: Clause) -> Array:
        """A mask of the claims that the clause covers."""
        return clause.with_sums[self.vertex]

    def largest(self, amounts: Array) -> Array:
        """The largest occurrence total in each period, given an amount for each claim."""
        result = np.zeros(self.periods)
        np.maximum.at(result, self.period, np.bincount(self.occurrence, amounts, len(self.period)))
        return result


def work_of_a_period(parts: Sequence[Losses]) -> float:
    """About how many random numbers it takes to simulate one period."""
    lam = np.hstack([part.counts.footprints().lam for part in parts])
    return float(lam.shape[1] + lam.sum(axis=1).mean())


def simulated(
    parts: Sequence[Losses],
    attritional: Attritional | None,
    row: int,
    periods: int,
    rng: np.random.Generator,
) -> Iterator[Claims]:
    """Simulate one draw's claims, yielding them in chunks of periods to limit the memory."""
    draw_parts = [part.take(slice(row, row + 1)) for part in parts]
    stride = max(int(_COVERED_AT_ONCE / work_of_a_period(draw_parts)), 1)
    for start in range(0, periods, stride):
        count, pieces, vertices, occurrences = min(stride, periods - start), [], 0, 0
        for part in draw_parts:
            period, occurrence, vertex, amount = part.occurred(rng, count)
            pieces.append((period, occurrence + occurrences, vertex + vertices, amount))
            vertices, occurrences = vertices + part.counts.lam.shape[1], occurrences + len(period)
        if attritional is not None:
            totals = attritional.take(slice(row, row + 1)).simulate(rng, count).ravel()
            period, column = np.divmod(np.arange(len(totals)), vertices)
            pieces.append((period, np.arange(len(totals)) + occurrences, column + vertices, totals))
        period, *rest = map(np.concatenate, zip(*pieces, strict=True))
        yield Claims(count, period, rng.random(len(period)), *rest)


def payments(claims: Claims, clauses: Sequence[Clause], in_time: bool = False) -> list[Array]:
    """What each cover pays on each claim.

    Aggregate terms are used up in the order of time if that matters to a later cover, or if
    ``in_time``. Otherwise they are shared among a period's claims in proportion, as in the FFT.
    """
    left, paid, groups = claims.amount.copy(), [], stages(clauses)
    for index, stage in enumerate(groups):
        later = (clause for others in groups[index + 1 :] for clause in others)
        ordered = in_time or any(clause.each != WHOLE for clause in later)
        at = _reaching(claims, left, stage)
        some = claims._replace(occurrence=claims.occurrence[at], vertex=claims.vertex[at])
        seen = rest = left[at]
        # What rounding leaves of a claim must not count as a loss to the next cover.
        rounding, by_clause = 1e-10 * claims.amount[at], dict[Clause, Array]()
        for clause in in_order_of_credit(stage):
            due, covered = _due(some, seen, clause, ordered), some.under(clause)
            if any((other.covered != clause.covered).any() for other in by_clause):
                due = _credited(some, due, rest * covered, clause)
            due = np.where(due > rest - rounding, rest, due * (due > rounding)) * covered
            by_clause[clause], rest = np.zeros(len(left)), rest - due
            by_clause[clause][at] = due
        left[at] = rest
        paid += [by_clause[clause] for clause in stage]
    return paid


def _reaching(claims: Claims, left: Array, stage: Sequence[Clause]) -> Array | slice:
    """The indices of the claims that the covers in ``stage`` may pay on, given amounts ``left``."""
    if any(clause.each.slopes[0] for clause in stage):
        return slice(None)
    left = left * np.any([clause.with_sums for clause in stage], axis=0)[claims.vertex]
    if any(clause.unit for clause in stage):
        left = np.bincount(claims.occurrence, left)[claims.occurrence]
    return np.flatnonzero(left > min(clause.each.first_bend for clause in stage))


def in_order_of_credit(tower: Sequence[Clause]) -> list[Clause]:
    """A tower's layers in the order in which their payments are credited to claims.

    Layers on fewer vertices come first, and then the lower layers.
    """
    return sorted(
        tower, key=lambda c: (c.covered.sum(), min(c.each.first_bend, c.total.first_bend))
    )


def _due(claims: Claims, seen: Array, clause: Clause, ordered: bool) -> Array:
    """What a clause owes on each claim, given the loss ``seen`` after earlier covers.

    A payment on a sum of claims is split among them in proportion to those losses.
    """
    loss = seen * claims.under(clause)
    if clause.unit:
        sums = np.bincount(claims.occurrence, loss)
        loss = loss * _fraction(clause.each(sums), sums)[claims.occurrence]
    else:
        loss = clause.each(loss)
    if clause.is_aggregate and clause.is_running and ordered:
        loss = loss * _in_order_of_time(claims, loss, clause)[claims.occurrence]
    elif clause.is_aggregate:
        sums = np.bincount(period := claims.period[claims.occurrence], loss)
        loss = loss * _fraction(clause.total(sums), sums)[period]
    return clause.share * loss


def _credited(claims: Claims, due: Array, left: Array, clause: Clause) -> Array:
    """Split a layer's payment among claims in proportion to what narrower layers have left.

    No claim then recovers more than it cost.
    """
    if not clause.unit and clause.is_running:
        return due
    unit = claims.occurrence if clause.unit else claims.period[claims.occurrence]
    return left * _fraction(np.bincount(unit, due), np.bincount(unit, left))[unit]


def _fraction(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, 1)


def _in_order_of_time(claims: Claims, layer: Array, clause: Clause) -> Array:
    """The fraction of each occurrence's loss to the layer that the aggregate terms let through."""
    sums = np.bincount(claims.occurrence, layer, len(claims.period))
    order = np.flatnonzero(sums)
    order = order[np.argsort(claims.period[order] + claims.time[order])]
    period = claims.period[order]
    # Capped, so that one huge loss cannot cost the earlier ones their digits.
    enough = clause.deductible + (clause.most if clause.most < np.inf else 0)
    capped = np.minimum(sums[order], enough)
    before = pd.Series(capped).groupby(period).cumsum().to_numpy() - capped
    result = np.zeros(len(sums))
    result[order] = (clause.total(before + sums[order]) - clause.total(before)) / sums[order]
    return result
