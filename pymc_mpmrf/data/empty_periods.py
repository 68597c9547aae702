"""Finding periods without events among busy ones, which are more likely missing than truly 0.

The test is our own. A run of empty periods, of all the vertices or of one, is set against a
negative binomial count with the level of the periods beside it and the dispersion of all others.
With mean μ and variance φ·μ, such a count is 0 with the chance φ^(−μ/(φ − 1)). That is averaged
over what the few periods leave open about φ.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arrays import Array
from ..core.messages import listing, one_of, plain
from ..tables.options import AmbiguousInput
from .breaks import dispersion, runs_of_zeros, usual_by_season
from .periods import Calendar, by_period_and_vertex
from .record import Record
from .timeline import Timeline

# A run is asked about below this chance over the number of periods: for the total, and for all the
# vertices together. Far fewer sound records than these shares have a run that is asked about.
_FOR_THE_TOTAL, _FOR_A_VERTEX = 0.04, 0.004
# With fewer other periods, nothing is known of the dispersion.
_FEWEST_OTHERS = 3
# Up to this share of the other periods may be missing too, and is left out of the dispersion.
_ALSO_MISSING = 0.25
# A period with this share of the usual events is nearly empty.
_NEARLY_EMPTY = 0.25
_QUANTILES = (np.arange(200) + 0.5) / 200
_UNANSWERED = (
    "If the record has a hole there, fit with empty_periods='missing' (--empty-periods missing), "
    "or with an exposure of 0."
)


def suspect_cells(record: Record, exposure: Any = None) -> Array:
    """A mask (period, vertex) of zero counts that neither chance nor the ``exposure`` explains.

    At either end of a record of claims, `questions` asks instead whether it opened late or fell.
    """
    counts, suspect = record.counts.to_numpy(float), np.zeros(record.counts.shape, bool)
    timeline = Timeline.of(record.counts.index)
    if timeline is None or timeline.is_catalogue or not (counts == 0).any():
        return suspect
    expected = _relative_expected(record, exposure)
    counts = np.where(expected > 0, counts, 0)
    expected *= counts.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    totals, at_ends = (counts.sum(axis=1), expected.sum(axis=1)), record.source.kind != "claims"
    suspect[_improbable_rows(*totals, timeline, _FOR_THE_TOTAL, at_ends)] = True
    expected[suspect], width = 0, counts.shape[1]
    for vertex in range(width) if width > 1 else ():
        series = counts[:, vertex], expected[:, vertex]
        suspect[_improbable_rows(*series, timeline, _FOR_A_VERTEX / width, False), vertex] = True
    if record.daily is not None and suspect.any():
        # Any value above 0 shows that the gauge was read.
        peaks = record.daily.groupby(_periods_of_days(record)).max()
        suspect &= ~(peaks.reindex(record.counts.index) > 0).to_numpy()
    return suspect & record.counts.notna().to_numpy()


def _relative_expected(record: Record, exposure: Any) -> Array:
    """The expected counts (period, vertex), up to a factor; 0 where a zero would prove nothing."""
    expected = record.counts.notna().astype(float)
    if exposure is not None:
        known = by_period_and_vertex(exposure, record.counts.dropna(how="all"), "exposure")
        expected *= known.reindex(expected.index).clip(0).to_numpy()
    if record.developed is not None:
        expected *= record.developed.to_numpy()
    if record.floors is not None:
        # A raised threshold may hide every claim.
        expected = expected.mask((record.counts == 0) & (record.floors > record.floors.min()))
    return np.nan_to_num(expected.to_numpy(copy=True), posinf=0)


def _improbable_rows(
    counts: Array, expected: Array, timeline: Timeline, false_alarms: float, at_ends: bool
) -> list[int]:
    """The rows of one series that lie in an improbable run of zeros."""
    rows, found, usual = usual_by_season(counts, expected, timeline)
    improbable: list[int] = []
    for start, stop in runs_of_zeros(found):
        if at_ends or (start > 0 and stop < len(rows)):
            chance = _chance_of_none(found, usual, start, stop, max(timeline.per_year, 3))
            improbable += rows[start:stop].tolist() if chance < false_alarms / len(rows) else []
    return improbable


def _chance_of_none(found: Array, usual: Array, start: int, stop: int, reach: int) -> float:
    """The chance of no event from period ``start`` to ``stop``, at the rate of those nearby.

    The rate is that of the ``reach`` periods on each side.
    """
    others = np.r_[:start, stop : len(found)]
    if (found[others] == 0).sum() <= _ALSO_MISSING * len(others):
        others = others[found[others] > 0]
    if len(others) < _FEWEST_OTHERS:
        return 1.0
    beside = np.searchsorted(others, start)
    near = others[max(beside - reach, 0) : beside + reach]
    share = usual[start:stop].sum() / usual[near].sum()
    rates = (found / usual)[others[max(beside - 4 * reach, 0) : beside + 4 * reach]]
    if np.count_nonzero(rates < _NEARLY_EMPTY * np.median(rates)) > 1:
        # In so wild a record, a zero is no surprise.
        return 1.0
    # Quiet spells last, so the dispersion is that of stretches as long as the run.
    firsts = np.arange(0, len(others), max(min(stop - start, len(others) // 5), 1))
    spread = dispersion(*(np.add.reduceat(x[others], firsts) for x in (found, usual)))
    freedom = len(firsts) - 1
    ratio = np.maximum(spread * freedom / stats.chi2.ppf(_QUANTILES, freedom), 1) * (1 + share)
    return float(np.mean(ratio ** (-found[near].sum() * share / (ratio - 1))))


def _periods_of_days(record: Record) -> pd.Index:
    assert record.daily is not None
    calendar = Calendar(*record.source.calendar or ())
    return calendar.names(calendar.number(pd.DatetimeIndex(record.daily.index)))


def _finding(record: Record, cells: Array) -> str:
    """A sentence that names the suspect ``cells``, such as "There is no claim at all in 2018"."""
    counts = record.counts
    whole = cells.any(axis=1) & (cells | counts.isna().to_numpy()).all(axis=1)
    parts = [f"at all in {listing(counts.index[whole])}"] if whole.any() else []
    for vertex in np.flatnonzero(cells[~whole].any(axis=0))[:6]:
        periods = listing(counts.index[cells[:, vertex] & ~whole])
        parts.append(f"of {plain(counts.columns[vertex])!r} in {periods}")
    noun = "claim" if record.source.kind == "claims" else "event"
    return f"There is no {noun} {', and none '.join(parts)}, though the periods nearby are busy."


def with_empty_periods_as(record: Record, rule: str | None, exposure: Any) -> Record | None:
    """The record with its suspect zero counts made missing, or None if it stays as it is.

    ``rule`` is the ``empty_periods`` option of `fit`. Without one, any such zero raises a question.
    """
    one_of("empty_periods", rule, (None, "missing", "zero"))
    if rule == "zero" or not (cells := suspect_cells(record, exposure)).any():
        return None
    finding = _finding(record, cells)
    if rule is None:
        raise AmbiguousInput(
            f"{finding} Is that part of the record missing? Taken as 0, it makes the counts look "
            "far more volatile, and the capital too high.",
            [
                ("It is missing, or was not on risk", {"empty_periods": "missing"}),
                ("It was on risk, and nothing happened", {"empty_periods": "zero"}),
            ],
        )
    daily = record.daily
    if daily is not None:
        daily = daily.mask(cells[record.counts.index.get_indexer(_periods_of_days(record))])
    notes = [note for note in record.notes if not note.endswith(_UNANSWERED)]
    notes.append(f"{finding} Those counts are taken as missing, as stated.")
    return replace(record, counts=record.counts.mask(cells), daily=daily, notes=tuple(notes))


def empty_period_notes(record: Record) -> list[str]:
    """A note on any suspect zero counts, to warn the user before a fit asks about them."""
    cells = suspect_cells(record)
    return [f"{_finding(record, cells)} {_UNANSWERED}"] if cells.any() else []
