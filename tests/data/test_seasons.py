"""Seasons in simulated monthly counts."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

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


@given(st.integers(0, 10**6), st.sampled_from([0.3, 5, 5000]), st.sampled_from([3, 1e9]))
def test_growth_volatility_and_the_months_lengths_are_no_season(seed, rate, shape):
    """With another seed, about one run in 15 would meet a false alarm among its 30 records."""
    rng = np.random.default_rng(seed)
    means = rate * MONTHS.days_in_month / 30 * 1.15 ** (np.arange(120) / 12)
    counts = rng.poisson(means * rng.gamma(shape, 1 / shape, 120))[:, None].astype(float)
    assert (seasonal_multiples(counts, np.ones((120, 1)), TIMELINE) == 1).all()
