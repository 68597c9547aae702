"""How long one occurrence lasts, from the lags between the peaks of different sites.

The rule is our own. For each ordered pair of sites, it counts the peaks of the second that follow
one of the first by l to 1.5·l days. Chance would give a Poisson count, at the second site's rate of
peaks in that season. Wet spells bring separate storms close together too, so that mean is doubled,
or raised further if a site's own peaks bunch more. A *band* of lags belongs to one occurrence if
some pair's count is too high for that, after Bonferroni's correction.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse, stats

from ..core.arrays import Array
from ..core.labels import places_in
from .peaks import day_numbers

#: The corrected p-value below which a band belongs to one occurrence.
LEVEL = 0.025
# Gauges are read at different hours, so even one storm may fall on two days.
_SHORTEST, _LAST_BAND = 2, 20
# More sites would add little, at a cost that grows with their square.
_MOST_SITES = 100
_SEASON, _SPELLS = 31, 2.0


class Band(NamedTuple):
    """The test of one band of lags, from ``first`` to ``last`` days, between two sites' peaks.

    ``sites`` is the pair whose number of peaks at those lags (``found``) is least likely by chance.
    """

    first: int
    last: int
    sites: tuple[int, int]
    found: int
    expected: float
    p_value: float


def window_for(bands: list[Band]) -> int:
    """The shortest occurrence window, in days, that covers every significant band of lags."""
    return max([_SHORTEST, *(band.last + 1 for band in bands if band.p_value < LEVEL)])


def bands_of(daily: pd.DataFrame, peaks: pd.DataFrame) -> list[Band]:
    """Test each band of lags for more pairs of peaks at two sites than chance would give.

    ``peaks`` has the columns "date" and "vertex". Sites are identified by their column in
    ``daily``.
    """
    by_name = np.argsort([str(site) for site in daily.columns], kind="stable")
    sites = by_name[:: -(-len(by_name) // _MOST_SITES)]
    if len(sites) < 2:
        return []
    found, expected = _by_lag(daily, peaks, sites)
    # Declustering keeps a site's own peaks apart at the first lags.
    same_site, usual = (np.trace(x[4:_LAST_BAND].sum(axis=0)) for x in (found, expected))
    expected *= max(_SPELLS, 1.5 * same_site / max(usual, 1))
    found[:, range(len(sites)), range(len(sites))] = 0
    tests, bands = len(sites) * (len(sites) - 1) * _LAST_BAND, []
    for first in range(1, _LAST_BAND + 1):
        last = first + first // 2
        count, mean = (x[first : last + 1].sum(axis=0) for x in (found, expected))
        chances = stats.poisson.sf(count - 1, np.maximum(mean, 0.1))
        u, v = divmod(int(chances.argmin()), len(sites))
        p_value = min(float(chances[u, v]) * tests, 1.0)
        bands.append(Band(first, last, (sites[u], sites[v]), count[u, v], mean[u, v], p_value))
    return bands


def _by_lag(daily: pd.DataFrame, peaks: pd.DataFrame, sites: Array) -> tuple[Array, Array]:
    """The observed and the expected numbers of pairs of peaks, (lag, earlier site, later site).

    The expected numbers allow for each site's seasonal rate of peaks.
    """
    days, lags = day_numbers(daily), range(_LAST_BAND + _LAST_BAND // 2 + 1)
    column = pd.Index(sites).get_indexer(places_in(daily.columns, peaks["vertex"]))
    day = peaks["date"].to_numpy().astype("datetime64[D]").astype(int)[column >= 0] - days[0]
    struck, seen = np.zeros((2, days[-1] - days[0] + len(lags), len(sites)))
    struck[day, column[column >= 0]] = 1
    seen[days - days[0]] = daily.iloc[:, sites].notna()
    season = (np.arange(len(seen)) % 365.2425).astype(int).clip(max=364)

    def in_season(values: Array) -> Array:
        sums = np.zeros((365, len(sites)))
        np.add.at(sums, season, values)
        return ndimage.convolve1d(sums, np.ones(_SEASON), axis=0, mode="wrap")

    rates = seen * (in_season(struck) / np.maximum(in_season(seen), 1))[season]
    rows = np.unique(day)
    earlier = sparse.csr_array(struck[rows].T)
    found, expected = (np.stack([earlier @ x[rows + lag] for lag in lags]) for x in (struck, rates))
    return found.astype(int), expected
