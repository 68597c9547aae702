"""A model as functions of a flat point, compiled by PyTensor and cached by its form.

PyTensor caches machine code, but finding it means rewriting the whole graph first, which takes
longer than sampling does. Here the finished functions are cached under a hash of the model's
unrewritten graph, the package's source and the libraries' versions. The data are arguments.
"""

import threading
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.link.numba.dispatch import numba_funcify

from ...core.arrays import Array
from ...core.messages import muted
from ...core.numba_cache import keep
from ..builder import Builder
from ..distributions.graph import Tensor
from .numba_link import link

_loaded: dict[str, Any] = {}
_one_at_a_time = threading.Lock()


class Compiled:
    """Functions of the flat unconstrained point.

    ``density`` gives the log-density and its gradient. ``values`` gives the ``reported`` variables,
    and then the log-prior of each of the builder's ``top_level`` ones.
    """

    def __init__(self, builder: Builder, key: str) -> None:
        model = builder.model
        self._builder, self.reported = builder, [*model.free_RVs, *model.deterministics]
        self.dims = {v.name: tuple(model.named_vars_to_dims.get(v.name, ())) for v in self.reported}
        # Our own priors say where to start. The user's start where PyMC would.
        usual = model.initial_point(0) if builder.spec.priors else {}
        starts = [
            np.broadcast_to(
                usual[model.rvs_to_values[v].name]
                if v.name in builder.own
                else builder.start.get(v.name, 0.0),
                [len(model.coords[d]) for d in self.dims[v.name]],
            )
            for v in model.free_RVs
        ]
        self.start = np.concatenate([start.ravel() for start in starts])
        own = [variable.name in builder.own for variable in model.free_RVs]
        self._own = np.repeat(own, [start.size for start in starts])
        for scored in builder.kernels:
            link(scored)
        data = tuple(variable.get_value() for variable in builder.inputs)
        self.density, self.values = (
            _cached(f"{name}_{key}", partial(self._compile, outputs), self.start, data)
            for name, outputs in (("density", self._density), ("values", self._values))
        )

    def find_start(self, seed: int) -> bool:
        """Move the start until the data are possible there. At a prior's centre they may not be."""
        moves = np.random.default_rng(seed).uniform(-2, 2, (200, len(self.start)))
        for start in (self.start, np.where(self._own, 0.0, self.start), *(self.start + moves)):
            if np.isfinite(self.density(start)[0]):
                self.start = start
                return True
        return False

    def _density(self) -> list[Tensor]:
        model = self._builder.model
        logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
        return [logp, pt.concatenate([part.ravel() for part in pt.grad(logp, model.value_vars)])]

    def _values(self) -> list[Tensor]:
        model, top = self._builder.model, self._builder.top_level
        priors = model.logp(top, jacobian=False, sum=False)
        return [*model.replace_rvs_by_values(self.reported), *(prior.sum() for prior in priors)]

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
        # Not function.vm.jit_fn: LLVM would optimise the whole graph again for each wrapper.
        return numba_funcify(function.maker.fgraph).py_func


def _stand_in() -> None:
    """The cache goes by name and signature, so this serves for a function that is in it."""


def _cached(name: str, build: Callable[[], Any], point: Array, data: tuple[Array, ...]) -> Any:
    """A function of the point, from the cache or else compiled from what ``build`` returns."""

    def load(source: Any) -> Any:
        function = FunctionType(source.__code__, source.__globals__ | {"__name__": __name__}, name)
        function.__qualname__ = name
        entry = numba.njit(function, nogil=True, no_cfunc_wrapper=True)
        keep(entry, name)
        # The types cannot change, so the dispatcher's look-up is skipped.
        return entry, entry.compile(tuple(map(numba.typeof, (point, *data))))

    with _one_at_a_time, muted():
        if name not in _loaded:
            try:
                _loaded[name] = load(_stand_in)
            except TypeError:
                _loaded[name] = load(build())
    compiled = _loaded[name][1]
    return lambda point: compiled(point, *data)
