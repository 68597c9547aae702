"""Credible bands of anything computed for each posterior draw."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.labels import SAMPLE_DIMS

_SHARES = {"contribution": "share", "group_contribution": "group_share"}

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def bands(result: Labelled, prob: float = 0.9) -> Labelled:
    """The posterior median and equal-tailed credible band of each variable in a result.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        Any result of `Portfolio` or `CountLaw`. Its "chain", "draw" and "sample" dimensions are
        summarised. With none of them the parameters were fixed, and the band has no width.
    prob : float
        The probability that the band holds.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same variables with a last dimension "band": "lower", "median", "upper". Contributions
        also come as a "share" of what they add up to, taken draw by draw. Medians need not add up.

    Examples
    --------
    >>> import xarray as xr
    >>> import pymc_mpmrf as mp
    >>> mp.bands(xr.DataArray(range(101), dims="draw")).round(6).to_series().to_dict()
    {'lower': 5.0, 'median': 50.0, 'upper': 95.0}
    """
    check_prob(prob)
    if isinstance(result, xr.DataArray):
        return _band(result, prob)
    variables, whole = dict(result.data_vars), result.attrs.get("allocate", "TVaR")
    for name, share in _SHARES.items():
        if name in result and whole in result:
            variables[share] = shares(result[name], result[whole])
    attrs: dict[Any, Any] = {**result.attrs, "prob": prob}
    return xr.Dataset({name: _band(array, prob) for name, array in variables.items()}, attrs=attrs)


def check_prob(prob: float) -> None:
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.9 for 90%; got {prob!r}.")


def shares(parts: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
    """Each part as a share of the whole. A sole infinite part gets 1, and several get NaN."""
    infinite = parts == np.inf
    alone = infinite.sum([dim for dim in parts.dims if dim not in whole.dims]) == 1
    return xr.where(infinite & alone, 1.0, parts.where(~infinite) / whole.where(whole > 0))


def _band(array: xr.DataArray, prob: float) -> xr.DataArray:
    dims = [dim for dim in SAMPLE_DIMS if dim in array.dims]
    array = array.transpose(..., *dims)
    kept = array.dims[: array.ndim - len(dims)]
    values = np.asarray(array, dtype=float).reshape(*array.shape[: len(kept)], -1)
    coords = {name: c for name, c in array.coords.items() if not set(c.dims) & set(dims)}
    coords["band"] = xr.DataArray(["lower", "median", "upper"], dims="band")
    quantiles = _quantiles(values, np.array([(1 - prob) / 2, 0.5, (1 + prob) / 2]))
    return xr.DataArray(
        quantiles, coords, (*kept, "band"), array.name, {**array.attrs, "prob": prob}
    )


def _quantiles(values: Array, levels: Array) -> Array:
    """NumPy's default quantiles along the last axis, except that infinity stays infinite."""
    ordered, positions = np.sort(values), levels * (values.shape[-1] - 1)
    low, high = (ordered[..., edge(positions).astype(int)] for edge in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = np.where(low == high, low, low + (high - low) * (positions % 1))
    return np.where(np.isnan(ordered[..., -1:]), np.nan, between)
