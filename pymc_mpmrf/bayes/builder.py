"""A PyMC model under construction, and the pieces that its parts share.

Everything that comes from the data enters through `Builder.data`, so that the graph depends on
the model's form alone and its compiled code can serve other data.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable

from ..core.arrays import Array
from .backend.describing import describe_prior
from .backend.fused import Scored
from .distributions.graph import Tensor
from .recorded import Amounts
from .spec import Spec

Dims = tuple[str, ...]


class Builder:
    """A model with its data variables, a description of each prior, and where chains start.

    Only a ``reusable`` model has its data as variables. Users get constants, since PyMC 5's
    predictive sampling would redraw from its prior whatever depends on a variable.
    """

    def __init__(self, spec: Spec, reusable: bool) -> None:
        self._reusable = reusable
        self._wrap = pytensor.shared if reusable else pt.constant
        self.spec, self.model = spec, pm.Model(coords=spec.coords, model=None)
        self.inputs: list[Tensor] = list(self.model.dim_lengths.values())
        self.priors: dict[str, str] = {}
        # On the unconstrained scale; 0 if absent.
        self.start: dict[str, ArrayLike] = {}
        # Cached code is loaded without its graph, so each part lists the kernels that it calls.
        self.kernels: list[Scored] = []
        # The variables that the user's priors made, and those whose law other variables set.
        self.own: set[str] = set()
        self.latent: set[str] = set()
        # Whether those priors added terms of their own to the log-density.
        self.own_terms = False
        # Whether the posterior is correlated in many directions, or in a few: a hub or a factor
        # ties the rates together.
        self.correlated, self.tied = (
            spec.options.occurrences,
            spec.options.shared_factor or spec.options.drift,
        )

    @property
    def top_level(self) -> list[Tensor]:
        """The variables whose priors are assumptions, and so what a sensitivity analysis scales."""
        return [variable for variable in self.model.free_RVs if variable.name not in self.latent]

    def data(self, name: str, values: ArrayLike) -> Tensor:
        self.inputs.append(self._wrap(np.array(values, order="C"), name=name))
        return self.inputs[-1]

    def prior(
        self,
        name: str,
        dims: Dims,
        text: str,
        default: Callable[..., Tensor],
        start: ArrayLike = 0.0,
    ) -> Tensor:
        """The user's prior of this name, or else ``default(name, dims=dims)``.

        The variable is named as `Spec.sampled_name` says.
        """
        given, key, name = self.spec.priors.get(name), name, self.spec.sampled_name(name)
        if given is None:
            self.priors[key], self.start[name] = text, start
            return default(name, dims=dims)
        before = set(self.model.named_vars.values())
        shape = tuple(self.model.dim_lengths[dim] for dim in dims)
        if isinstance(given, Variable):
            variable = self.model.register_rv(change_dist_size(given, shape), name, dims=dims)
        elif hasattr(given, "create_variable"):
            variable = given.create_variable(name)
        elif callable(given):
            variable = given(name, dims)
        else:
            raise TypeError(
                f"The prior of {key!r} must be like pm.Gamma.dist(2, 1), a function (name, dims) "
                "that makes the variable, or an object with create_variable."
            )
        if variable.name != name or variable.ndim != len(dims):
            raise ValueError(
                f"The prior of {key!r} must make a variable of that name with dims {dims}."
                if name == key
                else f"With drift, the prior of {key!r} must make the variable {name!r}, with "
                f"dims {dims}. Use the name that it is given."
            )
        self.model.named_vars_to_dims[name] = dims
        made = [v for v in (*self.model.free_RVs, *self.model.deterministics) if v not in before]
        self.own |= {v.name for v in made}
        self.own_terms |= not before >= {*self.model.observed_RVs, *self.model.potentials}
        terms = [f", and the Potential {v.name}" for v in self.model.potentials if v not in before]
        self.priors[key] = f"your own: {describe_prior(variable, made, self.model)}{''.join(terms)}"
        return variable

    def pooled(
        self,
        name: str,
        dims: Dims,
        link: Callable[[Tensor], Tensor],
        text: str,
        centre: float,
        width: float,
        spread: float,
        known_to: Tensor | float | None = None,
    ) -> Tensor:
        """Values that are normal before ``link``, about a shared mean with a shared spread.

        ``known_to`` guesses how closely the data fix each one. It only guides the sampler.

        The form is partially non-centred: see Papaspiliopoulos, Roberts and Sköld (2007),
        Statistical Science 22. A value is mean + offset·spread/c, where the offset is Normal(0, c)
        and c² = 1 + (spread/known_to)².
        """

        def default(name: str, dims: Dims) -> Tensor:
            mean, scale = self.hyperpriors(name, centre, width, spread)
            # Non-centred for a small spread and centred for a large one: no funnel at either end.
            stretch = pt.sqrt(1 + (scale / (spread if known_to is None else known_to)) ** 2)
            self.latent.add(f"{name}_offset")
            offset = pm.Normal(f"{name}_offset", 0, stretch, dims=dims)
            return pm.Deterministic(name, link(mean + scale / stretch * offset), dims=dims)

        return self.prior(name, dims, text.format(f"Normal({name}_mean, {name}_spread)"), default)

    def hyperpriors(
        self, name: str, centre: float, width: float, spread: float
    ) -> tuple[Tensor, Tensor]:
        mean = partial(pm.Normal, mu=centre, sigma=width)
        scale = partial(pm.LogNormal, mu=np.log(spread), sigma=0.5)
        return (
            self.prior(f"{name}_mean", (), f"Normal({centre:g}, {width:g})", mean, centre),
            self.prior(
                f"{name}_spread", (), f"LogNormal(log {spread:g}, 0.5)", scale, np.log(spread)
            ),
        )

    def observe(
        self,
        each: Callable[[Tensor, Tensor], Tensor],
        summary: Callable[[Array], Sequence[float]],
        logp: Callable[..., Tensor],
    ) -> None:
        """Add the likelihood of the excesses that are not censored, as "excess".

        Users get the variable that ``each`` makes of their vertices and themselves. The sampler
        gets a ``logp`` by vertex, of their number and of their sufficient ``summary``.
        """
        vertex, excess, _ = self.spec.amounts.take(~self.spec.amounts.censored)
        if not self._reusable:
            each(self.data("vertex_of", vertex), self.data("observed_excess", excess))
            return
        sizes = np.bincount(vertex, minlength=len(self.spec.excesses))
        parts = np.split(excess, sizes.cumsum()[:-1])
        table = [[len(own), *summary(own if len(own) else np.ones(1))] for own in parts]
        columns = (self.data(f"statistic_{n}", x) for n, x in enumerate(np.transpose(table)))
        pm.Potential("excess", logp(*columns).sum())

    def passed(self, amounts: Amounts | None = None) -> tuple[Tensor, Tensor]:
        """The vertices and excesses of `Spec.passed`, or of these ``amounts`` in its place."""
        vertex, excess, _ = self.spec.passed.amounts if amounts is None else amounts
        return self.data("vertex_of_passed", vertex), self.data("passed", excess)

    def size(self, name: str, summary: Callable[[Array], float | np.floating], text: str) -> Tensor:
        """A parameter in the unit of the amounts, with a lognormal prior about its ``summary``."""
        typical = np.array([summary(part) for part in self.spec.excesses])
        default = partial(pm.LogNormal, mu=pt.log(self.data(f"{name}_centre", typical)), sigma=2.0)
        text = f"LogNormal(log of the vertex's {text}, 2)"
        return self.prior(name, ("vertex",), text, default, np.log(typical))

    def positive_shape(self, name: str, width: float) -> Tensor:
        """A lognormal prior about 1, or a pooled one if the options say so."""

        def pooled(name: str, dims: Dims) -> Tensor:
            # Centred, because each vertex's own amounts say much about this parameter.
            self.latent.add(name)
            return pm.LogNormal(name, *self.hyperpriors(name, 0.0, 1.0, 0.2), dims=dims)

        if self.spec.options.pool_shape:
            return self.prior(name, ("vertex",), f"LogNormal({name}_mean, {name}_spread)", pooled)
        text = f"LogNormal(0, {width:g})"
        return self.prior(name, ("vertex",), text, partial(pm.LogNormal, sigma=width))
