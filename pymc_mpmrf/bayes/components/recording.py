"""The share of a period's events that were recorded: reported by now, and above its threshold.

The shares thin the rates of the recorded periods. The period at risk has all its events.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ..lazy import Tensor, pt
from ..spec import Spec
from .severity import family_terms, fixed_chances

if TYPE_CHECKING:
    from ..builder import Builder


def recorded_rates(b: "Builder", rates: Tensor, log_chances: Tensor) -> Tensor:
    """Thin the ``rates`` to the events that were reported and exceeded their period's threshold.

    ``log_chances`` are the log survival probabilities at `Spec.survival_points`.
    """
    spec = b.spec
    if (developed := spec.recorded.developed[spec.rows]).min() < 1:
        rates = rates * b.data("developed", developed)
    if not spec.is_truncated:
        return rates
    cells = b.data("threshold_of", spec.survival_points.at_cell[spec.rows])
    return rates * pt.exp(pt.concatenate([log_chances, pt.zeros(1)]))[cells]


def recorded_shares(spec: Spec, posterior: xr.Dataset) -> Callable[[int], Array]:
    """A function from a draw's index to the fraction of events recorded, (period, vertex)."""
    if not spec.is_truncated:
        return lambda _: spec.recorded.developed
    chances, cells = np.exp(threshold_chances(spec, posterior)), spec.survival_points.at_cell
    return lambda row: spec.recorded.developed * chances[row % len(chances), cells]


def threshold_chances(spec: Spec, posterior: xr.Dataset) -> Array:
    """Log P(amount > x), (draw or 1, x), at each limit and raised threshold x; and a last 0."""
    family, amounts = spec.options.family, spec.survival_points.amounts
    if family is None:
        return np.r_[fixed_chances(spec, amounts), 0][None]
    terms_of = family_terms(spec, posterior)
    parts = [
        family.log_survival(amounts.excess[amounts.vertex == i], **terms_of(slice(None), i))
        for i in range(len(spec.places))
    ]
    return np.pad(np.hstack(parts), ((0, 0), (0, 1)))
