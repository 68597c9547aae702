"""Checks for the counts that reach an MPMRF variable through ``pm.observe`` and ``pm.logp``.

Both convert a value before any distribution sees it, and lose its labels, mask and fractions. So
the variable runs the checks in the first attribute that each uses. Nothing in PyMC itself is
changed.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable

from ...core.arrays import Array, floats
from ...core.labels import Axis, numeric
from ...core.messages import listing
from ...frequency.counts import count_array
from ..distributions.graph import Tensor


def safe_dtype(counts: Array) -> str:
    """A type in which PyMC will hold these counts exactly, gaps included."""
    single = pytensor.config.floatX == "float32"
    most = np.nanmax(counts, initial=0)
    if single and most > 2**24:
        raise ValueError(
            f"With floatX=float32, PyMC cannot hold a count of {most:,.0f} exactly. Use float64."
        )
    return "float64" if np.isnan(counts).any() or most >= (2**15 if single else 2**31) else "int64"


def labelled_links(links: Array, vertices: Axis) -> Tensor:
    """The tree's links as a constant tagged with the vertex labels, which copies then keep."""
    constant = pt.constant(links)
    constant.tag.vertices = vertices
    return constant


def watch(node: Apply) -> Apply:
    """Attach the checks of observed counts to an MPMRF node, whose last input is its links."""
    links = node.inputs[-1]
    while links.owner is not None:
        links = links.owner.inputs[0]
    if (vertices := getattr(links.tag, "vertices", None)) is not None:
        counts = node.outputs[1]
        counts.__class__ = _Watched
        counts.type = counts.type.clone()
        counts.type.filter_variable = _Observations(counts.type.clone(), vertices)
    return node


@dataclass(frozen=True)
class _Observations:
    """A check of the counts given to ``pm.observe``, which calls it as ``filter_variable``."""

    plain: pt.TensorType
    vertices: Axis

    def __call__(self, value: Any, allow_convert: bool = True) -> Tensor:
        if not isinstance(value, Variable):
            value = count_array(value, self.vertices, "The observed value")
            if self.plain.dtype != "float64" and np.isnan(value).any():
                raise ValueError(
                    "The observed value has missing counts, which pm.observe cannot give to a "
                    "variable of integers. Use MPMRF(..., observed=), which sums them out."
                )
            value = value.astype(self.plain.dtype)
        return self.plain.filter_variable(value, allow_convert)


class _Watched(pt.TensorVariable):
    """A variable that checks the counts given to ``pm.logp``, when that reads its dtype."""

    @property
    def dtype(self) -> str:
        caller = sys._getframe(1)
        checks = self.type.filter_variable
        if caller.f_code is not pm.logp.__code__ or not isinstance(checks, _Observations):
            return self.type.dtype
        value = caller.f_locals.get("value")
        matched = floats(checks.vertices.arrange(value, "The value"))
        by_position = numeric(value, "The value")
        if np.ma.is_masked(value) or not np.array_equal(matched, by_position, equal_nan=True):
            raise ValueError(
                "pm.logp goes by position and ignores masks. Put the columns in the order "
                f"{listing(checks.vertices.names)}, with NaN for a missing count."
            )
        # As floats, NaN is summed out and 2.7 is impossible.
        return self.type.dtype if (matched % 1 == 0).all() else "float64"
