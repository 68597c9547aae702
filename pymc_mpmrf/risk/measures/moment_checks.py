"""Warnings and errors for a severity whose mean or variance is not known well enough."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import compress

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError, listing, warn
from ...severity.blocks import Severities

_NAMES = {1: "mean", 2: "variance"}
_REMEDY = (
    "Use a larger tolerance (--tolerance). Or in Python, give the law a _sf or a _pdf that keeps "
    "its digits far out, or put a limit on the claims with Portfolio.layer."
)


def warn_of_moments(
    severities: Severities, vertices: Sequence[Hashable], orders: Iterable[int], tolerance: float
) -> None:
    """Warn of each moment that may or may not be infinite, or that is only roughly known."""
    for order in orders:
        error = severities.error(order)
        moment = severities.mean if order == 1 else severities.square
        if (undecided := np.isinf(error).any(axis=0)).any():
            warn(
                f"The {_NAMES[order]} of the severity at {listing(compress(vertices, undecided))} "
                "cannot be told from infinite, and is given as infinite. A limit on the claims "
                "would settle it: limit= (--limit), or in Python Portfolio.layer."
            )
            return
        finite = np.where(np.isfinite(moment), moment, 0).sum(axis=1).max()
        share = error / np.maximum(np.maximum(moment, 1e-7 * finite), 1e-280)
        if order == 2 and (rough := (share > tolerance).any(axis=0)).any():
            warn(
                f"The variance of the severity at {listing(compress(vertices, rough))} is known "
                f"only to {share.max():.1g} of itself. {_REMEDY}"
            )


def refuse_rough_means(errors: Array, vertices: Sequence[Hashable], tolerance: float) -> None:
    """Raise a `GridError` if a severity's inexact mean would take over half the tolerance.

    ``errors`` (vertex,) are the relative errors that the means cause in the result.
    """
    if (rough := errors > tolerance / 2).any():
        raise GridError(
            f"The severity at {listing(compress(vertices, rough))} cannot be integrated well "
            f"enough: the result may be off by {errors.max():.1g} of itself. {_REMEDY}"
        )


def linear_weights(parts: Array, moment: str) -> Array:
    """Each vertex's share of a moment of the total, from its ``parts`` (row, vertex)."""
    if np.isinf(parts).any():
        raise ValueError(
            f"This rule needs the total's {moment}, which is infinite for some of these "
            "parameters. Use the default rule, or in Python limit the claims with Portfolio.layer."
        )
    totals = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(totals > 0, totals, 1)
