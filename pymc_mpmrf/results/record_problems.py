"""A fit's problems that lie in its record: unexplained falls, seasons, silences and jumps."""

import numpy as np
import xarray as xr

from ..bayes.posterior import multiples as effect_multiples
from ..bayes.problems import Kind, Problem, Remedy
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.breaks import Fall, find_falls
from ..data.events import record_of
from ..data.questions import unexplained
from ..data.seasons import seasonal_multiples
from ..data.timeline import Timeline

# The draws of each chain that are used for the effects' mean.
_DRAWS = 25
# A doubt about a smaller share of the expected loss hardly moves the capital.
_MATERIAL = 0.1


def falls_of(spec: Spec) -> list[Fall]:
    """The unexplained falls in claims at the record's end that are big enough to matter."""
    record, timeline = record_of(spec.events), Timeline.of(spec.counts.index)
    if record.source.kind != "claims" or record.developed is not None:
        return []
    if timeline is None or timeline.is_catalogue:
        return []
    # A closed line's last periods are not the record's.
    closed = spec.closed_in(len(record.counts))
    falls = find_falls(spec.values, spec.shown * ~closed, timeline)
    return [
        fall
        for fall in falls
        if fall.place is None
        or (1 - fall.share) * _weight(spec, fall.place, fall.before) > _MATERIAL
    ]


def _weight(spec: Spec, vertex: int, rows: Array) -> float:
    """One vertex's approximate share of the book's expected loss in the periods ``rows``."""
    amounts = zip(spec.thresholds, spec.by_vertex(spec.recorded.excess), strict=True)
    sizes = np.array([floor + excess.mean() if len(excess) else 1.0 for floor, excess in amounts])
    losses = np.nansum(spec.values[rows], axis=0) * sizes
    return float(losses[vertex] / losses.sum())


def season_problems(spec: Spec, posterior: xr.Dataset) -> list[Problem]:
    """One problem if some vertices have a season that neither exposure nor covariates explain."""
    drivers = (effect for effect in spec.effects_on("rates") if effect is not spec.drift)
    some = posterior.isel(draw=np.linspace(0, posterior.sizes["draw"] - 1, _DRAWS).astype(int))
    logs = np.log(effect_multiples(some, ((effect, effect.data) for effect in drivers)))
    expected = np.exp(logs.mean(axis=0)) * spec.recorded.rough_shares()[spec.rows]
    multiples = seasonal_multiples(spec.values, expected, Timeline.of(spec.counts.index))
    where = tuple(spec.counts.columns[(multiples != 1).any(axis=0)])
    return [Problem(Kind.SEASON, (Remedy.WHOLE_YEARS,), where=where)] if where else []


def stretch(spec: Spec, fall: Fall) -> str:
    """The run of periods before a fall, in words such as "2015 to 2021"."""
    first, last = spec.counts.index[fall.before[[0, -1]]]
    return str(first) if first == last else f"{first} to {last}"


def record_problems(spec: Spec, falls: list[Fall]) -> list[Problem]:
    record, problems = record_of(spec.events), []
    if record.source.kind != "claims":
        return []
    for fall in falls:
        where = () if fall.place is None else (spec.counts.columns[fall.place],)
        figures = {
            "last": spec.counts.index[fall.last],
            "share": fall.share,
            "before": stretch(spec, fall),
        }
        problems.append(Problem(Kind.FALL, (Remedy.STATE_THE_DEVELOPMENT,), figures, where))
    as_given = spec.places.argsort()
    silences = unexplained(spec.counts.iloc[:, as_given], spec.shown[:, as_given], record.source)
    if silent := sorted({one.place for one in silences}):
        where = tuple(record.counts.columns[silent])
        weights = (_weight(spec, v, spec.values[:, v] > 0) for v in as_given[silent])
        grave = sum(weights) > _MATERIAL
        problems.append(Problem(Kind.SILENCE, (Remedy.STATE_THE_SPAN,), where=where, grave=grave))
    if jumped := list(record.source.jumped):
        where = tuple(record.counts.columns[jumped])
        problems.append(Problem(Kind.JUMP, (Remedy.STATE_THE_THRESHOLDS,), where=where))
    return problems
