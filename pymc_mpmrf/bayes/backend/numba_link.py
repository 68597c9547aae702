"""Calling our kernels from the code that PyTensor compiles with numba.

If PyTensor's hooks have moved, nothing is registered, and it calls the kernels through Python.
"""

import ctypes
import secrets
from collections import defaultdict
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import intrinsic
from pytensor.graph.basic import Apply
from pytensor.tensor.random.op import RandomVariable

from ...core import sources
from .fused import LogDensityOp

try:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
    from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
except ImportError:
    _HOOKED = False
else:
    _HOOKED = True
#: Whether the caller will `bind` the kernels itself, before it runs their code.
BOUND_LATER = ContextVar("bound later", default=False)
_addresses: dict[Any, ctypes.c_void_p] = defaultdict(ctypes.c_void_p)


def _arrays(op: LogDensityOp) -> tuple[Any, ...]:
    kinds = [numba.float64 if n <= op.parameters else numba.int64 for n in range(len(op.ranks))]
    return tuple(numba.types.Array(k, rank, "C") for k, rank in zip(kinds, op.ranks, strict=True))


def bind(op: LogDensityOp) -> None:
    """Compile the Op's numba kernel, and store its address for PyTensor's code to call."""
    op.kernel.compile(_arrays(op))
    compiled = op.kernel.overloads[_arrays(op)]
    _addresses[op.kernel].value = compiled.library.get_pointer_to_function(
        compiled.fndesc.llvm_func_name
    )


def declare(op: LogDensityOp) -> Any:
    """A numba intrinsic through which compiled code calls the Op's kernel.

    This must run before such code is loaded from a cache. A direct call would copy the kernel into
    each of PyTensor's nested wrappers, and LLVM would optimise every copy. The intrinsic calls it
    through an address, which `bind` fills in later.
    """
    from numba.core import cgutils

    symbol, arrays = f"mpmrf_address_of_{op.kernel.py_func.__qualname__}", _arrays(op)
    binding.add_symbol(symbol, ctypes.addressof(_addresses[op.kernel]))
    result = numba.types.Tuple([numba.float64[::1], *[numba.float64[:, ::1]] * op.parameters])

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        calls, values = context.call_conv, cgutils.unpack_tuple(builder, arguments[0])
        kind = calls.get_function_type(result, arrays).as_pointer()
        function = builder.load(cgutils.add_global_variable(builder.module, kind, symbol))
        status, value = calls.call_function(builder, function, result, arrays, values)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typing: Any, given: Any) -> Any:
        alike = [array.copy(readonly=False) for array in given] == list(arrays)
        return (result(given), emit) if alike else None

    return call


def _for_numba(op: LogDensityOp, **_: Any) -> tuple[Any, int]:
    usual, plain = np.ascontiguousarray, op.kernel
    try:
        call, version = declare(op), _version(plain)
        if not BOUND_LATER.get():
            bind(op)
    except (ImportError, AttributeError, TypeError, KeyError):
        call, version = numba.njit(lambda arrays: plain(*arrays)), _version(plain) + 1

    def of_three(a: Any, b: Any, c: Any) -> Any:
        return call((usual(a), usual(b), usual(c)))

    def of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
        return call((usual(a), usual(b), usual(c), usual(d)))

    return numba_njit(of_three if len(op.ranks) == 3 else of_four), version


if _HOOKED:
    register_funcify_default_op_cache_key(LogDensityOp)(_for_numba)


def _version(kernel: Any) -> int:
    """A kernel's version for PyTensor's cache, which ignores source code: a hash of that source.

    If the source cannot be read or has changed since import, the version is random.
    """
    parts = [sources.fingerprint(name) for name in (kernel.py_func.__module__, __name__)]
    if None in parts or not sources.unchanged():
        return secrets.randbits(128)
    return int("".join(map(str, parts)), 16)


def draws_by(kernel: Any) -> Callable[[type], type]:
    """A class decorator by which numba draws a three-parameter random variable with ``kernel``."""

    def for_numba(op: RandomVariable, node: Apply) -> tuple[Any, int]:
        dtype = np.dtype(op.dtype).type

        def draw(rng: np.random.Generator, a: Any, b: Any, c: Any) -> Any:
            return kernel(rng, a, b, c).astype(dtype)

        def draw_one(rng: np.random.Generator, a: Any, b: Any, c: Any) -> Any:
            return kernel(rng, a, b, c)

        return numba_njit(draw if op.ndim_supp else draw_one), _version(kernel)

    def register(variable: type) -> type:
        if _HOOKED:
            numba_core_rv_funcify.register(variable)(for_numba)
        return variable

    return register
