"""Exposure: each rate is in proportion to it. The posterior's "lam" is at the mean exposure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.messages import plain
from ...data.periods import by_period_and_vertex
from ..lazy import Tensor, pm
from .effect import Component, Stated, builder


@dataclass(frozen=True)
class Exposure(Component):
    """The effect of exposure on the rates, which are in proportion to it.

    ``data`` is (period, vertex). Without it, a stated exposure is a multiple of the past one.
    """

    data: pd.DataFrame | None = None
    covariates = None

    @cached_property
    def mean(self) -> Array:
        return np.ones(1) if self.data is None else self.data.where(self.data > 0).mean().to_numpy()

    @cached_property
    def relative(self) -> Array:
        """Each fitted period's exposure over the mean, (period or 1, vertex or 1)."""
        return np.ones((1, 1)) if self.data is None else self._over_mean(self.data)

    @property
    def off_risk(self) -> Array:
        """A mask of the (period, vertex) cells whose exposure is 0 or unknown."""
        return np.zeros((1, 1), bool) if self.data is None else ~(self.data > 0).to_numpy()

    def _over_mean(self, data: pd.DataFrame) -> Array:
        """The exposure in ``data`` divided by each vertex's mean exposure.

        An unobserved cell gets 1, since dependence may pass through its vertex.
        """
        return np.where(data > 0, data.to_numpy() / self.mean, 1.0)

    def term(self, data: pd.DataFrame) -> Tensor:
        return builder().data("log_exposure", np.log(self._over_mean(data)))

    def report_rate(self, lam: Tensor) -> None:
        """Record the rate for each unit of exposure, if there is an exposure."""
        if self.data is not None:
            pm.Deterministic(
                "rate", lam / builder().data("mean_exposure", self.mean), dims="vertex"
            )

    def value(self, posterior: xr.Dataset, data: pd.DataFrame) -> Array:
        return np.log(self._over_mean(data))

    def data_at(self, stated: Stated) -> pd.DataFrame:
        values = np.asarray(stated.vertices.arrange(stated.exposure, "exposure"))
        if values.ndim > 1 or not ((values >= 0) & np.isfinite(values)).all() or not values.any():
            raise ValueError(
                "exposure must be one positive number, or one for each vertex. A vertex that is no "
                "longer on risk has 0."
            )
        return pd.DataFrame([values])

    def words(self) -> list[str]:
        return ["exposure"]


def with_exposure(counts: pd.DataFrame, exposure: Any) -> tuple[pd.DataFrame, Exposure]:
    """The counts without the cells that have no exposure, and their `Exposure` effect."""
    counts = counts.dropna(how="all")
    if exposure is None:
        return counts, Exposure()
    table = by_period_and_vertex(exposure, counts, "exposure")
    is_sound = (table >= 0) & np.isfinite(table)
    refuse_cell(counts.notna() & ~is_sound, "exposure is missing or negative")
    refuse_cell((table == 0) & (counts > 0), "There are events but exposure is 0")
    counts = counts.mask(table == 0).dropna(how="all")
    return counts, Exposure(table.loc[counts.index])


def refuse_cell(wrong: pd.DataFrame, fault: str) -> None:
    if len(cells := np.argwhere(wrong.to_numpy())):
        row, column = cells[0]
        raise ValueError(
            f"{fault} for {plain(wrong.columns[column])!r} in period {plain(wrong.index[row])!r}; "
            "correct it, or leave that period out."
        )
