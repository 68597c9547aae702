"""Secondary uncertainty: an event's losses, known by their means and standard deviations.

A loss is lognormal, or a beta multiple of its maximum if it has one. The losses of one event are
comonotonic (all at the same quantile), which is the most prudent dependence. So an event becomes
several events with fixed losses, at evenly spaced normal scores and weighted by the normal density.
That is the trapezoid rule, whose moments are exact to many digits. Each event's scores are shifted
by a different fraction of a step, so that the errors at an attachment cancel between events.
"""

import numpy as np
from scipy import special

from ..core.arrays import Array, check_room

# The range of the scores, which is longer above since the variance comes from there.
_LOWEST, _HIGHEST = -5.5, 8.0
# The outcomes that the events share by their effect on the total, and the limits for one event.
_OUTCOMES, _FEWEST, _MOST = 2**16, 14, 2**13
_GOLDEN = (5**0.5 - 1) / 2


def outcomes(rates: Array, means: Array, sd: Array, maxima: Array | None) -> tuple[Array, Array]:
    """Split events with uncertain losses into events with fixed losses.

    Returns the new events' rates (event,) and losses (event, vertex).
    """
    effect = np.sqrt(rates) * sd.sum(axis=1)
    counts = np.clip(_OUTCOMES * effect / max(effect.sum(), 1e-300), _FEWEST, _MOST)
    counts = np.where(effect > 0, counts, 1).astype(int)
    check_room(3 * counts.sum() * means.shape[1], "The event table's uncertain losses")
    event, starts = np.arange(len(rates)).repeat(counts), counts.cumsum() - counts
    steps = np.arange(len(event)) - starts[event] + (0.5 + _GOLDEN * event) % 1
    scores = _LOWEST + (_HIGHEST - _LOWEST) * steps / counts[event]
    weights = np.exp(-(scores**2) / 2)
    weights /= np.bincount(event, weights)[event]

    losses = means[event]
    for vertex in range(means.shape[1]):
        at = np.flatnonzero((sd[:, vertex] * effect > 0)[event])
        mean, spread = (values[event[at], vertex] for values in (means, sd))

        def average(values: Array, at: Array = at) -> Array:
            return np.bincount(event[at], weights[at] * values)[event[at]]

        if maxima is None:
            found = np.exp(np.sqrt(np.log1p((spread / mean) ** 2)) * scores[at])
            losses[at, vertex] = mean * found / average(found)
            continue
        top = maxima[event[at], vertex]
        size = np.maximum(mean * (top - mean) / spread**2 - 1, 1e-3)
        found = special.betainccinv(
            size * mean / top, size * (1 - mean / top), special.ndtr(-scores[at])
        )
        # The mean is made exact by a move towards one end, so that no loss leaves its range.
        wanted, usual = mean / top, average(found)
        losses[at, vertex] = top * np.where(
            usual > wanted, found * wanted / usual, 1 - (1 - found) * (1 - wanted) / (1 - usual)
        )
    return rates[event] * weights, losses
