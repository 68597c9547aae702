"""A compiled model in the form that nutpie samples: a C function if it can be, else Python's."""

import ctypes
import dataclasses
import timeit
from types import SimpleNamespace
from typing import Any

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from ...core.arrays import Array
from ...core.threads import cores
from ..whitening import Whitening
from .compiled import Compiled
from .native import Native

# Below this many seconds a gradient, passing the GIL between threads costs more than it saves.
_WORTH_THREADS = 1.5e-4
_NUMBERS, _SIZE = ctypes.POINTER(ctypes.c_double), ctypes.c_uint64
_Expand = ctypes.CFUNCTYPE(ctypes.c_int64, _SIZE, _SIZE, _NUMBERS, _NUMBERS, ctypes.c_void_p)


class Target:
    """Its one variable is the model's "point". ``draws`` counts those made so far."""

    def __init__(self, compiled: Compiled, matrix: Whitening | None) -> None:
        self._compiled, self._matrix, self.draws = compiled, matrix, 0

    def for_nutpie(self) -> tuple[Any, int]:
        """The model, and the number of threads that suits it."""
        start, tape = self._compiled.start, self._compiled.tape
        if tape is not None and Native.serves(tape, self._matrix):
            return self._in_c(Native(tape, self._matrix)), cores()
        took = min(timeit.repeat(lambda: self._compiled.density(start), number=1, repeat=5))
        model = from_pyfunc(
            len(start),
            lambda: self._logp,
            lambda *_: lambda point: {"point": self._recorded(point)},
            [np.dtype("float64")],
            [start.shape],
            ["point"],
            make_initial_point_fn=self._jittered,
        )
        return model, cores() if took > _WORTH_THREADS else 1

    def _in_c(self, native: Native) -> Any:
        def expand(size: int, _: int, point: Any, recorded: Any, plan: int) -> int:
            found = self._recorded(np.array(point[:size]))
            ctypes.memmove(recorded, found.ctypes.data, found.nbytes)
            return 0

        callback, size = _Expand(expand), len(self._compiled.start)
        address = ctypes.cast(callback, ctypes.c_void_p).value
        given = {
            "dims": {},
            "compiled_logp_func": native,
            "compiled_expand_func": SimpleNamespace(address=address, held=callback),
            "initial_point_func": self._jittered,
            "user_data": native.plan,
            "n_expanded": size,
            "shape_info": (["point"], [slice(size)], [(size,)]),
            "_n_dim": size,
            "_shapes": {"point": (size,)},
            "_coords": {},
        }
        names = (field.name for field in dataclasses.fields(CompiledPyMCModel))
        return CompiledPyMCModel(**dict.fromkeys(names) | given)

    def _logp(self, point: Array) -> tuple[float, Array]:
        density, matrix = self._compiled.density, self._matrix
        try:
            value, gradient = density(point if matrix is None else matrix.forward(point))
        except ValueError:
            # A wild step may reach rates too large to sum a gap over. That is a divergence, and
            # nutpie would panic at it. Data that need such rates have failed at the start.
            return -np.inf, np.zeros(len(point))
        return float(value), gradient if matrix is None else matrix.pull(gradient)

    def _recorded(self, point: Array) -> Array:
        self.draws += 1
        return point.copy() if self._matrix is None else self._matrix.forward(point)

    def _jittered(self, seed: int) -> Array:
        start = self._compiled.start
        point = start + np.random.default_rng(seed).uniform(-0.3, 0.3, len(start))
        return point if self._matrix is None else self._matrix.backward(point)
