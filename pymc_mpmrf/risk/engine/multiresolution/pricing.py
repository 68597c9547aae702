"""Distortion prices, with distortion g, from a total loss S's piecewise linear survival function.

The price is Σ x·Δg(P(S > x)) over the cells, and a vertex's part takes its share of each cell:
E[X_v·g′(P(S > x) at S)] (Tsanakas and Barnett 2003, Insurance: Mathematics and Economics 33).

A distortion magnifies chances too small for any grid. Past a cut, the chance is therefore the
larger of two continuations, which is our own device: an exponential at the grid's last rate of
fall, and the chance of one claim that large on top of the usual total, to which a subexponential
tail tends. The price is found with three cuts. Rounding spoils the last one first, and the
continuations the first, so the closer neighbours give the price and its error.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....core.arrays import Array
from ....frequency.moments import product
from ....severity.payoff import Payoff
from ...distortion import Distortion, distorted, order_of
from .compounding import Compounding
from .survival import LinearSurvival

#: The tail probabilities at which the continuations take over from the grid.
CUTS = 1e-6, 1e-8, 1e-10
_DECADES, _PER_DECADE, _TINY = 60, 8, 1e-280


class LargeClaims(NamedTuple):
    """The far tail of a period's total loss, approximated as one large claim plus the mean total.

    ``totals`` (draw, size) is that sum for a range of claim sizes, and ``rates`` (draw, vertex,
    size) the expected number of claims above each size. ``order`` (draw, vertex) is the claims'
    Pareto tail index: their moments are infinite from that order on.
    """

    totals: Array
    rates: Array
    order: Array

    @classmethod
    def of(cls, model: Compounding, usual: Array) -> "LargeClaims":
        """Tabulate the rates of large claims. ``usual`` (draw,) is the period's mean total."""
        parts, occurrence = model.form.parts, model.form.occurrence
        sizes = model.scale.claim * np.logspace(-1, _DECADES, (_DECADES + 1) * _PER_DECADE + 1)
        ends = np.r_[occurrence.knots[1:], [a for p in parts for a in p.severities.atoms[-1:]]]
        sizes = np.unique(np.r_[sizes, ends * (1 - 1e-9), ends * (1 + 1e-9)])
        rates, index = [], []
        for part in parts:
            amounts, lam = part.severities, part.counts.lam
            for vertex in range(lam.shape[1]):
                with np.errstate(all="ignore"):
                    chance = np.nan_to_num(amounts.law_at(vertex).survival(sizes)[:, 0])
                rates.append(lam[:, vertex, None] * chance)
                known = np.select(
                    [np.isinf(x[:, vertex]) for x in (amounts.mean, amounts.square)], [1, 2], np.inf
                )
                index.append(np.minimum(_tail_index(sizes, chance), known) + np.zeros(len(lam)))
        totals = np.where(np.isfinite(usual), usual, 0)[:, None] + occurrence(sizes)
        endless = np.stack(index, axis=1) + (0 if occurrence.most == np.inf else np.inf)
        return cls(totals, np.stack(rates, axis=1), endless)

    def summed(self) -> "LargeClaims":
        """The large claims of all the vertices pooled, as if they were one vertex."""
        rates, index = self.rates.sum(axis=1, keepdims=True), self.order.min(axis=1, keepdims=True)
        return LargeClaims(self.totals, rates, index)


