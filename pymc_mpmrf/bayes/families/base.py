"""What a severity family must say to be fitted.

The risk of a saved fit needs its family but not PyMC, so a family imports PyMC inside `build`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.labels import Values
from ...severity.base import Frozen
from ..problems import Problem

if TYPE_CHECKING:
    from ..builder import Builder
    from ..distributions.graph import Tensor
    from ..spec import Spec


def ties(excess: Array) -> tuple[Array, Array]:
    """The distinct excesses, and how many there are of each."""
    return np.unique(excess, return_counts=True)


class Family(ABC):
    """A law for the excess of each amount over its vertex's threshold."""

    #: How it is called in a sentence.
    title: ClassVar[str]
    #: The posterior variables that make its law.
    parameters: ClassVar[tuple[str, ...]]
    #: Its variables that are in the unit of the amounts, and so drift with them.
    sizes: ClassVar[tuple[str, ...]] = ("scale",)
    #: Whether ``pool_shape`` has something to pool.
    has_shape: ClassVar[bool] = True
    pooled_by_default: ClassVar[bool] = False
    has_splice: ClassVar[bool] = False
    #: Any dimensions of its own.
    coords: ClassVar[Mapping[str, tuple[int, ...]]] = {}

    def constants(self, spec: "Spec", splice: Values | None) -> dict[str, Array]:
        """What the data fix before sampling. It is saved, and comes back among the ``draws``."""
        return {}

    @abstractmethod
    def build(self, b: "Builder") -> "Tensor":
        """Add the priors to the model, and the likelihood as the variable "excess".

        `Builder.observe` serves a family with sufficient statistics. The result is the log-chance
        of passing each of `Builder.passed`, which censored amounts and the occurrence model need.
        """

    @abstractmethod
    def law(self, threshold: Array, **draws: Array) -> Frozen:
        """The whole amount's law, for ``parameters`` of shape (chain, draw, vertex)."""

    def rescaled(self, draws: dict[str, Array], level: Array) -> dict[str, Array]:
        """`law`'s arguments for excesses ``level`` (chain, draw, vertex) times as large."""
        return draws | {name: draws[name] * level for name in self.sizes if name in draws}

    @abstractmethod
    def log_density(self, excess: Array, **draws: Array) -> Array:
        """Of one vertex's excesses, as (row, excess), for ``parameters`` of shape (row, 1)."""

    @abstractmethod
    def log_survival(self, excess: Array, **draws: Array) -> Array:
        """The same for the log-chance of passing them."""

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Fewer excesses, and weights with which their log-densities add up as these do."""
        return ties(excess)

    def problems(
        self, spec: "Spec", posterior: xr.Dataset, own_priors: Collection[str]
    ) -> list[Problem]:
        """Reasons not to trust these draws, given the names of the priors that the user set."""
        return []
