"""A position's figures by simulation, where the FFT cannot reach it.

Each draw has its own stream of random numbers, whatever the covers, so that two programmes meet the
same periods. A *control* that the FFT does reach meets them too, and only their difference is
estimated. That takes out most of the noise, and all that comes from a heavy tail.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import compress

import numpy as np

from ....core.arrays import Array
from ....core.messages import listing, warn
from ....frequency.moments import product
from ....severity.payoff import Payoff
from ...covers.claims import Claims
from ...covers.compound_form import CompoundForm, Side, compound_form_of
from ...covers.programme import Programme
from ..multiresolution import solver as transformed
from ..multiresolution.risk_measures import RiskMeasures
from . import jackknife as estimates

# A loss too rare to be simulated is taken to be at most this many claims, or else TVaR.
_LARGE = 30
# A larger relative standard error gets a warning.
_ROUGH = 0.02


def _with_control(programme: Programme, control: Programme) -> Callable[[Claims], Array]:
    """Totals (period, the programme's or its control's, vertex)."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, control)], axis=1
    )


def _both(own: Array, control: Array) -> Array:
    """From replicates: the figure and its error, then those of its difference from the control."""
    return np.concatenate([estimates.with_error(own), estimates.with_error(own - control)])


def _best(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """Through the control, or directly where that has less noise in the figures that ``judge``."""
    own, own_error, difference, error = found.swapaxes(0, 1)
    direct = (own_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    figures = np.where(direct, own, np.maximum(exact + difference, 0))
    return figures, np.where(direct, own_error, error)


def _exact(
    form: CompoundForm, levels: Array, tolerance: float, pooled: bool, of_var: bool
) -> tuple[Array, Array]:
    """In the forms of `estimates.tail` and `estimates.covariance`."""
    exact = transformed.risk(form, levels, tolerance, pooled)[0]
    parts = exact.contribution
    if of_var:
        parts = exact.var[..., None] * transformed.shares_of_var(form, levels, tolerance, pooled)
    covariance = np.c_[exact.covariance.sum(axis=1), exact.covariance]
    return np.dstack([exact.var, exact.contribution.sum(axis=2), parts]), covariance


def risk(
    programme: Programme, levels: Array, tolerance: float, pooled: bool, of_var: bool
) -> tuple[RiskMeasures, dict[str, Array], int]:
    """The figures, the standard errors by name, and the periods of each draw."""
    control, count = programme.control, programme.count(levels.max(), pooled)
    assert control.form is not None

    def read(totals: Array) -> tuple[Array, Array]:
        own, others = totals.swapaxes(0, 1)
        tails = _both(*(estimates.tail(x, levels, of_var) for x in (own, others)))
        return tails, _both(*map(estimates.covariance, (own, others)))

    keep, endless = _with_control(programme, control), programme.endless
    mean, mean_error = expected(programme, tolerance)
    if pooled:
        found = [read(np.concatenate(list(programme.each_draw(count, keep, lambda x: x))))]
        mean, endless = mean.mean(axis=0, keepdims=True), endless.any(axis=0, keepdims=True)
        mean_error = np.sqrt((mean_error**2).sum(keepdims=True)) / len(programme)
    else:
        found = list(programme.each_draw(count, keep, read))
    tails, covariance = map(np.stack, zip(*found, strict=True))
    exact, exact_covariance = _exact(control.form, levels, tolerance, pooled, of_var)
    figures, errors = _best(tails, exact, bool(endless.any()), slice(1, 2))
    covariance = _best(covariance, exact_covariance, bool(endless.any()), slice(1))[0][:, 1:]
    beyond = count * (len(programme) if pooled else 1) * (1 - levels)
    errors = np.hypot(errors, _unseen(figures, programme) / beyond[:, None])
    var, tvar, parts = figures[..., 0], figures[..., 1], figures[..., 2:]
    _warn_if_rough(errors[..., 1], tvar, count)
    whole = parts.sum(axis=2, keepdims=True)
    share = parts / np.where(np.isfinite(whole) & (whole > 0), whole, 1)
    # With the parts of VaR, TVaR is carried whole.
    parts = np.where(np.isfinite(whole), product(share, tvar[..., None]), parts)
    parts, covariance = tvar[..., None] if of_var else parts, np.where(endless, np.inf, covariance)
    named = {"VaR": errors[..., 0], "TVaR": errors[..., 1], "contribution": errors[..., 2:]}
    return RiskMeasures(var, parts, share, mean, covariance), named | {"mean": mean_error}, count


def _unseen(figures: Array, programme: Programme) -> Array:
    """What no simulated period showed may still be as likely as one, and cost half a limit."""
    finite = np.where(np.isinf(figures), 0, figures)
    tvar, claim = finite[..., 1:2], programme.usual_claim
    size = np.minimum(programme.largest_limit, np.maximum(tvar, _LARGE * claim)) / 2
    return size * np.where(tvar > 0, finite / np.maximum(tvar, 1e-300), 1)


def _warn_if_rough(error: Array, tvar: Array, count: int) -> None:
    if (rough := float(np.median(error / np.maximum(tvar, 1e-300)))) > _ROUGH:
        warn(
            f"This TVaR comes from {count:,} simulated periods a draw, and has a standard error "
            f"of {rough:.1%}, which widens its band. Give reinsure more periods=, and fewer draws "
            "with Portfolio.thin; on the command line, use --simulated-periods."
        )


def _ceded_mean(programme: Programme, tolerance: float) -> Array | None:
    """Means add up, so it is enough that the FFT reaches each cover by itself."""
    clauses = programme.clauses
    forms = [
        compound_form_of(programme.parts, clauses[: n + 1], Side.LAST) for n in range(len(clauses))
    ]
    if any(form is None for form in forms):
        return None
    return reduce(np.add, (transformed.expected(r, tolerance) for r in forms if r is not None))


def expected(programme: Programme, tolerance: float) -> tuple[Array, Array]:
    """E[X_v], and the standard error of their sum. Net and ceded add up to gross."""
    gross = np.hstack([part.expected() for part in programme.parts])
    if (key := (programme.clauses, tolerance)) not in programme.means:
        programme.means[key] = _ceded_mean(programme, tolerance)
    ceded = programme.means[key]
    if ceded is not None and (programme.side is Side.CEDED or np.isfinite(ceded).all()):
        mean = ceded if programme.side is Side.CEDED else np.maximum(gross - ceded, 0)
        return mean, np.zeros(len(mean))

    def read(totals: Array) -> Array:
        apart = totals[:, 0] - totals[:, 1]
        return estimates.with_error(estimates.means(np.c_[apart, apart.sum(axis=1)]))

    keep = _with_control(programme, programme.in_proportion)
    found = np.stack(list(programme.each_draw(programme.count(0), keep, read)))
    return np.maximum(product(programme.far_share, gross) + found[:, 0, :-1], 0), found[:, 1, -1]


def exceedance(
    programme: Programme, amounts: Array, tolerance: float, largest: bool
) -> tuple[Array, Array, int]:
    """As `transformed.exceedance`, with standard errors and the periods of each draw."""
    control, count = programme.control, programme.count(0)
    assert control.form is not None
    exact = transformed.exceedance(control.form, amounts, tolerance, largest)

    def keep(claims: Claims) -> Array:
        if largest:
            return _largest(programme, control, claims)
        return _with_control(programme, control)(claims).sum(axis=2)

    def read(totals: Array) -> Array:
        return _both(*(estimates.exceedance(own, amounts) for own in totals.T))

    found = np.stack(list(programme.each_draw(count, keep, read)))
    heavy = bool(programme.endless.any())
    chance, premium = (
        _best(found[..., [n]], exact[..., [n]], heavy and n == 1, slice(None)) for n in range(2)
    )
    figures, errors = np.concatenate([chance, premium], axis=-1)
    figures[..., 0] = np.minimum(figures[..., 0], 1)
    unseen = np.c_[1 + 0 * amounts, np.maximum(amounts, control.form.scale.claim)] / count
    return figures, np.hypot(errors, unseen), count


def _largest(programme: Programme, control: Programme, claims: Claims) -> Array:
    return np.stack([claims.largest(one.amounts(claims, True)) for one in (programme, control)], 1)


def largest_quantiles(programme: Programme, levels: Array, tolerance: float) -> tuple[Array, Array]:
    """As `transformed.largest_quantiles`, with standard errors."""
    control, count = programme.control, programme.count(levels.max())
    assert control.form is not None
    exact = transformed.largest_quantiles(control.form, levels, tolerance)

    def read(totals: Array) -> Array:
        return _both(*(estimates.tail(own[:, None], levels, False)[..., :1] for own in totals.T))

    found = np.stack(list(programme.each_draw(count, partial(_largest, programme, control), read)))
    figures, errors = _best(found, exact[..., None], False, slice(None))
    # Where no period differs from its control, one still might have.
    unseen = found[:, 1, :, 0] / np.sqrt(count * (1 - levels))
    return figures[..., 0], np.hypot(errors[..., 0], unseen)


def layers(programme: Programme, payoffs: Sequence[Payoff]) -> tuple[Array, Array]:
    """As `transformed.layers`, with standard errors."""
    count, width = programme.count(0), len(programme.labels)
    if any(payoff.slopes[-1] for payoff in payoffs) and (endless := programme.endless).any():
        raise ValueError(
            "This cover has no limit and can only be simulated, but the claims at "
            f"{listing(compress(programme.labels, endless.any(axis=0)))} have no variance in some "
            "draws, so its price would not settle. Give it a limit."
        )

    def read(totals: Array) -> Array:
        # An aggregate deductible leaves a total that is exactly an attachment, but for rounding.
        found = (
            estimates.exceedance(payoff(totals * (1 - 1e-11)), np.zeros(1)) for payoff in payoffs
        )
        return estimates.with_error(np.concatenate(list(found), axis=1))

    def keep(claims: Claims) -> Array:
        return claims.by_period(programme.amounts(claims), width).sum(axis=1)

    figures, errors = np.stack(list(programme.each_draw(count, keep, read)), axis=1)
    return figures, np.hypot(errors, np.array([1, programme.usual_claim]) / count)
