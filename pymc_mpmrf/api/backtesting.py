"""Forecasts of a record's last periods, each from the periods before it."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.components.exposure import with_exposure
from ..bayes.options import ModelOptions
from ..bayes.problems import SAMPLER_KINDS
from ..bayes.spec import Spec
from ..bayes.specify import effects_of, volatile_places
from ..core.arrays import Array, Seed
from ..core.labels import flat_list, label_index, places_in
from ..core.messages import listing, muted, plain, warn, whole_number
from ..core.progress import progress
from ..data.empty_periods import with_empty_periods_as
from ..data.events import Events, events_of, record_of
from ..data.timeline import timeline_of
from ..frequency import moments
from ..frequency.counts import count_table
from ..frequency.footprints import SimulatedHits, summed_hits
from ..frequency.tree import Tree, as_tree
from ..results.baseline import baseline_sample
from ..results.record_problems import falls_of, record_problems
from ..results.view import fitted_of
from ..results.wording import sentences
from ..risk.bands import check_prob
from ..risk.portfolio import loss_model_of
from .fit import Fit
from .fitting import fit

_FEWEST_FITTED, _DRAWS = 3, 1000
_SOURCES, _FIGURES = ("", "baseline_"), ("lower", "median", "upper", "VaR", "pit", "crps")
# Periods are simulated for about so many claims, within these bounds.
_CLAIMS, _PERIODS = 2e7, (2000, 100_000)


def backtest(
    data: Any,
    tree: Any = None,
    *,
    origins: int = 5,
    kappa: float = 0.99,
    prob: float = 0.9,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit the earlier periods, forecast the next, and score that against what happened.

    A forecast is of the total that the record would show: at the vertices whose amounts are all
    known, above that period's threshold, and as far as it is developed. It includes the
    parameters' uncertainty, and is simulated, with 2,000 to 100,000 periods.

    Parameters
    ----------
    data : Events or pandas.DataFrame
        As in `fit`. Its periods' labels must say when they are.
    tree : Tree or str, optional
        As in `fit`.
    origins : int
        How many of the last periods to forecast. Each takes a fit, of at least three periods.
    kappa : float
        The level of the forecast's VaR.
    prob : float
        The probability that the forecast's band holds.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same table.
    progressbar : bool
        Whether to show progress.
    **options : dict
        Those of `fit`, such as ``auto=True``. Each forecast is at its period's own exposure and
        covariates.

    Returns
    -------
    pandas.DataFrame
        By period: the "observed" total, or count if no severity is fitted; the forecast's "lower",
        "median", "upper" and "VaR"; "pit", its chance of less than was observed, which should be
        uniform; and "crps", the continuous ranked probability score of log(1 + total). That is
        ``E|Y − y| − E|Y − Y'|/2``, and lower is better. Columns such as "baseline_crps" have the
        same for a drifting series of the log totals alone. Each of several vertices has its own
        scores in columns such as "pit of motor", "crps of motor" and "baseline_crps of motor".

    Warns
    -----
    MPMRFWarning
        If a sampler has not settled, a vertex is left out of a forecast, or the record leaves a
        question open.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> counts = pd.DataFrame({"home": [20, 25, 29, 37, 41, 52, 60, 73]}, range(2017, 2025))
    >>> table = mp.backtest(counts, origins=2, drift=True, random_seed=1, progressbar=False)
    >>> table["observed"].between(table["lower"], table["upper"]).to_dict()
    {2023: True, 2024: True}
    """
    check_prob(prob)
    if len(levels := flat_list(kappa, "kappa", below=1)) > 1:
        raise ValueError("A backtest takes one kappa.")
    levels = np.r_[(1 - prob) / 2, 0.5, (1 + prob) / 2, levels]
    whole, rng = _whole(data, tree, options), np.random.default_rng(random_seed)
    targets, rows, doubts = _targets(whole, whole_number("origins", origins)), {}, {}
    with progress("Fitting and forecasting", len(targets), progressbar) as show:
        for done, period in enumerate(targets, 1):
            earlier = _fit_before(whole, period, tree, options, rng)
            doubts[period] = _doubts(whole, earlier, period)
            rows[period] = _scored(whole, period, *_forecast(whole, earlier, period, rng), levels)
            show(done)
    for problem in record_problems(whole, falls_of(whole)):
        warn(sentences(problem))
    for doubt in dict.fromkeys(text for texts in doubts.values() for text in texts):
        periods = listing(p for p, texts in doubts.items() if doubt in texts)
        warn(f"In the forecast of {periods}: {doubt}")
    table = pd.DataFrame([*rows.values()], label_index(rows), dtype=float)
    table.attrs = {"kappa": float(levels[-1]), "prob": prob}
    return table.rename_axis("period")


