"""The time step between a table's rows, which is the best evidence of what kind of data it is."""

from enum import Enum, auto

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .timing import DAY, Time

_MONTHLY_OR_LONGER = [*range(28, 32), *range(89, 93), *range(181, 185), 365, 366]


class Step(Enum):
    """The time step between rows: regular for a series, and irregular for claims."""

    SUBDAILY = auto()
    DAY = auto()
    WEEKS = auto()
    PERIOD = auto()
    IRREGULAR = auto()


def step_of(time: Time, groups: Array | None, values: Array) -> Step:
    """Classify the time step between consecutive rows within each of the ``groups`` (sites).

    A row with the same time and ``values`` as the one before is skipped as a copy.
    """
    size = 1 if groups is None else groups.max() + 1
    if time.distinct * size < 0.3 * len(values):
        return Step.IRREGULAR
    groups = np.zeros(len(values), int) if groups is None else groups
    if not time.is_dated:
        repeated = pd.Series(time.numbers * size + groups).duplicated()
        return Step.IRREGULAR if repeated.any() else Step.PERIOD
    order = np.argsort(groups * (np.ptp(time.moments) + 1) + time.moments, kind="stable")
    moments = np.diff(time.moments[order])
    kept = (np.diff(groups[order]) == 0) & ((moments > 0) | (np.diff(values[order]) != 0))
    days, moments = np.diff(time.numbers[order])[kept], moments[kept]
    if not len(days):
        return Step.IRREGULAR
    if np.isin(days, _MONTHLY_OR_LONGER).mean() > 0.9:
        return Step.PERIOD
    if (days == 1).mean() > 0.75:
        return Step.DAY
    usual = np.median(moments)
    # A gauge may list only its wet hours, which come in runs.
    hourly = (moments == 3600).mean() > 0.2 and (moments % 3600 == 0).all() and moments.min() > 0
    if hourly and time.clock is not None and len(days) > 50:
        return Step.SUBDAILY
    # A gauge may have changed its step, and then each gap is still like the one before.
    steady = (moments == usual) | ((moments == np.roll(moments, 1)) & (moments > 0))
    if steady.mean() > 0.75 and len(days) >= 8 and usual > 0:
        if time.clock is not None and usual < DAY:
            return Step.SUBDAILY if usual >= 60 else Step.IRREGULAR
        return Step.WEEKS
    return Step.IRREGULAR


def usual_step(moments: Array) -> int:
    """The commonest gap between distinct times."""
    gaps, counts = np.unique(np.diff(np.unique(moments)), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 0
