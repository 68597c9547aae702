"""The posterior of the counts, against quadrature, enumeration and the truth."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import slow
from helpers.fits import (
    ALPHA,
    LAM,
    QUIET,
    SAMPLE,
    TOLERANT,
    TREE,
    covers,
    reloaded,
    same_risk,
    simulated,
)
from helpers.slow import all_trees
from scipy import special, stats

import pymc_mpmrf as mp

pytestmark = TOLERANT


def test_the_posterior_of_a_pair_matches_quadrature():
    pair, counts = mp.Tree([("a", "b")]), simulated(25)[["a", "b"]]
    fit = mp.fit(
        counts, priors={"lam": pm.Gamma.dist(2, 0.3), "share": pm.Beta.dist(1, 1)}, **QUIET
    )
    grid = np.array(
        list(
            itertools.product(
                np.linspace(2, 7, 26), np.linspace(3, 9, 31), np.arange(0.02, 1, 0.04)
            )
        )
    )
    alpha = grid[:, 2:] * mp.alpha_max(grid[:, :2], pair)
    logp = mp.CountLaw(pair, grid[:, :2], alpha).logpmf(counts).values.sum(axis=1)
    weights = special.softmax(logp + stats.gamma.logpdf(grid[:, :2], 2, scale=1 / 0.3).sum(axis=1))
    drawn = np.dstack([fit.idata.posterior[n] for n in ("lam", "alpha")])
    exact = np.c_[grid[:, :2], alpha]
    spread = np.sqrt(np.diag(np.cov(exact.T, aweights=weights, ddof=0)))
    np.testing.assert_allclose((drawn.mean(axis=(0, 1)) - weights @ exact) / spread, 0, atol=0.1)
    np.testing.assert_allclose(drawn.std(axis=(0, 1)), spread, rtol=0.07)


def test_gaps_enter_the_likelihood_as_the_observed_cells(tmp_path):
    counts = simulated(40).mask(np.random.default_rng(0).random((40, 4)) < 0.2)
    counts.iloc[3] = np.nan
    fit = mp.fit(counts, TREE, severity=stats.gamma([1, 2, 3, 4]), **QUIET)
    lam, alpha = (fit.idata.posterior[name].values[2, 5] for name in ("lam", "alpha"))
    expected = [
        slow.logpmf_with_gaps(TREE, lam, alpha, row, 26)
        for row in counts.dropna(how="all").to_numpy()
    ]
    np.testing.assert_allclose(fit.idata.log_likelihood["counts"][2, 5], expected, atol=1e-6)
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)


def test_one_vertex_a_constant_column_and_large_counts():
    alone = mp.fit(pd.DataFrame({"a": [3, 5, 4]}), **QUIET).idata.posterior["lam"]
    assert alone.mean() == pytest.approx(13 / (3 + 3 / 12.5), rel=0.03)
    assert mp.fit(simulated().assign(none=0, two=2), **QUIET).divergences == 0
    covers(mp.fit(simulated(20, lam=15_000 * LAM), TREE, **QUIET), "lam", 15_000 * LAM)


def test_the_shared_factor_is_found_or_shrinks_away(tmp_path):
    fit = mp.fit(simulated(150, factor_shape=6), TREE, shared_factor=True, **QUIET)
    covers(fit, "factor_sd", 6**-0.5)
    covers(fit, "alpha", ALPHA)
    lam, alpha, shape = (
        fit.idata.posterior[n].values[0, 0] for n in ("lam", "alpha", "factor_shape")
    )
    expected = mp.CountLaw(TREE, lam, alpha, factor_shape=shape).logpmf(fit.events.counts)
    np.testing.assert_allclose(fit.idata.log_likelihood["counts"][0, 0], expected)
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)
    plain = mp.fit(simulated(150), TREE, shared_factor=True, **QUIET)
    assert plain.idata.posterior["factor_sd"].median() < 0.12


@pytest.mark.parametrize(
    ("width", "gaps", "factor"),
    [
        (4, 0, False),
        (5, 0, False),
        (4, 12, False),
        pytest.param(4, 3, True, marks=pytest.mark.study),
    ],
)
@pytest.mark.slow
def test_tree_average_matches_enumeration(width, gaps, factor, tmp_path):
    """The reference weighs every tree by importance sampling with the exact likelihood."""
    rng = np.random.default_rng(3)
    counts = simulated(25, seed=4).assign(e=rng.poisson(4, 25)).iloc[:, :width].astype(float)
    counts.iloc[:gaps, 1] = np.nan
    priors = {"lam": pm.Gamma.dist(2, 0.4)}
    fit = mp.fit(
        counts, "average", shared_factor=factor, priors=priors, chains=2, tune=200, **QUIET
    )
    size = 2000 if width == 5 or factor else 6000
    proposal = stats.gamma(counts.sum() / 2, scale=2 / counts.count())
    lam = proposal.rvs((size, width), rng)
    base = (stats.gamma.logpdf(lam, 2, scale=2.5) - proposal.logpdf(lam)).sum(axis=1)
    logits = rng.normal(0, 1.5, (size, 1)) + rng.lognormal(
        np.log(0.5), 0.5, (size, 1)
    ) * rng.normal(size=(size, width - 1))
    shape = rng.exponential(0.25, size) ** -2 if factor else None
    chance, totals = np.zeros((width, width)), np.zeros(2)
    for edges in all_trees(width):
        tree = mp.Tree(edges, range(width))
        alpha = special.expit(logits) * mp.alpha_max(lam, tree)
        law = mp.CountLaw(tree, lam, alpha, factor_shape=shape)
        weights = np.exp(base + law.logpmf(counts.to_numpy()).values.sum(axis=1) + 200)
        chance[tuple(np.transpose(edges))] += weights.sum()
        totals += weights.sum(), weights @ law.covariance().values.sum(axis=(1, 2))
    np.testing.assert_allclose(fit.edge_probabilities, (chance + chance.T) / totals[0], atol=0.06)
    assert fit.portfolio.risk(0)["variance"].mean() == pytest.approx(
        totals[1] / totals[0], rel=0.04
    )
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)
    draw = fit.idata.posterior.isel(chain=1, draw=9)
    edges = [name.split("-") for name in draw["edge"].values[draw["linked"] == 1]]
    one = mp.Portfolio(
        mp.Tree(edges, counts.columns),
        draw["lam"],
        draw["alpha"].values[draw["linked"] == 1],
        factor_shape=draw.get("factor_shape"),
    )
    np.testing.assert_allclose(
        fit.portfolio.risk()["contribution"][1, 9], one.risk()["contribution"], rtol=1e-8
    )


def test_tree_average_refuses_what_it_cannot_make_exact(data):
    counts = pd.read_csv(data / "ireland" / "counts_q98.csv", index_col=0)
    with pytest.raises(ValueError, match="cannot be made exact"):
        mp.fit(
            counts.mask(np.random.default_rng(0).random(counts.shape) < 0.4),
            "average",
            chains=1,
            tune=100,
            draws=200,
            **QUIET,
        )


def test_exposure_and_covariates(tmp_path):
    rng, years = np.random.default_rng(0), pd.RangeIndex(1941, 2021)
    exposure = pd.DataFrame(rng.uniform(50, 200, (80, 4)), years, list("abcd"))
    covariates = pd.DataFrame(
        {"year": years, "phase": pd.Categorical(rng.choice([1, 7], 80))}, years
    )

    def rates(exposure, year, phase):
        return LAM / 100 * exposure * np.exp(0.01 * (year - 1980) + 0.3 * (phase == 7))

    lam = np.array([rates(exposure.loc[y].to_numpy(), *covariates.loc[y]) for y in years])
    counts = mp.CountLaw(TREE, lam, 0.6 * mp.alpha_max(lam, TREE)).simulate(1, random_seed=0)
    counts = pd.DataFrame(counts.squeeze(), years, list("abcd"))
    exposure.iloc[0, 0] = counts.iloc[0, 0] = 0
    fit = mp.fit(counts, exposure=exposure.iloc[::-1, ::-1], covariates=covariates[::-1], **QUIET)
    assert fit.tree.hamming(TREE) == 0
    assert fit.checks["passed"].all()
    covers(fit, "effect", np.array([[0.01], [0.3]]))
    covers(fit, "share", 0.6)
    at = {
        "exposure": {"d": 10, "c": 300, "b": 100, "a": 900},
        "covariates": {"phase": 7, "year": 2021},
    }
    future = fit.portfolio_at(**at).counts.lam
    assert (
        abs(future.mean(SAMPLE) - rates(np.array([900, 100, 300, 10]), 2021, 7))
        < 4 * future.std(SAMPLE)
    ).all()
    last = fit.portfolio_at(exposure=exposure.loc[2020], covariates=covariates.loc[2020]).counts
    np.testing.assert_allclose(
        fit.idata.log_likelihood["counts"].sel(period=2020), last.logpmf(counts.loc[2020])
    )
    same_risk(reloaded(fit, tmp_path).portfolio_at(**at), fit.portfolio_at(**at))
    with pytest.raises(ValueError, match="portfolio_at"):
        fit.portfolio  # noqa: B018
    with pytest.warns(mp.MPMRFWarning, match="'year' is far outside"):
        fit.portfolio_at(exposure=1, covariates={"year": 21, "phase": 1})
    with pytest.raises(ValueError, match="never 'damp'"):
        fit.portfolio_at(exposure=1, covariates={"year": 1, "phase": "damp"})
