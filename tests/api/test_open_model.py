"""The model that `mp.build` gives, and the way back from its draws to a fit."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from helpers.fits import TOLERANT, TREE, same_risk, simulated
from helpers.kinds import LINES, claims, kinds, point_in
from helpers.paths import SAMPLES

import pymc_mpmrf as mp
from pymc_mpmrf.api.fitting import spec_for
from pymc_mpmrf.bayes.backend.compat import groups_of, to_idata
from pymc_mpmrf.bayes.backend.evaluating import NO_COMPILER
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.sampling.density import Density
from pymc_mpmrf.results.view import fitted_of

pytestmark = TOLERANT
#: At `point_in`, as the model of format 4 gave them. They must never move.
RECORDED = json.loads(Path(__file__).with_name("log_densities.json").read_text())
# They are from PyMC 6. PyMC 5 holds some constants in single precision.
NEAR = {"abs": 1e-6 if pm.__version__.startswith("5") else 1e-9, "rel": 0}
PRIORS_OF_FORMAT_4 = fitted_of(mp.load(SAMPLES / "v4-drift.nc")).spec.default_priors
QUIETLY = {"checks": False, "random_seed": 1}


def density_of(data, **options):
    return Density(build(spec_for("fit", data, **options), reusable=True))


@pytest.mark.parametrize("kind", RECORDED)
def test_each_kind_has_its_recorded_log_density_and_no_potential(kind):
    data, options = kinds()[kind]
    today = spec_for("fit", data, **options)
    effects = tuple(effect for effect in today.effects if effect.on != "tails")
    then = replace(today, effects=effects, default_priors=PRIORS_OF_FORMAT_4)
    assert log_densities(then) == pytest.approx([RECORDED[kind]] * 2, **NEAR)
    if today.drift:
        ours, samplers = log_densities(today)
        assert ours == pytest.approx(samplers, **NEAR)


def log_densities(spec):
    """The user's model's, and the sampler's, which has condensed amounts and idle variables."""
    point = point_in(model := build(spec).model)
    assert not model.potentials
    terms = model.compile_logp(sum=False, mode=NO_COMPILER)(point)
    density = Density(build(spec, reusable=True))
    values = [point.get(v.name, x) for v, x in zip(density._inputs, density._starts, strict=False)]
    logp = pytensor.function(density._inputs, density._logp, NO_COMPILER, on_unused_input="ignore")
    return [sum(map(np.sum, terms)), float(logp(*values, *density._data))]


def test_other_numbers_in_a_prior_have_one_form():
    first, second = (
        density_of(claims(), auto=True, priors={"rate_walk_sd": {"median": x}}) for x in (0.1, 0.3)
    )
    assert first.key == second.key is not None
    assert any(not np.array_equal(*pair) for pair in zip(first._data, second._data, strict=True))


def test_other_numbers_of_volatile_lines_years_and_claims_have_one_form():
    books = [(claims(), LINES[:count]) for count in (0, 1, 2, 4)]
    shorter = claims(LINES[:2]).amounts.query("period < 2019")
    shorter = mp.Events.from_claims(
        shorter[["date", "vertex", "amount"]], vertex="vertex", amount="amount", threshold=10
    )
    keys = {density_of(x, auto=True, own_factors=own).key for x, own in [*books, (shorter, [])]}
    assert len(keys) == 1
    assert None not in keys


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["chosen, everything", "average, volatile", "storms"])
def test_pymc_draws_records_like_the_data(kind):
    data, options = kinds()[kind]
    model = mp.build(data, **options)
    found = pm.sample_prior_predictive(
        3, model, random_seed=1, compile_kwargs={"mode": NO_COMPILER}
    )
    for variable in model.observed_RVs:
        drawn, observed = found.prior_predictive[variable.name], found.observed_data[variable.name]
        assert drawn.shape == (1, 3, *observed.shape)
        assert np.isfinite(drawn).all()
    pytest.importorskip("graphviz")
    assert "lam" in pm.model_to_graphviz(model).source


def test_counts_on_a_random_tree_have_the_covariance_of_one():
    """Two of the three pairs are edges, and the third has the product of their correlations."""
    counts = simulated(400).iloc[:, :3]
    fixed = {"lam": np.full(3, 5.0), "share_mean": 0.0, "share_spread": 1e-3}
    model = pm.do(mp.build(counts, "average"), fixed)
    records = pm.draw(model["counts"], 100, random_seed=1, mode=NO_COMPILER)
    pairs = np.array([np.corrcoef(record.T)[np.triu_indices(3, 1)] for record in records])
    assert records.mean() == pytest.approx(5, abs=0.05)
    assert np.sort(pairs).mean(axis=0) @ [1, 0.5, 0.5] == pytest.approx(0.75, abs=0.03)
    assert np.bincount(pairs.argmin(axis=1)).min() > 20


@pytest.mark.parametrize("name", ["v4-84ed4ce-storms", "v4-own-factors", "v4-drift"])
def test_free_draws_alone_give_back_a_released_fit(name):
    """So the deterministic variables, the scores and the log-prior are what they were."""
    fit = mp.load(SAMPLES / f"{name}.nc")
    groups, free = groups_of(fit.idata), [variable.name for variable in fit.model.free_RVs]
    posterior = groups["posterior"][free].isel(vertex=slice(None, None, -1))
    with pytest.warns(mp.MPMRFWarning, match="The chains disagree|effective draws"):
        again = mp.Fit.from_idata(to_idata({"posterior": posterior}), fit.model, **QUIETLY)
    for group in ("posterior", "log_likelihood", "log_prior"):
        for variable, ours in groups_of(again.idata)[group].items():
            # Each draw of an average over trees gets its tree anew.
            if "linked" not in groups["posterior"] or not {variable, group} & {
                "alpha",
                "linked",
                "log_likelihood",
            }:
                np.testing.assert_allclose(
                    ours, groups[group][variable], 1e-7, 1e-6, err_msg=variable
                )