def _whole(data: Any, tree: Any, options: dict[str, Any]) -> Spec:
    """A `Spec` of the whole record and its effects, with the vertices in the events' order.

    It is never fitted, so its tree and options do not matter.
    """
    if options.get("attritional") is not None:
        raise ValueError(
            "A backtest scores the listed claims, whose fit attritional= (--attritional) does not "
            "change. Leave it out."
        )
    if options.get("evidence"):
        raise ValueError(
            "A backtest forecasts each period from what was known before it, and evidence= "
            "(--evidence) is what experts know today. Leave it out."
        )
    labels = (
        None
        if tree is None or isinstance(tree, str) or isinstance(data, Events | pd.DataFrame)
        else as_tree(tree).vertices
    )
    events = data if isinstance(data, Events) else Events(count_table(data, labels))
    if events.amounts is not None and "period" not in events.amounts:
        raise ValueError("A backtest needs each amount's period; give amounts a column 'period'.")
    rule, exposure = options.get("empty_periods"), options.get("exposure")
    if record := with_empty_periods_as(record_of(events), rule, exposure):
        events = events_of(record)
    counts, exposure = with_exposure(events.counts, exposure)
    given: dict[str, Any] = {
        name: options.get(name) for name in ("covariates", "amount_covariates", "effects")
    }
    effects = effects_of(events, counts.index, exposure, **given)
    vertices = list(counts.columns)
    return Spec(events, counts, Tree(pairwise(vertices), vertices), ModelOptions(), effects=effects)


def _targets(whole: Spec, origins: int) -> list[Hashable]:
    timeline = timeline_of(whole.counts.index, "do without a backtest")
    if origins > (most := len(timeline.months) - _FEWEST_FITTED):
        remedy = f"Use origins={most} (--origins {most}) or fewer."
        remedy = remedy if most > 0 else "Use shorter periods."
        raise ValueError(
            f"The record has {len(timeline.months)} periods with counts, and the first fit needs "
            f"{_FEWEST_FITTED}, so {origins} cannot be forecast. {remedy}"
        )
    return [plain(label) for label in timeline.labels[timeline.order[-origins:]]]


def _fit_before(
    whole: Spec, period: Hashable, tree: Any, options: dict[str, Any], rng: np.random.Generator
) -> Fit:
    """Fit the model to the periods before ``period``, without vertices that have no data yet."""
    record, timeline = record_of(whole.events), timeline_of(whole.events.counts.index, "")
    before = timeline.months < timeline.month_of(period)
    counts = whole.counts[before[whole.rows]]
    kept = (counts.notna() if record.amounts is None else counts > 0).any().to_numpy()
    if not kept.any():
        raise ValueError(f"No event comes before {period!r}. Use fewer origins (--origins).")
    if isinstance(options.get("exposure"), pd.DataFrame):
        assert whole.exposure.data is not None
        options = options | {"exposure": whole.exposure.data.loc[:, kept]}
    if (volatile := options.get("own_factors")) is not None:
        places = np.array(volatile_places(volatile, whole.tree), int)
        options = options | {"own_factors": list(whole.counts.columns[places[kept[places]]])}
    quiet: dict[str, Any] = {"checks": False, "progressbar": False, "random_seed": rng}
    # The whole record has settled which empty periods are missing.
    quiet["empty_periods"] = "zero"
    try:
        with muted():
            return fit(events_of(record.part(before, kept)), tree, **options | quiet)
    except ValueError as error:
        error.args = (f"With the periods before {period!r}: {error}",)
        raise


def _doubts(whole: Spec, earlier: Fit, period: Hashable) -> list[str]:
    doubts = []
    if any(problem.kind in SAMPLER_KINDS for problem in fitted_of(earlier).fitting_problems):
        doubts += ["the sampler has not settled. Raise draws, tune or target_accept."]
    had = whole.counts.loc[period] > 0
    if new := [v for v in whole.counts.columns[had] if v not in earlier.events.counts]:
        doubts += [f"{listing(new)} had no earlier events, so the forecast and its score omit it."]
    return doubts


