"""Covariates of the amounts, and effects of a user's own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers.fits import BRIEF, TOLERANT, covers, reloaded, same_risk
from helpers.kinds import point_in
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compat import to_idata
from pymc_mpmrf.bayes.backend.evaluating import NO_COMPILER

pytestmark = TOLERANT
YEARS = pd.RangeIndex(1985, 2025)
HEAT = pd.Series(np.random.default_rng(0).normal(15, 1, 40), YEARS, name="heat")
SLOPES = {"a": 0.4, "b": 0.0}
WARM = {"covariates": {"heat": 16.5}}


def events():
    """Simulated: twenty claims a year in each line, with lognormal excesses of sigma 0.5."""
    rng, parts = np.random.default_rng(1), []
    for line, slope in SLOPES.items():
        year = np.repeat(YEARS, rng.poisson(20, 40))
        amount = 10 + rng.lognormal(2 + slope * (HEAT[year].to_numpy() - 15), 0.5)
        parts.append(pd.DataFrame({"date": year, "vertex": line, "amount": amount}))
    return mp.Events.from_claims(pd.concat(parts), vertex="vertex", amount="amount", threshold=10)


@pytest.fixture(scope="module")
def fit():
    return mp.fit(events(), severity="lognormal", amount_covariates=HEAT[::-1], **BRIEF)


class Heat(mp.Effect):
    on = "amounts"

    def term(self, data):
        slope = pm.Normal("standard_amount_effect", 0, 0.3, dims="vertex") / HEAT.std(ddof=0)
        return (data[["heat"]].to_numpy() - HEAT.mean()) * slope

    def value(self, posterior, data):
        slope = posterior["standard_amount_effect"] / HEAT.std(ddof=0)
        return slope * (data["heat"].to_xarray() - HEAT.mean())


class Growth(mp.Effect):
    def term(self, data):
        return pm.Normal("growth", 0, 0.1) * (data.index.to_numpy()[:, None] - 2005)

    def value(self, posterior, data):
        return posterior["growth"] * (data.index.to_series().to_xarray() - 2005)


@pytest.mark.slow
def test_the_capital_of_a_warmer_year_is_the_true_one(fit, tmp_path):
    covers(fit, "amount_effect", np.array([[*SLOPES.values()]]))
    # With the years' differences left in, the first line's sigma would be 0.6.
    covers(fit, "sigma", 0.5)
    law = stats.lognorm(0.5, 10, np.exp(2 + 1.5 * np.array([*SLOPES.values()])))
    truth = mp.Portfolio(fit.tree, 20, 0, law).risk(0.99)["TVaR"].item()
    warm = fit.portfolio_at(**WARM).thin(100).risk(0.99)["TVaR"]
    usual = fit.portfolio_at(covariates={"heat": 15}).thin(100).risk(0.99)["TVaR"]
    assert abs(warm.mean() - truth) < 3 * warm.std() < truth - usual.mean()
    same_risk(fit.portfolio_at(period=2001), fit.portfolio_at(covariates={"heat": HEAT[2001]}))
    same_risk(reloaded(fit, tmp_path).portfolio_at(**WARM), fit.portfolio_at(**WARM))
    assert not [problem for problem in fit.problems if "Fit again" not in problem]
    with pytest.raises(ValueError, match=r"portfolio_at\(covariates={'heat': ...}\)"):
        _ = fit.portfolio


@pytest.mark.slow
def test_a_built_in_effect_is_rebuilt_through_the_public_one(fit, tmp_path):
    model = mp.build(events(), severity="lognormal", effects=[Heat(HEAT)])
    point = point_in(model)
    logp = model.compile_logp(mode=NO_COMPILER)(point)
    point["standard_amount_effect"] = point["standard_amount_effect"][None]
    assert logp == pytest.approx(fit.model.compile_logp(mode=NO_COMPILER)(point), abs=1e-8)
    draws = xr.Dataset(fit.idata.posterior.data_vars).squeeze("amount_covariate", drop=True)
    draws = draws.drop_vars("amount_effect")
    own = mp.Fit.from_idata(to_idata({"posterior": draws}), model, checks=False)
    ours, theirs = (x.portfolio_at(**WARM).thin(5).risk()["TVaR"] for x in (own, fit))
    np.testing.assert_allclose(ours, theirs, 1e-6)
    own.save(tmp_path / "fit.nc")
    loaded = mp.load(tmp_path / "fit.nc")
    same_risk(loaded.portfolio_at(period=2001), own.portfolio_at(period=2001))
    with pytest.raises(ValueError, match="Heat was your own code"):
        loaded.portfolio_at(**WARM)


@pytest.mark.slow
def test_an_effect_on_the_rates_reaches_the_next_period_and_the_file(tmp_path):
    truth = 30 * np.exp(0.03 * (np.arange(1985, 2031) - 2005))
    counts = pd.DataFrame({"a": np.random.default_rng(0).poisson(truth[:40])}, YEARS)
    fit = mp.fit(counts, effects=[Growth()], **BRIEF)
    for period, expected in ((None, truth[40]), (2030, truth[45]), (1990, truth[5])):
        lam = fit.portfolio_at(period=period).counts.lam
        assert abs(lam.mean() - expected) < 3 * lam.std() < 0.2 * expected
    last = fit.portfolio_at(period=2024).counts.logpmf(counts.loc[2024])
    np.testing.assert_allclose(fit.idata.log_likelihood["counts"].sel(period=2024), last)
    assert fit.priors.loc["growth", "law"] == "your own: Normal(0, 0.1)"
    loaded = reloaded(fit, tmp_path)
    same_risk(loaded.portfolio, fit.portfolio)
    with pytest.raises(ValueError, match="own code, which made 'Growth'"):
        _ = loaded.model


def test_a_value_that_is_not_the_term_is_refused():
    class Recentred(Growth):
        def value(self, posterior, data):
            years = data.index.to_series().to_xarray()
            return posterior["growth"] * (years - years.mean() - 0.5)

    with pytest.raises(ValueError, match="value of Recentred is not its term"):
        mp.prior(events().counts, effects=[Recentred()], draws=5)


def test_var_names_must_keep_an_effects_variables():
    with pytest.raises(ValueError, match="leaves out 'Growth', 'growth'"):
        mp.fit(events().counts, effects=[Growth()], var_names=["lam", "alpha"])


def test_amounts_of_a_period_without_counts_are_warned_of():
    whole = events()
    counts = whole.counts.astype(float)
    counts.loc[1985] = np.nan
    with pytest.warns(mp.MPMRFWarning, match=f"{whole.counts.loc[1985].sum():.0f} amounts are"):
        mp.build(mp.Events(counts, whole.amounts, thresholds=10), amount_covariates=HEAT)


def test_a_term_whose_axis_is_unclear_is_refused():
    class Flat(Growth):
        def term(self, data):
            return pm.Normal("growth", dims="vertex")

    with pytest.raises(ValueError, match=r"must be \(period, vertex\)"):
        mp.build(events().counts, effects=[Flat()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amount_covariates": HEAT, "severity": None}, "needs a fitted severity"),
        ({"amount_covariates": HEAT[1:]}, "amount_covariates has nothing for the period 1985"),
        ({"amount_covariates": HEAT.mask(YEARS == 1990)}, "'heat' in period 1990"),
        ({"amount_covariates": HEAT, "covariates": HEAT + 1}, "Two covariates are called 'heat'"),
    ],
)
def test_wrong_covariates_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mp.build(events(), **options)
