"""What a severity family must say to be fitted.

The risk of a saved fit needs its family but not PyMC, so a family imports PyMC inside `build`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, ClassVar

import xarray as xr

from ...core.arrays import Array
from ...severity.base import Frozen
from ..problems import Problem

if TYPE_CHECKING:
    from ..builder import Builder


class Family(ABC):
    """A law for the excess of each amount over its vertex's threshold."""

    #: How it is called in a sentence.
    title: ClassVar[str]
    #: Whether ``pool_shape`` has something to pool.
    has_shape: ClassVar[bool] = True

    @abstractmethod
    def build(self, b: "Builder") -> None:
        """Add the priors to the model, and the likelihood as the variable "excess"."""

    @abstractmethod
    def law(self, draws: Callable[[str], Array], threshold: Array) -> Frozen:
        """The whole amount's law. ``draws`` gives a variable as (chain, draw, vertex)."""

    def problems(self, posterior: xr.Dataset, own_priors: Collection[str]) -> list[Problem]:
        """Reasons not to trust these draws, given the names of the priors that the user set."""
        return []
