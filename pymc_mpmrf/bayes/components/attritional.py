"""Attritional losses: each period's total of the claims too small to be modelled one by one.

The log of a vertex's total is normal, about its exposure times a mean that has a trend if the rates
drift. One factor in each period makes the vertices' totals move together.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.messages import listing, plain, warn
from ...data.burning_cost import partly_recorded
from ...data.events import record_of
from ...data.periods import by_period_and_vertex, labelled_like
from ...risk.attritional import Attritional
from ..lazy import pm, pt
from .effect import flat
from .exposure import refuse_cell

if TYPE_CHECKING:
    from ..builder import Builder
    from ..spec import Spec

_FEWEST = 3


@dataclass(frozen=True)
class AttritionalTotals:
    """The observed totals of small claims, and their part of the model.

    ``data`` is (fitted period, vertex): positive, or NaN. A vertex with no small claims is all NaN.
    """

    data: pd.DataFrame

    @classmethod
    def of(cls, given: Any, spec: "Spec") -> "AttritionalTotals":
        """Make the small claims' totals from the user's table, checked against the other data."""
        _check_model(spec)
        table = _in_fitted_periods(given, spec)
        refuse_cell((table < 0) | np.isinf(table), "attritional is negative or infinite")
        record = record_of(spec.events)
        closed = [spec.closed_in(row) for row in spec.rows]
        idle = np.array(closed) | spec.exposure.off_risk
        refuse_cell((table > 0) & idle, "attritional has a total, but there was no exposure,")
        table = table.mask(idle)
        has_none = table.count().gt(0) & table.fillna(0).eq(0).all()
        if has_none.all():
            raise ValueError("attritional has no total above 0. Leave it out.")
        if len(cells := np.argwhere((table.eq(0) & ~has_none).to_numpy())):
            row, column = cells[0]
            raise ValueError(
                f"attritional is 0 for {plain(table.columns[column])!r} in period "
                f"{plain(table.index[row])!r}, which a total of many small claims cannot be. If it "
                "is not known, leave the cell empty."
            )
        if few := list(table.columns[(table.count() < _FEWEST) & ~has_none]):
            raise ValueError(
                f"attritional has under {_FEWEST} totals for {listing(few)}, too few to show a "
                "volatility. Give more, or 0 in every period for a line with no small claims."
            )
        if late := [p for p in partly_recorded(record) if p in table.dropna(how="all").index]:
            warn(
                f"Claims are still to come in {listing(late)}, but the attritional totals of those "
                "periods are taken as final. Give their ultimate values, or leave them empty."
            )
        return cls(table.where(table > 0))

    def _years(self, spec: "Spec", months: Array) -> Array:
        """The years from the mean date of each vertex's totals to these months, (month, vertex)."""
        assert spec.drift is not None
        fitted, seen = spec.drift.data["month"].to_numpy()[spec.rows], self.data.notna().to_numpy()
        return (months[:, None] - fitted @ seen / np.maximum(seen.sum(axis=0), 1)) / 12

    def observe(self, b: "Builder") -> None:
        """Add the totals and their parameters to the model."""
        spec, dims, seen = b.spec, ("vertex",), self.data.notna().to_numpy()
        exposure = np.log(spec.exposure.relative) + np.zeros(seen.shape)
        logs = np.log(self.data) - exposure
        usual = logs.mean().fillna(0).to_numpy()
        mean = b.prior("attritional_mean", dims, start=usual, median=np.exp(usual))
        sd, loading = (b.prior(f"attritional_{name}", dims) for name in ("sd", "loading"))
        centre = (pt.log(mean) - sd**2 / 2)[None]
        if spec.drift is not None:
            years = self._years(spec, spec.drift.data["month"].to_numpy()[spec.rows])
            centre = centre + b.prior("attritional_trend", dims) * b.data("years", years)

        # Given the rest, the factor's likelihood is exactly normal, so its guide leaves no funnel.
        shared, own_sd = sd * loading, sd * pt.sqrt(1 - loading**2)
        weights = b.data("seen", seen * 1.0) * (shared / own_sd**2)
        score = (weights * (b.data("logs", logs.fillna(0).to_numpy()) - centre)).sum(axis=1)
        precision = (weights * shared).sum(axis=1)
        factor = b.guided_normal("attritional_offset", ("period",), 1.0, precision, score)

        mu = centre + b.data("exposure", exposure) + factor[:, None] * shared
        row, column = (b.data("cells", places) for places in np.nonzero(seen))
        totals = b.data("totals", self.data.to_numpy()[seen])
        pm.LogNormal("attritional", mu[row, column], own_sd[column], observed=totals)

    def residuals(self, spec: "Spec", posterior: xr.Dataset) -> tuple[Array, Array, Array]:
        """The log totals less their means, and the sds of their independent and shared noise.

        All three broadcast to (draw, period, vertex).
        """
        mean, sd, loading = (
            flat(posterior, f"attritional_{n}")[:, None] for n in ("mean", "sd", "loading")
        )
        centre = np.log(mean * spec.exposure.relative) - sd**2 / 2
        if spec.drift is not None:
            years = self._years(spec, spec.drift.data["month"].to_numpy()[spec.rows])
            centre = centre + flat(posterior, "attritional_trend")[:, None] * years
        return np.log(self.data.to_numpy()) - centre, sd * np.sqrt(1 - loading**2), sd * loading

    def at_risk(
        self, spec: "Spec", posterior: xr.Dataset, exposure: Array, month: int | None
    ) -> Attritional | None:
        """The distribution of the attritional totals in the period that starts in ``month``.

        ``exposure`` is a multiple of the mean exposure. The totals have the fitted means and
        variances, in the gamma form that the engine takes.
        """
        mean, sd, loading = (flat(posterior, f"attritional_{n}") for n in ("mean", "sd", "loading"))
        if month is not None:
            years = self._years(spec, np.array([month]))
            mean = mean * np.exp(flat(posterior, "attritional_trend") * years)
        # A vertex with no totals has only its prior, which must not shape the shared factor.
        has_totals = self.data.notna().any().to_numpy()
        volatility = np.sqrt(np.expm1(sd**2))
        volatility = np.where(has_totals, volatility, volatility.min(axis=1, keepdims=True))
        return Attritional.of(mean * exposure, volatility, loading).times(has_totals)


