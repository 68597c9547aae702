"""Compiled models that outlive the process.

PyTensor caches machine code, but finding it means rewriting the whole graph first, which takes
longer than sampling does. Here the finished functions are cached under a hash of the model's
unrewritten graph, the package's source and the libraries' versions. The data are arguments.
"""

import hashlib
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from ...core.arrays import Array
from ..builder import Builder
from ..graph import Tensor

_KNOWN_TRANSFORMS = {"log", "logodds", "above_wall", "near_posterior"}
_KNOWN_HOMES = ("pytensor.", "pymc.distributions.continuous", "pymc.logprob.", "pymc_mpmrf.")
_loaded: dict[str, Any] = {}


@cache
def _environment() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    return repr([digest, *(library.__version__ for library in (pm, pytensor, numba, np))])


def form_key(builder: Builder) -> str | None:
    """A hash of all that shapes the compiled code; None if the model has parts we cannot hash."""
    model, parts = builder.model, [_environment(), str(pytensor.config.floatX)]
    numbers = {variable: n for n, variable in enumerate(builder.inputs)}
    parts += [str(variable.type) for variable in builder.inputs]
    variables = list(ancestors([*model.basic_RVs, *model.deterministics, *model.potentials]))
    numbers |= {v: len(numbers) + n for n, v in enumerate(variables) if v not in numbers}
    for variable in variables:
        node = variable.owner
        if isinstance(variable, Constant):
            data = np.asarray(variable.data)
            parts.append(f"{variable.type} {data.tolist()!r}")
        elif node is not None:
            if not type(node.op).__module__.startswith(_KNOWN_HOMES) or hasattr(node.op, "fgraph"):
                return None
            properties = node.op._props_dict() if hasattr(node.op, "__props__") else ""
            parts.append(
                f"{node.op} {properties} {variable.index} {[numbers[x] for x in node.inputs]}"
            )
        elif isinstance(variable, TensorSharedVariable) and variable not in builder.inputs:
            return None
        parts.append(f"{numbers[variable]} {variable.type}")
    if len(model.observed_RVs) + len(model.potentials) != 1 + bool(builder.spec.options.family):
        return None
    for variable in (*model.free_RVs, *model.deterministics):
        transform, dims = (
            model.rvs_to_transforms.get(variable),
            model.named_vars_to_dims.get(variable.name, ()),
        )
        known = transform is None or transform.name in _KNOWN_TRANSFORMS
        if not known or len(dims) != variable.ndim or variable.dtype != "float64":
            return None
        parts.append(f"{variable.name} {numbers[variable]} {dims} {getattr(transform, 'name', '')}")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]


class Compiled:
    """Functions of the flat unconstrained point: ``density`` with its gradient, and ``values``."""

    def __init__(self, builder: Builder, key: str) -> None:
        for scored in builder.kernels:
            scored.link()
        model = builder.model
        self._builder, self.reported = builder, [*model.free_RVs, *model.deterministics]
        self.dims = {v.name: tuple(model.named_vars_to_dims.get(v.name, ())) for v in self.reported}
        starts = [
            np.broadcast_to(
                builder.start.get(v.name, 0.0), [len(model.coords[d]) for d in self.dims[v.name]]
            )
            for v in model.free_RVs
        ]
        self.start = np.concatenate([start.ravel() for start in starts])
        data = tuple(variable.get_value() for variable in builder.inputs)
        self.density = _cached(
            f"density_{key}", partial(self._compile, self._density), self.start, data
        )
        self.values = _cached(
            f"values_{key}", partial(self._compile, self._values), self.start, data
        )

    def _density(self) -> list[Tensor]:
        model = self._builder.model
        logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
        return [logp, pt.concatenate([part.ravel() for part in pt.grad(logp, model.value_vars)])]

    def _values(self) -> list[Tensor]:
        return self._builder.model.replace_rvs_by_values(self.reported)

    def _compile(self, outputs: Callable[[], list[Tensor]]) -> Any:
        model, point, offset = self._builder.model, pt.dvector("point"), 0
        pieces = {}
        for variable in model.free_RVs:
            shape = [model.dim_lengths[dim] for dim in self.dims[variable.name]]
            size, value = pt.prod(shape) if shape else 1, model.rvs_to_values[variable]
            piece = point[offset : offset + size].reshape(shape) if shape else point[offset]
            pieces[value], offset = value.type.filter_variable(piece), offset + size
        arguments = {variable: variable.type(variable.name) for variable in self._builder.inputs}
        graph = clone_replace(clone_replace(outputs(), pieces), arguments)
        inputs = [point, *arguments.values()]
        function = pm.pytensorf.compile(inputs, graph, mode="NUMBA", on_unused_input="ignore")
        return function.vm.jit_fn


def _template(point: Array, *data: Array) -> Any:
    return inner(point, *data)  # type: ignore[name-defined]  # noqa: F821


def _cached(name: str, build: Callable[[], Any], point: Array, data: tuple[Array, ...]) -> Any:
    """numba's cache does not look at globals, so ``inner`` is needed only when the cache misses."""
    if name not in _loaded:
        namespace: dict[str, Any] = {"__name__": __name__}
        function = FunctionType(_template.__code__, namespace, name)
        function.__qualname__ = name
        entry = numba.njit(function, cache=True, nogil=True)
        try:
            entry(point, *data)
        except numba.TypingError:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                namespace["inner"] = build()
                entry = numba.njit(function, cache=True, nogil=True)
                entry(point, *data)
        _loaded[name] = entry
    # The types cannot change, so the dispatcher's look-up is skipped.
    compiled = next(iter(_loaded[name].overloads.values())).entry_point
    return lambda point: compiled(point, data)