def _forecast(
    whole: Spec, earlier: Fit, period: Hashable, rng: np.random.Generator
) -> tuple[pd.DataFrame, Array]:
    """The observed totals (period, vertex), and simulated totals (draw, vertex) for ``period``.

    Both are of the vertices whose totals are known in that period, above that period's threshold.
    """
    spec, target = fitted_of(earlier).spec, whole.counts.index.get_loc(period)
    places, row = whole.counts.columns.get_indexer(spec.counts.columns), whole.rows[target]
    exposure, covariates = None, {name: x.iloc[target] for name, x in whole.covariates.items()}
    if whole.exposure.data is not None:
        exposure = (whole.exposure.relative[target] * whole.exposure.mean)[places]
    portfolio = earlier.portfolio_at(period=period, exposure=exposure, covariates=covariates)
    portfolio = portfolio.thin(_DRAWS).scaled(rates=whole.recorded.developed[row, places])
    observed, floors = whole.counts.iloc[:, places].astype(float), np.zeros(len(places))
    if spec.has_amounts:
        floors = np.maximum(
            (whole.thresholds + whole.recorded.floors[row])[places], spec.thresholds
        )
        observed = _totals_above(whole, observed, floors)
    if not (seen := observed.iloc[target].notna().to_numpy()).any():
        raise ValueError(
            f"No vertex has all its amounts in {period!r}, so there is no total to score. End the "
            "record earlier, or forecast the counts with severity=None (--severity none)."
        )
    losses = loss_model_of(portfolio).losses

    def shown(hits: SimulatedHits) -> Array:
        amounts = losses.amounts_of(hits)
        return amounts * (amounts > floors[hits.vertex])

    size = int(np.clip(_CLAIMS / losses.counts.lam.sum(axis=1).mean(), *_PERIODS)) // len(losses)
    totals = summed_hits(rng, losses.counts, moments.factors(rng, losses.counts, size), shown)
    return observed.loc[:, seen], totals[..., seen].reshape(-1, seen.sum())


def _totals_above(whole: Spec, counts: pd.DataFrame, floors: Array) -> pd.DataFrame:
    """Sum by (period, vertex) the amounts above the thresholds ``floors``; NaN if unknown."""
    amounts = whole.events.amounts
    assert amounts is not None
    row, column = (
        places_in(labels, amounts[name])
        for labels, name in ((counts.index, "period"), (counts.columns, "vertex"))
    )
    kept, sizes = (row >= 0) & (column >= 0), amounts["amount"].to_numpy()
    found, totals = np.zeros((2, *counts.shape))
    np.add.at(found, cells := (row[kept], column[kept]), 1)
    np.add.at(totals, cells, np.where(sizes <= floors[column], 0, sizes)[kept])
    return (0 * counts + totals).where(found == counts)


def _scored(
    whole: Spec, period: Hashable, record: pd.DataFrame, sample: Array, levels: Array
) -> dict[str, float]:
    """One row of the backtest: the quantiles at ``levels``, PIT and CRPS of a period's forecast.

    ``sample`` has the simulated totals (draw, vertex), and ``record`` the observed ones by period.
    """
    timeline, target = timeline_of(whole.counts.index, ""), whole.counts.index.get_loc(period)
    years, rng = timeline.years - timeline.years[target], np.random.default_rng(0)

    def figures(totals: Array, simulated: Array) -> dict[str, float]:
        rows = timeline.order[(np.isfinite(totals) & (years < 0))[timeline.order]]
        samples = {"": simulated}
        if len(rows) >= _FEWEST_FITTED:
            samples["baseline_"] = baseline_sample(years[rows], totals[rows], rng)
        found = {"observed": totals[target]} | {p + n: np.nan for p in _SOURCES for n in _FIGURES}
        for prefix, drawn in samples.items():
            values = (
                *np.quantile(drawn, levels, method="inverted_cdf"),
                *_scores(drawn, totals[target]),
            )
            found |= {prefix + name: x for name, x in zip(_FIGURES, values, strict=True)}
        return found

    row = figures(record.to_numpy().sum(axis=1), sample.sum(axis=1))
    for column, vertex in enumerate(record if whole.counts.shape[1] > 1 else ()):
        found = figures(record.to_numpy()[:, column], sample[:, column])
        row |= {f"{name} of {vertex}": found[name] for name in ("pit", "crps", "baseline_crps")}
    return row


def _scores(sample: Array, observed: float) -> tuple[float, float]:
    """A forecast sample's PIT, counting ties as half, and its CRPS on the scale log(1 + total)."""
    pit = ((sample < observed).mean() + (sample <= observed).mean()) / 2
    logs, size = np.log1p(np.sort(sample)), len(sample)
    half_spread = logs @ np.arange(1 - size, size, 2) / size**2
    return float(pit), float(abs(logs - np.log1p(observed)).mean() - half_spread)
