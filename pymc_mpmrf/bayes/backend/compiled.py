"""A cache of compiled log-densities, keyed by the structure of their PyTensor graph.

PyTensor caches machine code too, but finding it means rewriting the whole graph first, which takes
longer than sampling does. This uses PyTensor's and numba's internals, so only on tested versions.
"""

import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from types import FunctionType
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_typify
from pytensor.link.utils import fgraph_to_python

from ...core.arrays import Array
from ...core.messages import muted
from ...core.numba_cache import keep
from .fused import LogDensityOp
from .numba_link import BOUND_LATER, bind, declare

_loaded: dict[str, Any] = {}
_operations: dict[object, Any] = {}
_one_at_a_time = threading.Lock()


def cached(
    key: str, function: Callable[[], Any], kernels: set[LogDensityOp], example: Sequence[Array]
) -> Any:
    """The compiled density under ``key``, from the cache or else compiled and stored there.

    ``function`` makes the PyTensor function to compile. The code calls these ``kernels``, and its
    arguments have the types of the ``example``.
    """

    def load(source: Any) -> Any:
        entry = FunctionType(source.__code__, source.__globals__ | {"__name__": __name__}, name)
        entry.__qualname__ = name
        keep(entry := numba.njit(entry, nogil=True, no_cfunc_wrapper=True), name)
        # The types cannot change, so the dispatcher's look-up is skipped.
        return entry, entry.compile(tuple(map(numba.typeof, example)))

    with _one_at_a_time, muted():
        if (name := f"density_{key}") not in _loaded:
            for kernel in kernels:
                declare(kernel)
            try:
                _loaded[name] = load(_stand_in)
            except TypeError:
                with _in_haste():
                    _loaded[name] = load(copy_context().run(_source, function))
        # Last, since a second process may have compiled the kernels by now.
        for kernel in kernels:
            bind(kernel)
    return _loaded[name][1]


@contextmanager
def _in_haste() -> Iterator[None]:
    """A context for quicker compiling: little LLVM optimisation, and rare garbage collection.

    The graph's loops are short, so they gain nothing from full optimisation. Compiling keeps
    millions of objects, which each garbage collection would go through.
    """
    config = numba.core.config
    # The lock keeps other threads from compiling a kernel in this way.
    with global_compiler_lock:
        usual = config.OPT, config.LOOP_VECTORIZE, gc.get_threshold()
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
        gc.set_threshold(2_000_000)
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE, thresholds = usual
            gc.set_threshold(*thresholds)


def _source(function: Callable[[], Any]) -> Any:
    """The rewritten graph as one Python function, for numba to compile."""
    BOUND_LATER.set(True)
    return fgraph_to_python(function().maker.fgraph, _operation, type_conversion_fn=numba_typify)


def _stand_in() -> None:
    """An empty placeholder for loading cached code, which numba finds by name and signature."""


def _operation(op: Any, node: Apply, **options: Any) -> Any:
    """PyTensor's numba code for one node of a graph, reused for all nodes with its Op and types.

    PyTensor itself wraps each node's code for its own cache, and LLVM then optimises it twice.
    """
    function, key = numba_funcify_and_cache_key(op, node=node, **options)
    types = [variable.type for variable in (*node.inputs, *node.outputs)]
    return _operations.setdefault((key, str(op), *types), function) if key else function
