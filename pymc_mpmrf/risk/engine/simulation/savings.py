"""The capital that each cover saves, from one set of simulated periods.

Each net TVaR is found as `solver` finds it. Their errors mostly cancel in a difference, so the
jackknife is of the differences themselves.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ....core.arrays import Array
from ...accuracy import Accuracy
from ...covers.claims import Claims, payments
from ...covers.programme import Programme
from ..problem import Problem, TailProblem
from ..solver import Solve
from . import jackknife
from .steadying import ControlRegression, differences
from .unsampled import ExactCovers


def savings(problem: Problem, accuracy: Accuracy, solve: Solve, count: int) -> tuple[Array, Array]:
    """The TVaR that each further cover saves (row, level, cover), and its standard error."""
    whole, levels = problem.programme, problem.points
    steps = [replace(whole, clauses=whole.clauses[:n]) for n in range(len(whole.clauses) + 1)]
    controls = [step if step.form else step.control for step in steps]
    exact = [solve(TailProblem(control, levels), accuracy) for control in controls]

    def read(totals: Array) -> list[Array]:
        pairs, found = totals.reshape(count, 2, -1).transpose(2, 0, 1), []
        for pair in pairs:
            net, control = (jackknife.tail(x[:, None], levels, False) for x in pair.T)
            found.append(ControlRegression.of(pair, net, control, levels))
        changes = np.diff([differences(pair) for pair in pairs], axis=0)
        differing = (abs(changes) > 1e-9 * totals.max(axis=1)).sum(axis=1)
        return [*map(np.stack, zip(*found, strict=True)), differing]

    each = whole.each_draw(count, partial(_net_totals, [*steps, *controls]), read)
    replicates, slopes, differing = map(np.stack, zip(*each, strict=True))
    capital, moved, noise, lost = [], [], [], list[Array | None]()
    for n, (step, known) in enumerate(zip(steps, exact, strict=True)):
        covers, tvar = ExactCovers(step, solve), known["contribution"].sum(axis=2)
        apart = None if step.form else covers.mean_over_control(accuracy)
        capital.append(tvar)
        moved.append(ControlRegression(replicates[:, n], slopes[:, n]).given(apart))
        # The control is exact to the tolerance, and no better.
        floor = accuracy.tolerance * np.nan_to_num(tvar, posinf=0) * (not step.form)
        noise.append(known.standard_errors.get("TVaR", floor))
        lost.append(np.zeros(len(whole)) if step.form else covers.lost_to_aggregate_terms(accuracy))
    errors = []
    for n, (before, after) in enumerate(pairwise(lost)):
        if before is None or after is None:
            unseen = ExactCovers(steps[n + 1], solve).unseen(count) * (not steps[n + 1].form)
            unseen += ExactCovers(steps[n], solve).unseen(count) * (not steps[n].form)
        else:
            unseen = abs(after - before) / (1 + differing[:, n])
        errors.append(np.hypot(np.hypot(*noise[n : n + 2]), np.outer(unseen, 1 / (1 - levels))))
    saved, error = jackknife.with_error(-np.diff(np.stack(moved, axis=3)))
    with np.errstate(invalid="ignore"):
        saved -= np.diff(np.stack(capital, axis=2))
    return saved, np.hypot(error, np.stack(errors, axis=2))


def _net_totals(programmes: Sequence[Programme], claims: Claims) -> Array:
    """The simulated net loss under each of several lists of covers, as (period, list).

    A list that is the start of a longer one reuses that one's payments.
    """
    period, found = claims.period[claims.occurrence], dict[object, Array]()
    for clauses in sorted((one.clauses for one in programmes), key=len, reverse=True):
        if clauses not in found:
            amounts = claims.amount, *payments(claims, clauses)
            gross, *paid = (np.bincount(period, one, claims.periods) for one in amounts)
            found[()] = gross
            for n, one in enumerate(paid, 1):
                found[clauses[:n]] = found[clauses[: n - 1]] - one
    return np.stack([found[one.clauses] for one in programmes], axis=1)
