"""Describing a user's prior: in words with every number, and if possible as data to save."""

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ..lazy import Tensor
from .evaluating import NO_COMPILER


def describe_prior(variable: Tensor, made: list[Tensor], model: pm.Model) -> str:
    """Describe a user's prior as text, such as "Gamma(2, 1)", with its hyperpriors.

    ``made`` are all the model's variables that this prior added.
    """
    try:
        named = [
            v for v in made if v is not variable and v in (*model.free_RVs, *model.deterministics)
        ]
        terms = [f", and the Potential {v.name}" for v in made if v in model.potentials]
        others = [f"{v.name} ~ {_words(v, model)}" for v in named]
        return ", with ".join([_words(variable, model), *others]) + "".join(terms)
    except Exception:
        # A description must not end a fit.
        return str(variable.owner.op)


def prior_as_data(variable: Tensor) -> tuple[str, list[object]] | None:
    """A prior such as pm.Gamma.dist(2, 1) as its distribution's name and ``rv_op`` arguments.

    The result is None unless it is one of PyMC's continuous distributions, with constant arguments.
    """
    op, laws = variable.owner.op, pm.distributions.continuous.__all__
    names = [name for name in laws if type(getattr(getattr(pm, name), "rv_op", None)) is type(op)]
    if not (names and isinstance(op, RandomVariable)):
        return None
    given = op.dist_params(variable.owner)
    if any(x.owner is None and not isinstance(x, Constant) for x in ancestors(given)):
        return None
    return names[0], [x.eval(mode=NO_COMPILER).tolist() for x in given]


def _words(variable: Tensor, model: pm.Model) -> str:
    if variable in model.observed_RVs:
        value = _argument(model.rvs_to_values[variable], model)
        return f"{_law(variable, model)}, observed as {value}"
    if variable not in model.free_RVs:
        return _argument(variable, model, variable)
    transform = model.rvs_to_transforms.get(variable)
    usual = _default_transform(variable.owner.op, variable)
    foreign = transform is not None and type(transform) is not type(usual)
    text = _law(variable, model)
    return f"{text}, transformed by {type(transform).__name__}" if foreign else text


def _law(variable: Tensor, model: pm.Model) -> str:
    op = variable.owner.op
    name = getattr(op, "_print_name", [str(op)])[0]
    # Generators and sizes are not parameters.
    plain = isinstance(op, RandomVariable) or getattr(op, "extended_signature", None)
    given = op.dist_params(variable.owner) if plain else variable.owner.inputs
    shapes = set(model.dim_lengths.values())
    numeric = [
        x for x in given if hasattr(x, "dtype") and not shapes & set(ancestors([x], model.free_RVs))
    ]
    return f"{name}({', '.join(_argument(x, model) for x in numeric)})"


def _argument(x: Tensor, model: pm.Model, itself: Tensor | None = None) -> str:
    named = [v for v in (*model.free_RVs, *model.deterministics) if v is not itself]
    graph = list(ancestors([x], named))
    numbers = [_numbers(v.data) for v in graph if isinstance(v, Constant) and hasattr(v, "dtype")]
    if names := [v.name for v in graph if v in named]:
        return (
            names[0] if len(names) == 1 and not numbers else f"f({', '.join([*names, *numbers])})"
        )
    if x.owner is not None and isinstance(x.owner.op, MeasurableOp):
        return _law(x, model)
    # PyMC may turn a rate into a scale, so the number that was given is shown too.
    value = _numbers(x.eval(mode=NO_COMPILER))
    return value if not numbers or value in numbers else f"{value} (from {', '.join(numbers)})"


def _numbers(values: ArrayLike) -> str:
    text = ", ".join(f"{value:.7g}" for value in np.ravel(values))
    return text if np.size(values) == 1 else f"[{text}]"
