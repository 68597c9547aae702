"""Control variates: a programme and a simpler, exactly solved one, on the same periods."""

from collections.abc import Callable

import numpy as np

from ....core.arrays import Array
from ...covers.claims import Claims
from ...covers.programme import Programme
from . import jackknife


def with_control(programme: Programme, control: Programme) -> Callable[[Claims], Array]:
    """A function from simulated claims to totals (period, 2, vertex): programme, then control."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, control)], axis=1
    )


def stack_with_control(figure: Array, control: Array) -> Array:
    """Stack a figure, its jackknife error, its difference from the control, and that error."""
    return np.concatenate([jackknife.with_error(figure), jackknife.with_error(figure - control)])


def steadier_estimate(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """The figures and their errors: through the control variate, or directly if that is steadier.

    Noise is compared on the figures that ``judge`` selects. A ``heavy`` tail always uses the
    control.
    """
    raw, raw_error, difference, error = found.swapaxes(0, 1)
    direct = (raw_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    figures = np.where(direct, raw, np.maximum(exact + difference, 0))
    return figures, np.where(direct, raw_error, error)
