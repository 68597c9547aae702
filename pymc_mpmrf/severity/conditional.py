"""The distribution of the amount at one vertex, given the occurrence's latent intensity z.

It follows the one-factor Gaussian copula of `frequency.intensity`. The quadrature is our own.

Let q be the chance that the occurrence hits the vertex, S the severity's survival function, ρ the
loading and s = √(1 − ρ²). With u = q·S(b), the amount's survival function is G(u) = Φ((ρ·z +
Φ⁻¹(u))/s), and it has an atom at 0 for the misses. A limited mean is an integral of G, taken over
*panels*: intervals that end at every atom and on which Φ⁻¹(u) changes little. A panel counts with G
at its exact mean of u, plus a term in G''. Over z, G averages to u and G'' to 0, so each vertex
keeps its severity exactly, whatever the panels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.arrays import Array, Indexer, floats
from ..core.compiling import kernel
from ..core.normal import ROOT_TWO_PI, cdf_and_density
from ..frequency.intensity import given_intensity
from .base import SAME, AmountLaw, as_block, bisected, reach_of
from .blocks import Severities

# Panels are placed between these values of Φ⁻¹(u), and to about a millionth of their amount.
_REACH, _ROUNDS = 6.5, 24
# Φ is 0 to rounding below this.
_NOTHING = -8.5
# Past this u, differences of limited means have too few digits for a product of two large amounts.
_HEAD = 1e-7


class _Panels(NamedTuple):
    """Quadrature intervals of the amount, over which its survival probability u is integrated.

    ``width``, ``score`` (Φ⁻¹ of the mean u) and ``spread`` (half the variance of Φ⁻¹(u)) are
    (vertex, interval). ``ends`` (vertex, point) counts the intervals below each amount asked for.
    """

    width: Array
    score: Array
    spread: Array
    ends: Array


class Margins:
    """One draw's marginal severities, with quadrature intervals shared by all event intensities.

    Each vertex has a ``hit`` probability and a copula ``loading`` ρ. Up to the amount ``top``, the
    normal score changes by at most ``fineness``·√(1 − ρ²) on an interval. The latest are cached.
    """

    def __init__(
        self, law: AmountLaw, hit: Array, loading: Array, top: float, fineness: float
    ) -> None:
        self.law, self.hit, self.loading, self.top, self.fineness = law, hit, loading, top, fineness
        self._parts: dict[bytes, Margins] = {}
        self._last: tuple[Array, _Panels] | None = None

    def take(self, columns: Indexer) -> "Margins":
        chosen = np.arange(len(self.hit))[columns]
        if len(chosen) == len(self.hit):
            return self
        if (key := chosen.tobytes()) not in self._parts:
            given = self.law.take(slice(None), chosen), self.hit[chosen], self.loading[chosen]
            self._parts[key] = Margins(*given, self.top, self.fineness)
        return self._parts[key]

    @cached_property
    def _breaks(self) -> Array:
        """The amounts that end quadrature intervals, besides those asked for: (vertex, break)."""
        first = self.hit * self.law.survival(np.zeros(1)).ravel()
        first = np.clip(special.ndtri(first * (1 - 1e-9)), -_REACH, _REACH)
        count = ((first + _REACH) / (self.fineness * np.sqrt(1 - self.loading**2))).max()
        scores = np.linspace(first, -_REACH, 2 * int(count) + 4).T[None]
        chances = special.ndtr(scores) / self.hit[:, None]
        if self.law.has_inverse:
            wanted = np.minimum(chances[0, :, ::2], 1)
            columns = np.arange(len(wanted)).repeat(wanted.shape[1])
            found = self.law.inverse_survival(wanted.ravel(), 0 * columns, columns)
            found = np.minimum(found, self.top).reshape(wanted.shape)
        else:
            given = chances[..., ::2], chances[..., 1::2], 1e-12 * self.top, self.top
            (found,) = bisected(self.law, *given, _ROUNDS)
        atoms = np.r_[0, (atoms := self.law.atoms())[atoms < self.top]]
        return np.c_[found, np.broadcast_to(atoms, (len(found), len(atoms)))]

    def panels(self, x: Array) -> _Panels:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = (
                x,
                self._made(np.broadcast_to(as_block(x)[0], (len(self.hit), x.shape[-1]))),
            )
        return self._last[1]

    def _made(self, x: Array) -> _Panels:
        edges = np.c_[np.minimum(self._breaks, x.max(initial=0)), x]
        order = edges.argsort(axis=1, kind="stable")
        edges, rank = np.take_along_axis(edges, order, 1), np.empty_like(order)
        np.put_along_axis(rank, order, np.arange(edges.shape[1]), 1)
        width = np.diff(edges)
        (at_edges,), (midway,) = (
            self.law.limited_moment(at[None]) for at in (edges, edges[:, 1:] - width / 2)
        )
        scale = self.hit[:, None] / np.where(width > 0, width, np.inf)
        score = np.clip(special.ndtri(np.clip(np.diff(at_edges) * scale, 0, 1)), -40, 40)
        # The means of u on a panel's halves give its slope, and so its variance.
        fall = 2 * (2 * midway - at_edges[:, 1:] - at_edges[:, :-1]) * scale
        fall *= ROOT_TWO_PI * np.exp(np.minimum(score**2 / 2, 50))
        spread = np.minimum(fall**2, self.fineness**2) / 6
        return _Panels(width, score, spread, np.ascontiguousarray(rank[:, -x.shape[1] :]))


@dataclass(frozen=True)
class Conditional(AmountLaw):
    """The amount's distribution given the occurrence's intensity, with a row for each ``z``."""

    margins: Margins
    z: Array

    @property
    def is_discrete(self) -> bool:
        return self.margins.law.is_discrete

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.z), len(self.margins.hit)

    def take(self, rows: Indexer, columns: Indexer) -> "Conditional":
        return Conditional(self.margins.take(columns), self.z[rows])

    def _given(self, survival: Array) -> Array:
        hit, loading = self.margins.hit[:, None], self.margins.loading[:, None]
        return given_intensity(hit * survival, loading, self.z[:, None, None])

    def survival(self, x: Array) -> Array:
        return self._given(self.margins.law.survival(x))

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        assert order == 1
        return _integrals(self.margins.panels(x), self.margins.loading, floats(self.z))

    def moment(self, order: int) -> Array:
        """The conditional mean (order 1 only).

        The far tail is integrated on a log scale, and rescaled to match the marginal mean.
        """
        assert order == 1
        law, hit, loading = self.margins.law, self.margins.hit, self.margins.loading
        top = np.array([self.margins.top])
        # Far out, a law on the integers would need too long a table.
        amounts = top * np.exp(_OUTWARD[: 8 if law.is_discrete else None])
        with np.errstate(all="ignore"):
            chances = np.nan_to_num(hit[:, None] * law.survival(amounts)[0])
        width = np.broadcast_to(amounts * _WEIGHTS[: len(amounts)], chances.shape).copy()
        score = np.clip(special.ndtri(np.clip(chances, 0, 1)), -40, 40)
        ends = np.full((len(hit), 1), len(amounts))
        tail = _integrals(_Panels(width, score, 0 * score, ends), loading, floats(self.z))
        found = (width * chances).sum(axis=1)[:, None]
        rest = hit[:, None] * np.maximum(law.moment(1) - law.limited_moment(top), 0)[0]
        with np.errstate(all="ignore"):
            scale = np.where(found > 0, np.minimum(rest / found, 2), 0)
        return np.where(np.isinf(rest), np.inf, self.limited_moment(top) + tail * scale)

    def density(self, x: Array) -> Array:
        law, hit, loading = (
            self.margins.law,
            self.margins.hit[:, None],
            self.margins.loading[:, None],
        )
        score, noise = (
            np.clip(special.ndtri(hit * law.survival(x)), -38, 8.3),
            np.sqrt(1 - loading**2),
        )
        given = (loading * self.z[:, None, None] + score) / noise
        return hit * law.density(x) * np.exp((score**2 - given**2) / 2) / noise

    def atoms(self, above: float = 0.0) -> Array:
        return self.margins.law.atoms(above)

    def masses(self, top: float) -> tuple[Array, Array]:
        amounts, masses = self.margins.law.masses(top)
        amounts, which = np.unique(np.r_[0, amounts], return_inverse=True)
        after = self.margins.law.survival(amounts * (1 + SAME))
        before = self._given(after + np.bincount(which, np.r_[0, masses])).ravel()
        masses = np.r_[1, before[1:]] - self._given(after).ravel()
        return amounts[masses > 0], masses[masses > 0]


def _outward() -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights in log(amount), on widening intervals to a factor 1e60."""
    edges = np.expm1(np.linspace(0, np.log1p(140 / 2), 48)) * 2
    points, weights = special.roots_legendre(4)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


