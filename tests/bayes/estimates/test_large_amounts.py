"""The share and the size of the large amounts, which vary by period apart from the small ones."""

import numpy as np
import pandas as pd
import pytest
from helpers.fits import BRIEF, TOLERANT, reloaded, same_risk
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.estimates.large_amounts import signals
from pymc_mpmrf.bayes.model import spec_of

pytestmark = TOLERANT
YEARS = np.arange(2005, 2025)


def book(odds=0.0, size=0.0, seed=0, claims=400):
    """Small claims are under 100 in every year. The large ones' log-odds and log scale move."""
    rng = np.random.default_rng(seed)
    row = np.repeat(np.arange(20), rng.poisson(claims, 20))
    is_large = rng.random(len(row)) < special.expit(-3 + odds + np.zeros(20))[row]
    scale = 100 * np.exp(size + np.zeros(20))[row]
    large = 100 + stats.genpareto(0.5).rvs(len(row), rng) * scale
    amounts = np.where(is_large, large, rng.uniform(10, 40, len(row)))
    return mp.Events.from_claims(pd.DataFrame({"date": YEARS[row], "fire": amounts}))


def signals_of(events):
    return signals(spec_of(mp.build(events, auto=True, splice=70)))


def test_the_signals_measure_the_planted_effects():
    planted = np.tile([0.25, -0.25], 10)
    for place, events in enumerate((book(planted, claims=8000), book(0, planted, claims=8000))):
        slopes = [np.polyfit(planted, own.measured[:, 0], 1)[0] for own in signals_of(events)]
        assert slopes[place] == pytest.approx(1, abs=0.2)
    assert abs(slopes[0]) < 0.15


def test_in_a_steady_book_the_signals_vary_as_their_precision_says():
    """Each mean square has 95 degrees of freedom, and so a standard error of 0.145."""
    found = [signals_of(book(seed=seed)) for seed in range(5)]
    squares = np.mean([[s.measured**2 * s.precision for s in both] for both in found], (0, 2, 3))
    np.testing.assert_allclose(squares, 0.95, atol=0.4)


@pytest.mark.slow
def test_a_growing_share_of_large_claims_is_carried_into_next_year(tmp_path):
    """The prior halves so steep a trend, so the median lags the truth, which its band holds."""
    events, medians = book(0.08 * (YEARS - 2015)), []
    fit = mp.fit(events, auto=True, splice=70, **BRIEF)
    for year in (2007, 2025, 2028):
        passing = fit.portfolio_at(period=year).layer(deductible=100, limit=1e-3)
        lower, median, upper = mp.bands(passing.risk(0, tolerance=1e-2)["mean"] / 1e-3, 0.98).values
        assert lower < 400 * special.expit(-3 + 0.08 * (year - 2015)) < upper
        medians.append(median)
    average = (events.amounts["amount"] > 100).sum() / len(YEARS)
    assert medians[0] < 0.7 * average < 1.3 * average < medians[1] < medians[2]
    same_risk(reloaded(fit, tmp_path).portfolio_at(period=2028), fit.portfolio_at(period=2028))


@pytest.mark.slow
def test_the_years_effects_are_learned_and_not_imposed():
    effects = 0.6 * stats.zscore(np.random.default_rng(1).normal(size=(2, 20)), axis=1)
    wild, steady = (
        mp.fit(events, auto=True, splice=70, **BRIEF).idata.posterior
        for events in (book(*effects), book())
    )
    for name in ("tail_noise_sd", "tail_size_sd"):
        assert wild[name].median() == pytest.approx(0.6, rel=0.4)
        assert steady[name].median() < 0.2
