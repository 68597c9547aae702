"""Control variates: simulating the real covers and simpler, exactly solved ones side by side."""

from collections.abc import Callable

import numpy as np

from ....core.arrays import Array
from ...covers.claims import Claims
from ...covers.programme import Programme
from . import jackknife


def with_control(programme: Programme, control: Programme) -> Callable[[Claims], Array]:
    """A function from simulated claims to losses (period, 2, vertex): real covers, then control."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, control)], axis=1
    )


def stack_with_control(figure: Array, control: Array) -> Array:
    """Stack a statistic, its error, its difference from the control variate, and that error.

    Both arguments are jackknife replicates.
    """
    return np.concatenate([jackknife.with_error(figure), jackknife.with_error(figure - control)])


def steadier_estimate(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """Simulated estimates and their errors: by control variate, or direct if that is less noisy.

    Axis 1 of ``found`` has the direct estimate, its error, it less the control, and that error.
    ``exact`` is the control's true value. Noise is compared on the slice ``judge`` of the last
    axis. A ``heavy`` tail always uses the control.
    """
    raw, raw_error, difference, error = found.swapaxes(0, 1)
    direct = (raw_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    figures = np.where(direct, raw, np.maximum(exact + difference, 0))
    return figures, np.where(direct, raw_error, error)
