"""What each cover is expected to pay, its premiums, and the capital that it saves.

With reinstatements, the premium P solves P·(1 + E[reinstated]/limit) = E[paid], where each
reinstated amount counts at its own rate. The technical premium solves the same with both means
under a distortion (Mata 2000, ASTIN Bulletin 30).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...frequency.moments import product
from ...severity.payoff import WHOLE, Payoff
from ..accuracy import Accuracy
from ..covers.compound_form import Side
from ..covers.programme import Programme
from ..covers.terms import Clause, Cover
from ..distortion import Distortion
from ..engine.problem import LayersProblem, SavingsProblem
from ..engine.solve import solve
from ..engine.solver import Estimate, names_of
from .holding import Holding

# A loss that is this close to the end of a layer reaches it.
_NEARLY = 1e-9
_PRICES = "expected_loss", "attachment_probability", "exhaustion_probability", "pure_premium"
_QUOTED = "premium", "cost"
_LOADED = "technical_premium", "rate_on_line", "margin"


def summary(
    left: Sequence[Holding],
    covers: dict[str, Cover],
    levels: Array,
    accuracy: Accuracy,
    distortion: Distortion | None,
) -> xr.Dataset:
    """Each cover's expected loss, premiums and capital saved, for `Book.summary`.

    ``left`` has the retained losses before the first cover, and after each.
    """
    pairs = zip(left[1:], covers.values(), strict=True)
    each, used = zip(
        *(_prices(net.programme, cover, accuracy, distortion) for net, cover in pairs), strict=True
    )
    prices, (saved, noise, solvers) = np.stack(each, axis=-1), _savings(left, levels, accuracy)
    # TVaR is subadditive, which bounds what a remote cover saves better than the tolerance.
    most = (prices[0, 0] + 3 * prices[1, 0])[:, None] / (1 - levels[:, None])
    saved = np.stack([np.clip(saved, 0, most), np.minimum(noise, most)])
    result = xr.Dataset(
        attrs={"tolerance": accuracy.tolerance, "solver": names_of(*used, *solvers)}
    )
    label, names = left[0].batch.label, list(covers)
    figures = dict(zip(_PRICES + _QUOTED + _LOADED, prices.swapaxes(0, 1), strict=False))
    figures["capital_saved"], quoted = saved, {name: figures.pop(name) for name in _QUOTED}
    if distortion is not None:
        figures["margin_per_capital"] = _ratio(figures.pop("margin")[:, :, None], saved)
        result.attrs["distortion"] = str(distortion)
    if any(cover.premium is not None for cover in covers.values()):
        figures |= quoted | {"cost_per_capital": _ratio(quoted["cost"][:, :, None], saved)}
    # The distortion's figures come last, since users' code may rely on the order of the others.
    order = sorted(figures, key=lambda name: name not in (*_PRICES, "capital_saved"))
    for n, suffix in enumerate(("", "_error")):
        for name in order:
            values = figures[name][n]
            axes: dict[str, Any] = {"kappa": levels} if values.ndim == 3 else {}
            if not n or np.nan_to_num(values).any():
                result[name + suffix] = label(values, **axes, cover=names)
    return result


def _savings(
    left: Sequence[Holding], levels: Array, accuracy: Accuracy
) -> tuple[Array, Array, list[Estimate]]:
    """The TVaR that each cover saves, its standard error, and the estimates behind them.

    Both arrays are (row, level, cover).
    """
    if not all(net.programme.form for net in left):
        found = solve(SavingsProblem(left[-1].programme, levels), accuracy)
        return (
            found["saved"],
            found.standard_errors["saved"],
            [left[0].tail(levels, accuracy), found],
        )
    tails = [net.tail(levels, accuracy) for net in left]
    capital = np.stack([tail["contribution"].sum(axis=2) for tail in tails], axis=-1)
    none = np.zeros(capital.shape[:2])
    noise = np.stack([tail.standard_errors.get("TVaR", none) for tail in tails], axis=-1)
    with np.errstate(invalid="ignore"):
        return -np.diff(capital), np.hypot(noise[..., 1:], noise[..., :-1]), tails


def _ratio(margin: Array, saved: Array) -> Array:
    """A margin or cost per unit of capital saved; NaN where no capital is saved.

    The arguments and the result each stack a value and its standard error.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        capital = np.where(saved[0] > 0, saved[0], np.nan)
        ratio = margin[0] / capital
        return np.stack([ratio, np.hypot(margin[1], product(ratio, saved[1])) / capital])


