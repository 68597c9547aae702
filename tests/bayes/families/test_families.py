"""Each fitted severity family."""

import numpy as np
import pytest
from helpers.fits import ALPHA, LAM, QUIET, SAMPLE, TOLERANT, TREE, covers, simulated, with_amounts
from scipy import special, stats

import pymc_mpmrf as mp

pytestmark = TOLERANT


def test_the_gpd_posterior_matches_quadrature_near_the_edge_of_its_support():
    events = with_amounts(simulated(12), stats.genpareto(-0.5, scale=3))
    fit = mp.fit(events, TREE, **QUIET)
    excess = events.amounts.query("vertex == 'a'")["amount"].to_numpy() - 10
    shape, log_scale = np.meshgrid(np.linspace(-0.999, 0.6, 500), np.linspace(0, 2.2, 700))
    logp = stats.genpareto.logpdf(excess[:, None, None], shape, scale=np.exp(log_scale)).sum(axis=0)
    logp += stats.beta.logpdf((shape + 1) / 2, 3, 2.5) + stats.norm.logpdf(
        log_scale, np.log(np.median(excess) / np.log(2)), 2
    )
    for name, values in (("shape", shape), ("scale", np.exp(log_scale))):
        draws = fit.idata.posterior[name].sel(vertex="a")
        mean = (special.softmax(logp) * values).sum()
        assert abs(draws.mean() - mean) < 0.1 * draws.std()


@pytest.mark.parametrize(
    ("family", "law", "truth", "pooled"),
    [
        ("gpd", stats.genpareto(0.2, scale=3), {"shape": 0.2, "scale": 3}, True),
        ("exponential", stats.expon(scale=3), {"scale": 3}, False),
        ("lognormal", stats.lognorm(0.7, scale=3), {"sigma": 0.7, "median": 3}, False),
        ("gamma", stats.gamma(2.5, scale=3), {"shape": 2.5, "scale": 3}, True),
    ],
)
@pytest.mark.study
def test_severity_families(family, law, truth, pooled, gpd_fit):
    fit = mp.fit(with_amounts(simulated(), law), TREE, severity=family, pool_shape=pooled, **QUIET)
    for name, value in (truth | {"lam": LAM, "alpha": ALPHA}).items():
        covers(fit, name, value)
    mean = fit.portfolio.thin(200).risk(0)["mean"]
    assert abs(mean.mean() - LAM.sum() * (10 + law.mean())) < 4 * mean.std()
    if family == "gpd":
        assert (
            fit.idata.posterior["shape"].std(SAMPLE) < gpd_fit.idata.posterior["shape"].std(SAMPLE)
        ).all()
