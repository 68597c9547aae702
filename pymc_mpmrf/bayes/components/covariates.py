"""Exposure and covariates: what makes the rates differ between periods.

The posterior's "lam" is the rate at each vertex's mean exposure and at the covariates' means.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.labels import Axis, numeric
from ...core.messages import listing, plain, warn
from ...data.periods import by_period, by_period_and_vertex


@dataclass(frozen=True)
class Design:
    """``exposure`` (period, vertex) and ``covariates`` (period, name), aligned with the counts."""

    exposure: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None

    @property
    def varies(self) -> bool:
        return self.exposure is not None or self.covariates is not None

    def drivers(self) -> list[str]:
        """What makes the rates change, in words."""
        names = () if self.covariates is None else self.covariates
        return ["exposure"] * (self.exposure is not None) + [f"the covariate {n!r}" for n in names]

    @cached_property
    def mean_exposure(self) -> Array:
        assert self.exposure is not None
        return self.exposure.where(self.exposure > 0).mean().to_numpy()

    @cached_property
    def relative_exposure(self) -> Array:
        """A vertex that is not observed gets its mean, in case dependence passes through it."""
        if self.exposure is None:
            return np.ones((1, 1))
        return self.exposure.where(self.exposure > 0).div(self.mean_exposure).fillna(1).to_numpy()

    @property
    def off_risk(self) -> Array:
        """Where there is no exposure, or none is known."""
        return np.zeros((1, 1), bool) if self.exposure is None else ~(self.exposure > 0).to_numpy()

    def _encoded(self, table: pd.DataFrame) -> pd.DataFrame:
        """Numbers as they are, and text as an indicator for each level but the first."""
        assert self.covariates is not None
        columns = {}
        for name, known in self.covariates.items():
            if pd.api.types.is_numeric_dtype(known):
                columns[str(name)] = numeric(table[name], f"The covariate {name!r}")
                continue
            levels, given = sorted(set(map(str, known))), table[name].map(str)
            if unknown := set(given) - set(levels):
                raise ValueError(
                    f"{name!r} was never {listing(unknown)}; use {listing(levels, 12)}."
                )
            columns |= {f"{name}={level}": (given == level).to_numpy(float) for level in levels[1:]}
        return pd.DataFrame(columns, table.index)

    @cached_property
    def matrix(self) -> pd.DataFrame:
        return pd.DataFrame() if self.covariates is None else self._encoded(self.covariates)

    @property
    def spread(self) -> Array:
        return self.matrix.std(ddof=0).to_numpy()

    @property
    def centred(self) -> Array:
        return (self.matrix - self.matrix.mean()).to_numpy()

    def multiplier(self, effect: Array | None) -> Array:
        """The rates' multiple (row, period, vertex), for effects (row, name, vertex)."""
        return self.relative_exposure[None] * (
            1 if effect is None else np.exp(self.centred @ effect)
        )

    def multiplier_at(
        self, exposure: Any, covariates: Any, effect: Array | None, vertices: Axis
    ) -> Array:
        """The multiple (row or 1, vertex or 1) at a stated exposure and covariates."""
        wanted = [] if self.covariates is None else list(self.covariates)
        given = dict(covariates.items()) if isinstance(covariates, Mapping | pd.Series) else {}
        if set(given) != set(wanted) or (exposure is None and self.exposure is not None):
            needs = ["exposure=..."] * (self.exposure is not None)
            needs += ["covariates={" + ", ".join(f"{n!r}: ..." for n in wanted) + "}"] * bool(
                wanted
            )
            raise ValueError(
                "This fit's rates change with the period, so say which period the risk is for: "
                f"fit.portfolio_at({', '.join(needs)}), or --at-exposure and --at NAME=VALUE."
                if needs
                else "This fit has no covariates; leave them out."
            )
        result = np.ones((1, 1))
        if exposure is not None:
            result = np.asarray(vertices.arrange(exposure, "exposure"))[None]
            if result.ndim > 2 or not ((result > 0) & np.isfinite(result)).all():
                raise ValueError("exposure must be one positive number, or one for each vertex.")
            result = result / (1 if self.exposure is None else self.mean_exposure)
        if effect is not None:
            point = (self._encoded(pd.DataFrame([given])) - self.matrix.mean()).to_numpy()[0]
            if not np.isfinite(point).all():
                raise ValueError(f"The covariates {given} must all have a finite value.")
            if (far := abs(point) > 1.5 * np.ptp(self.centred, axis=0)).any():
                warn(
                    f"The covariate {listing(self.matrix.columns[far])} is far outside the values "
                    "that were fitted, so the risk is an extrapolation. Check its value and unit."
                )
            result = result * np.exp(point @ effect)
        return result

    def check_period(self, exposure: Any, covariates: Any, vertices: Axis) -> None:
        """Refuse, before any fit, a period that `multiplier_at` would refuse after it."""
        effect = np.zeros((1, self.matrix.shape[1], 1)) if len(self.matrix) else None
        self.multiplier_at(exposure, covariates, effect, vertices)

    def residuals(self, counts: pd.DataFrame, multiplier: Array) -> pd.DataFrame:
        """Counts less what the covariates and the rates' known ``multiplier`` explain.

        With m that multiplier, which broadcasts to (period, vertex), they are
        (count − m·(a + x·b))/√m for each vertex's weighted least squares fit to the covariates x.
        """
        root = np.sqrt(np.broadcast_to(multiplier, counts.shape))
        basis = np.c_[np.ones(len(counts)), self.centred.reshape(len(counts), -1)]
        values = counts.to_numpy(dtype=float) / root
        for column, weights in zip(values.T, root.T, strict=True):
            seen = np.isfinite(column)
            weighted = (basis * weights[:, None])[seen]
            column[seen] -= weighted @ np.linalg.lstsq(weighted, column[seen])[0]
        return pd.DataFrame(values, counts.index, counts.columns)


