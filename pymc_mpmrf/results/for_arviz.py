"""One number for each period, observed and simulated, as ArviZ's predictive checks want it."""

from typing import Any

import numpy as np
import xarray as xr

from ..bayes.posterior import by_draw_and_period, replicate_hits
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import one_of
from ..core.progress import progress
from ..frequency.footprints import SimulatedHits
from ..frequency.tree import index_of
from .fitted import Fitted
from .simulator import Simulator
from .statistics import period_amounts


def groups_for(
    fitted: Fitted, statistic: str, vertex: object, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups with one ``statistic`` of each period, both observed and simulated.

    The statistic is of one ``vertex``, or of all the vertices if that is None.
    """
    one_of("The statistic", statistic, ("total", "count", "largest"))
    spec, simulator = fitted.spec, fitted.simulator
    # Without a severity, a portfolio's losses are its numbers of events.
    kind = "count" if statistic == "total" and not spec.has_amounts else statistic
    cells = _observed(spec, kind)
    known = np.isfinite(cells)
    if vertex is not None:
        known &= np.arange(known.shape[1]) == index_of(spec.tree).vertices.place(vertex, "vertex")
    if not (periods := np.flatnonzero(known.any(axis=1))).size:
        raise ValueError(f"No period has a known {statistic}. In Python, ask for 'count' instead.")
    over_vertices: Any = np.max if kind == "largest" else np.sum
    chunks, parts = simulator.chunks(len(fitted.losses)), []
    with progress("Simulating a record from each draw", len(chunks), True) as show:
        for rows in chunks:
            parts.append(over_vertices(_simulated(simulator, kind, rows, known, rng), axis=2))
            show(len(parts))
    observed = over_vertices(np.where(known, cells, 0), axis=1).astype(parts[0].dtype)
    groups = {
        name: by_draw_and_period(spec, fitted.posterior, statistic, values)
        for name, values in (
            ("posterior_predictive", np.concatenate(parts)),
            ("log_likelihood", scores_of_periods(fitted)),
        )
    }
    labels = {"period": groups["log_likelihood"]["period"]}
    groups["observed_data"] = xr.Dataset({statistic: ("period", observed)}, labels)
    groups = {name: group.isel(period=periods) for name, group in groups.items()}
    return groups | {name: fitted.groups[name] for name in ("posterior", "sample_stats")}


def _observed(spec: Spec, kind: str) -> Array:
    """The recorded count, total or largest amount, (period, vertex).

    It is NaN where the count or any of the amounts is not known.
    """
    if kind == "count":
        return spec.values
    if (totals := period_amounts(spec)) is None:
        raise ValueError(
            f"The {kind} amount needs a fit with a severity, of amounts whose periods are known. "
            "In Python, ask this fit for 'count'."
        )
    if kind == "total":
        return totals
    events, largest = spec.events.amounts, np.zeros(totals.shape)
    assert events is not None
    row = spec.counts.index.get_indexer(events["period"])
    cells = row[row >= 0], spec.places_of(events["vertex"])[row >= 0]
    np.fmax.at(largest, cells, events["amount"].to_numpy()[row >= 0])
    return largest + 0 * totals


def _simulated(
    simulator: Simulator, kind: str, rows: Array, known: Array, rng: np.random.Generator
) -> Array:
    """Simulate the count, total or largest amount (row, period, vertex) from the draws ``rows``.

    It is 0 in the cells that are not ``known``.
    """
    if kind == "count":
        return simulator.counts(rows, rng).astype(np.int64) * known
    if kind == "total":
        return simulator.totals(rows, known, rng).astype(float)
    if simulator.spec.options.occurrences:
        hits = replicate_hits(
            simulator.spec, simulator.posterior, simulator.losses.counts, rows, rng
        )
    else:
        counts = simulator.counts(rows, rng).reshape(-1, known.shape[1])
        row, vertex = np.nonzero(counts)
        # The largest of n amounts is passed with the least of n uniform chances.
        hits = SimulatedHits(row, row, vertex, rng.beta(1, counts[row, vertex]))
    largest = np.zeros((len(rows) * len(known), known.shape[1]))
    np.maximum.at(largest, (hits.row, hits.vertex), simulator.amounts(hits, rows, rng))
    return largest.reshape(len(rows), *known.shape) * known


def scores_of_periods(fitted: Fitted) -> Array:
    """The log-likelihood of each period's data at all the vertices together, (row, period)."""
    scores = fitted.groups["log_likelihood"]
    whole = scores["occurrences" if fitted.spec.options.occurrences else "counts"]
    values = whole.transpose("chain", "draw", "period").values
    if "counts_and_amounts" in scores:
        names = [f"amounts, {period}" for period in fitted.spec.counts.index]
        amounts = scores["counts_and_amounts"].reindex(observation=names, fill_value=0.0)
        values = values + amounts.transpose("chain", "draw", "observation").values
    return values.reshape(-1, values.shape[-1])
