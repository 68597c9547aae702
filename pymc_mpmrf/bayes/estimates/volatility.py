"""A test of which vertices' counts vary more than the rest, after allowing for drift and season.

The rule is our own. The vertices are ranked by their variance beyond the Poisson's, and each is set
against the sum of the calmer ones that were not found volatile. Given their total n in a period,
its count is binomial with the chance p that the expected counts give, whatever the shared factor.
The statistic is the mean square of (count − n·p)/√(n·p·(1 − p)). With drift it is of their
successive differences, without the largest, so that neither a walk nor one sudden step counts.

Its law comes from simulated counts, whose odds are given a noise of 10%, since less would move
little capital. The p-values have Bonferroni's correction.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...data.seasons import seasonal_multiples
from ...data.timeline import Timeline
from ..spec import Spec

#: The corrected p-value below which a vertex is volatile, and the noise that is let pass.
LEVEL, NOISE = 0.025, 0.1
_FEWEST_PERIODS, _RECORDS = 5, 2000


class Volatile(NamedTuple):
    """The test of whether the counts of the vertex at index ``place`` vary more than the others'.

    ``simulated`` has null draws of the ``dispersion`` statistic. ``p_value`` is Bonferroni's.
    """

    place: int
    dispersion: float
    simulated: Array
    p_value: float


def volatilities(spec: Spec) -> list[Volatile]:
    """Test whether each vertex's counts vary more than the others'; lowest p-value first.

    Not tested are the calmest, which is the yardstick, and those given a gamma multiplier already.
    """
    timeline = Timeline.of(spec.counts.index) if spec.drift else None
    order = slice(None) if timeline is None else timeline.order
    expected = np.isfinite(spec.values) * spec.typical_rates * spec.rough_multiplier
    expected *= seasonal_multiples(spec.values, expected, Timeline.of(spec.counts.index))
    counts, expected = np.nan_to_num(spec.values)[order], expected[order]
    excess = ((counts - expected) ** 2 - expected).sum(axis=0) / (expected**2).sum(axis=0)
    ranked = sorted(spec.calm.tolist(), key=lambda v: (excess[v], repr(spec.tree.vertices[v])))
    rng, found, calm = np.random.default_rng(0), [], ranked[:1]
    for column in ranked[1:]:
        rest, usual = counts[:, calm].sum(axis=1), expected[:, calm].sum(axis=1)
        used = (expected[:, column] > 0) & (usual > 0) & (rest + counts[:, column] > 0)
        p_value = 1.0
        if used.sum() >= _FEWEST_PERIODS:
            seen, odds = counts[used, column], np.log(expected[used, column] / usual[used])
            total = (seen + rest[used]).astype(int)
            chances = special.expit(rng.normal(odds, NOISE, (_RECORDS, len(odds))))
            records = np.vstack([seen, rng.binomial(total, chances)])
            each = _dispersion(records, total, special.expit(odds), timeline is not None)
            p_value = min(_p_value(each[0], each[1:]) * (len(ranked) - 1), 1)
            found.append(Volatile(column, each[0], each[1:], p_value))
        if p_value >= LEVEL:
            calm.append(column)
    return sorted(found, key=lambda one: (one.p_value, -one.dispersion))


def _dispersion(records: Array, total: Array, chance: Array, drifts: bool) -> Array:
    """The variance of each series of counts in ``records`` over Binomial(total, chance)'s.

    Each is centred first. If ``drifts``, it is from successive differences, without the largest.
    """
    spread = np.sqrt(total * chance * (1 - chance))
    residuals = (records - total * chance) / spread
    residuals -= np.outer(residuals @ spread, spread) / (spread @ spread)
    if not drifts:
        return (residuals**2).sum(axis=1) / (len(total) - 1)
    return np.sort(np.diff(residuals) ** 2 / 2)[:, :-1].mean(axis=1)


def _p_value(observed: float, simulated: Array) -> float:
    """The p-value of the ``observed`` statistic among ``simulated`` ones.

    Past the largest hundredth the tail is taken as exponential, since the correction for many
    vertices needs very small p-values.
    """
    start = np.quantile(simulated, 0.99)
    if observed <= start:
        return float((simulated >= observed - 1e-12).mean())
    scale = max((simulated[simulated >= start] - start).mean(), 1e-12)
    return float((simulated >= start).mean() * np.exp((start - observed) / scale))