def _prices(
    programme: Programme, cover: Cover, accuracy: Accuracy, distortion: Distortion | None
) -> tuple[Array, Estimate]:
    """The last cover's expected loss, chances of attachment and exhaustion, premiums and cost.

    The array is (2, quantity, draw): values, then standard errors. The quantities are named in
    `_PRICES`, `_QUOTED` and, with a distortion, `_LOADED`. The solver's estimate comes with it.
    """
    *earlier, clause = programme.clauses

    def layers(each: Payoff, payoffs: list[Payoff], **options: Any) -> Estimate:
        """Solve for some ``payoffs`` of the period's sum of the payments ``each``."""
        last = Clause(clause.covered, clause.unit, each, tower=clause.tower)
        layer = replace(programme, clauses=(*earlier, last), side=Side.LAST)
        return solve(LayersProblem(layer, payoffs=tuple(payoffs), **options), accuracy)

    rates = np.broadcast_to(cover.reinstatement_rates, cover.reinstatements or 0)
    # The premium for reinstating, as a multiple of the first, is a payoff of the layer's sum too.
    payoffs = [clause.total]
    if rates.any():
        starts = clause.deductible + cover.limit * np.arange(len(rates) + 1)
        payoffs.append(Payoff.of([0, *starts], [0, *rates, 0]))
    payoffs += [_end_of(clause.total)] if clause.most < np.inf else []
    found = layers(clause.each, payoffs, distortion=distortion, unpriced=int(clause.most < np.inf))
    exhausted = _with_error(found, "probability", -1) * (clause.most < np.inf)
    if clause.most == np.inf and cover.limit < np.inf:
        whole_limit = layers(_end_of(clause.each), [WHOLE], for_means=False)
        exhausted = _with_error(whole_limit, "probability", 0)

    def premiums(name: str) -> Array:
        """The premiums paid with reinstatements, as a multiple of the initial premium."""
        return 1 + _with_error(found, name, 1)[0] / cover.limit if rates.any() else np.ones(1)

    loss = clause.share * _with_error(found, "mean", 0)
    if not found.standard_errors:
        programme.known[replace(programme, side=Side.LAST).terms, accuracy] = loss[0]
    figures = [loss, _with_error(found, "probability", 0), exhausted, loss / premiums("mean")]
    quote = np.nan if cover.premium is None else cover.premium
    figures += [0 * loss + [[quote], [0]], np.stack([quote * premiums("mean") - loss[0], loss[1]])]
    if distortion is not None:
        technical = clause.share * _with_error(found, "price", 0) / premiums("price")
        line = clause.share * min(cover.limit, clause.most)
        with np.errstate(invalid="ignore"):
            margin = technical * premiums("mean") - loss * [[1], [0]]
        figures += [technical, technical / (line if line < np.inf else np.nan), margin]
    return np.stack(figures, 1), found


def premiums_paid(programme: Programme, cover: Cover, accuracy: Accuracy) -> Array:
    """The last cover's expected premiums, as a multiple of its initial premium: (row,).

    It is above 1 by the expected premiums for reinstatements.
    """
    if not (cover.reinstatements and np.any(cover.reinstatement_rates)):
        return np.ones(len(programme))
    known = programme.known if programme.has_one_sum else {}
    if (key := (programme.terms, cover.reinstatement_rates, accuracy)) not in known:
        figures = _prices(programme, replace(cover, premium=1), accuracy, None)[0][0]
        known[key] = figures[(_PRICES + _QUOTED).index("cost")] + figures[0]
    return known[key]


def _with_error(found: Estimate, name: str, payoff: int) -> Array:
    """A solved quantity, such as "mean", of one payoff, and its standard error: (2, draw)."""
    values = found[name].reshape(found["mean"].shape)
    return np.stack([values, found.standard_errors.get(name, np.zeros(values.shape))])[..., payoff]


def _end_of(layer: Payoff) -> Payoff:
    """A payoff that is positive just when this layer is exhausted."""
    end = layer.knots[-1] * (1 if layer.steps[-1] else 1 - _NEARLY)
    return Payoff.layer(end, layer.most)
