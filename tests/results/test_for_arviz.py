"""ArviZ's predictive checks and comparisons, on saved fits of every kind."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers.fits import BRIEF, TOLERANT, TREE
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp

pytestmark = [TOLERANT, pytest.mark.filterwarnings("ignore::UserWarning")]
KINDS = (
    "v2-amounts",
    "v3-occurrences",
    "v4-drift",
    "v4-own-factors",
    "v4-84ed4ce-claims",
    "v5-claims",
)


@pytest.mark.skipif(not hasattr(az, "loo_score"), reason="These came with ArviZ 1.")
@pytest.mark.parametrize("name", KINDS)
def test_arvizs_checks_run(name):
    fit = mp.load(SAMPLES / f"{name}.nc")
    for statistic in ("total", "count", "largest")[: 2 if fit.events.amounts is None else 3]:
        tree = fit.to_arviz(statistic)
        assert 0.2 < az.loo_pit(tree)[statistic].mean() < 0.8
        assert np.isfinite(az.loo_score(tree).mean)
    for plot in (az.plot_loo_pit, az.plot_ppc_pit, az.plot_ppc_interval, az.plot_ppc_rootogram):
        plot(fit.to_arviz("count") if plot is az.plot_ppc_rootogram else tree)
        plt.close("all")


def test_the_statistics_are_those_of_the_record_and_of_the_draws(gpd_fit):
    amounts = gpd_fit.events.amounts.query("vertex == 'b'").groupby("period")["amount"]
    draws = gpd_fit.idata.posterior.sel(vertex="b")
    lam, law = draws["lam"].values, stats.genpareto(draws["shape"], 10, draws["scale"])
    trees = {name: gpd_fit.to_arviz(name, vertex="b") for name in ("total", "count", "largest")}
    for name, observed in (
        ("total", amounts.sum()),
        ("count", amounts.size()),
        ("largest", amounts.max()),
    ):
        np.testing.assert_allclose(
            trees[name].observed_data[name].sel(period=observed.index), observed
        )
    simulated = {name: tree.posterior_predictive[name] for name, tree in trees.items()}
    assert simulated["count"].mean() == pytest.approx(lam.mean(), rel=0.005)
    assert simulated["total"].mean() == pytest.approx((lam * law.mean()).mean(), rel=0.005)
    assert (simulated["largest"] <= 20).mean() == pytest.approx(
        np.exp(-lam * law.sf(20)).mean(), abs=0.005
    )
    whole = gpd_fit.idata.log_likelihood["counts_and_amounts"].sum("observation")
    np.testing.assert_allclose(trees["total"].log_likelihood["total"].sum("period"), whole)


def test_what_a_fit_cannot_show_is_refused():
    fit = mp.load(SAMPLES / "v4-own-factors.nc")
    with pytest.raises(ValueError, match="'largest'"):
        fit.to_arviz("most")
    with pytest.raises(ValueError, match="nowhere"):
        fit.to_arviz(vertex="nowhere")


def test_the_counts_scores_are_compared_and_extracted_with_or_without_a_severity(gpd_fit):
    fits = {"amounts": gpd_fit, "counts": mp.fit(gpd_fit.events, TREE, severity=None, **BRIEF)}
    table = az.compare({name: fit.idata for name, fit in fits.items()}, var_name="counts")
    assert abs(table["elpd_diff"]).max() < 2
    for fit in fits.values():
        scores = az.extract(fit.idata, group="counts_log_likelihood")
        assert scores.mean() == pytest.approx(fit.idata.log_likelihood["counts"].mean().item())
