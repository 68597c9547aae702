"""What ArviZ makes of a fit's log-likelihood and log-prior."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers.fits import BRIEF, TOLERANT, TREE, simulated, with_amounts
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.families import FAMILIES
from pymc_mpmrf.bayes.pointwise import pointwise
from pymc_mpmrf.results.view import fitted_of

pytestmark = TOLERANT


@pytest.mark.parametrize("family", [f for f in FAMILIES.values() if not f.has_splice])
def test_a_familys_density_is_that_of_its_law(family):
    draws = dict(zip(family.parameters, np.array([[[0.3], [1.7]], [[2.0], [0.4]]]), strict=False))
    excess = np.array([0.01, 1, 30])
    expected = family.law(10, **draws).logpdf(10 + excess)
    np.testing.assert_allclose(family.log_density(excess, **draws), expected)


@pytest.mark.slow
@pytest.mark.parametrize("severity", FAMILIES)
def test_many_amounts_are_scored_as_one_by_one(severity, monkeypatch):
    rng, size = np.random.default_rng(0), 900
    claims = pd.DataFrame(
        {
            "date": pd.to_datetime(rng.integers(2001, 2007, size).astype(str)),
            "vertex": rng.choice(["a", "b"], size),
            "amount": (1 + rng.lognormal(2, 1, size)).round().clip(2, 25),
        }
    )
    events = mp.Events.from_claims(
        claims,
        vertex="vertex",
        amount="amount",
        threshold=1,
        limit=25,
        start="2001-01-01",
        end="2006-12-31",
    )
    fit = mp.fit(events, severity=severity, **BRIEF)
    monkeypatch.setattr("pymc_mpmrf.bayes.pointwise._FEW", size)
    scores, fitted = fit.idata.log_likelihood["counts_and_amounts"], fitted_of(fit)
    slow = pointwise(fitted.spec, fitted.posterior, fitted.losses.counts)["counts_and_amounts"]
    np.testing.assert_allclose(scores, slow, rtol=1e-11)


def test_the_amounts_are_scored_by_period(gpd_fit):
    scores, draw = (
        gpd_fit.idata[group].isel(chain=1, draw=7) for group in ("log_likelihood", "posterior")
    )
    amounts = gpd_fit.events.amounts.query("period == 12")
    shape, scale = (draw[name].sel(vertex=list(amounts["vertex"])) for name in ("shape", "scale"))
    both = scores["counts_and_amounts"]
    assert both.sel(observation="amounts, 12") == pytest.approx(
        stats.genpareto.logpdf(amounts["amount"], shape, 10, scale).sum()
    )
    assert both.sel(observation="counts, 12") == scores["counts"].sel(period=12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_compare_tells_families_apart(gpd_fit):
    # Without their periods, the amounts are scored all the same.
    events = with_amounts(simulated(), stats.genpareto(0.35, scale=3))
    events = mp.Events(events.counts, events.amounts.drop(columns="period"), thresholds=10)
    fits = {
        name: mp.fit(events, TREE, severity=name, **BRIEF).idata for name in ("exponential", "gpd")
    }
    excesses = [part.to_numpy() - 10 for _, part in events.amounts.groupby("vertex")["amount"]]
    gain = sum(
        mp.fit_gpd(x, parsimonious=False).log_likelihood + len(x) * (np.log(x.mean()) + 1)
        for x in excesses
    )
    table, of_counts = az.compare(fits), az.compare(fits, var_name="counts")
    assert table.index[0] == "gpd"
    assert abs(table["elpd_diff"]).max() == pytest.approx(gain, rel=0.2)
    assert abs(of_counts["elpd_diff"]).max() < 2
    with pytest.raises(ValueError, match="observations"):
        az.compare(fits | {"counts": mp.fit(events, TREE, severity=None, **BRIEF).idata})


def test_prior_sensitivity(gpd_fit):
    def sensitivity(group):
        if hasattr(az, "psense"):
            return az.psense(gpd_fit.idata, group=group, var_names=["scale", "lam"])["scale"]
        return az.psens(gpd_fit.idata, component=group, var_names=["scale", "lam"])["scale"]

    # The amounts decide the scale, and its wide prior does not.
    assert sensitivity("prior").max() < 0.05 < sensitivity("likelihood").min()


def test_pymc_computes_the_same_densities():
    events = with_amounts(simulated(20), stats.genpareto(0.2, scale=3))
    fit = mp.fit(events, TREE, shared_factor=True, **BRIEF)
    few = fit.idata.isel(draw=slice(3))
    options = {"model": fit.model, "extend_inferencedata": False, "progressbar": False}
    options["compile_kwargs"] = {"mode": "FAST_COMPILE"}
    prior = pm.stats.compute_log_prior(few, **options)
    assert set(few.log_prior.data_vars) == set(prior.data_vars) - {"factor", "share_offset"}
    for name, ours in few.log_prior.data_vars.items():
        np.testing.assert_allclose(ours, prior[name].values.reshape(2, 3, -1).sum(axis=-1))
    amounts = few.log_likelihood["counts_and_amounts"][..., 20:].sum("observation")
    np.testing.assert_allclose(pm.compute_log_likelihood(few, **options)["excess"], amounts)


def test_the_log_prior_follows_resampled_draws():
    counts = simulated(30)
    gaps = np.random.default_rng(0).random(counts.shape) < 0.1
    idata = mp.fit(counts.mask(gaps), "average", **BRIEF).idata
    expected = stats.norm.logpdf(idata.posterior["share_mean"], 0, 1.5)
    np.testing.assert_allclose(idata.log_prior["share_mean"], expected)
