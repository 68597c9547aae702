"""The search for each draw's `direct` plan.

A pilot on a few draws finds one that most will accept. A plan that fails is improved, until the
total proves too rough for any.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ....core.arrays import Array
from .quadrature import RATIO
from .trial import Direct, Plan, Reader, TooRough, Trial

_FIRST_COUNT, _WIDE, _MOST_TRIES, _PILOT_DRAWS = 48, 384, 40, 3
# The share of the tolerance that far ripples may take in the pilot.
_RIPPLES = 0.3


def planned(
    direct: Direct, reader: Reader, span: float, pooled: bool
) -> tuple[list[Array], float, Plan]:
    """The figures, their error as a share of what is allowed, and the usual plan.

    ``span`` is a first guess.
    """
    if direct.losses.severities.is_discrete or not np.isfinite(direct.losses.expected()).all():
        raise TooRough
    rates, top = direct.losses.counts.lam.sum(axis=1), max(span / RATIO, 2 * direct.ramp.knots[-1])
    pilot = rates.argsort()[np.unique(np.linspace(0, len(rates) - 1, _PILOT_DRAWS).astype(int))]
    trials = lru_cache(2)(partial(Trial, direct, reader))
    figures, excess, plans = _search(trials, Plan(span, _FIRST_COUNT, 0, top), pilot, pooled)
    # A draw that needs more halvings than others pays for them alone.
    plan = Plan(*map(max, zip(*plans.values(), strict=True)))
    plan = plan._replace(halvings=min(own.halvings for own in plans.values()))
    count = _past_any_teeth(direct, reader, plans.get(pilot[0], plan), pilot[:1])
    if len(pilot) < len(rates) or count > min(own.count for own in plans.values()):
        plan = plan._replace(count=max(plan.count, count))
        figures, excess, _ = _search(trials, plan, np.arange(len(rates)), pooled)
    return figures, excess, plan


def _past_any_teeth(direct: Direct, reader: Reader, plan: Plan, row: Array) -> int:
    """Claims of nearly one size make ripples past both fades, most of all at low rates."""
    wide = Trial(direct, reader, plan._replace(count=max(_WIDE, 2 * plan.count)), (1,))
    (totals,), count = wide.totals(row)[0], plan.count
    figures = reader.read(totals, wide.line, wide.places, row)
    while not wide.blur(totals, count, row, figures).item() <= _RIPPLES:
        if 2 * (count := count * 3 // 2) > wide.line.count:
            return _past_any_teeth(direct, reader, plan._replace(count=count), row)
    return count


def _search(
    trials: Callable[[Plan], Trial], first: Plan, rows: Array, pooled: bool
) -> tuple[list[Array], float, dict[int, Plan]]:
    """The figures, their error, and the plan that served each row."""
    pending, done, plans = {first: rows.tolist()}, [], dict[int, Plan]()
    for _ in range(_MOST_TRIES):
        groups, pending = pending, defaultdict(list)
        for plan, group in groups.items():
            for own, figures, excess, better in trials(plan).run(group, pooled):
                kept = np.array([other is None for other in better])
                done.append([x[kept] for x in (own, excess, *figures)])
                plans |= dict.fromkeys(own[kept].tolist(), plan)
                for row, other in zip(own.tolist(), better, strict=True):
                    if other is not None:
                        pending[other] += group if pooled else [row]
        if not pending:
            order, excess, *figures = map(np.concatenate, zip(*done, strict=True))
            return [x[order.argsort()] for x in figures], float(excess.max()), plans
    raise TooRough
