"""Peaks over threshold in daily records.

The model is that of Davison and Smith (1990), Journal of the Royal Statistical Society B 52. The
peaks are found by runs declustering.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, Values
from ..core.messages import listing
from ..tables.screening import as_numbers, check_negatives, merge_days, without_codes
from .periods import Calendar, local_days

MAX_DAILY_CELLS = 200_000_000


def clean_daily(
    daily: pd.DataFrame | pd.Series, missing: Iterable[float | str] | None, notes: list[str]
) -> pd.DataFrame:
    """The daily values as a sorted table of numbers, with one row per day that has any value."""
    daily = daily.to_frame() if isinstance(daily, pd.Series) else daily
    if not isinstance(daily, pd.DataFrame) or daily.empty:
        raise ValueError("daily must be a DataFrame with a date index and a column per site.")
    index = daily.index
    if isinstance(index, pd.DatetimeIndex) and (index.hour == 23).any() and (index.hour == 0).any():
        # Local midnights shown on another clock, which summer time moves across midnight.
        index = index.tz_localize(None).round("D")
    table = as_numbers(daily.set_axis(local_days(index, "The index of daily")))
    table = merge_days(without_codes(table, missing, notes)).dropna(how="all")
    if table.empty:
        raise ValueError(f"There is no value at all for {listing(table.columns)}; check the data.")
    check_negatives(table, missing)
    return table


def site_values(values: Values, sites: pd.Index, what: str) -> pd.Series:
    """An option's value for each site, from one number for all or one each, matched by label."""
    array = np.asarray(Axis.of("site", list(sites)).arrange(values, what))
    if array.ndim > 1 or not (array >= 0).all():
        site = sites[np.argmin(array >= 0) % len(sites)]
        raise ValueError(f"{what} of site {site!r} must be one number from 0 up.")
    return pd.Series(array, sites, name="threshold")


def thresholds_of(
    daily: pd.DataFrame, quantile: Values | None, threshold: Values | None
) -> pd.Series:
    """Each site's threshold; NaN for a site with no data."""
    if (quantile is None) == (threshold is None):
        raise ValueError(
            "Daily data need one rule for what counts as an event: a quantile such as 0.98 "
            "(--quantile), or a threshold (--threshold), but not both."
        )
    if threshold is not None:
        result = site_values(threshold, daily.columns, "threshold")
    else:
        result = site_values(quantile, daily.columns, "quantile")
        if result.max() >= 1:
            raise ValueError(f"quantile must be below 1, such as 0.98; got {result.max():g}.")
        result[:] = [daily.iloc[:, n].quantile(level) for n, level in enumerate(result)]
    for site, level, top in zip(daily.columns, result, daily.max(), strict=True):
        if level < 0:
            raise ValueError(
                f"Site {site!r} has the threshold {level:g}, and events are added up as losses, so "
                "they must be above 0. Raise the quantile, or measure from a lower datum."
            )
        if top <= level:
            raise ValueError(
                f"Site {site!r} never exceeds its threshold of {level:g}: its largest value is "
                f"{top:g}. Lower the threshold, or leave the site out."
            )
    return result


def clusters(values: Array, days: Array, threshold: float, gap: int) -> tuple[Array, Array, Array]:
    """Each cluster's first row, peak row and number of exceedances, for one site.

    A cluster ends after ``gap`` days at or below the threshold, or at a missing day. ``values`` and
    the ``days``' numbers are (day,).
    """
    above = np.flatnonzero(values > threshold)
    apart = np.diff(days[above])
    unbroken = np.diff(np.isfinite(values).cumsum()[above]) == apart
    opens = np.r_[True, (apart > gap) | ~unbroken][: len(above)]
    starts, cluster = np.flatnonzero(opens), opens.cumsum()
    peaks = above[np.lexsort((-values[above], cluster))[starts]]
    return above[starts], peaks, np.diff(np.r_[starts, len(above)])


def day_numbers(daily: pd.DataFrame) -> Array:
    return daily.index.to_numpy().astype("datetime64[D]").astype(int)


def peaks_over_threshold(
    daily: pd.DataFrame, thresholds: pd.Series, calendar: Calendar, gap: int, max_missing: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decluster daily values into counts (period, site) and a table with a row for each peak.

    An event belongs to the period in which its cluster starts.
    """
    if gap != int(gap) or gap < 0:
        raise ValueError(f"gap must be a whole number of days from 0 up; got {gap!r}.")
    if not 0 <= max_missing < 1:
        raise ValueError(f"max_missing is a share from 0 to below 1; got {max_missing!r}.")
    if daily.size > MAX_DAILY_CELLS:
        raise ValueError(f"daily has over {MAX_DAILY_CELLS:,} cells; use fewer sites or years.")
    periods, length = np.unique(calendar.number(calendar.days(daily.index)), return_counts=True)
    period, days = np.searchsorted(periods, calendar.number(daily.index)), day_numbers(daily)
    names, counts, events = calendar.names(periods), np.empty((len(periods), daily.shape[1])), []
    for column, site in enumerate(daily.columns):
        values = daily.iloc[:, column].to_numpy()
        start, peak, size = clusters(values, days, thresholds.iloc[column], gap)
        absent = length - np.bincount(period[np.isfinite(values)], minlength=len(periods))
        found = np.bincount(period[start], minlength=len(periods))
        counts[:, column] = np.where(absent > max_missing * length + 1e-9, np.nan, found)
        columns = {"date": daily.index[peak], "period": names[period[start]]}
        vertex = pd.Series([site] * len(peak), dtype=object)
        events.append(
            pd.DataFrame(columns | {"vertex": vertex, "amount": values[peak], "days": size})
        )
    if np.isnan(counts).all():
        raise ValueError(
            f"Every {calendar} has over {max_missing:.0%} of its days missing at every site. If "
            "the record covers part of the year, give season= (--season); otherwise use a "
            "shorter period, or raise max_missing (--max-missing)."
        )
    return pd.DataFrame(counts, names, daily.columns), pd.concat(events, ignore_index=True)
