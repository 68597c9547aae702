"""Risk measures of a portfolio, by whichever route its severities allow."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.compiling import Array, threaded
from ..core.labels import numeric
from ..core.messages import GridError, one_of, warn
from ..frequency import moments
from .engine.density import RESOLUTION, at_amounts, read_conditional_mean, read_exceedance
from .engine.erlang_sum import as_phases, erlang_exceedance, erlang_tail
from .engine.grid import METHODS, Grid, lattice_moment
from .engine.losses import Losses
from .engine.search import automatic, exact_grid, on_lattice
from .engine.tail import Mapper, Tail

TOLERANCE = 1e-4
# Enough to find out how long a grid must be, and how far a given step is from the truth.
_ROUGH = 1e-3
# A step of the user's own is called too coarse past this relative error.
_COARSE = 5e-3


@dataclass(frozen=True)
class Accuracy:
    """The user's choices about the grid, checked."""

    tolerance: float
    step: float | None
    discretize: str

    def __post_init__(self) -> None:
        one_of("discretize", self.discretize, METHODS)
        if not 1e-10 <= self.tolerance <= 0.05:
            raise ValueError(f"tolerance must be from 1e-10 to 0.05; got {self.tolerance!r}.")
        if self.step is not None and not 0 < self.step < np.inf:
            raise ValueError(f"step must be a positive number; got {self.step!r}.")
        if self.step is None and self.discretize != "mean":
            raise ValueError(
                f"discretize={self.discretize!r} needs a step; an automatic grid keeps the mean."
            )


def flat_list(values: Any, name: str, *, below: float = np.inf) -> Array:
    """One number or a list of distinct ones, from 0 up to but not including ``below``."""
    array = np.atleast_1d(numeric(values, name))
    if array.ndim > 1 or not len(array) or len(np.unique(array)) < len(array):
        raise ValueError(f"{name} must be one number or a flat list of distinct numbers.")
    if len(wrong := array[~((array >= 0) & (array < below))]):
        hint = "below 1, such as 0.99 for 99%" if below == 1 else "finite"
        raise ValueError(f"{name} has {wrong[0]:g}; it must be at least 0 and {hint}.")
    return array