def _check_model(spec: "Spec") -> None:
    if not spec.has_amounts:
        raise ValueError(
            "attritional= (--attritional) is in money, and this model counts events. Fit a "
            "severity, or leave it out."
        )
    record = record_of(spec.events)
    if record.source.inflated or record.floors is not None:
        raise ValueError(
            "attritional= (--attritional) needs one threshold and one kind of money in all "
            "periods, so that each claim is either listed or in a total. Leave out inflation= "
            "(--inflation), which drift can follow, and give one threshold for all periods."
        )


def _in_fitted_periods(given: Any, spec: "Spec") -> pd.DataFrame:
    """The user's attritional table, shaped like the fitted counts. A missing period is NaN."""
    if isinstance(given, pd.Series) and spec.counts.shape[1] == 1:
        given = given.to_frame(spec.counts.columns[0])
    if not isinstance(given, pd.DataFrame):
        raise TypeError(
            "attritional is a DataFrame with a row for each period and a column for each vertex."
        )
    given = labelled_like(given, spec.counts.index, "attritional")
    known = given.dropna(how="all").index
    if len(others := known[~known.isin(spec.counts.index)]):
        raise ValueError(
            f"attritional has the period {listing(others)}, which the claims lack: they run from "
            f"{listing(spec.counts.index[:1])} to {listing(spec.counts.index[-1:])}. Drop those "
            "rows, or label them as the claims' periods are."
        )
    return by_period_and_vertex(given.reindex(spec.counts.index), spec.counts, "attritional")
