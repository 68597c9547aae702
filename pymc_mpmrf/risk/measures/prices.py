"""What each cover is expected to pay, its pure premium, and the capital that it saves.

With reinstatements, the premium P solves P·(1 + E[reinstated]/limit) = E[paid], where each
reinstated amount counts at its own rate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...severity.payoff import WHOLE, Payoff
from ..accuracy import Accuracy
from ..covers.compound_form import Side
from ..covers.programme import Programme
from ..covers.terms import Clause, Cover
from ..engine.problem import LayersProblem
from ..engine.solve import solve
from ..engine.solver import Estimate, names_of
from .holding import Holding

# A loss that is this close to the end of a layer reaches it.
_NEARLY = 1e-9
_PRICES = "expected_loss", "attachment_probability", "exhaustion_probability", "pure_premium"


def summary(
    left: Sequence[Holding], covers: dict[str, Cover], levels: Array, accuracy: Accuracy
) -> xr.Dataset:
    """That of `Book`, from what is ``left`` before the first cover and after each."""
    pairs = zip(left[1:], covers.values(), strict=True)
    each, used = zip(
        *(_prices(own.programme, cover, accuracy) for own, cover in pairs), strict=True
    )
    prices, tails = np.stack(each, axis=-1), [own.tail(levels, accuracy) for own in left]
    capital = np.stack([tail["contribution"].sum(axis=2) for tail in tails], axis=-1)
    none = np.zeros(capital.shape[:2])
    noise = np.stack([tail.standard_errors.get("TVaR", none) for tail in tails], axis=-1)
    # TVaR is subadditive, which bounds what a remote cover saves better than the tolerance.
    most = (prices[0, 0] + 3 * prices[1, 0])[:, None] / (1 - levels[:, None])
    with np.errstate(invalid="ignore"):
        saved = np.clip(-np.diff(capital), 0, most), np.hypot(noise[..., 1:], noise[..., :-1])
    result = xr.Dataset(attrs={"tolerance": accuracy.tolerance, "solver": names_of(*used, *tails)})
    label, names = left[0].batch.label, list(covers)
    for n, suffix in enumerate(("", "_error")):
        for name, values in zip(_PRICES, prices[n], strict=True):
            if not n or values.any():
                result[name + suffix] = label(values, cover=names)
        if not n or saved[n].any():
            result["capital_saved" + suffix] = label(saved[n], kappa=levels, cover=names)
    return result


def _prices(programme: Programme, cover: Cover, accuracy: Accuracy) -> tuple[Array, Estimate]:
    """Of its last cover: the `_PRICES` and their standard errors, as (2, figure, row)."""
    *earlier, clause = programme.clauses

    def layers(each: Payoff, payoffs: list[Payoff], for_means: bool = True) -> Estimate:
        """Of the period's sum of one payoff."""
        clauses = *earlier, Clause(clause.covered, clause.unit, each)
        layer = replace(programme, clauses=clauses, side=Side.LAST)
        return solve(LayersProblem(layer, payoffs=tuple(payoffs), for_means=for_means), accuracy)

    rates = np.broadcast_to(cover.reinstatement_rates, cover.reinstatements or 0)
    # The premium for reinstating, as a multiple of the first, is a payoff of the layer's sum too.
    payoffs = [clause.total]
    if rates.any():
        starts = clause.deductible + cover.limit * np.arange(len(rates) + 1)
        payoffs.append(Payoff.of([0, *starts], [0, *rates, 0]))
    payoffs += [_end_of(clause.deductible, clause.most)] if clause.most < np.inf else []
    found = layers(clause.each, payoffs)
    exhausted = _with_error(found, "probability", -1) * (clause.most < np.inf)
    if clause.most == np.inf and cover.limit < np.inf:
        whole_limit = layers(_end_of(cover.attachment, cover.limit), [WHOLE], False)
        exhausted = _with_error(whole_limit, "probability", 0)
    loss = clause.share * _with_error(found, "mean", 0)
    premium = loss / (1 + (found["mean"][:, 1] / cover.limit if rates.any() else 0))
    return np.stack([loss, _with_error(found, "probability", 0), exhausted, premium], 1), found


def _with_error(found: Estimate, name: str, payoff: int) -> Array:
    """One payoff's figure and its standard error, (2, row)."""
    error = found.standard_errors.get(name, np.zeros(found[name].shape))
    return np.stack([found[name], error])[..., payoff]


def _end_of(attachment: float, limit: float) -> Payoff:
    """A layer that pays if the loss reaches the end of that one."""
    return Payoff.layer((attachment + limit) * (1 - _NEARLY), limit)
