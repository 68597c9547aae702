"""A tape's density as a C function, which nutpie's threads call with no Python in between.

One compiled function serves every model. It reads a *plan*: a table of integers, most of whose rows
hold an array's address and shape. Kernels are called by address too, so none is compiled twice.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from ...core.arrays import Array
from ...core.compiling import kernel
from ...core.numba_cache import keep
from ...core.sources import fingerprint
from ..whitening import Whitening
from .machine import backward, forward
from .numba_link import address_of, emit_call
from .taped import Call, Live, Tape

_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_TWO, _THREE = numba.types.Tuple([_VECTOR, _MATRIX]), numba.types.Tuple([_VECTOR, _MATRIX, _MATRIX])
# The kernels' signatures that `_run_kernel` knows.
_FORMS = [
    _TWO(_VECTOR, _MATRIX, numba.int64[::1]),
    _THREE(_MATRIX, _MATRIX, _MATRIX, numba.int64[:, ::1]),
]
_STEPS, _INDEX = numba.uint32[:, ::1], numba.int64
_FORWARD = numba.none(_STEPS, _VECTOR, _INDEX, _INDEX, _INDEX)
_BACKWARD = _VECTOR(_STEPS, _VECTOR, _INDEX, _INDEX, _INDEX)
# The plan's head: (calls, result's place), the machine's two addresses, the steps, the memory, and
# the matrix's three arrays. Each call: (step, address, form), four arguments, the results' places.
_HEAD, _EACH = 7, 6


class Native:
    """``address`` is the function's, and ``plan`` its last argument. With a ``matrix``, it takes
    the coordinates that the matrix maps to the model's."""

    def __init__(self, tape: Tape, matrix: Whitening | None) -> None:
        self._held: list[Array] = []
        steps, memory, size, result, calls = tape.parts()
        none = np.ones(size), (np.zeros((size, 0)), np.zeros((0, size)))
        scale, (left, right) = matrix or none
        rows = [
            [len(calls), result, 0],
            [_address(forward, _FORWARD), _address(backward, _BACKWARD), 0],
            *map(self._row, (steps, memory, scale, left.T, right)),
        ]
        for call in calls:
            arrays = [x.places if isinstance(x, Live) else x for x in call.arguments]
            form = _FORMS.index(signature := _signature(call))
            rows += [[call.at, _address(call.kernel, signature), form], *map(self._row, arrays)]
            rows += [[0, 0, 0]] * (4 - len(arrays))
            rows += [[*(places.start or 0 for places in call.results), 0][:3]]
        self.plan, self.address = np.array(rows, np.int64), _function().address

    @staticmethod
    def serves(tape: Tape, matrix: Whitening | None) -> bool:
        known = all(_signature(call) in _FORMS for call in tape.parts().calls)
        return known and (matrix is None or len(matrix.factors) == 2)

    def _row(self, array: Array) -> list[int]:
        self._held.append(array := np.ascontiguousarray(array))
        return [array.ctypes.data, *array.shape, 1][:3]


def _signature(call: Call) -> Any:
    given = tuple(_MATRIX if isinstance(x, Live) else numba.typeof(x) for x in call.arguments)
    return call.kernel.overloads[given].signature


def _address(function: Any, signature: Any) -> int:
    function.compile(signature.args)
    compiled = function.overloads[signature.args]
    if compiled.signature != signature:
        raise TypeError(f"{function.__name__} returns {compiled.signature.return_type}.")
    return address_of(compiled)


