"""The user's choices about the accuracy of a result: a tolerance, or a fixed lattice."""

from dataclasses import dataclass

import numpy as np

from ..core.messages import one_of
from ..severity.lattice import METHODS

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Accuracy:
    """A relative ``tolerance``, or a lattice's ``step`` and how amounts are discretised on it."""

    tolerance: float
    step: float | None = None
    discretize: str = "mean"

    def __post_init__(self) -> None:
        one_of("discretize", self.discretize, METHODS)
        if not 1e-10 <= self.tolerance <= 0.05:
            raise ValueError(f"tolerance must be from 1e-10 to 0.05; got {self.tolerance!r}.")
        if self.step is not None and not 0 < self.step < np.inf:
            raise ValueError(f"step must be a positive number; got {self.step!r}.")
        if self.step is None and self.discretize != "mean":
            raise ValueError(
                f"discretize={self.discretize!r} needs a step; an automatic grid keeps the mean."
            )

    def record(self) -> dict[str, float | str]:
        """These settings, as attributes to attach to a result."""
        if self.step is None:
            return {"tolerance": self.tolerance}
        return {"step": self.step, "discretize": self.discretize}
