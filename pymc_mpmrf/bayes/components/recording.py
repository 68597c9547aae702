"""How much of a period's events the record shows: those reported by now, above its threshold.

The shares thin the rates of the record. A period at risk has all its events.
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
    """The ``rates`` of recorded events. ``log_chances`` are those of passing `Spec.passed`."""
    spec = b.spec
    if (developed := spec.recorded.developed[spec.rows]).min() < 1:
        rates = rates * b.data("developed", developed)
    if not spec.is_truncated:
        return rates
    cells = b.data("threshold_of", spec.passed.at_cell[spec.rows])
    return rates * pt.exp(pt.concatenate([log_chances, pt.zeros(1)]))[cells]


def recorded_shares(spec: Spec, posterior: xr.Dataset) -> Callable[[int], Array]:
    """The function that gives the share of the events which each (period, vertex) shows."""
    if not spec.is_truncated:
        return lambda _: spec.recorded.developed
    chances, cells = np.exp(threshold_chances(spec, posterior)), spec.passed.at_cell
    return lambda row: spec.recorded.developed * chances[row % len(chances), cells]


def threshold_chances(spec: Spec, posterior: xr.Dataset) -> Array:
    """The log-chances (row or 1, amount) of passing `Spec.passed`, and then 0."""
    family, amounts = spec.options.family, spec.passed.amounts
    if family is None:
        return np.r_[fixed_chances(spec, amounts), 0][None]
    terms_of = family_terms(spec, posterior)
    parts = [
        family.log_survival(amounts.excess[amounts.vertex == place], **terms_of(slice(None), place))
        for place in range(len(spec.places))
    ]
    return np.pad(np.hstack(parts), ((0, 0), (0, 1)))
