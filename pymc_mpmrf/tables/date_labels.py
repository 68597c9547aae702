"""Labels that only say when a row is, as "UY2016", "Jan" and "Q1" do. They are not lines.

Each test takes the rows' labels, and their days from 1970. The limits are our own.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..core.arrays import Array

# Labels follow the calendar if shuffled ones would do so with less than this chance.
_CHANCE = 1e-3
# So many rows show what the labels are.
_ENOUGH = 5000


def dated_labels(names: list[str], codes: Array, days: Array) -> pd.Series:
    """Some rows' labels, indexed by their days in order. ``codes`` are places among ``names``."""
    step = len(days) // _ENOUGH + 1
    return pd.Series(np.array(names, object)[codes[::step]], days[::step], object).sort_index()


def follows_the_calendar(labels: pd.Series) -> bool:
    """Whether each label has a stretch of its own: of the record, of the year or of the week.

    That holds for two lines as well, if one closes before the other opens.
    """
    sizes, days = labels.value_counts(), labels.index.to_numpy()
    log_chance = gammaln([len(sizes) + 1, *sizes + 1]).sum() - gammaln(len(days) + 1)
    dates = pd.DatetimeIndex(days.astype("M8[D]"))
    for key in (days, dates.month * 31 + dates.day, days % 7):
        own = labels.groupby(np.asarray(key))
        changes = own.first().ne(own.first().shift()).sum() - 1
        # One stretch may run over the end of the year or the week.
        if own.nunique().max() == 1 and changes < len(sizes) + (key is not days):
            return bool(log_chance < np.log(_CHANCE))
    return False


def recur_each_year(labels: pd.Series) -> bool:
    """Whether a date mostly has the label that it had in other years, as a week's number does."""
    days, shares = labels.index.to_numpy(), labels.value_counts(normalize=True)
    order = np.argsort(days % 365.25)
    own, apart = labels.to_numpy()[order], abs(np.diff(days[order])) > 300
    agree, by_chance = (own[1:] == own[:-1])[apart], shares @ shares
    return len(shares) >= 4 and len(agree) >= 30 and agree.mean() > 0.4 + 0.6 * by_chance


def name_years(labels: pd.Series) -> bool:
    """Whether there is a label for each year, with its number. A treaty's claims may come late."""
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
