"""The best reinsurance programme for a budget, by a search of all that the quotes allow.

A programme's cost is its expected premiums less its expected recoveries. The best has the least
capital within the budget. No budget is spent past the programme with the least capital plus cost,
since more cover would then cost more than it saves: that sum is the criterion of Cai and Tan
(2007), ASTIN Bulletin 37.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.labels import flat_list
from ..core.messages import muted
from ..core.progress import progress
from ..risk.covers.tower import Tower, layers_of
from .capital import CapitalRule
from .quotes import programmes_of, quotes_of

if TYPE_CHECKING:
    from ..risk.positions import Insurable

# The simulated periods of all the draws together, and the least number that must lie in the tail of
# their mixture and of each draw.
_PERIODS, _IN_MIXED_TAIL, _IN_OWN_TAIL = 250_000, 1000, 20


def renewal_of(
    gross: "Insurable",
    premiums_of: "Callable[[Insurable], xr.DataArray]",
    given: Any,
    budget: float | None,
    kappa: float,
    rule: CapitalRule,
    periods: int | None,
    random_seed: int,
) -> pd.DataFrame:
    """Rank every programme of the quotes by cost and capital, for `Portfolio.renewal`.

    ``premiums_of`` gives a net position's expected premiums in each draw.
    """
    programmes, most = programmes_of(quotes_of(given)), checked_budget(budget)
    level, *others = flat_list(kappa, "kappa", below=1).tolist()
    if others:
        raise ValueError("A renewal takes one kappa; run it once for each level.")
    # The periods that are simulated for the lowest attachment then serve all the others.
    programmes.sort(
        key=lambda tried: min((c.attachment for c in layers_of(tried) if c.per), default=0)
    )
    by_draw = replace(rule, predictive=False)
    means = by_draw.risk(gross, kappa)["mean"]
    tail = 1 - level
    mixed = periods or max(math.ceil(max(_PERIODS, _IN_MIXED_TAIL / tail) / means.size), 100)
    alone = periods or max(mixed, math.ceil(_IN_OWN_TAIL / tail))

    def figures(towers: list[Tower], rule: CapitalRule, count: int) -> Array:
        """One programme's cost, capital, recoveries, and errors of the cost and the capital.

        They are by draw or predictive, as the ``rule`` says.
        """
        net = (
            gross.reinsure(towers, periods=count, random_seed=random_seed).net if towers else gross
        )
        with muted("This TVaR comes from"):
            risk = rule.risk(net, kappa)
        paid = rule.reduced(means) - risk["mean"] if towers else 0 * risk["mean"]
        cost = rule.reduced(premiums_of(net)) - paid
        found = cost, rule.of(risk), paid, risk.get("mean_error", 0 * cost), rule.error(risk)
        return np.stack([figure.values.ravel() for figure in found])

    def each(title: str, some: list[list[Tower]], *how: Any) -> Array:
        found = []
        with progress(title, len(some), True) as show:
            for towers in some:
                found.append(figures(towers, *how))
                show(len(found))
        return np.stack(found, axis=1)

    cost, capital, paid, *errors = each("Weighing the programmes", programmes, rule, mixed)
    (best,), within = _best(cost, capital, most), np.flatnonzero(cost <= most)
    winners = np.array([best])
    if means.size > 1:
        some = [programmes[index] for index in within]
        draws = each("Comparing them in each draw", some, by_draw, alone)
        winners = within[_best(draws[0], draws[1], most)]
    covers = [layers_of(towers) for towers in programmes]
    table = pd.DataFrame(
        {
            "covers": [tuple(cover.name for cover in layers) for layers in covers],
            "premium": [float(sum(cover.premium or 0 for cover in layers)) for layers in covers],
            "cost": cost[:, 0],
            "capital": capital[:, 0],
            "efficient": _efficient(cost[:, 0], capital[:, 0]),
            "chance_best": np.bincount(winners, minlength=len(covers)) / len(winners),
            "within_budget": cost[:, 0] <= most,
            "expected_loss": paid[:, 0],
            "cost_error": errors[0][:, 0],
            "capital_error": errors[1][:, 0],
            "towers": programmes,
        }
    )
    rank = np.where(table["within_budget"], table["capital"], table["cost"])
    table = table.iloc[np.lexsort((rank, ~table["within_budget"], table.index != best))]
    table.attrs = {"budget": most, "kappa": level, "measure": rule.measure}
    return table.reset_index(drop=True).rename_axis("programme")


def checked_budget(budget: object) -> float:
    """Check the user's budget for reinsurance, and return it as a float; infinite for None."""
    if budget is None:
        return np.inf
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not float(budget) >= 0:
        raise ValueError(f"budget (--budget) must be an amount from 0 up; got {budget!r}.")
    return float(budget)


def _best(cost: Array, capital: Array, budget: float) -> Array:
    """The index of the best programme in each draw, from costs and capitals (programme, draw)."""
    enough = np.take_along_axis(cost, (cost + capital).argmin(axis=0)[None], axis=0)
    allowed = np.where(cost <= np.minimum(budget, enough), capital, np.inf)
    return np.lexsort((cost, allowed), axis=0)[0]


def _efficient(cost: Array, capital: Array) -> Array:
    """For each programme, whether no other is as good in cost and capital and better in one."""
    as_good = (cost[:, None] <= cost) & (capital[:, None] <= capital)
    return ~(as_good & ~as_good.T).any(axis=0)
