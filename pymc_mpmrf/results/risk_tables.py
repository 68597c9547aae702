"""The tables of VaR, TVaR and allocation for one gross, ceded or net position."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.labels import SAMPLE_DIMS
from ..core.messages import muted
from ..risk.accuracy import TOLERANCE
from ..risk.bands import bands, shares
from ..risk.portfolio import Portfolio
from ..risk.positions import Position

BAND = ["median", "lower", "upper"]
#: The prefix of the columns for capital above the mean.
ABOVE_MEAN = "above_mean_"
#: The column with the median over draws of the simulation error, where figures are simulated.
NOISE = "simulation_error"
#: The column with the Monte Carlo error of a predictive figure.
ERROR = "predictive_error"


@dataclass(frozen=True)
class RiskTables:
    """One position's VaR, TVaR and allocation, as tables with credible bands.

    ``truth`` is the true portfolio, known only for simulated data. The contributions add up to the
    measure ``allocated``.
    """

    source: Portfolio | Position
    levels: tuple[float, ...]
    prob: float
    truth: Portfolio | Position | None = None
    tolerance: float = TOLERANCE
    allocated: str = "TVaR"

    @cached_property
    def risk(self) -> xr.Dataset:
        return self.source.risk(self.levels, allocate=self.allocated, tolerance=self.tolerance)

    @cached_property
    def _points(self) -> dict[str, xr.Dataset]:
        """VaR, TVaR and allocation with no band: "predictive", and "true" if that is known."""
        points = {"predictive": self.predictive}
        if self.truth is not None:
            points["true"] = self.truth.risk(self.levels, allocate=self.allocated)
        return points

    @cached_property
    def predictive(self) -> xr.Dataset:
        # The headline says so in its own words.
        with muted("The predictive TVaR is unstable"):
            options: dict[str, Any] = {"allocate": self.allocated, "tolerance": self.tolerance}
            return self.source.predictive_risk(self.levels, **options)

    @cached_property
    def _bands(self) -> xr.Dataset:
        return bands(self.risk, self.prob).sel(band=BAND)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A table of VaR and TVaR at each level, the mean and the variance, with their bands.

        VaR and TVaR also come less the mean, which is subtracted draw by draw.
        """
        keys = [(name, level) for level in self.levels for name in ("VaR", "TVaR")]
        rows = []
        for name, level in [*keys, ("mean", np.nan), ("variance", np.nan)]:
            at = {} if np.isnan(level) else {"kappa": level}
            row = dict(zip(BAND, self._bands[name].sel(at).values, strict=True))
            row |= {key: point[name].sel(at).item() for key, point in self._points.items()}
            if f"{name}_error" in self._bands:
                row[NOISE] = self._bands[f"{name}_error"].sel({**at, "band": "median"}).item()
            rows.append({"measure": name, "kappa": level, **row})
        above = pd.DataFrame([self._above_mean(*key) for key in keys]).add_prefix(ABOVE_MEAN)
        return pd.DataFrame(rows).assign(prob=self.prob).join(above)

    def _above_mean(self, name: str, level: float) -> dict[str, float]:
        """The band and point values of VaR or TVaR less the mean; NaN for an infinite mean."""

        def less_mean(risk: xr.Dataset) -> xr.DataArray:
            return risk[name].sel(kappa=level) - risk["mean"].where(np.isfinite(risk["mean"]))

        band = bands(less_mean(self.risk), self.prob).sel(band=BAND).values
        points = {key: less_mean(point).item() for key, point in self._points.items()}
        return dict(zip(BAND, band, strict=True)) | points

    @property
    def headline(self) -> pd.Series:
        """The TVaR at the last confidence level: its band and its predictive value."""
        return self.totals[self.totals["measure"] == "TVaR"].iloc[-1]

    @cached_property
    def allocation(self) -> pd.DataFrame:
        """Each vertex's contribution to TVaR (or VaR) and share of it, by level, with bands."""
        columns = {end: self._bands["contribution"].sel(band=end, drop=True) for end in BAND}
        columns |= {f"share_{end}": self._bands["share"].sel(band=end, drop=True) for end in BAND}
        for key, point in self._points.items():
            columns[key] = point["contribution"].sel(vertex=self.risk["vertex"])
            columns[f"share_{key}"] = shares(columns[key], point[self.allocated])
        if "contribution_error" in self._bands:
            columns[NOISE] = self._bands["contribution_error"].sel(band="median", drop=True)
        table = xr.Dataset(columns).to_dataframe(("kappa", "vertex")).reset_index()
        return table[["vertex", "kappa", *columns]].assign(prob=self.prob)


def long_table(
    result: xr.Dataset, kind: str, prob: float, true: xr.Dataset | None = None
) -> pd.DataFrame:
    """Flatten a Dataset of draws into a table of each value's credible band and mean.

    The column named by ``kind`` has the variables' names.
    """
    band, tables = bands(result, prob), []
    for name in (str(name) for name in band if not str(name).endswith("_error")):
        columns = {end: band[name].sel(band=end, drop=True) for end in BAND}
        if f"{name}_error" in band:
            columns[NOISE] = band[f"{name}_error"].sel(band="median", drop=True)
        if true is not None:
            columns["true"] = true[name]
        # A return on no capital is infinite of either sign, and such draws have no mean.
        with np.errstate(invalid="ignore"):
            draws = [dim for dim in SAMPLE_DIMS if dim in result.dims]
            columns["mean"] = result[name].mean(draws, skipna=False)
        tables.append(xr.Dataset(columns).to_dataframe().reset_index().assign(**{kind: name}))
    table = pd.concat(tables, ignore_index=True)
    keys = [name for name in table if name not in (kind, *BAND, NOISE, "true", "mean")]
    return table.assign(prob=prob).filter([kind, *keys, *BAND, NOISE, "prob", "true", "mean"])
