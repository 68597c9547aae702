"""Fitting the occurrences, on simulated records and on the Irish storms."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers.fits import BRIEF, QUIET, TOLERANT, covers, reloaded, same_risk, spec_of
from helpers.storms import EXPONENTIAL, REFERENCE
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.occurrences import likelihood_data, log_likelihood
from pymc_mpmrf.risk.portfolio import loss_model_of

pytestmark = TOLERANT
SPAN = {"start": "1901-01-01", "end": "1904-12-31"}
FEW = mp.Events.from_claims(REFERENCE.table(EXPONENTIAL, np.ones(4), seed=1), **SPAN)


def by_enumeration(model, events, laws):
    """Each period's log-likelihood, and the part of it that is the amounts' own densities."""
    whole = pd.Series(-model.visible([]), events.counts.index)
    densities = 0.0
    for _, rows in events.amounts.groupby("occurrence"):
        places = [model.tree.vertices.index(v) for v in rows["vertex"]]
        pairs = list(zip(places, rows["amount"], strict=True))
        own = sum(laws[v].logpdf(x) for v, x in pairs)
        whole[rows["period"].iloc[0]] += own + model.log_rate(
            {v: laws[v].sf(x) for v, x in pairs}, []
        )
        densities += own
    return whole, densities


def test_the_truth_is_recovered(storm_fit):
    assert storm_fit.tree == REFERENCE.tree
    for name in ("lam", "alpha", "hit", "loading"):
        covers(storm_fit, name, getattr(REFERENCE, name))
    covers(storm_fit, "scale", [10, 20, 30])
    assert storm_fit.divergences <= 2
    # 21 checks at up to 3% each: three or more fail at most once in 40 times.
    assert len(storm_fit.checks) == 21
    assert (~storm_fit.checks["passed"]).sum() < 3


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_pointwise_scores(storm_fit):
    draw = {name: array.values[0, 0] for name, array in storm_fit.idata.posterior.data_vars.items()}
    model = replace(REFERENCE, **{name: draw[name] for name in ("lam", "alpha", "hit", "loading")})
    laws = [stats.genpareto(c, 5, s) for c, s in zip(draw["shape"], draw["scale"], strict=True)]
    early = storm_fit.events.amounts.query("period < 1911")
    expected, _ = by_enumeration(model, mp.Events(storm_fit.events.counts[:10], early), laws)
    scores = storm_fit.idata.log_likelihood["occurrences"]
    np.testing.assert_allclose(scores[0, 0, :10], expected, atol=1e-4)
    assert az.loo(storm_fit.idata, pointwise=True).pareto_k.shape == (150,)


def test_it_saves_and_loads(storm_fit, tmp_path):
    other = reloaded(storm_fit, tmp_path)
    same_risk(other.portfolio.thin(2), storm_fit.portfolio.thin(2))
    assert "the occurrence model" in repr(other.portfolio)


def occurrences_term(model):
    term = model.logp(model["occurrences"])
    term.name = "occurrences"
    return term


@pytest.mark.parametrize(
    ("severity", "law"),
    [
        ("gpd", lambda p: stats.genpareto(p["shape"], scale=p["scale"])),
        ("exponential", lambda p: stats.expon(scale=p["scale"])),
        ("lognormal", lambda p: stats.lognorm(p["sigma"], scale=p["median"])),
        ("gamma", lambda p: stats.gamma(p["shape"], scale=p["scale"])),
        (stats.weibull_min(1.2, scale=20), lambda p: stats.weibull_min(1.2, scale=20)),
    ],
)
def test_each_severity_enters_rightly(severity, law):
    spec = spec_of(FEW, tree=REFERENCE.tree, severity=severity, occurrences=True)
    model, rng = build(spec).model, np.random.default_rng(0)
    named = [*model.free_RVs, *model.deterministics, occurrences_term(model)]
    point = {name: x + rng.normal(0, 0.1, x.shape) for name, x in model.initial_point(0).items()}
    outputs = model.compile_fn(
        model.replace_rvs_by_values(named), inputs=model.value_vars, mode=Mode("py", None)
    )(point)
    found = {variable.name: value for variable, value in zip(named, outputs, strict=True)}
    own = replace(REFERENCE, **{name: found[name] for name in ("lam", "alpha", "hit", "loading")})
    draws = [{n: x[v] for n, x in found.items() if x.shape == (3,)} for v in range(3)]
    whole, densities = by_enumeration(own, FEW, [law(p) for p in draws])
    assert found["occurrences"] == pytest.approx(whole.sum() - densities, abs=1e-4)
    if family := spec.options.family:
        given = {name: draws[0][name] for name in family.parameters}
        assert family.log_survival(7.0, **given) == pytest.approx(law(draws[0]).logsf(7))


def close_gauges(years):
    """Their amounts are all but equal, and are GPD over 40 with the shape 0.25 and the scale 60."""
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(1, years + 1), rng.poisson(4, years))
    sizes = stats.genpareto.rvs(0.25, scale=60, size=(len(year), 1), random_state=rng)
    amounts = 40 + sizes * rng.lognormal(0, 0.03, (len(year), 3))
    return pd.DataFrame(amounts, columns=[*"abc"]).assign(year=year)


def test_amounts_that_are_too_close_enter_by_rank():
    events = mp.Events.from_claims(close_gauges(6), date="year", threshold=40, limit=250)
    spec = spec_of(events, tree=REFERENCE.tree, severity="exponential", occurrences=True)
    assert spec.options.by_ranks
    assert not spec_of(FEW, occurrences=True).options.by_ranks
    model = build(spec).model
    named = [*model.free_RVs, *model.deterministics, occurrences_term(model)]
    outputs = [*model.replace_rvs_by_values(named), model.datalogp]
    *values, whole = model.compile_fn(outputs, inputs=model.value_vars, mode=Mode("py", None))(
        model.initial_point(0)
    )
    at = {variable.name: value for variable, value in zip(named, values, strict=True)}
    assert not {model["scale"]} & {*ancestors([model["occurrences"]])}
    excess, censored = events.amounts["amount"] - 40, events.amounts["censored"]
    law = stats.expon(
        scale=events.amounts["vertex"].map(dict(zip("abc", at["scale"], strict=True)))
    )
    own = np.where(censored, law.logsf(excess), law.logpdf(excess))
    assert censored.any()
    assert whole == pytest.approx(at["occurrences"] + own.sum())
    ranks = excess.groupby(events.amounts["vertex"]).rank(ascending=False, method="max")
    chances = np.log(ranks / (len(excess) / 3 + 1))
    np.testing.assert_allclose(likelihood_data(spec).fixed, chances[spec.recorded.source])
    dims = {name: ("chain", "draw", *model.named_vars_to_dims[name]) for name in spec.needed(at)}
    coords = {name: list(labels) for name, labels in spec.tree.coords.items()}
    posterior = xr.Dataset({n: (d, at[n][None, None]) for n, d in dims.items()}, coords)
    draws = loss_model_of(spec.portfolio_of(posterior)).counts.parameters
    scores = log_likelihood(spec, posterior, draws)["occurrences"]
    assert scores.sum() == pytest.approx(whole - chances[censored].sum())


@pytest.mark.study
def test_close_gauges_keep_their_own_tails():
    events = mp.Events.from_claims(close_gauges(80), date="year", threshold=40)
    fit = mp.fit(events, occurrences=True, severity="gpd", empty_periods="zero", **BRIEF)
    for vertex, own in events.amounts.groupby("vertex"):
        alone = mp.fit_gpd(own["amount"] - 40, parsimonious=False)
        shape = fit.idata.posterior["shape"].sel(vertex=vertex)
        assert shape.median() == pytest.approx(alone.shape, abs=0.03)


@pytest.mark.study
def test_all_the_options_together():
    rng, years = np.random.default_rng(0), pd.RangeIndex(1901, 2021)
    exposure, index = (
        pd.Series(np.linspace(1, 3, 120), years),
        pd.Series(rng.normal(size=120), years),
    )
    index -= index.mean()
    multipliers = exposure * np.exp(0.3 * index) * rng.gamma(8, 1 / 8, 120)
    claims = REFERENCE.table(EXPONENTIAL, multipliers, seed=2)
    rain = claims.groupby("date").max().reindex(pd.date_range("1901", "2020-12-31"), fill_value=0.0)
    rain.loc["1950-05":"1975-02", "b"] = np.nan
    fit = mp.fit(
        mp.Events.from_daily(rain, threshold=0, gap=0, window=1, season=(1, 9)),
        REFERENCE.tree,
        occurrences=True,
        severity="exponential",
        shared_factor=True,
        exposure=exposure,
        covariates=index.rename("index"),
        priors={"hit": pm.Beta.dist(2, 2)},
        **BRIEF,
    )
    for name, truth in {
        "rate": 0.75 * REFERENCE.lam,
        "effect": 0.3,
        "factor_sd": 8**-0.5,
        "hit": REFERENCE.hit,
        "loading": REFERENCE.loading,
    }.items():
        covers(fit, name, truth)
    assert (~fit.checks["passed"]).sum() < 3
    # Rates that move apart move alpha, here as in the likelihood.
    exposures = {"a": 1, "b": 4, "c": 2}
    at = fit.portfolio_at(exposure=exposures, covariates={"index": 0}).thin(1)
    draw = fit.idata.posterior.isel(chain=0, draw=0)
    rates, share = draw["rate"].values * [1, 4, 2] / draw["hit"].values, draw["share"].values[0]
    root, slack = np.sqrt(rates[0] / rates[1]), (1 - share) ** 2 / share
    alpha = np.roots([1, -(root + 1 / root + slack), 1]).min()
    others = loss_model_of(at).losses.counts
    assert others.alpha[0, 0] == pytest.approx(alpha)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tree": "average"}, "does not go with tree='average'"),
        ({"tree": "independent"}, "no occurrence could hit two"),
        ({"severity": stats.poisson(9)}, "'a' has mass on single amounts"),
        ({"severity": stats.uniform(0, 3)}, "which its fixed severity does not allow"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        mp.fit(FEW, occurrences=True, **options)


def test_the_count_model_fails_the_checks_of_occurrences(storm_fit):
    checks = mp.fit(storm_fit.events, **QUIET).checks
    failed = checks[~checks["passed"]]["verdict"]
    assert "occurrences=True" in failed["correlation of amounts on one day"]
    assert "occurrences=True" in failed["variance of the total amount"]


@pytest.mark.study
def test_irish_storms(data):
    """Resampling the 1,301 storms whole gives a TVaR 0.99 of 4,540."""
    events = mp.Events.read(data / "ireland" / "daily_mm.csv", quantile=0.98)
    fit = mp.fit(events, occurrences=True, **BRIEF)
    lower, _, upper = mp.bands(fit.portfolio.thin(100).risk(0.99)["TVaR"]).values.ravel()
    assert lower < 4540 < upper < 1.2 * lower
    assert fit.checks["passed"].filter(like="total").all()
    of_counts = mp.fit(events, **BRIEF).checks["passed"]
    assert not of_counts[
        ["share of joint hits off the tree", "99% quantile of an occurrence's total"]
    ].any()
