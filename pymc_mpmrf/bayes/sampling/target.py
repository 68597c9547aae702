"""A density in the form that nutpie samples."""

import timeit
from functools import partial
from typing import Any

import numpy as np
from nutpie.compiled_pyfunc import from_pyfunc

from ...core.arrays import Array
from ...core.threads import cores
from .density import Density
from .whitening import Gradient, Whitening

# Below this many seconds a gradient, passing the GIL between threads costs more than it saves.
_WORTH_THREADS = 1.5e-4


class Target:
    """A `Density` adapted for nutpie, with one variable: the model's flat "point".

    ``draws`` counts the draws made so far. With a ``matrix``, NUTS moves in whitened coordinates,
    which that maps to the model's. Each chain starts at one of the ``starts`` (start, parameter),
    drawn at random, or without them near the model's own start.
    """

    def __init__(self, density: Density, matrix: Whitening | None, starts: Array | None) -> None:
        self._density, self._matrix, self._starts, self.draws = density, matrix, starts, 0

    def threads(self) -> int:
        """The number of threads to sample with: every core if a gradient is slow, or else 1."""
        took = min(
            timeit.repeat(
                partial(self._density.function(), self._density.start), number=1, repeat=5
            )
        )
        return cores() if took > _WORTH_THREADS else 1

    def for_nutpie(self) -> Any:
        start = self._density.start
        return from_pyfunc(
            len(start),
            lambda: partial(self._logp, self._density.function()),
            lambda *_: lambda point: {"point": self._recorded(point)},
            [np.dtype("float64")],
            [start.shape],
            ["point"],
            make_initial_point_fn=self._first,
        )

    def _logp(self, density: Gradient, point: Array) -> tuple[float, Array]:
        matrix = self._matrix
        try:
            value, gradient = density(point if matrix is None else matrix.forward(point))
        except ValueError:
            # A wild step may reach rates too large to sum a gap over. That is a divergence, and
            # nutpie would panic at it. Data that need such rates have failed at the start.
            return -np.inf, np.zeros(len(point))
        return value, gradient if matrix is None else matrix.pull(gradient)

    def _recorded(self, point: Array) -> Array:
        self.draws += 1
        return point.copy() if self._matrix is None else self._matrix.forward(point)

    def _first(self, seed: int) -> Array:
        usual, rng = self._density.start, np.random.default_rng(seed)
        if self._starts is None:
            point = usual + rng.uniform(-0.3, 0.3, len(usual))
        else:
            point = rng.choice(self._starts).copy()
        return point if self._matrix is None else self._matrix.backward(point)
