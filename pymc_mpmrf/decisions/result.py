"""The underwriting result: profit, capital and the return on capital, by line.

Capital is VaR or TVaR less the mean, and Euler's rule allocates it (Tasche, arXiv 0708.2542). That
rule scales the size of a line's claims. More business means more claims, so the marginal return
scales the line's rate and its premium instead, by a central difference on the same draws.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.labels import Values
from ..core.messages import listing, warn
from .capital import CapitalRule, mean_of_draws
from .plan import Plan, for_lines

if TYPE_CHECKING:
    from ..risk.positions import Insurable

# A marginal return compares a line that is this share larger with one that is as much smaller.
_GROWTH = 0.1
# A line's capital is near 0 below this share of its premium, or of the average line's capital.
_NEAR_ZERO = 0.01
# Claims outside these multiples of the premium suggest that the two are in different units.
_LOSS_RATIOS = 0.005, 5


class Business(NamedTuple):
    """A gross, net or ceded position's ``losses``, and its expected cover premiums by line.

    ``grown`` gives the same losses with each line's rate multiplied by a factor, if marginal
    returns are wanted. The reinsurers' side ``is_ceded``, and has only the covers' premiums.
    """

    losses: "Insurable"
    grown: "Callable[[Array], Insurable] | None"
    cover_premiums: xr.DataArray | float = 0.0
    is_ceded: bool = False


def result_of(business: Business, plan: Plan, kappa: Values, rule: CapitalRule) -> xr.Dataset:
    """The profit, capital and returns by line, for `Portfolio.result` and its predictive twin."""
    risk = rule.risk(business.losses, kappa, allocate=rule.measure)
    lines, claims = risk["vertex"], risk["expected"]
    table = for_lines(plan, lines.values.tolist())
    written, ratio = (xr.DataArray(table[name].to_numpy(), [lines]) for name in table)
    ceded = rule.reduced(business.cover_premiums + 0 * written)
    premium, expenses = (
        (ceded, 0 * written) if business.is_ceded else (written - ceded, written * ratio)
    )
    _check_units(mean_of_draws(claims).sum().item(), mean_of_draws(premium).sum().item())
    income = premium - expenses
    profit, needed, allocated = income - claims, rule.of(risk), risk["contribution"] - claims
    least = _NEAR_ZERO * mean_of_draws(premium).clip(min=mean_of_draws(needed) / len(lines))
    noise = risk.get("contribution_error", 0)
    variables = {
        "capital": needed,
        "total_profit": profit.sum("vertex"),
        "total_return": profit.sum("vertex") / needed.where(needed > 0),
        "combined_ratio": _ratio((claims + expenses).sum("vertex"), premium.sum("vertex")),
        "chance_of_loss": rule.reduced(_chance_of_loss(business.losses, income)),
        "premium": premium + 0 * claims,
        "profit": profit,
        "line_combined_ratio": _ratio(claims + expenses, premium),
        "allocated": allocated,
        "return_on_capital": _return(profit, allocated, least, noise, "return on capital"),
    }
    if business.grown is not None:
        more = _margins(business.grown, lines, kappa, rule)
        gained, noise = income - more["mean"], more["error"]
        variables["marginal_return"] = _return(
            gained, more["capital"], least, noise, "marginal return"
        )
    if "contribution_error" in risk:
        variables["capital_error"] = rule.error(risk)
        variables["allocated_error"] = risk["contribution_error"]
    attrs = {"measure": rule.measure} | {key: risk.attrs[key] for key in ("method", "solver")}
    return xr.Dataset(variables, attrs=attrs).transpose(..., "kappa", "vertex")


def _margins(
    grown: "Callable[[Array], Insurable]", lines: xr.DataArray, kappa: Values, rule: CapitalRule
) -> xr.Dataset:
    """The slopes of "mean" loss and "capital" in each line's volume, and the latter's "error"."""
    slopes = []
    for line in np.eye(len(lines)):
        low, high = (rule.risk(grown(1 + n * _GROWTH * line), kappa) for n in (-1, 1))
        rises = {"mean": high["mean"] - low["mean"], "capital": rule.of(high) - rule.of(low)}
        slopes.append(
            xr.Dataset(rises | {"error": np.hypot(rule.error(low), rule.error(high))})
            / (2 * _GROWTH)
        )
    return xr.concat(slopes, lines)


def _ratio(costs: xr.DataArray, premium: xr.DataArray) -> xr.DataArray:
    return costs / premium.where(premium > 0)


def _chance_of_loss(losses: "Insurable", income: xr.DataArray) -> xr.DataArray:
    """The probability that the claims exceed the ``income``, the premiums less the expenses."""
    left = mean_of_draws(income).sum().item()
    chance = losses.exceedance(max(left, 0))["probability"].squeeze("loss", drop=True)
    return chance if left >= 0 else xr.ones_like(chance)


def _return(
    profit: xr.DataArray,
    capital: xr.DataArray,
    least: xr.DataArray,
    noise: xr.DataArray | float,
    what: str,
) -> xr.DataArray:
    """Each line's profit over its capital; NaN, with a warning, where capital is too near 0.

    Too near is under ``least``, or under three times the ``noise``, in a tenth of the draws or
    more.
    """
    is_clear = mean_of_draws(capital > np.maximum(least, 3 * noise)) > 0.9
    if unclear := capital["vertex"].values[~is_clear.all("kappa").values].tolist():
        remedy = " More periods= (--simulated-periods) may show it." if np.any(noise) else ""
        warn(
            f"The capital of {listing(unclear)} is too near 0 for a {what}, which is given as NaN. "
            f"Judge such a line by its profit.{remedy}"
        )
    # In a rare draw with no capital the return has no bound, which a band can still rank.
    return (profit / capital.clip(min=0)).where(is_clear)


def _check_units(claims: float, premium: float) -> None:
    if premium > 0 and claims > 0 and not _LOSS_RATIOS[0] < claims / premium < _LOSS_RATIOS[1]:
        warn(
            f"The expected claims are {claims:,.6g} and the premium is {premium:,.6g}. Check that "
            "the plan has the claims' unit of money, and is for a period of the same length."
        )
