import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers.fits import (
    QUIET,
    SAMPLE,
    TOLERANT,
    TREE,
    reloaded,
    simulated,
    with_amounts,
)
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compat import compare
from pymc_mpmrf.results.view import fitted_of

pytestmark = TOLERANT


def test_the_irish_counts(irish_counts):
    with pytest.warns(mp.MPMRFWarning, match="likely too low") as caught:
        plain = mp.fit(irish_counts.dropna(), random_seed=1, progressbar=False)
    assert any(
        "variance of the total count" in str(w.message) and "shared_factor" in str(w.message)
        for w in caught
    )
    assert plain.convergence["r_hat"].max() <= 1.01
    assert plain.divergences == 0
    shared = mp.fit(irish_counts.dropna(), shared_factor=True, **QUIET)
    # Heavy rain has become more frequent at these gauges, which no steady model explains.
    assert list(shared.checks.index[~shared.checks["passed"]]) == ["trend of the counts"]
    totals = irish_counts.dropna().sum(axis=1)
    assert stats.linregress(totals.index, totals).pvalue < 0.03  # the checks' stated rate
    independent = mp.fit(irish_counts.dropna(), "independent", **QUIET)
    scores = compare(
        {"plain": plain.idata, "shared": shared.idata, "independent": independent.idata}
    )
    assert list(scores.index) == ["shared", "plain", "independent"]
    # The two maxima are 4.7 apart, and the factor costs about one parameter.
    assert scores.loc["plain", "difference"] == pytest.approx(-3.7, abs=1.5)
    assert az.compare({"plain": plain.idata, "shared": shared.idata}).index[0] == "shared"


def test_arviz_and_pymc_work_on_the_result(gpd_fit):
    assert {"lam[a]", "alpha[b-d]", "shape[c]"} <= set(az.summary(gpd_fit.idata).index)
    assert az.loo(gpd_fit.idata, pointwise=True).pareto_k.max() < 0.7
    plt.close("all")
    az.plot_trace(gpd_fit.idata, var_names=["alpha"])
    lines = [line.get_ydata() for ax in plt.gcf().axes for line in ax.lines]
    plt.close("all")
    chain = gpd_fit.idata.posterior["alpha"].sel(chain=2, edge="b-d")
    assert any(np.array_equal(line, chain) for line in lines)
    few = gpd_fit.idata.isel(draw=slice(50))
    predicted = pm.sample_posterior_predictive(few, gpd_fit.model, random_seed=1, progressbar=False)
    # Each simulated record follows its own draw's rates, not fresh ones from the prior.
    surprise = predicted.posterior_predictive["counts"].mean("period") - few.posterior["lam"]
    assert abs(surprise).mean() < 0.3
    assert predicted.posterior_predictive["excess"].median() == pytest.approx(2.23, rel=0.15)
    with gpd_fit.model:
        assert abs(pm.sample_prior_predictive(50, random_seed=1).prior["shape"]).max() < 1


def test_same_seed_same_answer_and_the_unit_does_not_matter(gpd_fit):
    xr.testing.assert_identical(
        mp.fit(gpd_fit.events, TREE, **QUIET).idata.posterior["lam"],
        gpd_fit.idata.posterior["lam"],
    )
    rerooted = mp.Tree(TREE.edges[::-1], list("dcba"))
    other = mp.fit(
        with_amounts(simulated(), stats.genpareto(0.2, scale=3), unit=1e6), rerooted, **QUIET
    )
    bands = [mp.bands(fit.portfolio.risk(0.9))["contribution"] for fit in (gpd_fit, other)]
    np.testing.assert_allclose(bands[1].sel(vertex=list("abcd")), 1e6 * bands[0], rtol=0.02)


def test_own_priors_and_pymc_options(tmp_path):
    def hierarchical(name, dims):
        return pm.Truncated(name, pm.Gamma.dist(2, 1), lower=8, dims=dims)

    fit = mp.fit(
        simulated(10), priors={"lam": hierarchical}, nuts_sampler="pymc", cores=1, chains=2, **QUIET
    )
    assert fit.idata.posterior["lam"].min() > 8
    with pytest.raises(ValueError, match="your own code"):
        reloaded(fit, tmp_path).model  # noqa: B018


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": simulated().assign(c=np.nan)}, "'c' is missing in every period"),
        ({"data": simulated().assign(c=2.7)}, "2.7 for vertex 'c'"),
        ({"data": simulated().assign(c="x")}, "'x' in column 'c'"),
        ({"tree": [("a", "b")]}, "unknown vertex 'c'"),
        ({"tree": "mean"}, "'average'"),
        ({"severity": "gpd"}, "no amounts"),
        ({"priors": {"rate": pm.Gamma.dist(1, 1)}}, "no prior 'rate'"),
        ({"exposure": pd.Series(1.0, range(59))}, "nothing for the period 59"),
        ({"exposure": pd.Series(0.0, range(60))}, "exposure is 0 for 'a' in period 0"),
        ({"covariates": pd.DataFrame({"x": np.nan}, range(60))}, "no finite value for 'x'"),
        (
            {"data": with_amounts(simulated(), stats.expon()), "severity": stats.expon()},
            "whole amount",
        ),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        mp.fit(**{"data": simulated(), **options})


@pytest.mark.parametrize("name", ["gpd_fit", "storm_fit"])
def test_the_posterior_predictive(request, name, tmp_path):
    """Each draw's counts have that draw's rates: 5 standard errors are never passed by chance."""
    fit = mp.Fit(fitted_of(request.getfixturevalue(name)))
    counts = fit.sample_posterior_predictive().posterior_predictive["counts"]
    observed, lam = fit.idata.observed_data["counts"], fit.idata.posterior["lam"]
    xr.align(counts, observed, lam, join="exact")
    scores = (counts.mean("period") - lam) / np.sqrt(lam / counts.sizes["period"])
    assert (abs(scores.mean(SAMPLE)) < 5 / np.sqrt(lam[..., 0].size)).all()
    np.testing.assert_allclose(scores.std(SAMPLE), 1, atol=0.2)
    again = fit.sample_posterior_predictive(random_seed=2).posterior_predictive["counts"]
    assert (again != counts).any()
    xr.testing.assert_equal(reloaded(fit, tmp_path).idata.posterior_predictive["counts"], again)
    (getattr(az, "plot_ppc_tstat", None) or az.plot_bpv)(fit.idata, t_stat="std")
    plt.close("all")


def test_the_draws_of_a_fit_with_amounts_are_not_quietly_taken_for_counts(gpd_fit):
    for fit in (gpd_fit, mp.load(SAMPLES / "v1-amounts.nc")):
        with pytest.warns(mp.MPMRFWarning, match="numbers of events"):
            mp.Portfolio.from_posterior(fit.idata, fit.tree)
    mp.Portfolio.from_posterior(gpd_fit.idata, gpd_fit.tree, stats.expon())


def test_any_seed_works_and_arviz_sees_the_trees_depth(gpd_fit, tmp_path):
    fits = [mp.fit(gpd_fit.events, TREE, **QUIET | {"random_seed": 2**n}) for n in (100, 100, 101)]
    first, again, other = (fit.idata.posterior["lam"].values for fit in fits)
    assert (first == again).all()
    assert not (first == other).any()
    assert reloaded(fits[0], tmp_path).settings["random_seed"] == 2**100
    drawn = fits[0].idata.sample_stats
    assert not drawn["reached_max_treedepth"].any()
    assert drawn["tree_depth"].max() < 10