def _tail_index(sizes: Array, chance: Array) -> Array:
    """The Pareto index of survival probabilities (row, size), just before they underflow.

    It is infinite unless they fall there by a steady power.
    """
    end = np.maximum((chance > 1e-250).sum(axis=1, keepdims=True) - 1, 2 * _PER_DECADE)
    at = end - _PER_DECADE * np.array([2, 1, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = -np.diff(np.log(np.take_along_axis(chance, at, 1)))
        before, last = (falls / np.diff(np.log(sizes[at]))).T
        return np.where(abs(last - before) < 1e-6 * last, last, np.inf)


def prices_of(
    law: LinearSurvival, payoff: Payoff, distortion: Distortion, large: LargeClaims
) -> Array:
    """The distortion price of ``payoff(total)``, allocated to vertices: (draw, cut, vertex).

    A cut is a tail probability past which ``law`` is extrapolated, with the ``large`` claims' help.
    """
    paid = law.mapped(payoff)
    x, above, mass = paid.x, paid.above.sum(axis=1), np.maximum(paid.mass, 0)
    weight, running = distorted(distortion, above), np.zeros(paid.above.shape)
    cells = _shares(mass, 1) * (-np.diff(weight) * (x[:-1] + x[1:]) / 2)[:, None]
    np.cumsum(cells, axis=2, out=running[..., 1:])
    # A vertex's large claims are weighted by the heaviest tail, as its power 1 − 1/order.
    heaviest = product(
        large.order.min(axis=1, keepdims=True), np.array(1 - 1 / order_of(distortion))
    )
    endless = np.isfinite(large.order) & (large.order <= (1 + heaviest) * (1 + 1e-9))
    endless &= payoff.most == np.inf
    result, whole = np.empty((len(above), len(CUTS), paid.shape[1])), law.above.sum(axis=1)
    knots = np.array(payoff.knots)
    for row, n in np.ndindex(result.shape[:2]):
        cut, earlier = (int(np.argmax(whole[row] < chance)) for chance in (CUTS[n], 30 * CUTS[n]))
        start, ends = law.x[cut], whole[row, [earlier, cut]]
        scale = (start - law.x[earlier]) / max(np.ptp(np.log(ends.clip(_TINY))), 1)
        shares, totals = _shares(law.above[row, :, max(cut - 1, 0)], 0), large.totals[row]
        far = np.r_[start + scale * order_of(distortion) * np.arange(26), totals, knots]
        far = np.unique(far[far >= start])
        alone, parts = _one_claim(far, totals, large.rates[row])
        usual = ends[1] * np.exp(-(far - start) / scale) if scale else 0 * far
        goes_on = large.order[row].min() < np.inf and not endless[row].any()
        weights = distorted(distortion, np.maximum(alone, usual))
        slopes, jumps = payoff.rise_at(far)
        areas = product(slopes, _areas(far, weights, goes_on * (161 - 80 * n))) + jumps * weights
        last = int(np.argmax(above[row] < CUTS[n]))
        result[row, n] = running[row, :, last] + x[last] * weight[row, last] * shares
        result[row, n] += np.where(alone > usual, parts, shares[:, None]) @ areas
    return np.where(endless[:, None], np.inf, result)


def settled(prices: Array, floor: Array) -> tuple[Array, float]:
    """The best of three prices from different tail cut-offs, and its largest relative error."""
    with np.errstate(invalid="ignore"):
        first, second = np.where(prices[1:] == prices[:-1], 0, abs(np.diff(prices, axis=0)))
    best = np.where(second < first / 2, prices[2], prices[1])
    return best, float((np.minimum(first / 2, second) / np.maximum(best, floor)).max())


def _shares(values: Array, axis: int) -> Array:
    return values / np.maximum(values.sum(axis=axis, keepdims=True), 1e-300)


def _one_claim(x: Array, totals: Array, rates: Array) -> tuple[Array, Array]:
    """The rate of claims that alone take the total past ``x``, and the vertices' shares of it.

    The rate is interpolated as a power of x.
    """
    at = np.searchsorted(totals, x, "right").clip(1, len(totals) - 1)
    low, high, log_x = (np.log(values.clip(_TINY)) for values in (totals[at - 1], totals[at], x))
    through = ((log_x - low) / np.maximum(high - low, _TINY)).clip(0, 1)
    whole = np.log(rates.sum(axis=0).clip(1e-300))
    rate = np.exp(whole[at - 1] + through * (whole[at] - whole[at - 1]))
    return rate * (rate > _TINY) * (x <= totals[-1]), _shares(rates[:, at - 1], 0)


def _areas(x: Array, weight: Array, span: int) -> Array:
    """The integral of ``weight`` from each point to the next, interpolated as a power of x.

    Past the last positive weight, the power over the last ``span`` points goes on, if span > 0.
    """
    logs, areas = np.log(np.stack([x, x * weight]).clip(_TINY)), np.zeros(len(x))
    if (last := int(np.count_nonzero(weight)) - 1) < 1:
        return areas
    width, rise = np.diff(logs[:, : last + 1])
    areas[:last] = np.exp(np.maximum(logs[1, :last], logs[1, 1 : last + 1])) * width
    areas[:last] *= special.exprel(-abs(rise))
    if span and last > 1:
        width, rise = logs[:, last] - logs[:, max(last - span, 1)]
        areas[last] = x[last] * weight[last] / max(-rise / width, 1e-9)
    return areas
