"""Each draw's rates and level of amounts in a given period, of the record or after it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..data.timeline import Timeline
from .posterior import flat
from .spec import Spec


class Levels(NamedTuple):
    """Each is (row, vertex).

    ``rates`` are multiples of the posterior's "lam". ``amounts`` is what "amount_level" would be,
    or None if they do not drift.
    """

    rates: Array
    amounts: Array | None


def levels_in(
    spec: Spec, posterior: xr.Dataset, timeline: Timeline, month: int, seed: int
) -> Levels:
    """In the period that starts in this ``month``.

    Past the period at risk, each draw goes on by its trend and by a further step of its walks.
    """
    drift = spec.drift
    assert drift is not None
    if month in timeline.months:
        row = int(np.flatnonzero(timeline.months == month)[0])
        rates = flat(posterior, "base_lam") / flat(posterior, "lam")
        rates = rates * np.exp(drift.path(drift.rates, flat(posterior, "rate_modes"), row))
        if drift.amounts is None:
            return Levels(rates, None)
        path = drift.path(drift.amounts, flat(posterior, "amount_modes"), row)
        return Levels(rates, np.exp(path + drift.restated_level))
    years, rng = (month - next(timeline.later())) / 12, np.random.default_rng([seed, month])

    def further(name: str) -> Array:
        trend = flat(posterior, f"{name}_trend")
        step = flat(posterior, f"{name}_walk_sd")[:, None] * rng.standard_normal((len(trend), 1))
        if (own := f"{name}_own_walk_sd") in posterior:
            step = step + flat(posterior, own)[:, None] * rng.standard_normal(trend.shape)
        return np.exp(trend * years + step * np.sqrt(years))

    rates = further("rate")
    if drift.amounts is None:
        return Levels(rates, None)
    return Levels(rates, flat(posterior, "amount_level") * further("amount"))
