"""A position's figures by simulation, where the FFT cannot reach it.

Each draw has its own stream of random numbers, whatever the covers, so that two programmes meet the
same periods. A *twin* that the FFT does reach meets them too, and only their difference is
estimated. That takes out most of the noise, and all that comes from a heavy tail.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import compress
from typing import Any

import numpy as np

from ...core.arrays import Array, check_room
from ...core.messages import listing, warn
from ...core.progress import progress
from ...core.threads import threaded
from ...frequency.moments import product
from ...severity.ramp import WHOLE, Ramp
from ..engine.losses import Losses
from ..engine.reading import Figures
from . import estimates, transformed
from .claims import Claims, payments, simulated, work_of_a_period
from .route import Route, Side, route_of
from .terms import Clause

# The numbers that all the draws may take together, and the limits on one draw's periods.
_WORK, _FEWEST, _MOST = 4e7, 2000, 10**6
# So many periods lie past the highest VaR.
_IN_THE_TAIL = 20
# A larger relative standard error gets a warning.
_ROUGH = 0.02


@dataclass(frozen=True)
class Programme:
    """One side of some covers on a portfolio's independent ``parts``, and how to simulate it."""

    parts: tuple[Losses, ...]
    labels: Sequence[Any]
    clauses: tuple[Clause, ...] = ()
    side: Side = Side.NET
    periods: int | None = None
    seed: int = 0

    def __len__(self) -> int:
        return len(self.parts[0])

    @cached_property
    def route(self) -> Route | None:
        return route_of(self.parts, self.clauses, self.side)

    def amounts(self, claims: Claims, in_time: bool = False) -> Array:
        paid = payments(claims, self.clauses, in_time)
        if self.side is Side.LAST:
            return paid[-1]
        if self.side is Side.CEDED:
            return reduce(np.add, paid)
        return reduce(np.subtract, paid, claims.amount)

    @property
    def far_share(self) -> Array:
        """For each vertex, the part of a huge claim that falls to this side."""
        left = paid = np.ones(len(self.labels))
        for clause in self.clauses:
            paid = left * clause.covered * clause.share
            paid *= clause.each.slopes[-1] * clause.total.slopes[-1]
            left = left - paid
        return {Side.NET: left, Side.CEDED: 1 - left, Side.LAST: paid}[self.side].round(12)

    @property
    def largest_limit(self) -> float:
        """Of the covers that are no quota share."""
        limits = (
            min(np.inf if c.each.slopes[-1] else c.each.values[-1], c.most)
            for c in self.clauses
            if c.each != WHOLE or c.is_aggregate
        )
        return max(limits, default=0.0)

    def endless(self, order: int) -> Array:
        """Where this side has no mean (1) or no variance (2), (row, vertex)."""
        moments = (p.severities.mean if order == 1 else p.severities.square for p in self.parts)
        every = [np.isinf(m) + np.zeros((len(self), 1), bool) for m in moments]
        return np.hstack(every) & (self.far_share > 0)

    @cached_property
    def in_proportion(self) -> "Programme":
        """Quota shares that leave what this side has of huge claims."""
        shares = self.far_share
        quotas = (Clause(shares == one, 0, WHOLE, 1 - one) for one in np.unique(shares))
        return replace(self, clauses=tuple(quotas), side=Side.NET)

    @cached_property
    def twin(self) -> "Programme":
        """The nearest programme that the FFT reaches, with the same part of huge claims."""
        bare = [
            c.without_aggregate_terms()
            for c in self.clauses
            if c.each != WHOLE or not c.is_aggregate
        ]
        for count in range(len(bare), 0, -1) if self.side is not Side.LAST else ():
            twin = replace(self, clauses=tuple(bare[:count]))
            if twin.route is not None and np.array_equal(twin.far_share, self.far_share):
                return twin
        return self.in_proportion

    def count(self, level: float, pooled: bool = False) -> int:
        """The periods for each draw."""
        needed = int(np.ceil(_IN_THE_TAIL / (1 - level) / (len(self) if pooled else 1) - 1e-6))
        if self.periods is not None and self.periods < needed:
            raise ValueError(
                f"{self.periods:,} simulated periods are too few for the level {level:g}. Give "
                f"reinsure periods={needed:,} or more."
            )
        usual = np.clip(_WORK / work_of_a_period(self.parts) / len(self), _FEWEST, _MOST)
        count = self.periods or int(usual)
        count = max(min(count, 2 * _MOST // len(self)) if pooled else count, needed, 32)
        check_room(2 * count * len(self.labels) * (len(self) if pooled else 1), "The simulation")
        return count

    def each_draw(
        self, count: int, keep: Callable[[Claims], Array], read: Callable[[Array], Any]
    ) -> Iterator[Any]:
        """What ``read`` makes of all that ``keep`` gives for a draw's periods."""

        def one(row: int) -> Any:
            chunks = simulated(self.parts, row, count, np.random.default_rng([self.seed, row]))
            return read(np.concatenate([keep(claims) for claims in chunks]))

        with progress("Simulating the covers", len(self), len(self) > 20) as advance:
            for done, result in enumerate(threaded(one, range(len(self))), 1):
                advance(done)
                yield result


def _with_twin(programme: Programme, twin: Programme) -> Callable[[Claims], Array]:
    """Totals (period, the programme's or its twin's, vertex)."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, twin)], axis=1
    )


def _both(own: Array, twin: Array) -> Array:
    """From replicates: the figure and its error, and then those of its difference from the twin."""
    return np.concatenate([estimates.with_error(own), estimates.with_error(own - twin)])


def _best(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """Through the twin, or directly where that has less noise in the figures that ``judge``."""
    own, own_error, difference, error = found.swapaxes(0, 1)
    direct = (own_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    return np.where(direct, own, np.maximum(exact + difference, 0)), np.where(
        direct, own_error, error
    )


def risk(
    programme: Programme, levels: Array, tolerance: float, pooled: bool, of_var: bool
) -> tuple[Figures, dict[str, Array], int]:
    """The figures, the standard errors by name, and the periods of each draw."""
    twin, count = programme.twin, programme.count(levels.max(), pooled)
    assert twin.route is not None
    exact = transformed.risk(twin.route, levels, tolerance, pooled)[0]
    parts = exact.contribution
    if of_var:
        parts = exact.var[..., None] * transformed.shares_of_var(
            twin.route, levels, tolerance, pooled
        )

    def read(totals: Array) -> tuple[Array, Array]:
        own, others = totals.swapaxes(0, 1)
        tails = _both(*(estimates.tail(x, levels, of_var) for x in (own, others)))
        return tails, (own.sum(axis=1) - own.sum(axis=1).mean()) @ own / (len(own) - 1)

    keep = _with_twin(programme, twin)
    if pooled:
        found = [read(np.concatenate(list(programme.each_draw(count, keep, lambda x: x))))]
    else:
        found = list(programme.each_draw(count, keep, read))
    tails, covariance = map(np.stack, zip(*found, strict=True))
    known = np.dstack([exact.var, exact.contribution.sum(axis=2), parts])
    endless = programme.endless(2)
    figures, errors = _best(tails, known, bool(endless.any()), slice(1, 2))
    mean, mean_error = expected(programme, tolerance)
    if pooled:
        mean, endless = mean.mean(axis=0, keepdims=True), endless.any(axis=0, keepdims=True)
        mean_error = np.sqrt((mean_error**2).sum(keepdims=True)) / len(programme)
    # What no simulated period showed may still be as likely as one of them, and cost a limit.
    periods = count * (len(programme) if pooled else 1) * (1 - levels)
    finite = np.where(np.isinf(figures), 0, figures)
    size = np.minimum(programme.largest_limit, finite[..., 1:2]) / np.maximum(
        finite[..., 1:2], 1e-300
    )
    errors = np.hypot(errors, finite * size / periods[:, None] / 2)
    var, tvar, parts = figures[..., 0], figures[..., 1], figures[..., 2:]
    _warn_if_rough(errors[..., 1], tvar, count)
    whole = parts.sum(axis=2, keepdims=True)
    share = parts / np.where(np.isfinite(whole) & (whole > 0), whole, 1)
    named = {"VaR": errors[..., 0], "TVaR": errors[..., 1], "contribution": errors[..., 2:]}
    contribution = np.where(np.isfinite(whole), product(share, tvar[..., None]), parts)
    if of_var:
        # The parts are VaR's, so TVaR is carried whole.
        contribution = tvar[..., None]
    covariance = np.where(endless, np.inf, covariance)
    return Figures(var, contribution, share, mean, covariance), named | {"mean": mean_error}, count


def _warn_if_rough(error: Array, tvar: Array, count: int) -> None:
    if (rough := float(np.median(error / np.maximum(tvar, 1e-300)))) > _ROUGH:
        warn(
            f"This TVaR comes from {count:,} simulated periods a draw, and has a standard error "
            f"of {rough:.1%}, which widens its band. Give reinsure more periods=, and fewer draws "
            "with Portfolio.thin."
        )


def expected(programme: Programme, tolerance: float) -> tuple[Array, Array]:
    """E[X_v], and the standard error of their sum. Net and ceded add up to gross."""
    gross = np.hstack([part.expected() for part in programme.parts])
    other = replace(programme, side=Side.CEDED if programme.side is Side.NET else Side.NET)
    if other.route is not None and np.isfinite(gross).all():
        mean = np.maximum(gross - transformed.expected(other.route, tolerance), 0)
        return mean, np.zeros(len(mean))

    def read(totals: Array) -> Array:
        apart = totals[:, 0] - totals[:, 1]
        return estimates.with_error(estimates.means(np.c_[apart, apart.sum(axis=1)]))

    keep = _with_twin(programme, programme.in_proportion)
    found = np.stack(list(programme.each_draw(programme.count(0), keep, read)))
    return np.maximum(product(programme.far_share, gross) + found[:, 0, :-1], 0), found[:, 1, -1]


def exceedance(
    programme: Programme, amounts: Array, tolerance: float, largest: bool
) -> tuple[Array, Array, int]:
    """As `transformed.exceedance`, with standard errors and the periods of each draw."""
    twin, count = programme.twin, programme.count(0)
    assert twin.route is not None
    exact = transformed.exceedance(twin.route, amounts, tolerance, largest)

    def keep(claims: Claims) -> Array:
        if largest:
            return _largest(programme, twin, claims)
        return _with_twin(programme, twin)(claims).sum(axis=2)

    def read(totals: Array) -> Array:
        return _both(*(estimates.exceedance(own, amounts) for own in totals.T))

    found = np.stack(list(programme.each_draw(count, keep, read)))
    heavy = bool(programme.endless(2).any())
    chance, premium = (
        _best(found[..., [n]], exact[..., [n]], heavy and n == 1, slice(None)) for n in range(2)
    )
    figures, errors = np.concatenate([chance, premium], axis=-1)
    figures[..., 0] = np.minimum(figures[..., 0], 1)
    unseen = np.c_[1 + 0 * amounts, np.maximum(amounts, twin.route.scale.claim)] / count
    return figures, np.hypot(errors, unseen), count


def _largest(programme: Programme, twin: Programme, claims: Claims) -> Array:
    return np.stack([claims.largest(one.amounts(claims, True)) for one in (programme, twin)], 1)


def largest_quantiles(programme: Programme, levels: Array, tolerance: float) -> tuple[Array, Array]:
    """As `transformed.largest_quantiles`, with standard errors."""
    twin, count = programme.twin, programme.count(levels.max())
    assert twin.route is not None
    exact = transformed.largest_quantiles(twin.route, levels, tolerance)

    def read(totals: Array) -> Array:
        return _both(*(estimates.tail(own[:, None], levels, False)[..., :1] for own in totals.T))

    found = np.stack(list(programme.each_draw(count, partial(_largest, programme, twin), read)))
    figures, errors = _best(found, exact[..., None], False, slice(None))
    return figures[..., 0], errors[..., 0]


def layers(programme: Programme, ramps: Sequence[Ramp]) -> tuple[Array, Array]:
    """As `transformed.layers`, with standard errors."""
    count, width = programme.count(0), len(programme.labels)
    if any(ramp.slopes[-1] for ramp in ramps) and (endless := programme.endless(2)).any():
        raise ValueError(
            "This cover has no limit and can only be simulated, but the claims at "
            f"{listing(compress(programme.labels, endless.any(axis=0)))} have no variance in some "
            "draws, so its price would not settle. Give it a limit."
        )

    def read(totals: Array) -> Array:
        found = (estimates.exceedance(ramp(totals), np.zeros(1)) for ramp in ramps)
        return estimates.with_error(np.concatenate(list(found), axis=1))

    def keep(claims: Claims) -> Array:
        return claims.by_period(programme.amounts(claims), width).sum(axis=1)

    figures, errors = np.stack(list(programme.each_draw(count, keep, read)), axis=1)
    size = max(part.severities.typical for part in programme.parts)
    return figures, np.hypot(errors, np.array([1, size]) / count)
