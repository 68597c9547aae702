"""Saving and loading a model's effects and priors, including those in files before format 5."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.components.attritional import AttritionalTotals
from ..bayes.components.covariates import Covariates
from ..bayes.components.drift import Drift
from ..bayes.components.effect import Component
from ..bayes.components.evidence import Evidence
from ..bayes.components.exposure import Exposure
from ..bayes.estimates.levels import AmountLevels, Basis, Signal
from ..bayes.priors import DEFAULTS, Prior, SavedLaw, is_code
from ..bayes.spec import Spec
from ..bayes.specify import COMPONENTS
from .codec import Arrays, decode_label, encode_label

# These classes' names and fields are a part of the format.
_KINDS = {
    kind.__name__: kind
    for kind in (*COMPONENTS, AmountLevels, Basis, Signal, AttritionalTotals, Evidence)
}
_OPTIONAL = "levels", "attritional", "evidence"


def encoded(spec: Spec, arrays: Arrays) -> dict[str, Any]:
    """A `Spec`'s effects and priors as a record for JSON, which `decoded` reads back."""
    return {
        "effects": [_encoded(effect, arrays) for effect in spec.effects],
        **{name: _encoded(getattr(spec, name), arrays) for name in _OPTIONAL},
        "default_priors": {name: prior[:2] for name, prior in spec.default_priors.items()},
        "priors": {n: data for n, prior in spec.priors.items() if (data := _as_data(prior))},
    }


def decoded(record: Mapping[str, Any], arrays: Arrays) -> dict[str, Any]:
    priors = record["priors"].items()
    return {
        "effects": tuple(_decoded(effect, arrays) for effect in record["effects"]),
        **{n: _decoded(record[n], arrays) for n in _OPTIONAL if n in record},
        "default_priors": _default_priors(record["default_priors"]),
        "priors": {
            name: saved if isinstance(saved, dict) else SavedLaw(*saved) for name, saved in priors
        },
    }


def before_format_5(
    record: Mapping[str, Any], arrays: Arrays, tables: Mapping[str, Any]
) -> dict[str, Any]:
    """Read the effects and default priors from a file older than format 5, as `decoded` does.

    Such files have tables of exposure and covariates, and drift's arrays, in place of the effects.
    """
    given = (Exposure, tables["exposure"]), (Covariates, tables["covariates"])
    effects: list[Component] = [kind(table) for kind, table in given if table is not None]
    drift, levels = {name: arrays[key] for name, key in (record.get("drift") or {}).items()}, None

    def part(name: str, kind: Any) -> Any:
        found = (drift[f"{name} {field.name}"] for field in fields(kind))
        return kind(*(values if values.ndim else values.item() for values in found))

    if drift:
        periods, basis = tables["counts"].index, part("basis", Basis)
        effects += [Drift.of("rates", periods, basis, part("rates", Signal))]
    if "sizes" in drift:
        levels = AmountLevels(part("amounts", Signal), drift["sizes"])
        effects += [Drift.of("amounts", periods, basis, levels.signal, levels.restated)]
    # Those releases all had the same defaults. Never change this file.
    laws = json.loads(files(__package__).joinpath("priors_of_formats_1_to_4.json").read_bytes())
    return {"effects": tuple(effects), "levels": levels, "default_priors": _default_priors(laws)}


def _default_priors(laws: Mapping[str, Any]) -> dict[str, Prior]:
    """The default priors that a saved fit used, from their distributions and arguments.

    A prior that differs from this release's default does not get that default's stated reason.
    """
    priors = {}
    for name, (law, arguments) in laws.items():
        today = DEFAULTS.get(name, Prior("", {}, "", ""))
        then = Prior(law, arguments, today.unit, "The default of the release that made this fit.")
        priors[name] = today if today[:2] == then[:2] else then
    return priors


def _as_data(prior: Any) -> Any:
    """A user's prior as plain data that can be saved; None if only code can make it."""

    def plain(value: Any) -> Any:
        if hasattr(value, "items"):
            return {str(key): plain(item) for key, item in value.items()}
        return value if isinstance(value, str) else float(value)

    if isinstance(prior, SavedLaw | Mapping):
        return prior if isinstance(prior, SavedLaw) else plain(prior)
    from ..bayes.backend.describing import prior_as_data

    return None if is_code(prior) else prior_as_data(prior)


def _encoded(thing: Any, arrays: Arrays) -> dict[str, Any]:
    if is_dataclass(thing):
        saved = (field.name for field in fields(thing) if field.metadata.get("saved", True))
        return {type(thing).__name__: {n: _encoded(getattr(thing, n), arrays) for n in saved}}
    if isinstance(thing, pd.DataFrame):
        return {"table": arrays.encode_table(thing)}
    return (
        {"array": arrays.put(thing)}
        if isinstance(thing, np.ndarray)
        else {"label": encode_label(thing)}
    )


def _decoded(entry: dict[str, Any], arrays: Arrays) -> Any:
    ((kind, content),) = entry.items()
    if kind in _KINDS:
        return _KINDS[kind](**{name: _decoded(value, arrays) for name, value in content.items()})
    if kind == "table":
        return arrays.decode_table(content)
    return arrays[content] if kind == "array" else decode_label(content)
