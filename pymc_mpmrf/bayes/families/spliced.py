"""A histogram up to a splice point, and a GPD tail fitted to the amounts above it alone.

The body's bins lie between quantiles of the data, and their chances are uncertain. Each is split at
its amounts' mean into two flat pieces, weighted so that it keeps that mean.

For splicing with censored and truncated claims see Reynkens et al. (2017), Insurance: Mathematics
and Economics 77. The body is our own: a bin from a to b keeps its mean m if the upper piece has
(m − a)/(b − a) of its chance. The bins' Dirichlet prior is sampled by stick-breaking.
"""

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...core.labels import Values
from ...frequency.tree import index_of
from ...severity.base import Frozen, Severity
from ...severity.gpd import GPDLaw
from ...severity.histogram import HistogramLaw
from ...severity.spliced import SplicedLaw
from ..estimates.splice import splice_point, untied
from ..lazy import Tensor, pm, pt
from .gpd import GPD

if TYPE_CHECKING:
    from ..builder import Builder
    from ..recorded import Amounts
    from ..spec import Spec

_BINS = 6
# Jeffreys's prior for the bins' chances.
_CONCENTRATION = 0.5
# A piece is at least this share of its bin, which keeps tied amounts from becoming a spike.
_THINNEST = 0.02


class Spliced(GPD):
    """The spliced severity: a histogram for the body and a GPD for the tail.

    ``body_stop`` is the chance that an amount of the body which reaches a bin ends in it.
    """

    title = "spliced"
    parameters = ("shape", "scale", "tail_probability", "body_stop")
    pooled_by_default = has_splice = True
    coords: ClassVar = {"bin": tuple(range(1, _BINS))}
    shape_known_to = 0.15

    def constants(self, spec: "Spec", splice: Values | None) -> dict[str, Array]:
        """The "knots" of each vertex's histogram, as excesses from 0 to the splice point."""
        points = _default_points(spec) if splice is None else _given_points(spec, splice)
        (vertex, excess, censored), knots = spec.amounts, []
        floor = spec.floors[spec.recorded.row, vertex]
        for point, members in zip(points, spec.by_vertex(np.arange(len(vertex))), strict=True):
            body = members[~censored[members] & (excess[members] <= point)]
            body = body[np.argsort(excess[body], kind="stable")]
            knots.append(_knots(excess[body], floor[body], point))
        return {"knots": np.array(knots)}

    def rescaled(self, draws: dict[str, Array], level: Array) -> dict[str, Array]:
        return super().rescaled(draws, level) | {"knots": draws["knots"] * level[..., None]}

    def build(self, b: "Builder") -> Tensor:
        knots, (vertex, excess, censored) = b.spec.constants["knots"], b.spec.amounts
        where = _bins_of(knots, b.spec.amounts)[0]
        # The last column is the tail's.
        found = np.zeros((len(knots), _BINS + 1), np.int64)
        np.add.at(found, (vertex, where + (excess > knots[vertex, -1])), ~censored)
        body, tail = found[:, :-1], found[:, -1]
        reaching = body[:, ::-1].cumsum(axis=1)[:, ::-1]

        start = np.log((tail + 1) / (reaching[:, 0] + 3))
        chance = b.prior("tail_probability", ("vertex",), start=start)
        pm.Binomial(
            "in_tail", b.data("known", found.sum(axis=1)), chance, observed=b.data("large", tail)
        )
        later = _CONCENTRATION * np.arange(_BINS - 1, 0, -1)
        start = np.log((body[:, :-1] + _CONCENTRATION) / (reaching[:, 1:] + later))
        stop = b.prior("body_stop", ("vertex", "bin"), start=start, beta=later)
        reached, ended = b.data("reaching", reaching[:, :-1]), b.data("ending", body[:, :-1])
        pm.Binomial("in_bin", reached, stop, observed=ended)

        passed = b.spec.survival_points.amounts
        beyond = passed._replace(excess=passed.excess - knots[passed.vertex, -1])
        large = np.flatnonzero(beyond.excess > 0)
        of_tail = self._tail(b, knots[:, -1], beyond.take(large))
        ones = pt.ones_like(chance)[:, None]
        above = pt.concatenate([ones, pt.exp(pt.log1p(-stop).cumsum(axis=1)), 0 * ones], axis=1)
        above = (chance[:, None] + (1 - chance[:, None]) * above).ravel()
        where, share = _bins_of(knots, passed)
        cell = b.data("bin_of_passed", passed.vertex * (_BINS + 1) + where)
        left = b.data("share_of_bin", share)
        chances = pt.log(above[1:][cell] + left * (above[:-1] - above[1:])[cell])
        return chances[b.data("passed_in_tail", large)].inc(of_tail)

    def _tail(self, b: "Builder", start: Array, passed: "Amounts") -> Tensor:
        """Add the GPD above each vertex's splice point, and return its log survival at ``passed``.

        The scale's prior is centred on a share of the large amounts themselves, since one or two
        excesses cannot tell it.
        """
        spec, points = b.spec, b.spec.thresholds + start
        fitted, typical = [], []
        nominal = spec.by_vertex(spec.recorded.excess)
        for i, whole in enumerate(spec.by_vertex(~spec.amounts.censored)):
            amounts, large = (
                spec.thresholds[i] + spec.excesses[i],
                spec.excesses[i] > start[i],
            )
            excesses = spec.excesses[i][large & whole], nominal[i][large & whole]
            fitted.append(_untied_excess(*excesses, start[i], spec.thresholds[i]))
            typical.append(0.4 * np.median(np.r_[points[i], amounts[large]]))
        return self.build_above(b, start, fitted, np.array(typical), passed)

    def inverse_survival(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        tail, size = b.prior("tail_probability")[vertex], 1.0
        if b.spec.effects_on("tails"):
            tail = pt.sigmoid(pt.log(tail / (1 - tail)) + b.model["tail_level"])
            size = pt.exp(b.model["tail_size_level"])
        beyond = size * super().inverse_survival(b, vertex, pt.minimum(chance / tail, 1))
        # In the body, each flat piece adds the part of its width that the amount passes.
        knots, stop = b.spec.constants["knots"], b.prior("body_stop")[vertex]
        ones = pt.ones_like(tail)[:, None]
        ends = pt.concatenate([ones, pt.exp(pt.log1p(-stop).cumsum(axis=1)), 0 * ones], axis=1)
        passed = (ends[:, :-1] - ((chance - tail) / (1 - tail))[:, None]) / (
            ends[:, :-1] - ends[:, 1:]
        )
        upper = b.data("upper_share", _upper_share(knots))[vertex]
        widths = b.data("widths", np.diff(knots))[vertex]
        body = widths[:, ::2] * pt.clip(passed / (1 - upper), 0, 1)
        body += widths[:, 1::2] * pt.clip((passed - 1) / upper + 1, 0, 1)
        return body.sum(axis=1) + beyond

    def log_density(self, excess: Array, **draws: Array) -> Array:
        knots, chance = draws["knots"], draws["tail_probability"]
        piece = np.searchsorted(knots[1:-1], excess)
        heights = -np.diff(_above(draws["body_stop"][:, 0], knots)) / np.diff(knots)
        result, large = np.log((1 - chance) * heights)[:, piece], excess > knots[-1]
        result[:, large] = np.log(chance) + super().log_density(excess[large] - knots[-1], **draws)
        return result

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        knots, chance = draws["knots"], draws["tail_probability"]
        where, share = _bin_of(knots, excess)
        above = chance + (1 - chance) * _above(draws["body_stop"][:, 0], knots)[:, ::2]
        body = above[:, where + 1] + share * (above[:, where] - above[:, where + 1])
        return np.log(body) + super().log_survival(np.maximum(excess - knots[-1], 0), **draws)

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """The tail's distinct excesses and one from each flat piece of the body, with weights."""
        knots = constants["knots"]
        body, (tail, ties) = (
            excess[excess <= knots[-1]],
            super().condensed(excess[excess > knots[-1]]),
        )
        pieces = np.searchsorted(knots[1:-1], body)
        _, first, sizes = np.unique(pieces, return_index=True, return_counts=True)
        return np.r_[body[first], tail], np.r_[sizes, ties]

    def law(self, threshold: Array, **draws: Array) -> Frozen:
        def rows(values: Array) -> Array:
            return values.reshape(-1, len(threshold), 1 if values.ndim == 3 else values.shape[-1])

        knots = draws["knots"].reshape(-1, *draws["knots"].shape[-2:])
        body = HistogramLaw(knots + threshold[:, None], _above(rows(draws["body_stop"]), knots))
        given = {
            "c": rows(draws["shape"]),
            "loc": np.zeros((1, 1, 1)),
            "scale": rows(draws["scale"]),
        }
        point, chance = body.knots[..., -1:], rows(draws["tail_probability"])
        return Severity(SplicedLaw(body, GPDLaw(stats.genpareto, given), point, point, chance))


def _default_points(spec: "Spec") -> list[float]:
    """Each vertex's default splice point between body and tail, as a detrended excess.

    Rounding shows only in the amounts as recorded, so those decide how many amounts the tail has.
    """
    points, both = [], (spec.by_vertex(x) for x in (spec.recorded.excess, ~spec.amounts.censored))
    for every, nominal, whole in zip(spec.excesses, *both, strict=True):
        if not whole.any():
            # Every amount is at the limit, and so is nearly all of the law.
            points.append(0.999 * every.min())
            continue
        point, restated = splice_point(np.sort(nominal[whole])), np.sort(every[whole])
        if spec.amounts_move:
            below = int((nominal[whole] <= point).sum())
            top = restated[below - 1] if below else 0.0
            point = (top + restated[restated > top].min(initial=2 * restated[-1])) / 2
            point = min(point, restated[-1])
        points.append(point)
    return points


def _untied_excess(restated: Array, nominal: Array, start: float, threshold: float) -> Array:
    """The tail's detrended (``restated``) amounts less ``start``, with ties spread apart.

    Ties are found in ``nominal``, the amounts as recorded. All are excesses over ``threshold``.
    """
    size = nominal / restated
    spread = untied(threshold + nominal, threshold + start * size.min(initial=np.inf))
    excess = (spread - threshold) / size - start
    return np.where(excess > 0, excess, restated - start)


def _given_points(spec: "Spec", splice: Values) -> list[float]:
    points = np.asarray(index_of(spec.tree).vertices.arrange(splice, "splice"))
    for i, (vertex, floor) in enumerate(zip(spec.tree.vertices, spec.thresholds, strict=True)):
        top = spec.excesses[i].max()
        if points.ndim > 1 or not 0 < points[i] - floor < top:
            raise ValueError(
                f"The splice point of {vertex!r} must be one amount above {floor:g} and below "
                f"{floor + top:g}, its largest. Give each vertex "
                "its own, or leave splice= (--splice) out."
            )
    return (points - spec.thresholds).tolist()


def _knots(body: Array, floor: Array, top: float) -> Array:
    """The histogram's knots: the ends of the bins, with each bin's mean between its ends.

    The ends are quantiles; where ties leave too few, the widest bins are halved. A mean is of the
    amounts whose own threshold, their ``floor``, hid no part of the bin.
    """
    inner = np.quantile(body, np.arange(1, _BINS) / _BINS, method="lower") if len(body) else body
    ends = np.unique(np.r_[0, inner, top])
    # Amounts that differ by rounding alone are tied.
    ends = ends[np.r_[True, np.diff(ends)[1:] > 1e-9 * ends[2:], True]]
    while len(ends) <= _BINS:
        widest = np.diff(ends).argmax()
        ends = np.insert(ends, widest + 1, ends[widest : widest + 2].mean())
    where, width = np.searchsorted(ends[1:-1], body), np.diff(ends)
    fair = floor <= ends[where]
    sizes, sums = (np.bincount(where, fair * w, _BINS) for w in (1, body - ends[where]))
    share = np.where(sizes > 0, sums / np.maximum(sizes, 1) / width, 0.5)
    means = ends[:-1] + width * share.clip(_THINNEST, 1 - _THINNEST)
    return np.r_[np.c_[ends[:-1], means].ravel(), top]


def _upper_share(knots: Array) -> Array:
    """The share of each bin's chance that lies above its mean."""
    return (knots[..., 1::2] - knots[..., :-1:2]) / (knots[..., 2::2] - knots[..., :-1:2])


def _above(stop: Array, knots: Array) -> Array:
    """The histogram's survival function at each knot, from each bin's hazard ``stop``."""
    above = np.ones((*stop.shape[:-1], 2 * _BINS + 1))
    above[..., 2:-1:2], above[..., -1] = np.cumprod(1 - stop, axis=-1), 0
    above[..., 1::2] = above[..., 2::2] - np.diff(above[..., ::2]) * _upper_share(knots)
    return above


def _bins_of(knots: Array, amounts: "Amounts") -> tuple[Array, ...]:
    parts = np.split(amounts.excess, np.searchsorted(amounts.vertex, np.arange(1, len(knots))))
    return tuple(map(np.concatenate, zip(*map(_bin_of, knots, parts), strict=True)))


def _bin_of(knots: Array, excess: Array) -> tuple[Array, Array]:
    """The bin of each excess at one vertex, and the share of that bin's probability above it."""
    piece = np.searchsorted(knots[1:-1], excess)
    where, upper = piece // 2, _upper_share(knots)[piece // 2]
    rest = np.maximum(knots[piece + 1] - excess, 0) / np.diff(knots)[piece]
    return where, np.where(piece % 2, upper * rest, upper + (1 - upper) * rest)
