"""Array types for the compiled kernels, a limit on the size of results, and random seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Seed = int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None


def floats(values: ArrayLike) -> Array:
    """The values as a writable, C-ordered float64 array, so that a kernel compiles only once."""
    return np.require(values, np.float64, ["C", "W", "E"])


MAX_RESULT_CELLS = 2**27


def check_room(cells: float, what: str) -> None:
    """Refuse a result of more than 1 GiB before any work is done."""
    if cells > MAX_RESULT_CELLS:
        raise ValueError(
            f"{what} would hold {cells:,.0f} numbers, past the limit of {MAX_RESULT_CELLS:,} "
            "(1 GiB). Ask for less at a time, or use fewer draws: in Python, by Portfolio.thin."
        )


Indexer = Array | slice


def seed_of(random_seed: Seed) -> int:
    """A seed that can be recorded: the one given, or one drawn from a generator or at random."""
    rng = np.random.default_rng(random_seed)
    return int(random_seed if isinstance(random_seed, int | np.integer) else rng.integers(2**31))
