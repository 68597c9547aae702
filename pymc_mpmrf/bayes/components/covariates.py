"""Covariates: each vertex's log rate is linear in them. The posterior's "lam" is at their means."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.labels import numeric
from ...core.messages import listing, warn
from ...data.periods import by_period
from ..lazy import Tensor, pm, pt
from .effect import Component, Stated, builder, flat
from .exposure import refuse_cell


@dataclass(frozen=True)
class Covariates(Component):
    """The linear effect of covariates on the log rates.

    ``data`` is (period, name). A column of text is categorical.
    """

    data: pd.DataFrame
    #: What the names of its argument, its variables and its dimension start with.
    prefix: ClassVar[str] = ""

    @classmethod
    def of(cls, given: Any, periods: pd.Index) -> "Covariates":
        table = covariate_table(given, periods, f"{cls.prefix}covariates")
        if len(constant := table.columns[table.nunique() < 2]) or table.empty:
            raise ValueError(f"The covariate {listing(constant)} never changes; leave it out.")
        return cls(table)

    def _encoded(self, table: pd.DataFrame) -> pd.DataFrame:
        """Encode covariates: numbers as they are, text as indicators of levels after the first."""
        columns = {}
        for name, known in self.data.items():
            if pd.api.types.is_numeric_dtype(known):
                columns[str(name)] = numeric(table[name], f"The covariate {name!r}")
                continue
            levels, given = sorted(set(map(str, known))), table[name].map(str)
            if unknown := set(given) - set(levels):
                raise ValueError(
                    f"The covariate {name!r} was never {listing(unknown)} in the fitted periods; "
                    f"use {listing(levels, 12)}."
                )
            columns |= {f"{name}={level}": (given == level).to_numpy(float) for level in levels[1:]}
        return pd.DataFrame(columns, table.index)

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return self._encoded(self.data)

    def centred(self, data: pd.DataFrame) -> Array:
        """The covariates as numbers, less their means in the fitted periods: (period, name)."""
        return (self._encoded(data) - self._fitted.mean()).to_numpy()

    @property
    def coords(self) -> dict[str, tuple[Any, ...]]:
        return {f"{self.prefix}covariate": tuple(self._fitted)}

    def term(self, data: pd.DataFrame) -> Tensor:
        b, dims = builder(), (*self.coords, "vertex")
        spread = b.data("covariate_spread", self._fitted.std(ddof=0).to_numpy())[:, None]
        standard = b.prior(f"standard_{self.prefix}effect", dims)
        effect = pm.Deterministic(f"{self.prefix}effect", standard / spread, dims=dims)
        return pt.dot(b.data("covariates", self.centred(data)), effect)

    def value(self, posterior: xr.Dataset, data: pd.DataFrame) -> Array:
        return self.centred(data) @ flat(posterior, f"{self.prefix}effect")

    def data_at(self, stated: Stated) -> pd.DataFrame:
        (point,) = self.centred(data := super().data_at(stated))
        if not np.isfinite(point).all():
            raise ValueError(f"The covariates {stated.covariates} must all have a finite value.")
        if (far := abs(point) > 1.5 * np.ptp(self._fitted.to_numpy(), axis=0)).any():
            warn(
                f"The covariate {listing(self._fitted.columns[far])} is far outside the values "
                "that were fitted, so the risk is an extrapolation. Check its value and unit."
            )
        return data

    def words(self) -> list[str]:
        return [f"the {self.prefix.replace('_', ' ')}covariate {name!r}" for name in self.data]


def centred_covariates(effects: Iterable[Component]) -> list[Array]:
    """The centred values (fitted period, name) of each `Covariates` among the effects."""
    return [effect.centred(effect.data) for effect in effects if isinstance(effect, Covariates)]


def covariate_table(given: Any, periods: pd.Index, what: str) -> pd.DataFrame:
    """A user's covariates as a checked table, with a row for each of these periods."""
    table = by_period(pd.DataFrame(given), periods, what)
    # Categories are plain objects from here on, which is how a saved fit keeps them.
    table = table.astype(dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), object))
    refuse_cell(table.isna() | table.isin([np.inf, -np.inf]), f"{what} has no finite value")
    return table
