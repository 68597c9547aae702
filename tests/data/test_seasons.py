"""Seasons in simulated monthly counts."""

import numpy as np
import pandas as pd
import pytest

from pymc_mpmrf.data.seasons import seasonal_multiples
from pymc_mpmrf.data.timeline import Timeline

MONTHS = pd.period_range("2015-01", "2024-12", freq="M")
TIMELINE, WAVE = Timeline.of(MONTHS), 1 + 0.6 * np.cos(np.arange(120) * np.pi / 6)


def test_the_multiples_are_the_true_ones_unless_the_exposure_has_them():
    counts = np.random.default_rng(0).poisson(np.c_[50 * WAVE, np.full(120, 50)]).astype(float)
    counts[5:9] = np.nan
    found = seasonal_multiples(counts, np.ones((120, 2)), TIMELINE)
    np.testing.assert_allclose(found, np.c_[WAVE, np.ones(120)], rtol=0.2)
    assert (found[:, 1] == 1).all()
    assert (seasonal_multiples(counts, np.c_[WAVE, np.ones(120)], TIMELINE) == 1).all()


@pytest.mark.parametrize("rate", [0.3, 5, 5000])
@pytest.mark.parametrize("shape", [3, 1e9])
def test_growth_volatility_and_the_months_lengths_are_no_season(rate, shape):
    """At the test's level of 0.2%, four of 200 records would have one about one time in 1,000."""
    rng, means = np.random.default_rng(0), rate * MONTHS.days_in_month.to_numpy() / 30
    means = means * 1.15 ** (np.arange(120) / 12) * rng.gamma(shape, 1 / shape, (200, 120))
    records = rng.poisson(means)[..., None].astype(float)
    found = [seasonal_multiples(counts, np.ones((120, 1)), TIMELINE) for counts in records]
    assert (np.array(found) != 1).any(axis=(1, 2)).sum() < 4
