"""Detecting breaks in a record of claims: late falls, spells without claims, threshold changes.

Each break has two explanations that the data cannot tell apart, so the user is asked. The tests are
our own, and strict enough that a steady book seldom triggers one.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from ..core.arrays import Array
from ..core.labels import places_in
from .timeline import Timeline

# About the chance of a false alarm: for a fall, over all the stretches tried; for the others, in
# each. A short record with uneven years is asked about a fall more often.
_FALL, _SILENCE, _JUMP = 0.04, 1e-4, 1e-6
# A smaller fall does not move the answer much, whatever its cause.
_MATERIAL = 0.9
# The share of claims that a change of threshold must let in, and the most amounts looked at.
_UNCOVERED, _SAMPLE = 0.1, 20_000


class Fall(NamedTuple):
    """A fall in claim counts at the end of a record.

    ``before`` indexes the periods just before it, and ``share`` is the claim rate in the ``last``
    period over theirs. ``place`` is the index of the vertex that falls, or None if the total does.
    """

    place: int | None
    before: Array
    last: int
    share: float


def find_falls(counts: Array, expected: Array, timeline: Timeline) -> list[Fall]:
    """Find falls at the end of the ``counts`` (period, vertex): in the total, or else by vertex.

    ``expected`` has the expected counts, up to a constant factor for each vertex.
    """
    seen = np.isfinite(counts) & (expected > 0)
    counts, expected = np.where(seen, counts, 0), np.where(seen, expected, 0)
    expected = expected * _seasons(counts.sum(axis=1), expected, timeline)[:, None]
    expected = expected * counts.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    width = counts.shape[1]

    def fall(vertex: int | None, chance: float) -> Fall | None:
        columns = slice(None) if vertex is None else [vertex]
        found, usual = counts[:, columns].sum(axis=1), expected[:, columns].sum(axis=1)
        rows = timeline.order[usual[timeline.order] > 0]
        stretch = _fall(found[rows], usual[rows], timeline.per_year, chance)
        # One period is too uneven a level for a single vertex among several to fall from.
        if stretch and vertex is not None and len(rows[stretch[0]]) == 1 < stretch[0].stop:
            return None
        return stretch and Fall(vertex, rows[stretch[0]], int(rows[-1]), stretch[1])

    if total := fall(None, _FALL if width == 1 else _FALL / 2):
        return [total]
    each = (fall(vertex, _FALL / 2 / width) for vertex in range(width) if width > 1)
    return [one for one in each if one]


def _seasons(totals: Array, expected: Array, timeline: Timeline) -> Array:
    """How busy each period's month or quarter usually is, so that a quiet one is no fall."""
    if timeline.per_year == 1 or len(totals) < 3 * timeline.per_year:
        return np.ones(len(totals))
    month, usual = timeline.months % 12, expected.sum(axis=1)
    # The last year is the one in question.
    earlier = timeline.months <= timeline.months.max() - 12
    found, usual = (np.bincount(month, x * earlier, 12) for x in (totals, usual))
    return ((found + 0.5) / np.maximum(usual, 1e-300))[month] * (usual > 0)[month]


def dispersion(found: Array, usual: Array, *, lag: int = 1) -> float:
    """The variance-to-mean ratio (at least 1) of counts ``found`` against expected ``usual``.

    It is estimated from differences of square roots at this lag, which a trend hardly affects.
    """
    roots, error = np.sqrt(found / usual), np.sqrt((1 / usual[lag:] + 1 / usual[:-lag]) / 4)
    steps = (roots[lag:] - roots[:-lag]) / error
    return max(float(steps.var(ddof=1)), 1.0) if len(steps) > 1 else 1.0


def _swings(found: Array, usual: Array, year: int, before: int, after: int) -> float:
    """The overdispersion by which to judge a change in claim rate, from the record's own swings.

    It is the change's variance over the Poisson one, between stretches of ``before`` and ``after``
    periods. The counts ``found``, against the expected ``usual``, are taken as noise plus a random
    walk, whose steps show in how the dispersion grows from a lag of one period to two years (of
    ``year`` periods).
    """
    noise, lag = dispersion(found, usual), 2 * year
    if len(found) <= lag:
        return noise
    # Only the growth beyond two standard errors counts, or a steady book's fall would be missed.
    growth = dispersion(found, usual, lag=lag) - noise * (1 + 2 / np.sqrt(len(found)))
    return noise + max(growth, 0) * 2 / (lag - 1) * (before * after - 1) / 3


