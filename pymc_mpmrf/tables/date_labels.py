"""Telling labels of time, such as "UY2016", "Jan" and "Q1", from labels of lines of business.

Each test takes the rows' labels, indexed by their days from 1970. The cut-offs are our own.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..core.arrays import Array

# Labels follow the calendar if shuffled ones would do so with less than this chance.
_CHANCE = 1e-3
# The number of rows that are sampled.
_ENOUGH = 5000


def dated_labels(names: list[str], codes: Array, days: Array) -> pd.Series:
    """The labels of a sample of rows, indexed and sorted by day.

    ``codes`` has the position of each row's label among ``names``.
    """
    step = len(days) // _ENOUGH + 1
    return pd.Series(np.array(names, object)[codes[::step]], days[::step], object).sort_index()


def follows_the_calendar(labels: pd.Series) -> bool:
    """Whether each label covers a separate stretch of the record, of the year or of the week.

    That holds for two lines of business as well, if one closes before the other opens.
    """
    sizes, days = labels.value_counts(), labels.index.to_numpy()
    log_chance = gammaln([len(sizes) + 1, *sizes + 1]).sum() - gammaln(len(days) + 1)
    dates = pd.DatetimeIndex(days.astype("M8[D]"))
    for key in (days, dates.month * 31 + dates.day, days % 7):
        groups = labels.groupby(np.asarray(key))
        changes = groups.first().ne(groups.first().shift()).sum() - 1
        # One stretch may run over the end of the year or the week.
        if groups.nunique().max() == 1 and changes < len(sizes) + (key is not days):
            return bool(log_chance < np.log(_CHANCE))
    return False


def recur_each_year(labels: pd.Series) -> bool:
    """Whether a date mostly has the label that it had in other years, as a week's number does."""
    days, shares = labels.index.to_numpy(), labels.value_counts(normalize=True)
    order = np.argsort(days % 365.25)
    ordered, apart = labels.to_numpy()[order], abs(np.diff(days[order])) > 300
    agree, by_chance = (ordered[1:] == ordered[:-1])[apart], shares @ shares
    return len(shares) >= 4 and len(agree) >= 30 and agree.mean() > 0.4 + 0.6 * by_chance


def name_years(labels: pd.Series) -> bool:
    """Whether the labels name years, as "UY2016" does: one a year, with the year's number.

    The match with the dates may be loose, since a treaty year's claims may come late.
    """
    years = labels.index.to_numpy() // 365.25 + 1970
    numbers = labels.str.extract(r"(\d+)")[0].astype(float).to_numpy()
    if labels.nunique() > np.ptp(years) + 3 or not np.ptp(numbers) * np.ptp(years) > 0:
        return False
    # Years that are numbered from the book's start must follow the dates closely.
    near, follow = np.mean((years + 1 - numbers) % 100 <= 3), np.corrcoef(numbers, years)[0, 1]
    return bool(follow > 0.5 if near > 0.9 else follow > 0.9 and labels.nunique() >= 4)


def name_periods(labels: pd.Series) -> bool:
    """Whether the labels are surely periods: numbered or many, and lasting at most a year each."""
    spells = labels.index.to_series().groupby(labels.ne(labels.shift()).cumsum().to_numpy())
    is_series = labels.nunique() >= 4 or labels.str.contains(r"\d").all()
    brief = (spells.max() - spells.min()).median() <= 366
    return bool(is_series and brief and follows_the_calendar(labels)) or name_years(labels)
