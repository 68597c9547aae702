"""Effects: terms that add to the log rates or the log amounts, and the base class of ours."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.labels import Axis
from ..lazy import Tensor, pm

if TYPE_CHECKING:
    from ..builder import Builder


class Effect(ABC):
    """A term that adds to the log of each vertex's rate, or to the log of its amounts.

    Exposure, covariates and drift are effects. For your own, write `term` and `value` in a
    subclass, and pass it to `fit` or `build` in ``effects=``. The posterior records the term under
    the class's name, and the fit checks that `value` agrees with it.

    Parameters
    ----------
    data : pandas.DataFrame or pandas.Series, optional
        The effect's covariates, by period. `Fit.portfolio_at` then asks for their values.

    Attributes
    ----------
    on : {"rates", "amounts"}
        What the effect multiplies. Of an amount, that is the excess over any threshold.

    Examples
    --------
    All the rates grow by one uncertain share a year.

    >>> import pandas as pd
    >>> import pymc as pm
    >>> import pymc_mpmrf as mp
    >>> class Growth(mp.Effect):
    ...     def term(self, data):
    ...         return pm.Normal("growth", 0, 0.1) * (data.index.to_numpy()[:, None] - 2022)
    ...
    ...     def value(self, posterior, data):
    ...         return posterior["growth"] * (data.index.to_series().to_xarray() - 2022)
    >>> counts = pd.DataFrame({"home": [20, 25, 29, 37, 41]}, range(2020, 2025))
    >>> mp.build(counts, effects=[Growth()]).free_RVs
    [lam, growth]
    """

    on: str = "rates"
    data: Any = None

    def __init__(self, data: Any = None) -> None:
        self.data = data

    @abstractmethod
    def term(self, data: pd.DataFrame) -> Tensor:
        """Make the effect's random variables in the open PyMC model, and return its term.

        Keep the term near 0 on average: the base rates' prior is centred on the mean counts.

        Parameters
        ----------
        data : pandas.DataFrame
            A row for each fitted period, with the effect's covariates if it has any. The model's
            dimension "period" has the same order.

        Returns
        -------
        tensor_like
            The term on the log scale, as (period, vertex). Either axis may have length 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc as pm
        >>> def term(self, data):
        ...     return pm.Normal("per_degree", 0, 0.1) * data[["warmth"]].to_numpy()
        >>> with pm.Model():
        ...     term(None, pd.DataFrame({"warmth": [-1.0, 0.2, 0.8]})).type.shape
        (3, 1)
        """

    @abstractmethod
    def value(self, posterior: xr.Dataset, data: pd.DataFrame) -> Any:
        """Evaluate the effect's term in any periods, for each posterior draw.

        Parameters
        ----------
        posterior : xarray.Dataset
            Draws of the model's variables, those of `term` among them.
        data : pandas.DataFrame
            A row for each period that is asked for, which may be after the record. Its index is
            named "period", and it has the values that `Fit.portfolio_at` was given.

        Returns
        -------
        xarray.DataArray
            The term on the log scale, along any of "chain", "draw", "period" and "vertex".

        Examples
        --------
        >>> import pandas as pd
        >>> import xarray as xr
        >>> def value(self, posterior, data):
        ...     return posterior["per_degree"] * data["warmth"].to_xarray()
        >>> draws = xr.Dataset({"per_degree": ("draw", [0.1, 0.2])})
        >>> year = pd.DataFrame({"warmth": [2.0]}, pd.Index([2030], name="period"))
        >>> value(None, draws, year).dims
        ('draw', 'period')
        """


class Stated(NamedTuple):
    """The period, exposure and covariates at which `Fit.portfolio_at` was asked for a portfolio.

    ``period`` is a label, or None for the period at risk.
    """

    period: Hashable | None
    exposure: Any
    covariates: Mapping[Any, Any]
    vertices: Axis


class Component(Effect):
    """An effect as a fit stores it: a dataclass whose fields are saved with the fit.

    ``data`` has a row for each fitted period at least. `value` is a plain array that broadcasts to
    (row, period, vertex), where a row is one draw of one chain.
    """

    @property
    def covariates(self) -> pd.DataFrame | None:
        """The effect's covariates, whose values a user must state for the period at risk."""
        return self.data

    @property
    def coords(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions, with their labels, that this effect's variables add to the model."""
        return {}

    @abstractmethod
    def words(self) -> list[str]:
        """The phrases that name this effect in the model's description."""

    def data_at(self, stated: Stated) -> pd.DataFrame:
        """The effect's ``data`` for the period that the user stated, as a table of one row."""
        return pd.DataFrame(
            {name: [stated.covariates[name]] for name in self.data}, [stated.period]
        )

    def reference(self, posterior: xr.Dataset) -> Array | float:
        """The part of this effect that the posterior's rates or amount scales already include."""
        return 0.0


def builder() -> "Builder":
    """The `Builder` of the open PyMC model, which gives our own effects their data and priors."""
    return pm.modelcontext(None).mpmrf_builder


def summed_terms(effects: Sequence[Component], periods: pd.Index) -> Tensor:
    """The sum of what these effects add to the log rates or log amounts in these periods."""
    first, *others = (effect.term(rows_of(effect, periods)) for effect in effects)
    return sum(others, first)


def rows_of(effect: Component, periods: pd.Index) -> pd.DataFrame:
    return effect.data.iloc[effect.data.index.get_indexer(periods)]


def flat(posterior: xr.Dataset, name: str) -> Array:
    """A posterior variable as an array, with its chains and draws merged into one leading axis."""
    values = posterior[name].transpose("chain", "draw", ...).values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
