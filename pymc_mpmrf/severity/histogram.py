"""Histogram severities, whose density is constant between knots."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indexer, floats
from ..core.compiling import kernel
from .base import AmountLaw, as_block, part

_DENSITY, _SURVIVAL = -1, 0


@dataclass(frozen=True)
class HistogramLaw(AmountLaw):
    """A distribution with a constant density between ``knots``, which may have one row.

    ``above`` (row, column, knot) is the survival function at the knots, and falls from 1 to 0.
    """

    knots: Array
    above: Array

    @property
    def has_inverse(self) -> bool:
        return True

    @property
    def shape(self) -> tuple[int, int]:
        return self.above.shape[0], self.above.shape[1]

    def take(self, rows: Indexer, columns: Indexer) -> "HistogramLaw":
        return HistogramLaw(part(self.knots, rows, columns), part(self.above, rows, columns))

    def _at(self, x: Array, what: int) -> Array:
        return _figures(floats(as_block(x)), floats(self.knots), floats(self.above), what)

    def survival(self, x: Array) -> Array:
        return self._at(x, _SURVIVAL)

    def density(self, x: Array) -> Array:
        return self._at(x, _DENSITY)

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self._at(x, order)

    def moment(self, order: int) -> Array:
        return self._at(self.knots[..., -1:], order)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        pairs = rows % self.shape[0], columns % self.shape[1]
        return _inverse_survival(floats(chance), *pairs, floats(self.knots), floats(self.above))


@kernel(inline=True)
def _gained(start: float, width: float, first: float, last: float, order: int) -> float:
    """The integral over one bin of order·x^(order − 1)·S(x), for S linear from first to last."""
    area = width * (first + last) / 2
    return area if order == 1 else 2 * start * area + width * width * (first + 2 * last) / 3


@kernel
def _figures(x: Array, knots: Array, above: Array, what: int) -> Array:
    """A histogram's density (``what`` −1), survival function (0) or limited moment (1 or 2)."""
    rows, columns = max(len(above), len(x)), max(above.shape[1], x.shape[1])
    result, before = np.empty((rows, columns, x.shape[2])), np.zeros(above.shape[2])
    for row in range(rows):
        for column in range(columns):
            points, out = x[row % len(x), column % x.shape[1]], result[row, column]
            k, s = (
                knots[row % len(knots), column % knots.shape[1]],
                above[row % len(above), column % above.shape[1]],
            )
            if what > 0:
                before[0] = k[0] ** what
                for j in range(len(k) - 1):
                    before[j + 1] = before[j] + _gained(k[j], k[j + 1] - k[j], s[j], s[j + 1], what)
            j = 0
            for i in range(len(points)):
                at = points[i]
                if at >= k[-1]:
                    out[i] = before[-1]
                elif at < k[0]:
                    out[i] = at**what if what > 0 else 1.0 + what
                else:
                    j = j if at >= k[j] else 0
                    while at >= k[j + 1]:
                        j += 1
                    height = (s[j] - s[j + 1]) / (k[j + 1] - k[j])
                    here = s[j + 1] + height * (k[j + 1] - at)
                    if what > 0:
                        out[i] = before[j] + _gained(k[j], at - k[j], s[j], here, what)
                    else:
                        out[i] = here if what == _SURVIVAL else height
    return result


@kernel
def _inverse_survival(
    chance: Array, rows: Array, columns: Array, knots: Array, above: Array
) -> Array:
    result = np.empty(len(chance))
    for i in range(len(chance)):
        k, s, j = knots[rows[i] % len(knots), columns[i]], above[rows[i], columns[i]], 0
        while j < len(k) - 2 and s[j + 1] > chance[i]:
            j += 1
        result[i] = k[j] + (k[j + 1] - k[j]) * min(
            max((s[j] - chance[i]) / (s[j] - s[j + 1]), 0), 1
        )
    return result
