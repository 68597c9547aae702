"""Records of occurrences, the real one and simulated ones, and the statistics taken of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..bayes.posterior import replicate_hits
from ..bayes.problems import Kind
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.events import record_of
from ..frequency.tree import index_of
from .simulator import Simulator
from .statistics import usable_amounts

# A quantile is checked if the record has about this many occurrences past it.
_QUANTILES, _FEWEST_BEYOND = {Kind.LARGE_OCCURRENCES: 0.9, Kind.LARGEST_OCCURRENCES: 0.99}, 2
_HITS_AT_ONCE = 2**19


class Hits(NamedTuple):
    """The hits (an occurrence's loss at one vertex) of one real or simulated data set.

    Occurrences are numbered from 0, and an unknown amount is NaN.
    """

    occurrence: Array
    vertex: Array
    amount: Array

    def totals(self) -> Array:
        """The total amount of each occurrence whose amounts are all known."""
        totals = np.bincount(self.occurrence, self.amount)
        return totals[np.isfinite(totals)]


def real_hits(spec: Spec) -> Hits:
    seen = spec.occurrences
    assert seen is not None
    amount = usable_amounts(spec)[seen.source] if spec.has_amounts else np.ones(len(seen.source))
    return Hits(seen.occurrence, seen.vertex, amount)


def largest_occurrence(spec: Spec) -> float:
    """The largest recorded total of one occurrence, counting unknown amounts as 0."""
    seen, events = spec.occurrences, spec.events.amounts
    assert seen is not None
    assert events is not None
    amounts = events["amount"].fillna(0).to_numpy()[seen.source] if spec.has_amounts else None
    return float(np.bincount(seen.occurrence, amounts).max())


def simulated_hits(simulator: Simulator, count: int, rng: np.random.Generator) -> Iterator[Hits]:
    """Simulate ``count`` data sets of occurrences' losses by vertex, from evenly spaced draws.

    Each has the real data's gaps in observation and its share of unknown amounts.
    """
    spec, posterior, losses = simulator.spec, simulator.posterior, simulator.losses
    seen, periods = spec.occurrences, len(spec.values)
    assert seen is not None
    every, real = simulator.spread(count), real_hits(spec)
    unknown = np.bincount(real.vertex, np.isnan(real.amount), len(spec.places))
    unknown /= np.maximum(np.bincount(real.vertex, minlength=len(unknown)), 1)
    work = count * (len(seen.vertex) + spec.values.size)
    for rows in np.array_split(every, min(1 + work // _HITS_AT_ONCE, count)):
        hits = replicate_hits(spec, posterior, losses.counts, rows, rng)
        time = rng.random(hits.occurrence.max(initial=0) + 1)[hits.occurrence]
        pattern = seen.patterns_at(hits.row % periods, time)
        kept = np.flatnonzero((pattern >= 0) & ~seen.gaps[pattern, hits.vertex])
        kept = kept[np.argsort(hits.row[kept], kind="stable")]
        hits, time = hits.take(kept), time[kept]
        amounts = simulator.amounts(hits, rows, rng)
        amounts[rng.random(len(amounts)) < unknown[hits.vertex]] = np.nan
        for record in np.split(
            np.arange(len(kept)), np.searchsorted(hits.row, periods * np.arange(1, len(rows)))
        ):
            label = hits.occurrence[record]
            if seen.days and not spec.options.occurrences:
                label = _windowed(spec, ((hits.row[record] + time[record]) * seen.days).astype(int))
            yield Hits(
                np.unique(label, return_inverse=True)[1], hits.vertex[record], amounts[record]
            )


def _windowed(spec: Spec, days: Array) -> Array:
    """Group simulated events into occurrences by their ``days``, with the record's window.

    The window also joins events that meet by chance, which a model of counts does not allow for.
    """
    distinct, window = np.unique(days), record_of(spec.events).source.window or 1
    following, starts = np.searchsorted(distinct, distinct + window).tolist(), [0]
    while starts[-1] < len(distinct):
        starts.append(following[starts[-1]])
    return np.searchsorted(distinct[starts[:-1]], days, "right")


def statistics(spec: Spec, hits: Hits, found: int) -> dict[Kind, float]:
    """One data set's mean vertices per occurrence, quantiles of their totals, and joint hits.

    ``found``, the real data's number of known totals, decides which quantiles are taken.
    """
    width, sizes = len(spec.places), np.bincount(hits.occurrence)
    result = {Kind.OCCURRENCE_WIDTH: len(hits.vertex) / max(len(sizes), 1)}
    totals = hits.totals() if len(hits.totals()) else np.zeros(1)
    for kind, level in _QUANTILES.items() if spec.has_amounts else ():
        if found * (1 - level) >= _FEWEST_BEYOND:
            result[kind] = float(np.quantile(totals, level))
    # Each pair counts with its joint hits, over the root of the product of its own.
    weight = 1 / np.sqrt(np.maximum(np.bincount(hits.vertex, minlength=width), 1))
    parent, links = np.full(width, -1), index_of(spec.tree).links
    parent[links[:, 1]] = links[:, 0]
    key, above = hits.occurrence * width, parent[hits.vertex]
    both = (above >= 0) & np.isin(key + above, key + hits.vertex)
    on = weight[hits.vertex[both]] @ weight[above[both]]
    result[Kind.TOGETHER_ON_TREE] = on / (width - 1)
    if width > 2:
        every = _over_pairs(hits.occurrence, weight[hits.vertex])
        result[Kind.TOGETHER_OFF_TREE] = (every - on) / ((width - 1) * (width - 2) / 2)
    if spec.options.occurrences and spec.has_amounts:
        result[Kind.SAME_DAY] = _rank_correlation(hits)
    return result


def _over_pairs(occurrence: Array, values: Array) -> float:
    """The sum of the products of ``values``, over all pairs of hits that share an occurrence."""
    return float((np.bincount(occurrence, values) ** 2).sum() - values @ values) / 2


def _rank_correlation(hits: Hits) -> float:
    """The mean product of known amounts' van der Waerden scores, over pairs in an occurrence."""
    occurrence, vertex, amount = (part[np.isfinite(hits.amount)] for part in hits)
    sizes = np.bincount(vertex)
    # Ties share a rank, and each vertex's ranks follow the last one's.
    overall = stats.rankdata(vertex * (len(amount) + 1) + stats.rankdata(amount, "dense"))
    scores = special.ndtri((overall - (sizes.cumsum() - sizes)[vertex]) / (sizes[vertex] + 1))
    return _over_pairs(occurrence, scores) / max(_over_pairs(occurrence, np.ones(len(scores))), 1)
