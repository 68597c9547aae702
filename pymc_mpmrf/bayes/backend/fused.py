"""A log-density as one node of a graph, computed with its gradient by a numba kernel.

The rewrite "mpmrf_plain_graph" puts the defining graph in the node's place. It always runs for
JAX; for another backend, add it with ``mode.including("mpmrf_plain_graph")``.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

from ...core.compiling import fingerprint
from ..graph import Tensor
from .compat import GradientOp


class Scored(GradientOp):
    """Inputs (data, *parameters, *structure); outputs a vector of terms and a score per parameter.

    Parameters are matrices with a row per term, or one row that all terms share. A score has the
    derivatives of each term by its row. ``ranks`` are the inputs' numbers of dimensions.
    """

    # PyTensor pickles these into its cache key, so they are plain.
    __props__ = ("label",)

    def __init__(
        self,
        kernel: Any,
        plain: Callable[..., Tensor] | None,
        parameters: int,
        ranks: tuple[int, ...],
    ) -> None:
        self.kernel, self.plain, self.parameters, self.ranks = kernel, plain, parameters, ranks
        self.label = (plain or kernel).__name__

    def link(self) -> Any:
        """The kernel for compiled code to call. Must run before such code is loaded from a cache.

        A direct call would copy the kernel into each of PyTensor's nested wrappers, and LLVM would
        optimise every copy. This declares it as an outside symbol instead.
        """
        kinds = [
            numba.float64 if n <= self.parameters else numba.int64 for n in range(len(self.ranks))
        ]
        arrays = tuple(
            numba.types.Array(k, rank, "C") for k, rank in zip(kinds, self.ranks, strict=True)
        )
        self.kernel.compile(arrays)
        compiled, symbol = (
            self.kernel.overloads[arrays],
            f"mpmrf_{self.kernel.py_func.__qualname__}",
        )
        binding.add_symbol(
            symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        )
        result = compiled.signature.return_type

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            calls = context.call_conv
            function = cgutils.get_or_insert_function(
                builder.module, calls.get_function_type(result, arrays), symbol
            )
            values = cgutils.unpack_tuple(builder, arguments[0])
            status, value = calls.call_function(builder, function, result, arrays, values)
            with cgutils.if_unlikely(builder, status.is_error):
                calls.return_status_propagate(builder, status)
            return value

        @intrinsic
        def call(typing: Any, given: Any) -> Any:
            alike = [array.copy(readonly=False) for array in given] == list(arrays)
            return (result(given), emit) if alike else None

        return call

    def make_node(self, *inputs: Any) -> Apply:
        real, structure = inputs[: 1 + self.parameters], inputs[1 + self.parameters :]
        tensors = [pt.as_tensor(x).astype("float64") for x in real]
        tensors += [pt.as_tensor(x).astype("int64") for x in structure]
        return Apply(self, tensors, [pt.dvector(), *(pt.dmatrix() for _ in real[1:])])

    def perform(self, node: Apply, inputs: list[Any], storage: list[Any]) -> None:
        results = self.kernel(*(np.require(x, requirements=["C", "W"]) for x in inputs))
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[1 <= n <= self.parameters] * len(node.outputs) for n in range(len(node.inputs))]

    def expand(self, inputs: list[Tensor]) -> list[Tensor]:
        """The outputs by the defining graph and automatic differentiation."""
        if self.plain is None:
            raise NotImplementedError("A fit with tree='average' runs on numba or C only.")
        data, *rest = inputs
        given, structure = rest[: self.parameters], rest[self.parameters :]
        count = data.shape[0] if data.ndim == 2 else given[0].shape[0]
        rows = [pt.broadcast_to(x, (count, x.shape[1])).copy() for x in given]
        terms = self.plain(data, *rows, *structure)
        return [terms, *pt.grad(terms.sum(), rows)]

    def _pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> Any:
        given = inputs[1 : 1 + self.parameters]
        if all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            pulled = [cotangents[0][:, None] * score for score in outputs[1:]]
            pulled = [
                p.sum(axis=0, keepdims=True) if x.type.broadcastable[0] else p
                for p, x in zip(pulled, given, strict=True)
            ]
        else:
            # A second derivative, which only the defining graph can give.
            given = [x.copy() for x in given]
            expanded = self.expand([inputs[0], *given, *inputs[1 + self.parameters :]])
            pairs = zip(expanded, cotangents, strict=True)
            known = {out: c for out, c in pairs if not isinstance(c.type, DisconnectedType)}
            pulled = pt.grad(None, given, known_grads=known)
        unrelated = [DisconnectedType()() for _ in range(len(inputs) - len(given))]
        return [unrelated[0], *pulled, *unrelated[1:]]


class Summed(Scored):
    """A `Scored` with a single term, whose scores are shaped like its parameters."""

    def _pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> Any:
        pairs = zip(outputs[1:], inputs[1:], strict=True)
        pulled = [cotangents[0][0] * pt.specify_shape(score, x.type.shape) for score, x in pairs]
        return [DisconnectedType()(), *pulled]


@register_funcify_default_op_cache_key(Scored)
def _for_numba(op: Scored, **_: Any) -> tuple[Any, int]:
    kernel, usual = op.link(), np.ascontiguousarray

    def of_three(a: Any, b: Any, c: Any) -> Any:
        return kernel((usual(a), usual(b), usual(c)))

    def of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
        return kernel((usual(a), usual(b), usual(c), usual(d)))

    return numba_njit(of_three if len(op.ranks) == 3 else of_four), _version(op.kernel)


def _version(kernel: Any) -> int:
    """PyTensor's cache ignores source code, so the version is a hash of it."""
    return int(fingerprint(kernel.py_func.__module__) + fingerprint(__name__), 16)


@node_rewriter([Scored])
def _plain_graph(fgraph: Any, node: Apply) -> list[Tensor]:
    expanded = node.op.expand(node.inputs)
    return [old.type.filter_variable(new) for old, new in zip(node.outputs, expanded, strict=True)]


optdb.register("mpmrf_plain_graph", in2out(_plain_graph), "jax", position=-1)


def draws_by(kernel: Any) -> Callable[[type], type]:
    """Let the numba backend draw a random variable of three parameters with this kernel."""

    def register(variable: type) -> type:
        @numba_core_rv_funcify.register(variable)
        def _(op: Any, node: Apply) -> tuple[Any, int]:
            dtype = np.dtype(op.dtype).type

            def draw(rng: np.random.Generator, a: Any, b: Any, c: Any) -> Any:
                return kernel(rng, a, b, c).astype(dtype)

            return numba_njit(draw), _version(kernel)

        return variable

    return register
