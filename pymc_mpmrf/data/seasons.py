"""Detecting seasonality in monthly or quarterly counts. The model has none without covariates.

Each vertex's counts are set against a level for each year, times a multiple for each month or
quarter. The test is the F test of those multiples in a quasi-Poisson model (McCullagh and Nelder
1989, Generalized Linear Models, 2nd edition, chapter 6), with Bonferroni's correction.
"""

import numpy as np
from scipy import stats

from ..core.arrays import Array
from .timeline import Timeline

_FALSE_ALARMS = 0.002
# The least standard deviation of the multiples that counts. Months differ in length by 3%.
_MATERIAL = 0.15


def seasonal_multiples(counts: Array, expected: Array, timeline: Timeline | None) -> Array:
    """The seasonal factor of each count, (period, vertex); 1 at a vertex with no clear season.

    ``counts`` may be NaN. ``expected`` has the expected counts without seasons, up to a factor.
    """
    multiples, width = np.ones(counts.shape), counts.shape[1]
    if timeline is None or timeline.per_year == 1:
        return multiples
    year, month = np.divmod(timeline.months - timeline.months.min(), 12)
    expected = np.where(np.isfinite(counts), expected, 0)
    for vertex in range(width):
        found, usual = np.nan_to_num(counts[:, vertex]), expected[:, vertex]
        by_month = _multiples(found, usual, year, month, _FALSE_ALARMS / width)
        multiples[:, vertex] = 1 if by_month is None else by_month[month]
    return multiples


def _multiples(found: Array, usual: Array, year: Array, month: Array, level: float) -> Array | None:
    """One vertex's seasonal factors for the 12 months, or None if they do not clearly differ."""
    levels = np.bincount(year, found) / np.maximum(np.bincount(year, usual), 1e-300)
    usual = usual * levels[year]
    used = usual > 0
    totals, means = np.bincount(month, found, 12), np.bincount(month, usual, 12)
    between = np.count_nonzero(means) - 1
    within = used.sum() - np.count_nonzero(levels) - between
    if min(between, within) < 1:
        return None
    multiples = (totals + 0.5) / (means + 0.5)
    fitted = (usual * multiples[month])[used]
    dispersion = max(((found[used] - fitted) ** 2 / fitted).sum() / within, 1)
    statistic = ((totals - means) ** 2 / np.maximum(means, 1e-300)).sum()
    is_clear = stats.f.sf(statistic / between / dispersion, between, within) < level
    is_material = statistic - between * dispersion > _MATERIAL**2 * means.sum()
    return multiples if is_clear and is_material else None
