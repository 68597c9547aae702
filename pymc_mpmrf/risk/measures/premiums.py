"""The quoted premiums that a position's covers are expected to cost, with their reinstatements."""

import numpy as np
import xarray as xr

from ...core.messages import listing
from ..accuracy import Accuracy
from ..engine.problem import MeansProblem
from ..engine.solve import solve
from .holding import Holding
from .prices import premiums_paid

# Enough to share a premium among the vertices.
_ROUGHLY = Accuracy(1e-3)


def expected_premiums(holding: Holding, accuracy: Accuracy) -> list[xr.DataArray]:
    """Each cover's quoted premium plus its expected reinstatement premiums, in each draw."""
    if unpriced := [name for name, cover in holding.covers.items() if cover.premium is None]:
        raise ValueError(
            f"The cover {listing(unpriced)} has no premium, so the result under it is not known. "
            "Give the cover its premium, or take the result before reinsurance."
        )
    return [
        holding.batch.label(
            cover.premium * premiums_paid(holding.programme.up_to(n), cover, accuracy)
        )
        for n, cover in enumerate(holding.covers.values())
    ]


def premiums_by_vertex(holding: Holding, accuracy: Accuracy) -> xr.DataArray | float:
    """The covers' expected premiums by vertex, (..., vertex).

    Each cover's premium is split among the vertices in proportion to its expected recoveries.
    """
    total: xr.DataArray | float = 0.0
    for index, premium in enumerate(expected_premiums(holding, accuracy)):
        paying = holding.programme.up_to(index)
        if paying.has_one_sum:
            found = solve(MeansProblem(paying), _ROUGHLY)
        else:
            found = holding.changed(clauses=paying.clauses, side=paying.side).tail(
                np.array([0.5]), _ROUGHLY, pooled=True
            )
        # A cover that never pays is shared equally by its vertices.
        parts = holding.by_vertex(found["expected"].mean(axis=0))
        if not parts.any():
            parts = holding.by_vertex(paying.clauses[-1].covered[: len(holding.places)]) > 0
        vertices = {"vertex": list(holding.tree.coords["vertex"])}
        total = total + premium * xr.DataArray(parts / parts.sum(), vertices)
    return total
