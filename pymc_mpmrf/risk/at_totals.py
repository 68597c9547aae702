"""Figures at given totals: exceedance, sharing, and the lattice that shows the whole law."""

from contextlib import suppress

import numpy as np

from ..core.arrays import Array
from ..core.threads import threaded
from .accuracy import Accuracy
from .engine.laplace import solver as direct_figures
from .engine.laplace.trial import Declined, LaplaceModel
from .engine.lattice.amount_search import LatticeMeasure, on_given_lattice, to_tolerance
from .engine.lattice.conditional_mean import ConditionalMean
from .engine.lattice.erlang import as_phases, erlang_exceedance, erlang_reaches
from .engine.lattice.exceedance import LEAST_CHANCE, Exceedance
from .engine.lattice.quantile_search import locate
from .losses import Losses
from .tvar import check_step, given_a_loss, linear_weights


def exceedance(losses: Losses, amounts: Array, accuracy: Accuracy) -> Array:
    """P(S > x) and E[(S − x)+], as (row, x, 2)."""
    result = np.empty((len(losses), len(amounts), 2))
    left = (amounts > 0) | (accuracy.step is not None)
    result[:, ~left] = np.c_[1 - losses.chance_of_nothing(), losses.expected().sum(axis=1)][:, None]
    phases = as_phases(losses) if accuracy.step is None else None
    if phases is not None and (within := left & erlang_reaches(*phases, amounts)).any():
        result[:, within] = erlang_exceedance(*phases, amounts[within])
        left &= ~within
    if left.any() and accuracy.step is None and direct_figures.is_worth_trying(losses):
        with suppress(Declined):
            given = LaplaceModel.gross(losses), amounts[left], accuracy.tolerance, LEAST_CHANCE
            result[:, left], left[:] = direct_figures.exceedance(*given), False
    if left.any():
        result[:, left] = _at(losses, amounts[left], Exceedance(accuracy.tolerance), accuracy)
    result[result[..., 0] < LEAST_CHANCE, 0] = 0
    return result


def conditional_means(losses: Losses, amounts: Array, accuracy: Accuracy) -> Array:
    """E[X_v | S = x], as (row, x, vertex)."""
    result = np.zeros((len(losses), len(amounts), losses.counts.lam.shape[1]))
    if (left := amounts > 0).any():
        result[:, left] = _at(losses, amounts[left], ConditionalMean(accuracy.tolerance), accuracy)
    return result


def linear_shares(losses: Losses, amounts: Array, rule: str) -> Array:
    """The mean, plus a fixed share of the total's distance from its own, as (row, x, vertex)."""
    expected = losses.expected()
    weights = (
        linear_weights(expected, "mean")
        if rule == "proportional"
        else linear_weights(losses.covariance_with_total, "variance")
    )
    distance = amounts - expected.sum(axis=1, keepdims=True)
    return expected[:, None] + weights[:, None] * distance[..., None]


def _at(losses: Losses, amounts: Array, reader: LatticeMeasure, accuracy: Accuracy) -> Array:
    if accuracy.step is None:
        return to_tolerance(losses, amounts, reader)
    check_step(losses, accuracy)
    return on_given_lattice(losses, amounts, reader, accuracy.step, accuracy.discretize)


def display_lattice(
    losses: Losses, upper: float | None, accuracy: Accuracy
) -> tuple[float, int, str]:
    """The step, number of points and method on which to show the whole law."""
    sample, severities = losses.spread(50), losses.severities
    if upper is None:
        far = np.minimum(given_a_loss(sample, [0.9999]), 1 - 1e-7)
        upper = 1.02 * float(locate(sample, far, 0.05, False, threaded).var.max())
    elif not 0 <= upper < np.inf:
        raise ValueError(f"upper must be a finite amount from 0 up; got {upper!r}.")
    step, method = accuracy.step, accuracy.discretize
    if step is not None:
        check_step(losses, accuracy)
    elif severities.is_discrete and severities.unit and upper / severities.unit < 2**20:
        step, method = severities.unit, "round"
    else:
        tail = locate(sample, given_a_loss(sample, [0.9]), accuracy.tolerance, False, threaded)
        step = float(np.quantile(tail.step, 0.25, method="lower")) or severities.typical
    return step, int(upper / step + 1e-7) + 1, method


def from_means(losses: Losses, amounts: Array, figures: Array, tolerance: float) -> Array:
    """For each vertex, the largest relative error that its mean passes on to a premium."""
    error = np.where(np.isinf(losses.expected()), 0, losses.counts.lam * losses.severities.error(1))
    # A premium far out is known only in absolute terms, as its probability is.
    means = losses.expected().sum(axis=1)
    floor = LEAST_CHANCE * np.maximum(amounts, means[np.isfinite(means)].max(initial=0))
    least = (figures[..., 1] + 2 * floor / tolerance).min(axis=1, keepdims=True)
    return (error / np.maximum(least, 1e-280)).max(axis=0)
