"""A log-density as one node of a graph, computed with its gradient by a numba kernel.

The rewrite "mpmrf_plain_graph" puts the defining graph in the node's place. It always runs for
JAX; for another backend, add it with ``mode.including("mpmrf_plain_graph")``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from ..distributions.graph import Tensor
from .compat import GradientOp


class LogDensityOp(GradientOp):
    """A PyTensor Op whose numba kernel returns log-density terms together with their gradients.

    The inputs are (data, *parameters, *structure). The outputs are a vector of terms and a score
    for each parameter. Parameters are matrices with a row per term, or one row that all terms
    share. A score has the derivatives of each term by its row. ``ranks`` are the inputs' numbers of
    dimensions.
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
        """The log-density terms and their gradients as a plain PyTensor graph, with no kernel."""
        if self.plain is None:
            raise NotImplementedError(
                "A fit with tree='average' or occurrences=True runs on numba or C only."
            )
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


class Summed(LogDensityOp):
    """A `LogDensityOp` whose terms are only ever added up, so that it gives the sum's gradient."""

    def _pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> Any:
        pairs = zip(outputs[1:], inputs[1 : len(outputs)], strict=True)
        pulled = [cotangents[0][0] * pt.specify_shape(score, x.type.shape) for score, x in pairs]
        return [
            DisconnectedType()(),
            *pulled,
            *(DisconnectedType()() for _ in inputs[len(outputs) :]),
        ]


@node_rewriter([LogDensityOp])
def _plain_graph(fgraph: Any, node: Apply) -> list[Tensor]:
    expanded = node.op.expand(node.inputs)
    return [old.type.filter_variable(new) for old, new in zip(node.outputs, expanded, strict=True)]


optdb.register("mpmrf_plain_graph", in2out(_plain_graph), "jax", position=-1)
