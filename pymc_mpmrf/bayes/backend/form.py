"""The cache key of a density's compiled code. A graph with an unrecognised part gets none."""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.graph.type import Type

from ...core import sources
from ..lazy import Tensor

# Where classes are fixed by a version number, or by our own source.
_HOMES = "pytensor.tensor.", "pytensor.scalar.", "pytensor.raise_op", "pymc.logprob.", "pymc_mpmrf."
_FLAGS = "floatX cast_policy optimizer optimizer_including optimizer_excluding numba__fastmath"


class _Unknown(Exception):
    """Raised when a graph has a part that cannot be identified reliably for the cache key."""


def form_key(inputs: Sequence[Tensor], output: Tensor, *more: object) -> str | None:
    """A hash of the graph, versions, flags and ``more`` that determine the compiled code.

    It is None if some part of the graph, or our own source, cannot be identified.
    """
    if sources.fingerprint() is None or not sources.unchanged():
        return None
    flags = [str(getattr(pytensor.config, name)) for name in _FLAGS.split()]
    versions = sources.fingerprint(), pm.__version__, pytensor.__version__
    try:
        parts = [versions, flags, more, *_parts(inputs, output)]
    except _Unknown:
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _parts(inputs: Sequence[Tensor], output: Tensor) -> Iterator[object]:
    numbers = {v: n for n, v in enumerate(dict.fromkeys([*inputs, *ancestors([output])]))}
    for variable, number in numbers.items():
        yield str(variable.type)
        if isinstance(variable, Constant):
            yield np.asarray(variable.data).tolist()
        elif (node := variable.owner) is not None:
            yield _identity(node.op), variable.index, [numbers[x] for x in node.inputs]
        elif number >= len(inputs):
            raise _Unknown


def _identity(thing: object) -> object:
    """Identify an Op, or one of its properties, by plain values that can be hashed."""
    if thing is None or type(thing) in (bool, int, float, str) or isinstance(thing, np.number):
        return thing
    if isinstance(thing, tuple | list):
        return [_identity(part) for part in thing]
    if isinstance(thing, slice):
        return "slice", _identity((thing.start, thing.stop, thing.step))
    if isinstance(thing, Mapping):
        return "mapping", _identity(sorted(thing.items()))
    if isinstance(thing, type) and issubclass(thing, Exception):
        return thing.__module__, thing.__name__
    kind = type(thing)
    if kind is ViewOp:
        return "view"
    fixed = (
        kind.__module__.startswith(_HOMES)
        and getattr(sys.modules[kind.__module__], kind.__qualname__, None) is kind
    )
    # An inner graph or a wrapped function is not among an Op's properties.
    if not (fixed and isinstance(thing, Op | Type)) or hasattr(thing, "fgraph"):
        raise _Unknown
    properties = [_identity(getattr(thing, name)) for name in getattr(thing, "__props__", ())]
    return kind.__module__, kind.__qualname__, str(thing), properties
