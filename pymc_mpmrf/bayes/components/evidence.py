"""Experts' views of return levels, as a lognormal likelihood on the model's own levels.

After Coles and Tawn (1996), Applied Statistics 45. Claims past the level of T periods come at the
rate r for which a period has none with the chance 1 − 1/T = (1 + v·r)^(−1/v), where v is the
variance of the vertex's factors. The level is the amount that a claim passes with the chance r/λ.
"""

import numbers
from collections.abc import Hashable
from dataclasses import astuple, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ...core.arrays import Array
from ...frequency.tree import index_of
from ..lazy import Tensor, pm, pt
from .effect import flat

if TYPE_CHECKING:
    from ..builder import Builder
    from ..spec import Spec

_SCORE_OF_95 = float(special.ndtri(0.95))
# A log's standard deviation at which a view says nothing. The model then keeps its compiled form.
_VAGUE = 1e4
#: An expert and the record conflict if chance alone would part them so far less often than this.
CONFLICT = 0.05


@dataclass(frozen=True)
class ReturnLevel:
    """An expert's range for the claim or peak that a vertex exceeds once in so many periods.

    The view is of the period after the record, at the last exposure and the mean covariates, and
    before any limit. It must not rest on the record, which would then count twice.

    Parameters
    ----------
    vertex : label
        The site or line.
    period : float
        The return period, in the fit's periods. It is above 1.
    lower, upper : float
        The expert is 90% sure that the level lies between these amounts.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.ReturnLevel("liability", period=100, lower=20e3, upper=60e3)
    ReturnLevel(vertex='liability', period=100, lower=20000.0, upper=60000.0)
    """

    vertex: Hashable
    period: float
    lower: float
    upper: float

    def __post_init__(self) -> None:
        vertex, period, lower, upper = astuple(self)
        if not (isinstance(period, numbers.Real) and 1 < float(period) < np.inf):
            raise ValueError(
                f"The return period for {vertex!r} is {period!r}; it must be above 1, such as 100 "
                "for a chance of 1%."
            )
        is_numeric = all(isinstance(end, numbers.Real) for end in (lower, upper))
        if not (is_numeric and 0 < lower < upper < np.inf):
            raise ValueError(
                f"The range for {vertex!r} is from {lower!r} to {upper!r}. Give two finite amounts "
                "above 0, with the lower first; no expert is certain."
            )


@dataclass(frozen=True)
class Evidence:
    """Experts' views of return levels, as observations in the model.

    ``views`` has a row for each: its vertex's position ("place"), its "period", "lower" and
    "upper". ``record`` (draw, view) has the levels from a fit without the views, once that is made.
    """

    views: pd.DataFrame
    record: Array | None = None
    is_heard: bool = field(default=True, metadata={"saved": False})

    @classmethod
    def of(cls, given: Any, spec: "Spec") -> "Evidence | None":
        """Check the user's views against the model and tabulate them; None without views."""
        given = [given] if isinstance(given, ReturnLevel) else given
        if not isinstance(given, list | tuple) or not all(
            isinstance(v, ReturnLevel) for v in given
        ):
            raise TypeError("evidence is a list, such as [mp.ReturnLevel('fire', 100, 2e4, 6e4)].")
        if not given:
            return None
        if spec.options.family_name in (None, "gamma"):
            raise ValueError(
                "evidence= (--evidence) is about large amounts, so it needs a fitted severity that "
                "is 'spliced', 'gpd', 'lognormal' or 'exponential'."
            )
        rows = []
        for vertex, period, lower, upper in (vars(view).values() for view in given):
            column = index_of(spec.tree).vertices.place(vertex, "evidence")
            if upper <= spec.thresholds[column]:
                raise ValueError(
                    f"The expert's level for {vertex!r} is at most {upper:g}, and every amount "
                    f"there is above the threshold of {spec.thresholds[column]:g}. Give the whole "
                    "amount, in the unit of the data."
                )
            rows.append((column, float(period), float(lower), float(upper)))
        return cls(pd.DataFrame(rows, columns=["place", "period", "lower", "upper"]))

    @property
    def _lognormal(self) -> tuple[Array, Array]:
        """The median and log-scale sd of each expert's estimate of a return level."""
        lower, upper = self.views[["lower", "upper"]].to_numpy().T
        return np.sqrt(lower * upper), np.log(upper / lower) / (2 * _SCORE_OF_95)

    def observe(self, b: "Builder", lam: Tensor) -> None:
        """Add the model's return levels, and the experts' estimates as observations of them."""
        spec, places = b.spec, self.views["place"].to_numpy()
        assert spec.options.family is not None
        vertex, (shared, own_variance) = b.data("vertex_of_view", places), b.noise["rates"]
        variance = shared + (0 if own_variance is None else own_variance[vertex]) + 1e-9
        hazard = b.data("hazard", -np.log1p(-1 / self.views["period"].to_numpy()))
        exposure = (spec.exposure.relative[-1] + np.zeros(len(spec.places)))[places]
        rate = lam[vertex] * b.data("last_exposure", exposure)
        # Where claims are rarer than the return period, the level is about the least claim.
        chance = pt.minimum(pt.expm1(variance * hazard) / variance / rate, 0.999)
        excess = spec.options.family.inverse_survival(b, vertex, chance)
        excess = excess * b.model["amount_level"][vertex] if spec.amounts_move else excess
        level = b.data("threshold_of_view", spec.thresholds[places]) + excess
        level = pm.Deterministic("return_level", level, dims="view")
        median, sd = self._lognormal
        sd = b.data("sd_of_view", sd if self.is_heard else sd + _VAGUE)
        pm.LogNormal("evidence", pt.log(level), sd, observed=b.data("views", median), dims="view")

    def with_record(self, posterior: xr.Dataset) -> "Evidence":
        """A copy that holds the return levels from a fit made without the experts' views."""
        return replace(self, record=flat(posterior, "return_level"))

    def table(self, spec: "Spec", posterior: xr.Dataset) -> pd.DataFrame:
        """Tabulate each return level from the data, the expert and both, and flag conflicts."""
        (median, sd), views = self._lognormal, self.views
        record = np.full((1, len(views)), np.nan) if self.record is None else self.record
        below = special.ndtr(np.log(median / record) / sd).mean(axis=0)
        bands = {
            "record": np.quantile(record, [0.5, 0.05, 0.95], axis=0),
            "expert": np.stack([median, views["lower"], views["upper"]]),
            "both": np.quantile(flat(posterior, "return_level"), [0.5, 0.05, 0.95], axis=0),
        }
        columns = {"vertex": [spec.tree.vertices[i] for i in views["place"]]}
        columns |= {"return_period": views["period"]}
        for source, band in bands.items():
            columns |= dict(zip((source, f"{source}_lower", f"{source}_upper"), band, strict=True))
        chance = 2 * np.minimum(below, 1 - below)
        return pd.DataFrame(columns | {"p_value": chance, "conflict": chance < CONFLICT})
