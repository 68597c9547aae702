"""A waterfall that splits the change in capital into steps, whatever the steps' order.

A step's change is its Shapley value: its average over all the orders in which the steps could be
taken (Shapley 1953, Contributions to the Theory of Games 2).
"""

from collections.abc import Callable, Collection, Sequence
from itertools import combinations
from math import comb
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import muted
from ..core.progress import progress
from .monte_carlo import effects_of_draws, standard_error

if TYPE_CHECKING:
    from ..risk.positions import Insurable

#: The step of the lines that only one side has.
LINES = "lines that came or went"
# A step's "error" is so many standard errors, which noise alone hardly ever passes.
_ERRORS, _TOLERANCE = 3, 1e-3


class Ends(NamedTuple):
    """The two ends of a waterfall: the old and new portfolios, each with all its lines.

    ``figures`` are their predictive VaRs or TVaRs, from all their draws.
    """

    old: "Insurable"
    new: "Insurable"
    figures: tuple[float, float]
    have_other_lines: bool


def waterfall(
    ends: Ends,
    steps: Sequence[str],
    between: "Callable[[Collection[str]], Insurable]",
    level: float,
    measure: str,
) -> pd.DataFrame:
    """Split the change in predictive VaR or TVaR among ``steps``: a table of "change" and "error".

    ``between`` gives the portfolio of the lines common to the old and new ``ends``, once some steps
    are taken. It has the same number of draws as the ``ends``, in the same order.
    """

    def figure(losses: "Insurable") -> Array:
        """A value per draw, whose mean is the predictive VaR or TVaR and gives its error."""
        with muted("The predictive TVaR is unstable"):
            risk = losses.predictive_risk([level], tolerance=_TOLERANCE)
        effects = np.nan_to_num(effects_of_draws(losses, risk, risk)[measure][:, 0], posinf=0)
        return risk[measure].item() + effects - effects.mean()

    taken = [frozenset(subset) for n in range(len(steps) + 1) for subset in combinations(steps, n)]
    found = {}
    with progress("Taking the steps in every order", len(taken), True) as show:
        for subset in taken:
            found[subset] = figure(between(subset))
            show(len(found))
    changes = {
        step: sum(
            (found[subset | {step}] - found[subset])
            / (len(steps) * comb(len(steps) - 1, len(subset)))
            for subset in taken
            if step not in subset
        )
        for step in steps
    }
    shared = found[taken[-1]] - found[taken[0]]
    changes[LINES] = 0 * shared
    if ends.have_other_lines:
        changes[LINES] = figure(ends.new) - figure(ends.old) - shared
    values = np.column_stack([*changes.values()])
    change, error = values.mean(axis=0), np.nan_to_num(standard_error(values))
    # All the draws know the whole change better. The noisiest steps take most of the difference.
    weights = error**2 if error.any() else abs(change) + 1e-300
    change += (ends.figures[1] - ends.figures[0] - change.sum()) * weights / weights.sum()
    error = np.hypot(_ERRORS * error, _TOLERANCE * ends.figures[1] * (change != 0))
    return pd.DataFrame({"change": change, "error": error}, pd.Index([*changes], name="step"))
