"""Own factors: the rule that chooses them, the model, and its fit."""

import numpy as np
import pandas as pd
import pytest
from helpers.books import BOOKS, volatile_events
from helpers.fits import BRIEF, TOLERANT, TREE, reloaded, same_risk, simulated, spec_of
from helpers.portfolios import volatile
from pytensor.compile.mode import Mode
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.choice import choose, why
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.options import ModelOptions
from pymc_mpmrf.frequency.spanning import averaged_log_ratio
from pymc_mpmrf.results.check import with_causes
from pymc_mpmrf.results.checks import _volatility_check
from pymc_mpmrf.results.wording import sentences

pytestmark = [TOLERANT, pytest.mark.slow]
PYTHON = Mode(linker="py", optimizer=None)


def chosen(data, **given):
    unset = {"tree": None, "severity": None, "exposure": None, "covariates": None, "priors": None}
    return choose(data, **unset | given)


def lines(data, **given):
    spec = chosen(data, **given)
    return {spec.tree.vertices[place] for place in spec.volatile}


def test_volatile_lines_are_chosen():
    events = volatile_events("one gamma", 0)
    assert lines(events) == lines(events.counts.iloc[:, ::-1], drift=False) == {"storm"}
    assert "'storm' varies more than the rest" in why(chosen(events).reasons)
    assert lines(volatile_events("two together", 0)) == {"storm", "flood"}
    assert lines(events, own_factors=[]) == set()
    assert lines(events, own_factors="theft") == {"theft"}


def test_drift_a_step_and_a_shared_factor_are_no_volatility():
    """At 2.5% a record, four or more of these 40 would be chosen one time in 50."""
    step = np.where(np.arange(15)[:, None] < 8, [40, 60, 30], [40, 60, 90])
    records = [
        record
        for seed in range(10)
        for record in (
            BOOKS["steady"].events(seed),
            BOOKS["one line grows"].events(seed),
            pd.DataFrame(np.random.default_rng(seed).poisson(step), range(2010, 2025)),
            simulated(20, seed, factor_shape=2),
        )
    ]
    assert sum(bool(lines(record)) for record in records) < 4


def test_an_occurrence_fit_doubts_the_shares_and_names_the_line():
    events = volatile_events("one gamma", 0)
    events.amounts["occurrence"] = range(len(events.amounts))
    spec = chosen(events)
    assert spec.options.occurrences
    assert not spec.options.own_factors
    (check,) = with_causes(_volatility_check(spec), spec.options)
    assert not check.passed
    assert "('storm')" in (text := sentences(check.problem(spec.options)))
    assert "The shares are in doubt" in text
    assert not chosen(events, own_factors=["storm"]).options.occurrences
    with pytest.raises(ValueError, match="does not go with own_factors"):
        spec_of(events, occurrences=True, own_factors=["storm"])


def test_bad_names_are_refused():
    with pytest.raises(ValueError, match=r"own_factors.*'strom'"):
        spec_of(volatile_events("one gamma", 0), own_factors=["strom"])
    with pytest.raises(TypeError, match="auto=True chooses them"):
        spec_of(simulated(), own_factors=True)
    assert ModelOptions(own_factors=[2, 0]) == ModelOptions(own_factors=(0, 2))


