"""A programme beside its control variate, on the same periods."""

from collections.abc import Callable

import numpy as np

from ....core.arrays import Array
from ...covers.claims import Claims
from ...covers.programme import Programme
from . import jackknife


def with_control(programme: Programme, control: Programme) -> Callable[[Claims], Array]:
    """Totals (period, the programme's or its control's, vertex)."""
    width = len(programme.labels)
    return lambda claims: np.stack(
        [claims.by_period(one.amounts(claims), width) for one in (programme, control)], axis=1
    )


def both(own: Array, control: Array) -> Array:
    """From replicates: the figure and its error, then those of its difference from the control."""
    return np.concatenate([jackknife.with_error(own), jackknife.with_error(own - control)])


def best(found: Array, exact: Array, heavy: bool, judge: slice) -> tuple[Array, Array]:
    """Through the control, or directly where that has less noise in the figures that ``judge``."""
    own, own_error, difference, error = found.swapaxes(0, 1)
    direct = (own_error[..., judge] ** 2).sum(axis=0) < (error[..., judge] ** 2).sum(axis=0)
    direct &= not heavy
    figures = np.where(direct, own, np.maximum(exact + difference, 0))
    return figures, np.where(direct, own_error, error)
