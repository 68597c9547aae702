"""The interface of a numerical solver, and the `Estimate` that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array
from ...core.messages import GridError
from ..accuracy import Accuracy
from .problem import Problem

# The values that have no axis of levels or amounts.
_MOMENTS = ("expected", "covariance")


@dataclass(frozen=True)
class Estimate:
    """A problem's ``values``, their largest relative ``error``, and the name of the ``solver``.

    The error is NaN where it was not measured. ``record`` has the grid's "step" and "size" and
    how it was made to "discretize", or a simulation's "periods" for each draw. A simulation also
    has the ``standard_errors`` of its figures.
    """

    values: dict[str, Array]
    error: float
    solver: str
    record: dict[str, Any] = field(default_factory=dict)
    standard_errors: dict[str, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @classmethod
    def joined(cls, parts: Sequence["Estimate"], order: Array) -> "Estimate":
        """Join one problem's answers at different confidence levels or amounts, in ``order``."""
        if len(parts) == 1:
            return parts[0]
        values = {
            name: first
            if name in _MOMENTS
            else np.concatenate([part[name] for part in parts], axis=1)[:, order]
            for name, first in parts[0].values.items()
        }
        # The coarsest step, the largest size, and "mean" before "exact".
        record = {name: max(part.record[name] for part in parts) for name in parts[0].record}
        error = float(np.max([part.error for part in parts]))
        return cls(values, error, names_of(*parts), record)


def names_of(*estimates: Estimate) -> str:
    """The names of the solvers behind these estimates, without repeats and joined by commas."""
    return ", ".join(dict.fromkeys(n for one in estimates for n in one.solver.split(", ")))


Solve = Callable[[Problem, Accuracy], Estimate]


class Solver(ABC):
    """One numerical method. It gives any simpler problem that it meets to ``delegate``."""

    name: ClassVar[str]
    #: Whether all the usual levels together cost it about as much as one.
    joins_levels: ClassVar[bool] = False

    def __init__(self, delegate: Solve) -> None:
        self.delegate = delegate

    @abstractmethod
    def supports(self, problem: Problem, accuracy: Accuracy) -> bool | Array:
        """Whether this solver may suit the problem: one answer, or one per level or amount."""

    @abstractmethod
    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        """Solve the problem. Raise `Declined` to try the next solver, or `GridError` to stop."""


class Declined(Exception):
    """Raised by a solver that cannot meet the tolerance, so that the next solver is tried."""


@contextmanager
def declining() -> Iterator[None]:
    """A context that turns a `GridError` into `Declined`, so that the next solver is tried."""
    try:
        yield
    except GridError as error:
        raise Declined from error