@pytest.mark.parametrize("tree", [TREE, None, "average"])
@pytest.mark.parametrize("own", [["b"], ["a", "d"]])
def test_the_likelihood_is_the_definition(tree, own):
    counts = simulated(6).astype(float)
    counts.loc[2, own[0]] = np.nan
    spec = spec_of(counts, tree=tree, own_factors=own, shared_factor=True)
    model, rng = build(spec).model, np.random.default_rng(0)
    point = {name: rng.normal(0, 0.5, x.shape) for name, x in model.initial_point(0).items()}
    named = [*model.free_RVs, *model.deterministics]
    outputs = [*model.replace_rvs_by_values(named), model.datalogp]
    options = {"inputs": model.value_vars, "mode": PYTHON, "on_unused_input": "ignore"}
    *values, found = model.compile_fn(outputs, **options)(point)
    at = {variable.name: value for variable, value in zip(named, values, strict=True)}
    joint, calm = at.get("joint_weight", 0), counts.drop(columns=own).columns
    mixed = np.outer(at["factor"], 1 - joint - at["own_weight"])
    mixed += (
        np.outer(at.get("joint_factor", np.zeros(6)), joint) + at["own_factor"].T * at["own_weight"]
    )
    lam = pd.Series(at["lam"], counts.columns)
    expected = np.nansum(stats.poisson.logpmf(counts[own], mixed * lam[own].values))
    if tree == "average":
        prior, rates = [[at["share_mean"], at["share_spread"]]], np.outer(at["factor"], lam[calm])
        table = np.ascontiguousarray(counts[calm])
        expected += averaged_log_ratio(table, rates, np.array(prior))[0].item()
        expected += stats.poisson.logpmf(table, rates).sum()
    else:
        assert [alpha > 0 for alpha in at["alpha"]] == [not {*e} & {*own} for e in spec.tree.edges]
        assert tree is TREE or (at["alpha"] > 0).sum() == len(calm) - 1
        for factor, (_, row) in zip(at["factor"], counts.iterrows(), strict=True):
            law = mp.CountLaw(spec.tree, factor * lam, at["alpha"])
            expected += law.logpmf(row.mask(row.index.isin(own))).item()
    assert found == pytest.approx(expected)


def shares_of(portfolio, prob=0.995):
    return mp.bands(portfolio.thin(200).risk(0.99, tolerance=3e-3), prob)["share"].squeeze()


def test_the_storm_line_carries_its_own_capital(tmp_path):
    """Its true share is 44%. The 99.5% band misses it by chance one time in 200."""
    fit = mp.fit(volatile_events("one gamma", 0), auto=True, **BRIEF)
    tree, laws = mp.Tree([("motor", "theft"), ("motor", "storm")]), stats.lognorm(0.8, scale=5000)
    truth = volatile(tree, [95, 58, 30], [0, 0], laws, {"storm": (0, 1, 1.5)})
    true = shares_of(truth).sel(vertex="storm", band="median")
    assert true == pytest.approx(0.44, abs=0.005)
    lower, median, upper = shares_of(fit.portfolio).sel(vertex="storm")
    assert lower < true < upper
    # One shared factor charges it 17% or less.
    assert median > 0.25
    assert "an own factor for 'storm'" in repr(fit)
    assert fit.checks["passed"].filter(regex="volatility|dispersion").all()
    assert fit.divergences <= 2
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)
    found = fit.sample_posterior_predictive().posterior_predictive["counts"].var("period")
    low, high = found.sel(vertex="storm").quantile([0.005, 0.995])
    assert low < fit.events.counts["storm"].var() < high
    assert len(mp.plots.tree(fit).collections[0].get_segments()) == 1
    assert len(mp.plots.correlations(fit).collections[1].get_offsets()) == 1


@pytest.mark.study
def test_two_lines_move_together_beside_an_average_over_trees():
    counts, rng = simulated(80), np.random.default_rng(1)
    weather = rng.gamma(2, 1 / 2, 80)
    counts.insert(0, "storm", rng.poisson(20 * weather))
    counts["flood"] = rng.poisson(10 * weather)
    fit = mp.fit(counts, auto=True, drift=False, **BRIEF)
    chances = fit.edge_probabilities
    assert chances.loc[["storm", "flood"]].to_numpy().max() == 0
    assert chances.to_numpy().sum() == pytest.approx(2 * 3)
    correlation = mp.bands(fit.portfolio.counts.correlation(), 0.995).sel(vertex="storm")
    lower, _, upper = correlation.sel(other="flood")
    assert 0.6 < lower < 100 / np.sqrt(220 * 60) < upper
    assert correlation.sel(other="a", band="median") < 0.05
    scores = fit.idata.log_likelihood["counts"][0, 0]
    np.testing.assert_allclose(scores, fit.portfolio.thin(1).counts.logpmf(counts)[0])