def _drop(found: Array, usual: Array, before: slice, after: slice) -> tuple[float, float]:
    """The ratio of the claim rate ``after`` to that ``before``, and the z-score of the drop.

    A rate is the counts ``found`` over the expected ``usual``. The z-score is the signed root of
    the binomial deviance, with half a claim's continuity correction.
    """
    (n, m), (e, f) = ([x[part].sum() for part in (before, after)] for x in (found, usual))
    means, seen = (n + m) * np.array([e, f]) / (e + f), np.array([max(n - 0.5, 0), m + 0.5])
    z = np.sqrt(2 * special.kl_div(seen, np.maximum(means, 1e-300)).sum())
    return m / f / max(n / e, 1e-300), z * np.sign(means[1] - seen[1])


def _growth(found: Array, usual: Array, cut: int, year: int, spread: float) -> Array:
    """A factor for each period that extends any clear growth in claims before the ``cut``.

    Without this allowance, growth would hide a fall.
    """
    span = min(3, cut // year // 2) * year
    if not span:
        return np.ones(len(found))
    ratio, z = _drop(found, usual, slice(cut - span, cut), slice(cut - 2 * span, cut - span))
    slope = -np.log(max(ratio, 0.2)) / span * (z > 2.5 * spread)
    return np.exp(slope * (np.arange(len(found)) - cut).clip(-5 * year))


def _fall(found: Array, usual: Array, per_year: int, chance: float) -> tuple[slice, float] | None:
    """Test the counts ``found`` for a late fall against the expected ``usual``, at size ``chance``.

    The last periods are compared with those just before, at several lengths of each. Returns the
    periods before the fall and the last period's claim rate over theirs, or None for no fall.
    """
    size, year = len(found), per_year
    lengths = {n for n in (1, 2, 3, 6) if n < year} | {n * year for n in (1, 2, 3, 5)}
    tried = {
        (size - last, max(size - last - years * year, 0))
        for last in lengths
        for years in (1, 4)
        if last <= size / 2
    }
    scores: dict[int, float] = {}
    for cut, start in sorted(tried):
        parts, earlier = (slice(start, cut), slice(cut, size)), (found[:cut], usual[:cut])
        spread, swings = (
            dispersion(*earlier) ** 0.5,
            _swings(*earlier, year, cut - start, size - cut),
        )
        z = _drop(found, usual * _growth(found, usual, cut, year, spread), *parts)[1]
        # The early periods' spread is itself uncertain. With hardly any, it is the Poisson one.
        p = stats.t.sf(z / swings**0.5, max(cut, 6))
        # The stretches overlap, so they count as fewer tests than they are.
        if _drop(found, usual, *parts)[0] < _MATERIAL and p < chance / max(len(tried) - 4, 2):
            scores[cut] = min(p, scores.get(cut, 1))
    if not scores:
        return None
    cut, span = min(scores, key=scores.__getitem__), 3 * year
    spread = np.sqrt(dispersion(found[:cut], usual[:cut]))
    # A gradual fall began earlier: go back for as long as the level was higher still.
    while cut > span + year:
        stretches = slice(max(cut - 2 * span, 0), cut - span), slice(cut - span, cut)
        ends = slice(cut - span - year, cut - span), slice(cut - year, cut)
        if max(_drop(found, usual, *stretches)[1] * 2, _drop(found, usual, *ends)[1] / 2) < spread:
            break
        cut -= year
    # Where the book grew fast, only its last year before the fall shows it.
    for before in (slice(max(cut - length, 0), cut) for length in (span, year)):
        if (share := _drop(found, usual, before, slice(size - 1, size))[0]) < _MATERIAL:
            return before, share
    return None


def starts_low(counts: pd.DataFrame) -> bool:
    """Whether the first period has far fewer claims than growth would explain."""
    totals = counts.sum(axis=1, skipna=False).to_numpy(float)
    if len(totals) < 4 or not np.isfinite(totals[:4]).all() or not totals[1:4].all():
        return False
    later = totals[1:][np.isfinite(totals[1:])]
    usual = np.r_[min((totals[1] / totals[3]) ** 0.5, 1), np.ones(len(later))]
    share, z = _drop(totals[:2], usual[:2], slice(1, 2), slice(1))
    return bool(share < 0.7 and z > 3.5 * np.sqrt(dispersion(later, usual[1:])))


def usual_by_season(counts: Array, expected: Array, timeline: Timeline) -> tuple[Array, ...]:
    """The observed rows of one series in time order, their counts, and their seasonal weights.

    A weight is the count ``expected`` (period,), times how busy that time of year usually is.
    """
    weights = np.where(np.isfinite(counts), expected, 0)
    weights = weights * _seasons(np.nan_to_num(counts), weights[:, None], timeline)
    rows = timeline.order[weights[timeline.order] > 0]
    return rows, counts[rows], weights[rows]


def runs_of_zeros(found: Array) -> Array:
    """Where each run of zeros starts and stops, (run, 2). A series of zeros alone has none."""
    return np.flatnonzero(np.diff(np.r_[False, (found == 0) & found.any(), False])).reshape(-1, 2)


class Silence(NamedTuple):
    """A run of ``rows`` without claims at the start (``is_first``) or end of a vertex's record.

    ``place`` is the vertex's index.
    """

    place: int
    rows: Array
    is_first: bool


def find_silences(counts: Array, expected: Array, timeline: Timeline) -> Iterator[Silence]:
    """Yield each run of zero counts, at either end of a vertex's record, too long for chance.

    ``counts`` and ``expected`` are (period, vertex). With n claims nearby, their dispersion φ, and
    r times their exposure in the run, its chance is taken as (1 + r·φ)^(−n/φ). That is binomial at
    φ = 1.
    """
    for vertex, column in enumerate(counts.T):
        rows, found, usual = usual_by_season(column, expected[:, vertex], timeline)
        for start, stop in runs_of_zeros(found):
            if start > 0 and stop < len(rows):
                continue
            reach, others = max(stop - start, 5), np.r_[:start, stop : len(rows)]
            near = others[(others >= start - reach) & (others < stop + reach)]
            level = found[near].sum() / usual[near].sum()
            means = level * usual[near]
            ratio = max(((found[near] - means) ** 2 / np.maximum(means, 1e-300)).mean(), 1.001)
            # Given the claims nearby, the chance that none of them fell in the run.
            inside = usual[start:stop].sum() / usual[near].sum()
            if found[near].sum() * np.log1p(inside * ratio) / ratio > -np.log(_SILENCE):
                yield Silence(vertex, rows[start:stop], bool(start == 0))


class Jump(NamedTuple):
    """A jump in a vertex's smallest claim at ``period``, as when a reporting threshold changes.

    ``before`` and ``after`` are the smallest amounts on each side, and ``place`` is the vertex's
    index.
    """

    place: int
    period: Hashable
    before: float
    after: float


def find_jumps(amounts: pd.DataFrame, vertices: pd.Index, timeline: Timeline) -> Iterator[Jump]:
    """Yield a `Jump` for each vertex whose reporting threshold seems to have changed.

    The sign is that many amounts on one side of a date lie below all those on the other, which has
    a hypergeometric probability by chance. The ``amounts`` must be sorted by vertex, and then by
    time.
    """
    every = amounts["amount"].to_numpy()
    sizes = np.bincount(places_in(vertices, amounts["vertex"]), minlength=len(vertices))
    for vertex, claims in enumerate(np.split(np.arange(len(every)), sizes.cumsum()[:-1])):
        claims = claims[:: len(claims) // _SAMPLE + 1]
        claims = claims[np.isfinite(every[claims])]
        row = places_in(timeline.labels, amounts["period"].iloc[claims])
        month, size, found = timeline.months[row], every[claims], []
        for cut in np.flatnonzero(np.diff(month)) + 1:
            # Five years on each side, in which inflation moves the least amounts little.
            start, stop = np.searchsorted(month, month[cut] + np.array([-60, 60]))
            if start == cut:
                continue
            sides = size[start:cut], size[cut:stop]
            low, high = sorted(sides, key=np.min)
            under = size[start:stop] < high.min()
            # A threshold lasts, where one odd year of small claims does not.
            year = (month[start:stop] - month[cut] + 60) // 12
            low_side = (np.arange(start, stop) < cut) == (low is sides[0])
            years = [np.bincount(year[low_side], w) for w in (under[low_side], None)]
            if np.median(years[0][years[1] > 0] / years[1][years[1] > 0]) >= _UNCOVERED:
                below = int(under.sum())
                chance = stats.hypergeom.logpmf(below, stop - start, len(low), below)
                found.append((chance, cut, *map(np.min, sides)))
        if found and min(found)[0] < np.log(_JUMP):
            _, cut, before, after = min(found)
            yield Jump(vertex, timeline.labels[row[cut]], float(before), float(after))
