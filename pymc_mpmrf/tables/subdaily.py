"""Reducing readings within the day, such as hourly ones, to one value a day."""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import counted
from .options import AmbiguousInput, Options
from .steps import usual_step
from .timing import DAY

_MEANS = {
    "sum": "Each is the amount since the one before, so they are added up",
    "max": "Each is a level or a speed, and the day's largest counts",
    "mean": "Each is a level or a rate, and the day's mean counts",
    "running": "Each is a running total, and the day's gain counts",
}
# A day's largest or mean needs this share of the hours that the usual day has.
_ENOUGH = 0.75
# A step other than the usual one must last this many days, or readings are merely missing.
_SHORTEST_ERA = 7


def daily_rules(values: Array) -> list[tuple[str, Options]]:
    """The choices for making daily values (sum, max, mean, running), the likeliest first.

    ``values`` are the readings in time order.
    """
    first = "running" if _is_running(values) else "max" if _is_level(values) else "sum"
    in_order = sorted(_MEANS, key=lambda way: way != first)
    return [(_MEANS[way], {"kind": "subdaily", "daily": way}) for way in in_order]


def _is_level(values: Array) -> bool:
    return len(values) > 50 and bool(np.mean(values == 0) < 0.05)


def _is_running(values: Array) -> bool:
    """Whether readings look like a running total, which seldom falls except to reset."""
    before, after = values[:-1][values[:-1] > 0], values[1:][values[:-1] > 0]
    rises, resets = (after > before).sum(), (after < before / 2).sum()
    dips = (after < before - 1e-5 * values.max(initial=0)).sum() - resets
    return bool(rises >= 30 and dips <= 0.05 * rises and resets < 0.15 * len(before))


def check_not_running(values: pd.DataFrame, times: Array, sites: Array) -> None:
    """Ask the user if daily values look like running totals, such as the year's rain so far."""
    first = values.iloc[:, 0].to_numpy()[np.lexsort((times, sites))]
    if _is_running(first[np.isfinite(first)]):
        raise AmbiguousInput(
            f"The values of {values.columns[0]!r} hardly ever fall. Are they running totals?",
            [(_MEANS["running"], {"daily": "running"}), ("Each is a day's own", {"kind": "daily"})],
        )


