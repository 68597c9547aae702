"""A fit's capital and its allocation, as the command line and the report show them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..bayes.problems import Kind
from ..risk.bands import bands, shares
from ..risk.portfolio import Portfolio
from .check import OF_COUNTS
from .fit import Fit, fitted_of

_BAND = ["median", "lower", "upper"]
# A draw of the occurrence model costs some dozens of the paper's.
_OCCURRENCE_DRAWS = 1000


class Standing(Enum):
    """How far the TVaR can be relied on. It is undetermined if the prior's bound decides it."""

    SOUND = auto()
    PROVISIONAL = auto()
    UNDETERMINED = auto()


@dataclass(frozen=True)
class Scenario:
    """The period at risk, by the arguments of `Fit.portfolio_at`."""

    exposure: Mapping[Hashable, float] | pd.Series | float | None = None
    covariates: Mapping[str, object] | pd.Series | None = None

    def describe(self) -> str:
        """In words; empty if nothing was stated."""
        parts = []
        if self.exposure is not None:
            each = self.exposure.items() if hasattr(self.exposure, "items") else ()
            listed = ", ".join(f"{vertex} {value:g}" for vertex, value in each)
            parts.append(f"exposure {listed or self.exposure}")
        for name, value in () if self.covariates is None else self.covariates.items():
            parts.append(f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}")
        return "; ".join(parts)


@dataclass(frozen=True)
class Capital:
    """A fit's capital at some levels, the last of which is the headline.

    ``truth`` is known only for simulated data.
    """

    fit: Fit
    levels: tuple[float, ...]
    prob: float
    at: Scenario
    truth: Portfolio | None = None

    @cached_property
    def portfolio(self) -> Portfolio:
        whole = self.fit.portfolio_at(exposure=self.at.exposure, covariates=self.at.covariates)
        return (
            whole.thin(_OCCURRENCE_DRAWS) if fitted_of(self.fit).spec.options.occurrences else whole
        )

    @property
    def draws_text(self) -> str:
        """Which draws the figures are from."""
        used, every = self.risk["mean"].size, len(fitted_of(self.fit).losses)
        return f"all {used:,} draws" if used == every else f"{used:,} of the {every:,} draws"

    @cached_property
    def risk(self) -> xr.Dataset:
        return self.portfolio.risk(self.levels)

    @cached_property
    def _points(self) -> dict[str, xr.Dataset]:
        """The figures that have no band."""
        points = {"predictive": self.portfolio.predictive_risk(self.levels)}
        return points | ({} if self.truth is None else {"true": self.truth.risk(self.levels)})

    @cached_property
    def _bands(self) -> xr.Dataset:
        return bands(self.risk, self.prob).sel(band=_BAND)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A row per measure and level."""
        keys = [(name, level) for level in self.levels for name in ("VaR", "TVaR")]
        rows = []
        for name, level in [*keys, ("mean", np.nan), ("variance", np.nan)]:
            at = {} if np.isnan(level) else {"kappa": level}
            band = dict(zip(_BAND, self._bands[name].sel(at).values, strict=True))
            points = {key: point[name].sel(at).item() for key, point in self._points.items()}
            rows.append({"measure": name, "kappa": level, **band, **points})
        return pd.DataFrame(rows).assign(prob=self.prob)

    @cached_property
    def allocation(self) -> pd.DataFrame:
        """A row per level and vertex."""
        columns = {end: self._bands["contribution"].sel(band=end, drop=True) for end in _BAND}
        columns |= {f"share_{end}": self._bands["share"].sel(band=end, drop=True) for end in _BAND}
        for key, point in self._points.items():
            columns[key] = point["contribution"].sel(vertex=self.risk["vertex"])
            columns[f"share_{key}"] = shares(columns[key], point["TVaR"])
        table = xr.Dataset(columns).to_dataframe(("kappa", "vertex")).reset_index()
        return table[["vertex", "kappa", *columns]].assign(prob=self.prob)

    @property
    def headline(self) -> pd.Series:
        return self.totals[self.totals["measure"] == "TVaR"].iloc[-1]

    @cached_property
    def standing(self) -> Standing:
        fitted = fitted_of(self.fit)
        if any(problem.kind is Kind.SHAPE_ON_BOUND for problem in fitted.problems):
            return Standing.UNDETERMINED
        checked = any(check.kind in OF_COUNTS for check in fitted.checks)
        doubts = any(problem.bears_on_capital for problem in fitted.problems)
        return Standing.SOUND if checked and not doubts else Standing.PROVISIONAL

    @property
    def lead(self) -> pd.Series:
        """The row of `totals` to lead with."""
        measure = "VaR" if self.standing is Standing.UNDETERMINED else "TVaR"
        return self.totals[self.totals["measure"] == measure].iloc[-1]

    @property
    def carriers(self) -> pd.DataFrame:
        """The allocation at the headline level, the largest first."""
        rows = self.allocation[self.allocation["kappa"] == self.levels[-1]]
        return rows.sort_values("median", ascending=False, kind="stable")
