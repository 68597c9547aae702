"""VaR, TVaR and the contributions, by whichever route the severities allow."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.messages import GridError, warn
from ..core.threads import Mapper, mapper_for, threaded
from ..frequency import moments
from .accuracy import TOLERANCE, Accuracy
from .engine.laplace import solver as direct_figures
from .engine.laplace.trial import Declined
from .engine.lattice.erlang import as_phases, erlang_tail
from .engine.lattice.fixed import exact_grid, on_lattice
from .engine.lattice.quantile_search import automatic, by_classes, locate
from .engine.lattice.tail import Tail, scale_of
from .engine.multiresolution.risk_measures import RiskMeasures
from .engine.transform.grid import Grid, lattice_means_given, lattice_moment
from .losses import Losses

# Enough to find out how long a grid must be, and how far a given step is from the truth.
_ROUGH = 1e-3
# A step of the user's own is called too coarse past this relative error.
_COARSE = 5e-3


@dataclass(frozen=True)
class TailRisk:
    """A tail, E[X_v] and Cov(X_v, S) of the same model, and how they were made."""

    tail: Tail
    expected: Array
    covariance: Array
    record: dict[str, float | str]
    #: For each vertex, the largest relative error that its severity's mean passes on.
    quadrature: Array

    def figures(self) -> RiskMeasures:
        """Without the shares of VaR."""
        var, parts = self.tail.var, self.tail.contribution
        return RiskMeasures(var, parts, np.zeros((*var.shape, 0)), self.expected, self.covariance)


def linear_weights(parts: Array, moment: str) -> Array:
    """Each vertex's share of a moment of the total."""
    if np.isinf(parts).any():
        raise ValueError(
            f"This rule needs the total's {moment}, which is infinite for some of these "
            "parameters. Put a limit on the claims with Portfolio.layer, or use the default rule."
        )
    totals = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(totals > 0, totals, 1)


def tail_risk(
    losses: Losses, levels: Array, accuracy: Accuracy, *, pooled: bool = False, client: Any = None
) -> TailRisk:
    """The figures for each draw, or for the mixture of all of them if ``pooled``."""
    mapper, severities = mapper_for(client), losses.severities
    if accuracy.step is None:
        tail, method = _true_tail(losses, levels, accuracy.tolerance, pooled, mapper)
        mean, covariance = severities.mean, losses.covariance_with_total
    else:
        tail, grid = _stepped_tail(losses, levels, accuracy, pooled, mapper)
        mean, square = (lattice_moment(severities, grid, order) for order in (1, 2))
        method, means = accuracy.discretize, partial(lattice_means_given, losses, grid)
        covariance = moments.covariance_with_total(losses.counts, mean, square, means)
    quadrature = error_from_means(losses, levels, tail.contribution, pooled)
    tail.error += quadrature.max(axis=-1)
    expected = losses.counts.lam * mean
    if pooled:
        covariance = covariance.mean(axis=0, keepdims=True)
        if np.isfinite(expected).all():
            spread = expected - expected.mean(axis=0)
            covariance = covariance + spread.sum(axis=1) @ spread / len(spread)
        expected = expected.mean(axis=0, keepdims=True)
    record: dict[str, float | str] = {
        "discretize": method,
        "tolerance": accuracy.tolerance if accuracy.step is None else np.nan,
        "error": float(tail.error.max()),
        "step": accuracy.step or float(tail.step.max()),
        "size": int(tail.size.max()),
    }
    return TailRisk(tail, expected, covariance, record, quadrature.max(axis=(0, 1)))