def by_day(
    pieces: list[pd.DataFrame], way: str | None, ends_at_24: bool, notes: list[str]
) -> list[pd.DataFrame]:
    """Reduce each site's readings, indexed by time in seconds, to one value a day.

    A day's sum needs all of that day's readings, and its maximum or mean needs most of them.
    """
    days, incomplete, levels = [], 0, False
    for name, series in (item for piece in pieces for item in piece.items()):
        step = usual_step(series.index.to_numpy())
        if not step or (DAY % step and way not in ("max", "mean")):
            raise ValueError(
                f"The readings of {name!r} are {step / 60:g} minutes apart, which does not divide "
                "a day. Add them up by day before reading the file."
            )
        rows = series.dropna().rename("value").rename_axis("moment").reset_index().drop_duplicates()
        rows, start = rows.sort_values("moment", kind="stable"), int(ends_at_24)
        values = rows["value"].to_numpy()
        if way is None and _is_running(values):
            question = f"The readings of {name!r} hardly ever fall. Are they running totals?"
            raise AmbiguousInput(question, daily_rules(values))
        levels |= way is None and _is_level(values)
        steps = _steps_by_day(np.unique(series.index) - start, step)
        rows["step"] = steps.reindex((rows["moment"] - start) // DAY).to_numpy()
        if steps.nunique() > 1:
            minutes = " and ".join(f"{seconds / 60:g}" for seconds in steps.unique())
            notes.append(f"The readings of {name!r} are {minutes} minutes apart, in turn.")
        if way == "running":
            rows, start = _gains(rows, step, start)
        groups = rows.assign(hour=rows["moment"] // 3600).groupby((rows["moment"] - start) // DAY)
        whole = (groups["moment"].nunique() == groups.size()) & (groups["step"].sum() == DAY)
        if way in ("max", "mean"):
            hours = groups["hour"].nunique()
            whole = hours >= _ENOUGH * hours.groupby(groups["step"].first()).transform("median")
        incomplete += int((~whole).sum())
        # Rounding undoes that of the sum, which could take a total past an equal threshold.
        daily = groups["value"].agg(way if way in ("max", "mean") else "sum").round(9)[whole]
        if daily.empty and len(series.dropna()):
            raise ValueError(
                f"No day has all {DAY // step} readings of {name!r}, each once. If the rows mix "
                "sites or variables, use vertex= (--vertex-column) or where= (--where)."
            )
        dates = daily.index.to_numpy().astype("datetime64[D]").astype("datetime64[s]")
        days.append(daily.set_axis(pd.DatetimeIndex(dates)).to_frame(name))
    notes.append(f"The rows are readings within the day. {_MEANS[way or 'sum']}.")
    if incomplete:
        notes.append(f"Missing for an absent or faulty reading: {counted(incomplete, 'day')}.")
    if levels:
        remedy = "give daily='max' (--daily max) or daily='mean' (--daily mean)"
        notes.append(f"The readings are hardly ever 0, like levels or speeds. For those, {remedy}.")
    return days


def _steps_by_day(moments: Array, usual: int) -> pd.Series:
    """The seconds between readings on each day, for a gauge whose step may have changed."""
    gaps = pd.Series(np.diff(moments, append=moments[-1] + DAY)).groupby(moments // DAY).min()
    lasting = gaps.groupby(gaps.diff().ne(0).cumsum()).transform("size") >= _SHORTEST_ERA
    return gaps.where(lasting & (DAY % gaps == 0), usual)


def _gains(rows: pd.DataFrame, step: int, start: int) -> tuple[pd.DataFrame, int]:
    """What a running total gained at each reading, and the second at which its day starts.

    A reset that comes at one time every day is known even where the total does not fall.
    """
    moments, values = rows["moment"].to_numpy(), rows["value"].to_numpy()
    before = np.r_[np.nan, np.where(np.diff(moments) == rows["step"][1:], values[:-1], np.nan)]
    fell, clock = values < 0.9 * before - 1e-6 * values.max(initial=0), moments % DAY
    times = pd.DataFrame({"fell": fell, "could": before > 0}).groupby(clock).sum()
    usual = times.index[times["fell"] > 0.7 * times["could"]]
    reset = np.isin(clock, usual)
    if len(usual) == 1 and (fell & reset).sum() > 0.9 * fell.sum():
        # The day is named for the date that holds most of it.
        start = int(usual[0]) - DAY * int(usual[0] > DAY // 2)
    restarted = reset | (fell & (values < before / 2))
    gains = np.where(restarted, values, np.where(fell, np.nan, values - before))
    # A total that falls back to where it was had one false reading.
    spikes = np.flatnonzero((fell & ~reset)[2:] & (values[2:] >= values[:-2]) & (values[:-2] > 0))
    gains[spikes + 1] = gains[spikes + 2] = np.nan
    values = np.where(np.isin(np.arange(len(values)), spikes + 1), before, values)
    gains[_dropouts(values, gains, reset, 366 * DAY // step)] = np.nan
    return rows.assign(value=gains).dropna(), start


def _dropouts(values: Array, gains: Array, reset: Array, reach: int) -> Array:
    """A mask of a running total's false readings: from a fall until it leaps back to its level.

    After a true reset the total climbs by ordinary gains. A leap is sought within ``reach`` rows.
    """
    found = np.zeros(len(values), bool)
    ordinary = np.quantile(gains[gains > 0], 0.9) if (gains > 0).any() and not reset.any() else 0
    for fall in np.flatnonzero((values[1:] < 0.9 * values[:-1]) & ~reset[1:]) + 1:
        level, ahead = values[fall - 1], slice(fall, fall + reach)
        back = fall + np.argmax((values[ahead] >= 0.9 * level) | reset[ahead])
        leaps = back > fall and values[back] - values[back - 1] > (level - values[fall]) / 2
        if leaps and not reset[back] and (level > ordinary or values[back] <= 1.1 * level):
            found[fall : back + 1] = True
    return found
