"""A model's log-density and its gradient, as a function of one unconstrained point."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import get_mode
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors, toposort

from ...core.arrays import Array
from ..backend.compat import are_tested_versions
from ..backend.evaluating import NO_COMPILER
from ..backend.fused import LogDensityOp
from ..builder import Builder
from ..lazy import Tensor


class Density:
    """A model's log-density and gradient, as a function of one flat unconstrained point.

    The point has the values of the model's variables in turn, without the idle ones. Whatever
    depends on the data alone is computed beforehand and passed in. So the compiled code serves all
    data that give the same graph, and has fewer nodes.
    """

    def __init__(self, builder: Builder) -> None:
        model, self._builder = builder.model, builder
        # Our own priors say where to start. The user's start where PyMC would.
        usual = model.initial_point(0) if builder.user_made else {}
        self._starts = [
            np.array(usual[model.rvs_to_values[v].name], float)
            if v.name in builder.user_made
            else np.full(
                [len(model.coords[d]) for d in model.named_vars_to_dims.get(v.name, ())],
                builder.start.get(v.name, 0.0),
                float,
            )
            for v in model.free_RVs
        ]
        self._whole = np.concatenate([start.ravel() for start in self._starts])
        names = np.repeat([v.name for v in model.free_RVs], [start.size for start in self._starts])
        self._active = np.flatnonzero(~np.isin(names, list(builder.idle)))
        self._own, self.start = (
            np.isin(names, list(builder.user_made))[self._active],
            self._whole[self._active],
        )
        variables = [*model.basic_RVs, *model.potentials]
        terms = zip(variables, model.logp(variables, sum=False), strict=True)
        logp = sum(term.sum() * builder.weights.get(v.name, 1) for v, term in terms)
        logp = rewrite_graph(logp, include=("merge",))
        arguments = {
            variable: variable.type() for variable in _of_data_alone(logp, model.value_vars)
        }
        found = pytensor.function([], [*arguments], mode=NO_COMPILER, accept_inplace=True)()
        self._data = [np.array(values, order="C") for values in found]
        self._inputs, self._logp = (
            [*model.value_vars, *arguments.values()],
            clone_replace(logp, arguments),
        )
        #: The key under which the compiled code is cached, or None.
        self.key: str | None = None
        if are_tested_versions():
            from ..backend.form import form_key

            self.key = form_key(self._inputs, self._logp, bool(builder.user_made))

    def compile(self) -> None:
        """Compile the density, or find it in the cache."""
        if self.key is not None:
            from ..backend.compiled import cached

            ops = (variable.owner.op for variable in ancestors([self._logp]) if variable.owner)
            kernels = {op for op in ops if isinstance(op, LogDensityOp)}
            self._code = cached(self.key, self._function, kernels, [*self._starts, *self._data])
            return
        function, lock = self._function(), threading.Lock()
        function.trust_input = True

        def one_at_a_time(*arguments: Array) -> Any:
            with lock:
                return function(*arguments)

        self._code = one_at_a_time

    def _function(self) -> Any:
        logp = rewrite_graph(self._logp, include=("canonicalize", "stabilize"), clone=False)
        gradient = pt.grad(logp, self._inputs[: len(self._starts)], disconnected_inputs="ignore")
        outputs, mode = (
            [logp, pt.concatenate([part.ravel() for part in gradient])],
            get_mode("NUMBA").excluding("local_greedy_distributor"),
        )
        # Our own priors keep every parameter within its bounds, so their checks cannot fail.
        mode = mode if self._builder.user_made else mode.including("local_remove_all_assert")
        return pm.pytensorf.compile(self._inputs, outputs, mode=mode, on_unused_input="ignore")

    def _split(self, whole: Array) -> list[Array]:
        """Split flat points (..., entry) into a view (..., *shape) for each of the variables."""
        parts = np.split(whole, np.cumsum([start.size for start in self._starts])[:-1], axis=-1)
        return [
            x.reshape(whole.shape[:-1] + s.shape) for x, s in zip(parts, self._starts, strict=True)
        ]

    def function(self) -> Callable[[Array], tuple[float, Array]]:
        """Make a function from a point to the log-density and gradient; one for each thread."""
        whole, active, code = self._whole.copy(), self._active, self._code
        arguments = *self._split(whole), *self._data

        def density(point: Array) -> tuple[float, Array]:
            whole[active] = point
            value, gradient = code(*arguments)
            return float(value), gradient[active]

        return density

    def values_at(self, points: Array) -> dict[Tensor, Array]:
        """The unconstrained values (point, ...) of each model variable at these flat ``points``."""
        whole = np.tile(self._whole, (len(points), 1))
        whole[:, self._active] = points
        return dict(zip(self._builder.model.value_vars, self._split(whole), strict=True))

    def find_start(self, seed: int) -> bool:
        """Move the start to a point of finite density, and return whether one was found.

        The data may be impossible at a prior's centre.
        """
        moves, density = (
            np.random.default_rng(seed).uniform(-2, 2, (200, len(self.start))),
            self.function(),
        )
        for start in (self.start, np.where(self._own, 0.0, self.start), *(self.start + moves)):
            if np.isfinite(density(start)[0]):
                self.start = start
                return True
        return False


def _of_data_alone(output: Tensor, point: list[Tensor]) -> list[Tensor]:
    """The largest subexpressions of ``output`` that depend on the data but not on the ``point``."""
    moving, found = set(point), dict[Tensor, None]()
    of_data = {v for v in ancestors([output]) if isinstance(v, SharedVariable)}
    for node in toposort([output]):
        are_arrays = all(isinstance(v.type, pt.TensorType) for v in node.outputs)
        if not moving.isdisjoint(node.inputs) or not (
            are_arrays or of_data.isdisjoint(node.inputs)
        ):
            moving.update(node.outputs)
            found |= dict.fromkeys(v for v in node.inputs if v in of_data)
        elif not of_data.isdisjoint(node.inputs):
            of_data.update(node.outputs)
    return list(found)
