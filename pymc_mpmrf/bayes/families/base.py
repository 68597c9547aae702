"""What a severity family must say to be fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...core.arrays import Array
from ...core.labels import Values
from ...severity.base import Frozen
from ..lazy import Tensor, pm

if TYPE_CHECKING:
    from ..builder import Builder
    from ..recorded import Amounts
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
    def build(self, b: "Builder") -> Tensor:
        """Add the priors to the model, and the likelihood as the variable "excess".

        The result is the log-chance of passing each of `passed`, which censored amounts and the
        occurrence model need.
        """

    def observe(self, b: "Builder", law: Any, **parameters: Tensor) -> None:
        """Add the excesses that are not censored, under a PyMC ``law`` with parameters by vertex.

        The sampler gets the `condensed` ones, so that many claims cost no more than few.
        """
        vertex, excess, _ = b.spec.amounts.take(~b.spec.amounts.censored)
        if not b.reusable:
            law("excess", **{name: x[vertex] for name, x in parameters.items()}, observed=excess)
            return
        parts = [self.condensed(excess[vertex == place]) for place in np.unique(vertex)]
        vertex = b.data("vertex_of", np.repeat(np.unique(vertex), [len(x) for x, _ in parts]))
        excess, weights = (
            b.data("condensed", np.concatenate(x) * 1.0) for x in zip(*parts, strict=True)
        )
        each = law.dist(**{name: x[vertex] for name, x in parameters.items()})
        pm.Potential("excess", weights * pm.logp(each, excess, warn_rvs=False))

    def passed(self, b: "Builder", amounts: "Amounts | None" = None) -> tuple[Tensor, Tensor]:
        """The vertices and excesses of `Spec.passed`, or of these ``amounts`` in its place."""
        vertex, excess, _ = b.spec.passed.amounts if amounts is None else amounts
        return b.data("vertex_of_passed", vertex), b.data("passed", excess)

    def excess_passed(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        """The excess that an amount at each ``vertex`` passes with its ``chance``, after `build`.

        Only experts' evidence needs it, and is refused for a family that has none.
        """
        raise NotImplementedError

    def size(self, b: "Builder", name: str, summary: Callable[[Array], Any]) -> Tensor:
        """A parameter in the unit of the amounts, with a prior about each vertex's ``summary``."""
        typical = np.array([summary(part) for part in b.spec.excesses])
        return b.prior(name, ("vertex",), start=np.log(typical), median=typical)

    def positive_shape(self, b: "Builder", name: str) -> Tensor:
        """Pooled in the centred form, since each vertex's own amounts say much about it."""
        if b.spec.options.pool_shape and name not in b.spec.priors:
            b.latent.add(name)
        return b.prior(name, ("vertex",), entry="pooled_" * b.spec.options.pool_shape + name)

    @abstractmethod
    def law(self, threshold: Array, **draws: Array) -> Frozen:
        """The whole amount's law, for ``parameters`` of shape (chain, draw, vertex)."""

    def rescaled(self, draws: dict[str, Array], level: Array) -> dict[str, Array]:
        """`law`'s arguments for excesses ``level`` (chain, draw, vertex) times as large."""
        return draws | {name: draws[name] * level for name in self.sizes if name in draws}

    def log_density(self, excess: Array, **draws: Array) -> Array:
        """Of one vertex's excesses, as (row, excess), for ``parameters`` of shape (row, 1)."""
        return self.law(np.zeros(1), **draws).logpdf(excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        """The same for the log-chance of passing them."""
        return self.law(np.zeros(1), **draws).logsf(excess)

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """Fewer excesses, and weights with which their log-densities add up as these do."""
        return ties(excess)
