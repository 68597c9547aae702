"""A compiled model in the form that nutpie samples."""

import timeit
from typing import Any

import numpy as np
from nutpie.compiled_pyfunc import from_pyfunc

from ...core.arrays import Array
from ...core.threads import cores
from ..backend.compiled import Compiled
from .whitening import Whitening

# Below this many seconds a gradient, passing the GIL between threads costs more than it saves.
_WORTH_THREADS = 1.5e-4


class Target:
    """Its one variable is the model's "point". ``draws`` counts those made so far.

    With a ``matrix``, NUTS moves in the coordinates that it maps to the model's. Without a
    ``start``, each chain has its own near the model's.
    """

    def __init__(self, compiled: Compiled, matrix: Whitening | None, start: Array | None) -> None:
        self._compiled, self._matrix, self._start, self.draws = compiled, matrix, start, 0

    def threads(self) -> int:
        """The number that suits it."""
        start = self._compiled.start
        took = min(timeit.repeat(lambda: self._compiled.density(start), number=1, repeat=5))
        return cores() if took > _WORTH_THREADS else 1

    def for_nutpie(self) -> Any:
        start = self._compiled.start
        return from_pyfunc(
            len(start),
            lambda: self._logp,
            lambda *_: lambda point: {"point": self._recorded(point)},
            [np.dtype("float64")],
            [start.shape],
            ["point"],
            make_initial_point_fn=self._first,
        )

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

    def _first(self, seed: int) -> Array:
        usual = self._compiled.start
        moves = np.random.default_rng(seed).uniform(-0.3, 0.3, len(usual))
        point = usual + moves if self._start is None else self._start.copy()
        return point if self._matrix is None else self._matrix.backward(point)
