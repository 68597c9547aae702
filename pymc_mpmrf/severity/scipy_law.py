"""The base class of severities that come from a SciPy family, and helpers to inspect one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import stats

from ..core.arrays import Array, Indexer
from ..core.messages import muted
from .base import AmountLaw, Frozen, as_block, cells, part
from .new_style import NewStyle


@dataclass(frozen=True)
class SciPyLaw(AmountLaw):
    """A SciPy family with named parameters, each of shape (row or 1, column or 1, 1)."""

    family: stats.rv_continuous | stats.rv_discrete | NewStyle
    parameters: dict[str, Array]

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns, _ = np.broadcast(*self.parameters.values()).shape
        return rows, columns

    def take(self, rows: Indexer, columns: Indexer) -> Self:
        taken = {name: part(values, rows, columns) for name, values in self.parameters.items()}
        return replace(self, parameters=taken)

    def survival(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.sf(x, **self.parameters)

    def density(self, x: Array) -> Array:
        x, *values = np.broadcast_arrays(as_block(x), *self.parameters.values())
        flat = {name: value.ravel() for name, value in zip(self.parameters, values, strict=True)}
        with np.errstate(all="ignore"), muted():
            return np.nan_to_num(self.family.pdf(x.ravel(), **flat), posinf=0).reshape(x.shape)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        chosen = {name: cells(values, rows, columns) for name, values in self.parameters.items()}
        return self.family.rvs(**chosen, size=len(rows), random_state=rng)

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        if not has_own(self.family, "_isf", "_ppf", "isf"):
            # SciPy would search for one amount at a time.
            return super().inverse_survival(chance, rows, columns)
        chosen = {name: cells(values, rows, columns) for name, values in self.parameters.items()}
        return self.family.isf(chance, **chosen)

    def typical(self) -> Array:
        return self.family.isf(0.25, **self.parameters)


def frozen_parameters(frozen: Frozen) -> dict[str, Any]:
    """A frozen SciPy law's parameters by name, defaults included."""
    family = frozen.dist
    names = (family.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0.0} | ({"scale": 1.0} if isinstance(family, stats.rv_continuous) else {})
    return defaults | dict(zip([*names, *defaults], frozen.args, strict=False)) | frozen.kwds


def has_own(family: object, *methods: str) -> bool:
    """Whether the family implements any of these methods itself, not by SciPy's generic code."""
    generic = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    return any(getattr(type(family), n, None) is not getattr(generic, n) for n in methods)