def _true_tail(
    losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper
) -> tuple[Tail, str]:
    """Exact where the severities allow it within the limits on size, else to the tolerance."""
    severities, phases, methods = losses.severities, as_phases(losses), set()

    def one_class(levels: Array) -> Tail:
        with suppress(GridError):
            if phases is not None:
                rough = locate(losses, levels, _ROUGH, pooled, mapper)
                return erlang_tail(*phases, levels, rough, pooled)
            if severities.is_discrete and severities.unit is not None:
                grid = _first_grid(losses, levels, severities.unit, "round", pooled, mapper)
                return on_lattice(losses, levels, grid, tolerance, pooled, mapper)
        methods.add("mean")
        # Fixed severities share one round of FFTs, and the occurrence model has its own filter.
        is_drawn = severities.shape[0] > 1 and losses.counts.hits is None
        if is_drawn and direct_figures.is_worth_trying(losses):
            with suppress(Declined):
                tail = direct_figures.gross_tail(losses, levels, tolerance, pooled, mapper)
                if (
                    error_from_means(losses, levels, tail.contribution, pooled).max()
                    < tolerance / 20
                ):
                    return tail
        tail = automatic(losses, levels, tolerance, pooled, mapper)
        passed_on = error_from_means(losses, levels, tail.contribution, pooled).max(axis=-1)
        if passed_on.max() <= tolerance / 2 < (tail.error + passed_on).max() / 2:
            tail = automatic(losses, levels, tolerance / 2, pooled, mapper)
        return tail

    return by_classes(levels, one_class), methods.pop() if methods else "exact"


def error_from_means(losses: Losses, levels: Array, figures: Array, pooled: bool = False) -> Array:
    """The relative error that the severities' means pass on to figures (row, level, vertex).

    A draw that all but misses a layer has only rounding to show, and is measured by the others.
    """
    error = np.where(np.isinf(losses.expected()), 0, losses.counts.lam * losses.severities.error(1))
    error = error.mean(axis=0, keepdims=True) if pooled else error
    largest = np.where(np.isfinite(figures), figures, 0).sum(axis=-1, keepdims=True).max(axis=0)
    scale = np.maximum(scale_of(figures), 1e-7 * largest + 1e-280)
    return error[:, None] / (1 - levels[:, None]) / scale


def _first_grid(
    losses: Losses, levels: Array, step: float, method: str, pooled: bool, mapper: Mapper
) -> Grid:
    """A lattice that is likely to be long enough, refused now if it would be too long."""
    rough = locate(losses.spread(12), levels.max(keepdims=True), 0.05, pooled, mapper)
    grid = exact_grid(step, method, float(np.median(rough.reach)))
    grid.check(losses.severities)
    return grid


def _stepped_tail(
    losses: Losses, levels: Array, accuracy: Accuracy, pooled: bool, mapper: Mapper
) -> tuple[Tail, Grid]:
    """The tail on the user's lattice, with its distance from the undiscretised one as error."""
    assert accuracy.step is not None
    grid = _first_grid(losses, levels, accuracy.step, accuracy.discretize, pooled, mapper)
    tail = on_lattice(losses, levels, grid, accuracy.tolerance, pooled, mapper)
    try:
        truth = _true_tail(losses, levels, TOLERANCE, pooled, mapper)[0]
    except GridError:
        tail.error[:] = np.nan
        warn(f"The error that step={grid.step:g} causes could not be measured for this portfolio.")
    else:
        var_error, error = truth.distance(tail)
        tail.error = np.maximum(error, var_error / 10)
        if tail.error.max() > _COARSE:
            warn(
                f"step={grid.step:g} is too coarse: it moves contributions to TVaR by up to "
                f"{error.max():.1%} and VaR by up to {var_error.max():.1%}. Use a smaller step, or "
                "leave it out to have one chosen."
            )
    return tail, replace(grid, size=max(grid.size, 2**12))


def check_step(losses: Losses, accuracy: Accuracy) -> None:
    """Warn if the user's step is too coarse, going by the tail of a few draws."""
    sample = losses.spread(3)
    with suppress(GridError):
        _stepped_tail(sample, given_a_loss(sample, [0.9]), accuracy, False, threaded)


def given_a_loss(losses: Losses, levels: list[float]) -> Array:
    """Levels among the periods that have a loss, since rare losses leave most at 0."""
    nothing = min(float(losses.chance_of_nothing().max()), 1 - 1e-6)
    return nothing + (1 - nothing) * np.array(levels)