@pytest.mark.slow
def test_a_model_is_changed_sampled_by_pymc_and_brought_back(tmp_path):
    model = pm.do(
        mp.build(simulated(factor_shape=11), TREE, shared_factor=True), {"factor_sd": 0.3}
    )
    with model:
        pm.Normal("survey", model["lam"][0], 0.01, observed=4.5)
    options = {"draws": 200, "tune": 300, "chains": 2, "random_seed": 1, "progressbar": False}
    fit = mp.Fit.from_idata(pm.sample(model=model, nuts_sampler="nutpie", **options), model)
    assert fit.idata.posterior["lam"].sel(vertex="a").mean() == pytest.approx(4.5, abs=0.01)
    np.testing.assert_allclose(fit.idata.posterior["factor_shape"], 1 / 0.09, 1e-6)
    assert fit.model is model
    assert fit.priors.loc["factor_sd", "law"] == "your own: 0.3"
    fit.report(tmp_path / "report.html")
    fit.save(tmp_path / "fit.nc")
    same_risk((loaded := mp.load(tmp_path / "fit.nc")).portfolio, fit.portfolio)
    pd.testing.assert_frame_equal(loaded.priors, fit.priors)
    with pytest.raises(ValueError, match="own code, which made 'factor_sd', 'survey'"):
        _ = loaded.model


def test_draws_of_another_model_are_refused(gpd_fit):
    events, idata = gpd_fit.events, gpd_fit.idata
    for model, message in (
        (mp.build(events, TREE, shared_factor=True), "has no 'factor_sd'"),
        (mp.build(events.counts + 1, TREE), "other data than the model has, in 'counts'"),
        (mp.build(events.counts, TREE), "has .* 'shape'.*, which this model lacks"),
        (pm.Model(), "not one that mp.build made"),
    ):
        with pytest.raises(ValueError, match=message):
            mp.Fit.from_idata(idata, model)


def draws_for(model, fit):
    """The fit's draws of this model's free variables, which stand in for sampling it."""
    names = [variable.name for variable in model.free_RVs]
    return to_idata({"posterior": groups_of(fit.idata)["posterior"][names]})


@pytest.mark.filterwarnings("ignore:Intervention expression:UserWarning")
def test_a_change_that_no_result_would_see_is_refused():
    fit = mp.load(SAMPLES / "v5-claims.nc")
    for change, message in (
        ({"scale": np.ones(3)}, "only reports 'scale'"),
        ({"scale": 2 * fit.model["base_scale"]}, "only reports 'scale'"),
        ({"shape": fit.model["shape"] + 0.1}, "made 'do_shape'"),
        ({"amount_effect": np.zeros((1, 3))}, "restated under the prior of 'amount_effect'"),
    ):
        model = pm.do(fit.model, change)
        with pytest.raises(ValueError, match=message):
            mp.Fit.from_idata(draws_for(model, fit), model)


@pytest.mark.filterwarnings("ignore::pymc_mpmrf.MPMRFWarning")
def test_an_observed_parameter_keeps_its_value():
    fit = mp.load(SAMPLES / "v4-84ed4ce-storms.nc")
    model = pm.observe(fit.model, {"factor_sd": 0.25})
    again = mp.Fit.from_idata(draws_for(model, fit), model, **QUIETLY)
    np.testing.assert_allclose(again.idata.posterior["factor_shape"], 16, 1e-6)
    assert again.priors.loc["factor_sd", "law"].endswith("observed as 0.25")


def test_build_takes_the_options_of_the_model_alone():
    with pytest.raises(TypeError, match=r"build has no option 'drifts'\. Did you mean 'drift'"):
        mp.build(simulated(), drifts=True)
    with pytest.raises(TypeError, match="no option 'chains'"):
        mp.build(simulated(), chains=2)


def test_the_priors_portfolio_has_the_moments_that_they_imply():
    priors = {"lam": {"law": "Gamma", "mu": 10, "sigma": 1}, "share_mean": {"mu": 0, "sigma": 1e-6}}
    priors["share_spread"] = {"median": 1e-3}
    prior = mp.prior(simulated().iloc[:, :3], "average", priors=priors, random_seed=1)
    share = prior.draws["alpha"].sum("edge") / 2
    assert 0.44 < share.mean() < 0.5
    assert prior.draws["linked"].mean(("chain", "draw")).values == pytest.approx(2 / 3, abs=0.08)
    mean = prior.portfolio.risk(0.99)["mean"]
    assert (mean.mean(), mean.std()) == pytest.approx((30, 3**0.5), abs=0.25)
    again = mp.prior(simulated().iloc[:, :3], "average", priors=priors, random_seed=1)
    xr.testing.assert_equal(again.draws, prior.draws)


@pytest.mark.slow
def test_the_priors_of_the_chosen_model_give_a_capital():
    prior = mp.prior(claims(LINES[:3]), auto=True, draws=40, random_seed=1)
    risk = prior.portfolio.risk(0.99)
    assert (risk["TVaR"] > risk["VaR"]).all()
    assert risk["VaR"].max() > 5 * risk["VaR"].min()
