"""The figures that the command line and the report show, and their CSV files."""

import csv
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.files import atomic
from ..risk.bands import bands, shares
from ..risk.portfolio import Portfolio

if TYPE_CHECKING:
    from .fit import Fit

_BAND = ["median", "lower", "upper"]


@dataclass(frozen=True)
class Answer:
    """A fit's capital at some levels, the last of which is the headline.

    ``at`` holds `Fit.portfolio_at`'s arguments, and ``truth`` is known only for simulated data.
    """

    fit: "Fit"
    levels: tuple[float, ...]
    prob: float
    at: dict[str, Any]
    truth: Portfolio | None = None

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.fit.portfolio_at(**self.at)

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

    @property
    def carriers(self) -> pd.DataFrame:
        """The allocation at the headline level, the largest first."""
        rows = self.allocation[self.allocation["kappa"] == self.levels[-1]]
        return rows.sort_values("median", ascending=False, kind="stable")

    @property
    def scenario(self) -> str:
        """The exposure and covariates in words, or nothing."""
        exposure, parts = self.at.get("exposure"), []
        if exposure is not None:
            each = exposure.items() if hasattr(exposure, "items") else ()
            parts.append("exposure " + (", ".join(f"{k} {v:g}" for k, v in each) or str(exposure)))
        given = self.at.get("covariates")
        parts += [
            f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}"
            for k, v in (() if given is None else given.items())
        ]
        return "; ".join(parts)


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.map(as_text)
    # The mark tells Excel the encoding, and is left out where there is no need to.
    is_ascii = all(cell.isascii() for cell in safe.to_numpy().ravel() if isinstance(cell, str))
    with atomic(path) as temporary:
        safe.to_csv(
            temporary,
            index=False,
            quoting=csv.QUOTE_MINIMAL,
            encoding="utf-8" if is_ascii else "utf-8-sig",
        )


def amount(value: float, like: float | None = None) -> str:
    """About four significant digits, or as many decimals as ``like`` would get."""
    if not np.isfinite(value):
        return "infinite" if value > 0 else "undefined"
    size = abs(value if like is None or not np.isfinite(like) else like)
    return f"{value:,.{max(3 - int(np.floor(np.log10(size))), 0) if size else 0}f}"


def percent(share: float) -> str:
    return f"{share:.1%}" if np.isfinite(share) else "undefined"


def level(kappa: float) -> str:
    return f"{100 * kappa:.10g}%"


def _span(lower: str, upper: str) -> str:
    return f"{lower} to {upper}"


def totals_text(answer: Answer) -> pd.DataFrame:
    rows = []
    for _, row in answer.totals[answer.totals["measure"] != "variance"].iterrows():
        name = "Mean" if row["measure"] == "mean" else f"{row['measure']} {level(row['kappa'])}"
        rows.append({"Measure": name, **_amounts_text(row, answer.headline["median"])})
    return pd.DataFrame(rows)


def allocation_text(answer: Answer) -> pd.DataFrame:
    rows, like = [], answer.carriers["median"].median()
    for _, row in answer.carriers.iterrows():
        band = _span(percent(row["share_lower"]), percent(row["share_upper"]))
        share = {"Share": percent(row["share_median"]), "Share's band": band}
        rows.append(
            {
                "Vertex": str(row["vertex"]),
                **_amounts_text(row, min(like, 100 * row["median"])),
                **share,
            }
        )
    return pd.DataFrame(rows)


def _amounts_text(row: pd.Series, like: float) -> dict[str, str]:
    cells = {
        "Median": amount(row["median"], like),
        f"{level(row['prob'])} band": _span(amount(row["lower"], like), amount(row["upper"], like)),
        "Predictive": amount(row["predictive"], like),
    }
    return cells | ({"True": amount(row["true"], like)} if "true" in row else {})


def comparison(answers: dict[str, Answer]) -> pd.DataFrame:
    """Each model's headline beside its leave-one-out score on the counts."""
    from ..bayes.backend.compat import compare

    scores = compare({name: answer.fit.idata for name, answer in answers.items()})
    rows = {
        name: {
            **answer.headline.drop("measure"),
            "checks_failed": (~answer.fit.checks["passed"]).sum(),
        }
        for name, answer in answers.items()
    }
    return pd.DataFrame.from_dict(rows, "index").join(scores).rename_axis("model").reset_index()


def comparison_text(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, row in table.iterrows():
        score = "best" if row["difference"] == 0 else f"{row['difference']:.1f} ± {row['se']:.1f}"
        score += " (unreliable)" * bool(row["unreliable_periods"])
        extra = {"Failed checks": str(row["checks_failed"]), "LOO score": score}
        rows.append({"Model": row["model"], **_amounts_text(row, table["median"].iloc[0]), **extra})
    return pd.DataFrame(rows)
