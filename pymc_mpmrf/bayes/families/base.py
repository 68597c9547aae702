"""The base class of the severity families that can be fitted."""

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
    """A parametric family for the excess of each amount over its vertex's threshold."""

    #: The family's name as it is written in a sentence.
    title: ClassVar[str]
    #: The posterior variables that define its distribution.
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
        """The values that the family fixes from the data before sampling, such as knots.

        They are saved with the fit, and passed to the other methods among the ``draws``.
        """
        return {}

    @abstractmethod
    def build(self, b: "Builder") -> Tensor:
        """Add the priors to the model, and the likelihood as the variable "excess".

        The result is the log survival probability at the amounts where censoring, raised thresholds
        or the occurrence model need it (`Spec.survival_points`).
        """

    def observe(self, b: "Builder", law: Any, **parameters: Tensor) -> None:
        """Add the likelihood of the uncensored excesses under a PyMC distribution, by vertex.

        Our sampler gets a few weighted ones of equal likelihood, so many claims cost no more.
        """
        vertex, excess, _ = b.spec.amounts.take(~b.spec.amounts.censored)
        if not b.reusable:
            law("excess", **{name: x[vertex] for name, x in parameters.items()}, observed=excess)
            return
        parts = [self.condensed(excess[vertex == i]) for i in np.unique(vertex)]
        vertex = b.data("vertex_of", np.repeat(np.unique(vertex), [len(x) for x, _ in parts]))
        excess, weights = (
            b.data("condensed", np.concatenate(x) * 1.0) for x in zip(*parts, strict=True)
        )
        each = law.dist(**{name: x[vertex] for name, x in parameters.items()})
        pm.Potential("excess", weights * pm.logp(each, excess, warn_rvs=False))

    def survival_data(
        self, b: "Builder", amounts: "Amounts | None" = None
    ) -> tuple[Tensor, Tensor]:
        """The vertices and excesses at which the survival probability is needed, as model data.

        They are those of `Spec.survival_points`, unless other ``amounts`` are given.
        """
        vertex, excess, _ = b.spec.survival_points.amounts if amounts is None else amounts
        return b.data("vertex_of_passed", vertex), b.data("passed", excess)

    def inverse_survival(self, b: "Builder", vertex: Tensor, chance: Tensor) -> Tensor:
        """The excess that an amount at each ``vertex`` exceeds with probability ``chance``.

        Call it after `build`. Only experts' evidence needs it, which is refused for a family
        without it.
        """
        raise NotImplementedError

    def size(self, b: "Builder", name: str, summary: Callable[[Array], Any]) -> Tensor:
        """Add a scale parameter, its prior centred on ``summary`` of each vertex's excesses."""
        typical = np.array([summary(part) for part in b.spec.excesses])
        return b.prior(name, ("vertex",), start=np.log(typical), median=typical)

    def positive_shape(self, b: "Builder", name: str) -> Tensor:
        """Add a positive shape parameter for each vertex, pooled if the options ask for that.

        Pooling is in the centred form, since each vertex's own amounts say much about its shape.
        """
        if b.spec.options.pool_shape and name not in b.spec.priors:
            b.latent.add(name)
        entry = f"pooled_{name}" if b.spec.options.pool_shape else name
        return b.prior(name, ("vertex",), entry=entry)

    @abstractmethod
    def law(self, threshold: Array, **draws: Array) -> Frozen:
        """The distribution of threshold plus excess, for ``draws`` (chain, draw, vertex)."""

    def rescaled(self, draws: dict[str, Array], level: Array) -> dict[str, Array]:
        """The ``draws`` for excesses that are ``level`` (chain, draw, vertex) times as large."""
        return draws | {name: draws[name] * level for name in self.sizes if name in draws}

    def log_density(self, excess: Array, **draws: Array) -> Array:
        """The log-density (row, excess) of one vertex's excesses, for ``draws`` (row, 1)."""
        return self.law(np.zeros(1), **draws).logpdf(excess)

    def log_survival(self, excess: Array, **draws: Array) -> Array:
        """The log survival probability (row, excess) of one vertex's excesses."""
        return self.law(np.zeros(1), **draws).logsf(excess)

    def condensed(self, excess: Array, **constants: Array) -> tuple[Array, Array]:
        """A few excesses and weights that have the same log-likelihood as all of ``excess``."""
        return ties(excess)
