"""A PyMC model under construction: how its components get their data and their priors."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.basic import Variable

from ..core.messages import listing, nearest_of
from ..frequency.sectors import VOLATILE
from .backend.describing import describe_prior
from .backend.evaluating import NO_COMPILER
from .lazy import Tensor
from .priors import Prior, SavedLaw, amended, in_words
from .spec import Spec

Dims = tuple[str, ...]


class Builder:
    """A PyMC model under construction, with a record of its priors and hints for the sampler.

    A ``reusable`` model is built for our sampler. Its data are shared variables, so that one
    compiled density serves other data. A user's model has constants, since PyMC 5's predictive
    sampling would redraw from its prior whatever depends on a shared variable.
    """

    def __init__(self, spec: Spec, reusable: bool = False) -> None:
        self.spec, self.reusable = spec, reusable
        self.model = pm.Model(coords=spec.coords, model=None)
        if reusable and VOLATILE not in spec.coords:
            self.model.add_coord(VOLATILE, ())
        self.model.mpmrf_builder = self
        #: Whether to include, idle, the parts that ``auto`` may choose for other data of this kind.
        self.has_spare_parts = reusable and spec.reasons is not None and len(spec.places) > 1
        #: The priors in use, with their numbers, and each in words without numbers from the data.
        self.priors: dict[str, Prior] = {}
        self.words: dict[str, str] = {}
        #: The variables from a user's code or distribution, and those with a hierarchical prior.
        self.user_made: set[str] = set()
        self.latent: set[str] = set()
        #: The variables of a user's effects, any of which their values may need.
        self.of_own_effects: set[str] = set()
        self._asked: set[str] = set()
        #: For each variable within `idle_unless`, the weight of its log-density: 1 or 0.
        self.weights: dict[str, Tensor] = {}
        self.idle: set[str] = set()
        #: Where chains start, on the unconstrained scale; 0 if absent.
        self.start: dict[str, ArrayLike] = {}
        #: For "rates" and "amounts": the log level that drift adds by the period at risk, and the
        #: variances of one period's noise, shared and by vertex, which guide drift's sampling.
        self.at_risk: dict[str, Tensor] = {}
        self.noise: dict[str, tuple[Tensor, Tensor | None]] = {}

    @property
    def reported(self) -> list[str]:
        """The names of the posterior's variables."""
        variables = *self.model.free_RVs, *self.model.deterministics
        return [variable.name for variable in variables if variable.name not in self.idle]

    @property
    def own_priors(self) -> set[str]:
        """The names of the priors that the user set, by their numbers or by code."""
        return {
            name
            for name, prior in self.priors.items()
            if name in self.spec.priors or prior.law.startswith("your own")
        }

    @property
    def assumptions(self) -> set[str]:
        """The sampled parameters, without latent noise: those whose priors sensitivity varies."""
        return {variable.name for variable in self.model.free_RVs} - self.latent - self.idle

    def data(self, name: str, values: ArrayLike) -> Tensor:
        return (pytensor.shared if self.reusable else pt.constant)(np.array(values), name=name)

    def prior(
        self,
        name: str,
        dims: Dims = (),
        make: Callable[..., Tensor] | None = None,
        entry: str | None = None,
        start: ArrayLike | None = None,
        **from_data: ArrayLike,
    ) -> Tensor:
        """Return the model's variable ``name``, making it from its prior on the first call.

        The prior is the user's, or else the default under ``entry`` (or ``name``) in priors.toml.
        ``from_data`` gives numbers for the arguments that the default describes only in words.
        ``make`` replaces PyMC's constructor unless the user chose another distribution.
        """
        given, sampled = self.spec.priors.get(name), self.spec.sampled_name(name)
        if name in self._asked:
            return self.model[sampled]
        self._asked.add(name)
        entries, entry = self.spec.default_priors, entry or name
        prior = default = entries.get(f"{self.spec.options.family_name}.{entry}") or entries[entry]
        if given is not None and not isinstance(given, Mapping):
            return self._made_by_user(name, dims, given, default.unit)
        if given is not None:
            prior = amended(name, default, given, self.model.coords[dims[-1]] if dims else ())
        if has_other_law := (prior.law, {*prior.arguments}) != (default.law, {*default.arguments}):
            self.user_made.add(sampled)
        if make is None or has_other_law:
            make = getattr(pm, prior.law)
        taken = {k: x for k, x in from_data.items() if isinstance(prior.arguments.get(k), str)}
        self.priors[name] = prior._replace(arguments=prior.arguments | taken)
        self.words[name] = prior.law + (f"({in_words(prior.arguments)})" if prior.arguments else "")
        arguments = {
            k: self.prior(x) if k not in taken and isinstance(x, str) else x
            for k, x in prior.arguments.items()
        }
        arguments |= {key: self.data(f"{name}_{key}", values) for key, values in taken.items()}
        try:
            if given is not None:
                _check_numbers(getattr(pm, prior.law, pm.Normal), _for_pymc(arguments))
            if given is not None and not has_other_law:
                # As data, other numbers need no new compile.
                arguments |= {
                    k: self.data(f"{name}_{k}", np.asarray(x, float))
                    for k, x in arguments.items()
                    if not isinstance(x, Variable)
                }
            variable = make(sampled, dims=dims, **_for_pymc(arguments))
        except (TypeError, ValueError, ParameterValueError) as error:
            cause = str(error).splitlines()[0]
            raise ValueError(
                f"The prior of {name!r}, {self.words[name]}, is no law: {cause}"
            ) from None
        centre = prior.arguments.get("median", prior.arguments.get("scale"))
        usual = np.log(centre) if isinstance(centre, float) and centre > 0 else 0.0
        self.start[sampled] = usual if start is None else start
        return variable

    def _made_by_user(self, name: str, dims: Dims, given: Any, unit: str) -> Tensor:
        sampled = self.spec.sampled_name(name)
        with self.users_code() as made:
            if isinstance(given, SavedLaw):
                # The base class takes the Op's own arguments, which may not be those of ``dist``.
                dist = pm.Distribution.dist.__func__  # type: ignore[attr-defined]
                given = dist(getattr(pm, given.law), [*map(np.array, given.arguments)])
            if isinstance(given, Variable):
                shape = tuple(self.model.dim_lengths[dim] for dim in dims)
                variable = self.model.register_rv(
                    change_dist_size(given, shape), sampled, dims=dims
                )
            elif hasattr(given, "create_variable"):
                variable = given.create_variable(sampled)
            elif callable(given):
                variable = given(sampled, dims)
            else:
                raise TypeError(
                    f"The prior of {name!r} must be like {{'law': 'Gamma', 'alpha': 2, 'beta': 1}} "
                    "or pm.Gamma.dist(2, 1), a function (name, dims) that makes the variable, or "
                    "an object with create_variable."
                )
        if variable.name != sampled or variable.ndim != len(dims):
            raise ValueError(
                f"The prior of {name!r} must make the variable {sampled!r}, with dims {dims}. Use "
                "the name that it is given."
            )
        self.model.named_vars_to_dims[sampled] = dims
        self.describe(name, variable, made, unit)
        return variable

    def describe(
        self,
        name: str,
        variable: Tensor,
        made: list[Tensor],
        unit: str = "",
        model: pm.Model | None = None,
    ) -> None:
        """Add to the list of priors a ``variable`` that a user's code made.

        ``made`` has all the variables that this code made, any of which the description may name.
        """
        self.words[name] = f"your own: {describe_prior(variable, made, model or self.model)}"
        self.priors[name] = Prior(self.words[name], {}, unit, "Your own.")

    @contextmanager
    def users_code(self) -> Iterator[list[Tensor]]:
        """Wrap a user's code, yielding a list that afterwards holds the variables it made."""
        before, made = set(self.model.named_vars), list[Tensor]()
        yield made
        made += [v for name, v in self.model.named_vars.items() if name not in before]
        self.user_made |= {variable.name for variable in made}

    @contextmanager
    def idle_unless(self, used: bool | np.bool_) -> Iterator[Tensor]:
        """Switch off the variables made in this block unless ``used``; yield ``used`` as 1 or 0.

        Variables that are switched off are called idle: they have no weight in the density, are not
        sampled, and are not reported. They give the sampler's model the same graph whether or not
        the data need some part of it.
        """
        before, weight = {*self.model.named_vars, *self.priors}, self.data("used", float(used))
        yield weight
        made = {*self.model.named_vars, *self.priors} - before
        self.weights = dict.fromkeys(made, weight) | self.weights
        for name in () if used else made:
            self.idle.add(name)
            self.priors.pop(name, None)
            self.words.pop(name, None)

    def pooled(
        self, name: str, dims: Dims, link: Callable[[Tensor], Tensor], known_to: Tensor, **more: Any
    ) -> Tensor:
        """Add a hierarchical parameter: ``link`` of normals with a shared mean and spread.

        ``known_to`` guesses how closely the data fix each one. It only guides the sampler.

        The form is partially non-centred: see Papaspiliopoulos, Roberts and Sköld (2007),
        Statistical Science 22. A value is mean + offset·spread/c, where the offset is Normal(0, c)
        and c² = 1 + (spread/known_to)².
        """

        def make(name: str, dims: Dims, mu: Tensor, sigma: Tensor) -> Tensor:
            # Non-centred for a small spread and centred for a large one: no funnel at either end.
            stretch = pt.sqrt(1 + (sigma / known_to) ** 2)
            self.latent.add(f"{name}_offset")
            offset = pm.Normal(f"{name}_offset", 0, stretch, dims=dims)
            return pm.Deterministic(name, link(mu + sigma / stretch * offset), dims=dims)

        return self.prior(name, dims, make, **more)

    def guided_normal(
        self, name: str, dims: Dims, spread: Tensor, precision: Tensor, score: Tensor
    ) -> Tensor:
        """Add a Normal(0, spread) variable, sampled as an offset from its guessed posterior.

        The guess is a normal likelihood with this ``precision`` and ``score`` (precision times
        mean).
        """
        stretch = pt.sqrt(1 + spread**2 * precision)
        shift = spread * score / stretch
        self.latent.add(name)
        return spread / stretch * (pm.Normal(name, -shift, stretch, dims=dims) + shift)

    def check_names(self) -> None:
        """Refuse a user's prior that no component asked for."""
        known = self._asked & self.priors.keys()
        if unknown := sorted(map(str, self.spec.priors.keys() - known)):
            hint = f" {nearest_of(unknown[0], known)}".rstrip()
            raise ValueError(
                f"This model has no prior {listing(unknown)} to replace.{hint} It has "
                f"{listing(sorted(known), 40)}."
            )


def _for_pymc(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A prior's arguments as PyMC takes them: a lognormal's "median" becomes its "mu"."""
    rest = dict(arguments)
    if (median := rest.pop("median", None)) is None:
        return rest
    return dict(**rest, mu=pt.log(pt.as_tensor(median, dtype="float64")))


def _check_numbers(law: Any, arguments: Mapping[str, Any]) -> None:
    """Raise PyMC's own error for arguments that the distribution forbids, such as sigma=-1."""
    numbers = {k: 1.0 if getattr(x, "name", None) else x for k, x in arguments.items()}
    if np.isnan(pm.logp(law.dist(**numbers), 0.5).eval(mode=NO_COMPILER)).any():
        raise ValueError("its density is NaN at these arguments.")
