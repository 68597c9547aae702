"""The search for each draw's `model` resolution.

A pilot on a few draws finds one that most will accept. A resolution that fails is improved, until
the total proves too rough for any.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ....core.arrays import Array
from .quadrature import RATIO
from .trial import ContourMeasure, Declined, LaplaceModel, Resolution, Trial

_FIRST_COUNT, _WIDE, _MOST_TRIES, _PILOT_DRAWS = 48, 384, 40, 3
# The share of the tolerance that far ripples may take in the pilot.
_RIPPLES = 0.3


def planned(
    model: LaplaceModel, measure: ContourMeasure, span: float, pooled: bool
) -> tuple[list[Array], float, Resolution]:
    """The figures, their error as a share of what is allowed, and the usual resolution.

    ``span`` is a first guess.
    """
    if model.losses.severities.is_discrete or not np.isfinite(model.losses.expected()).all():
        raise Declined
    rates, top = model.losses.counts.lam.sum(axis=1), max(span / RATIO, 2 * model.payoff.knots[-1])
    pilot = rates.argsort()[np.unique(np.linspace(0, len(rates) - 1, _PILOT_DRAWS).astype(int))]
    trials = lru_cache(2)(partial(Trial, model, measure))
    figures, excess, resolutions = _search(
        trials, Resolution(span, _FIRST_COUNT, 0, top), pilot, pooled
    )
    # A draw that needs more halvings than others pays for them alone.
    resolution = Resolution(*map(max, zip(*resolutions.values(), strict=True)))
    resolution = resolution._replace(halvings=min(own.halvings for own in resolutions.values()))
    count = _past_any_teeth(model, measure, resolutions.get(pilot[0], resolution), pilot[:1])
    if len(pilot) < len(rates) or count > min(own.count for own in resolutions.values()):
        resolution = resolution._replace(count=max(resolution.count, count))
        figures, excess, _ = _search(trials, resolution, np.arange(len(rates)), pooled)
    return figures, excess, resolution


def _past_any_teeth(
    model: LaplaceModel, measure: ContourMeasure, resolution: Resolution, row: Array
) -> int:
    """Claims of nearly one size make ripples past both filters, most of all at low rates."""
    wide = Trial(model, measure, resolution._replace(count=max(_WIDE, 2 * resolution.count)), (1,))
    (totals,), count = wide.totals(row)[0], resolution.count
    figures = measure.read(totals, wide.contour, wide.places, row)
    while not wide.truncation_error(totals, count, row, figures).item() <= _RIPPLES:
        if 2 * (count := count * 3 // 2) > wide.contour.count:
            return _past_any_teeth(model, measure, resolution._replace(count=count), row)
    return count


def _search(
    trials: Callable[[Resolution], Trial], first: Resolution, rows: Array, pooled: bool
) -> tuple[list[Array], float, dict[int, Resolution]]:
    """The figures, their error, and the resolution that served each row."""
    pending, done, resolutions = {first: rows.tolist()}, [], dict[int, Resolution]()
    for _ in range(_MOST_TRIES):
        groups, pending = pending, defaultdict(list)
        for resolution, group in groups.items():
            for own, figures, excess, better in trials(resolution).run(group, pooled):
                kept = np.array([other is None for other in better])
                done.append([x[kept] for x in (own, excess, *figures)])
                resolutions |= dict.fromkeys(own[kept].tolist(), resolution)
                for row, other in zip(own.tolist(), better, strict=True):
                    if other is not None:
                        pending[other] += group if pooled else [row]
        if not pending:
            order, excess, *figures = map(np.concatenate, zip(*done, strict=True))
            return [x[order.argsort()] for x in figures], float(excess.max()), resolutions
    raise Declined