def aligned(counts: pd.DataFrame, exposure: Any, covariates: Any) -> tuple[pd.DataFrame, Design]:
    """The counts that inform the fit, and the design for the same periods."""
    counts = counts.dropna(how="all")
    table = None if exposure is None else _exposure(exposure, counts)
    if table is not None:
        counts = counts.mask(table == 0).dropna(how="all")
        table = table.loc[counts.index]
    if covariates is not None:
        covariates = covariates.to_frame() if isinstance(covariates, pd.Series) else covariates
        covariates = by_period(pd.DataFrame(covariates), counts.index, "covariates")
        # Categories are plain objects from here on, which is how a saved fit keeps them.
        covariates = covariates.astype(
            dict.fromkeys(covariates.select_dtypes(exclude=["number", "bool"]), object)
        )
        _refuse(
            covariates.isna() | covariates.isin([np.inf, -np.inf]), "covariates has no finite value"
        )
        if len(flat := covariates.columns[covariates.nunique() < 2]) or covariates.empty:
            raise ValueError(f"The covariate {listing(flat)} never changes; leave it out.")
    return counts, Design(table, covariates)


def _exposure(exposure: Any, counts: pd.DataFrame) -> pd.DataFrame:
    table = by_period_and_vertex(exposure, counts, "exposure")
    _refuse(
        counts.notna() & ~((table >= 0) & np.isfinite(table)), "exposure is missing or negative"
    )
    _refuse((table == 0) & (counts > 0), "There are events but exposure is 0")
    return table


def _refuse(wrong: pd.DataFrame, fault: str) -> None:
    if len(cells := np.argwhere(wrong.to_numpy())):
        row, column = cells[0]
        raise ValueError(
            f"{fault} for {plain(wrong.columns[column])!r} in period {plain(wrong.index[row])!r}; "
            "correct it, or leave that period out."
        )
