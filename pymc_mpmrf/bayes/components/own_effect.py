"""A user's `Effect`, wrapped so that a fit can store it.

Its code cannot be saved. So its term in each fitted period is recorded in the posterior, and so is
its value in the next period if that needs no covariates. A loaded fit answers from those.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.messages import one_of, plain
from ...data.timeline import Timeline
from ..lazy import Tensor, pm, pt
from .covariates import covariate_table
from .effect import Component, Effect, Stated, builder, flat


@dataclass(frozen=True)
class OwnEffect(Component):
    """An effect that the user wrote, with its data in the fitted periods.

    ``following`` is the label of the period at risk. ``code`` is the user's object, and is None in
    a loaded fit.
    """

    name: str = ""
    on: str = "rates"
    data: pd.DataFrame = None
    following: Hashable = None
    code: Effect | None = field(default=None, metadata={"saved": False})

    @classmethod
    def of(cls, effect: Any, fitted: pd.Index, recorded: pd.Index) -> "OwnEffect":
        if not isinstance(effect, Effect):
            raise TypeError(f"effects is a list of instances of mp.Effect; got {effect!r}.")
        name, timeline = type(effect).__name__, Timeline.of(recorded)
        one_of(f"{name}.on", effect.on, ("rates", "amounts"))
        given = pd.DataFrame(index=fitted) if effect.data is None else effect.data
        data = covariate_table(given, fitted, f"The data of {name}").rename_axis("period")
        return cls(name, effect.on, data, timeline and timeline.following, effect)

    def term(self, data: pd.DataFrame) -> Tensor:
        b, shape = builder(), (len(data), len(builder().spec.places))
        with b.users_code() as made:
            term = pt.as_tensor(0.0 if self.code is None else self.code.term(data.copy()))
        if term.ndim not in (0, 2):
            raise ValueError(
                f"The term of {self.name} must be (period, vertex), or a scalar. Write x[:, None] "
                "for values by period, or x[None, :] for values by vertex."
            )
        variables = *b.model.free_RVs, *b.model.deterministics
        b.of_own_effects |= {self.name, *(v.name for v in made if v in variables)}
        for variable in (v for v in made if v in b.model.free_RVs):
            b.describe(variable.name, variable, [variable])
        return pm.Deterministic(self.name, term + np.zeros(shape), dims=("period", "vertex"))

    def data_at(self, stated: Stated) -> pd.DataFrame:
        period = self.following if stated.period is None else stated.period
        return super().data_at(stated._replace(period=period)).rename_axis("period")

    def value(self, posterior: xr.Dataset, data: pd.DataFrame) -> Array:
        rows = self.data.index.get_indexer(data.index)
        if rows.min() >= 0 and (self.data.to_numpy(object)[rows] == data.to_numpy(object)).all():
            return flat(posterior, self.name)[:, rows]
        if list(data.index) == [self.following] and f"{self.name}_next" in posterior:
            return flat(posterior, f"{self.name}_next")[:, None]
        return self._by_code(posterior, data)

    def _by_code(self, posterior: xr.Dataset, data: pd.DataFrame) -> Array:
        if self.code is None:
            raise ValueError(
                f"The effect {self.name} was your own code, which a file does not hold. For this "
                "period, call Fit.from_idata(fit.idata, mp.build(...)) in Python, with that effect."
            )
        order = {dim: posterior[dim].values for dim in ("chain", "draw")}
        order |= {"period": data.index, "vertex": posterior["vertex"].values}
        found = xr.DataArray(self.code.value(posterior, data.copy()))
        if not set(found.dims) <= set(order):
            raise ValueError(
                f"The value of {self.name} must be an xarray.DataArray along any of "
                f"{tuple(order)}; it has {found.dims}."
            )
        zero = xr.DataArray(0.0, order, tuple(order))
        values = flat((zero + found.reindex_like(zero)).to_dataset(name="value"), "value")
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.name} has no finite value in the period {plain(data.index[-1])!r}. Make "
                "its method `value` cover that period."
            )
        return values

    def completed(self, posterior: xr.Dataset) -> xr.Dataset:
        """Check that `value` agrees with `term`, and add the next period's value to the posterior.

        An effect with covariates has no next value to add.
        """
        few = posterior.isel(draw=slice(20))
        # One period alone shows a `value` that centres its covariates anew.
        for rows in (slice(None), slice(1), slice(-1, None)):
            found, meant = self._by_code(few, self.data.iloc[rows]), flat(few, self.name)[:, rows]
            if not np.allclose(found, meant, 1e-5, 1e-6):
                raise ValueError(
                    f"The value of {self.name} is not its term in the fitted periods. Make the two "
                    "agree, also when `value` is given one period alone."
                )
        if len(self.data.columns):
            return posterior
        ahead = self._by_code(
            posterior, pd.DataFrame(index=pd.Index([self.following], name="period"))
        )
        shape = posterior["lam"].shape
        return posterior.assign(
            {f"{self.name}_next": (posterior["lam"].dims, ahead.reshape(shape))}
        )

    def words(self) -> list[str]:
        return [f"your effect {self.name} on the {self.on}"]
