"""Calling our kernels from the code that PyTensor compiles with numba.

If its hooks have moved, nothing is registered, and PyTensor calls the kernels through Python.
"""

import secrets
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import intrinsic
from pytensor.graph.basic import Apply
from pytensor.tensor.random.op import RandomVariable

from ...core import sources
from .fused import Scored

try:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
    from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
except ImportError:
    _HOOKED = False
else:
    _HOOKED = True


def link(op: Scored) -> Any:
    """The kernel for compiled code to call. Must run before such code is loaded from a cache.

    A direct call would copy the kernel into each of PyTensor's nested wrappers, and LLVM would
    optimise every copy. This declares it as an outside symbol instead.
    """
    from numba.core import cgutils

    kinds = [numba.float64 if n <= op.parameters else numba.int64 for n in range(len(op.ranks))]
    arrays = tuple(numba.types.Array(k, rank, "C") for k, rank in zip(kinds, op.ranks, strict=True))
    op.kernel.compile(arrays)
    compiled = op.kernel.overloads[arrays]
    symbol = f"mpmrf_{op.kernel.py_func.__qualname__}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(symbol, address)
    result = compiled.signature.return_type

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(result, arrays)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        calls, values = context.call_conv, cgutils.unpack_tuple(builder, arguments[0])
        status, value = calls.call_function(builder, function, result, arrays, values)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typing: Any, given: Any) -> Any:
        alike = [array.copy(readonly=False) for array in given] == list(arrays)
        return (result(given), emit) if alike else None

    return call


def _for_numba(op: Scored, **_: Any) -> tuple[Any, int]:
    usual, plain = np.ascontiguousarray, op.kernel
    try:
        call, version = link(op), _version(plain)
    except (ImportError, AttributeError, TypeError, KeyError):
        call, version = numba.njit(lambda arrays: plain(*arrays)), _version(plain) + 1

    def of_three(a: Any, b: Any, c: Any) -> Any:
        return call((usual(a), usual(b), usual(c)))

    def of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
        return call((usual(a), usual(b), usual(c), usual(d)))

    return numba_njit(of_three if len(op.ranks) == 3 else of_four), version


if _HOOKED:
    register_funcify_default_op_cache_key(Scored)(_for_numba)


def _version(kernel: Any) -> int:
    """PyTensor's cache ignores source code, so the version is a hash of it, or else is new."""
    parts = [sources.fingerprint(name) for name in (kernel.py_func.__module__, __name__)]
    if None in parts or not sources.unchanged():
        return secrets.randbits(128)
    return int("".join(map(str, parts)), 16)


def draws_by(kernel: Any) -> Callable[[type], type]:
    """Let the numba backend draw a random variable of three parameters with this kernel."""

    def for_numba(op: RandomVariable, node: Apply) -> tuple[Any, int]:
        dtype = np.dtype(op.dtype).type

        def draw(rng: np.random.Generator, a: Any, b: Any, c: Any) -> Any:
            return kernel(rng, a, b, c).astype(dtype)

        return numba_njit(draw), _version(kernel)

    def register(variable: type) -> type:
        if _HOOKED:
            numba_core_rv_funcify.register(variable)(for_numba)
        return variable

    return register
