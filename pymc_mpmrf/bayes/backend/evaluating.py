"""Evaluating a PyTensor graph for many draws by NumPy, since compiling would take longer."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph

from ...core.arrays import Array
from ..lazy import Tensor

NO_COMPILER = Mode("py", None)
_DRAWS_AT_ONCE = 200


def for_draws(
    outputs: Sequence[Tensor], given: Mapping[Tensor, Array], *, stabilised: bool = False
) -> list[Array]:
    """Evaluate the ``outputs`` (draw, ...) at the ``given`` values (draw, ...) of some variables.

    A log-density must be ``stabilised``, as a compiler would do, to be right in its far tails.
    """
    singles = {variable: variable.type.clone()() for variable in given}
    graph = clone_replace(list(outputs), singles)
    if stabilised:
        graph = rewrite_graph(graph, include=("canonicalize", "stabilize"), clone=False)
    inputs = {
        v: pt.tensor(dtype=v.type.dtype, shape=(None, *v.type.shape)) for v in singles.values()
    }
    batched = vectorize_graph(graph, inputs)
    options = {"mode": NO_COMPILER, "on_unused_input": "ignore", "allow_input_downcast": True}
    function = pytensor.function([*inputs.values()], batched, accept_inplace=True, **options)
    count, parts = len(next(iter(given.values()))), []
    for start in range(0, count, _DRAWS_AT_ONCE):
        some = [values[start : start + _DRAWS_AT_ONCE] for values in given.values()]
        with np.errstate(all="ignore"):
            found = zip(outputs, function(*some), strict=True)
        parts.append(
            [np.broadcast_to(x, (len(some[0]), *x.shape[x.ndim - v.ndim :])) for v, x in found]
        )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
