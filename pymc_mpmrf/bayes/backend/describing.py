"""A user's prior in words. They are all that a saved fit keeps of it, so every number is there."""

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ..distributions.graph import Tensor


def describe_prior(variable: Tensor, made: list[Tensor], model: pm.Model) -> str:
    """``made`` are all the model's variables that this prior added."""
    try:
        others = [f"{v.name} ~ {_words(v, model)}" for v in made if v is not variable]
        return ", with ".join([_words(variable, model), *others])
    except Exception:
        # A description must not end a fit.
        return str(variable.owner.op)


def _words(variable: Tensor, model: pm.Model) -> str:
    if variable not in model.free_RVs:
        return _argument(variable, model, variable)
    transform = model.rvs_to_transforms.get(variable)
    usual = _default_transform(variable.owner.op, variable)
    foreign = transform is not None and type(transform) is not type(usual)
    return _law(variable, model) + f", transformed by {type(transform).__name__}" * foreign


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
    value = _numbers(x.eval(mode=Mode("py", None)))
    return value if not numbers or value in numbers else f"{value} (from {', '.join(numbers)})"


def _numbers(values: ArrayLike) -> str:
    text = ", ".join(f"{value:.7g}" for value in np.ravel(values))
    return text if np.size(values) == 1 else f"[{text}]"