def _caller(signature: Any) -> Any:
    """What calls the numba function of this signature at an address, with a tuple of arguments."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return emit_call(context, builder, function, signature, arguments[1])

    @intrinsic
    def call(typing: Any, address: Any, given: Any) -> Any:
        alike = tuple(given) == signature.args
        return (signature.return_type(address, given), emit) if alike else None

    return call


_forward, _backward, _of_three, _of_four = map(_caller, (_FORWARD, _BACKWARD, *_FORMS))


@intrinsic
def _at(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return numba.types.voidptr(numba.int64), emit


@kernel
def _gathered(x: Array, row: Array) -> Array:
    places, values = (
        numba.carray(_at(row[0]), (row[1], row[2]), np.int64),
        np.empty((row[1], row[2])),
    )
    for i in range(row[1]):
        for j in range(row[2]):
            values[i, j] = x[places[i, j]]
    return values


@kernel
def _run_kernel(x: Array, rows: Array) -> None:
    address, first, data = rows[0, 1], _gathered(x, rows[2]), _at(rows[1, 0])
    if rows[0, 2] == 0:
        starts = numba.carray(_at(rows[3, 0]), rows[3, 1], np.int64)
        terms, scores = _of_three(
            address, (numba.carray(data, rows[1, 1], np.float64), first, starts)
        )
    else:
        counts = numba.carray(data, (rows[1, 1], rows[1, 2]), np.float64)
        links = numba.carray(_at(rows[4, 0]), (rows[4, 1], rows[4, 2]), np.int64)
        terms, scores, more = _of_four(address, (counts, first, _gathered(x, rows[3]), links))
        _store(x, rows[5, 2], more)
    for i in range(len(terms)):
        x[rows[5, 0] + i] = terms[i]
    _store(x, rows[5, 1], scores)


@kernel
def _store(x: Array, start: int, values: Array) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            x[start + i * values.shape[1] + j] = values[i, j]


@kernel
def _map(scale: Array, first: Array, second: Array, given: Array, out: Array) -> None:
    """(diag(scale) + second' first) given."""
    for i in range(len(given)):
        out[i] = scale[i] * given[i]
    for k in range(len(first)):
        along = 0.0
        for i in range(len(given)):
            along += first[k, i] * given[i]
        for i in range(len(given)):
            out[i] += second[k, i] * along


@kernel
def _density(point: Array, gradient: Array, plan: Array) -> float:
    size, done = len(point), np.int64(0)
    steps = numba.carray(_at(plan[2, 0]), (plan[2, 1], 4), np.uint32)
    memory, x = numba.carray(_at(plan[3, 0]), plan[3, 1], np.float64), np.empty(plan[3, 1])
    scale = numba.carray(_at(plan[4, 0]), size, np.float64)
    left = numba.carray(_at(plan[5, 0]), (plan[5, 1], size), np.float64)
    right = numba.carray(_at(plan[6, 0]), (plan[5, 1], size), np.float64)
    for i in range(size + len(steps), len(x)):
        x[i] = memory[i]
    _map(scale, right, left, point, x)
    for start in range(_HEAD, len(plan), _EACH):
        _forward(plan[1, 0], (steps, x, size, done, plan[start, 0]))
        done = plan[start, 0]
        _run_kernel(x, plan[start : start + _EACH])
    _forward(plan[1, 0], (steps, x, size, done, len(steps)))
    own = _backward(plan[1, 1], (steps, x, size, plan[0, 1], size))
    _map(scale, left, right, own, gradient)
    return x[plan[0, 1]]


def _for_nutpie(size: int, point: Any, gradient: Any, logp: Any, plan: Any) -> int:
    """A positive status is a divergence."""
    slopes, rows = numba.carray(gradient, size), numba.carray(plan, (_HEAD + _EACH * plan[0], 3))
    try:
        logp[0] = _density(numba.carray(point, size), slopes, rows)
    except Exception:
        # A wild step may reach rates too large to sum a gap over.
        return 4
    for slope in slopes:
        if not math.isfinite(slope):
            return 3
    return 0 if math.isfinite(logp[0]) else 4


@cache
def _function() -> Any:
    numbers = numba.types.CPointer(numba.float64)
    given = numba.int64, numbers, numbers, numbers, numba.types.CPointer(numba.int64)
    function = CFunc(_for_nutpie, (given, numba.int64), {}, {})
    if source := fingerprint(__name__):
        keep(function, f"{__name__}.{source}")
    function.compile()
    return function
