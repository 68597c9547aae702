"""Power-law extrapolation of a severity past the last amount at which it can be evaluated.

The tail index is the slope −Δlog S/Δlog x of the last probes, with x·f(x) for S if the law is a
density f. The rule is our own. It is exact for a Pareto tail, and its bounds are estimates.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .panels import Curve

# The doublings of the law's spread at which it is probed. Squares must stay finite.
_DOUBLINGS, _FURTHEST = np.r_[np.arange(64), np.arange(64, 1000, 8)], 1e150
_UNDERFLOW = 1e-280
# A survival function computed as 1 − cdf moves in these steps, and is read down to this value.
_QUANTUM, _QUANTISED_FLOOR = 2.0**-53, 1e-11
# A tail index this near to a moment's order counts as equal to it.
_ON_THE_ORDER = 1e-9


class FarTail(NamedTuple):
    """Each distribution's Pareto tail: P(B > x) = height·(x / end)^−power past ``end``.

    The true power is from ``least`` to ``most``, and ``doubt`` is the height's relative error.
    """

    end: Array
    height: Array
    power: Array
    least: Array
    most: Array
    doubt: Array

    @classmethod
    def none(cls, end: Array) -> "FarTail":
        power, least, most = np.full((3, len(end)), 1e3)
        return cls(end, np.zeros(len(end)), power, least, most, np.zeros(len(end)))

    def survival(self, x: Array) -> Array:
        return self.height * np.maximum(x / self.end, 1) ** -self.power

    def limited_moment(self, x: Array, order: int) -> Array:
        """This tail's part of E[min(B, x) ** order], for any x up to infinity."""
        whole = np.isinf(x) & (self.least <= order + _ON_THE_ORDER) & (self.height > 0)
        return np.where(whole, np.inf, self._part(self.power, x, order))

    def error(self, x: Array, order: int) -> Array:
        """A bound on `limited_moment`'s error; infinite if the moment may or may not exist."""
        high, low = self._part(self.least, x, order), self._part(self.most, x, order)
        with np.errstate(invalid="ignore"):
            return np.where(
                np.isinf(low), 0.0, np.where(np.isinf(high), np.inf, high - low + high * self.doubt)
            )

    def _part(self, power: Array, x: Array, order: int) -> Array:
        gap = np.where(abs(power - order) <= _ON_THE_ORDER, -1e-100, power - order)
        with np.errstate(over="ignore", invalid="ignore"):
            growth = -np.expm1(-gap * np.log(np.maximum(x / self.end, 1))) / gap
            return np.where(self.height > 0, order * self.height * self.end**order * growth, 0.0)


def probe(curve: Curve, low: Array, spread: Array, is_density: bool) -> FarTail:
    """Fit a Pareto tail to each unbounded distribution, from its survival function or density."""
    x = low[:, None] + np.minimum(spread[:, None] * 2.0 ** np.minimum(_DOUBLINGS, 600), _FURTHEST)
    laws = np.arange(len(low))
    values = curve(x, laws)
    values = np.where(np.isfinite(values), values, 0)
    quantised = (np.rint(values / _QUANTUM) == values / _QUANTUM).all(axis=1) & (not is_density)
    known = values > np.where(quantised, _QUANTISED_FLOOR, _UNDERFLOW)[:, None]
    known[:, 1:] &= x[:, 1:] > x[:, :-1]
    # A density may be 0 on a stretch, and a survival function may not.
    known = known if is_density else np.logical_and.accumulate(known, axis=1)
    last = (known * np.arange(x.shape[1])).max(axis=1)
    values = np.maximum(values, 0) * (x if is_density else 1)
    log_x, log_value = np.log(x), np.log(np.maximum(values, 1e-300))

    def slope(start: Array, stop: Array) -> Array:
        run = np.maximum(log_x[laws, stop] - log_x[laws, start], 1e-9)
        return (log_value[laws, start] - log_value[laws, stop]) / run

    # Over the last quarter of the range and the quarter before. Where the power still drifts, as
    # it does under a logarithmic factor, three times that drift covers what is left of it.
    late, early = (
        np.searchsorted(_DOUBLINGS, share * _DOUBLINGS[last], "right") - 1 for share in (0.75, 0.5)
    )
    power, after = slope(late, last), last + 1
    drift = np.where(early < late, 3 * (power - slope(early, late)), 0.0)
    noise = quantised * _QUANTUM / np.maximum(values[laws, last], _QUANTISED_FLOOR)

    # One probe further on, a light tail is far below the power law, or gone.
    expected = values[laws, last] * (x[laws, after] / x[laws, last]) ** -np.maximum(power, 0)
    seen = np.maximum(values[laws, after], quantised * _QUANTUM)
    # A fall from a tiny value to exactly 0 may be an overflow in the law's own formula.
    steep = (seen < expected / 4) & ((seen > 0) | (values[laws, last] > 1e-9) | (power > 20))
    steep |= last < 2
    # Panels are not needed where the power law already holds.
    line = log_value + power[:, None] * log_x
    off = (abs(line - line[laws, last, None]) > 1e-11) & (np.arange(x.shape[1]) <= last[:, None])
    end = np.where(steep, after, np.minimum((off * np.arange(x.shape[1])).max(axis=1) + 1, last))
    height = np.where(steep, seen, values[laws, end])
    power = np.where(steep, np.maximum(slope(last, after), 3), power)
    drift, noise = drift * ~steep, noise * ~steep
    least, most = power + np.minimum(drift, 0) - noise, power + np.maximum(drift, 0) + noise
    # No law is flat for ever, so that is its formula's rounding, and anything may follow.
    flat = power < 1e-3
    power, least = np.maximum(power, 1e-3), np.maximum(least, 1e-3)
    most = np.where(flat, 1e3, most)
    doubt = np.where(steep, 1.0, noise + is_density * (most - least) / power)
    return FarTail(x[laws, end], height / (power if is_density else 1), power, least, most, doubt)
