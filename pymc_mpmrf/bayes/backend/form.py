"""What identifies a model's compiled code. A model with any part unknown here has no key."""

import hashlib
import sys
from collections.abc import Iterator, Mapping

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.transforms import LogOddsTransform, LogTransform
from pymc.logprob.abstract import _logprob
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.graph.type import Type
from pytensor.tensor.random.type import RandomGeneratorType

from ...core import sources
from ..builder import Builder
from ..distributions.factors import NearPosterior
from ..distributions.walled_scale import AboveWall

# By exact class: a subclass may do anything under the same name.
_TRANSFORMS = (LogTransform, LogOddsTransform, AboveWall, NearPosterior)
# Where classes are fixed by a version number, or by our own source.
_HOMES = (
    "pytensor.tensor.",
    "pytensor.scalar.",
    "pytensor.raise_op",
    "pymc.distributions.continuous",
    "pymc_mpmrf.",
)
_FLAGS = "floatX cast_policy optimizer optimizer_including optimizer_excluding numba__fastmath"


class _Unknown(Exception):
    """The model has a part that cannot be told from another by looking at it."""


def form_key(builder: Builder) -> str | None:
    """A hash of all that shapes the compiled code; None if the model has parts we cannot hash."""
    if sources.fingerprint() is None or not sources.unchanged():
        return None
    flags = [str(getattr(pytensor.config, name)) for name in _FLAGS.split()]
    try:
        parts = [
            sources.fingerprint(),
            pm.__version__,
            pytensor.__version__,
            *flags,
            *_parts(builder),
        ]
    except _Unknown:
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _parts(builder: Builder) -> Iterator[object]:
    model = builder.model
    likelihood = [*model.observed_RVs, *model.potentials]
    if set(model.coords) != set(builder.spec.coords) or builder.own_terms:
        raise _Unknown
    yield [_logp_of(variable.owner.op) for variable in model.basic_RVs]
    data = [model.rvs_to_values[variable] for variable in model.observed_RVs]
    graph = ancestors([*model.basic_RVs, *model.deterministics, *model.potentials, *data])
    numbers = {variable: n for n, variable in enumerate(dict.fromkeys([*builder.inputs, *graph]))}
    for variable in numbers:
        yield str(variable.type)
        if isinstance(variable, Constant):
            yield np.asarray(variable.data).tolist()
        elif (node := variable.owner) is not None:
            yield _identity(node.op), variable.index, [numbers[x] for x in node.inputs]
        elif variable not in builder.inputs and not (
            isinstance(variable, SharedVariable) and isinstance(variable.type, RandomGeneratorType)
        ):
            raise _Unknown
    yield (
        [numbers[variable] for variable in (*likelihood, *data)],
        model.check_bounds,
        sorted(builder.latent),
    )
    for variable in (*model.free_RVs, *model.deterministics):
        transform = model.rvs_to_transforms.get(variable)
        dims = model.named_vars_to_dims.get(variable.name, ())
        if transform is not None and type(transform) not in _TRANSFORMS:
            raise _Unknown
        if len(dims) != variable.ndim or None in dims or variable.dtype != "float64":
            raise _Unknown
        yield (
            variable.name,
            numbers[variable],
            dims,
            type(transform).__name__,
            _identity(getattr(transform, "__dict__", None)),
        )


def _logp_of(op: Op) -> list[str]:
    """The functions behind a logp. A subclass that reuses a distribution's Op replaces them."""
    registered = _logprob.dispatch(type(op))
    wrapped = [cell.cell_contents for cell in registered.__closure__ or ()]
    names = [f"{f.__module__}.{f.__qualname__}" for f in (registered, *wrapped) if callable(f)]
    if not all(name.startswith(("pymc.", "pymc_mpmrf.")) for name in names):
        raise _Unknown
    return names


def _identity(thing: object) -> object:
    """An Op, or one of its properties, as plain values."""
    if thing is None or type(thing) in (bool, int, float, str) or isinstance(thing, np.number):
        return thing
    if isinstance(thing, tuple | list):
        return [_identity(part) for part in thing]
    if isinstance(thing, slice):
        return "slice", _identity((thing.start, thing.stop, thing.step))
    if isinstance(thing, Mapping):
        return "mapping", _identity(sorted(thing.items()))
    if isinstance(thing, type) and thing.__module__ == "builtins":
        return thing.__name__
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
