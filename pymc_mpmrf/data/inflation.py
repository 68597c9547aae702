"""Adjusting past claim amounts for inflation, to the prices of the period at risk."""

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import numeric
from ..core.messages import listing
from .periods import Calendar
from .recording import cells_of
from .timeline import times_of

Inflation: TypeAlias = float | pd.Series | Mapping[Hashable, float]
_PER_YEAR = {"month": 12, "quarter": 4}
_LABEL = re.compile(r"\d{4}(-(0[1-9]|1[0-2]|Q[1-4]))?")
# An index of small numbers that falls in this share of its steps is more likely rates or factors.
_SMALL, _FALLING = 20, 0.3


class Claims(NamedTuple):
    counts: pd.DataFrame
    amounts: pd.DataFrame
    floors: pd.DataFrame


def inflated(
    claims: Claims, inflation: Inflation, calendar: Calendar, by_period: bool, notes: list[str]
) -> Claims:
    """The claims and their thresholds, adjusted for inflation by a yearly rate or a price index.

    A constant threshold rises by the largest factor, since only above that is every period
    complete; claims that then fall below it are dropped. Thresholds given ``by_period`` each rise
    by their period's factor.
    """
    counts, amounts, floors = claims
    if isinstance(inflation, pd.Series | Mapping):
        factors, target = _by_index(counts.index, pd.Series(inflation))
        how = "by the index"
    else:
        factors, target = _by_rate(counts.index, inflation, calendar)
        how = f"at {100 * inflation:g}% a year"
    notes.append(
        f"Amounts are brought to {target} {how}: they are multiplied by {factors.min():.3g} to "
        f"{factors.max():.3g}."
    )
    row, column = cells_of(counts, amounts)
    amounts = amounts.assign(amount=amounts["amount"] * factors[row])
    floors = floors * (factors[:, None] if by_period else factors.max())
    low = amounts["amount"].to_numpy() <= floors.to_numpy()[row, column]
    if floors.any(axis=None) and not by_period:
        notes.append(
            f"The thresholds are multiplied by {factors.max():.3g}, so that they mean the same in "
            f"every period. {low.sum():,} claims then fall below them, and are left out."
        )
    dropped = np.zeros(counts.shape)
    np.add.at(dropped, (row[low], column[low]), 1)
    return Claims(counts - dropped, amounts[~low], floors)


def _by_rate(periods: pd.Index, rate: float, calendar: Calendar) -> tuple[Array, str]:
    """Each period's inflation factor at a yearly rate, and the label of the target period.

    The target is the first period in season after the record's last.
    """
    if np.ndim(rate) or isinstance(rate, bool | str) or not -0.5 < rate < 1:
        raise ValueError(
            "inflation is a yearly rate, such as 0.03 for 3%, or an index as a Series by period; "
            f"got {rate!r:.60}."
        )
    per_year, times = _PER_YEAR.get(calendar.period, 1), np.array(times_of(periods))
    following = round(times[-1] * per_year) + 1
    while per_year > 1 and not calendar.has_month(following % per_year * 12 // per_year + 1):
        following += 1
    return (1 + rate) ** (following / per_year - times), str(
        calendar.names(np.array([following]))[0]
    )


def _by_index(periods: pd.Index, index: pd.Series) -> tuple[Array, str]:
    """Each period's inflation factor from a price index, and the label of the target period.

    The target is the index's last period. A yearly index also serves months, and a finer one is
    averaged for yearly periods.
    """
    labels = [re.sub(r"(?<=\d)Q", "-Q", str(label)) for label in index.index]
    labels = [re.sub(r"^(\d{4}-\d\d)-\d\d( 00:00:00)?$", r"\1", label) for label in labels]
    if not labels or not all(map(_LABEL.fullmatch, labels)) or len(set(labels)) < len(labels):
        raise ValueError(
            "Label the index of inflation by period, each once, like 2020, 2020-Q1 or 2020-01; it "
            f"has {listing(labels, 3) or 'nothing'}."
        )
    values = pd.Series(numeric(index, "The index of inflation"), labels).sort_index()
    if len(wrong := values[~((values > 0) & np.isfinite(values))]):
        raise ValueError(
            f"The index of inflation is {wrong.iloc[0]:g} in {wrong.index[0]}. It is a level of "
            "prices, such as 100, 103, 106, and so a positive number."
        )
    if all(len(str(period)) == 4 for period in periods):
        values = values.groupby(values.index.str[:4]).mean()
    if values.max() < 0.5 or (values.max() < _SMALL and (values.diff()[1:] < 0).mean() >= _FALLING):
        raise ValueError(
            "The index of inflation looks like yearly rates or factors. Give levels of prices that "
            "start near 100, such as 100, 103, 106: for rates r, that is 100 * (1 + r).cumprod()."
        )
    keys = [label if label in values else label[:4] for label in map(str, periods)]
    if absent := [
        period for period, label in zip(periods, keys, strict=True) if label not in values
    ]:
        raise ValueError(
            f"The index of inflation has no value for {listing(absent)}. It needs one for each "
            "period of the record, or its year, and ends with the period at risk."
        )
    return values.iloc[-1] / values[keys].to_numpy(), values.index[-1]
