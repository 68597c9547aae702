"""Priors as data: the defaults of priors.toml, and a user's changes to them."""

import inspect
import numbers
import tomllib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ..core.labels import Axis
from ..core.messages import listing, nearest_of
from .lazy import pm


class Prior(NamedTuple):
    """A prior: its distribution's name and arguments, its variable's unit, and its reason."""

    law: str
    arguments: dict[str, Any]
    unit: str
    reason: str

    @classmethod
    def of(cls, block: Mapping[str, Any]) -> "Prior":
        """Make a prior from a block of priors.toml."""
        rest = dict(block)
        return cls(rest.pop("law"), rest, rest.pop("unit", ""), rest.pop("reason", ""))


class SavedLaw(NamedTuple):
    """A user's prior such as pm.Gamma.dist(2, 1) as it is saved: a name and ``rv_op`` arguments."""

    law: str
    arguments: list[Any]


_BLOCKS = tomllib.loads(files(__package__).joinpath("priors.toml").read_text("utf-8"))
DEFAULTS = {name: Prior.of(block) for name, block in _BLOCKS.items()}


def amended(name: str, default: Prior, given: Mapping[str, Any], labels: Sequence[Any]) -> Prior:
    """The prior that a user's dict states. With no "law", it changes the default's numbers.

    A number may be given for each of the ``labels``, which are those of the variable's last axis.
    """
    prior = Prior.of({"law": default.law, "unit": default.unit, "reason": "Your own.", **given})
    known, arguments = set(default.arguments), {}
    if "law" in given and (prior.law, prior.arguments.keys()) != (default.law, known):
        if prior.law not in (laws := pm.distributions.continuous.__all__):
            hint = nearest_of(str(prior.law), laws) or "Try 'Normal', 'Gamma' or 'Beta'."
            raise ValueError(f"The prior of {name!r}: PyMC has no law {prior.law!r}. {hint}")
        known = set(inspect.signature(getattr(pm, prior.law).dist).parameters) - {"args", "kwargs"}
        known |= {"median"} if prior.law == "LogNormal" else set()
    for key, value in prior.arguments.items():
        what = f"{key!r} in the prior of {name!r}"
        if key not in known:
            raise ValueError(
                f"{what} is unknown: {prior.law} takes {listing(sorted(known)) or 'nothing'} here. "
                "For another law, give 'law' with all its numbers."
            )
        if hasattr(value, "items") and len(labels):
            by_text = {str(label): number for label, number in value.items()}
            value = Axis.of("vertex", [*map(str, labels)]).arrange(by_text, what)
        elif isinstance(value, bool) or not isinstance(value, numbers.Real):
            each = ", or a table with a number for each label" if len(labels) else ""
            raise ValueError(f"{what} must be a number{each}; got {value!r}.")
        arguments[key] = value
    return prior._replace(arguments=arguments if "law" in given else default.arguments | arguments)


def in_words(arguments: Mapping[str, Any]) -> str:
    """A prior's arguments as text, such as "mu=0, sigma=1.5". Arrays follow their labels' order."""

    def words(value: Any) -> str:
        if isinstance(value, str):
            return value
        text = ", ".join(f"{number:.6g}" for number in np.ravel(value))
        return f"[{text}]" if np.size(value) > 1 else text

    return ", ".join(f"{key}={words(value)}" for key, value in arguments.items())


def is_code(prior: Any) -> bool:
    """Whether a user's prior is a function or an object that makes the variable itself."""
    return callable(prior) or hasattr(prior, "create_variable")
