"""Fast calls of a SciPy family for many sets of parameters at once, all known to be valid."""

from typing import Any

import numpy as np
from scipy import stats

from ..core.arrays import Array
from .scipy_law import has_own

_MOST_ROUNDS, _NEAR = 150, 1e-6


def at_rows(family: Any, method: str, x: Array, parameters: dict[str, Array]) -> Array:
    """Evaluate a family's ``sf`` or ``pdf`` at ``x`` (row, point), with each row's parameters.

    SciPy's checks cost as much as a simple formula. So if all the points are inside the support,
    they go straight to the family's ``_sf`` or ``_pdf``, in the flat arrays that it always gets.
    """
    public, points = getattr(family, method), x.shape[1]
    if getattr(public, "__func__", None) is getattr(stats.rv_continuous, method):
        shapes = [parameters[name] for name in (family.shapes or "").replace(",", " ").split()]
        low, high = (np.reshape(end, (-1, 1)) for end in family.support(*shapes))
        scale = parameters["scale"][:, None]
        z = (x - parameters["loc"][:, None]) / scale
        if ((low < z) & (z < high)).all():
            raw = getattr(family, f"_{method}")(z.ravel(), *(s.repeat(points) for s in shapes))
            values = np.broadcast_to(np.asarray(raw, float).ravel(), x.size).reshape(x.shape)
            return values / scale if method == "pdf" else values
    flat = {name: values.repeat(points) for name, values in parameters.items()}
    return public(x.ravel(), **flat).reshape(x.shape)


def to_median(family: Any, low: Array, parameters: dict[str, Array]) -> Array:
    """Roughly the distance from each support's start to the median, or 0 if that is not found."""
    if has_own(family, "_ppf", "_isf", "isf") or not has_own(family, "_cdf", "_sf"):
        try:
            return family.isf(0.5, **parameters) - low
        except (ValueError, RuntimeError, OverflowError):
            # SciPy's root finder gives up on a jump.
            return np.zeros(len(low))
    # SciPy would search for one law at a time.
    near, far, laws = np.zeros(len(low)), np.full(len(low), np.inf), np.arange(len(low))
    trial = parameters["scale"]
    for _ in range(_MOST_ROUNDS):
        chosen = {name: values[laws] for name, values in parameters.items()}
        short = at_rows(family, "sf", (low[laws] + trial)[:, None], chosen)[:, 0] > 0.5
        near[laws[short]], far[laws[~short]] = trial[short], trial[~short]
        if not len(laws := np.flatnonzero(far > near * (1 + _NEAR))):
            break
        below, above = near[laws], far[laws]
        trial = np.select(
            [np.isinf(above), below == 0], [8 * below, above / 8], (below + above) / 2
        )
    return np.where(np.isinf(far), 0.0, near)
