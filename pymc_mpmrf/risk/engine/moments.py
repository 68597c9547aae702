"""The mean and covariances of a simple sum of claims, and the error that they add to results."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ..losses import Losses
from .problem import TailProblem
from .solver import Estimate
from .tolerances import LEAST_CHANCE, scale_of


def tail_estimate(
    problem: TailProblem,
    solver: str,
    figures: tuple[Array, Array, Array | float],
    record: dict[str, Any],
    moments: tuple[Array, Array] | None = None,
) -> Estimate:
    """Package ``figures`` (VaR, TVaR contributions, their error) and moments as a solver's answer.

    ``moments`` are E[X_v] and Cov(X_v, S), (draw, vertex), by default from the severities. That of
    mixed draws is their average covariance plus that of their means. ``record`` describes the grid.
    """
    (var, parts, error), losses = figures, problem.plain
    assert losses is not None
    error = error + error_from_means(losses, problem.points, parts, problem.pooled).max(axis=-1)
    expected, covariance = moments or (losses.expected(), losses.covariance_with_total)
    if problem.pooled:
        covariance = covariance.mean(axis=0, keepdims=True)
        if np.isfinite(expected).all():
            spread = expected - expected.mean(axis=0)
            covariance = covariance + spread.sum(axis=1) @ spread / len(spread)
        expected = expected.mean(axis=0, keepdims=True)
    values = {"VaR": var, "contribution": parts, "expected": expected, "covariance": covariance}
    return Estimate(values, float(np.max(error)), solver, record)


def _error_of_means(losses: Losses) -> Array:
    return np.where(np.isinf(losses.expected()), 0, losses.counts.lam * losses.severities.error(1))


def error_from_means(losses: Losses, levels: Array, figures: Array, pooled: bool = False) -> Array:
    """The relative error in TVaR contributions ``figures``, due to inexact mean claim sizes.

    Both are (draw, confidence level, vertex). A draw that almost never reaches a layer has
    contributions that are mere rounding, so its error is taken relative to the other draws'.
    """
    error = _error_of_means(losses)
    error = error.mean(axis=0, keepdims=True) if pooled else error
    largest = np.where(np.isfinite(figures), figures, 0).sum(axis=-1, keepdims=True).max(axis=0)
    scale = np.maximum(scale_of(figures), 1e-7 * largest + 1e-280)
    return error[:, None] / (1 - levels[:, None]) / scale


def premium_error(losses: Losses, amounts: Array, premiums: Array, tolerance: float) -> Array:
    """How much numerical error in each vertex's mean claim size can move stop-loss premiums.

    ``premiums`` (draw, amount) are E[(S − x)+] at the retentions ``amounts``. The result (vertex,)
    is the largest relative error, with a floor under tiny premiums that ``tolerance`` sets.
    """
    # A premium far out is known only in absolute terms, as its probability is.
    means = losses.expected().sum(axis=1)
    floor = LEAST_CHANCE * np.maximum(amounts, means[np.isfinite(means)].max(initial=0))
    least = (premiums + 2 * floor / tolerance).min(axis=1, keepdims=True)
    return (_error_of_means(losses) / np.maximum(least, 1e-280)).max(axis=0)