_OUTWARD, _WEIGHTS = _outward()


def given_intensities(
    severities: Severities, hit: Array, loading: Array, z: Array, top: float | None, fineness: float
) -> Severities:
    """One draw's severities conditional on the intensity, with a row for each value of ``z``.

    They are accurate up to the amount ``top``, or for means if that is None. ``hit`` and
    ``loading`` are (vertex,), and ``z`` is (node,).
    """

    def block(vertices: Array, law: AmountLaw) -> Conditional:
        reach = reach_of(law, _HEAD) if top is None else top
        return Conditional(Margins(law, hit[vertices], loading[vertices], reach, fineness), z)

    return Severities(tuple((at, block(at, law)) for at, law in severities.blocks))


@kernel
def _integrals(panels: _Panels, loading: Array, z: Array) -> Array:
    """A claim's limited means given each latent intensity ``z``, as (z, vertex, limit)."""
    count = panels.width.shape[1]
    result = np.empty((len(z), len(loading), panels.ends.shape[1]))
    terms, running, highest = np.empty(count), np.zeros(count + 1), np.empty(count)
    for column in range(len(loading)):
        width, score, spread = panels.width[column], panels.score[column], panels.spread[column]
        inverse, most = 1 / np.sqrt(1 - loading[column] ** 2), -np.inf
        for n in range(count - 1, -1, -1):
            highest[n] = most = max(most, score[n])
        used = 0
        for node in range(len(z)):
            shift = loading[column] * z[node]
            while used < count and (shift + highest[used]) * inverse > _NOTHING:
                used += 1
            for n in range(used):
                given = (shift + score[n]) * inverse
                cdf, density = cdf_and_density(given)
                bend = density * (score[n] - given * inverse) * inverse
                terms[n] = width[n] * (cdf + bend * spread[n])
            total = 0.0
            for n in range(used):
                total += terms[n]
                running[n + 1] = total
            out, ends = result[node, column], panels.ends[column]
            for n in range(len(ends)):
                out[n] = running[np.uint64(min(ends[n], used))]
    return result
