"""Simulating layers on the total loss: their chances of paying, mean payments and prices."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ....core.arrays import Array
from ....core.messages import listing
from ...accuracy import Accuracy
from ...covers.claims import Claims
from ...covers.compound_form import Side
from ...distortion import distorted
from ..problem import LayersProblem
from ..solver import Solve
from . import jackknife
from .controls import stack_with_control, steadier_estimate, with_control
from .unsampled import ROUGHLY, ExactCovers, one_period


def layers(
    problem: LayersProblem, accuracy: Accuracy, solve: Solve, count: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Simulate each layer's chance of paying, mean and distorted price, with standard errors.

    ``count`` periods are simulated for each draw. ``solve`` gives the exact figures of a similar
    programme, to the ``accuracy``, and those serve as a control variate.
    """
    programme, payoffs, distortion = problem.programme, problem.payoffs, problem.distortion
    control = programme.control
    is_open = any(payoff.slopes[-1] for payoff in payoffs)
    if is_open and programme.side is Side.LAST and (endless := programme.endless).any():
        raise ValueError(
            "This cover has no limit and can only be simulated, but the claims at "
            f"{listing(compress(programme.labels, endless.any(axis=0)))} have no variance in "
            "some draws, so its price would not settle. Give it a limit."
        )
    weight = partial(distorted, distortion) if distortion else None

    def figures(totals: Array) -> Array:
        # An aggregate deductible leaves a total that is exactly an attachment, but for
        # rounding.
        paid = [payoff(totals * (1 - 1e-11)) for payoff in payoffs]
        found = np.concatenate([jackknife.exceedance(x, np.zeros(1)) for x in paid], axis=1)
        prices = [np.stack([jackknife.price(x, weight) for x in paid], 1)] if weight else []
        return np.dstack([found, *prices])

    def keep(claims: Claims) -> Array:
        return with_control(programme, control)(claims).sum(axis=2)

    exact = solve(replace(problem, programme=control, allocate=False), accuracy)
    each = programme.each_draw(
        count, keep, lambda totals: stack_with_control(*map(figures, totals.T))
    )
    found, unseen = np.stack(list(each)), _unseen(problem, accuracy, solve, count)
    values, errors = {}, {}
    for n, name in enumerate(unseen):
        # Only the control reaches past the largest period.
        heavy = n > 0 and is_open and bool(programme.far_share.any())
        known = exact[name].reshape(found.shape[0], -1)
        values[name], error = steadier_estimate(found[..., n], known, heavy, slice(None))
        errors[name] = np.hypot(error, unseen[name])
    values["probability"] = np.minimum(values["probability"], 1)
    if distortion is not None:
        values["price"] = values["price"][..., None]
    return values, errors


def _unseen(
    problem: LayersProblem, accuracy: Accuracy, solve: Solve, count: int
) -> dict[str, Array]:
    """The error in each layer's chance, mean and price from losses too rare to be simulated."""
    programme, covers = problem.programme, ExactCovers(problem.programme, solve)
    if programme.side is Side.LAST:
        alone = replace(problem, programme=programme.alone, distortion=None)
        bound = solve(alone, ROUGHLY)
        chance, mean = (
            np.minimum(bound["probability"], 1 / count),
            1.5 * one_period(bound, count),
        )
    else:
        chance, mean = np.full((1, 1), 1 / count), 1.5 * covers.unseen(count)[:, None]
    if (lost := covers.lost_to_aggregate_terms(accuracy)) is not None:
        steepest = np.array([max(payoff.slopes) for payoff in problem.payoffs])
        least = np.minimum(mean, lost[:, None] * steepest + accuracy.tolerance * mean)
        # No slope bounds what a jump makes of a small difference.
        mean = np.where([bool(payoff.jumps) for payoff in problem.payoffs], mean, least)
    unseen = {"probability": chance, "mean": mean}
    if problem.distortion is not None:
        # A payment of that mean, which comes once in all the periods or more seldom.
        size = np.maximum(count * mean, np.nan_to_num(programme.largest_limit, posinf=0) / 2)
        unseen["price"] = size * distorted(problem.distortion, mean / np.maximum(size, 1e-300))
    return unseen
