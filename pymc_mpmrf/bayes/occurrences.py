"""The occurrence model's data from a `Spec`, for NUTS and for the pointwise log-likelihood."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.threads import for_rows
from ..data.events import record_of
from ..frequency.occurrence_likelihood import by_period
from ..frequency.parameters import CountParameters
from ..frequency.schedule import Schedule, schedule_of
from ..frequency.tree import index_of
from ..risk.portfolio import Portfolio, loss_model_of
from .components.severity import family_terms, fixed_chances
from .estimates.ranks import rank_chances
from .posterior import by_draw_and_period, period_alpha, period_rates
from .spec import Spec

# The log-densities (row, excess) that are held at once.
_CELLS_AT_ONCE = 2**18


class LikelihoodData(NamedTuple):
    """The data of the occurrence model's likelihood: its ``schedule`` and the amounts in use.

    ``rows`` are those amounts' rows in the events' table, in the order of `Spec.excesses`.
    ``fixed`` is their log survival probability, under fixed severities or by rank. ``apart`` are
    the positions among them of the censored amounts that belong to no fitted occurrence.
    """

    schedule: Schedule
    rows: Array
    fixed: Array
    apart: Array


def likelihood_data(spec: Spec) -> LikelihoodData:
    seen, record = spec.occurrences, record_of(spec.events)
    assert seen is not None
    assert record.amounts is not None
    rows = spec.recorded.source[: None if spec.has_amounts else 0]
    order = np.full(len(record.amounts), -1)
    order[rows] = np.arange(len(rows))
    links = index_of(spec.tree).links
    at_limit = rows[spec.amounts.censored[: len(rows)]]
    censored, apart = np.isin(seen.source, at_limit), order[np.setdiff1d(at_limit, seen.source)]
    schedule = schedule_of(seen, links, len(spec.counts), spec.varies, order[seen.source], censored)
    fixed = np.zeros(0) if spec.severity is None else _fixed_chances(spec)
    fixed = rank_chances(spec.amounts) if spec.options.by_ranks else fixed
    return LikelihoodData(schedule, rows, fixed, apart)


def _fixed_chances(spec: Spec) -> Array:
    severities = loss_model_of(Portfolio(spec.tree, 1, 0, spec.severity)).severities
    for column, vertex in enumerate(spec.tree.vertices):
        severity = severities.law_at(column)
        if len(severity.atoms()) or severity.is_discrete or severities.paying[0, column] < 1 - 1e-9:
            raise ValueError(
                f"The severity of {vertex!r} has mass on single amounts, which do not say how "
                "intense an occurrence was. To fit occurrences, fit a family, give a continuous "
                "law, or fit the hits alone with severity=None (--severity none)."
            )
    return fixed_chances(spec, spec.amounts)


def log_likelihood(spec: Spec, posterior: xr.Dataset, draws: CountParameters) -> xr.Dataset:
    """The log-density of each period's occurrences, with any amounts that were fitted."""
    (schedule, used, fixed, apart), family = likelihood_data(spec), spec.options.family
    assert draws.hits is not None
    hits, rates_of = draws.hits, period_rates(spec, posterior, with_factor=False)
    terms_of, period = family_terms(spec, posterior), _periods(spec, used)
    stride = max(_CELLS_AT_ONCE // max(len(used), 1), 1)

    def one(row: int, chances: Array) -> Array:
        rates, alpha = draws.lam[row], draws.alpha[row]
        if spec.varies:
            alpha = period_alpha(draws, row, rates := rates_of(row))
        parts = rates, alpha, hits.chance[row], hits.loading[row], 1 / draws.factor_shape[row]
        vector = np.concatenate([np.ravel(part) for part in (*parts, chances)])[None]
        return by_period(schedule.shares, vector, schedule.steps)[0]

    def some(chunk: int) -> list[Array]:
        rows = slice(chunk * stride, (chunk + 1) * stride)
        if family is None:
            return [one(row, fixed) for row in range(len(draws))[rows]]
        pairs = [(excess, terms_of(rows, vertex)) for vertex, excess in enumerate(spec.excesses)]
        chances = np.hstack([family.log_survival(excess, **terms) for excess, terms in pairs])
        densities = np.hstack([family.log_density(excess, **terms) for excess, terms in pairs])
        densities -= np.log(spec.sizes[spec.recorded.row, spec.recorded.vertex])
        joint = np.broadcast_to(fixed, chances.shape) if spec.options.by_ranks else chances
        # An occurrence's term has the chance that it was given of each censored amount.
        densities[:, spec.amounts.censored] = (chances - joint)[:, spec.amounts.censored]
        densities[:, apart] = chances[:, apart]
        return [
            one(row, joint[n]) + np.bincount(period, densities[n], len(spec.counts))
            for n, row in enumerate(range(len(draws))[rows])
        ]

    values = np.concatenate(list(for_rows(some, -(-len(draws) // stride))))
    return by_draw_and_period(spec, posterior, "occurrences", values)


def _periods(spec: Spec, rows: Array) -> Array:
    """The period in whose log-likelihood each amount at these ``rows`` of the events is counted.

    Amounts from outside the fitted periods are spread evenly over them.
    """
    seen, events = spec.occurrences, spec.events.amounts
    assert seen is not None
    assert events is not None
    period = spec.counts.index.get_indexer(events["period"])
    period = np.where(period < 0, np.arange(len(period)) % len(spec.counts), period)
    period[seen.source] = seen.period[seen.occurrence]
    return period[rows]
