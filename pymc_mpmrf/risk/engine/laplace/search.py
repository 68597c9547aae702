"""The search for a resolution of the Laplace inversion at which each draw meets the tolerance.

A pilot on a few draws finds one that suits most. A resolution that fails is improved, until the
total proves too rough for any.
"""

from functools import lru_cache, partial

import numpy as np

from ....core.arrays import Array
from ..adaptive import refine
from ..solver import Declined, declining
from .quadrature import RATIO
from .trial import ContourMeasure, LaplaceModel, Resolution, Trial

_FIRST_COUNT, _WIDE, _MOST_TRIES, _PILOT_DRAWS = 48, 384, 40, 3
# The share of the tolerance that far ripples may take in the pilot.
_RIPPLES = 0.3


def searched(
    model: LaplaceModel, measure: ContourMeasure, span: float, pooled: bool
) -> tuple[list[Array], float, Resolution]:
    """Refine a Laplace inversion until the risk ``measure`` meets its tolerance in every draw.

    Returns the measure's arrays, their relative error, and the settings that suit most draws.
    ``span`` is a first guess at the range of totals. With ``pooled``, the draws are mixed into one.
    """
    if model.losses.severities.is_discrete or not np.isfinite(model.losses.expected()).all():
        raise Declined
    trials = lru_cache(2)(partial(Trial, model, measure))

    def search(first: Resolution, rows: Array, pooled: bool) -> list[Array]:
        with declining():
            return refine(
                lambda resolution, cells: trials(resolution).run(rows, cells, pooled),
                {first: range(1 if pooled else len(rows))},
                _MOST_TRIES,
            )

    rates, top = model.losses.counts.lam.sum(axis=1), max(span / RATIO, 2 * model.payoff.knots[-1])
    pilot = np.sort(
        rates.argsort()[np.unique(np.linspace(0, len(rates) - 1, _PILOT_DRAWS, dtype=int))]
    )
    first, is_whole = Resolution(span, _FIRST_COUNT, 0, top), len(pilot) == len(rates)
    try:
        # The mixture starts where the draws do, so that it can reuse their transforms.
        excess, served, *figures = search(first, pilot, pooled and is_whole)
    except Declined:
        if is_whole or not pooled:
            raise
        excess, served, *figures = search(first, pilot, True)
    each = [
        Resolution(span, int(count), int(halvings), top) for span, count, halvings, top in served
    ]
    # A draw that needs more halvings than others pays for them alone.
    usual = Resolution(*map(max, zip(*each, strict=True)))
    usual = usual._replace(halvings=min(r.halvings for r in each))
    lowest = rates[pilot].argmin()
    count = _count_for_ripples(model, measure, each[lowest % len(each)], pilot[[lowest]])
    if not is_whole or count > min(r.count for r in each):
        usual = usual._replace(count=max(usual.count, count))
        excess, _, *figures = search(usual, np.arange(len(rates)), pooled)
    return figures, float(excess.max()) * measure.tolerance, usual


def _count_for_ripples(
    model: LaplaceModel, measure: ContourMeasure, resolution: Resolution, row: Array
) -> int:
    """The number of transform values needed to resolve periodic ripples in the total's density.

    Claims of nearly one size make ripples that both spectral filters miss, most at low rates.
    """
    wide = Trial(model, measure, resolution._replace(count=max(_WIDE, 2 * resolution.count)), (1,))
    (totals,), count = wide.totals(row)[0], resolution.count
    figures = measure.read(totals, wide.contour, wide.places, row)
    while not wide.truncation_error(totals, count, row, figures).item() <= _RIPPLES:
        if 2 * (count := count * 3 // 2) > wide.contour.count:
            return _count_for_ripples(model, measure, resolution._replace(count=count), row)
    return count
