"""Each recorded period beside the model's band, and the yearly trends in claims and losses."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..bayes.posterior import flat, with_tail_odds
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import plain
from ..data.timeline import Timeline
from ..risk.bands import check_prob
from ..risk.portfolio import Portfolio, listed_claims, loss_model_of
from .fitted import Fitted
from .statistics import FEWEST_PERIODS, period_amounts

#: A period that shows a smaller share of its events is marked as partly recorded.
WHOLE = 0.95
ENDS = "lower", "median", "upper"
_CLAIMS, _RECORDS = 1e6, (250, 2000)


def history(
    fitted: Fitted, prob: float, ahead: tuple[str | None, Portfolio] | None
) -> pd.DataFrame:
    """A table of each period's observed "count" and "total", with the model's bands for them.

    The rows are in the order of time, with one more for the period ``ahead``. The bands are of what
    the record would show under the model. Both figures are of the vertices that have a count, and a
    total is left out unless all its amounts are known. "recorded" is about the share of the
    period's events that the record shows.
    """
    check_prob(prob)
    spec, simulator = fitted.spec, fitted.simulator
    rng, seen = np.random.default_rng(fitted.settings["random_seed"]), np.isfinite(spec.values)
    count = int(np.clip(_CLAIMS / (np.nansum(spec.values) + seen.size), *_RECORDS))
    table = pd.DataFrame({"recorded": _recorded(spec)})
    table["count"], chunks = np.nansum(spec.values, axis=1), simulator.chunks(count)
    samples = {"count": [simulator.counts(rows, rng).sum(axis=2) for rows in chunks]}
    if (amounts := period_amounts(spec, every=True)) is not None:
        table["total"] = np.where(seen, amounts, 0).sum(axis=1)
        samples["total"] = [simulator.totals(rows, seen, rng).sum(axis=2) for rows in chunks]
    for name, parts in samples.items():
        table = table.assign(**_band(name, np.concatenate(parts), prob))
    labels = spec.events.counts.index
    table = table.set_axis(spec.rows)[seen.any(axis=1)].reindex(range(len(labels)))
    table = table.assign(period=[*map(plain, labels)], recorded=table["recorded"].fillna(0))
    if (timeline := Timeline.of(labels)) is not None:
        table = table.iloc[timeline.order]
    if ahead is not None:
        some = ahead[1].thin(count)
        size = -(-min(8 * count, 4000) // len(loss_model_of(some).losses))
        row = {"period": [ahead[0] or "at risk"], "recorded": [1.0]}
        on_risk = (loss_model_of(some).severities.paying > 0).any(axis=0)
        for name in samples:
            source = listed_claims(some) if name == "total" else some.counts
            sample = (source.simulate(size, random_seed=rng).values * on_risk).sum(axis=-1)
            row |= _band(name, sample.reshape(-1, 1), prob)
        table = pd.concat([table.astype({"period": object}), pd.DataFrame(row)])
    columns = [c for name in samples for c in (name, *(f"{name}_{end}" for end in ENDS))]
    return table[["period", *columns, "recorded"]].assign(prob=prob).reset_index(drop=True)


def is_ahead(table: pd.DataFrame) -> pd.Series:
    """A mask of the history's row for the period at risk, which has a band but no observation."""
    return table["count"].isna() & table["count_median"].notna()


def _recorded(spec: Spec) -> Array:
    """About what share of each fitted period's events the record shows, (period,).

    A vertex that was not on risk has nothing to record, and does not lower the share.
    """
    usual = spec.typical_rates * ~np.array([spec.closed_in(row) for row in spec.rows])
    usual = usual * spec.exposure.relative * ~spec.exposure.off_risk
    shown = np.isfinite(spec.values) * spec.recorded.rough_shares()[spec.rows]
    return ((usual * shown).sum(axis=1) / np.maximum(usual.sum(axis=1), 1e-300)).round(3)


def _band(name: str, sample: Array, prob: float) -> dict[str, Array]:
    levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
    ends = np.quantile(sample, levels, axis=0, method="inverted_cdf").astype(float)
    return {f"{name}_{end}": values for end, values in zip(ENDS, ends, strict=True)}


class Movement(NamedTuple):
    """The yearly trends of a book, each as (lower, median, upper) with 0.1 for a rise of 10%.

    A model with drift gives the posterior's trends in the ``number`` of events and, with amounts,
    in their mean ``size`` and the expected ``loss``. Else ``number`` is regressed from the counts.
    """

    number: Array
    size: Array | None = None
    loss: Array | None = None


def movement(fitted: Fitted, prob: float) -> Movement | None:
    """The yearly trends in the book: the posterior's with drift, and otherwise the record's.

    It is None if there is no drift, and the record has no order in time or too few periods.
    """
    spec, posterior = fitted.spec, fitted.posterior
    levels = np.array([(1 - prob) / 2, 0.5, (1 + prob) / 2])
    if spec.drift is None:
        return _recorded_movement(fitted, levels)
    lam = fitted.losses.counts.lam * ~spec.closed_in(len(spec.events.counts))
    mean = fitted.losses.severities.mean
    later_lam, later_mean = lam * np.exp(flat(posterior, "rate_trend")), mean
    if amounts_drift := "amount_trend" in posterior:
        level = flat(posterior, "amount_level") * np.exp(flat(posterior, "amount_trend"))
        if "tail_trend" in posterior:
            posterior = with_tail_odds(posterior, np.exp(flat(posterior, "tail_trend")))
        later_mean = loss_model_of(spec.portfolio_of(posterior, level)).severities.mean

    def change(later: Array, now: Array) -> Array | None:
        if not np.isfinite(now).all():
            return None
        return np.quantile(later.sum(axis=1) / now.sum(axis=1), levels) - 1

    number = change(later_lam, lam)
    assert number is not None
    if not amounts_drift or not np.isfinite(mean).all():
        return Movement(number)
    return Movement(
        number, change(lam * later_mean, lam * mean), change(later_lam * later_mean, lam * mean)
    )


def _recorded_movement(fitted: Fitted, levels: Array) -> Movement | None:
    """The yearly trend in the recorded total count, by a quasi-Poisson regression on time.

    Its Poisson variance is multiplied by Pearson's χ²/(n − 2), if that is above 1: Wedderburn
    (1974), Biometrika 61. The ends are Student's, with n − 2 degrees of freedom.
    """
    spec, timeline = fitted.spec, Timeline.of(fitted.spec.counts.index)
    if timeline is None or timeline.is_catalogue:
        return None
    usual = (np.isfinite(spec.values) * spec.shown * spec.typical_rates).sum(axis=1)
    # An occurrence fit keeps periods that have amounts but no whole count.
    if (counted := usual > 0).sum() < FEWEST_PERIODS:
        return None
    usual, found = usual[counted], np.nansum(spec.values[counted], axis=1)
    time = timeline.years[counted] - timeline.years[counted].mean()
    slope = 0.0
    # Newton's method for a Poisson regression. Its error then allows for the residuals' spread.
    for _ in range(25):
        mean = usual * np.exp(slope * time)
        mean *= max(found.sum(), 0.5) / mean.sum()
        centred = time - mean @ time / mean.sum()
        information = max(mean @ centred**2, 1e-9)
        slope = float(
            np.clip(slope + found @ centred / information, *(np.array([-20, 20]) / np.ptp(time)))
        )
    error = np.sqrt(max(((found - mean) ** 2 / mean).sum() / (len(time) - 2), 1) / information)
    return Movement(np.expm1(np.minimum(slope + error * stats.t.ppf(levels, len(time) - 2), 20)))
