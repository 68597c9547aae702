"""Figures at given totals: exceedance, sharing, and the lattice that shows the whole law."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..core.arrays import Array
from ..core.messages import GridError
from ..core.threads import threaded
from .accuracy import Accuracy
from .engine.amounts import RESOLUTION, at_amounts, read_conditional_mean, read_exceedance
from .engine.erlang_sum import as_phases, erlang_exceedance
from .engine.losses import Losses
from .engine.search import automatic
from .tvar import check_step, given_a_loss, linear_weights


def exceedance(losses: Losses, amounts: Array, accuracy: Accuracy) -> Array:
    """P(S > x) and E[(S − x)+], as (row, x, 2)."""
    result = np.empty((len(losses), len(amounts), 2))
    left = (amounts > 0) | (accuracy.step is not None)
    result[:, ~left] = np.c_[1 - losses.chance_of_nothing(), losses.expected().sum(axis=1)][:, None]
    phases = as_phases(losses) if accuracy.step is None else None
    if phases is not None and left.any():
        with suppress(GridError):
            result[:, left] = erlang_exceedance(*phases, amounts[left])
            left[:] = False
    if left.any():
        result[:, left] = _at(losses, amounts[left], read_exceedance, False, accuracy)
    result[result[..., 0] < RESOLUTION, 0] = 0
    return result


def conditional_means(losses: Losses, amounts: Array, accuracy: Accuracy) -> Array:
    """E[X_v | S = x], as (row, x, vertex)."""
    result = np.zeros((len(losses), len(amounts), losses.counts.lam.shape[1]))
    if (left := amounts > 0).any():
        result[:, left] = _at(losses, amounts[left], read_conditional_mean, True, accuracy)
    return result


def linear_shares(losses: Losses, amounts: Array, rule: str) -> Array:
    """The mean, plus a fixed share of the total's distance from its own, as (row, x, vertex)."""
    expected = losses.expected()
    weights = (
        linear_weights(expected, "mean")
        if rule == "proportional"
        else linear_weights(losses.covariance_with_total(), "variance")
    )
    distance = amounts - expected.sum(axis=1, keepdims=True)
    return expected[:, None] + weights[:, None] * distance[..., None]


def _at(
    losses: Losses, amounts: Array, read: Callable[..., Array], allocate: bool, accuracy: Accuracy
) -> Array:
    step, method, tolerance = accuracy.step, accuracy.discretize, accuracy.tolerance
    if step is not None:
        check_step(losses, accuracy)
    return at_amounts(
        losses, amounts, read, allocate=allocate, tolerance=tolerance, step=step, method=method
    )


def display_lattice(
    losses: Losses, upper: float | None, accuracy: Accuracy
) -> tuple[float, int, str]:
    """The step, number of points and method on which to show the whole law."""
    sample, severities = losses.spread(50), losses.severities
    if upper is None:
        far = np.minimum(given_a_loss(sample, [0.9999]), 1 - 1e-7)
        upper = 1.02 * float(automatic(sample, far, 0.05, False, threaded).var.max())
    elif not 0 <= upper < np.inf:
        raise ValueError(f"upper must be a finite amount from 0 up; got {upper!r}.")
    step, method = accuracy.step, accuracy.discretize
    if step is not None:
        check_step(losses, accuracy)
    elif severities.is_discrete and severities.unit and upper / severities.unit < 2**20:
        step, method = severities.unit, "round"
    else:
        tail = automatic(sample, given_a_loss(sample, [0.9]), accuracy.tolerance, False, threaded)
        step = float(np.quantile(tail.step, 0.25, method="lower")) or severities.typical
    return step, int(upper / step + 1e-7) + 1, method
