"""Tests of the model's assumptions at each site, and the figures that guide a threshold."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arrays import Array, floats
from ..core.labels import Axis
from .gpd_mle import maximise, shape_interval
from .peaks import clusters, day_numbers
from .record import Record

# With seven tests a site, 1% each raises a false alarm at up to 7% of sound sites.
LEVEL = 0.01
_RESAMPLES = 399
_FEWEST_EXCESSES = 15
_NEARLY_ALL = 0.85
_FAULTS = {
    "dispersion_p": "variance is not Poisson",
    "poisson_p": "counts are not Poisson",
    "count_serial_p": "periods are correlated",
    "trend_p": "trend in counts",
    "amount_serial_p": "successive amounts are correlated",
    "gpd_chi2_p": "excesses are not GPD",
    "gpd_ad_p": "excesses are not GPD",
}


def diagnostics(record: Record, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for column, (excess, censored) in enumerate(
        zip(record.excesses(), record.censored(), strict=True)
    ):
        counts = record.counts.iloc[:, column].to_numpy(dtype=float)
        row: dict[str, object] = {"events": int(np.nansum(counts)), **_count_tests(counts)}
        if record.amounts is not None:
            # The GPD's tests would take the amounts at a limit for the distribution's upper end.
            whole = excess[:0] if censored.any() else excess
            row |= {"amount_serial_p": ljung_box(excess), **_gpd_tests(whole, rng)}
        if record.amounts is not None and "days" in record.amounts:
            at_vertex = record.counts.columns.get_indexer(record.amounts["vertex"]) == column
            sizes = np.bincount(record.amounts["days"][at_vertex].clip(upper=3), minlength=4)
            row |= dict(zip(("one_day", "two_days", "longer"), sizes[1:], strict=True))
        rows.append(row)
    table = pd.DataFrame(rows, record.counts.columns.rename("vertex")).assign(
        **_occurrence_test(record)
    )
    p_values = table[[name for name in _FAULTS if name in table]]
    verdicts = [_verdict(row) for _, row in p_values.iterrows()]
    if "occurrence_p" in table and table["occurrence_p"].iloc[0] < LEVEL:
        bunched = table["occurrence_dispersion"].iloc[0] > 1
        change = "longer" if bunched else "shorter"
        hint = f": try a {change} window" if record.source.window else ""
        verdicts = [f"{verdict}; occurrences are not Poisson{hint}" for verdict in verdicts]
    return table.assign(verdict=verdicts)


def _occurrence_test(record: Record) -> dict[str, float]:
    """Test whether the number of occurrences per period has the Poisson variance.

    Only the periods in which nearly all vertices have a count are used.
    """
    if record.amounts is None or not {"occurrence", "period"} <= set(record.amounts):
        return {}
    events = record.amounts.sort_values("date") if "date" in record.amounts else record.amounts
    found = events.drop_duplicates("occurrence")["period"].value_counts()
    whole = record.counts.index[record.counts.notna().mean(axis=1) >= _NEARLY_ALL]
    tests = _count_tests(found.reindex(whole, fill_value=0).to_numpy(dtype=float))
    return {"occurrence_dispersion": tests["dispersion"], "occurrence_p": tests["dispersion_p"]}


def _verdict(p_values: pd.Series) -> str:
    faults = dict.fromkeys(_FAULTS[name] for name in p_values.index[p_values < LEVEL])
    if faults:
        return "; ".join(faults)
    if p_values.isna().all():
        return "too few data to test"
    caveat = " in the tests that had enough data" if p_values.isna().any() else ""
    return "no sign of trouble" + caveat


def _count_tests(counts: Array) -> dict[str, float]:
    """Test one vertex's counts for Poisson dispersion and fit, trend and serial correlation.

    Fisher's dispersion test sets (n − 1)·s²/mean against χ²(n − 1). The trend has a t test.
    """
    time = np.flatnonzero(np.isfinite(counts))
    seen = counts[time]
    result = dict.fromkeys(["dispersion", "dispersion_p", "poisson_p", "trend", "trend_p"], np.nan)
    if len(seen) >= 5 and seen.any():
        index = seen.var(ddof=1) / seen.mean()
        chi2, statistic = stats.chi2(len(seen) - 1), index * (len(seen) - 1)
        result["dispersion"], result["poisson_p"] = index, poisson_chi_squared(seen)
        result["dispersion_p"] = 2 * min(chi2.cdf(statistic), chi2.sf(statistic))
        if index > 0:
            line = stats.linregress(time, seen)
            result["trend"], result["trend_p"] = line.slope / seen.mean(), line.pvalue
    return result | {"count_serial_p": ljung_box(counts)}


def poisson_chi_squared(counts: Array) -> float:
    """The p-value of Pearson's chi-squared test that the counts are Poisson.

    Classes are merged until each expects at least 5, and 2 degrees of freedom are lost.
    """
    poisson, tops, reached = stats.poisson(counts.mean()), [], 0.0
    while True:
        top = poisson.ppf(min(reached + 5 / len(counts), 1))
        if not poisson.sf(top) * len(counts) >= 5:
            break
        tops.append(top)
        reached = poisson.cdf(top)
    if len(tops) < 2:
        return np.nan
    expected = len(counts) * np.diff(np.r_[0, poisson.cdf(tops), 1])
    found = np.bincount(np.searchsorted(tops, counts), minlength=len(expected))
    return float(stats.chisquare(found, expected, ddof=1).pvalue)


def ljung_box(series: Array) -> float:
    """The Ljung-Box p-value for serial correlation at min(10, n/5) lags, skipping missing pairs.

    Q = n·(n + 2)·Σ r_k²/n_k, for the autocorrelation r_k of the n_k pairs at the lag k, is χ² with
    a degree for each lag: Ljung and Box (1978), Biometrika 65.
    """
    seen = np.isfinite(series)
    size, lags = int(seen.sum()), min(10, int(seen.sum()) // 5)
    if lags < 1 or np.ptp(series[seen]) == 0:
        return np.nan
    centred = np.where(seen, series - series[seen].mean(), 0)
    terms = [
        (centred[lag:] @ centred[:-lag] / (centred @ centred)) ** 2 / pairs
        for lag in range(1, lags + 1)
        if (pairs := (seen[lag:] & seen[:-lag]).sum())
    ]
    return float(stats.chi2.sf(size * (size + 2) * sum(terms), len(terms))) if terms else np.nan


def _misfit(excess: Array) -> tuple[float, float, float, float]:
    """Fit a GPD: its scale and shape, and the chi-squared and Anderson-Darling statistics.

    With F_i the fitted cdf at the ith least, A² = −n − Σ (2i − 1)·log(F_i·(1 − F_(n+1−i)))/n. For
    its use with a GPD see Choulakian and Stephens (2001), Technometrics 43.
    """
    scale, shape, _ = maximise(excess)
    size, reduced = len(excess), np.sort(excess) / scale
    hazard = np.log1p(np.maximum(shape * reduced, -1 + 1e-12)) / shape if shape else reduced
    cdf, classes = -np.expm1(-hazard), min(int(2 * size**0.4), size // 5)
    found = np.bincount(np.minimum(cdf * classes, classes - 1).astype(int), minlength=classes)
    chi_squared = ((found - size / classes) ** 2).sum() * classes / size
    anderson = -size - np.arange(1, 2 * size, 2) @ (np.log(cdf) - hazard[::-1]) / size
    return scale, shape, chi_squared, anderson


def _gpd_tests(excess: Array, rng: np.random.Generator) -> dict[str, float]:
    """Fit a generalised Pareto distribution to the excesses, and test its goodness of fit.

    The p-values come from a parametric bootstrap with refits, which allows for estimation.
    """
    names = ("gpd_scale", "gpd_shape", "gpd_chi2_p", "gpd_ad", "gpd_ad_p")
    if len(excess) < _FEWEST_EXCESSES:
        return dict.fromkeys(names, np.nan)
    scale, shape, *observed = _misfit(floats(excess))
    # The null distribution has settled by this size, but for the chi-squared test's classes.
    size, gpd = min(len(excess), 5000), stats.genpareto(shape, scale=scale)
    simulated = np.array([_misfit(row)[2:] for row in gpd.rvs((_RESAMPLES, size), rng)])
    chi2_p, ad_p = (1 + (simulated >= observed).sum(axis=0)) / (1 + _RESAMPLES)
    if size < len(excess):
        chi2_p = stats.chi2.sf(observed[0], int(2 * len(excess) ** 0.4) - 2)
    return dict(zip(names, (scale, shape, chi2_p, observed[1], ad_p), strict=True))


def threshold_curves(record: Record, vertex: Hashable) -> pd.DataFrame:
    """The mean residual life and parameter stability plots, as a table.

    Where a GPD holds, the mean excess is linear in the threshold and the shape is constant. See
    Scarrott and MacDonald (2012), REVSTAT 10.
    """
    column = Axis.of("vertex", list(record.counts.columns)).place(vertex, "vertex")
    if record.censored()[column].any():
        raise ValueError(
            f"{vertex!r} has amounts at its limit, which these curves would take for a light tail. "
            "Fit it at several splice points instead, with mp.fit(severity='spliced', splice=...)."
        )
    if record.daily is not None:
        values, days = record.daily.iloc[:, column].to_numpy(), day_numbers(record.daily)
    else:
        floor = 0 if record.thresholds is None else record.thresholds.iloc[column]
        values, days = record.excesses()[column] + floor, None
    ordered = np.sort(values[values > 0])[::-1]
    if len(ordered) < 2 * _FEWEST_EXCESSES:
        raise ValueError(f"{vertex!r} has {len(ordered)} amounts, too few to compare thresholds.")
    most = min(len(ordered) - 1, max(700, 3 * len(record.excesses()[column])))
    rows = {}
    for level in np.unique(ordered[np.geomspace(_FEWEST_EXCESSES, most, 40).astype(int)]):
        peaks = (
            values > level if days is None else clusters(values, days, level, record.source.gap)[1]
        )
        excess = floats(values[peaks] - level)
        if len(excess) >= 10:
            mean, reach = excess.mean(), 1.96 * stats.sem(excess)
            _, shape, best = maximise(excess)
            limits = shape_interval(excess, shape, best)
            rows[level] = (len(excess), mean, mean - reach, mean + reach, shape, *limits)
    names = [
        f"{name}{end}" for name in ("mean_excess", "shape") for end in ("", "_lower", "_upper")
    ]
    return pd.DataFrame.from_dict(rows, "index", columns=["events", *names]).rename_axis(
        "threshold"
    )
