import numpy as np
import pytest
from scipy import stats

from pymc_mpmrf.results import baseline


def test_without_drift_the_baseline_is_students_forecast(monkeypatch):
    monkeypatch.setattr(baseline, "_TRENDS", (0,))
    monkeypatch.setattr(baseline, "_WALKS", (0,))
    logs = np.array([7.1, 7.9, 7.4, 8.2, 7.0, 7.6])
    sample = baseline.baseline_sample(np.arange(-6.0, 0), np.expm1(logs), np.random.default_rng(0))
    law = stats.t(5, logs.mean(), logs.std(ddof=1) * np.sqrt(7 / 6))
    assert stats.kstest(np.log1p(sample), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("trend", "walk"), [(0, 0), (0.1, 0), (0, 0.3)])
def test_the_baseline_is_calibrated_on_series_that_drift(trend, walk):
    """Of 200 years, a fifth are outside the 80% range, give or take 2.8 points."""
    rng, years, pits = np.random.default_rng(1), np.r_[-16:-9, -8:1].astype(float), []
    for _ in range(200):
        steps = rng.normal(0, walk, 16) * np.sqrt(np.diff(years, prepend=-17))
        totals = np.expm1(12 + trend * years + steps.cumsum() + rng.normal(0, 0.2, 16))
        pits.append((baseline.baseline_sample(years[:-1], totals[:-1], rng) < totals[-1]).mean())
    assert np.mean(abs(np.array(pits) - 0.5) > 0.4) == pytest.approx(0.2, abs=0.08)