def mapper_for(client: Any) -> Mapper:
    """Threads on this machine, or the workers of a dask.distributed client."""

    def on_cluster(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
        return client.gather(client.map(function, list(tasks), pure=False))

    return threaded if client is None else on_cluster


@dataclass(frozen=True)
class Measured:
    """A tail, E[X_v] and Cov(X_v, S) of the same model, and how they were made."""

    tail: Tail
    expected: Array
    covariance: Array
    record: dict[str, Any]

    def by_covariance(self) -> Array:
        """TVaR split by the covariance rule."""
        loading = self.tail.contribution.sum(axis=-1) - self.expected.sum(axis=-1, keepdims=True)
        weights = linear_weights(self.covariance, "variance")
        return self.expected[:, None] + weights[:, None] * loading[..., None]


def linear_weights(parts: Array, moment: str) -> Array:
    """Each vertex's share of a moment of the total."""
    if np.isinf(parts).any():
        raise ValueError(
            f"This rule needs the total's {moment}, which is infinite for some of these "
            "parameters. Put a limit on the claims with Portfolio.layer, or use the default rule."
        )
    totals = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(totals > 0, totals, 1)


def measure(
    losses: Losses, levels: Array, accuracy: Accuracy, *, pooled: bool = False, client: Any = None
) -> Measured:
    """The figures for each draw, or for the mixture of all of them if ``pooled``."""
    mapper, severities = mapper_for(client), losses.severities
    if accuracy.step is None:
        tail, method = _true_tail(losses, levels, accuracy.tolerance, pooled, mapper)
        mean, square = severities.mean, severities.square
    else:
        tail, grid = _stepped_tail(losses, levels, accuracy, pooled, mapper)
        mean, square = (lattice_moment(severities, grid, order) for order in (1, 2))
        method = accuracy.discretize
    expected = losses.draws.lam * mean
    covariance = moments.covariance_with_total(losses.draws, mean, square)
    if pooled:
        covariance = covariance.mean(axis=0, keepdims=True)
        if np.isfinite(expected).all():
            spread = expected - expected.mean(axis=0)
            covariance = covariance + spread.sum(axis=1) @ spread / len(spread)
        expected = expected.mean(axis=0, keepdims=True)
    record = {
        "discretize": method,
        "tolerance": accuracy.tolerance if accuracy.step is None else np.nan,
        "error": float(tail.error.max()),
        "step": accuracy.step or float(tail.step.max()),
        "size": int(tail.size.max()),
    }
    return Measured(tail, expected, covariance, record)


def _true_tail(
    losses: Losses, levels: Array, tolerance: float, pooled: bool, mapper: Mapper
) -> tuple[Tail, str]:
    """Exact where the severities allow it within the limits on size, else to the tolerance."""
    severities, phases = losses.severities, as_phases(losses)
    with suppress(GridError):
        if phases is not None:
            rough = automatic(losses, levels, _ROUGH, pooled, mapper)
            return erlang_tail(*phases, levels, rough, pooled), "exact"
        if severities.is_discrete and severities.unit is not None:
            grid = _first_grid(losses, levels, severities.unit, "round", pooled, mapper)
            return on_lattice(losses, levels, grid, tolerance, pooled, mapper), "exact"
    return automatic(losses, levels, tolerance, pooled, mapper), "mean"


def _first_grid(
    losses: Losses, levels: Array, step: float, method: str, pooled: bool, mapper: Mapper
) -> Grid:
    """A lattice that is likely to be long enough, refused now if it would be too long."""
    rough = automatic(losses.spread(12), levels.max(keepdims=True), 0.05, pooled, mapper)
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
    result = np.zeros((len(losses), len(amounts), losses.draws.lam.shape[1]))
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


def _at(losses: Losses, amounts: Array, read: Any, allocate: bool, accuracy: Accuracy) -> Array:
    step, method, tolerance = accuracy.step, accuracy.discretize, accuracy.tolerance
    if step is not None:
        check_step(losses, accuracy)
    return at_amounts(
        losses, amounts, read, allocate=allocate, tolerance=tolerance, step=step, method=method
    )


def check_step(losses: Losses, accuracy: Accuracy) -> None:
    """Warn if the user's step is too coarse, going by the tail of a few draws."""
    sample = losses.spread(3)
    with suppress(GridError):
        _stepped_tail(sample, _given_a_loss(sample, [0.9]), accuracy, False, threaded)


def _given_a_loss(losses: Losses, levels: list[float]) -> Array:
    """Levels among the periods that have a loss, since rare losses leave most at 0."""
    nothing = min(float(losses.chance_of_nothing().max()), 1 - 1e-6)
    return nothing + (1 - nothing) * np.array(levels)


def display_lattice(
    losses: Losses, upper: float | None, accuracy: Accuracy
) -> tuple[float, int, str]:
    """The step, number of points and method on which to show the whole law."""
    sample, severities = losses.spread(50), losses.severities
    if upper is None:
        far = np.minimum(_given_a_loss(sample, [0.9999]), 1 - 1e-7)
        upper = 1.02 * float(automatic(sample, far, 0.05, False, threaded).var.max())
    elif not 0 <= upper < np.inf:
        raise ValueError(f"upper must be a finite amount from 0 up; got {upper!r}.")
    step, method = accuracy.step, accuracy.discretize
    if step is not None:
        check_step(losses, accuracy)
    elif severities.is_discrete and severities.unit and upper / severities.unit < 2**20:
        step, method = severities.unit, "round"
    else:
        tail = automatic(sample, _given_a_loss(sample, [0.9]), accuracy.tolerance, False, threaded)
        step = float(np.quantile(tail.step, 0.25, method="lower")) or severities.typical
    return step, int(upper / step + 1e-7) + 1, method
