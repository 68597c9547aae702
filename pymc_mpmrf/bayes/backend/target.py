"""A compiled model in the form that nutpie samples."""

import timeit
from typing import Any

import numpy as np
from nutpie.compiled_pyfunc import from_pyfunc

from ...core.arrays import Array
from ...core.threads import cores
from ..whitening import Whitening
from .compiled import Compiled

# Below this many seconds a gradient, passing the GIL between threads costs more than it saves.
_WORTH_THREADS = 1.5e-4


class Target:
    """Its one variable is the model's "point". ``draws`` counts those made so far."""

    def __init__(self, compiled: Compiled, matrix: Whitening | None) -> None:
        self._compiled, self._matrix, self.draws = compiled, matrix, 0

    def for_nutpie(self) -> tuple[Any, int]:
        """The model, and the number of threads that suits it."""
        start = self._compiled.start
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
